"""Parse TOML in the encodings that editors save it in. The standard allows only UTF-8."""

import re
import sys
import tomllib
from contextlib import suppress
from typing import Any

from ...errors import InputError
from ...io.formats.table.encoding import decoded
from ...support.limits import LIST_ITEMS, NESTING

_UNDECODED = re.compile("[\udc80-\udcff]")
# Too many dotted names at the start of a line, as a key or as the heading of a table.
_DEEP_KEY = re.compile(
    rf"^[\[ \t]*+(?:[^.=#\n,]++\.){{{NESTING.most}}}[^=\n]*+(?:=|(?<=\])$)", re.MULTILINE
)
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
# What text picks up on web pages and in word processors.
_LOOK_ALIKES = {
    "[\u00a0\u202f]": "has a no-break space; type an ordinary one",
    "[\u2018\u2019\u201c-\u201e]": 'has curly quotes; type straight ones (")',
    "```": "is a fence of Markdown; delete it, and the one at the end",
}
_TOO_MANY_DIGITS = "a number in it has hundreds of digits; shorten it"
_CURE = 'save the file as UTF-8 (in most editors: "Save as", then "Encoding")'


def parse_toml(content: bytes) -> dict[str, Any]:
    """The file's tables, or an error that names the line and the cure."""
    try:
        text, encoding = decoded(content)
    except InputError as error:  # its words are for tables
        raise InputError(f"it is damaged, or is not plain text; {_CURE}") from error
    if not encoding.codec.startswith("utf") or _UNDECODED.search(text):
        return _parse_legacy(content)
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not valid TOML: {error}{_likely_cause(text, error)}") from error


def _parse_legacy(content: bytes) -> dict[str, Any]:
    """One code page cannot be told from another, so only comments may depend on it."""
    text = content.decode(errors="replace")
    with suppress(tomllib.TOMLDecodeError):
        if (parsed := _loads(text)) == _loads(content.decode(errors="ignore")):
            return parsed
    raise InputError(
        f"line {_first_unreadable_line(text)} has letters in a legacy code page, "
        f"and the file does not say which; {_CURE}"
    )


def _loads(text: str) -> dict[str, Any]:
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if _DEEP_KEY.search(lines):  # the parser's time grows with the square of its depth
        raise NESTING.error()
    try:
        tables = tomllib.loads(lines)
    except RecursionError:
        raise NESTING.error() from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError as error:
        raise InputError(_TOO_MANY_DIGITS) from error
    _check_sizes(tables)
    return tables


def _check_sizes(value: object, depth: int = 0) -> None:
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(_TOO_MANY_DIGITS)
    if isinstance(value, dict | list):
        NESTING.check(depth)
        LIST_ITEMS.check(len(value))
        for item in value.values() if isinstance(value, dict) else value:
            _check_sizes(item, depth + 1)


def _likely_cause(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Words for a look-alike at the place of the error, which the eye would not find."""
    if place := re.search(r"at line (\d+), column (\d+)", str(error)):
        line = re.split(r"\r\n?|\n", text.removeprefix("\ufeff"))[int(place[1]) - 1]
        for pattern, cause in _LOOK_ALIKES.items():
            if re.match(pattern, line[int(place[2]) - 1 :]):
                return f". That line {cause}"
    return ""


def _first_unreadable_line(text: str) -> int:
    """Its number. Comments do no harm, so they come last."""
    found = [
        ("#" in line.partition(_UNREADABLE)[0], number)
        for number, line in enumerate(text.splitlines(), 1)
        if _UNREADABLE in line
    ]
    return min(found)[1]
