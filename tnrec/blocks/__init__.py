"""Restore data that is larger than memory, in overlapping blocks, with Dask."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .lazy import complete, rpca

__all__ = ["complete", "rpca"]


def __getattr__(name: str) -> object:
    # A restore of a file needs the rest of this package, but not Dask's arrays.
    if name in __all__:
        from . import lazy

        return getattr(lazy, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
