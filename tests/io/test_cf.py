"""The CF conventions in NetCDF and Zarr, against netCDF4's and xarray's own reading."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from zarr.codecs import numcodecs as wrapped

from tnrec import InputError
from tnrec.io import read, write
from tnrec.io.formats.packing import Packing

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

CLASSIC = "NETCDF3_CLASSIC"
GRID = np.arange(12, dtype="f4").reshape(3, 4)


def add(group, name, dimensions, values, kind=None, **attributes):
    values = np.asarray(values)
    for dimension, side in zip(dimensions, values.shape, strict=True):
        if dimension not in {*group.dimensions, *(group.parent or group).dimensions}:
            group.createDimension(dimension, side)
    fill_value = attributes.pop("_FillValue", None)
    variable = group.createVariable(name, kind or values.dtype, dimensions, fill_value=fill_value)
    variable.set_auto_maskandscale(False)
    variable[...] = values
    variable.setncatts(attributes)


def save(values, form="NETCDF4", **attributes):
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        add(file, "v", ("y", "x"), values, **attributes)


def changed(raster, data, **origin):
    data = np.asarray(data, raster.data.dtype).reshape(raster.data.shape)
    return replace(raster, data=data, origin=replace(raster.origin, **origin))


# Packing


@pytest.mark.parametrize(
    ("size", "form", "attributes"),
    [
        (1, CLASSIC, {"_Unsigned": "True", "valid_range": np.int8([0, -2])}),
        (1, CLASSIC, {"valid_range": np.int16([0, 254])}),
        (1, CLASSIC, {"valid_range": np.float32([0, 254])}),
        (1, "NETCDF4", {"valid_range": np.int8([0, -2]), "scale_factor": np.float32(0.5)}),
        (1, "NETCDF4", {"valid_max": np.uint8(254), "missing_value": np.int16(-999)}),
        (2, CLASSIC, {"valid_min": np.int32(0), "valid_max": np.int32(65534), "add_offset": 1.0}),
    ],
    ids=str,
)
def test_unsigned_codes_read_as_the_unsigned_type_does_and_never_wrap(size, form, attributes):
    top = 256**size - 1
    codes = np.array([[0, 25, top // 2], [top // 2 + 1, top - 1, top]], f"u{size}")
    scaling = {key: attributes[key] for key in attributes.keys() & {"scale_factor", "add_offset"}}
    save(codes, _FillValue=top, **scaling)
    with netCDF4.Dataset("a.nc") as file:
        wanted = file["v"][:].astype(float).filled(np.nan)
    signed = codes.view(f"i{size}")
    save(signed, form, _FillValue=-1, flag_values=signed.ravel()[:-1], **attributes)
    raster = read("a.nc")
    assert_array_equal(raster.data, wanted)
    assert_array_equal(raster.attributes[0]["flag_values"], wanted.ravel()[:-1])
    assert raster.attributes[0]["valid_max"] == wanted[1, 1]
    write("b.nc", changed(raster, [-9, 1e6, *wanted.ravel()[2:5], wanted[1, 0]]))
    with netCDF4.Dataset("b.nc") as file:
        file.set_auto_maskandscale(False)
        assert_array_equal(file["v"][:].ravel(), signed.ravel()[[0, 4, 2, 3, 4, 3]])


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        ("i1", {"valid_range": np.int16([-128, 200])}),
        ("i1", {"valid_max": np.int16(300)}),
        ("i1", {"valid_max": np.int16(200), "_Unsigned": "false"}),
        ("u1", {"_Unsigned": "false"}),
        ("i2", {"valid_max": np.float32(400), "scale_factor": 0.01}),
    ],
    ids=str,
)
def test_signed_codes_stay_signed(stored, attributes):
    values = Packing.of(np.dtype(stored), attributes).unpack(np.array([-5]).astype(stored))
    assert values == -5 * attributes.get("scale_factor", 1)


@pytest.mark.parametrize("stored", ["i1", "u2", "i4", "f4"])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_values_have_the_bits_that_xarray_gives(stored, kind):
    codes = np.arange(100).astype(stored)
    attributes = {"scale_factor": kind(0.013), "add_offset": kind(273.15), "_FillValue": codes[3]}
    wanted = xr.decode_cf(xr.Dataset({"v": ("x", codes, attributes)})).v.values
    assert_array_equal(Packing.of(codes.dtype, attributes).unpack(codes), wanted, strict=True)


@pytest.mark.parametrize(
    ("stored", "attributes", "value"),
    [
        ("f4", {"_FillValue": 0, "valid_min": np.float32(0)}, -3),
        ("f4", {"missing_value": np.float32(5)}, 5),
        ("u1", {"scale_factor": 0.5}, 900),
        ("i2", {"_FillValue": 4, "missing_value": np.int16(5), "valid_max": np.int16(5)}, 9),
    ],
    ids=str,
)
def test_netcdf4_reads_no_fill_as_missing(stored, attributes, value):
    save(np.ones((2, 2), stored), **attributes)
    write("b.nc", changed(read("a.nc"), [value] * 4))
    with netCDF4.Dataset("b.nc") as file:
        assert file["v"][:].count() == 4


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("stored", ["u1", "i1", "u2"])
def test_a_new_gap_takes_no_code_that_a_value_has(write_in_windows, suffix, stored):
    limits = np.iinfo(stored)
    codes = np.array([[limits.min, limits.min + 1, 5, 6], [7, 8, 9, 10], [1, 2, 3, limits.max - 1]])
    dataset = xr.Dataset({"v": (("y", "x"), codes.astype(stored), {"scale_factor": 0.5})})
    raster = read(save_dataset(dataset, suffix))
    new = raster.data.copy()
    new[1, :3] = np.nan, -1e6, 1e6
    values = dataset_in(write_in_windows(f"b.{suffix}", changed(raster, new)).path).v.values
    assert_array_equal(np.isnan(values), np.isnan(new))
    assert_array_equal(values[::2], codes[::2] / 2)


def test_gaps_keep_their_values_if_every_code_is_in_use():
    save(np.arange(256, dtype="u1").reshape(16, 16), scale_factor=0.5)
    raster = read("a.nc")
    with pytest.warns(UserWarning, match="no code to spare"):
        write("b.nc", changed(raster, np.where(np.eye(16), np.nan, raster.data)))
    assert_array_equal(dataset_in("b.nc").v, raster.data)


def test_netcdf4_does_not_quantise_the_values_again():
    with netCDF4.Dataset("a.nc", "w") as file:
        add(file, "x", ["x"], range(3))
        variable = file.createVariable("v", "f4", ["x", "x"], significant_digits=2)
        for row in range(3):  # so that BitGroom's turns of 0 and 1 are not those of one write
            variable[row] = np.pi
    raster = read("a.nc")
    raster.data[0, 0] = np.e
    write("b.nc", raster)
    with netCDF4.Dataset("b.nc") as file:
        assert_array_equal(file["v"][:], raster.data)
        assert file["v"].quantization() == (2, "BitGroom")


def test_a_scale_of_zero_is_no_damage():
    save(GRID.astype("i2"), scale_factor=0.0, valid_max=1.0)
    with pytest.raises(InputError, match="`scale_factor` is 0"):
        read("a.nc")


def test_zeros_that_are_missing_by_the_default_of_zarr_2_are_pointed_out():
    zarr.create_array("a.zarr", data=GRID, zarr_format=2, attributes={"_ARRAY_DIMENSIONS": [*"yx"]})
    raster = read("a.zarr")
    assert_array_equal(raster.missing, GRID == 0)
    assert "zeros count as missing" in raster.notes[-1]


SCALED = {"offset": 0, "scale": 10, "dtype": "f4", "astype": "u1"}


@pytest.mark.parametrize(
    ("version", "dtype", "codec"),
    [
        (2, "f4", lambda: numcodecs.FixedScaleOffset(**SCALED)),
        (2, "i2", lambda: numcodecs.AsType("u1", "i2")),
        (2, "i2", lambda: numcodecs.Delta("i2", "i1")),
        (2, "f4", lambda: numcodecs.Quantize(1, "f4", "f2")),
        (3, "f4", lambda: wrapped.FixedScaleOffset(**SCALED)),
        (3, "f4", lambda: wrapped.Delta(dtype="f4")),
    ],
)
def test_no_zarr_filter_changes_a_new_value(version, dtype, codec):
    zarr.create_array("a.zarr", data=GRID.astype(dtype), filters=[codec()], zarr_format=version)
    new = changed(read("a.zarr"), [-3.3, 30001, *range(10)])
    assert "cannot hold every new value" in write("b.zarr", new)[0]
    assert_array_equal(zarr.open_array("b.zarr")[...], new.data, strict=True)
    assert write("mask.zarr", replace(new, data=np.uint8(GRID > 5))) == []


@pytest.mark.filterwarnings("ignore:Combining a `sharding_indexed` codec")
def test_no_filter_within_a_shard_wraps_a_new_value():
    inner = [wrapped.FixedScaleOffset(**SCALED), zarr.codecs.BytesCodec()]
    sharding = zarr.codecs.ShardingCodec(chunk_shape=(1, 4), codecs=inner)
    zarr.create_array("a.zarr", data=GRID, chunks=GRID.shape, serializer=sharding)
    assert "without fixedscaleoffset" in write("b.zarr", changed(read("a.zarr"), -GRID))[0]
    assert_array_equal(zarr.open_array("b.zarr")[...], -GRID)


def test_exact_zarr_filters_are_kept():
    filters = [numcodecs.Delta("i2"), numcodecs.Shuffle(2)]
    old = zarr.create_array("a.zarr", data=GRID.astype("i2"), filters=filters, zarr_format=2)
    new = changed(read("a.zarr"), [-30000, 30000] * 6)
    assert write("b.zarr", new) == []
    assert zarr.open_array("b.zarr").filters == old.filters
    assert_array_equal(read("b.zarr").data, new.data)


# Attributes


def dataset_in(path):
    return xr.load_dataset(path, engine="zarr" if str(path).endswith("zarr") else "netcdf4")


def save_dataset(dataset, suffix, **options):
    (dataset.to_zarr if suffix == "zarr" else dataset.to_netcdf)(f"a.{suffix}", **options)
    return f"a.{suffix}"


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_statistics_are_renewed_in_windows(write_in_windows, suffix):
    old = {"actual_range": [0.0, 11.0], "data_max": 11.0, "STATISTICS_MEAN": "5.5", "units": "K"}
    dataset = xr.Dataset({"v": (("y", "x"), GRID, old | {"min": -1.0, "max": 11.0})})
    packed = {"v": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}}
    raster = read(save_dataset(dataset, suffix, encoding=packed))
    output = write_in_windows(f"b.{suffix}", changed(raster, np.where(GRID, 2 * GRID, np.nan)))
    new = {"actual_range": [2, 22], "data_max": 22, "units": "K", "min": -1, "max": 22}
    np.testing.assert_equal(dataset_in(output.path).v.attrs, new)


def test_the_range_of_unsigned_bytes_is_renewed_in_a_classic_file():
    save(np.int8([[1, -56]] * 2), CLASSIC, _Unsigned="true", actual_range=np.int8([1, -56]))
    write("b.nc", changed(read("a.nc"), [3, 200, 4, 220]))
    assert_array_equal(dataset_in("b.nc").v.actual_range, [3, 220])


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_the_statistics_of_the_groups_above_go(suffix):
    old = {"data_maximum": 11.0, "title": "sea"}
    inner = xr.Dataset({"v": (("y", "x"), GRID)}, attrs=old)
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=old), "g": inner})
    write(f"b.{suffix}", changed(read(save_dataset(tree, suffix)), 2 * GRID))
    with xr.open_datatree(f"b.{suffix}", engine="zarr" if suffix == "zarr" else "netcdf4") as new:
        assert new.attrs == new["g"].attrs == {"title": "sea"}


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_several_variables_go_into_one_output_and_a_mask_has_its_own_attributes(suffix):
    variables = {name: (("y", "x"), GRID, {"units": "K", "valid_min": 0.0}) for name in "uvw"}
    dataset = xr.Dataset(variables, {"y": [1, 2, 4]})
    source, out, marks = save_dataset(dataset, suffix), Path(f"b.{suffix}"), Path(f"c.{suffix}")
    flags = {"flag_meanings": "kept filled"}
    for name in "uv":
        raster, is_later = read(source, variable=name), name == "v"
        write(out, changed(raster, 0 * GRID, earlier_output=out if is_later else None), force=True)
        origin = replace(raster.origin, storage=None, earlier_output=marks if is_later else None)
        mask = replace(raster, data=np.uint8(GRID > 5), attributes=(flags,), metadata={})
        write(marks, replace(mask, origin=origin), force=True)
    with pytest.raises(InputError, match="only into the format that they came from"):
        write("d.npy", changed(raster, GRID, earlier_output=out))
    zeros = {name: dataset[name].copy(data=0 * GRID) for name in "uv"}
    xr.testing.assert_identical(dataset_in(out), dataset.assign(zeros))
    masks = dict.fromkeys("uv", (("y", "x"), GRID > 5, flags))
    xr.testing.assert_identical(dataset_in(marks), xr.Dataset(masks, dataset.coords))


@pytest.mark.parametrize(("form", "old"), [(CLASSIC, "made\n"), ("NETCDF4", ["made", "cut"])])
def test_the_history_gains_one_line(form, old):
    save(GRID, form)
    with netCDF4.Dataset("a.nc", "r+") as file:
        file.setncatts({"history": old, "date_modified": "1999", "data_maximum": 11})
    write("b.nc", changed(read("a.nc"), GRID, history="tnrec filled v"))
    with netCDF4.Dataset("b.nc") as file:
        *before, line = file.history.split("\n") if form == CLASSIC else file.history
        assert before == (old.split() if form == CLASSIC else old)
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:]{8}Z: tnrec filled v", line)
        assert (file.date_modified, "data_maximum" in file.ncattrs()) == (line[:20], False)
        assert_array_equal(file["v"][:], GRID)


@pytest.mark.parametrize(
    "multiscales",
    [
        [{"datasets": [{"path": level} for level in "012"]}],
        {"layout": [{"asset": level} for level in "012"]},
    ],
)
def test_the_largest_level_of_a_pyramid_is_the_data(multiscales):
    root = zarr.open_group("a.zarr", attributes={"multiscales": multiscales})
    for level, step in zip("012", (3, 1, 2), strict=True):
        root.create_array(f"{level}/v", data=np.tile(GRID, 2)[:, ::step].copy())
    raster = read("a.zarr")
    assert raster.data.shape == read("a.zarr", variable="v").data.shape == (3, 8)
    write("b.zarr", raster)
    written = zarr.open_group("b.zarr")
    assert list(written) == re.findall(r"\d", str(written.attrs["multiscales"])) == ["1"]


# Coordinates


def test_coordinates_are_found_in_other_groups_but_only_on_the_same_dimension():
    with netCDF4.Dataset("a.nc", "w") as file:
        add(file, "time", ["time"], [0, 1, 9], units="days since 2000-01-01")
        add(file, "lat", ["lat"], [5, 6])
        file.createDimension("lon", 4)
        add(file.createGroup("grid"), "lon", ["lon"], [0, 90, 180, 270], units="degrees_east")
        data = file.createGroup("data")
        data.createDimension("lat", 2)
        add(data, "v", ["time", "lat", "lon"], np.ones((3, 2, 4)))
    raster = read("a.nc")
    found = raster.origin.coordinates
    assert {axis: each.name for axis, each in found.items()} == {1: "lon", 2: "time"}
    assert found[1].attributes == {"units": "degrees_east"}
    assert raster.times[-1] == found[2].values[-1] == np.datetime64("2000-01-10")
    write("b.nc", changed(raster, raster.data, storage=None))
    assert_array_equal(read("b.nc").times, raster.times)


DAYS = np.array(["2000-01-01", "2000-01-02", "2000-01-10"], "M8[D]")


@pytest.mark.parametrize(
    ("dimension", "values", "attributes", "wanted"),
    [
        ("time", [0, 1, 9], {"units": "days since 2000-01-01", "calendar": "360_day"}, [0, 1, 9]),
        ("time", [0, 1, 9], {"units": "months since the flood"}, [0, 1, 9]),
        ("time", [0, 2, 18], {"units": "hours", "scale_factor": 0.5}, [0, 1, 9]),
        ("time", DAYS.astype("U10").astype(object), {"kind": str}, DAYS),
        ("obs", [0, 1, 9], {"units": "days since 2000-01-01"}, DAYS),
        ("obs", [0, 1, 0], {"units": "days since 2000-01-01"}, None),
    ],
)
def test_times_of_every_kind(dimension, values, attributes, wanted):
    with netCDF4.Dataset("a.nc", "w") as file:
        add(file, "time", [dimension], values, **attributes)
        add(file, "level", ["z"], [0, 5, 20, 100], standard_name="depth")
        add(file, "v", [dimension, "z"], GRID, coordinates="time level")
    raster = read("a.nc")
    assert_array_equal(raster.times, wanted)
    assert_array_equal(raster.origin.coordinates[1].values, [0, 5, 20, 100])
    if wanted is not None:
        assert raster.origin.coordinates[0].attributes.get("units") == attributes.get("units")


# Sound files


def test_variables_of_any_type_may_stand_beside_the_data():
    with netCDF4.Dataset("a.nc", "w") as file:
        add(file, "v", ["time", "x"], GRID)
        add(file, "time", [], 1.0)
        add(file, "name", ["x"], np.array(list("abcd"), object), str)
        add(file, "covariance", ["x", "x"], np.eye(4), flag_meanings="")
        pair = file.createCompoundType(np.dtype([("a", "f4"), ("b", "i4")]), "pair")
        file.createVariable("pairs", pair, ["time", "x"])
        file.createVariable("ragged", file.createVLType("i4", "list"), ["time", "x"])
        sky = file.createEnumType("u1", "sky", {"clear": 0, "cloudy": 1})
        cover = file.createVariable("cover", sky, ["time", "x"], fill_value=255)
        cover[:2] = np.uint8(GRID[:2] > 3)
    assert_array_equal(read("a.nc").data, GRID)
    assert_array_equal(read("a.nc", variable="covariance").data, np.eye(4))
    cover = read("a.nc", variable="cover")
    assert_array_equal(cover.attributes[0]["flag_values"], [0, 1])
    cover.data[2, 0] = 1
    write("b.nc", cover)
    assert_array_equal(read("b.nc", variable="cover").data, cover.data)
    with pytest.raises(InputError, match="no member"):
        write("c.nc", changed(cover, GRID))


@pytest.mark.parametrize("form", [CLASSIC, "NETCDF4"])
def test_a_dimension_without_records_is_no_damage(form):
    save(GRID, form)
    with netCDF4.Dataset("a.nc", "r+") as file:
        file.createDimension("time", None)
        file.createVariable("sst", "i2", ["time", "y", "x"])
    assert_allclose(read("a.nc").data, GRID)
    with pytest.raises(InputError, match=r"sst \(0 x 3 x 4 int16\) is empty"):
        read("a.nc", variable="sst")


@pytest.mark.parametrize("form", [CLASSIC, "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("types", [[], ["S1"], ["i1", "f8"]])
def test_a_classic_file_is_truncated_only_if_it_lacks_a_value(form, types):
    save(GRID, form, units="K")
    with netCDF4.Dataset("a.nc", "r+") as file:
        file.setncatts({"mode": "delayed", "variables": np.int16([1, 2, 3])})
        file.createDimension("record", None)
        for kind in types:
            file.createVariable(kind, kind, ["record"])[:] = np.full(3, 1.1).astype(kind)
    whole = Path("a.nc").read_bytes().rstrip(b"\0") if types else Path("a.nc").read_bytes()
    Path("a.nc").write_bytes(whole)
    assert_array_equal(read("a.nc").data, GRID)
    Path("a.nc").write_bytes(whole[:-1])
    with pytest.raises(InputError, match="truncated"):
        read("a.nc")


@pytest.mark.parametrize("version", [2, 3])
def test_a_codec_that_is_not_installed_is_no_damage(version):
    zarr.create_array("a.zarr", data=GRID, zarr_format=version)
    file = Path("a.zarr", ".zarray" if version == 2 else "zarr.json")
    file.write_text(file.read_text().replace("zstd", "squeeze"))
    with pytest.raises(InputError, match=r"not installed \(.*squeeze"):
        read("a.zarr")


def test_a_codec_that_numcodecs_lacks_is_no_damage(monkeypatch):
    zarr.create_array("a.zarr", data=GRID, compressors=[wrapped.BZ2()])
    monkeypatch.delitem(numcodecs.registry.codec_registry, "bz2")
    with pytest.raises(InputError, match=r"not installed \(.*bz2"):
        read("a.zarr")


@pytest.mark.parametrize("version", [2, 3])
def test_an_array_beside_one_with_an_unknown_codec_is_read_by_its_folder(version):
    dataset = xr.Dataset(dict.fromkeys("uv", (("y", "x"), GRID)))
    blosc = numcodecs.Blosc() if version == 2 else zarr.codecs.BloscCodec()
    encoding = {"u": {"compressors": [blosc]}, "v": {"compressors": None}}
    dataset.to_zarr("a.zarr", zarr_format=version, encoding=encoding, consolidated=False)
    file = Path("a.zarr/u", ".zarray" if version == 2 else "zarr.json")
    file.write_text(file.read_text().replace('"blosc"', '"squeeze"'))
    with pytest.raises(InputError, match=r"not installed \(.*squeeze"):
        read("a.zarr", variable="v")
    assert_array_equal(read("a.zarr/v").data, GRID)


def test_plain_hdf5_is_written_anew_and_half_precision_is_no_damage():
    with h5py.File("a.nc", "w") as file:
        file["v"] = GRID.astype("i2")
        file["v"].attrs.update(scale_factor=0.5, units="K")
    (loss,) = write("b.nc", changed(read("a.nc"), GRID))
    assert "only the restored variables" in loss
    with netCDF4.Dataset("b.nc") as file:
        assert_array_equal(file["v"][...], GRID)
        assert file["v"].units == "K"
    with h5py.File("a.nc", "r+") as file:
        file["half"] = GRID[0].astype("f2")
    with pytest.raises(InputError, match="float16"):
        read("a.nc")


def test_hdf5_that_only_netcdf4_cannot_open_is_no_damage():
    with h5py.File("a.nc", "w") as file:
        file["v"], file["nowhere"] = GRID, h5py.SoftLink("/gone")
    with pytest.raises(InputError, match="h5py opens it, but netCDF4 does not"):
        read("a.nc")
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        read("a.nc")
