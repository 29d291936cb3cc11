"""What holds for every format: the fallbacks, and outputs that appear whole or not at all."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tnrec import InputError
from tnrec.io import Raster, read, write
from tnrec.io.backend import InMemory, NotInWindows
from tnrec.io.options import ReadOptions
from tnrec.io.raster import as_header, cut
from tnrec.io.reading import open_file
from tnrec.io.writing import Streaming, prepare

NAMES = ["a.npy", "a.hdr", "a.zarr", "a.nc", "a.npz"]


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize("name", ["a.png", "a.mat", "a.npz", "a.nii"])
def test_other_formats_are_held_whole_if_they_fit(photo, name):
    write(name, photo)
    reader = open_file(Path(name), ReadOptions(room=10**4))
    assert isinstance(reader, InMemory)
    assert "held in memory as a whole" in reader.header().notes[-1]
    np.testing.assert_array_equal(reader.read(np.s_[1:3, 2:9, 0:3]).data, photo[1:3, 2:])
    with pytest.raises(NotInWindows, match=rf"{name}: it cannot be read in blocks.*convert it to"):
        open_file(Path(name), ReadOptions(room=100))


def test_other_formats_are_gathered_if_they_fit(writes_alike, write_in_windows, photo):
    raster = Raster(photo, alpha=photo[:, :, 0] // 64)
    writes_alike("a.png", raster)
    writes_alike("a.jpg", Raster(photo / 255))
    with pytest.raises(NotInWindows, match=r"b\.png: PNG cannot be written in blocks"):
        write_in_windows("b.png", raster, room=100)


def test_a_table_never_goes_in_windows(write_in_windows, cube):
    write("a.csv", cube[0])
    with pytest.raises(NotInWindows):
        open_file(Path("a.csv"), ReadOptions(room=10**6))
    with pytest.raises(NotInWindows):
        write_in_windows("b.csv", Raster(cube[0]))


@pytest.mark.parametrize("name", NAMES)
def test_an_interrupted_write_changes_nothing(cube, name, tmp_path):
    write(name, cube)
    before, raster = contents(), Raster(cube // 2)
    with pytest.raises(InputError, match="force"):
        prepare(Path(name), as_header(raster), force=False, streaming=Streaming(cube[0, 0], 10**6))
    output = prepare(
        Path(name), as_header(raster), force=True, streaming=Streaming(cube[0, 0], 10**6)
    )

    def interrupted():
        with output.writing(tmp_path) as writer:
            window = writer.windows(40)[0]
            writer.write(window, cut(raster, window))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert contents() == before


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such permissions")
@pytest.mark.parametrize("name", NAMES[:4])
def test_the_input_can_be_the_output_and_the_bytes_repeat(write_in_windows, cube, name):
    write(name, cube)
    Path(name).chmod(0o750)
    raster, results = replace(read(name), data=cube // 2), []
    for _ in range(2):
        write_in_windows(name, raster, entries=200, force=True)
        results.append(contents())
    assert results[0] == results[1]
    assert Path(name).stat().st_mode & 0o777 == 0o750
    np.testing.assert_array_equal(read(name).data, cube // 2)


@pytest.mark.parametrize("name", NAMES[:4])
def test_a_disk_that_takes_no_more_is_an_error(write_in_windows, name):
    resource = pytest.importorskip("resource")
    raster = Raster(np.random.default_rng(0).random((60, 60, 4)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large|HDF error"):
            write_in_windows(name, raster, entries=5000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not contents()


@pytest.mark.parametrize("name", NAMES[:4])
def test_a_header_is_never_filled_in(name):
    vast = Raster(np.broadcast_to(np.int8(0), (10**6, 10**6, 100)))
    output = prepare(Path(name), vast, force=False, streaming=Streaming(np.int8([0, 9]), 10**6))
    assert str(output).startswith(name)


def test_a_volume_is_played_as_frames_in_every_window(writes_alike, clip):
    frames = np.moveaxis(clip[:, :, 0], -1, 0) / 255
    writes_alike("a.mkv", Raster(frames, roles=("depth", "row", "column")), entries=3 * 63)


@pytest.mark.parametrize("colours", [1, 3])
def test_alpha_as_a_band_of_a_clip(reads_alike, writes_alike, clip, colours):
    roles = ("row", "column", "band", "time")
    write("a.mkv", Raster(clip[:, :, :colours], roles=roles, alpha=clip[:, :, 1]))
    assert reads_alike("a.mkv", alpha="band").shape == (7, 9, colours + 1, 4)
    writes_alike("b.mkv", read("a.mkv", alpha="band"))
