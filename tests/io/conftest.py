"""What every format must do in windows: the same as it does whole."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import tnrec.io
from tnrec.io.arranging import band_axis_of
from tnrec.io.backend import InMemory
from tnrec.io.options import ReadOptions
from tnrec.io.raster import as_header, cut
from tnrec.io.reading import open_file
from tnrec.io.writing import Streaming, prepare
from tnrec.support.windows import whole


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cube():
    """No two axes are alike, and both bytes of a value matter."""
    return np.random.default_rng(0).integers(1, 2**16, (7, 9, 5), dtype=np.uint16)


@pytest.fixture
def photo(cube):
    return (cube[:, :, :3] >> 8).astype(np.uint8)


@pytest.fixture
def clip():
    """Row x column x band x time, with few enough colours for a GIF."""
    return np.random.default_rng(0).integers(0, 256, (7, 9, 3, 4), dtype=np.uint8)


ROOM = 2**20


def assert_same(found, wanted):
    """Compare values of any depth: rasters, origins, dictionaries and arrays."""
    if dataclasses.is_dataclass(wanted):
        assert type(found) is type(wanted)
        for field in dataclasses.fields(wanted):
            assert_same(getattr(found, field.name), getattr(wanted, field.name))
    elif isinstance(wanted, dict):
        assert found.keys() == wanted.keys()
        for key in wanted:
            assert_same(found[key], wanted[key])
    elif isinstance(wanted, np.ndarray):
        np.testing.assert_array_equal(found, wanted, strict=True)
    else:
        np.testing.assert_equal(found, wanted)


def some_windows(shape, count=6):
    rng = np.random.default_rng(0)
    ends = (
        [sorted(rng.choice(side + 1, 2, replace=False)) for side in shape] for _ in range(count)
    )
    inner = [tuple(slice(int(start), int(stop)) for start, stop in each) for each in ends]
    return [whole(shape), tuple(slice(side - 1, side) for side in shape), *inner]


@pytest.fixture
def reads_alike():
    """Check that windows of a file are those of the whole, also from threads and once pickled."""

    def check(path, *, room=ROOM, **choices):
        wanted = tnrec.io.read(path, **choices)
        reader = open_file(Path(path), ReadOptions(room=room, **choices))
        assert not isinstance(reader, InMemory)
        assert reader.shape == wanted.data.shape
        assert sorted(reader.order) == list(range(wanted.data.ndim))
        assert not any(reader.header().data.strides)
        assert_same(reader.header(), as_header(wanted))
        windows = some_windows(reader.shape)
        with ThreadPoolExecutor(2) as pool:
            parts = list(pool.map(pickle.loads(pickle.dumps(reader)).read, windows))
        for window, part in zip(windows, parts, strict=True):
            assert_same(part, cut(wanted, window))
        return reader

    return check


@pytest.fixture
def write_in_windows(tmp_path):
    """Write a raster through windows of so many entries, and give the output."""

    def write(path, raster, *, entries=40, room=ROOM, force=False):
        data, scratch = raster.data, tmp_path / "scratch"
        extremes = np.array([np.nanmin(data), np.nanmax(data), data.max()], data.dtype)
        output = prepare(
            Path(path), as_header(raster), force=force, streaming=Streaming(extremes, room)
        )
        scratch.mkdir(exist_ok=True)
        times_written, bands = np.zeros(data.shape, int), band_axis_of(raster)
        with output.writing(scratch) as writer:
            for window in writer.windows(entries):
                if bands is not None and raster.roles:
                    assert window[bands] == slice(0, data.shape[bands])
                writer.write(window, cut(raster, window))
                times_written[window] += 1
        assert (times_written == 1).all()
        assert not list(scratch.iterdir())
        return output

    return write


@pytest.fixture
def writes_alike(write_in_windows):
    """Check that `windows/NAME` reads as `whole/NAME` does, and give those two paths."""

    def check(name, raster, **options):
        paths = [Path(folder, name) for folder in ("windows", "whole")]
        for path in paths:
            path.parent.mkdir(exist_ok=True)
        output = write_in_windows(paths[0], raster, **options)
        assert output.losses == tnrec.io.write(paths[1], raster)
        found, wanted = ({file.name for file in path.parent.iterdir()} for path in paths)
        assert found == wanted
        variable = raster.origin.variable if name.endswith((".nc", ".zarr")) else None
        found, wanted = (tnrec.io.read(path, variable=variable) for path in paths)
        assert_same(dataclasses.replace(found, origin=wanted.origin), wanted)
        return paths

    return check
