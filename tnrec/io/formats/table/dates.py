"""Find where in a cell the year, the month, the hour and so on stand.

pandas guesses one format from a column's first cell, and swaps day and month where that fails. Here
each cell has its own pattern, under an order of day and month that holds for the whole column.
"""

import re
import unicodedata
from functools import lru_cache
from typing import TypeAlias

from ...options import DateOrder

MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
ABBREVIATED = 3  # letters
YEARS = (1800, 2200)  # a bare number may be a year between these

# German, French, Spanish, Italian, Dutch and Portuguese, without their accents.
_OTHER_MONTHS = (
    "januar janner janvier enero gennaio januari janeiro",
    "februar fevrier febrero febbraio februari fevereiro",
    "marz mrz mars marzo maart mrt marco",
    "avril abril aprile",
    "mai mayo maggio mei maio",
    "juni juin junio giugno junho",
    "juli juillet julio luglio julho",
    "aout agosto augustus",
    "septembre septiembre settembre setembro",
    "oktober octobre octubre ottobre outubro",
    "novembre noviembre novembro",
    "dezember decembre diciembre dicembre dezembro",
)
_GERMAN_WEEKDAYS = ["montag", "dienstag", "mittwoch", "donnerstag", "freitag", "samstag", "sonntag"]

ORDINAL_ENDINGS = ("st", "nd", "rd", "th")
FILLERS = frozenset({"t", "of", "at", "de", "um", "uhr", *"年月日년월일"})

# Hours ahead of UTC. Only the change between summer and winter matters for the steps.
ZONES = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("BST", "WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}


def month_called(word: str) -> int | None:
    """The month, from 1, whose name is or begins with `word`."""
    word = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    fitting = [
        number
        for number, (english, others) in enumerate(zip(MONTHS, _OTHER_MONTHS, strict=True), 1)
        if any(name.startswith(word) for name in (english.lower(), *others.split()))
    ]
    return fitting[0] if len(fitting) == 1 and len(word) >= ABBREVIATED else None


def is_weekday(word: str) -> bool:
    names = (*map(str.lower, WEEKDAYS), *_GERMAN_WEEKDAYS)
    return len(word) > 1 and any(name.startswith(word.lower()) for name in names)


Span: TypeAlias = tuple[int, int]
Pattern: TypeAlias = dict[str, Span]

_FIELDS = {"d": "day", "m": "month", "y": "year"}
_FULL_WIDTH_DIGITS = "".join(map(chr, range(0xFF10, 0xFF1A)))  # int() and float() read them
_TO_NINES = str.maketrans(
    dict.fromkeys("012345678" + _FULL_WIDTH_DIGITS, "9") | {"\uff0e": ".", "\uff0d": "-"}
)
_LONGEST = 64  # letters
_PATTERNS_REMEMBERED = 2**12

_HALF = r"\s*(?P<half>[AaPp]\.?\s?[Mm]\b\.?)"
_SECOND = r"(?P<second>99)(?:[.,](?P<fraction>9+))?"
_ZONE = (
    r"(?:\s*(?P<zone>Z|[A-Z][a-z]+/[A-Za-z_]+|[A-Z]{3,4}\b)?\s*(?P<offset>[-+]99?(?::?99)?(?!9))?)"
)
_CLOCKS = [
    re.compile(clock + _ZONE)
    for clock in (
        rf"(?<!9)(?P<hour>99?)[:h](?P<minute>99)(?::{_SECOND})?(?!9)(?:{_HALF})?",
        rf"(?<!9)(?P<hour>99?){_HALF}",
        rf"(?<=9[T _])(?P<hour>99)(?P<minute>99)?(?:{_SECOND})?(?=$|Z|[-+]9)",
        rf"(?<=9 )(?P<hour>99?)\.(?P<minute>99)(?:\.{_SECOND})?$",
    )
]
_WHOLE_DATES = [
    re.compile(date)
    for date in (
        r"(?P<year>9999)[- /]?[Qq](?P<quarter>9)",
        r"[Qq](?P<quarter>9)[- /]?(?P<year>9999)",
        r"(?P<year>9999)-?W(?P<week>99?)",
        r"(?P<year>9999)(?:[-/M]|年)(?P<month>99?)月?",
        r"(?P<month>99?)[-/.](?P<year>9999)",
        r"(?P<year>9999)(?P<month>99)",
        r"(?P<year>9999)(?P<month>99)(?P<day>99)(?P<hour>99)(?P<minute>99)?(?P<second>99)?",
    )
]
_EIGHT_DIGITS = {
    "ymd": re.compile(r"(?P<year>9999)(?P<month>99)(?P<day>99)"),
    "dmy": re.compile(r"(?P<day>99)(?P<month>99)(?P<year>9999)"),
    "mdy": re.compile(r"(?P<month>99)(?P<day>99)(?P<year>9999)"),
}
_TOKEN = re.compile(r"9+|[^\W\d_]+|[^-\s/.,:_]")


def with_nines(text: str) -> str:
    """The text with a nine for each digit, and with narrow points and hyphens."""
    return text.translate(_TO_NINES)


def pattern_of(text: str, order: DateOrder) -> Pattern | None:
    """Where the fields of a date, a time of day or both are, if `text` is written like one."""
    return _pattern(with_nines(text), order) if len(text) <= _LONGEST else None


@lru_cache(_PATTERNS_REMEMBERED)
def _pattern(shape: str, order: DateOrder) -> Pattern | None:
    for clock in _CLOCKS:
        if match := clock.search(shape):
            rest = (
                shape[: match.start()].removesuffix("T").ljust(match.end()) + shape[match.end() :]
            )
            date = _date(rest, order) if rest.strip() else {}
            if date is not None and (not date or "day" in date):
                return date | _spans(match)
    return _date(shape, order)


def _spans(match: re.Match[str]) -> Pattern:
    return {name: match.span(name) for name, text in match.groupdict().items() if text}


def _date(shape: str, order: DateOrder) -> Pattern | None:
    for whole in (*_WHOLE_DATES, _EIGHT_DIGITS[order]):
        if match := whole.fullmatch(shape.rstrip(" _")):
            return _spans(match)
    numbers, pattern = [], {}
    for token in _TOKEN.finditer(shape):
        word = token[0]
        if word[0] == "9":
            numbers.append(token.span())
        elif month_called(word) and "month" not in pattern:
            pattern["month"] = token.span()
        elif word.lower() in ORDINAL_ENDINGS and numbers:
            pattern["ordinal"] = token.span()
        elif is_weekday(word):
            pattern["weekday"] = token.span()
        elif word.lower() not in FILLERS:
            return None
    letters = _letters([stop - start for start, stop in numbers], order, "month" in pattern)
    if letters is None:
        return None
    return pattern | {_FIELDS[letter]: span for letter, span in zip(letters, numbers, strict=True)}


def _letters(lengths: list[int], order: DateOrder, has_month_name: bool) -> str | None:
    """What each of the numbers in a date is, by their counts of digits."""
    letters: str = order
    if lengths[:1] == [4]:
        letters = "ymd"
    elif lengths[-1:] == [4] and order == "ymd":
        letters = "dmy"
    if has_month_name:
        letters = "y" if len(lengths) == 1 else letters.replace("m", "")
    fits = len(letters) == len(lengths) and all(
        length in ((2, 4) if letter == "y" else (1, 2))
        for letter, length in zip(letters, lengths, strict=True)
    )
    return letters if fits else None
