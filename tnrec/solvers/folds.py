"""Validation folds: observed entries to hide, so that the errors there predict those in the gaps.

A fold is made of pieces of the real gaps, each shifted on to observed entries. So it has their
shapes, and lies in the same sort of place. The same mask always gives the same folds. All arrays
have three axes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import accumulate
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import ndimage

from ..axes import Layout, band_axis, has_order, is_picture, is_series
from ..support.arrays import Array, Index, Mask, pick
from ..support.chunks import by_slices, elementwise, gather, ravelled, where_true
from ..support.masks import unobserved_slices
from .own.atlas import CELL, RIM, has_empty_block

UNLIKE = "no observed entries are placed as the gaps are, as on a lattice or under wide clouds"
CENSORED = "the gaps hold more extreme values than were observed, as clipped peaks do"

_SAMPLE = 2000  # entries that stand for all, in a statistic
_DISTANCES = np.array([1, 2, 4, 8, 16])  # at which `surroundings` looks for data
_ALIKE, _UNALIKE = 0.08, 0.3  # differences in `surroundings`: by chance, and in an unfair fold
_CHANCE_HOLES = 0.1  # empty cells to expect from random gaps, beyond which none counts as a hole
# Of the observed entries, in a fold. More would make the test harder than the job, but the errors
# within a connected piece are correlated, so more of those are needed.
_SHARE, _CONNECTED_SHARE = 0.05, 0.15
_DENSER = 2  # times as much is hidden where only a sample of the gaps is copied
SHARE_OF_SAMPLE = _DENSER * _SHARE
_ITEM_SHARE = 0.25  # of those of any one item in a table
TILES = (24, 128)  # pixels; connected gaps are cut into pieces along grids of these sides
_LONGEST_RUN = 0.1  # of a series; a longer piece would have nowhere to go
_ENOUGH = 400  # entries in all the folds
_TRIES = 12  # shifts for each piece; and the most copies of a piece in a fold
_SHORTLIST = 5  # patches whose roughness is measured, for each one that is taken
_TAIL, _EXTRAPOLATED = 0.01, 1 / 3  # of an item's observed values, and of its filled ones
_RIM_TAIL, _FEWEST_READINGS = 0.25, 8  # the same for the readings beside its gaps


@dataclass(frozen=True)
class GapAxes:
    """Gaps are shifted `along` two axes, and keep their band or item on the axis `across`.

    A `table` has series or samples along the first of the two, and its gaps may go anywhere in
    their item. Other gaps stay near where they are. A frame is `stride` bands.
    """

    layout: Layout
    along: tuple[int, int]
    across: int
    is_table: bool
    stride: int = 1

    @classmethod
    def of(
        cls, shape: tuple[int, ...], layout: Layout, items: int | None = None, stride: int = 1
    ) -> Self:
        """The `items` of series are by default along their first axis other than time."""
        if is_series(layout) or (shape[2] == 1 and not has_order(layout)):
            rows = layout.index("time") if is_series(layout) else int(shape[1] > shape[0])
            others = [axis for axis in range(3) if axis != rows]
            items = max(others, key=lambda axis: shape[axis] > 1) if items is None else items
            return cls(layout, (rows, 3 - rows - items), items, True)
        band = band_axis(shape, layout)
        rows, columns = (axis for axis in range(3) if axis != band)
        return cls(layout, (rows, columns), band, False, stride)

    @property
    def time(self) -> int | None:
        """The axis of time, in series."""
        return self.along[0] if is_series(self.layout) else None


@dataclass(frozen=True)
class GapGroup:
    """The gaps of one kind in a `mask`. Each kind is validated separately.

    Attributes
    ----------
    kind
        Whole `slices` of an `axis` with no observation, wide `holes`, or the rest: `narrow` gaps.
    members, entries
        Which of all the missing entries these are, and where they are.
    pieces
        For slices and holes, a label for each entry that says which one it is in.
    fade
        For holes, a weight for every missing entry, which falls smoothly from 1 at the members.
    """

    mask: Mask
    axes: GapAxes
    kind: Literal["slices", "holes", "narrow"]
    members: Mask
    entries: Index
    pieces: Array | None = None
    axis: int | None = None
    fade: Array | None = None

    @property
    def name(self) -> str:
        """Unfinished restores store these names."""
        if self.kind == "narrow":
            return "gaps in time" if is_series(self.axes.layout) else "narrow gaps"
        return "holes" if self.kind == "holes" else f"empty slices of axis {self.axis}"

    @cached_property
    def counts(self) -> Array:
        """How many of these gaps each band or item has."""
        count = partial(np.bincount, minlength=self.mask.shape[self.axes.across])
        return np.asarray(sum(by_slices(count, self.entries[self.axes.across])))

    @cached_property
    def surroundings(self) -> Array:
        return surroundings(self.entries, self.mask, self.axes.layout)

    @property
    def through_bands(self) -> bool:
        """Whether a pixel that lacks one band lacks them all."""
        return bool(self.surroundings[self.axes.across].min() > 1 - _ALIKE)

    @property
    def is_scattered(self) -> bool:
        """Whether a gap's neighbours are missing no more often than any entry is."""
        neighbours = self.surroundings[list(self.axes.along), 0].max()
        return bool(neighbours < len(self.entries[0]) / self.mask.size + 2 * _ALIKE)

    def difficulty(self, folds: list["ValidationFold"], data: Array) -> float:
        """The squared error to expect in the gaps, over that in the folds: a ratio estimator.

        A few pieces may land in smoother or rougher places than the gaps. That matters in a
        picture with no other band to go by there. Scattered entries are a fair sample as they are.
        """
        if not is_picture(self.axes.layout) or self.is_scattered or not self.through_bands:
            return 1.0
        each = [contrast(fold.scored, data, fold.training(self.mask), self.axes) for fold in folds]
        tested = float(np.average(each, weights=[len(fold.pieces) for fold in folds]))
        return contrast(self.entries, data, self.mask, self.axes) / tested if tested else 1.0


class ValidationFold(NamedTuple):
    """The `hidden` entries, those of them that are `scored`, and the piece of each scored one."""

    hidden: Index
    scored: Index
    pieces: Array

    def training(self, mask: Mask) -> Mask:
        """What is left of the observed entries."""
        left = mask.copy()
        left[self.hidden] = False
        return left


def why_unlike(
    estimate: Array, mask: Mask, gaps: Index, hidden: Mask, layout: Layout
) -> str | None:
    """Why the errors at the `hidden` entries say little of those in the `gaps`, if so."""
    axes = GapAxes.of(mask.shape, layout)
    is_censored = censored(estimate, mask, gaps, axes.across, axes.time)
    if np.count_nonzero(is_censored.take(gaps[axes.across])) > _EXTRAPOLATED * len(gaps[0]):
        return CENSORED
    difference = surroundings(where_true(hidden), mask & ~hidden, layout)
    difference -= surroundings(gaps, mask, layout)
    return UNLIKE if np.abs(difference).max() > _UNALIKE else None


def censored(estimate: Array, mask: Mask, gaps: Index, axis: int, time: int | None = None) -> Mask:
    """For each slice of `axis`, whether its gaps are missing not at random.

    The sign of that is that many were filled with values beyond nearly all the observed ones. In a
    matrix with an axis of `time`, it is also that nearly all the readings beside them are high.
    """
    count, others = mask.shape[axis], tuple(np.delete(mask.shape, axis))
    places = list(np.unravel_index(_evenly_spaced(mask.size // count, _SAMPLE), others))
    places.insert(axis, np.zeros_like(places[0]))
    starts = np.arange(count)[:, None] * math.prod(mask.shape[axis + 1 :])
    observed = mask.take(flat := starts + ravelled(tuple(places), mask.shape))
    ranked = np.sort(np.where(observed, estimate.take(flat), np.nan))
    last = np.count_nonzero(observed, axis=1) - 1

    def quantile(share: float) -> Array:
        return np.asarray(ranked[np.arange(count), np.rint(share * last).astype(int)])

    def is_common(items: Array, is_beyond: Array, share: float | Array, least: int = 0) -> Mask:
        enough = np.maximum(1 + share * np.bincount(items, minlength=count), least)
        return np.asarray(np.bincount(items, is_beyond, count) > enough)

    sample = pick(gaps, _evenly_spaced(len(gaps[0]), count * _SAMPLE))
    items, low, high = sample[axis], quantile(_TAIL), quantile(1 - _TAIL)
    excess = np.maximum(low[items] - (filled := gather(estimate, sample)), filled - high[items])
    share = _EXTRAPOLATED + 2 / (last + 2)  # a new value is beyond a few others by chance
    found = is_common(items, excess > _TAIL * (high - low)[items], share) & (high > low)
    # Low readings are no such sign: an outage of whole days begins and ends at night.
    if time is not None and mask.shape[time] * count == mask.size:
        rim = where_true(mask & ndimage.maximum_filter1d(~mask, 3, time))
        is_high = estimate[rim] > quantile(1 - _RIM_TAIL)[rim[axis]]
        found |= is_common(rim[axis], is_high, 1 - _RIM_TAIL, _FEWEST_READINGS)
    return np.asarray(found)


def _evenly_spaced(total: int, most: int) -> Array:
    return np.linspace(0, total - 1, min(total, most)).astype(int)


def surroundings(entries: Index, mask: Mask, layout: Layout) -> Array:
    """For each axis and distance, how often the way from an entry has met no data by then."""
    unseen = [~seen for _, seen in _probes(entries, mask, layout)]
    so_far = accumulate(np.moveaxis(np.array(unseen), 2, 0), np.logical_and)
    return np.transpose([[np.count_nonzero(way) / way.size for way in each] for each in so_far])


def contrast(entries: Index, data: Array, mask: Mask, axes: GapAxes) -> float:
    """The mean variance of the data around an entry, with weights of 1 / distance^2."""
    probes = _probes(entries, mask, axes.layout)
    values = np.array([data.take(probes[axis][0]) for axis in axes.along])
    weights = np.array([probes[axis][1] for axis in axes.along]) / _DISTANCES[:, None] ** 2
    totals = weights.sum(axis=(0, 1, 2))
    weights /= np.where(totals, totals, 1)
    deviations = values - np.sum(weights * values, axis=(0, 1, 2))
    return float(np.sum(weights * deviations**2) / max(np.count_nonzero(totals), 1))


def _probes(entries: Index, mask: Mask, layout: Layout) -> list[tuple[Array, Mask]]:
    """For each axis, flat places around a sample of the entries, and whether those are observed.

    Both are directions x distances x entries. In unordered data any place is as near as any other.
    """
    random, probes = np.random.default_rng(0), []
    sample = pick(entries, random.integers(len(entries[0]), size=_SAMPLE))
    starts, observed = ravelled(sample, mask.shape), mask.ravel()
    for axis, length in enumerate(mask.shape):
        way = sample[axis] + np.multiply.outer([-1, 1], _DISTANCES)[:, :, None]
        if not has_order(layout):
            way = (sample[axis] + random.integers(1, max(length, 2), way.shape)) % length
        within = way.clip(0, length - 1)
        places = starts + (within - sample[axis]) * math.prod(mask.shape[axis + 1 :])
        probes.append((places, observed.take(places) & (way == within)))
    return probes


# Kinds of gap


def group_gaps(missing: Index, mask: Mask, axes: GapAxes) -> list[GapGroup]:
    """Part the `missing` entries by kind. In series, a blackout of all items is a narrow gap."""
    slices = {axis: at for axis, at in unobserved_slices(mask).items() if axis != axes.time}
    runs = {
        axis: ndimage.label(np.isin(range(mask.shape[axis]), slices[axis]))[0][missing[axis]]
        for axis in sorted(slices, key=lambda axis: axis != axes.across)
    }
    everything = np.ones(len(missing[0]), bool)
    rest = GapGroup(mask, axes, "narrow", everything, missing)
    claims = [replace(rest, kind="slices", pieces=runs[axis], axis=axis) for axis in runs]
    if not axes.is_table and (holes := _holes(rest, everything & (sum(runs.values()) == 0))):
        # In a picture a hole keeps the empty lines that cross it, or they would show as seams.
        claims.insert(axes.across in runs if is_picture(axes.layout) else len(claims), holes)

    groups, left = [], everything
    for claim in [*claims, rest]:
        members = left if claim.pieces is None else left & (claim.pieces > 0)
        if members.any():
            entries = missing if members.all() else pick(missing, members)
            pieces = None if claim.pieces is None else claim.pieces[members]
            groups.append(replace(claim, members=members, entries=entries, pieces=pieces))
            left = left & ~members
    return groups


def _holes(gaps: GapGroup, outside_slices: Mask) -> GapGroup | None:
    """A hole is a cell with no observation, and its rim. Empty slices alone make none."""
    shape, axes = gaps.mask.shape, gaps.axes
    grid = [-(-shape[axis] // CELL) for axis in axes.along]
    count = grid[0] * grid[1]
    if (len(outside_slices) / gaps.mask.size) ** CELL**2 * count > _CHANCE_HOLES:
        return None
    if not has_empty_block(gaps.mask, [CELL if at in axes.along else shape[at] for at in range(3)]):
        return None
    rows, columns = (gaps.entries[axis] for axis in axes.along)
    cells = rows // CELL * grid[1] + columns // CELL
    if not (empty := np.bincount(cells, minlength=count) == CELL**2 * shape[axes.across]).any():
        return None
    regions = ndimage.label(empty.reshape(grid))[0]
    seeds = empty & (np.bincount(cells, outside_slices, count) > 0)
    wide = ndimage.maximum_filter(np.isin(regions, regions.ravel()[seeds]), 2 * RIM + 1)
    labels = ndimage.label(wide)[0].take(cells)
    if labels.all() or not is_picture(axes.layout):
        return replace(gaps, kind="holes", pieces=labels)
    distance = ndimage.distance_transform_edt(~ndimage.maximum_filter(wide, 3))
    centres = (np.array([rows, columns]) + 0.5) / CELL - 0.5
    fade = 1 - ndimage.map_coordinates(distance, centres, order=1, mode="nearest") / RIM
    return replace(gaps, kind="holes", pieces=labels, fade=fade.clip(0, 1))


# Folds


def draw_folds(
    gaps: GapGroup, most: int = 1, enough: int = 0, sample: Mask | None = None
) -> tuple[list[ValidationFold], bool]:
    """Folds, and whether they are fair: as far from data as the gaps are.

    Of the ways to cut the gaps into pieces, the first is taken whose fold has their `surroundings`,
    or else the closest. Only the `sample` of the gaps' entries is copied, if one is given.
    There are `most` folds, or fewer if a number of pieces is given that is `enough`.
    """
    random, tried = np.random.default_rng(0), []

    def difference(fold: ValidationFold) -> Array:
        around = surroundings(fold.scored, fold.training(gaps.mask), gaps.axes.layout)
        return np.asarray(around - gaps.surroundings)

    for pieces in _ways_to_cut(gaps, enough, sample):
        if fold := pieces.draw(random):
            tried.append((np.abs(difference(fold)).max(), pieces, fold))
            if tried[-1][0] <= _ALIKE or gaps.pieces is not None:
                break
    if not tried:
        return [], False
    least = min(each[0] for each in tried)
    mismatch, pieces, first = next(each for each in tried if each[0] <= least + _ALIKE / 2)
    folds = [first]
    for _ in range(most - 1):
        labels = [each.pieces for each in folds]
        pieces_drawn = sum(len(np.unique(each)) for each in labels)
        if 0 < enough <= pieces_drawn and sum(map(len, labels)) >= _ENOUGH:
            break
        if fold := pieces.draw(random):
            folds.append(fold)
    if mismatch > _UNALIKE:  # perhaps by chance
        mismatch = np.abs(np.mean([*map(difference, folds)], axis=0)).max()
    return folds, bool(mismatch <= _UNALIKE)


def draw_in_patches(
    gaps: GapGroup, data: Array, side: int, count: int
) -> tuple[list[ValidationFold], bool]:
    """`draw_folds`, for one fold of a large picture that is scored in `count` square patches."""
    in_patches = partial(_in_patches, gaps, data, side, count)
    if gaps.pieces is None:
        return draw_folds(gaps, sample=in_patches(gaps.entries))
    # All of a slice must be hidden, but a part of it tells enough.
    folds, is_fair = draw_folds(gaps)
    for hidden, scored, pieces in folds:
        members = in_patches(scored)
        folds = [ValidationFold(hidden, pick(scored, members), pieces[members])]
    return folds, is_fair


def _in_patches(gaps: GapGroup, data: Array, side: int, count: int, entries: Index) -> Mask:
    """Which entries lie in a sample of patches that is stratified by roughness."""
    plane = gaps.axes.along
    height, width = (-(-data.shape[axis] // side) for axis in plane)
    rows, columns = (entries[axis] for axis in plane)
    patches = elementwise(lambda y, x: y // side * width + x // side, rows, columns, dtype=int)
    data, mask = (np.moveaxis(each, plane, (1, 2)) for each in (data, gaps.mask))

    def roughness(patch: int) -> float:
        top, left = np.multiply(divmod(patch, width), side)
        square = np.s_[:, top : top + side, left : left + side]
        values = data[square].compress(mask[square].ravel())
        return float(np.sum(np.diff(values) ** 2) / max(len(values), 1))

    # A patch is on the shortlist about as often as its share of the entries warrants.
    totals = np.cumsum(sum(by_slices(partial(np.bincount, minlength=height * width), patches)))
    shortlist = np.searchsorted(totals, _middles(_SHORTLIST * count, len(patches)), "right")
    ranked = sorted(shortlist, key=cache(roughness))
    chosen = np.zeros(len(totals), bool)
    chosen[np.take(ranked, _middles(count, len(ranked)))] = True
    return gather(chosen, (patches,))


def _middles(count: int, total: int) -> Array:
    """The middles of `count` equal parts of range(total)."""
    return (2 * np.arange(count) + 1) * total // (2 * count)


def fold_of_peaks(gaps: GapGroup, estimate: Array) -> ValidationFold | None:
    """If the `estimate` shows most gaps to be clipped peaks, clip every band or item likewise.

    Shifted gaps would land on the flanks, where the models that can rebuild a peak gain nothing.
    """
    mask, axis = gaps.mask, gaps.axes.across
    counts = gaps.counts
    clipped = counts[censored(estimate, mask, gaps.entries, axis, gaps.axes.time)]
    if 2 * clipped.sum() <= counts.sum():
        return None
    sign = np.sign(estimate[gaps.entries].mean() - estimate.mean(where=mask))
    hidden = np.zeros_like(mask)
    slices = (np.moveaxis(each, axis, 0) for each in (estimate, mask, hidden))
    for values, observed, peaks in zip(*slices, strict=True):
        heights = np.sort(sign * values[observed])
        if count := int(min(clipped.sum() / (2 * len(counts)), _CONNECTED_SHARE * len(heights))):
            peaks[:] = observed & (sign * values > heights[-count - 1])
    if not len((entries := where_true(hidden))[0]):
        return None
    return ValidationFold(entries, entries, _components(entries, gaps.axes, (TILES[1], TILES[1])))


def _ways_to_cut(gaps: GapGroup, enough: int, sample: Mask | None) -> Iterator["_ShiftedPieces"]:
    """The finer cuts come first, since they give more independent errors."""
    mask, axes, entries = gaps.mask, gaps.axes, gaps.entries
    observed = float(np.count_nonzero(mask))
    if sample is not None:  # more of a part must be hidden, and the test is no harder for it
        entries, observed = pick(entries, sample), observed * min(_DENSER * sample.mean(), 1)
    many = _CONNECTED_SHARE * observed
    few = min(max(_SHARE * observed, enough), many)
    singles = _ShiftedPieces(mask, axes, entries, np.arange(len(entries[0])), axes.along, few)
    connected = replace(singles, budget=many, apart=True)
    if gaps.pieces is not None:
        free = axes.along if gaps.axis is None else (gaps.axis,)
        yield replace(connected, labels=gaps.pieces[... if sample is None else sample], free=free)
        if gaps.kind == "slices":
            return

    steps, cycles = (mask.shape[axis] for axis in axes.along)
    tiles = [(side, side) for side in TILES]
    if not has_order(axes.layout):  # a shape means nothing, but how much of a line is missing does
        tiles = [(1, cycles), (steps, 1), *tiles]
    if axes.is_table:
        mask = _inner(mask, axes.along[0]) if cycles == 1 and is_series(axes.layout) else mask
        singles, connected = (replace(each, mask=mask, far=True) for each in (singles, connected))
        tiles = [(steps if cycles > 1 else int(_LONGEST_RUN * steps) + 1, 1)]
    if gaps.kind == "narrow":
        yield singles
        yield replace(singles, labels=tile_labels(entries, axes, (1, 1)))
    for tile in tiles:
        labels = _components(entries, axes, tile)
        if axes.is_table:
            yield replace(connected, labels=labels)
        # Components that begin at one place move together: a stroke's bands, or a blackout's runs.
        starts = np.full(labels.max() + 1, mask.size)
        np.minimum.at(starts, labels, entries[axes.along[0]] * cycles + entries[axes.along[1]])
        yield replace(connected, labels=np.unique(starts, return_inverse=True)[1][labels])
    if not axes.is_table and mask.shape[axes.across] > axes.stride:
        # A wide cloud has no room to move within its frame, so another frame borrows it.
        yield replace(connected, labels=labels, free=(axes.across,), far=True)
        # Where it is always cloudy, a tile's gaps move together through all the frames.
        yield replace(connected, labels=tile_labels(entries, axes, tiles[0]))


def tile_labels(entries: Index, axes: GapAxes, tile: tuple[int, int]) -> Array:
    """A label for each entry, shared by those in one tile."""
    rows, columns = (entries[axis] // side for axis, side in zip(axes.along, tile, strict=True))
    return np.asarray(np.unique(rows * (columns.max() + 1) + columns, return_inverse=True)[1])


def _components(entries: Index, axes: GapAxes, tile: tuple[int, int]) -> Array:
    """A label for each entry, shared by those that touch within one tile of one item or frame."""
    (height, width), (rows, columns) = tile, (entries[axis] for axis in axes.along)
    tiles = tile_labels(entries, axes, tile)
    # The tiles are stacked, with an empty row between them.
    frames = entries[axes.across] // axes.stride
    places = (frames, tiles * (height + 1) + rows % height, columns % width)
    stack = np.zeros([int(index.max()) + 1 for index in places], bool)
    stack[places] = True
    labels: Array = ndimage.label(stack, np.pad(np.ones((1, 3, 3)), [(1, 1), (0, 0), (0, 0)]))[0]
    return np.asarray(labels[places])


def _inner(mask: Mask, time: int) -> Mask:
    """Without each item's first and last reading. To hide those would test forecasts."""
    counts = np.cumsum(mask, axis=time)
    return np.asarray(mask & (counts > 1) & (counts < counts.max(axis=time, keepdims=True)))


@dataclass(frozen=True)
class _ShiftedPieces:
    """`entries` with the `labels` of their pieces, to be shifted along the `free` axes.

    A fold takes about `budget` entries. Pieces that stand `apart` avoid the edges of real gaps too,
    since they would merge with those. Unless they may go `far`, they move by up to twice their
    extent, and single pixels stay in their tile.
    """

    mask: Mask
    axes: GapAxes
    entries: Index
    labels: Array
    free: tuple[int, ...]
    budget: float
    apart: bool = False
    far: bool = False

    def draw(self, random: np.random.Generator) -> ValidationFold | None:
        """Some pieces, shifted. `None` if they would hide nothing, or too much."""
        sizes = np.bincount(self.labels)
        order = random.permutation(np.flatnonzero(sizes))
        taken = order[: max(np.searchsorted(np.cumsum(sizes[order]), self.budget, "right"), 1)]
        numbers = np.full(len(sizes), -1)
        numbers[taken] = np.arange(len(taken))
        members = numbers[self.labels] >= 0
        entries, pieces = np.array(pick(self.entries, members)), numbers[self.labels[members]]
        if self.axes.is_table and self.far:  # all of a table is solved, however little is hidden
            copies = int(np.clip(self.budget // len(pieces), 1, _TRIES))
            entries = np.tile(entries, copies)
            pieces = np.add.outer(np.arange(copies) * len(taken), pieces).ravel()

        moved = tuple(entries + self._shifts(entries, pieces, random).take(pieces, axis=1))
        places, once = np.unique(ravelled(moved, self.mask.shape), return_index=True)
        once = once[self.mask.take(places)]
        if self.free == self.axes.along and not is_picture(self.axes.layout):
            once = once[self._can_spare(pick(moved, once), pieces[once])]
        if not 0 < 2 * len(once) <= np.count_nonzero(self.mask):
            return None
        hidden = pick(moved, once)
        return ValidationFold(hidden, hidden, pieces[once])

    def _can_spare(self, entries: Index, pieces: Array) -> Mask:
        """Which entries can be hidden without making the test far harder than the job.

        An item of a table keeps most of its readings, however many gaps it has. In an unordered
        tensor every slice keeps some, since an empty one is another kind of gap.
        """
        spare = np.ones(len(pieces), bool)
        for axis, slices in enumerate(entries):
            observed = self.mask.sum(axis=tuple({0, 1, 2} - {axis}))[slices]
            if self.axes.is_table and axis == self.axes.across:
                order = np.lexsort((pieces, slices))
                earlier = np.argsort(order) - np.searchsorted(slices[order], slices)
                spare &= earlier < _ITEM_SHARE * observed
            elif not (self.axes.is_table or has_order(self.axes.layout)):
                spare &= np.bincount(slices)[slices] < observed
        return spare

    def _shifts(self, entries: Array, pieces: Array, random: np.random.Generator) -> Array:
        """Axes x pieces: for each piece, the one of a few shifts that meets the fewest gaps."""
        count, last = int(pieces.max()) + 1, np.array(self.mask.shape)[:, None] - 1
        low, high = np.tile(last, count), np.zeros((3, count), int)
        for axis in range(3):
            np.minimum.at(low[axis], pieces, entries[axis])
            np.maximum.at(high[axis], pieces, entries[axis])
        reach = last if self.far else 2 * (high - low) + CELL
        reach = reach * np.isin(range(3), self.free)[:, None]
        before, after = low, last - high
        if not self.apart and not self.far:
            before, after = low % TILES[0], np.minimum(after, TILES[0] - 1 - high % TILES[0])
        unit = np.array([[1], [1], [self.axes.stride]])
        bounds = -(np.minimum(reach, before) // unit), np.minimum(reach, after) // unit
        shifts, free = np.zeros((_TRIES, 3, count), int), sorted(self.free)
        least, most = (each[free] for each in bounds)
        shifts[:, free] = unit[free] * random.integers(least, most + 1, shifts[:, free].shape)

        probes = random.permutation(len(pieces))[: 2 * _SAMPLE] if self.apart else slice(None)
        entries, pieces = entries[:, probes], pieces[probes]
        axes = self.axes.along if self.far else self.free
        beside = [(axis, way) for axis in axes for way in (-1, 1)] if self.apart else []
        strides = np.array([math.prod(self.mask.shape[axis + 1 :]) for axis in range(3)])
        observed, starts = self.mask.ravel(), strides @ entries

        def clashes(shift: Array) -> Array:
            places = starts + (strides @ shift)[pieces]
            met = 1.0 * ~observed.take(places)
            for axis, way in beside:
                is_inside = entries[axis] + shift[axis][pieces] != (last[axis] if way > 0 else 0)
                met += ~observed[places + way * strides[axis] * is_inside] / (2 * len(beside))
            return np.bincount(pieces, met, count)

        best = np.argmin([clashes(shift) for shift in shifts], axis=0)
        return np.asarray(shifts[best, :, np.arange(count)].T)
