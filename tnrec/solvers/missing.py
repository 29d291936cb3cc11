"""Entries that are no readings although they hold a number, and gaps that are to stay missing."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..axes import Layout, has_plane, usual_layout
from ..errors import InputError
from ..support.arrays import Array, Mask
from ..support.masks import GapLength, GapRule
from ..support.sentinels import find_sentinels
from ..support.wording import quote, some
from .items import ItemAxis, PerItem
from .kinds import Quantities
from .labels import Labels
from .problem import scaled_problem

Codes: TypeAlias = float | Sequence[float]

_WHITE = 255


def check_codes(given: Any) -> list[float]:
    codes = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    if not all(isinstance(code, Real) for code in codes):
        raise InputError(f"`missing_value` takes a number, or a list of numbers, not {given!r}")
    return [float(code) for code in codes]


def coded_entries(
    values: Array, labels: Labels, roles: Layout | None, missing_value: PerItem[Codes]
) -> Mask:
    """The entries that hold one of their item's missing values."""
    items = ItemAxis.of(values.shape, labels, roles, missing_value)
    found = np.zeros(values.shape, bool)
    for (_, index), codes in zip(items, items.spread(missing_value, "missing_value"), strict=True):
        for code in () if codes is None else check_codes(codes):
            found[index] |= _equals(values[index], code)
    return found


class Sentinels:
    """A logger's codes, such as -9999, that stand far outside the other readings of an item."""

    def __init__(self, values: Array, observed: Mask, labels: Labels, roles: Layout | None) -> None:
        self._values, self._observed = values, observed
        items = ItemAxis.of(values.shape, labels, roles)
        series, known = (
            each.reshape(-1, 1)
            if items.axis is None
            else np.moveaxis(each, items.axis, -1).reshape(-1, len(items.items))
            for each in (values, observed)
        )
        is_picture = has_plane(roles) or values.ndim > 2
        self._found = [
            (code, item, index)
            for code, holders in find_sentinels(series, known).items()
            if not (is_picture and 0 < code <= _WHITE)
            for (item, index), holds in zip(items, holders, strict=True)
            if holds
        ]

    def __bool__(self) -> bool:
        return bool(self._found)

    def acquit(self, quantities: Quantities) -> None:
        """Forget those that limits or a list of classes admit."""
        self._found = [
            (code, item, index)
            for code, item, index in self._found
            if not any(
                each.item == item.position and each.admits(code) for each in quantities.items
            )
        ]

    def entries(self) -> Mask:
        found = np.zeros(self._values.shape, bool)
        for code, _, index in self._found:
            found[index] |= _equals(self._values[index], code)
        return found & self._observed

    def warnings(self) -> list[str]:
        names: dict[float, list[str]] = {}
        for code, item, _ in self._found:
            names.setdefault(code, []).append(quote(item.name) if item.name else "the data")
        return [
            f"{code:.10g} in {some(holders)} lies far outside the other readings, so nothing is "
            f"filled from it; if it marks a gap, pass `missing_value={code:.10g}`"
            for code, holders in names.items()
        ]


def gaps_to_leave(
    values: Array,
    observed: Mask,
    outside: Mask | None,
    labels: Labels,
    roles: Layout | None,
    max_gap: GapLength | None,
    inner_only: bool | None,
) -> Mask:
    """The gaps that are longer than `max_gap`, or with `inner_only` touch an end or an edge."""
    if roles is None and values.ndim == 2 and len(labels.names) == values.shape[1]:
        roles = ("time", "item")  # a table's rows, in their order
    elif roles is None and values.ndim <= 3:
        from .layout import infer_layout

        roles = infer_layout(scaled_problem(values, observed))[: values.ndim]
    roles = roles or usual_layout(values.shape)
    rule = GapRule.of(max_gap, bool(inner_only), values.shape, roles, labels.coordinates)
    return rule.left(observed, outside)


def _equals(values: Array, code: float) -> Mask:
    """Also where the value was stored in single precision, as -999.9 or 1e20 may have been."""
    with np.errstate(over="ignore"):
        single = float(np.float32(code)) if values.dtype.kind == "f" else code
        return np.asarray((values == code) | (values == single))
