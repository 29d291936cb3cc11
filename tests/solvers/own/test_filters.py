"""The fast filters against SciPy's, and chunked solves against whole ones."""

import numpy as np
import pytest
from scipy.ndimage import grey_opening, maximum_filter, median_filter, uniform_filter

import tnrec
from tnrec.corruption import salt_and_pepper, sampling_mask
from tnrec.solvers.own import filters
from tnrec.solvers.own.denoisers import groups, windows
from tnrec.solvers.own.filters import box_mean, dilation, local_median, opening
from tnrec.support import chunks, threads


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 7), (3, 20, 31)])
def test_the_quick_median_is_scipys(shape):
    bands = np.random.default_rng(0).integers(0, 12, shape).astype(np.float32)
    np.testing.assert_array_equal(local_median(bands), median_filter(bands, (1, 3, 3)))


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 7), (3, 20, 31), (5, 190, 201)])
@pytest.mark.parametrize("side", [1, 3, 5, 12])
def test_the_quick_mean_is_scipys(shape, side):
    bands = np.random.default_rng(0).random(shape, np.float32)
    expected = uniform_filter(bands, (1, side, side))
    np.testing.assert_allclose(box_mean(bands, side), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (2, 9, 3), (30, 41, 2)])
@pytest.mark.parametrize("side", [3, 7])
def test_dilation_and_opening_are_scipys(shape, side):
    samples, square = np.random.default_rng(0).random(shape), (side, side, 1)[: len(shape)]
    few, most = samples < 0.03, samples > 0.03
    np.testing.assert_array_equal(dilation(few, side), maximum_filter(few, square))
    np.testing.assert_array_equal(opening(most, side), grey_opening(most, square))


@pytest.mark.filterwarnings("ignore::tnrec.errors.ConvergenceWarning")
@pytest.mark.parametrize("job", ["complete", "tiled", "subspace"])
def test_strips_change_only_the_rounding_and_threads_nothing(job, monkeypatch):
    rows, columns, bands = np.ogrid[:70, :23, :6]
    cube = 0.5 + 0.2 * np.sin(rows / 5 + bands) + 0.2 * np.cos(columns / 3 - bands / 2)
    cube += np.random.default_rng(0).normal(0, 0.01, cube.shape)
    mask = sampling_mask(cube.shape, 0.5, seed=0)
    noisy = salt_and_pepper(cube, 0.1, data_range=1, seed=0)

    def solve(count):
        with threads.thread_limit(count):
            if job == "complete":
                return tnrec.complete(cube, mask, method="tiled", max_iter=4).estimate
            return tnrec.rpca(noisy, method=job, max_iter=4).estimate

    whole = solve(1)
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    monkeypatch.setattr(chunks, "_THREAD_WORK", 1)
    monkeypatch.setattr(windows, "_STRIP_PIXELS", 500)
    for module, name in (
        (chunks, "STRIP_ENTRIES"),
        (filters, "STRIP_ENTRIES"),
        (chunks, "_BATCH_ENTRIES"),
        (windows, "_BATCH_PIXELS"),
        (groups, "_TILE_BATCH_ENTRIES"),
    ):
        monkeypatch.setattr(module, name, 2000)
    in_strips = solve(1)
    np.testing.assert_allclose(in_strips, whole, atol=1e-3)
    np.testing.assert_array_equal(solve(3), in_strips)
