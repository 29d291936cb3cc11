import itertools

import numpy as np
import pytest

from tnrec import InputError
from tnrec.axes import Axes, Rearrangement, band_axis, by_sensor, colour_axis, usual_layout


def random_rearrangement(seed):
    """Some axes merged, some new, and some of length 1 dropped."""
    rng = np.random.default_rng(seed)
    source = tuple(map(int, rng.integers(1, 5, rng.integers(1, 6))))
    kept = [int(at) for at in rng.permutation(len(source)) if source[at] > 1 or rng.random() < 0.5]
    cuts = [0, *sorted(rng.integers(0, len(kept) + 1, rng.integers(4))), len(kept)]
    return Rearrangement(source, tuple(tuple(kept[a:b]) for a, b in itertools.pairwise(cuts)))


@pytest.mark.parametrize("seed", range(40))
def test_a_rearrangement_moves_each_entry_by_its_definition_and_back(seed):
    move = random_rearrangement(seed)
    source = np.random.default_rng(seed).random(move.source)
    result = move.apply(source)
    assert result.shape == move.shape
    for index in np.ndindex(move.source):
        place = [0] * len(move.groups)
        for at, group in enumerate(move.groups):
            for axis in group:
                place[at] = place[at] * move.source[axis] + index[axis]
        assert result[tuple(place)] == source[index]
    assert np.array_equal(move.undo(result), source)


@pytest.mark.parametrize("seed", range(40))
def test_a_window_is_rearranged_as_the_whole_is(seed):
    move = random_rearrangement(seed)
    source = np.random.default_rng(seed).random(move.source)
    sides = zip(move.groups, move.shape, strict=True)
    window = tuple(slice(side // 2 if len(group) == 1 else 0, side) for group, side in sides)
    part = source[move.source_window(window)]
    assert np.array_equal(move.apply(part), move.apply(source)[window])
    assert np.array_equal(move.undo(move.apply(part)), part)


def test_roles_that_are_not_wanted_must_have_length_1():
    roles = ("time", "row", "column")
    assert Rearrangement.by_roles((1, 4, 5), roles, ("column", "row", "band")).shape == (5, 4, 1)
    with pytest.raises(InputError, match="holds row,column, but the data is 2 x 4 x 5"):
        Rearrangement.by_roles((2, 4, 5), roles, ("row", "column"))


def test_days_are_joined_only_in_sensor_by_day_by_time():
    assert by_sensor((2, 3, 4), ("item", "item", "time")).shape == (2, 12)
    assert by_sensor((2, 3, 4), ("item", "item", "time"), join_days=False).shape == (6, 4)
    assert by_sensor((2, 3, 4), ("item", "time", "item")).shape == (8, 3)


def test_each_released_default_stays_where_they_disagree():
    assert usual_layout((3, 64, 64)).index("band") == 2
    assert colour_axis((3, 64, 64), None) == 0
    assert (band_axis((3, 64, 64)), band_axis((3, 8, 64))) == (2, 0)
    assert usual_layout((10, 48, 64, 3)) == ("time", "row", "column", "band")


def test_pictures_are_a_view_that_can_be_drawn_on():
    clip = np.zeros((2, 4, 5))
    Axes.of(clip.shape, "time,column,row").as_pictures(clip)[4, 3, 0, 1] = 1
    assert np.argwhere(clip).tolist() == [[1, 3, 4]]
