from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat
from scipy.io.matlab import matfile_version

from tnrec import InputError, io

from .matlab73 import save_version_73


@pytest.fixture(params=["npz", "v5", "v7", "v7.3"])
def save(request):
    def save_arrays(**arrays):
        if request.param == "npz":
            np.savez("a.npz", **arrays)
            return "a.npz"
        if request.param == "v7.3":
            save_version_73("a.mat", arrays)
        else:
            savemat("a.mat", arrays, do_compression=request.param == "v7")
        return "a.mat"

    return save_arrays


def test_the_evident_tensor_is_taken_and_named(save, cube, photo):
    name = save(preview=photo, known=cube > 9999, labels=np.eye(4), wl=np.arange(5.0), scene=cube)
    raster = io.read(name)
    assert_array_equal(raster.data, cube, strict=True)
    assert raster.notes == ["took the variable 'scene'"]
    assert_array_equal(io.read(name, variable="known").data, cube > 9999, strict=True)


def test_several_tensors_are_listed(save, cube):
    name = save(clean=cube, noisy=cube[:, :1] / 2)
    with pytest.raises(InputError, match=r"clean \(7 x 9 x 5 .*noisy \(7 x 1 x 5 .*`variable`"):
        io.read(name)
    with pytest.raises(InputError, match=r"'dirty'; it holds clean"):
        io.read(name, variable="dirty")
    assert_array_equal(io.read(name, variable="noisy").data, cube[:, :1] / 2, strict=True)


def test_rewriting_in_place_keeps_the_axes_and_the_other_variables(save, cube):
    name = save(before=np.eye(3), scene=np.moveaxis(cube, 2, 0), after=np.eye(2) > 0)
    raster = io.read(name, channel_axis=0)
    assert_array_equal(raster.data, cube)
    assert io.write(name, replace(raster, data=cube // 2), force=True) == []
    assert_array_equal(io.read(name).data, np.moveaxis(cube // 2, 2, 0), strict=True)
    assert_array_equal(io.read(name, variable="before").data, np.eye(3), strict=True)
    assert_array_equal(io.read(name, variable="after").data, np.eye(2) > 0, strict=True)


def test_structs_and_text_are_copied(cube):
    savemat("a.mat", {"scene": cube, "settings": {"gain": 2.5, "site": "Zürich"}})
    io.write("b.mat", io.read("a.mat"))
    assert loadmat("b.mat", simplify_cells=True)["settings"] == {"gain": 2.5, "site": "Zürich"}


def test_version_73_stays_version_73(cube):
    save_version_73("a.mat", {"scene": cube})
    io.write("b.mat", io.read("a.mat"))
    assert matfile_version("b.mat") == (2, 0)
    with h5py.File("b.mat") as file:
        assert_array_equal(file["scene"][()].T, cube, strict=True)
        assert file["scene"].attrs["MATLAB_class"] == b"uint16"


def test_a_name_that_matlab_forbids_is_made_valid(cube):
    np.savez("a.npz", **{"_1 scan": cube})
    io.write("b.mat", io.read("a.npz"))
    assert_array_equal(loadmat("b.mat")["x_1_scan"], cube)


def test_an_imaginary_part_is_never_dropped(cube):
    savemat("a.mat", {"z": cube * 1j})
    with pytest.raises(InputError, match="complex"):
        io.read("a.mat")


@pytest.mark.parametrize(
    ("name", "shape", "missing"),
    [
        ("hangzhou_metro", (80, 25, 108), 0),
        ("matlab73_4d", (3, 1, 4, 2), 0),
        ("salton_sea_roi", (51, 56, 224), 20 * 51 * 56),
    ],
)
def test_files_that_matlab_wrote(data_dir, name, shape, missing):
    raster = io.read(data_dir / f"files/{name}.mat")
    assert (raster.data.shape, raster.data.dtype) == (shape, np.float64)
    assert raster.missing.sum() == missing
