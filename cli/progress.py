"""A solver's progress, shown only on a terminal."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tnrec.solvers.result import Iteration, Progress


@contextmanager
def solver_progress(label: str) -> Iterator["Progress | None"]:
    """Yield a progress callback. There is no total: a solver stops when it has converged."""
    if not sys.stderr.isatty():
        yield None
        return

    from tqdm import tqdm

    columns, rows = shutil.get_terminal_size()  # tqdm draws nothing if the terminal reports 0 x 0
    style = "{desc}: iteration {n} [{elapsed}{postfix}]"
    with tqdm(desc=label, leave=False, bar_format=style, ncols=columns - 1, nrows=rows) as bar:

        def advance(step: "Iteration") -> None:
            bar.set_postfix_str(f"{step.stage}, residual {step.residual:.1e}", refresh=False)
            bar.update()

        yield advance
