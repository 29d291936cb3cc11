"""Restore data that is larger than memory, in overlapping blocks, with Dask.

`grid` cuts the data. `survey` reads all blocks once and takes a sample. `solving` calibrates the
model on that sample and solves each block, with help from `coarse` in wide holes. `kinds` and
`gaps` settle what the numbers stand for, and which gaps stay missing. `graph` makes Dask tasks of
those steps, and `lazy` is the public interface.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .lazy import complete, rpca

__all__ = ["complete", "rpca"]


def __getattr__(name: str) -> object:
    # Restoring a file needs the rest of this package, but not the slow import of dask.array.
    if name in __all__:
        from . import lazy

        return getattr(lazy, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
