"""The cells of a sheet as a rectangle, with the kind of each."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.memory import require_memory
from ....support.wording import quote, some
from .cells import Form, Kind, content, form_of, shape_of
from .splitting import Sheet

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
