"""The progress bar, for a solver's iterations and for an experiment's runs."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from tqdm import tqdm

    from tnrec.solvers.result import Iteration, Progress

_USUAL_TERMINAL = os.terminal_size((80, 24))
_SECONDS_BETWEEN_REDRAWS = 0.1
_SECONDS_BETWEEN_TICKS = 1
_SECONDS_BETWEEN_LOG_LINES = 60
_WITHOUT_TOTAL = "{desc}: {unit} {n} [{elapsed}{postfix}]"


@contextmanager
def progress_bar(
    unit: str, *, total: int | None = None, label: str | None = None
) -> Iterator["tqdm[NoReturn]"]:
    """On a terminal its clock ticks during a long step. A log gets only an update now and then."""
    from tqdm import tqdm

    on_terminal = sys.stderr.isatty()
    columns, rows = _terminal_size()
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_SECONDS_BETWEEN_TICKS):
            bar.update(0)

    with tqdm(
        desc=label,
        total=total,
        unit=unit,
        bar_format=_WITHOUT_TOTAL if total is None else None,
        ncols=columns - 1,  # a full line would wrap
        nrows=rows,
        smoothing=0,
        leave=False,
        delay=0 if on_terminal else _SECONDS_BETWEEN_LOG_LINES,
        mininterval=_SECONDS_BETWEEN_REDRAWS if on_terminal else _SECONDS_BETWEEN_LOG_LINES,
        miniters=0,
    ) as bar:
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield bar
        finally:
            done.set()
            ticker.join()


@contextmanager
def solver_progress(label: str) -> Iterator["Progress | None"]:
    """Yield a callback, on a terminal. There is no total: a solver stops when it has converged."""
    if not sys.stderr.isatty():
        yield None
        return

    with progress_bar("iteration", label=label) as bar:

        def advance(step: "Iteration") -> None:
            bar.set_postfix_str(f"{step.stage}, residual {step.residual:.1e}", refresh=False)
            bar.update()

        yield advance


def _terminal_size() -> os.terminal_size:
    """Some terminals report 0 x 0, on which tqdm would draw nothing."""
    with suppress(OSError, ValueError):
        if all(size := os.get_terminal_size(sys.stderr.fileno())):
            return size
    return _USUAL_TERMINAL
