"""The text of an ENVI header.

The parser in `spectral` stops at a byte-order mark, a legacy encoding or an indented comment, and
respaces the projection string, so the fields are split here and their values kept as they are.
"""

import codecs
import re
from pathlib import Path

from ..errors import InputError

MAP_FIELDS = ("map info", "coordinate system string", "projection info")

_MOST_BYTES = 16 * 2**20
_ITEMS_PER_LINE = 8  # some readers limit the length of a line
_FIELD = re.compile(r"^([^=\n{}]+)=\s*?(\{[^}]*\}?|[^\n]*)", re.MULTILINE)
_FREE_TEXT = ("description", "coordinate system string")


def read_fields(path: Path) -> dict[str, str]:
    """The header's fields, by lower-case name. A list keeps its braces."""
    with path.open("rb") as file:
        return fields_in(file.read(_MOST_BYTES), path.name)


def fields_in(header: bytes, file_name: str) -> dict[str, str]:
    """`read_fields`, for a header in memory."""
    lines = [line.strip() for line in _decode(header).splitlines()]
    text = "\n".join(line for line in lines if line and not line.startswith(";"))
    if not text.upper().startswith("ENVI"):
        raise InputError(f"{file_name} is not an ENVI header, whose first line is ENVI")
    fields: dict[str, str] = {}
    for key, value in _FIELD.findall(re.sub(r"=\s*\{", "={", text)):
        name = " ".join(key.lower().split())
        value = _without_comments(name, value.strip())
        if fields.setdefault(name, value) != value and name not in _FREE_TEXT:
            raise InputError(f"the header gives `{name}` twice, with different values; remove one")
    return fields


def encode_fields(fields: dict[str, str]) -> bytes:
    """The bytes of a header with these fields."""
    lines = ["ENVI", *(f"{name} = {value}" for name, value in fields.items())]
    return "\n".join([*lines, ""]).encode()


def items(value: str) -> list[str]:
    """The items of `{a, b, c}`."""
    return [item.strip() for item in value.strip("{}").split(",") if item.strip()]


def braced(values: list[object]) -> str:
    """Write a list as `{a, b, c}`."""
    starts = range(0, len(values), _ITEMS_PER_LINE)
    rows = [", ".join(map(str, values[start : start + _ITEMS_PER_LINE])) for start in starts]
    return "{" + ",\n ".join(rows) + "}"


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # the exact code page matters only in free text
        return raw.decode("cp1252", errors="replace")


def _without_comments(name: str, value: str) -> str:
    if value.startswith("{") and not value.endswith("}"):
        raise InputError(f"the header is truncated: the braces of `{name}` are never closed")
    if name in _FREE_TEXT:
        return value
    comment = r"\s;[^\n}]*" if value.startswith("{") else r"(\s;|(?<=\d);).*"
    return re.sub(comment, "", value).strip()
