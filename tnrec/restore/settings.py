"""What the user asks of a restore."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import astuple, dataclass, field
from os.path import realpath
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from ..io.options import Alpha, PixelOrder, TableOptions
from ..io.registry import NO_FORMAT, format_of, is_image, is_plain_folder, is_store, stem_of
from ..io.sidecars import describing, header_beside
from ..solvers.registry import Method
from ..solvers.result import Progress

NEVER_OBSERVED = "never-observed"
BACKGROUND = "background"  # the method that finds a foreground

_FLOAT64_BYTES = 8

Tick: TypeAlias = Callable[[], object]


@dataclass(frozen=True)
class RestoreSettings:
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
class Reporter:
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


OUTPUT, SPARSE, FOREGROUND, PREVIEW = "-o", "--sparse-output", "--foreground-output", "--preview"

_PREVIEW_SUFFIX = ".preview.png"


@dataclass(frozen=True)
class Targets:
    """Where the results of a restore go. Any may be left out."""

    output: Path | None = None
    sparse_output: Path | None = None
    foreground_output: Path | None = None
    preview: Path | None = None

    @property
    def by_flag(self) -> dict[str, Path]:
        """Those that are wanted."""
        paths = zip((OUTPUT, SPARSE, FOREGROUND, PREVIEW), astuple(self), strict=True)
        return {flag: path for flag, path in paths if path}

    @property
    def paths(self) -> list[Path]:
        return list(self.by_flag.values())


def plan_targets(
    inputs: tuple[Path, ...], wanted: Targets, request: RestoreSettings
) -> dict[Path, Targets]:
    """Each input's targets: those `wanted`, or its own names in them if they are folders.

    Such folders are made, unless something is refused.
    """
    columns = (
        _outputs(inputs, wanted.output, OUTPUT),
        _outputs(inputs, wanted.sparse_output, SPARSE),
        _outputs(inputs, wanted.foreground_output, FOREGROUND),
        _previews(inputs, wanted.preview),
    )
    plan = {source: Targets(*paths) for source, *paths in zip(inputs, *columns, strict=True)}
    _check_previews_apart(plan, request)
    for given, first in zip(wanted.paths, plan[inputs[0]].paths, strict=True):
        if first != given:
            _make_folder(given)
    return plan


def without_companions(inputs: tuple[Path, ...]) -> tuple[Path, ...]:
    """Count a file once when a pattern such as `*` also names its ENVI header or its sidecars."""
    partners = {header_beside(path) for path in inputs if _is_envi_data(path)}
    partners |= {file for path in filter(is_image, inputs) for file in describing(path).values()}
    return tuple(dict.fromkeys(path for path in inputs if path not in partners))


def _outputs(inputs: tuple[Path, ...], given: Path | None, flag: str) -> list[Path | None]:
    if given is None or (len(inputs) == 1 and not _goes_inside(inputs[0], given)):
        return [given] * len(inputs)
    return _inside(given, [_name_for(source) for source in inputs], flag)


def _previews(inputs: tuple[Path, ...], given: Path | None) -> list[Path | None]:
    if given is None:
        return [None] * len(inputs)
    if len(inputs) == 1 and given.suffix and not given.is_dir():
        if given.suffix.lower() != ".png":
            raise InputError(f"--preview writes a PNG, but {given} does not end in .png; rename it")
        return [given]
    names = [Path(_name_for(source)) for source in inputs]
    uses = Counter(stem_of(name).casefold() for name in names)
    stems = [stem_of(name) if uses[stem_of(name).casefold()] == 1 else name.name for name in names]
    return _inside(given, [stem + _PREVIEW_SUFFIX for stem in stems], PREVIEW)


def _inside(folder: Path, names: list[str], flag: str) -> list[Path | None]:
    if (format_of(folder) is not NO_FORMAT or is_store(folder)) and not is_plain_folder(folder):
        raise InputError(f"several inputs need a folder after {flag}, but {folder} names a file")
    uses = Counter(map(str.casefold, names))
    for name in names:
        if uses[name.casefold()] > 1:
            raise InputError(
                f"two inputs would both be written to {folder / name}; "
                "rename one, or restore them separately"
            )
    return [folder / name for name in names]


def _check_previews_apart(plan: dict[Path, Targets], request: RestoreSettings) -> None:
    """Even with --force, a preview replaces no data, and joins no folder of bands."""
    uses = [(request.mask, "the mask"), (request.start_file, "the --start file")]
    if request.keep_missing:
        uses.append((Path(request.keep_missing), "the --keep-missing file"))
    for source, targets in plan.items():
        outputs = {flag: path for flag, path in targets.by_flag.items() if flag != PREVIEW}
        uses += [(path, f"the output of {flag}") for flag, path in outputs.items()]
        uses.append((source, "an input"))
    taken = {_identity(path): use for path, use in uses if path}
    for preview in filter(None, (targets.preview for targets in plan.values())):
        if use := taken.get(_identity(preview)):
            raise InputError(f"the preview {preview} is also {use}; give --preview another name")
        if use := taken.get(_identity(preview.parent)):
            raise InputError(
                f"the preview {preview} would lie inside {use}; give --preview another place"
            )


def _identity(path: Path) -> str:
    """Equal for two names of one file, also where letter case is ignored."""
    return realpath(path).casefold()


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; choose another place"
        ) from error


def _is_envi_data(path: Path) -> bool:
    is_raw = (format_of(path).raw or format_of(path) is NO_FORMAT) and path.is_file()
    return is_raw and header_beside(path) not in (None, path)


def _goes_inside(source: Path, output: Path) -> bool:
    """A new name without a suffix is a folder of bands or frames, or holds a picture or table."""
    kind = format_of(source)
    stays_whole = (kind.picture or kind.table) and not kind.video
    is_new_folder = stays_whole and not output.suffix and not is_store(output)
    return not is_plain_folder(source) and (is_plain_folder(output) or is_new_folder)


def _name_for(source: Path) -> str:
    name = source.resolve().name if source.name in ("", "..") else source.name
    if is_store(source) and not format_of(source).store:
        return f"{name}.zarr"
    return f"{name}.hdr" if _is_envi_data(source) and not source.suffix else name
