"""The words that dates are written with."""

import unicodedata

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
