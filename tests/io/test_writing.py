from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from tnrec import InputError, io
from tnrec.io.backend import Backend
from tnrec.io.conversion import cast
from tnrec.io.formats import png

EXACT = [".tif", ".npy", ".npz", ".mat", ".hdr", ""]


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "uint64", "float32", "float64"])
def test_any_exact_format_passes_to_any_other(cube, dtype):
    data = cube.astype(dtype)
    for first in EXACT:
        io.write(f"in{first[1:]}{first}", data)
    for first, second in product(EXACT, EXACT):
        name = f"{first[1:]}-{second[1:]}{second}"
        io.write(name, io.read(f"in{first[1:]}{first}"))
        assert_array_equal(io.read(name).data, data, strict=True)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int32", "int64", "uint64"])
def test_integers_are_rounded_and_clipped_never_wrapped(dtype):
    low, middle, high = cast(np.array([-1e30, 2.6, 1e30]), dtype)
    assert (low, middle) == (np.iinfo(dtype).min, 3)
    assert high == pytest.approx(np.iinfo(dtype).max, rel=1e-15)


@pytest.mark.parametrize(
    ("values", "name", "expected", "stated"),
    [
        ([-0.01, 0.2, 1.02], "a.png", [0, 51, 255], "scaled from 0-1"),
        ([0, 50.6, 256.5], "a.png", [0, 51, 255], "8 bits"),
        ([0, 50.6, 4000], "a.png", [0, 51, 4000], "16 bits"),
        (np.uint16([0, 51 * 257, 65535]), "a.bmp", [0, 51, 255], "8 bits"),
        (np.int64([0, 1, 300]), "a.png", [0, 1, 300], "no int64"),
    ],
)
def test_a_narrower_type_is_stated(values, name, expected, stated):
    assert stated in io.write(name, [values])[0]
    assert np.asarray(Image.open(name)).tolist() == [expected]


def test_jpeg_and_dropped_metadata_are_stated(photo):
    losses = io.write(
        "a.jpg", io.Raster(photo, alpha=photo[:, :, 0], metadata={"scale factor": 50})
    )
    assert "lossy" in losses[0]
    assert losses[1] == "not kept in JPEG: scale factor, alpha"
    assert "divide by 50" in losses[2]


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.png", np.ones((2, 2, 4), np.uint8), "1 or 3 bands, not 4"),
        ("a.png", [[-40.0, 35.0]], "from -40 to 35"),
        ("a.png", [[0.1, 3.7]], "from 0.1 to 3.7"),
        ("a.jpg", [[np.nan, 1]], "NaN"),
        ("a.tif", np.ones((2, 2, 2, 2)), "2 x 2 x 2 x 2"),
        ("a.psd", [[1]], "unknown extension"),
    ],
)
def test_a_format_that_cannot_hold_the_data_is_refused(name, data, cause):
    with pytest.raises(InputError, match=cause):
        io.write(name, data)
    assert not any(Path().iterdir())


def test_masked_entries_are_written_as_missing():
    io.write("a.npy", np.ma.masked_equal([[1, 9]], 9))
    assert_array_equal(np.load("a.npy"), [[1, np.nan]])


def test_a_folder_is_written_whole_or_not_at_all(cube, monkeypatch):
    io.write("old", cube)
    write = png.write

    def fail_at_the_last_band(raster, file):
        write(raster, file)
        if np.array_equal(raster.data[:, :, 0], ~cube[:, :, -1]):
            raise OSError("No space left on device")

    monkeypatch.setattr(png, "BACKEND", Backend.of_codec(png.read, fail_at_the_last_band))
    for name in ("old", "new"):
        with pytest.raises(OSError, match="No space"):
            io.write(name, ~cube, force=True)
    assert_array_equal(io.read("old").data, cube)
    assert len(list(Path().rglob("*"))) == 1 + 5
