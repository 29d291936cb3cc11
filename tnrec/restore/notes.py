"""Tell the user what a solve did, and how far to trust it."""

from collections.abc import Iterator

import numpy as np

from ..solvers.layout import Layout
from ..solvers.registry import DEFAULT_METHOD, Method
from ..solvers.result import Result
from .axes import Axes
from .missing import percent
from .repair import Repair

_FOR_STRUCTURED_OUTLIERS = "trpca-mcp"
_FOR_STRIPES = "subspace"
_FOR_SPECKS = (DEFAULT_METHOD, "tiled", "subspace")
_FOR_SERIES = {
    "readings stuck at one value": "--missing-value V",
    "a stretch that is wrong": "empty those cells or mask them, and run tnrec complete",
}


def describe_solve(result: Result, axes: Axes) -> Iterator[str]:
    """How long it took, and what the method inferred, chose and expects of its error."""
    name, details = result.method, result.details
    yield f"{name}: {result.iterations} iterations, {result.seconds:.1f} s"
    if axes.roles is None and (inferred := roles_taken(result, axes)):
        yield f"{name} took the axes as {axes.as_stored(inferred)}; --layout overrides that"
    if choice := details.get("choice"):
        yield f"{name} chose: {choice}"
    if (rmse := details.get("holdout_rmse")) is not None:
        yield (
            f"estimated RMSE in the gaps: {rmse:.4g}, in the data's units, "
            "from observed entries that were hidden in the same pattern"
        )
    elif reason := details.get("holdout_withheld"):
        yield f"no estimate of the error in the gaps: {reason}"


def roles_taken(result: Result, axes: Axes) -> Layout | None:
    """The role of each axis of the data: as given, or else as the method inferred it."""
    inferred: str | None = result.details.get("layout")
    if axes.roles is not None or not inferred:
        return axes.roles
    return tuple(inferred.split(","))[: len(axes.stored_at)]


def describe_outliers(repair: Repair, method: Method, result: Result) -> Iterator[str]:
    """What robust PCA changed. If nothing, that the data may yet hold damage of another kind."""
    changed, observed = np.count_nonzero(repair.changed), np.count_nonzero(repair.observed)
    is_whole = observed == repair.observed.size
    if changed:
        kinds = ", ".join(result.details.get("noise") or ())
        yield (
            f"{method.name} changed {percent(changed / observed)} of the "
            f"{'entries' if is_whole else 'observed entries'} ({changed:,} of {observed:,})"
            + (f"; it found {kinds}" if kinds else "")
        )
        return
    if is_whole:
        yield f"{method.name} changed nothing: it found no outliers, so the result equals the input"
    else:
        yield f"{method.name} changed nothing but the missing entries: it found no outliers"
    yield "If you can see damage, try:"
    remedies = _remedies(method, str(result.details.get("choice", "")))
    if {"time", "item"} <= set(repair.roles or ()):
        remedies = _FOR_SERIES
    for damage, remedy in remedies.items():
        yield f"  {damage}: {remedy}"


def _remedies(method: Method, choice: str) -> dict[str, str]:
    remedies = {
        "scratches, blotches or text": "mark them in a mask, and run tnrec complete --mask FILE",
        "entries stuck at one value": "--missing-value V",
    }
    if _FOR_STRUCTURED_OUTLIERS not in f"{method.name} {choice}":
        remedies["large or structured outliers"] = f"--method {_FOR_STRUCTURED_OUTLIERS}"
    if _FOR_STRIPES not in (method.name, choice):
        remedies["stripes or dead lines"] = f"--method {_FOR_STRIPES}"
    if method.name not in _FOR_SPECKS:
        remedies["specks or dense noise"] = f"--method {DEFAULT_METHOD}"
    if "lam" in method.defaults():
        remedies["fainter outliers"] = "a smaller --lambda"
    return remedies
