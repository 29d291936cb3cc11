"""`complete` and `rpca` for Dask arrays. Nothing is computed until the result is."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import compute
from numpy.typing import ArrayLike

from ..axes import parse_layout
from ..errors import InputError
from ..solvers.labels import is_data_array, labelled_like, labels_of
from ..solvers.problem import check_data
from ..solvers.registry import DEFAULT_METHOD, Method, find_method
from ..support.arrays import Array
from ..support.levels import check_levels
from ..support.masks import broadcast_shape, check_mask
from ..support.windows import Window, shape_of, within
from .graph import TaskGraph
from .grid import BlockData
from .solving import BlockProblem, Calibration, SolvedBlock, nan_where_unobserved
from .survey import merge_block_surveys

_CHUNK_ENCODINGS = ("chunks", "preferred_chunks", "shards")


class LazyResult(NamedTuple):
    """The lazy `estimate`, and its `quantiles` along a new first axis."""

    estimate: Any
    quantiles: Any


def complete(
    data: Any,
    mask: Any = None,
    *,
    method: str = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: Any = None,
    memory: float | None = None,
    quantiles: ArrayLike | None = None,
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
    quantiles
        As for `tnrec.complete`. The result is then a named tuple of two lazy arrays, `estimate` and
        `quantiles`. Compute them together, as with `dask.compute(*result)`, to solve only once.

    Notes
    -----
    The model is calibrated on a sample from all of the data, so computing any part of the result
    reads the whole input once. A published method is a global model, so its result in blocks
    differs from that of `tnrec.complete`.

    Examples
    --------
    >>> data = da.ones((30, 40), chunks=10)
    >>> data[7, 9] = np.nan
    >>> float(complete(data)[7, 9].compute())
    1.0
    """
    levels = () if quantiles is None else check_levels(quantiles)
    found = find_method("complete", method)
    return _solve(found, data, mask, layout, keep_missing, memory, options, levels)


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
    """`tnrec.rpca` in overlapping blocks, with the parameters of `complete` except `quantiles`.

    Returns the clean estimate. The outliers are `data` minus the estimate.
    """
    return _solve(find_method("rpca", method), data, mask, layout, keep_missing, memory, options)


def _solve(
    method: Method,
    data: Any,
    mask: Any,
    layout: str | Sequence[str] | None,
    keep_missing: Any,
    memory: float | None,
    options: dict[str, Any],
    levels: tuple[float, ...] = (),
) -> Any:
    if memory is not None and not (isinstance(memory, int | float | np.number) and memory > 0):
        raise InputError(f"memory must be a number of bytes, such as 2e9, not {memory!r}")
    labels, values = labels_of(data), _lazy(data, "the data")
    check_data(np.broadcast_to(np.zeros((), values.dtype), values.shape), single_series=True)
    roles = labels.layout if layout is None else parse_layout(layout, values.ndim)

    def broadcast(marks: Any, name: str) -> da.Array | None:
        if marks is None:
            return None
        lazy = _lazy(labels.align(marks), name)
        lazy = lazy.reshape(broadcast_shape(lazy.shape, values.shape, name, roles))
        return _lazy(da.broadcast_to(lazy, values.shape), name)

    source = _DaskSource(
        values, broadcast(mask, "the mask"), broadcast(keep_missing, "keep_missing")
    )
    graph = TaskGraph.of(source, method, options, roles, memory, quantiles=levels)
    survey = graph.reduce(merge_block_surveys, graph.map("survey", BlockProblem.survey))
    calibration = graph.call("calibrated", _warning_of_distrust, graph.calibrate(survey))
    parts = np.empty([len(ends) - 1 for ends in graph.grid.bounds], object)
    for block in graph.grid.blocks:
        task = graph.solve(block, calibration, survey, _core_layers)
        shape = (1 + len(levels), *shape_of(block.core))
        parts[block.position] = da.from_delayed(task, shape, float)
    # The last block may be the largest, which Zarr does not allow of a chunk.
    layers = da.block(parts.tolist()).rechunk((-1, *graph.grid.core_shape))
    estimate, quantiles = layers[0], layers[1:]
    if is_data_array(data):
        estimate = _labelled_like(data, estimate)
        if levels:
            quantiles = _labelled_like(data.expand_dims(quantile=list(levels)), quantiles)
    return LazyResult(estimate, quantiles) if levels else estimate


def _labelled_like(data: Any, estimate: da.Array) -> Any:
    """Attach the labels of `data`, but not its file's chunks: `to_zarr` enforces those."""
    result = labelled_like(data, estimate)
    result.encoding = {
        key: each for key, each in result.encoding.items() if key not in _CHUNK_ENCODINGS
    }
    return result


def _warning_of_distrust(calibration: Calibration) -> Calibration:
    if calibration.distrust:
        warnings.warn(calibration.distrust, stacklevel=1)
    return calibration


def _core_layers(solved: SolvedBlock) -> Array:
    """The estimate of a block's core, and after it any quantiles."""
    values, _, _, quantiles = solved.estimate
    layers = [values, *(() if quantiles is None else quantiles)]
    core = np.repeat(nan_where_unobserved(solved.core)[None], len(layers), axis=0)
    core[:, *within(solved.window, solved.block.core)] = layers
    return core


def _lazy(array: Any, name: str) -> da.Array:
    lazy: da.Array = da.asanyarray(array.data if is_data_array(array) else array)
    if np.isnan(lazy.shape).any():
        raise InputError(f"the shape of {name} is unknown; call its compute_chunk_sizes() first")
    return lazy


@dataclass(frozen=True)
class _DaskSource:
    """Dask arrays as a source.

    Each task computes its own window of them. If their chunks were tasks of the same graph, each
    would stay in memory from the survey until its block is solved.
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
    """Compute the arrays in this thread, or on the cluster if it holds chunks of them."""
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of([each for each in arrays if each is not None]):
        with distributed.worker_client() as client:
            return compute(*arrays, scheduler=client)
    return compute(*arrays, scheduler="synchronous")
