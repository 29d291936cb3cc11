"""Each real file is changed and written elsewhere, and its format's own library reads that."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from PIL import Image
from spectral.io import envi

from tnrec import io

FOLDERS = ("formats/*", "files/*", "volumes/*", "video/*", "series/*.nc")
VARIABLES = {"reduced.nc": "sst"}  # of the files that hold several
COMPANIONS = (".msk", ".raw")


def compare_tiff(old, new):
    with tifffile.TiffFile(old, is_mmstack=False) as before, tifffile.TiffFile(new) as after:
        if before.is_geotiff:
            return compare_map(old, new)
        for was, now in zip(before.series, after.series, strict=True):
            assert now.axes == was.axes
            assert_array_equal(now.asarray(), np.flip(was.asarray(), was.axes.index("Y")))
        assert after.pages[0].photometric == before.pages[0].photometric
        assert_equal(after.pages[0].colormap, before.pages[0].colormap)
        if before.series[0].kind == "ome":
            assert without_locations(after.ome_metadata) == without_locations(before.ome_metadata)
        assert not re.search("FileName|MetadataFile", after.pages[0].description)
        pages = sum(len(series.pages) for series in before.series)
    with Image.open(new) as image:
        assert image.n_frames == pages
    return None


def without_locations(xml):
    images = tifffile.xml2dict(xml)["OME"]["Image"]
    images = images if isinstance(images, list) else [images]
    return [image | {"Pixels": image["Pixels"] | {"TiffData": None}} for image in images]


def compare_map(old, new):
    with rasterio.open(old) as before, rasterio.open(new) as after:
        assert (after.meta, after.colorinterp) == (before.meta, before.colorinterp)
        assert_array_equal(after.read(), before.read()[:, ::-1])
        assert_array_equal(after.read_masks(), before.read_masks()[:, ::-1])


def compare_envi(old, new):
    before, after = envi.read_envi_header(old), envi.open(new)
    assert_array_equal(after.bands.centers, np.array(before["wavelength"], float))
    stored = np.fromfile(old.with_suffix(".raw"), "<u2").reshape(31, 580, 43)
    assert_array_equal(after.open_memmap(interleave="bil"), stored[::-1])


def compare_matlab(old, new):
    variable, *fields = io.read(old).origin.variable.split(".")
    if h5py.is_hdf5(old):
        with h5py.File(old) as before, h5py.File(new) as after:
            assert set(after) == set(before)
            assert_array_equal(after[variable], before[variable][()][..., ::-1])
        return
    before, after = (scipy.io.loadmat(each, simplify_cells=True) for each in (old, new))
    if fields:  # a movie, with a struct for each frame
        for frame in before[variable][fields[0]]:
            frame[fields[1]] = frame[fields[1]][::-1]
    else:
        before[variable] = before[variable][::-1]
    assert_equal(*({k: v for k, v in each.items() if k[0] != "_"} for each in (after, before)))


def compare_nifti(old, new):
    before, after = map(pytest.importorskip("nibabel").load, (old, new))
    assert_array_equal(after.dataobj, np.asarray(before.dataobj)[::-1], strict=True)
    assert_array_equal(after.affine, before.affine)
    assert after.header.get_zooms() == before.header.get_zooms()
    assert after.header.extensions == before.header.extensions


def compare_video(old, new):
    av = pytest.importorskip("av")
    with av.open(old) as before, av.open(new) as after:
        assert after.streams.video[0].average_rate == before.streams.video[0].average_rate
        for was, now in zip(before.decode(video=0), after.decode(video=0), strict=True):
            assert_allclose(now.to_ndarray(format="rgb24"), was.to_ndarray(format="rgb24")[::-1])


def compare_netcdf(old, new):
    xarray = pytest.importorskip("xarray")
    with xarray.open_dataset(old) as before, xarray.open_dataset(new) as after:
        sea = before[VARIABLES.get(old.name, "SST")]
        sea.values = np.flip(sea.values, sea.dims.index("lat"))
        xarray.testing.assert_identical(after, before)


COMPARISONS = {
    ".tif": compare_tiff,
    ".tiff": compare_tiff,
    ".hdr": compare_envi,
    ".mat": compare_matlab,
    ".gz": compare_nifti,
    ".avi": compare_video,
    ".nc": compare_netcdf,
}
LIBRARIES = {".gz": "nibabel", ".avi": "av", ".nc": "netCDF4"}


@pytest.mark.parametrize("pattern", FOLDERS)
def test_an_output_stands_alone_and_describes_itself(data_dir, pattern):
    files = [file for file in sorted(data_dir.glob(pattern)) if file.suffix not in COMPANIONS]
    if not files:
        pytest.skip(f"TNREC_TEST_DATA has no {pattern}")
    for old in files:
        if library := LIBRARIES.get(old.suffix):
            pytest.importorskip(library)
        raster = io.read(old, variable=VARIABLES.get(old.name))
        new = Path(f"upside-down-{old.name}")
        arrays = {name: getattr(raster, name) for name in ("data", "alpha", "masked")}
        flipped = {name: array[::-1] for name, array in arrays.items() if array is not None}
        io.write(new, replace(raster, **flipped))
        COMPARISONS[old.suffix](old, new)
