"""What a single cell holds: nothing, a mark for a gap, a number, a time or a word.

Cells that differ only in their digits have one form, so a large table needs few looks.
"""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from .dates import pattern_of, with_nines

POINT, COMMA = ".", ","

_GAP_WORDS = re.compile(
    r"[-\u2010-\u2015\u2212?.*_/]+|[+-]?nan|n[./]?\s?[adv]\.?|k\.\s?a\.|<na>|nat|null|\(null\)|nil"
    r"|none|missing|no\s?data|not available|\\n|-?1\.#(?:ind|qnan)9*|#n/a n/a"
    r"|#(?:n/?a|nv|n/d|value!|wert!|div/9!|num!|ref!|null!|name\?)",
    re.IGNORECASE,
)
_SPACES = " \u00a0\u202f\u2009"
_CURRENCY = "$€£¥"
_NUMBER = (
    r"(?P<prefix>[{currency}][{spaces}]?)?(?P<sign>[-+\u2212\u2013(])?(?P<inner>[{currency}])?"
    r"(?P<number>"
    r"(?:(?P<whole>9\d{{0,2}}(?P<group>[{groups}])(?:\d\d(?P=group))*\d{{3}}(?:(?P=group)\d{{3}})*"
    r"|\d+)|(?=[{mark}]\d))(?:[{mark}](?P<fraction>\d*))?(?P<exponent>[eED][-+]\d+|[eE]\d+)?)"
    r"(?P<closing>[-)])?(?P<suffix>[{spaces}]?(?:[%‰{currency}]|°[CF]?))?"
)
_NUMBERS = {
    mark: re.compile(
        _NUMBER.format(
            mark=mark, groups=f"{other}'\u2019{_SPACES}", spaces=_SPACES, currency=_CURRENCY
        ),
        re.ASCII,
    )
    for mark, other in ((POINT, COMMA), (COMMA, POINT))
}
_INFINITY = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)
_TO_PYTHON = str.maketrans(",\uff0eD", "..e")
_NEGATIVE = ("-", "\u2212", "\u2013", "()", " -")  # the last two as accountants write it
_BEFORE_DIGITS = f"\t\"'(+-\u2212{_SPACES}{_CURRENCY}"
_FORMS_REMEMBERED = 2**14


class Kind(IntEnum):
    """The order matters: above `GAP` a cell is filled, and from `NUMBER` on it can be read."""

    EMPTY = 0
    GAP = 1
    WORD = 2
    NUMBER = 3
    DATE = 4
    CLOCK = 5


@dataclass(frozen=True)
class Numeral:
    """How a number is written, if `mark` is its decimal mark. `span` is where in the cell."""

    span: tuple[int, int]
    mark: str = POINT
    digits: int = 0
    decimals: int = 0
    group: str = ""
    exponent: str = ""
    sign: str = ""
    prefix: str = ""
    suffix: str = ""
    is_zero_padded: bool = False

    def value(self, cell: str) -> float:
        text = cell[self.span[0] : self.span[1]]
        if self.group:
            text = text.replace(self.group, "")
        size = float(text.translate(_TO_PYTHON))
        return -size if self.sign in _NEGATIVE else size


@dataclass(frozen=True)
class Form:
    """A cell without its digits. A number has a `Numeral` for each decimal mark that it allows."""

    kind: Kind
    numerals: dict[str, Numeral]
    before: str = ""
    quote: str = ""
    after: str = ""
    width: int = 0

    @property
    def is_doubtful(self) -> bool:
        """Whether its value depends on the decimal mark, as that of 1,234 does."""
        return len({numeral.decimals for numeral in self.numerals.values()}) > 1

    def numeral(self, mark: str) -> Numeral:
        """The reading with this decimal mark, or else the only one."""
        return self.numerals.get(mark) or next(iter(self.numerals.values()))


def content(cell: str) -> str:
    """A cell without its quotes and the spaces round it."""
    text = cell.strip()
    if quote := _quote_of(text):
        return text[1:-1].replace(2 * quote, quote).strip()
    return text


def quoted_for(separator: str, text: str) -> str:
    """Put quotes round text that could not stand in a cell without them."""
    if any(each in text for each in (separator or " ", '"', "\n", "\r")):
        return '"' + text.replace('"', '""') + '"'
    return text


def shape_of(cell: str) -> str:
    """The cell with nines for its digits. A leading zero stays: 0,123 has no thousands."""
    shape = with_nines(cell)
    return shape.replace("9", "0", 1) if cell.lstrip(_BEFORE_DIGITS)[:1] == "0" else shape


def kind_of(cell: str) -> Kind:
    return form_of(shape_of(cell)).kind


@lru_cache(_FORMS_REMEMBERED)
def form_of(shape: str) -> Form:
    bare, text = shape.strip(), content(shape)
    before, after = shape[: len(shape) - len(shape.lstrip())], shape[len(shape.rstrip()) :]
    numerals = _numerals(text, shape.find(text))
    return Form(_kind(text, numerals), numerals, before, _quote_of(bare), after, len(shape))


def _quote_of(text: str) -> str:
    return text[0] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else ""


def _kind(text: str, numerals: dict[str, Numeral]) -> Kind:
    if not text:
        return Kind.EMPTY
    if numerals:
        return Kind.NUMBER
    if _GAP_WORDS.fullmatch(text):
        return Kind.GAP
    if pattern := pattern_of(text, "dmy"):
        return Kind.DATE if "year" in pattern else Kind.CLOCK
    return Kind.WORD


def _numerals(text: str, start: int) -> dict[str, Numeral]:
    if _INFINITY.fullmatch(text):
        return {mark: Numeral((start, start + len(text)), mark) for mark in _NUMBERS}
    found = {}
    for mark, spelling in _NUMBERS.items():
        match = spelling.fullmatch(text)
        if match is None or (match["group"] and match["exponent"]):
            continue
        parts = match.groupdict("")
        parts["prefix"] += parts["inner"]
        if parts["closing"]:
            parts["sign"] = (parts["sign"] or " ") + parts["closing"]
        if parts["sign"] not in ("", "+", *_NEGATIVE):
            continue
        found[mark] = Numeral(
            span=(start + match.start("number"), start + match.end("number")),
            mark=mark,
            digits=len(parts["whole"]),
            decimals=len(parts["fraction"]),
            is_zero_padded=len(parts["whole"]) > 1 and parts["whole"][0] == "0",
            **{name: parts[name] for name in ("group", "exponent", "sign", "prefix", "suffix")},
        )
    return found
