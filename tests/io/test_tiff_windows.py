"""TIFFs in windows. rasterio and tifffile make the inputs, and judge the outputs."""

import errno
import pickle
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from tnrec import InputError, io
from tnrec.cli.main import main
from tnrec.io.backend import InMemory, NotInWindows
from tnrec.io.options import ReadOptions
from tnrec.io.reading import open_file
from tnrec.io.writing import Streaming, prepare
from tnrec.support.windows import tiling

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

CUBE = np.random.default_rng(0).integers(1, 2**16, (40, 52, 4), dtype=np.uint16)
PHOTO, FLOATS = (CUBE >> 8).astype(np.uint8), CUBE.astype(np.float32)
HOLE = np.zeros((40, 52), bool)
HOLE[35:, 40:] = True  # in the last window alone
PLACE = {"crs": "EPSG:32611", "transform": Affine(30, 0, 500000, 0, -20, 4100000)}
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 32}
CONTIG = {"photometric": "minisblack", "planarconfig": "contig"}


def save(data, mask=None, **options):
    bands = np.moveaxis(np.atleast_3d(data), 2, 0)
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open("a.tif", "w", dtype=data.dtype, **size, **PLACE | options) as dataset:
        dataset.write(bands)
        if mask is not None:
            dataset.write_mask(~mask)


@pytest.fixture
def decoded(monkeypatch):
    """The index of each strip or tile that tifffile decodes."""
    indices, make_decoder = [], tifffile.TiffPage.decode.func

    def counting_decoder(page):
        decode = make_decoder(page)
        return lambda data, index, **more: indices.append(index) or decode(data, index, **more)

    monkeypatch.setattr(tifffile.TiffPage, "decode", property(counting_decoder))
    return indices


def with_alpha(data, opaque):
    return np.dstack([data, np.where(HOLE, 0, opaque).astype(data.dtype)])


def assert_same_to_gdal(paths):
    with rasterio.open(paths[0]) as found, rasterio.open(paths[1]) as wanted:
        for name in ("profile", "scales", "offsets", "colorinterp", "mask_flag_enums"):
            assert str(getattr(found, name)) == str(getattr(wanted, name))
        assert found.tags(ns="IMAGE_STRUCTURE") == wanted.tags(ns="IMAGE_STRUCTURE")
        assert_array_equal(found.read(), wanted.read())
        assert_array_equal(found.read_masks(), wanted.read_masks())


MAPS = {
    "plain strips": (CUBE, {"blockysize": 3, "nodata": 7, "endianness": "big"}),
    "plain planes": (FLOATS, {"interleave": "band", "bigtiff": "yes"}),
    "deflated strips": (FLOATS[..., 0], {"compress": "deflate", "predictor": 3, "blockysize": 2}),
    "tiled planes": (CUBE, {"compress": "lzw", "predictor": 2, "interleave": "band", **TILES}),
    "lerc": (np.where(HOLE, np.nan, FLOATS[..., 0]), {"compress": "lerc", **TILES}),
    "jpeg": (PHOTO[..., :3], {"compress": "jpeg", "photometric": "ycbcr", "mask": HOLE, **TILES}),
    "sparse": (CUBE[..., 0] * ~HOLE[:, -1:], {"sparse_ok": True, "nodata": 0, "blockysize": 1}),
    "12 bits": (CUBE[..., :2] >> 4, {"nbits": 12, "blockysize": 4}),
    "alpha": (with_alpha(PHOTO[..., :3], 255), {"compress": "zstd", **TILES}),
    "infrared": (PHOTO, {"blockysize": 8}),
    "alpha of floats": (with_alpha(FLOATS[..., 0], 255), {"alpha": "yes", "blockysize": 8}),
    "projection in .aux.xml": (CUBE[..., 0], {"crs": "+proj=eqearth +lon_0=9", **TILES}),
}


@pytest.mark.parametrize("kind", MAPS)
def test_a_map_goes_in_windows_as_it_does_whole(reads_alike, writes_alike, kind):
    data, options = MAPS[kind]
    save(data, **options)
    if kind == "alpha of floats":
        reader, raster = open_file(Path("a.tif"), ReadOptions(room=2**20)), io.read("a.tif")
        assert_array_equal(reader.read(np.s_[30:40, 0:52]).masked, HOLE[30:])
        raster.metadata["opacity"] = reader.header().metadata["opacity"]
    else:
        reads_alike("a.tif", room=20_000)
        raster = io.read("a.tif")
    assert_same_to_gdal(writes_alike("b.tif", raster, entries=600))


def test_sidecars_and_scales(reads_alike, writes_alike):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        save(CUBE[..., :2], mask=HOLE, profile="baseline", tfw=True)
        with rasterio.open("a.tif", "r+") as dataset:
            dataset.scales, dataset.offsets = (2, 3), (0, 1)
    assert {file.suffix for file in Path().iterdir()} == {".tif", ".msk", ".tfw", ".xml"}
    assert_array_equal(reads_alike("a.tif").read(np.s_[0:40, 0:52, 1:2]).masked[..., 0], HOLE)
    assert_same_to_gdal(writes_alike("b.tif", io.read("a.tif")))


def test_a_map_with_tags_that_gdal_would_drop(writes_alike):
    save(CUBE[..., :2], mask=HOLE, compress="deflate", **TILES)
    raster = io.read("a.tif")
    raster.metadata["TIFF tags"] = {271: (2, "a camera's maker")}
    assert_same_to_gdal(writes_alike("b.tif", raster))


def test_a_mask_that_hides_nothing_is_left_out(write_in_windows):
    save(CUBE, mask=HOLE)
    write_in_windows("b.tif", replace(io.read("a.tif"), masked=np.zeros(CUBE.shape, bool)))
    assert io.read("b.tif").masked is None


PLAIN = {
    "one strip": (FLOATS[..., 0], {"byteorder": ">"}),
    "planes": (np.moveaxis(CUBE, 2, 0), {"photometric": "minisblack", "planarconfig": "separate"}),
    "tiles": (PHOTO[..., :3], {"tile": (16, 16), "resolution": (300, 200), "iccprofile": b"icc"}),
    "alpha": (with_alpha(PHOTO[..., :3], 255), {"compression": "lzw", "predictor": True}),
    "white is zero": (PHOTO[..., 0], {"photometric": "miniswhite", "compression": "zlib"}),
    "booleans": (HOLE, {}),
    "halves": (PHOTO[..., 0].astype(np.float16), {"compression": "zlib", "rowsperstrip": 4}),
    "range": (CUBE[..., 0], {"extratags": [(280, 3, 1, 900), (281, 3, 1, 1000)]}),
    "ImageJ": (CUBE[..., 0], {"imagej": True}),
    "inks": (PHOTO, {"photometric": "separated", "compression": "packbits"}),
    "Lab": (PHOTO[..., :3], {"photometric": "cielab", "compression": "zstd", "tile": (16, 32)}),
    "12 bits": (CUBE[..., 0] >> 4, {"bitspersample": 12}),
    "big-endian": (FLOATS, {"compression": "zlib", "predictor": True, "byteorder": ">", **CONTIG}),
    "only no-data": (0 * CUBE[..., 0], {"compression": "zlib", "extratags": [(42113, 2, 0, "0")]}),
}


@pytest.mark.parametrize("kind", PLAIN)
def test_an_image_that_is_no_map(reads_alike, writes_alike, monkeypatch, kind):
    monkeypatch.setattr("tnrec.io.formats.tiff.writing._STRIP_BYTES", 600)
    data, options = PLAIN[kind]
    tifffile.imwrite("a.tif", data, **options)
    reads_alike("a.tif")
    found, _ = writes_alike("b.tif", io.read("a.tif"), entries=600)
    assert_array_equal(tifffile.imread(found), data, strict=True)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_rotated_image(reads_alike, writes_alike, orientation):
    options = {"extratags": [(274, 3, 1, orientation)], "compression": "zlib", "tile": (16, 16)}
    tifffile.imwrite("a.tif", PHOTO[..., :3], **options)
    reads_alike("a.tif")
    found, _ = writes_alike("b.tif", io.read("a.tif"), entries=600)
    assert_array_equal(tifffile.imread(found), PHOTO[..., :3])


def test_each_page_is_expanded_by_its_own_palette(reads_alike):
    tables = np.random.default_rng(0).integers(0, 256, (2, 3, 256), np.uint16)
    with tifffile.TiffWriter("a.tif") as file:
        for at, table in enumerate(tables):
            file.write(PHOTO[..., at], colormap=257 * table, metadata=None, compression="lzw")
    found = reads_alike("a.tif", room=9000).read(np.s_[3:9, 5:30, 3:6]).data
    assert_array_equal(found, tables[1].T[PHOTO[3:9, 5:30, 1]])


def test_an_uncompressed_strip_of_any_size_is_read_by_rows(reads_alike):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(CUBE[..., 0] >> 4, bitspersample=12, metadata=None)
        file.write(~HOLE, photometric="mask", subfiletype=4, metadata=None)
    found = reads_alike("a.tif", room=1000).read(np.s_[30:40, 9:52])
    assert_array_equal(found.data, CUBE[30:, 9:, 0] >> 4)
    assert_array_equal(found.masked, HOLE[30:, 9:])


STACK = np.random.default_rng(1).integers(1, 4000, (3, 4, 2, 9, 11), dtype=np.uint16)
COLOURS = np.moveaxis(STACK[:, :, 0], 0, -1).astype(np.uint8)
STACKS = {
    "ImageJ": (STACK, {"imagej": True, "byteorder": ">", "metadata": {"axes": "TZCYX"}}),
    "ImageJ, with one directory": (STACK[0], {"imagej": True, "truncate": True}),
    "OME": (STACK, {"ome": True, "metadata": {"axes": "TCZYX", "SignificantBits": 8}}),
    "colour frames": (COLOURS, {"metadata": None, "rowsperstrip": 2}),
    "planes": (STACK[0], {"photometric": "minisblack", "planarconfig": "separate"}),
    "range": (STACK[0, :2, 0], {"metadata": None, "extratags": [(281, 3, 1, 9)]}),
}


@pytest.mark.parametrize("kind", STACKS)
def test_an_uncompressed_stack(reads_alike, write_in_windows, kind):
    data, options = STACKS[kind]
    tifffile.imwrite("a.tif", data, **options)
    reads_alike("a.tif")
    assert write_in_windows("b.tif", io.read("a.tif")).losses == io.write("c.tif", io.read("a.tif"))
    with tifffile.TiffFile("b.tif") as found, tifffile.TiffFile("c.tif") as wanted:
        assert_array_equal(found.asarray(), data)
        assert (found.series[0].axes, found.flags) == (wanted.series[0].axes, wanted.flags)
        assert ('SignificantBits="12"' in found.pages.first.description) == (kind == "OME")
        declared = found.pages[-1].aspage().tags.valueof("MaxSampleValue")
        assert declared == (data.max() if kind == "range" else None)


FRAMES = np.random.default_rng(2).integers(0, 256, (3, 2, 40, 52), dtype=np.uint8)
DIALECTS = {
    "plain": {"metadata": None},
    "shaped": {"metadata": {"axes": "TCYX"}},
    "ImageJ": {"imagej": True, "metadata": {"axes": "TCYX"}},
    "OME": {"ome": True, "metadata": {"axes": "TCYX"}},
}


@pytest.mark.parametrize(
    ("dialect", "options"),
    [
        ("plain", {"compression": "zlib", "predictor": True}),
        ("plain", {"compression": "jpeg", "tile": (16, 32)}),
        ("plain", {"compression": "lerc", "rowsperstrip": 7}),
        ("shaped", {"compression": "zstd", "tile": (32, 16), "bigtiff": True}),
        ("shaped", {"tile": (2, 16, 16), "volumetric": True}),
        ("ImageJ", {"compression": "packbits", "rowsperstrip": 3}),
        ("OME", {"compression": "lzw", "rowsperstrip": 16, "byteorder": ">"}),
        ("OME", {"compression": "jpeg2000", "tile": (16, 16)}),
    ],
)
def test_a_compressed_or_tiled_stack(reads_alike, writes_alike, monkeypatch, dialect, options):
    monkeypatch.setattr("tnrec.io.formats.tiff.writing._STRIP_BYTES", 600)
    tifffile.imwrite("a.tif", FRAMES, photometric="minisblack", **DIALECTS[dialect], **options)
    stored = tifffile.imread("a.tif").reshape(FRAMES.shape)
    reader = reads_alike("a.tif", room=5000)
    beyond = (np.s_[5:6],) if dialect == "plain" else np.s_[1:2, 2:3]
    assert_array_equal(
        reader.read((*np.s_[9:33, 7:40], *beyond)).data.squeeze(), stored[2, 1, 9:33, 7:40]
    )
    found, wanted = writes_alike("b.tif", io.read("a.tif"), entries=3000)
    with tifffile.TiffFile(found) as file, tifffile.TiffFile(wanted) as whole:
        assert_array_equal(file.asarray().reshape(FRAMES.shape), stored)
        for name in ("compression", "predictor", "tile"):
            assert getattr(file.pages.first, name) == getattr(whole.pages.first, name)


def test_compressed_colour_frames_are_held_whole_only_if_they_fit(reads_alike):
    tifffile.imwrite("a.tif", COLOURS, metadata=None, compression="zlib")
    assert isinstance(open_file(Path("a.tif"), ReadOptions(room=2**20)), InMemory)
    assert reads_alike("a.tif", room=2000).shape == (9, 11, 12)


def test_a_stack_with_alpha(reads_alike, writes_alike):
    stored = np.stack([with_alpha(PHOTO[..., :3], 255), with_alpha(PHOTO[..., 1:], 255)[::-1]])
    tifffile.imwrite("a.tif", stored, compression="zlib", metadata={"axes": "TYXS"})
    assert_array_equal(
        reads_alike("a.tif").read(np.s_[0:9, 0:52, 0:1, 1:2]).alpha[..., 0], stored[1, :9, :, 3]
    )
    found, _ = writes_alike("b.tif", io.read("a.tif"), entries=600)
    assert_array_equal(tifffile.imread(found), stored)


def test_a_stack_keeps_the_mask_that_its_pages_share(reads_alike, write_in_windows):
    with tifffile.TiffWriter("a.tif") as file:
        for page, hole in zip(FRAMES[0], (HOLE, HOLE | HOLE[::-1]), strict=True):
            file.write(page, metadata=None, compression="zlib")
            finer = np.kron(~hole, np.ones((2, 2), bool))
            file.write(finer, photometric="mask", subfiletype=4, metadata=None)
    assert reads_alike("a.tif").read(np.s_[0:1, 51:52, 0:2]).masked.tolist() == [[[False, True]]]
    [loss] = write_in_windows("b.tif", io.read("a.tif"), entries=600).losses
    assert loss.endswith("the mask of missing entries, where its pages or bands differ")
    assert_array_equal(tifffile.imread("b.tif", key=2), ~HOLE)


def test_a_cube_with_a_page_for_each_row(reads_alike, writes_alike):
    stored = np.dstack([CUBE, CUBE])
    tifffile.imwrite("a.tif", stored, compression="zlib")
    assert_array_equal(reads_alike("a.tif").read(np.s_[3:5, 7:9, 0:8]).data, stored[3:5, 7:9])
    found, _ = writes_alike("b.tif", io.read("a.tif"), entries=600)
    assert_array_equal(tifffile.imread(found), stored)


def test_a_compressed_stack_is_never_held_whole(write_in_windows):
    stored = np.broadcast_to(np.arange(512, dtype=np.uint16), (24, 512, 512))
    tifffile.imwrite("a.tif", stored, compression="zlib", rowsperstrip=32, metadata={"axes": "TYX"})
    reader = open_file(Path("a.tif"), ReadOptions(room=2**20))
    output = prepare(
        Path("b.tif"), reader.header(), force=False, streaming=Streaming(stored[0, 0], 2**20)
    )
    tracemalloc.start()
    try:
        for block in tiling(reader.shape, (256, 128, 8), reader.order, 0):
            assert (stored[0, 0, block[1], np.newaxis] == reader.read(block).data.T).all()
        with output.writing(Path()) as writer:
            for window in writer.windows(2**18):
                writer.write(window, reader.read(window))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < stored.nbytes / 3
    assert_array_equal(tifffile.imread("b.tif"), stored)


def test_the_command_restores_a_compressed_stack_in_blocks():
    frames, rows, columns = np.ogrid[:4, :96, :144]
    truth = np.rint(2000 + 900 * np.sin(rows / 9 + frames) * np.cos(columns / 13)).astype(np.uint16)
    damaged = truth.copy()
    damaged[1, 10:12, 100:103] = 0
    tifffile.imwrite("a.tif", damaged, ome=True, compression="lzw", metadata={"axes": "TYX"})
    line = "complete a.tif -o b.tif --missing-value 0 --memory 2MB --method halrtc"
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0
    assert "blocks of" in result.stderr
    assert "held in memory" not in result.stderr
    assert "not kept" not in result.stderr
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].axes, file.pages.first.compression.name) == ("TYX", "LZW")
        restored = file.asarray()
    assert_array_equal(restored[damaged > 0], truth[damaged > 0])
    assert_allclose(restored, truth, rtol=0.05)


def test_a_whole_file_is_decoded_once(decoded):
    tifffile.imwrite(
        "a.tif",
        with_alpha(FLOATS[..., :3], 1),
        compression="zlib",
        rowsperstrip=10,
        photometric="rgb",
    )
    assert_array_equal(io.read("a.tif").masked[..., 0], HOLE)
    assert decoded == [0, 1, 2, 3]


def test_a_plain_tiff_needs_neither_gdal_nor_zarr():
    tifffile.imwrite("a.tif", FRAMES, compression="zlib", photometric="minisblack")
    script = "import sys, tnrec.io as io; io.write('b.tif', io.read('a.tif')); print(*sys.modules)"
    found = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert {"tifffile", "rasterio", "zarr", "dask"} & set(found.stdout.split()) == {"tifffile"}


@pytest.mark.parametrize(
    ("name", "data", "roles"),
    [
        ("b.tif", STACK[:, :, 0] > 999, ("time", "depth", "row", "column")),
        ("b.tif", COLOURS, ("time", "row", "column", "band")),
        ("b.tif", FLOATS, ("column", "row", "band")),
        ("b.ome.tif", CUBE, None),
    ],
)
def test_another_format_becomes_a_stack(write_in_windows, name, data, roles):
    raster = io.Raster(data, roles=roles)
    assert write_in_windows(name, raster, room=99).losses == io.write(f"whole {name}", raster)
    assert_array_equal(tifffile.imread(name), tifffile.imread(f"whole {name}"), strict=True)


def test_alpha_is_judged_by_all_the_pixels(reads_alike):
    data = PHOTO.copy()
    data[:8, :, 3] = 255
    save(data, blockysize=1)
    assert reads_alike("a.tif", room=5000).header().alpha is None
    assert reads_alike("a.tif", room=5000, alpha="transparency").header().alpha is not None


def test_another_format_becomes_tiled_and_deflated(writes_alike, write_in_windows):
    data = np.arange(300 * 270 * 2, dtype=np.int32).reshape(300, 270, 2)
    found, _ = writes_alike("b.tif", io.Raster(data, no_data=-1))
    with rasterio.open(found) as dataset:
        assert (dataset.block_shapes[0], dataset.compression.name) == ((256, 256), "deflate")
    write_in_windows("again.tif", io.Raster(data, no_data=-1))
    assert Path("again.tif").read_bytes() == found.read_bytes()


def test_a_plain_image_gets_its_mask(write_in_windows):
    tifffile.imwrite("a.tif", CUBE[..., 0])
    write_in_windows("b.tif", replace(io.read("a.tif"), masked=HOLE))
    assert_array_equal(io.read("b.tif").missing, HOLE)


def test_one_band_of_a_map_keeps_its_place(writes_alike):
    save(CUBE, **TILES)
    assert_same_to_gdal(writes_alike("b.tif", replace(io.read("a.tif"), data=HOLE, roles=None)))


@pytest.mark.parametrize(("room", "most_times"), [(40_000, 1), (12_000, 2)])
def test_strips_are_not_decoded_for_each_block(decoded, room, most_times):
    data = np.tile(FLOATS[..., 0], (1, 8))
    save(data, compress="deflate", blockysize=1)
    reader = open_file(Path("a.tif"), ReadOptions(room=room))
    for block in tiling(data.shape, (10, 52), (0, 1), 0):
        assert_array_equal(reader.read(block).data, data[block])
    assert np.bincount(decoded).max() == most_times
    assert len(pickle.dumps(reader)) < 5000


def test_nor_are_the_pages_of_a_stack(decoded):
    tifffile.imwrite(
        "a.tif",
        FRAMES[:, 0],
        compression="zlib",
        metadata={"axes": "TYX"},
        photometric="minisblack",
    )
    reader = open_file(Path("a.tif"), ReadOptions(room=7000))
    for block in tiling(reader.shape, (10, 13, 3), reader.order, 0):
        assert_array_equal(reader.read(block).data, np.moveaxis(FRAMES[:, 0], 0, 2)[block])
    assert len(decoded) == 3


@pytest.mark.parametrize(
    ("data", "options", "channel_axis", "cause"),
    [
        (CUBE[..., 0], {"compression": "zlib"}, None, "40 x 52 pixels.*gdal_translate"),
        (STACK, {"compression": "lzw", "tile": (64, 32)}, None, "64 x 32 pixels"),
        (PHOTO[..., :3], {}, 0, "bands are stored as rows or columns"),
    ],
)
def test_what_cannot_be_read_in_windows(data, options, channel_axis, cause):
    tifffile.imwrite("a.tif", data, **options)
    with pytest.raises(NotInWindows, match=cause):
        open_file(Path("a.tif"), ReadOptions(channel_axis=channel_axis, room=5000))
    reader = open_file(Path("a.tif"), ReadOptions(channel_axis=channel_axis, room=2**20))
    assert isinstance(reader, InMemory) == (channel_axis is not None)


@pytest.mark.parametrize("cause", ["packed bits", "one column wide"])
def test_what_cannot_be_written_in_windows(write_in_windows, cause):
    stored = STACK[0, :, 0]
    tifffile.imwrite("a.tif", stored, bitspersample=12, photometric="minisblack")
    raster = io.read("a.tif")
    if cause == "one column wide":
        stored = stored[..., :1].astype(np.int16)
        raster = io.Raster(stored, roles=("time", "row", "column"))
    with pytest.raises(NotInWindows, match=cause):
        write_in_windows("b.tif", raster, room=99)
    write_in_windows("b.tif", raster)
    assert_array_equal(tifffile.imread("b.tif").squeeze(), stored.squeeze())


def test_damage_is_named():
    save(CUBE, compress="deflate", **TILES)
    good = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(good[:-99])
    with pytest.raises(InputError, match=r"a\.tif: the file is truncated"):
        open_file(Path("a.tif"), ReadOptions(room=2**20))
    Path("a.tif").write_bytes(good[:-99] + bytes(99))
    reader = open_file(Path("a.tif"), ReadOptions(room=2**20))
    with pytest.raises(InputError, match=r"a\.tif: .*damaged"):
        reader.read(np.s_[0:40, 0:52, 0:4])


@pytest.mark.parametrize("kind", ["map", "map, whole", "no map", "stack"])
@pytest.mark.parametrize("lacking", [1, 9000])
def test_a_full_disk_leaves_no_file(write_in_windows, kind, lacking):
    resource = pytest.importorskip("resource")
    save(CUBE, mask=HOLE, compress="deflate", **TILES)
    raster = io.Raster(CUBE) if kind == "no map" else io.read("a.tif")
    if kind == "stack":  # uncompressed, so it is written in place
        raster = io.Raster(CUBE, roles=("row", "column", "time"))
    write = io.write if "whole" in kind else write_in_windows
    write("b.tif", raster)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (Path("b.tif").stat().st_size - lacking, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as caught:
            write("c.tif", raster)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert caught.value.errno == errno.EFBIG
    assert {file.name for file in Path().rglob("*.*")} == {"a.tif", "b.tif"}
