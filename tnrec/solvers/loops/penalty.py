"""The `penalty` option of the MM methods and IRTNN: look it up, check it, and give it a weight."""

from dataclasses import dataclass, replace
from inspect import isabstract, signature
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, warn_caller
from ...penalties import ETP, L1, MCP, SCAD, CappedL1, Geman, Laplace, Log, Lp, Penalty
from ...support.arrays import Array, real_array
from ...support.wording import suggest

PenaltyOption: TypeAlias = str | Penalty | type[Penalty]

PENALTIES: dict[str, type[Penalty]] = {
    "mcp": MCP,
    "scad": SCAD,
    "l1": L1,
    "log": Log,
    "lp": Lp,
    "capped-l1": CappedL1,
    "laplace": Laplace,
    "geman": Geman,
    "etp": ETP,
}
_SPELLINGS = {"logarithm": Log, "cappedl1": CappedL1}  # those of IRTNN's authors

_PROBES = np.append(0, np.geomspace(1e-3, 1e4, 141))  # where a penalty is checked before a solve
_SLOPE_TOL = 1e-3  # relative to the steepest slope


class PenaltyWarning(UserWarning):
    """A penalty is not concave, or its derivative is not its slope."""


def make_penalty(
    option: PenaltyOption,
    gamma: float | None,
    paper_gamma: float | None = None,
    name: str = "gamma",
) -> Penalty:
    """The penalty that the options describe. `name` is the option that gave `gamma`.

    MCP and SCAD have no default gamma of their own, and take `paper_gamma`.
    """
    if not isinstance(option, Penalty):
        kind = penalty_class(option)
        penalty = _instantiate(
            kind, paper_gamma if gamma is None and kind in (MCP, SCAD) else gamma
        )
    elif gamma is None:
        penalty = option
    else:
        raise InputError(
            f"`{name}` cannot change the penalty {option!r}; give its class as `penalty` instead"
        )
    if penalty.lam != 1:
        raise InputError(
            f"the penalty must have lam = 1, not {penalty.lam}; "
            "the weight of the outliers is the option `lam` of trpca-mm"
        )
    evaluate(penalty, _PROBES)
    return penalty


def evaluate(penalty: Penalty, magnitudes: Array) -> tuple[Array, Array]:
    """The penalty's values and slopes, both checked."""
    return _checked(penalty, "value", magnitudes), slopes_of(penalty, magnitudes)


def slopes_of(penalty: Penalty, magnitudes: Array) -> Array:
    """The penalty's slopes, checked."""
    return _checked(penalty, "derivative", magnitudes)


def warn_unless_concave(penalty: Penalty) -> None:
    """Warn unless the derivative falls, and brackets the slope of each secant."""
    values, slopes = evaluate(penalty, _PROBES)
    secants, slack = np.diff(values) / np.diff(_PROBES), _SLOPE_TOL * slopes.max()
    rises = slopes[1:] > np.minimum.accumulate(slopes[:-1]) + slack
    differs = (secants > slopes[:-1] + slack) | (secants < slopes[1:] - slack)
    if rises.any():
        fault = f"is not concave: its derivative rises near t = {_PROBES[1:][rises][0]:.3g}"
    elif differs.any():
        fault = f"has a derivative that is not its slope near t = {_PROBES[1:][differs][0]:.3g}"
    else:
        return
    warn_caller(
        f"{type(penalty).__name__} {fault}. Only steps that lower the objective are kept, "
        "so the result may be no better than the start",
        PenaltyWarning,
    )


def weighted(penalty: Penalty, lam: float) -> Penalty:
    """``lam^2 phi(t / lam)``. For MCP and SCAD this is the paper's penalty with weight `lam`."""
    if type(penalty) in (MCP, SCAD):
        return replace(penalty, lam=lam)
    return _Rescaled(lam=lam, unit=penalty)


@dataclass(frozen=True, kw_only=True)
class _Rescaled(Penalty):
    unit: Penalty

    def value(self, t: ArrayLike) -> Array:
        return self.lam**2 * _checked(self.unit, "value", np.asarray(np.divide(t, self.lam)))

    def derivative(self, t: ArrayLike) -> Array:
        return self.lam * _checked(self.unit, "derivative", np.asarray(np.divide(t, self.lam)))


def penalty_class(option: object) -> type[Penalty]:
    """The class that `option` is, or names."""
    if isinstance(option, type) and issubclass(option, Penalty):
        return option
    if isinstance(option, str) and (kind := (PENALTIES | _SPELLINGS).get(option.lower())):
        return kind
    hint = suggest(option, PENALTIES) if isinstance(option, str) else ""
    raise InputError(
        f"unknown penalty {option!r}{hint}; "
        f"choose from {', '.join(PENALTIES)}, or subclass tnrec.penalties.Penalty"
    )


def _instantiate(kind: type[Penalty], gamma: float | None) -> Penalty:
    if isabstract(kind):
        missing = " and ".join(sorted(kind.__abstractmethods__))
        raise InputError(f"the penalty {kind.__name__} must define {missing}")
    arguments: dict[str, Any] = {} if gamma is None else {"gamma": gamma}
    try:
        signature(kind).bind(**arguments)
    except TypeError as error:
        raise InputError(f"cannot make the penalty {kind.__name__}: {error}") from None
    return kind(**arguments)


def _checked(penalty: Penalty, method: str, t: Array) -> Array:
    """Call the penalty's `method`, and name the fault if its output cannot be used."""
    name, t = f"{type(penalty).__name__}.{method}", t.view()
    t.flags.writeable = False
    try:
        with np.errstate(all="ignore"):
            output = real_array(getattr(penalty, method)(t), f"the output of {name}")
    except AttributeError as error:
        if error.name != "gamma":
            raise
        raise InputError(f"{name} needs `gamma`; give it, or set a default in the class") from None
    if output.shape != t.shape:
        raise InputError(
            f"{name} must return an array of its argument's shape, {t.shape}, not {output.shape}"
        )
    if (bad := ~np.isfinite(output)).any():
        raise InputError(
            f"{name} is {output[bad][0]} at t = {t[bad][0]:.3g}, but it must be finite; "
            "if the slope at zero is infinite, add a small epsilon to t"
        )
    if method == "derivative" and (bad := output < 0).any():
        raise InputError(
            f"{name} is negative ({output[bad][0]:.3g}) at t = {t[bad][0]:.3g}; "
            "a penalty must not fall as t grows"
        )
    return output if output.dtype.kind == "f" else output.astype(t.dtype)
