"""Write tables with grouped columns, and figures, for the terminal, Markdown or LaTeX."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple, Self, TypeAlias
from urllib.parse import quote

from ..support.rendering import (
    escape_latex,
    escape_markdown,
    escape_terminal,
    grid,
    latex_row,
    split_evenly,
)

BEST, SECOND = 1, 2

_GAP = "  "
_BETWEEN_GROUPS = "   "
_MOST_MARKDOWN_COLUMNS = 7
# Widths in characters of a LaTeX table in 8 pt type, with a little room to shrink.
_PAPER_COLUMN, _PAPER_PAGE, _CELL_PADDING = 64, 135, 2
_LINES_A_FLOAT = 44
_LATEX_PACKAGES = r"% Needs \usepackage{booktabs,graphicx}"


class TableEntry(NamedTuple):
    """`place` is `BEST`, `SECOND` or 0."""

    text: str
    place: int = 0
    deviation: str = ""

    def __str__(self) -> str:
        return f"{self.text} ± {self.deviation}" if self.deviation else self.text


class ColumnGroup(NamedTuple):
    """Columns under one heading."""

    label: str
    columns: list[str]


class FigureFile(NamedTuple):
    """A figure that was saved as `stem`.png and `stem`.pdf."""

    stem: str
    caption: str
    fits_column: bool


TableRow: TypeAlias = tuple[list[str], list[TableEntry]]


@dataclass
class ResultTable:
    """Blocks of rows, with a rule between blocks.

    A row is its labels, then its entries. A row without entries is the heading of its block.
    """

    stubs: list[str]
    groups: list[ColumnGroup]
    blocks: list[list[TableRow]]
    notes: list[str] = field(default_factory=list)

    def lines(self) -> Iterator[TableRow]:
        return chain.from_iterable(self.blocks)

    def entries(self) -> Iterator[TableEntry]:
        return chain.from_iterable(entries for _, entries in self.lines())

    def spans(self) -> Iterator[tuple[ColumnGroup, range]]:
        """Each group, with the indices of its columns among a row's entries."""
        start = 0
        for group in self.groups:
            yield group, range(start, start := start + len(group.columns))

    def headings(self) -> list[tuple[str, str]]:
        """The group and the name of each column."""
        return [(label, name) for label, columns in self.groups for name in columns]

    def select(self, places: Sequence[int]) -> Self:
        """Only these columns, and only the rows that have something to show in them."""
        groups: list[ColumnGroup] = []
        for label, name in map(self.headings().__getitem__, places):
            if not groups or groups[-1].label != label:
                groups.append(ColumnGroup(label, []))
            groups[-1].columns.append(name)
        blocks = [
            [
                (labels, entries and [entries[at] for at in places])
                for labels, entries in block
                # With two columns of labels, the first row of a block names the block.
                if not entries or len(labels) > 1 or any(entries[at].text for at in places)
            ]
            for block in self.blocks
        ]
        filled = [block for block in blocks if any(e.text for _, row in block for e in row)]
        return replace(self, groups=groups, blocks=filled)


# Markdown


def as_markdown(table: ResultTable, caption: str = "") -> str:
    """Pipe tables with few columns. Markdown has no spanning cells, so a title names the group."""
    parts = [escape_markdown(caption)]
    for title, columns in _markdown_sections(table).items():
        parts.append(title and f"{escape_markdown(title)}:")
        for places in split_evenly(list(columns), _MOST_MARKDOWN_COLUMNS):
            header = [*table.stubs, *map(columns.__getitem__, places)]
            body = [
                [*map(escape_markdown, labels), *map(_markdown_entry, entries)]
                + [""] * (0 if entries else len(places))
                for labels, entries in table.select(places).lines()
            ]
            right = [False] * len(table.stubs) + [True] * len(places)
            if body:
                parts.append(grid(list(map(escape_markdown, header)), body, right, "markdown"))
    return "\n\n".join(filter(None, [*parts, *map(escape_markdown, table.notes)])) + "\n"


def _markdown_sections(table: ResultTable) -> dict[str, dict[int, str]]:
    """By title, the heading of each column.

    Where all groups have the same columns, there is a section for each of those if that makes no
    more sections: one for each metric, with the levels across.
    """
    named = [group for group in table.groups if group.label]
    alike = all(group.columns == named[0].columns for group in named)
    by_name = len(named) > 1 and alike and len(named[0].columns) <= len(named)
    sections: dict[str, dict[int, str]] = {}
    for place, (label, name) in enumerate(table.headings()):
        title, heading = (name, label) if by_name and label else (label, name)
        sections.setdefault(title or next(iter(sections), ""), {})[place] = heading
    return sections


def _markdown_entry(entry: TableEntry) -> str:
    mark = {BEST: "**", SECOND: "*"}.get(entry.place, "")
    return str(entry._replace(text=f"{mark}{escape_markdown(entry.text)}{mark}"))


def figure_as_markdown(figure: FigureFile) -> str:
    image = f"![{escape_markdown(figure.stem)}]({quote(figure.stem, errors='replace')}.png)"
    return f"{image}\n\n{escape_markdown(figure.caption)}"


# LaTeX


def as_latex(table: ResultTable, caption: str, name: str) -> str:
    """A booktabs float with the label `tab:NAME`, for a column of the paper if it fits in one.

    Columns that do not fit the page go on in a panel below, and panels that do not fit go on in
    another float. What is still too wide shrinks.
    """
    panels = [piece for panel in _latex_panels(table) for piece in _cut_to_height(panel)]
    floats: list[list[ResultTable]] = []
    for panel in panels:
        if not floats or sum(map(_latex_height, [*floats[-1], panel])) > _LINES_A_FLOAT:
            floats.append([])
        floats[-1].append(panel)
    environment = "table" if _latex_width(table) <= _PAPER_COLUMN else "table*"
    label, lines = _latex_label("tab", name), [_LATEX_PACKAGES]
    for number, members in enumerate(floats, 1):
        text = escape_latex(caption) if number == 1 else rf"Table~\ref{{{label}}}, continued."
        notes = escape_latex(" ".join(table.notes)) if number == len(floats) else ""
        lines += [
            rf"\begin{{{environment}}}[tbp]",
            r"\centering",
            rf"\caption{{{text}}}",
            rf"\label{{{label if number == 1 else f'{label}:{number}'}}}",
            r"\smallskip\footnotesize\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *_tabular(members),
            *[rf"\par\smallskip\parbox{{\linewidth}}{{{notes}}}"] * bool(notes),
            rf"\end{{{environment}}}",
        ]
    return "\n".join([*lines, ""])


def _latex_panels(table: ResultTable) -> list[ResultTable]:
    """The fewest panels that fit the page's width. A group is cut only if it does not fit alone."""
    units: list[Sequence[int]] = []
    for _, span in table.spans():
        fits = _latex_width(table.select(span)) <= _PAPER_PAGE
        units += [span] if fits else [[place] for place in span]
    # The last column, if it stands alone, is the time: it gets no panel of its own.
    last = units.pop() if len(units) > 1 and len(units[-1]) < len(units[-2]) else []
    for count in range(1, len(units) + 1):
        shares = [
            [place for at in share for place in units[at]]
            for share in split_evenly(range(len(units)), math.ceil(len(units) / count))
        ]
        shares[-1] += last
        panels = [table.select(places) for places in shares]
        if max(map(_latex_width, panels)) <= _PAPER_PAGE:
            break
    return panels


def _latex_width(table: ResultTable) -> int:
    """About how many digits wide a table is."""
    rows = [[*labels, *map(str, entries)] for labels, entries in table.lines() if entries]
    header = [*table.stubs, *(name for _, name in table.headings())]
    sizes = [max(map(len, column)) + _CELL_PADDING for column in zip(header, *rows, strict=True)]
    stubs, sizes = sizes[: len(table.stubs)], sizes[len(table.stubs) :]
    return sum(stubs) + sum(
        max(len(group.label) + _CELL_PADDING, sum(sizes[at] for at in span))
        for group, span in table.spans()
    )


def _latex_height(table: ResultTable) -> int:
    """About how many lines high a table is, with its headings and rules."""
    return sum(map(len, table.blocks)) + len(table.blocks) // 2 + 3


def _cut_to_height(table: ResultTable) -> Iterator[ResultTable]:
    piece = replace(table, blocks=[])
    for block in table.blocks:
        for rows in split_evenly(range(len(block)), _LINES_A_FLOAT):
            if piece.blocks and _latex_height(piece) + len(rows) > _LINES_A_FLOAT:
                yield piece
                piece = replace(table, blocks=[])
            piece.blocks.append([block[at] for at in rows])
    yield piece


def _tabular(panels: Sequence[ResultTable]) -> Iterator[str]:
    stubs, columns = len(panels[0].stubs), max(len(panel.headings()) for panel in panels)
    yield rf"\begin{{tabular}}{{{'l' * stubs}{'r' * columns}}}"
    for panel in panels:
        yield r"\toprule" if panel is panels[0] else r"\midrule[\heavyrulewidth]"
        if any(group.label for group in panel.groups):
            spans = [
                rf"\multicolumn{{{len(of)}}}{{c}}{{{escape_latex(label)}}}"
                for label, of in panel.groups
            ]
            yield latex_row([""] * stubs + spans)
            yield " ".join(
                rf"\cmidrule(lr){{{stubs + span.start + 1}-{stubs + span.stop}}}"
                for group, span in panel.spans()
                if group.label
            )
        names = [*panel.stubs, *(name for _, name in panel.headings())]
        yield latex_row(list(map(escape_latex, names)))
        for block in panel.blocks:
            yield r"\midrule"
            for labels, entries in block:
                cells = [*map(escape_latex, labels), *map(_latex_entry, entries)]
                heading = rf"\multicolumn{{{stubs + columns}}}{{l}}{{\textit{{{cells[0]}}}}}"
                yield latex_row(cells if entries else [heading])
    yield r"\bottomrule"
    yield r"\end{tabular}}"


def _latex_entry(entry: TableEntry) -> str:
    text = re.sub("^-", "$-$", escape_latex(entry.text)).replace("inf", r"$\infty$")
    if entry.place:
        text = rf"\{'textbf' if entry.place == BEST else 'underline'}{{{text}}}"
    return rf"{text}\,$\pm$\,{entry.deviation}" if entry.deviation else text


def figures_as_latex(figures: Sequence[FigureFile]) -> str:
    """A float for each figure, with the label `fig:STEM`. Each shrinks if it must."""
    lines = [r"% Needs \usepackage{graphicx}, and \graphicspath{{FOLDER/}} from another folder"]
    for stem, caption, fits_column in figures:
        environment, width = ("figure", "3.5in") if fits_column else ("figure*", "7in")
        size = rf"width=\ifdim\linewidth<{width}\linewidth\else{width}\fi,height=0.8\textheight"
        lines += [
            rf"\begin{{{environment}}}[tbp]",
            r"\centering",
            _verbatim_if_needed(rf"\includegraphics[{size},keepaspectratio]{{{stem}.pdf}}"),
            rf"\caption{{{escape_latex(caption)}}}",
            rf"\label{{{_latex_label('fig', stem)}}}",
            rf"\end{{{environment}}}",
        ]
    return "\n".join([*lines, ""])


def _verbatim_if_needed(line: str) -> str:
    """A file's name cannot be escaped, so its % and # are made ordinary characters."""
    return rf"{{\catcode37=12 \catcode35=12 {line}}}" if re.search("[%#]", line) else line


def _latex_label(kind: str, name: str) -> str:
    """Spaces become hyphens, and other unsafe characters their code points."""
    safe = re.sub(
        r"[^\w.-]", lambda found: f"{ord(found[0]):x}", name.replace(" ", "-"), flags=re.A
    )
    return f"{kind}:{safe}"


# The terminal


def as_text(table: ResultTable, caption: str, width: int) -> str:
    """Aligned text with ANSI bold. Groups that do not fit in `width` continue in a panel below."""
    stub = _strip(table, ColumnGroup("", table.stubs), None)
    panels = [stub]
    for strip in _strips(table, width - len(stub[0] + _BETWEEN_GROUPS)):
        if panels[-1] is not stub and len(panels[-1][0] + _BETWEEN_GROUPS + strip[0]) > width:
            panels.append(stub)
        panels[-1] = [_BETWEEN_GROUPS.join(pair) for pair in zip(panels[-1], strip, strict=True)]

    def wrapped(text: str) -> str:
        return textwrap.fill(escape_terminal(text), min(width, 100), break_on_hyphens=False)

    grids = ["\n".join(line.rstrip() for line in panel).lstrip("\n") for panel in panels]
    parts = [wrapped(caption), *grids, "\n".join(map(wrapped, table.notes))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _strips(table: ResultTable, room: int) -> Iterator[list[str]]:
    """The lines of each group. One that is wider than `room` is cut, and its heading repeated."""
    for (label, columns), span in table.spans():
        while span:
            for count in range(len(span), 0, -1):
                strip = _strip(table, ColumnGroup(label, columns[:count]), span[:count])
                if len(strip[0]) <= room:
                    break
            yield strip
            columns, span = columns[count:], span[count:]


def _strip(table: ResultTable, group: ColumnGroup, span: range | None) -> list[str]:
    """The text lines of one group, padded to one width. With no span, those of the row labels."""

    def pick(line: TableRow) -> list[TableEntry]:
        labels, entries = line
        if span is None:
            return [TableEntry(escape_terminal(label)) for label in labels]
        shown = entries[span.start : span.stop] or [TableEntry("")] * len(span)
        return [TableEntry(str(entry), entry.place) for entry in shown]

    def join(entries: list[TableEntry]) -> str:
        align = str.ljust if span is None else str.rjust
        cells = [align(entry.text, size) for entry, size in zip(entries, sizes, strict=True)]
        return _GAP.join(
            f"\x1b[1m{cell}\x1b[0m" if entry.place == BEST else cell
            for cell, entry in zip(cells, entries, strict=True)
        )

    header = [TableEntry(escape_terminal(name)) for name in group.columns]
    rows = [header, *map(pick, table.lines())]
    sizes = [max(len(entry.text) for entry in column) for column in zip(*rows, strict=True)]
    sizes[0] += max(0, len(group.label) - len(join(header)))
    total = len(join(header))
    lines = [group.label.center(total), join(header)]
    for block in table.blocks:
        lines += ["-" * total, *(join(pick(line)) for line in block)]
    return lines
