"""Put parts of a table into messages."""

import numpy as np

MOST_LISTED = 6
_LONGEST_QUOTE = 40  # letters


def quote(text: str) -> str:
    """Text from the file, made short and safe to print."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def some(things: list[str]) -> str:
    """List things, or the first few of many."""
    more = f" and {len(things) - MOST_LISTED:,} more" if len(things) > MOST_LISTED else ""
    return ", ".join(things[:MOST_LISTED]) + more


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def time_text(time: np.generic) -> str:
    """A time, as briefly as ISO 8601 allows."""
    if not isinstance(time, np.datetime64):
        return f"{time:.12g}"
    return str(np.datetime_as_string(time, "auto")).replace("T", " ")
