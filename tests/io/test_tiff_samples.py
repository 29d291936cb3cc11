"""The tags that change what a stored number means. Pillow says how a file is displayed."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from skimage.color import rgb2lab

from tnrec import InputError, io

GREEN = np.uint16([np.zeros(256), np.arange(256), np.zeros(256)]) * 257


def shown(name, mode="RGB"):
    with Image.open(name) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert(mode))


def assert_comes_back(*tags, **choices):
    """A new TIFF has the stored numbers of a.tif, and the tags that explain them."""
    assert io.write("b.tif", io.read("a.tif", **choices)) == []
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        assert_array_equal(new.asarray(), old.asarray(), strict=True)
        assert new.pages[0].bitspersample == old.pages[0].bitspersample
        for tag in ("PhotometricInterpretation", *tags):
            assert_array_equal(new.pages[0].tags[tag].value, old.pages[0].tags[tag].value)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_picture_is_read_upright_and_turned_back(photo, orientation):
    Image.fromarray(photo).save("a.tif", tiffinfo={274: orientation}, dpi=(100, 200))
    upright = Image.fromarray(photo)
    upright.getexif()[274] = orientation
    raster = io.read("a.tif")
    assert_array_equal(raster.data, ImageOps.exif_transpose(upright))
    assert raster.metadata["resolution"] == ((200, 100) if orientation > 4 else (100, 200))
    assert_comes_back("Orientation", "XResolution")


@pytest.mark.parametrize("is_bilevel", [False, True])
def test_white_as_zero_is_read_as_it_is_seen(photo, is_bilevel):
    stored = photo[:, :, 0] > 99 if is_bilevel else photo[:, :, 0]
    tifffile.imwrite("a.tif", stored, photometric="miniswhite", metadata=None)
    assert_array_equal(io.read("a.tif").data, shown("a.tif", "1" if is_bilevel else "L"))
    assert_comes_back()


def test_no_data_is_a_stored_number_where_white_is_zero(cube):
    stored = np.where(cube[:, :, 0] < 9000, 0, cube[:, :, 0])
    tifffile.imwrite("a.tif", stored, photometric="miniswhite", extratags=[(42113, 2, 0, "0")])
    assert_array_equal(io.read("a.tif").missing, stored == 0)
    assert_comes_back("GDAL_NODATA")


def test_an_array_of_booleans_keeps_its_truth(photo):
    tifffile.imwrite("a.tif", photo[:, :, 0] > 99)
    assert_array_equal(io.read("a.tif").data, photo[:, :, 0] > 99)
    assert_comes_back()


def test_an_inverting_look_up_table_changes_only_a_picture(photo):
    said = {"description": "ImageJ=1.53\n", "metadata": None}
    tifffile.imwrite("a.tif", photo[:, :, 0], photometric="miniswhite", **said)
    assert_array_equal(io.read("a.tif").data, photo[:, :, 0])
    assert_comes_back()
    io.write("a.png", io.read("a.tif"))
    assert_array_equal(shown("a.png"), shown("a.tif"))


def test_a_palette_of_a_picture_is_expanded_page_by_page(photo):
    frames = [Image.fromarray(each).quantize(40) for each in (photo, photo // 2)]
    frames[0].save("a.tif", save_all=True, append_images=frames[1:])
    assert_array_equal(io.read("a.tif").data, np.dstack([f.convert("RGB") for f in frames]))


@pytest.mark.parametrize("options", [{"imagej": True, "metadata": {"axes": "ZYX"}}, {}])
def test_a_look_up_table_does_not_turn_intensities_into_colours(photo, options):
    tifffile.imwrite("a.tif", np.moveaxis(photo, 2, 0), colormap=GREEN, **options)
    assert_array_equal(io.read("a.tif").data, photo)
    assert_comes_back("ColorMap")


def test_a_look_up_table_colours_a_picture(photo):
    tifffile.imwrite("a.tif", photo[:, :, 0], colormap=GREEN)
    assert "look-up table" in io.write("a.png", io.read("a.tif"))[0]
    assert_array_equal(shown("a.png"), shown("a.tif"))


@pytest.mark.parametrize("table", [GREEN, np.random.default_rng(0).integers(0, 2**16, (3, 256))])
def test_no_data_is_an_index(photo, table):
    hole = photo[:, :, 0] < 60
    stored = np.where(hole, 255, photo[:, :, 1] // 2).astype(np.uint8)
    tifffile.imwrite("a.tif", stored, colormap=table, extratags=[(42113, 2, 0, "255")])
    io.write("b.tif", io.read("a.tif"))
    for name in ("a.tif", "b.tif"):
        assert (np.atleast_3d(io.read(name).missing) == np.atleast_3d(hole)).all()


def test_inks_stay_inks_and_become_rgb_in_a_picture(cube):
    inks = (cube[:, :, :4] >> 8).astype(np.uint8)
    tifffile.imwrite("a.tif", inks, photometric="separated", extratags=[(332, 3, 1, 1)])
    assert_array_equal(io.read("a.tif").data, inks)
    assert_comes_back("InkSet")
    io.write("a.png", io.read("a.tif"))
    assert_allclose(shown("a.png"), shown("a.tif"), atol=1)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["InkSet"].overwrite(2)
    with pytest.raises(InputError, match="cannot be converted to RGB"):
        io.write("b.png", io.read("a.tif"))


def test_the_signed_samples_of_cielab_do_not_wrap_round(photo):
    photo = photo // 2 + 64
    lab = np.rint(rgb2lab(photo) * [2.55, 1, 1]).astype(int)
    tifffile.imwrite("a.tif", lab.astype(np.uint8), photometric="cielab")
    assert_array_equal(io.read("a.tif").data, lab + np.array([0, 128, 128]))
    assert_comes_back()
    io.write("a.png", io.read("a.tif"))
    assert_allclose(shown("a.png"), photo, atol=3)


@pytest.mark.parametrize("orientation", [1, 3, 6])
def test_ycbcr_is_read_as_rgb(photo, orientation):
    stored = np.asarray(Image.fromarray(photo).convert("YCbCr"))
    tifffile.imwrite("a.tif", stored, photometric="ycbcr", extratags=[(274, 3, 1, orientation)])
    upright = np.rot90(photo, {1: 0, 3: 2, 6: 3}[orientation])
    assert_allclose(io.read("a.tif").data, upright, atol=3)
    assert io.write("b.tif", io.read("a.tif")) == []
    assert_allclose(tifffile.imread("b.tif"), photo, atol=3)


@pytest.mark.parametrize(("down", "across"), [(2, 2), (1, 2), (2, 4)])
def test_subsampled_ycbcr(down, across):
    """Each unit holds the luma of its pixels, and then one Cb and one Cr."""
    rng = np.random.default_rng(0)
    luma = rng.integers(80, 170, (8 // down, 12 // across, down, across), dtype=np.uint8)
    chroma = rng.integers(100, 156, (*luma.shape[:2], 2), dtype=np.uint8)
    units = np.dstack([luma.reshape(*luma.shape[:2], -1), chroma])
    strips = iter([zlib.compress(half.tobytes()) for half in np.split(units, 2)])
    layout = {"shape": (8, 12, 3), "dtype": "u1", "rowsperstrip": 4, "compression": "zlib"}
    tifffile.imwrite("a.tif", strips, photometric="ycbcr", **layout)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages.first.tags["YCbCrSubSampling"].overwrite((across, down))
    full = np.dstack([luma.swapaxes(1, 2).reshape(8, 12), chroma.repeat(down, 0).repeat(across, 1)])
    wanted = Image.frombytes("YCbCr", (12, 8), full.tobytes()).convert("RGB")
    assert_allclose(io.read("a.tif").data, wanted, atol=2)
    assert io.write("b.tif", io.read("a.tif")) == []
    assert_allclose(tifffile.imread("b.tif"), wanted, atol=2)


def test_a_mosaic_keeps_its_pattern(cube):
    pattern = [(33421, 3, 2, (2, 2)), (33422, 1, 4, b"\0\1\1\2")]
    tifffile.imwrite("a.tif", cube[:, :, 0], photometric="cfa", extratags=pattern)
    assert "CFA" in io.read("a.tif").notes[0]
    assert_comes_back("CFARepeatPatternDim", "CFAPattern")


@pytest.mark.parametrize(("bits", "dtype"), [(4, np.uint8), (12, np.uint16)])
def test_few_bits_limit_new_values_and_fill_a_picture(cube, bits, dtype):
    stored, top = (cube[:, :, 0] >> 16 - bits).astype(dtype), 2**bits - 1
    size = {"height": 7, "width": 9, "count": 1, "dtype": dtype, "nbits": bits}
    with rasterio.open("a.tif", "w", transform=rasterio.Affine.scale(2), **size) as file:
        file.write(stored, 1)
    raster = io.read("a.tif")
    assert_array_equal(raster.data, stored, strict=True)
    assert raster.origin.storage.limits == (0, top)
    assert_comes_back()
    plain = replace(raster, metadata={})
    losses = io.write("c.tif", plain)
    with tifffile.TiffFile("c.tif") as file:
        assert_array_equal(file.asarray(), stored)
        assert (file.pages[0].bitspersample == bits) != bool(losses)
    io.write("a.png", plain)
    assert_allclose(np.asarray(Image.open("a.png")) / np.iinfo(dtype).max, stored / top, atol=1e-4)
    io.write("d.tif", replace(raster, data=stored + top))
    assert_array_equal(tifffile.imread("d.tif"), stored + top)


@pytest.fixture
def opacity(photo):
    """Mostly opaque, with a hole and a soft edge."""
    return np.clip(4 * photo[:, :, 0].astype(int) - 200, 0, 255).astype(np.uint8)


@pytest.mark.parametrize("at", [3, 4])
@pytest.mark.parametrize("planar", [False, True])
def test_alpha_is_found_among_other_extra_samples(photo, opacity, at, planar):
    bands = np.dstack([photo, ~photo[:, :, 0]])
    stored = np.moveaxis(np.insert(bands, at, opacity, axis=2), 2, 0 if planar else 2)
    options = {"planarconfig": 1 + planar, "extrasamples": [2 * (at == 3), 2 * (at == 4)]}
    tifffile.imwrite("a.tif", stored, photometric="rgb", **options)
    raster = io.read("a.tif")
    assert_array_equal(raster.data, bands)
    assert_array_equal(raster.alpha, opacity)
    assert_comes_back("ExtraSamples")


def test_associated_alpha_is_taken_out_of_the_colours(photo, opacity):
    darkened = np.rint(photo * (opacity[:, :, None] / 255)).astype(np.uint8)
    tifffile.imwrite("a.tif", np.dstack([darkened, opacity]), extrasamples=["assocalpha"])
    assert_allclose(io.read("a.tif").data, shown("a.tif", "RGBA")[:, :, :3], atol=1)
    assert_comes_back("ExtraSamples")


@pytest.mark.parametrize(
    ("dtype", "opaque", "frames"), [("f4", 1, 1), ("i2", 255, 1), ("u1", 255, 2)]
)
def test_any_alpha_marks_holes_and_is_opaque_once_they_are_filled(photo, dtype, opaque, frames):
    hole = photo[:, :, 0] < 60
    stored = np.stack([np.dstack([photo, opaque * ~hole])] * frames).astype(dtype).squeeze()
    tifffile.imwrite("a.tif", stored, photometric="rgb", extrasamples=["unassalpha"])
    raster = io.read("a.tif")
    assert_array_equal(raster.missing, np.dstack([hole] * 3 * frames))
    assert_comes_back("ExtraSamples")
    io.write("c.tif", replace(raster, masked=None))
    assert (tifffile.imread("c.tif")[..., 3] == opaque).all()


def test_an_alpha_of_8_bits_among_16_is_opaque_at_255(cube, opacity):
    tifffile.imwrite("a.tif", np.dstack([cube[:, :, :3], opacity]), extrasamples=["unassalpha"])
    assert_array_equal(io.read("a.tif").alpha, opacity.astype(int) * 257)
    assert_comes_back("ExtraSamples")


def test_a_band_that_is_tagged_as_alpha_is_data_unless_told_otherwise(cube):
    bands = cube[:, :, :4].copy()
    bands[0, :2, 3] = 0, 65535  # water, and a cloud
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=["unassalpha"])
    raster = io.read("a.tif")
    assert_array_equal(raster.data, bands)
    assert "`alpha='transparency'`" in raster.notes[0]
    assert not raster.missing.any()
    assert_array_equal(io.read("a.tif", alpha="transparency").alpha, bands[:, :, 3])
    assert_comes_back()
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].extrasamples == (0,)


def test_true_alpha_can_be_a_band_and_keeps_its_tag(photo, opacity):
    Image.fromarray(np.dstack([photo, opacity])).save("a.tif")
    assert_array_equal(io.read("a.tif", alpha="band").data, np.dstack([photo, opacity]))
    assert_comes_back("ExtraSamples", alpha="band")


@pytest.mark.parametrize(("tag", "written"), [(999, 2), (7, 0)])
def test_an_invalid_extra_sample_is_written_as_a_valid_one(photo, tag, written):
    stored = np.dstack([photo[:, :, 0], np.full((7, 9), 255, np.uint8)])
    tifffile.imwrite("a.tif", stored, photometric="minisblack", extrasamples=[2])
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["ExtraSamples"].overwrite(tag)
    assert_comes_back()
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].extrasamples == (written,)
