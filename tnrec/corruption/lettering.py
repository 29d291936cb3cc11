"""Draw lines of made-up words in a font of straight strokes, so that no installed font matters."""

from ..support.arrays import Mask
from .shapes import Dice, draw_stroke, scale_of

# Each letter is some strokes, and a stroke is a run of points: a digit for the column (0 to 4),
# then one for the row (0 at the top, to 6).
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

_LETTER_PIXELS = (14, 28)  # the height of a line
_LEAST_LETTER_PIXELS = 6  # under this the strokes run together
_WORD_LETTERS = (2, 8)


def draw_text(canvas: Mask, lines: int, dice: Dice) -> None:
    """Lines across the whole picture, each at a random height within its own share of the rows."""
    pitch = canvas.shape[0] / lines
    for line in range(lines):
        height = max(dice.between(*_LETTER_PIXELS) * scale_of(canvas), _LEAST_LETTER_PIXELS)
        top = line * pitch + dice.between(0, max(0.0, pitch - height - 1))
        unit = height / _LETTER_ROWS
        left = dice.between(0, min(_ADVANCE * unit, canvas.shape[1] / 2))
        while left < canvas.shape[1]:
            for _ in range(dice.whole(*_WORD_LETTERS)):
                letter = list(_FONT)[dice.whole(0, len(_FONT) - 1)]
                _draw_letter(canvas, letter, top, left, unit)
                left += _ADVANCE * unit
            left += _ADVANCE * unit


def _draw_letter(canvas: Mask, letter: str, top: float, left: float, unit: float) -> None:
    for stroke in _FONT[letter].split(","):
        points = [(top + int(at[1]) * unit, left + int(at[0]) * unit) for at in stroke.split()]
        draw_stroke(canvas, points, _STROKE_WIDTH * unit)
