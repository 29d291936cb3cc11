from pathlib import Path

import numpy as np
import pytest
import tifffile

from tnrec import io
from tnrec.blocks.graph import _ThreadExecutor

COMPLETE = "complete in.npy --memory 1MB -o out.npy"


@pytest.fixture(params=["read whole", "in windows"])
def either_way(request, monkeypatch):
    if request.param == "in windows":
        monkeypatch.setattr("tnrec.restore.masks._BYTES_TO_INTERPRET", 20_000)


def filled(cube, known):
    return np.where(known, cube.data, 77)


@pytest.mark.parametrize("name", ["m.npy", "m.hdr", "m.tif", "m.zarr"])
@pytest.mark.parametrize("by_pixel", [False, True])
def test_a_mask_of_entries_or_of_pixels(tnrec, cube, flat_fill, either_way, name, by_pixel):
    known = cube.known[:, :, :1] if by_pixel else cube.known
    io.write(name, np.uint8(~known).squeeze())
    tnrec(f"{COMPLETE} --mask {name} --invert-mask")
    assert np.array_equal(np.load("out.npy"), filled(cube, known))


@pytest.mark.parametrize("inverted", [False, True])
def test_a_partly_painted_pixel_is_missing(tnrec, cube, flat_fill, either_way, inverted):
    paint = np.zeros((96, 144), np.uint8)
    paint[10:14, 10:14], paint[11:13, 11:13], paint[70, 120] = 90, 255, 3
    tifffile.imwrite("m.tif", np.dstack([paint if inverted else 255 - paint] * 3))
    tnrec(f"{COMPLETE} --mask m.tif {'--invert-mask' * inverted}")
    assert np.array_equal(np.load("out.npy"), filled(cube, paint[:, :, None] == 0))


def test_paint_in_colour_marks_pixels_or_is_refused(tnrec, cube, flat_fill, monkeypatch):
    paint = np.zeros((96, 144, 3), np.uint8)
    paint[10:14, 10:14, 0] = 255
    tifffile.imwrite("m.tif", paint)
    tnrec(f"{COMPLETE} --mask m.tif --invert-mask")
    assert np.array_equal(np.load("out.npy"), filled(cube, paint[:, :, :1] == 0))
    monkeypatch.setattr("tnrec.restore.masks._BYTES_TO_INTERPRET", 20_000)
    said = tnrec(f"{COMPLETE} --mask m.tif --invert-mask --force", status=2).stderr
    assert "save it in black and white" in said


@pytest.mark.parametrize(
    ("mask", "cause"),
    [(np.ones((144, 96)), "turn or transpose"), (np.full((96, 144), np.nan), "holds NaN")],
)
def test_a_bad_mask_is_refused(tnrec, cube, either_way, mask, cause):
    np.save("m.npy", mask)
    assert cause in tnrec(f"{COMPLETE} --mask m.npy", status=2).stderr
    assert not list(Path().glob("out*"))


def test_a_table_may_be_the_mask(tnrec, cube, flat_fill):
    np.savetxt("m.csv", cube.known[:, :, 0], fmt="%d", delimiter=",")
    tnrec(f"{COMPLETE} --mask m.csv")
    assert np.array_equal(np.load("out.npy"), filled(cube, cube.known[:, :, :1]))


def test_workers_must_see_a_mask_that_they_read(tnrec, cube, flat_fill, monkeypatch):
    checked = []
    monkeypatch.setattr("tnrec.restore.masks._BYTES_TO_INTERPRET", 20_000)
    monkeypatch.setattr(_ThreadExecutor, "require_visible", lambda _, paths: checked.extend(paths))
    tnrec(f"{COMPLETE} --mask known.npy")
    assert [path.name for path in checked] == ["in.npy", "known.npy", "out.npy.unfinished"]


def test_an_inverted_mask_is_noticed(tnrec, cube, flat_fill):
    assert "may be inverted" in tnrec(f"{COMPLETE} --mask known.npy --invert-mask").stderr


@pytest.mark.parametrize("keep", ["never-observed", "land.npy", "sea.npy"])
def test_land_stays_missing_however_time_is_cut(tnrec, flat_fill, keep):
    sea = np.ones((20, 24, 120), np.float32)
    land = np.arange(24) < np.full((20, 1), 6)
    sea[land], sea[3, 10, :70] = np.nan, np.nan  # a cloud that outlasts a block is no land
    np.save("in.npy", sea)
    np.save("land.npy", land)
    np.save("sea.npy", ~land)
    said = tnrec(f"{COMPLETE} --layout row,column,time --keep-missing {keep}").stderr
    sea[3, 10, :70] = 77
    assert np.array_equal(np.load("out.npy"), sea, equal_nan=True)
    assert "5 blocks of 20 x 24 x 24" in said
    assert "25.0%" in said
