"""Test candidates on hidden entries, and drop those that cannot win. It knows no model by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ...support.arrays import Array
from .bench import Bench
from .candidate import Candidate

Errors: TypeAlias = dict[Candidate, Array]

_FREE = 0.12  # seconds that nobody minds waiting
# No further fold is begun once the tests have taken both so many seconds and so many final fits.
_PATIENCE, _FINAL_FITS = 2.5, 4
_FINALISTS = 4  # candidates that go on to further folds, besides the yardsticks
_HOPELESS = 2.5  # times the leader's error
_WORTH_FOLLOWING = 1.25  # times the leader's error


@dataclass
class Race:
    """The candidates' errors on the benches of the folds.

    Attributes
    ----------
    final
        The bench of the job itself.
    size_of
        Sums errors up as one number, like their RMS.
    keeps_yardsticks
        Whether those stay in however they do, since they may still be the best for a few items.
    """

    final: Bench
    size_of: Callable[[Array], float]
    keeps_yardsticks: bool = False
    errors: Errors = field(default_factory=dict)

    def run(self, candidates: Sequence[Candidate], folds: Sequence[Bench]) -> Errors:
        """The errors of those that are left, on the entries of as many folds as were affordable."""
        for candidate in candidates:
            if self._deserves_a_test(candidate):
                self.errors[candidate] = _errors_on(folds[0], candidate)
                if not any(each.follows is candidate for each in candidates):
                    folds[0].forget(candidate)
        spent = sum(map(folds[0].seconds, self.errors))
        folds[0].clear()
        for fold in folds[1:]:
            self._drop_the_hopeless()
            if spent >= max(_PATIENCE, _FINAL_FITS * sum(map(self.final.seconds, self.errors))):
                break
            for candidate, errors in self.errors.items():
                self.errors[candidate] = np.append(errors, _errors_on(fold, candidate))
                spent += fold.seconds(candidate)
            fold.clear()
        return self.errors

    @property
    def leader(self) -> Candidate:
        return min(self.errors, key=self._size)

    def _size(self, candidate: Candidate) -> float:
        return self.size_of(self.errors[candidate])

    def _deserves_a_test(self, candidate: Candidate) -> bool:
        if (first := candidate.follows) is not None and not (
            first in self.errors and self._size(first) <= _WORTH_FOLLOWING * self._size(self.leader)
        ):
            return False
        if candidate.likely or candidate.seconds(self.final.problem) <= _FREE:
            return True
        return candidate.misfit is not None and self._may_hold(candidate.misfit)

    def _may_hold(self, misfit: Callable[[Array], float]) -> bool:
        """A model that holds for the truth is no further from an estimate than the truth is."""
        estimate, guessed = self.final.problem.data.copy(), self.final.predict(self.leader)
        estimate[self.final.wanted] = guessed
        return bool(
            misfit(estimate) <= self._size(self.leader) * np.sqrt(guessed.size / estimate.size)
        )

    def _drop_the_hopeless(self) -> None:
        bound = _HOPELESS * self._size(self.leader)
        for place, candidate in enumerate(sorted(self.errors, key=self._size)):
            if self.keeps_yardsticks and candidate.yardstick:
                continue
            if self._size(candidate) > bound or (place >= _FINALISTS and not candidate.yardstick):
                del self.errors[candidate]


def _errors_on(fold: Bench, candidate: Candidate) -> Array:
    errors: Array = fold.predict(candidate) - fold.problem.data[fold.wanted]
    return errors
