import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import spectral

import tnrec.io
from tnrec import InputError
from tnrec.io import Raster
from tnrec.io.options import ReadOptions
from tnrec.io.reading import open_file


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "dtype", "channel_axis"),
    [
        ((7, 9), ">i2", None),
        ((5, 7, 9), "<f4", 0),
        ((4, 1, 3, 5), "?", -3),
        ((3, 4, 2, 5, 6), ">f8", None),
        ((6, 3000, 4), "<f8", None),  # gaps that are skipped, and more than one piece
    ],
)
def test_npy(reads_alike, writes_alike, shape, dtype, channel_axis, order):
    stored = np.random.default_rng(0).integers(0, 99, shape).astype(dtype, order=order)
    np.save("a.npy", stored)
    reads_alike("a.npy", channel_axis=channel_axis)
    raster = tnrec.io.read("a.npy", channel_axis=channel_axis)
    in_windows, at_once = writes_alike("b.npy", raster, entries=stored.size / 7)
    assert in_windows.read_bytes() == at_once.read_bytes()
    np.testing.assert_array_equal(np.load(in_windows), stored)


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize(("byte_order", "bands"), [(0, 5), (1, 5), (1, 1)])
def test_envi(reads_alike, writes_alike, cube, interleave, byte_order, bands):
    cube, header = cube[:, :, :bands], Path("a.hdr")
    fields = {"wavelength": list(range(400, 400 + bands)), "data ignore value": cube[1, 2, 0]}
    spectral.envi.save_image(
        "a.hdr", cube, interleave=interleave, byteorder=byte_order, metadata=fields
    )
    header.write_text(header.read_text().replace("header offset = 0", "header offset = 3"))
    Path("a.img").write_bytes(b"abc" + Path("a.img").read_bytes())
    reads_alike("a.hdr")
    in_windows, _ = writes_alike("b.hdr", tnrec.io.read("a.img"))
    assert in_windows.with_suffix(".img").read_bytes() == Path("a.img").read_bytes()[3:]
    np.testing.assert_array_equal(spectral.open_image(str(in_windows)).open_memmap(), cube)


def test_a_conversion_and_its_losses_are_those_of_a_whole_write(writes_alike, cube):
    raster = Raster((cube >> 9).astype(np.int8), alpha=np.eye(7, 9, dtype=np.int8), no_data=3)
    writes_alike("a.hdr", raster)
    writes_alike("a.npy", replace(raster, masked=cube % 2 == 0))


@pytest.mark.parametrize(("name", "data_file"), [("a.npy", "a.npy"), ("a.hdr", "a.img")])
def test_a_truncated_file_is_refused_at_opening_and_later(cube, name, data_file):
    tnrec.io.write(name, cube)
    reader = open_file(Path(name), ReadOptions(room=0))
    Path(data_file).write_bytes(Path(data_file).read_bytes()[:-2])
    with pytest.raises(InputError, match=f"{name}: the file is truncated"):
        open_file(Path(name), ReadOptions(room=0))
    with pytest.raises(InputError, match=f"{name}: the file is truncated"):
        reader.read(np.s_[6:7, 8:9, 0:5])


def test_a_reader_holds_no_values():
    np.lib.format.open_memmap("a.npy", "w+", np.uint8, (900, 900, 9))
    assert len(pickle.dumps(open_file(Path("a.npy"), ReadOptions(room=0)))) < 5000


@pytest.mark.parametrize(
    "array",
    [
        np.array(1.5),
        np.zeros((3, 0, 2)),
        np.arange(5) > 2,
        np.zeros((1,) * 30, np.uint8),
        np.arange(24).reshape(2, 3, 4).T,
        np.arange(3e6).reshape(30, 100, 1000).transpose(1, 0, 2),  # more than one write buffer
    ],
    ids=["scalar", "empty", "vector", "long header", "Fortran order", "strided"],
)
def test_npy_has_the_bytes_that_numpy_writes(array):
    np.save("numpy.npy", array)
    tnrec.io.write("a.npy", array)
    assert Path("a.npy").read_bytes() == Path("numpy.npy").read_bytes()
    np.testing.assert_array_equal(tnrec.io.read("numpy.npy").data, array, strict=True)


@pytest.mark.parametrize("dtype", ["U3", "i4,f8", "M8[s]"])
def test_npy_that_holds_no_numbers_is_refused(dtype):
    np.save("a.npy", np.zeros((2, 3), dtype))
    with pytest.raises(InputError, match="must hold numbers"):
        tnrec.io.read("a.npy")


def test_npy_of_an_unknown_version_is_refused(cube):
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array(file, cube, version=(3, 0))
    np.testing.assert_array_equal(tnrec.io.read("a.npy").data, cube)
    Path("a.npy").write_bytes(Path("a.npy").read_bytes().replace(b"NUMPY\3", b"NUMPY\4"))
    with pytest.raises(InputError, match="unknown format version"):
        tnrec.io.read("a.npy")
