"""Tell the user what a solve did, and how far to trust it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..axes import PLANE, Axes, Layout
from ..plots.repair import Repair
from ..solvers.registry import DEFAULT_METHOD, Method
from ..solvers.result import Result
from .missing import percent
from .settings import BACKGROUND

_FOR_STRUCTURED_OUTLIERS = "trpca-mcp"
_FOR_STRIPES = "subspace"
_FOR_SPECKS = (DEFAULT_METHOD, "tiled", "subspace")
_FOR_SERIES = {
    "readings stuck at one value": "--missing-value V",
    "a stretch that is wrong": "empty those cells or mask them, and run tnrec complete",
}


def describe_solve(result: Result, axes: Axes) -> Iterator[str]:
    """How long it took, and what the method inferred, chose and expects of its error."""
    yield f"{result.method}: {result.iterations} iterations, {result.seconds:.1f} s"
    yield from describe_choices(result.method, result.details, axes)


def describe_choices(name: str, details: dict[str, Any], axes: Axes) -> Iterator[str]:
    inferred, said = roles_taken(details, axes), axes.assumed if len(axes.shape) > 3 else axes.roles
    if inferred and inferred != said:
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


def roles_taken(details: dict[str, Any], axes: Axes) -> Layout | None:
    """The role of each axis of the data: as given, or else as the method inferred it."""
    if axes.roles is None and (inferred := details.get("layout")):
        return tuple(inferred.split(","))[: len(axes.shape)]
    return axes.assumed if len(axes.shape) > 3 else axes.roles


def describe_clipping(result: Result, repair: Repair) -> Iterator[str]:
    """Filled values that the file has no room for."""
    if (storage := repair.before.origin.storage) is None:
        return
    low, high = storage.limits
    fills = result.estimate[repair.filled]
    if count := np.count_nonzero((fills < low) | (fills > high)):
        yield (
            f"{count:,} of the filled values, from {fills.min():.6g} to {fills.max():.6g}, lie "
            f"beyond the {low:.6g} to {high:.6g} that the file's packing or valid range "
            "allows, and are clipped to that"
        )


def describe_outliers(repair: Repair, method: Method, result: Result) -> Iterator[str]:
    """What robust PCA changed. If nothing, that the data may yet hold damage of another kind."""
    changed, observed = np.count_nonzero(repair.changed), np.count_nonzero(repair.observed)
    is_whole = observed == repair.observed.size
    yield from describe_changes(int(changed), int(observed), is_whole, method.name, result.details)
    if result.details.get("advice") == BACKGROUND:
        return
    if not changed:
        yield from _describe_remedies(repair, method, str(result.details.get("choice", "")))
    elif (
        repair.before.origin.frame_bands and repair.observed.ndim == 3
    ):  # no method saw them as frames
        yield f"If the frames are from a fixed camera, --method {BACKGROUND} removes what moves."


def describe_changes(
    changed: int, observed: int, is_whole: bool, name: str, details: dict[str, Any]
) -> Iterator[str]:
    if changed:
        kinds = ", ".join(details.get("noise") or ())
        yield (
            f"{name} changed {percent(changed / observed)} of the "
            f"{'entries' if is_whole else 'observed entries'} ({changed:,} of {observed:,})"
            + (f"; it found {kinds}" if kinds else "")
        )
    elif is_whole:
        yield f"{name} changed nothing: it found no outliers, so the result equals the input"
    else:
        yield f"{name} changed nothing but the missing entries: it found no outliers"
    if details.get("advice") == BACKGROUND:
        yield (
            "This looks like a clip from a fixed camera, and what moves in it was kept. To part "
            f"that from its background, use --method {BACKGROUND}; --foreground-output FILE then "
            "writes its mask."
        )


def _describe_remedies(repair: Repair, method: Method, choice: str) -> Iterator[str]:
    yield "If you can see damage, try:"
    remedies = _remedies(method, choice, repair)
    if {"time", "item"} <= set(repair.roles or ()):
        remedies = _FOR_SERIES
    for damage, remedy in remedies.items():
        yield f"  {damage}: {remedy}"


def _remedies(method: Method, choice: str, repair: Repair) -> dict[str, str]:
    remedies = {
        "scratches, blotches or text": "mark them in a mask, and run tnrec complete --mask FILE",
        "entries stuck at one value": "--missing-value V",
    }
    if _FOR_STRUCTURED_OUTLIERS not in f"{method.name} {choice}":
        remedies["large or structured outliers"] = f"--method {_FOR_STRUCTURED_OUTLIERS}"
    if {*PLANE, "time"} <= set(repair.roles or ()) or repair.before.origin.frame_bands:
        remedies["things that move before a fixed camera"] = f"--method {BACKGROUND}"
    if _FOR_STRIPES not in (method.name, choice) and repair.observed.ndim <= 3:
        remedies["stripes or dead lines"] = f"--method {_FOR_STRIPES}"
    if method.name not in _FOR_SPECKS:
        remedies["specks or dense noise"] = f"--method {DEFAULT_METHOD}"
    if "lam" in method.defaults():
        remedies["fainter outliers"] = "a smaller --lambda"
    return remedies
