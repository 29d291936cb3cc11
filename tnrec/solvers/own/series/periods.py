"""Find the periods of series, such as a day and a week, from the data alone."""

from functools import partial

import numpy as np
import scipy.fft

from ....support.arrays import Array, Mask, known_median

_FEWEST_CYCLES = 3
_MOST_ITEMS = 100  # that are looked at
_FEWEST_PAIRS = 0.05  # of those at the best-known lag; a lag with fewer is interpolated
# At a period the variogram dips: by at least this share of its height, and so many standard errors.
_LEAST_DIP, _CHANCE = 0.15, 8
_LUCKY_CYCLES = 1.4  # over the root of their number: the dip that few cycles may show by chance
_AS_DEEP = 0.7  # of the deepest dip; a shallower one is part of the shape, like two rush hours
_SLACK = 0.03  # of a period, by which a broad dip may miss it
_ROUND = 0.005  # of the dip: the head start of a period that divides a day, such as 24 or 288
_SECONDS_A_DAY = 86400
_MOST_MULTIPLES = 14  # of a period, that are looked at
_CLOSER = 0.85  # times the differences a period apart, for a multiple to count as a period too
_TAME = 6  # times the usual distance from the median; a spike has no more say


def find_periods(values: Array, mask: Mask) -> tuple[int, ...]:
    """The lags at which steps x items repeat themselves: none, one, or one and a multiple of it."""
    from scipy.signal import find_peaks  # slow to import, and pictures never need it

    stride = -(-values.shape[1] // _MOST_ITEMS)
    differences, pairs = _variogram(values[:, ::stride], mask[:, ::stride])
    dips = 1 - differences / (np.maximum.accumulate(differences) + 1e-12)
    least = np.maximum(_LEAST_DIP, _CHANCE / np.sqrt(pairs + 1))
    least = np.maximum(least, _LUCKY_CYCLES * np.sqrt(np.arange(len(dips)) / len(values)))
    lags = find_peaks(dips, height=least, prominence=_LEAST_DIP)[0]
    if not len(lags):
        return ()
    rough = int(lags[np.argmax(dips[lags] >= _AS_DEEP * dips[lags].max())])
    slack = round(_SLACK * rough)
    nearby = np.arange(rough - slack, min(rough + slack + 1, len(dips)))
    times = np.arange(1, min((len(dips) - 1) // nearby[-1], _MOST_MULTIPLES) + 1)
    # A trend makes the differences grow with the lag, which would favour the shorter periods.
    growth = np.interp(np.arange(len(dips)), [0, *rough * times], differences[[0, *rough * times]])
    misfits = (differences - growth)[np.outer(nearby, times)].mean(axis=1)
    misfits -= _ROUND * differences[:rough].max() * (_SECONDS_A_DAY % nearby == 0)
    period = int(nearby[misfits.argmin()])

    multiples = differences[period * times]
    # The first multiple that is nearly the best: a fortnight is no better than a week.
    best = int(np.argmax(_CLOSER * multiples <= multiples.min()))
    return (period, period * (best + 1)) if best else (period,)


def _variogram(values: Array, mask: Mask) -> tuple[Array, Array]:
    """For each lag, the mean squared difference of standardised values, and the number of pairs."""
    scores = _standardised(values, mask)
    length, lags = scipy.fft.next_fast_len(2 * len(values)), len(values) // _FEWEST_CYCLES + 2
    spectrum = partial(scipy.fft.rfft, n=length, axis=0)
    # (a - b)^2 = a^2 + b^2 - 2ab, and each term's sum over the pairs is a correlation.
    seen = spectrum(mask)
    terms = 2 * (spectrum(scores**2) * seen.conj()).real - 2 * np.abs(spectrum(scores)) ** 2
    spectra = [terms.sum(axis=1), (np.abs(seen) ** 2).sum(axis=1)]
    sums, pairs = scipy.fft.irfft(spectra, length)[:, :lags]
    known = np.flatnonzero(pairs > _FEWEST_PAIRS * pairs[1:].max(initial=0) + 0.5)
    if not len(known):
        return np.zeros(len(pairs)), np.zeros(len(pairs))
    every = np.arange(len(pairs))
    differences = np.interp(every, known, np.maximum(sums[known], 0) / pairs[known])
    return differences, np.interp(every, known, pairs[known])


def _standardised(values: Array, mask: Mask) -> Array:
    """Each item's distances from its median, over the usual one, with zeros at the gaps."""
    known = np.where(mask | ~mask.any(axis=0), values, np.nan)
    centred = (values - known_median(known.T)) * mask
    sizes = known_median(np.where(centred != 0, np.abs(centred), np.nan).T)
    return np.asarray((centred / np.nan_to_num(sizes, nan=1)).clip(-_TAME, _TAME))
