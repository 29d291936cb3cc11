"""Infer what each axis stands for, from whether neighbours along it are alike."""

import math

import numpy as np

from ...support.arrays import Array, Mask
from ..layout import COLOURS, Layout
from ..own.bands import band_axis, picture_layout
from ..problem import Problem

_SAMPLE = 30_000  # entries to look at along each axis, in whole lines
_FEWEST_LINES = 16
_NEAREST = 0.25  # the share of pairs that count as neighbours, where gaps hold them apart
_STRANGERS = 4  # that each pair is compared with
_LEAST_LEAD = 0.04  # a photo keeps this much under heavy noise, or with half its entries wrong
_SIGNIFICANT = 3  # standard errors
_LOPSIDED = 0.5  # of the lead along the other axis
_LONG, _VERY_LONG = 3, 12  # times as many steps as sensors; a picture is seldom so narrow
_FEWEST_SLICES = 5  # fewer cannot show an order


def infer_layout(problem: Problem) -> Layout:
    """Two axes with an order make a picture, and one makes a series. The others hold items."""
    shape = problem.data.shape
    leads = [_order_along(problem, axis) for axis in range(3)]
    ordered = [axis for axis in range(3) if leads[axis]]
    if len(ordered) == 2 and (time := _time_among(ordered, leads, shape)) is not None:
        ordered = [time]
    if len(ordered) < 2:
        roles = ["time" if axis in ordered else "item" for axis in range(3)]
        return (*roles[:2], "band" if shape[2] == 1 else roles[2])
    if len(ordered) == 3:
        shortest = int(np.argmin(shape))
        return picture_layout(
            shortest if shape[shortest] <= COLOURS < shape[2] else band_axis(shape)
        )
    (third,) = {0, 1, 2} - set(ordered)
    layout = picture_layout(third)
    if shape[third] <= COLOURS:
        return layout
    return tuple("item" if role == "band" else role for role in layout)


def _time_among(ordered: list[int], leads: list[float], shape: tuple[int, ...]) -> int | None:
    """Days, and sensors that are listed by place, are a little alike. That makes no picture."""
    (third,) = {0, 1, 2} - set(ordered)
    (weak, strong), (short, long) = (sorted(ordered, key=by.__getitem__) for by in (leads, shape))
    is_lopsided = leads[weak] < _LOPSIDED * leads[strong]
    if shape[third] > 1:
        return strong if is_lopsided and shape[third] > COLOURS else None
    aspect = shape[long] / shape[short]
    return long if aspect >= (_LONG if is_lopsided and strong == long else _VERY_LONG) else None


def _order_along(problem: Problem, axis: int) -> float:
    """By how much an entry is closer to the next one along the axis than to strangers, or else 0.

    Strangers come from its own line, and then from its own slice: columns that are sorted by their
    units pass only the first test. Only signs are counted, so outliers have little say.
    """
    data, mask = np.moveaxis(problem.data, axis, 2), np.moveaxis(problem.mask, axis, 2)
    random, length = np.random.default_rng(0), data.shape[2]
    line_count = data.size // length
    wanted = min(line_count, max(_SAMPLE // length, _FEWEST_LINES))
    lines = np.unravel_index(random.choice(line_count, wanted, replace=False), data.shape[:2])
    line, place = np.nonzero(_without_saturation(data[lines], mask[lines]))
    values = data[lines][line, place]

    pairs = np.flatnonzero(line[1:] == line[:-1])
    if not len(pairs):
        return 0
    steps = place[pairs + 1] - place[pairs]
    pairs = pairs[steps <= np.quantile(steps, _NEAREST)]
    near = np.abs(values[pairs + 1] - values[pairs])
    lead = float(near.any() or np.ptp(values) > 0)
    for group in (line, place):
        strangers = _others_in(group, pairs, random)
        votes = np.sign(np.abs(values[strangers] - values[pairs]) - near) * (strangers != pairs)
        if votes.any() and not (lead := min(lead, _clear_lead(votes, place[pairs]))):
            break
    return lead


def _without_saturation(data: Array, mask: Mask) -> Mask:
    """Strokes and blots at an end of the range would lend any data an order, unless they are it."""
    low, high = data.min(initial=np.inf, where=mask), data.max(initial=-np.inf, where=mask)
    inner: Mask = mask & (low < data) & (data < high)
    return inner if inner.sum() > mask.sum() / 4 else mask


def _others_in(group: Array, entries: Array, random: np.random.Generator) -> Array:
    """For each of the `entries`, a column of random entries from the same group."""
    order, sizes, own = np.argsort(group, kind="stable"), np.bincount(group), group[entries]
    places = random.integers(sizes[own], size=(_STRANGERS, len(entries)))
    others: Array = order[(np.cumsum(sizes) - sizes)[own] + places]
    return others


def _clear_lead(votes: Array, slices: Array) -> float:
    """The ayes' lead if it is clear, or else 0. Votes from one slice count as one."""
    cast = np.bincount(slices, np.abs(votes).sum(axis=0))
    lead = votes.sum() / cast.sum()
    scatter = np.bincount(slices, votes.sum(axis=0)) - lead * cast
    error = math.sqrt(np.sum(scatter**2)) / cast.sum()
    is_clear = lead > max(_LEAST_LEAD, _SIGNIFICANT * error)
    return float(lead) if is_clear and np.count_nonzero(cast) >= _FEWEST_SLICES else 0
