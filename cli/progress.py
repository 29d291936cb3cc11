"""The progress bar, for a solver's iterations, a restore's blocks and an experiment's runs."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from tqdm import tqdm

    from tnrec.solvers.result import Iteration, Progress

_USUAL_TERMINAL = os.terminal_size((80, 24))
_SECONDS_BETWEEN_REDRAWS = 0.1
_SECONDS_BETWEEN_TICKS = 1
# The seconds between the lines of a log double from the first pause to the longest.
_FIRST_LOG_PAUSE, _LONGEST_LOG_PAUSE = 3, 60
_WITHOUT_TOTAL = "{desc}: {unit} {n} [{elapsed}{postfix}]"
_ONLY_THE_CLOCK = "{desc}: working [{elapsed}]"
_WITHOUT_BAR = "{desc}: {n} of {total} {unit}s [{elapsed}, {remaining} left]"


@contextmanager
def progress_bar(
    unit: str | None, *, total: int | None = None, label: str | None = None
) -> Iterator["tqdm[NoReturn]"]:
    """A bar whose clock keeps ticking on a terminal. Otherwise it logs a line now and then."""
    from tqdm import tqdm

    on_terminal = sys.stderr.isatty()
    columns, rows = _terminal_size()
    done = threading.Event()
    form = None if on_terminal else _WITHOUT_BAR
    if total is None:
        form = _WITHOUT_TOTAL if unit else _ONLY_THE_CLOCK

    def tick() -> None:
        while not done.wait(_SECONDS_BETWEEN_TICKS):
            bar.update(0)

    def log() -> None:
        pause = _FIRST_LOG_PAUSE
        while not done.wait(pause):
            print(str(bar).removeprefix(": "), file=sys.stderr, flush=True)
            pause = min(2 * pause, _LONGEST_LOG_PAUSE)

    with tqdm(
        desc=label,
        total=total,
        unit=unit or "",
        bar_format=form,
        ncols=columns - 1 if on_terminal else None,  # a full line would wrap
        nrows=rows,
        smoothing=0,
        leave=False,
        delay=0 if on_terminal else math.inf,
        mininterval=_SECONDS_BETWEEN_REDRAWS,
        miniters=0,
    ) as bar:
        ticker = threading.Thread(target=tick if on_terminal else log, daemon=True)
        ticker.start()
        try:
            yield bar
        finally:
            done.set()
            ticker.join()


@contextmanager
def solver_progress(label: str) -> Iterator["Progress | None"]:
    """Yield a callback, or `None` off a terminal. The number of iterations is not known ahead."""
    if not sys.stderr.isatty():
        with progress_bar(None, label=label):
            yield None
        return

    with progress_bar("iteration", label=label) as bar:

        def advance(step: "Iteration") -> None:
            bar.set_postfix_str(f"{step.stage}, residual {step.residual:.1e}", refresh=False)
            bar.update()

        yield advance


@contextmanager
def block_progress(label: str, total: int) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each block."""
    unit, count = ("block", total) if total > 1 else (None, None)
    with progress_bar(unit, total=count, label=label) as bar:
        yield bar.update


def _terminal_size() -> os.terminal_size:
    """Some terminals report 0 x 0, on which tqdm would draw nothing."""
    with suppress(OSError, ValueError):
        if all(size := os.get_terminal_size(sys.stderr.fileno())):
            return size
    return _USUAL_TERMINAL
