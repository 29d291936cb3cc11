"""What `tnrec complete` and `tnrec rpca` are asked to do. A field is named after its flag."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tnrec.solvers.registry import Task

from .solver_options import SolverOptions

if TYPE_CHECKING:
    from tnrec.io.options import Alpha, DateOrder, DecimalMark, PixelOrder, Repeats
    from tnrec.restore.settings import ByItem, Targets


@dataclass(frozen=True, kw_only=True)
class RecoveryRequest:
    """What a restore and an experiment have in common."""

    task: Task
    options: SolverOptions
    inputs: tuple[Path, ...] = ()
    output: Path | None = None
    force: bool = False
    methods: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    channel_axis: int | None = None
    pixel_order: "PixelOrder | None" = None
    alpha: "Alpha | None" = None
    layout: str | None = None
    jobs: int | None = None


@dataclass(frozen=True, kw_only=True)
class RestoreRequest(RecoveryRequest):
    """Repair damaged files."""

    sparse_output: Path | None = None
    foreground_output: Path | None = None
    filled_output: Path | None = None
    quantiles: tuple[float, ...] = ()
    preview: Path | None = None
    mask: Path | None = None
    mask_variable: str | None = None
    invert_mask: bool = False
    missing_values: "ByItem[float]" = ()
    keep_missing: str | None = None
    max_gap: str | None = None
    inner_only: bool = False
    kinds: "ByItem[str]" = ()
    limits: "ByItem[tuple[float, float]]" = ()
    missing_words: tuple[str, ...] = ()
    time_column: str | None = None
    item_column: str | None = None
    value_columns: str | None = None
    header: bool | None = None
    date_order: "DateOrder | None" = None
    decimal: "DecimalMark | None" = None
    repeated_times: "Repeats | None" = None
    add_rows: bool = False
    memory: float | None = None
    scheduler: str | None = None
    holdout: tuple[float, ...] = ()
    seed: int | None = None
    output_format: str | None = None

    @property
    def targets(self) -> "Targets":
        from tnrec.restore.settings import Targets

        return Targets(
            self.output,
            self.sparse_output,
            self.foreground_output,
            self.filled_output,
            self.preview,
        )


@dataclass(frozen=True, kw_only=True)
class TrialRequest(RecoveryRequest):
    """Damage intact data at each of the `levels` or `noise_levels`, and compare methods on it."""

    levels: tuple[float, ...] = ()
    noise_levels: tuple[str, ...] = ()
    noise: str | None = None
    dataset: str | None = None
    data_dir: Path | None = None
    limit: int | None = None
    seed: int = 0
    output_format: str = "table"
