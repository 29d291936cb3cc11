"""`tnrec.admm`: the loop of the built-in methods, for a user's own proximal operators."""

import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.tproduct import ShrinkageCache
from ..errors import ConvergenceWarning, InputError
from ..support.arrays import Array, real_array
from ..support.memory import reuse_freed_memory
from ..support.threads import slice_threads
from ..support.wording import describe_shape
from .loops import admm as loop
from .loops.mm import starting_point
from .loops.tubal import TubalProblem, agreement
from .options import check_values
from .problem import check_data, observed_entries, scaled_problem
from .result import Progress, Recorder, Result, describe_nonconvergence

Operator: TypeAlias = Callable[[Array, float], ArrayLike]

_SINGLE_PRECISION_RANGE = (1e-6, 1e9)  # beyond it, the data's squares could underflow or overflow


def admm(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    f: Operator,
    g: Operator | None = None,
    start: Result | ArrayLike | None = None,
    tube_axis: int = 2,
    tol: float = 2e-3,
    max_iter: int = 3000,
    mu0: float | None = None,
    rho: float | None = None,
    mu_max: float = 1e10,
    progress: Progress | None = None,
) -> Result:
    """Minimise F(X) + G(X) by ADMM, given the proximal operators of F and G.

    Parameters
    ----------
    data, mask
        As for `tnrec.complete`, but the data is not rescaled.
    f
        `f(v, step)` returns the minimiser of ``step * F(X) + |X - v|^2 / 2``. `v` has the data's
        shape, and is float32 unless `tol` needs more. It may be overwritten, but not kept.
    g
        The same for G. By default, G is the constraint X = data where observed. With another `g`,
        the data only gives the start and the first mu. The estimate is the last output of `g`.
    start
        An array or an earlier `Result`. By default, the data with its gaps filled by local means.
    tube_axis
        The `axis` with which the operators call `t_svt`. It sets the layout of `v` in memory and
        the first mu, so it changes the speed but not the model.
    tol, max_iter, mu0, rho, mu_max, progress
        As for the convex methods of `tnrec.complete`.

    Examples
    --------
    >>> from tnrec.algebra import t_svt
    >>> result = admm(np.ones((9, 9)), ~np.eye(9, dtype=bool), f=t_svt)
    >>> bool(np.abs(result.estimate - 1).max() < 0.01)
    True
    """
    recorder = Recorder(progress, start.seconds if isinstance(start, Result) else 0)
    values, schedule = check_data(data), loop.Schedule(tol, max_iter, mu0, rho, mu_max)
    options = {**asdict(schedule), "tube_axis": tube_axis}
    check_values("admm", options, optional=("mu0", "rho"))
    reuse_freed_memory()
    problem = replace(scaled_problem(values, observed_entries(data, mask), 1), recorder=recorder)
    least, most = _SINGLE_PRECISION_RANGE
    fits_single = least < np.abs(problem.data).max() < most
    tubal = TubalProblem(problem, tube_axis, tol if fits_single else 0)
    if start is None:
        x = tubal.first_guess()
    else:
        x = tubal.arrange(starting_point(problem, start, {}).estimate)

    def restore(x: Array) -> Array:
        return tubal.restore(x).reshape(values.shape)

    def report(residual: float, objective: float, x: Array) -> None:
        if not math.isfinite(residual):
            raise InputError("`f` or `g` returned NaN or infinity; does it read a missing entry?")
        recorder.record("admm", residual, None, lambda: restore(x))

    def view(v: Array) -> Array:
        return tubal.axes.undo(v).reshape(values.shape)

    first = _in_place(f, "f", view)
    second = agreement(tubal.data, tubal.mask) if g is None else _in_place(g, "g", view)
    with slice_threads(x.size):
        x, converged = loop.admm(first, second, x, schedule, loop.COMPLETION, tubal.scale, report)
    if not converged:
        warnings.warn(describe_nonconvergence("admm", max_iter), ConvergenceWarning, stacklevel=2)
    history = tuple(recorder.history)
    return Result(restore(x), None, "admm", converged, history, options, {}, recorder.seconds)


def _in_place(operator: Operator, name: str, view: Callable[[Array], Array]) -> loop.Prox:
    """The user's operator as the loop needs it. `view` shows an iterate on the user's axes."""
    if not callable(operator):
        raise InputError(f"`{name}` must be a function of v and step, not {operator!r}")
    cache = ShrinkageCache()

    def prox(v: Array, step: float, accuracy: float) -> float:
        shown = view(v)
        with cache.iteration(accuracy):
            output = real_array(operator(shown, step), f"the output of `{name}`")
        if output.shape != shown.shape:
            raise InputError(
                f"`{name}` must return an array of {describe_shape(shown.shape)}, "
                f"not {describe_shape(output.shape)}"
            )
        shown[...] = output
        return 0.0

    return prox
