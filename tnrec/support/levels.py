"""The levels of quantiles: check them, and name them. Imports no NumPy, for the commands' sake."""

from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

from ..errors import InputError
from .ranges import check_share


def check_levels(given: object, name: str = "quantiles") -> tuple[float, ...]:
    """Return one level or several as floats between 0 and 1. `name` is that of the argument."""
    given = given.tolist() if hasattr(given, "tolist") else given
    levels: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not levels or not all(isinstance(each, Real) for each in levels):
        raise InputError(f"`{name}` takes levels between 0 and 1, like 0.05, 0.95, not {given!r}")
    return tuple(check_share(float(each), f"`{name}` takes levels", ends=()) for each in levels)


def level_name(level: float) -> str:
    """`q` and the decimals, at least two: q05 for 0.05, q50 for 0.5 and q975 for 0.975."""
    return "q" + f"{Decimal(repr(level)):f}".removeprefix("0.").ljust(2, "0")
