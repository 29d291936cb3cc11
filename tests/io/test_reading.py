import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from tnrec import InputError, io
from tnrec.errors import TooLargeError

NAMES = ["a.png", "a.jpg", "a.bmp", "a.tif", "a.npy", "a.npz", "a.mat", "a.img"]


def outcome(name):
    try:
        return io.read(name).data.tobytes()
    except InputError as error:
        return str(error).partition(":")[0]


@pytest.mark.parametrize("name", [*NAMES, "pages.tif"])
def test_a_file_cut_anywhere_is_refused_by_name_or_read_in_full(photo, name):
    if name == "pages.tif":
        first, *rest = map(Image.fromarray, np.moveaxis(photo, 2, 0))
        first.save(name, save_all=True, append_images=rest)
    else:
        io.write(name, photo)
    whole, contents = outcome(name), Path(name).read_bytes()
    assert isinstance(whole, bytes)
    seen = set()
    for length in [*range(0, len(contents), 11), len(contents)]:
        Path(name).write_bytes(contents[:length])
        seen.add(outcome(name))
    assert seen == {name, whole}


@pytest.mark.parametrize("name", [*NAMES, "a.hdr", "a.xyz"])
@pytest.mark.parametrize(
    ("contents", "cause"),
    [(b"", "is empty"), (b"<html>Not found</html>" * 9, "is not a|ENVI header|unknown kind")],
)
def test_what_is_no_such_file_is_refused(name, contents, cause):
    Path(name).write_bytes(contents)
    with pytest.raises(InputError, match=f"{name}: .*({cause})"):
        io.read(name)


def test_a_mislabelled_file_is_told_its_real_format(photo):
    Image.fromarray(photo).save("a.png", "JPEG")
    with pytest.raises(InputError, match=r"a\.png: its contents are JPEG.*\.jpg"):
        io.read("a.png")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_a_pickle_is_never_run(name, save):
    save(name, np.array([[Trap()] * 2] * 2))
    with pytest.raises(InputError, match="pickled"):
        io.read(name)
    assert not Path("sprung").exists()


def declare_a_huge_array(name):
    side = 2_000_000
    if name == "a.npy":
        with Path(name).open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
            np.lib.format.write_array_header_1_0(file, header)
    elif name == "a.mat":
        with h5py.File(name, "w") as file:
            file.create_dataset("x", (side, side), "f8", chunks=(64, 64))
    else:
        io.write(name, np.ones((2, 2), np.uint8))
    if name == "a.png":
        contents = bytearray(Path(name).read_bytes())
        contents[16:24] = struct.pack(">II", side, side)
        contents[29:33] = struct.pack(">I", zlib.crc32(contents[12:29]))
        Path(name).write_bytes(contents)
    if name == "a.tif":
        tifffile.imwrite(name, np.ones((2, 2), np.uint8), metadata=None)
        with tifffile.TiffFile(name, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[tag].overwrite(side)


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.png", "a.tif"])
def test_a_small_file_that_declares_a_huge_array_is_damaged(name):
    declare_a_huge_array(name)
    with pytest.raises(InputError, match=f"{name}: the file is truncated.*declares") as caught:
        io.read(name)
    assert not isinstance(caught.value, TooLargeError)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.png", "a.tif", "a.hdr", "a.jpg"])
def test_a_sound_file_that_does_not_fit_is_too_large(name, monkeypatch):
    io.write(name, np.zeros((3000, 3000), np.uint8))
    monkeypatch.setattr("tnrec.support.memory.free_memory", lambda: 10**7)
    with pytest.raises(TooLargeError, match=f"{name}: its header declares"):
        io.read(name)


@pytest.mark.parametrize(
    ("name", "choice"),
    [("a.png", {"channel_axis": 0}), ("a.npy", {"channel_axis": 3}), ("a.npy", {"variable": "x"})],
)
def test_a_choice_that_cannot_apply_is_refused(photo, name, choice):
    io.write(name, photo)
    with pytest.raises(InputError, match=r"`channel_axis`|`variable`"):
        io.read(name, **choice)
