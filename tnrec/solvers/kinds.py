"""Decide what each item's numbers stand for: its kind, and its limits.

The caller's word comes first, then metadata, and then a name that the values bear out. An array
without labels is taken as it is, so that a method gives just what it computes.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self, TypeAlias
from unicodedata import combining, normalize

import numpy as np

from ..axes import Layout
from ..errors import InputError
from ..support.arrays import Array, Mask
from ..support.wording import argument, quote, suggest
from .items import Item, ItemAxis, PerItem
from .labels import Labels
from .totals import Totals

KINDS = ("plain", "angle", "total", "class")
Bounds: TypeAlias = tuple[float | None, float | None]

_GIVEN = "it was given"
_MOSTLY = 0.95  # the share of the readings that must fit a kind; the others may be faults
_FEWEST_READINGS = 20  # fewer may all be positive by chance
_OFFSET = 0.005  # of the largest reading; a sensor's zero may be off by so much

# Names are matched as lower-case words without accents, with a space between them.
_DIRECTION = re.compile(
    r"\b(w d|wd|mwd|drct|hdg|(w|wi?nd|wave|curr?|current|gust) ?dir|heading|azimuth?"
    r"|\w*(direction|richtung|richting|retning|riktning|suunta)|direccion|direzione|direcao"
    r"|kierunek|направление)\b|[风風]向"
)
_MAY_WRAP = re.compile(  # as the last word, unlike in `bearing temp`
    r"\b(\w*dir|dd|wdr|angle|bearing|course|cog|yaw|phase|aspect|hue|lon|longitude|deg|degrees"
    r"|vane|compass|theta|wr|kurs|rumbo|orientation|track|grad)"
    r"( (\d+|m|d ?1|wvt|avg|mean|max|true|mag|rad|radians))*$"
)
_NO_ANGLE = re.compile(  # a direction's spread, or direct radiation
    r"\b(sd|sdw\w*|st?d\w*v|std|sigma|deviation|spread|variance|error|qc|sw|dni|ppfd|irrad\w*)\b"
)
_ANGULAR_UNIT = re.compile(r"(?i)[(\[](°|deg(rees?)?|grad|rad(ians?)?)[)\]]")  # in a column's name
_DEGREES = re.compile(r"(?!.*(\b|_|deg|degrees?)([cfk]|celsius|fahrenheit|kelvin)\b)(deg|°|grad$)")
_RADIANS = re.compile(r"rad(ians?)?$")
_TEMPERATURE = re.compile(r"(deg(rees?)?|°)?[ _]?([cfk]|celsius|fahrenheit|kelvin)")
_NO_UNIT = ("", "-", "1")
_TOTAL = re.compile(
    r"\b(tot|totals?|totali[sz]er|cum\w*|acc|accum\w*|integral|sum|(odo|gas|water)?meter|counter"
    r"|[kmg]?wh|energy|today|[my]td|mileage|odo|run ?time|\w*zae?hler\w*|\w*(meter|teller)stand"
    r"|kumul\w*|acumul\w*|summe|gesamt\w*|betriebsstunden|compteur|contador|contatore)\b|累[计計]"
)
_NO_TOTAL = re.compile(  # a state, which may rise for a long time
    r"^(?!.*\b(cum|acc|sum|tot)).*\b(t|temp\w*|press\w*|humidity|rh|level|depth|height|altitude"
    r"|elevation|price|close|speed|volt\w*|weight|lat|latitude|lon|longitude)\b"
)
_CLASS = re.compile(
    r"\b(status|flags?|qc|qa|class|classes|category|code|land ?cover|land ?use|qf|klasse"
    r"|classe|clase|[ck]ategori[ae]|(fehler|error|status)code)\b"
    r"|\b(mode|modus|betriebsart|type?|label)( \d+)?$"
)
_MAY_BE_CLASS = re.compile(  # with many values, as air quality has, it is a scale
    r"\b(state|quality|gear|on|open|running|valve|switch|relay|alarm|mask|stage|zustand|stufe|qualitat"
    r"|etat|estado|stato)( \d+)?$|^(is|has) "
)

_LARGEST_SECTOR = 36  # compass points, or tens of degrees, are no degrees
_SLACK = 1 / 360  # of a turn, for a vane's offset or a rounded pi
_OVERSHOOT, _STRAY = 1.25, 0.005  # this share of the readings may lie just beyond one turn
_ACROSS_THE_CUT = 0.75  # of a turn; a step so large went the short way round
_FEWEST_RISES, _FEWEST_RISES_UNNAMED, _LONG = 3, 10, 100  # rises, and readings
_MOST_FALLS, _MOST_FALLS_UNNAMED = 0.2, 0.01  # resets and faults, for each rise
_FEWEST_WRAPS, _FEWEST_SWITCHES = 3, 2  # without a name; the latter for each class
_USUAL_STEP, _WRAP_IN_STEPS, _SMOOTH = 0.75, 2, 1 / 8  # a quantile; times that; its most in turns
_RISES_PER_DROP = 2  # at least, also if the drops keep a schedule
_SAMPLED_SERIES = 64
_MOST_NAMED_CLASSES, _MOST_STATES, _READINGS_PER_CLASS = 32, 8, 4
_MOST_CODES = 2  # different numbers beyond a turn, such as 990 for a variable wind


@dataclass(frozen=True)
class Quantity:
    """An item that is more than plain numbers, or that was said to be no more.

    Attributes
    ----------
    item
        Its position, or `None` for all the data.
    why, why_limited
        The reasons for the `kind`, and for the limits `low` and `high`. Empty if there are none.
    start, turn
        An angle lies between `start` and `start + turn`.
    classes
        The classes that metadata lists, if any.
    """

    item: int | None
    name: str | None
    kind: str = "plain"
    why: str = ""
    low: float = -math.inf
    high: float = math.inf
    why_limited: str = ""
    start: float = 0
    turn: float = 360
    classes: tuple[float, ...] = ()

    def admits(self, value: float) -> bool:
        """Whether the caller or the metadata says that this value can be a reading."""
        if self.kind == "class" and (self.classes or self.why == _GIVEN):
            return value in self.classes or not self.classes
        return -math.inf < self.low <= value <= self.high < math.inf


@dataclass(frozen=True)
class Quantities:
    """The `items` along `axis` that have a kind or limits. Totals grow along the axis `time`."""

    items: tuple[Quantity, ...] = ()
    axis: int | None = None
    time: int = 0

    @classmethod
    def of(
        cls,
        values: Array,
        observed: Mask,
        labels: Labels,
        roles: Layout | None,
        kind: PerItem[str] | None = None,
        limits: PerItem[Bounds] | None = None,
    ) -> Self:
        """Raises `InputError` for a `kind` or `limits` that cannot be used."""
        is_labelled = bool(labels.names or any(labels.attributes))
        if kind is None and limits is None and not is_labelled:
            return cls()
        items = ItemAxis.of(values.shape, labels, roles, kind, limits)
        time = _time_axis(values.ndim, roles, items.axis)
        is_table = is_labelled and values.ndim == (1 if items.axis is None else 2)
        times = labels.times if roles == labels.layout else None
        given = zip(items.spread(kind, "kind"), items.spread(limits, "limits"), strict=True)
        found = []
        for (item, index), (own_kind, own_limits) in zip(items, given, strict=True):
            in_order = is_table or "time" in (roles or ())
            evidence = _Evidence(item, values[index], observed[index], time, times)
            quantity = Quantity(item.position, item.name)
            if own_limits is not None:
                low, high = check_limits(own_limits)
                quantity = replace(quantity, low=low, high=high, why_limited=_GIVEN)
            elif own_kind != "plain":
                quantity = evidence.with_limits(quantity, is_table)
            if own_kind is not None:
                quantity = evidence.as_given(quantity, check_kind(own_kind))
            elif is_labelled:
                quantity = evidence.with_kind(quantity, in_order)
            found += [quantity] * bool(quantity.why or quantity.why_limited)
        return cls(tuple(found), items.axis, time or 0)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of `asdict`, also after a round trip through JSON."""
        items = (Quantity(**each | {"classes": tuple(each["classes"])}) for each in fields["items"])
        return cls(tuple(items), fields["axis"], fields["time"])

    def __bool__(self) -> bool:
        return bool(self.items)

    @property
    def is_signed(self) -> bool:
        """Whether a method's estimate may be negative, even if no number that it is given is."""
        return any(
            each.kind == "angle" or (each.why_limited == _GIVEN and each.low < 0)
            for each in self.items
        )


def doubts_on_kinds(
    quantities: Quantities,
    values: Array,
    observed: Mask,
    wanted: Mask,
    labels: Labels,
    roles: Layout | None,
) -> Iterator[str]:
    """A warning for each plain column with `wanted` entries that looks like angles or classes."""
    items = ItemAxis.of(values.shape, labels, roles)
    if values.ndim != (1 if items.axis is None else 2):
        return
    decided = {each.item for each in quantities.items if each.why}
    time = _time_axis(values.ndim, roles, items.axis)
    for item, index in items:
        if item.position in decided or not wanted[index].any():
            continue
        if found := _Evidence(item, values[index], observed[index], time, None).doubt():
            yield (
                f"{quote(str(item.name))} is taken as plain numbers, though {found[1]}; "
                f"{argument('kind', {item.name: found[0]})} changes that"
            )


def check_kind(kind: object) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"`kind` is one of {', '.join(KINDS)}, not {kind!r}{suggest(kind, KINDS)}")
    return kind


def check_limits(limits: Any) -> tuple[float, float]:
    """Return the lowest and the highest value. An open end becomes infinite."""
    ends = list(limits) if isinstance(limits, tuple | list | np.ndarray) else []
    if len(ends) == 2 and all(each is None or isinstance(each, Real) for each in ends):
        low = -math.inf if ends[0] is None else float(ends[0])
        high = math.inf if ends[1] is None else float(ends[1])
        if low < high:
            return low, high
    raise InputError(
        f"`limits` takes the lowest value and a higher one, such as (0, 100) or (0, None), "
        f"not {limits!r}"
    )


def _time_axis(axes: int, roles: Layout | None, items: int | None) -> int | None:
    """That of time, or else of a table's rows."""
    if roles and "time" in roles:
        return roles.index("time")
    return int(items == 0) if axes <= 2 else None


class _Evidence:
    """What an item's labels and readings say of it."""

    def __init__(
        self, item: Item, values: Array, observed: Mask, time: int | None, times: Array | None
    ) -> None:
        self._values, self._observed, self._time, self._times = values, observed, time, times
        self._readings, self._attributes = values[observed], item.attributes
        self._subject = "the data" if item.name is None else quote(item.name)
        texts = (item.name, *map(item.attributes.get, ("long_name", "standard_name")))
        self._names = [_words(str(text)) for text in texts if text]
        in_name = _ANGULAR_UNIT.search(" ".join(map(str, texts)))
        units = item.attributes.get("units", in_name[1] if in_name else "")
        self._units = str(units).strip(" []()").lower()

    def with_limits(self, quantity: Quantity, is_column: bool) -> Quantity:
        """Take the valid range, unless the readings ignore it; or else keep a column's sign."""
        if not len(readings := self._readings):
            return quantity
        ends = self._numbers("valid_range")
        low = max([*ends[:1], *self._numbers("valid_min")], default=-math.inf)
        high = min([*ends[1:], *self._numbers("valid_max")], default=math.inf)
        if (low, high) != (-math.inf, math.inf) and self._mostly_within(low, high):
            return replace(quantity, low=low, high=high, why_limited="that is its valid range")
        if not is_column or len(readings) < _FEWEST_READINGS:
            return quantity
        if (least := float(readings.min())) >= 0:
            return replace(quantity, low=0, why_limited="no reading is negative")
        if readings.max() <= 0:
            return replace(quantity, high=0, why_limited="no reading is positive")
        if least >= -_OFFSET * readings.max():
            return replace(quantity, low=least, why_limited="no reading is further below zero")
        return quantity

    def as_given(self, quantity: Quantity, kind: str) -> Quantity:
        quantity = replace(quantity, kind=kind, why=_GIVEN)
        if kind == "total" and self._time is None:
            raise InputError("`kind='total'` needs an axis of time; name one with `layout`")
        if kind != "angle" or not len(self._readings):
            return quantity
        is_small = self._mostly_within(-math.tau, math.tau) and not self._are_whole()
        in_radians = _RADIANS.match(self._units) or (is_small and not _DEGREES.match(self._units))
        turn = math.tau if in_radians else 360
        if quantity.why_limited and math.isclose(quantity.high - quantity.low, turn, rel_tol=0.01):
            return replace(quantity, start=quantity.low, turn=turn)
        if (start := self._start_of(turn)) is None:
            raise InputError(
                f"{self._subject} runs from {self._readings.min():g} to {self._readings.max():g}, "
                "but `kind='angle'` needs one turn in degrees or radians, from 0 or around 0"
            )
        return replace(quantity, start=start, turn=turn)

    def with_kind(self, quantity: Quantity, is_in_order: bool) -> Quantity:
        if not len(self._readings):
            return quantity
        found = self._as_class() or self._as_angle() or (is_in_order and self._as_total())
        return replace(quantity, **found) if found else quantity

    def doubt(self) -> tuple[str, str] | None:
        """A kind that the values suggest although no label does, and why."""
        if self._units not in _NO_UNIT or not len(pairs := self._consecutive()):
            return None
        return self._wrapping_angle(pairs) or self._held_classes(pairs)

    def _as_class(self) -> dict[str, Any] | None:
        # A map of a continuous quantity may list a few codes too, such as one for land.
        listed = () if "flag_masks" in self._attributes else self._numbers("flag_values")
        if listed and np.isin(self._readings, listed).mean() >= _MOSTLY:
            return {"kind": "class", "why": "its classes are listed", "classes": listed}
        if "flag_masks" in self._attributes and self._are_whole():
            return {"kind": "class", "why": "it has flag_masks"}
        most = _MOST_NAMED_CLASSES * self._is_named(_CLASS)
        most = most or _MOST_STATES * self._is_named(_MAY_BE_CLASS)
        if not (most and self._units in _NO_UNIT and self._are_whole()):
            return None
        most = min(most, len(self._readings) // _READINGS_PER_CLASS)
        if (count := len(np.unique(self._readings))) > most:
            return None
        return {"kind": "class", "why": f"its name says so, and it takes {count} whole values"}

    def _as_angle(self) -> dict[str, Any] | None:
        in_degrees, in_radians = _DEGREES.match(self._units), _RADIANS.match(self._units)
        is_direction = self._is_named(_DIRECTION)
        is_named = self._units in _NO_UNIT and (is_direction or self._is_named(_MAY_WRAP))
        if not (in_degrees or in_radians or is_named) or self._is_named(_NO_ANGLE):
            return None
        is_small = self._mostly_within(-_LARGEST_SECTOR, _LARGEST_SECTOR)
        is_small = is_small and not self._wraps(0, 360)
        turn = math.tau if in_radians or (is_small and not in_degrees) else 360
        if (start := self._start_of(turn)) is None or (is_small and self._are_whole()):
            return None
        beyond = self._share_within(start + (1 + _SLACK) * turn, start + _OVERSHOOT * turn)
        if beyond > _STRAY and not is_direction:
            return None  # the readings fade out past the cut, as those of direct sunlight may
        source = "its units say" if in_degrees or in_radians else "its name says"
        span = f"{start:.3g} to {start + turn:.3g}"
        if is_direction and not is_small:
            why = f"its name says so, and it lies within {span}"
        elif self._wraps(start, turn):
            why = f"{source} so, and it wraps round within {span}"
        else:
            return None
        return {"kind": "angle", "why": why, "start": start, "turn": turn}

    def _as_total(self) -> dict[str, Any] | None:
        if self._time is None or self._is_named(_NO_TOTAL) or _TEMPERATURE.fullmatch(self._units):
            return None
        values, observed = (
            np.moveaxis(each, self._time, 0).reshape(each.shape[self._time], -1)
            for each in (self._values, self._observed)
        )
        some = np.flatnonzero(observed.any(axis=0))
        some = some[:: -(-len(some) // _SAMPLED_SERIES)]
        series = np.where(observed[:, some], values[:, some].astype(float), np.nan)
        totals = Totals(series, 0, self._times)
        rises, resets, faults, falls = totals.changes()
        is_named = self._is_named(_TOTAL) or bool(_TOTAL.fullmatch(self._units))
        if falls > _MOST_FALLS_UNNAMED * rises * is_named:  # a meter may be corrected or replaced
            return None
        resets += falls
        exceptions = ["resets"] * bool(resets or totals.is_periodic) + ["faults"] * bool(faults)
        rising = f"it falls only at {' and '.join(exceptions)}" if exceptions else "it never falls"
        if is_named and rises >= max(_FEWEST_RISES, (resets + faults) / _MOST_FALLS):
            return {"kind": "total", "why": f"its name says so, and {rising}"}
        steps = int(observed.sum(axis=0).max())
        needed = max(_FEWEST_RISES_UNNAMED, (resets + faults) / _MOST_FALLS_UNNAMED)
        drops = int(np.sum(np.diff(series, axis=0) < 0))  # a timer falls as often as it rises
        is_total = steps >= _LONG and rises >= max(needed, _RISES_PER_DROP * drops)
        return {"kind": "total", "why": f"{rising} in {steps:,} readings"} if is_total else None

    def _wrapping_angle(self, pairs: Array) -> tuple[str, str] | None:
        """It passes from one end of a turn to the other, by its usual steps."""
        if self._is_named(_NO_ANGLE):
            return None
        steps = np.abs(np.diff(pairs)).ravel()
        for turn in 360, math.tau:
            start, slack = self._start_of(turn), _SLACK * turn
            if start is None or self._share_within(start - slack, start + turn + slack) < 1:
                continue
            wraps = steps > _ACROSS_THE_CUT * turn
            if not _FEWEST_WRAPS <= np.count_nonzero(wraps) < len(steps) / 2:
                continue
            usual, across = np.quantile(steps[~wraps], _USUAL_STEP), turn - steps[wraps]
            varies = len(np.unique(pairs[wraps])) > _FEWEST_WRAPS  # unlike a switch, or a code
            if varies and np.median(across) <= _WRAP_IN_STEPS * usual and usual < _SMOOTH * turn:
                return "angle", f"it wraps round within {start:.3g} to {start + turn:.3g}"
        return None

    def _held_classes(self, pairs: Array) -> tuple[str, str] | None:
        """It holds each of a few whole values for a while, and skips those between them."""
        codes = np.unique(self._readings)
        if not (1 < len(codes) <= _MOST_STATES and self._are_whole()) or np.diff(codes).max() < 2:
            return None
        holds = pairs[:, 0] == pairs[:, 1]
        if np.count_nonzero(~holds) < _FEWEST_SWITCHES * len(codes):
            return None
        if any(2 * holds[own].sum() <= own.sum() for own in pairs[:, 0] == codes[:, None]):
            return None
        return "class", f"it only switches between {len(codes)} whole values"

    def _consecutive(self) -> Array:
        """The pairs of readings that follow each other in time, with no gap between them."""
        values, observed = (
            np.moveaxis(each, self._time or 0, 0) for each in (self._values, self._observed)
        )
        both = observed[:-1] & observed[1:]
        return np.column_stack([values[:-1][both], values[1:][both]]).astype(float)

    def _start_of(self, turn: float) -> float | None:
        """Where the turn that holds the readings begins: at 0, or half a turn before."""
        starts, slack = (0, -turn / 2), _SLACK * turn
        shares = [self._share_within(start - slack, start + turn + slack) for start in starts]
        far = self._readings[np.abs(self._readings) > turn + slack]
        coded = len(far) / len(self._readings) if len(np.unique(far)) <= _MOST_CODES else 0
        is_within = max(shares) >= max(_MOSTLY * (1 - coded), coded)
        return starts[int(np.argmax(shares))] if is_within else None

    def _wraps(self, start: float, turn: float) -> bool:
        """Whether consecutive readings lie on both sides of the cut."""
        readings = self._readings.astype(float)
        inside = readings[(start <= readings) & (readings <= start + turn)]
        return bool((np.abs(np.diff(inside)) > _ACROSS_THE_CUT * turn).any())

    def _is_named(self, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.search, self._names))

    def _are_whole(self) -> bool:
        return bool((self._readings == np.rint(self._readings)).all())

    def _share_within(self, low: float, high: float) -> float:
        return float(np.mean((low <= self._readings) & (self._readings <= high)))

    def _mostly_within(self, low: float, high: float) -> bool:
        return self._share_within(low, high) >= _MOSTLY

    def _numbers(self, attribute: str) -> tuple[float, ...]:
        """The numbers in an attribute. Some files write them as text."""
        given = self._attributes.get(attribute, ())
        given = re.split(r"[\s,]+", given.strip()) if isinstance(given, str) else given
        try:
            return tuple(np.ravel(given).astype(float).tolist())
        except (TypeError, ValueError):
            return ()


def _words(name: str) -> str:
    """`WindDir_10m` becomes `wind dir 10 m`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    plain = (each for each in normalize("NFD", spaced.lower()) if not combining(each))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", "".join(plain)))
