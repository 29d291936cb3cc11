"""Check a restore's outputs before the solve, and write them after it."""

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from ..axes import Axes
from ..errors import InputError
from ..io import Raster
from ..io.arranging import axes_of, is_taken_apart, stacked
from ..io.registry import FOLDER, NO_FORMAT, Format, format_of
from ..io.writing import Output, prepare
from ..plots.repair import Repair
from ..support.arrays import Mask
from ..support.atomic import check_writable
from ..support.wording import describe_shape
from .damage import Damage
from .foreground import without_bands
from .outputs import foreground_mask, outliers
from .settings import FOREGROUND, OUTPUT, PREVIEW, SPARSE, Reporter, RestoreSettings, Targets
from .source import asks_for_a_clip


@dataclass(frozen=True)
class Outputs:
    """The files of a restore, by the flag that names each. They are known to be writable."""

    damage: Damage
    by_flag: dict[str, Output]

    @classmethod
    def prepare(cls, targets: Targets, damage: Damage, to: Reporter) -> "Outputs":
        """Try each target on a stand-in for the result, and say what it will not keep."""
        force, clean = damage.request.force, damage.stand_in()
        foreground = np.zeros(without_bands(damage.axes).shape, bool)
        by_flag = {}
        for flag, path in targets.by_flag.items():
            if flag == PREVIEW:
                check_writable(path, force=force)
                continue
            # The outliers may be as large as the data, and a picture of them needs its scale.
            trial = Raster(np.zeros_like(clean.data)) if flag == SPARSE else clean
            contents = contents_for(flag, path, damage, trial, foreground)
            # A folder of bands goes to a folder, even one with a dot in its name.
            as_folder = flag == OUTPUT and clean.origin.traits.folder and _format_of(path).folder
            by_flag[flag] = prepare(path, contents, force=force, as_folder=as_folder)
        check_apart({flag: output.files for flag, output in by_flag.items()})
        for output in by_flag.values():
            for loss in output.losses:
                to.warn(f"{output.path}: {loss}")
        return cls(damage, by_flag)

    def write(self, clean: Raster, foreground: Mask | None, to: Reporter) -> None:
        """`clean` has all bands."""
        for flag, output in self.by_flag.items():
            output.write(contents_for(flag, output.path, self.damage, clean, foreground))
            wrote = describe_written(flag, output.path, self.damage.request)
            to.note(f"{wrote}{output}{self._form_in(output)}")

    def _form_in(self, output: Output) -> str:
        """Words for how an output holds a cube that was stored as a matrix."""
        raster = self.damage.raster
        if raster.origin.pixel_table is None:
            return ""
        if output.kind == raster.origin.traits:
            return f", with {raster.origin.variable} as a matrix again, as it was stored"
        return f", as a cube of {describe_shape(raster.data.shape)}"


def check_apart(files: dict[str, list[Path]]) -> None:
    """Refuse if the files of two flags are the same."""
    real = {flag: {file.resolve() for file in each} for flag, each in files.items()}
    for first, second in combinations(real, 2):
        if real[first] & real[second]:
            raise InputError(f"{first} and {second} name the same file; give each its own")


def describe_written(flag: str, path: Path, request: RestoreSettings) -> str:
    """The words before the name of an output."""
    if flag != SPARSE:
        return "wrote the mask of the foreground to " if flag == FOREGROUND else "wrote "
    if request.finds_foreground:
        return f"wrote the input less its background{', without signs,' * _is_picture(path)} to "
    if _is_picture(path):
        return "wrote the outliers' magnitudes, without their signs, to "
    return "wrote the outliers to "


def draw_preview(repair: Repair, damage: Damage, source: Path, path: Path, part: str = "") -> None:
    """The `repair` is of the good bands, and the preview shows all."""
    from ..plots.preview import write_preview

    bands, name = damage.bands, source.name or source.resolve().name
    repair = replace(
        repair,
        before=replace(repair.before, data=bands.whole.data),
        after=bands.rejoin(repair.after),
        observed=bands.widen(repair.observed, False),
        unrecovered=bands.widen(repair.unrecovered, True),
    )
    request = damage.request
    write_preview(path, repair, name=part + name, method=request.method.name, force=request.force)


def contents_for(
    flag: str, path: Path, damage: Damage, clean: Raster, foreground: Mask | None
) -> Raster:
    source, axes = damage.bands.whole, damage.axes
    if flag == FOREGROUND and foreground is not None:
        return foreground_mask(source, foreground, without_bands(axes).assumed)
    contents = clean
    if flag == SPARSE:
        observed = damage.bands.widen(damage.observed, False)
        contents = outliers(source, clean, observed, signed=not _is_picture(path))
    as_read = _format_of(path) == source.origin.traits or not asks_for_a_clip(damage.request)
    if is_taken_apart(contents) and as_read:
        masked = contents.masked if contents.masked is None else stacked(contents.masked)
        return replace(contents, data=stacked(contents.data), masked=masked, roles=None)
    return replace(contents, roles=roles_to_write(source, axes))


def roles_to_write(source: Raster, axes: Axes) -> tuple[str, ...] | None:
    """What was settled beyond the file's own word. Three axes of unknown roles stay unknown."""
    if len(axes.shape) > 3:
        return axes.assumed
    return source.roles if axes.roles == axes_of(source).roles else axes.roles


def _format_of(path: Path) -> Format:
    kind = format_of(path)
    return FOLDER if kind is NO_FORMAT else kind


def _is_picture(path: Path) -> bool:
    return format_of(path).picture
