from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from PIL import Image

from tnrec import io

SMALL = "--memory 2MB"


def rms(error):
    return np.sqrt(np.mean(np.square(error, dtype=float)))


def test_a_cube_is_restored_and_what_was_observed_is_kept(tnrec, cube):
    said = tnrec(f"complete in.npy --mask known.npy {SMALL} -o out.npy").stderr
    result = np.load("out.npy")
    assert "6 blocks of 48 x 48 x 3" in said
    assert f"({np.count_nonzero(~cube.known):,} of 41,472), marked by the mask" in said
    assert result.dtype == np.uint16
    assert np.array_equal(result[cube.known], cube.truth[cube.known])
    assert rms((result - cube.truth.astype(float))[~cube.known]) < 0.02 * cube.truth.std()
    assert {path.name for path in Path().iterdir()} == {"in.npy", "known.npy", "out.npy"}


@pytest.mark.parametrize("source", ["a.npy", "a.hdr", "a.tif", "a.nc", "a.zarr", "a.mat"])
@pytest.mark.parametrize("suffix", [None, ".zarr"])
def test_each_format_is_read_and_written(tnrec, cube, flat_fill, source, suffix):
    io.write(source, io.Raster(cube.data, roles=("row", "column", "band")))
    output = Path(source).with_stem("b").with_suffix(suffix or Path(source).suffix)
    said = tnrec(f"complete {source} --missing-value 0 {SMALL} -o {output}").stderr
    assert np.array_equal(io.read(output).data, np.where(cube.known, cube.truth, 77))
    assert ("held in memory as a whole" in said) == source.endswith(".mat")
    if output.suffix == ".zarr":
        stored = zarr.open(output, mode="r")
        arrays = stored.array_values() if isinstance(stored, zarr.Group) else [stored]
        assert np.where(cube.known, cube.truth, 77).sum() in [each[...].sum() for each in arrays]


def test_blocks_without_damage_are_copied_and_a_map_keeps_its_place(tnrec, cube, flat_fill):
    damaged = np.moveaxis(cube.truth, 2, 0).copy()
    damaged[:, 10:12, 100:103] = 0
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    size = {"count": 3, "height": 96, "width": 144, "dtype": "uint16"}
    with rasterio.open("map.tif", "w", nodata=0, compress="deflate", **size, **place) as file:
        file.write(damaged)
    said = tnrec(f"complete map.tif {SMALL} -o out.tif").stderr
    assert "1 solved, 5 copied" in said
    assert len(flat_fill) == 1
    with rasterio.open("out.tif") as file:
        assert np.array_equal(file.read(), np.where(damaged, damaged, 77))
        assert (file.crs, file.transform, file.nodata) == (*place.values(), 0)


@pytest.mark.parametrize("wide", ["wide.npy", "wide.zarr"])
def test_data_that_would_not_fit_goes_in_blocks_by_itself(tnrec, flat_fill, monkeypatch, wide):
    data = np.ones((700, 700), np.float32)
    data[5, 5] = np.nan
    io.write(wide, io.Raster(data))
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("", (), {"available": 4e7}))
    assert "blocks of" in tnrec(f"complete {wide} -o out.npy").stderr
    assert np.array_equal(np.load("out.npy"), np.nan_to_num(data, nan=77))
    refusal = tnrec(f"complete {wide} --method t-svd -o other.npy", status=2).stderr
    assert "--memory SIZE runs it in blocks" in refusal


def test_data_that_is_one_block_is_solved_whole(tnrec, cube):
    tnrec("complete in.npy --mask known.npy --method t-svd --max-iter 3 -o whole.npy")
    line = "complete in.npy --mask known.npy --method t-svd --max-iter 3 --memory 1GB -o out.npy"
    assert "differs" not in tnrec(line).stderr
    assert Path("out.npy").read_bytes() == Path("whole.npy").read_bytes()


def test_a_published_method_says_that_it_differs_and_what_it_left(tnrec, cube):
    data = np.where(cube.known, cube.truth, np.nan)
    data[20, :80] = np.nan  # all through the first block with its overlap, but not the second
    np.save("gaps.npy", data)
    said = tnrec(f"complete gaps.npy --method t-svd --max-iter 5 {SMALL} -o out.npy").stderr
    assert "the model differs from the published one" in said
    assert "144 entries stay missing" in said
    assert "in 6 of the blocks t-svd stopped at max_iter" in said
    left = np.zeros(data.shape, bool)
    left[20, :48] = True
    assert np.array_equal(np.isnan(np.load("out.npy")), left)


def test_robust_pca_writes_what_it_took_away(tnrec, cube):
    noisy = np.where(np.random.default_rng(1).random(cube.truth.shape) < 0.02, 4000, cube.truth)
    np.save("noisy.npy", noisy[:48].astype(np.uint16))
    said = tnrec(f"rpca noisy.npy {SMALL} -o clean.npy --sparse-output rest.hdr").stderr
    clean, rest = np.load("clean.npy"), io.read("rest.hdr").data
    assert np.array_equal(clean + rest, noisy[:48])
    assert rms(clean - cube.truth[:48].astype(float)) < 0.1 * rms(noisy - cube.truth.astype(float))
    assert f"({np.count_nonzero(rest):,} of 20,736)" in said


def test_a_long_clip_gives_its_background_and_its_foreground(tnrec):
    random = np.random.default_rng(0)
    still, moving = random.integers(60, 120, (24, 32)), np.zeros((24, 32, 96), bool)
    for frame in range(96):
        moving[8:16, 3 * frame % 24 : 3 * frame % 24 + 7, frame] = True
    clip = np.where(moving, 230, still[:, :, None] + random.integers(-2, 3, moving.shape))
    io.write("clip.mkv", io.Raster(clip.astype(np.uint8), roles=("row", "column", "time")))
    line = f"rpca clip.mkv --method background {SMALL} -o back.mkv --foreground-output front.mkv"
    assert "4 blocks of 24 x 32 x 24" in tnrec(line).stderr
    assert np.abs(io.read("back.mkv").data - still[:, :, None]).max() <= 3
    assert np.mean((io.read("front.mkv").data > 0) != moving) < 0.01


def test_bad_bands_take_no_part(tnrec, cube, flat_fill):
    fields = {"ENVI header fields": {"bbl": "{0, 1, 1}"}}
    io.write("cube.hdr", io.Raster(cube.data, metadata=fields))
    tnrec(f"complete cube.hdr --mask known.npy {SMALL} -o out.hdr")
    expected = np.where(cube.known | [True, False, False], cube.data, 77)
    assert np.array_equal(io.read("out.hdr").data, expected)
    assert {shape[2] for shape in flat_fill} == {2}


def test_transparent_pixels_become_opaque(tnrec, cube, flat_fill):
    picture, seen = (cube.truth // 16).astype(np.uint8), cube.known[:, :, 0]
    Image.fromarray(np.dstack([picture, np.uint8(255) * seen])).save("a.png")
    tnrec(f"complete a.png {SMALL} -o b.png")
    result = np.array(Image.open("b.png").convert("RGBA"))
    assert np.array_equal(result[:, :, :3], np.where(seen[:, :, None], picture, 77))
    assert result[:, :, 3].min() == 255


def test_colour_frames_in_a_folder_come_back_under_their_names(tnrec, cube, flat_fill):
    Path("frames").mkdir()
    frames = {f"f{n}.png": (cube.data // (16 + n)).astype(np.uint8) for n in range(5)}
    for name, frame in frames.items():
        Image.fromarray(frame).save(f"frames/{name}")
    tnrec(f"complete frames --missing-value 0 --layout time,row,column,band {SMALL} -o out")
    for name, frame in frames.items():
        assert np.array_equal(Image.open(f"out/{name}"), np.where(frame, frame, 77))


def test_a_preview_and_a_holdout_are_of_one_block(tnrec, cube):
    line = f"complete in.npy --mask known.npy --method tiled {SMALL} --preview p.png --holdout 0.1"
    said = tnrec(f"{line} --max-iter 3").stderr
    assert "--holdout is tried on one block: rows" in said
    assert "wrote the preview p.png, of rows" in said
    assert Image.open("p.png").width > 100


def test_an_output_may_replace_its_input(tnrec, cube, flat_fill):
    tnrec(f"complete in.npy --missing-value 0 {SMALL} -o in.npy --force")
    assert np.array_equal(np.load("in.npy"), np.where(cube.known, cube.truth, 77))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--memory 2", "at least 1MB with its unit"),
        ("--memory lots", "like 2GB"),
        ("--memory -2GB", "like 2GB"),
        (SMALL, "nothing is missing"),
        (f"{SMALL} --rate 0.2", "is for restoring a damaged file"),
        (f"{SMALL} --mask known.npy --method lrtc-mcp --start in.npy", "cannot be used in blocks"),
        (f"{SMALL} --mask known.npy --keep-missing all.npy", "covers every observed entry"),
        ("--scheduler nonsense:// --mask known.npy", "no Dask scheduler answers"),
        ("--scheduler nonsense:// --jobs 2", "leave out --jobs"),
        ("--scheduler nonsense:// --method t-svd", "ask for that with --memory"),
    ],
)
def test_refusals(tnrec, cube, flat_fill, flags, cause):
    np.save("all.npy", np.ones((96, 144)))
    assert cause in tnrec(f"complete in.npy {flags} -o out.npy", status=2).stderr
    assert not [*Path().glob("out*"), *flat_fill]


def test_infinite_entries_are_counted(tnrec, cube):
    np.save("inf.npy", np.where(cube.known, cube.truth, np.inf))
    said = tnrec(f"complete inf.npy {SMALL} -o out.npy", status=2).stderr
    assert f"{np.count_nonzero(~cube.known):,} of its entries are infinite" in said


def test_a_format_without_blocks_names_one_with_them(tnrec, cube, monkeypatch):
    monkeypatch.setattr("tnrec.blocks.grid._LEAST_ROOM", 1000)
    io.write("a.mat", replace(io.read("in.npy"), data=cube.data.astype(float)))
    assert "convert it to" in tnrec(f"complete a.mat {SMALL} -o b.npy", status=2).stderr


def test_long_gaps_and_codes_stay_as_in_a_direct_restore(tnrec, flat_fill):
    data = np.full((60, 8, 96), 5, "f4") + np.arange(96, dtype="f4") / 96
    data[20:36, 2, 40:60] = data[3:7, 5, 5] = data[-1, 1, 1] = np.nan  # the first spans 4 blocks
    data[40, 3, 90] = -9999
    days = np.datetime64("2024-01-01") + np.arange(60).astype("m8[D]")
    xr.Dataset({"v": (("time", "y", "x"), data)}, {"time": days}).to_netcdf("in.nc")
    flags = "--max-gap 10d --inner-only --memory 1MB --filled-output f.nc"
    said = tnrec(f"complete in.nc {flags} -o out.nc").stderr
    assert "working in 6 blocks" in said
    assert "321 of the 325 entries in gaps" in said
    assert "pass --missing-value -9999" in said
    data[3:7, 5, 5] = 77
    np.testing.assert_array_equal(xr.load_dataset("out.nc").v, data)
    np.testing.assert_array_equal(xr.load_dataset("f.nc").v, data == 77)


def test_blocks_follow_uneven_times_and_say_what_they_took(tnrec):
    days = np.array([0, 1, 2, 3, 60, 61, 62, 63])
    truth = (350 + days[:, None, None] / 3 + np.zeros((2, 96))) % 360
    data = np.where(days[:, None, None] == 3, np.nan, truth)
    coordinates = {
        "time": np.datetime64("2024-01-01") + days.astype("m8[D]"),
        "lon": np.arange(96) * 3.75,
    }
    variable = (("time", "lat", "lon"), data, {"standard_name": "wind_from_direction"})
    xr.Dataset({"d": variable}, coordinates).to_netcdf("in.nc")
    said = tnrec("complete in.nc --memory 1MB -o out.nc").stderr
    assert "took 'd' as an angle" in said
    assert "lon goes round the globe" in said
    np.testing.assert_allclose(xr.load_dataset("out.nc").d, truth, atol=2)
