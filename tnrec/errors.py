"""What tnrec raises and warns about."""

import inspect
import warnings


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause and the cure."""


class TooLargeError(InputError, MemoryError):
    """The job needs more memory than is free."""


class ConvergenceWarning(UserWarning):
    """A solver stopped at `max_iter`, before it reached its tolerance."""


class UnobservedWarning(UserWarning):
    """A whole row, column or band has no observation, so low rank cannot recover it."""


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called tnrec, however deep in it this is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
