"""Test a claim by comparing methods on the same damaged samples."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import product
from statistics import fmean

from ..planning.damage import Condition
from ..planning.experiment import Claim
from ..planning.measures import MEASURES, TIME
from ..running.results import Results, half_width


class Verdict(IntEnum):
    """Ordered so that a claim's verdict is the least among its comparisons."""

    DOES_NOT_HOLD = 0
    NOT_TESTED = 1
    NOT_SETTLED = 2
    HOLDS = 3

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Comparison:
    """A value for each sample, whose mean the claim puts between `low` and `high`."""

    method: str
    rival: str
    metric: str
    condition: Condition
    values: list[float]
    low: float
    high: float

    @property
    def verdict(self) -> Verdict:
        """It holds if the 95% interval lies within the bounds, and fails if it lies outside."""
        if not self.values:
            return Verdict.NOT_TESTED
        if (spread := half_width(self.values)) is None:
            return Verdict.NOT_SETTLED
        least, most = fmean(self.values) - spread, fmean(self.values) + spread
        if self.low < least and most < self.high:
            return Verdict.HOLDS
        outside = most <= self.low or least >= self.high
        return Verdict.DOES_NOT_HOLD if outside else Verdict.NOT_SETTLED

    @property
    def slack(self) -> float:
        """How far the mean lies inside the bounds."""
        mean = fmean(self.values) if self.values else -math.inf
        return min(mean - self.low, self.high - mean)


def verdict(comparisons: Iterable[Comparison]) -> Verdict:
    """A claim holds only if every one of its comparisons does."""
    return min((each.verdict for each in comparisons), default=Verdict.NOT_TESTED)


def compare(claim: Claim, results: Results) -> Iterator[Comparison]:
    """Each method against each rival, in each metric and at each level."""
    metrics = (TIME,) if claim.kind == "time" else claim.metrics
    conditions = results.plan.conditions
    for metric, method, rival in product(metrics, claim.methods, claim.rivals):
        shared = [each for each in conditions if _applies(results, each, method, rival)]
        if claim.kind == "growing":
            for damage in dict.fromkeys(each.damage for each in shared):
                levels = [each for each in shared if each.damage == damage]
                yield from _growth(results, method, rival, metric, levels)
            continue
        for condition in shared:
            pairs = _pairs(results, method, rival, condition, metric).values()
            if claim.kind == "time":
                values = [ours / theirs for ours, theirs in pairs if theirs > 0]
                bounds = (-math.inf, claim.margin)
            elif claim.kind == "equal":
                values = [ours - theirs for ours, theirs in pairs]
                bounds = (-claim.margin, claim.margin)
            else:
                values = [ours - theirs for ours, theirs in pairs]
                bounds = _improvement(metric, pairs)
            yield Comparison(method, rival, metric, condition, values, *bounds)


def _growth(
    results: Results, method: str, rival: str, metric: str, conditions: list[Condition]
) -> Iterator[Comparison]:
    """The gain at the highest level of one kind of damage, less that at the lowest."""
    conditions = [each for each in conditions if not isinstance(each.level, str)]  # no order
    if len(conditions) > 1:
        lowest, *_, highest = sorted(conditions, key=lambda condition: condition.level)
        before, after = (_pairs(results, method, rival, at, metric) for at in (lowest, highest))
        values = [
            (after[name][0] - after[name][1]) - (ours - theirs)
            for name, (ours, theirs) in before.items()
            if name in after
        ]
        bounds = _improvement(metric, after.values())
        yield Comparison(method, rival, metric, highest, values, *bounds)


def _applies(results: Results, condition: Condition, *methods: str) -> bool:
    """False only for a method that is in the table but solves the other task."""
    solvers = {each.name for each in results.plan.contenders if each.task == condition.task}
    return all(method in solvers or method not in results.origins for method in methods)


def _pairs(
    results: Results, method: str, rival: str, condition: Condition, metric: str
) -> dict[str, tuple[float, float]]:
    ours, theirs = (results.cell(name, condition, metric).values for name in (method, rival))
    return {
        case[0]: (value, theirs[case])
        for case, value in ours.items()
        if case in theirs and math.isfinite(value - theirs[case])
    }


def _improvement(metric: str, pairs: Iterable[tuple[float, float]]) -> tuple[float, float]:
    measure = MEASURES[metric]
    unit = measure.unit
    if measure.in_data_units:  # the scores may all be tiny
        unit = min(unit, max(map(max, pairs), default=unit))
    noise = unit * 10.0 ** -(measure.digits + 2)  # rounding errors are no gain
    return (noise, math.inf) if measure.higher_is_better else (-math.inf, -noise)
