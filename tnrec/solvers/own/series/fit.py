"""Learn the Gaussian from series with gaps, by stochastic EM."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ....algebra import lapack
from ....support.arrays import Array
from .gaussian import Conditional, Gaussian
from .start import first_guess

_STEPS, _MOST_STEPS = 10, 40  # of conjugate gradients in a round, on large and on small data
_SMALL = 1_000_000  # entries times steps; so much work takes no time to speak of
_PLAIN_ROUNDS = 2  # before the model is good enough to say what is wild
_EARLY_ROUNDS = 3  # whose means get a third of the steps
_FREEDOM, _SPELL = 2, 2  # of Student's t, and the steps over which wildness lasts
_FEWEST_CYCLES, _SHAPES = 4, 3  # cycles needed for a usual cycle, and its rank
_KEPT = 0.4  # of the usual cycle, in what the covariances are learnt from
_MEMORY = 3  # a round's weight in the average grows as its number to this power, less one
_RESOLUTION = 2e-3  # of an item's spread; a smaller doubt is not worth more rounds


class Fit:
    """Standardised steps x cycles x items with NaN at the gaps, and their `estimate` so far."""

    def __init__(self, scores: Array, together: bool) -> None:
        mask, scores = ~np.isnan(scores), np.nan_to_num(scores)
        self._together, self._random, self._rounds = together, np.random.default_rng(0), 0
        self._gaps = (~mask).astype(np.float32)
        self._steps = int(np.clip(_SMALL // mask.size, _STEPS, _MOST_STEPS))
        self._mean, roughness = first_guess(scores, mask)
        noise = self._random.standard_normal(mask.shape, np.float32)
        self._draw = self._mean + self._gaps * roughness * noise
        self.estimate = self._mean.copy()

    def improve(self) -> float:
        """One round. Gives how far the estimate moved, relative to the doubt that is left."""
        usual = _usual_cycle(self._draw)
        draw = self._draw - usual
        # Items that have much of the usual cycle also have much of its changes from day to day.
        model = Gaussian.learn(draw + _KEPT * usual, 1 - float(self._gaps.mean()), self._together)
        is_robust = self._rounds >= _PLAIN_ROUNDS and model.waves.basis is None
        given = Conditional(model, self._gaps, _trust(model, draw) if is_robust else None)
        self._draw = usual + given.draw(draw, self._steps, self._random)
        # The first means hardly count in the average. They only prepare the later ones.
        steps = self._steps if self._rounds >= _EARLY_ROUNDS else self._steps // 3
        self._mean = usual + given.mean(self._mean - usual, steps)

        change = _MEMORY / (self._rounds + _MEMORY) * (self._mean - self.estimate)
        self.estimate += change
        self._rounds += 1
        doubt = np.linalg.norm(self._draw - self._mean) + _RESOLUTION * np.sqrt(self._gaps.sum())
        return float(np.linalg.norm(change * self._gaps) / (doubt + 1e-30))


def _usual_cycle(series: Array) -> Array:
    """The mean cycle of each item, in the few shapes that the items share, since it is noisy.

    Without it a day that was hardly seen would drift to zero: nothing ties it to the other days.
    """
    if series.shape[1] < _FEWEST_CYCLES:
        return np.zeros((), np.float32)
    left, values, right = lapack.svd(series.mean(axis=1))
    return np.asarray((left[:, :_SHAPES] * values[:_SHAPES] @ right[:_SHAPES])[:, None])


def _trust(model: Gaussian, series: Array) -> Array:
    """Less say for the spells in which an item does what nothing else explains."""
    wildness = gaussian_filter1d(model.whitening()(series) ** 2, _SPELL, axis=0)
    return np.asarray(np.sqrt((_FREEDOM + 1) / (_FREEDOM + wildness)))
