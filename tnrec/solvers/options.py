"""Check a method's options before it runs, so that a mistake is named at once."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

from ..errors import InputError
from ..support.ranges import check_data_range
from .registry import Method, suggest

_Rule = tuple[Callable[[Any], bool], str]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _above(bound: float) -> _Rule:
    return lambda value: _is_number(value) and value > bound, f"a number above {bound}"


def _at_least(bound: int) -> _Rule:
    return lambda value: _is_integer(value) and value >= bound, f"a whole number from {bound} up"


def _are_weights(value: Any) -> bool:
    return len(value) == 3 and all(_is_number(each) and each >= 0 for each in value) and any(value)


def _are_axes(value: Any) -> bool:
    return 0 < len(set(value)) == len(value) and all(
        _is_integer(each) and 0 <= each < 3 for each in value
    )


_RULES: dict[str, _Rule] = {
    "tol": (lambda value: _is_number(value) and 0 < value < 1, "a number between 0 and 1"),
    "max_iter": _at_least(1),
    "outer_steps": _at_least(1),
    "rank": _at_least(1),
    "period": _at_least(1),
    "seed": _at_least(0),
    "lam": _above(0),
    "beta": _above(0),
    "mu0": _above(0),
    "mu_max": _above(0),
    "rho": (lambda value: _is_number(value) and value >= 1, "a number from 1 up, such as 1.1"),
    "truncation": (lambda value: _is_number(value) and 0 <= value < 1, "from 0 to under 1"),
    "tube_axis": (lambda value: _is_integer(value) and -3 <= value < 3, "0, 1 or 2"),
    "weights": (_are_weights, "three numbers, none negative and not all zero"),
    "axes": (_are_axes, "a list of different axes among 0, 1 and 2"),
    "transform": (lambda value: value in ("dft", "dct"), "'dft' or 'dct'"),
}


def check_options(method: Method, options: Mapping[str, Any]) -> None:
    """Raise `InputError` for an option that `method` does not take, or a value out of range."""
    defaults = {**method.defaults(), "data_range": None}
    gamma = _above(2 if method.name.endswith("scad") else 1)
    rules = {**_RULES, "gamma": gamma, "gamma_sparse": gamma}
    for name, value in options.items():
        if name not in defaults:
            raise InputError(
                f"{method.name} has no option {name!r}{suggest(name, defaults)}; "
                f"it takes {', '.join(defaults)}"
            )
        if name == "data_range" and value is not None:
            check_data_range(value)
        if name not in rules or (value is None and defaults[name] is None):
            continue
        accepts, expected = rules[name]
        try:
            accepted = accepts(value)
        except (TypeError, ValueError):  # such as one number where a list belongs
            accepted = False
        if not accepted:
            raise InputError(f"{name} must be {expected} for {method.name}, not {value!r}")
