"""The inputs on which the methods are timed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from skimage.transform import resize

from tnrec.corruption import salt_and_pepper, sampling_mask, uniform_noise
from tnrec.datasets import MissingDatasetError, Sample, open_dataset
from tnrec.metrics.scoring import Kind, score
from tnrec.solvers.registry import Task
from tnrec.support.arrays import Array, Mask

COMPARED = ("photo", "cube")
SCALED = ("big-photo", "big-cube", "tall")
DAMAGE = "20% observed; 30% salt and pepper on photos, 40% uniform noise on cubes"

_SOURCES = {"photo": ("bsd500", "train/122048"), "cube": ("cave", "sponges")}
_STAND_INS = {
    "bsd500": ("bundled-photos", "chelsea"),
    "kodak": ("bundled-photos", "chelsea"),
    "cave": ("bundled-cube", "indian_pines"),
    "news": ("bundled-clip", "generated_clip"),
    "pedestrian": ("bundled-clip", "generated_clip"),
    "aqi36": ("bundled-series", ""),
}
_ENLARGED = {"big-photo": (1000, 1500), "big-cube": (820, 820)}
_STRIP_WIDTH = 10


@dataclass(frozen=True)
class BenchmarkInput:
    """Clean data in [0, 1], and where they came from."""

    name: str
    source: str
    kind: Kind
    clean: Array

    def damage(self, task: Task) -> tuple[Array, Mask]:
        """The data that a solver gets, and where they are observed."""
        mask = sampling_mask(self.clean.shape, 0.2 if task == "complete" else 1, seed=0)
        if task == "complete":
            return self.clean * mask, mask
        noise, pn = (salt_and_pepper, 0.3) if self.kind == "photo" else (uniform_noise, 0.4)
        return noise(self.clean, pn, data_range=1, seed=0), mask

    def psnr(self, estimate: Array) -> float | None:
        """PSNR, by the conventions of the paper's tables."""
        scores = score(self.clean, estimate, data_range=1, kind=self.kind, names=["psnr"])
        return scores.values["psnr"]


def load_input(name: str, data_dir: Path | None, crop: int | None) -> BenchmarkInput:
    """One of `COMPARED` or `SCALED`, from the real data set if it is there."""
    sample, title = load_sample(*_SOURCES["cube" if name.endswith("cube") else "photo"], data_dir)
    clean, source = sample.data / sample.data_range, f"{sample.name} ({title})"
    if name in _ENLARGED:
        size = _ENLARGED[name]
        clean = np.dstack([resize(band, size, order=3) for band in np.moveaxis(clean, 2, 0)])
        source += ", enlarged"
    if name == "tall":
        strips = clean.shape[1] // _STRIP_WIDTH
        clean = np.vstack(np.hsplit(clean[:, : strips * _STRIP_WIDTH], strips))
        source += ", cut into strips and stacked"
    if crop:
        clean = centre(clean, crop)
        source += ", cropped"
    return BenchmarkInput(name, source, sample.kind, clean)


def load_sample(dataset: str, name: str, data_dir: Path | None) -> tuple[Sample, str]:
    """A sample and its data set's title. If it is absent, another stands in under its own name."""
    try:
        found = open_dataset(dataset, data_dir=data_dir)
    except MissingDatasetError:
        dataset, name = _STAND_INS[dataset]
        found = open_dataset(dataset)
    return found.load(name if name in found.names else found.names[0]), found.title


def centre(array: Array, side: int) -> Array:
    """The central square of this side, or as much of it as there is."""
    top, left = (max(0, length - side) // 2 for length in array.shape[:2])
    return array[top : top + side, left : left + side].copy()
