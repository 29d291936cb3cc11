"""Rows of results as a terminal table, CSV, JSON, Markdown or LaTeX. Text always stays text."""

import csv
import io
import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from ..errors import InputError

Row: TypeAlias = Mapping[str, Any]
_Item = TypeVar("_Item")

FORMATS = ("table", "csv", "json", "markdown", "latex")
NO_VALUE = "n/a"

_NARROWEST_PROSE = 20  # characters; text that is wrapped any narrower is hard to read
_NUMBER_STYLES = {
    "psnr": ".2f",
    "ssim": ".4f",
    "fsim": ".4f",
    "fsimc": ".4f",
    "ergas": ".3f",
    "ergas_msiqa": ".3f",
    "sam": ".4f",
    "mse": ".3e",
    "seconds": ".2f",
    "cpu_seconds": ".2f",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# An underscore between two letters is not emphasis, so it needs no escape.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # or a preceding `\\` takes them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "`": "{}`",  # or it joins a preceding ! or ?
    }
)
# What pdfLaTeX can set with no package
_LATEX_TEXT = "ßæÆœŒøØłŁ¡¿\N{EN DASH}—“”…†‡§©®°½¼¾€£\u0131\u2018\u2019\N{NO-BREAK SPACE}"
_LATEX_MATH = {
    **{"±": "pm", "·": "cdot", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty"},
    **{"→": "rightarrow", "←": "leftarrow", "↑": "uparrow", "↓": "downarrow", "∇": "nabla"},
    **{"∈": "in", "‖": "|", "\N{SCRIPT SMALL L}": "ell", "\N{MICRO SIGN}": "mu", "ς": "varsigma"},
    **{"\N{MULTIPLICATION SIGN}": "times", "\N{MINUS SIGN}": "mathord-", "ϵ": "epsilon"},
    **{
        letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    },
}
_LATEX_ACCENTS = {
    **{"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u"},
    **{"\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c"},
}


def render(rows: Sequence[Row], output_format: str, width: int | None = None) -> str:
    """Write rows in one of `FORMATS`, with a final newline.

    CSV and JSON keep full precision; the others round for reading. `None` is a missing value.
    JSON has no infinity, so there it is the string `"inf"`. Only a terminal table heeds `width`.
    """
    if output_format not in FORMATS:
        raise InputError(f"unknown format {output_format!r}; choose from {', '.join(FORMATS)}")
    if output_format == "json":
        return json.dumps([_json_row(row) for row in rows], indent=2, default=str) + "\n"
    if not rows:
        return ""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if output_format == "csv":
        return _csv(columns, rows)
    escape = ESCAPES[output_format]
    header = [escape(column) for column in columns]
    body = [[escape(_readable(name, row.get(name, ""))) for name in columns] for row in rows]
    numeric = [any(_is_number(row.get(column)) for row in rows) for column in columns]
    if output_format == "table" and width:
        return "\n\n".join(_panels(header, body, numeric, width)) + "\n"
    return grid(header, body, numeric, output_format) + "\n"


def _panels(header: list[str], body: list[list[str]], right: list[bool], width: int) -> list[str]:
    """Split a table into panels that fit `width`. Each repeats the first column if it is text."""

    def panel(places: list[int]) -> str:
        names, flags = [header[at] for at in places], [right[at] for at in places]
        return _wrapped(names, [[row[at] for at in places] for row in body], flags, width)

    stub = [] if right[0] else [0]
    groups = [stub]
    for place in range(len(stub), len(header)):
        if groups[-1] != stub and _widest_line(panel([*groups[-1], place])) > width:
            groups.append(stub)
        groups[-1] = [*groups[-1], place]
    return [panel(places) for places in groups]


def _wrapped(header: list[str], body: list[list[str]], right: list[bool], width: int) -> str:
    """A terminal table. If it is too wide, its longest column of text is wrapped to fit."""
    whole = grid(header, body, right, "table")
    sizes = [0 if flag else max(len(row[at]) for row in body) for at, flag in enumerate(right)]
    excess = _widest_line(whole) - width
    longest, room = sizes.index(max(sizes)), max(sizes) - excess
    if excess <= 0 or room < _NARROWEST_PROSE:
        return whole
    for row in body:
        row[longest] = textwrap.fill(row[longest], room, break_on_hyphens=False)
    return grid(header, body, right, "table")


def _widest_line(text: str) -> int:
    return max(map(len, text.splitlines()))


def grid(
    header: Sequence[str], body: Sequence[Sequence[str]], right: Sequence[bool], output_format: str
) -> str:
    """Lay out cells that are already escaped. `right` tells which columns align to the right."""
    if output_format == "latex":
        alignment = "".join("r" if flag else "l" for flag in right)
        lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", latex_row(header), r"\midrule"]
        return "\n".join([*lines, *map(latex_row, body), r"\bottomrule", r"\end{tabular}"])

    from tabulate import tabulate

    return tabulate(
        body,
        header,
        tablefmt="pipe" if output_format == "markdown" else "simple",
        colalign=["right" if flag else "left" for flag in right],
        disable_numparse=True,
    )


def latex_row(cells: Sequence[str]) -> str:
    """One line of a tabular."""
    return " & ".join(cells) + r" \\"


def escape_terminal(text: str) -> str:
    """Keep `text` on one line and free of control codes."""
    return _CONTROL.sub(" ", text)


def escape_markdown(text: str) -> str:
    """Make `text` literal in a Markdown paragraph or table cell."""
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", escape_terminal(text))


def escape_latex(text: str) -> str:
    """Make `text` literal in LaTeX, so that it compiles under pdfLaTeX with no package."""
    plain = unicodedata.normalize("NFC", escape_terminal(text)).translate(_LATEX)
    return re.sub(r"[^\x00-\x7f]", _latex_character, re.sub("-(?=-)", "-{}", plain))


def _latex_character(match: re.Match[str]) -> str:
    character = match[0]
    if character in _LATEX_TEXT:
        return character
    if command := _LATEX_MATH.get(character):
        return f"$\\{command.capitalize() if character.isupper() else command}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _LATEX_ACCENTS:
        return f"\\{_LATEX_ACCENTS[marks[0]]}{{{base}}}"
    form, compatible = (
        unicodedata.decomposition(character),
        unicodedata.normalize("NFKC", character),
    )
    for tag, command in (("<sub>", "textsubscript"), ("<super>", "textsuperscript")):
        if form.startswith(tag):
            return f"\\{command}{{{escape_latex(compatible)}}}"
    # XeTeX and LuaTeX take any script. pdfTeX would stop, so it shows the code point.
    return rf"{{\ifdefined\Uchar {character}\else[U+{ord(character):04X}]\fi}}"


def marked_as_text(text: str) -> str:
    """Prefix an apostrophe to a CSV cell that a spreadsheet would run as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unmarked(cell: str) -> str:
    """Undo `marked_as_text`."""
    return cell[1:] if cell == marked_as_text(cell[1:]) else cell


ESCAPES: dict[str, Callable[[str], str]] = {
    "table": escape_terminal,
    "markdown": escape_markdown,
    "latex": escape_latex,
}


def _csv(columns: list[str], rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _csv_cell(value: object) -> object:
    return marked_as_text(value) if isinstance(value, str) else value


def _json_row(row: Row) -> dict[str, Any]:
    def plain(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return {column: plain(value) for column, value in row.items()}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _readable(column: str, value: object) -> str:
    if value is None:
        return NO_VALUE
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, _NUMBER_STYLES.get(column, ".6g"))
    return str(value)


def split_evenly(items: Sequence[_Item], most: int) -> list[Sequence[_Item]]:
    """As few groups as possible of at most `most` items, filled evenly."""
    size = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[at : at + size] for at in range(0, len(items), size)]
