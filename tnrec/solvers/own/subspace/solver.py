"""Robust PCA of a cube under mixed noise: the iteration, the final refinements and the details."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....axes import COLOURS, band_axis, picture_layout
from ....support.arrays import Array, Mask, nan_median
from ...problem import Problem
from ...result import Solution
from ..bands import StandardisedBands
from ..denoisers.groups import BlockMatching, PatchGroups
from ..filters import local_median, mix_bands
from ..lines import MIN_CLUSTERS, LineMask, find_stripes, with_lines, without_faulty_lines
from ..tiled import robust as tiled
from ..tiled.completion import complete
from .anomalies import find_anomalies
from .model import CubeModel, denoise_quickly
from .noise import MIN_SIGMA, find_saturation_levels, unsaturated

TOL = 0.1
MAX_ITER = 200

_FLOOR_DECAY = 0.65  # in each iteration; it is slower if under half of the entries are observed
_QUIET_QUANTILE = 0.1  # of the bands' sigmas, with which the floor is compared
_MAX_DEAD_FRACTION, _MIN_DEAD_READINGS = 0.2, 10  # of the bands, and in each of them

# The final refinements
_FAINT_NOISE = 0.02  # a band with no more noise keeps its clean readings
_FEW_NOISY_BANDS = 0.05  # a fraction of the bands that does not justify the slow denoiser
_MATCHING = BlockMatching(side=2, stride=2, radius=14, members=64)
_COVERAGE = 8  # groups for each pixel; more add time and no accuracy
_GUIDE_IMAGES = 12  # eigenimages on which patches are matched
_MIN_SHARED_STRIPE = 0.03  # the least size of an eigenimage's largest stripe, in the bands' units
_MIN_AUTOCORRELATION = 0.5  # between adjacent pixels, for a residual to count as an image
_MIN_DETAIL_AREA = 0.1  # as a fraction of a band; a smaller patch of outliers is taken for damage
_FEW_SATURATED = 30  # readings; so few may be an anomaly that is brighter than all else

# What is reported
_REPORTED_STRIPE = 0.25  # of a band's sigma; a shared stripe that is fainter there is not listed
_FRAME = 2  # lines at each side
_REPORTED_OUTLIERS = 1e-3  # as a fraction of the readings
_OUTLIER_WEIGHT = 0.1  # the tails of dense noise keep more weight than this


def rpca(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Fit Y = A Z + stripes + noise + outliers, with a few basis spectra A and eigenimages Z.

    With X = A Z the scene and D a denoiser for white noise of unit variance, an iteration is::

        W = each reading's probability of being clean, by an EM step in each band
        S = the stripes, by weighted least squares on each line of Y - X
        T = X + W (Y - S - X) / mean(W)
        A, sigma = factor analysis of T
        Z = D(A' T / sigma)

    Every band's sigma is kept above a floor, which is annealed from the band's scale to `tol` times
    the noise of the quiet bands. So a reading is rejected only once the fit can be trusted. The
    idea of denoising eigenimages is that of Zhuang and Bioucas-Dias, "Fast hyperspectral image
    denoising and inpainting based on low-rank and sparse representations", IEEE JSTARS 2018.

    A picture of up to four bands has no subspace to learn. Its stripes and dead lines are removed,
    and `tiled` does the rest.
    """
    has_gaps = not problem.mask.all()
    problem = _without_dead_bands(problem).derived_from(problem)
    bands = StandardisedBands.robustly(problem)
    if len(bands.values) <= COLOURS:
        return _solve_picture(problem, bands, max_iter)

    dead = LineMask.dead(bands.values, bands.mask)
    mask = bands.mask & ~dead.entries()
    saturation, plateaus = zip(*map(find_saturation_levels, bands.values, mask), strict=True)
    kept = np.array(plateaus)
    model = CubeModel(bands.values, mask & ~kept, list(saturation), has_gaps)
    units = np.ravel(bands.scale)
    if (noise := problem.settled.get("band noise")) is not None:
        model.known_sigmas = np.array(noise)[bands.included] / units
    converged = _anneal(model, problem, tol, max_iter, partial(_current, model, bands, kept))
    noise = np.zeros(len(bands.included))
    noise[bands.included] = model.sigmas() * units
    problem.settled.note("band noise", noise.tolist())

    stripes = _remove_shared_stripes(model) | LineMask(model.rows.found, model.columns.found)
    _denoise_scene(model)
    _add_single_band_detail(model)
    anomalies = _add_anomalies(model, _constant_pixels(problem, bands.axis))
    kept |= _keep_faint_noise(model)

    details = _cube_details(model, bands, stripes, dead, anomalies)
    scene = _clipped_scene(model)
    del model  # its arrays would otherwise add to the peak memory
    return Solution(bands.restore(scene, kept), converged, details=details)


def _solve_picture(problem: Problem, bands: StandardisedBands, max_iter: int) -> Solution:
    destriped, lines = without_faulty_lines(problem, min_clusters=1)
    fit = tiled.rpca(destriped.derived_from(problem), max_iter=max_iter)
    details = _picture_details(bands, destriped.data - fit.estimate)
    return with_lines(replace(fit, details=fit.details | details | lines), lines)


def _current(model: CubeModel, bands: StandardisedBands, kept: Mask) -> Array:
    return bands.restore(model.scene, kept)


def _anneal(
    model: CubeModel, problem: Problem, tol: float, max_iter: int, estimate: Callable[[], Array]
) -> bool:
    """Iterate while the noise floor falls. Returns whether it fell far enough."""
    pixels = model.mask.any(axis=0)
    rate = np.clip(2 * model.mask.sum() / max(pixels.sum() * len(model.mask), 1), 0.3, 1)
    decay = _FLOOR_DECAY**rate
    for step in range(max_iter):
        model.iterate(max(floor := decay**step, MIN_SIGMA))
        ratio = floor / np.quantile(model.sigmas(), _QUIET_QUANTILE)
        problem.report("subspace", ratio, estimate=estimate)
        if ratio <= tol:
            return True
    return False


def _without_dead_bands(problem: Problem) -> Problem:
    """Treat a few bands that are stuck at the data's minimum or maximum as missing."""
    axis = band_axis(problem.data.shape, problem.layout)
    plane = tuple(other for other in range(3) if other != axis)
    lows, highs = _extremes(problem, plane)
    stuck = (lows == highs) & ((lows == lows.min()) | (highs == highs.max()))
    stuck &= problem.mask.sum(plane, keepdims=True) >= _MIN_DEAD_READINGS
    stuck &= (lows < highs).any()
    if not 0 < stuck.mean() <= _MAX_DEAD_FRACTION:
        return problem
    return problem.without(np.broadcast_to(stuck, problem.mask.shape))


def _constant_pixels(problem: Problem, axis: int) -> Mask:
    """The pixels that have one value in all their bands."""
    lows, highs = _extremes(problem, (axis,))
    constant: Mask = np.moveaxis(lows == highs, axis, 0)
    return constant


def _extremes(problem: Problem, axes: tuple[int, ...]) -> tuple[Array, Array]:
    return (
        problem.data.min(axes, keepdims=True, initial=np.inf, where=problem.mask),
        problem.data.max(axes, keepdims=True, initial=-np.inf, where=problem.mask),
    )


# The final refinements, which run once and change the model in place


def _remove_shared_stripes(model: CubeModel) -> LineMask:
    """Destripe the eigenimages. Stripes that the bands share lie within the subspace."""
    subspace = model.subspace
    images = subspace.project(model.target)
    observed = np.broadcast_to(model.observed(), images.shape)
    stripes, found = find_stripes(images, observed, MIN_CLUSTERS)
    mixing = subspace.basis * subspace.sigmas[:, 0]
    # In a weak eigenimage even the faint stripes of a good sensor stand out.
    sizes = np.abs(stripes).max(axis=(1, 2)) * np.sqrt(np.mean(mixing**2, axis=0))
    strong = sizes > _MIN_SHARED_STRIPE
    stripes *= strong[:, None, None]
    if strong.any():
        effect = mix_bands(mixing, stripes)
        model.target -= effect
        model.shared_stripes = effect
    rows, columns = (
        (np.abs(subspace.basis) @ (np.abs(stripes).mean(axis=axis) * lines)) > _REPORTED_STRIPE
        for axis, lines in ((2, found.rows), (1, found.columns))
    )
    return LineMask(rows, columns)


def _denoise_scene(model: CubeModel) -> None:
    """Denoise the eigenimages once more: by patch groups, unless the noise is faint."""
    images = model.subspace.project(model.target)
    if np.mean(model.sigmas() > _FAINT_NOISE) > _FEW_NOISY_BANDS:
        guide = denoise_quickly(images[:_GUIDE_IMAGES])
        images = PatchGroups.covering(guide, _MATCHING, _COVERAGE).denoise_white(images)
    else:
        images = denoise_quickly(images)
    model.scene = model.subspace.expand(_inpaint(images, model.observed()))


def _inpaint(images: Array, observed: Mask) -> Array:
    """Fill the pixels that have no reading, by `tiled` completion."""
    if observed.all():
        return images
    mask = np.broadcast_to(observed, images.shape)
    problem = Problem(np.where(mask, images, 0).astype(float), mask, layout=picture_layout(0))
    return complete(problem).estimate.astype(np.float32)


def _add_single_band_detail(model: CubeModel) -> None:
    """Give back what only one band shows, which the fit took for noise or outliers.

    Unlike those, such detail is correlated between adjacent pixels.
    """
    for band, residual in enumerate(model.residual()):
        noise, weights = model.noise[band], model.weights[band]
        usable = unsaturated(noise.saturation, noise.mask)
        rejected = usable & (weights < 0.5)
        residual *= usable
        if (
            rejected.mean() > _MIN_DETAIL_AREA
            and _autocorrelation(rejected - rejected.mean()) > _MIN_AUTOCORRELATION
        ):
            weights[rejected] = 1
        elif _autocorrelation(residual * weights) <= _MIN_AUTOCORRELATION:
            continue
        guess = local_median((residual * weights)[None])[0]
        noise.sigma = max(1.5 * float(np.median(np.abs(residual - guess)[usable])), MIN_SIGMA)
        cleaned = (guess + usable * weights * (residual - guess)) / np.float32(noise.sigma)
        model.scene[band] += noise.sigma * denoise_quickly(cleaned[None])[0]


def _autocorrelation(image: Array) -> float:
    """The correlation of adjacent pixels: down or across, whichever is less."""
    products = np.sum(image[1:] * image[:-1]), np.sum(image[:, 1:] * image[:, :-1])
    return float(min(products) / (np.sum(image * image) + 1e-20))


def _add_anomalies(model: CubeModel, excluded: Mask) -> Array:
    """Give anomalous pixels their own spectra back, and return their flat indices."""
    sigmas = model.sigmas()
    scores = model.residual()
    scores /= sigmas[:, None, None]
    scores *= model.inverse_scale
    scores[~(model.mask | model.corrupt) | excluded] = np.nan
    for band, values, noise in zip(scores, model.values, model.noise, strict=True):
        for level in noise.saturation:
            if len(level.entries) > _FEW_SATURATED:
                band[values == level.value] = np.nan
    scales = np.array([band.std() for band in model.scene])
    pixels, added = find_anomalies(
        scores.reshape(len(scores), -1).T,
        sigmas / np.maximum(scales, sigmas),
        model.corrupt.any(axis=0).ravel(),
    )
    spectra = model.scene.reshape(len(scores), -1)
    spectra[:, pixels] += (added * sigmas).T / model.inverse_scale.take(pixels)
    return pixels


def _keep_faint_noise(model: CubeModel) -> Mask:
    """In bands with faint noise, put the clean readings back. Returns those that had no stripe."""
    clean = (model.weights > 0.5) & (model.sigmas() <= _FAINT_NOISE)[:, None, None]
    residual = model.residual()
    unchanged: Mask = clean & (residual == model.values - model.scene)
    np.add(model.scene, residual, out=model.scene, where=clean)
    return unchanged


def _clipped_scene(model: CubeModel) -> Array:
    """Clip the scene at the sensor's saturation levels, and far outside each band's range."""
    for scene, values, noise in zip(model.scene, model.values, model.noise, strict=True):
        low, high = values.min(), values.max()  # gaps hold the band's median
        scene.clip(low - (high - low) / 2, high + (high - low) / 2, out=scene)
        for level in noise.saturation:
            if level.clips:
                (np.maximum if level.side < 0 else np.minimum)(scene, level.value, out=scene)
    return model.scene


# `Result.details`: plain numbers and lists, in the user's units


def _cube_details(
    model: CubeModel, bands: StandardisedBands, stripes: LineMask, dead: LineMask, anomalies: Array
) -> dict[str, Any]:
    sigmas = model.sigmas()
    fractions = np.array([band.outlier_fraction for band in model.noise])
    rejected = np.mean(model.mask & (model.weights < _OUTLIER_WEIGHT))
    present = {
        "dense noise": np.median(sigmas) > _FAINT_NOISE,
        "impulses": min(fractions.mean(), rejected) > _REPORTED_OUTLIERS,
        "stripes": stripes,
        "dead lines": dead,
    }
    units = np.ravel(bands.scale) * bands.problem.data_range
    return {
        "noise": [kind for kind, found in present.items() if found],
        "rank": model.subspace.basis.shape[1],
        "band_noise": _by_band(bands, sigmas * units),
        "relative_noise": float(np.median(sigmas)),
        "band_outliers": _by_band(bands, fractions),
        "stripes": stripes.listed(bands),
        "relative_stripes": _stripe_rms(stripes, model),
        "dead_lines": dead.listed(bands),
        "rare_pixels": np.transpose(np.unravel_index(anomalies, model.scene.shape[1:])).tolist(),
    }


def _stripe_rms(stripes: LineMask, model: CubeModel) -> float:
    """The stripes' RMS in the band where they are strongest, relative to that band's scale.

    The outermost lines are left out, since a frame is easily taken for stripes.
    """
    if not stripes:
        return 0.0
    inner = np.s_[:, _FRAME:-_FRAME, _FRAME:-_FRAME]
    marked = stripes.entries()[inner]
    effect = (model.values - model.scene - model.residual())[inner]
    squares = np.sum(effect**2, axis=(1, 2), where=marked)
    return float(np.sqrt(np.max(squares / np.maximum(marked.sum(axis=(1, 2)), 1))))


def _picture_details(bands: StandardisedBands, changes: Array) -> dict[str, Any]:
    """A picture's noise is estimated from the `changes` that denoising made to it."""
    sizes = np.where(bands.mask, np.abs(bands.arrange(changes)), np.nan)
    noise = 1.5 * nan_median(sizes.reshape(len(sizes), -1)) * bands.problem.data_range
    return {"rank": len(sizes), "band_noise": _by_band(bands, noise)}


def _by_band(bands: StandardisedBands, values: Array) -> list[float | None]:
    """A value for every band of the data, with `None` where a band has no reading."""
    given = iter(values.tolist())
    return [next(given) if included else None for included in bands.included]
