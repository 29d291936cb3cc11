"""Stripes and dead lines in pictures of a few bands."""

import numpy as np
import pytest

import tnrec
from tnrec.solvers.own.lines import _solve_tridiagonal, stripe_posterior


@pytest.fixture(scope="module")
def photo(bundled_photo):
    return bundled_photo("chelsea")[60:188, 120:280] / 255


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("method", ["subspace", "auto"])
@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("shape", [(128, 1), (1, 160)], ids=["rows", "columns"])
@pytest.mark.parametrize("fault", ["offset", "gain", "dead"])
def test_removes_faulty_lines(photo, method, bands, shape, fault):
    random, truth = np.random.default_rng(0), photo[..., :bands]
    errors = (random.random((*shape, bands)) < 0.15) * random.normal(0, 0.2, (*shape, bands))
    dead = np.where(errors > 0, 0.5, truth)
    data = {"offset": truth + errors, "gain": truth * (1 + errors), "dead": dead}[fault]
    result = tnrec.rpca(data, method=method)
    assert rms(result.estimate - truth) < rms(data - truth) / 3
    assert ("dead lines" if fault == "dead" else "stripes") in result.details["noise"]


def test_lists_the_striped_columns(photo):
    data = photo.copy()
    data[:, [20, 70, 71, 130], 1] += 0.15
    found = tnrec.rpca(data).details["stripes"]
    assert found == [{"band": 1, "rows": [], "columns": [20, 70, 71, 130]}]


def test_auto_takes_a_lone_line_for_the_scene_and_subspace_does_not(photo):
    data = photo.copy()
    data[:, 70] += 0.15
    assert "stripes" not in tnrec.rpca(data).details["noise"]
    assert rms(tnrec.rpca(data, method="subspace").estimate - photo) < rms(data - photo) / 5


def test_a_horizon_and_a_frame_are_left_alone(photo):
    data = photo.copy()
    data[60:] *= 0.5
    data[:, 2] += 0.2
    assert tnrec.rpca(data, method="subspace").details["stripes"] == []


def test_the_posterior_finds_planted_lines_and_no_others():
    estimates = np.random.default_rng(0).normal(size=(2, 300))
    estimates[1, ::30] += 8
    posterior = stripe_posterior(estimates, np.ones_like(estimates))
    assert not posterior.mean[0].any()
    assert np.flatnonzero(posterior.probability[1] > 0.95).tolist() == list(range(0, 300, 30))


def test_the_tridiagonal_solve_matches_a_dense_one():
    steps, weights = np.random.default_rng(0).random((2, 3, 8))
    ridge = np.random.default_rng(1).random((3, 9))
    errors, variances = _solve_tridiagonal(steps, weights, ridge)
    difference = np.diff(np.eye(9), axis=0)
    for each in range(3):
        weighted = difference.T * weights[each]
        covariance = np.linalg.inv(weighted @ difference + np.diag(ridge[each]))
        np.testing.assert_allclose(errors[each], covariance @ weighted @ steps[each])
        np.testing.assert_allclose(variances[each], np.diag(covariance))
