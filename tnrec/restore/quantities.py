"""What the numbers of a file stand for: its labels, and the settings that apply to single items."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from ..axes import Axes, Coordinate, has_plane, is_series
from ..blocks.kinds import Meaning, labels_within
from ..io import Raster
from ..io.arranging import axes_of
from ..io.raster import equal_to
from ..solvers.items import PerItem, index_of
from ..solvers.labels import Labels
from ..support.arrays import Array, Mask
from ..support.items import items_named
from ..support.sentinels import find_sentinels
from ..support.windows import Window
from .settings import ByItem, ItemSettings
from .tables import is_table

_WHITE, _DEGREES = 255, 360
_VALID_RANGE = ("valid_min", "valid_max", "valid_range")
_Value = TypeVar("_Value")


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
            value: equal_to(data, value) & self._spread(flags, window)
            for value, flags in self.items.items()
        }

    def groups(self, window: Window) -> Iterator[tuple[tuple[float, ...], Mask]]:
        """Each set of values that some items share, and a mask that broadcasts to those items."""
        flags = np.array(list(self.items.values()) or np.zeros((0, 1), bool))
        for group in np.unique(flags, axis=1).T if self else [flags[:, 0]]:
            values = tuple(value for value, has in zip(self.items, group, strict=True) if has)
            yield values, self._spread((group == flags.T).all(axis=1), window)

    def _spread(self, flags: Mask, window: Window) -> Mask:
        if self.axis is None:
            return flags
        return flags[window[self.axis]].reshape(-1, *[1] * (len(window) - self.axis - 1))


@dataclass(frozen=True)
class FileQuantities:
    """The labels of a file, and the settings for its items, by their positions.

    Attributes
    ----------
    axis, count
        The axis of the items, such as a table's columns, and their number. Data without such an
        axis is a single item.
    names
        Those of the items, if the file has them.
    """

    labels: Labels = field(default_factory=Labels)
    axis: int | None = None
    count: int = 1
    names: tuple[str, ...] = ()
    kinds: dict[int, str] = field(default_factory=dict)
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    missing_values: Markers = field(default_factory=Markers)

    @classmethod
    def of(
        cls, raster: Raster, axes: Axes, settings: ItemSettings, variables: tuple[str, ...] = ()
    ) -> Self:
        """Raises `InputError` for a name that is no item's, nor that of one of these variables."""
        roles, variable = axes.roles or (), raster.origin.variable
        axis = 1 if is_table(raster) else roles.index("item") if "item" in roles else None
        count = 1 if axis is None else axes.shape[axis]
        names = raster.item_names if len(raster.item_names or ()) == count else None

        def named(given: ByItem[_Value], argument: str) -> Iterator[tuple[Iterable[int], _Value]]:
            """The values for all items come first, so that those for single ones overrule them."""
            for item, value in sorted(given, key=lambda each: each[0] is not None):
                if item is None or item == variable:
                    yield range(count), value
                elif item not in variables:
                    known = names or (variable or "",) * count
                    yield items_named(item, known, raster.attributes, argument), value

        markers: dict[float, Mask] = {}
        for items, value in named(settings.missing_values, "missing_values"):
            if not np.isnan(value):  # NaN always marks a gap
                markers.setdefault(value, np.zeros(count, bool))[list(items)] = True
        layout, labelled = axes.roles, tuple[str, ...]()
        if is_table(raster):  # its columns are the items, whatever the layout says
            layout, labelled = axes_of(raster).roles, names or ()
        elif variable and raster.origin.traits.dimensions:  # other arrays are named anyhow
            labelled = (variable,)
        return cls(
            Labels(layout, _coordinates(raster, axes), labelled, _attributes(raster)),
            axis,
            count,
            names or (),
            {at: kind for items, kind in named(settings.kinds, "kind") for at in items},
            {at: ends for items, ends in named(settings.limits, "limits") for at in items},
            Markers(axis, markers),
        )

    def name_of(self, item: int) -> str:
        """A name that is the item's own."""
        name = self.names[item] if self.names else ""
        return name if self.names.count(name) == 1 else f"{name} (series {item + 1})".strip()

    def key_of(self, item: int) -> str:
        """What selects the item in a setting: its name, or else its number."""
        if self.names and self.names.count(self.names[item]) == 1:
            return self.names[item]
        return str(self._attributes_of(item).get("column", item + 1))

    def meaning_in(self, window: Window) -> Meaning:
        """The labels, kinds and limits of a window."""
        items = range(self.count) if self.axis is None else range(self.count)[window[self.axis]]

        def argument(given: dict[int, _Value]) -> PerItem[_Value] | None:
            own = {items.index(at): value for at, value in given.items() if at in items}
            is_for_all = len(own) == len(items) and len(set(own.values())) == 1
            return own[0] if is_for_all else own or None

        labels = labels_within(self.labels, window)
        return Meaning(labels, argument(self.kinds), argument(self.limits))

    def distances(self, data: Array, estimate: Array, details: dict[str, Any]) -> Array:
        """The size of each difference: the short way round, where the `details` name an angle."""
        with np.errstate(invalid="ignore"):  # infinite entries may be marked as missing
            distances: Array = np.abs(np.subtract(data, estimate, dtype=float))
        for each in details.get("kinds", ()):
            if each["kind"] == "angle":
                index = index_of(self.axis, each["item"])
                turn = _DEGREES if (np.abs(estimate[index]) > math.tau + 1).any() else math.tau
                distances[index] = np.minimum(distances[index], np.abs(turn - distances[index]))
        return distances

    def sentinels_in(self, data: Array, observed: Mask, window: Window) -> Markers:
        """The loggers' codes in a window of series, or of a variable with attributes."""
        if not (is_series(self.labels.layout) or self.labels.attributes):
            return Markers()
        axis, found = self.axis, {}
        series, known = (
            each.reshape(-1, 1)
            if axis is None
            else np.moveaxis(each, axis, -1).reshape(-1, data.shape[axis])
            for each in (data, observed)
        )
        first = 0 if axis is None else window[axis].start
        for value, holds in find_sentinels(series, known).items():
            holders = (first + np.flatnonzero(holds)).tolist()
            if items := [at for at in holders if not self._allows(at, value)]:
                found[value] = np.isin(np.arange(self.count), items)
        return Markers(axis, found)

    def _allows(self, item: int, value: float) -> bool:
        """Whether limits or classes make this value a reading, or it may be a picture's white."""
        low, high = self.limits.get(item, (-np.inf, np.inf))
        is_class = self.kinds.get(item) == "class"
        if len(listed := np.ravel(self._attributes_of(item).get("flag_values", ()))):
            is_class = value in listed.tolist()
        is_white = has_plane(self.labels.layout) and 0 < value <= _WHITE
        return is_class or is_white or -np.inf < low <= value <= high < np.inf

    def _attributes_of(self, item: int) -> Mapping[str, Any]:
        attributes = self.labels.attributes or ({},)
        return attributes[item if len(attributes) > 1 else 0]


def _attributes(raster: Raster) -> tuple[Mapping[str, Any], ...]:
    """Without a valid range: the file's storage enforces that, and reports what it clips."""
    return tuple(
        {key: value for key, value in each.items() if key not in _VALID_RANGE}
        for each in raster.attributes
    )


def _coordinates(raster: Raster, axes: Axes) -> dict[int, Coordinate]:
    """The file's coordinates. A table has only its times."""
    found = dict(raster.origin.coordinates)
    if raster.times is not None and (time := axes_of(raster).find("time")) is not None:
        found.setdefault(time, Coordinate(raster.times))
    return {axis: each for axis, each in found.items() if each.values.shape == (axes.shape[axis],)}
