"""What the numbers of a file stand for: its labels, and the settings that apply to single items."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from ..axes import Axes, Coordinate, is_series
from ..blocks.kinds import Meaning, labels_within
from ..io import Raster
from ..io.arranging import axes_of
from ..solvers.items import PerItem, along, index_of
from ..solvers.labels import Labels
from ..solvers.missing import Markers, sentinel_markers
from ..support.angles import circular_distance
from ..support.arrays import Array, Mask
from ..support.names import items_named
from ..support.windows import Window, whole
from .settings import ByItem, ItemSettings
from .tables import is_table

_VALID_RANGE = ("valid_min", "valid_max", "valid_range")
_Value = TypeVar("_Value")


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

    def turns(self, details: dict[str, Any], window: Window) -> Array:
        """A full turn where the `details` name an angle, or else NaN. It broadcasts to a window."""
        turns = np.full(self.count, np.nan)
        for each in details.get("kinds", ()):
            if each["kind"] == "angle":
                turns[index_of(None if self.axis is None else 0, each["item"])] = each["turn"]
        return along(turns, self.axis, window)

    def distances(self, data: Array, estimate: Array, details: dict[str, Any]) -> Array:
        """The size of each difference: the short way round, where the `details` name an angle."""
        return circular_distance(data, estimate, self.turns(details, whole(data.shape)))

    def sentinels_in(self, data: Array, observed: Mask, window: Window) -> Markers:
        """The loggers' codes in a window of series, or of a variable with attributes."""
        if not (is_series(self.labels.layout) or self.labels.attributes):
            return Markers()
        own = self.meaning_in(window)
        found = sentinel_markers(
            data, observed, own.labels, own.labels.layout, own.kind, own.limits
        )
        if self.axis is None:  # the labels may name bands, which are no items here
            return Markers(None, {value: np.ones(1, bool) for value in found.items})
        others = window[self.axis].start, self.count - window[self.axis].stop
        return Markers(self.axis, {value: np.pad(at, others) for value, at in found.items.items()})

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
