"""The three pictures of a preview, made small without losing thin damage."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from ..support.arrays import Array, Mask
from .repair import Repair
from .view import View

# Without the palest yellows, which would be lost on the background.
CHANGE_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 256)))

# A panel's sides, in pixels.
_LONGEST_SIDE = 800
_LONGEST_STRIP = 1600
_SHORTEST_SIDE = 100
_ENLARGED_SHARE = 0.8  # of the longest side: what a small picture is enlarged to
_STRIP = 2.5  # times as wide as high, from where the panels go under each other

_MARKS = {"magenta": (1, 0, 1), "green": (0, 1, 0), "cyan": (0, 1, 1)}
_LIKE_A_MARK = 0.35  # the largest difference in any channel
_RARE = 0.001  # of a picture: so little of a mark's colour does not confuse
_FAINTEST_MARK = 0.3  # opacity
_PLAIN_TO_SEE = 0.1  # of the way from black to white
_BACKGROUND = (0.7, 0.95)  # the greys of the picture behind the changes
_TAN = (0.82, 0.71, 0.55)  # for what is outside the data
_CHANGE_SCALE = 0.99  # the quantile of the changes that gets the darkest colour


@dataclass(frozen=True)
class Panels:
    """Three RGB pictures of one size, from 0 to 1.

    Attributes
    ----------
    shape
        The rows and columns of the data that they show.
    size
        The height and width at which to draw each, in pixels.
    mark
        The name of the colour of missing entries.
    darkest_change
        What the end of `CHANGE_COLOURS` stands for. Zero if no observed entry changed.
    """

    before: Array
    after: Array
    changes: Array
    shape: tuple[int, ...]
    size: tuple[int, ...]
    mark: str
    darkest_change: float

    @property
    def is_strip(self) -> bool:
        return _is_strip(self.shape)

    @classmethod
    def of(cls, repair: Repair, view: View) -> "Panels":
        shape = view.arrange(repair.observed).shape[:2]
        blocks, size = _fit(shape)
        known = ~repair.unrecovered
        old = view.brightness(repair.before.data, repair.observed)
        new = view.brightness(repair.after.data, known)
        observed = view.arrange(repair.observed)[:, :, view.bands]
        known = view.arrange(known)[:, :, view.bands]
        after = blocks.mean(new, known)
        mark = _rarest_mark(after)

        # An average would dilute a thin scratch, so its own pixels stand in for their block.
        outliers = (observed & (np.abs(old - new) > _PLAIN_TO_SEE)).any(axis=2, keepdims=True)
        before = _blend(
            blocks.mean(old, observed), blocks.mean(old, outliers), blocks.opacity(outliers)
        )

        changes = np.interp(after.mean(axis=2, keepdims=True), (0, 1), _BACKGROUND)
        changes = _blend(changes, _MARKS[mark], blocks.opacity(view.measured(repair.filled)))
        sizes = blocks.largest(_change_sizes(repair, view))
        darkest = float(np.quantile(sizes[sizes > 0], _CHANGE_SCALE)) if sizes.any() else 0.0
        if darkest:
            changes[sizes > 0] = CHANGE_COLOURS(sizes[sizes > 0] / darkest)[:, :3]
        before = _blend(before, _MARKS[mark], blocks.opacity(~observed & ~view.outside))
        after = _blend(after, _MARKS[mark], blocks.opacity(~known & ~view.outside))
        outside = blocks.mean(view.outside, np.ones_like(view.outside))
        return cls(
            _blend(before, _TAN, outside),
            _blend(after, _TAN, outside),
            _blend(changes, _TAN, outside),
            shape,
            size,
            mark,
            darkest,
        )


@dataclass(frozen=True)
class _Blocks:
    """The rows and columns of data that make one pixel of a panel."""

    steps: tuple[int, ...]

    def mean(self, values: Array, where: Mask) -> Array:
        """Of the values that count, and 0 where none does."""
        counts = self._reduce(np.add, where)
        means: Array = self._reduce(np.add, values * where) / np.maximum(counts, 1)
        return means

    def largest(self, values: Array) -> Array:
        return self._reduce(np.maximum, values)

    def opacity(self, marked: Mask) -> Array:
        """How strongly to mark each block: by its share of marked pixels, but rare ones fully.

        A pixel that keeps some bands counts little, so that a Bayer mosaic still shows its picture.
        """
        partly = np.float32(_FAINTEST_MARK) * marked.any(axis=2, keepdims=True)
        pixels = np.maximum(partly, marked.all(axis=2, keepdims=True))
        shares = self.mean(pixels, np.ones(pixels.shape, bool))
        least = max(1 - np.count_nonzero(shares) / shares.size, _FAINTEST_MARK)
        return np.where(shares > 0, np.maximum(shares, least), 0)

    def _reduce(self, how: np.ufunc, array: Array) -> Array:
        dtype = np.result_type(array, np.float32)
        for axis, step in enumerate(self.steps):
            array = how.reduceat(array, np.arange(0, array.shape[axis], step), axis, dtype)
        return array


def _is_strip(shape: tuple[int, ...]) -> bool:
    return shape[1] >= _STRIP * shape[0]


def _fit(shape: tuple[int, ...]) -> tuple[_Blocks, tuple[int, ...]]:
    """Shrink or enlarge by whole factors. Only a side that would get too thin has its own."""
    longest = _LONGEST_STRIP if _is_strip(shape) else _LONGEST_SIDE
    step = math.ceil(max(shape) / longest)
    zoom = max(int(_ENLARGED_SHARE * longest / max(shape)), 1)
    steps = [min(step, max(side // _SHORTEST_SIDE, 1)) for side in shape]
    counts = [math.ceil(side / each) for side, each in zip(shape, steps, strict=True)]
    size = tuple(count * max(zoom, math.ceil(_SHORTEST_SIDE / count)) for count in counts)
    return _Blocks(tuple(steps)), size


def _change_sizes(repair: Repair, view: View) -> Array:
    """For each pixel, the root mean square over all bands of the changes to observed entries."""
    before, after, changed = map(
        view.measured, (repair.before.data, repair.after.data, repair.changed)
    )
    sizes, weight = np.zeros(changed.shape[:2]), 1 / math.sqrt(changed.shape[2])
    for band in range(changed.shape[2]):
        where = changed[:, :, band]
        change = np.subtract(after[:, :, band][where], before[:, :, band][where], dtype=float)
        sizes[where] = np.hypot(sizes[where], weight * change)
    return sizes


def _rarest_mark(picture: Array) -> str:
    """The first colour that the picture itself hardly has."""

    def share(name: str) -> float:
        alike = np.abs(picture - _MARKS[name]).max(axis=2) < _LIKE_A_MARK
        return max(float(alike.mean()), _RARE)

    return min(_MARKS, key=share)


def _blend(picture: Array, other: Array | tuple[float, ...], opacity: Array) -> Array:
    blended: Array = (1 - opacity) * picture + opacity * np.asarray(other)
    return blended.clip(0, 1)
