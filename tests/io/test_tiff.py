import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from tnrec import InputError, io

UTM_11_NORTH = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32611)
GEOTIFF = [
    (33550, 12, 3, (30.0, 20.0, 0.0)),
    (33922, 12, 6, (0.0, 0.0, 0.0, 500000.0, 4100000.0, 0.0)),
    (34735, 3, 16, UTM_11_NORTH),
]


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
    assert "--channel-axis 0" in io.read("a.tif").notes[0]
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


def test_geotiff_tags_and_no_data_survive_even_through_envi(cube):
    band = cube[:, :, 0].astype(np.float32)
    band[1, 2] = -9999.9
    tifffile.imwrite("a.tif", band, extratags=[*GEOTIFF, (42113, 2, 0, "-9999.9")])
    raster = io.read("a.tif")
    assert np.argwhere(raster.missing).tolist() == [[1, 2]]
    assert io.write("b.tif", raster) == io.write("c.hdr", raster) == []
    assert io.read("c.hdr").metadata["map info"] == {
        "map info": "{UTM, 1.0, 1.0, 500000.0, 4100000.0, 30.0, 20.0, 11, North, WGS-84}"
    }
    io.write("c.tif", io.read("c.hdr"))
    for name in ("b.tif", "c.tif"):
        with tifffile.TiffFile(name) as file:
            tags = file.pages[0].tags
            assert [tags[code].value for code, *_ in GEOTIFF] == [tag[-1] for tag in GEOTIFF]
            assert tags[42113].value == "-9999.9"


@pytest.mark.parametrize(
    "place",
    ["{UTM, 1, 1, 5, 4, 3, 3, 11, North, WGS-84, rotation=75}", "{Albers, 1, 1, 5, 4, 3, 3}"],
)
def test_a_map_that_cannot_be_translated_is_reported(cube, place):
    raster = io.Raster(cube, metadata={"map info": {"map info": place}})
    assert io.write("a.tif", raster) == ["not kept in TIFF: map info"]
