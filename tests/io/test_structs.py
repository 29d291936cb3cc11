import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

from tnrec import InputError, io

from .matlab73 import save_version_73


def for_scipy(value):
    if isinstance(value, list):
        return np.array(
            [tuple(each.values()) for each in value], [(key, object) for key in value[0]]
        )
    if isinstance(value, dict):
        return {key: for_scipy(each) for key, each in value.items()}
    return value


def load_73(file, node):
    if isinstance(node, h5py.Dataset):
        return node[()].T.astype(bool if node.attrs["MATLAB_class"] == b"logical" else node.dtype)
    if all("MATLAB_class" in each.attrs for each in node.values()):
        return {field: load_73(file, each) for field, each in node.items()}
    rows = zip(*(each[:, 0] for each in node.values()), strict=True)
    return [
        {key: load_73(file, file[ref]) for key, ref in zip(node, row, strict=True)} for row in rows
    ]


def load(path, name):
    if not h5py.is_hdf5(path):
        return loadmat(path, simplify_cells=True, mat_dtype=True)[name]
    with h5py.File(path) as file:
        return load_73(file, file[name])


@pytest.fixture(params=["v5", "v7", "v7.3"])
def save(request):
    def save_variables(**variables):
        if request.param != "v7.3":
            savemat("a.mat", for_scipy(variables), do_compression=request.param == "v7")
            return
        save_version_73("a.mat", variables)

    return save_variables


@pytest.mark.parametrize("new_type", [np.uint16, np.float64])
def test_a_nested_field_goes_back_among_the_others(save, cube, new_type):
    known, wavelengths = cube > 9999, np.arange(5.0)
    save(scan={"known": known, "raw": {"cube": cube, "wl": wavelengths}}, gain=np.ones(1))
    raster, new = io.read("a.mat"), (cube // 2).astype(new_type)
    assert raster.notes == ["took the variable 'scan.raw.cube'"]
    assert_array_equal(raster.data, cube, strict=True)
    assert raster.metadata["wavelengths"] == [0, 1, 2, 3, 4]
    assert io.write("b.mat", replace(raster, data=new)) == []
    scan = load("b.mat", "scan")
    assert_array_equal(scan["raw"]["cube"], new, strict=True)
    assert_array_equal(scan["known"], known, strict=True)
    assert_array_equal(scan["raw"]["wl"].ravel(), wavelengths)
    assert load("b.mat", "gain") == 1


def test_fields_are_named_and_yield_to_plain_variables(save, cube):
    save(scan={"one": cube, "two": cube // 2}, only={"cube": cube // 3}, plain=cube[:, :, 0])
    assert_array_equal(io.read("a.mat").data, cube[:, :, 0])
    assert_array_equal(io.read("a.mat", variable="scan.two").data, cube // 2)
    assert_array_equal(io.read("a.mat", variable="only").data, cube // 3)
    with pytest.raises(InputError, match=r"several arrays: scan.one \(7 x 9 x 5.*scan.two"):
        io.read("a.mat", variable="scan")
    with pytest.raises(InputError, match=r"'scan.three'; it holds .*scan.one"):
        io.read("a.mat", variable="scan.three")


@pytest.mark.parametrize("new_type", [np.uint8, np.float64])
def test_a_movie_is_a_clip(save, photo, new_type):
    frames = [photo, ~photo, photo // 2, photo // 3]
    save(movie=[{"cdata": each, "time": np.ones(1) * n} for n, each in enumerate(frames)])
    raster = io.read("a.mat")
    assert raster.roles == ("row", "column", "band", "time")
    assert_array_equal(raster.data, np.stack(frames, axis=-1), strict=True)
    assert_array_equal(io.read("a.mat", variable="movie(2).cdata").data, ~photo)
    io.write("b.mat", replace(raster, data=raster.data[..., ::-1].astype(new_type)))
    for n, each in enumerate(load("b.mat", "movie")):
        assert_array_equal(each["cdata"], frames[-1 - n].astype(new_type), strict=True)
        assert each["time"] == n


def test_a_field_has_its_own_name_in_another_format(save, cube):
    save(scan={"cube": cube})
    io.write("b.npz", io.read("a.mat"))
    assert_array_equal(np.load("b.npz")["cube"], cube)


def test_a_real_movie_matches_its_avi():
    folder = Path(os.environ.get("TNREC_TEST_DATA", "absent"), "video")
    if not folder.is_dir():
        pytest.skip("TNREC_TEST_DATA has no video/")
    raster = io.read(folder / "demo.mat")
    assert_array_equal(raster.data[:, :, 0], io.read(folder / "demo.avi").data)
    io.write("b.mat", replace(raster, data=~raster.data))
    before, after = (load(path, "video") for path in (folder / "demo.mat", "b.mat"))
    assert_array_equal(after["frames"][7]["cdata"], ~before["frames"][7]["cdata"], strict=True)
    assert_array_equal(after["width"], before["width"], strict=True)
