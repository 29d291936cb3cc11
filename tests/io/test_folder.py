from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from tnrec import InputError, io


def save(names, images):
    Path("scene").mkdir(exist_ok=True)
    for name, image in zip(names, images, strict=False):
        Image.fromarray(image).save(f"scene/{name}")


@pytest.mark.parametrize(
    "names",
    [
        ["b1.png", "b2.png", "B3.PNG", "b10.png", "b11.tif"],
        ["450.25nm.png", "450.5nm.png", "451nm.png", "900nm.png", "1000nm.png"],
        ["s1.1.png", "s1.2.png", "s1.9.png", "s1.10.png", "s1.11.png"],
        ["T33_B07.png", "T33_B08.png", "T33_B8A.png", "T33_B09.png", "T33_B10.png"],
    ],
)
def test_bands_come_in_natural_order_and_strays_are_noted(cube, photo, names):
    save(names, np.moveaxis(cube, 2, 0))
    save(["scene_RGB.bmp", "mask.png"], [photo, cube[:, :, 0]])
    Path("scene/Thumbs.db").touch()
    Path("scene/._b1.png").write_bytes(b"a resource fork")
    raster = io.read("scene")
    assert_array_equal(raster.data, cube, strict=True)
    assert "mask.png, scene_RGB.bmp, Thumbs.db" in raster.notes[1]
    io.write("out", raster)
    assert {file.name for file in Path("out").iterdir()} == set(names)
    assert_array_equal(np.asarray(Image.open(f"out/{names[3]}")), cube[:, :, 3])


def test_a_band_of_another_size_is_not_a_stray(cube):
    save(["b1.png", "b2.png", "b3.png"], [cube[:, :, 0], cube[:5, :, 1], cube[:, :, 2]])
    with pytest.raises(InputError, match=r"b2\.png is 5 x 9 uint16 but b1\.png is 7 x 9"):
        io.read("scene")


def test_a_damaged_band_is_named_and_a_gap_is_noted(cube):
    save(["b1.png", "b2.png", "b3.png", "b5.png"], np.moveaxis(cube, 2, 0))
    assert "skips from b3.png to b5.png" in io.read("scene").notes[1]
    Path("scene/b4.png").touch()
    with pytest.raises(InputError, match=r"scene: b4\.png: the file is empty"):
        io.read("scene")


def test_grey_saved_as_colour_is_one_band(photo):
    save(["b1.png", "b2.png"], [np.dstack([photo[:, :, band]] * 3) for band in (0, 1)])
    assert_array_equal(io.read("scene").data, photo[:, :, :2])


def test_colour_frames_go_back_as_colour_frames(photo):
    save(["f1.png", "f2.png"], [photo, ~photo])
    raster = io.read("scene")
    assert_array_equal(raster.data, np.dstack([photo, ~photo]))
    io.write("out", raster)
    assert_array_equal(np.asarray(Image.open("out/f2.png")), ~photo)
    io.write("out.webp", raster)
    assert Image.open("out.webp").n_frames == 2


def test_each_band_has_its_own_no_data_value():
    Path("scene").mkdir()
    for value in (1, 2):
        band = np.array([[1, 2]], np.int16)
        tifffile.imwrite(f"scene/b{value}.tif", band, extratags=[(42113, 2, 0, str(value))])
    assert np.argwhere(io.read("scene").missing).tolist() == [[0, 0, 0], [0, 1, 1]]


def test_a_real_scene(data_dir):
    folder = data_dir / "cave/sponges_ms"
    data = io.read(folder).data
    assert data.shape == (512, 512, 31)
    assert_array_equal(data[:, :, 9], np.asarray(Image.open(folder / "sponges_ms_10.png")))
