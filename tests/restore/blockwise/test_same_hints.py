"""A restore says the same of a file whether it solves it directly or in blocks."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from tnrec.restore.checkpoints import CheckpointStore

IN_BLOCKS = "--memory 1MB --jobs 1"
QUICK = "--method t-svd --max-iter 2"
# These lines are about the blocks themselves, or give a time or progress.
NO_HINT = re.compile(r"working in|.*(model of the whole|smallest blocks|their block|\d s$|\[0)")
SCOPE = re.compile(r"in \d+ of the blocks |on the sample, ")


def hints(result):
    return [SCOPE.sub("", line) for line in result.stderr.splitlines() if not NO_HINT.match(line)]


def save(data, name="a.npy"):
    np.save(name, data)
    return name


def ramp():
    """Makes two blocks."""
    rows, columns, bands = np.ogrid[:12, :96, :3]
    return 100.0 + rows + columns + 5 * bands


def with_gaps(data, *gaps):
    data = data.astype(float)
    for each in gaps:
        data[each] = np.nan
    return data


def zeros_as_holes():
    return f"complete {save(ramp() * (np.arange(96) % 8 > 0)[:, None])}"


def two_causes():
    data = with_gaps(ramp(), np.s_[3, 90, 1])
    data[4, 5, 0] = -1  # the second cause occurs in the first block
    return f"complete {save(data)} --missing-value -1 --missing-value -2 {QUICK}"


def inverted_mask():
    known = np.random.default_rng(0).random((12, 96, 3)) < 0.7
    return f"complete {save(ramp() * known)} --mask {save(~known, 'm.npy')} {QUICK}"


def nan_in_mask():
    return f"complete {save(ramp())} --mask {save(with_gaps(ramp() > 0, np.s_[2, 90]), 'm.npy')}"


def empty_row():
    return f"complete {save(with_gaps(ramp(), np.s_[5]))} {QUICK}"


def land():
    return f"complete {save(with_gaps(ramp(), np.s_[2:4, 40:60], np.s_[7, 7, 1]))} {QUICK}"


def land_kept():
    return f"{land()} --keep-missing never-observed"


def sea_marked():
    sea = np.ones((12, 96), bool)
    sea[2:4, 40:60] = False
    return f"{land()} --keep-missing {save(sea, 'sea.npy')}"


def land_and_a_long_cloud():
    sea = with_gaps(np.ones((8, 10, 48)), np.s_[1:3, 2], np.s_[5, 5, :30])
    return f"complete {save(sea)} --layout row,column,time {QUICK}"


def wide_integers():
    data = 2**60 + ramp().astype(np.int64)
    data[3, 3, 1] = 0
    return f"complete {save(data)} --missing-value 0 {QUICK}"


def no_outliers():
    return f"rpca {save(np.full((12, 96, 3), 9, np.uint8))} --method trpca --lambda 9"


def no_outliers_beside_land():
    sea = with_gaps(np.full((12, 96, 3), 9), np.s_[2:4, 40:60])
    return f"rpca {save(sea)} --method trpca --lambda 9 --keep-missing never-observed"


def stacked_frames():
    Path("frames").mkdir()
    frames = np.full((4, 12, 96, 3), [90, 100, 110], np.uint8)
    frames[1, 5, 5] = 255
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(f"frames/{index}.png")
    return "rpca frames --method trpca --lambda 0.3"


def moving_square():
    random = np.random.default_rng(0)
    clip = random.integers(60, 120, (24, 32, 1)) + random.integers(-2, 3, (24, 32, 48))
    for frame in range(28, 36):
        clip[8 : 20 if frame == 30 else 16, 3 * frame - 84 : 3 * frame - 77, frame] = 230
    return f"rpca {save(clip.astype(np.uint8))} --method background"


def beyond_the_valid_range():
    values = with_gaps(np.outer(np.linspace(1, 2, 24), np.linspace(1, 2, 96)), np.s_[23, 95])
    attributes = {"valid_range": [0, np.nanmax(values)]}
    xr.DataArray(values, dims=("y", "x"), name="v", attrs=attributes).to_netcdf("a.nc")
    return "complete a.nc --method t-svd"


def low_rank_along_another_axis():
    random = np.random.default_rng(0)
    left, right = (np.fft.fft(random.standard_normal(each)) for each in ((128, 1, 8), (1, 12, 8)))
    data = np.fft.ifft(left * right).real
    data[random.random(data.shape) < 0.3] = np.nan
    return f"complete {save(data)} --layout item,item,band --method lrtc-mcp --max-iter 2"


@pytest.mark.parametrize(
    ("damage", "hint", "status"),
    [
        (zeros_as_holes, "--missing-value V (12.5% of the entries are 0)", 2),
        (nan_in_mask, "a.npy: the mask m.npy holds NaN", 2),
        (two_causes, "marked by NaN (0.03%) and the value -1 (0.03%)", 0),
        (inverted_mask, "the mask may be inverted", 0),
        (empty_row, "nothing is observed in row 5", 0),
        (land, "40 of 1,152 pixels (3.5%) were never observed; if they lie outside", 0),
        (land_kept, "40 of 1,152 pixels (3.5%) were never observed, and stay", 0),
        (sea_marked, "where sea.npy is zero, since the data lies where it is not", 0),
        (land_and_a_long_cloud, "2 of 80 pixels (2.5%) were never observed", 0),
        (wide_integers, "t-svd stopped at max_iter = 2 before it converged", 0),
        (no_outliers, "fainter outliers: a smaller --lambda", 0),
        (no_outliers_beside_land, "changed nothing but the missing entries", 0),
        (stacked_frames, "If the frames are from a fixed camera", 0),
        (moving_square, "It is in 8 of 48 frames, and largest in frame 30", 0),
    ],
)
def test_all_hints_are_the_same(tnrec, damage, hint, status):
    line = f"{damage()} -o out.npy --force"
    direct, in_blocks = tnrec(line, status), tnrec(f"{line} {IN_BLOCKS}", status)
    assert "working in 2 blocks" in in_blocks.stderr
    assert hint in direct.stderr
    held = "; it is held in memory as a whole"
    assert [each.partition(held)[0] for each in hints(in_blocks)] == hints(direct)


@pytest.mark.parametrize(
    ("damage", "hint"),
    [
        (
            beyond_the_valid_range,
            r"1 of the filled values, from [\d.]+ to [\d.]+, lie beyond the 0",
        ),
        (low_rank_along_another_axis, "suits this data badly; try --tube-axis 2"),
    ],
)
@pytest.mark.parametrize("flags", ["", IN_BLOCKS])
def test_hints_whose_figures_depend_on_the_blocks(tnrec, damage, hint, flags):
    said = tnrec(f"{damage()} {flags} -o out.npy").stderr
    assert re.search(hint, said)
    assert ("working in 2 blocks" in said) == bool(flags)


def test_resumed_blocks_count_in_the_report(tnrec, monkeypatch):
    line = f"{moving_square()} {IN_BLOCKS} -o out.npy --force"
    unbroken, save_block, saved = hints(tnrec(line)), CheckpointStore.save, []

    def save_and_stop(*arguments):
        saved.append(save_block(*arguments))
        if len(saved) == 2:
            raise KeyboardInterrupt
        return saved[-1]

    with monkeypatch.context() as patch:
        patch.setattr(CheckpointStore, "save", save_and_stop)
        tnrec(line, status=1)
    resumed = hints(tnrec(line))
    resumed.remove("going on from 2 finished blocks of 2")
    assert resumed == unbroken
