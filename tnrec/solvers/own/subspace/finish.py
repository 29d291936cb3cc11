"""From a settled model to the answer: the careful steps that are taken only once."""

import numpy as np

from ....axes import picture_layout
from ....support.arrays import Array, Mask
from ...problem import Problem
from ..denoisers.groups import Groups, Search
from ..denoisers.waves import mix_bands
from ..filters import local_median
from ..lines.faults import SEVERAL, Lines, stripes_in
from ..tiled.completion import complete
from .ends import away_from
from .model import Model, denoise_quickly
from .rare import rare_spectra
from .spectra import LEAST_NOISE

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
