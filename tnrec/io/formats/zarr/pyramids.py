"""OME-Zarr and its like: one image at several resolutions, of which the first is the full one."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

from .nodes import Nodes, groups_above, joined, lies_in

_ROLES = {"t": "time", "c": "band", "z": "depth", "y": "row", "x": "column"}
_BY_TYPE = {"time": "t", "channel": "c"}


@dataclass(frozen=True)
class Pyramid:
    """The group that lists the levels, and its attributes."""

    group: str
    attributes: dict[str, Any]

    @classmethod
    def around(cls, name: str, nodes: Nodes) -> Self | None:
        """The one of which this array is a level."""
        for group in groups_above(name):
            pyramid = cls(group, dict(nodes[group].attrs))
            if pyramid._scale_of(name):
                return pyramid
        return None

    def is_full(self, name: str) -> bool:
        return lies_in(name, self._levels(self._scale_of(name))[0])

    def is_labels(self) -> bool:
        return "image-label" in _ome(self.attributes)

    def other_levels(self, name: str) -> list[str]:
        every = [level for scale in self._scales_with(name) for level in self._levels(scale)]
        return [level for level in every if not lies_in(name, level)]

    def dimensions(self, name: str, count: int) -> tuple[str, ...] | None:
        """OME's axes, named by their roles. Its first versions always had five, and did not say."""
        scale = self._scale_of(name)
        is_early = scale.get("version") in ("0.1", "0.2")
        axes = scale.get("axes", list(_ROLES) if is_early else [])
        letters = [
            each if isinstance(each, str) else _BY_TYPE.get(each.get("type"), each["name"])
            for each in axes
        ]
        return (
            tuple(_ROLES.get(each.lower(), each) for each in letters)
            if len(axes) == count
            else None
        )

    def attributes_with_only(self, name: str) -> dict[str, Any]:
        """The group's attributes once the other levels are gone."""
        alone = Pyramid(self.group, deepcopy(self.attributes))
        for scale in alone._scales_with(name):
            pairs = zip(scale["datasets"], self._levels(scale), strict=True)
            scale["datasets"] = [dataset for dataset, level in pairs if lies_in(name, level)]
        return alone.attributes

    def _scale_of(self, name: str) -> dict[str, Any]:
        return next(iter(self._scales_with(name)), {})

    def _scales_with(self, name: str) -> list[dict[str, Any]]:
        scales = _ome(self.attributes).get("multiscales")
        return [
            scale
            for scale in (scales if isinstance(scales, list) else [])
            if any(lies_in(name, level) for level in self._levels(scale))
        ]

    def _levels(self, scale: dict[str, Any]) -> list[str]:
        return [joined(self.group, dataset["path"]) for dataset in scale.get("datasets", [])]


def _ome(attributes: dict[str, Any]) -> dict[str, Any]:
    """Since version 0.5, OME's attributes lie under one key."""
    inner = attributes.get("ome")
    return inner if isinstance(inner, dict) else attributes
