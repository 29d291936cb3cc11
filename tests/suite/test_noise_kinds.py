"""A spectrometer's noise in `tnrec rpca` and in experiment files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tnrec.cli.recover import rpca
from tnrec.datasets import Dataset, Sample
from tnrec.suite.damage import DAMAGES
from tnrec.suite.experiment_file import load_experiment
from tnrec.suite.plan import ExperimentPlan

EXPERIMENT = """
format = 1
dataset = "cubes"
methods = ["noisy"]
metrics = ["mpsnr", "psnr"]
damage.mixed = ["a", "e"]
"""


@pytest.fixture
def cube(lab):
    cube = np.random.default_rng(0).uniform(100, 900, (30, 50, 40))
    cube[0, 0, 0] = 1000
    Path("cubes").mkdir()
    np.save("cubes/cube.npy", cube)
    return cube


def trial(lab, flags, status=0):
    return lab.tnrec(*f"rpca cubes/cube.npy --method noisy --jobs 1 {flags}".split(), status=status)


def damaged(lab, flags):
    trial(lab, f"{flags} -o shown")
    return np.load(next(Path("shown").glob("*_damaged.npy")))


def test_the_command_offers_every_kind_of_noise():
    (noise,) = (flag for flag in rpca.params if flag.name == "noise")
    of_rpca = {name for name in DAMAGES if DAMAGES[name].task == "rpca"}
    assert set(noise.type.choices) == of_rpca - {"foreground", "random-sign"}  # only in files


def test_a_deviation_is_a_share_of_the_peak(lab, cube):
    assert (damaged(lab, "--noise gaussian --level 0.05") - cube).std() == pytest.approx(50, 0.02)


def test_levels_by_band_spread_up_to_the_one_given(lab, cube):
    deviations = (damaged(lab, "--noise gaussian-by-band --level 0.2") - cube).std(axis=(0, 1))
    assert deviations.min() < 30 < 170 < deviations.max() < 210


def test_shares_by_band_spread_up_to_the_one_given(lab, cube):
    shares = (damaged(lab, "--noise salt-pepper-by-band --pn 0.2") != cube).mean(axis=(0, 1))
    assert shares.min() < 0.03 < 0.17 < shares.max() <= 0.2


@pytest.mark.parametrize("noise", ["dead-lines", "stripes"])
def test_lines_lie_in_a_share_of_the_bands(lab, cube, noise):
    noisy = damaged(lab, f"--noise {noise} --level 0.25")
    changed = noisy != cube
    assert changed.any(axis=(0, 1)).sum() == 10
    assert (changed == changed[0]).all()
    assert noisy[changed].any() == (noise == "stripes")


def test_cases_are_scored_without_clipping_too(lab, cube):
    a, f = json.loads(trial(lab, "--noise mixed --level a,F --format json").stdout)
    assert (a["case"], f["case"]) == ("a", "f")
    assert a["mpsnr"] == pytest.approx(20, abs=0.06)
    assert a["psnr"] > a["mpsnr"] + 0.1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--noise gaussian --pn 0.1", "takes no --pn; give its deviation"),
        ("--noise mixed -o out.npy", "is for an experiment; give its cases"),
        ("--level a", "--level is for --noise gaussian"),
        ("--noise uniform --level 0.1", "with --pn"),
        ("--noise mixed --level g", "choose from a, b, c, d, e, f"),
        ("--noise stripes --level a", "is a number such as 0.1"),
        ("--noise stripes --level 0", "share of bands"),
        ("--noise gaussian --level 25", "share of the peak"),
        ("--noise mixed --level a --mask m.png", "leave it out, or --level"),
        ("--noise mixed --level a -o out.npy", "with --level, -o takes a folder"),
    ],
)
def test_a_wrong_level_is_explained(lab, cube, flags, message):
    assert message in trial(lab, flags, status=2).stderr


def test_scale_bands_stretches_each_band_unless_the_peak_is_1(lab, cube):
    Path("tiny.toml").write_text(EXPERIMENT + "scale_bands = true")
    samples = {
        "raw": Sample("raw", cube, 1000, "cube"),
        "unit": Sample("unit", cube / 2e3, 1, "cube"),
    }
    dataset = Dataset(
        "cubes", "", "cube", None, {name: lambda s=s: s for name, s in samples.items()}
    )
    plan = ExperimentPlan(load_experiment("tiny.toml"), dataset, list(samples), [])
    scaled = plan.load("raw")
    assert scaled.data_range == 1
    assert set(scaled.data.min(axis=(0, 1))) | set(scaled.data.max(axis=(0, 1))) == {0, 1}
    assert np.array_equal(plan.load("unit").data, cube / 2e3)


def test_other_levels_by_band_make_other_runs(lab, cube):
    Path("tiny.toml").write_text(EXPERIMENT)
    experiment, plain = load_experiment("tiny.toml"), Sample("cube", cube, 1000, "cube")
    keys = set()
    for levels in (None, np.zeros((2, 40)), np.full((2, 40), 0.1)):
        sample = replace(plain, noise_by_band=None if levels is None else tuple(levels))
        dataset = Dataset("cubes", "", "cube", None, {"cube": lambda sample=sample: sample})
        keys.add(
            ExperimentPlan(experiment, dataset, ["cube"], experiment.method_specs()).runs[1].key
        )
    assert len(keys) == 3


@pytest.mark.parametrize("table", ["wide", "tall"])
def test_measured_values_are_not_called_published(lab, cube, table):
    cited = '[[published]]\nsource = "A program"\nmeasured = true\nmpsnr.Other = [31.25, nan]'
    Path("tiny.toml").write_text(f'{EXPERIMENT}table = "{table}"\n{cited}')
    for text in (lab.reproduce().stdout, lab.read("tiny.md"), lab.read("tiny.tex")):
        assert "Measured, not published" in text
        assert "31.25" in text
        assert "Published" not in text
        assert "nan" not in text
