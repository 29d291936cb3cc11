"""The text of an ENVI header.

The parser in `spectral` stops at a byte-order mark, a legacy encoding or an indented comment, and
respaces the projection string, so the fields are split here and their values kept as they are.
"""

import codecs
import re
from pathlib import Path

from ..errors import InputError

MAP_FIELDS = ("map info", "coordinate system string", "projection info")

_LONGEST = 16 * 2**20
_FIELD = re.compile(r"^([^=\n{}]+)=\s*?(\{[^}]*\}?|[^\n]*)", re.MULTILINE)
_FREE_TEXT = ("description", "coordinate system string")


def read_fields(path: Path) -> dict[str, str]:
    """The header's fields, by lower-case name. A list keeps its braces."""
    with path.open("rb") as file:
        text = _decode(file.read(_LONGEST))
    lines = [line.strip() for line in text.splitlines()]
    text = "\n".join(line for line in lines if line and not line.startswith(";"))
    if not text.upper().startswith("ENVI"):
        raise InputError(f"{path.name} is not an ENVI header, whose first line is ENVI")
    fields: dict[str, str] = {}
    for key, value in _FIELD.findall(re.sub(r"=\s*\{", "={", text)):
        name = " ".join(key.lower().split())
        value = _without_comments(name, value.strip())
        if fields.setdefault(name, value) != value and name not in _FREE_TEXT:
            raise InputError(f"the header gives `{name}` twice, with different values; remove one")
    return fields


def write_fields(fields: dict[str, str], path: Path) -> None:
    """Write a header."""
    lines = ["ENVI", *(f"{name} = {value}" for name, value in fields.items())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def items(value: str) -> list[str]:
    """The items of `{a, b, c}`."""
    return [item.strip() for item in value.strip("{}").split(",") if item.strip()]


def braced(values: list[object]) -> str:
    """Write a list, in lines short enough for every reader."""
    rows = [", ".join(map(str, values[start : start + 8])) for start in range(0, len(values), 8)]
    return "{" + ",\n ".join(rows) + "}"


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # only free text can hold the letters that code pages disagree on
        return raw.decode("cp1252", errors="replace")


def _without_comments(name: str, value: str) -> str:
    if value.startswith("{") and not value.endswith("}"):
        raise InputError(f"the header is truncated: the braces of `{name}` are never closed")
    if name in _FREE_TEXT:
        return value
    comment = r"\s;[^\n}]*" if value.startswith("{") else r"(\s;|(?<=\d);).*"
    return re.sub(comment, "", value).strip()
