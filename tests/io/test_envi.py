from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from spectral import envi

from tnrec import InputError, io

HEADER = """ENVI
description = {Façade; a = b}
samples = 9
lines = 7
bands = 5
data type = 12
interleave = bip
byte order = 0
data ignore value = 0
wavelength = {400, 410.5,
 420, 430, 440}
"""


@pytest.fixture
def save(cube):
    def save_pair(header=HEADER, encoding="utf-8"):
        Path("a.hdr").write_bytes(header.encode(encoding))
        cube.astype("<u2").tofile("a.img")

    return save_pair


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("byte_order", [0, 1])
@pytest.mark.parametrize("dtype", ["int16", "float32", "int64"])
def test_agrees_with_spectral_in_and_out(cube, interleave, byte_order, dtype):
    metadata = {
        "wavelength": [400.5, 500.0, 600.0, 700.0, 800.0],
        "fwhm": [1, 2, 3, 4, 5],
        "reflectance scale factor": 10000,
        "data ignore value": -9999,
        "map info": ["UTM", 1, 1, 500000, 4100000, 30, 30, 11, "North", "WGS-84"],
    }
    data = cube.astype(dtype)
    data[1, 2, 3] = -9999
    envi.save_image("a.hdr", data, interleave=interleave, byteorder=byte_order, metadata=metadata)
    raster = io.read("a.img")
    assert_array_equal(raster.data, data, strict=True)
    assert np.argwhere(raster.missing).tolist() == [[1, 2, 3]]
    assert io.write("b.hdr", raster) == []
    assert Path("b.img").read_bytes() == Path("a.img").read_bytes()
    assert envi.read_envi_header("b.hdr") == envi.read_envi_header("a.hdr")


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        (HEADER, "utf-8-sig"),
        (HEADER, "utf-16"),
        (HEADER, "cp1252"),
        (HEADER.replace("\n", "\r\n"), "utf-8"),
        (HEADER.replace("\n", "\r"), "utf-8"),
        (HEADER.replace("\n", "  \n\n  ; bands = 3 {\n\t"), "utf-8"),
        ("\n" + HEADER.replace("data type = 12", "Data   Type=12 ; unsigned"), "utf-8"),
        (HEADER.replace("bip", "BIP").replace("= {400,", "=\n{400, ; violet\n"), "utf-8"),
        (HEADER.replace("lines", "sensor type =\nlines").rstrip(), "utf-8"),
    ],
)
def test_the_encoding_and_spacing_of_a_header_do_not_matter(save, cube, header, encoding):
    save(header, encoding)
    raster = io.read("a.hdr")
    assert_array_equal(raster.data, cube)
    assert raster.no_data == 0
    assert raster.metadata["wavelengths"] == [400, 410.5, 420, 430, 440]
    assert raster.metadata["ENVI header fields"]["description"] == "{Façade; a = b}"


@pytest.mark.parametrize(
    ("header", "data"),
    [("b.HDR", "b.RAW"), ("b.bil.hdr", "b.bil"), ("b.hdr", "b"), ("b.hdr", "B.dat")],
)
def test_either_file_names_the_cube(save, cube, header, data):
    save(HEADER + "header offset = 3\n")
    Path("a.hdr").rename(header)
    Path(data).write_bytes(b"BM!" + Path("a.img").read_bytes())
    assert_array_equal(io.read(header).data, cube)
    assert_array_equal(io.read(data).data, cube)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ENVI", "", "not an ENVI header"),
        ("bands = 5", "bands = 6", "truncated"),
        ("bands = 5", "bands = 4", "630 bytes where its header declares 504"),
        ("bands = 5", "bands = five", "bands = five"),
        ("bands = 5", "bands = 5\nbands = 1", "twice"),
        ("interleave = bip", "", "no `interleave`"),
        ("bip", "pib", "one of bsq, bil, bip"),
        ("440}", "", "never closed"),
        ("ENVI", "ENVI\nfile compression = 1", "not supported"),
        ("lines = 7", "lines = 7000000000000", "truncated"),
    ],
)
def test_a_wrong_header_is_refused(save, old, new, cause):
    save(HEADER.replace(old, new))
    with pytest.raises(InputError, match=rf"a\.hdr.*{cause}"):
        io.read("a.hdr")


def test_a_header_with_no_or_two_data_files_is_refused(save):
    save()
    Path("a.raw").touch()
    with pytest.raises(InputError, match=r"a\.img and a\.raw"):
        io.read("a.hdr")
    Path("a.hdr").rename("b.hdr")
    with pytest.raises(InputError, match="no data file"):
        io.read("b.hdr")


@pytest.mark.parametrize("target", ["a.hdr", "a.img", "a.raw"])
def test_neither_file_is_replaced_unasked(save, cube, target):
    save()
    with pytest.raises(InputError, match="force"):
        io.write(target, cube // 2)
    assert_array_equal(io.read("a.hdr").data, cube)


@pytest.mark.parametrize("suffix", [".tif", ".mat", ".npz"])
def test_wavelengths_pass_through_other_formats(save, suffix):
    save()
    io.write(f"b{suffix}", io.read("a.hdr"))
    io.write("c.hdr", io.read(f"b{suffix}"))
    assert envi.open("c.hdr").bands.centers == [400, 410.5, 420, 430, 440]


def test_a_real_header_without_byte_order(data_dir):
    raster = io.read(data_dir / "files/corn-kernel-hyperspectral.hdr")
    raw = np.fromfile(data_dir / "files/corn-kernel-hyperspectral.raw", "<u2")
    assert_array_equal(raster.data, raw.reshape(31, 580, 43).transpose(0, 2, 1))
    assert "little-endian" in raster.notes[0]
    assert raster.metadata["wavelengths"][::579] == [366.551, 1048.421]
