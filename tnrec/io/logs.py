"""Keep a library's log off the terminal, without missing the errors in it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def raising_logged_errors(library: str) -> Iterator[None]:
    """Raise the first error that `library` logs in the block, and drop its lesser remarks."""
    errors = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().split("> ")[-1].removesuffix("')"))
        return False

    logger = logging.getLogger(library)
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if errors:
        raise ValueError(errors[0])
