from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from PIL import Image

from tnrec import InputError, io
from tnrec.cli.main import main


@pytest.mark.parametrize("name", ["a.pgm", "a.ppm"])
def test_pillow_and_we_read_each_others_files(photo, name):
    pixels = photo if name == "a.ppm" else photo[..., 0]
    Image.fromarray(pixels).save(name)
    assert_array_equal(io.read(name).data, pixels, strict=True)
    assert io.write(f"b{name}", pixels) == []
    with Image.open(f"b{name}") as image:
        assert_array_equal(image, pixels)


@pytest.mark.parametrize("maxval", [15, 255, 1023, 65535])
@pytest.mark.parametrize("kind", [2, 3, 5, 6])
def test_values_are_as_stored_and_go_back_so(cube, kind, maxval):
    pixels = cube[..., :3] if kind in (3, 6) else cube[..., 0]
    pixels = (pixels.astype(int) % (maxval + 1)).astype(np.min_scalar_type(maxval))
    binary = pixels.astype(pixels.dtype.newbyteorder(">")).tobytes()
    body = binary if kind > 3 else " ".join(map(str, pixels.flat)).encode()
    name = Path("a.ppm" if pixels.ndim == 3 else "a.pgm")
    name.write_bytes(f"P{kind}\n# 4 words\r\n9 7 # wide, high\n{maxval}\n".encode() + body)
    raster = io.read(name)
    assert_array_equal(raster.data, pixels, strict=True)
    io.write(name, raster, force=True)
    assert name.read_bytes() == f"P{(kind % 3 and 5) or 6}\n9 7\n{maxval}\n".encode() + binary


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P5 2 2 255\n123", "truncated"),
        (b"P2 2 2 255\n1 2 3", "truncated"),
        (b"P5 900000 900000 255\n123", "truncated"),
        (b"P2 2 1 9\n1 10", "over its maxval"),
        (b"P5 1 1 255\n1P5 1 1 255\n2", "after its first picture"),
    ],
)
def test_what_would_be_misread_is_refused(content, cause):
    Path("a.pgm").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        io.read("a.pgm")


def test_the_extension_decides_between_grey_and_colour(photo):
    with pytest.raises(InputError, match="only grey"):
        io.write("a.pgm", photo)
    assert "three equal bands" in io.write("a.ppm", photo[..., 0])[0]
    assert_array_equal(io.read("a.ppm").data, photo[..., [0, 0, 0]])


def test_a_restore_keeps_the_maxval():
    Path("a.pgm").write_text("P2 4 3 100\n50 60 80 100\n50 0 80 100\n50 60 80 100\n")
    result = CliRunner().invoke(main, "complete a.pgm --missing-value 0 --method t-svd -o b.pgm")
    assert result.exit_code == 0, result.output
    assert Path("b.pgm").read_bytes() == b"P5\n4 3\n100\n" + bytes([50, 60, 80, 100] * 3)


def test_pillows_limit_on_pixels_neither_applies_nor_changes(photo, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    io.write("a.bmp", photo)
    assert_array_equal(io.read("a.bmp").data, photo)
    assert Image.MAX_IMAGE_PIXELS == 10
