"""Fit candidates to one problem, each on as much of it as it needs, and each only once."""

from dataclasses import dataclass, field, replace

from ...axes import picture_layout
from ...support.arrays import Array, Index
from ..own.atlas import Atlas
from ..problem import Problem
from ..result import Solution
from .candidate import Candidate


@dataclass
class Bench:
    """A problem, perhaps with entries `hidden` from it, and the entries that are `wanted`.

    `()` wants them all.
    """

    problem: Problem
    wanted: Index
    hidden: Index | None = None
    _atlases: dict[int | None, Atlas] = field(default_factory=dict)
    _fits: dict[str, Solution] = field(default_factory=dict)

    def fit(self, candidate: Candidate) -> Solution:
        """The candidate's solution, in the shape of what it was given."""
        if candidate.name not in self._fits:
            start, converged = None, True
            if candidate.follows is not None:
                first = self.fit(candidate.follows)
                start, converged = first.estimate, first.converged
            solve = candidate.rough if candidate.rough and self.hidden else candidate.fit
            fit = solve(self._atlas(candidate).problem, start)
            self._fits[candidate.name] = replace(fit, converged=converged and fit.converged)
        return self._fits[candidate.name]

    def predict(self, candidate: Candidate) -> Array:
        """The candidate's values at the wanted entries."""
        return self.fit(candidate).estimate[self._atlas(candidate).places]

    def seconds(self, candidate: Candidate) -> float:
        """About how long the candidate takes here, once what it follows is fitted."""
        return candidate.seconds(self._atlas(candidate).problem)

    def forget(self, candidate: Candidate) -> None:
        """Free the memory of a fit that will not be needed again."""
        self._fits.pop(candidate.name, None)

    def clear(self) -> None:
        """Free the memory of all the fits, and of the copies of the data that they were given."""
        self._fits.clear()
        self._atlases.clear()

    def _atlas(self, candidate: Candidate) -> Atlas:
        if (band := candidate.band) not in self._atlases:
            shown = self.problem if self.hidden is None else self.problem.without(self.hidden)
            self._atlases[band] = (
                Atlas(shown, self.wanted)
                if band is None or not self.wanted
                else Atlas.around(replace(shown, layout=picture_layout(band)), self.wanted)
            )
        return self._atlases[band]
