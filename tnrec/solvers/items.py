"""The items of the data, which may each be a quantity of its own, and arguments given by item."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

from ..axes import Layout
from ..errors import InputError
from ..support.arrays import Array
from ..support.names import items_named
from ..support.windows import Window
from ..support.wording import counted
from .labels import Labels

Value = TypeVar("Value")
# One value for all items, or one by name or position. The key `None` stands for all the others.
PerItem: TypeAlias = Value | Mapping[Any, Value]


def index_of(axis: int | None, position: int | None) -> tuple[slice, ...]:
    """The index of an item, which keeps all the axes. Without a `position` it is all the data."""
    if axis is None or position is None:
        return (slice(None),)
    return (*[slice(None)] * axis, slice(position, position + 1))


def along(values: Array, axis: int | None, window: Window) -> Array:
    """A value for each item along an `axis`, cut so that it broadcasts to a window."""
    if axis is None:
        return values
    return values[window[axis]].reshape(-1, *[1] * (len(window) - axis - 1))


class Item(NamedTuple):
    position: int | None
    name: str | None
    attributes: Mapping[str, Any]


@dataclass(frozen=True)
class ItemAxis:
    """The `items` along an `axis`. Without an axis, all the data is one item.

    In a DataFrame a whole number may be a column's label, so `numbers_may_be_names`.
    """

    axis: int | None
    items: tuple[Item, ...]
    numbers_may_be_names: bool

    @classmethod
    def of(
        cls, shape: tuple[int, ...], labels: Labels, roles: Layout | None, *arguments: object
    ) -> Self:
        """The data is split if its labels are by item, or one of the `arguments` has positions."""
        names, attributes = labels.names, labels.attributes
        described = max(len(names), len(attributes))
        axis = (labels if described > 1 else replace(labels, layout=roles)).item_axis % len(shape)
        keys = [key for each in arguments if isinstance(each, Mapping) for key in each]
        is_one_column = len(shape) == 2 and described == shape[axis]
        has_positions = any(isinstance(key, Integral) for key in keys)
        is_split = len(shape) > 1 and (described > 1 or is_one_column or has_positions)
        items = (
            Item(
                at if is_split else None,
                names[min(at, len(names) - 1)] if names else None,
                attributes[min(at, len(attributes) - 1)] if attributes else {},
            )
            for at in range(shape[axis] if is_split else 1)
        )
        return cls(axis if is_split else None, tuple(items), type(labels) is not Labels)

    def __iter__(self) -> Iterator[tuple[Item, tuple[slice, ...]]]:
        """Each item and its index."""
        return ((item, index_of(self.axis, item.position)) for item in self.items)

    def spread(self, given: PerItem[Value] | None, argument: str) -> list[Value | None]:
        """The value of an argument for each item."""
        if not isinstance(given, Mapping):
            return [given] * len(self.items)
        values = [given.get(None)] * len(self.items)
        for key in given:
            for at in () if key is None else self._positions(key, argument):
                values[at] = given[key]
        return values

    def _positions(self, key: object, argument: str) -> Iterable[int]:
        count = len(self.items)
        names = [item.name for item in self.items if item.name is not None]
        if not isinstance(key, Integral) or (self.numbers_may_be_names and str(key) in names):
            attributes = [item.attributes for item in self.items if item.attributes]
            return items_named(str(key), names, attributes, argument)
        if not -count <= int(key) < count:
            raise InputError(
                f"`{argument}` has a value for position {key}, but the data has "
                f"{counted(count, 'item')}; positions count from 0"
            )
        return [int(key)]
