"""The preview of a restore: a PNG of the data before and after, and of what changed.

Pictures are reduced here and not by Matplotlib, whose resampling would lose thin damage. All
lengths are in pixels. Series are drawn by `series`.
"""

import math
import textwrap
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..axes import PLANE, is_series
from ..support.angles import nearest_angles
from ..support.arrays import Array, Mask
from ..support.windows import Window
from ..support.wording import describe_shape
from .figures import PREVIEW_DPI, TITLE_POINTS, default_style, save_figure, short_name
from .repair import Repair
from .series import SeriesRepair, series_figure
from .view import PictureView, choose_view

# The size of a panel
_LONGEST_SIDE = 800
_LONGEST_STRIP = 1600
_SHORTEST_SIDE = 100
_ENLARGED_SHARE = 0.8  # of the longest side: the size to which a small picture is enlarged
_STRIP_RATIO = 2.5  # width over height, from which the panels go under each other
_ASPECT_TOLERANCE = 0.1  # the distortion of a pixel that needs no remark

# Colours
_MARKS = {"magenta": (1, 0, 1), "green": (0, 1, 0), "cyan": (0, 1, 1)}  # for missing entries
_SIMILAR_COLOUR = 0.35  # the largest difference from a mark in any channel
_NEGLIGIBLE_SHARE = 0.001  # of a picture that has a mark's colour
_LEAST_OPACITY = 0.3
_VISIBLE_CHANGE = 0.1  # of the range from black to white
_BACKGROUND = (0.7, 0.95)  # the greys of the picture behind the changes
_TAN = (0.82, 0.71, 0.55)  # for pixels outside the data
_CHANGE_QUANTILE = 0.99  # of the changes: the size that gets the darkest colour
# Without the palest yellows, which would be lost on the background.
_CHANGE_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 256)))

# The page
_TEXT_POINTS = 7.5
_LETTER_WIDTH = 7.5
_LINE_HEIGHT = 20
_HEADING_HEIGHT = 40
_NARROWEST_CELL = 280  # room for a panel's title
_LEFT, _ABOVE, _BELOW, _RIGHT = 66, 34, 36, 16  # around each panel, for its title and ticks
_BAR_WIDTH, _BAR_ROOM = 14, 110
_PIXELS_PER_TICK = 110


def write_preview(
    path: Path, repair: Repair, *, name: str, method: str, force: bool = True
) -> None:
    """Draw the repair of the file called `name`."""
    data = repair.before.data
    heading = f"{short_name(name)}: {describe_shape(data.shape)} {data.dtype}, by {method}"
    if repair.roles and is_series(repair.roles, PLANE):
        figure = series_figure(SeriesRepair.of(repair, repair.roles), heading)
    else:
        figure = picture_figure(repair, heading)
    save_figure(figure, path, title=heading, force=force)


# The view


def view_of(repair: Repair) -> PictureView:
    """The view of the result, on the slice that shows most of the repair."""
    return choose_view(
        repair.after.data,
        repair.roles,
        choose_slice=partial(_most_informative_slice, repair),
        known=~repair.unrecovered,
        observed=repair.observed,
        wavelengths=repair.before.metadata.get("wavelengths"),
    )


def _most_informative_slice(repair: Repair, window: Window, axis: int) -> tuple[int, str]:
    """The slice that changed most; or else one with many gaps and much contrast around them."""
    arrays = repair.before.data, repair.after.data, repair.changed, repair.filled, repair.observed
    before, after, changed, filled, observed = (np.moveaxis(a[window], axis, 0) for a in arrays)
    if changed.any():
        sizes = [_total_change(*each) for each in zip(before, after, changed, strict=True)]
        index, why = int(np.argmax(sizes)), "which changed most"
    else:
        gaps = np.array([np.count_nonzero(each) for each in filled])
        # A fill cannot be judged in a frame that is all cloud, nor in a featureless slice.
        both = np.minimum(gaps, [np.count_nonzero(each) for each in observed])
        detail = [_contrast(values[where]) for values, where in zip(after, observed, strict=True)]
        # The last key decides, and the others break ties, finally in favour of the first slice.
        index = int(np.lexsort((-np.arange(len(gaps)), gaps, both, both * detail))[-1])
        why = "which has the most of both gaps and data" if both.any() else "which changed most"
    date = _date_of(repair, index) if repair.roles and repair.roles[axis] == "time" else ""
    return index, f"{date}, {why}"


def _total_change(before: Array, after: Array, changed: Array) -> float:
    return float(np.abs(np.subtract(before[changed], after[changed], dtype=float)).sum())


def _contrast(values: Array) -> float:
    return float(values.std(dtype=float)) if values.size else 0


def _date_of(repair: Repair, frame: int) -> str:
    times = repair.before.times
    if times is None or times.dtype.kind != "M" or frame >= len(times):
        return ""
    return f" ({np.datetime_as_string(times[frame], unit='auto')})".replace("T", " ")


# The three pictures


@dataclass(frozen=True)
class PreviewPanels:
    """Three RGB pictures of one size, from 0 to 1.

    Attributes
    ----------
    shape
        The numbers of rows and columns in the data.
    size
        The height and width at which each picture is drawn.
    mark
        The name of the colour of missing entries.
    darkest_change
        The change to observed entries, or else the width of the intervals, at the end of the
        colour bar. Zero if there is neither.
    outside
        The pixels that have a value in no frame, such as land in maps of the sea.
    """

    view: PictureView
    before: Array
    after: Array
    changes: Array
    shape: tuple[int, ...]
    size: tuple[int, ...]
    mark: str
    darkest_change: float
    outside: Mask

    @classmethod
    def of(cls, repair: Repair) -> Self:
        view, known = view_of(repair), ~repair.unrecovered
        shape = view.arrange(known).shape[:2]
        blocks, size = _fit(shape)
        never_known = ~view.arrange(known).any(axis=2, keepdims=True)
        outside = np.asarray(never_known & (view.role == "time"))
        old = _render(view, repair.before.data, repair.observed, _turn_of(repair, view))
        new = _render(view, repair.after.data, known, _turn_of(repair, view))
        observed, known = view.shown(repair.observed), view.shown(known)
        after = blocks.mean(new, known)
        mark = _rarest_mark(after)

        # A mean over the block would dilute a thin scratch, so use the mean of its own pixels.
        outliers = (observed & (np.abs(old - new) > _VISIBLE_CHANGE)).any(axis=2, keepdims=True)
        before = _blend(
            blocks.mean(old, observed), blocks.mean(old, outliers), blocks.opacity(outliers)
        )

        changes = np.interp(after.mean(axis=2, keepdims=True), (0, 1), _BACKGROUND)
        fill = _CHANGE_COLOURS(0)[:3] if repair.interval else _MARKS[mark]
        changes = _blend(changes, fill, blocks.opacity(_compared(view, repair.filled)))
        sizes = blocks.largest(_change_sizes(repair, view))
        darkest = float(np.quantile(sizes[sizes > 0], _CHANGE_QUANTILE)) if sizes.any() else 0.0
        if darkest:
            changes[sizes > 0] = _CHANGE_COLOURS(sizes[sizes > 0] / darkest)[:, :3]
        before = _blend(before, _MARKS[mark], blocks.opacity(~observed & ~outside))
        after = _blend(after, _MARKS[mark], blocks.opacity(~known & ~outside))
        share_outside = blocks.mean(outside, np.ones_like(outside))
        before, after, changes = (_blend(p, _TAN, share_outside) for p in (before, after, changes))
        return cls(view, before, after, changes, shape, size, mark, darkest, outside)

    def show_any(self, entries: Mask) -> bool:
        """Whether any of these entries is in a band that is shown, and not `outside`."""
        return bool((self.view.shown(entries) & ~self.outside).any())


def _turn_of(repair: Repair, view: PictureView) -> float | None:
    """A full turn, if the view is of one band of angles."""
    turns = np.ravel(repair.turns)
    return float(turns[0]) if len(turns) == len(view.bands) == 1 and turns[0] > 0 else None


def _render(view: PictureView, data: Array, known: Mask, turn: float | None) -> Array:
    """Angles get cyclic colours, since grey would show an edge where they wrap."""
    if turn is None:
        return view.render(data, known, np.float32)
    shares = np.where(view.shown(known), view.shown(data), 0)[:, :, 0] / turn % 1
    return np.asarray(colormaps["twilight"](shares)[:, :, :3], np.float32)


@dataclass(frozen=True)
class _BlockReducer:
    """Reduces each block of `steps` rows and columns to one pixel."""

    steps: tuple[int, ...]

    def mean(self, values: Array, where: Mask) -> Array:
        """The mean of the selected values, or 0 in a block without any."""
        counts = self._reduce(np.add, where)
        means: Array = self._reduce(np.add, values * where) / np.maximum(counts, 1)
        return means

    def largest(self, values: Array) -> Array:
        return self._reduce(np.maximum, values)

    def opacity(self, marked: Mask) -> Array:
        """Each block's share of marked pixels, raised towards 1 if few blocks have any.

        A pixel that keeps some bands counts little, so that a Bayer mosaic still shows its picture.
        """
        partly = np.float32(_LEAST_OPACITY) * marked.any(axis=2, keepdims=True)
        pixels = np.maximum(partly, marked.all(axis=2, keepdims=True))
        shares = self.mean(pixels, np.ones(pixels.shape, bool))
        least = max(1 - np.count_nonzero(shares) / shares.size, _LEAST_OPACITY)
        return np.where(shares > 0, np.maximum(shares, least), 0)

    def _reduce(self, how: np.ufunc, array: Array) -> Array:
        dtype = np.result_type(array, np.float32)
        for axis, step in enumerate(self.steps):
            array = how.reduceat(array, np.arange(0, array.shape[axis], step), axis, dtype)
        return array


def _is_strip(shape: tuple[int, ...]) -> bool:
    return shape[1] >= _STRIP_RATIO * shape[0]


def _fit(shape: tuple[int, ...]) -> tuple[_BlockReducer, tuple[int, ...]]:
    """Shrink or enlarge by a whole factor. A side that would get too thin has its own factor."""
    longest = _LONGEST_STRIP if _is_strip(shape) else _LONGEST_SIDE
    step = math.ceil(max(shape) / longest)
    zoom = max(int(_ENLARGED_SHARE * longest / max(shape)), 1)
    steps = [min(step, max(side // _SHORTEST_SIDE, 1)) for side in shape]
    counts = [math.ceil(side / each) for side, each in zip(shape, steps, strict=True)]
    size = tuple(count * max(zoom, math.ceil(_SHORTEST_SIDE / count)) for count in counts)
    return _BlockReducer(tuple(steps)), size


def _compared(view: PictureView, array: Array) -> Array:
    """The entries that the panel of changes covers: all bands, but only the frame that is shown."""
    return view.shown(array) if view.role in ("time", "depth") else view.arrange(array)


def _change_sizes(repair: Repair, view: PictureView) -> Array:
    """For each pixel, the RMS of the changes to its observed entries, over all its bands.

    If there are intervals, it is the RMS of their widths instead, over its filled entries.
    """
    before = nearest_angles(repair.before.data, repair.after.data, repair.turns)
    arrays = before, repair.after.data, repair.changed
    if repair.interval:
        arrays = (*repair.interval, repair.filled)
    first, second, counted = (_compared(view, each) for each in arrays)
    sizes = np.zeros(counted.shape[:2])
    for band in range(counted.shape[2]):
        where = counted[:, :, band]
        change = np.subtract(second[:, :, band][where], first[:, :, band][where], dtype=float)
        sizes[where] = np.hypot(sizes[where], change)
    counts = np.maximum(counted.sum(axis=2), 1) if repair.interval else counted.shape[2]
    return np.asarray(sizes / np.sqrt(counts))


def _rarest_mark(picture: Array) -> str:
    """The first of the marks whose colour is negligible in the picture, or else the rarest."""

    def share(name: str) -> float:
        alike = np.abs(picture - _MARKS[name]).max(axis=2) < _SIMILAR_COLOUR
        return max(float(alike.mean()), _NEGLIGIBLE_SHARE)

    return min(_MARKS, key=share)


def _blend(picture: Array, other: Array | tuple[float, ...], opacity: Array) -> Array:
    blended: Array = (1 - opacity) * picture + opacity * np.asarray(other)
    return blended.clip(0, 1)


# The page


@default_style()
def picture_figure(repair: Repair, heading: str) -> Figure:
    """Before, after and what changed: side by side, or under each other if they are strips."""
    panels = PreviewPanels.of(repair)
    height, width = panels.size
    cell_width = _LEFT + max(width, _NARROWEST_CELL) + _RIGHT
    cell_height = _ABOVE + height + _BELOW
    rows, columns = (3, 1) if _is_strip(panels.shape) else (1, 3)
    full_width = columns * cell_width + (_BAR_ROOM if panels.darkest_change else 0)
    characters = int((full_width - _LEFT - _RIGHT) / _LETTER_WIDTH)
    lines = textwrap.wrap(_caption(repair, panels), characters)
    footer = _HEADING_HEIGHT + rows * cell_height
    page = _PixelPage(full_width, footer + _LINE_HEIGHT * (len(lines) + 1))

    page.write(heading, _LINE_HEIGHT // 2, TITLE_POINTS)
    for number, line in enumerate(lines):
        page.write(line, footer + number * _LINE_HEIGHT, _TEXT_POINTS)
    pictures = (panels.before, panels.after, panels.changes)
    for number, (title, picture) in enumerate(zip(_titles(repair, panels), pictures, strict=True)):
        row, column = divmod(number, columns)
        left, top = column * cell_width + _LEFT, _HEADING_HEIGHT + row * cell_height + _ABOVE
        axes = page.add_axes(left, top, width, height)
        extent = (-0.5, panels.shape[1] - 0.5, panels.shape[0] - 0.5, -0.5)
        axes.imshow(picture, extent=extent, aspect="auto", interpolation="nearest")
        _label(axes, title, width, height)
    if panels.darkest_change:
        scale = ScalarMappable(Normalize(0, panels.darkest_change), _CHANGE_COLOURS)
        bar = page.add_axes(left + max(width, _NARROWEST_CELL) + _RIGHT, top, _BAR_WIDTH, height)
        page.figure.colorbar(scale, cax=bar)
        bar.tick_params(labelsize=_TEXT_POINTS)
    return page.figure


class _PixelPage:
    """A figure laid out in whole pixels from its top left, so that no picture is resampled."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.figure = Figure((width / PREVIEW_DPI, height / PREVIEW_DPI), dpi=PREVIEW_DPI)

    def add_axes(self, left: int, top: int, width: int, height: int) -> Axes:
        bottom = self.height - top - height
        across, up = self.width, self.height
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))

    def write(self, text: str, top: int, points: float) -> None:
        place = (_LEFT / self.width, 1 - top / self.height)
        self.figure.text(*place, text, size=points, va="top", parse_math=False)


def _label(axes: Axes, title: str, width: int, height: int) -> None:
    axes.set_title(title, loc="left", size=TITLE_POINTS)
    axes.spines[:].set_position(("outward", 1.5))  # or the frame would hide a dead first row
    axes.spines[:].set_color("0.6")
    axes.tick_params(labelsize=_TEXT_POINTS, color="0.6")
    for axis, length in ((axes.xaxis, width), (axes.yaxis, height)):
        ticks = math.ceil(length / _PIXELS_PER_TICK)
        axis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1, steps=[1, 2, 5]))


def _titles(repair: Repair, panels: PreviewPanels) -> tuple[str, str, str]:
    before, after = "Before", "After"
    if panels.show_any(~repair.observed):
        before += f" ({panels.mark}: missing)"
    elif not (panels.view.arrange(repair.observed) | panels.outside).all():
        before += " (no gaps in this view)"
    if panels.show_any(repair.unrecovered):
        after += f" ({panels.mark}: still missing)"
    if repair.interval:
        return before, after, "Width of the intervals"
    anything = panels.darkest_change or panels.view.arrange(repair.filled).any()
    return before, after, "What changed" if anything else "What changed: nothing"


def _caption(repair: Repair, panels: PreviewPanels) -> str:
    view = panels.view
    sentences = _describe_view(view, _turn_of(repair, view))
    has_bands = _compared(view, repair.observed).shape[2] > 1
    if panels.outside.any():
        sentences.append("Tan is outside the data: it has no value in any frame.")
    if repair.interval:
        how = ", as the RMS over its filled bands" if has_bands else ""
        sentences.append(
            f"Yellow to red is the width of each filled pixel's interval, from "
            f"{repair.interval_name}, in the data's units{how}."
        )
    elif view.arrange(repair.filled).any():
        where = ", in one band or more" if has_bands else ""
        sentences.append(f"Changes in {panels.mark} are entries that were filled in{where}.")
    if panels.darkest_change and not repair.interval:
        how = ", as the RMS over all bands" if has_bands else ""
        sentences.append(f"Yellow to red is the change to observed entries, in their units{how}.")
    down, across = (drawn / side for drawn, side in zip(panels.size, panels.shape, strict=True))
    if min(down, across) < 1:
        sentences.append("At this reduced size, thin damage is drawn wider than it is.")
    if not math.isclose(down, across, rel_tol=_ASPECT_TOLERANCE):
        sentences.append("The short side is stretched.")
    return " ".join(sentences)


def _describe_view(view: PictureView, turn: float | None) -> list[str]:
    chosen = [f"{s.noun.title()} {s.index} of {s.count}{s.remark}" for s in view.slices]
    if turn:
        scale = f"Angles go from white at 0 by blue to black at {turn / 2:.4g}, and back by red"
    elif view.is_photo or len(view.bands) == 1:
        scale = f"Black is {view.black[0]:.5g} and white is {view.white[0]:.5g}"
    else:
        bands, count = ", ".join(map(str, view.bands)), view.window[view.order[2]].stop
        chosen.append(f"Bands {bands} of {count} as red, green and blue")
        scale = "Each band is stretched on its own"
    sentences = [f"{'. '.join(chosen)} (counting from 0)."] if chosen else []
    return [*sentences, f"{scale}, the same before and after."]
