"""From the candidates' errors in a test to their shares in the answer."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from scipy.optimize import nnls

from ...support.arrays import Array
from .candidate import Candidate
from .chooser import Errors
from .pieces import Fold

Blend: TypeAlias = dict[Candidate, float]
# The same, but a share may differ from entry to entry.
Shares: TypeAlias = Mapping[Candidate, float | Array]

_DOUBT = 2.5  # pieces of made-up evidence, which say that the candidates err independently
_MOST_DOUBT = 0.25  # with more, candidates that are plainly worse would get a share
_LEAST_SHARE = 0.1  # a smaller one is more often luck than gain
_PRICE = 0.04  # dB that a candidate must gain, for each time over that it takes the leader's time
_SHORT = 0.4  # seconds; a quicker leader makes the others no dearer
# A blend may lose more than _REGRET dB to a yardstick on a share _RISK of jobs like this one.
_REGRET, _RISK = 0.25, 0.02
_DRAWS, _MOST_PIECES = 500, 200  # made-up jobs, and the pieces in one, beyond which luck evens out
_LUCK = 3.0  # dB by which one model can beat its equal on one piece
_PEER = 1.3  # times the leader's mean error
_GOOD = 3  # candidates
_TINY = 1e-30


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


@dataclass(frozen=True)
class Evidence:
    """The candidates' `errors` at the hidden entries, and which of the `pieces` each entry is in.

    Errors within a piece go together, so it is the pieces that count as evidence. Folds may
    overlap, so only so many of the entries are `distinct`.
    """

    errors: Errors
    pieces: Array
    distinct: int

    @classmethod
    def of(cls, errors: Errors, folds: list[Fold]) -> Self:
        """The `errors` are those on the first few of the `folds`, one after the other."""
        count = len(next(iter(errors.values())))
        labels = np.concatenate([fold.pieces * len(folds) + n for n, fold in enumerate(folds)])
        entries = np.concatenate([fold.scored for fold in folds], axis=1)[:, :count]
        distinct = len(np.unique(np.ravel_multi_index(tuple(entries), entries.max(axis=1) + 1)))
        return cls(errors, np.unique(labels[:count], return_inverse=True)[1], distinct)

    @property
    def piece_count(self) -> int:
        return int(self.pieces.max(initial=-1)) + 1

    def among(self, entries: Array, members: list[Candidate]) -> Self:
        """The evidence of some of the hidden entries, on some of the candidates."""
        errors = {member: self.errors[member][entries] for member in members}
        pieces = np.unique(self.pieces[entries], return_inverse=True)[1]
        return type(self)(errors, pieces, len(entries))

    def tamed(self) -> Self:
        """Series have rare, huge errors, which would settle the shares by luck.

        Entries at which all the good candidates err count for less, nearly as in a mean magnitude.
        """
        best = sorted(self.errors.values(), key=lambda errors: np.abs(errors).mean())[:_GOOD]
        sizes = np.abs(best).mean(axis=0)
        weights = (sizes + np.median(sizes) + _TINY) ** -0.5
        return replace(self, errors={each: weights * self.errors[each] for each in self.errors})

    def peers(self) -> list[Candidate]:
        """Those that are nearly the best. A far worse one may seem to help in a few big pieces."""
        sizes = {each: np.abs(errors).mean() for each, errors in self.errors.items()}
        return [each for each, size in sizes.items() if size <= _PEER * min(sizes.values())]

    def errors_of(self, blend: Shares) -> Array:
        """The blend's error at each hidden entry."""
        total: Array = np.sum([share * self.errors[member] for member, share in blend.items()], 0)
        return total

    def witnesses(self, blend: Shares) -> float:
        """How many pieces the blend's error comes from, in effect."""
        squares = self._by_piece(blend)
        return float(squares.sum() ** 2 / np.sum(squares**2)) if squares.any() else len(squares)

    def best_blend(
        self, seconds: Callable[[Candidate], float], members: list[Candidate] | None = None
    ) -> Blend:
        """The shares with the least expected error, among `members` that pay for their time.

        A few pieces can favour a candidate by luck, so with fewer the shares are more even.
        """
        members = members or list(self.errors)
        leader = min(members, key=lambda candidate: rms(self.errors[candidate]))
        if not self.errors[leader].any():
            return {leader: 1.0}
        usual = max(_SHORT, seconds(leader.follows or leader))
        blend, loss = self.least_squares(members)
        for member in sorted(members, key=seconds, reverse=True):
            others = [each for each in members if each is not member]
            if others and not any(each.follows is member for each in others):
                without, larger_loss = self.least_squares(others)
                if larger_loss - loss < _PRICE * seconds(member) / usual:
                    members, blend, loss = others, without, larger_loss
        worthy = [each for each in blend if blend[each] >= _LEAST_SHARE]
        return normalised({each: blend[each] for each in worthy})

    def hedged(self, blend: Blend, job_size: int, familiar: bool) -> Blend:
        """Mix in enough of each yardstick to rarely lose to it on a job of `job_size` entries.

        On a `familiar` kind of data the test only confirms what is known, so it is believed.
        """
        sizes = np.bincount(self.pieces)
        if (count := max(round(job_size / sizes.mean()), 1)) > _MOST_PIECES:
            return blend
        jobs = np.random.default_rng(0).integers(len(sizes), size=(_DRAWS, count))
        # A handful of pieces may agree by chance, so there is at least this much luck to allow for.
        least_luck = 0 if familiar else _LUCK * math.sqrt(1 / count + sizes.mean() / self.distinct)
        for yardstick in (each for each in self.errors if each.yardstick):
            theirs = self._by_piece({yardstick: 1.0})[jobs].sum(axis=1) + _TINY
            for part in np.linspace(0, 1, 11).tolist():
                mixed = {member: (1 - part) * share for member, share in blend.items()}
                mixed[yardstick] = mixed.get(yardstick, 0) + part
                losses = 10 * np.log10((self._by_piece(mixed)[jobs].sum(axis=1) + _TINY) / theirs)
                usual, bad = np.quantile(losses, [0.5, 1 - _RISK])
                if max(bad, usual + least_luck * (1 - mixed[yardstick])) <= _REGRET:
                    break
            blend = normalised(mixed)
        return blend

    def _by_piece(self, blend: Shares) -> Array:
        return np.bincount(self.pieces, self.errors_of(blend) ** 2)

    def least_squares(self, members: list[Candidate]) -> tuple[Blend, float]:
        """The shares w that minimise |E w|^2 + doubt sum(w_i^2 |E_i|^2), and that minimum in dB."""
        doubt = min(_DOUBT / self.piece_count, _MOST_DOUBT)
        errors = np.column_stack([self.errors[member] for member in members])
        norms = np.linalg.norm(errors, axis=0)
        system = np.vstack([errors, np.diag(np.sqrt(doubt) * norms)])
        # The row of ones only fixes the scale, so dividing by the sum gives the optimum.
        scaled = np.vstack([system / norms.min(), np.ones(len(members))])
        shares = nnls(scaled, np.append(np.zeros(len(system)), 1))[0]
        shares /= shares.sum()
        loss = 20 * float(np.log10(np.linalg.norm(system @ shares)))
        return dict(zip(members, shares.tolist(), strict=True)), loss


def normalised(claims: Blend) -> Blend:
    """Shares in proportion to the claims, without those that claim nothing."""
    total = sum(claims.values())
    return {member: claim / total for member, claim in claims.items() if claim > 0}


def describe(shares: Shares) -> str:
    """`tiled`, or `70% tiled + 30% smooth fill`. Shares that differ are averaged."""
    blend = {member: float(np.mean(share)) for member, share in shares.items()}
    ranked = sorted((each for each in blend if blend[each] > 0.005), key=lambda each: -blend[each])
    return " + ".join(f"{blend[each]:.0%} {each.name}" for each in ranked).removeprefix("100% ")
