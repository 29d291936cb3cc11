"""Let each item of a table depart from the common blend, as far as its own test bears that out."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Array
from .blending import Blend, Evidence, normalised
from .candidate import Candidate

_FREE = 0.5  # seconds that a further final fit may always take
_FEWEST_PIECES = 4
_DOUBT = 40  # made-up pieces, which say that an item differs from the rest as much as others do
_TELLING_PIECES, _FAR_BETTER = 20, 0.25  # on fewer, a yardstick needs this share of the loss
_LEAST_SHARE = 0.02
_TINY = 1e-30


def shares_by_item(
    evidence: Evidence,
    common: Blend,
    items: Array,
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
    records = {item: _record(test, common) for item, test in tests.items()}
    gain, size = sum(records.values(), np.zeros(2))
    usual = np.clip(gain / (size + _TINY), 0, 1)
    shares = {member: np.full(count, common.get(member, 0.0)) for member in members}
    for item, test in tests.items():
        gain, size = records[item] * test.piece_count
        trust = float(np.clip((gain + _DOUBT * usual) / (size + _DOUBT), 0, 1))
        blend = _or_a_yardstick(test, _mixed(_best(test), common, trust))
        for member in members:
            shares[member][item] = blend.get(member, 0)
    return {member: each for member, each in shares.items() if each.any()}


def _record(test: Evidence, common: Blend) -> Array:
    """Fit a blend to half of the pieces, and try it on the other half, both ways round.

    The best step from the `common` blend towards such a one is the first number over the second.
    """
    halves = [test.among(np.flatnonzero(test.pieces % 2 == n), list(test.errors)) for n in (0, 1)]
    errors = np.concatenate([half.errors_of(common) for half in halves])
    own = [half.errors_of(_best(other)) for half, other in zip(halves, halves[::-1], strict=True)]
    step = errors - np.concatenate(own)
    return np.array([errors @ step, step @ step]) / ((errors - step) @ (errors - step) + _TINY)


def _best(test: Evidence) -> Blend:
    exact = [member for member, errors in test.errors.items() if not errors.any()]
    return {exact[0]: 1.0} if exact else test.tamed().least_squares(list(test.errors))[0]


def _mixed(own: Blend, common: Blend, trust: float) -> Blend:
    mixed = {
        each: trust * own.get(each, 0) + (1 - trust) * common.get(each, 0) for each in own | common
    }
    return normalised({each: share for each, share in mixed.items() if share >= _LEAST_SHARE})


def _or_a_yardstick(test: Evidence, blend: Blend) -> Blend:
    """Only a clear lead is a reason not to use what people would use anyway."""

    def loss(blend: Blend) -> float:
        return float(np.sum(test.errors_of(blend) ** 2))

    margin = 1 + 1 / test.piece_count if test.piece_count >= _TELLING_PIECES else _FAR_BETTER
    plain = min(({each: 1.0} for each in test.errors if each.yardstick), key=loss, default=blend)
    return plain if loss(plain) <= margin * loss(blend) else blend
