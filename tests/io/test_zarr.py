"""Zarr, against the zarr library and xarray."""

import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr

from tnrec import InputError
from tnrec.io import Raster, read, write
from tnrec.io.georeference import place_of
from tnrec.restore.settings import Targets, plan_targets

REQUEST = SimpleNamespace(mask=None, start_file=None, keep_missing=None, quantiles=())

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")


def contents(store):
    return {file: file.read_bytes() for file in Path(store).rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    "options",
    [{"zarr_format": 2, "order": "F", "dtype": ">u2"}, {"shards": (4, 8, 5), "dtype": "u2"}],
)
def test_a_bare_array_comes_back_as_it_was_stored(cube, options):
    cube[:4, :4] = 7
    stored = zarr.create_array(
        "a.zarr", shape=cube.shape, chunks=(2, 4, 5), fill_value=7, **options
    )
    stored[...], stored.attrs["by"] = cube, "me"
    raster = read("a.zarr", channel_axis=0)
    np.testing.assert_array_equal(raster.data, np.moveaxis(cube, 0, -1), strict=True)
    assert not raster.missing.any()
    assert write("b.zarr", replace(raster, data=raster.data // 2)) == []
    written = zarr.open_array("b.zarr")
    assert written.metadata == stored.metadata
    np.testing.assert_array_equal(written[...], cube // 2)


@pytest.mark.parametrize("version", [2, 3])
def test_an_xarray_store_reads_like_netcdf_and_keeps_its_other_variables(cube, version):
    values = np.where(cube % 5 == 0, np.nan, cube / 1000)
    times = np.arange("2020-01-01", "2020-01-08", dtype="M8[D]").astype("M8[ns]")
    dataset = xr.Dataset(
        {
            "sst": (("time", "lat", "lon"), values, {"units": "K"}),
            "land": (("lat", "lon"), values[0]),
        },
        {"time": times, "lat": np.arange(9.0)},
        {"title": "sea"},
    )
    packed = {"sst": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 9.0, "_FillValue": -1}}
    dataset.to_zarr("a.zarr", zarr_format=version, encoding=packed)
    dataset.to_netcdf("a.nc", encoding=packed)
    raster, wanted = read("a.zarr"), read("a.nc")
    assert (raster.roles, raster.notes) == (("row", "column", "time"), wanted.notes)
    np.testing.assert_array_equal(raster.data, wanted.data, strict=True)
    np.testing.assert_array_equal(raster.times, times)
    latitude = raster.origin.coordinates[0]
    np.testing.assert_equal((latitude.name, latitude.values), ("lat", np.arange(9.0)))
    np.testing.assert_array_equal(read("a.zarr", variable="land").data, values[0])

    before = xr.load_dataset("a.zarr", engine="zarr")
    assert (
        write("a.zarr", replace(raster, data=np.nan_to_num(raster.data, nan=2)), force=True) == []
    )
    after = xr.load_dataset("a.zarr", engine="zarr", consolidated=True)
    xr.testing.assert_identical(after, before.assign(sst=before.sst.fillna(2)))
    assert after.sst.encoding["dtype"] == np.int16

    small = np.full(raster.data.shape, 1e-4)
    origin = replace(raster.origin, storage=None)
    write("outliers.zarr", Raster(small, attributes=({"units": "K"},), origin=origin))
    outliers = xr.load_dataset("outliers.zarr", engine="zarr", consolidated=True)
    xr.testing.assert_identical(outliers, xr.full_like(before[["sst"]], 1e-4))


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_its_full_resolution_and_keeps_no_other(cube, version):
    axes = [{"name": "t", "type": "time"}, {"name": "stain", "type": "channel"}]
    axes += [{"name": name, "type": "space"} for name in "yx"]
    scales = {"multiscales": [{"axes": axes, "datasets": [{"path": "s0"}, {"path": "s1"}]}]}
    root = zarr.open_group("a.zarr", zarr_format=version)
    image = root.create_group("0", attributes=scales if version == 2 else {"ome": scales})
    image.create_array("s0", data=cube[None])
    image.create_array("s1", data=cube[None, :, ::2, ::2])
    raster = read("a.zarr")
    assert raster.roles == ("row", "column", "band")
    np.testing.assert_array_equal(raster.data, np.moveaxis(cube, 0, -1), strict=True)
    assert read("a.zarr", variable="0").data.shape == raster.data.shape
    assert "other resolutions are left out" in write("b.zarr", raster)[0]
    written = zarr.open_group("b.zarr")["0"]
    assert list(written.array_keys()) == ["s0"]
    listed = written.attrs.get("ome", written.attrs)["multiscales"]
    assert listed == [{"axes": axes, "datasets": [{"path": "s0"}]}]
    np.testing.assert_array_equal(written["s0"][0], cube)


def test_metadata_goes_through_a_store(cube):
    grid = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open("a.tif", "w", "GTiff", 9, 7, 5, dtype="uint16", nodata=7, **grid) as dataset:
        dataset.write(np.moveaxis(cube, -1, 0))
    raster = read("a.tif")
    metadata = {"GeoTIFF tags": raster.metadata["GeoTIFF tags"], "wavelengths": [1, 2, 3, 4, 5.5]}
    assert write("a.zarr", replace(raster, metadata=metadata)) == []
    np.testing.assert_array_equal(zarr.open_array("a.zarr")[...], cube, strict=True)
    back = read("a.zarr")
    assert (back.no_data, back.metadata["wavelengths"]) == (7, [1, 2, 3, 4, 5.5])
    assert place_of(back) == place_of(raster)
    assert write("b.tif", back) == []


def test_a_table_becomes_a_data_set_with_labels(monkeypatch):
    Path("a.csv").write_text("day,east,west\n2020-01-01,1.5,\n2020-01-02,2,3\n2020-01-03,4,5\n")
    table = read("a.csv")
    assert write("a.zarr", table) == []
    array = xr.load_dataset("a.zarr", engine="zarr")["data"]
    assert array.sel(time="2020-01-02", item="west") == 3
    back = read("a.zarr")
    assert (back.roles, back.item_names) == (("time", "item"), ("east", "west"))
    np.testing.assert_array_equal(back.times, table.times)
    monkeypatch.setitem(sys.modules, "xarray", None)
    np.testing.assert_array_equal(read("a.zarr").data, table.data)


def test_errors_name_their_cause(cube):
    group = zarr.open_group("two.zarr")
    for name in ("a", "deep/b"):
        group.create_array(name, data=cube)
    with pytest.raises(InputError, match=r"several arrays: a \(.*deep/b .*`variable`"):
        read("two.zarr")
    with pytest.raises(InputError, match="no numeric array called 'c'"):
        read("two.zarr", variable="c")
    Path("two.zarr/a/c/0/0/0").write_bytes(b"junk")
    with pytest.raises(InputError, match="truncated or damaged"):
        read("two.zarr", variable="a")
    np.testing.assert_array_equal(read("two.zarr/deep/b").data, cube)
    Path("empty.zarr").mkdir()
    with pytest.raises(InputError, match="not a Zarr store"):
        read("empty.zarr")


def test_only_a_store_is_replaced_and_only_by_force(cube):
    Path("mine.zarr").mkdir()
    Path("mine.zarr/thesis.txt").write_text("years of work")
    write("a.zarr", cube)
    zarr.open_group("unnamed").create_array("a", data=cube)
    before = contents(".")
    for name, data, force, cause in [
        ("mine.zarr", cube, True, "not a Zarr store"),
        ("a.zarr", cube, False, "force"),
        ("unnamed", cube, True, "without .zarr"),
        ("a.zarr/in.zarr", read("a.zarr"), True, "inside"),
    ]:
        with pytest.raises(InputError, match=cause):
            write(name, data, force=force)
    assert contents(".") == before
    Path("link.zarr").symlink_to("a.zarr")
    write("link.zarr", cube[0], force=True)
    np.testing.assert_array_equal(zarr.open_array("a.zarr")[...], cube[0])
    assert len(list(Path().iterdir())) == 4


def test_a_failed_swap_puts_the_old_store_back(cube, monkeypatch):
    write("a.zarr", cube)
    before, rename = contents("."), Path.rename

    def fail_for_the_new(path, target):
        if path.name == "new.zarr":
            raise OSError("the disk has gone")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", fail_for_the_new)
    with pytest.raises(OSError, match="has gone"):
        write("a.zarr", cube[0], force=True)
    assert contents(".") == before


def test_a_store_is_a_file_to_the_commands(cube):
    store, folder = Path("a.zarr"), Path("out")
    write(store, cube)
    folder.mkdir()
    assert plan_targets((store,), Targets(folder), REQUEST)[store].output == folder / store
    assert plan_targets((Path("b.png"),), Targets(store), REQUEST)[Path("b.png")].output == store
    with pytest.raises(InputError, match="need a folder"):
        plan_targets((Path("b.png"), Path("c.png")), Targets(store), REQUEST)
