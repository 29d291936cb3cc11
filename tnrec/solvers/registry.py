"""Every method, by task and name. A solver's module is imported only when it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from importlib import import_module
from inspect import getdoc, signature
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from ..errors import InputError
from ..support.wording import describe_shape, suggest
from . import citations as by
from .citations import Citation

if TYPE_CHECKING:
    from .result import Solution

Task: TypeAlias = Literal["complete", "rpca"]

DEFAULT_METHOD = "auto"
# Names for several methods in a comparison. `field` has every published model once.
METHOD_LISTS = ("all", "field")


class Family(StrEnum):
    """The kinds of model."""

    UNFOLDINGS = "Low rank of matrices and unfoldings"
    T_SVD = "Convex, on the t-SVD"
    NONCONVEX = "Non-convex, on the t-SVD"
    SMOOTH = "Low rank and smoothness"
    FACTORS = "Factorisations"
    OWN = "tnrec's own"


@dataclass(frozen=True)
class Method:
    """A registered solver.

    Attributes
    ----------
    solver
        `module:function` within this package. It takes a `Problem` and keyword-only options.
    origin
        A baseline of the paper, one that the paper proposes, or beyond the paper.
    citation
        The paper that describes it, unless it is tnrec's own.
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
    rank_per
        What a list of ranks has one value for, if the method takes such a list.
    lists
        Those of `METHOD_LISTS` that include it.
    version
        Incremented whenever the results change, so that stored runs are recomputed.
    withdrawn
        Released versions whose results were retracted. These numbers must not be used again.
    """

    task: Task
    name: str
    solver: str
    origin: Literal["baseline", "proposed", "beyond"]
    family: Family
    summary: str
    citation: Citation | None = None
    start: str | None = None
    copies: float = 12
    series_copies: float | None = None
    clip_copies: float | None = None
    interpolates: bool = False
    keeps_observed: bool = True
    most_axes: int = 5
    rank_per: Literal["axis", "pair of axes"] | None = None
    lists: tuple[str, ...] = METHOD_LISTS
    version: int = 1
    withdrawn: tuple[int, ...] = ()

    @property
    def is_local(self) -> bool:
        """Whether this is one of tnrec's own methods, which are local and so suit blocks."""
        return self.family is Family.OWN

    @property
    def versions(self) -> tuple[int, ...]:
        """Every version that a stored run may have, the current one first."""
        return (self.version, *self.withdrawn, *reversed(range(1, self.version)))

    @property
    def axis_lists(self) -> dict[str, int]:
        """The options that list a value for each axis (1), or for each pair of axes (2)."""
        lists = {"weights": 1, "pair_weights": 2}
        if self.rank_per:
            lists["rank"] = lists["start_rank"] = 1 if self.rank_per == "axis" else 2
        return lists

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

    def describe_model(self) -> str:
        """The solver's docstring: its objective, and how it is minimised."""
        solver = self.load()
        if isinstance(solver, partial) and solver.__doc__ == partial.__doc__:
            solver = solver.func
        return getdoc(solver) or self.summary

    def defaults(self) -> dict[str, Any]:
        """The solver's options, with their default values."""
        parameters = signature(self.load()).parameters.values()
        return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


_ALL, _FIELD = ("all",), ("field",)

# fmt: off
METHODS = (
    Method("complete", "silrtc", "published.snn:silrtc", "baseline", Family.UNFOLDINGS,
           "Relaxed sum of the unfoldings' nuclear norms (Liu et al. 2013)", by.HALRTC,
           copies=20, version=2),
    Method("complete", "halrtc", "published.snn:halrtc", "baseline", Family.UNFOLDINGS,
           "Sum of the unfoldings' nuclear norms (Liu et al. 2013)", by.HALRTC,
           copies=20, version=2),
    Method("complete", "fbcp", "published.fbcp:fbcp", "baseline", Family.FACTORS,
           "Bayesian CP factorisation (Zhao et al. 2015)", by.FBCP,
           keeps_observed=False, most_axes=3),
    Method("complete", "t-svd", "published.tnn:t_svd", "baseline", Family.T_SVD,
           "Tensor nuclear norm (Zhang et al. 2014)", by.T_SVD),
    Method("complete", "t-tnn", "published.tnn:t_tnn", "baseline", Family.T_SVD,
           "Twisted tensor nuclear norm (Hu et al. 2017)", by.T_TNN),
    Method("complete", "lrtc-mcp", "published.lrtc:lrtc_mcp", "proposed", Family.NONCONVEX,
           "MCP on the t-SVD (Li and Ma, Algorithm 1)", by.LI_AND_MA,
           start="t-tnn", withdrawn=(2,)),
    Method("complete", "lrtc-scad", "published.lrtc:lrtc_scad", "proposed", Family.NONCONVEX,
           "SCAD on the t-SVD (Li and Ma, Algorithm 1)", by.LI_AND_MA,
           start="t-tnn", withdrawn=(2,)),
    Method("complete", "lrtc-mm", "published.lrtc:lrtc_mm", "beyond", Family.NONCONVEX,
           "Any penalty on the t-SVD (Li and Ma, Algorithm 1)", by.LI_AND_MA,
           start="t-tnn", lists=()),
    Method("complete", "t-ctv", "published.ctv:complete", "beyond", Family.SMOOTH,
           "Tensor nuclear norm of the gradients (Wang et al. 2023)", by.T_CTV,
           copies=30, interpolates=True),
    Method("complete", "lrtc-tnn", "published.truncated:lrtc_tnn", "beyond", Family.UNFOLDINGS,
           "Truncated nuclear norms of the unfoldings, for traffic (Chen et al. 2020)", by.LRTC_TNN,
           copies=20),
    Method("complete", "tmac", "published.tmac:tmac", "beyond", Family.FACTORS,
           "Low-rank factors of every unfolding (Xu et al. 2015)", by.TMAC,
           copies=14, keeps_observed=False, rank_per="axis", lists=_FIELD),
    Method("complete", "trlrf", "published.trlrf:trlrf", "beyond", Family.FACTORS,
           "A tensor ring with low-rank cores (Yuan et al. 2019)", by.TRLRF,
           copies=8, rank_per="axis", lists=_FIELD),
    Method("complete", "fctn", "published.fctn:fctn", "beyond", Family.FACTORS,
           "A fully-connected tensor network (Zheng et al. 2021)", by.FCTN,
           copies=8, rank_per="pair of axes", lists=_FIELD),
    Method("complete", "wstnn", "published.wstnn:complete", "beyond", Family.T_SVD,
           "Tensor nuclear norms of all pairs of axes (Zheng et al. 2020)", by.WSTNN,
           copies=28, lists=_FIELD),
    Method("complete", "tnn-tv", "published.tnn_tv:tnn_tv", "beyond", Family.SMOOTH,
           "Tensor nuclear norm and total variation (Wang et al. 2023)", by.T_CTV,
           copies=16, interpolates=True, lists=_FIELD),
    Method("complete", "snn-tv", "published.snn_tv:snn_tv", "beyond", Family.SMOOTH,
           "The unfoldings' nuclear norms and total variation (Li et al. 2017)", by.SNN_TV,
           copies=25, interpolates=True, lists=_FIELD),
    Method("complete", "kbr", "published.kbr:kbr", "beyond", Family.UNFOLDINGS,
           "A sparse Tucker core and low-rank unfoldings (Xie et al. 2018)", by.KBR,
           lists=_FIELD, copies=18),
    Method("complete", "irtnn", "published.irtnn:irtnn", "beyond", Family.NONCONVEX,
           "Iteratively reweighted tensor nuclear norm (Wang et al. 2022)", by.IRTNN, lists=_FIELD),
    Method("complete", "spc", "published.spc:spc", "beyond", Family.SMOOTH,
           "Smooth CP factorisation of rising rank (Yokota et al. 2016)", by.SPC,
           lists=_FIELD, copies=20),
    Method("complete", "tiled", "own.tiled.completion:complete", "beyond", Family.OWN,
           "Sparse Fourier coefficients in small windows",
           copies=14, interpolates=True, lists=_ALL, version=4),
    Method("complete", "covariance", "own.series.completion:complete", "beyond", Family.OWN,
           "A Gaussian model of series, learnt from the data",
           copies=18, interpolates=True, most_axes=3, lists=_ALL, version=2),
    Method("complete", "auto", "auto.completion:complete", "beyond", Family.OWN,
           "The best blend of models on held-out entries",
           copies=20, series_copies=48, clip_copies=32, interpolates=True, lists=_ALL, version=5),
    Method("rpca", "rpca", "published.matrix_rpca:rpca", "baseline", Family.UNFOLDINGS,
           "Matrix robust PCA of each band (Candes et al. 2011)", by.RPCA),
    Method("rpca", "trpca", "published.trpca:trpca", "baseline", Family.T_SVD,
           "Tensor nuclear norm and l1 (Lu et al. 2020)", by.TRPCA),
    Method("rpca", "trpca-mcp", "published.trpca:trpca_mcp", "proposed", Family.NONCONVEX,
           "MCP on the t-SVD and the outliers (Li and Ma, Algorithm 2)", by.LI_AND_MA,
           start="trpca"),
    Method("rpca", "trpca-scad", "published.trpca:trpca_scad", "proposed", Family.NONCONVEX,
           "SCAD on the t-SVD and the outliers (Li and Ma, Algorithm 2)", by.LI_AND_MA,
           start="trpca"),
    Method("rpca", "trpca-mm", "published.trpca:trpca_mm", "beyond", Family.NONCONVEX,
           "Any penalty on the t-SVD and the outliers (Li and Ma, Algorithm 2)", by.LI_AND_MA,
           start="trpca", lists=()),
    Method("rpca", "t-ctv", "published.ctv:rpca", "beyond", Family.SMOOTH,
           "Tensor nuclear norm of the gradients, and l1 (Wang et al. 2023)", by.T_CTV,
           copies=30, interpolates=True),
    Method("rpca", "wstnn", "published.wstnn:rpca", "beyond", Family.T_SVD,
           "Tensor nuclear norms of all pairs of axes, and l1 (Zheng et al. 2020)", by.WSTNN,
           copies=28, lists=_FIELD),
    Method("rpca", "tiled", "own.tiled.robust:rpca", "beyond", Family.OWN,
           "Sparse Fourier coefficients in small windows, with outlier detection",
           copies=18, interpolates=True, lists=_ALL, version=5),
    Method("rpca", "subspace", "own.subspace.solver:rpca", "beyond", Family.OWN,
           "Few spectra in a cube, under mixed noise, stripes and dead lines",
           interpolates=True, most_axes=3, lists=_ALL, version=3),
    Method("rpca", "covariance", "own.series.robust:rpca", "beyond", Family.OWN,
           "Removes the spikes from series, and keeps their real peaks",
           copies=20, interpolates=True, most_axes=3, lists=_ALL, version=3),
    Method("rpca", "background", "own.background.solver:rpca", "beyond", Family.OWN,
           "A still scene under changing light, and what moves before it",
           interpolates=True, lists=_ALL),
    Method("rpca", "auto", "auto.robust:rpca", "beyond", Family.OWN,
           "Finds the kind of noise and the model that suits it",
           copies=20, series_copies=48, clip_copies=32, interpolates=True, lists=_ALL, version=5),
)
# fmt: on


def methods_for(task: Task) -> list[Method]:
    """The methods of one task, in the order of the paper's tables."""
    return [method for method in METHODS if method.task == task]


def listed_methods(task: Task, name: str) -> list[str]:
    """The names of a task's methods in one of `METHOD_LISTS`."""
    return [method.name for method in methods_for(task) if name in method.lists]


def find_method(task: Task, name: str) -> Method:
    """Look a method up by name. The error for an unknown name suggests a close one."""
    known = {method.name: method for method in methods_for(task)}
    if isinstance(name, str) and name.lower() in known:
        return known[name.lower()]
    if callable(name) or ".py:" in str(name):
        raise InputError(
            "files and blocks are restored only by built-in methods; "
            f"a function of your own works in experiments, and in tnrec.{task}"
        )
    for other in METHODS:
        if other.name == name:
            raise InputError(
                f"{name!r} is a method of {other.task}, not of {task}; "
                f"choose from {', '.join(known)}"
            )
    raise InputError(
        f"unknown method {name!r}{suggest(name, known)}; choose from {', '.join(known)}"
    )
