"""Keep a library's log off the terminal. Nothing may depend on what it logs."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_silent: ContextVar[frozenset[str]] = ContextVar("silent", default=frozenset())


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Drop the records that `library` logs from this thread within the block."""
    logging.getLogger(library).addFilter(_is_wanted)  # added only once
    token = _silent.set(_silent.get() | {library})
    try:
        yield
    finally:
        _silent.reset(token)


def _is_wanted(record: logging.LogRecord) -> bool:
    return record.name not in _silent.get()
