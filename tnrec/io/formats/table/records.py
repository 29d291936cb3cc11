"""Split text into records and cells, and index the cells as a rectangle.

Joining the cells gives the same text again. The csv module and pandas cannot do that, because they
drop quotes, spaces and line ends.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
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
from ....support.names import folded, in_words
from ....support.wording import quote, some
from .cells import COMMA, CellFormat, CellKind, classify, kind_of, template_of, unquoted

# The separator of cells between runs of white space. Each cell includes the run before it.
WHITESPACE = ""
# A separator that text never contains, so that each line is one cell.
ONE_COLUMN = "\1"

# The first line of a Campbell logger's table describes the logger, and is taken as a comment.
_COMMENT_STARTS = ("#", "%", "//", '"TOA5"', "TOA5")
_DECLARATION = re.compile(r'"?sep=([^\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
_LINE = re.compile(r"([^\r\n]*)(\r*\n|\r|\Z)")
_QUOTED = r'"(?:[^"]|"")*+"'
_OTHER_SEPARATOR = re.compile(r'[^"]*[,;|]|.*[,;|][^"]*$|.*"[,;|]"')
_SAMPLED_LINES = 120
_SAMPLED_CHARACTERS = 2000  # of each line
_CONSISTENCY_WEIGHT = 0.1  # in a separator's score; the share of parsed digits has weight 1
_BYTES_PER_CELL = 40


@dataclass(frozen=True)
class DelimitedText:
    """The raw cells of each record, and the text that ends each record."""

    records: list[list[str]]
    ends: list[str]
    separator: str

    @property
    def is_space_separated(self) -> bool:
        return self.separator in (WHITESPACE, " ")

    def text_of(self, record: int) -> str:
        return self.separator.join(self.records[record])

    def line_of(self, record: int) -> int:
        """The line, from 1, on which a record begins. A quoted cell may span several."""
        return int(record + self._breaks_before[record] + 1)

    @cached_property
    def _breaks_before(self) -> Array:
        return np.cumsum([0, *("".join(cells).count("\n") for cells in self.records)])

    def declares_separator(self, record: int) -> bool:
        """Whether a record is a line such as `sep=;`, which Excel understands."""
        return bool(_DECLARATION.match(self.text_of(record) + "\n"))


@dataclass(frozen=True)
class CellTable:
    """Some records as the rows of a rectangle. Short records are padded with empty cells.

    Attributes
    ----------
    records
        The index in `source` of each row's record.
    codes, kinds
        For each cell, its index in `distinct` and its `CellKind`. Code 0 is the empty string.
    distinct, format_codes, formats
        The distinct raw cells, the index in `formats` of each, and the distinct formats.
    names
        The name of each column, which may be "". `None` if there is no header.
    """

    source: DelimitedText
    records: Array
    codes: Array
    kinds: Array
    distinct: Array
    format_codes: Array
    formats: list[CellFormat]
    names: list[str] | None = None

    @classmethod
    def of(cls, source: DelimitedText, gap_words: tuple[str, ...]) -> Self:
        """All records. Cells that hold one of `gap_words` are gaps."""
        lengths = np.array([len(cells) for cells in source.records])
        require_memory(_BYTES_PER_CELL * lengths.size * int(lengths.max()), "the table")
        flat, distinct = pd.factorize(np.array(["", *chain(*source.records)], object))
        codes = np.zeros((lengths.size, lengths.max()), np.intp)
        codes[np.arange(lengths.max()) < lengths[:, None]] = flat[1:]
        format_codes, templates = pd.factorize(np.array(list(map(template_of, distinct)), object))
        formats = list(map(classify, templates))
        kinds = np.array([each.kind for each in formats], np.int8)[format_codes]
        if words := {word.strip().casefold() for word in gap_words}:
            kinds[[unquoted(each).casefold() in words for each in distinct]] = CellKind.GAP
        rows = np.arange(lengths.size)
        return cls(source, rows, codes, kinds[codes], np.asarray(distinct), format_codes, formats)

    def select(self, rows: Array, width: int, names: list[str] | None = None) -> Self:
        """These rows, and their first `width` columns."""
        codes, kinds = self.codes[rows, :width], self.kinds[rows, :width]
        return replace(self, records=self.records[rows], codes=codes, kinds=kinds, names=names)

    @property
    def height(self) -> int:
        return len(self.records)

    @property
    def width(self) -> int:
        return int(self.codes.shape[1])

    @property
    def separator(self) -> str:
        return self.source.separator

    @cached_property
    def lengths(self) -> Array:
        """The number of cells that each row has in the file."""
        return np.array([len(self.source.records[record]) for record in self.records], int)

    @cached_property
    def column_kinds(self) -> list[CellKind]:
        """The commonest kind of filled cell in each column, or else `EMPTY`. Text loses a tie."""
        ranked = (CellKind.EMPTY, CellKind.DATE, CellKind.CLOCK, CellKind.NUMBER, CellKind.TEXT)
        votes = [(self.kinds == kind).sum(axis=0) * (kind != CellKind.EMPTY) for kind in ranked]
        return [ranked[winner] for winner in np.argmax(votes, axis=0)]

    def columns_of(self, *kinds: CellKind) -> list[int]:
        return [column for column, kind in enumerate(self.column_kinds) if kind in kinds]

    def is_full(self, column: int) -> bool:
        """Whether a column has no gap."""
        return bool((self.kinds[:, column] > CellKind.GAP).all())

    def is_mostly_filled(self, column: int) -> bool:
        return bool(2 * np.count_nonzero(self.kinds[:, column] > CellKind.GAP) > self.height)

    def texts(self, column: int) -> Array:
        """The unquoted cells of a column."""
        used, inverse = np.unique(self.codes[:, column], return_inverse=True)
        return np.array([unquoted(each) for each in self.distinct[used]], object)[inverse]

    def raw(self, rows: Array, column: int) -> list[str]:
        """These rows' cells in a column, with their quotes and padding."""
        return list(self.distinct[self.codes[rows, column]])

    def row_texts(self, row: int) -> list[str]:
        return [unquoted(each) for each in self.distinct[self.codes[row]]]

    def count_formats(self, codes: Array) -> list[tuple[CellFormat, int]]:
        """The formats of the cells with these codes, and how many cells have each."""
        used, counts = np.unique(self.format_codes[codes], return_counts=True)
        return [(self.formats[code], int(count)) for code, count in zip(used, counts, strict=True)]

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def words(self, column: int) -> str:
        return in_words(self.name(column))

    def is_named(self, column: int, names: str) -> bool:
        """Match a pattern to the name in lower-case words: `StationID (-)` is `station id`."""
        return bool(re.fullmatch(names, self.words(column)))

    def find_columns(self, wanted: str, option: str) -> list[int]:
        """The columns that the value of an option lists: by name, or else by position from 1."""
        names = [folded(self.name(column)) for column in range(self.width)]
        parts = [wanted] if folded(wanted) in names else wanted.split(",")
        columns = []
        for part in map(str.strip, parts):
            if part and folded(part) in names:
                columns += [column for column, name in enumerate(names) if name == folded(part)]
            elif part.isdecimal() and 1 <= int(part) <= self.width:
                columns.append(int(part) - 1)
            else:
                raise InputError(
                    f"`{option}` names {part!r}, but the columns are "
                    f"{self.labels(range(self.width))}; give a name, or a position from 1 "
                    f"to {self.width}"
                )
        return list(dict.fromkeys(columns))

    # For messages

    def label(self, column: int) -> str:
        return quote(self.name(column)) if self.name(column) else f"column {column + 1}"

    def labels(self, columns: Iterable[int]) -> str:
        return some([self.label(column) for column in columns])

    def line(self, row: int) -> int:
        return self.source.line_of(int(self.records[row]))

    def cite(self, row: int, column: int) -> str:
        """A cell's text, line and column."""
        text = unquoted(self.distinct[self.codes[row, column]])
        return f"{quote(text)} in line {self.line(row)}, {self.label(column)}"


# Splitting


def split(text: str) -> DelimitedText:
    """Split the text with the separator that it declares, or else with the likeliest."""
    declared = _DECLARATION.match(text)
    separator = declared[1] if declared else _sniff_separator(text)
    source = _split_with(separator, text)
    COLUMNS.check(max(map(len, source.records), default=0))
    return _with_blank_cells(source, text) if separator == WHITESPACE else source


def is_comment(first_cell: str) -> bool:
    return first_cell.lstrip().startswith(_COMMENT_STARTS) and kind_of(first_cell) != CellKind.GAP


def _split_with(separator: str, text: str) -> DelimitedText:
    records, ends = [], []
    for cells, end in _records(separator, text):
        records.append(cells)
        ends.append(end)
    return DelimitedText(records, ends, separator)


def _records(separator: str, text: str) -> Iterator[tuple[list[str], str]]:
    """The raw cells of each record, and its end."""
    if separator == WHITESPACE:
        cell = rf"[ \t]*(?:{_QUOTED}(?!\S)|[^ \t\r\n]+)"
    else:
        escaped, pad = re.escape(separator), "" if separator == " " else " *"
        cell = rf"{pad}{_QUOTED}{pad}(?![^{escaped}\r\n])|[^{escaped}\r\n]*"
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
        assert rest  # the pattern matches at any position
        yield cells or [""], rest[0]
        position = rest.end()


# Detecting the separator


def _sniff_separator(text: str) -> str:
    """The separator with the best score on a sample of lines. The first wins a tie."""
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip() and not is_comment(line)]
    with_digits = [line for line in lines if re.search(r"\d", line)]
    sampled = with_digits[:: len(with_digits) // _SAMPLED_LINES + 1]
    sample = "\n".join(line[:_SAMPLED_CHARACTERS] for line in sampled)
    candidates = ["\t", ";", "|", ",", ONE_COLUMN]
    if _may_be_space_separated(sample):
        candidates.append(WHITESPACE)
    best = max(candidates, key=lambda separator: _score(separator, sample))
    return ONE_COLUMN if best == COMMA and _is_one_column_with_commas(lines) else best


def _score(separator: str, sample: str) -> float:
    """High if the digits end up in numbers and times, and the records have equal lengths."""
    records = _split_with(separator, sample).records
    is_used = any(len(cells) > 1 for cells in records)
    if not records or not (is_used or separator == ONE_COLUMN):
        return -1
    parsed = float(np.mean([_share_of_digits_parsed(cells) for cells in records]))
    return parsed + _CONSISTENCY_WEIGHT * _consistency(records)


def _share_of_digits_parsed(cells: list[str]) -> float:
    digits = [sum(map(str.isdigit, cell)) for cell in cells]
    kinds = map(kind_of, cells)
    parsed = sum(n for n, kind in zip(digits, kinds, strict=True) if kind >= CellKind.NUMBER)
    return parsed / max(sum(digits), 1)


def _consistency(records: list[list[str]]) -> float:
    """The share of the records that have the commonest length."""
    return max(Counter(map(len, records)).values()) / len(records)


def _may_be_space_separated(sample: str) -> bool:
    """Spaces also occur within cells, so evidence of another separator rules them out."""
    spaced, tabbed = (_split_with(separator, sample).records for separator in (WHITESPACE, "\t"))
    with_tabs = sum(len(cells) > 1 for cells in tabbed)
    if 2 * with_tabs > len(tabbed) and _consistency(tabbed) >= _consistency(spaced):
        return False
    with_others = sum(
        any(_OTHER_SEPARATOR.match(cell) and kind_of(cell) <= CellKind.TEXT for cell in cells)
        for cells in spaced
    )
    return 2 * with_others < len(spaced)


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Whether lines such as 1,5 are single numbers, as a header or a gap with no comma shows."""
    kinds = [kind_of(line) for line in lines[1:]]
    if any(kind not in (CellKind.NUMBER, CellKind.GAP, CellKind.EMPTY) for kind in kinds):
        return False
    return COMMA not in lines[0] or any(kind != CellKind.NUMBER for kind in kinds)


# Blank cells between white space


def _with_blank_cells(source: DelimitedText, text: str) -> DelimitedText:
    """If runs of white space give rows of unequal length, locate the blank cells."""
    rows = [index for index, cells in enumerate(source.records) if _looks_like_data(cells)]
    widths = [len(source.records[row]) for row in rows]
    if len(set(widths)) <= 1:
        return source
    for separator in (" ", "\t"):
        single = _split_with(separator, text)
        counts = {len(single.records[row]) for row in rows if row < len(single.records)}
        # Fixed-width lines may have equal counts of spaces too, but have more spaces than cells.
        if len(counts) == 1 and max(widths) <= min(counts) <= max(widths) + 1:
            return single
    if fixed_width := _split_fixed_width(source, rows):
        return fixed_width
    usual = Counter(widths).most_common(1)[0][0]
    odd = next(row for row, width in zip(rows, widths, strict=True) if width != usual)
    raise InputError(
        f"line {source.line_of(odd)} has {len(source.records[odd])} cells where most have {usual}, "
        "and with only spaces between them it cannot be told which is which; write NaN in each "
        "gap, or save the table with commas or tabs"
    )


def _looks_like_data(cells: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in cells]
    has_little_text = 2 * kinds.count(CellKind.TEXT) < len(kinds)
    return has_little_text and max(kinds) >= CellKind.NUMBER and not is_comment(cells[0])


def _split_fixed_width(source: DelimitedText, rows: list[int]) -> DelimitedText | None:
    """Cut at the positions where all of `rows` have a space. `None` if those are no columns."""
    lines = [source.text_of(row) for row in rows]
    occupied = np.zeros(max(map(len, lines)) + 1, bool)
    for line in lines:
        occupied[: len(line)] |= np.array(list(line)) != " "
    cuts = [0, *(np.flatnonzero(occupied[:-1] & ~occupied[1:]) + 1).tolist()]
    records, ends = list(source.records), list(source.ends)
    for row in range(rows[0], rows[-1] + 1):
        end = ends[row].lstrip(" ")
        line = source.text_of(row) + ends[row].removesuffix(end)
        cells = [line[start:stop] for start, stop in pairwise(cuts) if start < len(line)]
        is_one_word_each = [cell.strip() for cell in cells if cell.strip()] == line.split()
        if is_one_word_each and cells:
            records[row], ends[row] = cells, line[cuts[-1] :] + end
        elif _looks_like_data(source.records[row]):
            return None
    return DelimitedText(records, ends, WHITESPACE)
