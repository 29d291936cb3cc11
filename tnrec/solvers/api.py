"""`complete` and `rpca`: check the input, and run a method."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..axes import Layout, nouns_for, parse_layout
from ..errors import ConvergenceWarning, InputError, UnobservedWarning
from ..support.arrays import Array, Mask
from ..support.levels import check_levels
from ..support.masks import GapLength, check_mask, describe_slices, parse_gap_length, slices_to_fill
from ..support.memory import require_memory
from ..support.ranges import check_data_range
from ..support.wording import describe_shape
from .call import SolverCall, solve_checked
from .encodings import EncodedData
from .footprint import require_memory_for
from .functions import FunctionCall, FunctionMethod
from .items import PerItem
from .kinds import Bounds, Quantities, check_kind, check_limits, doubts_on_kinds
from .labels import Labels, labels_of
from .missing import (
    Codes,
    check_codes,
    coded_entries,
    describe_sentinels,
    gaps_to_leave,
    sentinel_markers,
)
from .options import check_options
from .problem import SharedParameters, check_data, observed_entries
from .registry import DEFAULT_METHOD, Method, find_method
from .registry import Task as TaskName
from .result import Iteration, Progress, Recorder, Result, describe_nonconvergence, labelled
from .tube_axis import advice_on_tube_axis, twists_by_default

_FUNCTION_COPIES = 3  # of the data, made around a function; its own needs are unknown
_INTERVAL_COPIES = 12  # of the data, besides the quantiles themselves
_CHECKS: dict[str, Callable[[Any], object]] = {
    "quantiles": check_levels,
    "kind": check_kind,
    "limits": check_limits,
    "missing_value": check_codes,
    "max_gap": parse_gap_length,
    "inner_only": bool,
}


def complete(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: ArrayLike | None = None,
    data_range: float | None = None,
    progress: Progress | None = None,
    quantiles: ArrayLike | None = None,
    kind: PerItem[str] | None = None,
    limits: PerItem[Bounds] | None = None,
    missing_value: PerItem[Codes] | None = None,
    max_gap: GapLength | None = None,
    inner_only: bool | None = None,
    **options: Any,
) -> Result:
    """Fill in the missing entries of a series, a matrix or a tensor.

    Parameters
    ----------
    data
        An array with one to five axes, a DataFrame, a Series or a DataArray. NaN, and the masked
        entries of a masked array, count as missing. `Result.restored` has the labels again.
    mask
        True where observed: in the shape of `data`, or of its first two axes to cover all bands.
        With four axes or more it may also lack the band axis, or have length 1 along any axis.
    method
        A name from `tnrec methods`, or a function `f(data, mask, **options)`. That gets float64
        copies in the data's units with zeros in the gaps, and also `data_range`, `layout` and
        `progress` if it has such parameters. It returns an array, a PyTorch tensor, or an object
        with an `estimate`.
    layout
        The role of each axis, such as `"row,column,band"` or `"time,item"`. Neighbours are
        correlated along `row`, `column`, `depth` and `time`; `band` runs over a pixel's values; an
        `item` axis has no order. The layout is a hint for tnrec's own methods. By default it comes
        from the data's labels, or `auto` infers it.
    keep_missing
        True where an entry is outside the data, as land is in a map of the sea; shaped like `mask`.
        Such entries take no part, and are NaN in the estimate.
    data_range
        The method works on `data / data_range`. By default, the largest observed magnitude.
    progress
        Called with an `Iteration` after each iteration.
    quantiles
        Levels between 0 and 1, such as `(0.05, 0.95)` for a 90% prediction interval.
        `Result.quantiles` then has these quantiles of each entry. They cost a second solve.
    kind
        `"angle"` wraps round, `"total"` never falls, `"class"` stays one of the classes, and
        `"plain"` is taken as it is. By default the labels and the values tell, and `Result.details`
        says what was taken. An array without labels is plain.
    limits
        The lowest and the highest value to return, such as `(0, 100)`; `None` leaves an end open.
        By default the valid range in the metadata; or a column that is never negative stays so.
    missing_value
        A number that marks a gap, such as -9999, or a list of them. This, `kind` and `limits` may
        each be a mapping from an item's name or position, where `None` stands for the other items.
    max_gap
        Longer gaps stay NaN. A number of steps, or a duration such as `"3h"`.
    inner_only
        If true, gaps that touch an end or an edge stay NaN.
    **options
        The method's options, such as `gamma`. Every named method takes `tol` and `max_iter`. A
        function that has a parameter named like one from `quantiles` on gets that as its option.

    Raises
    ------
    InputError
        If the data, the mask or an option cannot be used, or the job does not fit in memory.

    Examples
    --------
    >>> import numpy as np
    >>> truth = np.einsum("i,j,k", *np.random.default_rng(0).random((3, 20)))
    >>> mask = np.random.default_rng(1).random(truth.shape) < 0.6
    >>> result = complete(truth * mask, mask, method="lrtc-mcp")
    >>> bool(np.abs(result.estimate - truth).max() < 0.01)
    True
    """
    own = _own_arguments(
        method,
        options,
        quantiles=quantiles,
        kind=kind,
        limits=limits,
        missing_value=missing_value,
        max_gap=max_gap,
        inner_only=inner_only,
    )
    levels = check_levels(own.pop("quantiles")) if "quantiles" in own else ()
    if levels and not callable(method) and not isinstance(options.get("start", ""), str):
        raise InputError(
            "an estimate to `start` from holds the entries that `quantiles` hides for its test; "
            "name a method to start from"
        )
    call = CheckedCall.of(
        "complete", data, mask, method, layout, keep_missing, data_range, options, len(levels)
    ).interpreted(**own)
    result = call.run(progress)
    if not levels:
        return labelled(result, call.labels)

    recorder = Recorder(progress, result.seconds)
    recorder.history += result.history  # so that the iterations are counted on

    def report(step: Iteration) -> None:
        recorder.record("intervals", step.residual, None, result.estimate.copy)

    predicted, distrust = call.quantiles(result, levels, report)
    if distrust:
        warnings.warn(distrust, stacklevel=2)
    details = result.details | {"quantiles_warning": distrust}
    extended = replace(result, quantiles=predicted, details=details, seconds=recorder.seconds)
    return labelled(extended, call.labels)


def rpca(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: ArrayLike | None = None,
    data_range: float | None = None,
    progress: Progress | None = None,
    kind: PerItem[str] | None = None,
    limits: PerItem[Bounds] | None = None,
    missing_value: PerItem[Codes] | None = None,
    max_gap: GapLength | None = None,
    inner_only: bool | None = None,
    **options: Any,
) -> Result:
    """Split the data into a clean `estimate` and `sparse` outliers.

    The parameters are those of `complete`, except `quantiles`. Missing entries are filled in as
    well. A function is called as `f(data, **options)`, and needs a parameter named `mask` if the
    data has gaps.

    Examples
    --------
    >>> import numpy as np
    >>> data = np.ones((20, 20, 3))
    >>> data[4, 7, 1] = 9
    >>> result = rpca(data, method="trpca-mcp")
    >>> np.argwhere(result.sparse > 1)
    array([[4, 7, 1]])
    """
    own = _own_arguments(
        method,
        options,
        kind=kind,
        limits=limits,
        missing_value=missing_value,
        max_gap=max_gap,
        inner_only=inner_only,
    )
    call = CheckedCall.of("rpca", data, mask, method, layout, keep_missing, data_range, options)
    return labelled(call.interpreted(**own).run(progress), call.labels)


def _own_arguments(method: object, options: dict[str, Any], **arguments: Any) -> dict[str, Any]:
    """Those `arguments` that are given, and are not just options of a function.

    A function that takes one has it added to its `options`. If it does so only through `**options`,
    a value that is valid here applies here as well.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    if not callable(method):
        return given
    function = FunctionMethod.of(method)
    options |= {name: value for name, value in given.items() if function.takes(name)}
    return {
        name: value
        for name, value in given.items()
        if name not in options or (not function.names(name) and _is_valid(name, value))
    }


def _is_valid(argument: str, value: Any) -> bool:
    try:
        for each in value.values() if isinstance(value, Mapping) else [value]:
            _CHECKS[argument](each)
    except InputError:
        return False
    return True


@dataclass(frozen=True)
class CheckedCall:
    """The arguments of `complete` or `rpca`, checked and without their labels.

    `settled` records what the method chooses in `run`, so that a second solve can do the same.
    `sentinels` marks a logger's codes, which are not `observed` and yet are no gaps.
    """

    task: TaskName
    method: Method | FunctionMethod
    values: Array
    observed: Mask
    outside: Mask | None
    roles: Layout | None
    labels: Labels
    data_range: float | None
    options: dict[str, Any]
    settled: SharedParameters = field(default_factory=SharedParameters)
    quantities: Quantities = field(default_factory=Quantities)
    sentinels: Mask | None = None

    @classmethod
    def of(
        cls,
        task: TaskName,
        data: ArrayLike,
        mask: ArrayLike | None,
        chosen: str | Callable[..., Any],
        layout: str | Sequence[str] | None,
        keep_missing: ArrayLike | None,
        data_range: float | None,
        options: dict[str, Any],
        quantile_count: int = 0,
    ) -> Self:
        """Raises `InputError` for what cannot be used, or would not fit in memory."""
        method = FunctionMethod.of(chosen) if callable(chosen) else find_method(task, chosen)
        labels = labels_of(data)
        data, mask = labels.strip(data), labels.align(mask)
        values = check_data(data, single_series=True)
        roles = labels.layout if layout is None else parse_layout(layout, values.ndim)
        roles = roles or (("time",) if values.ndim == 1 else None)
        what = f"{method.name} on {describe_shape(values.shape)} data"
        copy = np.dtype(float).itemsize * values.size
        if isinstance(method, FunctionMethod):
            require_memory(_FUNCTION_COPIES * copy, what)
        else:
            check_options(method, {**options, "data_range": data_range}, values.ndim)
            method.check_axes(values.shape)
            require_memory_for(
                method,
                values,
                lambda: observed_entries(data, mask, None, roles),
                roles,
                what,
                f"tnrec.blocks.{method.task} works on it in blocks.",
            )
        if quantile_count:
            require_memory((_INTERVAL_COPIES + quantile_count) * copy, f"`quantiles` of {what}")
        outside = None
        if keep_missing is not None:
            outside = check_mask(labels.align(keep_missing), values.shape, "keep_missing", roles)
        if (absent := labels.absent) is not None:
            outside = absent if outside is None else outside | absent
        if hasattr(start := options.get("start"), "shape") or isinstance(start, Result):
            options = options | {"start": _aligned_start(start, labels)}
        observed = observed_entries(data, mask, outside, roles)
        return cls(task, method, values, observed, outside, roles, labels, data_range, options)

    def interpreted(
        self,
        kind: PerItem[str] | None = None,
        limits: PerItem[Bounds] | None = None,
        missing_value: PerItem[Codes] | None = None,
        max_gap: GapLength | None = None,
        inner_only: bool | None = None,
    ) -> Self:
        """The call with what its numbers stand for, by these arguments and by its labels."""
        values, observed, labels, roles = self.values, self.observed, self.labels, self.roles
        if missing_value is not None:
            observed = observed & ~coded_entries(values, labels, roles, missing_value)
            if not observed.any():
                raise InputError("nothing is observed: every reading is a `missing_value`")
        outside, sentinels = self.outside, None
        if max_gap is not None or inner_only:
            left = gaps_to_leave(values, observed, outside, labels, roles, max_gap, inner_only)
            outside = left if outside is None else left | outside
        # A plain array is taken as it is, and `restore` looks for the codes in a file itself.
        if type(labels) is not Labels:
            found = sentinel_markers(values, observed, labels, roles, kind, limits)
            if found and (rest := observed & ~found.entries(values)).any():
                observed, sentinels = rest, observed & ~rest
                for message in describe_sentinels(found, labels.names):
                    warnings.warn(message, stacklevel=3)
        quantities = Quantities.of(values, observed, labels, roles, kind, limits)
        if labels.names and values.ndim <= 2:
            wanted = (~observed | (self.task == "rpca")) & (True if outside is None else ~outside)
            for doubt in doubts_on_kinds(quantities, values, observed, wanted, labels, roles):
                warnings.warn(doubt, stacklevel=3)
        return replace(
            self,
            observed=observed,
            outside=outside,
            settled=SharedParameters({"never negative": False} if quantities.is_signed else {}),
            quantities=quantities,
            sentinels=sentinels,
        )

    def run(self, progress: Progress | None) -> Result:
        """Solve, and warn of what makes the result doubtful."""
        method, options = self.method, self.options
        if isinstance(method, FunctionMethod):
            if not (result := self._with_sentinels(self._solve(progress))).converged:
                warnings.warn(f"{method.name} did not converge", ConvergenceWarning, stacklevel=3)
            return result

        _warn_of_unobserved_slices(method, self.observed, self.outside, self.roles)
        if not (result := self._with_sentinels(self._solve(progress))).converged:
            message = describe_nonconvergence(method.name, result.parameters["max_iter"])
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if twists_by_default(method, options) and (
            advice := advice_on_tube_axis(self.values, self.observed, self.roles, options)
        ):
            warnings.warn(f"{method.name}: {advice}", stacklevel=3)
        return result

    def quantiles(
        self, result: Result, levels: Sequence[float], progress: Progress | None = None
    ) -> tuple[Array, str | None]:
        """The quantiles around the `result` of `run`, and a warning if they cannot be trusted."""
        from .intervals import Completion, ErrorModel, layout_of

        settled = replace(self.settled, binding=True)
        again = replace(self, data_range=result.parameters["data_range"], settled=settled)

        encoded = self._encoded()
        filled = encoded.unwrapped(np.where(self.observed, self.values, result.estimate))
        if self.sentinels is not None:
            filled[self.sentinels] = np.nan

        def solve(observed: Mask, outside: Mask) -> Array:
            estimate = replace(again, observed=observed, outside=outside)._solve(progress).estimate
            return encoded.unwrapped(estimate, filled)

        roles = layout_of(result, self.roles)
        completion = Completion.of(filled, self.observed, filled, roles, self._times)
        model = ErrorModel.fit(completion, solve, levels, result.details)
        if self.quantities.is_signed:
            model = replace(model, never_negative=False)
        quantiles = model.quantiles(completion)
        encoded.confine(quantiles, np.where(np.isnan(filled), np.nan, result.estimate))
        if self.sentinels is not None:
            quantiles[:, self.sentinels] = self.values[self.sentinels]
        return quantiles, model.warning if completion.gaps.any() else None

    @property
    def _times(self) -> Array | None:
        return self.labels.times if self.roles == self.labels.layout else None

    def _encoded(self) -> EncodedData:
        times = self._times if self.quantities else None
        return EncodedData(self.quantities, self.values, self.observed, times)

    def _solve(self, progress: Progress | None) -> Result:
        if isinstance(self.method, FunctionMethod):
            has_number = self.observed | (False if self.sentinels is None else self.sentinels)
            masked = not has_number.all() or self.method.requires("mask")
            self.method.check(self.task, self.options, masked)
        return self._encoded().solve(self.task, self._call, self.outside, self.options, progress)

    def _call(
        self,
        values: Array,
        observed: Mask,
        outside: Mask | None,
        options: dict[str, Any],
        progress: Progress | None,
    ) -> Result:
        """Run the method on data that may be encoded."""
        method, roles = self.method, self.roles
        if isinstance(method, FunctionMethod):
            offered = _offered(values, observed, self.data_range, roles)
            masked = self.task == "complete" or not observed.all() or method.requires("mask")
            given = observed if masked else None
            return method.run(
                FunctionCall(self.task, values, given, options, offered, progress, outside)
            )
        call = SolverCall(method, options, roles, self.data_range, progress)
        call = replace(call, coordinates=self.labels.coordinates)
        return solve_checked(call, values, observed, outside, self.settled)

    def _with_sentinels(self, result: Result) -> Result:
        """Completion keeps them like any reading, and to robust PCA they are outliers."""
        if (at := self.sentinels) is not None and result.sparse is not None:
            result.sparse[at] = self.values[at] - result.estimate[at]
        elif at is not None:
            result.estimate[at] = self.values[at]
        return result


def _aligned_start(start: Any, labels: Labels) -> Any:
    """An estimate to start from is laid out as the input is, which a table's values may not be."""
    if not labels.rearranges:
        return start
    if isinstance(start, Result):
        return replace(start, estimate=labels.align(start.estimate))
    return labels.align(start)


def _offered(
    values: Array, observed: Mask, data_range: float | None, roles: Layout | None
) -> dict[str, Any]:
    """The data range and the layout, for a function that asks for them."""
    if data_range is None:
        data_range = float(np.abs(values[observed], dtype=float).max()) or 1.0
    check_data_range(data_range)
    return {"data_range": data_range} | ({"layout": ",".join(roles)} if roles else {})


def _warn_of_unobserved_slices(
    method: Method, observed: Mask, outside: Mask | None, roles: Layout | None
) -> None:
    if empty := slices_to_fill(observed, outside):
        outcome = (
            "the values there are interpolated, not recovered"
            if method.interpolates
            else f"{method.name} cannot recover the values there, so do not use them"
        )
        where = describe_slices(empty, nouns_for(roles, observed.ndim))
        message = f"nothing is observed in {where} (counting from 0): {outcome}"
        warnings.warn(message, UnobservedWarning, stacklevel=4)
