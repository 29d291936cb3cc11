"""A damaged file, a window at a time: its gaps, and the values to store once it is solved.

An entry is *present* unless something marks it as missing. It may also be *outside* the data, as
land is in a map of the sea: then it takes no part, and comes back as it was. So are the gaps that
are to stay missing. An entry is *observed* if it is present, not outside, and no sentinel such as
-9999. Completion treats a sentinel as outside, and robust PCA as an outlier.

Bad bands take no part either, and windows and masks count only the good ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ..axes import PLANE, Axes, has_plane
from ..blocks.gaps import LeftGaps
from ..blocks.grid import BlockData
from ..errors import InputError
from ..io import Raster
from ..io.backend import Reader
from ..io.conversion import cast
from ..io.envi_header import items
from ..io.raster import marks, number_text, over_entries
from ..solvers.missing import Markers
from ..support.arrays import Array, Mask, band_count, equal_to
from ..support.masks import GapRule, describe_slices
from ..support.windows import Window
from .masks import NON_ZERO, ZERO, DataMask
from .quantities import FileQuantities
from .settings import NEVER_OBSERVED, RestoreSettings
from .tables import is_series_table, is_table, unused_entries

UNUSED = "the times of other items"  # the cause of entries that stand for no row of a log
_BAND_AXIS = 2  # of a file that lists bad bands


@dataclass(frozen=True)
class GoodBands:
    """A flag for each band of a file, or `None` if no band is bad. Then nothing is copied."""

    flags: Mask | None = None

    @classmethod
    def of(cls, raster: Raster) -> "GoodBands":
        """Read ENVI's bad-band list, `bbl`, if there is one."""
        fields = raster.metadata.get("ENVI header fields", {})
        if "bbl" not in fields:
            return cls()
        flags = _parse_band_list(fields["bbl"], band_count(raster.data))
        return cls(None if flags.all() else flags)

    def select(self, array: Array) -> Array:
        """The good bands of an array that has all."""
        return array if self.flags is None else array.compress(self.flags, _BAND_AXIS)

    def of_raster(self, raster: Raster) -> Raster:
        return replace(raster, data=self.select(raster.data))

    def widen(self, array: Array, bad: Array | bool) -> Array:
        """The inverse of `select`, with the bad bands taken from `bad`."""
        if self.flags is None:
            return array
        shape = (*array.shape[:_BAND_AXIS], len(self.flags))
        wide = np.array(np.broadcast_to(bad, shape), order="C")
        wide[:, :, self.flags] = array
        return wide

    def numbers_in_file(self, good_bands: list[int]) -> list[int]:
        """The file's numbers of bands that were counted among the good ones."""
        if self.flags is None:
            return good_bands
        numbers: list[int] = np.flatnonzero(self.flags)[good_bands].tolist()
        return numbers

    def describe_bad(self) -> str | None:
        if self.flags is None:
            return None
        bad = np.flatnonzero(~self.flags).tolist()
        return (
            f"the header's bad-band list (bbl) marks {len(bad)} of {self.flags.size} bands: "
            f"{describe_slices({_BAND_AXIS: bad})} (counting from 0). Bad bands take no part and "
            "come back unchanged; what follows is about the others"
        )


@dataclass(frozen=True)
class DamagedFile:
    """The input with its masks. It is sent to a cluster's workers, so it holds no header.

    Attributes
    ----------
    room
        The bytes that a reader or a writer may hold. `None` if the file is in memory as one window.
    axes
        Their shape is the file's, with any bad bands.
    mask, keep_mask
        The files that `mask` and `keep_missing` name.
    keeps_unmarked
        Whether the outside is where `keep_mask` is zero, rather than non-zero.
    never_observed
        The locations without any observation, if a window may hold only a part of a location.
    sentinels
        The loggers' codes that the survey found.
    gap_rule, left_gaps
        Which gaps are to stay missing, and those gaps once they have been found.
    """

    path: Path
    reader: Reader
    room: float | None
    axes: Axes
    bands: GoodBands
    settings: RestoreSettings
    quantities: FileQuantities
    axes_are_guessed: bool = False
    mask: DataMask | None = None
    keep_mask: DataMask | None = None
    keeps_unmarked: bool = False
    never_observed: Mask | None = None
    sentinels: Markers = field(default_factory=Markers)
    gap_rule: GapRule | None = None
    left_gaps: LeftGaps | None = None

    @property
    def in_blocks(self) -> bool:
        return self.room is not None

    @property
    def header(self) -> Raster:
        return self.reader.header()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the good bands."""
        if self.bands.flags is None:
            return self.axes.shape
        return (*self.axes.shape[:_BAND_AXIS], int(self.bands.flags.sum()))

    @property
    def has_voxels(self) -> bool:
        """Whether this is a volume with several values at each position."""
        return len(self.axes.shape) > 3 and {*PLANE, "depth"} <= set(self.axes.assumed)

    @property
    def value_axes(self) -> tuple[int, ...]:
        """The axes along which one *location* has its values: a pixel, a voxel or an item."""
        roles = self.axes.assumed
        if self.has_voxels:
            return tuple(axis for axis in self.axes.beyond_plane if roles[axis] != "depth")
        if "time" in roles and not has_plane(roles):
            return (roles.index("time"),)
        return self.axes.beyond_plane

    def read(self, window: Window) -> "DamagedWindow":
        """Read a window, with the bad bands that lie inside it or next to it."""
        stored, bands = self._in_file(window)
        raster = self.reader.read(stored) if self.in_blocks else self.reader.read_all()
        good = bands.of_raster(raster)
        mask, keep_mask = (
            None if each is None else bands.select(each.read(stored))
            for each in (self.mask, self.keep_mask)
        )
        missing, causes = self._missing(good, mask, window)
        sentinel, unusable = None, missing
        if self.sentinels:
            sentinel = self.sentinels.entries(good.data, window) & ~missing
            unusable = missing | sentinel

        outside = np.zeros(missing.shape, bool)
        if keep_mask is not None:
            outside |= (keep_mask == NON_ZERO) != self.keeps_unmarked
        if self.never_observed is not None:
            outside |= np.broadcast_to(self.never_observed, self.shape)[window]
        elif self.settings.keep_missing == NEVER_OBSERVED or is_series_table(raster, self.axes):
            outside |= unusable.all(axis=self.value_axes, keepdims=True)
        if sentinel is not None and self.settings.completes:
            outside |= sentinel
        if (unused := unused_entries(good)) is not None:
            outside |= unused
        if self.left_gaps:
            outside |= self.left_gaps.read(window)
        return DamagedWindow(
            window,
            raster,
            good,
            ~missing,
            outside,
            self.settings,
            self.quantities.missing_values,
            bands,
            causes,
            mask,
            keep_mask,
            sentinel,
        )

    def with_left_gaps(self, rule: GapRule) -> "DamagedFile":
        """Find the gaps that stay missing. That takes a pass over the file."""

        def read(window: Window) -> BlockData:
            return self.read(window).as_block

        left = LeftGaps.find(rule, self.shape, read, self.reader.order, self.room)
        return replace(self, left_gaps=left)

    def with_good_bands(self, window: Window) -> Window:
        """Convert a window of the file that spans all its bands to one of the good bands."""
        if self.bands.flags is None:
            return window
        return (*window[:_BAND_AXIS], slice(0, self.shape[_BAND_AXIS]))

    def describe(self, window: Window) -> str:
        sides = zip(window, self.shape, self.axes.nouns, strict=False)
        cut = [f"{noun}s {p.start} to {p.stop - 1}" for p, n, noun in sides if p != slice(0, n)]
        return ", ".join(cut) or "all of the data"

    def _in_file(self, window: Window) -> tuple[Window, GoodBands]:
        """The window of the file that holds these good bands, and the flags of its bands."""
        if (flags := self.bands.flags) is None:
            return window, self.bands
        starts, good = [0, *np.flatnonzero(flags)[1:].tolist(), len(flags)], window[_BAND_AXIS]
        stored = slice(starts[good.start], starts[good.stop])
        return (*window[:_BAND_AXIS], stored), GoodBands(flags[stored])

    def _missing(
        self, good: Raster, mask: Array | None, window: Window
    ) -> tuple[Mask, dict[str, int]]:
        """The missing entries, and how many of them each cause marks."""
        settings, marked = self.settings, marks(good)
        if is_table(good):
            marked["gaps in the table"] = marked.pop("NaN")
        if (unused := unused_entries(good)) is not None:
            marked["gaps in the table"] &= ~unused
            marked[UNUSED] = unused
        for value, entries in self.quantities.missing_values.find(good.data, window).items():
            marked[cause_for(value)] = entries
        if settings.mask and mask is not None:
            marked[f"the mask {settings.mask.name}"] = (mask == ZERO) != settings.invert_mask
        missing, causes = np.zeros(good.data.shape, bool), {}
        for cause, entries in marked.items():
            causes[cause] = int(np.count_nonzero(entries))
            if causes[cause]:
                missing |= entries
        return missing, causes


@dataclass(frozen=True)
class DamagedWindow:
    """A window of a `DamagedFile`.

    Attributes
    ----------
    raster, good
        With the bad bands, and without. All masks have the shape of `good`.
    markers
        The `missing_values`.
    causes
        The number of missing entries, by the words for what marks them.
    mask, keep_mask
        The window of each mask file, as `DataMask.read` gives it.
    sentinel
        The present entries that hold a logger's code, if the file has any.
    """

    window: Window
    raster: Raster
    good: Raster
    present: Mask
    outside: Mask
    settings: RestoreSettings
    markers: Markers = field(default_factory=Markers)
    bands: GoodBands = field(default_factory=GoodBands)
    causes: dict[str, int] = field(default_factory=dict)
    mask: Array | None = None
    keep_mask: Array | None = None
    sentinel: Mask | None = None

    @cached_property
    def usable(self) -> Mask:
        """The present entries that are readings, inside the data or not."""
        return self.present if self.sentinel is None else self.present & ~self.sentinel

    @cached_property
    def observed(self) -> Mask:
        return self.usable & ~self.outside if self.outside.any() else self.usable

    @property
    def as_block(self) -> BlockData:
        outside = self.outside if self.outside.any() else None
        return BlockData(self.good.data, self.observed, outside)

    def restored(
        self,
        estimate: Array,
        unsolved: Mask,
        foreground: Mask | None = None,
        quantiles: Array | None = None,
    ) -> "RestoredWindow":
        """Turn an estimate into the values to store. The method has none at `unsolved` entries.

        A present entry keeps its bits unless robust PCA changed it, so that a wide integer does not
        lose the digits that float64 lacks.
        """
        is_unchanged = self.settings.completes or estimate == self.good.data
        skipped = self.outside | unsolved
        unrecovered = skipped & ~self.present
        stored = partial(
            stored_like,
            self.good,
            np.where(skipped, 0, estimate) if skipped.any() else estimate,
            keep=self.present & (skipped | is_unchanged),
            unrecovered=unrecovered,
        )
        (markers, _), *others = self.markers.groups(self.window)
        clean = stored(markers=markers)
        for markers, marked in others:  # one item's marker may be an ordinary value of another
            np.copyto(clean.data, stored(markers=markers).data, where=marked)
        return RestoredWindow(self, clean, unrecovered, foreground, quantiles)


@dataclass(frozen=True)
class RestoredWindow:
    """A window after the solve. The arrays have only the good bands.

    Attributes
    ----------
    good
        The result as it is written.
    unrecovered
        The missing entries that are still missing.
    foreground
        The entries that show something in front of the background, if the method finds that.
    quantiles
        Some quantiles of the entries, along a first axis, if any were computed.
    """

    before: DamagedWindow
    good: Raster
    unrecovered: Mask
    foreground: Mask | None = None
    quantiles: Array | None = None

    @cached_property
    def raster(self) -> Raster:
        """The result, with the input's bad bands."""
        data = self.before.bands.widen(self.good.data, self.before.raster.data)
        return replace(self.good, data=data)

    def at_quantiles(self) -> Iterator["RestoredWindow"]:
        """The result with each of the quantiles in the place of the estimate."""
        for quantile in () if self.quantiles is None else self.quantiles:
            yield self.before.restored(quantile, self.unrecovered)


def cause_for(missing_value: float) -> str:
    """The words for one of the `missing_values` as a cause of gaps."""
    return f"the value {number_text(missing_value)}"


def _parse_band_list(text: str, count: int) -> Mask:
    flags = []
    for item in items(text):
        try:
            flags.append({0.0: False, 1.0: True}[float(item)])
        except (ValueError, KeyError):
            raise InputError(
                f"the header's bad-band list (bbl) holds {item!r}; it must hold 1 for each good "
                "band and 0 for each bad one, with commas between them"
            ) from None
    if len(flags) != count:
        raise InputError(
            f"the header's bad-band list (bbl) has a length of {len(flags)}, but "
            f"`bands = {count}`; give it a 1 or a 0 for each band, or remove it"
        )
    if not any(flags):
        raise InputError(
            "the header's bad-band list (bbl) marks every band as bad, so there is nothing to "
            "restore; in that list 1 is a good band and 0 a bad one"
        )
    return np.array(flags)


# From an estimate to stored values


def stored_like(
    original: Raster, estimate: Array, *, keep: Mask, unrecovered: Mask, markers: tuple[float, ...]
) -> Raster:
    """The input with `estimate` in it, in the input's type.

    Parameters
    ----------
    keep
        Entries that come back bit for bit.
    unrecovered
        Entries that must still read as missing. No other entry may.
    markers
        The values that mean "missing" besides the file's no-data value.
    """
    markers = markers if original.no_data is None else (original.no_data, *markers)
    values = _avoiding(markers, _storable(original, estimate, markers), estimate)
    data = np.where(keep | unrecovered, original.data, values)
    if (marker := marker_for(original)) is not None:
        unmarked = unrecovered & ~np.isnan(data)
        for value in markers:
            unmarked &= ~equal_to(data, value)
        data[unmarked] = marker
    masked = (
        None if original.masked is None else over_entries(original.masked, original) & unrecovered
    )
    return replace(
        original,
        data=data,
        alpha=_alpha_after(original, unrecovered),
        masked=masked if masked is not None and masked.any() else None,
    )


def marker_for(original: Raster) -> float | None:
    """The value that means "missing" in the input's type, if there is one."""
    dtype, no_data = original.data.dtype, original.no_data
    if no_data is not None and np.isfinite(no_data):
        stored = cast(np.array([no_data]), dtype)
        if equal_to(stored, no_data).all():
            return float(stored[0])
    return np.nan if dtype.kind == "f" else None


def _storable(original: Raster, estimate: Array, markers: tuple[float, ...]) -> Array:
    """The estimate in the input's type, and with the decimals or the packing of its file."""
    data, storage = original.data, original.origin.storage
    if storage is None:
        return cast(estimate, data.dtype)
    near = storage.nearest(estimate, markers)
    # Repacking an entry may flip its last bit, which must not count as a change.
    return np.where(near == storage.nearest(data, ()), data, cast(near, data.dtype))


def _avoiding(markers: tuple[float, ...], values: Array, estimate: Array) -> Array:
    """Move values that equal a marker by the smallest step, so that they do not read as gaps."""
    if values.dtype == bool:
        return values
    for marker in markers:
        if (equal := equal_to(values, marker)).any():
            below, above = (_next_free(values[equal][:1], sign, markers) for sign in (-1, 1))
            values = values.copy()
            if below is None or above is None:
                values[equal] = above if below is None else below
            else:
                values[equal] = np.where(estimate[equal] < marker, below, above)
    return values


def _next_free(value: Array, sign: int, markers: tuple[float, ...]) -> Array | None:
    """The nearest value of this type, in the direction of `sign`, that is not a marker."""
    for _ in markers:
        if value.dtype.kind == "f":
            value = np.nextafter(value, sign * np.inf)
        else:
            value = cast(value + np.float64(sign), value.dtype)
        if not any(equal_to(value, marker).all() for marker in markers):
            return value
    return None


def _alpha_after(original: Raster, unrecovered: Mask) -> Array | None:
    """Transparent pixels become opaque once they are filled."""
    if (alpha := original.alpha) is None:
        return None
    if unrecovered.ndim > alpha.ndim:
        roles = original.roles or ()
        unrecovered = np.asarray(
            unrecovered.all(axis=roles.index("band") if "band" in roles else 2)
        )
    opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else max(alpha.max(), 1)
    return np.where((alpha == 0) & ~unrecovered, opaque, alpha).astype(alpha.dtype)
