"""Restore one file: read it, check all that could fail, solve, and write."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, UnobservedWarning
from ..io import Raster
from ..io.convert import cast
from ..io.folder import FOLDER
from ..io.formats import MATLAB, format_named
from ..io.pixel_table import table_of
from ..io.reading import naming
from ..io.scenes import read_scene
from ..io.writing import Output, prepare
from ..solvers import api
from ..solvers.problem import check_data, describe_slices, in_unobserved_slices, slices_to_invent
from ..solvers.result import Result
from ..support.arrays import Array, Mask, describe_shape
from ..support.atomic import check_writable
from ..support.memory import require_memory
from .axes import Axes
from .bands import Bands
from .findings import describe_findings
from .holdout import choose_hidden, holdout_errors, lacks_whole_pixels
from .masks import read_beside
from .missing import find_missing, percent
from .notes import describe_outliers, describe_solve, roles_taken
from .outputs import marker_for, outliers, restored
from .outside import find_outside
from .repair import Repair
from .request import Listener, Request
from .tables import describe_empty_steps, is_series_table, is_table
from .targets import Targets


def restore_file(source: Path, targets: Targets, request: Request, to: Listener) -> dict[str, Any]:
    """Restore `source`, and return a row that sums the work up."""
    raster = _read(source, request)
    contents = f"{source}: {describe_shape(raster.data.shape)} {raster.data.dtype}"
    if is_table(raster):  # these are many, and each may call for a flag
        to.note("\n  ".join([f"{source}: {raster.notes[0]}", *raster.notes[1:]]))
    else:
        to.note("; ".join([contents, *raster.notes]))
    with naming(source):
        check_data(raster.data)
        axes = Axes.of(raster, request.layout)
        bands = Bands.of(raster)
        if bands.any_bad:
            to.note(str(bands))
        method, size = request.method, bands.good.data.size
        require_memory(8 * method.copies * size, f"restoring it with {method.name}")
        missing = find_missing(bands, request, to)
        if missing.causes:
            to.note(str(missing))
        outside = find_outside(bands, ~missing.entries, axes, request, to)
        job = _Job(bands, ~missing.entries, outside, axes, request, to)
        job.warn_of_empty_slices()
    output, sparse_output = job.prepare(targets)
    row = {"file": str(source), "method": method.name, "missing": float(missing.entries.mean())}
    if request.holdout is not None:
        with naming(source):
            row |= job.hold_out(request.holdout)
    if targets.paths:
        with naming(source):
            result = job.solve(job.observed, method.name)
        repair = job.repair_from(result)
        job.describe(result, repair)
        job.save(bands.rejoin(repair.after), output, sparse_output)
        if targets.preview:
            job.draw(repair, source, targets.preview)
        row |= {"output": str(targets.paths[0]), "seconds": result.seconds}
    return row


def _read(source: Path, request: Request) -> Raster:
    order = request.pixel_order
    if order is None and request.layout is not None and request.layout.count(",") == 1:
        order = "none"  # two roles describe a matrix
    return read_scene(
        source,
        variable=request.variable,
        channel_axis=request.channel_axis,
        pixel_order=order,
        table=request.table,
    )


@dataclass(frozen=True)
class _Job:
    """`raster`, the masks and the solves are of the good bands. What is written has them all.

    Entries that are `outside` the data take no part, and come back as they are.
    """

    bands: Bands
    present: Mask
    outside: Mask
    axes: Axes
    request: Request
    to: Listener

    @property
    def raster(self) -> Raster:
        return self.bands.good

    @cached_property
    def observed(self) -> Mask:
        return self.present & ~self.outside

    @cached_property
    def unrecovered(self) -> Mask:
        return (self._beyond_reach(self.observed) | self.outside) & ~self.present

    def warn_of_empty_slices(self) -> None:
        if not (slices := slices_to_invent(self.observed, self.outside)):
            return
        if 2 in slices:
            slices[2] = self.bands.numbers_in_file(slices[2])
        name = self.request.method.name
        found = f"nothing is observed in {describe_slices(slices)} (counting from 0)"
        if is_series_table(self.raster, self.axes) and 0 in slices:
            found = describe_empty_steps(self.raster, slices[0])
        if self.request.method.interpolates:
            self.to.warn(
                f"{found}. Low rank cannot recover these: {name} fills them from their neighbours, "
                "so they are interpolated, not recovered."
            )
            return
        fate = "stay marked as missing"
        if marker_for(self.raster) is None:
            fate = "stay missing, with the input's values"
        self.to.warn(
            f"{found}. {name} cannot recover these, so they {fate}; "
            "--method auto would interpolate them."
        )

    def prepare(self, targets: Targets) -> tuple[Output | None, Output | None]:
        """Try the targets on a stand-in for the result, which has its type, range and marks."""
        data, force = self.raster.data, self.request.force
        stand_in = self._restored(np.where(self.observed, data, data.flat[self.observed.argmax()]))
        stand_in = self.bands.rejoin(stand_in)
        target, sparse_target = targets.output, targets.sparse_output
        output = sparse_output = None
        if target is not None:
            output = prepare(target, stand_in, force=force, as_folder=self._is_folder(target))
        if sparse_target is not None:
            # The outliers may be as large as the data, and a picture of them needs its scale.
            largest = self._outliers(Raster(np.zeros_like(stand_in.data)), sparse_target)
            sparse_output = prepare(sparse_target, largest, force=force)
        if output and sparse_output and _real(output) & _real(sparse_output):
            raise InputError("-o and --sparse-output name the same file; give each its own")
        if targets.preview is not None:
            check_writable(targets.preview, force=force)
        for each in filter(None, (output, sparse_output)):
            for loss in each.losses:
                self.to.warn(f"{each.path}: {loss}")
        return output, sparse_output

    def solve(self, observed: Mask, label: str) -> Result:
        method, options = self.request.method, dict(self.request.options)
        if self.request.start_file is not None:
            options["start"] = self._read_start(self.request.start_file)
        if self.outside.any():
            options["keep_missing"] = self.outside
        recover = api.complete if method.task == "complete" else api.rpca
        with warnings.catch_warnings(record=True) as caught, self.to.solving(label) as progress:
            warnings.simplefilter("ignore", UnobservedWarning)  # already said, with their fate
            result = recover(
                self.raster.data,
                observed,
                method=method.name,
                layout=self.axes.roles,
                progress=progress,
                **options,
            )
        for warning in caught:
            self.to.warn(str(warning.message))
        return result

    def hold_out(self, share: float) -> dict[str, float | None]:
        hidden = choose_hidden(self.observed, share, self.request.seed)
        shown = self.observed & ~hidden
        scored = hidden & ~self._beyond_reach(shown)
        if not scored.any():
            raise InputError("too little is observed for --holdout; leave it out")
        estimate = self.solve(shown, "holdout").estimate
        errors = holdout_errors(
            self.raster.data[scored], cast(estimate[scored], self.raster.data.dtype)
        )
        what = "pixels" if lacks_whole_pixels(self.observed) else "entries"
        caveat = "expect more inside large holes"
        if self.request.method.task == "rpca":
            caveat = "they include outliers, so go by the median"
        self.to.note(
            f"holdout: RMSE {errors['holdout_rmse']:.4g} and median error "
            f"{errors['holdout_median_error']:.4g}, in the data's units, on a hidden "
            f"{percent(share)} of the observed {what}; {caveat}"
        )
        return errors

    def repair_from(self, result: Result) -> Repair:
        self._warn_of_clipping(result.estimate)
        clean, roles = self._restored(result.estimate), roles_taken(result, self.axes)
        return Repair(self.raster, clean, self.present, self.unrecovered, roles)

    def describe(self, result: Result, repair: Repair) -> None:
        notes = list(describe_solve(result, self.axes))
        if self.request.method.task == "rpca":
            notes += describe_outliers(repair, self.request.method, result)
            notes += describe_findings(result.details, self.bands)
        for note in notes:
            self.to.note(note)

    def save(self, clean: Raster, output: Output | None, sparse_output: Output | None) -> None:
        if output:
            output.write(clean)
            self.to.note(f"wrote {output}{self._form_in(output)}")
        if sparse_output:
            signed = _is_signed(sparse_output.path)
            sparse_output.write(self._outliers(clean, sparse_output.path))
            what = "the outliers" if signed else "the outliers' magnitudes, without their signs,"
            self.to.note(f"wrote {what} to {sparse_output}{self._form_in(sparse_output)}")

    def draw(self, repair: Repair, source: Path, path: Path) -> None:
        from .preview import write_preview

        name = source.name or source.resolve().name
        bands = self.bands
        whole = Repair(
            bands.whole,
            bands.rejoin(repair.after),
            observed=bands.widen(repair.observed, False),
            unrecovered=bands.widen(repair.unrecovered, True),
            roles=repair.roles,
        )
        write_preview(path, whole, name=name, method=self.request.method.name)
        self.to.note(f"wrote the preview {path}")

    def _warn_of_clipping(self, estimate: Array) -> None:
        if (storage := self.raster.origin.storage) is None:
            return
        low, high = storage.limits
        fills = estimate[~self.present & ~self.unrecovered]
        if count := np.count_nonzero((fills < low) | (fills > high)):
            self.to.warn(
                f"{count:,} of the filled values, from {fills.min():.6g} to {fills.max():.6g}, lie "
                f"beyond the {low:.6g} to {high:.6g} that the file's packing or valid range "
                "allows, and are clipped to that"
            )

    def _read_start(self, path: Path) -> Array:
        start, shape = read_beside(path, self.bands.whole).data, self.bands.whole.data.shape
        if self.bands.any_bad and start.shape != shape:
            raise InputError(
                f"the start {path.name} is {describe_shape(start.shape)} but the data is "
                f"{describe_shape(shape)}; give it all the bands, the bad ones too"
            )
        return self.bands.select(start)

    def _outliers(self, clean: Raster, target: Path) -> Raster:
        observed = self.bands.widen(self.observed, False)
        return outliers(self.bands.whole, clean, observed, signed=_is_signed(target))

    def _form_in(self, output: Output) -> str:
        """Words for how an output holds a cube that was stored as a matrix."""
        if table_of(self.raster) is None:
            return ""
        if not output.is_folder and format_named(output.path) is MATLAB:
            return f", with {self.raster.origin.variable} as a matrix again, as it was stored"
        return f", as a cube of {describe_shape(self.raster.data.shape)}"

    def _restored(self, estimate: Array) -> Raster:
        completing = self.request.method.task == "complete"
        return restored(
            self.raster,
            np.where(self.outside, 0, estimate) if self.outside.any() else estimate,
            keep=self.present & (self.outside | completing),
            unrecovered=self.unrecovered,
            markers=self.request.missing_values,
        )

    def _beyond_reach(self, observed: Mask) -> Mask:
        """The slices with no observation, unless the method interpolates them."""
        if self.request.method.interpolates:
            return np.zeros(observed.shape, bool)
        return in_unobserved_slices(observed)

    def _is_folder(self, target: Path) -> bool:
        """A folder of bands goes to a folder, even one with a dot in its name."""
        return self.raster.origin.format == FOLDER and format_named(target) is None


def _is_signed(target: Path) -> bool:
    kind = format_named(target)
    return not (kind and kind.picture)


def _real(output: Output) -> set[Path]:
    return {file.resolve() for file in output.files}
