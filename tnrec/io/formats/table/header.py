"""Find the row that names a table's columns."""

import re

import numpy as np

from ....support.arrays import Array, Mask
from .calendar_words import YEARS
from .cells import POINT, Kind, content
from .grid import Grid
from .splitting import SPACES, declares_separator, is_comment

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
