"""The built-in experiment `mixed-noise`."""

import re

import pytest

from tnrec.suite.planner import ExperimentRequest, plans_for
from tnrec.suite.results import ExperimentResults


@pytest.fixture
def no_dry_run(monkeypatch):
    """The planner tries each damage once before any run, which is slow on the real cubes."""
    monkeypatch.setattr("tnrec.suite.planner._check_damage", lambda plan: None)


def mixed_noise(lab, *arguments):
    return lab.tnrec("reproduce", "mixed-noise", "--jobs", 1, *arguments)


def plans(**choices):
    return plans_for(ExperimentRequest("mixed-noise", **choices), lambda text: None)["mixed-noise"]


def test_the_stand_in_is_labelled_and_run_once(lab):
    result = mixed_noise(lab, "--method", "noisy")
    assert "runs on bundled-cube as a stand-in" in result.stderr
    for text in (" ".join(result.stdout.split()), lab.read("mixed-noise.md")):
        assert text.count("This is not the experiment's data set") == 1
        assert "without clipping" in text
        assert "LRTDTV" not in text
    first = lab.rows("tnrec-out/mixed-noise.csv")[0]
    assert (first["case"], float(first["mpsnr"])) == ("a", pytest.approx(20, abs=0.03))


def test_the_stand_in_has_its_bands_scaled_and_the_default_rows():
    (plan,) = plans()
    assert set(plan.load("indian_pines").data.max(axis=(0, 1))) == {1}
    assert [each.name for each in plan.methods] == ["noisy", "subspace", "auto"]


@pytest.mark.usefixtures("no_dry_run")
def test_the_noisy_row_stands_beside_the_published_and_the_measured(lab, data_dir, monkeypatch):
    monkeypatch.setattr("tnrec.metrics.scoring.ssim", lambda *_, **__: 0.5)  # slow, and not read
    mixed_noise(lab, "--data-dir", data_dir, "--method", "noisy")
    ours = [float(row["mpsnr"]) for row in lab.rows("tnrec-out/mixed-noise.simu-indian.runs.csv")]
    assert ours == pytest.approx([19.99, 19.34, 13.07, 12.92, 13.80, 13.73], abs=0.1)
    _, simulated, real, _ = lab.read("mixed-noise.md").split("\n## ")
    assert re.search(r"Published:.*E-3DTV.* 42\.33", simulated, re.DOTALL)
    assert re.search(
        r"Measured, not published:.*RCTV.* 36\.38.*picked by the true error", real, re.DOTALL
    )


@pytest.mark.usefixtures("no_dry_run")
def test_the_tables_say_which_cube_was_used_for_tuning(data_dir):
    simulated, real = (ExperimentResults(plan, {}, {}).notes() for plan in plans(data_dir=data_dir))
    assert simulated == ["The parameters of subspace and auto were not chosen on this sample."]
    assert real == [
        "The parameters of subspace and auto were chosen on Jasper Ridge, "
        "so this is not an independent test of them."
    ]
