"""Solve a window with one call of the method: for the result, or for a holdout test."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError, UnobservedWarning
from ..io import Raster
from ..io.conversion import cast
from ..io.reading import naming
from ..solvers import api
from ..solvers.labels import LabelledArray
from ..solvers.registry import Method
from ..solvers.result import Result
from ..support.arrays import Array, Mask
from ..support.masks import in_unobserved_slices, unobserved_slices
from ..support.windows import whole
from ..support.wording import counted, describe_shape
from .alignment import broadcast_like, read_companion
from .damage import DamagedFile, DamagedWindow
from .outputs import OutputFiles
from .report import Restoration, ResultSummary, is_foreground
from .settings import Reporter, Targets
from .survey import DamageSurvey, percent, survey_window


@dataclass(frozen=True)
class DirectSolver:
    """The `FileSolver` that takes the whole file as one window."""

    source: DamagedFile
    reporter: Reporter

    @cached_property
    def example(self) -> DamagedWindow:
        return self.source.read(whole(self.source.shape))

    @cached_property
    def survey(self) -> DamageSurvey:
        with naming(self.source.path):
            return survey_window(self.source, self.example)

    def with_source(self, source: DamagedFile) -> Self:
        return replace(self, source=source)

    def prepare_outputs(self, targets: Targets) -> OutputFiles:
        """Try them on a stand-in that has the result's type, range and marks of gaps."""
        damage, data = self.example, self.example.good.data
        filled = np.where(damage.observed, data, data.flat[damage.observed.argmax()])
        stand_in = damage.restored(filled, _unsolvable(damage.observed, damage.settings.method))
        return OutputFiles.prepare(targets, self.source, stand_in)

    @contextmanager
    def solve(self, outputs: OutputFiles) -> Iterator[Restoration]:
        source, damage, method = self.source, self.example, self.source.settings.method
        levels = source.settings.quantiles
        with naming(source.path):
            result = _run_method(
                source, damage, damage.observed, method.name, self.reporter, levels
            )
        foreground = None
        if source.settings.finds_foreground:
            pixels = replace(source.axes, shape=source.shape).pixels
            foreground = is_foreground(result.details["foreground"]).reshape(pixels)
            foreground = np.broadcast_to(foreground, source.shape)
        unsolved = _unsolvable(damage.observed, method)
        restored = damage.restored(result.estimate, unsolved, foreground, result.quantiles)
        yield Restoration(
            summary=ResultSummary.of(restored, result.estimate, source.axes.find("time")),
            details=result.details,
            effort=f"{counted(result.iterations, 'iteration')}, {result.seconds:.1f} s",
            seconds=result.seconds,
            example=lambda: restored,
            write=partial(outputs.write, restored, self.reporter),
        )


def _run_method(
    source: DamagedFile,
    damage: DamagedWindow,
    observed: Mask,
    label: str,
    reporter: Reporter,
    quantiles: tuple[float, ...] = (),
) -> Result:
    """Solve from the `observed` entries, and pass the method's warnings on."""
    settings = source.settings
    meaning = source.quantities.meaning_in(damage.window)
    by_item: dict[str, Any] = {"kind": meaning.kind, "limits": meaning.limits}
    options = settings.options | {name: each for name, each in by_item.items() if each}
    if settings.start_file is not None:
        options["start"] = _read_start(settings.start_file, source, damage.raster, reporter)
    if damage.outside.any():
        options["keep_missing"] = damage.outside
    if quantiles:
        options["quantiles"] = quantiles
    recover = api.complete if settings.completes else api.rpca
    with (
        warnings.catch_warnings(record=True) as caught,
        reporter.solver_progress(label) as progress,
    ):
        warnings.simplefilter("ignore", UnobservedWarning)  # `check_damage` gives a fuller one
        result = recover(
            LabelledArray(damage.good.data, meaning.labels),
            observed,
            method=settings.method.name,
            layout=source.axes.roles,
            progress=progress,
            **options,
        )
    for warning in caught:
        reporter.warn(str(warning.message))
    return result


def _read_start(path: Path, source: DamagedFile, raster: Raster, reporter: Reporter) -> Array:
    start = read_companion(path, raster, None, source.settings.alpha, is_estimate=True)
    for note in start.notes:
        reporter.note(f"the start {path.name}: {note}")
    has_same_size = start.data.size == raster.data.size
    values = broadcast_like(start, raster, source.axes) if has_same_size else None
    if values is None and source.bands.flags is not None:
        raise InputError(
            f"the start {path.name} is {describe_shape(start.data.shape)} but the data is "
            f"{describe_shape(source.axes.shape)}; give it all the bands, the bad ones too"
        )
    return start.data if values is None else source.bands.select(values)


def _unsolvable(observed: Mask, method: Method) -> Mask:
    """The entries of the slices with no observation, unless the method interpolates those."""
    if method.interpolates:
        return np.zeros(observed.shape, bool)
    return in_unobserved_slices(observed)


# The holdout test estimates the error without the truth, from observed entries that are hidden.


def hold_out(
    source: DamagedFile, damage: DamagedWindow, share: float, reporter: Reporter
) -> dict[str, float | None]:
    """Solve a window without this share of its observations, and report the errors on them."""
    settings, data, observed = source.settings, damage.good.data, damage.observed
    if source.in_blocks:
        reporter.note(f"`holdout` is tried on one block: {source.describe(damage.window)}")
    along = holes_run_along(observed, source.axes.beyond_plane)
    hidden = choose_hidden(observed, share, settings.seed, along)
    training = observed & ~hidden
    scored = hidden & ~_unsolvable(training, settings.method)
    if not scored.any():
        raise InputError("too little is observed for `holdout`; leave it out")
    result = _run_method(source, damage, training, "holdout", reporter)
    estimate = cast(np.nan_to_num(result.estimate), data.dtype)
    distances = source.quantities.distances(data, estimate, result.details)
    errors = _holdout_errors(data[scored], distances[scored])
    caveat = "expect more inside large holes"
    if not settings.completes:
        what = "the foreground" if settings.finds_foreground else "outliers"
        caveat = f"they include {what}, so go by the median"
    reporter.note(
        f"holdout: RMSE {errors['holdout_rmse']:.4g} and median error "
        f"{errors['holdout_median_error']:.4g}, in the data's units, on a hidden "
        f"{percent(share)} of the observed {'pixels' if along else 'entries'}; {caveat}"
    )
    return errors


def holes_run_along(observed: Mask, axes: tuple[int, ...]) -> tuple[int, ...]:
    """Those of the `axes` that every hole spans fully. Empty bands and frames are ignored."""
    live, empty = observed, unobserved_slices(observed)
    for axis in set(axes) & set(empty):
        live = np.delete(live, empty[axis], axis)
    if live.all():
        return ()
    long = [axis for axis in axes if observed.shape[axis] > 1]
    return tuple(axis for axis in long if (live == live.take([0], axis)).all())


def choose_hidden(observed: Mask, share: float, seed: int, along: tuple[int, ...]) -> Mask:
    """Draw `share` of the observed entries, in whole fibres `along` these axes.

    Where the holes are whole pixels, whole pixels must be drawn: an entry whose other bands are
    known is far easier to predict, and would make the error look too small.
    """
    pool = np.asarray(observed.any(axis=along, keepdims=True))
    candidates = np.flatnonzero(pool)
    count = round(share * candidates.size)
    if not 0 < count < candidates.size:
        raise InputError(
            f"`holdout={share:g}` would hide {count} of {candidates.size} observations; "
            "choose a share that hides some and leaves some"
        )
    hidden = np.zeros(pool.shape, bool)
    hidden.flat[np.random.default_rng(seed).choice(candidates, count, replace=False)] = True
    return hidden & observed


def _holdout_errors(truth: Array, error: Array) -> dict[str, float | None]:
    """The errors at the hidden entries: in the data's units, and as a ratio of norms."""
    truth = truth.astype(np.float64)
    rmse, size = (float(np.sqrt(np.mean(values**2))) for values in (error, truth))
    return {
        "holdout_entries": error.size,
        "holdout_rmse": rmse,
        "holdout_median_error": float(np.median(error)),
        "holdout_relative_error": rmse / size if size else None,
    }
