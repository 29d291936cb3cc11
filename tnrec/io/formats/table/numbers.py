"""Settle each column's decimal mark, and read its numbers."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from ...options import DecimalMark
from .cells import COMMA, POINT, Form, Kind, Numeral, quoted_for
from .records import SPACES, Grid

_MARKS = {"point": POINT, "comma": COMMA}
_GROUP = 3  # digits


@dataclass(frozen=True)
class Numbers:
    """The value of each cell of a grid, or NaN, and the decimal mark of each column."""

    values: Array
    marks: list[str]
    notes: list[str]

    def is_whole(self, column: int) -> bool:
        """Whether a column holds whole numbers, and no gap."""
        values = self.values[:, column]
        return bool(np.isfinite(values).all() and (values == np.rint(values)).all())


def read_numbers(grid: Grid, decimal: DecimalMark | None) -> Numbers:
    """A column's own cells settle its mark. Where they allow both, the other columns do."""
    columns = grid.columns_of(Kind.NUMBER)
    votes = {column: _votes(grid, column) for column in columns}
    overall = sum(votes.values(), Counter[str]())
    notes: list[str] = []
    if decimal:
        usual = _MARKS[decimal]
    else:
        usual = overall.most_common(1)[0][0] if overall else _presumed(grid, columns, notes)
    marks = [usual] * grid.width
    for column in columns:
        if votes[column] and not decimal:
            marks[column] = votes[column].most_common(1)[0][0]
    values = np.full(grid.codes.shape, np.nan)
    for mark in set(marks):
        cells = (grid.kinds == Kind.NUMBER) & (np.array(marks) == mark)
        values[cells] = _read(grid, grid.codes[cells], mark)
    if any(marks[column] == COMMA for column in columns):
        notes.append("the decimal mark is a comma")
    return Numbers(values, marks, notes)


def _read(grid: Grid, codes: Array, mark: str) -> Array:
    numerals = [form.numeral(mark) if form.numerals else None for form in grid.forms]
    used = np.flatnonzero(np.bincount(codes, minlength=1))
    values = np.empty(len(grid.spellings))
    values[used] = [
        numeral.value(cell)
        for cell, form in zip(grid.spellings[used], grid.form_codes[used].tolist(), strict=True)
        if (numeral := numerals[form])
    ]
    return values[codes]


def _votes(grid: Grid, column: int) -> Counter[str]:
    """How many cells can be read with only one of the marks."""
    votes = Counter[str]()
    for form, count in grid.forms_in(grid.codes[:, column]):
        if len(form.numerals) == 1:
            votes[next(iter(form.numerals))] += count
    return votes


def _presumed(grid: Grid, columns: list[int], notes: list[str]) -> str:
    """The mark where no cell shows it. Cells such as 1,234 make that a matter of doubt."""
    separator = grid.sheet.separator
    is_doubtful = np.array([form.is_doubtful for form in grid.forms])[grid.form_codes]
    for column in columns:
        if not (rows := np.flatnonzero(is_doubtful[grid.codes[:, column]])).size:
            continue
        forms = [form for form, _ in grid.forms_in(grid.codes[:, column]) if form.numerals]
        has_commas = any(form.numeral(POINT).group == COMMA for form in forms)
        # Beside 987, the cell 1.234 is no plain case of three decimals.
        has_hundreds = any(
            not form.is_doubtful and form.numeral(POINT).digits == _GROUP for form in forms
        )
        cell = grid.cite(rows[0], column)
        if separator == COMMA and has_commas:
            notes[:] = [f"the comma of {cell} is taken to group thousands; else `decimal='comma'`"]
        elif has_commas or separator == ";" or (has_hundreds and separator != COMMA):
            raise InputError(
                f"{cell} may have three decimals or a separator of thousands, and no other cell "
                "shows which; name the decimal mark with `decimal='point'` or `decimal='comma'`"
            )
    return POINT


_Trait = TypeVar("_Trait")

# Of the cells with decimals. The rest may be artefacts, such as 0.30000000000000004.
_SHARE_WITH_USUAL_DECIMALS = 0.9
_EXACT_DIGITS = 15  # of a float64


@dataclass(frozen=True)
class _Padding:
    """The spaces round a cell. Aligned cells have a `width`."""

    before: str = ""
    after: str = ""
    width: int = 0
    is_left_aligned: bool = False

    @classmethod
    def of(cls, forms: list[tuple[Form, int]]) -> Self:
        before = _usual((form.before, count) for form, count in forms)
        after = _usual((form.after, count) for form, count in forms)
        widths = {form.width for form, _ in forms}
        if len(widths) > 1 or not any(form.before or form.after for form, _ in forms):
            return cls(before, after)
        if len({form.after for form, _ in forms}) > 1:
            return cls(before, "", widths.pop(), is_left_aligned=True)
        return cls("", after, widths.pop())

    def applied_to(self, text: str) -> str:
        text = f"{self.before}{text}{self.after}"
        return text.ljust(self.width) if self.is_left_aligned else text.rjust(self.width)


@dataclass(frozen=True)
class Style:
    """How the numbers of one series are written.

    Attributes
    ----------
    decimals, fewest_decimals
        Zeros at the end are dropped down to the fewest.
    exponent
        Its letter, in scientific notation.
    minus
        What stands before a negative number, and perhaps what stands after it.
    digits
        Zeros in front make up this many before the mark.
    """

    separator: str
    mark: str = POINT
    decimals: int = _EXACT_DIGITS
    fewest_decimals: int = 0
    group: str = ""
    exponent: str = ""
    digits: int = 0
    plus: str = ""
    minus: str = "-"
    prefix: str = ""
    suffix: str = ""
    quote: str = ""
    padding: _Padding = field(default_factory=_Padding)

    @classmethod
    def of(cls, forms: list[tuple[Form, int]], mark: str, separator: str) -> Self:
        """The style of cells that have these forms, each so many times."""
        if not forms:
            return cls(separator, mark)
        numerals = [(form.numeral(mark), count) for form, count in forms]
        exponent = _usual((each.exponent[:1], count) for each, count in numerals)
        alike = [(each, count) for each, count in numerals if each.exponent[:1] == exponent]
        signs = {each.sign for each, _ in numerals}
        padded = [each.digits for each, _ in numerals if each.is_zero_padded]
        # Quotes that a separator in the cell forces say nothing of the other cells.
        free = [(form, count) for form, count in forms if not _holds(form.numeral(mark), separator)]
        return cls(
            separator,
            mark,
            decimals=_usual_decimals(alike),
            fewest_decimals=min(each.decimals for each, _ in alike),
            group=max(each.group for each, _ in numerals),
            exponent=exponent,
            digits=min(padded, default=0),
            plus="+" if "+" in signs and "" not in signs else "",
            minus=min(signs - {"", "+"}, default="-"),
            prefix=_usual((each.prefix, count) for each, count in numerals),
            suffix=_usual((each.suffix, count) for each, count in numerals),
            quote=_usual((form.quote, count) for form, count in free or forms),
            padding=_Padding.of(forms),
        )

    def nearest(self, values: Array) -> Array:
        """The values as they will read once they are written."""
        if self.exponent or self.decimals >= _EXACT_DIGITS:
            letter = "e" if self.exponent else "f"
            return np.array([float(f"{value:.{self.decimals}{letter}}") for value in values])
        return np.round(values, self.decimals)

    def step_at(self, value: float) -> float:
        """The least change of `value` that shows."""
        power = np.floor(np.log10(abs(value))) if self.exponent and value else 0
        return float(10.0 ** (power - self.decimals))

    def cell(self, value: float) -> str:
        """The cell for a number, with its quotes and padding."""
        text = self.text(value)
        text = f"{self.quote}{text}{self.quote}" if self.quote else quoted_for(self.separator, text)
        return self.padding.applied_to(text)

    def text(self, value: float) -> str:
        if not np.isfinite(value):
            return str(value)
        spec = f".{self.decimals}e" if self.exponent else f",.{self.decimals}f"
        number, _, power = format(abs(value), spec).partition("e")
        whole, _, fraction = number.partition(POINT)
        fraction = fraction.rstrip("0").ljust(self.fewest_decimals, "0")
        sign = self.minus if value < 0 and number.strip("0.") else self.plus
        whole = whole.replace(COMMA, self.group).zfill(self.digits)
        number = f"{whole}{self.mark if fraction else ''}{fraction}{self.exponent}{power}"
        return f"{sign[:1].strip()}{self.prefix}{number}{sign[1:]}{self.suffix}"


def _holds(numeral: Numeral, separator: str) -> bool:
    marks = (numeral.group, numeral.mark if numeral.decimals else "")
    return separator != SPACES and separator in marks


def _usual(counted: Iterable[tuple[_Trait, int]]) -> _Trait:
    votes = Counter[_Trait]()
    for trait, count in counted:
        votes[trait] += count
    return votes.most_common(1)[0][0]


def _usual_decimals(numerals: list[tuple[Numeral, int]]) -> int:
    found = [(each.decimals, count) for each, count in numerals if each.decimals]
    if not found:
        return 0
    decimals, counts = zip(*found, strict=True)
    spread = np.repeat(decimals, counts)
    return int(np.quantile(spread, _SHARE_WITH_USUAL_DECIMALS, method="higher"))
