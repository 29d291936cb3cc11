"""What a restore is asked to do: its settings, where its messages go, and its output paths."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from os.path import realpath
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

from ..axes import CLIP, count_roles
from ..errors import InputError
from ..io.options import Alpha, PixelOrder, TableOptions
from ..io.registry import (
    NO_FORMAT,
    format_of,
    is_image,
    is_plain_folder,
    is_store,
    stem_of,
    suffix_of,
)
from ..io.sidecars import describing, header_beside
from ..solvers.registry import Method
from ..solvers.result import Progress
from ..support.levels import level_name

NEVER_OBSERVED = "never-observed"  # the value of `keep_missing` that is not a file
BACKGROUND = "background"  # the method that finds a foreground

# The fields of `Targets`.
OUTPUT, SPARSE, FOREGROUND = "output", "sparse_output", "foreground_output"
FILLED, PREVIEW = "filled_output", "preview"

_FLOAT64_BYTES = 8
_PREVIEW_SUFFIX = ".preview.png"

_Value = TypeVar("_Value")

Tick: TypeAlias = Callable[[], object]
# Values, each with the name of the item that it is for, or `None` for all.
ByItem: TypeAlias = tuple[tuple[str | None, _Value], ...]


@dataclass(frozen=True)
class ItemSettings:
    """The settings that may be given for single items, such as a table's columns."""

    missing_values: ByItem[float] = ()
    kinds: ByItem[str] = ()
    limits: ByItem[tuple[float, float]] = ()

    def applied_to(self, table: TableOptions) -> TableOptions:
        """A table's reader must know the `missing_values` too, to keep them out of its means."""
        markers = (value if item is None else (item, value) for item, value in self.missing_values)
        return replace(table, missing_values=tuple(markers))


@dataclass(frozen=True)
class RestoreSettings:
    """The settings that all files of a batch share. Messages refer to them by these names.

    `variables` are all that are to be restored, and `variable` is the one whose turn it is.
    """

    method: Method
    options: dict[str, Any] = field(default_factory=dict)
    start_file: Path | None = None
    variables: tuple[str, ...] = ()
    variable: str | None = None
    channel_axis: int | None = None
    pixel_order: PixelOrder | None = None
    alpha: Alpha | None = None
    layout: str | None = None
    mask: Path | None = None
    mask_variable: str | None = None
    invert_mask: bool = False
    by_item: ItemSettings = field(default_factory=ItemSettings)
    keep_missing: str | None = None
    max_gap: str | None = None
    inner_only: bool = False
    table: TableOptions = field(default_factory=TableOptions)
    quantiles: tuple[float, ...] = ()
    holdout: float | None = None
    seed: int = 0
    force: bool = False
    memory: float | None = None
    jobs: int | None = None
    scheduler: str | None = None

    @property
    def completes(self) -> bool:
        """Whether the task is completion, which leaves observed entries unchanged."""
        return self.method.task == "complete"

    @property
    def leaves_gaps(self) -> bool:
        return self.max_gap is not None or self.inner_only

    @property
    def has_several_variables(self) -> bool:
        return len(self.variables) > 1

    @property
    def adds_to_outputs(self) -> bool:
        """Whether the outputs have been written before, with other variables."""
        return self.variable in self.variables[1:]

    @property
    def finds_foreground(self) -> bool:
        return self.method.name == BACKGROUND

    @property
    def role_count(self) -> int | None:
        """How many axes the layout describes."""
        return None if self.layout is None else count_roles(self.layout)

    @property
    def asks_for_clip(self) -> bool:
        """If not, colour frames that were read as stacked bands are written as stacked bands."""
        return self.finds_foreground or self.role_count == len(CLIP)

    @property
    def bytes_per_entry(self) -> float:
        """The memory that a direct solve takes."""
        return _FLOAT64_BYTES * self.method.copies


@dataclass(frozen=True)
class Reporter:
    """Where a restore sends its messages and its progress.

    Attributes
    ----------
    solver_progress
        Entered with a label for each direct solve. It gives the solver's callback.
    block_progress
        Entered with a label and a count for each pass over blocks. It gives a function to call
        after each block.
    """

    note: Callable[[str], object]
    warn: Callable[[str], object]
    solver_progress: Callable[[str], AbstractContextManager[Progress | None]] = lambda _: (
        nullcontext()
    )
    block_progress: Callable[[str, int], AbstractContextManager[Tick]] = lambda *_: nullcontext(
        lambda: None
    )


@dataclass(frozen=True)
class Targets:
    """The paths of a restore's results. Any may be left out.

    Each of the `quantiles`, which are levels, has a file beside the `output`.
    """

    output: Path | None = None
    sparse_output: Path | None = None
    foreground_output: Path | None = None
    filled_output: Path | None = None
    preview: Path | None = None
    quantiles: tuple[float, ...] = ()

    @property
    def given(self) -> dict[str, Path]:
        """The paths that the user named, by the name of their field."""
        return {name: path for name, path in vars(self).items() if isinstance(path, Path)}

    @property
    def of_quantiles(self) -> dict[str, Path]:
        """For the output NAME.EXT, NAME.q05.EXT and so on, by the names of their levels."""
        if (output := self.output) is None:
            return {}
        output = output.resolve() if output.name in ("", "..") else output
        names = map(level_name, self.quantiles)
        return {q: output.with_name(f"{stem_of(output)}.{q}{suffix_of(output)}") for q in names}

    @property
    def paths(self) -> list[Path]:
        return list(self.given.values())

    def for_variable(self, name: str) -> Self:
        """Several variables share the files, but each has a preview: NAME.VARIABLE.png."""
        if (preview := self.preview) is None:
            return self
        return replace(self, preview=preview.with_stem(f"{preview.stem}.{safe_name(name)}"))


def safe_name(variable: str) -> str:
    """A variable's name, which may include its group's, as part of a file's name."""
    return re.sub(r"[^\w-]+", "_", variable.strip("/"))


def plan_targets(
    inputs: tuple[Path, ...], wanted: Targets, settings: RestoreSettings
) -> dict[Path, Targets]:
    """The targets of each input. Where `wanted` has a folder, an input keeps its name inside it.

    Such folders are created once every check has passed.
    """
    columns = {
        name: _preview_paths(inputs, path) if name == PREVIEW else _output_paths(inputs, path, name)
        for name, path in wanted.given.items()
    }
    plan = {}
    for at, source in enumerate(inputs):
        paths: dict[str, Any] = {name: column[at] for name, column in columns.items()}
        plan[source] = Targets(**paths, quantiles=settings.quantiles)
    _check_apart(plan, settings)
    for given, first in zip(wanted.paths, plan[inputs[0]].paths, strict=True):
        if first != given:
            _make_folder(given)
    return plan


def without_companions(inputs: tuple[Path, ...]) -> tuple[Path, ...]:
    """Drop the ENVI headers and sidecars of other inputs, which a pattern such as `*` includes."""
    companions = {header_beside(path) for path in inputs if _is_raw_data(path)}
    companions |= {file for path in filter(is_image, inputs) for file in describing(path).values()}
    return tuple(dict.fromkeys(path for path in inputs if path not in companions))


def _output_paths(inputs: tuple[Path, ...], given: Path, target: str) -> list[Path]:
    if len(inputs) == 1 and not _goes_inside(inputs[0], given):
        return [given]
    return _inside(given, [_name_for(source) for source in inputs], target)


def _preview_paths(inputs: tuple[Path, ...], given: Path) -> list[Path]:
    if len(inputs) == 1 and given.suffix and not given.is_dir():
        if given.suffix.lower() != ".png":
            raise InputError(f"`preview` writes a PNG, but {given} does not end in .png; rename it")
        return [given]
    names = [Path(_name_for(source)) for source in inputs]
    uses = Counter(stem_of(name).casefold() for name in names)
    stems = [stem_of(name) if uses[stem_of(name).casefold()] == 1 else name.name for name in names]
    return _inside(given, [stem + _PREVIEW_SUFFIX for stem in stems], PREVIEW)


def _inside(folder: Path, names: list[str], target: str) -> list[Path]:
    if (format_of(folder) is not NO_FORMAT or is_store(folder)) and not is_plain_folder(folder):
        raise InputError(
            f"several inputs need a folder after `{target}`, but {folder} names a file"
        )
    uses = Counter(map(str.casefold, names))
    for name in names:
        if uses[name.casefold()] > 1:
            raise InputError(
                f"two inputs would both be written to {folder / name}; "
                "rename one, or restore them separately"
            )
    return [folder / name for name in names]


def _check_apart(plan: dict[Path, Targets], settings: RestoreSettings) -> None:
    """Even with `force`, a quantile or a preview must not replace data.

    Nor may a preview land in a folder of bands.
    """
    uses = [(settings.mask, "the mask"), (settings.start_file, "the `start` file")]
    if settings.keep_missing:
        files = (settings.keep_missing, settings.keep_missing.rpartition(":")[0])  # FILE:VARIABLE
        uses += [(Path(file), "the `keep_missing` file") for file in files if file]
    for source, targets in plan.items():
        outputs = {name: path for name, path in targets.given.items() if name != PREVIEW}
        uses += [(path, f"the output of `{name}`") for name, path in outputs.items()]
        uses.append((source, "an input"))
    taken = {_identity(path): use for path, use in uses if path}
    for path in (path for targets in plan.values() for path in targets.of_quantiles.values()):
        if use := taken.get(_identity(path)):
            raise InputError(f"`quantiles` would write {path}, which is also {use}; rename that")
        taken[_identity(path)] = "an output of `quantiles`"
    for preview in filter(None, (targets.preview for targets in plan.values())):
        if use := taken.get(_identity(preview)):
            raise InputError(f"the preview {preview} is also {use}; give `preview` another name")
        if use := taken.get(_identity(preview.parent)):
            raise InputError(
                f"the preview {preview} would lie inside {use}; give `preview` another place"
            )


def _identity(path: Path) -> str:
    """A key that is equal for two names of one file, even where letter case is ignored."""
    return realpath(path).casefold()


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; choose another place"
        ) from error


def _is_raw_data(path: Path) -> bool:
    """Whether this is a data file that a separate header describes."""
    is_raw = (format_of(path).raw or format_of(path) is NO_FORMAT) and path.is_file()
    return is_raw and header_beside(path) not in (None, path)


def _goes_inside(source: Path, output: Path) -> bool:
    """Whether `output` is a folder to put the result in, rather than the result's own name.

    A new name without a suffix is such a folder for a picture or a table. For other data it is the
    result itself: a folder of bands or frames.
    """
    kind = format_of(source)
    is_one_file = (kind.picture or kind.table) and not kind.video
    is_new_folder = is_one_file and not output.suffix and not is_store(output)
    return not is_plain_folder(source) and (is_plain_folder(output) or is_new_folder)


def _name_for(source: Path) -> str:
    name = source.resolve().name if source.name in ("", "..") else source.name
    if is_store(source) and not format_of(source).store:
        return f"{name}.zarr"
    if (suffix := format_of(source).written_as) and not source.is_dir():
        return source.stem + suffix
    return f"{name}.hdr" if _is_raw_data(source) and not source.suffix else name
