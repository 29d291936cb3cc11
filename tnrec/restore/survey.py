"""Count a file's damage, describe it, and refuse data on which the method has nothing to do."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..axes import has_plane
from ..blocks.gaps import LeftGaps
from ..errors import InputError
from ..io.raster import number_text
from ..solvers.missing import Markers
from ..support.arrays import Array, Mask, equal_to
from ..support.masks import describe_slices, slices_to_fill, unobserved_slices
from ..support.wording import argument, counted, quote, some
from .damage import UNUSED, DamagedFile, DamagedWindow, cause_for, marker_for
from .masks import NAN, NON_ZERO, ZERO
from .painted import CONSTANT_FILL_SHARE, constant_share
from .settings import NEVER_OBSERVED, Reporter, RestoreSettings
from .tables import describe_empty_steps, is_series_table, is_table

# Land has a few readings along its coast. The sea is observed at least this many times as densely.
_CLEAR_CONTRAST = 20
_WIDE_INTEGERS = ("int64", "uint64")  # they have more digits than float64


class DamageCounts(NamedTuple):
    """Numbers of entries, which add over windows.

    Attributes
    ----------
    infinite
        Among the present entries.
    zeros
        Counted only in windows in which nothing is missing.
    nan_in_mask
        Entries that the mask calls neither observed nor missing.
    keep_marks, present_keep_marks
        Where the file of `keep_missing` is non-zero, and how many of those entries are present.
    never_observed
        Locations, not entries. The sum is too large if windows cut through locations.
    """

    size: int
    missing: int
    outside: int
    observed: int
    infinite: int
    zeros: int
    nan_in_mask: int
    keep_marks: int
    present_keep_marks: int
    never_observed: int

    @property
    def present(self) -> int:
        return self.size - self.missing

    @property
    def gaps(self) -> int:
        """The entries that are to be filled."""
        return self.size - self.observed - self.outside


@dataclass(frozen=True)
class DamageSurvey:
    """The damage in some windows of a file, or in all.

    Attributes
    ----------
    causes
        The number of missing entries, by the words for what marks them.
    largest
        The greatest magnitude among the present entries, if they are 64-bit integers.
    seen, wanted
        For each axis, the slices that have an observation, and those that have gaps but no
        observation within some window.
    sentinels
        The loggers' codes that were found, if the file was not yet known to have any.
    sentinel_counts, namesakes
        For each code that is known: the entries that it marks, and the readings that equal it.
    """

    counts: DamageCounts
    causes: Counter[str]
    largest: float
    seen: list[Mask]
    wanted: list[Mask]
    sentinels: Markers
    sentinel_counts: Counter[float]
    namesakes: Counter[float]

    @property
    def empty_slices(self) -> dict[int, list[int]]:
        """For each axis that has any, the slices with gaps and no observation."""
        empty = (np.flatnonzero(a & ~b) for a, b in zip(self.wanted, self.seen, strict=True))
        return {axis: slices.tolist() for axis, slices in enumerate(empty) if len(slices)}

    @property
    def data_lies_on_keep_marks(self) -> bool:
        """Whether the file of `keep_missing` clearly marks the data, and not what is outside it."""
        counts = self.counts
        marked, on_marks = counts.keep_marks, counts.present_keep_marks
        off_marks = counts.present - on_marks
        return on_marks * (counts.size - marked) > _CLEAR_CONTRAST * off_marks * marked


def survey_window(source: DamagedFile, damage: DamagedWindow) -> DamageSurvey:
    data, present, observed = damage.good.data, damage.present, damage.observed
    missing, usable = data.size - _count(present), damage.usable
    keep_marks = False if damage.keep_mask is None else damage.keep_mask == NON_ZERO
    counts = DamageCounts(
        size=data.size,
        missing=missing,
        outside=_count(damage.outside),
        observed=_count(observed),
        infinite=_count(np.isinf(data) & present) if data.dtype.kind == "f" else 0,
        zeros=_count(data == 0) if damage.settings.completes and not missing else 0,
        nan_in_mask=_count_nan_in_mask(damage),
        keep_marks=_count(keep_marks),
        present_keep_marks=0 if damage.keep_mask is None else _count(keep_marks & present),
        never_observed=_count(~usable.any(axis=source.value_axes)) if not usable.all() else 0,
    )
    largest = 0.0
    if data.dtype.name in _WIDE_INTEGERS:
        largest = float(np.abs(data, dtype=float).max(where=present, initial=0))

    seen, wanted = ([np.zeros(side, bool) for side in source.shape] for _ in range(2))
    for slices, part in zip(seen, damage.window, strict=True):
        slices[part] = True
    if counts.observed < counts.size and (unobserved := unobserved_slices(observed)):
        for axis, empty in unobserved.items():
            seen[axis][damage.window[axis]][empty] = False
        for axis, empty in slices_to_fill(observed, damage.outside).items():
            wanted[axis][damage.window[axis]][empty] = True

    sentinels, marked, namesakes = Markers(), Counter[float](), Counter[float]()
    if damage.sentinel is not None:
        for value in source.sentinels.items:
            equal = equal_to(data, value)
            marked[value] = _count(equal & damage.sentinel)
            namesakes[value] = _count(equal & observed)
    elif not source.left_gaps:  # those are found later than the sentinels
        sentinels = source.quantities.sentinels_in(data, observed, damage.window)
    causes = Counter(damage.causes)
    return DamageSurvey(counts, causes, largest, seen, wanted, sentinels, marked, namesakes)


def merge_damage_surveys(*surveys: DamageSurvey) -> DamageSurvey:
    causes: Counter[str] = Counter()
    for each in surveys:
        causes.update(each.causes)  # unlike `+`, this keeps zeros, and so the order of the causes
    return DamageSurvey(
        DamageCounts(*map(sum, zip(*(each.counts for each in surveys), strict=True))),
        causes,
        max(each.largest for each in surveys),
        [np.any(slices, axis=0) for slices in zip(*(each.seen for each in surveys), strict=True)],
        [np.any(slices, axis=0) for slices in zip(*(each.wanted for each in surveys), strict=True)],
        reduce(or_, (each.sentinels for each in surveys)),
        sum((each.sentinel_counts for each in surveys), Counter()),
        sum((each.namesakes for each in surveys), Counter()),
    )


def check_damage(
    source: DamagedFile, survey: DamageSurvey, example: DamagedWindow, reporter: Reporter
) -> None:
    """Describe the damage, and raise `InputError` if there is nothing that the method can do.

    What cannot be counted is judged on the `example`.
    """
    _check_mask(source, survey.counts, example, reporter)
    for value in survey.sentinel_counts:
        reporter.warn(_describe_sentinel(source, survey, value))
    _check_missing(source, survey, reporter)
    if source.axes_are_guessed:
        roles = source.axes.as_stored(source.axes.assumed)
        reporter.note(f"its axes are taken as {roles}; `layout` overrides that")
    _check_outside(source, survey.counts, example, reporter)
    # In a single series every gap is an empty step, and interpolation is what anyone expects.
    is_expected = source.settings.method.interpolates and max(source.shape) == survey.counts.size
    if (slices := survey.empty_slices) and not is_expected:
        reporter.warn(_describe_empty_slices(source, slices))


def may_suggest_keep_missing(source: DamagedFile) -> bool:
    """Whether never-observed locations deserve a hint: pixels do, unless the user has decided."""
    axes = source.axes
    has_pixels = len(axes.shape) == 2 or axes.roles is None or has_plane(axes.roles)
    return has_pixels and source.settings.keep_missing is None and not source.gap_rule


def percent(share: float) -> str:
    """Format a share, so that only 0 reads as 0% and only 1 as 100%."""
    if 0 < share < 0.001:
        return f"{100 * share:.1g}%" if share >= 1e-6 else "under 0.0001%"
    return "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _count(entries: ArrayLike) -> int:
    return int(np.count_nonzero(entries))


# The mask


def _count_nan_in_mask(damage: DamagedWindow) -> int:
    """A table's mask may be empty wherever the table is."""
    if damage.mask is None:
        return 0
    is_nan = damage.mask == NAN
    return _count(is_nan & ~np.isnan(damage.good.data) if is_table(damage.good) else is_nan)


def _check_mask(
    source: DamagedFile, counts: DamageCounts, example: DamagedWindow, reporter: Reporter
) -> None:
    settings = source.settings
    if settings.mask is None or example.mask is None:
        return
    if counts.nan_in_mask:
        raise InputError(
            f"the mask {settings.mask.name} holds NaN; use 1 for observed and 0 for missing"
        )
    known = (example.mask != ZERO) != settings.invert_mask
    if _looks_inverted(example.good.data, known, source.axes.find("band")):
        reporter.warn(
            "the entries that the mask calls observed hold one constant, as holes do, so the "
            f"mask may be inverted; {_advice_on_inverting(settings)}"
        )


def _looks_inverted(data: Array, known: Mask, band: int | None) -> bool:
    if known.all() or not known.any():
        return False
    data, known = (
        each[None] if band is None else np.moveaxis(each, band, 0) for each in (data, known)
    )
    return constant_share(data, known) >= CONSTANT_FILL_SHARE > constant_share(data, ~known)


def _advice_on_inverting(settings: RestoreSettings) -> str:
    if settings.invert_mask:
        return "if it is non-zero where the data is known, leave out `invert_mask=True`"
    return "if it is non-zero at the holes, add `invert_mask=True`"


# Missing entries


def _check_missing(source: DamagedFile, survey: DamageSurvey, reporter: Reporter) -> None:
    settings, counts = source.settings, survey.counts
    for value in source.quantities.missing_values.items:
        if not survey.causes[cause_for(value)]:
            reporter.warn(f"no entry equals {number_text(value)}, the `missing_values`")
    if not counts.present:
        cure = "check the file and how its holes are marked"
        cure = _advice_on_inverting(settings) if settings.mask else cure
        raise InputError(f"nothing is observed: {_describe_missing(survey)}; {cure}")
    if counts.present == survey.sentinel_counts.total():
        raise InputError("nothing is observed but codes for gaps; check the file")
    if counts.infinite:
        raise InputError(
            f"{counts.infinite:,} of its entries are infinite; "
            "to have them filled in, pass `missing_values=inf` `missing_values=-inf`"
        )
    if counts.missing > survey.causes[UNUSED]:
        reporter.note(_describe_missing(survey))
    elif _needs_gaps(settings) and source.sentinels:
        cure = _naming_sentinels(source, survey, *source.sentinels.items)
        raise InputError(f"nothing is missing, unless a code marks gaps; if it does, pass {cure}")
    elif _needs_gaps(settings):
        raise InputError(_describe_nothing_missing(source, counts))
    elif settings.completes and settings.has_several_variables:
        reporter.note("nothing is missing")
    if (step := np.spacing(survey.largest)) > 1:
        reporter.warn(
            f"its integers have more digits than float64, so new values have a precision of "
            f"{step:.0f} at best. The others keep their bits. Subtract an offset to do better."
        )


def _needs_gaps(settings: RestoreSettings) -> bool:
    return settings.completes and settings.holdout is None and not settings.has_several_variables


def _naming_sentinels(source: DamagedFile, survey: DamageSurvey, *values: float) -> str:
    """The argument that makes them gaps. It names the items if others have such readings."""
    texts = []
    for value in values:
        keys = map(source.quantities.key_of, np.flatnonzero(source.sentinels.items[value]).tolist())
        prefixes = [f"{key}=" for key in keys] if survey.namesakes[value] else [""]
        texts += [prefix + number_text(value) for prefix in prefixes]
    return argument("missing_values", tuple(texts))


def _describe_sentinel(source: DamagedFile, survey: DamageSurvey, value: float) -> str:
    quantities, cure = source.quantities, _naming_sentinels(source, survey, value)
    where = counted(survey.sentinel_counts[value], "cell" if is_table(source.header) else "value")
    if quantities.count > 1:
        items = np.flatnonzero(source.sentinels.items[value]).tolist()
        where += f" of {some([quote(quantities.name_of(item)) for item in items])}"
    fate = f"It takes no part, and stays as it is; to have it filled, pass {cure}"
    if not source.settings.completes:
        fate = f"It takes no part, and is replaced as an outlier; to count it as a gap, pass {cure}"
    found = f"{number_text(value)} lies far from all readings, like a code for a gap"
    return f"{found}: {where}. {fate}"


def _describe_missing(survey: DamageSurvey) -> str:
    causes = +survey.causes
    unused = causes.pop(UNUSED, 0)
    size, missing = survey.counts.size - unused, survey.counts.missing - unused
    why = [
        cause if len(causes) == 1 else f"{cause} ({percent(count / size)})"
        for cause, count in causes.items()
    ]
    return (
        f"{percent(missing / size)} of the entries are missing ({missing:,} of {size:,}), "
        f"marked by {' and '.join(why)}"
    )


def _describe_nothing_missing(source: DamagedFile, counts: DamageCounts) -> str:
    hint = f" ({percent(counts.zeros / counts.size)} of the entries are 0)" if counts.zeros else ""
    if is_table(source.header):
        return (
            "nothing is missing: no column of readings has a gap. If a number or a word marks "
            f"the gaps, name it with `missing_values=V`{hint} or `missing_words=WORD`."
        )
    return (
        f"nothing is missing. Mark the holes with `mask=FILE`, `missing_values=V`{hint}, NaN or "
        "transparency; or hide entries on purpose with `rate=0.2`."
    )


def _describe_empty_slices(source: DamagedFile, slices: dict[int, list[int]]) -> str:
    header, method = source.header, source.settings.method
    if 2 in slices:
        slices[2] = source.bands.numbers_in_file(slices[2])
    found = f"nothing is observed in {describe_slices(slices, source.axes.nouns)} (counting from 0)"
    if is_series_table(header, source.axes) and 0 in slices:
        found = describe_empty_steps(header, slices[0])
    if method.interpolates:
        return (
            f"{found}. Low rank cannot recover these: {method.name} fills them from their "
            "neighbours, so they are interpolated, not recovered."
        )
    fate = "stay marked as missing"
    if marker_for(header) is None:
        fate = "stay missing, with the input's values"
    return (
        f"{found}. {method.name} cannot recover these, so they {fate}; "
        "`method='auto'` would interpolate them."
    )


# Entries outside the data


def _check_outside(
    source: DamagedFile, counts: DamageCounts, example: DamagedWindow, reporter: Reporter
) -> None:
    if note := _describe_never_observed(source, counts, example):
        reporter.note(note)
    if source.keep_mask:
        reporter.note(_describe_keep_mask(source.keep_mask.path.name, source, counts))
    if left := source.left_gaps:
        reporter.note(_describe_left_gaps(left, counts))
    if not counts.observed:
        raise InputError(
            "`keep_missing` covers every observed entry; mark only what is outside the data"
        )
    if _needs_gaps(source.settings) and not (counts.gaps or (left and left.count)):
        raise InputError("nothing is missing but what is to stay so, and there is nothing to fill")


def _describe_never_observed(
    source: DamagedFile, counts: DamageCounts, example: DamagedWindow
) -> str | None:
    header, axes, never = source.header, source.axes, counts.never_observed
    if never and is_series_table(header, axes):  # a table is one window
        items, names = np.flatnonzero(~example.usable.any(axis=0)), header.item_names
        listed = some([quote(names[item]) if names else f"series {item + 1}" for item in items])
        return f"no reading at all, and so left as it is: {listed}"

    depth = math.prod(source.shape[axis] for axis in source.value_axes)
    noun = "voxel" if source.has_voxels else "item" if "item" in axes.assumed else "pixel"
    total = counts.size // depth
    found = f"{never:,} of {total:,} {noun}s ({percent(never / total)}) were never observed"
    if source.settings.keep_missing == NEVER_OBSERVED:
        if never:
            return f"{found}, and stay missing"
        hint = "; if time is not the last axis, say so with `layout`" if axes.roles is None else ""
        return f"every {noun} is observed at least once, so `keep_missing` keeps none missing{hint}"

    # In a single picture, missing pixels are the very holes that the user wants filled.
    are_holes = (depth == 1 or header.origin.traits.picture) and counts.missing == never * depth
    if never and not are_holes and may_suggest_keep_missing(source):
        return (
            f"{found}; if they lie outside the data, as land does in a map of the sea, "
            f"`keep_missing={NEVER_OBSERVED!r}` leaves them missing"
        )
    return None


def _describe_left_gaps(left: LeftGaps, counts: DamageCounts) -> str:
    if not left.count:
        return f"there are no {left.rule.describe()}"
    total = left.count + counts.gaps
    return f"{left.rule.describe()} stay missing: {left.count:,} of the {total:,} entries in gaps"


def _describe_keep_mask(name: str, source: DamagedFile, counts: DamageCounts) -> str:
    outside, present, side = counts.keep_marks, counts.present_keep_marks, "non-zero"
    if source.keeps_unmarked:
        outside, present = counts.size - outside, counts.present - present
        side = "zero, since the data lies where it is not"
    share = percent(outside / counts.size)
    note = f"{share} of the entries stay as they are: where {name} is {side}"
    if present:
        note += f". What is observed there ({counted(present, 'value')}) is kept, but takes no part"
    return note
