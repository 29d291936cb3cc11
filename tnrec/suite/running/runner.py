"""Find which runs of a plan are finished, and perform the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

from joblib import cpu_count

from ...support.threads import thread_limit
from ..planning.plan import Plan, Run
from .cluster import on_cluster
from .jobs import Job
from .records import Failure, Record, Store
from .results import Results
from .workers import in_processes, in_this_process


@dataclass
class Runner:
    """Carries a plan out.

    Attributes
    ----------
    keep_estimates
        Whether a run is finished only with its recovered data, as pictures need it.
    earlier
        Records from elsewhere than the store, by key.
    """

    plan: Plan
    store: Store
    keep_estimates: bool = False
    earlier: dict[str, Record] = field(default_factory=dict)
    _failures: dict[str, Failure] = field(default_factory=dict, init=False)

    def results(self) -> Results:
        """What is known now."""
        records = {run.key: record for run in self.plan.runs if (record := self._finished(run))}
        errors = {key: each.error for key, each in self._failures.items() if key not in records}
        return Results(self.plan, records, errors)

    def perform(
        self, runs: list[Run], *, processes: int | None = None, scheduler: str | None = None
    ) -> Iterator[Record | Failure]:
        """Perform `runs`, giving each outcome as it comes."""
        for outcome in self._outcomes(runs, processes, scheduler):
            if isinstance(outcome, Failure):
                self._failures[outcome.key] = outcome
            yield outcome

    def _outcomes(
        self, runs: list[Run], processes: int | None, scheduler: str | None
    ) -> Iterator[Record | Failure]:
        jobs = self._jobs(runs)
        count = min(processes or cpu_count(), len({(run.sample, _job_of(run)) for run in runs}))
        if scheduler is not None and runs:
            yield from on_cluster(jobs, self.store, scheduler)
        elif count > 1:
            yield from in_processes(jobs, self.store, count)
        else:
            with thread_limit(processes):  # a lone job may have every core
                yield from in_this_process(jobs, self.store)

    def _finished(self, run: Run) -> Record | None:
        for record in (self.store.load(run.key), self.earlier.get(run.key)):
            if record is not None and record.has(self.plan.experiment.metrics):
                lacks_estimate = self.keep_estimates and self.store.estimate(run.key) is None
                return None if lacks_estimate else record
        return None

    def _jobs(self, runs: list[Run]) -> Iterator[Job]:
        for name, of_sample in groupby(runs, lambda run: run.sample):
            sample = self.plan.load(name)
            sharing: dict[object, list[Run]] = {}
            for run in of_sample:
                sharing.setdefault(_job_of(run), []).append(run)
            for group in sharing.values():
                yield Job(sample, tuple(group), self._metrics(group), self.keep_estimates)

    def _metrics(self, runs: list[Run]) -> tuple[str, ...]:
        """The experiment's metrics, and the old records', which another experiment may need."""
        stored = [record for run in runs if (record := self.store.load(run.key))]
        held = [metric for record in stored for metric in record.scores]
        return tuple(dict.fromkeys([*self.plan.experiment.metrics, *held]))


def _job_of(run: Run) -> object:
    """Equal for those runs on a sample that share a start."""
    return run.condition, run.contender.shared_start or run.contender.name
