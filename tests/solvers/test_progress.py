"""The clock and the estimate of an `Iteration`."""

import pickle
import time
from dataclasses import asdict

import numpy as np
from numpy.testing import assert_array_equal

import tnrec


def test_the_clock_skips_progress_and_continues_from_the_start(low_rank, monkeypatch):
    now = [0.0]

    def tick(seconds=1):
        now[0] += seconds
        return now[0]

    monkeypatch.setattr(time, "perf_counter", tick)
    data, options = np.where(low_rank > 0.3, np.nan, low_rank), {"tube_axis": 2, "tol": 0.1}
    start = tnrec.complete(data, method="t-svd", progress=lambda _: tick(1e6), **options)
    result = tnrec.complete(data, method="lrtc-mcp", start=start, **options)
    times = [step.seconds for step in result.history]
    assert times == sorted(set(times))
    assert times[start.iterations - 1] < start.seconds < times[start.iterations]
    assert times[-1] < result.seconds < 1e6


def test_an_iteration_stays_a_plain_record(low_rank):
    copies = []
    result = tnrec.rpca(
        low_rank, method="trpca", progress=lambda step: copies.append(pickle.dumps(step))
    )
    last = result.history[-1]
    assert tuple(map(pickle.loads, copies)) == result.history
    assert last == tnrec.Iteration("trpca", last.number, last.residual, last.objective)
    assert list(asdict(last)) == ["stage", "number", "residual", "objective", "seconds"]


def test_the_estimate_has_the_callers_shape_units_and_gaps(low_rank):
    matrix, seen = 1000 * low_rank[..., 0], []
    matrix[3, 4] = 1e7  # the solver sees it clipped
    land = np.eye(30, dtype=bool)
    result = tnrec.rpca(
        matrix, method="rpca", keep_missing=land, progress=lambda step: seen.append(step.estimate)
    )
    assert_array_equal(seen[-1], result.estimate)
    assert np.isnan(seen[0][land]).all()
