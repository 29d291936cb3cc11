"""What the user asks of a restore."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from ..io.options import Alpha, PixelOrder, TableOptions
from ..solvers.registry import Method
from ..solvers.result import Progress

NEVER_OBSERVED = "never-observed"
BACKGROUND = "background"  # the method that finds a foreground

_FLOAT64_BYTES = 8

Tick: TypeAlias = Callable[[], object]


@dataclass(frozen=True)
class Request:
    """The settings that all files of a batch share. They are named as the command's flags are."""

    method: Method
    options: dict[str, Any] = field(default_factory=dict)
    start_file: Path | None = None
    variable: str | None = None
    channel_axis: int | None = None
    pixel_order: PixelOrder | None = None
    alpha: Alpha | None = None
    layout: str | None = None
    mask: Path | None = None
    mask_variable: str | None = None
    invert_mask: bool = False
    missing_values: tuple[float, ...] = ()
    keep_missing: str | None = None
    table: TableOptions = field(default_factory=TableOptions)
    holdout: float | None = None
    seed: int = 0
    force: bool = False
    memory: float | None = None
    jobs: int | None = None
    scheduler: str | None = None

    @property
    def finds_foreground(self) -> bool:
        return self.method.name == BACKGROUND

    @property
    def bytes_per_entry(self) -> float:
        """The memory that the solve takes."""
        return _FLOAT64_BYTES * self.method.copies


@dataclass(frozen=True)
class Listener:
    """Where a restore sends what it has to say.

    `solving` is entered for each solve, by name. `counting` is entered for each pass over a number
    of blocks, and gives a function to call after each block.
    """

    note: Callable[[str], object]
    warn: Callable[[str], object]
    solving: Callable[[str], AbstractContextManager[Progress | None]] = lambda _: nullcontext()
    counting: Callable[[str, int], AbstractContextManager[Tick]] = lambda *_: nullcontext(_ignore)


def _ignore() -> None:
    pass
