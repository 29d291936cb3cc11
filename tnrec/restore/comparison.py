"""Score one file against another, whatever their types and the order of their axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..axes import Axes, count_roles, has_plane, is_series, nouns_for, usual_order
from ..errors import InputError
from ..io import Raster
from ..io.arranging import STORED_FRAMES, axes_of, taken_apart
from ..io.conversion import full_scale
from ..io.raster import number_text, without_single_band
from ..metrics.scoring import Kind, Scores, kind_of, score
from ..solvers.problem import check_data
from ..support.arrays import Array
from ..support.masks import describe_slices, unobserved_slices
from ..support.windows import whole
from ..support.wording import argument, describe_shape
from .alignment import broadcast_like, oriented_like
from .quantities import FileQuantities
from .settings import ItemSettings, Reporter
from .tables import IN_TIME_ORDER, is_in_time_order, is_table

_WHITES = (1.0, 255.0, 65535.0)
_SUSPECT_RATIO = 30  # of the mean magnitudes, above which the units probably differ
_SERIES_CONVENTIONS = {
    "mae": "in the data's units, not clipped",
    "rmse": "in the data's units, not clipped",
    "mape": "%, where the reference is not zero, not clipped",
}
_POINTWISE = ("psnr", "mse")


@dataclass(frozen=True)
class ScoredPair:
    """The scores of a pair, the settings that they were computed with, and what was assumed."""

    scores: Scores
    kind: Kind
    data_range: float
    notes: list[str]


def compare(
    reference: Raster,
    estimate: Raster,
    *,
    data_range: float | None,
    kind: Kind | None,
    layout: str | None = None,
) -> ScoredPair:
    """Bring the estimate to the reference's units, leave out what is missing, and score it."""
    for raster in (reference, estimate):
        check_data(raster.data)
    notes: list[str] = []
    reporter = Reporter(note=notes.append, warn=notes.append)
    estimate = oriented_like(estimate, reference, "the estimate", reporter)
    reference, estimate = _with_matching_axes(reference, estimate, layout)
    x, y = (_with_nan_where_missing(raster) for raster in (reference, estimate))
    if x.shape != y.shape:
        raise InputError(
            f"the reference is {describe_shape(reference.data.shape)} but the estimate is "
            f"{describe_shape(estimate.data.shape)}; they must have one shape"
        )
    kind = kind or _kind_of(reference, estimate, has_layout=layout is not None)
    x, y, left_out = _without_empty_slices(
        x, y, nouns_for(reference.roles if reference.data.ndim > 2 else None, x.ndim)
    )
    notes += left_out
    if is_in_time_order(reference, estimate) or is_in_time_order(estimate, reference):
        notes.append(f"the array: {IN_TIME_ORDER}")
    known = ~(np.isnan(x) | np.isnan(y))
    if not known.any():
        raise InputError("no entry is present in both files; check how each marks missing entries")
    factor = _unit_factor(reference, estimate, x[known], y[known])
    if factor != 1:
        y *= factor
        notes.append(f"the estimate was multiplied by {factor:.6g}, to have the reference's units")
    if _magnitude_ratio(x[known], y[known]) > _SUSPECT_RATIO:
        notes.append("the two differ greatly in magnitude; check that they have the same units")
    if data_range is None:
        data_range = _data_range(reference.data[~reference.missing], kind)
    if kind == "series":
        scores = _score_series(x[known][:, None], y[known][:, None], data_range)
        notes.append(f"scored on the {known.sum():,} entries in both files, filled or observed")
    elif known.all():
        scores = score(x, y, data_range=data_range, kind=kind)
    else:
        scores = _score_known(x[known], y[known], data_range, int((~known).sum()))
    return ScoredPair(scores, kind, data_range, notes)


def with_gaps_marked(raster: Raster, settings: ItemSettings) -> Raster:
    """Mark the `missing_values` as missing, and add a note on any other code of a logger's."""
    quantities, data = FileQuantities.of(raster, axes_of(raster), settings), raster.data
    window = whole(data.shape)
    if quantities.missing_values:
        marked = quantities.missing_values.entries(data)
        if data.dtype.kind == "f":
            raster = replace(raster, data=np.where(marked, np.nan, data))
        else:
            raster = replace(raster, masked=raster.missing | marked)
    notes = [
        f"{text} is scored as a reading; if it marks a gap, pass {argument('missing_values', text)}"
        for text in map(number_text, quantities.sentinels_in(data, ~raster.missing, window).items)
    ]
    return replace(raster, notes=[*raster.notes, *notes])


def _with_nan_where_missing(raster: Raster) -> Array:
    values = raster.data.astype(np.float64)
    values[raster.missing] = np.nan
    return np.atleast_3d(without_single_band(values))


def _kind_of(reference: Raster, estimate: Raster, *, has_layout: bool) -> Kind:
    roles, data = reference.roles, reference.data
    if is_table(reference) or is_table(estimate) or (has_layout and roles and is_series(roles)):
        return "series"
    # Maps and micrographs over time are measurements, and have no white.
    is_clip = reference.origin.traits.clip or estimate.origin.traits.clip
    return kind_of(data, roles if is_clip or has_layout or data.ndim > 3 else None)


def _without_empty_slices(
    x: Array, y: Array, nouns: Sequence[str]
) -> tuple[Array, Array, list[str]]:
    """Leave out each band or frame that either file has no value in."""
    gone, empty = {}, np.isnan(x).all(axis=(0, 1)) | np.isnan(y).all(axis=(0, 1))
    for axis, indices in unobserved_slices(np.asarray(~empty)).items():
        gone[axis + 2] = indices
        x, y = (np.delete(each, indices, axis + 2) for each in (x, y))
    if not gone:
        return x, y, []
    return x, y, [f"left out {describe_slices(gone, nouns)} (counting from 0): no data there"]


def _unit_factor(reference: Raster, estimate: Raster, x: Array, y: Array) -> float:
    """Of the factors that the files' types allow, the one that best matches their magnitudes."""
    scales = [raster.metadata.get("scale factor", 1) for raster in (reference, estimate)]
    whites = [_possible_whites(raster) for raster in (reference, estimate)]
    factors = [ours / theirs for ours in whites[0] for theirs in whites[1]]
    if whites[0] == whites[1]:
        factors = []
    factors = [1.0, *factors, scales[0] / scales[1]]
    return min(factors, key=lambda factor: _magnitude_ratio(x, factor * y))


def _magnitude_ratio(x: Array, y: Array) -> float:
    """The larger mean magnitude over the smaller, or 1 if that is undefined."""
    small, large = sorted(float(np.abs(values).mean()) for values in (x, y))
    return large / small if small > 0 and math.isfinite(large) else 1.0


def _possible_whites(raster: Raster) -> tuple[float, ...]:
    dtype = raster.data.dtype
    return (float(np.iinfo(dtype).max),) if dtype in (np.uint8, np.uint16) else _WHITES


def _data_range(values: Array, kind: Kind) -> float:
    """White for a photo or a clip; otherwise the reference's largest magnitude."""
    values = values[np.isfinite(values)]
    if values.size == 0:
        return 1.0
    white = full_scale(values)
    peak = float(np.abs(values, dtype=np.float64).max())
    return white if white and (kind in ("photo", "clip") or peak == 0) else peak or 1.0


def _score_series(x: Array, y: Array, data_range: float) -> Scores:
    """Two files do not show which entries were hidden, so all of them count."""
    names, observed = [*_SERIES_CONVENTIONS, "psnr"], np.zeros(x.shape, bool)
    scores = score(x, y, data_range=data_range, kind="series", names=names, observed=observed)
    scores.conventions.update(_SERIES_CONVENTIONS)
    return scores


def _score_known(x: Array, y: Array, data_range: float, absent: int) -> Scores:
    """With gaps only pointwise metrics are defined: the others need windows or spectra."""
    scores = score(x[:, None], y[:, None], data_range=data_range, kind="photo")
    for name in scores.values:
        if name in _POINTWISE:
            scores.conventions[name] += "; only the entries present in both files"
        else:
            del scores.conventions[name]
            scores.values[name] = None
            scores.reasons[name] = f"{absent:,} entries are missing from one file or both"
    return scores


def _with_matching_axes(
    reference: Raster, estimate: Raster, layout: str | None
) -> tuple[Raster, Raster]:
    """Give both the same roles, with rows and columns first, if their shapes allow that.

    A file that names its axes leads, and the other follows. `layout` describes a file that does not
    name them, or both if both do.
    """
    pair = [reference, estimate]
    counts = [reference.data.ndim, estimate.data.ndim, count_roles(layout or "")]
    if len(STORED_FRAMES) in counts:
        pair = [taken_apart(each) for each in pair]
    is_unknown = [axes_of(each).roles is None for each in pair]
    axes = [
        axes_of(each, layout if unknown or not any(is_unknown) else None)
        for each, unknown in zip(pair, is_unknown, strict=True)
    ]
    pair = [
        replace(each, roles=own.roles, masked=each.missing, alpha=None)
        for each, own in zip(pair, axes, strict=True)
    ]
    lead = int(axes[0].roles is None and axes[1].roles is not None)
    if (follower := _following(pair[1 - lead], pair[lead], axes[lead])) is None:
        return reference, estimate
    pair[1 - lead] = follower
    return _in_usual_order(pair[0], axes[lead]), _in_usual_order(pair[1], axes[lead])


def _following(other: Raster, lead: Raster, axes: Axes) -> Raster | None:
    if other.data.size != lead.data.size:
        return None
    data, masked = (
        broadcast_like(replace(other, data=each), lead, axes)
        for each in (other.data, other.missing)
    )
    return None if data is None else replace(other, data=data, masked=masked, roles=axes.roles)


def _in_usual_order(raster: Raster, axes: Axes) -> Raster:
    if not has_plane(axes.assumed) or (axes.roles is None and len(axes.shape) <= 3):
        return raster
    order = usual_order(axes.assumed)
    return replace(
        raster,
        data=raster.data.transpose(order),
        masked=raster.missing.transpose(order),
        roles=tuple(axes.assumed[axis] for axis in order),
    )
