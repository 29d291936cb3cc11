"""Let each item of a table depart from the common blend, as far as its own test bears that out."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Array
from .blending import Blend, Evidence, normalised, rms
from .candidate import Candidate

_FREE = 0.5  # seconds that a further final fit may always take
_FEWEST_PIECES = 4
_TELLING_PIECES, _FAR_BETTER = 20, 0.25  # on fewer, a yardstick needs this share of the loss
_LUCK = 5  # over the pieces, for each free share: the gain that fitting the shares gives by chance
_LEAST_SHARE = 0.02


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
    shares = {member: np.full(count, common.get(member, 0.0)) for member in members}
    order = np.argsort(items, kind="stable")
    for item, entries in enumerate(np.split(order, np.searchsorted(items[order], range(1, count)))):
        own = evidence.among(entries, members)
        if own.pieces.max(initial=0) + 1 >= _FEWEST_PIECES:
            blend = _own_blend(own, common)
            for member in members:
                shares[member][item] = blend.get(member, 0)
    return {member: each for member, each in shares.items() if each.any()}


def _own_blend(evidence: Evidence, common: Blend) -> Blend:
    def loss(blend: Blend) -> float:
        return rms(evidence.errors_of(blend)) ** 2

    blend, members = common, list(evidence.errors)
    if all(errors.any() for errors in evidence.errors.values()):
        best = evidence.least_squares(members)[0]
        by_chance = _LUCK * (len(members) - 1) / evidence.witnesses(common)
        gain = loss(common) / (loss(best) + 1e-300) - 1
        trust = 1 - by_chance / gain if gain > by_chance else 0
        mixed = {each: trust * best[each] + (1 - trust) * common.get(each, 0) for each in members}
        blend = normalised({each: part for each, part in mixed.items() if part >= _LEAST_SHARE})
    # Only a clear lead is a reason not to use what people would use anyway.
    pieces = evidence.pieces.max() + 1
    margin = 1 + 1 / pieces if pieces >= _TELLING_PIECES else _FAR_BETTER
    plain = min(({each: 1.0} for each in members if each.yardstick), key=loss, default=blend)
    return plain if loss(plain) <= margin * loss(blend) else blend
