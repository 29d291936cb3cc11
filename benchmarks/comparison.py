"""Which run each method is set against, and the rows that this gives."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tnrec import InputError
from tnrec.solvers.registry import Task, find_method, methods_for
from tnrec.support.arrays import Array

from . import originals, runs
from .inputs import Input
from .release import Release
from .runs import Run, Solver


@dataclass(frozen=True)
class Model:
    """A convex model. `shared` names the options that the transcription takes from our run."""

    original: Callable[..., Iterator[Array]]
    objective: Callable[..., float]
    shared: tuple[str, ...] = ()


MODELS: dict[Task, dict[str, Model]] = {
    "complete": {
        "silrtc": Model(originals.silrtc, originals.silrtc_objective, ("weights",)),
        "halrtc": Model(originals.halrtc, originals.halrtc_objective, ("weights",)),
        "t-svd": Model(originals.t_svd, originals.t_svd_objective),
        "t-tnn": Model(originals.t_tnn, originals.t_tnn_objective),
        "t-ctv": Model(
            originals.t_ctv_completion, originals.t_ctv_completion_objective, ("axes", "transform")
        ),
    },
    "rpca": {
        "rpca": Model(originals.rpca, originals.rpca_objective),
        "trpca": Model(originals.trpca, originals.trpca_objective),
        "t-ctv": Model(originals.t_ctv_rpca, originals.t_ctv_rpca_objective, ("axes", "transform")),
    },
}
PEERS: dict[Task, dict[str, tuple[str, Solver]]] = {
    "complete": {
        "robust_pca": ("tensorly", runs.tensorly_robust_pca),
        "biharmonic": ("skimage", runs.biharmonic),
    },
    "rpca": {"robust_pca": ("tensorly", runs.tensorly_robust_pca)},
}
# Methods with no transcription of their own are set against another's.
_STANDS_AGAINST = {"fbcp": "t-svd", "tiled": "t-ctv", "auto": "t-ctv"}
_TIGHTER = 100
_LONG_RUN = 15  # seconds, over which the machine's swings even out
RELEASE_COLUMNS = ("release", "speedup", "psnr_gain")


@dataclass
class Comparison:
    """The runs on one input and task. Each is made once, however many rows it serves.

    Attributes
    ----------
    options
        Passed to each method of ours that takes them.
    plain_seconds
        When to cut a transcription short.
    release
        An earlier tnrec, to run beside each method of ours.
    repeats
        How often tnrec and the release are run, in turn. The quickest run of each counts.
        A transcription is run as often, unless it takes long.
    """

    source: Input
    task: Task
    options: dict[str, Any]
    with_plain: bool
    with_converged: bool
    plain_seconds: float | None
    release: Release | None = None
    repeats: int = 1
    _runs: dict[tuple[str, str, int], Run] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._data, self._mask = self.source.damage(self.task)

    def rows(self, method: str, threads: int) -> Iterator[dict[str, Any]]:
        """The row of `method`, then that of the run which it is set against."""
        if method in PEERS[self.task]:
            library, solver = PEERS[self.task][method]
            run = self._measured(library, method, threads, solver)
            yield self._row(library, method, threads, run)
            return
        run = self._ours(method, threads)
        yield self._row("tnrec", method, threads, run) | self._against_release(method, threads)
        if start := find_method(self.task, method).start:
            code, name, rival = "tnrec", start, self._ours(start, threads)
        elif self.with_plain:
            name = _STANDS_AGAINST.get(method, method)
            code, rival = "plain", self._plain(name, threads)
        else:
            return
        ratio = {"ratio": rival.seconds / run.seconds, "to": method}
        yield self._row(code, name, threads, rival) | ratio

    def _measured(
        self, code: str, method: str, threads: int, solver: Solver, repeats: int = 1
    ) -> Run:
        key = code, method, threads
        if key not in self._runs:
            for _ in range(repeats):
                self._keep_quickest(*key, solver)
                if self._runs[key].seconds > _LONG_RUN:
                    break
        return self._runs[key]

    def _solver(self, method: str, **overrides: Any) -> Solver:
        known = find_method(self.task, method).defaults()
        options = {name: value for name, value in self.options.items() if name in known}
        return partial(runs.ours, self.task, method, options | overrides)

    def _ours(self, method: str, threads: int) -> Run:
        if ("tnrec", method, threads) not in self._runs:
            solver = self._solver(method)
            for _ in range(self.repeats):
                self._keep_quickest("tnrec", method, threads, solver)
                if self.release:
                    with suppress(InputError):  # the release lacks this method, or an option
                        released = partial(self.release.run, solver)
                        self._keep_quickest("release", method, threads, released)
        return self._runs["tnrec", method, threads]

    def _keep_quickest(self, code: str, method: str, threads: int, solver: Solver) -> None:
        key, run = (code, method, threads), runs.measure(solver, self._data, self._mask, threads)
        if key not in self._runs or run.seconds < self._runs[key].seconds:
            self._runs[key] = run

    def _against_release(self, method: str, threads: int) -> dict[str, Any]:
        now, then = self._ours(method, threads), self._runs.get(("release", method, threads))
        if then is None:
            return {"note": "the release lacks this method or an option"} if self.release else {}
        psnr, earlier = (self.source.psnr(run.answer.estimate) for run in (now, then))
        return {
            "release": then.seconds,
            "speedup": then.seconds / now.seconds,
            "psnr_gain": None if psnr is None or earlier is None else psnr - earlier,
        }

    def _plain(self, method: str, threads: int) -> Run:
        original, settings = MODELS[self.task][method].original, self._shared(method, threads)
        solver = partial(runs.plain, original, settings, self.plain_seconds)
        return self._measured("plain", method, threads, solver, self.repeats)

    def _shared(self, method: str, threads: int) -> dict[str, Any]:
        names = MODELS[self.task][method].shared
        return {name: self._ours(method, threads).answer.parameters[name] for name in names}

    def _has_limit(self, method: str) -> bool:
        """Whether a tighter tolerance leads to the same answer, only closer."""
        proposed = [each.name for each in methods_for(self.task) if each.origin == "proposed"]
        return method in MODELS[self.task] or method in proposed

    def _converged(self, method: str, threads: int) -> Array:
        used = self._ours(method, threads).answer.parameters
        solver = self._solver(
            method, tol=used["tol"] / _TIGHTER, max_iter=_TIGHTER * used["max_iter"]
        )
        # It is not timed, so it always gets both threads.
        return self._measured("converged", method, 2, solver).answer.estimate

    def _row(self, code: str, method: str, threads: int, run: Run) -> dict[str, Any]:
        answer, model = run.answer, MODELS[self.task].get(method)
        psnr = self.source.psnr(answer.estimate) if answer.finished else None
        gap = objective = None
        if model and psnr is not None:
            objective = model.objective(
                answer.estimate, self._data, **self._shared(method, threads)
            )
        if self.with_converged and psnr is not None and self._has_limit(method):
            best = self.source.psnr(self._converged(method, threads))
            gap = None if best is None else psnr - best
        return {
            "input": self.source.name,
            "task": self.task,
            "threads": threads,
            "code": code,
            "method": method,
            "seconds": run.seconds,
            **dict.fromkeys(RELEASE_COLUMNS if self.release else ()),
            "ratio": None,
            "to": None,
            "psnr": psnr,
            "gap": gap,
            "objective": objective,
            "iterations": answer.iterations,
            "ms_each": 1000 * run.seconds / answer.iterations if answer.iterations else None,
            "peak_mb": run.memory / 1e6,
            "copies": run.memory / self._data.nbytes,
            "kernels": run.kernel_share,
            "note": "" if answer.finished else "cut short: time and ratio are lower bounds",
        }
