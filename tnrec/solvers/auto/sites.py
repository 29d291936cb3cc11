"""Where the data is large, a few square sites that stand for all of it."""

from dataclasses import replace

import numpy as np

from ...support.arrays import Array, Index, Mask
from ..own.atlas import is_worth_packing
from ..problem import MergedAxes, Problem, SharedParameters

SITE, _CUBE_SITE, _DEEP_SITE = 64, 24, 16  # pixels a side
_MANY_BANDS = 16
_FEWEST = 6
_ENOUGH = 900  # entries in all the sites
_SHORTLIST = 5  # times as many sites are measured as are taken
_PART_SIDE, _PART_BANDS = 48, 32
_MOST_MEASURED = 30  # sites, to take a part from


def site_of(problem: Problem, band: int | None = None) -> int:
    """The side of a site. It is small if it holds much evidence for each pixel.

    That is so through many frames or slices, and along a long `band` axis if the test hides the
    entries of a pixel one by one.
    """
    if problem.stack.neighbours:
        return _DEEP_SITE
    return _CUBE_SITE if band is not None and problem.data.shape[band] >= _MANY_BANDS else SITE


def in_sites(problem: Problem, entries: Index, band: int, side: int) -> Mask:
    """Which of the `entries` lie in sites that range from the calmest to the roughest."""
    rows, columns = (index // side for axis, index in enumerate(entries) if axis != band)
    across = int(columns.max()) + 1
    sites = rows * across + columns
    counts = np.bincount(sites)
    occupied = int(np.count_nonzero(counts))
    wanted = max(_FEWEST, -(-_ENOUGH * occupied // len(sites)))
    pixels = min(occupied * side**2, problem.data.size // problem.data.shape[band])
    if not is_worth_packing(wanted, side, pixels):  # then the test may as well use them all
        return np.ones(len(sites), bool)

    # A site is on the shortlist about as often as its share of the entries warrants.
    shortlist = np.searchsorted(
        np.cumsum(counts), _evenly(_SHORTLIST * wanted, len(sites)), "right"
    )
    roughness = [_roughness(problem, band, side, *divmod(site, across)) for site in shortlist]
    chosen = np.zeros(len(counts), bool)
    chosen[shortlist[np.argsort(roughness)[_evenly(wanted, len(shortlist))]]] = True
    members: Mask = chosen[sites]
    return members


def typical_part(problem: Problem, band: int) -> Problem:
    """A small cube from a site that is rougher than most, since errors are made in such places."""
    mask = np.moveaxis(problem.mask, band, 0)
    bands, height, width = mask.shape
    sites = [*np.ndindex(max(height // SITE, 1), max(width // SITE, 1))]
    sites = [sites[each] for each in np.unique(_evenly(_MOST_MEASURED, len(sites)))]
    sites.sort(key=lambda site: _roughness(problem, band, SITE, *site))
    top, left = np.multiply(sites[3 * len(sites) // 4], SITE)
    part = np.s_[:: -(-bands // _PART_BANDS), top : top + _PART_SIDE, left : left + _PART_SIDE]
    data, mask = (
        np.ascontiguousarray(np.moveaxis(np.moveaxis(whole, band, 0)[part], 0, band))
        for whole in (problem.data, problem.mask)
    )
    return replace(problem, data=data, mask=mask, stack=MergedAxes(), settled=SharedParameters())


def _evenly(count: int, total: int) -> Array:
    """The middles of `count` equal parts of range(total)."""
    return (2 * np.arange(count) + 1) * total // (2 * count)


def _roughness(problem: Problem, band: int, side: int, row: int, column: int) -> float:
    """The mean square step from one observed entry of the site to the next."""
    site = np.s_[:, row * side : (row + 1) * side, column * side : (column + 1) * side]
    values = np.moveaxis(problem.data, band, 0)[site][np.moveaxis(problem.mask, band, 0)[site]]
    return float(np.sum(np.diff(values) ** 2) / max(len(values), 1))
