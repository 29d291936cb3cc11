"""Draw holes, scratches and text, identically on every machine.

Drawing libraries, trigonometric functions and NumPy's distributions may all vary between versions.
So this module uses only a generator's raw bits, and arithmetic that IEEE 754 rounds exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ..support.arrays import Mask

Point: TypeAlias = tuple[float, float]  # row, column

# Sizes are in pixels. They shrink in proportion on a picture whose shorter side is under this.
_FULL_SIZE_SIDE = 256
_HOLE_ACROSS = (30, 90)
_PLACEMENT_TRIES = 100
_SCRATCH_LENGTH = (100, 400)
_SCRATCH_WIDTH = (1.5, 4.0)
_SCRATCH_BEND = 0.25  # how far a control point may lie from the chord, as a share of its length
_SCRATCH_SEGMENTS = 32

# A stroke font, so that no installed font is needed. Commas separate strokes. A point is two
# digits: its column (0 to 4), and its row (0 at the top, to 6).
_FONT = {
    "A": "06 20 46, 14 34",
    "B": "00 06 36 45 44 33 03, 00 30 41 42 33",
    "C": "41 30 10 01 05 16 36 45",
    "D": "00 06 26 44 42 20 00",
    "E": "40 00 06 46, 03 33",
    "F": "40 00 06, 03 33",
    "G": "41 30 10 01 05 16 36 45 43 23",
    "H": "00 06, 40 46, 03 43",
    "I": "10 30, 20 26, 16 36",
    "J": "40 45 36 16 05",
    "K": "00 06, 40 03 46",
    "L": "00 06 46",
    "M": "06 00 23 40 46",
    "N": "06 00 46 40",
    "O": "10 01 05 16 36 45 41 30 10",
    "P": "06 00 30 41 42 33 03",
    "Q": "10 01 05 16 36 45 41 30 10, 24 46",
    "R": "06 00 30 41 42 33 03, 23 46",
    "S": "41 30 10 01 02 13 33 44 45 36 16 05",
    "T": "00 40, 20 26",
    "U": "00 05 16 36 45 40",
    "V": "00 26 40",
    "W": "00 16 23 36 40",
    "X": "00 46, 40 06",
    "Y": "00 23 40, 23 26",
    "Z": "00 40 06 46",
}
# In units of that grid.
_LETTER_ROWS = 6
_ADVANCE = 6
_STROKE_WIDTH = 0.8

_LETTER_PIXELS = (14, 28)  # the least and the greatest height of a line
_LEAST_LETTER_PIXELS = 6  # under this the strokes run together
_WORD_LETTERS = (2, 8)


@dataclass(frozen=True)
class PortableRandom:
    """Uniform numbers from a generator's raw bits, the only output that NumPy keeps stable."""

    generator: np.random.Generator

    def uniform(self, low: float, high: float) -> float:
        bits = int(self.generator.bit_generator.random_raw()) % 2**32
        return low + (high - low) * (bits / 2**32)

    def integer(self, least: int, most: int) -> int:
        return least + int(self.uniform(0, most - least + 1))


def draw_holes(canvas: Mask, count: int, random: PortableRandom) -> None:
    """Alternate rectangles and ellipses, clear of the edge and, if possible, of each other."""
    least, most = (max(1, round(size * _scale_of(canvas))) for size in _HOLE_ACROSS)
    for number in range(count):
        height, width = random.integer(least, most), random.integer(least, most)
        for _ in range(_PLACEMENT_TRIES):
            top = random.integer(1, canvas.shape[0] - height - 1)
            left = random.integer(1, canvas.shape[1] - width - 1)
            if not canvas[top - 1 : top + height + 1, left - 1 : left + width + 1].any():
                break
        hole = _ellipse(height, width) if number % 2 else True
        canvas[top : top + height, left : left + width] |= hole


def draw_scratches(canvas: Mask, count: int, random: PortableRandom) -> None:
    """Cubic Bézier curves in any direction, each through a point of the picture."""
    for _ in range(count):
        length = random.uniform(*_SCRATCH_LENGTH) * _scale_of(canvas)
        width = random.uniform(*_SCRATCH_WIDTH) * _scale_of(canvas)
        row, column = (random.integer(0, side - 1) for side in canvas.shape)
        down, right = _direction(random)
        first, second = (random.uniform(-_SCRATCH_BEND, _SCRATCH_BEND) for _ in range(2))
        points = []
        for step in range(_SCRATCH_SEGMENTS + 1):
            t = step / _SCRATCH_SEGMENTS
            along = length * (t - 0.5)
            aside = length * (_chord_offset(t, first, second) - _chord_offset(0.5, first, second))
            points.append(
                (row + along * down + aside * right, column + along * right - aside * down)
            )
        _draw_stroke(canvas, points, width)


def draw_text(canvas: Mask, lines: int, random: PortableRandom) -> None:
    """Lines of random words across the picture, each placed at random in its own strip of rows."""
    pitch = canvas.shape[0] / lines
    for line in range(lines):
        height = max(random.uniform(*_LETTER_PIXELS) * _scale_of(canvas), _LEAST_LETTER_PIXELS)
        top = line * pitch + random.uniform(0, max(0.0, pitch - height - 1))
        unit = height / _LETTER_ROWS
        left = random.uniform(0, min(_ADVANCE * unit, canvas.shape[1] / 2))
        while left < canvas.shape[1]:
            for _ in range(random.integer(*_WORD_LETTERS)):
                letter = list(_FONT)[random.integer(0, len(_FONT) - 1)]
                _draw_letter(canvas, letter, top, left, unit)
                left += _ADVANCE * unit
            left += _ADVANCE * unit


def _scale_of(canvas: Mask) -> float:
    """The factor by which sizes shrink on this picture."""
    return min(1.0, min(canvas.shape) / _FULL_SIZE_SIDE)


def _draw_stroke(canvas: Mask, points: Sequence[Point], width: float) -> None:
    """Mark the pixels of the polyline through `points`, which is at least 1 pixel wide."""
    radius = max(width, 1.0) / 2
    for start, end in pairwise(points):
        rows, columns = (
            np.arange(
                max(0, math.ceil(min(ends) - radius)), min(side, math.floor(max(ends) + radius) + 1)
            )
            for side, *ends in zip(canvas.shape, start, end, strict=True)
        )
        y, x = rows[:, None] - start[0], columns - start[1]
        down, right = end[0] - start[0], end[1] - start[1]
        nearest = np.clip((y * down + x * right) / (down * down + right * right), 0, 1)
        y, x = y - nearest * down, x - nearest * right
        canvas[np.ix_(rows, columns)] |= y * y + x * x <= radius * radius


def _draw_letter(canvas: Mask, letter: str, top: float, left: float, unit: float) -> None:
    for stroke in _FONT[letter].split(","):
        points = [(top + int(at[1]) * unit, left + int(at[0]) * unit) for at in stroke.split()]
        _draw_stroke(canvas, points, _STROKE_WIDTH * unit)


def _ellipse(height: int, width: int) -> Mask:
    y, x = np.ogrid[1 - height : height : 2, 1 - width : width : 2]  # in half pixels
    inside: Mask = (y * width) ** 2 + (x * height) ** 2 <= (height * width) ** 2
    return inside


def _chord_offset(t: float, first: float, second: float) -> float:
    """A cubic Bézier curve's offset from its chord, given the offsets of its control points."""
    return 3 * t * (1 - t) * ((1 - t) * first + t * second)


def _direction(random: PortableRandom) -> Point:
    while True:
        down, right = random.uniform(-1, 1), random.uniform(-1, 1)
        if 0 < (length := math.sqrt(down * down + right * right)) <= 1:
            return down / length, right / length
