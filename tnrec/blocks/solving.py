"""Calibrate the model on a sample, and solve a block with it. These are the bodies of the tasks."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from ..errors import InputError
from ..solvers.call import solve_checked
from ..solvers.intervals import Completion, ErrorModel, layout_of
from ..solvers.kinds import Quantities
from ..solvers.problem import SharedParameters
from ..solvers.registry import DEFAULT_METHOD, find_method
from ..solvers.result import Result
from ..support.arrays import Array, Mask
from ..support.masks import in_unobserved_slices
from ..support.windows import Window, placed, shape_of, whole, within
from .coarse import CoarseFill, CoarseSource, coarser_grid, factors, with_coarse_fill
from .grid import Block, BlockData, BlockGrid, BlockSource
from .kinds import BlockCall, Meaning
from .survey import BlockSurvey, survey_block

# These details refer to positions or counts in the sample, and say nothing of the whole data.
_OF_SAMPLE = ("foreground", "stripes", "dead_lines", "rare_pixels", "kinds", "limits")
_SETTLED_ON_ALL_LEVELS = ("roles", "never negative", "blends")
_CONTEXT_HALOS = 3  # solved on each side of a block's gaps, as far as the block reaches


class BlockEstimate(NamedTuple):
    """An estimate in the data's units, and `details["foreground"]` if the method gives one.

    The estimate is NaN outside the data, and in slices that the method cannot recover. So are its
    `quantiles`, if any are asked for.
    """

    values: Array
    foreground: Array | None = None
    converged: bool = True
    quantiles: Array | None = None


class SolvedBlock(NamedTuple):
    """A block's `core` as it was read, and the `estimate` of the `window` in it that may change."""

    block: Block
    core: BlockData
    window: Window
    estimate: BlockEstimate


# Runs in the task that solved the block, so that only its own result is passed on.
Consumer: TypeAlias = Callable[[SolvedBlock], object]


@dataclass(frozen=True)
class Calibration:
    """The model that all blocks share. An unfinished restore stores these fields by name.

    Attributes
    ----------
    data_range, middle
        The scale of all the data, and the middle of its range, which fills an empty block.
    settled
        What the solver chose on the sample, and must choose again on every block.
    details
        What the solver reported on the sample.
    error_model
        The fields of the `ErrorModel` of the sample, if quantiles are asked for.
    quantities
        The fields of the `Quantities`, if there are any kinds or limits.
    """

    data_range: float
    middle: float
    settled: dict[str, Any]
    details: dict[str, Any]
    error_model: dict[str, Any] | None = None
    quantities: dict[str, Any] | None = None

    @classmethod
    def of(cls, call: BlockCall, survey: BlockSurvey, levels: Sequence[float] = ()) -> Self:
        """Solve the survey's sample, on the scale of all the data."""
        if not survey.observed:
            raise InputError(
                "nothing is observed: every entry is NaN or masked. "
                "The mask must be true (non-zero) at the entries that are known."
            )
        if np.isinf([survey.low, survey.high]).any():
            raise InputError(
                "the data is infinite at some of its observed entries; "
                "set them to NaN, or mask them, to have them filled in"
            )
        scale, sample = call.data_range or max(survey.high, -survey.low) or 1.0, survey.sample
        quantities, details, result = call.quantities, {}, None
        settled = SharedParameters({"never negative": False} if quantities.is_signed else {})
        call = replace(call.on(survey.sample_slices), data_range=scale)
        if call.method.is_local and sample.observed.any():
            result = _run(call, sample, settled)
            details = {
                name: each for name, each in result.details.items() if name not in _OF_SAMPLE
            }
        if kinds := [asdict(each) for each in quantities.items if each.why]:
            details["kinds"] = kinds
        values = settled.values | {"never negative": survey.low >= 0 and not quantities.is_signed}
        model = asdict(_error_model(call, survey, result, settled, levels)) if levels else None
        middle = (survey.low + survey.high) / 2
        taken = asdict(quantities) if quantities else None
        calibration = cls(scale, middle, values, details, model, taken)
        # The round trip makes a fresh calibration identical to one that was stored.
        return cls.from_json(calibration.to_json())

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda number: number.tolist())

    @property
    def distrust(self) -> str | None:
        """The warning that the quantiles cannot be trusted, if so."""
        return ErrorModel(**self.error_model).warning if self.error_model else None

    def applied_to(self, call: BlockCall) -> BlockCall:
        """The call for all the data, with the kinds and limits that were decided."""
        taken = Quantities.from_dict(self.quantities) if self.quantities else Quantities()
        return replace(call, quantities=taken)

    def solve(self, call: BlockCall, data: BlockData) -> BlockEstimate:
        """Solve data at full resolution, with the call's own method."""
        return self._solve(call, data, self.settled)

    def fill(self, call: BlockCall, data: BlockData) -> BlockEstimate:
        """Complete a coarser level with the default method. Few choices hold at its resolution."""
        method = find_method("complete", DEFAULT_METHOD)
        filling = replace(call, method=method, options={}, coordinates={})
        kept = {name: self.settled[name] for name in _SETTLED_ON_ALL_LEVELS if name in self.settled}
        return self._solve(filling, data, kept)

    def _solve(self, call: BlockCall, data: BlockData, settled: Mapping[str, Any]) -> BlockEstimate:
        interpolates = call.method.interpolates
        if not data.observed.any():
            return BlockEstimate(np.where(data.gaps & interpolates, self.middle, np.nan))
        call = replace(call, data_range=self.data_range)
        result = _run(call, data, SharedParameters(dict(settled), binding=True))
        if not interpolates:
            result.estimate[in_unobserved_slices(data.observed)] = np.nan
        return BlockEstimate(result.estimate, result.details.get("foreground"), result.converged)


@dataclass(frozen=True)
class BlockProblem:
    """The data, the solve that is asked of it, its blocks, and the levels of its `quantiles`."""

    source: BlockSource
    call: BlockCall
    grid: BlockGrid
    quantiles: tuple[float, ...] = ()
    meaning: Meaning = field(default_factory=Meaning)

    @cached_property
    def levels(self) -> list[BlockGrid]:
        """The grids of the pyramid, from the finest to one in which no hole can leave its block."""
        levels, by = [self.grid], factors(self.grid)
        while any(halo and factor > 1 for halo, factor in zip(levels[-1].halos, by, strict=True)):
            levels.append(coarser_grid(levels[-1], by))
        return levels

    def calibrate(self, survey: BlockSurvey) -> Calibration:
        call = replace(self.call, quantities=self.meaning.decide(self.source, self.call, survey))
        return Calibration.of(call, survey, self.quantiles)

    def survey(self, block: Block, core: BlockData | None = None) -> BlockSurvey:
        """Survey a block. Its `core` is read unless it is given."""
        core = self.source.read(block.core) if core is None else core
        return survey_block(self.grid, block, core, self.call.method.task == "complete")

    def solve(
        self, block: Block, consume: Consumer, calibration: Calibration, *fills: CoarseFill | None
    ) -> object:
        """Solve a block, and return what `consume` makes of it.

        Completion by a local method solves only the surroundings of the core's gaps.
        """
        data, method = self.source.read(block.padded), self.call.method
        core = kept = within(block.core, block.padded)
        solved = whole(data.values.shape)
        if method.task == "complete":
            kept = _box_of_gaps(data, core)
            solved = _with_context(kept, solved, self.grid) if method.is_local else solved
        whole_call = calibration.applied_to(self.call)
        guided = self._with_fills(0, block, data, fills, whole_call)

        def solve(window: Window) -> BlockEstimate:
            call = whole_call.on(dict(enumerate(placed(window, block.padded))))
            estimate = calibration.solve(call, guided.cut(window))
            if calibration.error_model is None:
                return estimate
            model, part = ErrorModel(**calibration.error_model), data.cut(window)
            encoded = call.encoded(part)
            filled = encoded.unwrapped(np.where(part.observed, part.values, estimate.values))
            quantiles = model.quantiles(_completion(part, filled, model.roles, self.grid))
            encoded.confine(quantiles, estimate.values)
            return estimate._replace(quantiles=quantiles)

        estimate = self._estimate(solve, solved, kept)
        return consume(SolvedBlock(block, data.cut(core), placed(kept, block.padded), estimate))

    def fill(
        self,
        level: int,
        block: Block,
        survey: BlockSurvey | None,
        calibration: Calibration,
        *fills: CoarseFill | None,
    ) -> CoarseFill | None:
        """Complete a block of a coarser level, unless the `survey` shows that no hole needs it."""
        if survey and not survey.has_holes(block, level, level):
            return None
        source, core = self.source, within(block.core, block.padded)
        call = calibration.applied_to(self.call)
        for _ in range(level):
            source = CoarseSource(source, factors(self.grid), call.can_average)
        data = self._with_fills(level, block, source.read(block.padded), fills, call)
        if call.quantities.axis is not None:
            call = call.on({call.quantities.axis: block.padded[call.quantities.axis]})
        kept, values = _box_of_gaps(data, core), nan_where_unobserved(data)
        solved = _with_context(kept, whole(values.shape), self.levels[level])
        estimate = self._estimate(
            lambda window: calibration.fill(call, data.cut(window)), solved, kept
        )
        values[kept] = estimate.values
        return CoarseFill(block.core, values[core].copy())

    def _with_fills(
        self,
        level: int,
        block: Block,
        data: BlockData,
        fills: Sequence[CoarseFill | None],
        call: BlockCall,
    ) -> BlockData:
        if not (given := [each for each in fills if each]):
            return data
        grid, by = self.levels[level], factors(self.grid)
        return with_coarse_fill(data, block, grid, given, by, call.can_average)

    def _estimate(
        self, solve: Callable[[Window], BlockEstimate], solved: Window, kept: Window
    ) -> BlockEstimate:
        """Solve the window `solved`, and return the part of it that is `kept`."""
        if 0 in (shape := shape_of(kept)):
            return BlockEstimate(np.empty(shape), quantiles=np.empty((len(self.quantiles), *shape)))
        (values, foreground, converged, quantiles), inner = solve(solved), within(kept, solved)
        if foreground is not None:
            foreground = _broadcast_over_bands(foreground, values.shape, self.grid)[inner]
        if quantiles is not None:
            quantiles = quantiles[:, *inner].copy()
        return BlockEstimate(values[inner].copy(), foreground, converged, quantiles)


def nan_where_unobserved(data: BlockData) -> Array:
    return np.where(data.observed, data.values.astype(float), np.nan)


def _run(call: BlockCall, data: BlockData, settled: SharedParameters) -> Result:
    def solve(values: Array, observed: Mask, outside: Mask | None, *_: object) -> Result:
        return solve_checked(call, values, observed, outside, settled)

    return call.encoded(data).solve(call.method.task, solve, data.outside)


def _error_model(
    call: BlockCall,
    survey: BlockSurvey,
    result: Result | None,
    settled: SharedParameters,
    levels: Sequence[float],
) -> ErrorModel:
    """The model of the errors in the sample, for all blocks. The sample may have a `result`."""
    sample, never_negative = survey.sample, survey.low >= 0 and not call.quantities.is_signed
    if not sample.observed.any():
        deviation = (survey.high - survey.low) / math.sqrt(12)  # of a uniform distribution
        return ErrorModel.untested(survey.grid.roles, levels, deviation, never_negative)

    result, encoded = result or _run(call, sample, settled), call.encoded(sample)
    filled = encoded.unwrapped(np.where(sample.observed, sample.values, result.estimate))

    def solve(observed: Mask, outside: Mask) -> Array:
        data = BlockData(sample.values, observed, outside)
        return encoded.unwrapped(_run(call, data, replace(settled, binding=True)).estimate, filled)

    completion = _completion(sample, filled, layout_of(result, call.roles), survey.grid)
    model = ErrorModel.fit(completion, solve, levels, result.details)
    return replace(model, never_negative=never_negative)


def _completion(
    data: BlockData, filled: Array, roles: Sequence[str] | None, grid: BlockGrid
) -> Completion:
    return Completion.of(filled, data.observed, filled, roles, whole=grid.shape)


def _box_of_gaps(data: BlockData, core: Window) -> Window:
    """The bounding box of the gaps in the core."""
    gaps, box = data.cut(core).gaps, []
    for axis in range(gaps.ndim):
        damaged = np.flatnonzero(gaps.any(axis=(*range(axis), *range(axis + 1, gaps.ndim))))
        box.append(slice(int(damaged[0]), int(damaged[-1]) + 1) if len(damaged) else slice(0, 0))
    return placed(tuple(box), core)


def _with_context(box: Window, padded: Window, grid: BlockGrid) -> Window:
    """Widen a box to multiples of the halo, as blocks are. An axis without one is taken whole."""
    window = []
    for part, limit, halo in zip(box, padded, grid.halos, strict=True):
        step = halo or limit.stop
        first, last = part.start // step - _CONTEXT_HALOS, (part.stop - 1) // step + _CONTEXT_HALOS
        window.append(slice(max(first, 0) * step, min((last + 1) * step, limit.stop)))
    return tuple(window)


def _broadcast_over_bands(by_pixel: Array, shape: tuple[int, ...], grid: BlockGrid) -> Array:
    """`by_pixel` lacks the band axis, unless there are three axes and the bands were the frames."""
    sides = zip(shape, grid.roles, strict=True)
    pixels = [1 if role == "band" and len(shape) > 3 else side for side, role in sides]
    return np.broadcast_to(by_pixel.reshape(pixels), shape)
