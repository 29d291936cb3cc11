"""A mask that knows where it lies must lie on the data."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal
from rasterio import Affine

from tnrec import InputError, io
from tnrec.io.raster import as_header
from tnrec.restore.alignment import oriented_mask, reversed_axes
from tnrec.restore.settings import Reporter

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

GRID = Affine(0.1, 0, 10, 0, -0.1, 50)
KNOWN = (np.random.default_rng(0).random((6, 8)) < 0.8).astype(np.uint8)
LATITUDES, LONGITUDES = 49.95 - 0.1 * np.arange(6), 10.05 + 0.1 * np.arange(8)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def a_map(name, crs="EPSG:4326", transform=GRID):
    size = {"height": 6, "width": 8, "count": 1, "dtype": "uint8"}
    driver = "ENVI" if name.endswith(".img") else "GTiff"
    with rasterio.open(name, "w", driver, crs=crs, transform=transform, **size) as dataset:
        dataset.write(KNOWN, 1)
    return io.read(name)


def a_variable(name, values=KNOWN, lat=LATITUDES, lon=LONGITUDES):
    array = xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), "v")
    array.to_netcdf(name) if name.endswith(".nc") else array.to_zarr(name, consolidated=False)
    return io.read(name)


def laid(mask, raster):
    warnings = []
    found = oriented_mask(mask, as_header(raster), "the mask", Reporter(print, warnings.append))
    return found.data, warnings


@pytest.mark.parametrize(
    ("name", "place", "reason"),
    [
        ("m.tif", {"crs": "EPSG:4269"}, "projection is EPSG:4269, not EPSG:4326"),
        ("m.tif", {"transform": Affine(0.2, 0, 10, 0, -0.2, 50)}, "pixels measure 0.2 x 0.2"),
        ("m.img", {"transform": Affine(0.1, 0, 10.1, 0, -0.1, 50)}, r"corner is at \(10.1, 50\)"),
    ],
)
def test_a_mask_on_another_grid_is_refused(name, place, reason):
    with pytest.raises(InputError, match=f"another grid.*{reason}"):
        laid(as_header(a_map(name, **place)), a_map("a.tif"))


def test_the_command_refuses_it_before_the_solve(tnrec, no_solve):
    a_map("a.tif")
    a_map("m.tif", crs="EPSG:4269")
    assert "m.tif is on another grid" in tnrec("complete a.tif --mask m.tif -o b.tif", 2).output


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("m.img", {}),
        ("m.tif", {"crs": "EPSG:4326+5773"}),
        ("m.tif", {"crs": None}),
        ("m.tif", {"crs": None, "transform": None}),
        ("m.tif", {"crs": None, "transform": Affine.scale(1, -1)}),
    ],
)
def test_the_same_grid_in_other_words_or_none_at_all(name, place):
    values, warnings = laid(a_map(name, **place), a_map("a.tif"))
    assert_array_equal(values, KNOWN)
    assert not warnings


def test_an_axis_that_runs_the_other_way_is_flipped():
    mask = a_variable("m.nc", KNOWN[::-1], lat=LATITUDES[::-1].astype(np.float32))
    for raster in (a_variable("a.nc"), a_variable("a.zarr"), a_map("a.tif")):
        values, warnings = laid(mask, raster)
        assert_array_equal(values, KNOWN)
        assert (warnings, reversed_axes(as_header(mask), raster)) == ([], (0,))
    assert_array_equal(laid(a_map("m.tif"), mask)[0], KNOWN[::-1])


def test_other_coordinates_are_warned_of():
    values, warnings = laid(a_variable("m.nc", lon=LONGITUDES + 0.1), a_variable("a.nc"))
    assert_array_equal(values, KNOWN)
    assert "other coordinates than the data along lon;" in warnings[0]
