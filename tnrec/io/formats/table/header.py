"""Find the row that names a table's columns."""

import re
from dataclasses import dataclass

import numpy as np

from ....errors import InputError
from ....support.arrays import Array, Mask
from ....support.wording import MOST_LISTED, counted, quote, some
from .cells import POINT, Kind, content
from .columns import FEWEST_ACROSS
from .dates import YEARS
from .records import SPACES, Grid, declares_separator, is_comment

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


_UNIT = re.compile(
    r"[\[(].*|.*[°%µ²³].*|[a-z]{1,3}/[a-z]{1,3}\d?|units?|[hk]?pa|m?bar|[mck]m|[mk]?g|k?wh?|pp[mb]"
    r"|deg ?[cf]?|utc|ts|rn|avg|smp|tot|yyyy.*|dd\W.*",
    re.IGNORECASE,
)
_PERCENT_NAME = re.compile(r"\s*%\w")
_ROWS_COMPARED = 200
_NEARLY_ALL = 0.95
_FEWEST_CELLS = 8  # for their spelling to say anything
_FEWEST_ROWS = 4  # for their range to say anything
_SHORTEST_COUNT = 4  # 1, 2, 3 may well be data


def header_among(whole: Grid, first: int, width: int, after: int = -1) -> int | None:
    """Of the records above the data, the one that names the most columns and is no row of units."""
    ranked, nameless = [], _nameless(whole, first)
    for row in range(after + 1, first):
        texts = _texts(whole, row)
        names = [text for text in texts if text]
        first_cell = whole.sheet.records[row][0]
        is_remark = is_comment(first_cell)
        fits = len(texts) >= width - 1 and 2 * len(names) >= width - 1
        if is_remark or whole.sheet.separator == SPACES:  # any sentence has words to count
            fits = width - (0 if is_remark else nameless) <= len(texts) <= width
        is_title = width > 1 and len(names) == 1 and bool(texts[0]) and len(texts) != width - 1
        is_title |= width > 1 and len(texts) == 1 and " " in texts[0]
        is_named = (whole.kinds[row] > Kind.GAP).any()
        if fits and is_named and not is_title and not declares_separator(whole.sheet.text_of(row)):
            units = sum(bool(_UNIT.fullmatch(name)) for name in names)
            is_units = 2 * units >= len(names)
            words = min(int(np.count_nonzero(whole.kinds[row] == Kind.WORD)), width)
            distinct = min(len(set(names)), width)
            ranked.append((not _has_mark(first_cell), not is_units, distinct, words, -units, row))
    return max(ranked)[-1] if ranked else None


def names_in(whole: Grid, header: int, rows: Array) -> list[str]:
    """The names. R and pandas write none above a first column of row labels."""
    names = [" ".join(text.split()) for text in _texts(whole, header)]
    short = int(whole.lengths[rows].max()) - len(names)
    is_even = bool(np.ptp(whole.lengths[rows]) == 0) or whole.sheet.separator == SPACES
    is_shifted = is_even and 0 < short <= _nameless(whole, rows[0])
    if is_shifted and (whole.kinds[rows, len(names) + short - 1] != Kind.EMPTY).any():
        return [""] * short + names
    return names


@np.errstate(over="ignore")  # some programs mark a gap with the largest float
def is_header_of_numbers(whole: Grid, row: int, is_data: Mask, columns: list[int]) -> bool:
    """Whether a first row of numbers holds names, such as 0, 1, 2 or the numbers of stations."""
    below = row + 1 + np.flatnonzero(is_data[row + 1 :])[:_ROWS_COMPARED]
    # pandas leaves the cell above its index empty.
    if columns[0] == 0 and whole.kinds[row, 0] == Kind.EMPTY and len(columns) > 1:
        index = _values(whole, below, [0])[:, 0]
        if len(index) > 1 and (np.diff(index) == 1).all():
            return True
    top, rest = _values(whole, np.array([row]), columns)[0], _values(whole, below, columns)
    if not np.isfinite(top).all() or len(set(top)) < len(top):
        return False
    if _is_spelt_otherwise(whole, row, below, columns):
        return True
    steps = np.diff(top)
    if len(top) >= _SHORTEST_COUNT and (steps == 1).all():
        rising = [(np.diff(values[~np.isnan(values)]) > 0).all() for values in rest]
        if np.mean(rising) < 0.5:
            return True
    are_years = (top >= YEARS[0]).all() and (top <= YEARS[1]).all() and (top % 1 == 0).all()
    if len(top) > 2 and are_years and (steps > 0).all() and Kind.WORD in whole.kinds[row]:
        return True
    low, high = np.fmin.reduce(rest, axis=0), np.fmax.reduce(rest, axis=0)
    # Data would lie in the range of its column, widened by its own length on each side.
    is_within = (top >= 2 * low - high) & (top <= 2 * high - low)
    is_like_names = len(top) > 1 and ((top % 1 == 0).all() or (steps > 0).all())
    return bool(is_like_names and len(below) >= _FEWEST_ROWS and not is_within.any())


def _nameless(whole: Grid, row: int) -> int:
    """How many cells a row's label can take. A space parts a date from its clock."""
    is_parted = whole.kinds[row, :2].tolist() == [Kind.DATE, Kind.CLOCK]
    return 2 if is_parted and whole.sheet.separator in (SPACES, " ") else 1


def _has_mark(first_cell: str) -> bool:
    """Whether it starts with a comment's mark that is no part of a name, as that of %RH is."""
    return is_comment(first_cell) and not _PERCENT_NAME.match(first_cell)


def _texts(whole: Grid, row: int) -> list[str]:
    """A record's cells. NumPy writes its header as a comment."""
    first, *others = whole.sheet.records[row]
    if _has_mark(first):
        first = first.lstrip().lstrip("#%/")
        if not first and whole.sheet.separator in (SPACES, " "):
            return [content(cell) for cell in others]
    return [content(cell) for cell in (first, *others)]


def _values(whole: Grid, rows: Array, columns: list[int]) -> Array:
    """The finite numbers, and NaN for all other cells."""
    values = np.full((len(rows), len(columns)), np.nan)
    codes = whole.codes[np.ix_(rows, np.array(columns))]
    is_number = whole.kinds[np.ix_(rows, np.array(columns))] == Kind.NUMBER
    values[is_number] = [
        whole.forms[whole.form_codes[code]].numeral(POINT).value(whole.spellings[code])
        for code in codes[is_number]
    ]
    return np.where(np.isfinite(values), values, np.nan)


def _is_spelt_otherwise(whole: Grid, row: int, below: Array, columns: list[int]) -> bool:
    """Whether the row is whole, zero-padded or quoted throughout, and those below are not."""
    block = np.ix_(below, np.array(columns))
    codes = whole.codes[block][whole.kinds[block] == Kind.NUMBER]
    if codes.size < _FEWEST_CELLS:
        return False
    top, rest = (_traits(whole, each) for each in (whole.codes[row, columns], codes))
    return bool(((top == 1) & (rest <= 1 - _NEARLY_ALL)).any())


def _traits(whole: Grid, codes: Array) -> Array:
    forms, counts = zip(*whole.forms_in(codes), strict=True)
    traits = [
        (
            not any(each.decimals or each.exponent for each in form.numerals.values()),
            form.numeral(POINT).is_zero_padded,
            bool(form.quote),
        )
        for form in forms
    ]
    return np.asarray(np.average(traits, axis=0, weights=counts))
