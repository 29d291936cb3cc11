"""The noise of a spectrometer, and the six cases that mix it."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from tnrec import InputError
from tnrec.corruption import (
    NOISES,
    dead_lines,
    gaussian_noise,
    mixed_noise,
    salt_and_pepper,
    stripes,
)
from tnrec.datasets import open_dataset

UNIT = {"data_range": 1, "seed": 0}


def bands_with(entries):
    """The bands in which some column is true throughout."""
    return np.flatnonzero(entries.all(axis=0).any(axis=0)).tolist()


def test_gaussian_noise_has_each_bands_deviation_and_is_not_clipped():
    noisy = gaussian_noise(np.zeros((200, 200, 3)), [0, 0.1, 0.3], data_range=50, seed=0)
    assert noisy.std(axis=(0, 1)) == pytest.approx([0, 5, 15], rel=0.02)
    assert stats.kstest(noisy[:, :, 1].ravel() / 5, "norm").pvalue > 0.01


@pytest.mark.parametrize(
    "noise",
    [
        *(partial(sparse, pn=0.5, **UNIT) for sparse in NOISES.values()),
        partial(gaussian_noise, deviation=0.1, **UNIT),
        partial(dead_lines, seed=0),
        partial(stripes, **UNIT),
        partial(mixed_noise, case="f", **UNIT),
    ],
    ids=lambda noise: noise.func.__name__,
)
def test_a_masked_array_keeps_its_mask_and_gets_the_same_noise(noise):
    cube = np.random.default_rng(0).random((6, 7, 3))
    masked = np.ma.array(cube, mask=cube < 0.3, fill_value=-9)
    noisy, plain = noise(masked), noise(cube)
    assert type(plain) is np.ndarray
    assert np.array_equal(noisy.filled(), np.where(cube < 0.3, -9, plain))
    assert not np.shares_memory(noisy.mask, masked.mask)


@pytest.mark.parametrize("by_band", [0.1, np.array(0.1)])
def test_levels_by_band_that_are_no_pair_are_refused(by_band):
    with pytest.raises(InputError, match="by_band must be a pair"):
        mixed_noise(np.ones((4, 4, 3)), "e", by_band=by_band, **UNIT)


def test_each_band_gets_exactly_its_share_of_impulses():
    noisy = salt_and_pepper(np.full((20, 10, 3), 7), [0, 0.1, 0.55], data_range=9, seed=0)
    assert (noisy != 7).sum(axis=(0, 1)).tolist() == [0, 20, 110]
    assert np.unique(noisy).tolist() == [0, 7, 9]


@pytest.mark.parametrize(
    ("count", "dead", "striped"),
    [
        (224, range(90, 130), range(160, 190)),
        (448, range(180, 260), range(320, 380)),
        (31, range(12, 18), range(22, 26)),
        (1, [0], [0]),
    ],
)
def test_the_default_bands_are_the_protocols_in_proportion(count, dead, striped):
    cube = np.ones((3, 60, count))
    assert bands_with(dead_lines(cube, seed=0) == 0) == list(dead)
    assert bands_with(stripes(cube, **UNIT) != 1) == list(striped)


def test_only_the_first_wide_dead_line_is_drawn():
    dead = dead_lines(np.ones((2, 2000, 3000)), range(3000), seed=0) == 0
    assert (dead[0] == dead[1]).all()
    # Half of the n lines are narrow, and two more columns die unless all n are.
    expected = np.mean([n / 2 + 2 * (1 - 0.5**n) for n in range(3, 13)])
    counts = dead[0].sum(axis=0)
    assert counts.mean() == pytest.approx(expected, abs=0.12)
    assert counts.min() == 2
    assert (dead[0, 1:] & dead[0, :-1]).any(axis=0).mean() > 0.95


@pytest.mark.parametrize("kind", ["offset", "gain"])
def test_a_stripe_is_one_offset_or_one_gain(kind):
    cube = np.random.default_rng(1).uniform(1, 8, (4, 70, 300))
    striped = stripes(cube, range(300), kind=kind, data_range=8, seed=0)
    sizes = (striped - cube) / (8 if kind == "offset" else cube)
    assert np.allclose(sizes, sizes[0])
    assert set(np.count_nonzero(sizes[0], axis=0)) == set(range(20, 41))
    assert stats.kstest(sizes[0][sizes[0] != 0], "uniform", (-0.25, 0.5)).pvalue > 0.01


@pytest.mark.parametrize(("draw", "keywords"), [(dead_lines, {"seed": 0}), (stripes, UNIT)])
def test_lines_along_rows_are_those_along_columns_turned(draw, keywords):
    cube = np.random.default_rng(1).random((50, 9, 4))
    before = cube.copy()
    along_rows = draw(cube, [0, 2], along="rows", **keywords)
    assert np.array_equal(along_rows, draw(cube.swapaxes(0, 1), [0, 2], **keywords).swapaxes(0, 1))
    assert (along_rows != cube).any(axis=(0, 1)).tolist() == [True, False, True, False]
    assert np.array_equal(cube, before)


def test_the_cases_take_their_steps_in_order():
    cube = np.full((40, 60, 56), 0.98)
    a, b, c, d, e, f = (mixed_noise(cube, case, **UNIT) for case in "abcdef")
    assert a.std() == pytest.approx(0.1, rel=0.01)
    assert a.max() > 1.2  # clipped only where there are impulses
    assert (c.min(), c.max(), e.min(), e.max()) == (0, 1, 0, 1)
    assert (c == 0).mean() == pytest.approx(0.075, abs=0.003)
    for without, with_lines in ((a, b), (c, d)):
        assert not with_lines[with_lines != without].any()
    assert bands_with(b == 0) == bands_with(d == 0) == bands_with(e == 0) == list(range(22, 32))
    assert bands_with(f != e) == list(range(40, 48))
    assert f.max() > 1.2


def test_levels_by_band_are_given_or_else_drawn():
    cube = np.full((60, 60, 200), 0.5)
    shares = np.isin(mixed_noise(cube, "e", **UNIT)[:, :, :80], (0, 1)).mean(axis=(0, 1))
    assert stats.kstest(shares, "uniform", (0, 0.2)).pvalue > 0.01
    noisy = mixed_noise(cube[:, :, :3], "e", by_band=([0.05, 0, 0], [0, 0, 0.5]), **UNIT)
    assert noisy[:, :, 0].std() == pytest.approx(0.05, rel=0.05)
    assert (noisy[:, :, 2] == 0.5).mean() == 0.5


def test_the_noise_follows_the_seed_and_the_units():
    cube = np.random.default_rng(1).random((9, 50, 12))
    noisy = mixed_noise(cube, "f", **UNIT)
    assert np.allclose(mixed_noise(4000 * cube, "f", data_range=4000, seed=0), 4000 * noisy)
    assert not np.allclose(mixed_noise(cube, "f", data_range=1, seed=1), noisy)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: gaussian_noise(x, -0.1, **UNIT), "0 or more"),
        (lambda x: gaussian_noise(x, np.nan, **UNIT), "finite"),
        (lambda x: gaussian_noise(x, [0.1, 0.2], **UNIT), "one for each band"),
        (lambda x: salt_and_pepper(x, [0.1, 0.2, 30], **UNIT), "for 30% give 0.3"),
        (lambda x: dead_lines(x, [3], seed=0), "from 0 to 2"),
        (lambda x: dead_lines(x, [True, False, True], seed=0), "whole numbers"),
        (lambda x: dead_lines(x, along="bands", seed=0), "columns or rows"),
        (lambda x: dead_lines(x[0, 0], seed=0), "at least 2 rows and columns"),
        (lambda x: stripes(x, kind="both", **UNIT), "offset or gain"),
        (lambda x: mixed_noise(x, "g", **UNIT), "a, b, c, d, e, f"),
        (lambda x: mixed_noise(x, "e", by_band=[0.1] * 3, **UNIT), "must be a pair"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(np.ones((5, 6, 3)))


@pytest.fixture(scope="module")
def sample(data_dir):
    return open_dataset("simu-indian", data_dir=data_dir).load("simu_indian")


# Where lines are drawn, the published draw is one among ours: within three standard deviations.
@pytest.mark.parametrize(
    ("case", "published", "margin"),
    [
        ("a", 19.99, 0.04),
        ("b", 19.34, 0.1),
        ("c", 13.07, 0.04),
        ("d", 12.92, 0.04),
        ("e", 13.80, 0.05),
        ("f", 13.73, 0.05),
    ],
)
def test_the_noisy_cube_has_its_published_score(sample, case, published, margin):
    scores = []
    for seed in range(3):
        noisy = mixed_noise(
            sample.data, case, data_range=1, seed=seed, by_band=sample.noise_by_band
        )
        scores.append(-10 * np.log10(((noisy - sample.data) ** 2).mean(axis=(0, 1))).mean())
    assert np.mean(scores) == pytest.approx(published, abs=margin)
