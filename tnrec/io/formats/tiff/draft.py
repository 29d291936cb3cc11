"""A TIFF that is yet to be written."""

from dataclasses import dataclass, field
from typing import Any

from ....support.arrays import Array, Mask
from .axes import Axes
from .encoding import Encoding
from .source import Form
from .tags import DESCRIPTION, Tag

UNKEPT_MASK = "the mask of missing entries"


@dataclass
class Draft:
    """A TIFF to be written. Everything in it is as the file will store it.

    Attributes
    ----------
    masked
        Rows x columns, for a transparency mask.
    description
        The arguments of tifffile that describe the axes.
    unkept
        The names of the metadata that this file cannot hold, though others can.
    """

    pixels: Array
    axes: Axes
    encoding: Encoding
    form: Form
    no_data: float | None
    metadata: dict[str, Any]
    masked: Mask | None = None
    tags: list[Tag] = field(default_factory=list)
    resolution: tuple[tuple[float, ...], int] | None = None
    description: dict[str, Any] = field(default_factory=dict)
    unkept: list[str] = field(default_factory=list)

    @property
    def is_plain(self) -> bool:
        """Whether it is neither ImageJ's nor OME's, whose pages must all be images."""
        return self.description.keys() == {"metadata"}

    @property
    def remark(self) -> bytes:
        """The description, where it is free text."""
        return next((tag.value for tag in self.tags if tag.code == DESCRIPTION), b"")

    def drop(self, *names: str) -> None:
        self.unkept += [name for name in names if self.metadata.pop(name, None) is not None]
