"""Settle each column's decimal mark, and read its numbers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from ...options import DecimalMark
from .cells import COMMA, POINT, Kind
from .grid import Grid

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
