"""A restored NetCDF file is the user's own, but for the values that were filled."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tnrec import InputError, io

SIZES = {"time": 4, "depth": 1, "lat": 5, "lon": 6}
GAPS = np.arange(120).reshape(4, 1, 5, 6) % 7 == 0
CODES = 10 + np.arange(120).reshape(GAPS.shape) % 50
PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(20)}


def save(dtype="i2", fill=-32768, form="NETCDF4", gap=None, endian="native", **attributes):
    with netCDF4.Dataset("in.nc", "w", format=form) as file:
        file.title = "Sea"
        for name, size in SIZES.items():
            file.createDimension(name, None if name == "time" else size)
            file.createVariable(name, "f8", name)[:] = np.arange(size)
        file["time"].units = "days since 2024-01-01"
        file.createVariable("land", "i1", ("lat", "lon"))[:] = np.eye(5, 6)
        sst = file.createVariable(
            "sst", dtype, tuple(SIZES), fill_value=fill, zlib=form == "NETCDF4", endian=endian
        )
        sst.set_auto_maskandscale(False)
        sst.setncatts({"units": "K", **attributes})
        sst[:] = np.where(GAPS, fill if gap is None else gap, CODES)


def described(name):
    with netCDF4.Dataset(name) as file:
        variables = {
            key: (str(each), each.filters(), each.chunking(), key == "sst" or each[:].tolist())
            for key, each in file.variables.items()
        }
        return re.sub(r" *history: \S+ tnrec .*\n", "", str(file)), variables


def stored(name):
    with netCDF4.Dataset(name) as file:
        file.set_auto_maskandscale(False)
        return file["sst"][:]


@pytest.mark.filterwarnings("ignore:variable .* has multiple fill values")
@pytest.mark.parametrize(
    "how",
    [
        PACKED,
        {"form": "NETCDF3_CLASSIC", **PACKED},
        {"form": "NETCDF3_64BIT_OFFSET", "dtype": "i1", "fill": -1, "_Unsigned": "true"},
        {"dtype": ">i2", "endian": "big", **PACKED},
        {"dtype": "f4", "fill": np.nan},
        {"dtype": "f4", "fill": 1e20, "gap": -9, "missing_value": np.float32(-9)},
        {"dtype": "f4", "fill": None, "gap": netCDF4.default_fillvals["f4"]},
        {"dtype": "i4", "fill": None, "gap": 999, "valid_range": np.int32([0, 100])},
    ],
    ids=str,
)
def test_only_the_gaps_change(tnrec, solver, how):
    save(**how)
    solver.shift = 20.3
    tnrec("complete in.nc -o out.nc")
    assert solver.keywords["layout"] == ("row", "column", "time")
    assert described("out.nc") == described("in.nc")
    np.testing.assert_array_equal(stored("out.nc")[~GAPS], CODES[~GAPS])
    with xr.open_dataset("out.nc") as out:
        is_whole = "scale_factor" not in how and how["dtype"] != "f4"
        np.testing.assert_allclose(out.sst.values[GAPS], 20 if is_whole else 20.3, rtol=1e-6)


@pytest.mark.parametrize(
    ("how", "value", "code"),
    [
        ({}, 900, 32767),
        ({}, -900, -32767),
        ({"valid_max": np.int16(500)}, 26, 500),
        ({"valid_range": np.float32([19, 25])}, 18, -100),
    ],
)
def test_fills_beyond_the_packing_are_clipped_with_a_warning(tnrec, solver, how, value, code):
    save(**PACKED, **how)
    solver.shift = value
    assert "18 of the filled values" in tnrec("complete in.nc -o out.nc").stderr
    assert (stored("out.nc")[GAPS] == code).all()


def test_a_fill_avoids_a_fill_value_inside_the_range(tnrec, solver):
    save(fill=0, **PACKED)
    solver.shift = 19.999
    tnrec("complete in.nc -o out.nc")
    assert (stored("out.nc")[GAPS] == -1).all()


def test_land_from_the_same_file_keeps_its_fill_value(tnrec, solver):
    save(**PACKED)
    tnrec("complete in.nc -o out.nc --keep-missing in.nc:land")
    np.testing.assert_array_equal(stored("out.nc") == -32768, GAPS & np.eye(5, 6, dtype=bool))


def test_outliers_are_unpacked_and_keep_the_coordinates(tnrec, solver):
    save(**PACKED)
    assert "changed nothing" in tnrec("rpca in.nc -o same.nc").stderr
    solver.shift = 0.5
    tnrec("rpca in.nc -o out.nc --sparse-output s.nc")
    with xr.open_dataset("s.nc") as sparse, xr.open_dataset("in.nc") as source:
        np.testing.assert_allclose(sparse.sst, np.where(GAPS, 0, -0.5), atol=1e-5)
        assert sparse.sst.coords.equals(source.sst.coords)


def test_an_array_output_and_a_layout_have_the_stored_order(tnrec, solver):
    save(**PACKED)
    said = tnrec("complete in.nc -o out.npy --layout band,row,column").stderr
    assert "not kept in NumPy .npy: coordinates and attributes, times" in said
    assert solver.keywords["layout"] == ("row", "column", "band")
    assert np.load("out.npy").shape == (4, 5, 6)


def test_stations_and_single_series_in_groups(tnrec, solver):
    values = np.where(np.eye(3, 4), np.nan, 1.0)
    times = np.arange("2024-01", "2024-05", dtype="datetime64[M]").astype("datetime64[ns]")
    dataset = xr.Dataset(
        {
            "a": (("site", "time"), values),
            "b": (("site", "time"), values),
            "c": ("time", values[0]),
        },
        {"site": list("xyz"), "time": times},
    )
    dataset.to_netcdf("in.nc", group="obs")
    assert "obs/a (3 x 4 float64), obs/b" in tnrec("complete in.nc -o o.nc", status=2).stderr
    raster = io.read("in.nc", variable="obs/b")
    assert (raster.item_names, raster.times.tolist()) == (("x", "y", "z"), times.tolist())
    for name, layout in (("b", ("item", "time")), ("c", ("time", "item"))):
        tnrec(f"complete in.nc --variable obs/{name} -o out.nc --force")
        assert solver.keywords["layout"] == layout
        with xr.open_dataset("out.nc", group="obs") as out:
            assert out.identical(dataset.assign({name: dataset[name].fillna(0)}))


def test_what_cannot_be_read_is_refused(tnrec):
    xr.DataArray(np.ones((2,) * 6), name="v").to_netcdf("six.nc")
    with pytest.raises(InputError, match="v has 6 dimensions"):
        io.read("six.nc")
    for form in ("NETCDF4", "NETCDF3_CLASSIC"):
        save(form=form)
        Path("cut.nc").write_bytes(Path("in.nc").read_bytes()[:-200])
        with pytest.raises(InputError, match="truncated"):
            io.read("cut.nc")


@pytest.mark.parametrize("line", ["in.nc -o out.npy", "in.npy -o out.nc"])
def test_a_missing_extra_gives_the_pip_command(tnrec, no_solve, monkeypatch, line):
    save()
    np.save("in.npy", [[1, np.nan], [2, 3]])
    for name in [name for name in sys.modules if name.startswith("tnrec.io.formats.netcdf")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert 'pip install "tnrec[netcdf]"' in tnrec(f"complete {line}", status=2).stderr


def test_the_alboran_sea_keeps_its_land(tnrec, solver, data_dir):
    source = data_dir / "series/alboranSST_small.nc"
    said = tnrec(f"complete {source} --keep-missing never-observed -o out.nc").stderr
    assert "38,374 of 60,501 pixels" in said
    assert 0 < Path("out.nc").stat().st_size - source.stat().st_size < 200  # its history
    with xr.open_dataset(source) as before, xr.open_dataset("out.nc") as after:
        is_sea = before.SST.notnull().any("time")
        del after.attrs["history"]
        assert after.identical(before.assign(SST=before.SST.fillna(0).where(is_sea)))


def test_a_declared_precision_does_not_round_what_was_observed(tnrec, solver):
    save("f4", -999.0)
    with netCDF4.Dataset("in.nc", "r+") as file:
        file["sst"][:] += 0.27
        file["sst"].least_significant_digit = 1
    tnrec("complete in.nc -o out.nc")
    before, after = (xr.load_dataset(name).sst for name in ("in.nc", "out.nc"))
    np.testing.assert_array_equal(after.values[~GAPS], before.values[~GAPS])
    assert after.encoding["least_significant_digit"] == 1


@pytest.mark.parametrize(("dtype", "no_data"), [("u1", -9999), ("u1", np.nan), ("u2", None)])
def test_no_value_of_a_new_file_reads_as_a_gap_by_accident(tmp_path, dtype, no_data):
    values = np.array([[0, 241, np.iinfo(dtype).max], [1, 2, 3]], dtype)
    io.write(tmp_path / "a.nc", io.Raster(values, no_data=no_data))
    np.testing.assert_array_equal(io.read(tmp_path / "a.nc").data, values)


def test_a_new_marker_lies_outside_the_valid_range(tnrec):
    save("u1", False, gap=0, valid_range=np.uint8([0, 100]), scale_factor=0.5)
    sea = io.read("in.nc")
    sea.data[0, 1, 0] = np.nan
    io.write("out.nc", sea)
    np.testing.assert_array_equal(io.read("out.nc").data, sea.data)


def test_outliers_keep_the_variables_that_place_them(tnrec, solver):
    save(coordinates="land", grid_mapping="crs")
    with netCDF4.Dataset("in.nc", "r+") as file:
        file.createVariable("crs", "i1").grid_mapping_name = "latitude_longitude"
    tnrec("rpca in.nc -o out.nc --sparse-output rest.nc")
    with netCDF4.Dataset("rest.nc") as file:
        assert file["crs"].grid_mapping_name == "latitude_longitude"
        np.testing.assert_array_equal(file["land"][:], np.eye(5, 6))


def test_a_cropped_variable_says_what_it_loses(tnrec):
    save()
    sea = io.read("in.nc")
    assert "the shape or the source" in " ".join(
        io.write("out.nc", replace(sea, data=sea.data[1:]))
    )


def test_names_that_are_stored_as_characters_are_text(tmp_path):
    labels = {"time": np.arange(3), "station": np.array([b"Oslo", b"Bonn"])}
    xr.DataArray(np.ones((3, 2)), labels, name="t").to_netcdf(tmp_path / "a.nc")
    assert io.read(tmp_path / "a.nc").item_names == ("Oslo", "Bonn")
