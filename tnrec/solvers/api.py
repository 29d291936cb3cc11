"""`complete` and `rpca`: check the input, and run a method."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..axes import Layout, nouns_for, parse_layout
from ..errors import ConvergenceWarning, UnobservedWarning
from ..support.arrays import Array, Mask
from ..support.masks import check_mask, describe_slices, slices_to_fill
from ..support.memory import require_memory
from ..support.ranges import check_data_range
from ..support.wording import describe_shape
from .call import SolverCall, solve_checked
from .footprint import require_memory_for
from .functions import FunctionCall, FunctionMethod
from .labels import labels_of
from .options import check_options
from .problem import check_data, observed_entries
from .registry import DEFAULT_METHOD, Method, find_method
from .registry import Task as TaskName
from .result import Progress, Result, describe_nonconvergence, labelled
from .tube_axis import advice_on_tube_axis, twists_by_default

_FUNCTION_COPIES = 3  # of the data, made around a function; its own needs are unknown


def complete(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: ArrayLike | None = None,
    data_range: float | None = None,
    progress: Progress | None = None,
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
    **options
        The method's options, such as `gamma`. Every named method takes `tol` and `max_iter`.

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
    return _solve(
        "complete", method, data, mask, layout, keep_missing, data_range, progress, options
    )


def rpca(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: ArrayLike | None = None,
    data_range: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Split the data into a clean `estimate` and `sparse` outliers.

    The parameters are those of `complete`. Missing entries are filled in as well. A function is
    called as `f(data, **options)`, and needs a parameter named `mask` if the data has gaps.

    Examples
    --------
    >>> import numpy as np
    >>> data = np.ones((20, 20, 3))
    >>> data[4, 7, 1] = 9
    >>> result = rpca(data, method="trpca-mcp")
    >>> np.argwhere(result.sparse > 1)
    array([[4, 7, 1]])
    """
    return _solve("rpca", method, data, mask, layout, keep_missing, data_range, progress, options)


def _solve(
    task_name: TaskName,
    chosen: str | Callable[..., Any],
    data: ArrayLike,
    mask: ArrayLike | None,
    layout: str | Sequence[str] | None,
    keep_missing: ArrayLike | None,
    data_range: float | None,
    progress: Progress | None,
    options: dict[str, Any],
) -> Result:
    method = FunctionMethod.of(chosen) if callable(chosen) else find_method(task_name, chosen)
    labels = labels_of(data)
    data, mask, keep_missing = labels.strip(data), labels.align(mask), labels.align(keep_missing)
    values = check_data(data, single_series=True)
    roles = labels.layout if layout is None else parse_layout(layout, values.ndim)
    roles = roles or (("time",) if values.ndim == 1 else None)
    what = f"{method.name} on {describe_shape(values.shape)} data"
    if isinstance(method, FunctionMethod):
        require_memory(_FUNCTION_COPIES * np.dtype(float).itemsize * values.size, what)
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
    outside = None
    if keep_missing is not None:
        outside = check_mask(keep_missing, values.shape, "keep_missing", roles)
    observed = observed_entries(data, mask, outside, roles)
    if isinstance(method, FunctionMethod):
        offered = _offered(values, observed, data_range, roles)
        masked = task_name == "complete" or not observed.all() or method.requires("mask")
        method.check(task_name, options, masked)
        given = observed if masked else None
        call = FunctionCall(task_name, values, given, options, offered, progress, outside)
        if not (result := method.run(call)).converged:
            warnings.warn(f"{method.name} did not converge", ConvergenceWarning, stacklevel=3)
        return labelled(result, labels)

    _warn_of_unobserved_slices(method, observed, outside, roles)

    times = labels.times if method.interpolates and roles == labels.layout else None
    solver_call = SolverCall(method, options, roles, data_range, progress, times)
    result = solve_checked(solver_call, values, observed, outside)
    if not result.converged:
        message = describe_nonconvergence(method.name, result.parameters["max_iter"])
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if twists_by_default(method, options) and (
        advice := advice_on_tube_axis(values, observed, roles, options)
    ):
        warnings.warn(f"{method.name}: {advice}", stacklevel=3)
    return labelled(result, labels)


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
