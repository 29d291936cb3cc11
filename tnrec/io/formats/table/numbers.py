"""Parse a table's numbers, and format new numbers like the existing ones."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from ...options import DecimalMark
from .cells import COMMA, EXACT_DIGITS, POINT, CellFormat, CellKind, NumberSyntax, quoted_for
from .records import WHITESPACE, CellTable

_Value = TypeVar("_Value")

_MARKS = {"point": POINT, "comma": COMMA}
_GROUP_DIGITS = 3
# A quantile and not the maximum, to ignore artefacts such as 0.30000000000000004.
_DECIMALS_QUANTILE = 0.9


# Parsing


@dataclass(frozen=True)
class ParsedNumbers:
    """The value of each cell, or NaN, and the decimal mark of each column."""

    values: Array
    marks: list[str]
    notes: list[str]

    def are_integers(self, column: int) -> bool:
        """Whether a column holds only integers, and no gap."""
        values = self.values[:, column]
        return bool(np.isfinite(values).all() and (values == np.rint(values)).all())


def parse_numbers(table: CellTable, decimal: DecimalMark | None) -> ParsedNumbers:
    """Parse every number. A column's decimal mark is inferred from it, or else from the others."""
    columns = table.columns_of(CellKind.NUMBER)
    votes = {column: _count_marks(table, column) for column in columns}
    overall = sum(votes.values(), Counter[str]())
    notes: list[str] = []
    if decimal:
        usual = _MARKS[decimal]
    elif overall:
        usual = overall.most_common(1)[0][0]
    else:
        usual, notes = POINT, _check_point_is_safe(table, columns)
    marks = [usual] * table.width
    for column in columns:
        if votes[column] and not decimal:
            marks[column] = votes[column].most_common(1)[0][0]
    values = np.full(table.codes.shape, np.nan)
    for mark in set(marks):
        cells = (table.kinds == CellKind.NUMBER) & (np.array(marks) == mark)
        values[cells] = _parse(table, table.codes[cells], mark)
    if any(marks[column] == COMMA for column in columns):
        notes.append("the decimal mark is a comma")
    return ParsedNumbers(values, marks, notes)


def _count_marks(table: CellTable, column: int) -> Counter[str]:
    """For each decimal mark, how many cells can be parsed only with that mark."""
    votes = Counter[str]()
    for cell, count in table.count_formats(table.codes[:, column]):
        if len(cell.syntaxes) == 1:
            votes[next(iter(cell.syntaxes))] += count
    return votes


def _check_point_is_safe(table: CellTable, columns: list[int]) -> list[str]:
    """Where no cell shows the decimal mark, refuse cells such as 1,234, or give a note on them."""
    notes, separator = [], table.separator
    is_ambiguous = np.array([each.is_ambiguous for each in table.formats])[table.format_codes]
    for column in columns:
        if not (rows := np.flatnonzero(is_ambiguous[table.codes[:, column]])).size:
            continue
        formats = [each for each, _ in table.count_formats(table.codes[:, column]) if each.syntaxes]
        has_commas = any(each.syntax(POINT).group == COMMA for each in formats)
        # In a column that also has 987, the cell 1.234 may well mean 1234.
        has_hundreds = any(
            not each.is_ambiguous and each.syntax(POINT).digits == _GROUP_DIGITS for each in formats
        )
        cell = table.cite(rows[0], column)
        if separator == COMMA and has_commas:
            notes = [f"the comma of {cell} is taken to group thousands; else `decimal='comma'`"]
        elif has_commas or separator == ";" or (has_hundreds and separator != COMMA):
            raise InputError(
                f"{cell} may have three decimals or a separator of thousands, and no other cell "
                "shows which; name the decimal mark with `decimal='point'` or `decimal='comma'`"
            )
    return notes


def _parse(table: CellTable, codes: Array, mark: str) -> Array:
    """The values of the cells with these codes. Each distinct cell is parsed once."""
    syntaxes = [each.syntax(mark) if each.syntaxes else None for each in table.formats]
    used = np.flatnonzero(np.bincount(codes, minlength=1))
    values = np.empty(len(table.distinct))
    values[used] = [
        syntax.value(cell)
        for cell, code in zip(table.distinct[used], table.format_codes[used].tolist(), strict=True)
        if (syntax := syntaxes[code])
    ]
    return values[codes]


# Formatting


@dataclass(frozen=True)
class _CellPadding:
    """The white space round a cell. Fixed-width cells have a `width`."""

    before: str = ""
    after: str = ""
    width: int = 0
    is_left_aligned: bool = False

    @classmethod
    def of(cls, formats: list[tuple[CellFormat, int]]) -> Self:
        before = _commonest((cell.before, count) for cell, count in formats)
        after = _commonest((cell.after, count) for cell, count in formats)
        widths = {cell.width for cell, _ in formats}
        if len(widths) > 1 or not any(cell.before or cell.after for cell, _ in formats):
            return cls(before, after)
        if len({cell.after for cell, _ in formats}) > 1:
            return cls(before, "", widths.pop(), is_left_aligned=True)
        return cls("", after, widths.pop())

    def apply(self, text: str) -> str:
        text = f"{self.before}{text}{self.after}"
        return text.ljust(self.width) if self.is_left_aligned else text.rjust(self.width)


@dataclass(frozen=True)
class NumberFormat:
    """How the numbers of one series are written.

    Attributes
    ----------
    decimals, fewest_decimals
        A number is rounded to `decimals`, and loses trailing zeros down to `fewest_decimals`.
    group
        The separator of thousands.
    exponent
        The exponent's letter, in scientific notation.
    digits
        The integer part is padded with zeros to this length.
    minus
        The character before a negative number, and perhaps a second one that follows the number.
    """

    separator: str
    mark: str = POINT
    decimals: int = EXACT_DIGITS
    fewest_decimals: int = 0
    group: str = ""
    exponent: str = ""
    digits: int = 0
    plus: str = ""
    minus: str = "-"
    prefix: str = ""
    suffix: str = ""
    quote: str = ""
    padding: _CellPadding = field(default_factory=_CellPadding)

    @classmethod
    def of(cls, formats: list[tuple[CellFormat, int]], mark: str, separator: str) -> Self:
        """Infer it from the formats of the existing cells, each with its count."""
        if not formats:
            return cls(separator, mark)
        syntaxes = [(cell.syntax(mark), count) for cell, count in formats]
        exponent = _commonest((each.exponent[:1], count) for each, count in syntaxes)
        same_notation = [(each, count) for each, count in syntaxes if each.exponent[:1] == exponent]
        signs = {each.sign for each, _ in syntaxes}
        padded = [each.digits for each, _ in syntaxes if each.is_zero_padded]
        # A cell that contains the separator must be quoted, so it is no evidence for the others.
        unforced = [
            (cell, count) for cell, count in formats if not _contains(cell.syntax(mark), separator)
        ]
        return cls(
            separator,
            mark,
            decimals=_usual_decimals(same_notation),
            fewest_decimals=min(each.decimals for each, _ in same_notation),
            group=max(each.group for each, _ in syntaxes),
            exponent=exponent,
            digits=min(padded, default=0),
            plus="+" if "+" in signs and "" not in signs else "",
            minus=min(signs - {"", "+"}, default="-"),
            prefix=_commonest((each.prefix, count) for each, count in syntaxes),
            suffix=_commonest((each.suffix, count) for each, count in syntaxes),
            quote=_commonest((cell.quote, count) for cell, count in unforced or formats),
            padding=_CellPadding.of(formats),
        )

    @np.errstate(over="ignore")  # some programs mark a gap with the largest float
    def nearest(self, values: Array) -> Array:
        """The values that reading will give once these are written."""
        if self.exponent or self.decimals >= EXACT_DIGITS:
            letter = "e" if self.exponent else "f"
            return np.array([float(f"{value:.{self.decimals}{letter}}") for value in values])
        return np.round(values, self.decimals)

    def resolution_at(self, value: float) -> float:
        """One unit in the last written digit of `value`."""
        power = np.floor(np.log10(abs(value))) if self.exponent and value else 0
        return float(10.0 ** (power - self.decimals))

    def cell(self, value: float) -> str:
        """The raw cell for a number, with its quotes and padding."""
        text = self._text(value)
        text = f"{self.quote}{text}{self.quote}" if self.quote else quoted_for(self.separator, text)
        return self.padding.apply(text)

    def _text(self, value: float) -> str:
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


def _contains(syntax: NumberSyntax, separator: str) -> bool:
    marks = (syntax.group, syntax.mark if syntax.decimals else "")
    return separator != WHITESPACE and separator in marks


def _commonest(counted: Iterable[tuple[_Value, int]]) -> _Value:
    votes = Counter[_Value]()
    for value, count in counted:
        votes[value] += count
    return votes.most_common(1)[0][0]


def _usual_decimals(syntaxes: list[tuple[NumberSyntax, int]]) -> int:
    """Enough decimals for most of the cells that have any."""
    found = [(each.decimals, count) for each, count in syntaxes if each.decimals]
    if not found:
        return 0
    decimals, counts = zip(*found, strict=True)
    return int(np.quantile(np.repeat(decimals, counts), _DECIMALS_QUANTILE, method="higher"))
