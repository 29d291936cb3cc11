"""`--method background`, and the mask that it writes."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

from tnrec import rpca
from tnrec.io import read, write

BACKGROUND = "--method background"


@pytest.fixture
def moving():
    """Time x row x column."""
    time, row, column = np.ogrid[:12, :20, :24]
    return (abs(row - 3 - time) < 3) & (abs(column - 3 - 1.6 * time) < 3)


@pytest.fixture
def frames(tnrec, photo, moving):
    """A dark square crosses the photo, in `a.gif`."""
    frames = np.where(moving[..., None], np.uint8([20, 0, 40]), photo // 8 * 8)
    first, *rest = map(Image.fromarray, frames)
    first.save("a.gif", save_all=True, append_images=rest, duration=70)
    return frames


def check_mask(found, frames, moving):
    """It is the method's own, in black and white, and lies on the square."""
    layout = ("time", "row", "column", "band")[: frames.ndim]
    chances = rpca(frames, method="background", layout=layout).details["foreground"]
    assert_array_equal(found, 255 * (chances > 0.5))
    assert (found[moving] > 0).sum() > ((found > 0) | moving).sum() / 2


def test_the_mask_may_be_the_only_output_and_keeps_the_pace(tnrec, frames, moving):
    said = tnrec(f"rpca a.gif {BACKGROUND} --foreground-output front.gif").stderr
    with Image.open("front.gif") as mask:
        assert mask.info["duration"] == 70
        found = np.array([each.convert("L") for each in ImageSequence.Iterator(mask)])
    check_mask(found, frames, moving)
    assert f"the foreground covers {(found > 0).mean():.1%} of the pixels" in said
    assert "outlier" not in said


@pytest.mark.parametrize("is_grey", [False, True])
@pytest.mark.parametrize("source", ["frames", "frames.tif", "frames.npy"])
def test_frames_are_found_however_they_are_stored(tnrec, frames, photo, moving, source, is_grey):
    frames, empty = (each[..., 0] if is_grey else each for each in (frames, photo // 8 * 8))
    np.save("frames.npy", frames)
    tifffile.imwrite("frames.tif", frames, metadata=None)
    Path("frames").mkdir()
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(f"frames/in{number}.png")
    output = source.replace("frames", "back")
    tnrec(f"rpca {source} {BACKGROUND} -o {output} --foreground-output front.gif")
    if source == "frames":
        back = np.array([Image.open(f"back/in{number}.png") for number in range(12)])
    else:
        back = np.load(output) if source == "frames.npy" else tifffile.imread(output)
    assert back.shape == frames.shape
    assert np.abs(back - empty.astype(int))[moving].mean() < 3
    check_mask(np.moveaxis(read("front.gif").data, 2, 0), frames, moving)


def test_nan_does_not_hide_which_axis_is_time(tnrec, frames):
    grey = frames[..., 0].astype(float)
    np.save("a.npy", np.where(np.random.default_rng(0).random(grey.shape) < 0.1, np.nan, grey))
    assert "taken as time,row,column" in tnrec(f"rpca a.npy {BACKGROUND} -o b.npy").stderr


@pytest.mark.parametrize("output", ["front.npy", "front.mat", "front.tif", "front"])
def test_every_format_holds_the_same_mask(tnrec, frames, output):
    write("a.npy", read("a.gif"))
    for each in ("front.gif", output):
        tnrec(f"rpca a.npy {BACKGROUND} --foreground-output {each}")
    assert_array_equal(read(output).data, read("front.gif").data)


@pytest.mark.usefixtures("no_solve", "frames")
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("a.gif --foreground-output b.gif", "--foreground-output needs --method background"),
        (f"a.gif {BACKGROUND} --foreground-output a.gif", "--force"),
        (f"a.gif {BACKGROUND} --foreground-output b.png", "one picture, not 12"),
        (f"a.gif {BACKGROUND} --foreground-output absent/b.gif", "no folder"),
        (f"a.gif {BACKGROUND} --foreground-output b.gif -o b.gif", "the same file"),
        (f"a.png {BACKGROUND} -o b.png", "this is one picture"),
    ],
)
def test_refusals_come_before_the_solve(tnrec, photo, line, said):
    write("a.png", photo)
    assert said in tnrec(f"rpca {line}", status=2).stderr
    assert {file.name for file in Path().iterdir()} == {"a.gif", "a.png"}


@pytest.mark.parametrize("shift", [0, 1])
def test_advice_is_passed_on(tnrec, solver, frames, shift):
    solver.shift, solver.details = shift, {"advice": "background"}
    assert "use --method background; --foreground-output" in tnrec("rpca a.gif -o b.npy").stderr


@pytest.mark.parametrize("shift", [0, 1])
def test_stacked_frames_get_the_hint_without_advice(tnrec, solver, frames, shift):
    solver.shift = shift
    tifffile.imwrite("frames.tif", frames, metadata=None)
    assert BACKGROUND in tnrec("rpca frames.tif --method trpca -o b.tif").stderr


def test_the_cars_leave_the_road(tnrec, data_dir):
    pytest.importorskip("av")
    source = data_dir / "video" / "demo.avi"
    tnrec(f"rpca {source} {BACKGROUND} -o back.mp4 --foreground-output front.gif")
    before, back, front = (read(each) for each in (source, "back.mp4", "front.gif"))
    assert back.metadata["frame rate"] == pytest.approx(before.metadata["frame rate"])
    road, cars = np.median(before.data, axis=2, keepdims=True), front.data > 0
    assert cars[np.abs(before.data - road) > 60].mean() > 0.75  # the farthest cars are a pixel wide
    assert np.abs(back.data - road)[cars].mean() < np.abs(before.data - road)[cars].mean() / 4
