"""Summarise a restore's result, and tell the user what the solve did and how far to trust it."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..axes import PLANE, Axes, Layout
from ..solvers.own.background import FOREGROUND_THRESHOLD
from ..solvers.registry import DEFAULT_METHOD
from ..support.arrays import Array, Mask
from ..support.masks import describe_slices
from ..support.windows import Window
from ..support.wording import argument, counted, quote, some
from .damage import DamagedFile, GoodBands, RestoredWindow
from .settings import BACKGROUND, Reporter
from .survey import DamageSurvey, percent
from .tables import is_table

_FOR_STRUCTURED_OUTLIERS = "trpca-mcp"
_FOR_STRIPES = "subspace"
_FOR_SPECKS = (DEFAULT_METHOD, "tiled", "subspace")
_REMEDIES_FOR_SERIES = {
    "readings stuck at one value": "`missing_values=V`",
    "a stretch that is wrong": "empty those cells or mask them, and run tnrec complete",
}
_KINDS = {
    "angle": ("an angle", "angles"),
    "total": ("a running total", "running totals"),
    "class": ("classes", "classes"),
}
_NAMED_SERIES = 50
_NAMED_PIXELS = 3  # in a note; `Result.details` has them all


@dataclass(frozen=True)
class ResultSummary:
    """What a solve did to some windows, or to all.

    Attributes
    ----------
    changed
        The number of observed entries that have another value.
    unrecovered
        The number of missing entries that are still missing.
    clipped
        The number of filled values beyond the limits of the file's storage.
    fill_range
        The range of the filled values before clipping, if there are such limits. NaN if unknown.
    foreground
        The number of foreground entries in each frame.
    """

    changed: int
    unrecovered: int
    clipped: int = 0
    fill_range: tuple[float, float] = (math.nan, math.nan)
    foreground: Counter[int] = field(default_factory=Counter)

    @classmethod
    def of(cls, restored: RestoredWindow, estimate: Array, time_axis: int | None) -> Self:
        before, clipped, fill_range = restored.before, 0, (math.nan, math.nan)
        if (storage := before.good.origin.storage) is not None:
            (low, high), fills = storage.limits, estimate[~before.present & ~restored.unrecovered]
            clipped = int(np.count_nonzero((fills < low) | (fills > high)))
            fill_range = float(fills.min(initial=math.inf)), float(fills.max(initial=-math.inf))
        return cls(
            int(np.count_nonzero(before.observed & (before.good.data != restored.good.data))),
            int(np.count_nonzero(restored.unrecovered)),
            clipped,
            fill_range,
            count_by_frame(restored.foreground, before.window, time_axis),
        )

    @classmethod
    def total(cls, parts: Collection[Self]) -> Self:
        foreground: Counter[int] = Counter()
        for each in parts:
            foreground.update(each.foreground)
        lows, highs = np.reshape([each.fill_range for each in parts], (-1, 2)).T
        return cls(
            sum(each.changed for each in parts),
            sum(each.unrecovered for each in parts),
            sum(each.clipped for each in parts),
            (float(lows.min(initial=math.inf)), float(highs.max(initial=-math.inf))),
            foreground,
        )


@dataclass(frozen=True)
class Restoration:
    """The result of a `FileSolver`.

    Attributes
    ----------
    summary
        `None` if only the example was solved, for a preview.
    details
        What the method reported. In blocks, they are of the calibration sample.
    effort
        In words, how much work the solve took.
    seconds
        The method's own time. `None` in blocks, where reading and solving overlap.
    example
        Reads the solver's example window of the result.
    write
        Writes the outputs.
    """

    summary: ResultSummary | None
    details: dict[str, Any]
    effort: str
    seconds: float | None
    example: Callable[[], RestoredWindow]
    write: Callable[[], None]


def report_result(
    source: DamagedFile, survey: DamageSurvey, result: Restoration, reporter: Reporter
) -> None:
    if (summary := result.summary) is None:
        return
    settings, details = source.settings, result.details
    basis = "on the sample, " if source.in_blocks else ""
    for warning in _describe_clipping(source, summary):
        reporter.warn(warning)
    notes = [*_describe_kinds(source, details, basis), f"{settings.method.name}: {result.effort}"]
    notes += _describe_limits(source, details)
    notes += (basis + note for note in _describe_choices(source, details))
    if settings.finds_foreground:
        notes.append(_describe_foreground(source, summary.foreground))
    elif not settings.completes:
        notes.append(_describe_changes(source, summary.changed, survey, details))
        if summary.changed and source.quantities.count > 1 and not source.in_blocks:
            notes.append(_describe_changes_by_item(source, result.example(), details))
        changed = summary.changed + survey.sentinel_counts.total()
        notes += _suggest_other_methods(source, changed, details)
        notes += (basis + note for note in _describe_findings(source, details))
    for note in notes:
        reporter.note(note)


def summarise_choice(source: DamagedFile, details: dict[str, Any]) -> dict[str, Any]:
    """What the method chose and the error that it expects, as columns of the file's row."""
    row = {"choice": details["choice"]} if "choice" in details else {}
    if "holdout_rmse" in details:
        row["estimated_rmse"] = details["holdout_rmse"]
    by_item = _errors_by_item(source, details).items()
    return row | {f"estimated_rmse[{name}]": rmse for name, rmse in by_item}


def roles_taken(details: dict[str, Any], axes: Axes) -> Layout | None:
    """The role of each axis of the data: as given, or else as the method inferred it."""
    if axes.roles is None and (inferred := details.get("layout")):
        return tuple(inferred.split(","))[: len(axes.shape)]
    return axes.assumed if len(axes.shape) > 3 else axes.roles


def is_foreground(probability: Array) -> Mask:
    """Threshold a method's `details["foreground"]`."""
    return np.asarray(probability > FOREGROUND_THRESHOLD)


def count_by_frame(entries: Mask | None, window: Window, time_axis: int | None) -> Counter[int]:
    """The number of true `entries` of a window in each frame, by the frame's index in the file."""
    if entries is None or time_axis is None:
        return Counter()
    counts = (int(np.count_nonzero(frame)) for frame in np.moveaxis(entries, time_axis, 0))
    return Counter(dict(enumerate(counts, window[time_axis].start)))


def _describe_clipping(source: DamagedFile, summary: ResultSummary) -> Iterator[str]:
    if summary.clipped and (storage := source.header.origin.storage):
        (low, high), (least, most) = storage.limits, summary.fill_range
        span = "" if math.isnan(least) else f", from {least:.6g} to {most:.6g},"
        yield (
            f"{summary.clipped:,} of the filled values{span} lie beyond the {low:.6g} to "
            f"{high:.6g} that the file's packing or valid range allows, and are clipped to that"
        )


def _describe_kinds(source: DamagedFile, details: dict[str, Any], basis: str) -> Iterator[str]:
    """The kinds that the user did not give. Items with one kind and reason share a line."""
    quantities, groups = source.quantities, defaultdict[tuple[str, str], list[Any]](list)
    for each in details.get("kinds", ()):
        if (each["item"] or 0) not in quantities.kinds:
            groups[each["kind"], each["why"]].append(each["item"])
    for (kind, why), items in groups.items():
        names, plain = some([_item_name(source, item) for item in items]), "plain"
        if items[0] is not None and quantities.count > 1:
            plain = f"{quantities.key_of(items[0])}=plain"
        elif source.settings.has_several_variables:
            plain = f"{source.settings.variable}=plain"
        taken = f"{basis}took {names} as {_KINDS[kind][len(items) > 1]}"
        yield f"{taken}: {why}; {argument('kind', plain)} overrules that"


def _describe_limits(source: DamagedFile, details: dict[str, Any]) -> Iterator[str]:
    """The limits that some estimate would have crossed."""
    groups = defaultdict[tuple[float, float, str], list[dict[str, Any]]](list)
    for each in details.get("limits", ()):
        if each["clipped"]:
            groups[each["low"], each["high"], each["why"]].append(each)
    for (low, high, why), found in groups.items():
        names = some([_item_name(source, each["item"]) for each in found])
        span = f"within {low:g} to {high:g}"
        if math.isinf(low) or math.isinf(high):
            span = f"at {low:g} or above" if math.isinf(high) else f"at {high:g} or below"
        kept = f"kept {counted(sum(each['clipped'] for each in found), 'value')} of {names} {span}"
        is_given = (found[0]["item"] or 0) in source.quantities.limits
        yield kept if is_given else f"{kept}: {why}; `limits` overrules that"


def _item_name(source: DamagedFile, item: int | None) -> str:
    quantities = source.quantities
    if item is not None and (quantities.count > 1 or quantities.names):
        return quote(quantities.name_of(item))
    return quote(variable) if (variable := source.header.origin.variable) else "the data"


def _describe_choices(source: DamagedFile, details: dict[str, Any]) -> Iterator[str]:
    """What the method inferred and chose, and the error that it expects."""
    name, axes = source.settings.method.name, source.axes
    if (inferred := roles_taken(details, axes)) and inferred != roles_taken({}, axes):
        yield f"{name} took the axes as {axes.as_stored(inferred)}; `layout` overrides that"
    if choice := details.get("choice"):
        yield f"{name} chose: {choice}"
    if (rmse := details.get("holdout_rmse")) is not None:
        yield (
            f"estimated RMSE in the gaps: {rmse:.4g}, in the data's units, "
            "from observed entries that were hidden in the same pattern"
        )
    elif reason := details.get("holdout_withheld"):
        yield f"no estimate of the error in the gaps: {reason}"
    yield from _describe_errors_by_item(_errors_by_item(source, details))


def _errors_by_item(source: DamagedFile, details: dict[str, Any]) -> dict[str, float]:
    """The expected error of each series of a table that has one, by a name that is its own."""
    if not is_table(source.header):
        return {}
    errors = details.get("holdout_rmse_by_item", ())
    names = map(source.quantities.name_of, range(len(errors)))
    return {name: rmse for name, rmse in zip(names, errors, strict=True) if rmse is not None}


def _describe_errors_by_item(errors: dict[str, float]) -> Iterator[str]:
    if len(errors) > 1:
        listed = [f"{quote(name)}: {rmse:.3g}" for name, rmse in errors.items()]
        if (more := len(listed) - _NAMED_SERIES) > 0:
            listed[_NAMED_SERIES:] = [f"and {more:,} more, which `format='csv'` lists"]
        yield "\n  ".join(["estimated RMSE in the gaps of each series, in its own units:", *listed])


def _describe_foreground(source: DamagedFile, by_frame: Counter[int]) -> str:
    if not by_frame.total():
        return f"{BACKGROUND} found no foreground: nothing moves, or too little to tell from noise"
    frames = source.shape[source.axes.assumed.index("time")]
    counts = np.array([by_frame[frame] for frame in range(frames)])
    shares = counts / (math.prod(source.shape) // frames)
    return (
        f"the foreground covers {percent(shares.mean())} of the pixels. It is in "
        f"{np.count_nonzero(shares)} of {frames} frames, and largest in frame "
        f"{shares.argmax()} (counting from 0), with {percent(shares.max())}"
    )


# Robust PCA


def _describe_changes(
    source: DamagedFile, changed: int, survey: DamageSurvey, details: dict[str, Any]
) -> str:
    """Loggers' codes are not counted: a warning has told of them."""
    name, codes = source.settings.method.name, survey.sentinel_counts.total()
    filled = ["the missing entries"] * bool(survey.counts.missing) + ["the codes"] * bool(codes)
    if changed:
        kinds, readings = ", ".join(details.get("noise") or ()), survey.counts.present - codes
        return (
            f"{name} changed {percent(changed / readings)} of the {'observed ' * bool(filled)}"
            f"entries ({changed:,} of {readings:,})" + (f"; it found {kinds}" if kinds else "")
        )
    if filled:
        return f"{name} changed nothing but {' and '.join(filled)}: it found no outliers"
    return f"{name} changed nothing: it found no outliers, so the result equals the input"


def _describe_changes_by_item(
    source: DamagedFile, restored: RestoredWindow, details: dict[str, Any]
) -> str:
    before, lines, unchanged = restored.before, [], []
    moved = source.quantities.distances(before.good.data, restored.good.data, details)
    items = (np.moveaxis(each, source.quantities.axis or 0, 0) for each in (moved, before.observed))
    for item, (distances, observed) in enumerate(zip(*items, strict=True)):
        name, changes = quote(source.quantities.name_of(item)), distances[observed]
        if count := np.count_nonzero(changes):
            lines.append(f"{name}: {count:,} of {len(changes):,}, by up to {changes.max():.4g}")
        else:
            unchanged.append(name)
    if (more := len(lines) - _NAMED_SERIES) > 0:
        lines[_NAMED_SERIES:] = [f"and {more:,} more; `sparse_output=FILE` writes every change"]
    lines += [f"none in {some(unchanged)}"] * bool(unchanged)
    return "\n  ".join(["readings changed in each series:", *lines])


def _suggest_other_methods(
    source: DamagedFile, changed: int, details: dict[str, Any]
) -> Iterator[str]:
    """Frames may call for `background`, and unchanged data may hold another kind of damage."""
    background = f"`method={BACKGROUND!r}`"
    if details.get("advice") == BACKGROUND:
        yield (
            "This looks like a clip from a fixed camera, and what moves in it was kept. To part "
            f"that from its background, use {background}; `foreground_output=FILE` then "
            "writes its mask."
        )
    elif not changed:
        yield "If you can see damage, try:"
        yield from (f"  {damage}: {cure}" for damage, cure in _remedies(source, details).items())
    elif source.header.origin.frame_bands and len(source.shape) == 3:  # solved as stacked bands
        yield f"If the frames are from a fixed camera, {background} removes what moves."


def _remedies(source: DamagedFile, details: dict[str, Any]) -> dict[str, str]:
    """What to try for each kind of damage, other than what has just run."""
    method, choice = source.settings.method, str(details.get("choice", ""))
    roles = set(roles_taken(details, source.axes) or ())
    if {"time", "item"} <= roles:
        return _REMEDIES_FOR_SERIES
    remedies = {
        "scratches, blotches or text": "mark them in a mask, and run tnrec complete `mask=FILE`",
        "entries stuck at one value": "`missing_values=V`",
    }
    if _FOR_STRUCTURED_OUTLIERS not in f"{method.name} {choice}":
        dust = "dust, or " if details.get("advice") == _FOR_STRUCTURED_OUTLIERS else ""
        remedies[f"{dust}large or structured outliers"] = f"`method={_FOR_STRUCTURED_OUTLIERS!r}`"
    if {*PLANE, "time"} <= roles or source.header.origin.frame_bands:
        remedies["things that move before a fixed camera"] = f"`method={BACKGROUND!r}`"
    if _FOR_STRIPES not in (method.name, choice) and len(source.shape) <= 3:
        remedies["stripes or dead lines"] = f"`method={_FOR_STRIPES!r}`"
    if method.name not in _FOR_SPECKS:
        remedies["specks or dense noise"] = f"`method={DEFAULT_METHOD!r}`"
    if "lam" in method.defaults():
        remedies["fainter outliers"] = "a smaller `lam`"
    return remedies


def _describe_findings(source: DamagedFile, details: dict[str, Any]) -> Iterator[str]:
    """A cube's rank, noise and faulty lines. Bands are numbered as in the file, bad ones too."""
    axes, bands = source.axes, source.bands
    noun = axes.nouns[axes.beyond_plane[0]] if len(axes.beyond_plane) == 1 else "band"
    if "band_noise" in details:
        yield f"rank {details['rank']}; {_describe_noise(details['band_noise'], bands, noun)}"
    if "band_outliers" in details and "impulses" in details["noise"]:
        shares = [share for share in details["band_outliers"] if share is not None]
        usual, most = percent(np.mean(shares)), percent(max(shares))
        yield f"impulses: {usual} of the readings, and up to {most} in a {noun}"
    for kind in ("stripes", "dead_lines"):
        if listed := details.get(kind):
            lines = _describe_lines(listed, bands, noun)
            yield f"{kind.replace('_', ' ')}: {lines} (counting from 0)"
    if pixels := details.get("rare_pixels"):
        positions = ", ".join(f"({row}, {column})" for row, column in pixels[:_NAMED_PIXELS])
        yield (
            f"pixels with a spectrum of their own, which was kept: {len(pixels):,}, at "
            f"{positions}{', ...' * (len(pixels) > _NAMED_PIXELS)}"
        )


def _describe_noise(deviations: list[float | None], bands: GoodBands, noun: str) -> str:
    noise = np.array(deviations, float)
    if not np.nanmax(noise):
        return "no dense noise"
    quietest, noisiest = bands.numbers_in_file([int(np.nanargmin(noise)), int(np.nanargmax(noise))])
    return (
        f"noise by {noun}, in the data's units: median {np.nanmedian(noise):.3g}, from "
        f"{np.nanmin(noise):.3g} ({noun} {quietest}) to {np.nanmax(noise):.3g} ({noun} {noisiest})"
    )


def _describe_lines(listed: list[dict[str, Any]], bands: GoodBands, noun: str) -> str:
    """How many faulty lines there are, in which bands, and in which rows and columns."""
    numbers = bands.numbers_in_file([each["band"] for each in listed])
    where = describe_slices({0: numbers}, [noun])
    counts = {way: sum(len(each[way]) for each in listed) for way in ("rows", "columns")}
    positions = {
        axis: sorted({line for each in listed for line in each[way]})
        for axis, way in enumerate(counts)
        if counts[way]
    }
    return f"{sum(counts.values()):,} in {where}; they lie in {describe_slices(positions)}"
