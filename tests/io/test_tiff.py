import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from tnrec import InputError, io


@pytest.mark.parametrize(
    ("band_axis", "options"),
    [
        (2, {"photometric": "minisblack", "planarconfig": "contig", "compression": "lzw"}),
        (0, {"photometric": "minisblack", "planarconfig": "separate", "byteorder": ">"}),
        (0, {"bigtiff": True, "tile": (16, 16)}),
        (0, {"imagej": True, "metadata": {"axes": "ZYX", "spacing": 2.5}}),
        (0, {"ome": True, "metadata": {"axes": "CYX"}}),
        (2, {}),
    ],
)
def test_every_arrangement_gives_bands_last_and_is_written_back(cube, band_axis, options):
    stored = np.moveaxis(cube, 2, band_axis)
    tifffile.imwrite("a.tif", stored, **options)
    raster = io.read("a.tif")
    assert_array_equal(raster.data, cube, strict=True)
    io.write("b.tif", raster)
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        assert_array_equal(new.asarray(), stored)
        assert (len(new.pages), new.series[0].axes) == (len(old.pages), old.series[0].axes)
        assert new.imagej_metadata == old.imagej_metadata


def test_three_float_pages_stay_three_pages(cube):
    first, *rest = (Image.fromarray(cube[:, :, band] / np.float32(7)) for band in range(3))
    first.save("a.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    assert_array_equal(io.read("a.tif").data, cube[:, :, :3] / np.float32(7), strict=True)
    io.write("b.tif", io.read("a.tif"))
    assert Image.open("b.tif").n_frames == 3


def test_appended_pages_are_stacked_unless_they_differ(cube):
    for band in range(5):
        tifffile.imwrite("a.tif", cube[:, :, band], append=True)
    assert_array_equal(io.read("a.tif").data, cube)
    tifffile.imwrite("a.tif", cube[:3, :, 0], append=True)
    with pytest.raises(InputError, match=r"7 x 9 uint16, 3 x 9 uint16"):
        io.read("a.tif")


def test_channel_axis_overrules_the_guess(cube):
    tifffile.imwrite("a.tif", cube)
    assert "`channel_axis=0`" in io.read("a.tif").notes[0]
    assert_array_equal(io.read("a.tif", channel_axis=0).data, np.moveaxis(cube, 0, 2))


def test_a_fourth_band_is_not_written_as_alpha(cube):
    io.write("a.tif", cube[:, :, :4])
    with tifffile.TiffFile("a.tif") as file:
        assert (len(file.pages), file.pages[0].extrasamples) == (1, (0, 0, 0))
    assert_array_equal(io.read("a.tif").data, cube[:, :, :4])


def test_alpha_and_a_mask_page_mark_missing_pixels(photo):
    alpha = np.where(photo[:, :, 0] < 60, 0, 200).astype(np.uint8)
    Image.fromarray(np.dstack([photo, alpha])).save("a.tif")
    with tifffile.TiffWriter("b.tif") as file:
        file.write(photo, metadata=None)
        file.write(alpha > 0, photometric="mask", subfiletype=4, metadata=None)
    for name in ("a.tif", "b.tif"):
        assert_array_equal(io.read(name).missing, np.dstack([alpha == 0] * 3))


def pages(name, arrays, **options):
    with tifffile.TiffWriter(name) as file:
        for array in arrays:
            file.write(array, metadata=None, **options)


def test_plain_colour_frames_are_three_bands_each(photo):
    pages("a.tif", [photo, ~photo])
    raster = io.read("a.tif")
    assert_array_equal(raster.data, np.dstack([photo, ~photo]))
    assert raster.roles is None
    assert io.write("b.tif", raster) == []
    assert_array_equal(tifffile.imread("b.tif"), [photo, ~photo])
    io.write("b.webp", raster)
    assert Image.open("b.webp").n_frames == 2


def test_each_page_has_its_own_mask_and_overviews_are_no_bands(cube):
    with tifffile.TiffWriter("a.tif") as file:
        for band in np.moveaxis(cube, 2, 0):
            file.write(band, metadata=None)
            finer = np.kron(band > 9000, np.ones((2, 2), bool))
            file.write(finer, photometric="mask", subfiletype=4, metadata=None)
            file.write(band[::2, ::2], subfiletype=1, metadata=None)
    raster = io.read("a.tif")
    assert_array_equal(raster.data, cube)
    assert_array_equal(raster.missing, cube <= 9000)
    assert io.write("b.tif", raster) == [
        "not kept in this TIFF: the mask of missing entries",
        "not kept in TIFF: reduced-resolution copies",
    ]


def test_a_mask_is_written_or_its_loss_is_stated(photo):
    raster = io.Raster(photo, masked=photo[:, :, 0] < 60)
    assert io.write("a.tif", raster) == []
    assert_array_equal(tifffile.imread("a.tif", key=1), photo[:, :, 0] >= 60)
    assert io.write("a.npy", raster) == ["not kept in NumPy .npy: mask"]


def test_the_image_below_a_preview_is_the_one_read(cube, photo):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(photo[:2, :2], subfiletype=1, subifds=1, metadata=None)
        file.write(cube[:, :, 0], metadata=None)
    assert_array_equal(io.read("a.tif").data, cube[:, :, 0])


def test_a_page_that_means_something_else_is_refused(cube):
    with tifffile.TiffWriter("a.tif") as file:
        for at in range(10):  # tifffile compares only pages 0, 1, 7 and the last
            model = "miniswhite" if at == 4 else "minisblack"
            file.write(cube[:, :, 0], photometric=model, metadata=None)
    with pytest.raises(InputError, match=r"pages differ.*MINISWHITE"):
        io.read("a.tif")


def test_tags_are_kept_or_named_and_a_range_stays_true(cube):
    band, artist = cube[:, :, 0] // 2 + 10, "Zoë".encode()
    tags = [(315, 2, 0, artist), (280, 3, 1, 10), (281, 3, 1, 40000), (65000, 4, 1, 8)]
    tifffile.imwrite("a.tif", band, description="a scan", metadata={"lens": 50}, extratags=tags)
    raster = io.read("a.tif")
    raster.data[0, 0] = 50000
    assert io.write("b.tif", raster) == ["not kept in TIFF: the tags 65000"]
    with tifffile.TiffFile("b.tif") as file:
        page = file.pages[0]
        assert [page.tags[code].value for code in (315, 280, 281)] == ["Zoë", 10, 50000]
        assert (page.description, file.shaped_metadata[0]["lens"]) == ("a scan", 50)
    assert "tifffile metadata" in io.write("b.ome.tif", raster)[0]
    assert "<Description>a scan<" in tifffile.tiffcomment("b.ome.tif")


@pytest.mark.parametrize("per_cm", [1e-6, 28.35, 4e9])
def test_any_resolution_comes_back(photo, per_cm):
    tifffile.imwrite("a.tif", photo, resolution=(per_cm, per_cm / 2), resolutionunit="CENTIMETER")
    assert io.write("b.tif", io.read("a.tif")) == []
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        before, after = (file.pages[0].get_resolution("CENTIMETER") for file in (old, new))
        assert after == pytest.approx(before)
    too_fine = io.Raster(photo, metadata={"resolution": (1e20, 1e20)})
    assert io.write("c.tif", too_fine) == ["not kept in this TIFF: resolution"]


def band_count_of(name):
    try:
        return io.read(name).data.shape[2]
    except InputError:
        return "refused"


@pytest.mark.parametrize("options", [{"metadata": None}, {}, {"imagej": True}, {"ome": True}])
def test_damage_is_found_without_the_log_and_in_any_thread(cube, options):
    tifffile.imwrite("good.tif", np.moveaxis(cube, 2, 0), **options)
    with tifffile.TiffFile("good.tif") as file:
        Path("cut.tif").write_bytes(Path("good.tif").read_bytes()[: file.pages[3].offset])
    logging.disable()
    try:
        assert band_count_of("cut.tif") == "refused"
    finally:
        logging.disable(logging.NOTSET)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(band_count_of, ["good.tif", "cut.tif"] * 8)) == [5, "refused"] * 8


@pytest.mark.parametrize("options", [{}, {"imagej": True}])
def test_a_cut_stack_with_one_directory_is_refused(cube, options):
    tifffile.imwrite("a.tif", np.moveaxis(cube, 2, 0), truncate=True, **options)
    assert band_count_of("a.tif") == 5
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-200])
    assert band_count_of("a.tif") == "refused"


def test_pages_in_a_loop_and_absent_strips_are_refused(cube):
    pages("loop.tif", np.moveaxis(cube, 2, 0))
    with tifffile.TiffFile("loop.tif") as file:
        last, second = file.pages.next_page_offset, file.pages[1].offset
    with Path("loop.tif").open("r+b") as file:
        file.seek(last)
        file.write(second.to_bytes(4, "little"))
    pages("strips.tif", [cube[:, :, 0]], rowsperstrip=2, compression="zlib")
    with tifffile.TiffFile("strips.tif", mode="r+") as file:
        file.pages[0].tags["ImageLength"].overwrite(20)
    for name, cause in (("loop.tif", "a loop"), ("strips.tif", "lacks strips")):
        with pytest.raises(InputError, match=cause):
            io.read(name)


def test_a_tag_of_the_wrong_type_is_damage(photo):
    pages("a.tif", [photo])
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["StripOffsets"].overwrite("8", dtype=2)
    with pytest.raises(InputError, match="StripOffsets is of the wrong type"):
        io.read("a.tif")


def test_a_tag_that_occurs_twice_with_two_meanings_is_refused(cube):
    pages("a.tif", [cube[:, :, 0]], extratags=[(42113, 2, 0, "1"), (42113, 2, 0, "2")])
    with pytest.raises(InputError, match="GDAL_NODATA 1, GDAL_NODATA 2"):
        io.read("a.tif")


def test_an_unknown_codec_is_not_called_damage(photo):
    pages("a.tif", [photo])
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(34676)
    with pytest.raises(InputError, match="compression SGILOG, which tnrec cannot decode"):
        io.read("a.tif")


def without_tag(name, tag, page=0):
    """Damage the code of a tag, so that it becomes an unknown one."""
    with tifffile.TiffFile(name) as file:
        offset = file.pages[page].aspage().tags[tag].offset
    with Path(name).open("r+b") as file:
        file.seek(offset + 1)
        file.write(b"\xc8")


@pytest.mark.parametrize("compression", [None, "png", "lzw"])
@pytest.mark.parametrize(
    ("tag", "value", "cause"),
    [
        ("SamplesPerPixel", None, "both 1 and 3 samples"),
        ("SamplesPerPixel", 2, "both 2 and 3 samples"),
        ("PlanarConfiguration", 0, "unknown value"),
        ("ImageLength", None, "no pixels"),
    ],
)
def test_tags_that_contradict_each_other_are_damage(photo, compression, tag, value, cause):
    pages("a.tif", [photo], compression=compression)
    if value is None:
        without_tag("a.tif", tag)
    else:
        with tifffile.TiffFile("a.tif", mode="r+") as file:
            file.pages[0].tags[tag].overwrite(value)
    with pytest.raises(InputError, match=cause):
        io.read("a.tif")


def test_surplus_bit_depths_are_no_damage(photo):
    pages("a.tif", [photo[:, :, 0]])
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["BitsPerSample"].overwrite((8, 8, 8))
    assert_array_equal(io.read("a.tif").data, photo[:, :, 0])


def test_a_page_of_an_array_that_lost_its_compression_tag_is_damage(cube):
    tifffile.imwrite("a.tif", np.moveaxis(cube, 2, 0), compression="zlib")
    without_tag("a.tif", "Compression", page=1)
    with pytest.raises(InputError, match="differ in their compression"):
        io.read("a.tif")


@pytest.mark.parametrize("options", [{}, {"tile": (96, 96)}, {"planarconfig": "separate"}])
def test_threads_decode_the_same_pixels(options, monkeypatch):
    monkeypatch.setattr(tifffile.TIFF, "MAXWORKERS", 3)
    monkeypatch.setattr("tnrec.io.formats.tiff.pixels._CHUNK_BYTES", 2**16)
    data = np.random.default_rng(0).integers(0, 9, (2, 200, 150, 3), np.uint8)
    stored = np.moveaxis(data, 3, 1) if "planarconfig" in options else data
    tifffile.imwrite("a.tif", stored, photometric="rgb", compression="zlib", **options)
    assert_array_equal(io.read("a.tif").data, np.dstack(data))
