"""Lay out and label the pictures of a preview. All lengths are in pixels."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..support.arrays import band_count
from .panels import CHANGE_COLOURS, Panels
from .repair import Repair
from .section import three_way
from .view import View

_DPI = 128  # a power of two, so that a size in inches gives whole pixels
_TITLE_POINTS = 10
_TEXT_POINTS = 7.5
_LETTER_WIDTH = 7.5
_LINE_HEIGHT = 20
_HEADING_HEIGHT = 40
_NARROWEST_CELL = 280  # room for a panel's title
_LEFT, _ABOVE, _BELOW, _RIGHT = 66, 34, 36, 16  # around each panel, for its title and ticks
_BAR_WIDTH, _BAR_ROOM = 14, 110
_PIXELS_PER_TICK = 110
_SQUARE = 0.1  # how far a pixel's sides may differ without a remark


def picture_figure(repair: Repair, heading: str) -> Figure:
    """Before, after and what changed: side by side, or under each other if they are strips."""
    repair, cuts = three_way(repair)
    view = View.of(repair, cuts)
    panels = Panels.of(repair, view)
    height, width = panels.size
    cell_width = _LEFT + max(width, _NARROWEST_CELL) + _RIGHT
    cell_height = _ABOVE + height + _BELOW
    rows, columns = (3, 1) if panels.is_strip else (1, 3)
    full_width = columns * cell_width + (_BAR_ROOM if panels.darkest_change else 0)
    lines = textwrap.wrap(
        _caption(repair, view, panels), int((full_width - _LEFT - _RIGHT) / _LETTER_WIDTH)
    )
    footer = _HEADING_HEIGHT + rows * cell_height
    sheet = _Sheet(full_width, footer + _LINE_HEIGHT * (len(lines) + 1))

    sheet.write(heading, _LINE_HEIGHT // 2, _TITLE_POINTS)
    for number, line in enumerate(lines):
        sheet.write(line, footer + number * _LINE_HEIGHT, _TEXT_POINTS)
    pictures = (panels.before, panels.after, panels.changes)
    titles = _titles(repair, view, panels)
    for number, (title, picture) in enumerate(zip(titles, pictures, strict=True)):
        row, column = divmod(number, columns)
        left, top = column * cell_width + _LEFT, _HEADING_HEIGHT + row * cell_height + _ABOVE
        axes = sheet.add_axes(left, top, width, height)
        extent = (-0.5, panels.shape[1] - 0.5, panels.shape[0] - 0.5, -0.5)
        axes.imshow(picture, extent=extent, aspect="auto", interpolation="nearest")
        _label(axes, title, width, height)
    if panels.darkest_change:
        scale = ScalarMappable(Normalize(0, panels.darkest_change), CHANGE_COLOURS)
        bar = sheet.add_axes(left + max(width, _NARROWEST_CELL) + _RIGHT, top, _BAR_WIDTH, height)
        sheet.figure.colorbar(scale, cax=bar)
        bar.tick_params(labelsize=_TEXT_POINTS)
    return sheet.figure


class _Sheet:
    """A figure that is measured from its top left. Matplotlib's own layout would resample."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.figure = Figure((width / _DPI, height / _DPI), dpi=_DPI)

    def add_axes(self, left: int, top: int, width: int, height: int) -> Axes:
        bottom = self.height - top - height
        across, up = self.width, self.height
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))

    def write(self, text: str, top: int, points: float) -> None:
        place = (_LEFT / self.width, 1 - top / self.height)
        self.figure.text(*place, text, size=points, va="top", parse_math=False)


def _label(axes: Axes, title: str, width: int, height: int) -> None:
    axes.set_title(title, loc="left", size=_TITLE_POINTS)
    axes.spines[:].set_position(("outward", 1.5))  # or the frame would hide a dead first row
    axes.spines[:].set_color("0.6")
    axes.tick_params(labelsize=_TEXT_POINTS, color="0.6")
    for axis, length in ((axes.xaxis, width), (axes.yaxis, height)):
        ticks = math.ceil(length / _PIXELS_PER_TICK)
        axis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1, steps=[1, 2, 5]))


def _titles(repair: Repair, view: View, panels: Panels) -> tuple[str, str, str]:
    before, after = "Before", "After"
    if view.shows_any(~repair.observed):
        before += f" ({panels.mark}: missing)"
    elif not (view.arrange(repair.observed) | view.outside).all():
        before += " (no gaps in this view)"
    if view.shows_any(repair.unrecovered):
        after += f" ({panels.mark}: still missing)"
    anything = panels.darkest_change or repair.filled.any()
    return before, after, "What changed" if anything else "What changed: nothing"


def _caption(repair: Repair, view: View, panels: Panels) -> str:
    sentences = [view.caption]
    has_bands = band_count(view.measured(repair.observed)) > 1
    if view.outside.any():
        sentences.append("Tan is outside the data: it has no value in any frame.")
    if repair.filled.any():
        where = ", in one band or more" if has_bands else ""
        sentences.append(f"Changes in {panels.mark} are entries that were filled in{where}.")
    if panels.darkest_change:
        how = ", as the RMS over all bands" if has_bands else ""
        sentences.append(f"Yellow to red is the change to observed entries, in their units{how}.")
    down, across = (drawn / side for drawn, side in zip(panels.size, panels.shape, strict=True))
    if min(down, across) < 1:
        sentences.append("At this reduced size, thin damage is drawn wider than it is.")
    if not math.isclose(down, across, rel_tol=_SQUARE):
        sentences.append("The short side is stretched.")
    return " ".join(sentences)
