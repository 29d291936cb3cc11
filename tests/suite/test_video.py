"""Experiments and trials on clips and volumes, and the built-in experiment `video`."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import tnrec
from tnrec.datasets import from_files, open_dataset
from tnrec.plots.figures import save_figure
from tnrec.suite.damage import DAMAGES, Condition
from tnrec.suite.planner import ExperimentRequest, plans_for
from tnrec.suite.tables import cited_rows

SPY = """
import numpy as np

def spy(data, mask, *, layout, data_range):
    np.savez("seen.npz", data=data, mask=mask, layout=layout, data_range=data_range)
    return data
"""
CLIP = np.random.default_rng(0).integers(1, 200, (12, 14, 3, 5), dtype=np.uint8)


def video(lab, *arguments, status=0):
    return lab.tnrec("reproduce", "video", "--jobs", 1, *arguments, status=status)


@pytest.mark.parametrize(
    ("stored", "flags"),
    [
        (CLIP, []),
        (CLIP.transpose(3, 0, 1, 2), []),
        (CLIP.transpose(2, 3, 1, 0), ["--layout", "band,time,column,row"]),
        (CLIP.transpose(2, 0, 1, 3), ["--layout", "band,row,column,time", "--channel-axis", 0]),
    ],
)
def test_a_solver_gets_a_clip_in_the_usual_order_with_its_layout(lab, stored, flags):
    np.save("clip.npy", stored)
    Path("spy.py").write_text(SPY)
    result = lab.tnrec("complete", "clip.npy", "--rate", 0.5, "--method", "spy.py:spy", *flags)
    assert ("are taken for" in result.stderr) == (not flags)
    with np.load("seen.npz") as seen:
        assert (seen["layout"], seen["data_range"]) == ("row,column,band,time", 255)
        assert_array_equal(seen["data"], CLIP * seen["mask"])


def test_a_file_gives_its_roles(tmp_path):
    nibabel = pytest.importorskip("nibabel", reason="needs the nifti extra")
    nibabel.Nifti1Image(CLIP, np.eye(4)).to_filename(tmp_path / "scan.nii.gz")
    sample = open_dataset(tmp_path).load("scan")
    assert (sample.kind, sample.layout) == ("cube", ("row", "column", "depth", "time"))
    assert sample.data.shape[2:] == CLIP.shape[2:]


def test_a_stack_of_three_axes_stays_a_cube_until_it_is_given_a_layout(tmp_path):
    grey = tmp_path / "grey.tif"
    tifffile.imwrite(grey, CLIP[:, :, 0].transpose(2, 0, 1), imagej=True, metadata={"axes": "TYX"})
    sample = from_files([grey]).load("grey")
    assert (sample.kind, sample.layout) == ("cube", None)
    sample = from_files([grey], layout="time,row,column").load("grey")
    assert (sample.kind, sample.layout) == ("clip", ("row", "column", "time"))
    assert_array_equal(sample.data, CLIP[:, :, 0])


def test_an_alpha_channel_can_be_tried_as_a_band(lab):
    tifffile.imwrite("four.tif", CLIP[:, :, 0, :4], photometric="rgb", extrasamples=["unassalpha"])
    Path("spy.py").write_text(SPY.replace("layout,", "layout='',", 1))
    lab.tnrec("complete", "four.tif", "--rate", 1, "--alpha", "band", "--method", "spy.py:spy")
    with np.load("seen.npz") as seen:
        assert_array_equal(seen["data"], CLIP[:, :, 0, :4])


def test_every_damage_of_pictures_suits_a_clip():
    sample = open_dataset("bundled-clip").load("generated_clip")
    levels = {"count": 2, "pattern": "RGGB", "case": "f"}
    for name, damage in DAMAGES.items():
        if damage.scale.name not in ("share", "period", "objects"):
            damaged, _ = Condition(name, levels.get(damage.scale.name, 0.3)).apply(sample, 0)
            assert (damaged != sample.data).any(axis=(0, 1, 2)).all(), name


def test_a_trial_on_a_clip_saves_its_arrays_and_shows_a_frame(lab, monkeypatch):
    figures = []

    def save(figure, *arguments, **keywords):
        figures.append(figure)
        save_figure(figure, *arguments, **keywords)

    monkeypatch.setattr("tnrec.suite.figures.save_figure", save)
    np.save("clip.npy", CLIP)
    methods = "linear,biharmonic,t-svd"
    lab.tnrec("complete", "clip.npy", "--rate", 0.7, "--method", methods, "--jobs", 1, "-o", "out")
    mask = np.load("out/clip_rate0.7_mask.npy")
    for method in methods.split(","):
        assert_array_equal(np.load(f"out/clip_rate0.7_{method}.npy")[mask], CLIP[mask])
    assert Path("out/clip_rate0.7_comparison.png").exists()
    original = figures[0].axes[0]
    assert original.get_title() == "Original, frame 2\nclip"
    assert_array_equal(original.images[0].get_array(), CLIP[..., 2] / 255)


def test_a_method_that_cannot_take_the_axes_is_reported_before_any_runs(lab):
    np.save("photos/z.npy", CLIP)
    lab.use("mine.py:mean", "fbcp")
    assert "z: fbcp takes at most 3 axes" in lab.reproduce(status=2).stderr
    trial = ("complete", "photos/z.npy", "--rate", 0.5, "--jobs", 1, "--method")
    assert "fbcp takes at most 3 axes" in lab.tnrec(*trial, "mine.py:mean,fbcp", status=2).stderr
    assert lab.calls() == 0


def test_all_means_the_methods_that_take_the_axes(lab, monkeypatch):
    plans = []
    monkeypatch.setattr("tnrec.cli.trial._run", lambda plan, *_: plans.append(plan))
    np.save("clip.npy", CLIP)
    result = lab.tnrec("complete", "clip.npy", "--rate", 0.5, "--method", "all")
    assert "too many axes for them: fbcp" in result.stderr
    assert {each.name for each in plans[0].methods} & {"fbcp", "t-svd"} == {"t-svd"}


def test_the_foreground_is_scored_on_the_stand_in(lab):
    result = video(
        lab, "--part", "airport", "--method", "median-time,background", "--format", "json"
    )
    assert "runs on bundled-clip as a stand-in" in result.stderr
    assert "CTV-RPCA" not in lab.read("video.md")
    median, background = json.loads(result.stdout)
    assert median["auc"] > 0.95
    assert median["auc_foreground"] is median["f_measure"] is None
    sample = open_dataset("bundled-clip").load("generated_clip")
    split = tnrec.rpca(sample.data, method="background", layout=sample.layout, data_range=255)
    found = split.details["foreground"] > 0.5
    precision, recall = sample.foreground[found].mean(), found[sample.foreground].mean()
    assert background["f_measure"] == pytest.approx(2 / (1 / precision + 1 / recall))
    assert background["auc_foreground"] > 0.95


def test_a_foreground_needs_its_masks(lab):
    result = video(lab, "--dataset", "photos", status=2)
    assert "whose moving objects are marked" in result.stderr
    assert "name the parts other than airport" in result.stderr


def test_the_real_clips_stand_beside_the_published_values(lab, data_dir):
    news, _ = plans_for(ExperimentRequest("video", data_dir=data_dir), lambda text: None)["video"]
    assert news.load("news").layout == ("row", "column", "band", "time")
    assert list(cited_rows(news)[-1].published.values.values()) == [26.39, 29.52, 33.05]
    video(lab, "--data-dir", data_dir, "--method", "median-time")
    assert float(lab.rows("tnrec-out/video.csv")[0]["auc"]) == pytest.approx(0.891, abs=5e-4)
    assert "CTV-RPCA" in lab.read("video.md")
