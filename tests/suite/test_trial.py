import json
from pathlib import Path

import numpy as np
import pytest
from imageio.v3 import imread

import tnrec


def trial(lab, command, status=0):
    result = lab.tnrec(*command.split(), "--jobs", 1, "--format", "json", status=status)
    return (
        {row["method"]: row for row in json.loads(result.stdout)} if status == 0 else result.stderr
    )


@pytest.mark.parametrize(
    ("command", "methods"),
    [
        ("complete photos/a.npy --rate 0.5", ["t-tnn", "lrtc-mcp", "lrtc-scad", "auto"]),
        ("rpca photos/a.npy --pn 0.1", ["trpca", "trpca-mcp", "trpca-scad", "auto"]),
    ],
)
def test_the_default_comparison(lab, command, methods):
    assert list(trial(lab, command)) == methods
    assert not Path("tnrec-out").exists()


def test_with_no_input_a_bundled_photo_is_used(lab):
    (row,) = trial(lab, "rpca --pn 0.1 --method median-3").values()
    assert (row["dataset"], row["pn"], row["n"]) == ("bundled-photos", 0.1, 1)


def test_a_trial_scores_as_an_experiment_does(lab):
    lab.reproduce("--limit", 2, "--rate", 0.3)
    rows = trial(lab, "complete --dataset photos --limit 2 --rate 0.3 --method mine.py:mean")
    assert rows["mine:mean"]["psnr"] == float(lab.rows("tnrec-out/tiny.csv")[1]["psnr"])


def test_an_option_goes_to_the_methods_that_take_it(lab):
    command = "complete photos/a.npy --rate 0.5 --method t-tnn,lrtc-mcp"
    plain, changed = trial(lab, command), trial(lab, f"{command} --gamma 3")
    assert plain["t-tnn"]["psnr"] == changed["t-tnn"]["psnr"]
    assert plain["lrtc-mcp"]["psnr"] != changed["lrtc-mcp"]["psnr"]


def test_the_data_range_sets_the_peak(lab):
    command = "complete photos/a.npy --rate 0.5 --method mine.py:zeros"
    plain, wider = trial(lab, command), trial(lab, f"{command} --data-range 2550")
    assert wider["mine:zeros"]["psnr"] - plain["mine:zeros"]["psnr"] == pytest.approx(20)


def test_pictures_are_saved_and_not_replaced_unasked(lab):
    command = "complete photos/a.npy --rate 0.5 --method mine.py:mean -o out"
    printed = trial(lab, command)["mine:mean"]["psnr"]
    parts = ("comparison", "damaged", "mask", "mine-mean")
    assert sorted(Path("out").iterdir()) == [Path(f"out/a_rate0.5_{part}.png") for part in parts]
    photo = np.load("photos/a.npy")
    damaged, mask, estimate = (imread(f"out/a_rate0.5_{part}.png") for part in parts[1:])
    assert np.array_equal(damaged, photo * (mask == 255))
    assert tnrec.metrics.psnr(photo, estimate, data_range=255) == pytest.approx(printed, abs=0.1)
    lab.calls()
    assert "--force" in trial(lab, command, status=2)
    assert lab.calls() == 0
    trial(lab, f"{command} --force")


def test_a_cube_gets_the_papers_added_noise_and_is_saved_exactly(lab):
    cube = np.random.default_rng(0).random((12, 12, 5))
    np.save("cube.npy", cube)
    assert "sam" in trial(lab, "rpca cube.npy --pn 0.25 --method median-3 -o out")["median-3"]
    noise = np.load("out/cube_pn0.25_damaged.npy") - cube
    assert np.mean(noise > 0) == 0.25
    assert 0 <= noise.min() < noise.max() < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--rate 20", "0.2"),
        ("--rate 0.5 --method t-tnn --gamma 3", "it is for lrtc-mcp, lrtc-scad"),
        ("--rate 0.5 --method lrtc-scad --gamma 1.5", "gamma"),
        ("--rate 0.5 --method nonsense", "unknown method"),
        ("--rate 0.5 --start nonsense", "nonsense"),
        ("--rate 0.5 -o fixed.png", "takes a folder"),
        ("--rate 0.5 --dataset cave", "--dataset"),
    ],
)
def test_bad_input_is_refused(lab, arguments, message):
    assert message in trial(lab, f"complete photos/a.npy {arguments}", status=2)
