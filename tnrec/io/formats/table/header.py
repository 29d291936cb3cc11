"""Find a table's header and its body, the rows of data, among titles, comments and footers.

Throughout, `whole` is the table of all records, so its rows are the records' indices.
"""

import re
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from ....errors import InputError
from ....support.arrays import Array, Mask
from ....support.wording import MOST_LISTED, counted, quote, some
from .cells import POINT, CellKind, unquoted
from .dates import YEARS
from .records import WHITESPACE, CellTable, is_comment

FEWEST_HEADER_TIMES = 3  # for a header to be the time axis

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum(me)?|gesamt|mean|average|avg|mittel(wert)?|median|count|std"
    r"|min(imum)?|max(imum)?)\W*",
    re.IGNORECASE,
)
_SYMBOL = r"(?:[kmuµμ]?(?:mol|[mgswj]|pa)|h|d)"
_UNIT = re.compile(
    r"[\[(°%‰].*|[µμ]\w{1,3}|\S{1,3}[²³]|(?!date)\S{1,12} ?/ ?([a-z]{1,3}|hour)[\d²³]?([\W\d].*)?"
    rf"|({_SYMBOL}{{1,2}}\^?-?\d? ?){{0,3}}{_SYMBOL}\^?-\d|-+|(?-i:[CFKVms]|\d+[sdn])|units?"
    r"|[hk]?pa|m?bar|mb|[mck]m|[mk]?g|k?wh?|pp[mbt]|deg(rees?)?([ _]?[cfkt]|[ _]\w+)?|grad|rad"
    r"|volts?|mv|(milli)?meters?|percent|celsius|kelvin|f(ee)?t|cfs|knots|kts?|mph|nmi|psu|ntu|sec"
    r"|lux|lx|dba?|k?hz|rpm|ohms?|amps?|amperes?|(?-i:mA)|watts?|seconds?"
    r"|utc|ts|rn|avg|smp|tot|yyyy.*|dd\W.*|hh:mm.*",
    re.IGNORECASE,
)
# These are as common in a header as in a line of units.
_TIME_FIELD = re.compile(r"yy(yy)?|yr|mm|mo|dd|dy|hh|hr|mn|ss", re.IGNORECASE)
_PERCENT_NAME = re.compile(r"\s*%\w")
_MOST_TITLES_LIKE_DATA = 3  # rows, such as the date of the export or the station's position
_WIDTH_QUANTILE = 0.9  # of the rows' lengths, so that a few long rows add no column
_SHORTEST_INDEX = 4  # consecutive integers to count as an index: 1, 2, 3 may well be data

# For comparing a first row of numbers with the rows below it.
_ROWS_COMPARED = 200
_FEWEST_CELLS_FOR_FORMAT = 8
_FEWEST_ROWS_FOR_RANGE = 4
_NEARLY_ALL = 0.95


@dataclass(frozen=True)
class TableBody:
    """The rows of data, the header's record, the units by column, and notes on assumptions."""

    cells: CellTable
    header: int | None
    units: dict[int, str]
    notes: list[str]


def find_body(whole: CellTable, has_header: bool | None) -> TableBody:
    """Find the rows of data and name their columns. `has_header` is the user's choice, if any."""
    rows = _RecordClassifier(whole)
    first, last = rows.first_and_last()
    notes = []
    header = _header_above(whole, first, rows.width)
    if header is None and has_header is not False and first < last:
        if has_header or rows.is_mixed_header(first):
            header = first
        elif rows.time_column is None and _is_numeric_header(whole, first, rows.sure, rows.numeric):
            header = first
            notes.append(
                f"line {whole.line(first)} holds numbers, but unlike those below, so it is taken "
                "as the header; `header=False` makes it data"
            )
    chosen = rows.data_between(first + (header == first), last, header)
    if not chosen.size:
        raise InputError(
            "every row below the header repeats it; if they are data, pass `header=False`"
        )
    if has_header is False:
        header = None
    names = None if header is None else _column_names(whole, header, chosen)
    body = whole.select(chosen, _body_width(whole, chosen, names), names)
    if names is not None:
        names += [""] * (body.width - len(names))
    units = {} if header is None else _units(whole, body, header)
    return TableBody(body, header, units, [*notes, *_notes(whole, body, header)])


# The rows of data


class _RecordClassifier:
    """Tells which records are data, by comparing each with the columns of the typical records.

    Attributes
    ----------
    has_value
        Whether a record has a number or a time, and is neither a comment nor a header of times.
    typical, width, numeric
        The records with a value that have at least the usual length, that length, and their
        columns of numbers.
    time_column
        A column of dates or clock times. If there is one, it decides which records are data.
    words
        How many cells of each record hold something other than a number in a column of numbers.
    sure
        Whether a record looks like data regardless of its neighbours.
    """

    def __init__(self, whole: CellTable) -> None:
        self.whole, kinds = whole, whole.kinds
        self.is_comment = np.array([is_comment(cells[0]) for cells in whole.source.records])
        self.has_value = (kinds >= CellKind.NUMBER).any(axis=1) & ~self.is_comment
        has_number = self.has_value & (kinds == CellKind.NUMBER).any(axis=1)
        if not has_number.any():
            raise InputError(
                "it holds no table of numbers: no row has one in a cell of its own. Check that it "
                "has rows of data, with commas, semicolons, tabs or spaces between the cells"
            )
        # In a short table, a header of times would make its columns look like columns of times.
        times = (kinds >= CellKind.DATE).sum(axis=1)
        self.has_value &= times < times[has_number].max() + FEWEST_HEADER_TIMES
        # Weight by length, so that many short titles cannot outvote a few rows of data.
        lengths = whole.lengths[self.has_value]
        self.width = int(np.bincount(lengths, weights=lengths).argmax())
        self.typical = whole.select(self.has_value & (whole.lengths >= self.width), self.width)
        self.numeric = self.typical.columns_of(CellKind.NUMBER)
        timed = self.typical.columns_of(CellKind.DATE) or self.typical.columns_of(CellKind.CLOCK)
        self.time_column = next(filter(self.typical.is_mostly_filled, timed), None)
        numbers = (kinds[:, self.numeric] == CellKind.NUMBER).sum(axis=1)
        self.words = (kinds[:, self.numeric] > CellKind.GAP).sum(axis=1) - numbers
        if self.time_column is None:
            self.sure = self.has_value & (numbers > 0) & (numbers >= self.words)
        else:
            self.sure = self.has_value & (kinds[:, self.time_column] >= CellKind.DATE)
            self.words[:] = 0  # in a row that has a time, text is a bad reading and not a name

    def first_and_last(self) -> tuple[int, int]:
        """The first and the last record that surely hold data."""
        sure = np.flatnonzero(self.sure)
        if not sure.size:
            raise InputError("it holds no column of numbers; check how the table was saved")
        sure = sure[self._count_titles(sure) :]
        last = len(sure) - 1
        while last > 0 and self._is_footer(sure[last]):
            last -= 1
        return int(sure[0]), int(sure[last])

    def data_between(self, first: int, last: int, header: int | None) -> Array:
        """The rows of data, including rows of only gaps among them or next to them."""
        whole = self.whole
        is_data = self.has_value.copy()
        if self.time_column is None:
            is_data |= self._gap_rows()
            blank = self._blank_rows()
            first = self._extend_up(first, header, is_data, blank)
            last = self._extend_down(last, is_data, blank)
            is_data |= blank
        if header is not None:  # concatenated files repeat the header, and the lines below it
            for row in range(header, first):
                if row == header or self.words[row] or self.has_value[row]:
                    is_data &= (whole.codes != whole.codes[row]).any(axis=1)
        return first + np.flatnonzero(is_data[first : last + 1])

    def is_mixed_header(self, row: int) -> bool:
        """Whether a first row such as `time,101,102` is a header, not data with a bad reading."""
        if not self.words[row]:
            return False
        cells = self.whole.row_texts(row)
        texts = [cells[column] for column in self.numeric]
        numbers = [cells[at] for at in self.numeric if self.whole.kinds[row, at] == CellKind.NUMBER]
        are_distinct = all(texts) and len(set(texts)) == len(texts)
        starts_with_name = texts[0].isalpha() and not texts[0].isupper()
        return are_distinct and (all(map(str.isdecimal, numbers)) or starts_with_name)

    def _count_titles(self, sure: Array) -> int:
        """How many of the first records that look like data are titles above the real header."""
        whole = self.whole
        for count in range(min(_MOST_TITLES_LIKE_DATA, (len(sure) - 1) // 2), 0, -1):
            header = _header_above(whole, sure[count], self.width, after=sure[count - 1])
            if header is None or self.is_comment[header] or self.width == 1:
                continue
            if (whole.kinds[header, self.numeric] <= CellKind.GAP).all():
                continue  # a row of labels whose readings are all missing
            is_repeat = (whole.codes[:header] == whole.codes[header]).all(axis=1).any()
            if len(set(whole.row_texts(header)) - {""}) > 1 and not is_repeat:
                return count
        # A title that contains a number is shorter than the data, and has text in place of numbers.
        is_title = (whole.lengths[sure] < self.width) & (self.words[sure] > 0)
        is_title[0] |= self._is_units_with_ones(sure[0])
        return int(is_title.argmin())

    def _is_units_with_ones(self, row: int) -> bool:
        """Whether a row such as `s,1,1,m` holds units, where 1 stands for a pure number."""
        others = set(self.whole.row_texts(row)) - {"", "1"}
        return bool(row and self.words[row]) and all(map(_UNIT.fullmatch, others))

    def _is_footer(self, row: int) -> bool:
        if self.time_column is not None or self.whole.kinds[row, 0] != CellKind.TEXT:
            return False
        if _SUMMARY.fullmatch(self.whole.row_texts(row)[0]):
            return True
        return 0 in self.numeric and bool(self.whole.lengths[row] < self.width)

    def _gap_rows(self) -> Mask:
        """The records without a number that still belong to a table with no time column."""
        whole, kinds = self.whole, self.whole.kinds
        found: Mask = ~self.has_value & ~self.is_comment & (whole.lengths >= self.width)
        found &= (whole.codes != 0).any(axis=1)
        for row in np.flatnonzero(found).tolist():
            texts = whole.row_texts(row)
            words = np.flatnonzero(kinds[row] == CellKind.TEXT).tolist()
            if not words:
                cells = whole.source.records[row]
                is_rule = all(re.fullmatch(r"[-_*]{4,}|", text) for text in texts) and any(texts)
                is_quoted = self.width == 1 and bool(cells[0].strip())
                found[row] = (CellKind.GAP in kinds[row] or is_quoted) and not is_rule
            elif self.words[row]:  # one word, such as ERR, in place of every reading
                fills_row = self.words[row] == len(self.numeric) and len(set(texts) - {""}) == 1
                found[row] = fills_row and " " not in texts[words[0]]
            else:
                found[row] = all(self._is_row_label(texts[column], column) for column in words)
        return found

    def _is_row_label(self, text: str, column: int) -> bool:
        """Whether text has no more words than others in its column. A remark would have more."""
        if column >= self.width or _SUMMARY.fullmatch(text):
            return False
        return len(text.split()) <= max(len(each.split()) for each in self.typical.texts(column))

    def _blank_rows(self) -> Mask:
        """The records of bare separators, unless row labels or an index show them to be spacing."""
        has_labels = any(map(self.typical.is_full, self.typical.columns_of(CellKind.TEXT)))
        first_column = self.typical.texts(0)[1:]
        has_index = (
            self.width > 1
            and len(first_column) >= _SHORTEST_INDEX
            and all(map(str.isdecimal, first_column))
            and bool((np.diff(first_column.astype(float)) == 1).all())
        )
        is_blank = (self.whole.kinds == CellKind.EMPTY).all(axis=1)
        found: Mask = is_blank & (self.whole.lengths >= self.width)
        return found & (not has_labels and not has_index)

    def _extend_up(self, first: int, header: int | None, is_data: Mask, blank: Mask) -> int:
        """Move the first row up over rows of gaps. Blank rows count only below a header."""
        joins = is_data if header is None else is_data | blank
        for row in range(first - 1, -1 if header is None else header, -1):
            may_be_title = header is None and CellKind.TEXT in self.whole.kinds[row]
            is_text = may_be_title or self.words[row] or self._is_dashes_for_units(row)
            if not joins[row] or self.has_value[row] or is_text:
                break
            first = row
        return first

    def _extend_down(self, last: int, is_data: Mask, blank: Mask) -> int:
        """Move the last row down over rows of gaps. Blank rows count only above such a row."""
        for row in range(last + 1, self.whole.height):
            if self.has_value[row] or not (is_data[row] or blank[row]):
                break
            if is_data[row] and (row == last + 1 or CellKind.TEXT not in self.whole.kinds[row]):
                last = row
        return last

    def _is_dashes_for_units(self, row: int) -> bool:
        """Dashes under the header are a row of units, unless the table marks gaps with dashes."""
        whole = self.whole
        is_dashes = set(whole.row_texts(row)[: self.width]) == {"-"} and self.width > 1
        return is_dashes and whole.codes[row, 0] not in whole.codes[row + 1 :]


def _body_width(whole: CellTable, rows: Array, names: list[str] | None) -> int:
    """The number of columns. A longer row is refused if its cells may have been shifted."""
    kinds = whole.kinds[rows]
    used = (kinds != CellKind.EMPTY).any(axis=0)
    if names and any(names):
        width = max(len(names), int(np.median(whole.lengths[rows])))
    else:
        width = int(np.quantile(whole.lengths[rows], _WIDTH_QUANTILE, method="lower"))
    body = whole.select(rows, width)
    ends_in_text = body.column_kinds[-1] == CellKind.TEXT and CellKind.TEXT in kinds[:, width - 1]
    for row in np.flatnonzero((kinds[:, width:] > CellKind.GAP).any(axis=1)).tolist():
        is_shifted = any(kinds[row, at] == CellKind.TEXT for at in body.columns_of(CellKind.NUMBER))
        is_remark = (kinds[row, width:] <= CellKind.TEXT).all() and not is_shifted
        if not is_remark or (ends_in_text and kinds[row, width - 1] != CellKind.TEXT):
            raise InputError(
                f"line {body.line(row)} has {whole.lengths[rows[row]]} cells where the table has "
                f"{width} columns; put quotes round any cell that holds the separator, or remove "
                "the extra cells"
            )
    while width > 1 and not used[width - 1] and not (names and "".join(names[width - 1 : width])):
        width -= 1  # a separator at the end of each line makes no column
    return width


def _notes(whole: CellTable, body: CellTable, header: int | None) -> list[str]:
    notes, source = [], whole.source
    is_other = (whole.kinds != CellKind.EMPTY).any(axis=1)
    is_other[body.records] = False
    others = [
        record
        for record in np.flatnonzero(is_other).tolist()
        if record != header and not source.declares_separator(record)
    ]
    if others:
        cited = [
            f"{source.line_of(record)} ({quote(source.text_of(record).strip())})"
            for record in others[:MOST_LISTED]
        ]
        cited += [""] * (len(others) - len(cited))  # `some` only counts these
        notes.append(f"not data, and kept as they are: line{'s' * (len(others) > 1)} {some(cited)}")
    if (short := np.flatnonzero(body.lengths < body.width)).size and source.separator:
        notes.append(
            f"{counted(short.size, 'short row')}, the first in line {body.line(short[0])}: the "
            "cells that they lack count as gaps in the last columns"
        )
    if (blank := np.flatnonzero((body.kinds == CellKind.EMPTY).all(axis=1))).size:
        notes.append(
            f"{counted(blank.size, 'empty row')} inside the table, the first in line "
            f"{body.line(blank[0])}: with no time column, each counts as a step to be filled"
        )
    return notes


# A header of text


def _header_above(whole: CellTable, first: int, width: int, after: int = -1) -> int | None:
    """The likeliest header between the records `after` and `first`, for data of this width.

    Rows of units rank last, and then comments. Otherwise the most distinct names win.
    """
    ranked, unnamed = [], _index_width(whole, first)
    for row in range(after + 1, first):
        texts = _header_texts(whole, row)
        names = [text for text in texts if text]
        first_cell = whole.source.records[row][0]
        is_remark = is_comment(first_cell)
        fits = len(texts) >= width - 1 and 2 * len(names) >= width - 1
        if is_remark or whole.separator == WHITESPACE:  # be strict, or any long sentence would fit
            fits = width - (0 if is_remark else unnamed) <= len(texts) <= width
        is_title = width > 1 and len(names) == 1 and bool(texts[0]) and len(texts) != width - 1
        is_title |= width > 1 and len(texts) == 1 and " " in texts[0]
        is_filled = (whole.kinds[row] > CellKind.GAP).any()
        if fits and is_filled and not is_title and not whole.source.declares_separator(row):
            units = _share_of_units(names)
            words = min(int(np.count_nonzero(whole.kinds[row] == CellKind.TEXT)), width)
            distinct = min(len(set(names)), width)
            is_marked = _has_comment_marker(first_cell)
            ranked.append((units <= 0.5, not is_marked, distinct, words, -units, row))
    return max(ranked)[-1] if ranked else None


def _units(whole: CellTable, body: CellTable, header: int) -> dict[int, str]:
    """The units of each column, from a line between the header and the data, or just above it.

    Below the header one known unit shows such a line. Above it, where titles are, most must be.
    """
    numeric = body.columns_of(CellKind.NUMBER)
    for row in (*range(header + 1, body.records[0]), *range(header)[-1:]):
        texts = _column_names(whole, row, body.records)
        found = {column: texts[column] for column in numeric if "".join(texts[column : column + 1])}
        is_aligned = len(texts) == body.width or not whole.source.is_space_separated
        if is_aligned and _share_of_units(list(found.values())) > (0 if row > header else 0.5):
            return {column: text.strip("[]()") for column, text in found.items() if text.strip("-")}
    return {}


def _share_of_units(texts: list[str]) -> float:
    texts = list(dropwhile(_TIME_FIELD.fullmatch, texts))
    return sum(bool(_UNIT.fullmatch(text)) for text in texts) / max(len(texts), 1)


def _column_names(whole: CellTable, header: int, rows: Array) -> list[str]:
    """The header's names. R and pandas write no cell above a first column of row labels."""
    names = [" ".join(text.split()) for text in _header_texts(whole, header)]
    lacking = int(whole.lengths[rows].max()) - len(names)
    is_rectangular = bool(np.ptp(whole.lengths[rows]) == 0) or whole.separator == WHITESPACE
    is_shifted = is_rectangular and 0 < lacking <= _index_width(whole, rows[0])
    if is_shifted and (whole.kinds[rows, len(names) + lacking - 1] != CellKind.EMPTY).any():
        return [""] * lacking + names
    return names


def _index_width(whole: CellTable, row: int) -> int:
    """How many cells a row's label takes: two if a space splits a date from its clock time."""
    is_split = whole.kinds[row, :2].tolist() == [CellKind.DATE, CellKind.CLOCK]
    return 2 if is_split and whole.source.is_space_separated else 1


def _header_texts(whole: CellTable, row: int) -> list[str]:
    """A record's cells without a comment marker, since NumPy writes its header as a comment."""
    first, *others = whole.source.records[row]
    if _has_comment_marker(first):
        first = first.lstrip().lstrip("#%/")
        if not first and whole.source.is_space_separated:
            return [unquoted(cell) for cell in others]
    return [unquoted(cell) for cell in (first, *others)]


def _has_comment_marker(first_cell: str) -> bool:
    """The percent sign of a name such as %RH does not count."""
    return is_comment(first_cell) and not _PERCENT_NAME.match(first_cell)


# A header of numbers


@np.errstate(over="ignore")  # some programs mark a gap with the largest float
def _is_numeric_header(whole: CellTable, row: int, is_data: Mask, columns: list[int]) -> bool:
    """Whether a first row of numbers holds names, such as 0, 1, 2 or the numbers of stations."""
    below = row + 1 + np.flatnonzero(is_data[row + 1 :])[:_ROWS_COMPARED]
    # pandas leaves the cell above its index empty.
    if columns[0] == 0 and whole.kinds[row, 0] == CellKind.EMPTY and len(columns) > 1:
        index = _finite_values(whole, below, [0])[:, 0]
        if len(index) > 1 and (np.diff(index) == 1).all():
            return True
    top = _finite_values(whole, np.array([row]), columns)[0]
    rest = _finite_values(whole, below, columns)
    if not np.isfinite(top).all() or len(set(top)) < len(top):
        return False
    if _is_formatted_differently(whole, row, below, columns):
        return True
    steps = np.diff(top)
    if len(top) >= _SHORTEST_INDEX and (steps == 1).all():
        rising = [(np.diff(values[~np.isnan(values)]) > 0).all() for values in rest]
        if np.mean(rising) < 0.5:
            return True
    are_years = (top >= YEARS[0]).all() and (top <= YEARS[1]).all() and (top % 1 == 0).all()
    if len(top) > 2 and are_years and (steps > 0).all() and CellKind.TEXT in whole.kinds[row]:
        return True
    low, high = np.fmin.reduce(rest, axis=0), np.fmax.reduce(rest, axis=0)
    # A reading would lie in its column's range, extended on each side by the range's length.
    is_within = (top >= 2 * low - high) & (top <= 2 * high - low)
    is_like_names = len(top) > 1 and ((top % 1 == 0).all() or (steps > 0).all())
    return bool(is_like_names and len(below) >= _FEWEST_ROWS_FOR_RANGE and not is_within.any())


def _finite_values(whole: CellTable, rows: Array, columns: list[int]) -> Array:
    """The finite numbers in these cells, and NaN for all other cells."""
    values = np.full((len(rows), len(columns)), np.nan)
    block = np.ix_(rows, np.array(columns))
    is_number = whole.kinds[block] == CellKind.NUMBER
    values[is_number] = [
        whole.formats[whole.format_codes[code]].syntax(POINT).value(whole.distinct[code])
        for code in whole.codes[block][is_number]
    ]
    return np.where(np.isfinite(values), values, np.nan)


def _is_formatted_differently(whole: CellTable, row: int, below: Array, columns: list[int]) -> bool:
    """Whether all the row's cells are integers, zero-padded or quoted, and hardly any below are."""
    block = np.ix_(below, np.array(columns))
    codes = whole.codes[block][whole.kinds[block] == CellKind.NUMBER]
    if codes.size < _FEWEST_CELLS_FOR_FORMAT:
        return False
    top, rest = (_format_shares(whole, each) for each in (whole.codes[row, columns], codes))
    return bool(((top == 1) & (rest <= 1 - _NEARLY_ALL)).any())


def _format_shares(whole: CellTable, codes: Array) -> Array:
    """The shares of these cells that are integers, zero-padded and quoted."""
    formats, counts = zip(*whole.count_formats(codes), strict=True)
    traits = [
        (
            not any(each.decimals or each.exponent for each in cell.syntaxes.values()),
            cell.syntax(POINT).is_zero_padded,
            bool(cell.quote),
        )
        for cell in formats
    ]
    return np.asarray(np.average(traits, axis=0, weights=counts))
