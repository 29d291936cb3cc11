import numpy as np
import pytest
import tifffile

from tnrec.io import write

PICTURE = ("row", "column", "band")
VIDEO = ("row", "column", "time")


@pytest.fixture
def files(tnrec, photo):
    for name in ("a.png", "a.jpg", "a.bmp", "a.hdr", "a.tif", "bands", "a.npy", "a.npz", "a.mat"):
        write(name, photo)
    for name in ("grey.png", "grey.tif", "grey.npy"):
        write(name, photo[:, :, 0])
    first = np.moveaxis(photo, 2, 0)
    np.save("first.npy", first)
    np.save("middle.npy", np.moveaxis(photo, 2, 1))
    tifffile.imwrite("planar.tif", first, photometric="rgb", planarconfig="separate")
    tifffile.imwrite("pages.tif", first, photometric="minisblack")
    tifffile.imwrite("frames.tif", np.stack([photo, photo]), photometric="rgb")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("given", "passed"),
    [
        *((name, PICTURE) for name in ("a.png", "a.jpg", "a.bmp", "a.hdr", "a.tif", "bands")),
        ("planar.tif", PICTURE),
        *((name, PICTURE[:2]) for name in ("grey.png", "grey.tif")),
        *((name, None) for name in ("a.npy", "a.npz", "a.mat", "pages.tif")),
        ("frames.tif --method trpca", None),
        ("frames.tif", ("row", "column", "band", "time")),
        ("first.npy --channel-axis 0", None),
        ("grey.npy --layout 'Time, item'", ("time", "item")),
        ("grey.png --layout time,item", ("time", "item")),
        ("first.npy --layout time,row,column", ("time", "row", "column")),
        ("first.npy --layout time,row,column --channel-axis 0", VIDEO),
        ("first.npy --layout time,row,column --channel-axis -3", VIDEO),
        ("middle.npy --layout row,time,column --channel-axis 1", VIDEO),
        ("pages.tif --layout time,row,column", VIDEO),
        ("frames.tif --layout row,column,time", VIDEO),
        ("bands --layout row,column,time", VIDEO),
        ("bands --layout time,row,column", VIDEO),
        ("a.hdr --layout row,band,column", PICTURE),
    ],
)
def test_the_solver_gets_the_roles_of_the_axes_as_read(tnrec, solver, given, passed):
    tnrec(f"rpca {given} -o out.npy")
    assert solver.keywords["layout"] == passed


@pytest.mark.usefixtures("files")
def test_an_inferred_layout_is_said_in_the_order_that_the_flag_takes(tnrec, solver):
    solver.details = {"layout": "row,column,band"}
    said = tnrec("rpca first.npy --channel-axis 0 -o out.npy").stderr
    assert "auto took the axes as band,row,column; --layout overrides that" in said


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("given", ["a.png", "a.npy --layout row,column,band"])
def test_a_known_layout_is_not_repeated(tnrec, solver, given):
    solver.details = {"layout": "row,column,band"}
    assert "--layout" not in tnrec(f"rpca {given} -o out.npy").stderr
