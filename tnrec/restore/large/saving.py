"""Check the outputs of a large restore, and put them together from its blocks."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...io import Raster
from ...io.backend import Writer
from ...io.raster import blank
from ...io.writing import Output, Streaming, prepare
from ...support.arrays import Array
from ...support.atomic import check_writable
from ...support.windows import Window
from ..foreground import without_bands
from ..outputs import WHITE
from ..saving import check_apart, contents_for, describe_written, roles_to_write
from ..settings import FOREGROUND, OUTPUT, PREVIEW, Targets
from .mended import Mended
from .opening import room_for
from .run import Run
from .scene import Scene


@dataclass(frozen=True)
class LargeOutputs:
    """The files of a restore, by the flag that names each. They are known to be writable."""

    by_flag: dict[str, Output]

    @classmethod
    def prepare(cls, targets: Targets, scene: Scene, extremes: Array) -> "LargeOutputs":
        """`extremes` span the values of the result."""
        force, room, by_flag = scene.request.force, room_for(scene.request), {}
        for flag, path in targets.by_flag.items():
            if flag == PREVIEW:
                check_writable(path, force=force)
                continue
            header, spanned = _header_for(flag, path, scene, extremes)
            by_flag[flag] = prepare(path, header, force=force, streaming=Streaming(spanned, room))
        check_apart({flag: output.files for flag, output in by_flag.items()})
        return cls(by_flag)

    @property
    def losses(self) -> Iterator[str]:
        return (f"{each.path}: {loss}" for each in self.by_flag.values() for loss in each.losses)

    def write(self, run: Run, mended: Mended) -> None:
        """No file appears before all are put together."""
        with ExitStack() as stack:
            for flag, output in self.by_flag.items():
                (scratch := mended.store.scratch / flag.strip("-")).mkdir()
                writer = stack.enter_context(output.writing(scratch))
                _Copier(flag, output.path, mended, writer).copy_all(run)
        for flag, output in self.by_flag.items():
            run.to.note(f"{describe_written(flag, output.path, run.scene.request)}{output}")


@dataclass(frozen=True)
class _Copier:
    flag: str
    path: Path
    mended: Mended
    writer: Writer

    def copy_all(self, run: Run) -> None:
        work, label = run.work, f"writing {self.path.name}"
        windows = self.writer.windows(work.grid.entries)
        if self.writer.is_parallel:
            held = work.held(f"copier{self.flag}", self)
            named = {f"write{self.flag}-{index:09}": each for index, each in enumerate(windows)}
            run.compute(label, [work.call(n, _Copier.copy, held, w) for n, w in named.items()])
            return
        with run.to.counting(label, len(windows)) as tick:
            for window in windows:
                self.copy(window)
                tick()

    def copy(self, window: Window) -> None:
        self.writer.write(window, self._contents(window))

    def _contents(self, window: Window) -> Raster:
        scene = self.mended.scene
        axes, band = scene.axes, scene.axes.find("band")
        if self.flag == FOREGROUND and band is not None:
            window = (*window[:band], slice(0, axes.shape[band]), *window[band:])
        window = scene.of_good_bands(window)
        if self.flag == OUTPUT:
            clean = self.mended.clean(window)
            return replace(clean, roles=roles_to_write(scene.reader.header(), axes))
        damage, clean, moving = self.mended.view(window)
        foreground = moving if band is None else np.asarray(moving.any(axis=band))
        damage = replace(damage, axes=axes)
        return contents_for(self.flag, self.path, damage, damage.bands.rejoin(clean), foreground)


def _header_for(flag: str, path: Path, scene: Scene, extremes: Array) -> tuple[Raster, Array]:
    """What an output will hold but for its values, and a few that span those."""
    header, axes = scene.reader.header(), scene.axes
    if flag == OUTPUT:
        return replace(header, roles=roles_to_write(header, axes)), extremes
    shape = without_bands(axes).shape if flag == FOREGROUND else axes.shape
    corner = tuple(slice(0, 1) for _ in axes.shape)
    damage = replace(scene.damage(scene.of_good_bands(corner)), axes=axes)
    foreground = np.zeros([1] * len(shape), bool)
    like = contents_for(flag, path, damage, damage.bands.whole, foreground)
    dtype = like.data.dtype
    like = replace(like, data=blank(shape, dtype))
    if flag == FOREGROUND:
        return like, np.array([0, WHITE], dtype)
    # The outliers may be as large as the data, and a picture of them needs its scale.
    return like, np.abs(np.nan_to_num(extremes)).astype(dtype)
