"""`complete` and `rpca` for Dask arrays. Nothing is computed until the result is."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import compute
from numpy.typing import ArrayLike

from ..axes import Layout, parse_layout
from ..errors import InputError
from ..solvers.items import ItemAxis, PerItem, index_of
from ..solvers.kinds import Bounds
from ..solvers.labels import Labels, is_data_array, labelled_like, labels_of
from ..solvers.missing import Codes, check_codes, coded_entries
from ..solvers.problem import check_data
from ..solvers.registry import DEFAULT_METHOD, Method, find_method
from ..support.arrays import Array
from ..support.levels import check_levels
from ..support.masks import GapLength, GapRule, broadcast_shape, check_mask
from ..support.sentinels import find_sentinels
from ..support.windows import Window, shape_of, whole, within
from .gaps import LeftGaps, gap_rule
from .graph import TaskGraph
from .grid import BlockData, room_within
from .kinds import Meaning, labels_within
from .solving import BlockProblem, Calibration, SolvedBlock, nan_where_unobserved
from .survey import BlockSurvey, merge_block_surveys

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
    kind: PerItem[str] | None = None,
    limits: PerItem[Bounds] | None = None,
    missing_value: PerItem[Codes] | None = None,
    max_gap: GapLength | None = None,
    inner_only: bool = False,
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
    kind, limits, missing_value, max_gap, inner_only
        As for `tnrec.complete`. A total is refused if the blocks cut its time. The last two cost a
        pass over the data and a bit of memory for each entry, and need the layout to be known.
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
    given = _LazyInput(data, mask, layout, keep_missing, missing_value, max_gap, inner_only)
    return _solve(found, given, kind, limits, memory, options, levels)


def rpca(
    data: Any,
    mask: Any = None,
    *,
    method: str = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: Any = None,
    memory: float | None = None,
    kind: PerItem[str] | None = None,
    limits: PerItem[Bounds] | None = None,
    missing_value: PerItem[Codes] | None = None,
    max_gap: GapLength | None = None,
    inner_only: bool = False,
    **options: Any,
) -> Any:
    """`tnrec.rpca` in overlapping blocks, with the parameters of `complete` except `quantiles`.

    Returns the clean estimate. The outliers are `data` minus the estimate.
    """
    given = _LazyInput(data, mask, layout, keep_missing, missing_value, max_gap, inner_only)
    return _solve(find_method("rpca", method), given, kind, limits, memory, options)


class _LazyInput(NamedTuple):
    """The data, and the arguments that say which of its entries take part."""

    data: Any
    mask: Any
    layout: str | Sequence[str] | None
    keep_missing: Any
    missing_value: PerItem[Codes] | None
    max_gap: GapLength | None
    inner_only: bool

    def open(self) -> tuple["_DaskSource", Labels, Layout | None]:
        labels, values = labels_of(self.data), _lazy(self.data, "the data")
        check_data(np.broadcast_to(np.zeros((), values.dtype), values.shape), single_series=True)
        roles = labels.layout if self.layout is None else parse_layout(self.layout, values.ndim)

        def broadcast(marks: Any, name: str) -> da.Array | None:
            if marks is None:
                return None
            lazy = _lazy(labels.align(marks), name)
            lazy = lazy.reshape(broadcast_shape(lazy.shape, values.shape, name, roles))
            return _lazy(da.broadcast_to(lazy, values.shape), name)

        items = ItemAxis.of(values.shape, labels, roles, self.missing_value)
        codes = items.spread(self.missing_value, "missing_value")
        source = _DaskSource(
            values,
            broadcast(self.mask, "the mask"),
            broadcast(self.keep_missing, "keep_missing"),
            [[] if each is None else check_codes(each) for each in codes],
            items.axis,
        )
        return source, labels_within(labels, whole(source.shape)), roles


def _solve(
    method: Method,
    given: _LazyInput,
    kind: PerItem[str] | None,
    limits: PerItem[Bounds] | None,
    memory: float | None,
    options: dict[str, Any],
    levels: tuple[float, ...] = (),
) -> Any:
    if memory is not None and not (isinstance(memory, int | float | np.number) and memory > 0):
        raise InputError(f"memory must be a number of bytes, such as 2e9, not {memory!r}")
    data, (source, labels, roles) = given.data, given.open()
    meaning = Meaning(labels, kind, limits)
    graph = TaskGraph.of(source, method, options, roles, memory, quantiles=levels, meaning=meaning)
    for caveat in meaning.caveats(graph.grid):
        warnings.warn(caveat, stacklevel=3)
    if given.max_gap is not None or given.inner_only:
        room = room_within(memory)
        rule = gap_rule(given.max_gap, given.inner_only, source.shape, roles, labels, room)
        graph = replace(graph, prepare=partial(_DaskSource.leaving, rule=rule, room=room))
    survey = graph.reduce(merge_block_surveys, graph.map("survey", BlockProblem.survey))
    calibration = graph.calibrate(survey)
    calibration = graph.call("calibrated", _with_warnings, calibration, survey, is_data_array(data))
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


def _with_warnings(calibration: Calibration, survey: BlockSurvey, is_labelled: bool) -> Calibration:
    """A logger's code is an extreme of the data, so it is found even if the sample lacks it."""
    if calibration.distrust:
        warnings.warn(calibration.distrust, stacklevel=1)
    if is_labelled:
        values, observed, _ = survey.sample
        readings = np.append(values[observed], np.array([survey.low, survey.high], values.dtype))
        for code in find_sentinels(readings[:, None], np.ones((len(readings), 1), bool)):
            message = (
                f"{code:.10g} lies far outside the other readings, and in blocks is taken as one; "
                f"if it marks a gap, pass `missing_value={code:.10g}`"
            )
            warnings.warn(message, stacklevel=1)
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
    would stay in memory from the survey until its block is solved. `codes` has the missing values
    of each item along `axis`, or of all the data.
    """

    values: da.Array
    mask: da.Array | None
    outside: da.Array | None
    codes: list[list[float]]
    axis: int | None
    left_gaps: LeftGaps | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.values.shape))

    def leaving(self, rule: GapRule, room: float) -> "_DaskSource":
        """The source with these gaps outside the data. It reads all of the data."""
        order = range(len(self.shape))
        return replace(self, left_gaps=LeftGaps.find(rule, self.shape, self.read, order, room))

    def read(self, window: Window) -> BlockData:
        arrays = (self.values, self.mask, self.outside)
        values, mask, outside = _computed(
            [each if each is None else each[window] for each in arrays]
        )
        observed = ~(np.isnan(np.ma.getdata(values)) | np.ma.getmaskarray(values))
        own = self.codes if self.axis is None else self.codes[window[self.axis]]
        for at, codes in enumerate(own):
            if codes:
                index = index_of(self.axis, at)
                observed[index] &= ~coded_entries(
                    np.ma.getdata(values)[index], Labels(), None, codes
                )
        if mask is not None:
            observed &= check_mask(mask, observed.shape)
        if outside is not None:
            outside = check_mask(outside, observed.shape, "keep_missing")
            observed &= ~outside
        if self.left_gaps:
            left = self.left_gaps.read(window)
            outside = left if outside is None else left | outside
        return BlockData(np.ma.getdata(values), observed, outside)


def _computed(arrays: list[da.Array | None]) -> Any:
    """Compute the arrays in this thread, or on the cluster if it holds chunks of them."""
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of([each for each in arrays if each is not None]):
        with distributed.worker_client() as client:
            return compute(*arrays, scheduler=client)
    return compute(*arrays, scheduler="synchronous")
