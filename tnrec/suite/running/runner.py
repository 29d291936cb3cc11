"""Find which runs of a plan are finished, and perform the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, groupby

from joblib import cpu_count

from ...support.threads import thread_limit
from ..planning.contenders import Contender
from ..planning.plan import Plan, Run
from .cluster import on_cluster
from .jobs import Job
from .records import Failure, Record, Store
from .results import OldRun, Results
from .workers import in_processes, in_this_process


@dataclass
class Runner:
    """Carries a plan out.

    Attributes
    ----------
    keep_estimates
        Whether a run is finished only with its recovered data, as pictures need it.
    listed
        The records in a per-run CSV, by key.
    """

    plan: Plan
    store: Store
    keep_estimates: bool = False
    listed: dict[str, Record] = field(default_factory=dict)
    _failures: dict[str, Failure] = field(default_factory=dict, init=False)

    def results(self) -> Results:
        """What is known now."""
        records = {run.key: record for run in self.plan.runs if (record := self._finished(run))}
        errors = {key: each.error for key, each in self._failures.items() if key not in records}
        return Results(self.plan, records, errors, self._old_runs)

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
        for record in (self.store.load(run.key), self.listed.get(run.key)):
            if record is not None and record.has(self.plan.experiment.metrics):
                lacks_estimate = self.keep_estimates and self.store.estimate(run.key) is None
                return None if lacks_estimate else record
        return None

    @cached_property
    def _old_runs(self) -> dict[str, list[OldRun]]:
        """By a run's key, what other versions of its method gave for it. The latest is first."""
        versions = {
            (each.task, each.name): self._old_versions(each) for each in self.plan.contenders
        }
        found: dict[str, list[OldRun]] = {}
        for run in self.plan.runs:
            for old in map(run.in_version, versions[run.contender.task, run.contender.name]):
                if record := self.store.load(old.key) or self.listed.get(old.key):
                    found.setdefault(run.key, []).append(OldRun(old, record))
        return found

    def _old_versions(self, contender: Contender) -> tuple[str, ...]:
        """Those of a user's function are hashes of its file, so only its records can tell them."""
        if contender.plugin is None:
            return contender.old_versions
        runs = (record.run for record in chain(self.listed.values(), self.store.newest_first()))
        seen = dict.fromkeys(run["version"] for run in runs if run.get("method") == contender.name)
        return tuple(version for version in seen if version != contender.version)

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
