import numpy as np
import pytest
from scipy import stats

from tnrec import InputError
from tnrec.corruption import NOISES, random_valued, salt_and_pepper, sampling_mask, uniform_noise

SHAPE = (60, 50, 3)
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
