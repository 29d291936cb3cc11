"""Tell the rows of data from the titles, header, comments and footer round them."""

import re
from dataclasses import dataclass

import numpy as np

from ....errors import InputError
from ....support.arrays import Array, Mask
from ....support.wording import MOST_LISTED, counted, quote, some
from .cells import Kind
from .grid import Grid
from .header import header_among, is_header_of_numbers, names_in
from .splitting import declares_separator, is_comment
from .time_columns import FEWEST_ACROSS

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum(me)?|gesamt|mean|average|avg|mittel(wert)?|median|count|std"
    r"|min(imum)?|max(imum)?)\W*",
    re.IGNORECASE,
)
_MOST_TITLES_LIKE_DATA = 3  # rows, such as the day of the export or the station's position
_FEWEST_COUNTED = 4  # rows, for a first column that goes up by one to be their numbers
_RARE = 0.1  # of the rows: so few do not make another column


@dataclass(frozen=True)
class Body:
    """The rows of data, the record that names their columns, and what was assumed."""

    grid: Grid
    header: int | None
    notes: list[str]


def find_body(whole: Grid, has_header: bool | None) -> Body:
    """Find the data in a grid of all records."""
    rows = _Rows(whole)
    first, last = rows.first_and_last()
    notes = []
    header = header_among(whole, first, rows.width)
    if header is None and has_header is not False and first < last:
        if has_header or rows.has_name_before_numbers(first):
            header = first
        elif rows.anchor is None and is_header_of_numbers(whole, first, rows.sure, rows.numeric):
            header = first
            notes.append(
                f"line {whole.line(first)} holds numbers, but unlike those below, so it is taken "
                "as the header; `header=False` makes it data"
            )
    chosen = rows.between(first + (header == first), last, header)
    if not chosen.size:
        raise InputError(
            "every row below the header repeats it; if they are data, pass `header=False`"
        )
    if has_header is False:
        header = None
    names = None if header is None else names_in(whole, header, chosen)
    grid = whole.part(chosen, _width(whole, chosen, names), names)
    if names is not None:
        names += [""] * (grid.width - len(names))
    return Body(grid, header, [*notes, *_notes(whole, grid, header)])


class _Rows:
    """What each record looks like, measured against the columns of the usual one.

    Attributes
    ----------
    readable
        Whether a record has a number or a time, and is neither a comment nor a header of times.
    usual, numeric
        The readable records of full width, and their columns of numbers.
    anchor
        The column of dates or clocks, if there is one. It tells which records are data.
    words
        How many words a record has in the columns of numbers.
    sure
        Whether a record looks like data on its own, whatever stands round it.
    """

    def __init__(self, whole: Grid) -> None:
        self.whole, kinds = whole, whole.kinds
        self.comment = np.array([is_comment(cells[0]) for cells in whole.sheet.records])
        self.readable = (kinds >= Kind.NUMBER).any(axis=1) & ~self.comment
        has_number = self.readable & (kinds == Kind.NUMBER).any(axis=1)
        if not has_number.any():
            raise InputError(
                "it holds no table of numbers: no row has one in a cell of its own. Check that it "
                "has rows of data, with commas, semicolons, tabs or spaces between the cells"
            )
        # Above few numbers, a header of times would make its columns look like ones of times.
        times = (kinds >= Kind.DATE).sum(axis=1)
        self.readable &= times < times[has_number].max() + FEWEST_ACROSS
        # Rows vote by their cells, lest many short titles outvote a few rows of data.
        lengths = whole.lengths[self.readable]
        self.width = int(np.bincount(lengths, weights=lengths).argmax())
        self.usual = whole.part(self.readable & (whole.lengths >= self.width), self.width)
        self.numeric = self.usual.columns_of(Kind.NUMBER)
        timed = self.usual.columns_of(Kind.DATE) or self.usual.columns_of(Kind.CLOCK)
        self.anchor = next(filter(self.usual.is_mostly_filled, timed), None)
        numbers = (kinds[:, self.numeric] == Kind.NUMBER).sum(axis=1)
        self.words = (kinds[:, self.numeric] > Kind.GAP).sum(axis=1) - numbers
        if self.anchor is None:
            self.sure = self.readable & (numbers > 0) & (numbers >= self.words)
        else:
            self.sure = self.readable & (kinds[:, self.anchor] >= Kind.DATE)
            self.words[:] = 0  # beside a time, a word is a stray one and no name

    def first_and_last(self) -> tuple[int, int]:
        """The ends of the rows that surely hold data."""
        sure = np.flatnonzero(self.sure)
        if not sure.size:
            raise InputError("it holds no column of numbers; check how the table was saved")
        sure = sure[self._titles_among(sure) :]
        last = len(sure) - 1
        while last > 0 and self._is_footer(sure[last], sure[:last]):
            last -= 1
        return int(sure[0]), int(sure[last])

    def between(self, first: int, last: int, header: int | None) -> Array:
        """The rows of data, with the rows of nothing but gaps among and next to them."""
        whole = self.whole
        is_data = self.readable.copy()
        if self.anchor is None:
            is_data |= self._only_gaps()
            blank = self._blank_steps()
            first = self._with_gaps_above(first, header, is_data, blank)
            last = self._with_gaps_below(last, is_data, blank)
            is_data |= blank
        if header is not None:  # files that were joined have it several times
            is_data &= (whole.codes != whole.codes[header]).any(axis=1)
        return first + np.flatnonzero(is_data[first : last + 1])

    def has_name_before_numbers(self, row: int) -> bool:
        """Whether a first row such as `time,101,102` is a header, and no row with a stray word."""
        if not self.words[row]:
            return False
        cells = self.whole.row_texts(row)
        texts = [cells[column] for column in self.numeric]
        numbers = [self.whole.kinds[row, column] == Kind.NUMBER for column in self.numeric]
        is_named = all(texts) and len(set(texts)) == len(texts)
        is_whole = all(text.isdecimal() for text, n in zip(texts, numbers, strict=True) if n)
        has_word = texts[0].isalpha() and not texts[0].isupper()
        return is_named and (is_whole or has_word)

    def _with_gaps_above(self, first: int, header: int | None, is_data: Mask, blank: Mask) -> int:
        """Move the first row up over rows of gaps. Blank ones count only below a header."""
        joins = is_data if header is None else is_data | blank
        for row in range(first - 1, -1 if header is None else header, -1):
            may_be_title = header is None and Kind.WORD in self.whole.kinds[row]
            is_text = may_be_title or self.words[row] or self._is_dashes_for_units(row)
            if not joins[row] or self.readable[row] or is_text:
                break
            first = row
        return first

    def _with_gaps_below(self, last: int, is_data: Mask, blank: Mask) -> int:
        """Move the last row down over rows of gaps. Blank ones count only above such a row."""
        for row in range(last + 1, self.whole.height):
            if self.readable[row] or not (is_data[row] or blank[row]):
                break
            if is_data[row] and (row == last + 1 or Kind.WORD not in self.whole.kinds[row]):
                last = row
        return last

    def _titles_among(self, sure: Array) -> int:
        """How many of the first rows like data stand above the true header."""
        whole = self.whole
        for count in range(min(_MOST_TITLES_LIKE_DATA, (len(sure) - 1) // 2), 0, -1):
            header = header_among(whole, sure[count], self.width, after=sure[count - 1])
            if header is None or self.comment[header] or self.width == 1:
                continue
            is_repeat = (whole.codes[:header] == whole.codes[header]).all(axis=1).any()
            if len(set(whole.row_texts(header)) - {""}) > 1 and not is_repeat:
                return count
        # A title with a number in it is shorter than the rows, and has a word where they have none.
        is_title = (whole.lengths[sure] < self.width) & (self.words[sure] > 0)
        return int(is_title.argmin())

    def _is_dashes_for_units(self, row: int) -> bool:
        """Dashes under the header are a row of units, unless the table marks its gaps so."""
        whole = self.whole
        is_dashes = set(whole.row_texts(row)[: self.width]) == {"-"} and self.width > 1
        return is_dashes and whole.codes[row, 0] not in whole.codes[row + 1 :]

    def _is_footer(self, row: int, above: Array) -> bool:
        if self.anchor is not None:
            return False
        kinds = self.whole.kinds
        if kinds[row, 0] != Kind.WORD:
            return False
        if _SUMMARY.fullmatch(self.whole.row_texts(row)[0]):
            return True
        return 0 in self.numeric and bool(self.whole.lengths[row] < self.width)

    def _only_gaps(self) -> Mask:
        """Rows without a number that yet belong to the table, in one without times."""
        whole, kinds = self.whole, self.whole.kinds
        found: Mask = ~self.readable & ~self.comment & (whole.lengths >= self.width)
        found &= (whole.codes != 0).any(axis=1)
        for row in np.flatnonzero(found).tolist():
            texts = whole.row_texts(row)
            words = np.flatnonzero(kinds[row] == Kind.WORD).tolist()
            if not words:
                cells = whole.sheet.records[row]
                is_rule = all(re.fullmatch(r"[-_*]{4,}|", text) for text in texts) and any(texts)
                is_quoted = self.width == 1 and bool(cells[0].strip())
                found[row] = (Kind.GAP in kinds[row] or is_quoted) and not is_rule
            elif self.words[row]:
                fills_row = self.words[row] == len(self.numeric) and len(set(texts) - {""}) == 1
                found[row] = fills_row and " " not in texts[words[0]]
            else:
                found[row] = all(self._is_label(texts[column], column) for column in words)
        return found

    def _is_label(self, text: str, column: int) -> bool:
        """Whether text is no wordier than the rest of its column, as a remark would be."""
        if column >= self.width or _SUMMARY.fullmatch(text):
            return False
        return len(text.split()) <= max(len(each.split()) for each in self.usual.texts(column))

    def _blank_steps(self) -> Mask:
        """Rows of bare separators, where no column of labels shows that they are only spacing."""
        labelled = any(map(self.usual.is_full, self.usual.columns_of(Kind.WORD)))
        first_column = self.usual.texts(0)[1:]
        is_counted = self.width > 1 and len(first_column) >= _FEWEST_COUNTED
        is_counted = is_counted and all(map(str.isdecimal, first_column))
        is_counted = is_counted and bool((np.diff(first_column.astype(float)) == 1).all())
        is_blank = (self.whole.kinds == Kind.EMPTY).all(axis=1)
        found: Mask = is_blank & (self.whole.lengths >= self.width)
        return found & (not labelled and not is_counted)


def _width(whole: Grid, rows: Array, names: list[str] | None) -> int:
    """The number of columns. A row with more has slipped, so its cells cannot be trusted."""
    kinds = whole.kinds[rows]
    used = (kinds != Kind.EMPTY).any(axis=0)
    width = int(np.quantile(whole.lengths[rows], 1 - _RARE, method="lower"))
    if names is not None:
        named = max((column + 1 for column, name in enumerate(names) if name), default=0)
        usual = int(np.median(whole.lengths[rows]))
        width = max(len(names), usual) if named else width
    inner = whole.part(rows, width)
    ends_in_words = inner.column_kinds[-1] == Kind.WORD and Kind.WORD in kinds[:, width - 1]
    for row in np.flatnonzero((kinds[:, width:] > Kind.GAP).any(axis=1)).tolist():
        has_slipped = any(kinds[row, each] == Kind.WORD for each in inner.columns_of(Kind.NUMBER))
        is_remark = (kinds[row, width:] <= Kind.WORD).all() and not has_slipped
        if not is_remark or (ends_in_words and kinds[row, width - 1] != Kind.WORD):
            raise InputError(
                f"line {inner.line(row)} has {whole.lengths[rows[row]]} cells where the table has "
                f"{width} columns; put quotes round any cell that holds the separator, or remove "
                "the extra cells"
            )
    while width > 1 and not used[width - 1] and not (names and "".join(names[width - 1 : width])):
        width -= 1  # a separator at the end of each line makes no column
    return width


def _notes(whole: Grid, body: Grid, header: int | None) -> list[str]:
    notes, sheet = [], whole.sheet
    is_other = (whole.kinds != Kind.EMPTY).any(axis=1)
    is_other[body.records] = False
    others = [
        record
        for record in np.flatnonzero(is_other).tolist()
        if record != header and not declares_separator(sheet.text_of(record))
    ]
    if others:
        cited = [
            f"{sheet.line_of(record)} ({quote(sheet.text_of(record).strip())})"
            for record in others[:MOST_LISTED]
        ]
        cited += [""] * (len(others) - len(cited))  # these are only counted
        notes.append(f"not data, and kept as they are: line{'s' * (len(others) > 1)} {some(cited)}")
    if (short := np.flatnonzero(body.lengths < body.width)).size and sheet.separator:
        notes.append(
            f"{counted(short.size, 'short row')}, the first in line {body.line(short[0])}: the "
            "cells that they lack count as gaps in the last columns"
        )
    if (blank := np.flatnonzero((body.kinds == Kind.EMPTY).all(axis=1))).size:
        notes.append(
            f"{counted(blank.size, 'empty row')} inside the table, the first in line "
            f"{body.line(blank[0])}: with no time column, each counts as a step to be filled"
        )
    return notes
