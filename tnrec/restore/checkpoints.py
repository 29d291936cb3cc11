"""The finished blocks of a restore, kept beside its output so that the work can resume.

OUTPUT.unfinished/
    job.json       the format's version, a key of all that the work depends on, and its calibration
    blocks.zarr/   `values` as they will be written, and `flags`, with a chunk for each block;
                   if any are asked for, `quantiles` too, along a last axis
    done/N.json    the checkpoint of block N, written after its chunks
    scratch/       outputs that are being assembled

Later releases resume from this format, so every name and key in it is fixed.
"""

import json
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from filelock import FileLock, Timeout
from numpy.typing import DTypeLike

from ..blocks.grid import Block, BlockGrid
from ..blocks.solving import Calibration
from ..blocks.survey import BlockSurvey
from ..errors import InputError
from ..support.arrays import Array
from ..support.atomic import replacing
from ..support.windows import Window
from .damage import DamagedFile, RestoredWindow
from .report import ResultSummary, count_by_frame
from .settings import safe_name

UNSOLVED_BIT, FOREGROUND_BIT = 1, 2  # of `flags`

_FORMAT = 1
# Format 1 has a release in its key. It is fixed, since the method's version decides the result.
_FIRST_RELEASE = "0.1.0"
_RELEASE = "the release of tnrec"
_SUFFIX = ".unfinished"
_JOB, _BLOCKS, _DONE, _SCRATCH, _LOCK = "job.json", "blocks.zarr", "done", "scratch", "tnrec.lock"
_PRIVATE, _ORDINARY = 0o700, 0o777
_UNDECODABLE = (ValueError, RuntimeError)  # what JSON and Zarr's codecs raise


class FinishedBlock(NamedTuple):
    """A block whose result in `window` is stored. The rest of its core is unchanged."""

    window: Window
    converged: bool
    summary: ResultSummary


class _Checkpoint(NamedTuple):
    """The contents of done/N.json. `box` has a start and a stop for each axis."""

    box: list[list[int]]
    checksum: int
    converged: bool
    counts: dict[str, int]


@dataclass(frozen=True)
class CheckpointStore:
    """Several processes may save and load blocks at once."""

    folder: Path
    quantile_count: int = 0

    @property
    def scratch(self) -> Path:
        return self.folder / _SCRATCH

    def stored_version(self) -> object:
        """The version of the method that began the earlier work, if that can be read."""
        with suppress(FileNotFoundError, ValueError, LookupError, TypeError):
            return json.loads((self.folder / _JOB).read_text("utf-8"))["key"][_RELEASE][1]
        return None

    def stored_calibration(self, key: dict[str, Any]) -> Calibration | str | None:
        """The calibration of earlier work with this key, or else the words for what has changed.

        `None` if there is no earlier work.
        """
        try:
            job = json.loads((self.folder / _JOB).read_text("utf-8"))
            if job["format"] != _FORMAT:
                return _RELEASE
            key = json.loads(json.dumps(key))
            changed = (name for name, value in key.items() if job["key"].get(name) != value)
            return next(changed, None) or self._lost_part() or Calibration.from_json(job["plan"])
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            return f"its record, {_JOB},"

    def begin(
        self, key: dict[str, Any], calibration: Calibration, grid: BlockGrid, dtype: DTypeLike
    ) -> None:
        """Discard earlier work. job.json is removed first and written last, in case of a crash."""
        (self.folder / _JOB).unlink(missing_ok=True)
        _make_empty(self.folder / _DONE)
        _make_empty(self.folder / _BLOCKS)
        group = zarr.create_group(self.folder / _BLOCKS)
        for name, kind in {"values": dtype, "flags": np.uint8}.items():
            group.create_array(name, shape=grid.shape, chunks=grid.core_shape, dtype=np.dtype(kind))
        if self.quantile_count:
            shape, chunks = (*grid.shape, self.quantile_count), (*grid.core_shape, 1)
            group.create_array("quantiles", shape=shape, chunks=chunks, dtype=np.dtype(dtype))
        job = {"format": _FORMAT, "key": key, "plan": calibration.to_json()}
        _write_json(self.folder / _JOB, job)

    def save(
        self, block: Block, restored: RestoredWindow, summary: ResultSummary, converged: bool
    ) -> FinishedBlock:
        """Store a window of the block's core, and then its checkpoint."""
        window, flags = restored.before.window, np.uint8(UNSOLVED_BIT) * restored.unrecovered
        counts = {"changed": summary.changed, "unrecovered": summary.unrecovered}
        if restored.foreground is not None:
            flags |= np.uint8(FOREGROUND_BIT) * restored.foreground
            counts["moving"] = int(np.count_nonzero(restored.foreground))
        if restored.good.origin.storage:
            counts["clipped"] = summary.clipped
        arrays = [restored.good.data, flags]
        if self.quantile_count:
            arrays.append(np.stack([each.good.data for each in restored.at_quantiles()], axis=-1))
        for stored, array in zip(self._arrays, arrays, strict=True):
            try:
                stored[window] = array
            except _UNDECODABLE:  # a crash left the chunk half written, without a checkpoint
                stored[block.core] = 0
                stored[window] = array
        box = [[part.start, part.stop] for part in window]
        checkpoint = _Checkpoint(box, _checksum(arrays), bool(converged), counts)
        _write_json(self._checkpoint_file(block), checkpoint._asdict())
        return FinishedBlock(window, checkpoint.converged, summary)

    def load(self, window: Window, quantile: int | None = None) -> tuple[Array, Array]:
        """The values, or else the `quantile` at this position; and the flags."""
        values, flags, *quantiles = self._arrays
        place: tuple[slice | int, ...] = window
        if quantile is not None:
            values, place = quantiles[0], (*place, quantile)
        return np.asarray(values[place]), np.asarray(flags[window])

    def verified(self, block: Block, time_axis: int | None) -> FinishedBlock | None:
        """The block from its checkpoint, if its stored data is intact. If not, both are cleared."""
        with suppress(OSError, TypeError, KeyError, *_UNDECODABLE):
            text = self._checkpoint_file(block).read_text("utf-8")
            box, checksum, converged, counts = _Checkpoint(**json.loads(text))
            window = tuple(slice(*ends) for ends in box)
            arrays = [np.asarray(stored[window]) for stored in self._arrays]
            if _checksum(arrays) == checksum:
                foreground = arrays[1] & FOREGROUND_BIT != 0 if "moving" in counts else None
                summary = ResultSummary(
                    counts["changed"],
                    counts["unrecovered"],
                    counts.get("clipped", 0),
                    foreground=count_by_frame(foreground, window, time_axis),
                )
                return FinishedBlock(window, converged, summary)
        self._checkpoint_file(block).unlink(missing_ok=True)
        for stored in self._arrays:
            stored[block.core] = 0
        return None

    def fingerprint(self) -> int:
        """A number that changes when other work takes over the store."""
        return zlib.crc32((self.folder / _JOB).read_bytes())

    def has_checkpoint(self, block: Block) -> bool:
        return self._checkpoint_file(block).exists()

    def count_checkpoints(self) -> int:
        return sum(path.stem.isdecimal() for path in self.folder.glob(f"{_DONE}/*.json"))

    @cached_property
    def _arrays(self) -> list["zarr.Array[Any]"]:
        names = ["values", "flags", *["quantiles"] * bool(self.quantile_count)]
        return [zarr.open_array(self.folder / _BLOCKS / name, mode="r+") for name in names]

    def _lost_part(self) -> str | None:
        with suppress(OSError, *_UNDECODABLE):
            if (self.folder / _DONE).is_dir() and self._arrays:
                return None
        return "the store of finished blocks"

    def _checkpoint_file(self, block: Block) -> Path:
        return self.folder / _DONE / f"{block.number}.json"


def key_of(source: DamagedFile, survey: BlockSurvey, version: object) -> dict[str, Any]:
    """All that the stored blocks depend on. Messages use the keys to say what has changed."""
    header, settings, axes, grid = source.header, source.settings, source.axes, survey.grid
    roles = grid.roles if len(axes.shape) > 3 else axes.roles
    options = [sorted(settings.options.items()), settings.table.missing_values, roles]
    by_item, limits = settings.by_item, header.origin.storage and header.origin.storage.limits
    return {
        "the method": [settings.method.task, settings.method.name],
        _RELEASE: [_FIRST_RELEASE, version],
        "an option": repr(options),
        "a kind or a limit": [*map(repr, (*by_item.kinds, *by_item.limits))] or None,
        "the list of quantiles": settings.quantiles or None,
        "the shape of the input or of its blocks": [grid.shape, grid.core_shape],
        "the input or its mask": repr([survey.digest, header.data.dtype, header.no_data, limits]),
    }


@contextmanager
def locked_store(
    output: Path, quantile_count: int = 0, variable: str | None = None
) -> Iterator[CheckpointStore]:
    """Lock the store beside `output`. It is removed on exit, unless it holds unfinished work.

    If several variables go into the output, each has a store of its own.
    """
    suffix = _SUFFIX if variable is None else f".{safe_name(variable)}{_SUFFIX}"
    folder = output.resolve().with_name(output.resolve().name + suffix)
    if folder.exists() and not _is_empty_or_store(folder):
        raise InputError(f"{folder} is in the way of the finished blocks; move it")
    folder.mkdir(_PRIVATE if output.exists() else _ORDINARY, exist_ok=True)
    (folder / _LOCK).touch()
    lock, is_finished = FileLock(folder / _LOCK), False
    store = CheckpointStore(folder, quantile_count)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"another tnrec is writing {output}; wait for it, or end it") from None
    try:
        _make_empty(store.scratch)
        yield store
        is_finished = True
    finally:
        shutil.rmtree(store.scratch, ignore_errors=True)
        if is_finished:
            (folder / _JOB).unlink(missing_ok=True)
        lock.release()
        if not (folder / _JOB).exists():
            shutil.rmtree(folder, ignore_errors=True)


def _is_empty_or_store(folder: Path) -> bool:
    """A store may lack its lock file, which can be deleted once the lock is released."""
    if not folder.is_dir():
        return False
    names = {path.name for path in folder.iterdir()}
    return not names or _LOCK in names or {_JOB, _BLOCKS} <= names


def _make_empty(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir()


def _checksum(arrays: list[Array]) -> int:
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return checksum


def _write_json(path: Path, value: object) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(value), "utf-8")
