"""Split text into records and cells, such that joining them gives the same text.

The csv module and pandas drop quotes, spaces and line ends, which an output must have again.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Self

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.limits import COLUMNS
from ....support.memory import require_memory
from ....support.wording import quote, some
from .cells import COMMA, Form, Kind, content, form_of, kind_of, shape_of

# With this separator a cell begins with the spaces that part it from the one before.
SPACES = ""
# Text never holds this one, so each line is one cell.
ONE_COLUMN = "\1"

SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "vertical bars",
    ",": "commas",
    SPACES: "spaces",
    " ": "spaces",
}

_DECLARED = re.compile(r'"?sep=([^\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
_LINE = re.compile(r"([^\r\n]*)(\r*\n|\r|\Z)")
_QUOTED = r'"(?:[^"]|"")*+"'
_OTHER_SEPARATOR = re.compile(r'[^"]*[,;|]|.*[,;|][^"]*$')
_LINES_SAMPLED = 120
_LETTERS_SAMPLED = 2000  # of each line
_WORTH_OF_EVEN_ROWS = 0.1  # beside that of cells that can be read, which is 1


@dataclass(frozen=True)
class Sheet:
    """The cells of each record as they are written, and what ends the record."""

    records: list[list[str]]
    ends: list[str]
    separator: str

    def text_of(self, record: int) -> str:
        return self.separator.join(self.records[record])

    def line_of(self, record: int) -> int:
        """The line, from 1, on which a record begins. A quoted cell may span several."""
        breaks = sum(cell.count("\n") for cells in self.records[:record] for cell in cells)
        return int(record + breaks + 1)


def split(text: str) -> Sheet:
    """Find the separator, and split the text with it."""
    declared = _DECLARED.match(text)
    separator = declared[1] if declared else _likeliest_separator(text)
    sheet = _split_with(separator, text)
    COLUMNS.check(max(map(len, sheet.records), default=0))
    return _with_blank_cells(sheet, text) if separator == SPACES else sheet


def declares_separator(line: str) -> bool:
    """Whether this is the `sep=;` that Excel understands."""
    return bool(_DECLARED.match(line + "\n"))


def is_comment(first_cell: str) -> bool:
    return first_cell.lstrip().startswith(("#", "%", "//")) and kind_of(first_cell) != Kind.GAP


def _split_with(separator: str, text: str) -> Sheet:
    records, ends = [], []
    for cells, end in _records(separator, text):
        records.append(cells)
        ends.append(end)
    return Sheet(records, ends, separator)


def _records(separator: str, text: str) -> Iterator[tuple[list[str], str]]:
    if separator == SPACES:
        cell = rf"[ \t]*(?:{_QUOTED}(?!\S)|[^ \t\r\n]+)"
    else:
        mark, pad = re.escape(separator), "" if separator == " " else " *"
        cell = rf"{pad}{_QUOTED}{pad}(?![^{mark}\r\n])|[^{mark}\r\n]*"
    next_cell, position = re.compile(cell).match, 0
    while position < len(text) and (line := _LINE.match(text, position)):
        if separator and '"' not in line[1]:
            yield line[1].split(separator), line[2]
            position = line.end()
            continue
        cells = []
        while match := next_cell(text, position):
            cells.append(match[0])
            position = match.end()
            if not text.startswith(separator, position):
                break
            position += len(separator)
        rest = _LINE.match(text, position)
        assert rest  # it matches anywhere
        yield cells or [""], rest[0]
        position = rest.end()


def _likeliest_separator(text: str) -> str:
    """The one that leaves the most digits in cells that can be read. The first wins a tie."""
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip() and not is_comment(line)]
    with_digits = [line for line in lines if re.search(r"\d", line)]
    sample = with_digits[:: len(with_digits) // _LINES_SAMPLED + 1]
    joined = "\n".join(line[:_LETTERS_SAMPLED] for line in sample)
    candidates = ["\t", ";", "|", ",", ONE_COLUMN]
    if _may_be_spaced(joined):
        candidates.append(SPACES)
    best = max(candidates, key=lambda separator: _merit(separator, joined))
    return ONE_COLUMN if best == COMMA and _is_one_column_with_commas(lines) else best


def _merit(separator: str, sample: str) -> float:
    records = _split_with(separator, sample).records
    is_used = any(len(cells) > 1 for cells in records)
    if not records or not (is_used or separator == ONE_COLUMN):
        return -1
    readable = float(np.mean([_readable_share(cells) for cells in records]))
    return readable + _WORTH_OF_EVEN_ROWS * _evenness(records)


def _may_be_spaced(sample: str) -> bool:
    """Spaces also part the words of a cell, so any sign of another separator rules them out."""
    spaced, tabbed = (_split_with(separator, sample).records for separator in (SPACES, "\t"))
    with_tabs = sum(len(cells) > 1 for cells in tabbed)
    if 2 * with_tabs > len(tabbed) and _evenness(tabbed) >= _evenness(spaced):
        return False
    with_others = sum(
        any(_OTHER_SEPARATOR.match(cell) and kind_of(cell) <= Kind.WORD for cell in cells)
        for cells in spaced
    )
    return 2 * with_others < len(spaced)


def _evenness(records: list[list[str]]) -> float:
    return max(Counter(map(len, records)).values()) / len(records)


def _readable_share(cells: list[str]) -> float:
    digits = [sum(map(str.isdigit, cell)) for cell in cells]
    read = sum(n for n, cell in zip(digits, cells, strict=True) if kind_of(cell) >= Kind.NUMBER)
    return read / max(sum(digits), 1)


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Lines such as 1,5 are one number each if a heading or a gap among them has no comma."""
    kinds = [kind_of(line) for line in lines]
    if any(kind not in (Kind.NUMBER, Kind.GAP, Kind.EMPTY) for kind in kinds[1:]):
        return False
    return COMMA not in lines[0] or any(kind != Kind.NUMBER for kind in kinds[1:])


def _with_blank_cells(sheet: Sheet, text: str) -> Sheet:
    """Where runs of spaces give rows of unlike length, find which cells are blank."""
    rows = [index for index, cells in enumerate(sheet.records) if _holds_readings(cells)]
    widths = [len(sheet.records[row]) for row in rows]
    if len(set(widths)) <= 1:
        return sheet
    for separator in (" ", "\t"):
        single = _split_with(separator, text)
        counts = {len(single.records[row]) for row in rows if row < len(single.records)}
        # Aligned columns can have equally many spaces in each line too, but more than cells.
        if len(counts) == 1 and max(widths) <= min(counts) <= max(widths) + 1:
            return single
    if aligned := _cut_at_gutters(sheet, rows):
        return aligned
    usual = Counter(widths).most_common(1)[0][0]
    odd = next(row for row, width in zip(rows, widths, strict=True) if width != usual)
    raise InputError(
        f"line {sheet.line_of(odd)} has {len(sheet.records[odd])} cells where most have {usual}, "
        "and with only spaces between them it cannot be told which is which; write NaN in each "
        "gap, or save the table with commas or tabs"
    )


def _holds_readings(cells: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in cells]
    is_mostly_read = 2 * kinds.count(Kind.WORD) < len(kinds) and max(kinds) >= Kind.NUMBER
    return is_mostly_read and not is_comment(cells[0])


def _cut_at_gutters(sheet: Sheet, rows: list[int]) -> Sheet | None:
    """Cut aligned columns where every row has a space."""
    lines = [sheet.text_of(row) for row in rows]
    inked = np.zeros(max(map(len, lines)) + 1, bool)
    for line in lines:
        inked[: len(line)] |= np.array(list(line)) != " "
    cuts = [0, *(np.flatnonzero(inked[:-1] & ~inked[1:]) + 1).tolist()]
    records, ends = list(sheet.records), list(sheet.ends)
    for row in range(rows[0], rows[-1] + 1):
        end = ends[row].lstrip(" ")
        line = sheet.text_of(row) + ends[row].removesuffix(end)
        cells = [line[start:stop] for start, stop in pairwise(cuts) if start < len(line)]
        is_whole = [cell.strip() for cell in cells if cell.strip()] == line.split()
        if is_whole and cells:
            records[row], ends[row] = cells, line[cuts[-1] :] + end
        elif _holds_readings(sheet.records[row]):
            return None
    return Sheet(records, ends, SPACES)


_BYTES_PER_CELL = 40


@dataclass(frozen=True)
class Grid:
    """Some records of a sheet. Short ones end in empty cells.

    Attributes
    ----------
    records
        The sheet's number for each row.
    codes
        For each cell, its place in `spellings`.
    spellings, form_codes, forms
        Each distinct cell as it is written, the place of its form, and the distinct forms.
    names
        The name of each column, or "". `None` without a header.
    """

    sheet: Sheet
    records: Array
    codes: Array
    kinds: Array
    spellings: Array
    form_codes: Array
    forms: list[Form]
    names: list[str] | None = None

    @classmethod
    def of(cls, sheet: Sheet, gap_words: tuple[str, ...]) -> Self:
        """All records. Cells that hold one of `gap_words` are gaps."""
        lengths = np.array([len(cells) for cells in sheet.records])
        require_memory(_BYTES_PER_CELL * lengths.size * int(lengths.max()), "the table")
        flat, spellings = pd.factorize(np.array(["", *chain(*sheet.records)], object))
        codes = np.zeros((lengths.size, lengths.max()), np.intp)
        codes[np.arange(lengths.max()) < lengths[:, None]] = flat[1:]
        form_codes, shapes = pd.factorize(np.array([shape_of(each) for each in spellings], object))
        forms = [form_of(shape) for shape in shapes]
        kinds = np.array([form.kind for form in forms], np.int8)[form_codes]
        if words := {word.strip().casefold() for word in gap_words}:
            kinds[[content(each).casefold() in words for each in spellings]] = Kind.GAP
        records = np.arange(lengths.size)
        return cls(sheet, records, codes, kinds[codes], np.asarray(spellings), form_codes, forms)

    def part(self, rows: Array, width: int, names: list[str] | None = None) -> Self:
        """These rows, and their first `width` columns."""
        codes, kinds = self.codes[rows, :width], self.kinds[rows, :width]
        return replace(self, records=self.records[rows], codes=codes, kinds=kinds, names=names)

    @property
    def height(self) -> int:
        return len(self.records)

    @property
    def width(self) -> int:
        return int(self.codes.shape[1])

    @cached_property
    def lengths(self) -> Array:
        """The number of cells that each row has in the file."""
        return np.array([len(self.sheet.records[record]) for record in self.records], int)

    @cached_property
    def column_kinds(self) -> list[Kind]:
        """What most of each column's cells hold, gaps aside. A word loses a tie."""
        ranked = (Kind.EMPTY, Kind.DATE, Kind.CLOCK, Kind.NUMBER, Kind.WORD)
        votes = [(self.kinds == kind).sum(axis=0) * (kind != Kind.EMPTY) for kind in ranked]
        return [ranked[winner] for winner in np.argmax(votes, axis=0)]

    def columns_of(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.column_kinds) if kind in kinds]

    def is_full(self, column: int) -> bool:
        """Whether a column has no gap."""
        return bool((self.kinds[:, column] > Kind.GAP).all())

    def is_mostly_filled(self, column: int) -> bool:
        return bool(2 * np.count_nonzero(self.kinds[:, column] > Kind.GAP) > self.height)

    def texts(self, column: int) -> Array:
        """The contents of a column's cells."""
        used, places = np.unique(self.codes[:, column], return_inverse=True)
        return np.array([content(each) for each in self.spellings[used]], object)[places]

    def row_texts(self, row: int) -> list[str]:
        return [content(each) for each in self.spellings[self.codes[row]]]

    def forms_in(self, codes: Array) -> list[tuple[Form, int]]:
        """The forms of these cells, and how many have each."""
        used, counts = np.unique(self.form_codes[codes], return_counts=True)
        return [(self.forms[code], int(count)) for code, count in zip(used, counts, strict=True)]

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def label(self, column: int) -> str:
        """A column's name for a message."""
        return quote(self.name(column)) if self.name(column) else f"column {column + 1}"

    def labels(self, columns: list[int] | tuple[int, ...]) -> str:
        return some([self.label(column) for column in columns])

    def line(self, row: int) -> int:
        return self.sheet.line_of(int(self.records[row]))

    def cite(self, row: int, column: int) -> str:
        """A cell and its place, for a message."""
        text = content(self.spellings[self.codes[row, column]])
        return f"{quote(text)} in line {self.line(row)}, {self.label(column)}"

    def called(self, wanted: str, option: str) -> list[int]:
        """The columns that an option names: by name, or else by position from 1."""
        names = [self.name(column).casefold() for column in range(self.width)]
        parts = [wanted] if wanted.strip().casefold() in names else wanted.split(",")
        columns = []
        for part in map(str.strip, parts):
            if part and part.casefold() in names:
                columns += [column for column, name in enumerate(names) if name == part.casefold()]
            elif part.isdecimal() and 1 <= int(part) <= self.width:
                columns.append(int(part) - 1)
            else:
                raise InputError(
                    f"`{option}` names {part!r}, but the columns are "
                    f"{self.labels(list(range(self.width)))}; give a name, or a position from 1 "
                    f"to {self.width}"
                )
        return list(dict.fromkeys(columns))
