"""A second pass for pictures, over groups of alike patches. It sharpens edges and patterns."""

from functools import partial

import numpy as np

from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from ..bands import Bands
from ..denoisers.groups import Groups, Search
from ..denoisers.waves import denoise, mix_bands, principal_bands
from .completion import plug_and_play

# Where whole pixels are missing, a patch must show shapes. Where a pixel keeps some of its bands,
# small patches do better: they learn how the colours go together just there.
_FOR_SHAPES = Search(side=6, stride=4, reach=9, members=20)
_FOR_COLOURS = Search(side=3, stride=3, reach=6, members=16)
_LEVELS = np.geomspace(0.5, 0.13, 12).tolist()  # in spreads of the data
# Among so many observations the start is good, and the first levels would only blur it.
_MOSTLY_OBSERVED, _SKIPPED = 0.8, 4
_STEPS_A_MATCH = 4
_WAVE_SIZES = (6, 12, 4)
_WAVE_LEVEL = 0.7  # of the groups' level


def refine(problem: Problem, start: Array) -> Solution:
    """Go on from a filled picture by ADMM, with `Groups.denoise` as the proximal step."""
    bands = Bands.of(problem)
    denoiser = _Denoiser(bands.mask)
    skipped = _SKIPPED if bands.mask.mean() > _MOSTLY_OBSERVED else 0
    levels = problem.reporting("groups", _LEVELS[skipped:])
    fit = plug_and_play(bands.values, bands.mask, bands.standardise(start), denoiser, levels)
    return Solution(bands.restore(fit, keep=bands.mask))


class _Denoiser:
    """Groups are matched on brightness. Waves hold the colours to it, which groups cannot do."""

    def __init__(self, mask: Mask) -> None:
        damaged, empty = np.asarray(~mask.all(axis=0)), ~mask.any(axis=0)
        search = _FOR_SHAPES if 2 * empty.sum() > damaged.sum() else _FOR_COLOURS
        self._match = partial(Groups.match, search=search, wanted=damaged)

    def __call__(self, noisy: Array, guide: Array, level: float, step: int) -> Array:
        if step % _STEPS_A_MATCH == 0:
            self._basis = principal_bands(guide)
            brightness = mix_bands(self._basis.T[:1], guide)
            self._groups = self._match(brightness, turn=step // _STEPS_A_MATCH)
        grouped = self._groups.denoise(noisy, level)
        return denoise(grouped, self._basis, _WAVE_LEVEL * level, step, _WAVE_SIZES)
