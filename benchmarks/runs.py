"""Run one solver in a fresh process, and measure its time, memory and share of time in kernels.

That process imports tnrec only when a solver needs it, so that it can load an earlier release.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import psutil
from skimage.restoration import inpaint_biharmonic
from threadpoolctl import threadpool_limits

from .sampler import KernelProfiler

if TYPE_CHECKING:
    from tnrec.solvers.registry import Task
    from tnrec.support.arrays import Array, Mask

_PACE_ITERATIONS = 5


@dataclass(frozen=True)
class SolverOutput:
    """A solver's output. `pace` is set if it was cut short: the seconds of a late iteration."""

    estimate: Array
    iterations: int | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    pace: float | None = None


@dataclass(frozen=True)
class Measurement:
    """An output and its cost. `memory` is the peak in bytes, beyond the interpreter and input."""

    output: SolverOutput
    seconds: float
    memory: int
    kernel_share: float | None
    cpu_seconds: float


Solver: TypeAlias = Callable[["Array", "Mask"], SolverOutput]


def measure(solver: Solver, data: Array, mask: Mask, threads: int) -> Measurement:
    """Run `solver`, which must be picklable, with this many BLAS threads."""
    with fresh_process() as process:
        return process.submit(_measure_here, solver, data, mask, threads).result()


def fresh_process() -> ProcessPoolExecutor:
    """One worker, which has imported the numerical libraries but not tnrec."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "scipy.fft", "scipy.linalg"])
    return ProcessPoolExecutor(1, context)


def _measure_here(solver: Solver, data: Array, mask: Mask, threads: int) -> Measurement:
    warnings.simplefilter("ignore")
    # A tiny solve first, so that imports count in neither time nor memory.
    tiny = np.random.default_rng(0).random((8, 8, *data.shape[2:]))
    solver(tiny, mask.all() | (tiny > 0.5))
    with threadpool_limits(threads):
        before = psutil.Process().memory_info().rss
        with KernelProfiler() as kernels:
            began, used = time.perf_counter(), time.process_time()
            output = solver(data, mask)
            seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - used
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return Measurement(output, seconds, max(0, peak - before), kernels.share, cpu_seconds)


def ours(task: Task, method: str, options: dict[str, Any], data: Array, mask: Mask) -> SolverOutput:
    """A method of tnrec, called as a user would."""
    import tnrec

    solve = tnrec.complete if task == "complete" else tnrec.rpca
    result = solve(data, mask, method=method, data_range=1, **options)
    return SolverOutput(result.estimate, result.iterations, result.parameters)


def without_kernel(solver: Solver, data: Array, mask: Mask) -> SolverOutput:
    """Call `solver` as if no compiler had built the kernel, in a process of its own."""
    os.environ["TNREC_KERNEL"] = "numpy"
    from tnrec import kernel

    if kernel.loops:
        raise RuntimeError("the kernel is loaded already; NumPy's loops need their own process")
    return solver(data, mask)


def plain(
    original: Callable[..., Iterator[Array]],
    settings: dict[str, Any],
    seconds: float | None,
    data: Array,
    mask: Mask,
) -> SolverOutput:
    """A transcription, run to its end or for at most `seconds`."""
    times = [time.perf_counter()]
    for iterations, estimate in enumerate(original(data, mask, **settings), 1):
        times.append(time.perf_counter())
        if times[-1] - times[0] > (seconds or math.inf):
            pace = float(np.median(np.diff(times)[-_PACE_ITERATIONS:]))
            return SolverOutput(estimate, iterations, pace=pace)
    return SolverOutput(estimate, iterations)


def tensorly_robust_pca(data: Array, mask: Mask) -> SolverOutput:
    """TensorLy's defaults, except that outliers get the usual weight for each unfolding."""
    from tensorly.decomposition import robust_pca

    weight = sum(max(side, data.size // side) ** -0.5 for side in data.shape)
    options = {"reg_E": weight} if mask.all() else {"mask": mask}
    estimate, _, errors = robust_pca(data, return_errors=True, verbose=0, **options)
    return SolverOutput(estimate, len(errors))


def biharmonic(data: Array, mask: Mask) -> SolverOutput:
    """scikit-image's inpainting."""

    def inpaint(picture: Array, known: Mask) -> Array:
        return np.asarray(inpaint_biharmonic(picture, ~known, channel_axis=2))

    return SolverOutput(by_pictures(inpaint, data, mask))


def by_pictures(inpaint: Callable[[Array, Mask], Array], data: Array, mask: Mask) -> Array:
    """Use a tool that has one mask for all colours: band by band, unless whole pixels are lost."""
    planes, known = (array.reshape(*data.shape[:2], -1) for array in (data, mask))
    if planes.shape[2] == 3 and (known == known[..., :1]).all():
        return inpaint(planes, known[..., 0])
    filled = [inpaint(planes[..., [k]], known[..., k]) for k in range(planes.shape[2])]
    return np.dstack(filled).reshape(data.shape)
