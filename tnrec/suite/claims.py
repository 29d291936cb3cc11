"""Test an experiment's claims, by paired comparisons of rows on the same damaged samples.

The unit of a test is the sample. Repeats on one sample are not independent, so they are averaged.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import accumulate, product
from statistics import fmean, stdev

from .damage import Condition
from .experiment import Claim
from .metrics import TIME, MetricFormat
from .results import ExperimentResults, half_width, means_by

HOW_CLAIMS_ARE_TESTED = (
    "Methods are compared in pairs, on the same damaged samples. A comparison **holds** if the 95% "
    "interval of its mean lies wholly on the claimed side, **does not hold** if it lies wholly on "
    "the other, and is otherwise **not settled**, as it always is with one sample. A claim "
    "holds only if all of its comparisons do. Where there are several pairs, the one least "
    "favourable to the claim is shown. The p-value is that of a one-sided paired t-test of the "
    "claim (two such tests for an equivalence), with Holm's correction for all the comparisons of "
    "this table; the intervals and verdicts are not corrected. Repeats are averaged within each "
    "sample first, so n counts samples."
)


class ClaimVerdict(IntEnum):
    """Ordered so that a claim's verdict is the least among its comparisons."""

    DOES_NOT_HOLD = 0
    NOT_TESTED = 1
    NOT_SETTLED = 2
    HOLDS = 3

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class PairedComparison:
    """A difference or ratio for each sample. The claim puts their mean between `low` and `high`.

    `adjusted_p` is set by `examine_claims`, which knows the other comparisons.
    """

    method: str
    rival: str
    metric: str
    condition: Condition
    values: list[float]
    low: float
    high: float
    adjusted_p: float | None = None

    @property
    def verdict(self) -> ClaimVerdict:
        """Holds if the 95% interval lies within the bounds, and fails if it lies outside them."""
        if not self.values:
            return ClaimVerdict.NOT_TESTED
        if (spread := half_width(self.values)) is None:
            return ClaimVerdict.NOT_SETTLED
        least, most = fmean(self.values) - spread, fmean(self.values) + spread
        if self.low < least and most < self.high:
            return ClaimVerdict.HOLDS
        outside = most <= self.low or least >= self.high
        return ClaimVerdict.DOES_NOT_HOLD if outside else ClaimVerdict.NOT_SETTLED

    @property
    def p_value(self) -> float | None:
        """Of Student's test of the hypothesis that the mean lies beyond the nearer bound."""
        if (count := len(self.values)) < 2:
            return None
        from scipy.special import stdtr

        if not (error := stdev(self.values) / math.sqrt(count)):
            return float(self.slack <= 0)
        return float(stdtr(count - 1, -self.slack / error))

    @property
    def slack(self) -> float:
        """How far the mean lies inside the bounds."""
        mean = fmean(self.values) if self.values else -math.inf
        return min(mean - self.low, self.high - mean)


def verdict(comparisons: Iterable[PairedComparison]) -> ClaimVerdict:
    """A claim holds only if every one of its comparisons does."""
    return min((each.verdict for each in comparisons), default=ClaimVerdict.NOT_TESTED)


def examine_claims(results: ExperimentResults) -> list[tuple[Claim, list[PairedComparison]]]:
    """Each claim with its comparisons, whose p-values are corrected as one family."""
    claims = results.plan.experiment.claims
    found = [(claim, list(compare(claim, results.current))) for claim in claims]
    p_values = [p for _, group in found for each in group if (p := each.p_value) is not None]
    adjusted: dict[float | None, float] = dict(zip(p_values, holm(p_values), strict=True))
    return [
        (claim, [replace(each, adjusted_p=adjusted.get(each.p_value)) for each in group])
        for claim, group in found
    ]


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, which holds the family-wise error under any dependence."""
    ordered = sorted(p_values)
    scaled = (min((len(ordered) - index) * p, 1.0) for index, p in enumerate(ordered))
    adjusted = dict(zip(ordered, accumulate(scaled, max), strict=True))
    return [adjusted[p] for p in p_values]


def compare(claim: Claim, results: ExperimentResults) -> Iterator[PairedComparison]:
    """Each method against each rival, in each metric and at each level."""
    metrics = (TIME,) if claim.kind == "time" else claim.metrics
    conditions = results.plan.conditions
    for metric, method, rival in product(metrics, claim.methods, claim.rivals):
        if method == rival:  # as when a row is set against the whole sweep that it is in
            continue
        shared = [each for each in conditions if _applies(results, each, method, rival)]
        if claim.kind == "growing":
            for kind in dict.fromkeys((each.damage, each.gaps) for each in shared):
                levels = [each for each in shared if (each.damage, each.gaps) == kind]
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
                bounds = _improvement(results.plan.experiment.formats[metric], pairs)
            yield PairedComparison(method, rival, metric, condition, values, *bounds)


def _growth(
    results: ExperimentResults, method: str, rival: str, metric: str, conditions: list[Condition]
) -> Iterator[PairedComparison]:
    """The gain at the highest level of one kind of damage, less that at the lowest."""
    conditions = [each for each in conditions if not isinstance(each.level, str)]  # unordered
    if len(conditions) > 1:
        lowest, *_, highest = sorted(conditions, key=lambda condition: condition.level)
        before, after = (_pairs(results, method, rival, at, metric) for at in (lowest, highest))
        values = [
            (after[name][0] - after[name][1]) - (ours - theirs)
            for name, (ours, theirs) in before.items()
            if name in after
        ]
        bounds = _improvement(results.plan.experiment.formats[metric], after.values())
        yield PairedComparison(method, rival, metric, highest, values, *bounds)


def _applies(results: ExperimentResults, condition: Condition, *methods: str) -> bool:
    """False only for a method that is in the table but solves the other task."""
    solvers = {each.label for each in results.plan.rows_for(condition)}
    return all(method in solvers or method not in results.origins for method in methods)


def _pairs(
    results: ExperimentResults, method: str, rival: str, condition: Condition, metric: str
) -> dict[str, tuple[float, float]]:
    """By sample, each row's mean over the draws that both have."""
    ours, theirs = (results.cell(name, condition, metric).draws for name in (method, rival))
    both = [draw for draw in ours if draw in theirs and math.isfinite(ours[draw] - theirs[draw])]
    first, second = (means_by((draw[0], each[draw]) for draw in both) for each in (ours, theirs))
    return {sample: (first[sample], second[sample]) for sample in first}


def _improvement(style: MetricFormat, pairs: Iterable[tuple[float, float]]) -> tuple[float, float]:
    unit = style.unit
    if style.in_data_units:  # the scores may all be tiny
        unit = min(unit, max((abs(value) for pair in pairs for value in pair), default=unit))
    noise = unit * 10.0 ** -(style.digits + 2)  # rounding errors are no gain
    return (noise, math.inf) if style.higher_is_better else (-math.inf, -noise)
