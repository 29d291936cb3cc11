"""Low-rank tensor recovery: completion and robust PCA."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import ConvergenceWarning, InputError, UnobservedWarning

if TYPE_CHECKING:
    from . import algebra, blocks, corruption, datasets, io, metrics, penalties
    from .solvers.api import complete, rpca
    from .solvers.result import Iteration, Result
    from .solvers.splitting import admm
    from .suite.reproducing import reproduce

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "Iteration",
    "Result",
    "UnobservedWarning",
    "admm",
    "algebra",
    "blocks",
    "complete",
    "corruption",
    "datasets",
    "io",
    "metrics",
    "penalties",
    "reproduce",
    "rpca",
]

_DEFINED_IN = {
    "admm": ".solvers.splitting",
    "complete": ".solvers.api",
    "rpca": ".solvers.api",
    "reproduce": ".suite.reproducing",
    "Iteration": ".solvers.result",
    "Result": ".solvers.result",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `tnrec --help` does not wait for NumPy and SciPy.
    if name in _DEFINED_IN:
        return getattr(import_module(_DEFINED_IN[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
