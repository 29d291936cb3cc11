"""Entries that are no readings although they hold a number, and gaps that are to stay missing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import compress, product
from numbers import Real
from operator import or_
from typing import Any, Self, TypeAlias

import numpy as np

from ..axes import Layout, has_plane, usual_layout
from ..errors import InputError
from ..support.arrays import Array, Mask, equal_to
from ..support.masks import GapLength, GapRule
from ..support.sentinels import find_sentinels
from ..support.windows import Window, whole
from ..support.wording import quote, some
from .items import ItemAxis, PerItem, along, index_of
from .kinds import Bounds, Quantities
from .labels import Labels
from .problem import scaled_problem

Codes: TypeAlias = float | Sequence[float]

_WHITE = 255


def check_codes(given: Any) -> list[float]:
    codes = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    if not all(isinstance(code, Real) for code in codes):
        raise InputError(f"`missing_value` takes a number, or a list of numbers, not {given!r}")
    return [float(code) for code in codes]


@dataclass(frozen=True)
class Markers:
    """Values that are no readings. Each has a flag for every item along `axis`: whether it applies.

    Data without items counts as a single one, and its `axis` is `None`.
    """

    axis: int | None = None
    items: dict[float, Mask] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.items)

    def __or__(self, other: Self) -> Self:
        both = self.items.keys() & other.items.keys()
        joined = {value: self.items[value] | other.items[value] for value in both}
        items = dict(sorted((self.items | other.items | joined).items()))
        return replace(self if self else other, items=items)

    def find(self, data: Array, window: Window) -> dict[float, Mask]:
        """The entries that each value marks in a window."""
        return {
            value: equal_to(data, value) & along(flags, self.axis, window)
            for value, flags in self.items.items()
        }

    def entries(self, data: Array, window: Window | None = None) -> Mask:
        """The entries that any value marks in a window, or else in all the data."""
        found = self.find(data, window or whole(data.shape)).values()
        return reduce(or_, found, np.zeros(data.shape, bool))

    def groups(self, window: Window) -> Iterator[tuple[tuple[float, ...], Mask]]:
        """Each set of values that some items share, and a mask that broadcasts to those items."""
        flags = np.array(list(self.items.values()) or np.zeros((0, 1), bool))
        for group in np.unique(flags, axis=1).T if self else [flags[:, 0]]:
            values = tuple(value for value, has in zip(self.items, group, strict=True) if has)
            yield values, along((group == flags.T).all(axis=1), self.axis, window)


def coded_entries(
    values: Array, labels: Labels, roles: Layout | None, missing_value: PerItem[Codes]
) -> Mask:
    """The entries that hold one of their item's missing values."""
    items, found = ItemAxis.of(values.shape, labels, roles, missing_value), dict[float, Mask]()
    for at, codes in enumerate(items.spread(missing_value, "missing_value")):
        for code in () if codes is None else check_codes(codes):
            found.setdefault(code, np.zeros(len(items.items), bool))[at] = True
    return Markers(items.axis, found).entries(values)


def sentinel_markers(
    values: Array,
    observed: Mask,
    labels: Labels,
    roles: Layout | None,
    kind: PerItem[str] | None,
    limits: PerItem[Bounds] | None,
) -> Markers:
    """The loggers' codes, such as -9999, that stand far outside the other readings of an item.

    A value is none if limits or a list of classes admit it, or if it may be a picture's white.
    """
    axis = ItemAxis.of(values.shape, labels, roles, kind, limits).axis
    if axis is None and roles and "item" in roles:  # one quantity, but a logger for each item
        axis = roles.index("item")
    series, known = (
        each.reshape(-1, 1)
        if axis is None
        else np.moveaxis(each, axis, -1).reshape(-1, values.shape[axis])
        for each in (values, observed)
    )
    is_picture = has_plane(roles) if roles else values.ndim > 2
    found = find_sentinels(series, known)
    found = {code: each for code, each in found.items() if not (is_picture and 0 < code <= _WHITE)}
    if found:
        readings = observed & ~Markers(axis, found).entries(values)
        quantities = Quantities.of(values, readings, labels, roles, kind, limits)
        for (code, holders), each in product(found.items(), quantities.items):
            holders[index_of(0, each.item)] &= not each.admits(code)
    return Markers(axis, {code: holders for code, holders in found.items() if holders.any()})


def describe_sentinels(sentinels: Markers, names: tuple[str, ...]) -> Iterator[str]:
    for code, holds in sentinels.items.items():
        holders = list(compress(names, holds)) if len(names) == len(holds) else names
        yield (
            f"{code:.10g} in {some(list(map(quote, holders)) or ['the data'])} lies far outside "
            "the other readings, so nothing is filled from it; if it marks a gap, pass "
            f"`missing_value={code:.10g}`"
        )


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
