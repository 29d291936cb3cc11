from types import SimpleNamespace

import numpy as np
import pytest

from tnrec.blocks.solving import BlockEstimate, Calibration


@pytest.fixture
def cube(tnrec):
    """`in.npy` and `known.npy`, which `--memory 2MB` cuts into 2 x 3 blocks."""
    rows, columns, bands = np.ogrid[:96, :144, :3]
    truth = np.rint(2000 + 900 * np.sin(rows / 9 + bands) * np.cos(columns / 13)).astype(np.uint16)
    known = np.random.default_rng(0).random(truth.shape) < 0.8
    np.save("in.npy", truth * known)
    np.save("known.npy", known)
    return SimpleNamespace(truth=truth, known=known, data=truth * known)


@pytest.fixture
def flat_fill(monkeypatch):
    """Replaces the methods. Gaps become 77, and the shapes that were solved are listed."""
    shapes = []

    def solve(_calibration, _task, data, _settled):
        shapes.append(data.values.shape)
        return BlockEstimate(np.where(data.observed, data.values, np.where(data.gaps, 77, np.nan)))

    monkeypatch.setattr(Calibration, "of", classmethod(lambda cls, *_: cls(1, 0, {}, {})))
    monkeypatch.setattr(Calibration, "_solve", solve)
    return shapes
