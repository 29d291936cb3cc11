"""Run the method on a damaged file: for the result, or to test it on hidden entries."""

import warnings
from pathlib import Path

from ..errors import InputError, UnobservedWarning
from ..io.conversion import cast
from ..solvers import api
from ..solvers.result import Result
from ..support.arrays import Array, Mask
from ..support.wording import describe_shape
from .alignment import broadcast_like, read_companion
from .damage import Damage
from .holdout import choose_hidden, holdout_errors, holes_run_along
from .missing import percent
from .settings import Reporter


def solve(damage: Damage, observed: Mask, label: str, to: Reporter) -> Result:
    request = damage.request
    method, options = request.method, dict(request.options)
    if request.start_file is not None:
        options["start"] = _read_start(request.start_file, damage, to)
    if damage.outside.any():
        options["keep_missing"] = damage.outside
    recover = api.complete if method.task == "complete" else api.rpca
    with warnings.catch_warnings(record=True) as caught, to.solving(label) as progress:
        warnings.simplefilter("ignore", UnobservedWarning)  # already said, with their fate
        result = recover(
            damage.raster.data,
            observed,
            method=method.name,
            layout=damage.axes.roles,
            progress=progress,
            **options,
        )
    for warning in caught:
        to.warn(str(warning.message))
    return result


def hold_out(damage: Damage, share: float, to: Reporter) -> dict[str, float | None]:
    """Solve without this share of the observed entries, and report the errors on them."""
    data, observed = damage.raster.data, damage.observed
    along = holes_run_along(observed, damage.axes.beyond_plane)
    hidden = choose_hidden(observed, share, damage.request.seed, along)
    shown = observed & ~hidden
    scored = hidden & ~damage.beyond_reach(shown)
    if not scored.any():
        raise InputError("too little is observed for --holdout; leave it out")
    estimate = solve(damage, shown, "holdout", to).estimate
    errors = holdout_errors(data[scored], cast(estimate[scored], data.dtype))
    caveat = "expect more inside large holes"
    if damage.request.method.task == "rpca":
        what = "the foreground" if damage.request.finds_foreground else "outliers"
        caveat = f"they include {what}, so go by the median"
    to.note(
        f"holdout: RMSE {errors['holdout_rmse']:.4g} and median error "
        f"{errors['holdout_median_error']:.4g}, in the data's units, on a hidden "
        f"{percent(share)} of the observed {'pixels' if along else 'entries'}; {caveat}"
    )
    return errors


def _read_start(path: Path, damage: Damage, to: Reporter) -> Array:
    bands, shape = damage.bands, damage.axes.shape
    start = read_companion(path, bands.whole, None, damage.request.alpha, is_estimate=True)
    for note in start.notes:
        to.note(f"the start {path.name}: {note}")
    is_whole = start.data.size == bands.whole.data.size
    values = broadcast_like(start, bands.whole, damage.axes) if is_whole else None
    if values is None and bands.any_bad:
        raise InputError(
            f"the start {path.name} is {describe_shape(start.data.shape)} but the data is "
            f"{describe_shape(shape)}; give it all the bands, the bad ones too"
        )
    return start.data if values is None else bands.select(values)
