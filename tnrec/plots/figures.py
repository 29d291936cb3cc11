"""What all figures share: the style, sizes for print, text that fits, and saving.

A function that builds a figure is decorated with `default_style()` for the screen, or with
`print_style()` for a paper. A name may contain dollar signs, so text is never parsed as math.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Literal

import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure as Figure  # callers name the type without Matplotlib
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from ..support.atomic import replacing
from ..support.rendering import escape_terminal

TITLE_POINTS = 10
PREVIEW_DPI = 128  # a power of two, so that a size in inches gives whole pixels

# Lengths in a two-column paper, in inches
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.0
LINE_HEIGHT = 0.135
PAD = 0.02  # around each panel
POINTS_PER_INCH = 72

LINE_SPACING = 1.15  # the font's own is too wide
_PRINT_POINTS = 8
_PRINT_DPI = 300
_PDF_DPI = 600  # of the pictures in a PDF, which readers enlarge
_FONTS = ["STIXGeneral", "DejaVu Sans"]  # both come with Matplotlib; the first matches Times
_TRUETYPE = 42  # publishers refuse Matplotlib's default, Type 3
_LONGEST_NAME = 48  # characters
_PRINT_STYLE = {
    "font.family": _FONTS,
    "font.size": _PRINT_POINTS,
    "text.parse_math": False,
    "figure.titlesize": "medium",
    "axes.titlesize": "medium",
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.4,
    "lines.linewidth": 1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.7,
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in {"major.size": 2.5, "major.width": 0.6, "major.pad": 2}.items()
    },
}


@contextmanager
def default_style() -> Iterator[None]:
    """Ignore the user's Matplotlib style, which might crop a figure or send text through LaTeX."""
    style = matplotlib.style.context(["default", {"pdf.fonttype": _TRUETYPE}])
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def print_style() -> Iterator[None]:
    """The style of a figure that goes into a paper at the size at which it is drawn."""
    with default_style(), matplotlib.style.context(_PRINT_STYLE):
        yield


def print_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches, with narrow margins."""
    layout = ConstrainedLayoutEngine(w_pad=PAD, h_pad=PAD, wspace=0, hspace=0)
    return Figure((width, height), dpi=_PRINT_DPI, layout=layout)


@print_style()
def add_caption(figure: Figure, caption: str) -> None:
    """Put a caption above a figure, which grows to make room."""
    text = wrap(caption, figure.get_figwidth() - 4 * PAD)
    figure.suptitle(text, linespacing=LINE_SPACING)
    figure.set_figheight(figure.get_figheight() + text_height(text) + 2 * PAD)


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
    dpi = figure.dpi
    if file_format == "pdf":
        metadata["CreationDate"], dpi = None, _PDF_DPI
    with replacing(path, force=force) as temporary:
        figure.savefig(temporary, format=file_format, metadata=metadata, dpi=dpi)


# Text


def short_name(name: str) -> str:
    """The name of a file or a sensor, as one short line that can be drawn."""
    name = _drawable(name)
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def wrap(text: str, inches: float) -> str:
    """Break text into lines of this width in print: between words, or else within one."""
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in re.findall(r"\s*\S+(?: = \S+)?", _drawable(paragraph)):
            for piece in [word] if text_width(word.lstrip()) <= inches else word:
                if lines[-1] and text_width(lines[-1] + piece) > inches:
                    lines.append("")
                lines[-1] = (lines[-1] + piece).lstrip()
    return "\n".join(lines)


def text_width(text: str) -> float:
    """The width in inches of the longest line, in print."""
    return max(sum(map(_character_width, line)) for line in text.split("\n"))


def text_height(text: str) -> float:
    return LINE_HEIGHT * len(text.splitlines())


@cache
def _character_width(character: str) -> float:
    font = font_manager.FontProperties(family=_FONTS, size=_PRINT_POINTS)
    width, _, _ = text_to_path.get_text_width_height_descent(character, font, ismath=False)
    return width / POINTS_PER_INCH


def add_fallback_fonts(figure: Figure) -> str:
    """Use installed fonts for scripts such as Chinese. Returns the characters that none has."""
    lacking: dict[str, None] = {}
    for text in figure.findobj(Text):
        families = {character: _family_with(character) for character in text.get_text().strip()}
        lacking |= {key: None for key, family in families.items() if not (family or key.isspace())}
        if others := set(filter(None, families.values())) - set(_FONTS):
            text.set_fontfamily([*_FONTS, *sorted(others)])
    return "".join(lacking)


@cache
def _family_with(character: str) -> str | None:
    """The first TrueType family whose regular face has this character."""
    regular = {
        font.name
        for font in font_manager.fontManager.ttflist
        if font.fname.lower().endswith((".ttf", ".ttc")) and font.style == "normal"
        if font.weight == font_manager.weight_dict["normal"]
        if not font.name.replace(" ", "").lstrip(".").startswith("LastResort")  # boxes for all
    }
    for family in (*_FONTS, *sorted(regular)):
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if font_manager.get_font(path).get_char_index(ord(character)):
            return family
    return None


def _drawable(text: str) -> str:
    """One line, without the undecoded bytes of a file name, which Matplotlib refuses."""
    return escape_terminal(text).encode(errors="replace").decode()
