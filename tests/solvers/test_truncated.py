"""LRTC-TNN."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

import tnrec
from tnrec.metrics import mape, rmse

pytestmark = pytest.mark.filterwarnings("ignore::tnrec.ConvergenceWarning")


def by_the_definition(data, mask, truncation, mu, iterations):
    """The authors' iteration, with full SVDs and duals that are not scaled."""
    z, duals = data * mask, np.zeros((3, *data.shape))
    for _ in range(iterations):
        mu *= 1.05
        threshold, copies = 1 / (3 * mu), []
        for axis, side in enumerate(data.shape):
            moved = np.moveaxis(z - duals[axis] / mu, axis, 0)
            u, s, vt = np.linalg.svd(moved.reshape(side, -1), full_matrices=False)
            s[s <= threshold] = 0
            tail = slice(math.ceil(truncation * side), None)
            s[tail] = np.maximum(s[tail] - threshold, 0)
            copies.append(np.moveaxis((u * s @ vt).reshape(moved.shape), 0, axis))
        z = np.where(mask, data, np.mean(copies + duals / mu, axis=0))
        duals += mu * (copies - z)
    return np.mean(copies, axis=0)


def planted(shape, noise=0.0):
    """Of rank 2, with 40% of the entries missing."""
    random = np.random.default_rng(0)
    data = np.einsum("ir,jr,kr->ijk", *(random.normal(1, 1, (side, 2)) for side in shape))
    return data + noise * random.normal(size=shape), random.random(shape) < 0.6


@pytest.mark.parametrize(
    ("shape", "truncation"), [((12, 9, 21), 0.1), ((60, 4, 5), 0.3), ((50, 52, 2), 0)]
)
def test_it_follows_the_definition(shape, truncation):
    data, mask = planted(shape, noise=0.5)
    options = {"truncation": truncation, "mu0": 0.01, "max_iter": 60, "tol": 1e-12}
    result = tnrec.complete(data, mask, method="lrtc-tnn", data_range=1, **options)
    expected = by_the_definition(data, mask, truncation, 0.01, 60)
    assert_allclose(result.estimate[~mask], expected[~mask], atol=1e-8)


@pytest.mark.parametrize("shape", [(20, 15, 24), (150, 30, 1)])
def test_it_recovers_a_planted_tensor_and_matrix_of_either_sign(shape):
    data, mask = (np.squeeze(each) for each in planted(shape))
    result = tnrec.complete(data, mask, method="lrtc-tnn")
    assert result.converged
    assert rmse(data[~mask], result.estimate[~mask]) < 0.01 * data.std()


def test_a_first_penalty_that_is_too_small_does_not_end_at_zero():
    data, mask = planted((20, 15, 24))
    result = tnrec.complete(data, mask, method="lrtc-tnn", mu0=1e-4, max_iter=500)
    assert rmse(data[~mask], result.estimate[~mask]) < 0.01 * data.std()


def test_hangzhou_with_days_missing_gives_the_published_figures(data_dir):
    counts = loadmat(next(data_dir.rglob("hangzhou_metro.mat")))["tensor"]
    kept = np.random.RandomState(1000).rand(80, 25, 1) > 0.3
    options = {"data_range": 1, "mu0": 1e-5, "max_iter": 100}
    result = tnrec.complete(counts, kept & (counts > 0), method="lrtc-tnn", **options)
    pair = [each[~kept & (counts > 0)] for each in (counts, result.estimate)]
    assert (round(mape(*pair), 2), round(rmse(*pair), 2)) == (19.39, 47.60)
