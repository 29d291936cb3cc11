"""Robust PCA of a cube under mixed noise. This is tnrec's own method, and has no guarantee."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....axes import COLOURS, band_axis, picture_layout
from ....support.arrays import Array, Mask, known_median
from ...problem import Problem
from ...result import Solution
from ..bands import Bands
from ..denoisers.groups import Groups, Search
from ..denoisers.shrinkage import mix_bands
from ..filters import local_median
from ..lines import SEVERAL, Lines, stripes_in, with_lines, without_faulty_lines
from ..tiled import robust as tiled
from ..tiled.completion import complete
from .model import Model, denoise_quickly
from .noise import LEAST_NOISE, away_from, find_ends
from .rare import rare_spectra

TOL = 0.1
MAX_ITER = 200

_FALL = 0.65  # of the floor, in a round; with under half of the entries observed it takes several
_QUIETEST = 0.1  # the share of the bands whose noise may be under the last floor
_MOST_DEAD_BANDS, _FEWEST_STUCK = 0.2, 10  # a share of the bands, and readings in each


def rpca(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Fit Y = A Z + stripes + noise + outliers, with few spectra A and their denoised images Z.

    With X = A Z the scene and D a denoiser for white noise of unit size, a round is::

        W = each reading's probability of being clean, by EM in each band
        S = the stripes that the lines of W (Y - X) show
        T = X + W (Y - S - X) / mean(W)
        A, noise = factor analysis of T;  Z = D(A' T / noise)

    No band's noise is taken to be under a floor, which falls from the band's spread to `tol` times
    the noise of the quiet bands. So a reading is rejected only once the fit can be trusted. The
    idea of denoising the images is that of Zhuang and Bioucas-Dias, "Fast hyperspectral image
    denoising and inpainting based on low-rank and sparse representations", IEEE JSTARS 2018.

    A picture of up to four bands has no subspace to learn. It loses its stripes and dead lines,
    and `tiled` does the rest.
    """
    problem = _without_dead_bands(problem)
    bands = Bands.each_in_its_unit(problem)
    if len(bands.values) <= COLOURS:
        return _of_a_picture(problem, bands, max_iter)

    dead = Lines.dead(bands.values, bands.mask)
    mask = bands.mask & ~dead.entries()
    ends, plateaus = zip(*map(find_ends, bands.values, mask), strict=True)
    kept = np.array(plateaus)
    model = Model(bands.values, mask & ~kept, list(ends))
    units = np.ravel(bands.spread)
    if (noise := problem.settled.get("band noise")) is not None:
        model.known_noise = np.array(noise)[bands.live] / units
    converged = _settle(model, problem, tol, max_iter)
    noise = np.zeros(len(bands.live))
    noise[bands.live] = model.deviations() * units
    problem.settled.note("band noise", noise.tolist())

    stripes = remove_shared_stripes(model) | Lines(model.rows.found, model.columns.found)
    make_scene(model)
    add_what_one_band_shows(model)
    rare = add_rare_materials(model, _blank_pixels(problem, bands.axis))
    kept |= leave_faint_noise(model)

    details = of_a_cube(model, bands, stripes, dead, rare)
    scene = within_its_ends(model)
    del model  # its arrays would otherwise add to the peak of memory
    return Solution(bands.restore(scene, kept), converged, details=details)


def _settle(model: Model, problem: Problem, tol: float, max_iter: int) -> bool:
    """Improve the model while the floor falls. Say whether it fell far enough."""
    live = model.mask.any(axis=0)
    fall = _FALL ** np.clip(2 * model.mask.sum() / max(live.sum() * len(model.mask), 1), 0.3, 1)
    for step in range(max_iter):
        model.improve(max(floor := fall**step, LEAST_NOISE))
        distance = floor / np.quantile(model.deviations(), _QUIETEST)
        problem.report("subspace", distance)
        if distance <= tol:
            return True
    return False


def _without_dead_bands(problem: Problem) -> Problem:
    """A few bands that are stuck at an end of the data's range count as missing."""
    axis = band_axis(problem.data.shape, problem.layout)
    plane = tuple(other for other in range(3) if other != axis)
    lows, highs = _extremes(problem, plane)
    stuck = (lows == highs) & ((lows == lows.min()) | (highs == highs.max()))
    stuck &= problem.mask.sum(plane, keepdims=True) >= _FEWEST_STUCK
    stuck &= (lows < highs).any()
    if not 0 < stuck.mean() <= _MOST_DEAD_BANDS:
        return problem
    return problem.without(np.broadcast_to(stuck, problem.mask.shape))


def _blank_pixels(problem: Problem, axis: int) -> Mask:
    lows, highs = _extremes(problem, (axis,))
    blank: Mask = np.moveaxis(lows == highs, axis, 0)
    return blank


def _extremes(problem: Problem, axes: tuple[int, ...]) -> tuple[Array, Array]:
    return (
        problem.data.min(axes, keepdims=True, initial=np.inf, where=problem.mask),
        problem.data.max(axes, keepdims=True, initial=-np.inf, where=problem.mask),
    )


def _of_a_picture(problem: Problem, bands: Bands, max_iter: int) -> Solution:
    mended, lines = without_faulty_lines(problem, fewest=1)
    fit = tiled.rpca(mended, max_iter=max_iter)
    details = of_a_picture(bands, mended.data - fit.estimate)
    return with_lines(replace(fit, details=fit.details | details | lines), lines)


FAINT = 0.02  # of a band's spread; so little noise is left alone

_FEW_NOISY_BANDS = 0.05  # a share of the bands that is not worth the slow denoiser
_SEARCH = Search(side=2, stride=2, reach=14, members=64)
_ESTIMATES = 8  # of a pixel, each from one group; more add time and no accuracy
_STRONG = 0.03  # in spreads of the bands: the least size of an image's largest stripe
_GUIDES = 12  # images by which patches are matched
_MARKED = 0.25  # of a band's noise; a shared stripe that is fainter there is not reported for it
_COHERENT = 0.5  # the correlation of neighbours above which what is left over is an image
_WIDESPREAD = 0.1  # of a band; a smaller blot is taken for damage
_FEW_AT_AN_END = 30  # readings; so few may be a rare material that is brighter than all else


def remove_shared_stripes(model: Model) -> Lines:
    """Stripes that the bands share are part of the images, so only their neighbours show them."""
    spectra = model.spectra
    images = spectra.images_of(model.target)
    seen = np.broadcast_to(model.informed(), images.shape)
    stripes, found = stripes_in(images, seen, SEVERAL)
    mixing = spectra.basis * spectra.noise[:, 0]
    # In a weak image even the faint stripes of a good sensor stand out.
    strong = np.abs(stripes).max(axis=(1, 2)) * np.sqrt(np.mean(mixing**2, axis=0)) > _STRONG
    stripes *= strong[:, None, None]
    if strong.any():
        effect = mix_bands(mixing, stripes)
        model.target -= effect
        model.shared_stripes = effect
    rows, columns = (
        (np.abs(spectra.basis) @ (np.abs(stripes).mean(axis=axis) * lines)) > _MARKED
        for axis, lines in ((2, found.rows), (1, found.columns))
    )
    return Lines(rows, columns)


def make_scene(model: Model) -> None:
    """Denoise the images once more: in groups of alike patches, unless the noise is faint."""
    images = model.spectra.images_of(model.target)
    if np.mean(model.deviations() > FAINT) > _FEW_NOISY_BANDS:
        guide = denoise_quickly(images[:_GUIDES])
        images = Groups.covering(guide, _SEARCH, _ESTIMATES).denoise_white(images)
    else:
        images = denoise_quickly(images)
    model.scene = model.spectra.cube_of(_filled(images, model.informed()))


def _filled(images: Array, informed: Mask) -> Array:
    """Pixels without a reading are a job for completion."""
    if informed.all():
        return images
    mask = np.broadcast_to(informed, images.shape)
    problem = Problem(np.where(mask, images, 0).astype(float), mask, layout=picture_layout(0))
    return complete(problem).estimate.astype(np.float32)


def add_what_one_band_shows(model: Model) -> None:
    """What a band alone has is left over with its noise, or with its outliers.

    But those are independent from one pixel to the next.
    """
    for band, left in enumerate(model.residual()):
        readings, weights = model.readings[band], model.weights[band]
        plain = away_from(readings.ends, readings.mask)
        rejected = plain & (weights < 0.5)
        left *= plain
        if rejected.mean() > _WIDESPREAD and _likeness(rejected - rejected.mean()) > _COHERENT:
            weights[rejected] = 1
        elif _likeness(left * weights) <= _COHERENT:
            continue
        guess = local_median((left * weights)[None])[0]
        readings.deviation = max(1.5 * float(np.median(np.abs(left - guess)[plain])), LEAST_NOISE)
        cleaned = (guess + plain * weights * (left - guess)) / np.float32(readings.deviation)
        model.scene[band] += readings.deviation * denoise_quickly(cleaned[None])[0]


def _likeness(image: Array) -> float:
    """The correlation of neighbouring pixels: down or across, whichever is less."""
    products = np.sum(image[1:] * image[:-1]), np.sum(image[:, 1:] * image[:, :-1])
    return float(min(products) / (np.sum(image * image) + 1e-20))


def add_rare_materials(model: Model, blank: Mask) -> Array:
    """Give the flat indices of their pixels. A `blank` pixel has one value in all its bands."""
    deviations = model.deviations()
    scores = model.residual()
    scores /= deviations[:, None, None]
    scores *= model.calm
    scores[~(model.mask | model.garbled) | blank] = np.nan
    for band, values, readings in zip(scores, model.values, model.readings, strict=True):
        for end in readings.ends:
            if len(end.entries) > _FEW_AT_AN_END:
                band[values == end.value] = np.nan
    spreads = np.array([band.std() for band in model.scene])
    pixels, added = rare_spectra(
        scores.reshape(len(scores), -1).T,
        deviations / np.maximum(spreads, deviations),
        model.garbled.any(axis=0).ravel(),
    )
    spectra = model.scene.reshape(len(scores), -1)
    spectra[:, pixels] += (added * deviations).T / model.calm.take(pixels)
    return pixels


def leave_faint_noise(model: Model) -> Mask:
    """In bands with faint noise, put the clean readings back. Say which are as they came."""
    clean = (model.weights > 0.5) & (model.deviations() <= FAINT)[:, None, None]
    residual = model.residual()
    untouched: Mask = clean & (residual == model.values - model.scene)
    np.add(model.scene, residual, out=model.scene, where=clean)
    return untouched


def within_its_ends(model: Model) -> Array:
    """Clip the scene where the sensor clipped, and well outside what each band has shown."""
    for scene, values, readings in zip(model.scene, model.values, model.readings, strict=True):
        low, high = values.min(), values.max()  # gaps hold the band's middle
        scene.clip(low - (high - low) / 2, high + (high - low) / 2, out=scene)
        for end in readings.ends:
            if end.clips:
                (np.maximum if end.side < 0 else np.minimum)(scene, end.value, out=scene)
    return model.scene


_NOTICEABLE = 1e-3  # a share of outliers
_REJECTED = 0.1  # the weight of a reading; the tails of dense noise keep more


def of_a_cube(
    model: Model, bands: Bands, stripes: Lines, dead: Lines, rare: Array
) -> dict[str, Any]:
    """`rare` holds the flat indices of the pixels with a rare material."""
    deviations = model.deviations()
    shares = np.array([each.outlier_share for each in model.readings])
    rejected = np.mean(model.mask & (model.weights < _REJECTED))
    present = {
        "dense noise": np.median(deviations) > FAINT,
        "impulses": min(shares.mean(), rejected) > _NOTICEABLE,
        "stripes": stripes,
        "dead lines": dead,
    }
    units = np.ravel(bands.spread) * bands.problem.data_range
    return {
        "noise": [kind for kind, found in present.items() if found],
        "rank": model.spectra.basis.shape[1],
        "band_noise": _by_band(bands, deviations * units),
        "relative_noise": float(np.median(deviations)),
        "band_outliers": _by_band(bands, shares),
        "stripes": stripes.listed(bands),
        "relative_stripes": _size_of(stripes, model),
        "dead_lines": dead.listed(bands),
        "rare_pixels": np.transpose(np.unravel_index(rare, model.calm.shape)).tolist(),
    }


def _size_of(stripes: Lines, model: Model) -> float:
    """Their RMS in the band where they are strongest, in spreads of that band."""
    if not stripes:
        return 0.0
    marked, effect = stripes.entries(), model.values - model.scene - model.residual()
    squares = np.sum(effect**2, axis=(1, 2), where=marked)
    return float(np.sqrt(np.max(squares / np.maximum(marked.sum(axis=(1, 2)), 1))))


def of_a_picture(bands: Bands, changes: Array) -> dict[str, Any]:
    """A picture's noise is told from the `changes` that denoising made to it."""
    sizes = np.where(bands.mask, np.abs(bands.arrange(changes)), np.nan)
    noise = 1.5 * known_median(sizes.reshape(len(sizes), -1)) * bands.problem.data_range
    return {"rank": len(sizes), "band_noise": _by_band(bands, noise)}


def _by_band(bands: Bands, values: Array) -> list[float | None]:
    """A value for every band of the data, with `None` where a band has no reading."""
    given = iter(values.tolist())
    return [next(given) if live else None for live in bands.live]
