"""Let each item of a table depart from the common blend, as far as its own test bears that out."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Array, Index, Mask
from ..own.series.preprocessing import SeriesAxes
from .blending import Blend, Evidence, Shares, normalised
from .candidate import Candidate
from .runs import runs_of

_FREE = 0.5  # seconds that a further final fit may always take
_FEWEST_PIECES = 4  # in an item's test, for it to have a blend of its own
_DOUBT = 40  # made-up pieces, which say that an item differs from the rest as much as others do
# An item's test is telling if it has so many pieces, and the items' own blends earn such trust.
_TELLING_PIECES, _UNLIKE = 20, 0.5
_FAR_BETTER = 0.1  # of the blend's loss, which a yardstick needs if the test is not telling
_SPELLS = 6  # equal stretches of time, which go to the two halves of a test by turns
_LONGER = 10  # times an item's usual piece: the longest gap that its test speaks for
_LEAST_SHARE = 0.02
_TINY = 1e-30


def item_by_item(
    evidence: Evidence,
    common: Blend,
    scored: Index,
    gaps: Index,
    form: SeriesAxes,
    seconds: Callable[[Candidate], float],
) -> tuple[Shares, Shares]:
    """The shares at the `gaps`, and those at the `scored` entries of the test.

    Short pieces say nothing of a long gap, so there the `common` blend holds.
    """
    items, tested_items, count = gaps[form.order[2]], scored[form.order[2]], form.shape[2]
    # Folds overlap, and errors that are close in time go together. So halves are made of spells.
    steps, cycles, _ = form.uncut_shape
    spells = (scored[form.order[1]] * steps + scored[form.order[0]]) * _SPELLS // (steps * cycles)
    own = _shares_by_item(evidence, common, tested_items, spells % 2 == 0, count, seconds)
    totals = np.bincount(tested_items, _lengths(scored, form), count)
    tested = totals / np.maximum(np.bincount(tested_items, minlength=count), 1)
    is_known = _lengths(gaps, form) <= _LONGER * tested[items]
    shares = {each: np.where(is_known, own[each][items], common.get(each, 0)) for each in own}
    shares = {each: share for each, share in shares.items() if share.any()}
    return shares, {each: share[tested_items] for each, share in own.items()}


def _lengths(entries: Index, form: SeriesAxes) -> Array:
    """The length of the run that each entry is in. Folds may hide an entry more than once."""
    runs = runs_of(entries, form)
    once = np.unique(np.ravel_multi_index(entries, np.max(entries, axis=1) + 1), return_index=True)
    return np.bincount(runs[once[1]])[runs]


def _shares_by_item(
    evidence: Evidence,
    common: Blend,
    items: Array,
    half: Mask,
    count: int,
    seconds: Callable[[Candidate], float],
) -> dict[Candidate, Array]:
    """Each candidate's share in each of `count` items. `items` has those of the hidden entries."""
    affordable = max(_FREE, *map(seconds, common))
    members = [each for each in evidence.errors if seconds(each) <= affordable]
    order = np.argsort(items, kind="stable")
    parts = np.split(order, np.searchsorted(items[order], range(1, count)))
    tests = {item: evidence.among(entries, members) for item, entries in enumerate(parts)}
    tests = {item: test for item, test in tests.items() if test.piece_count >= _FEWEST_PIECES}

    # How far an item's own blend is to be trusted: by its own record, and by that of all items.
    records = {item: _record(test, common, half[parts[item]]) for item, test in tests.items()}
    gain, size = sum(records.values(), np.zeros(2))
    usual = float(np.clip(gain / (size + _TINY), 0, 1))
    shares = {member: np.full(count, common.get(member, 0.0)) for member in members}
    for item, test in tests.items():
        gain, size = records[item] * test.piece_count
        trust = float(np.clip((gain + _DOUBT * usual) / (size + _DOUBT), 0, 1))
        is_telling = test.piece_count >= _TELLING_PIECES and usual >= _UNLIKE
        blend = _or_a_yardstick(test, _mixed(_best(test), common, trust), is_telling)
        for member in members:
            shares[member][item] = blend.get(member, 0)
    return shares


def _record(test: Evidence, common: Blend, half: Mask) -> Array:
    """Fit a blend to one `half` of the entries, and try it on the other half, both ways round.

    The best step from the `common` blend towards such a one is the first number over the second.
    """
    if half.all() or not half.any():
        return np.zeros(2)
    halves = [test.among(np.flatnonzero(each), list(test.errors)) for each in (half, ~half)]
    errors = np.concatenate([each.errors_of(common) for each in halves])
    own = [one.errors_of(_best(other)) for one, other in zip(halves, halves[::-1], strict=True)]
    step = errors - np.concatenate(own)
    left = float((errors - step) @ (errors - step)) + _TINY
    return np.array([errors @ step / left, step @ step / left])


def _best(test: Evidence) -> Blend:
    """A member that makes no error at all, or else the blend with the least squared error."""
    exact = [member for member, errors in test.errors.items() if not errors.any()]
    return {exact[0]: 1.0} if exact else test.tamed().least_squares(test.peers())[0]


def _mixed(own: Blend, common: Blend, trust: float) -> Blend:
    mixed = {
        each: trust * own.get(each, 0) + (1 - trust) * common.get(each, 0) for each in own | common
    }
    return normalised({each: share for each, share in mixed.items() if share >= _LEAST_SHARE})


def _or_a_yardstick(test: Evidence, blend: Blend, is_telling: bool) -> Blend:
    """Only a clear lead is a reason not to use what people would use anyway."""

    def loss(blend: Blend) -> float:
        return float(np.sum(test.errors_of(blend) ** 2))

    margin = 1 + 1 / test.piece_count if is_telling else _FAR_BETTER
    plain = min(({each: 1.0} for each in test.errors if each.yardstick), key=loss, default=blend)
    return plain if loss(plain) <= margin * loss(blend) else blend
