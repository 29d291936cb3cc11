import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import machine, runs, tools
from benchmarks.kernel.__main__ import main as kernel
from benchmarks.release import ReleaseError, unpacked


def rows_of(command, *arguments):
    outcome = CliRunner().invoke(command, [*map(str, arguments)], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    lines = [line for line in outcome.output.splitlines() if line.startswith("|")]
    header, _, *body = ([cell.strip() for cell in line.split("|")] for line in lines)
    return [dict(zip(header, cells, strict=True)) for cells in body]


def test_auto_is_set_against_the_release(tmp_path):
    try:
        with unpacked("ab05752"):
            (row,) = rows_of(kernel, tmp_path, "--only", "photo-impulses", "--crop", 16)
    except ReleaseError as error:
        pytest.skip(str(error))
    assert row["input"] == "chelsea, 16 x 16 x 3"
    assert min(float(row["dB, now"]), float(row["dB, release"])) > 20


def test_the_peak_is_measured_without_a_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    load = machine.peak_load()
    assert "for lack of a compiler" in load.name
    assert load.work().sum(dtype=float) == load.multiply_adds  # each adds a product of ones


def test_a_tool_gets_its_best_setting_and_an_absent_one_is_left_out(monkeypatch, tmp_path):
    monkeypatch.setattr(tools, "_installed", lambda module: False)
    contest = tools.picture_contest("photo-impulses", tmp_path, 16)
    medians = [tools.median_filter(side, contest.data, contest.mask) for side in (3, 5, 7)]
    auto, median = rows_of(tools.main, tmp_path, "--only", "photo-impulses", "--crop", 16)
    assert (auto["tool"], median["tool"]) == ("tnrec auto", "scikit-image median")
    assert median["PSNR"] == f"{max(contest.score(each.estimate) for each in medians):.2f}"


@pytest.mark.parametrize("shape", [(6, 7, 3), (6, 7, 3, 2)])
@pytest.mark.parametrize("whole_pixels", [True, False])
def test_a_tool_for_pictures_gets_each_band_with_its_own_mask(shape, whole_pixels):
    data = np.random.default_rng(0).random(shape)
    mask = np.broadcast_to(data[:, :, :1] if whole_pixels else data, shape) > 0.5
    seen = runs.by_pictures(lambda picture, known: picture * known[..., None], data, mask)
    assert np.array_equal(seen, data * mask)
