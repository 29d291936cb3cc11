"""Parts of messages. Imports no NumPy, so that the commands can use it before they run.

Messages name Python arguments, in backticks: `layout`, or `channel_axis=0` with a value. The
commands rewrite those as their flags.
"""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import SupportsInt

MOST_LISTED = 6
_LONGEST_QUOTE = 40  # characters


def argument(name: str, value: object) -> str:
    """An argument with a value that is known only at run time, such as a column's name."""
    return f"`{name}={value!r}`"


def describe_shape(shape: Sequence[int]) -> str:
    """Write a shape as people do: 321 x 481 x 3."""
    return " x ".join(map(str, shape)) or "a single value"


def quote(text: str) -> str:
    """Text from a file, made short and safe to print."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def some(things: list[str]) -> str:
    """List things, or the first few of many."""
    more = f" and {len(things) - MOST_LISTED:,} more" if len(things) > MOST_LISTED else ""
    return ", ".join(things[:MOST_LISTED]) + more


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def suggest(word: object, known: Iterable[str]) -> str:
    """A hint such as " (did you mean 'gamma'?)", or nothing if no known word is close."""
    close = get_close_matches(str(word), known, n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
