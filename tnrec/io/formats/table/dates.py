"""The syntax of dates and clock times: where in a text the year, the month and so on are.

pandas guesses one format from a column's first cell, and swaps day and month where that fails. Here
each cell has its own pattern, under an order of day and month that holds for the whole column.

Patterns are matched against a *template*, the text with 9 for every digit, so they can be cached.
"""

import re
import unicodedata
from functools import lru_cache
from typing import TypeAlias

from ...options import DateOrder

# The start and stop of each field in the text, by the field's name.
Pattern: TypeAlias = dict[str, tuple[int, int]]

# fmt: off
MONTHS = ("January", "February", "March", "April", "May", "June",
          "July", "August", "September", "October", "November", "December")
# fmt: on
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
ABBREVIATION_LETTERS = 3
YEARS = (1800, 2200)  # the range in which a bare number may be a year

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
_GERMAN_WEEKDAYS = ("montag", "dienstag", "mittwoch", "donnerstag", "freitag", "samstag", "sonntag")
_ORDINAL_SUFFIXES = ("st", "nd", "rd", "th")
_IGNORED_WORDS = frozenset({"t", "of", "at", "de", "um", "uhr", *"年月日년월일"})

_FIELDS = {"d": "day", "m": "month", "y": "year"}
_FULL_WIDTH_DIGITS = "".join(map(chr, range(0xFF10, 0xFF1A)))  # int() and float() read them
_TO_NINES = str.maketrans(
    dict.fromkeys("012345678" + _FULL_WIDTH_DIGITS, "9") | {"\uff0e": ".", "\uff0d": "-"}
)
_LONGEST_TIMESTAMP = 64  # characters
_CACHED_PATTERNS = 2**12

_MERIDIEM = r"\s*(?P<meridiem>[AaPp]\.?\s?[Mm]\b\.?|(?<=:99)[ap]$|(?<=:99 )[ap]$)"
_SECOND = r"(?P<second>99)(?:[.,](?P<fraction>9+))?"
_ZONE = (
    r"(?:\s*(?P<zone>Z|[A-Z][a-z]+/[A-Za-z_]+|[A-Z]{3,4}\b)?\s*(?P<offset>[-+]99?(?::?99)?(?!9))?)"
)
_CLOCKS = [
    re.compile(clock + _ZONE)
    for clock in (
        rf"(?<!9)(?P<hour>99?)[:h](?P<minute>99)(?::{_SECOND})?(?!9)(?:{_MERIDIEM})?",
        rf"(?<!9)(?P<hour>99?){_MERIDIEM}",
        rf"(?<=9[T _])(?P<hour>99)(?P<minute>99)?(?:{_SECOND})?(?=$|Z|[-+]9)",
        rf"(?<=^9{{8}}[-:])(?P<hour>99)(?P<minute>99)(?:{_SECOND})?$",
        rf"(?<=9 )(?P<hour>99?)\.(?P<minute>99)(?:\.{_SECOND})?$",
    )
]
_FIXED_ORDER_DATES = [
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
_EIGHT_DIGIT_DATES = {
    "ymd": re.compile(r"(?P<year>9999)(?P<month>99)(?P<day>99)"),
    "dmy": re.compile(r"(?P<day>99)(?P<month>99)(?P<year>9999)"),
    "mdy": re.compile(r"(?P<month>99)(?P<day>99)(?P<year>9999)"),
}
_TOKEN = re.compile(r"9+|[^\W\d_]+|[^-\s/.,:_]")


def pattern_of(text: str, order: DateOrder) -> Pattern | None:
    """The pattern of a date, a clock time or both, or `None` if `text` is neither."""
    return _pattern(with_nines(text), order) if len(text) <= _LONGEST_TIMESTAMP else None


def short_pattern_of(text: str, order: DateOrder) -> Pattern | None:
    """The pattern of 240131, 2401311230 or 2024031, which `pattern_of` would read otherwise."""
    template = with_nines(text)
    if template == "9999999":
        return {"year": (0, 4), "day of year": (4, 7)}
    date = "".join(f"(?P<{_FIELDS[letter]}>99)" for letter in order)
    match = re.fullmatch(f"{date}(?:(?P<hour>99)(?P<minute>99)(?P<second>99)?)?", template)
    return _spans(match) if match else None


def with_nines(text: str) -> str:
    """The text with 9 for every digit, and with ASCII for full-width points and hyphens."""
    return text.translate(_TO_NINES)


def month_number(word: str) -> int | None:
    """The month, from 1, that `word` names or abbreviates unambiguously."""
    word = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    matches = [
        number
        for number, (english, others) in enumerate(zip(MONTHS, _OTHER_MONTHS, strict=True), 1)
        if any(name.startswith(word) for name in (english.lower(), *others.split()))
    ]
    return matches[0] if len(matches) == 1 and len(word) >= ABBREVIATION_LETTERS else None


@lru_cache(_CACHED_PATTERNS)
def _pattern(template: str, order: DateOrder) -> Pattern | None:
    for clock in _CLOCKS:
        if match := clock.search(template):
            # The clock time is blanked out, not cut out, so that the date's spans stay valid.
            before, after = template[: match.start()], template[match.end() :]
            rest = before.removesuffix("T").ljust(match.end()) + after
            date = _date_pattern(rest, order) if rest.strip() else {}
            if date is not None and (not date or "day" in date):
                return date | _spans(match)
    return _date_pattern(template, order)


def _date_pattern(template: str, order: DateOrder) -> Pattern | None:
    for date in (*_FIXED_ORDER_DATES, _EIGHT_DIGIT_DATES[order]):
        if match := date.fullmatch(template.rstrip(" _:-")):
            return _spans(match)
    numbers, pattern = [], {}
    for token in _TOKEN.finditer(template):
        word = token[0]
        if word[0] == "9":
            numbers.append(token.span())
        elif month_number(word) and "month" not in pattern:
            pattern["month"] = token.span()
        elif word.lower() in _ORDINAL_SUFFIXES and numbers:
            pattern["ordinal"] = token.span()
        elif _is_weekday(word):
            pattern["weekday"] = token.span()
        elif word.lower() not in _IGNORED_WORDS:
            return None
    letters = _field_order([stop - start for start, stop in numbers], order, "month" in pattern)
    if letters is None:
        return None
    return pattern | {_FIELDS[letter]: span for letter, span in zip(letters, numbers, strict=True)}


def _field_order(lengths: list[int], order: DateOrder, has_month_name: bool) -> str | None:
    """The letter d, m or y for each number in a date, given how many digits each has."""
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


def _is_weekday(word: str) -> bool:
    names = (*map(str.lower, WEEKDAYS), *_GERMAN_WEEKDAYS)
    return len(word) > 1 and any(name.startswith(word.lower()) for name in names)


def _spans(match: re.Match[str]) -> Pattern:
    return {name: match.span(name) for name, text in match.groupdict().items() if text}
