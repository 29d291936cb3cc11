"""A write that fails leaves the old output whole. A limit on the size of files is the full disk."""

import errno
import os
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from tnrec import InputError, io
from tnrec.cli.main import main
from tnrec.io.writing import prepare

SAMPLES = Path(__file__).parents[1] / "release/ab05752/formats/in"
CONVERSIONS = [
    *(("photo.bmp", f"a.{end}") for end in ("jpg", "bmp", "ppm", "npy", "npz", "mat", "nii")),
    *(("clip.mkv", f"a.{end}") for end in ("gif", "webp", "mkv", "mp4", "mov", "avi", "tif")),
    *((name, name) for name in ("deep.png", "map.tif", "cube.hdr", "hdf5.mat", "struct.mat")),
    *((name, name) for name in ("sea.nc", "classic.nc", "sea.zarr", "wide.csv", "volume.nii.gz")),
    ("bands", "bands"),
    ("cube.hdr", "a.tif"),
    ("land.npy", "a.csv"),
    ("wide.csv", "a.nc"),
]


@contextmanager
def files_limited_to(size):
    resource = pytest.importorskip("resource", reason="needs a POSIX limit on the size of files")
    limits, writes_no_bytecode = resource.getrlimit(resource.RLIMIT_FSIZE), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # Python would cut its own files short
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        sys.dont_write_bytecode = writes_no_bytecode


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(("source", "name"), CONVERSIONS)
def test_at_any_byte_of_any_format(source, name):
    raster = io.read(SAMPLES / source)
    io.write(name, raster)
    old = files()
    size = max(map(len, old.values()))
    for limit in (0, 100 % size, size // 2, size - 1):
        with (
            pytest.raises(OSError, match=f"^cannot write {name}: ") as caught,
            files_limited_to(limit),
        ):
            io.write(name, raster, force=True)
        assert caught.value.errno == errno.EFBIG
        assert files() == old


@pytest.mark.parametrize("name", ["long.npy", "long.tif", "long-map.tif", "long.nc", "long.mkv"])
def test_in_blocks(name):
    line = ["complete", str(SAMPLES / name), "-o", name, "--force", "--memory", "1MB"]
    line += ["--missing-value", "0", "--method", "halrtc", "--max-iter", "1"]
    assert CliRunner().invoke(main, line).exit_code == 0
    old = Path(name).read_bytes()
    with files_limited_to(len(old) - 1):
        result = CliRunner().invoke(main, line)
    assert result.exit_code == 1
    assert result.stderr.splitlines()[-1].startswith(f"Error: cannot write {name}: File too large")
    assert Path(name).read_bytes() == old


@pytest.mark.parametrize("step", [(os, "fsync"), (Path, "replace")], ids=["flush", "rename"])
def test_the_two_files_of_envi_change_together(cube, monkeypatch, step):
    io.write("a.hdr", cube)
    old, calls, original = files(), [], getattr(*step)

    def second_fails(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return original(*arguments)

    monkeypatch.setattr(*step, second_fails)
    with pytest.raises(OSError, match=r"cannot write a\.hdr"):
        io.write("a.hdr", cube[:3], force=True)
    assert files() == old


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize(
    ("name", "rival"),
    [("a.npy", "a.npy"), ("a.hdr", "a.img"), ("a.zarr", "a.zarr/x"), ("a", "a/band_03.png")],
)
def test_what_appears_meanwhile_stays_and_so_does_the_result(
    cube, monkeypatch, name, rival, has_links
):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    raster = io.Raster(cube)
    output = prepare(Path(name), raster, force=False)
    Path(rival).parent.mkdir(exist_ok=True)
    Path(rival).write_text("theirs")
    with pytest.raises(InputError, match="appeared during the work") as caught:
        output.write(raster)
    [kept] = Path().rglob("*.new")
    assert kept.name in str(caught.value)
    assert {path: data for path, data in files().items() if kept not in path.parents} == {
        Path(rival): b"theirs"
    }
    assert np.array_equal(io.read(kept if name == "a" else kept / name).data, cube)


def test_names_in_a_new_table_stay_text():
    names = ("=1+1", "+a", "-b", "@c", "-5")
    io.write("a.csv", replace(io.Raster(-np.ones((2, 5))), item_names=names))
    assert Path("a.csv").read_text().splitlines()[:2] == [
        "'=1+1,'+a,'-b,'@c,-5",
        "-1.0,-1.0,-1.0,-1.0,-1.0",
    ]
