"""The advice to use another tube axis, on planted tensors whose axis is known."""

import numpy as np
import pytest
from click.testing import CliRunner

import tnrec
from tnrec.algebra import t_product
from tnrec.cli.main import main

RANDOM = np.random.default_rng(0)
LOW_RANK = t_product(RANDOM.normal(size=(24, 2, 8)), RANDOM.normal(size=(2, 24, 8)))
KNOWN = RANDOM.random(LOW_RANK.shape) < 0.6

SILENT = pytest.mark.filterwarnings("error:.*tube axis")


def planted_along(axis):
    return np.moveaxis(LOW_RANK, 2, axis), np.moveaxis(KNOWN, 2, axis)


@SILENT
@pytest.mark.parametrize(("method", "axis"), [("lrtc-mcp", 2), ("lrtc-scad", 0)])
def test_the_planted_axis_is_named_and_recovers_the_tensor(method, axis):
    truth, known = planted_along(axis)
    with pytest.warns(UserWarning, match=f"try `tube_axis={axis}`"):
        twisted = tnrec.complete(truth * known, known, method=method)
    advised = tnrec.complete(truth * known, known, method=method, tube_axis=axis)
    errors = [np.linalg.norm(each.estimate - truth) for each in (twisted, advised)]
    assert errors[1] < errors[0] / 100
    chosen = tnrec.complete(truth * known, known, method=method, tube_axis=1)
    assert np.array_equal(chosen.estimate, twisted.estimate)
    assert chosen.iterations == twisted.iterations


@SILENT
def test_nothing_is_said_where_the_twist_is_right_or_no_axis_helps(bundled_photo):
    photo = bundled_photo("chelsea")[100:124, 150:174]
    noise = np.random.default_rng(1).normal(size=KNOWN.shape)
    for data, known in (planted_along(1), (photo, KNOWN[..., :3]), (noise, KNOWN)):
        assert tnrec.complete(data, known, method="lrtc-mcp").parameters["tube_axis"] == 1


@pytest.mark.parametrize("line", ["gaps.npy -o out.npy", "whole.npy --rate 0.6 --jobs 1"])
def test_the_command_says_it_once(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("whole.npy", LOW_RANK)
    np.save("gaps.npy", np.where(KNOWN, LOW_RANK, np.nan))
    result = CliRunner().invoke(main, f"complete {line} --method lrtc-mcp")
    assert result.exit_code == 0, result.output
    assert result.output.count("--tube-axis 2") == 1
