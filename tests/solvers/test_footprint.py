"""The memory check before a solve, against what `auto` allocates."""

import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import tnrec
from tnrec.blocks.grid import blocks_at_once, grid_for
from tnrec.cli.main import main
from tnrec.solvers.footprint import copies_for
from tnrec.solvers.registry import find_method

AUTO = find_method("complete", "auto")
SERIES, CLIP = ("time", "item"), ("row", "column", "time")


def series(steps):
    random = np.random.default_rng(0)
    daily = np.sin(np.arange(steps)[:, None] * np.pi / 12 + 6 * random.random(12))
    return daily + random.normal(0, 0.1, daily.shape)


def with_gaps(data, share=0.3):
    return np.where(np.random.default_rng(1).random(data.shape) < share, np.nan, data)


@pytest.fixture
def room_for(monkeypatch):
    def allow(copies, data):
        monkeypatch.setattr("tnrec.support.memory._ALWAYS_FITS", 0)
        for module in ("support.memory", "solvers.footprint"):
            monkeypatch.setattr(f"tnrec.{module}.free_memory", lambda: copies * 8 * data.size)

    return allow


@pytest.mark.filterwarnings("ignore::tnrec.ConvergenceWarning", "ignore::tnrec.UnobservedWarning")
def test_it_covers_what_auto_allocates_on_series():
    data = with_gaps(series(40_000)[:, :1], 0.9)
    tnrec.complete(data[:300], layout=SERIES, max_iter=1)  # so that no import is counted
    tracemalloc.start()
    try:
        tnrec.complete(data, layout=SERIES, max_iter=2)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert AUTO.copies < peak / data.nbytes < copies_for(AUTO, SERIES)


@pytest.mark.parametrize("layout", [SERIES, None])
def test_a_series_is_refused_where_a_picture_would_fit(room_for, bundled_photo, layout):
    photo = with_gaps(bundled_photo("chelsea")[100:130, 150:190, 0])
    room_for(25, photo)
    with pytest.raises(tnrec.InputError, match="of memory"):
        tnrec.complete(with_gaps(series(100)), layout=layout)
    assert np.isfinite(tnrec.complete(photo).estimate).all()


def test_a_clip_is_refused_where_a_cube_would_fit(room_for):
    room_for(25, clip := np.ones((8, 8, 6)))
    with pytest.raises(tnrec.InputError, match="of memory"):
        tnrec.rpca(clip, layout=CLIP)


def test_the_command_turns_to_blocks(room_for, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", data := with_gaps(series(100)))
    room_for(25, data)
    monkeypatch.setattr("tnrec.blocks.grid.require_memory", lambda *_: None)
    result = CliRunner().invoke(main, "complete a.npy -o b.npy --max-iter 2")
    assert result.exit_code == 0, result.output
    assert "working in 1 block" in result.stderr


@pytest.mark.parametrize(("shape", "roles"), [((10**7, 500), SERIES), ((1080, 1920, 5000), CLIP)])
def test_the_blocks_that_are_solved_at_once_fit(shape, roles):
    for memory in (5e8, 2e9, 1e10):
        grid = grid_for(shape, roles, AUTO, memory)
        entries = blocks_at_once(grid, AUTO, memory) * grid.entries
        assert 8 * entries * copies_for(AUTO, roles) < memory
