"""The solvers' shortcuts, against the same problems solved without them."""

from functools import partial

import numpy as np
import pytest

import tnrec
from tnrec.corruption import sampling_mask
from tnrec.metrics import psnr
from tnrec.solvers.loops.extrapolation import Trend
from tnrec.solvers.registry import find_method


@pytest.fixture(scope="module")
def cube():
    sample = tnrec.datasets.open_dataset("bundled-cube").load("indian_pines")
    clean = sample.data[:24, :24, :12] / sample.data_range
    return clean, sampling_mask(clean.shape, 0.4, seed=0)


@pytest.mark.parametrize("method", ["halrtc", "silrtc"])
def test_unfoldings_that_take_turns_reach_the_minimum_of_plain_admm(cube, method):
    in_turns = tnrec.complete(*cube, method=method, tol=1e-7)
    plain = tnrec.complete(*cube, method=method, tol=1e-7, rho=1, mu0=3)
    assert plain.converged
    np.testing.assert_allclose(in_turns.estimate, plain.estimate, atol=1e-5)
    assert in_turns.history[-1].objective == pytest.approx(plain.history[-1].objective, rel=1e-6)


def test_a_photo_stops_early_but_near_the_minimum(bundled_photo):
    clean = bundled_photo("chelsea")[50:234, 130:314] / 255
    mask = sampling_mask(clean.shape, 0.3, seed=0)
    usual, close = (
        tnrec.complete(clean, mask, method="halrtc", **tol) for tol in ({}, {"tol": 3e-4})
    )
    scores = [psnr(clean, each.estimate, data_range=1) for each in (usual, close)]
    assert scores[0] == pytest.approx(scores[1], abs=0.05)


@pytest.mark.parametrize("steps", [5, 6])
def test_only_runs_that_can_leap_have_a_later_version(cube, steps, monkeypatch):
    trends = []
    monkeypatch.setattr(Trend, "leap", lambda trend, *_: trends.append(len(trend._moves)))
    tnrec.complete(*cube, method="lrtc-mcp", outer_steps=steps)
    method = find_method("complete", "lrtc-mcp")
    assert method.version_with({"outer_steps": steps}) - method.version == (3 in trends)


def test_a_leap_over_outer_steps_lands_where_solving_each_does(bundled_photo):
    clean = bundled_photo("astronaut")[84:148, 190:254] / 255
    mask = sampling_mask(clean.shape, 0.3, seed=0)
    solve = partial(tnrec.complete, clean, mask, method="lrtc-mcp", data_range=1)
    start = one_by_one = solve(outer_steps=1)
    for _ in range(9):
        one_by_one = solve(start=one_by_one)
    leaping = solve(outer_steps=10)

    stages = {each.stage for each in leaping.history}
    assert "step 10" in stages
    assert "step 9" not in stages
    assert (np.diff(leaping.details["objectives"]) < 0).all()
    miss, way = (np.linalg.norm(each.estimate - one_by_one.estimate) for each in (leaping, start))
    assert miss < 0.15 * way
