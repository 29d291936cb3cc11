"""The conventions by which every table and command scores an estimate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..axes import Layout, usual_layout
from ..errors import InputError
from ..support.arrays import Array, Mask
from ..support.masks import check_mask
from ..support.ranges import check_data_range
from .pair import UndefinedMetricError, matching_pair, require_sides
from .pointwise import dead_bands, ergas, mae, mape, mse, psnr, rmse, rse, sam
from .similarity import fsim, fsimc, ssim

BORDER = 10  # pixels that CPSNR leaves out on each side

Kind: TypeAlias = Literal["photo", "cube", "series", "clip"]

NAMES = ("psnr", "ssim", "fsim", "fsimc", "mse", "ergas", "ergas_msiqa", "sam")

_BANDS_OF_A_PHOTO = (1, 3)
_HIDDEN = "hidden entries, not clipped"


@dataclass(frozen=True)
class Scores:
    """Metrics by name.

    Attributes
    ----------
    values
        `None` where a metric is not defined.
    reasons
        The reason for each value that is `None`.
    conventions
        How each metric was computed, in a few words.
    """

    values: dict[str, float | None]
    reasons: dict[str, str]
    conventions: dict[str, str]


def kind_of(data: Array, roles: Layout | None = None) -> Kind:
    """An image with 1 or 3 bands is a photo, a sequence of photos a clip, and the rest a cube."""
    axes = zip(roles or usual_layout(data.shape), data.shape, strict=True)
    lengths = {role: length for role, length in axes if length > 1}
    if lengths.get("band", 1) not in _BANDS_OF_A_PHOTO or lengths.keys() & {"depth", "item"}:
        return "cube"
    return "clip" if "time" in lengths else "photo"


def score(
    reference: ArrayLike,
    estimate: ArrayLike,
    *,
    data_range: float,
    kind: Kind,
    names: Iterable[str] | None = None,
    observed: Mask | None = None,
) -> Scores:
    """Clip an estimate to the data's range, and score it.

    The range is 0 to `data_range`, widened to hold the whole reference, so that signed data keep
    their negative values. Bands that are NaN throughout the reference are left out.

    Parameters
    ----------
    kind
        A photo gets whole-array PSNR and luma FSIM; a cube or a clip gets the mean of both over
        its frontal slices. A series gets whole-array PSNR.
    names
        Among `NAMES`. The default is all of them, but FSIMc only for a colour photo. `cpsnr`,
        `psnr_gaps`, `mpsnr`, `mae`, `rmse`, `mape` and `rse` belong to particular experiments, and
        are given only if named. The last five score the estimate before clipping.
    observed
        The mask that the estimate was made from, for `psnr_gaps`, `mae`, `rmse` and `mape`.

    Examples
    --------
    >>> scores = score(np.zeros((4, 4)), np.ones((4, 4)), data_range=100, kind="photo")
    >>> scores.values["psnr"], scores.values["ssim"], scores.reasons["ssim"]
    (40.0, None, 'SSIM needs at least 11 x 11 pixels, but the image is 4 x 4')
    """
    if kind not in get_args(Kind):
        raise InputError(f"unknown kind of data {kind!r}; choose photo, cube, clip or series")
    x, y = matching_pair(reference, estimate)
    if observed is not None:
        observed = check_mask(observed, np.shape(reference)).reshape(x.shape)
    known = ~np.isnan(x).all(axis=(0, 1))
    note = ""
    if known.any() and not known.all():
        x, y = x[..., known], y[..., known]
        observed = None if observed is None else observed[..., known]
        note = f"; {np.count_nonzero(~known)} all-NaN bands left out"
    colour = kind == "photo" and x.shape[2] == known.size == 3
    peak = check_data_range(data_range)
    unclipped, y = y, _clipped(x, y, peak)
    metrics = _metrics(x / peak, y / peak, kind, colour) | {
        "cpsnr": (lambda: _cpsnr(x, y, peak), f"dB, rounded, without a border of {BORDER} pixels"),
        "psnr_gaps": (lambda: _psnr_in_gaps(x, y, observed, peak), "dB, missing entries only"),
        "mpsnr": (
            lambda: psnr(x, unclipped, data_range=peak, band_mean=True),
            "dB, not clipped, mean over the bands that have an error",
        ),
        "mae": (lambda: _on_hidden(mae, x, unclipped, observed), _HIDDEN),
        "rmse": (lambda: _on_hidden(rmse, x, unclipped, observed), _HIDDEN),
        "mape": (lambda: _on_hidden(mape, x, unclipped, observed), f"%, {_HIDDEN}"),
        "rse": (lambda: _on_hidden(rse, x, unclipped, None), "all entries, not clipped"),
    }

    scores = Scores({}, {}, {})
    if names is None:
        names = [name for name in NAMES if colour or name != "fsimc"]
    for name in names:
        if name not in metrics:
            raise InputError(f"unknown metric {name!r}; choose from {', '.join(NAMES)}")
        compute, convention = metrics[name]
        scores.conventions[name] = convention + note
        try:
            scores.values[name] = compute()
        except UndefinedMetricError as error:
            scores.values[name], scores.reasons[name] = None, str(error)
    return scores


def _clipped(x: Array, y: Array, data_range: float) -> Array:
    finite = np.isfinite(x)
    low, high = x.min(initial=0, where=finite), x.max(initial=data_range, where=finite)
    # An infinite estimate is a failure, which clipping must not turn into a score.
    return np.where(np.isinf(y), y, np.clip(y, low, high))


def _metrics(
    x: Array, y: Array, kind: Kind, colour: bool
) -> dict[str, tuple[Callable[[], float], str]]:
    """For a pair with a data range of 1: a function for each metric, and its convention."""
    # SSIM and FSIM are made for intensities: near a mean of zero they measure only its sign.
    floor = x.min(initial=0, where=np.isfinite(x))
    u, v = (x - floor, y - floor) if floor else (x, y)
    shift_note = "; shifted so that the reference's minimum is 0" if floor else ""
    per_band = kind in ("cube", "clip")
    bands = "frontal slices" if kind == "clip" else "bands"
    dead = int(dead_bands(x).sum())
    dead_note = f"; {dead} dead band{'s' * (dead != 1)} left out" if dead else ""
    return {
        "psnr": (
            lambda: psnr(x, y, data_range=1, band_mean=per_band),
            f"dB, mean over the {bands} that have an error" if per_band else "dB, whole array",
        ),
        "ssim": (
            lambda: ssim(u, v, data_range=1),
            f"11 x 11 Gaussian window, mean over {bands}{shift_note}",
        ),
        "fsim": (
            lambda: fsim(u, v, data_range=1, band_mean=not colour),
            f"of the luma{shift_note}" if colour else f"mean over {bands}{shift_note}",
        ),
        "fsimc": (lambda: fsimc(u, v, data_range=1), f"luma and chroma{shift_note}"),
        "mse": (lambda: mse(x, y), "of the data divided by its range"),
        "ergas": (lambda: ergas(x, y), f"textbook form, ratio 1{dead_note}"),
        "ergas_msiqa": (
            lambda: ergas(x, y, form="msiqa", data_range=1),
            f"MSIQA's form (band mean not squared), on 0-255{dead_note}",
        ),
        "sam": (lambda: sam(x, y), "radians, mean over pixels"),
    }


def _psnr_in_gaps(x: Array, y: Array, observed: Mask | None, data_range: float) -> float:
    """PSNR of the entries that were not observed."""
    if observed is None or observed.all():
        raise UndefinedMetricError("no entry was missing, so there are no gaps to score")
    return psnr(x[~observed], y[~observed], data_range=data_range)


def _on_hidden(
    metric: Callable[[Array, Array], float], x: Array, y: Array, observed: Mask | None
) -> float:
    """A metric of the hidden entries that have a reference value. With no mask, all count."""
    scored = ~np.isnan(x) if observed is None else ~np.isnan(x) & ~observed
    if not scored.any():
        raise UndefinedMetricError("no entry with a known value was hidden, so none can be scored")
    return metric(x[scored], y[scored])


def _cpsnr(x: Array, y: Array, data_range: float) -> float:
    """PSNR without the border. The estimate is rounded if the reference holds whole numbers."""
    require_sides(x, 2 * BORDER + 1, "CPSNR")
    if np.array_equal(x, np.rint(x)):
        y = np.rint(y)
    inner = np.s_[BORDER:-BORDER, BORDER:-BORDER]
    return psnr(x[inner], y[inner], data_range=data_range)
