"""The axes that a solver sees: at least three, and beyond three none of length 1."""

from dataclasses import dataclass
from typing import Any, Self

from ..axes import Layout, three_way
from ..errors import InputError
from ..support.arrays import Array

_SPARE_ROLES = ("band", "time", "depth", "item", "item")


@dataclass(frozen=True)
class Shaping:
    """Data of the `given` shape, and which of its axes are `kept`. Users count as given."""

    given: tuple[int, ...]
    kept: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> Self:
        given = (*shape, 1, 1)[: max(len(shape), 3)]
        idle = [axis for axis in reversed(range(len(given))) if given[axis] == 1][: len(given) - 3]
        return cls(given, tuple(axis for axis in range(len(given)) if axis not in idle))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.given[axis] for axis in self.kept)

    def apply(self, array: Array) -> Array:
        """An array like the data, as the solver gets it."""
        return array.reshape(self.shape)

    def layout(self, roles: Layout) -> Layout:
        """The roles of the solver's axes."""
        return three_way(roles) if len(roles) <= 3 else tuple(roles[axis] for axis in self.kept)

    def given_layout(self, taken: Layout, hint: Layout | None) -> Layout:
        """Undo `layout`. An axis that the solver never saw gets its hint, or a spare role."""
        hinted = {axis: role for axis, role in enumerate(hint or ()) if role not in taken}
        roles = hinted | dict(zip(self.kept, taken, strict=True))
        spare = (role for role in _SPARE_ROLES if role not in roles.values() or role == "item")
        return tuple(roles.get(axis) or next(spare) for axis in range(len(self.given)))

    def options(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options, with those that count axes counting the solver's."""
        options, count = dict(options), len(self.given)
        if (tube := options.get("tube_axis")) is not None:
            options["tube_axis"] = min(sum(axis < tube % count for axis in self.kept), 2)
        if (weights := options.get("weights")) is not None:
            options["weights"] = [weights[axis] for axis in self.kept]
            if not any(options["weights"]):
                raise InputError("weights must give a weight to an axis that is longer than 1")
        if (axes := options.get("axes")) is not None:
            options["axes"] = [self.kept.index(axis) for axis in axes if axis in self.kept]
            if not options["axes"]:
                raise InputError("axes must name an axis that is longer than 1")
        return options

    def given_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Undo `options`, for the values that the solver chose."""
        parameters = dict(parameters)
        if "weights" in parameters:
            weights = dict(zip(self.kept, parameters["weights"], strict=True))
            parameters["weights"] = tuple(weights.get(axis, 0.0) for axis in range(len(self.given)))
        if "axes" in parameters:
            parameters["axes"] = tuple(self.kept[axis] for axis in parameters["axes"])
        return parameters
