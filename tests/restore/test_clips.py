"""Four and five axes: clips and volumes, with their masks, starts, notes and previews."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from tnrec.io import Raster, write
from tnrec.restore.direct import choose_hidden, holes_run_along

CLIP = ("row", "column", "band", "time")
SHAPE = (8, 10, 3, 6)
FRAMES_FIRST = (3, 0, 1, 2)


def random(*shape, share=0.7):
    return np.random.default_rng(1).random(shape) < share


@pytest.fixture
def clip(tnrec, solver):
    """In `clip.npy`, `first.npy` and `clip.gif`. The solver adds 1 to what it fills."""
    data = np.random.default_rng(0).integers(10, 200, SHAPE, np.uint8)
    np.save("clip.npy", data)
    np.save("first.npy", data.transpose(FRAMES_FIRST))
    frames = [Image.fromarray(frame) for frame in data.transpose(FRAMES_FIRST)]
    frames[0].save("clip.gif", save_all=True, append_images=frames[1:], duration=50)
    solver.shift = 1
    return data


@pytest.mark.parametrize("source", ["clip.npy", "clip.gif", "first.npy"])
@pytest.mark.parametrize("form", ["picture", "clip", "folder", "frames", "full", "ones"])
def test_a_mask_covers_the_axes_that_it_lacks(tnrec, clip, source, form):
    lengths = {"picture": (8, 10, 1, 1), "full": SHAPE, "ones": (1, 10, 1, 6)}
    known = random(*lengths.get(form, (8, 10, 1, 6)))
    name = {"picture": "mask.png", "clip": "mask.gif", "folder": "mask"}.get(form, "mask.npy")
    if name == "mask.npy":
        stored = known if source == "clip.npy" else known.transpose(FRAMES_FIRST)
        np.save(name, stored.squeeze() if form == "frames" else stored)
    else:
        write(name, np.uint8(255) * known.squeeze())
    tnrec(f"complete {source} --mask {name} -o out.npy")
    out = np.moveaxis(np.load("out.npy"), 0, -1) if source == "first.npy" else np.load("out.npy")
    assert_array_equal(out, clip + ~known)


@pytest.mark.parametrize(
    ("shape", "mask"),
    [
        ((8, 10, 5, 6), (8, 10, 5, 1)),
        ((8, 10, 5, 6), (8, 10, 1, 6)),
        ((8, 10, 5, 5), (8, 10, 5, 1)),
        ((8, 10, 3, 3), (8, 10, 3, 1)),
        ((8, 10, 5, 2, 6), (8, 10, 5, 1, 6)),
        ((8, 10, 5, 2, 6), (8, 10, 5, 1, 1)),
    ],
)
def test_a_mask_of_slices_or_frames_is_not_taken_for_bands(tnrec, solver, shape, mask):
    solver.shift, known = 1, random(*mask)
    np.save("a.npy", np.zeros(shape))
    np.save("mask.npy", known.squeeze())
    tnrec("complete a.npy --mask mask.npy -o b.npy")
    assert_array_equal(np.load("b.npy"), np.broadcast_to(~known, shape))


def test_a_picture_masks_the_rows_and_columns_wherever_they_are(tnrec, solver):
    solver.shift, known = 1, random(6, 6)
    np.save("a.npy", np.zeros((6, 6, 6)))
    write("mask.png", np.uint8(255) * known)
    tnrec("complete a.npy --layout time,row,column --mask mask.png -o b.npy")
    assert_array_equal(np.load("b.npy"), [~known] * 6)


def test_stacked_colour_frames_take_a_mask_for_each_frame(tnrec, clip):
    tifffile.imwrite("a.tif", clip.transpose(FRAMES_FIRST), photometric="rgb", metadata=None)
    known = random(6, 8, 10)
    tifffile.imwrite("mask.tif", np.uint8(255) * known, photometric="minisblack")
    tnrec("complete a.tif --mask mask.tif -o b.tif")
    assert_array_equal(tifffile.imread("b.tif"), clip.transpose(FRAMES_FIRST) + ~known[..., None])
    tnrec("complete a.tif --mask mask.tif -o b.npy")
    assert_array_equal(np.load("b.npy"), np.dstack(tifffile.imread("b.tif")))


@pytest.mark.parametrize(
    ("given", "roles"),
    [
        ("clip.gif", CLIP),
        ("clip.npy", None),
        ("first.npy --layout time,row,column,band", ("time", "row", "column", "band")),
        ("clip.npy --channel-axis 2", ("row", "column", "time", "band")),
        ("clip.gif --layout depth,row,column,band", ("row", "column", "band", "depth")),
        ("clip.gif --layout row,column,band,depth", ("row", "column", "band", "depth")),
    ],
)
def test_the_solver_gets_the_roles(tnrec, solver, clip, given, roles):
    tnrec(f"rpca {given} -o out.npy")
    assert solver.keywords["layout"] == roles


def test_an_array_with_its_frames_first_becomes_a_clip(tnrec, clip):
    said = tnrec("rpca first.npy -o out.gif").stderr
    assert "taken as time,row,column,band; --layout overrides" in said
    with Image.open("out.gif") as written:
        written.seek(4)
        assert_array_equal(written.convert("RGB"), clip[..., 4] + 1)


def test_a_start_is_lined_up_as_the_data_is(tnrec, solver, clip):
    np.save("mask.npy", random(8, 10))
    tnrec("complete clip.gif --mask mask.npy --method lrtc-mcp --start first.npy -o out.npy")
    assert_array_equal(solver.keywords["start"], clip)


@pytest.mark.parametrize(
    ("shape", "axis", "said"),
    [(SHAPE, 3, "in frame 2 "), (SHAPE, 2, "in band 2 "), ((8, 10, 5, 6), 2, "in slice 2 ")],
)
def test_what_is_empty_is_called_by_its_name(tnrec, solver, shape, axis, said):
    data = np.ones(shape)
    np.moveaxis(data, axis, 0)[2] = np.nan
    np.save("a.npy", data)
    assert f"nothing is observed {said}" in tnrec("complete a.npy -o b.npy").stderr


def test_voxels_that_are_never_observed_stay_missing(tnrec, solver):
    inside, seen = random(8, 10, 5, 1), random(1, 1, 1, 6)
    np.save("a.npy", np.where(inside & seen, 1, np.nan))
    said = tnrec("complete a.npy --keep-missing never-observed -o b.npy").stderr
    assert f"{(~inside).sum()} of 400 voxels" in said
    assert_array_equal(np.isnan(np.load("b.npy")), np.broadcast_to(~inside, (8, 10, 5, 6)))


@pytest.mark.parametrize(
    ("holes", "along"), [(SHAPE, ()), ((8, 10, 1, 6), (2,)), ((8, 10, 1, 1), (2, 3))]
)
def test_the_holdout_runs_through_what_the_holes_do(holes, along):
    observed = np.broadcast_to(random(*holes), SHAPE).copy()
    observed[..., 1] = False
    assert holes_run_along(observed, (2, 3)) == along
    hidden = choose_hidden(observed, 0.2, 0, along)
    assert_array_equal(hidden, hidden.any(axis=along, keepdims=True) & observed)
    assert hidden.sum() / observed.sum() == pytest.approx(0.2, abs=0.01)


def test_a_real_solve_fills_a_batch_of_volumes(tnrec):
    nibabel = pytest.importorskip("nibabel")
    truth = np.einsum("i,j,k,l", *(np.linspace(1, 2, n) for n in (8, 10, 5, 6)))
    for name in ("a.nii.gz", "b.nii"):
        nibabel.Nifti1Image(truth * random(*truth.shape), np.diag([2, 3, 4, 1])).to_filename(name)
    tnrec("complete a.nii.gz b.nii --missing-value 0 --method t-svd -o out --preview out")
    names = {"a.nii.gz", "b.nii", "a.preview.png", "b.preview.png"}
    assert {file.name for file in Path("out").iterdir()} == names
    written = nibabel.load("out/a.nii.gz")
    assert_array_equal(written.affine, np.diag([2, 3, 4, 1]))
    assert np.abs(written.get_fdata() - truth).mean() < 0.01


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("complete clip.gif --missing-value 10 --method fbcp -o b.gif", "at most 3 axes"),
        ("rpca clip.gif -o b.png", "PNG cannot hold"),
        ("rpca clip.gif -o b.gif --layout row,column,time", "the data has 4 axes"),
        ("complete clip.gif --mask mask.npy -o b.gif", "8 x 10 x 5 but the data is 8 x 10 x 3 x 6"),
    ],
)
def test_refusals_come_before_the_solve(tnrec, clip, solver, line, said):
    np.save("mask.npy", random(8, 10, 5))
    assert said in tnrec(line, status=2).stderr
    assert not solver.keywords


def test_a_clip_too_long_for_a_global_method_is_refused_by_its_header(tnrec, no_solve, monkeypatch):
    write("a.gif", Raster(np.uint8(random(100, 100, 40)), roles=("row", "column", "time")))
    monkeypatch.setattr("tnrec.support.memory.free_memory", lambda: 20e6)
    assert "its header declares" in tnrec("rpca a.gif --method trpca -o b.gif", status=2).stderr


@pytest.mark.parametrize(
    "pair",
    [
        "clip.gif other.npy",
        "clip.gif other.tif",
        "clip.npy other.tif",
        "clip.gif planar.npy",
        "first.npy other.npy",
        "first.npy other.npy --layout time,row,column,band",
    ],
)
def test_clips_are_scored_slice_by_slice_in_any_order(tnrec, clip, pair):
    other = clip + np.arange(1, 7, dtype=np.uint8)
    np.save("other.npy", other.transpose(FRAMES_FIRST))
    np.save("planar.npy", other.transpose(3, 2, 0, 1))
    tifffile.imwrite("other.tif", other.transpose(FRAMES_FIRST), photometric="rgb", metadata=None)
    [row] = json.loads(tnrec(f"score {pair} --format json").stdout)
    assert row["psnr"] == pytest.approx(np.mean(20 * np.log10(255 / np.arange(1, 7))))


def test_a_score_leaves_a_lost_frame_out(tnrec, clip):
    np.save("other.npy", np.where(np.arange(6) == 2, np.nan, clip + 1))
    result = tnrec("score clip.npy other.npy --format json")
    assert "left out frame 2 " in result.stderr
    assert json.loads(result.stdout)[0]["psnr"] == pytest.approx(20 * np.log10(255))
