"""The work of one worker: damage a sample, run methods on it, and score them."""

import platform
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from .. import __version__, kernel
from ..datasets import Sample
from ..errors import ConvergenceWarning, InputError, UnobservedWarning
from ..metrics import UndefinedMetricError
from ..solvers.api import CheckedCall
from ..solvers.functions import FunctionCall
from ..solvers.loops.penalty import PenaltyWarning
from ..solvers.registry import Task, find_method
from ..solvers.result import Result
from ..solvers.tube_axis import TWISTED, advice_on_tube_axis, twists_by_default
from ..support.arrays import Array, Mask
from .classical import FILTERS
from .damage import Damaged
from .methods import MethodSpec
from .metrics import Measurements
from .plan import PlannedRun
from .plugins import TimedResult, run_function, user_code
from .processes import CpuClock
from .records import TUBE_AXIS_ADVICE, RunFailure, RunRecord, TracePoint
from .scoring import CaseScorer, Quantiles, Tracer


class RunOutcome(NamedTuple):
    """A run's record or failure, with the estimate if the job keeps estimates."""

    record: RunRecord | RunFailure
    estimate: Array | None = None


@dataclass(frozen=True)
class ExperimentJob:
    """Runs on one damaged sample that share a start. It holds its data, so workers read no file.

    `earlier` has the stored records of its runs, which lack something that is wanted.
    """

    sample: Sample
    runs: tuple[PlannedRun, ...]
    wanted: Measurements
    keep_estimates: bool = False
    earlier: Mapping[str, RunRecord] = field(default_factory=dict)

    def perform(self) -> Iterator[RunOutcome]:
        """Yield each run's outcome as it ends. A run that fails does not stop the others."""
        solver = _CaseSolver(self.sample, self.runs[0], self.wanted.trace)
        scorer = CaseScorer(self.sample, self.runs[0], self.wanted)
        for run in self.runs:
            try:
                solved = solver.solve(run.method)
                record = self._record(run, solved, scorer)
            except (Exception, SystemExit) as error:
                yield RunOutcome(RunFailure(run.key, _describe(error)))
            else:
                yield RunOutcome(record, solved.result.estimate if self.keep_estimates else None)

    def _record(self, run: PlannedRun, solved: "_Solved", scorer: CaseScorer) -> RunRecord:
        result = solved.result
        scores = scorer.scores(result, solved.quantiles)
        is_function = run.method.origin in ("own", "classical")
        record = RunRecord(
            key=run.key,
            scores={name: None if v is None else float(v) for name, v in scores.values.items()},
            reasons=scores.reasons,
            seconds=round(result.seconds, 4),
            cpu_seconds=round(solved.cpu_seconds, 4),
            iterations=(result.iterations or None) if is_function else result.iterations,
            converged=bool(result.converged),
            run={"sample": run.sample, **_scalars(run.identity()), **_options(run)},
            solver=_scalars(result.parameters | result.details | {TUBE_AXIS_ADVICE: solved.advice}),
            machine=_describe_machine(),
            trace=solved.trace,
            bands=scorer.by_band(result.estimate),
            metric_versions=self.wanted.versions,
        )
        return record.extending(self.earlier[run.key]) if run.key in self.earlier else record


class _Solved(NamedTuple):
    result: Result
    cpu_seconds: float
    trace: list[TracePoint]
    quantiles: Quantiles
    advice: str | None = None


@dataclass
class _CaseSolver:
    """Runs methods on the damaged sample, never the clean one, and caches the convex starts."""

    sample: Sample
    case: PlannedRun
    traced: bool
    default_solutions: dict[str, _Solved] = field(default_factory=dict)

    @cached_property
    def sample_arguments(self) -> dict[str, Any]:
        """The data range and the layout, for a solver.

        A series gets its observed peak, since the true one may lie in a gap.
        """
        if self.sample.series is None:
            layout = {"layout": ",".join(self.sample.layout)} if self.sample.layout else {}
            return {"data_range": self.sample.data_range, **layout}
        seen = float(np.abs(self._damage()[0]).max()) or 1.0
        return {"data_range": seen, "layout": ",".join(self.sample.series.layout)}

    def solve(self, spec: MethodSpec) -> _Solved:
        if spec.origin in ("own", "classical"):
            return self._function(spec)
        start = self._by_default(spec.task, spec.shared_start) if spec.shared_start else None
        if start is None and not spec.options:
            return self._by_default(spec.task, spec.name)
        with user_code() if spec.penalty else nullcontext():
            return self._registered(spec.task, spec.name, spec.solver_options(), start)

    def _by_default(self, task: Task, method: str) -> _Solved:
        if method not in self.default_solutions:
            self.default_solutions[method] = self._registered(task, method, {})
        return self.default_solutions[method]

    def _registered(
        self, task: Task, method: str, options: dict[str, Any], start: _Solved | None = None
    ) -> _Solved:
        keywords = {**self.sample_arguments, **options}
        layout, data_range = keywords.pop("layout", None), keywords.pop("data_range")
        find_method(task, method).load()  # so that importing it is not timed
        advice = None
        if twists_by_default(find_method(task, method), options):
            keywords["tube_axis"], advice = TWISTED, self._advice(options)  # also untimed
        call = CheckedCall.of(task, *self._damage(), method, layout, None, data_range, keywords)
        started = replace(call, options=keywords | {"start": start.result}) if start else call
        tracer = self._tracer(start)
        with self._quietly(), CpuClock() as clock:
            result = started.run(clock.excluding(tracer))
        if not np.isfinite(result.estimate).all():
            raise InputError("the method returned NaN or infinite values")
        cpu_seconds = clock.seconds + (start.cpu_seconds if start else 0.0)
        trace = tracer.ended(result) if tracer else []
        # The shared start has seen the entries that the second solve hides, so that starts anew.
        return _Solved(result, cpu_seconds, trace, partial(self._quantiles, call, result), advice)

    def _function(self, spec: MethodSpec) -> _Solved:
        def run(mask: Mask | None, tracer: Tracer | None = None) -> TimedResult:
            call = FunctionCall(spec.task, data, mask, spec.options, self.sample_arguments, tracer)
            if spec.plugin is not None:
                return spec.plugin.run(call)
            return run_function(FILTERS[spec.task][spec.name], spec.name, call)

        def estimate(_: Array, mask: Mask) -> Array:
            return run(mask).result.estimate

        def quantiles(levels: Sequence[float]) -> Array:
            layout = self.sample_arguments.get("layout")
            call = CheckedCall.of(spec.task, data, mask, estimate, layout, None, None, {})
            return self._quantiles(call, result, levels)

        (data, mask), tracer = self._damage(), self._tracer()
        result, cpu_seconds = run(mask, tracer)
        return _Solved(result, cpu_seconds, tracer.ended(result) if tracer else [], quantiles)

    def _quantiles(self, call: CheckedCall, result: Result, levels: Sequence[float]) -> Array:
        if call.task != "complete":
            raise UndefinedMetricError("only completion has prediction intervals")
        with self._quietly():
            return call.quantiles(result, levels)[0]

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # `converged` is recorded instead
            # The session warns of a user's faulty penalty once, before the runs.
            warnings.simplefilter("ignore", PenaltyWarning)
            if self.sample.series:  # steps without any reading are part of the test
                warnings.simplefilter("ignore", UnobservedWarning)
            yield

    def _tracer(self, start: _Solved | None = None) -> Tracer | None:
        return Tracer(self.sample.data, [*start.trace] if start else []) if self.traced else None

    def _advice(self, options: dict[str, Any]) -> str | None:
        (data, mask), layout = self._damage(), self.sample_arguments.get("layout")
        assert mask is not None
        return advice_on_tube_axis(data, mask, layout and tuple(layout.split(",")), options)

    def _damage(self) -> Damaged:
        return self.case.condition.apply(self.sample, self.case.seed)


def _options(run: PlannedRun) -> dict[str, Any]:
    return {"options": {name: _plain(value) for name, value in run.method.options.items()}}


def _scalars(values: dict[str, Any]) -> dict[str, Any]:
    """Only the scalar values, which keeps a record small."""
    return {name: _plain(value) for name, value in values.items() if np.isscalar(value)}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else repr(value)


def _describe(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


@cache
def _describe_machine() -> dict[str, str]:
    """One line on `hardware` and one on `software`. Neither names the host or its user."""
    memory = psutil.virtual_memory().total / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-image"))
    return {
        "hardware": f"{_processor()}, {psutil.cpu_count()} logical cores, {memory:.0f} GiB, "
        f"{platform.system()} {platform.machine()}",
        "software": f"tnrec {__version__} (kernel: {kernel.describe()}), "
        f"Python {platform.python_version()}, {libraries}",
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"
