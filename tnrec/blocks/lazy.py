"""`complete` and `rpca` for Dask arrays. Nothing is computed until the result is."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute

from ..axes import parse_layout
from ..errors import InputError
from ..solvers.labels import labels_of
from ..solvers.problem import check_data, check_mask, lined_up
from ..solvers.registry import DEFAULT_METHOD, Method, find_method
from ..support.arrays import Array
from ..support.windows import Window, shape_of, within
from .graph import TaskGraph
from .grid import BlockData
from .solving import SolvedBlock, as_floats

_CHUNKING = ("chunks", "preferred_chunks", "shards")


def complete(
    data: Any,
    mask: Any = None,
    *,
    method: str = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: Any = None,
    memory: float | None = None,
    **options: Any,
) -> Any:
    """`tnrec.complete` in overlapping blocks. Returns the estimate as a lazy float64 array.

    Parameters
    ----------
    data
        A Dask array, a DataArray (which comes back with its labels), or anything that Dask can
        slice, such as a Zarr array or a memory map.
    mask, method, layout, keep_missing, **options
        As for `tnrec.complete`. The masks may be lazy too.
    memory
        Bytes. Blocks are cut so that two can be solved at once within them.

    Notes
    -----
    The model is settled on a sample from all of the data, so computing any part of the result reads
    the input once. A published method is global, and in blocks gives another answer than whole.

    Examples
    --------
    >>> data = da.ones((30, 40), chunks=10)
    >>> data[7, 9] = np.nan
    >>> float(complete(data)[7, 9].compute())
    1.0
    """
    return _solve(
        find_method("complete", method), data, mask, layout, keep_missing, memory, options
    )


def rpca(
    data: Any,
    mask: Any = None,
    *,
    method: str = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: Any = None,
    memory: float | None = None,
    **options: Any,
) -> Any:
    """`tnrec.rpca` in overlapping blocks, as for `complete`. The outliers are `data` less that."""
    return _solve(find_method("rpca", method), data, mask, layout, keep_missing, memory, options)


def _solve(
    method: Method,
    data: Any,
    mask: Any,
    layout: str | Sequence[str] | None,
    keep_missing: Any,
    memory: float | None,
    options: dict[str, Any],
) -> Any:
    if memory is not None and not (isinstance(memory, int | float | np.number) and memory > 0):
        raise InputError(f"memory must be a number of bytes, such as 2e9, not {memory!r}")
    labels, values = labels_of(data), _lazy(data, "the data")
    check_data(np.broadcast_to(np.zeros((), values.dtype), values.shape), single_series=True)
    roles = labels.layout if layout is None else parse_layout(layout, values.ndim)

    def spread(marks: Any, name: str) -> da.Array | None:
        if marks is None:
            return None
        lazy = _lazy(labels.align(marks), name)
        lazy = lazy.reshape(lined_up(lazy.shape, values.shape, name, roles))
        return _lazy(da.broadcast_to(lazy, values.shape), name)

    source = _Chunked(values, spread(mask, "the mask"), spread(keep_missing, "keep_missing"))
    work = TaskGraph.of(source, method, options, roles, memory)
    plan = work.settle(survey := work.merge(work.surveys()))
    parts = np.empty([len(ends) - 1 for ends in work.grid.bounds], object)
    for block in work.grid.blocks:
        task = work.task(block, plan, survey, _estimate)
        parts[block.place] = da.from_delayed(task, shape_of(block.core), float)
    # The last block may be the largest, which Zarr does not allow of a chunk.
    estimate = da.block(parts.tolist()).rechunk(work.grid.core_shape)
    return _labelled_like(data, estimate) if hasattr(data, "dims") else estimate


def _labelled_like(data: Any, estimate: da.Array) -> Any:
    """Without the chunks of the input's file, which `to_zarr` would insist on."""
    result = data.copy(deep=False, data=estimate)
    result.encoding = {key: each for key, each in data.encoding.items() if key not in _CHUNKING}
    return result


def _estimate(answer: SolvedBlock) -> Array:
    estimate = as_floats(answer.core)
    estimate[within(answer.window, answer.block.core)] = answer.solved.estimate
    return estimate


def _lazy(array: Any, name: str) -> da.Array:
    lazy: da.Array = da.asanyarray(array.data if hasattr(array, "dims") else array)
    if np.isnan(lazy.shape).any():
        raise InputError(f"the shape of {name} is unknown; call its compute_chunk_sizes() first")
    return lazy


@dataclass(frozen=True)
class _Chunked:
    """Dask arrays as a source.

    A task computes its own window of them. Were their chunks tasks of the same graph, each would
    wait in memory from the survey until its block is solved.
    """

    values: da.Array
    mask: da.Array | None
    outside: da.Array | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.values.shape))

    def read(self, window: Window) -> BlockData:
        arrays = (self.values, self.mask, self.outside)
        values, mask, outside = _computed(
            [each if each is None else each[window] for each in arrays]
        )
        observed = ~(np.isnan(np.ma.getdata(values)) | np.ma.getmaskarray(values))
        if mask is not None:
            observed &= check_mask(mask, observed.shape)
        if outside is not None:
            outside = check_mask(outside, observed.shape, "keep_missing")
            observed &= ~outside
        return BlockData(np.ma.getdata(values), observed, outside)


def _computed(arrays: list[da.Array | None]) -> Any:
    """In this thread, unless a cluster holds chunks of them."""
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of([each for each in arrays if each is not None]):
        with distributed.worker_client() as client:
            return compute(*arrays, scheduler=client)
    return compute(*arrays, scheduler="synchronous")
