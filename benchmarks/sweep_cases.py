"""The inputs and the damage of the robustness sweep. Each seed gives other crops and masks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import skimage.data
import skimage.draw

from tnrec.algebra import t_product
from tnrec.corruption import NOISES, bayer_mask, hole_mask, sampling_mask
from tnrec.datasets import open_dataset
from tnrec.support.arrays import Array, Mask


@dataclass(frozen=True)
class Case:
    """Damaged data, and the truth to score against wherever it is not NaN."""

    name: str
    damage: str
    truth: Array
    data: Array
    mask: Mask


def clean_inputs(seed: int) -> dict[str, Array]:
    """Small tensors of every sort, all but two of them in [0, 1]."""
    random = np.random.default_rng(seed)
    photos = open_dataset("bundled-photos")
    top, left = (40 + 37 * seed) % 100, (130 + 53 * seed) % 250
    photo = photos.load(photos.names[seed % len(photos.names)]).data[top:, left:] / 255
    photo = photo[:192:2, :192:2]
    top, left = 31 * seed % 97, 43 * seed % 97
    cube = open_dataset("bundled-cube").load("indian_pines").data[top:, left:][:48, :48]
    tubal = t_product(random.normal(size=(40, 2, 12)), random.normal(size=(2, 40, 12)))
    cp = np.einsum("ir,jr,kr->ijk", *random.normal(size=(3, 30, 3)))
    return {
        "photo": photo,
        "grey": photo.mean(axis=2, keepdims=True),
        "cube": cube / cube.max(),
        "signed": 2 * photo - 1,
        "offset": photo + 1000,
        "tubal rank 2": _to_unit_range(tubal),
        "twisted rank 2": _to_unit_range(tubal.swapaxes(1, 2)),
        "CP rank 3": _to_unit_range(cp),
        "matrix rank 3": _to_unit_range(cp[:, :, :1]),
    }


def gaps(shape: tuple[int, ...], seed: int) -> dict[str, Mask]:
    """Patterns of missing entries, True where missing."""
    height, width, bands = shape
    rows, columns, band = np.indices(shape)
    rows, columns = rows + 3 * seed, columns + 5 * seed
    scratches = np.zeros(shape, bool)
    for ends in np.random.default_rng(seed).integers((height, width) * 2, size=(10, 4)):
        scratches[skimage.draw.line_aa(*ends)[:2]] = True
    page = np.resize(skimage.data.page()[10:140, 150 : 150 + width], (height, width))
    found = {
        "80% of pixels": ~sampling_mask(shape, 0.2, seed=seed, whole_pixels=True),
        "scratches": scratches,
        "text": np.broadcast_to(page[:, :, None] < 130, shape),
        "blocks": (rows % 40 // 12 == 1) & (columns % 40 // 12 == 1),
        "dead columns": columns % 11 // 2 == 2,
        "stripes in bands": (columns + 5 * band) % 13 < 3,
        "every other row": rows % 2 == 1,
        "coarser grid": (rows % 2 == 1) | (columns % 2 == 1),
    }
    if bands == 3:
        found["Bayer"] = ~bayer_mask(shape, ("RGGB", "GRBG", "BGGR", "GBRG")[seed % 4])
    if bands > 1:
        found["dead band"] = band == bands // 2
        found["dead band, 50%"] = found["dead band"] | ~sampling_mask(shape, 0.5, seed=seed)
    return found


def completion_cases(name: str, truth: Array, seed: int) -> Iterator[Case]:
    """Random entries, with and without dense noise, and structured gaps."""
    for rate in (0.05, 0.2, 0.5, 0.9):
        mask = sampling_mask(truth.shape, rate, seed=seed)
        yield Case(name, f"rate {rate}", truth, truth, mask)
        if rate in (0.2, 0.9):
            yield Case(name, f"rate {rate}, Gaussian", truth, _with_gaussian(truth, seed), mask)
    patterns = gaps(truth.shape, seed) | {"holes": ~hole_mask(truth.shape, seed=seed)}
    for pattern, missing in patterns.items():
        yield Case(name, pattern, truth, truth, ~missing)


def rpca_cases(name: str, truth: Array, seed: int) -> Iterator[Case]:
    """Each kind of noise over the data's own range, with and without dense noise."""
    low, span = np.nanmin(truth), np.nanmax(truth) - np.nanmin(truth)
    everywhere, noisy = np.ones(truth.shape, bool), _with_gaussian(truth, seed)
    yield Case(name, "clean", truth, truth, everywhere)
    yield Case(name, "Gaussian", truth, noisy, everywhere)
    for kind, corrupt in NOISES.items():
        for pn in (0.05, 0.3, 0.5):
            data = low + corrupt(truth - low, pn, data_range=span, seed=seed)
            yield Case(name, f"{kind} {pn}", truth, data, everywhere)
        data = low + corrupt(noisy - low, 0.2, data_range=span, seed=seed)
        yield Case(name, f"{kind} 0.2, Gaussian", truth, data, everywhere)
    for pattern, hit in gaps(truth.shape, seed).items():
        if 0 < hit.mean() < 0.3:
            yield Case(
                name, f"white {pattern}", truth, np.where(hit, low + span, truth), everywhere
            )
    data = NOISES["random-valued"](truth, 0.2, data_range=np.nanmax(truth), seed=seed)
    yield Case(
        name,
        "impulses from 0, rate 0.8",
        truth,
        data,
        sampling_mask(truth.shape, 0.8, seed=seed + 1),
    )


def _to_unit_range(values: Array) -> Array:
    scaled: Array = (values - values.min()) / np.ptp(values)
    return scaled


def _with_gaussian(truth: Array, seed: int) -> Array:
    deviation = 0.03 * (np.nanmax(truth) - np.nanmin(truth))
    return truth + np.random.default_rng(seed + 2).normal(0, deviation, truth.shape)
