"""Pictures side by side for a paper: galleries, and close-ups with maps of the error.

Lengths are in inches, except those of a `Box`.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy.ndimage import uniform_filter

from ..support.arrays import Array
from ..support.rendering import split_evenly
from .figures import (
    LINE_SPACING,
    PAD,
    PAGE_WIDTH,
    Figure,
    print_figure,
    print_style,
    text_height,
    wrap,
)

_PANEL_RATIOS = (0.2, 1.6)  # the least and the greatest height of a panel, over its width
_HEATMAP_RATIO = 0.6
_TITLE_GAP = 0.04
_MOST_CLOSEUPS_ACROSS = 7
_BOX_SHARE = 0.2  # of the picture's shorter side
_SMALLEST_BOX = 4  # pixels
_INSET_SHARE = 0.5  # of the picture's height or width
_FRAME: dict[str, Any] = {"edgecolor": "yellow", "linewidth": 0.7}
_OUTLINE = withStroke(linewidth=1.5, foreground="black")  # shows on any picture, and in grey
_ERROR_QUANTILE = 0.995
_ERROR_COLOURS = colormaps["inferno"].with_extremes(bad="white")  # lightness rises throughout
_COLOUR_BAR = (0.15, 0.65, 1.7, 0.1)  # left, bottom, width and height, in units of a panel


class Panel(NamedTuple):
    """A titled picture with one or three channels, from 0 to 1, and the error of each pixel.

    Without a picture, the panel has only its title.
    """

    title: str
    picture: Array | None
    error: Array | None = None


class Box(NamedTuple):
    """A part of a picture, in pixels."""

    top: int
    left: int
    height: int
    width: int


@print_style()
def picture_grid(rows: Sequence[Sequence[Panel]], *, stretch: bool = False) -> Figure:
    """Rows of panels across the page. `stretch` is for heat maps, which have no natural shape."""
    return _grid(rows, stretch)[0]


@print_style()
def closeups(panels: Sequence[Panel], box: Box, label: str) -> Figure:
    """Pictures with `box` enlarged in an inset, each over its error on a scale that all share.

    The first two panels have no error, and the colour bar, with `label`, goes under them.
    """
    lines = split_evenly(panels, _MOST_CLOSEUPS_ACROSS)
    scale = ScalarMappable(Normalize(0, _error_limit(panels)), _ERROR_COLOURS)

    def error_map(panel: Panel) -> Panel:
        return Panel("", None if panel.error is None else scale.to_rgba(panel.error)[..., :3])

    rows = [row for line in lines for row in (line, list(map(error_map, line)))]
    figure, grid = _grid(rows, stretch=False)
    for cells, line in zip(grid[::2], lines, strict=True):
        for axes, panel in zip(cells, line, strict=False):
            if panel.picture is not None:
                _add_inset(axes, panel.picture, box)
    cell = grid[1, 0].inset_axes(_COLOUR_BAR, in_layout=False)
    bar = figure.colorbar(scale, cell, orientation="horizontal", extend="max", label=label)
    bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    bar.formatter = StrMethodFormatter("{x:g}")
    return figure


def detailed_box(original: Array, damaged: Array) -> Box:
    """The box in which the damaged pixels of the original have the most detail.

    It is chosen from these two pictures alone, so that it favours no method.
    """
    shape = original.shape[:2]
    side = max(round(_BOX_SHARE * min(shape)), _SMALLEST_BOX)
    height, width = (min(side, length) for length in shape)
    grey = original.mean(axis=2)
    detail = sum(np.abs(np.diff(grey, axis=axis, prepend=grey.take([0], axis))) for axis in (0, 1))
    means = uniform_filter(detail * (original != damaged).any(axis=2), (height, width))
    inside = means[height // 2 :, width // 2 :][: shape[0] - height + 1, : shape[1] - width + 1]
    top, left = np.unravel_index(inside.argmax(), inside.shape)
    return Box(int(top), int(left), height, width)


def _grid(rows: Sequence[Sequence[Panel]], stretch: bool) -> tuple[Figure, Array]:
    """The figure and its axes. A row without any picture is as high as the one before."""
    across = max(map(len, rows))
    inches = PAGE_WIDTH / across - 2 * PAD
    titles = [[wrap(panel.title, inches) for panel in row] for row in rows]
    heights, ratio = [], 1.0
    for row in rows:
        for picture in (panel.picture for panel in row if panel.picture is not None):
            ratio = _HEATMAP_RATIO if stretch else picture.shape[0] / picture.shape[1]
        heights.append(inches * float(np.clip(ratio, *_PANEL_RATIOS)))
    text = sum(max(map(text_height, row)) + _TITLE_GAP * any(row) + 2 * PAD for row in titles)
    figure = print_figure(PAGE_WIDTH, sum(heights) + text)
    grid = figure.subplots(len(rows), across, squeeze=False, height_ratios=heights)
    for axes in grid.flat:
        axes.set_axis_off()
    for cells, row, names in zip(grid, rows, titles, strict=True):
        for axes, panel, title in zip(cells, row, names, strict=False):
            axes.set_title(title, linespacing=LINE_SPACING)
            if panel.picture is not None:
                shrinks = panel.picture.shape[1] > inches * figure.dpi
                _show(axes, panel.picture, stretch=stretch, smooth=shrinks)
    return figure, grid


def _show(axes: Axes, picture: Array, *, stretch: bool, smooth: bool = False) -> None:
    """Without `smooth` the pixels stay sharp, and a PDF holds them as they are."""
    rgb = np.broadcast_to(picture, (*picture.shape[:2], 3))
    aspect: Literal["auto", "equal"] = "auto" if stretch else "equal"
    axes.imshow(rgb, aspect=aspect, interpolation="auto" if smooth else "none")


def _add_inset(axes: Axes, picture: Array, box: Box) -> None:
    """Frame the box, and enlarge it in the corner that is furthest from it."""
    rows, columns = picture.shape[:2]
    top, left, height, width = box
    frame = Rectangle((left - 0.5, top - 0.5), width, height, fill=False, **_FRAME)
    axes.add_patch(frame).set_path_effects([_OUTLINE])
    shares = np.array([width / columns, height / rows])
    wide, high = shares * _INSET_SHARE / shares.max()
    x = 1 - wide if 2 * left + width <= columns else 0
    y = 0 if 2 * top + height <= rows else 1 - high
    inset = axes.inset_axes((x, y, wide, high), xticks=[], yticks=[])
    _show(inset, picture[top : top + height, left : left + width], stretch=True)
    inset.spines[:].set(path_effects=[_OUTLINE], **_FRAME)


def _error_limit(panels: Sequence[Panel]) -> float:
    """The top of the scale: the median of the methods' large errors, which no one method sets."""
    errors = [each.error[np.isfinite(each.error)] for each in panels if each.error is not None]
    large = [np.quantile(each, _ERROR_QUANTILE) for each in errors if each.size]
    return float(np.median([each for each in large if each > 0] or [1]))
