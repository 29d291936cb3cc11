"""The common style of all figures, saving them, and the charts of experiments.

A function that builds a figure is decorated with `default_style()`, and `save_figure` writes the
result. Text is drawn with `parse_math=False`, since a name may contain dollar signs.
"""

import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure as Figure  # callers name the type without Matplotlib

from ..support.arrays import Array
from ..support.atomic import replacing
from ..support.rendering import escape_terminal

TITLE_POINTS = 10
PREVIEW_DPI = 128  # a power of two, so that a size in inches gives whole pixels

_CHART_DPI = 120
_LONGEST_NAME = 48  # characters
_CAPTION_CHARACTERS_PER_INCH = 13
_CAPTION_LINE, _CAPTION_MARGIN, _PANEL_TITLE = 0.2, 0.1, 0.42  # heights, in inches
_PANEL_RATIOS = (0.3, 1.6)  # the least and the greatest height of a panel, over its width
_HEATMAP_RATIO = 0.6
_BAR_INCHES, _BAR_CHART_HEIGHT, _BAR_CHART_WIDTHS = 0.07, 4, (8, 24)
_GROUP_WIDTH = 0.8  # of the distance between groups of bars
_MOST_LEGEND_COLUMNS = 7
# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = ("#999999", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#0072B2", "#CC79A7", "#000000")


class Panel(NamedTuple):
    """A titled picture with one or three channels, from 0 to 1."""

    title: str
    picture: Array


class BarGroups(NamedTuple):
    """One chart of grouped bars. `heights` has, by legend entry, a value for each category."""

    title: str
    heights: Mapping[str, Array]


@contextmanager
def default_style() -> Iterator[None]:
    """Ignore the user's Matplotlib style, which might crop a figure or send text through LaTeX."""
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@default_style()
def save_figure(
    figure: Figure,
    path: Path,
    file_format: Literal["png", "pdf"] = "png",
    *,
    title: str | None = None,
    force: bool = True,
) -> None:
    """Write a figure atomically and without a date, so that equal figures give equal files."""
    metadata: dict[str, str | None] = {} if title is None else {"Title": title}
    if file_format == "pdf":
        metadata["CreationDate"] = None
    with replacing(path, force=force) as temporary:
        figure.savefig(temporary, format=file_format, metadata=metadata)


def short_name(name: str) -> str:
    """The name of a file or a sensor, as one short line that can be drawn."""
    name = _drawable(escape_terminal(name))
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


@default_style()
def picture_grid(
    rows: Sequence[Sequence[Panel]], caption: str, *, inches: float, heatmaps: bool = False
) -> Figure:
    """Rows of panels that are `inches` wide. Heat maps are stretched to fill their panels."""
    shapes = [row[0].picture.shape for row in rows]
    ratios = [_HEATMAP_RATIO if heatmaps else shape[0] / shape[1] for shape in shapes]
    heights = [inches * np.clip(ratio, *_PANEL_RATIOS) for ratio in ratios]
    columns = max(map(len, rows))
    figure = _captioned_figure(caption, inches * columns, sum(heights) + _PANEL_TITLE * len(rows))
    grid = figure.subplots(len(rows), columns, squeeze=False, height_ratios=heights)
    for axes in grid.flat:
        axes.set_axis_off()
    for line, row in zip(grid, rows, strict=True):
        for axes, (title, picture) in zip(line, row, strict=False):
            axes.set_title(_drawable(title), fontsize=6 + inches, pad=3, parse_math=False)
            rgb = np.broadcast_to(picture, (*picture.shape[:2], 3))
            if heatmaps:
                axes.imshow(rgb, aspect="auto", interpolation="nearest")
            else:
                axes.imshow(rgb)
    return figure


@default_style()
def bar_charts(
    charts: Sequence[BarGroups], categories: Sequence[str], caption: str, *, ylabel: str
) -> Figure:
    """Charts under each other, with a group of bars for each category. NaN draws no bar."""
    bar_count = len(categories) * len({name for chart in charts for name in chart.heights})
    width = float(np.clip(_BAR_INCHES * bar_count, *_BAR_CHART_WIDTHS))
    figure = _captioned_figure(caption, width, _BAR_CHART_HEIGHT * len(charts))
    places = np.arange(len(categories))
    column = figure.subplots(len(charts), squeeze=False)[:, 0]
    for axes, (title, heights) in zip(column, charts, strict=True):
        step = _GROUP_WIDTH / len(heights)
        for index, values in enumerate(heights.values()):
            repeat, colour = divmod(index, len(_COLOURS))
            centres = places - _GROUP_WIDTH / 2 + step * (index + 0.5)
            axes.bar(centres, values, step, color=_COLOURS[colour], hatch="//" * repeat)
        legend = axes.legend(
            axes.containers,
            list(map(_drawable, heights)),
            ncols=min(len(heights), _MOST_LEGEND_COLUMNS),
            loc="upper center",
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        labels = map(_drawable, categories)
        axes.set_xticks(places, labels, rotation=90, fontsize=7, parse_math=False)
        axes.set_title(title, parse_math=False)
        axes.set_ylabel(ylabel, parse_math=False)
        axes.set_xlim(-0.6, len(places) - 0.4)
        axes.margins(y=0.15)  # room for the legend
        axes.set_axisbelow(True)
        axes.grid(axis="y", color="0.9")
    return figure


def _captioned_figure(caption: str, width: float, height: float) -> Figure:
    """An empty figure of this size in inches, plus the height of the caption at its top."""
    characters = int(width * _CAPTION_CHARACTERS_PER_INCH)
    lines = textwrap.wrap(_drawable(caption), characters, break_on_hyphens=False)
    size = (width, height + _CAPTION_LINE * len(lines) + _CAPTION_MARGIN)
    figure = Figure(size, dpi=_CHART_DPI, layout="constrained")
    figure.suptitle("\n".join(lines), fontsize=TITLE_POINTS, parse_math=False)
    return figure


def _drawable(text: str) -> str:
    """Replace the undecoded bytes of a file name, which Matplotlib refuses."""
    return text.encode(errors="replace").decode()
