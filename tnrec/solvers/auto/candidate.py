"""All that the chooser knows of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ...axes import Layout
from ...support.arrays import Array
from ..own.series.preprocessing import SeriesAxes
from ..problem import Problem
from ..result import Solution

Limits: TypeAlias = dict[str, Any]
Verdict: TypeAlias = Literal["takes", "holds", "leaves"]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, as it offers itself for one job.

    Attributes
    ----------
    fit
        Solves a problem, given the estimate to go on from, or `None`.
    seconds
        About how long that takes on one core. It is a formula, so that choices are repeatable.
    rough
        A quicker `fit` that is good enough for a test, if there is one.
    likely
        Whether it is worth a test at any cost. A long shot is tested if that is cheap, or if its
        `misfit` leaves it a chance.
    band
        If it looks only at neighbouring pixels, the axis of its bands. It is then given only the
        surroundings of the entries that are wanted.
    follows
        The candidate whose estimate it goes on from.
    polish
        Improves on its own solution to a problem. That is worth the time only once it is chosen.
    misfit
        The RMS distance from an estimate to the nearest array that the model could give.
    untested
        Its claim to a share of the answer where no test is like the job.
    yardstick
        Whether people would use it instead of `auto`, so that the blend must rarely be worse.
    verdict
        If it is quick enough to be fitted before any test, what that fit says of the job: that it
        `takes` it, that it `holds` it until another is clearly better, or that it `leaves` it.
    """

    name: str
    fit: Callable[[Problem, Any], Solution]
    seconds: Callable[[Problem], float]
    rough: Callable[[Problem, Any], Solution] | None = None
    likely: bool = True
    band: int | None = None
    follows: "Candidate | None" = None
    polish: Callable[[Problem, Solution], Solution] | None = None
    misfit: Callable[[Array], float] | None = None
    untested: float = 0.0
    yardstick: bool = False
    verdict: Callable[[Solution], Verdict] | None = None


@dataclass(frozen=True)
class SelectionJob:
    """What a model is told when it is asked for its candidates.

    Attributes
    ----------
    layout
        As given, or as inferred if `problem.layout` is `None`.
    limits
        The user's `max_iter`, and `tol` if there is one.
    kind
        The kind of gap to be filled, or `outliers`. Empty slices of the band axis are `dead bands`.
    whole_pixels
        Whether those gaps go through all the bands.
    testable
        Whether there are folds that are like the job.
    form, periods
        Unless the data is a picture or has no order: its axes as series, and a matrix's periods.
    """

    problem: Problem
    layout: Layout
    limits: Limits
    kind: Literal["narrow", "holes", "slices", "runs", "dead bands", "outliers"]
    whole_pixels: bool = False
    testable: bool = True
    form: SeriesAxes | None = None
    periods: tuple[int, ...] = ()


def limits_of(tol: float | None, max_iter: int) -> Limits:
    """The options that every candidate gets. Without a `tol`, each keeps its own."""
    return {"max_iter": max_iter} | ({} if tol is None else {"tol": tol})


def afresh(
    solver: Callable[..., Solution], *arguments: object, **options: object
) -> Callable[[Problem, None], Solution]:
    """The `fit` of a solver that takes no start."""
    return lambda problem, _: solver(problem, *arguments, **options)
