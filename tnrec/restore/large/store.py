"""The finished blocks of a restore, kept beside its output until that is whole.

OUTPUT.unfinished/
    job.json       the format's version, what the work depends on, and its plan
    blocks.zarr/   `values` as they will be written, and `flags`, with a chunk for each block
    done/N.json    a `Receipt`, written after the chunks of block N
    scratch/       outputs that are being put together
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

from ...blocks.grid import Block, BlockGrid
from ...blocks.solving import Calibration
from ...errors import InputError
from ...support.arrays import Array
from ...support.atomic import replacing
from ...support.windows import Window

FORMAT = 1
LOST, FOREGROUND = 1, 2  # the bits of `flags`

_SUFFIX = ".unfinished"
_JOB, _BLOCKS, _DONE, _SCRATCH, _LOCK = "job.json", "blocks.zarr", "done", "scratch", "tnrec.lock"
_PRIVATE, _ORDINARY = 0o700, 0o777
_UNDECODABLE = (ValueError, RuntimeError)  # what JSON and Zarr's codecs raise


class Receipt(NamedTuple):
    """A block is done. It has stored this `box`, a start and a stop for each axis."""

    box: list[list[int]]
    checksum: int
    converged: bool
    counts: dict[str, int]

    @property
    def window(self) -> Window:
        return tuple(slice(*ends) for ends in self.box)


@dataclass(frozen=True)
class Store:
    """Any process may save and load blocks, side by side."""

    folder: Path

    @property
    def scratch(self) -> Path:
        return self.folder / _SCRATCH

    def stored_plan(self, key: dict[str, Any]) -> Calibration | str | None:
        """The plan of earlier work with this key; or what has changed since, if there was any."""
        try:
            job = json.loads((self.folder / _JOB).read_text("utf-8"))
            if job["format"] != FORMAT:
                return "the release of tnrec"
            key = json.loads(json.dumps(key))
            changed = (name for name, value in key.items() if job["key"].get(name) != value)
            return next(changed, None) or self._lost_part() or Calibration.from_json(job["plan"])
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            return f"its record, {_JOB},"

    def begin(
        self, key: dict[str, Any], plan: Calibration, grid: BlockGrid, dtype: DTypeLike
    ) -> None:
        """Drop earlier work. The record goes first and comes last, so that it is never untrue."""
        (self.folder / _JOB).unlink(missing_ok=True)
        _empty(self.folder / _DONE)
        _empty(self.folder / _BLOCKS)
        group = zarr.create_group(self.folder / _BLOCKS)
        for name, kind in {"values": dtype, "flags": np.uint8}.items():
            group.create_array(name, shape=grid.shape, chunks=grid.core_shape, dtype=np.dtype(kind))
        _write_json(self.folder / _JOB, {"format": FORMAT, "key": key, "plan": plan.to_json()})

    def save(
        self,
        block: Block,
        window: Window,
        arrays: tuple[Array, Array],
        converged: bool,
        counts: dict[str, int],
    ) -> Receipt:
        """Store the values and flags of a window of the block's core."""
        for stored, array in zip(self._arrays, arrays, strict=True):
            try:
                stored[window] = array
            except _UNDECODABLE:  # a crash tore the chunk before it had a receipt
                stored[block.core] = 0
                stored[window] = array
        box = [[part.start, part.stop] for part in window]
        receipt = Receipt(box, _checksum(arrays), bool(converged), counts)
        _write_json(self._receipt_of(block.number), receipt._asdict())
        return receipt

    def load(self, window: Window) -> tuple[Array, Array]:
        values, flags = (np.asarray(stored[window]) for stored in self._arrays)
        return values, flags

    def stamp(self) -> int:
        """It changes when other work takes the store."""
        return zlib.crc32((self.folder / _JOB).read_bytes())

    def has_receipt(self, number: int) -> bool:
        return self._receipt_of(number).exists()

    def count_receipts(self) -> int:
        return sum(path.stem.isdecimal() for path in self.folder.glob(f"{_DONE}/*.json"))

    def verified(self, number: int, core: Window) -> Receipt | None:
        """The block's receipt, if all that it stored is still there. If not, it is cleared."""
        with suppress(OSError, TypeError, *_UNDECODABLE):
            receipt = Receipt(**json.loads(self._receipt_of(number).read_text("utf-8")))
            if _checksum(self.load(receipt.window)) == receipt.checksum:
                return receipt
        self._receipt_of(number).unlink(missing_ok=True)
        for stored in self._arrays:
            stored[core] = 0
        return None

    def _lost_part(self) -> str | None:
        with suppress(OSError, *_UNDECODABLE):
            if (self.folder / _DONE).is_dir() and self._arrays:
                return None
        return "the store of finished blocks"

    @cached_property
    def _arrays(self) -> list["zarr.Array[Any]"]:
        blocks = self.folder / _BLOCKS
        return [zarr.open_array(blocks / name, mode="r+") for name in ("values", "flags")]

    def _receipt_of(self, number: int) -> Path:
        return self.folder / _DONE / f"{number}.json"


@contextmanager
def store_beside(output: Path) -> Iterator[Store]:
    """Take the store for this process alone. It is removed unless unfinished work is in it."""
    folder = output.resolve().with_name(output.resolve().name + _SUFFIX)
    if folder.exists() and not _is_free_to_take(folder):
        raise InputError(f"{folder} is in the way of the finished blocks; move it")
    folder.mkdir(_PRIVATE if output.exists() else _ORDINARY, exist_ok=True)
    (folder / _LOCK).touch()
    lock, store, is_finished = FileLock(folder / _LOCK), Store(folder), False
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"another tnrec is writing {output}; wait for it, or end it") from None
    try:
        _empty(store.scratch)
        yield store
        is_finished = True
    finally:
        shutil.rmtree(store.scratch, ignore_errors=True)
        if is_finished:
            (folder / _JOB).unlink(missing_ok=True)
        lock.release()
        if not (folder / _JOB).exists():
            shutil.rmtree(folder, ignore_errors=True)


def _is_free_to_take(folder: Path) -> bool:
    """Whether it is empty or a store. A lock's file may be deleted once it is released."""
    if not folder.is_dir():
        return False
    names = {path.name for path in folder.iterdir()}
    return not names or _LOCK in names or {_JOB, _BLOCKS} <= names


def _empty(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir()


def _checksum(arrays: tuple[Array, Array]) -> int:
    values, flags = map(np.ascontiguousarray, arrays)
    return zlib.crc32(flags.data, zlib.crc32(values.data))


def _write_json(path: Path, value: object) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(value), "utf-8")
