"""The default method in blocks against the same on the whole, on inputs that allow both."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tnrec
from tnrec import blocks
from tnrec.corruption import mixed_noise, salt_and_pepper, sampling_mask
from tnrec.support.arrays import Array, Mask
from tnrec.support.rendering import Row

from .inputs import load_input

_CROP = {"photo": 480, "cube": 288}
_CORE = 144  # pixels; the blocks of a real job are larger, and have fewer borders
_HALO, _BYTES_PER_ENTRY = 24, 208
_BORDER = 2  # pixels on each side of a border between blocks


def seam_rows(_folder: Path, data_dir: Path | None, scale: float) -> Iterator[Row]:
    """`gain` is that of the blocks over the whole, in dB: everywhere, and along their borders."""
    warnings.simplefilter("ignore", tnrec.UnobservedWarning)
    for name, side in _CROP.items():
        clean = load_input(name, data_dir, round(side * scale)).clean
        memory = 4.01 * _BYTES_PER_ENTRY * (_CORE * scale + 2 * _HALO) ** 2 * clean.shape[2]
        for damage, task, data, mask in _damaged(clean):
            whole = getattr(tnrec, task)(data, mask).estimate
            lazy = getattr(blocks, task)(data, mask, memory=memory)
            blocked, border = lazy.compute(), np.zeros(clean.shape, bool)
            for axis in (0, 1):
                for at in np.cumsum(lazy.chunks[axis])[:-1]:
                    np.moveaxis(border, axis, 0)[at - _BORDER : at + _BORDER] = True
            yield {
                "input": name,
                "damage": damage,
                "blocks": lazy.npartitions,
                "whole_psnr": round(_psnr(whole - clean), 2),
                "gain": round(_psnr(blocked - clean) - _psnr(whole - clean), 2),
                "border_gain": round(
                    _psnr((blocked - clean)[border]) - _psnr((whole - clean)[border]), 2
                ),
            }


def _damaged(clean: Array) -> Iterator[tuple[str, str, Array, Mask | None]]:
    entries = sampling_mask(clean.shape, 0.3, seed=0)
    pixels = sampling_mask((*clean.shape[:2], 1), 0.5, seed=0)
    yield "70% of the entries missing", "complete", clean * entries, entries
    yield "half the pixels missing", "complete", clean * pixels, pixels
    yield "20% salt and pepper", "rpca", salt_and_pepper(clean, 0.2, data_range=1, seed=0), None
    if clean.shape[2] > 3:
        yield "mixed noise, case f", "rpca", mixed_noise(clean, "f", data_range=1, seed=0), None


def _psnr(errors: Array) -> float:
    return float(-10 * np.log10(np.mean(errors**2)))
