"""The flags that set a solver's options."""

import ast
from collections.abc import Callable
from typing import Any, TypeAlias

import click

from tnrec.solvers.registry import Task

Decorator: TypeAlias = Callable[[Callable[..., Any]], Callable[..., Any]]

_WORDS = {"true": True, "false": False, "none": None}
_ONLY_RPCA = ("gamma_sparse", "lam")
_FLAGS: dict[str, tuple[type, str]] = {
    "gamma": (float, "Shape of MCP (above 1) or SCAD (above 2); larger is closer to convex."),
    "gamma_sparse": (float, "Gamma for the outliers.  [default: that of --gamma]"),
    "lam": (float, "Weight of the outliers' penalty; larger finds fewer outliers."),
    "outer_steps": (int, "Reweighting steps of the MCP and SCAD methods."),
    "start": (str, "Where the MCP and SCAD methods start: a method, 'observed' or a file."),
    "tube_axis": (int, "The axis (0, 1 or 2) along which the t-SVD takes its Fourier transform."),
    "mu0": (float, "ADMM's first penalty parameter."),
    "rho": (float, "The factor by which it grows."),
    "mu_max": (float, "Its upper limit."),
    "tol": (float, "Stop when the relative residual is below this."),
    "max_iter": (int, "Stop after this many iterations, with a warning."),
    "data_range": (float, "The scale of the data, by which it is divided for the solve."),
}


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


def take_solver_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Remove the solver's flags from `flags`, and return the options that the user set."""
    options = {name: value for name in _FLAGS if (value := flags.pop(name, None)) is not None}
    for pair in flags.pop("named_options"):
        name, _, text = (part.strip() for part in pair.partition("="))
        name = name.replace("-", "_")
        if not name or not text:
            raise click.UsageError(f"--option takes NAME=VALUE, such as rank=20, not {pair!r}")
        if name in options:
            raise click.UsageError(f"the option {name} is set twice; give it once")
        options[name] = _literal(text)
    return options


def _literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return _WORDS.get(text.lower(), text)
