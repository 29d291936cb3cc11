"""The work of one worker: damage a sample, run methods on it, and score them."""

import platform
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from .. import __version__
from ..datasets import Sample
from ..errors import ConvergenceWarning, InputError, UnobservedWarning
from ..metrics.scoring import score
from ..solvers.api import complete, rpca
from ..solvers.registry import find_method
from ..solvers.result import Result
from ..solvers.tube_axis import TWISTED, advice_on_tube_axis, twists_by_default
from ..support.arrays import Array, Mask, real_array
from ..support.wording import describe_shape
from .classical import FILTERS
from .damage import Damaged
from .methods import MethodSpec
from .metrics import FOREGROUND_METRICS, score_foreground
from .plan import PlannedRun
from .plugins import accepted_arguments
from .records import TUBE_AXIS_ADVICE, RunFailure, RunRecord


class RunOutcome(NamedTuple):
    """A run's record or failure, with the estimate if the job keeps estimates."""

    record: RunRecord | RunFailure
    estimate: Array | None = None


@dataclass(frozen=True)
class ExperimentJob:
    """Runs on one damaged sample that share a start. It holds its data, so workers read no file."""

    sample: Sample
    runs: tuple[PlannedRun, ...]
    metrics: tuple[str, ...]
    keep_estimates: bool = False

    def perform(self) -> Iterator[RunOutcome]:
        """Yield each run's outcome as it ends. A run that fails does not stop the others."""
        case_solver = _CaseSolver(self.sample, self.runs[0])
        for run in self.runs:
            try:
                solved = case_solver.solve(run.method)
                record = self._record(run, solved, case_solver.unscored)
            except (Exception, SystemExit) as error:
                yield RunOutcome(RunFailure(run.key, _describe(error)))
            else:
                yield RunOutcome(record, solved.estimate if self.keep_estimates else None)

    def _record(
        self, run: PlannedRun, solved: "_TimedEstimate", unscored: Mask | None
    ) -> RunRecord:
        sample, result = self.sample, solved.result
        scores = score(
            sample.data,
            solved.estimate,
            data_range=sample.data_range,
            kind=sample.kind,
            names=[name for name in self.metrics if name not in FOREGROUND_METRICS],
            observed=unscored,
        )
        wanted = [name for name in self.metrics if name in FOREGROUND_METRICS]
        foreground = result.details.get("foreground") if result else None
        found = score_foreground(sample, solved.estimate, foreground, wanted)
        values = scores.values | found.values
        reported = result.parameters | result.details if result else {}
        return RunRecord(
            key=run.key,
            scores={name: None if v is None else float(v) for name, v in values.items()},
            reasons=scores.reasons | found.reasons,
            seconds=round(solved.seconds, 4),
            cpu_seconds=round(solved.cpu_seconds, 4),
            iterations=result.iterations if result else None,
            converged=bool(result.converged) if result else True,
            run={"sample": run.sample, **_scalars(run.identity()), **_options(run)},
            solver=_scalars(reported | {TUBE_AXIS_ADVICE: solved.advice}),
            machine=_describe_machine(),
        )


@dataclass(frozen=True)
class _TimedEstimate:
    estimate: Array
    seconds: float
    cpu_seconds: float
    result: Result | None = None
    advice: str | None = None


@dataclass
class _CaseSolver:
    """Runs methods on the damaged sample, never the clean one, and caches the convex starts."""

    sample: Sample
    case: PlannedRun
    default_solutions: dict[str, _TimedEstimate] = field(default_factory=dict)

    @cached_property
    def unscored(self) -> Mask | None:
        """The entries that a score of the gaps omits. No solver can alter this copy."""
        return self.case.condition.unscored(self.sample, self.case.seed)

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

    def solve(self, spec: MethodSpec) -> _TimedEstimate:
        if spec.plugin is not None:
            return self._call(spec.plugin.load(), spec.options)
        if spec.origin == "classical":
            return self._call(FILTERS[spec.task][spec.name], {})
        if spec.shared_start is not None:
            start = self._by_default(spec.shared_start)
            return self._registered(spec.name, spec.options, start)
        if spec.options:
            return self._registered(spec.name, spec.options)
        return self._by_default(spec.name)

    def _by_default(self, method: str) -> _TimedEstimate:
        if method not in self.default_solutions:
            self.default_solutions[method] = self._registered(method, {})
        return self.default_solutions[method]

    def _registered(
        self, method: str, options: dict[str, Any], start: _TimedEstimate | None = None
    ) -> _TimedEstimate:
        keywords = {"method": method, **self.sample_arguments, **options}
        if start is not None:
            keywords["start"] = start.result
        arguments = self._arguments()
        task = self.case.condition.task
        find_method(task, method).load()  # so that importing it is not timed
        advice = None
        if twists_by_default(find_method(task, method), options):
            keywords["tube_axis"], advice = TWISTED, self._advice(options)  # also untimed
        solver = complete if task == "complete" else rpca
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # `converged` is recorded instead
            if self.sample.series:  # steps without any reading are part of the test
                warnings.simplefilter("ignore", UnobservedWarning)
            began = _cpu_time()
            result = solver(*arguments, **keywords)
        cpu_seconds = _cpu_time() - began + (start.cpu_seconds if start else 0.0)
        estimate = self._checked(result.estimate)
        return _TimedEstimate(estimate, result.seconds, cpu_seconds, result, advice)

    def _advice(self, options: dict[str, Any]) -> str | None:
        (data, mask), layout = self._damage(), self.sample_arguments.get("layout")
        assert mask is not None
        return advice_on_tube_axis(data, mask, layout and tuple(layout.split(",")), options)

    def _call(self, function: Callable[..., Any], options: dict[str, Any]) -> _TimedEstimate:
        arguments = self._arguments()
        keywords = options | accepted_arguments(function, self.sample_arguments)
        began, cpu_began = time.perf_counter(), _cpu_time()
        answer = function(*arguments, **keywords)
        seconds, cpu_seconds = time.perf_counter() - began, _cpu_time() - cpu_began
        estimate = self._checked(getattr(answer, "estimate", answer))
        return _TimedEstimate(estimate, seconds, cpu_seconds)

    def _arguments(self) -> tuple[Array] | tuple[Array, Mask]:
        """Fresh arrays for each solver, since a user's function may write into its input."""
        data, mask = self._damage()
        return (data,) if mask is None else (data, mask)

    def _damage(self) -> Damaged:
        return self.case.condition.apply(self.sample, self.case.seed)

    def _checked(self, answer: Any) -> Array:
        if answer is None:
            raise InputError("the method returned nothing; it must return the recovered array")
        estimate = real_array(answer, "what the method returned")
        if estimate.shape != self.sample.data.shape:
            raise InputError(
                f"the method returned {describe_shape(estimate.shape)} "
                f"for data of {describe_shape(self.sample.data.shape)}"
            )
        if not np.isfinite(estimate).all():
            raise InputError("the method returned NaN or infinite values")
        return estimate


def _cpu_time() -> float:
    # A Dask worker may run several jobs in one process, each on its own thread.
    on_main_thread = threading.current_thread() is threading.main_thread()
    return time.process_time() if on_main_thread else time.thread_time()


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
        "software": f"tnrec {__version__}, Python {platform.python_version()}, {libraries}",
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"
