import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, ImageOps
from PIL.PngImagePlugin import PngImageFile, PngInfo

from tnrec import InputError, io


def png_from_the_standard(pixels, colour_type, extra=(), late=()):
    def chunk(name, body):
        return (
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        )

    header = struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 16, colour_type, 0, 0, 0)
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels)
    chunks = [(b"IHDR", header), *extra, (b"IDAT", zlib.compress(rows)), *late, (b"IEND", b"")]
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*each) for each in chunks)


@pytest.mark.parametrize(
    ("colour_type", "colours", "has_alpha"), [(0, 1, 0), (4, 1, 1), (2, 3, 0), (6, 3, 1)]
)
def test_16_bit_png_is_exact_in_and_out(cube, colour_type, colours, has_alpha):
    pixels = cube[:, :, : colours + has_alpha]
    Path("a.png").write_bytes(png_from_the_standard(pixels, colour_type))
    assert io.write("b.png", io.read("a.png")) == []
    for raster in (io.read("a.png"), io.read("b.png")):
        assert_array_equal(raster.data, cube[:, :, :colours].squeeze(), strict=True)
        assert_array_equal(raster.alpha, cube[:, :, colours] if has_alpha else None)


def test_a_transparent_colour_is_missing_and_gamma_is_kept(cube):
    gamma = (b"gAMA", struct.pack(">I", 100000))
    key = (b"tRNS", cube[2, 3, :3].astype(">u2").tobytes())
    Path("a.png").write_bytes(png_from_the_standard(cube[:, :, :3], 2, [gamma, key]))
    raster = io.read("a.png")
    assert np.argwhere(raster.missing).tolist() == [[2, 3, 0], [2, 3, 1], [2, 3, 2]]
    io.write("b.png", raster)
    assert Image.open("b.png").info["gamma"] == 1


@pytest.mark.parametrize("suffix", [".png", ".BMP", ".tif"])
@pytest.mark.parametrize(("mode", "shown"), [("L", "L"), ("P", "RGB"), ("RGB", "RGB")])
def test_a_picture_is_read_as_it_is_shown(photo, suffix, mode, shown):
    image = Image.fromarray(photo).convert(mode)
    image.save(f"café 1{suffix}")
    io.write(f"b{suffix}", io.read(f"café 1{suffix}"))
    assert_array_equal(np.asarray(Image.open(f"b{suffix}")), np.asarray(image.convert(shown)))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_rotation_is_applied_once(photo, orientation):
    exif = Image.Exif()
    exif.update({274: orientation, 271: "A camera"})
    Image.fromarray(photo).save("a.jpg", exif=exif)
    io.write("b.png", io.read("a.jpg"))
    shown = [np.asarray(ImageOps.exif_transpose(Image.open(name))) for name in ("a.jpg", "b.png")]
    assert_array_equal(io.read("a.jpg").data, shown[0])
    assert_array_equal(*shown)
    assert Image.open("b.png").getexif()[271] == "A camera"


def test_the_black_ink_of_cmyk_is_not_alpha():
    Image.new("RGB", (8, 8), (200, 40, 90)).convert("CMYK").save("a.jpg", quality=100)
    raster = io.read("a.jpg")
    assert not raster.missing.any()
    assert np.abs(raster.data - np.array([200, 40, 90])).max() <= 1
    assert "CMYK" in raster.notes[0]


def test_profile_resolution_and_text_survive(photo):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    text = PngInfo()
    text.add_text("Title", "Zürich")
    Image.fromarray(photo).save("a.png", icc_profile=profile, dpi=(254, 254), pnginfo=text)
    io.write("b.png", io.read("a.png"))
    assert Image.open("b.png").info == {
        "icc_profile": profile,
        "dpi": (254, 254),
        "Title": "Zürich",
    }
    assert io.write("b.tif", io.read("a.png")) == ["not kept in TIFF: text"]
    assert Image.open("b.tif").info["icc_profile"] == profile


def test_text_and_tags_after_the_pixels_are_read_without_decoding_those_twice(cube, monkeypatch):
    exif = Image.Exif()
    exif[274] = 3
    late = [(b"zTXt", b"Title\0\0" + zlib.compress(b"late")), (b"eXIf", exif.tobytes()[6:])]
    early = [(b"tEXt", b"Author\0early")]
    Path("a.png").write_bytes(png_from_the_standard(cube[:, :, :4], 6, early, late))
    sizes, prepare = [], PngImageFile.load_prepare
    monkeypatch.setattr(
        PngImageFile, "load_prepare", lambda image: (sizes.append(image.size), prepare(image))
    )
    raster = io.read("a.png")
    assert raster.metadata["text"] == {"Author": "early", "Title": "late"}
    assert_array_equal(raster.data, cube[::-1, ::-1, :3])
    assert set(sizes) <= {(1, 1)}


def test_an_animation_is_not_cut_to_its_first_frame(photo):
    Image.fromarray(photo).save("a.png", save_all=True, append_images=[Image.fromarray(~photo)])
    with pytest.raises(InputError, match="animated"):
        io.read("a.png")


def exif_with_thumbnail(thumbnail):
    """A camera's name, and a second directory that points at a thumbnail."""
    first = struct.pack("<HHHI4sI", 1, 271, 2, 4, b"Cam\0", 26)
    second = struct.pack("<H" + "HHII" * 2 + "I", 2, 513, 4, 1, 56, 514, 4, 1, len(thumbnail), 0)
    return b"Exif\0\0II*\0\x08\0\0\0" + first + second + thumbnail


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.webp"])
@pytest.mark.parametrize("target", ["b.jpg", "b.png", "b.webp"])
def test_the_thumbnail_of_the_damaged_picture_is_not_carried_over(photo, source, target):
    Image.fromarray(photo).save(source, exif=exif_with_thumbnail(b"the damaged picture"))
    assert "EXIF thumbnail" in io.write(target, io.read(source))[-1]
    assert b"the damaged picture" not in Path(target).read_bytes()
    assert Image.open(target).getexif()[271] == "Cam"


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
def test_a_turned_picture_keeps_no_stale_size(photo, suffix):
    exif = Image.Exif()
    exif.update({274: 6, 0x8769: {0xA002: 9, 0xA003: 7}})
    Image.fromarray(photo).save(f"a{suffix}", exif=exif)
    raster = io.read(f"a{suffix}")
    assert_array_equal(raster.data, ImageOps.exif_transpose(Image.open(f"a{suffix}")))
    io.write(f"b{suffix}", raster)
    written = Image.open(f"b{suffix}").getexif()
    assert 274 not in written
    assert written.get_ifd(0x8769) == {0xA002: 7, 0xA003: 9}


@pytest.mark.parametrize(("name", "dpi"), [("a.jpg", 7e4), ("a.png", 1e9), ("a.bmp", 1e9)])
def test_a_resolution_that_does_not_fit_is_left_out_and_named(photo, name, dpi):
    losses = io.write(name, io.Raster(photo, metadata={"resolution": (dpi, dpi)}))
    assert "resolution is not kept" in losses[-1]
    assert "resolution" not in io.read(name).metadata


def test_grey_gets_no_profile_for_colour(photo):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(photo[:, :, 0]).save("a.webp", icc_profile=profile, lossless=True)
    assert "colour profile is not kept" in io.write("b.png", io.read("a.webp"))[0]
    assert "icc_profile" not in Image.open("b.png").info


@pytest.mark.parametrize("fault", [lambda *_: __import__("an_absent_library"), None])
def test_a_bug_is_not_reported_as_a_damaged_file(photo, monkeypatch, fault):
    io.write("a.png", photo)
    monkeypatch.setattr("tnrec.io.formats.png.to_raster", fault)
    with pytest.raises((ImportError, TypeError)):
        io.read("a.png")
