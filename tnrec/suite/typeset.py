"""Write a table with grouped columns for the terminal, Markdown or LaTeX."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, TypeAlias

from ..support.rendering import escape_latex, escape_markdown, escape_terminal, grid, latex_row

_GAP = "  "
_BETWEEN_GROUPS = "   "


class TableEntry(NamedTuple):
    text: str
    bold: bool = False


class ColumnGroup(NamedTuple):
    """Columns under one heading."""

    label: str
    columns: list[str]


TableRow: TypeAlias = tuple[list[str], list[TableEntry]]


@dataclass
class ResultTable:
    """Blocks of rows, with a rule between blocks. A row is its labels, then its entries."""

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


def as_markdown(table: ResultTable, caption: str = "") -> str:
    """A pipe table. Markdown has no rules or spanning cells, so headings name their group."""
    headings = [f"{label}: {name}" if label else name for label, of in table.groups for name in of]
    header = [escape_markdown(text) for text in (*table.stubs, *headings)]
    body = [
        [*map(escape_markdown, labels), *map(_markdown_entry, entries)]
        for labels, entries in table.lines()
    ]
    right = [False] * len(table.stubs) + [True] * len(headings)
    parts = [escape_markdown(caption), grid(header, body, right, "markdown")]
    return "\n\n".join(filter(None, [*parts, *map(escape_markdown, table.notes)])) + "\n"


def _markdown_entry(entry: TableEntry) -> str:
    return f"**{escape_markdown(entry.text)}**" if entry.bold else escape_markdown(entry.text)


def as_latex(table: ResultTable, caption: str) -> str:
    """A booktabs float that shrinks to the width of the page if it must."""
    stubs = len(table.stubs)
    columns = [name for group in table.groups for name in group.columns]
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table*}[htb]",
        r"\centering",
        rf"\caption{{{escape_latex(' '.join([caption, *table.notes]))}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{'l' * stubs}{'r' * len(columns)}}}",
        r"\toprule",
    ]
    if any(group.label for group in table.groups):
        spans = [
            rf"\multicolumn{{{len(of)}}}{{c}}{{{escape_latex(label)}}}"
            for label, of in table.groups
        ]
        rules = [
            rf"\cmidrule(lr){{{stubs + span.start + 1}-{stubs + span.stop}}}"
            for group, span in table.spans()
            if group.label
        ]
        lines += [latex_row([""] * stubs + spans), " ".join(rules)]
    lines.append(latex_row([escape_latex(text) for text in (*table.stubs, *columns)]))
    for block in table.blocks:
        lines.append(r"\midrule")
        lines += [
            latex_row([*map(escape_latex, labels), *map(_latex_entry, entries)])
            for labels, entries in block
        ]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table*}", ""])


def _latex_entry(entry: TableEntry) -> str:
    return rf"\textbf{{{escape_latex(entry.text)}}}" if entry.bold else escape_latex(entry.text)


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
        return entries[span.start : span.stop]

    def join(entries: list[TableEntry]) -> str:
        align = str.ljust if span is None else str.rjust
        cells = [
            (align(text, size), bold) for (text, bold), size in zip(entries, sizes, strict=True)
        ]
        return _GAP.join(f"\x1b[1m{cell}\x1b[0m" if bold else cell for cell, bold in cells)

    header = [TableEntry(escape_terminal(name)) for name in group.columns]
    rows = [header, *map(pick, table.lines())]
    sizes = [max(len(entry.text) for entry in column) for column in zip(*rows, strict=True)]
    sizes[0] += max(0, len(group.label) - len(join(header)))
    total = len(join(header))
    lines = [group.label.center(total), join(header)]
    for block in table.blocks:
        lines += ["-" * total, *(join(pick(line)) for line in block)]
    return lines
