import numpy as np
import pytest

from tnrec.corruption import sampling_mask
from tnrec.solvers.auto.folds import hold_out_like_missing, low_rank_may_win
from tnrec.solvers.own.denoisers.windows import Grid, analyse, synthesise
from tnrec.solvers.own.tiled.diagnosis import dense_noise


@pytest.mark.parametrize("shape", [(1, 1), (5, 40), (37, 23)])
@pytest.mark.parametrize("grid", [Grid(2, (0, 0)), Grid(6, (2, 1)), Grid(24, (0, 11))])
def test_synthesis_inverts_analysis(shape, grid):
    image = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    np.testing.assert_allclose(synthesise(analyse(image, grid), grid, shape), image, atol=1e-5)


def test_analysis_is_a_windowed_fourier_transform():
    image = np.random.default_rng(0).normal(size=(12, 12)).astype(np.float32)
    arch = np.sin(np.pi * (np.arange(6) + 0.5) / 6) / np.sqrt(3)
    # The odd frequencies of a transform of twice the length are the half-way ones.
    expected = np.fft.fft2(image[3:9, :6] * np.outer(arch, arch), (12, 12))[1:6:2, 1::2]
    window = analyse(image, Grid(6, (0, 0)))[6:12, 6:9].T
    np.testing.assert_allclose(np.abs(window), np.abs(expected), atol=1e-5)


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.99])
@pytest.mark.parametrize("whole_pixels", [False, True])
def test_holds_out_a_few_observed_entries_as_they_are_missing(rate, whole_pixels):
    mask = sampling_mask((80, 80, 3), rate, seed=0, whole_pixels=whole_pixels)
    held = hold_out_like_missing(mask)
    assert not (held & ~mask).any()
    assert 0.01 < held.sum() / mask.sum() < 0.08
    assert np.array_equal(held.any(axis=2), held.all(axis=2)) == whole_pixels


def test_holds_out_whole_columns_when_columns_are_missing():
    mask = np.ones((20, 60, 3), bool)
    mask[:, [7, 30]] = False
    held = hold_out_like_missing(mask)
    assert held.any()
    assert np.array_equal(held.any(axis=(0, 2)), held.all(axis=(0, 2)))


def test_screen_passes_an_estimate_near_low_rank_on_its_own_axis_only(low_rank):
    estimate = low_rank + np.random.default_rng(1).normal(0, 0.01, low_rank.shape)
    passed = [low_rank_may_win(estimate, 0.01, axis, estimate.size / 3) for axis in range(3)]
    assert passed == [False, False, True]


@pytest.mark.parametrize("bands", [1, 3])
def test_measures_white_noise(bands):
    noise = np.random.default_rng(0).normal(0, 0.2, (bands, 150, 150)).astype(np.float32)
    ramp = np.linspace(-2, 2, 150, dtype=np.float32)
    assert dense_noise(ramp + noise, np.ones(noise.shape, bool)) == pytest.approx(0.2, rel=0.1)
