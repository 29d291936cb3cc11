"""What tnrec raises and warns about."""


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause and the cure."""


class TooLargeError(InputError, MemoryError):
    """The job needs more memory than is free."""


class ConvergenceWarning(UserWarning):
    """A solver stopped at `max_iter`, before it reached its tolerance."""


class UnobservedWarning(UserWarning):
    """A whole row, column or band has no observation, so low rank cannot recover it."""
