"""`complete` and `rpca`: check the input, and run a method."""

import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..axes import Layout, nouns_for, parse_layout
from ..errors import ConvergenceWarning, UnobservedWarning
from ..support.arrays import Mask
from ..support.masks import check_mask, describe_slices, slices_to_invent
from ..support.wording import describe_shape
from .footprint import require_memory_for
from .labels import labels_of
from .options import check_options
from .problem import check_data, observed_entries
from .registry import DEFAULT_METHOD, Method, find_method
from .result import Progress, Result, labelled
from .task import Task, solve_checked
from .tube_axis import advice_on_tube_axis, twists_by_default


def complete(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: str = DEFAULT_METHOD,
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
        A name from `tnrec methods`.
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
        The method's options, such as `gamma`. Every method takes `tol` and `max_iter`.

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
    chosen = find_method("complete", method)
    return _solve(chosen, data, mask, layout, keep_missing, data_range, progress, options)


def rpca(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: str = DEFAULT_METHOD,
    layout: str | Sequence[str] | None = None,
    keep_missing: ArrayLike | None = None,
    data_range: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Split the data into a clean `estimate` and `sparse` outliers.

    The parameters are those of `complete`. Missing entries are filled in as well.

    Examples
    --------
    >>> import numpy as np
    >>> data = np.ones((20, 20, 3))
    >>> data[4, 7, 1] = 9
    >>> result = rpca(data, method="trpca-mcp")
    >>> np.argwhere(result.sparse > 1)
    array([[4, 7, 1]])
    """
    chosen = find_method("rpca", method)
    return _solve(chosen, data, mask, layout, keep_missing, data_range, progress, options)


def _solve(
    method: Method,
    data: ArrayLike,
    mask: ArrayLike | None,
    layout: str | Sequence[str] | None,
    keep_missing: ArrayLike | None,
    data_range: float | None,
    progress: Progress | None,
    options: dict[str, Any],
) -> Result:
    labels = labels_of(data)
    data, mask, keep_missing = labels.strip(data), labels.align(mask), labels.align(keep_missing)
    values = check_data(data, single_series=True)
    check_options(method, {**options, "data_range": data_range}, values.ndim)
    method.check_axes(values.shape)
    roles = labels.layout if layout is None else parse_layout(layout, values.ndim)
    roles = roles or (("time",) if values.ndim == 1 else None)
    require_memory_for(
        method,
        values,
        lambda: observed_entries(data, mask, None, roles),
        roles,
        f"{method.name} on {describe_shape(values.shape)} data",
        f"tnrec.blocks.{method.task} works on it in blocks.",
    )
    outside = None
    if keep_missing is not None:
        outside = check_mask(keep_missing, values.shape, "keep_missing", roles)
    observed = observed_entries(data, mask, outside, roles)
    _warn_of_unobserved_slices(method, observed, outside, roles)

    times = labels.times if method.interpolates and roles == labels.layout else None
    task = Task(method, options, roles, data_range, progress, times)
    result = solve_checked(task, values, observed, outside)
    if not result.converged:
        warnings.warn(
            f"{method.name} stopped at max_iter = {result.parameters['max_iter']} before it "
            "converged; raise max_iter or tol",
            ConvergenceWarning,
            stacklevel=3,
        )
    if twists_by_default(method, options) and (
        advice := advice_on_tube_axis(values, observed, roles, options)
    ):
        warnings.warn(f"{method.name}: {advice}", stacklevel=3)
    return labelled(result, labels)


def _warn_of_unobserved_slices(
    method: Method, observed: Mask, outside: Mask | None, roles: Layout | None
) -> None:
    if empty := slices_to_invent(observed, outside):
        outcome = (
            "the values there are interpolated, not recovered"
            if method.interpolates
            else f"{method.name} cannot recover the values there, so do not use them"
        )
        where = describe_slices(empty, nouns_for(roles, observed.ndim))
        message = f"nothing is observed in {where} (counting from 0): {outcome}"
        warnings.warn(message, UnobservedWarning, stacklevel=4)
