"""Seeded damage for experiments: masks, which are True where observed, and noise.

Where a share is given, entries are drawn one by one, not pixel by pixel, and their number is
exact: that share of all entries, rounded. The input is never modified. Noise on a masked array
gives a masked array, with the same mask.

Functions that tell rows, columns and bands apart take a `layout`, as `tnrec.complete` does. By
default three axes are `row,column,band`, and the roles of four or five are taken from the shape.
"""

from .masks import bayer_mask, hole_mask, sampling_mask, scratch_mask, text_mask
from .noise import (
    NOISES,
    dead_lines,
    gaussian_noise,
    mixed_noise,
    random_valued,
    salt_and_pepper,
    stripes,
    uniform_noise,
)

__all__ = [
    "NOISES",
    "bayer_mask",
    "dead_lines",
    "gaussian_noise",
    "hole_mask",
    "mixed_noise",
    "random_valued",
    "salt_and_pepper",
    "sampling_mask",
    "scratch_mask",
    "stripes",
    "text_mask",
    "uniform_noise",
]
