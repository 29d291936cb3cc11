"""Each format is read and written as release ab05752 did it, but for NetCDF's history."""

import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
PINNED = HERE / "ab05752/formats"
FORMATS = runpy.run_path(str(HERE / "formats.py"))
SIDECARS = FORMATS["SIDECARS"]
READ = json.loads((PINNED / "read.json").read_text("utf-8"))

# Another BLAS rounds otherwise, and so does another version of a lossy codec.
SOLVER_ERROR = 1e-4  # of the largest value
CODEC_ERROR = {".jpg": 2, ".mp4": 4}  # levels


def assert_same(new, old, slack=0, where="the file"):
    if isinstance(old, dict):
        assert new.keys() == old.keys(), where
        for key in old:
            assert_same(new[key], old[key], slack, f"{where}, {key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_same(*pair, slack, f"{where}, {index}")
    elif isinstance(old, np.ndarray) and old.ndim > 1 and old.dtype.kind in "iuf":
        slack += SOLVER_ERROR * np.nanmax(np.abs(old))
        np.testing.assert_allclose(new, old, rtol=0, atol=slack, err_msg=where, strict=True)
    else:
        np.testing.assert_equal(new, old, err_msg=where)


@pytest.mark.parametrize("line", FORMATS["commands"](PINNED))
def test_an_output_has_the_released_values_and_metadata(line, tmp_path, monkeypatch):
    shutil.copytree(PINNED / "in", tmp_path / "in")
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    FORMATS["run"](line)
    named = [Path(word) for word in line.split() if word.startswith("out/")]
    beside = [path.with_suffix(SIDECARS.get(path.suffix, path.suffix)) for path in named]
    written = set(Path("out").iterdir())
    assert written == {path for path in named + beside if (PINNED / path).exists()}
    for path in written:
        new, old = (FORMATS["describe"](each) for each in (path, PINNED / path))
        if path.suffix == ".nc" and not line.startswith("convert"):
            *lines, added = new.pop("history").split("\n")
            assert lines == old.pop("history", "").splitlines()
            assert re.fullmatch(r"[\d-]{10}T[\d:]{8}Z: tnrec .+", added)
        assert_same(new, old, CODEC_ERROR.get(path.suffix, 0), path.name)


@pytest.mark.parametrize("name", READ)
def test_an_input_is_read_as_released(name):
    assert FORMATS["as_read"](PINNED / "in" / name) == READ[name]


@pytest.mark.parametrize(
    ("one", "other"),
    [("map.tif", "masked.tif"), ("sea.nc", "classic.nc"), ("clip.mkv", "clip.mov")],
)
def test_the_comparison_tells_files_apart(one, other):
    for pair in (("in", one), ("out", other)):
        new, old = (FORMATS["describe"](PINNED.joinpath(*each)) for each in (pair, ("out", one)))
        with pytest.raises(AssertionError):
            assert_same(new, old)
