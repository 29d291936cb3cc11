import pickle
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from tnrec import InputError
from tnrec.io import Raster, read
from tnrec.io.backend import NotInWindows
from tnrec.io.options import ReadOptions
from tnrec.io.raster import as_header, cut
from tnrec.io.reading import open_file
from tnrec.io.writing import Streaming, prepare

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

SIZES = {"time": 5, "level": 1, "lat": 7, "lon": 9}


def codes_in(path):
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        return {name: (each[...], each.__dict__) for name, each in dataset.variables.items()}


@pytest.mark.parametrize(
    ("form", "options", "attributes"),
    [
        (
            "NETCDF4",
            {"zlib": True, "chunksizes": (2, 1, 4, 5), "fill_value": 3},
            {"scale_factor": 0.5},
        ),
        ("NETCDF3_CLASSIC", {}, {"valid_max": np.int16(60)}),
        ("NETCDF3_64BIT_OFFSET", {}, {}),
    ],
)
def test_netcdf(reads_alike, writes_alike, form, options, attributes):
    with netCDF4.Dataset("a.nc", "w", format=form) as dataset:
        for name, side in SIZES.items():
            dataset.createDimension(name, None if name == "time" else side)
        dataset.createVariable("other", "f4", ("lat",))[:] = np.arange(7)
        variable = dataset.createVariable("sst", "i2", tuple(SIZES), **options)
        variable[:] = np.random.default_rng(0).integers(0, 64, tuple(SIZES.values()))
        variable.setncatts(attributes)
    assert reads_alike("a.nc", room=2000).order == (2, 0, 1)
    raster = read("a.nc")
    data = np.nan_to_num(raster.data, nan=20) + (np.arange(5) == 2)
    storable = raster.origin.storage.nearest(data, ())
    paths = writes_alike("b.nc", replace(raster, data=storable), entries=120)
    np.testing.assert_equal(*map(codes_in, paths))
    np.testing.assert_array_equal(codes_in(paths[0])["other"][0], np.arange(7))
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated"):
        open_file(Path("a.nc"), ReadOptions(room=2000))


def test_a_new_netcdf_file_and_an_unpacked_copy(reads_alike, writes_alike, cube):
    writes_alike("a.nc", Raster(cube, roles=("row", "column", "time"), no_data=7), entries=120)
    raster = read("windows/a.nc")
    outliers = replace(raster, data=raster.data / 7, origin=replace(raster.origin, storage=None))
    in_windows, _ = writes_alike("b.nc", outliers, entries=120)
    np.testing.assert_array_equal(xr.load_dataarray(in_windows), cube / np.float32(7))
    xr.DataArray(np.arange(9.0), dims="time", name="level").to_netcdf("series.nc")
    assert reads_alike("series.nc").shape == (9, 1)


@pytest.mark.parametrize("version", [2, 3])
def test_a_packed_store(reads_alike, writes_alike, cube, version):
    values = np.where(cube % 5 == 0, np.nan, cube / 1000)
    packed = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1, "chunks": (4, 5, 5)}
    dataset = xr.Dataset({"sst": (("time", "y", "x"), values), "other": ("y", np.arange(9))})
    dataset.to_zarr("a.zarr", zarr_format=version, encoding={"sst": packed})
    reads_alike("a.zarr", room=2000)
    raster = read("a.zarr")
    in_windows, _ = writes_alike("b.zarr", replace(raster, data=np.nan_to_num(raster.data)))
    wanted = xr.load_dataset("a.zarr", engine="zarr").fillna(0)
    xr.testing.assert_identical(xr.load_dataset(in_windows, engine="zarr"), wanted)


def test_a_store_is_written_in_parallel_in_whole_shards(reads_alike, cube, tmp_path):
    zarr.create_array("a.zarr", data=cube, chunks=(2, 4, 5), shards=(4, 8, 5))
    reads_alike("a.zarr", channel_axis=-1)
    raster = read("a.zarr")
    output = prepare(
        Path("b.zarr"), as_header(raster), force=False, streaming=Streaming(cube[0, 0], 2**20)
    )
    with output.writing(tmp_path) as writer:
        windows = writer.windows(1)
        assert writer.is_parallel
        assert {(rows.start, columns.start) for rows, columns, _ in windows} == {
            (0, 0),
            (0, 8),
            (4, 0),
            (4, 8),
        }
        for window in reversed(windows):
            pickle.loads(pickle.dumps(writer)).write(window, cut(raster, window))
    np.testing.assert_array_equal(zarr.open_array("b.zarr")[...], cube)


def test_chunks_and_shards_that_are_large_for_the_room(write_in_windows, cube):
    zarr.create_array("a.zarr", data=cube, chunks=(7, 9, 1), shards=(7, 9, 5))
    with pytest.raises(NotInWindows, match="chunks of 7 x 9 x 1 are too large"):
        open_file(Path("a.zarr"), ReadOptions(room=200))
    output = write_in_windows("b.zarr", read("a.zarr"), room=7000)
    assert "shards are made smaller" in output.losses[0]
    written = zarr.open_array("b.zarr")
    assert (written.chunks, written.shards) == ((7, 9, 1), (7, 9, 2))
    np.testing.assert_array_equal(written[...], cube)


def test_a_new_store(writes_alike, clip):
    raster = Raster(clip, roles=("row", "column", "band", "time"), metadata={"frame rate": 10})
    in_windows, _ = writes_alike("a.zarr", raster, room=9000)
    np.testing.assert_array_equal(zarr.open_array(in_windows)[...], clip)
