"""Infer the role of each axis, by a sign test of whether neighbours along it are alike."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..axes import COLOURS, Layout, band_axis, picture_layout, usual_layout
from ..support.arrays import Array, Mask, quantile
from ..support.chunks import gather, where_true
from ..support.threads import parallel_map
from .own.background.solver import has_moving_objects
from .own.interpolation import downsample
from .problem import Problem

# The test of order looks at whole lines, with at least so many entries, observations and lines.
_SAMPLE, _OBSERVED_SAMPLE, _FEWEST_LINES = 30_000, 6000, 16
_PILOT, _OBVIOUS = 0.25, 0.4  # a pilot sample of this share is enough, if it gives such a score
_NEAREST = 0.25  # the share of consecutive observations that count as neighbours
_CONTROLS = 4  # random entries that each pair of neighbours is compared with
_LEAST_SCORE = 0.04  # a photo keeps this much under heavy noise, or with half its entries wrong
# Over the root of the number of slices. If those are shifts of each other, as in a t-product, a
# chance correlation is the same in all of them, and the standard error cannot show it.
_BY_CHANCE = 0.3
_SIGNIFICANT = 3  # standard errors
_FEWEST_SLICES = 5  # fewer cannot show an order

# Series or a picture
_LOPSIDED = 0.5  # of the score along the other axis
_LONG, _VERY_LONG = 3, 12  # times as many steps as sensors; a picture is seldom so narrow

# A volume or a cube
_FEWEST_DEEP = 9  # slices; fewer cannot show that detail fades
_PART, _SMALLEST_PART = 128, 16  # the side in pixels of the central crop that is examined
_FILLED = 0.75  # the share of the crop that must be observed, or it is downsampled
_FADED = 0.2  # the edges' correlation a third of the axis away, over that of adjacent slices


def infer_layout(problem: Problem) -> Layout:
    """Two axes with an order make a picture, and one makes a series. The others hold items."""
    shape = problem.data.shape
    scores = parallel_map(partial(_order_along, problem), range(len(shape)))
    ordered = [axis for axis, score in enumerate(scores) if score]
    if len(shape) > 3:
        return _layout_of_many(problem, ordered)
    if len(ordered) == 2 and (time := _time_among(ordered, scores, shape)) is not None:
        ordered = [time]
    if len(ordered) < 2:
        roles = ["time" if axis in ordered else "item" for axis in range(3)]
        return (*roles[:2], "band" if shape[2] == 1 else roles[2])
    if len(ordered) == 3:
        shortest = int(np.argmin(shape))
        band = shortest if shape[shortest] <= COLOURS < shape[2] else band_axis(shape)
        if _detail_fades_along(problem, band):
            return picture_layout(band, "depth")
        clip = picture_layout(band, "time")
        return clip if has_moving_objects(replace(problem, layout=clip)) else picture_layout(band)
    (other,) = {0, 1, 2} - set(ordered)
    return picture_layout(other, "band" if shape[other] <= COLOURS else "item")


def _layout_of_many(problem: Problem, ordered: list[int]) -> Layout:
    """Beyond three axes: a clip's layout if rows and columns are ordered; else series or items."""
    shape = problem.data.shape
    usual = usual_layout(shape)
    if all(usual.index(role) in ordered for role in ("row", "column")):
        return tuple(
            role if shape[axis] <= COLOURS or _order_along(problem, axis, still=True) else "item"
            for axis, role in enumerate(usual)
        )
    time = max(ordered, key=shape.__getitem__, default=None)
    return tuple("time" if axis == time else "item" for axis in range(len(shape)))


def _detail_fades_along(problem: Problem, axis: int) -> bool:
    """All the bands of a cube have the same edges. A volume's slices share them only if close."""
    data, mask = np.moveaxis(problem.data, axis, 0), np.moveaxis(problem.mask, axis, 0)
    if len(data) < _FEWEST_DEEP:
        return False
    middle = (slice(max(side - _PART, 0) // 2, (side + _PART) // 2) for side in data.shape[1:])
    part = (slice(None), *middle)
    data, mask = data[part], mask[part]
    while mask.mean() < _FILLED and min(data.shape[1:]) >= _SMALLEST_PART:
        data, mask = downsample(data, mask)
    slopes = np.hstack([_slopes(data, mask), _slopes(data.mT, mask.mT)])
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-30
    correlation = np.abs(slopes @ slopes.T)
    near, far = (np.median(correlation.diagonal(lag)) for lag in (1, len(data) // 3))
    return bool(far < _FADED * near)


def _slopes(data: Array, mask: Mask) -> Array:
    return np.asarray(np.diff(data) * mask[..., 1:] * mask[..., :-1]).reshape(len(data), -1)


def _time_among(ordered: list[int], scores: list[float], shape: tuple[int, ...]) -> int | None:
    """The time axis, if the other is too weakly ordered for a picture, as days or sensors are."""
    (third,) = {0, 1, 2} - set(ordered)
    (weak, strong), (short, long) = (sorted(ordered, key=by.__getitem__) for by in (scores, shape))
    is_lopsided = scores[weak] < _LOPSIDED * scores[strong]
    if shape[third] > 1:
        return strong if is_lopsided and shape[third] > COLOURS else None
    aspect = shape[long] / shape[short]
    return long if aspect >= (_LONG if is_lopsided and strong == long else _VERY_LONG) else None


def _order_along(problem: Problem, axis: int, still: bool = False) -> float:
    """How much more often an entry is closer to its neighbour than to a random control; or else 0.

    Controls come from the entry's own line, and then from its own slice. Columns that are sorted by
    their units pass only the first test, and a `still` scene takes only the second. Only signs are
    counted, so outliers have little weight.
    """
    if problem.data.shape[axis] <= _FEWEST_SLICES:
        return 0
    if (pilot := _order_in_sample(problem, axis, still, _PILOT)) > _OBVIOUS:
        return pilot
    return _order_in_sample(problem, axis, still, 1)


def _order_in_sample(problem: Problem, axis: int, still: bool, share: float) -> float:
    length = problem.data.shape[axis]
    data, mask = np.moveaxis(problem.data, axis, -1), np.moveaxis(problem.mask, axis, -1)
    random, line_count = np.random.default_rng(0), data.size // length
    entries = max(_SAMPLE, _OBSERVED_SAMPLE * mask.size // max(int(np.count_nonzero(mask)), 1))
    wanted = min(line_count, int(share * max(entries // length, _FEWEST_LINES)))
    lines = np.unravel_index(random.choice(line_count, wanted, replace=False), data.shape[:-1])
    line, place = where_true(_without_saturation(sample := data[lines], mask[lines]))
    values = gather(sample, (line, place))

    pairs = np.flatnonzero(line[1:] == line[:-1])
    if not len(pairs):
        return 0
    steps = place[pairs + 1] - place[pairs]
    pairs = pairs[steps <= quantile(steps, _NEAREST)]
    near = np.abs(values[pairs + 1] - (own := values[pairs]))
    score = float(near.any() or np.ptp(values) > 0)
    for group in (place,) if still else (line, place):
        controls = _others_in(group, pairs, random)
        far, is_other = np.abs(values.take(controls) - own), controls != pairs
        signs = np.subtract(is_other & (far > near), is_other & (far < near), dtype=np.int8)
        if signs.any() and not (score := min(score, _sign_statistic(signs, place[pairs]))):
            break
    return score


def _without_saturation(data: Array, mask: Mask) -> Mask:
    """Saturated strokes would give any data an order. They are kept only if they are most of it."""
    known = data.compress(mask.ravel())
    low, high = known.min(initial=np.inf), known.max(initial=-np.inf)
    inner: Mask = mask & (low < data) & (data < high)
    return inner if np.count_nonzero(inner) > len(known) / 4 else mask


def _others_in(group: Array, entries: Array, random: np.random.Generator) -> Array:
    """For each of the `entries`, a column of random entries from the same group."""
    sizes, own = np.bincount(group), group[entries]
    order = np.argsort(group.astype(np.min_scalar_type(len(sizes))), kind="stable")  # by radix
    places = (random.random((_CONTROLS, len(entries))) * sizes[own]).astype(int)
    others: Array = order.take((np.cumsum(sizes) - sizes)[own] + places)
    return others


def _sign_statistic(signs: Array, slices: Array) -> float:
    """The sign test's statistic, clustered by slice; 0 if it is not significant."""
    counts, totals = (np.bincount(slices, sum(each)) for each in (np.abs(signs), signs))
    score = totals.sum() / counts.sum()
    scatter = totals - score * counts
    error = math.sqrt(np.sum(scatter**2)) / counts.sum()
    count = np.count_nonzero(counts)
    is_significant = score > max(_LEAST_SCORE, _BY_CHANCE / math.sqrt(count), _SIGNIFICANT * error)
    return float(score) if is_significant and count >= _FEWEST_SLICES else 0
