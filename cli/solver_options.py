"""The flags that set a solver's options."""

import ast
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import click

from tnrec.solvers.registry import Task, methods_for

Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]
# By name, since `--option` may set any. The method checks them.
SolverOptions: TypeAlias = Mapping[str, object]

_WORDS = {"true": True, "false": False, "none": None}
_ONLY_RPCA = ("gamma_sparse", "lam")
_FLAGS: dict[str, tuple[type, str]] = {
    "gamma": (
        float,
        "Shape of MCP (above 1), SCAD (above 2) or the penalty of an -mm method. "
        "For MCP and SCAD, larger is closer to convex.",
    ),
    "gamma_sparse": (float, "Gamma for the outliers.  [default: that of --gamma]"),
    "lam": (float, "Weight of the outliers' penalty; larger finds fewer outliers."),
    "outer_steps": (int, "Reweighting steps of the MCP, SCAD and -mm methods."),
    "start": (str, "Where the MCP, SCAD and -mm methods start: a method, 'observed' or a file."),
    "tube_axis": (int, "The axis (0, 1 or 2) that the t-SVD transforms, with any after the third."),
    "mu0": (float, "ADMM's first penalty parameter."),
    "rho": (float, "The factor by which it grows."),
    "mu_max": (float, "Its upper limit."),
    "tol": (float, "Stop when the relative residual is below this."),
    "max_iter": (int, "Stop after this many iterations, with a warning."),
    "data_range": (
        float,
        "The scale of the data, by which it is divided for the solve. In a quick comparison of "
        "anything but series, it also changes the score and the noise: it is their peak.",
    ),
}
SOLVER_FLAG_NAMES = frozenset({*_FLAGS, "named_options"})


def solver_flags(task: Task) -> list[Decorator]:
    """The flags of one command. Each defaults to `None`, which leaves the choice to the method."""
    flags: list[Decorator] = []
    for name, (kind, text) in _FLAGS.items():
        if task == "rpca" or name not in _ONLY_RPCA:
            spellings = ["--lambda"] * (name == "lam") + [f"--{name.replace('_', '-')}"]
            flags.append(click.option(*spellings, name, type=kind, help=text))
    other = click.option(
        "--option",
        "named_options",
        multiple=True,
        metavar="NAME=VALUE",
        help="Any other option of the method, such as rank=20. May be repeated.",
    )
    return [*flags, other]


def solver_options(context: click.Context) -> SolverOptions:
    """The options that the user set."""
    options = {name: value for name in _FLAGS if (value := context.params.get(name)) is not None}
    return parse_options(context.params["named_options"], options)


def parse_options(pairs: Iterable[str], earlier: SolverOptions | None = None) -> SolverOptions:
    """The options in the texts NAME=VALUE, after the `earlier` ones."""
    options = dict(earlier or {})
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        name = name.replace("-", "_")
        if not name or not text:
            raise click.UsageError(f"--option takes NAME=VALUE, such as rank=20, not {pair!r}")
        if name in options:
            raise click.UsageError(f"the option {name} is set twice; give it once")
        options[name] = _literal(text)
    return options


def start_file(task: Task, options: SolverOptions) -> Path | None:
    """The file that `--start` names, if it names one and not a method."""
    start = options.get("start")
    if not isinstance(start, str) or start in ("observed", *(m.name for m in methods_for(task))):
        return None
    return Path(start) if Path(start).suffix or Path(start).is_dir() else None


def _literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError):
        return _WORDS.get(text.lower(), text)
