"""A .mat that holds a cube as bands x pixels, beside its numbers of rows and columns."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from tnrec import io
from tnrec.io.options import ReadOptions
from tnrec.io.reading import read_with

from ..io.matlab73 import save_version_73

COUNTS = {"nRow": 20, "nCol": 24}


def as_table(cube, order="F"):
    """Bands x pixels. In order F it is MATLAB's `reshape(cube, [], bands)'`."""
    return cube.reshape(-1, cube.shape[2], order=order).T


@pytest.fixture
def cube(tnrec, truth):
    return np.rint(5000 * truth).astype(np.uint16)


@pytest.fixture
def scene(cube):
    savemat("scene.mat", {"Y": as_table(cube), **COUNTS})


@pytest.mark.parametrize("save", [savemat, save_version_73])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_it_is_restored_as_a_cube_and_written_back_as_stored(tnrec, cube, known, save, turn):
    holed, others = cube * known[:, :, None], {"M": np.ones((5, 3)), **COUNTS}
    save("in.mat", {"Y": turn(as_table(holed)), **others})
    np.save("in.npy", holed)
    flags = "--missing-value 0 --method t-svd"
    said = tnrec(f"complete in.mat -o out.mat {flags}").stderr
    tnrec(f"complete in.npy -o out.npy {flags}")
    written = io.read("out.mat", variable="Y").data
    assert written.dtype == np.uint16
    assert np.array_equal(written, turn(as_table(np.load("out.npy"))))
    for name, value in others.items():
        assert np.array_equal(io.read("out.mat", variable=name).data, np.atleast_2d(value))
    assert h5py.is_hdf5("out.mat") == (save is save_version_73)
    assert "read as a cube by nRow = 20 and nCol = 24" in said
    assert "with Y as a matrix again" in said


@pytest.mark.parametrize(
    "names",
    ["NROW NCOL", "nr nc", "rows cols", "Lines Samples", "H W", "height width", "n_rows n_cols"],
)
def test_the_usual_spellings_count(cube, names):
    savemat("in.mat", {"X": as_table(cube), **dict(zip(names.split(), (20.0, 24.0), strict=True))})
    assert np.array_equal(read_with(Path("in.mat"), ReadOptions()).data, cube)
    assert np.array_equal(io.read("in.mat").data, as_table(cube))
    assert "{} = 20 and {} = 24".format(*names.split()) in " ".join(io.read("in.mat").notes)


@pytest.mark.parametrize("name", ["out.npy", "out.npz", "out.tif", "out.hdr", "bands"])
def test_another_format_gets_the_cube(tnrec, solver, cube, name):
    savemat("in.mat", {"Y": as_table(cube), "wl": [1.0, 2, 3, 4, 5], **COUNTS})
    assert "as a cube of 20 x 24 x 5" in tnrec(f"rpca in.mat -o {name} --channel-axis 0").stderr
    written = io.read(name)
    assert np.array_equal(written.data, cube)
    assert solver.keywords["layout"] == ("row", "column", "band")
    if name in ("out.npz", "out.tif", "out.hdr"):
        assert written.metadata["wavelengths"] == [1, 2, 3, 4, 5]


def test_the_outliers_are_a_table_too_and_the_preview_a_picture(tnrec, solver, cube, scene):
    solver.shift = np.arange(cube.size).reshape(cube.shape)
    tnrec("rpca scene.mat -o out.mat --sparse-output sparse.mat --preview look.png")
    assert np.array_equal(loadmat("sparse.mat")["Y"], -as_table(solver.shift))
    assert np.array_equal(read_with(Path("sparse.mat"), ReadOptions()).data, -solver.shift)
    assert b"20 x 24 x 5 uint16" in Path("look.png").read_bytes()


@pytest.mark.parametrize(
    "form",
    [
        lambda mask: mask,
        lambda mask: mask[:, :, 0],
        as_table,
        lambda mask: as_table(mask).T,
        lambda mask: as_table(mask)[0],
        lambda mask: as_table(mask)[:1].T,
    ],
)
def test_a_mask_may_be_shaped_like_the_cube_or_the_table(tnrec, solver, cube, scene, known, form):
    solver.shift, mask = 7, np.dstack([known] * 5)
    np.save("mask.npy", form(mask))
    savemat("both.mat", {"Y": as_table(cube), "known": form(mask), **COUNTS})
    tnrec("complete scene.mat --mask mask.npy -o a.npy")
    tnrec("complete both.mat --mask both.mat --mask-variable known -o b.npy")
    for name in ("a.npy", "b.npy"):
        assert np.array_equal(np.load(name) - cube, 7 * ~mask)


def test_a_table_serves_as_a_cubes_mask_and_as_a_start(tnrec, solver, cube, scene, known):
    solver.shift, mask = 7, np.dstack([known] * 5)
    np.save("cube.npy", cube)
    savemat("mask.mat", {"known": as_table(mask), **COUNTS})
    tnrec("complete cube.npy --mask mask.mat -o a.npy")
    assert np.array_equal(np.load("a.npy") - cube, 7 * ~mask)
    savemat("start.mat", {"Y": as_table(cube + 1), "M": np.ones((5, 3)), **COUNTS})
    tnrec("rpca scene.mat --method trpca-mcp --start start.mat -o b.mat")
    assert np.array_equal(solver.keywords["start"], cube + 1)


@pytest.mark.parametrize(
    "estimate", ["table.mat", "bare.npy", "cube.npy --pixel-order column-major"]
)
def test_it_is_scored_as_a_cube(tnrec, cube, scene, estimate):
    noisy = cube + np.random.default_rng(0).integers(0, 99, cube.shape, np.uint16)
    savemat("table.mat", {"X": as_table(noisy).T, "H": 20, "W": 24})
    for name, array in {"truth": cube, "cube": noisy, "bare": as_table(noisy)}.items():
        np.save(name, array)
    result = tnrec(f"score scene.mat {estimate} --format json")
    assert result.stdout == tnrec("score truth.npy cube.npy --format json").stdout
    assert "read as a cube" in result.stderr


def test_a_trial_damages_the_cube(tnrec, cube, scene):
    np.save("scene.npy", cube)
    flags = "--pn 0.2 --method median-3 --jobs 1 --format json"
    table, plain = (tnrec(f"rpca scene.{suffix} {flags}") for suffix in ("mat", "npy"))
    assert json.loads(table.stdout)[0]["sam"] == json.loads(plain.stdout)[0]["sam"]
    assert "read as a cube" in table.stderr


def test_pixels_that_run_row_by_row_are_noticed(tnrec, solver, cube):
    savemat("in.mat", {"Y": as_table(cube, "C"), **COUNTS})
    assert "--pixel-order row-major" in tnrec("rpca in.mat -o out.npy", status=2).stderr
    tnrec("rpca in.mat --pixel-order row-major -o out.npy")
    tnrec("rpca in.mat --pixel-order row-major -o out.mat")
    assert np.array_equal(np.load("out.npy"), cube)
    assert np.array_equal(loadmat("out.mat")["Y"], as_table(cube, "C"))


@pytest.mark.parametrize("flags", ["--pixel-order none", "--layout band,item"])
def test_it_can_be_kept_a_matrix(tnrec, solver, cube, scene, flags):
    tnrec(f"rpca scene.mat {flags} -o out.npy")
    assert np.array_equal(np.load("out.npy"), as_table(cube))


@pytest.mark.parametrize(("counts", "is_noted"), [((20, 25), True), ((5, 480), False)])
def test_counts_that_do_not_fit_leave_it_a_matrix(tnrec, solver, cube, counts, is_noted):
    savemat("in.mat", {"Y": as_table(cube), "rows": counts[0], "cols": counts[1]})
    assert ("fit neither axis" in tnrec("rpca in.mat -o out.npy").stderr) == is_noted
    assert np.load("out.npy").shape == (5, 480)


@pytest.mark.parametrize(
    ("others", "taken"),
    [
        ({"A": np.ones((3, 480)), "nBand": 5}, "Y"),
        ({"maps": np.ones((20, 24, 4)), "nBand": 5}, "Y"),
        ({"rgb": np.ones((20, 24, 3), np.uint8)}, "Y"),
        ({"cube": np.ones((20, 24, 5))}, "cube"),
    ],
)
def test_the_spectra_are_found_among_other_arrays(cube, others, taken):
    savemat("in.mat", {"Y": as_table(cube), **COUNTS, **others})
    assert read_with(Path("in.mat"), ReadOptions()).origin.variable == taken


@pytest.mark.parametrize(
    ("others", "flags", "message"),
    [
        ({"A": np.ones((3, 480))}, "", "pick one with --variable"),
        ({"H": 24, "W": 20}, "", "two sizes that fit"),
        ({"Y": np.ones((480, 480))}, "", "--channel-axis 0 or 1"),
        ({}, "--channel-axis 1", "bands along axis 0, not 1"),
        ({}, "--layout band,row,column", "must begin with row,column"),
        ({"nRow": 19}, "--pixel-order row-major", "this is none"),
    ],
)
def test_what_is_ambiguous_is_refused(tnrec, no_solve, cube, others, flags, message):
    savemat("in.mat", {"Y": as_table(cube), **COUNTS} | others)
    assert message in tnrec(f"rpca in.mat -o out.mat {flags}", status=2).stderr


@pytest.mark.parametrize("axis", [0, 1])
def test_the_channel_axis_settles_a_square_table(tnrec, axis):
    cube = np.random.default_rng(0).random((2, 3, 6))
    savemat("in.mat", {"Y": np.moveaxis(as_table(cube), 0, axis), "nr": 2, "nc": 3})
    assert np.array_equal(read_with(Path("in.mat"), ReadOptions(channel_axis=axis)).data, cube)


def test_jasper_ridge_comes_back_with_all_its_variables(tnrec, solver, data_dir):
    source, solver.shift = next(data_dir.rglob("jasperRidge2_R198.mat")), 1
    assert "100 x 100 x 198" in tnrec(f"rpca {source} -o out.mat").stderr
    before, after = loadmat(source), loadmat("out.mat")
    assert np.array_equal(after.pop("Y"), before.pop("Y") + 1)
    assert repr(after) == repr(before)
