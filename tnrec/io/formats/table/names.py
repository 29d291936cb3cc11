"""What the name of a column says of its contents."""

import re

from .stamps import HOUR_AND_MINUTE

TIME_PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "jahr", "année", "annee", "año", "ano", "anno"),
    "month": ("month", "mon", "mo", "mm", "monat", "mois", "mes", "mese"),
    "day": ("day", "dd", "dy", "tag", "jour", "día", "dia", "giorno"),
    "day of year": ("doy", "day of year", "dayofyear", "yday", "jday"),
    "hour": ("hour", "hr", "hh", "time", "stunde", "heure", "hora", "ora", "hour ending"),
    HOUR_AND_MINUTE: ("hhmm", "time", "hour", "hrmn", "zeit", "uhrzeit"),
    "minute": ("minute", "min", "mn", "mi", "mm"),
    "second": ("second", "sec", "ss"),
}

_TIME = re.compile(
    r"((unix|epoch|elapsed|utc|local|decimal|mess) ?)?"
    r"(time ?(stamp|step)?|date ?(time)?|epoch|unix|zeit(stempel|punkt)?|datum|fecha"
    r"|yyyymm(dd)?(hh)?)"
    r"( (s|ms|us|ns|sec|seconds|min|h|hours|d|days|utc|unix|epoch|start|end))?|decimal year"
)
_COUNT_OF_TIME = re.compile(
    r"t|t (s|ms|min|h)|ts( .*)?|step|tick|period|year|yr|jahr|month|week|day|doy|hour|minute|second"
    r"|seconds|millis|elapsed( s)?|frame|m?jd|.*time ?stamp.*|.*epoch.*|time .*|.* time"
)
_IDENTIFIER = re.compile(
    r"(.* )?(id|ids|uid|uuid|code)|id .*|(station|sensor|site|device|record|row)(id| no| nr)"
    r"|(station|sensor|site) number|index|idx|unnamed 0|zip|zipcode|postcode|plz"
    r"|serial( number| no| nr)?"
)
_PLACE = re.compile(
    r"station|sensor|site|device|item|location|channel|node|meter|logger"
    r"|(.* )?(nr|number)|row|record|year|month|day|hour|minute|weekday|week|quarter"
)


def plain(name: str) -> str:
    """Lower-case words with single spaces: `StationID (-)` becomes `station id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=I[Dd]\b)", " ", name).lower()))


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(plain(name)))


def may_count_time(name: str) -> bool:
    """Whether it names a time in some tables and a reading in others, as `t` does."""
    return bool(_COUNT_OF_TIME.fullmatch(plain(name))) and name != "T"


def is_identifier_name(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(plain(name)))


def is_position_name(name: str) -> bool:
    return plain(name) in ("lat", "latitude", "lon", "long", "lng", "longitude")


def may_identify(name: str) -> bool:
    """Whether it names a label, provided that the column has few values, all whole."""
    return bool(_PLACE.fullmatch(plain(name)))
