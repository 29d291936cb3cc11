"""Classify a single cell: empty, a word for a gap, text, a number, a date or a clock time.

Cells that differ only in their digits share a template, so a large table has few to classify.
"""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from .dates import pattern_of, with_nines

POINT, COMMA = ".", ","
EXACT_DIGITS = 15  # the decimal digits that a float64 always holds

_GAP_WORDS = re.compile(
    r"[-\u2010-\u2015\u2212?.*_/]+|[+-]?nan|n[./]?\s?[adv]\.?|k\.\s?a\.|<na>|nat|null|\(null\)|nil"
    r"|none|missing|unknown|no\s?data|(?:not |un)available|\\n|-?1\.#(?:ind|qnan)9*|#n/a n/a"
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
_NUMBER_WITH_MARK = {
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
_NEGATIVE_SIGNS = ("-", "\u2212", "\u2013", "()", " -")  # the last two stand for (5) and 5-
_BEFORE_DIGITS = f"\t\"'(+-\u2212{_SPACES}{_CURRENCY}"
_CACHED_FORMATS = 2**14


class CellKind(IntEnum):
    """The order matters: a kind above `GAP` is filled, and one from `NUMBER` on has a value."""

    EMPTY = 0
    GAP = 1
    TEXT = 2
    NUMBER = 3
    DATE = 4
    CLOCK = 5


@dataclass(frozen=True)
class NumberSyntax:
    """The parts of a number in a cell, when it is parsed with one decimal mark.

    Attributes
    ----------
    span
        Where the unsigned number is in the raw cell.
    digits, decimals
        The number of characters before and after the decimal mark.
    group
        The separator of thousands.
    sign
        The character before the number, and perhaps a second one that follows the number.
    """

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
        magnitude = float(text.translate(_TO_PYTHON))
        return -magnitude if self.sign in _NEGATIVE_SIGNS else magnitude


@dataclass(frozen=True)
class CellFormat:
    """What all the cells with one template have in common.

    Attributes
    ----------
    syntaxes
        For a number, its syntax under each decimal mark with which it can be parsed.
    before, after
        The white space outside any quotes.
    """

    kind: CellKind
    syntaxes: dict[str, NumberSyntax]
    before: str = ""
    quote: str = ""
    after: str = ""
    width: int = 0

    @property
    def is_ambiguous(self) -> bool:
        """Whether the value depends on the decimal mark, as that of 1,234 does."""
        return len({syntax.decimals for syntax in self.syntaxes.values()}) > 1

    def syntax(self, mark: str) -> NumberSyntax:
        """The syntax under this decimal mark, or else the only one."""
        return self.syntaxes.get(mark) or next(iter(self.syntaxes.values()))


def unquoted(cell: str) -> str:
    """A raw cell's text, without quotes or surrounding white space."""
    text = cell.strip()
    if quote := _quote_of(text):
        return text[1:-1].replace(2 * quote, quote).strip()
    return text


def quoted_for(separator: str, text: str) -> str:
    """Quote text if it contains the separator, a quote or a line break."""
    if any(each in text for each in (separator or " ", '"', "\n", "\r")):
        return '"' + text.replace('"', '""') + '"'
    return text


def template_of(cell: str) -> str:
    """The cell with 9 for every digit but a leading zero: 0,123 cannot be grouped thousands."""
    template = with_nines(cell)
    return template.replace("9", "0", 1) if cell.lstrip(_BEFORE_DIGITS)[:1] == "0" else template


def kind_of(cell: str) -> CellKind:
    return classify(template_of(cell)).kind


@lru_cache(_CACHED_FORMATS)
def classify(template: str) -> CellFormat:
    text = unquoted(template)
    syntaxes = _syntaxes(text, template.find(text))
    return CellFormat(
        _kind(text, syntaxes),
        syntaxes,
        before=template[: len(template) - len(template.lstrip())],
        quote=_quote_of(template.strip()),
        after=template[len(template.rstrip()) :],
        width=len(template),
    )


def _quote_of(text: str) -> str:
    return text[0] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else ""


def _kind(text: str, syntaxes: dict[str, NumberSyntax]) -> CellKind:
    if not text:
        return CellKind.EMPTY
    if syntaxes:
        return CellKind.NUMBER
    if _GAP_WORDS.fullmatch(text):
        return CellKind.GAP
    if pattern := pattern_of(text, "dmy"):
        return CellKind.DATE if "year" in pattern else CellKind.CLOCK
    return CellKind.TEXT


def _syntaxes(text: str, start: int) -> dict[str, NumberSyntax]:
    """Parse `text`, which begins at `start` in its cell, as a number with each decimal mark."""
    if _INFINITY.fullmatch(text):
        return {mark: NumberSyntax((start, start + len(text)), mark) for mark in _NUMBER_WITH_MARK}
    found = {}
    for mark, number in _NUMBER_WITH_MARK.items():
        match = number.fullmatch(text)
        if match is None or (match["group"] and match["exponent"]):
            continue
        parts = match.groupdict("")
        parts["prefix"] += parts["inner"]
        if parts["closing"]:
            parts["sign"] = (parts["sign"] or " ") + parts["closing"]
        if parts["sign"] not in ("", "+", *_NEGATIVE_SIGNS):
            continue
        found[mark] = NumberSyntax(
            span=(start + match.start("number"), start + match.end("number")),
            mark=mark,
            digits=len(parts["whole"]),
            decimals=len(parts["fraction"]),
            is_zero_padded=len(parts["whole"]) > 1 and parts["whole"][0] == "0",
            **{name: parts[name] for name in ("group", "exponent", "sign", "prefix", "suffix")},
        )
    return found
