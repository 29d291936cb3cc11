from datetime import timedelta
from itertools import groupby

import numpy as np
import pytest

from tnrec import InputError
from tnrec.axes import BY_DAY, Coordinate
from tnrec.support.masks import GapRule, parse_gap_length


def left(picture, max_gap=None, inner_only=False, along=None):
    """Draws what stays missing as `x`. In the picture, `.` is a gap, and `L` outside the data."""
    cells = np.squeeze([list(row) for row in picture.split()])
    layout = ("time",) if cells.ndim == 1 else ("row", "column")
    rule = GapRule.of(
        max_gap, inner_only, cells.shape, layout, {cells.ndim - 1: along} if along else {}
    )
    cells[rule.left(cells == "o", cells == "L")] = "x"
    return " ".join(map("".join, np.atleast_2d(cells)))


def minutes(*offsets):
    return Coordinate(np.datetime64("2024-01-01") + np.array(offsets, "m8[m]"))


@pytest.mark.parametrize("inner_only", [False, True])
def test_runs_along_time_agree_with_a_count_by_hand(inner_only):
    observed = np.random.default_rng(0).random((3, 30, 4)) < 0.4
    found = GapRule.of(2, inner_only, observed.shape, ("row", "time", "column"), {}).left(observed)
    for row, column in np.ndindex(3, 4):
        runs = [(seen, len(list(run))) for seen, run in groupby(observed[row, :, column])]
        stays = [
            not seen and (length > 2 or (inner_only and at in (0, len(runs) - 1)))
            for at, (seen, length) in enumerate(runs)
        ]
        assert (found[row, :, column] == np.repeat(stays, [length for _, length in runs])).all()


def test_a_duration_is_the_time_that_is_missing():
    hours = minutes(*range(0, 660, 60))
    assert left("o...o....oo", "3h", along=hours) == left("o...o....oo", 3) == "o...oxxxxoo"
    assert left("o...o....oo", "2h59min", along=minutes(*range(0, 110, 10))) == "o...o....oo"
    days = Coordinate(np.arange(11) / 24, "t", {"units": "days since 1-1-1"})
    assert left("o...o....oo", timedelta(hours=3), along=days) == "o...oxxxxoo"


def test_absent_unsorted_and_uneven_times_count():
    assert left("o.oo.o", 2, along=minutes(0, 1, 2, 3, 4, 9)) == "o.ooxo"
    assert left(".o.oo", inner_only=True, along=minutes(2, 1, 0, 3, 4)) == ".oxoo"
    uneven = minutes(0, 1, 8, 15, 200, 253, 255, 900)
    assert left("o.oo.ooo", "1h", along=uneven) == "o.ooxooo"


def test_a_gap_runs_on_over_midnight():
    observed = np.ones((1, 2, 4), bool)
    observed[0, 0, 2:] = observed[0, 1, :2] = False
    assert GapRule.of(3, False, observed.shape, BY_DAY, {}).left(observed).sum() == 4


def test_a_hole_is_as_long_as_it_is_wide_and_stays_whole():
    picture = "....... ooooooo o..oo.o o...ooo oooo.LL oooooLL"
    assert left(picture, 1) == "....... ooooooo oxxoo.o oxxxooo oooo.LL oooooLL"
    assert left(picture, 2) == picture
    assert left(picture, inner_only=True) == "xxxxxxx ooooooo o..oo.o o...ooo oooo.LL oooooLL"


def test_a_hole_runs_on_round_the_globe():
    picture, longitudes = "oooooo .oooo. .oooo. oooooo", Coordinate(np.arange(6) * 60, "lon")
    assert left(picture, 1, along=longitudes) == picture.replace(".", "x")
    assert left(picture, 1, along=Coordinate(np.arange(6) * 6, "lon")) == picture
    assert left(picture, inner_only=True, along=longitudes) == picture


@pytest.mark.parametrize("given", ["1.5", -1, 2.5, "3M", "", "h", "3 parsecs", True, "-3h"])
def test_a_length_is_steps_or_a_duration(given):
    with pytest.raises(InputError, match="whole number of steps, or a duration"):
        parse_gap_length(given)


def test_a_rule_that_cannot_apply_is_refused():
    with pytest.raises(InputError, match="no dates or times"):
        left("o.o", "3h", along=Coordinate(np.arange(3)))
    with pytest.raises(InputError, match="need an axis of time or space"):
        GapRule.of(1, False, (4, 4), ("item", "item"), {})
