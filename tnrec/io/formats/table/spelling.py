"""Write a new number as its neighbours are written."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from ....support.arrays import Array
from .cells import COMMA, POINT, Form, Numeral, quoted_for
from .splitting import SPACES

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
