"""A file with a few wrong bytes is read, or refused by name. Nothing else may come of it."""

import shutil
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from tnrec import InputError, io
from tnrec.errors import TooLargeError
from tnrec.io.formats import probe

SAMPLES = Path(__file__).parents[1] / "release/ab05752/formats/in"
CHECKSUMMED = {"alpha.png", "cube.npz", "cube.mat", "volume.nii.gz"}
# The number of tries. It is smaller where a try takes longer.
TRIES = {
    **dict.fromkeys(["struct.mat", "clip.gif", "clip.webp", "cube.hdr", "cube.npy"], 100),
    **dict.fromkeys(["pages.tif", "imagej.tif", "stack.ome.tif", "map.tif", "turned.jpg"], 50),
    **dict.fromkeys(["clip.mkv", "clip.avi", "clip.mp4", "palette.bmp", *sorted(CHECKSUMMED)], 50),
    **dict.fromkeys(["wide.csv", "german.csv", "long.tsv", "hdf5.mat"], 25),
    **dict.fromkeys(["classic.nc", "sea.nc"], 6),
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def outcome(name):
    """The data, or None if it is refused as it should be."""
    try:
        return io.read(name).data
    except InputError as error:
        refusal = error
    assert str(refusal).startswith(f"{name}: ")
    assert not isinstance(refusal, TooLargeError)
    return None


def outcomes(mutations, name, count, file=None):
    file = Path(file or name)
    found = []
    for content in mutations(file.read_bytes(), count):
        file.unlink()  # a library may still hold the last one open
        file.write_bytes(content)
        found.append(outcome(name))
    assert any(each is None for each in found)
    return [each for each in found if each is not None]


@pytest.mark.parametrize("name", TRIES)
def test_a_sample_of_each_format(mutations, name):
    for file in SAMPLES.glob(f"{name.partition('.')[0]}.*"):
        if file.is_file():
            shutil.copyfile(file, file.name)
    sound = io.read(name).data
    for data in outcomes(mutations, name, TRIES[name]):
        if name in CHECKSUMMED:
            np.testing.assert_array_equal(data, sound)


def test_plain_matlab_variables_of_every_kind(mutations):
    others = {"cell": np.array([["a", 1]], object), "text": "abc", "fields": {"x": 1.0}}
    scipy.io.savemat("a.mat", {"cube": np.ones((2, 3, 2)), **others})
    assert outcomes(mutations, "a.mat", 300)


@pytest.mark.parametrize(
    "content", [b"P2 3 2 # grey\n15\n1 2 3 4 5 6", b"P6 2 1 999\n" + bytes(12)]
)
def test_netpbm(mutations, content):
    Path("a.ppm").write_bytes(content)
    assert outcomes(mutations, "a.ppm", 200)


def test_our_attribute_in_a_zarr_store(mutations):
    io.write("a.zarr", io.read(SAMPLES / "map.tif"))
    assert outcomes(mutations, "a.zarr", 40, "a.zarr/zarr.json")


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("code", [0, 8, 14, 15, 19, 255])
def test_matlab_numbers_of_no_known_type(code, is_compressed):
    scipy.io.savemat("a.mat", {"a": np.ones((5, 6, 3))})
    content = bytearray(Path("a.mat").read_bytes())
    assert content[184] == 9
    content[184] = code
    if is_compressed:
        packed = zlib.compress(content[128:])
        content[128:] = np.array([15, len(packed)], "<u4").tobytes() + packed
    Path("a.mat").write_bytes(content)
    with pytest.raises(InputError, match="truncated or damaged"):
        io.read("a.mat")


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [("classic.nc", 12, 57), ("classic.nc", 12, 128), ("sea.nc", 2267, 48)],
)
def test_damage_on_which_the_netcdf_library_crashes_or_hangs(name, place, value, monkeypatch):
    monkeypatch.setattr(probe, "_LEAST_SECONDS", 0.5)
    content = bytearray((SAMPLES / name).read_bytes())
    content[place] = value
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match="truncated or damaged"):
        io.read(name)
    assert io.read(SAMPLES / name).data.shape == (16, 20, 4)


def test_a_python_that_cannot_start_another_still_reads(monkeypatch):
    probe._stop()
    monkeypatch.setattr("sys.executable", "absent")
    assert io.read(SAMPLES / "sea.nc").data.shape == (16, 20, 4)


def test_a_file_that_the_caller_holds_open_is_not_damaged():
    shutil.copyfile(SAMPLES / "hdf5.mat", "a.mat")
    with h5py.File("a.mat", "r+"):
        assert io.read("a.mat").data.shape == (16, 20, 5)


def test_a_video_tag_in_a_legacy_code_page_is_no_damage():
    Path("a.avi").write_bytes((SAMPLES / "clip.avi").read_bytes().replace(b"A wave", b"A w\xe4ve"))
    clip = io.read("a.avi")
    assert clip.metadata["video tags"] == {"title": "A w\ufffdve"}
    io.write("b.mkv", clip)
    assert io.read("b.mkv").metadata["video tags"] == {"title": "A w\ufffdve"}
