import gzip
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

from tnrec import InputError, io
from tnrec.io.registry import stem_of

nibabel = pytest.importorskip("nibabel")

AFFINE = np.array([[0, -2, 0, 9], [1.5, 0, 0.25, -4], [0, 0, 3, 1], [0, 0, 0, 1]])


@pytest.fixture
def codes():
    return np.random.default_rng(0).integers(-999, 999, (4, 5, 6, 2, 3), np.int16)


def unpacked(path):
    content = Path(path).read_bytes()
    return gzip.decompress(content) if str(path).endswith(".gz") else content


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize(("version", "order"), [("Nifti1Image", ">"), ("Nifti2Image", "<")])
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_a_scaled_file_comes_back_byte_for_byte(name, version, order, dtype, codes):
    kind = getattr(nibabel, version)
    image = kind(codes.astype(dtype), AFFINE, kind.header_class(endianness=order), dtype=dtype)
    image.header.set_slope_inter(0.37, -11.1)
    image.header["descrip"] = b"a phantom"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.to_filename(name)
    raster = io.read(name)
    assert raster.roles == ("row", "column", "depth", "band", "time")
    assert_array_equal(raster.data, nibabel.load(name).get_fdata().swapaxes(3, 4))
    assert io.write(f"b{name}", raster) == []
    assert unpacked(f"b{name}") == unpacked(name)


def test_scaled_integers_are_written_as_floats_to_hold_nan(codes):
    image = nibabel.Nifti1Image(codes[..., 0, 0], AFFINE)
    image.header.set_slope_inter(0.5, 3)
    image.to_filename("a.nii")
    raster = io.read("a.nii")
    assert raster.origin.storage.nearest(np.array([3.1, 2.9, 1e9]), (3,)).tolist() == [
        3.5,
        2.5,
        16386.5,
    ]
    raster.data[0, 0, 0] = np.nan
    assert "floats" in io.write("b.nii", raster)[0]
    assert_array_equal(nibabel.load("b.nii").get_fdata(), raster.data)


def test_colour_voxels_are_bands(codes):
    colours = codes[..., 0, :].astype(np.uint8)
    voxels = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(voxels, AFFINE).to_filename("a.nii")
    raster = io.read("a.nii")
    assert_array_equal(raster.data, colours)
    io.write("b.nii", raster)
    assert unpacked("b.nii") == unpacked("a.nii")


def test_a_clip_has_its_time_where_nifti_has(clip):
    io.write("a.nii", io.Raster(clip, roles=("row", "column", "band", "time")))
    assert_array_equal(nibabel.load("a.nii").dataobj[:, :, 0], clip.swapaxes(2, 3))
    io.write("b.webp", io.read("a.nii"))
    assert_array_equal(io.read("b.webp").data, clip)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_truncated_volume_is_refused(name, codes):
    io.write(name, codes)
    Path(name).write_bytes(Path(name).read_bytes()[:-5])
    with pytest.raises(InputError, match="truncated"):
        io.read(name)


def test_nii_gz_counts_as_one_suffix():
    names = ("a.b.NII.gz", "a.b.nii", "a.b.gz")
    assert [stem_of(Path(name)) for name in names] == ["a.b"] * 3


@pytest.mark.parametrize("name", ["chris_PD.nii.gz", "example4d.nii.gz"])
def test_real_volumes_come_back_byte_for_byte(name):
    path = Path(os.environ.get("TNREC_TEST_DATA", "absent"), "volumes", name)
    if not path.is_file():
        pytest.skip("TNREC_TEST_DATA has no volumes/")
    io.write("a.nii", io.read(path))
    assert unpacked("a.nii") == unpacked(path)


@pytest.mark.parametrize("axis", [0, 3, -1])
def test_the_channel_axis_of_five_comes_last_and_goes_back(codes, axis):
    savemat("a.mat", {"scan": codes})
    raster = io.read("a.mat", channel_axis=axis)
    assert_array_equal(raster.data, np.moveaxis(codes, axis, -1))
    io.write("b.npy", raster)
    io.write("b.mat", raster)
    assert_array_equal(np.load("b.npy"), codes, strict=True)
    assert_array_equal(loadmat("b.mat")["scan"], codes, strict=True)
    with pytest.raises(InputError, match="from 0 to 4"):
        io.read("a.mat", channel_axis=5)


def test_netcdf_with_levels_and_times(codes):
    xr = pytest.importorskip("xarray")
    values = codes[..., 0].astype(np.float32)
    xr.DataArray(values, dims=("time", "level", "lat", "lon"), name="heat").to_netcdf("a.nc")
    raster = io.read("a.nc")
    assert raster.roles == ("row", "column", "depth", "time")
    assert_array_equal(raster.data, values.transpose(2, 3, 1, 0))
    for name in ("b.nc", "b.npy", "b.nii"):
        io.write(name, replace(raster, data=-raster.data))
    assert_array_equal(xr.load_dataarray("b.nc"), -values)
    assert_array_equal(np.load("b.npy"), -values)
    io.write("c.nc", io.read("b.nii"))
    assert xr.load_dataarray("c.nc").dims == raster.roles
    with pytest.raises(InputError, match="row,column,depth,time"):
        io.write("b.gif", raster)
