"""Find sentinel values: numbers such as -9999 that a logger writes where it has no reading.

A sentinel lies far outside all the other readings of its series. So may a cloudburst or a flood
peak, and more evidence is needed: the value's digits, its exact recurrence, or an absurd distance.
Zero is never taken for one, since it is so often a reading.
"""

import re
from itertools import product

import numpy as np

from .arrays import Array, Mask

# The significant digits of what people choose, and of the limits of binary types at any scale.
_TYPICAL_DIGITS = re.compile(
    r"[1-9]?9{3,}|(\d)\1{3,}|3276[78]|6553[456]|838860[78]|214748364[78]|429496729[45]"
)
_LEAST_TYPICAL = 99  # a smaller number with such digits, like 0.999, is as likely a reading
_TYPICAL_IF_REPEATED = (99, 9.99, 127, 255)
_MOST_AT_ONE_END = 3  # different sentinels below, or above, the readings of one series
_FEWEST_LEVELS = 8  # distinct readings; fewer show no range, and may be states
# Distances from the readings, in units of their range.
_FAR_IF_REPEATED, _FAR_IF_NEGATIVE, _FAR, _ABSURD = 5, 10, 100, 1e5
_HEAVY_TAIL = 15  # the range of the readings, in interquartile ranges
_NEIGHBOURHOOD = 0.05  # relative to a value


def find_sentinels(series: Array, observed: Mask) -> dict[float, Mask]:
    """Each sentinel among the observed entries of steps x series, and the series that hold it."""
    found: dict[float, Mask] = {}
    columns = [values[known] for values, known in zip(series.T, observed.T, strict=True)]
    columns = [each[np.isfinite(each)] for each in columns]
    for at, readings in enumerate(columns):
        for value in _sentinels_in(readings):
            found.setdefault(value, np.zeros(len(columns), bool))[at] = True
    # A logger uses its code in every series, also in one whose range includes it.
    for value in filter(_is_typical, found):
        found[value] |= [_outnumbers_neighbours(value, readings) for readings in columns]
    return dict(sorted(found.items()))


def _sentinels_in(readings: Array) -> list[float]:
    """The largest set of extreme values that are all sentinels, judged by the other readings."""
    levels, counts = np.unique(readings, return_counts=True)
    ends = product(range(_MOST_AT_ONE_END + 1), repeat=2)
    for below, above in sorted(ends, key=sum, reverse=True):
        if below + above > len(levels):
            continue
        rest = slice(below, len(levels) - above)
        extremes = [*levels[: rest.start], *levels[rest.stop :]]
        if all(_is_sentinel(each, readings, levels[rest], counts[rest]) for each in extremes):
            return [float(str(each)) for each in extremes]  # as float32 would print it
    return []


def _is_sentinel(level: np.generic, readings: Array, others: Array, counts: Array) -> bool:
    """Judge one level against the sorted `others`, which occur `counts` times."""
    value = float(str(level))
    if not len(others):
        return value < 0 and _is_typical(value)
    low, high = float(others[0]), float(others[-1])
    distance = max(low - value, value - high)
    if not value or distance <= abs(value) / 2:
        return False
    if _is_typical(value) or distance > _ABSURD * max(-low, high, 1):
        return True
    if len(others) < _FEWEST_LEVELS:
        return False
    equal = readings == level
    recurs = int(equal[0]) + np.count_nonzero(equal[1:] & ~equal[:-1]) > 1  # a plateau is one event
    if recurs and abs(value) in _TYPICAL_IF_REPEATED:
        return True
    first, third = others[np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.25, 0.75]))]
    has_heavy_tail = high - low > _HEAVY_TAIL * (float(third) - float(first))  # as rain has
    if has_heavy_tail and (value > 0 or (low < 0 and not recurs)):
        return False
    is_suspect = recurs or (abs(value) in _TYPICAL_IF_REPEATED and np.count_nonzero(equal) > 1)
    far = _FAR_IF_REPEATED if is_suspect else _FAR_IF_NEGATIVE if value < 0 else _FAR
    return distance > far * (high - low)


def _is_typical(value: float) -> bool:
    digits = f"{abs(value):.11e}".partition("e")[0].replace(".", "").rstrip("0")
    has_digits = abs(value) >= _LEAST_TYPICAL and bool(_TYPICAL_DIGITS.fullmatch(digits))
    return has_digits or value == -_LEAST_TYPICAL


def _outnumbers_neighbours(value: float, readings: Array) -> bool:
    near = np.count_nonzero(np.abs(readings.astype(float) - value) < _NEIGHBOURHOOD * abs(value))
    return bool(2 * np.count_nonzero(readings == value) > near)
