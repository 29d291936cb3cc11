"""Every method, by task and name. A solver's module is imported only when it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from ..errors import InputError
from ..support.wording import describe_shape, suggest

if TYPE_CHECKING:
    from .result import Solution

Task: TypeAlias = Literal["complete", "rpca"]

DEFAULT_METHOD = "auto"


@dataclass(frozen=True)
class Method:
    """A registered solver.

    Attributes
    ----------
    solver
        `module:function` within this package. It takes a `Problem` and keyword-only options.
    origin
        A baseline of the paper, one that the paper proposes, or beyond the paper.
    start
        The method whose result is the starting point.
    copies
        Peak memory, in float64 copies of the input.
    series_copies, clip_copies
        Peak memory on series and on clips, where that exceeds `copies`.
    interpolates
        Whether the method models smoothness, and so can fill a slice that has no observation.
    keeps_observed
        Whether completion returns the observed entries unchanged, rather than fitted values.
    most_axes
        The most axes that the data may have, not counting those of length 1.
    in_all
        Whether `all`, as a list of methods to compare, includes this one.
    version
        Incremented whenever the results change, so that stored runs are recomputed.
    withdrawn
        Released versions whose results were retracted. These numbers must not be used again.
    """

    task: Task
    name: str
    solver: str
    origin: Literal["baseline", "proposed", "beyond"]
    summary: str
    start: str | None = None
    copies: float = 12
    series_copies: float | None = None
    clip_copies: float | None = None
    interpolates: bool = False
    keeps_observed: bool = True
    most_axes: int = 5
    in_all: bool = True
    version: int = 1
    withdrawn: tuple[int, ...] = ()

    @property
    def is_local(self) -> bool:
        """Whether this is one of tnrec's own methods, which are local and so suit blocks."""
        return not self.solver.startswith("published.")

    @property
    def versions(self) -> tuple[int, ...]:
        """Every version that a stored run may have, the current one first."""
        return (self.version, *self.withdrawn, *reversed(range(1, self.version)))

    def check_axes(self, shape: tuple[int, ...]) -> None:
        """Refuse data with more axes than the method takes."""
        if (count := sum(length > 1 for length in shape)) > self.most_axes:
            able = [each.name for each in methods_for(self.task) if each.most_axes >= count]
            raise InputError(
                f"{self.name} takes at most {self.most_axes} axes, but the data has {count} "
                f"({describe_shape(shape)}); choose from {', '.join(able)}"
            )

    def load(self) -> Callable[..., "Solution"]:
        """Import the solver."""
        module, function = self.solver.split(":")
        solver: Callable[..., Solution] = getattr(
            import_module(f".{module}", __package__), function
        )
        return solver

    def defaults(self) -> dict[str, Any]:
        """The solver's options, with their default values."""
        parameters = signature(self.load()).parameters.values()
        return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


# fmt: off
METHODS = (
    Method("complete", "silrtc", "published.snn:silrtc", "baseline",
           "Relaxed sum of the unfoldings' nuclear norms (Liu et al. 2013)", copies=20, version=2),
    Method("complete", "halrtc", "published.snn:halrtc", "baseline",
           "Sum of the unfoldings' nuclear norms (Liu et al. 2013)", copies=20, version=2),
    Method("complete", "fbcp", "published.fbcp:fbcp", "baseline",
           "Bayesian CP factorisation (Zhao et al. 2015)", keeps_observed=False, most_axes=3),
    Method("complete", "t-svd", "published.tnn:t_svd", "baseline",
           "Tensor nuclear norm (Zhang et al. 2014)"),
    Method("complete", "t-tnn", "published.tnn:t_tnn", "baseline",
           "Twisted tensor nuclear norm (Hu et al. 2017)"),
    Method("complete", "lrtc-mcp", "published.lrtc:lrtc_mcp", "proposed",
           "MCP on the t-SVD (Li and Ma, Algorithm 1)", start="t-tnn", withdrawn=(2,)),
    Method("complete", "lrtc-scad", "published.lrtc:lrtc_scad", "proposed",
           "SCAD on the t-SVD (Li and Ma, Algorithm 1)", start="t-tnn", withdrawn=(2,)),
    Method("complete", "lrtc-mm", "published.lrtc:lrtc_mm", "beyond",
           "Any penalty on the t-SVD (Li and Ma, Algorithm 1)", start="t-tnn", in_all=False),
    Method("complete", "t-ctv", "published.ctv:complete", "beyond",
           "Tensor nuclear norm of the gradients (Wang et al. 2023)", copies=30, interpolates=True),
    Method("complete", "lrtc-tnn", "published.truncated:lrtc_tnn", "beyond",
           "Truncated nuclear norms of the unfoldings, for traffic (Chen et al. 2020)", copies=20),
    Method("complete", "tiled", "own.tiled.completion:complete", "beyond",
           "Sparse Fourier coefficients in small windows (tnrec's own)",
           copies=14, interpolates=True, version=3),
    Method("complete", "covariance", "own.series.completion:complete", "beyond",
           "A Gaussian model of series, learnt from the data (tnrec's own)",
           copies=18, interpolates=True, most_axes=3),
    Method("complete", "auto", "auto.completion:complete", "beyond",
           "The best blend of models on held-out entries",
           copies=20, series_copies=48, clip_copies=32, interpolates=True, version=3),
    Method("rpca", "rpca", "published.matrix_rpca:rpca", "baseline",
           "Matrix robust PCA of each band (Candes et al. 2011)"),
    Method("rpca", "trpca", "published.trpca:trpca", "baseline",
           "Tensor nuclear norm and l1 (Lu et al. 2020)"),
    Method("rpca", "trpca-mcp", "published.trpca:trpca_mcp", "proposed",
           "MCP on the t-SVD and the outliers (Li and Ma, Algorithm 2)", start="trpca"),
    Method("rpca", "trpca-scad", "published.trpca:trpca_scad", "proposed",
           "SCAD on the t-SVD and the outliers (Li and Ma, Algorithm 2)", start="trpca"),
    Method("rpca", "trpca-mm", "published.trpca:trpca_mm", "beyond",
           "Any penalty on the t-SVD and the outliers (Li and Ma, Algorithm 2)",
           start="trpca", in_all=False),
    Method("rpca", "t-ctv", "published.ctv:rpca", "beyond",
           "Tensor nuclear norm of the gradients, and l1 (Wang et al. 2023)",
           copies=30, interpolates=True),
    Method("rpca", "tiled", "own.tiled.robust:rpca", "beyond",
           "Sparse Fourier coefficients in small windows, with outlier detection (tnrec's own)",
           copies=18, interpolates=True, version=3),
    Method("rpca", "subspace", "own.subspace.solver:rpca", "beyond",
           "Few spectra in a cube, under mixed noise, stripes and dead lines (tnrec's own)",
           interpolates=True, most_axes=3, version=2),
    Method("rpca", "covariance", "own.series.robust:rpca", "beyond",
           "Removes the spikes from series, and keeps their real peaks (tnrec's own)",
           copies=20, interpolates=True, most_axes=3),
    Method("rpca", "background", "own.background.solver:rpca", "beyond",
           "A still scene under changing light, and what moves before it (tnrec's own)",
           interpolates=True),
    Method("rpca", "auto", "auto.robust:rpca", "beyond",
           "Finds the kind of noise and the model that suits it",
           copies=20, series_copies=48, clip_copies=32, interpolates=True, version=3),
)
# fmt: on


def methods_for(task: Task) -> list[Method]:
    """The methods of one task, in the order of the paper's tables."""
    return [method for method in METHODS if method.task == task]


def find_method(task: Task, name: str) -> Method:
    """Look a method up by name. The error for an unknown name suggests a close one."""
    known = {method.name: method for method in methods_for(task)}
    if isinstance(name, str) and name.lower() in known:
        return known[name.lower()]
    for other in METHODS:
        if other.name == name:
            raise InputError(
                f"{name!r} is a method of {other.task}, not of {task}; "
                f"choose from {', '.join(known)}"
            )
    raise InputError(
        f"unknown method {name!r}{suggest(name, known)}; choose from {', '.join(known)}"
    )
