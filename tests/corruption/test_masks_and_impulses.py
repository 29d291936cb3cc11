import hashlib

import numpy as np
import pytest
from scipy import ndimage, stats

from tnrec import InputError
from tnrec.corruption import (
    NOISES,
    bayer_mask,
    hole_mask,
    random_valued,
    salt_and_pepper,
    sampling_mask,
    scratch_mask,
    text_mask,
    uniform_noise,
)

SHAPE = (60, 50, 3)
DRAWN = [hole_mask, scratch_mask, text_mask]
GREY = np.full(SHAPE, 100, dtype=np.uint8)


@pytest.mark.parametrize("rate", [0.01, 0.2, 0.8, 1])
def test_the_mask_observes_exactly_the_rate(rate):
    mask = sampling_mask(SHAPE, rate, seed=0)
    assert mask.dtype == bool
    assert mask.shape == SHAPE
    assert mask.sum() == round(rate * 9000)


def test_entries_are_drawn_apart_unless_whole_pixels_are_asked_for():
    assert sampling_mask(SHAPE, 0.5, seed=0).all(axis=2).mean() == pytest.approx(1 / 8, abs=0.02)
    pixels = sampling_mask(SHAPE, 0.5, seed=0, whole_pixels=True)
    assert pixels.all(axis=2).mean() == pixels.any(axis=2).mean() == 0.5


def test_the_seed_decides_the_mask():
    first, again, other = (sampling_mask(SHAPE, 0.3, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("noise", NOISES.values())
@pytest.mark.parametrize("pn", [0, 0.3, 1])
def test_noise_hits_exactly_its_share_of_a_copy(noise, pn):
    clean = GREY.astype(float)
    noisy = noise(clean, pn, data_range=255, seed=3)
    assert np.count_nonzero(noisy != 100) == round(pn * 9000)
    assert (clean == 100).all()
    assert np.array_equal(noisy, noise(GREY, pn, data_range=255, seed=3))


def test_salt_and_pepper_are_equally_likely():
    values, counts = np.unique(salt_and_pepper(GREY, 1, data_range=255, seed=0), return_counts=True)
    assert values.tolist() == [0, 255]
    assert stats.binomtest(counts[0], 9000).pvalue > 0.01


def test_uniform_noise_is_added_and_not_clipped():
    added = uniform_noise(GREY, 1, data_range=100, seed=0) - 100
    assert stats.kstest(added.ravel(), stats.uniform(0, 10).cdf).pvalue > 0.01


def test_random_values_span_the_range():
    values = random_valued(GREY, 1, data_range=255, seed=0)
    assert stats.kstest(values.ravel(), stats.uniform(0, 255).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("rate", "message"),
    [(20, "give 0.2"), (-0.1, "between 0 and 1"), (np.nan, "between 0 and 1"), (0, "none of")],
)
def test_a_bad_rate_is_explained(rate, message):
    with pytest.raises(InputError, match=message):
        sampling_mask(SHAPE, rate, seed=0)


@pytest.mark.parametrize(
    ("pn", "data_range", "seed", "message"),
    [(30, 255, 0, "give 0.3"), (0.3, 0, 0, "data_range"), (0.3, 255, -1, "seed")],
)
def test_bad_noise_settings_are_explained(pn, data_range, seed, message):
    with pytest.raises(InputError, match=message):
        salt_and_pepper(GREY, pn, data_range=data_range, seed=seed)


@pytest.mark.parametrize("pattern", ["RGGB", "GRBG", "GBRG", "bggr"])
def test_a_bayer_mask_repeats_its_pattern(pattern):
    mask = bayer_mask((5, 7, 3), pattern)
    assert (mask.sum(axis=2) == 1).all()
    rows = ["".join("RGB"[band] for band in row) for row in mask.argmax(axis=2)]
    assert rows == ([(pattern[at : at + 2].upper() * 4)[:7] for at in (0, 2)] * 3)[:5]


@pytest.mark.parametrize(("shape", "least", "most"), [((256, 320), 30, 90), ((128, 500), 15, 45)])
def test_holes_are_apart_inside_and_of_their_size(shape, least, most):
    sides = []
    for seed in range(100):
        hidden = ~hole_mask(shape, seed=seed)
        assert hidden[1:-1, 1:-1].sum() == hidden.sum()
        holes = [hidden[box] for box in ndimage.find_objects(ndimage.label(hidden)[0])]
        filled = sorted(hole.mean() for hole in holes)
        assert filled == [pytest.approx(np.pi / 4, abs=0.03), 1, 1]
        sides += [side for hole in holes for side in hole.shape]
    assert (min(sides), max(sides)) == (least, most)


@pytest.mark.parametrize("seed", range(5))
def test_a_scratch_is_one_thin_long_stroke(seed):
    hidden = ~scratch_mask((1000, 1000), 1, seed=seed)
    assert ndimage.label(hidden, np.ones((3, 3)))[1] == 1
    assert not ndimage.binary_erosion(hidden, np.ones((5, 5))).any()
    assert 50 <= np.hypot(*np.ptp(np.nonzero(hidden), axis=1)) <= 450


def test_text_is_thin_and_in_lines_across_the_picture():
    hidden = ~text_mask((400, 600), 4, seed=0)
    lines = [hidden[rows] for (rows,) in ndimage.find_objects(ndimage.label(hidden.any(axis=1))[0])]
    assert len(lines) == 4
    for line in lines:
        assert 14 <= len(line) <= 32
        assert np.ptp(np.nonzero(line)[1]) > 500
    assert not ndimage.binary_erosion(hidden, np.ones((8, 8))).any()


@pytest.mark.parametrize(
    ("make", "digest"),
    list(zip(DRAWN, ["521705c8b53ff62c", "701f3f575f833745", "84f62006416a62f0"], strict=True)),
)
def test_a_drawn_mask_never_changes(make, digest):
    mask = make((300, 400), seed=7)
    assert hashlib.sha256(np.packbits(mask)).hexdigest()[:16] == digest
    assert not np.array_equal(mask, make((300, 400), seed=8))


@pytest.mark.parametrize("make", DRAWN)
@pytest.mark.parametrize("shape", [(8, 8, 3), (9, 300, 1), (300, 9, 2)])
def test_a_drawn_mask_is_the_same_in_every_band(make, shape):
    mask, plane = make(shape, seed=0), make(shape[:2], seed=0)
    assert mask.shape == shape
    assert (mask.T == plane.T).all()
    assert 0 < plane.mean() < 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bayer_mask((8, 8)), "needs a colour picture.*8 x 8"),
        (lambda: bayer_mask((8, 8, 4)), "3 bands"),
        (lambda: bayer_mask(SHAPE, "RGBG"), "choose from RGGB"),
        (lambda: hole_mask((100,), seed=0), "at least 8 rows"),
        (lambda: hole_mask(SHAPE, 0.3, seed=0), "whole number"),
        (lambda: text_mask(SHAPE, 0, seed=0), "1 or more"),
        (lambda: scratch_mask((8, 8), 100, seed=0), "hide all"),
        (lambda: scratch_mask(SHAPE, seed=-1), "seed"),
    ],
)
def test_a_mask_that_cannot_be_made_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()
