"""The solvers' shortcuts, against the same problems solved without them."""

from functools import partial

import numpy as np
import pytest

import tnrec
from tnrec.corruption import sampling_mask
from tnrec.metrics import psnr


@pytest.fixture(scope="module")
def cube():
    sample = tnrec.datasets.open_dataset("bundled-cube").load("indian_pines")
    clean = sample.data[:24, :24, :12] / sample.data_range
    return clean, sampling_mask(clean.shape, 0.4, seed=0)


@pytest.mark.parametrize("method", ["halrtc", "silrtc"])
def test_alternating_unfoldings_reach_the_minimum_of_plain_admm(cube, method):
    alternating = tnrec.complete(*cube, method=method, tol=1e-7)
    plain = tnrec.complete(*cube, method=method, tol=1e-7, rho=1, mu0=3)
    assert plain.converged
    np.testing.assert_allclose(alternating.estimate, plain.estimate, atol=1e-5)
    assert alternating.history[-1].objective == pytest.approx(plain.history[-1].objective, rel=1e-6)


def test_a_photo_stops_early_but_near_the_minimum(bundled_photo):
    clean = bundled_photo("chelsea")[50:234, 130:314] / 255
    mask = sampling_mask(clean.shape, 0.3, seed=0)
    usual, close = (
        tnrec.complete(clean, mask, method="halrtc", **tol) for tol in ({}, {"tol": 3e-4})
    )
    scores = [psnr(clean, each.estimate, data_range=1) for each in (usual, close)]
    assert scores[0] == pytest.approx(scores[1], abs=0.05)


@pytest.mark.parametrize("method", ["lrtc-mcp", "lrtc-scad"])
def test_ten_outer_steps_are_ten_solves(bundled_photo, method):
    clean = bundled_photo("astronaut")[84:148, 190:254] / 255
    mask = sampling_mask(clean.shape, 0.3, seed=0)
    solve = partial(tnrec.complete, clean, mask, method=method, data_range=1)
    start = one_by_one = solve(outer_steps=1)
    for _ in range(9):
        one_by_one = solve(start=one_by_one)
    result = solve(outer_steps=10)

    stages = list(dict.fromkeys(each.stage for each in result.history))
    assert stages == ["t-tnn", *(f"step {step}" for step in range(1, 11))]
    assert len(result.details["objectives"]) == 11
    assert (np.diff(result.details["objectives"]) < 0).all()
    miss, way = (np.linalg.norm(each.estimate - one_by_one.estimate) for each in (result, start))
    assert miss < 0.01 * way
