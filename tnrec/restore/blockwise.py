"""Solve a file in overlapping blocks, on threads or on a cluster.

The model is calibrated on a sample. Each solved block goes to a `CheckpointStore`, and the outputs
are then assembled from the input and those blocks. Whatever a task receives must be picklable.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from dask.delayed import Delayed

from ..blocks.graph import TaskExecutor, TaskGraph, executor_for
from ..blocks.grid import Block, BlockData, BlockGrid, bytes_for_a_block
from ..blocks.solving import BlockProblem, Calibration, SolvedBlock
from ..blocks.survey import BlockSurvey, merge_block_surveys
from ..io import Raster
from ..io.backend import InMemory, Writer
from ..io.raster import Origin, Storage
from ..io.reading import naming
from ..solvers.missing import Markers
from ..solvers.result import describe_nonconvergence
from ..solvers.tube_axis import advice_on_tube_axis, twists_by_default
from ..support.arrays import Array, Mask
from ..support.atomic import reporting_failure
from ..support.memory import describe_bytes
from ..support.windows import Window, shape_of, shared, whole, within
from .checkpoints import (
    FOREGROUND_BIT,
    UNSOLVED_BIT,
    CheckpointStore,
    FinishedBlock,
    key_of,
    locked_store,
)
from .damage import DamagedFile, DamagedWindow, RestoredWindow, marker_for
from .masks import WindowedMask
from .outputs import OutputFile, OutputFiles, as_written
from .report import Restoration, ResultSummary, is_foreground
from .settings import FOREGROUND, NEVER_OBSERVED, OUTPUT, Reporter, RestoreSettings, Targets
from .survey import DamageSurvey, may_suggest_keep_missing, merge_damage_surveys, survey_window

_BATCH = 64  # blocks whose observed locations are in memory at once


@contextmanager
def block_solver(
    source: DamagedFile, targets: Targets, reporter: Reporter
) -> Iterator["BlockSolver"]:
    """Cut the file into blocks, and start the threads or connect to the cluster."""
    settings, method = source.settings, source.settings.method
    with naming(source.path):
        blocks, roles, order = _FileBlocks(source), source.axes.roles, source.reader.order
        graph = TaskGraph.of(
            blocks,
            method,
            settings.options,
            roles,
            settings.memory,
            order,
            settings.quantiles,
            source.quantities.meaning_in(whole(source.shape)),
        )
    for caveat in graph.problem.meaning.caveats(graph.grid):
        reporter.warn(caveat)
    if not method.is_local and len(graph.grid.blocks) > 1:
        reporter.warn(
            f"{method.name} is a model of the whole data. Here it is fitted to each block alone, "
            "so the model differs from the published one, and so does the result"
        )
    if settings.memory and (needed := bytes_for_a_block(graph.grid, method)) > settings.memory:
        reporter.warn(
            f"even the smallest blocks need about {describe_bytes(needed)}, more than `memory`"
        )
    _prepare_outputs(targets, source, np.zeros(1))  # fail before the survey, which may be slow

    with executor_for(graph, settings.jobs, settings.scheduler, reporter.note) as executor:
        executor.require_visible(_files_read_by_workers(source))
        solver = BlockSolver(source, graph, executor, reporter)
        # An output's windows may cut any axis but that of the bands.
        may_be_cut = solver.cuts_locations or {*source.value_axes} - {source.axes.find("band")}
        if settings.keep_missing == NEVER_OBSERVED and may_be_cut:
            solver = solver.with_source(replace(source, never_observed=solver.never_observed()))
        yield solver


@dataclass(frozen=True)
class BlockSolver:
    """The `FileSolver` that covers the file with blocks."""

    source: DamagedFile
    graph: TaskGraph
    executor: TaskExecutor
    reporter: Reporter

    @cached_property
    def survey(self) -> DamageSurvey:
        survey, source = self._surveys[0], self.source
        if not (survey.counts.never_observed and self.cuts_locations):
            return survey
        # A location that one block never observes may be observed in another.
        never = source.never_observed
        fits = math.prod(self._locations_shape) <= (source.room or 0)
        if never is None and fits and may_suggest_keep_missing(source):
            never = self.never_observed()
        count = 0 if never is None else int(np.count_nonzero(never))
        return replace(survey, counts=survey.counts._replace(never_observed=count))

    @property
    def example(self) -> DamagedWindow:
        return self.source.read(self._block_survey.representative_block.core)

    @property
    def cuts_locations(self) -> bool:
        """Whether the values of one pixel, voxel or item lie in several blocks."""
        return any(len(self.graph.grid.bounds[axis]) > 2 for axis in self.source.value_axes)

    def with_source(self, source: DamagedFile) -> Self:
        return replace(self, source=source, graph=self.graph.with_source(_FileBlocks(source)))

    def never_observed(self) -> Mask:
        """Find the locations without any observation, in a pass of its own."""
        seen, axes = np.zeros(self._locations_shape, bool), self.source.value_axes
        blocks, tasks = self.graph.blocks, self.graph.map("locations", _observed_locations)
        label = "looking for what was never observed"
        with self.reporter.block_progress(label, len(tasks)) as tick:
            for first in range(0, len(tasks), _BATCH):
                batch = slice(first, first + _BATCH)
                found = self.executor.compute(tasks[batch], tick)
                for block, locations in zip(blocks[batch], found, strict=True):
                    at = (slice(1) if a in axes else part for a, part in enumerate(block.core))
                    seen[tuple(at)] |= locations
        return ~seen

    def prepare_outputs(self, targets: Targets) -> OutputFiles:
        """The result spans the observed range, and has the marker of gaps if some will remain."""
        survey, method = self.survey, self.source.settings.method
        extremes = [self._block_survey.low, self._block_survey.high]
        has_gaps = survey.counts.outside or (survey.empty_slices and not method.interpolates)
        if has_gaps and (marker := marker_for(self.source.header)) is not None:
            extremes.append(marker)
        return _prepare_outputs(targets, self.source, np.array(extremes))

    @contextmanager
    def solve(self, outputs: OutputFiles) -> Iterator[Restoration]:
        """For a preview alone, only the example is solved."""
        example = self._block_survey.representative_block
        with self._store_for(outputs.targets.paths[0]) as store:
            began, calibration = time.monotonic(), self._calibration(store)
            blocks = self._blocks_to_solve() if outputs.prepared else [example]
            finished = self._resumed(blocks, store)
            left = [block for block in blocks if block.number not in finished]
            finished |= self._solved(left, calibration, store)
            windows = {number: each.window for number, each in finished.items()}
            mosaic = _OutputMosaic(self.source, self.graph.grid, store, windows)
            copied, summary = len(self.graph.grid.blocks) - len(finished), None
            if outputs.prepared:
                summary = ResultSummary.total([each.summary for each in finished.values()])
                self._warn(summary, sum(not each.converged for each in finished.values()))
            if distrust := calibration.distrust:
                self.reporter.warn(distrust)
            yield Restoration(
                summary=summary,
                details=calibration.details,
                effort=f"of the blocks, {len(finished):,} solved, {copied:,} copied; "
                f"{time.monotonic() - began:.1f} s",
                seconds=None,
                example=partial(mosaic.read_with_quantiles, example.core),
                write=partial(self._write, outputs, mosaic),
            )

    @cached_property
    def _surveys(self) -> tuple[DamageSurvey, BlockSurvey]:
        graph, parts = self.graph, self.graph.map("survey", _survey_block)
        # These only drive the progress bar. If the parts were outputs, all would stay in memory.
        ticks = [graph.call(f"seen-{n:09}", _discard, part) for n, part in enumerate(parts[1:])]
        damage, blocks = self._compute("reading", [graph.reduce(_merge_surveys, parts), *ticks])[0]
        return damage, blocks

    @property
    def _block_survey(self) -> BlockSurvey:
        return self._surveys[1]

    @property
    def _locations_shape(self) -> list[int]:
        axes = self.source.value_axes
        return [1 if axis in axes else side for axis, side in enumerate(self.source.shape)]

    def _compute(self, label: str, tasks: Sequence[Delayed]) -> list[Any]:
        with self.reporter.block_progress(label, len(tasks)) as tick:
            return self.executor.compute(tasks, tick)

    @contextmanager
    def _store_for(self, output: Path) -> Iterator[CheckpointStore]:
        settings = self.source.settings
        variable = settings.variable if settings.has_several_variables else None
        count, command = len(settings.quantiles), "the same command"
        if settings.adds_to_outputs:
            command += ", with `force=True`,"
        with reporting_failure(output), locked_store(output, count, variable) as store:
            try:
                self.executor.require_visible([store.folder])
                yield store
            except BaseException:
                self.executor.stop()  # before the lock is released to another run
                if count := store.count_checkpoints():
                    self.reporter.note(
                        f"{count:,} finished blocks are kept in {store.folder}; "
                        f"{command} goes on from them"
                    )
                raise

    def _calibration(self, store: CheckpointStore) -> Calibration:
        """The stored calibration if the work is the same. Otherwise the store begins anew."""
        method = self.source.settings.method
        key_for = partial(key_of, self.source, self._block_survey)
        is_older = (began := store.stored_version()) in range(1, method.version)
        stored = store.stored_calibration(key_for(began if is_older else method.version))
        if isinstance(stored, Calibration):
            if is_older:
                self.reporter.warn(
                    f"an earlier version of {method.name} began this work. Its blocks are kept, "
                    f"and may differ a little from the rest; to start anew, delete {store.folder}"
                )
            return stored
        if stored:
            self.reporter.warn(
                f"{stored} has changed since {store.folder} was made, so the work starts anew"
            )
        task = self.graph.calibrate(self._block_survey)
        with naming(self.source.path):
            calibration: Calibration = self._compute("settling the model on a sample", [task])[0]
        dtype = self.source.header.data.dtype
        store.begin(key_for(method.version), calibration, self.graph.grid, dtype)
        return calibration

    def _blocks_to_solve(self) -> list[Block]:
        """The blocks with gaps, and for robust PCA those with any data. The others are copied."""
        statistics, is_robust = self._block_survey.statistics, not self.source.settings.completes
        return [
            block
            for block in self.graph.grid.blocks
            if statistics[block.number].gaps or (is_robust and statistics[block.number].observed)
        ]

    def _resumed(self, blocks: list[Block], store: CheckpointStore) -> dict[int, FinishedBlock]:
        """Those of the blocks that an earlier run finished, by number."""
        if not (stored := list(filter(store.has_checkpoint, blocks))):
            return {}
        shared_store, time_axis = self.graph.constant("store", store), self.source.axes.find("time")
        verify = CheckpointStore.verified
        tasks = [
            self.graph.call(f"check-{block.number}", verify, shared_store, block, time_axis)
            for block in stored
        ]
        checked = zip(stored, self._compute("checking the finished blocks", tasks), strict=True)
        finished = {block.number: each for block, each in checked if each}
        self.reporter.note(f"going on from {len(finished):,} finished blocks of {len(blocks):,}")
        return finished

    def _solved(
        self, blocks: list[Block], calibration: Calibration, store: CheckpointStore
    ) -> dict[int, FinishedBlock]:
        settings, header = self.source.settings, self.source.header
        save = _BlockSaver(
            store,
            store.fingerprint(),
            settings,
            self.source.quantities.missing_values,
            header.no_data,
            header.origin.storage,
            self.source.axes.find("time"),
        )
        tasks = [self.graph.solve(each, calibration, self._block_survey, save) for each in blocks]
        results = self._compute(settings.method.name, tasks)
        return {block.number: each for block, each in zip(blocks, results, strict=True)}

    def _warn(self, summary: ResultSummary, unconverged: int) -> None:
        """Give the warnings that `tnrec.complete` gives in a direct solve, and one about blocks."""
        method, options = self.source.settings.method, self.source.settings.options
        if unconverged:
            stopped = describe_nonconvergence(
                method.name, (method.defaults() | options)["max_iter"]
            )
            self.reporter.warn(f"in {unconverged:,} of the blocks {stopped}")
        if twists_by_default(method, options):
            block, roles = self.example, self.graph.problem.call.roles
            if advice := advice_on_tube_axis(block.good.data, block.observed, roles, options):
                self.reporter.warn(f"{method.name}: {advice}")
        if summary.unrecovered:
            self.reporter.warn(
                f"{summary.unrecovered:,} entries stay missing: within their block, their whole "
                f"row, column or band is missing. {method.name} cannot recover these; "
                "`method='auto'` would fill them"
            )

    def _write(self, outputs: OutputFiles, mosaic: "_OutputMosaic") -> None:
        with outputs.writing(mosaic.store.scratch, self.reporter) as writers:
            for number, (file, writer) in enumerate(writers.items()):
                copier = _WindowCopier(file, replace(mosaic, quantile=file.quantile), writer)
                self._copy_all(copier, number)

    def _copy_all(self, copier: "_WindowCopier", number: int) -> None:
        graph, label = self.graph, f"writing {copier.file.path.name}"
        windows = copier.writer.windows(graph.grid.entries)
        if copier.writer.is_parallel:
            shared_copier = graph.constant(f"copier-{number}", copier)
            tasks = [
                graph.call(f"write-{number}-{n:09}", _WindowCopier.copy, shared_copier, window)
                for n, window in enumerate(windows)
            ]
            self._compute(label, tasks)
            return
        with self.reporter.block_progress(label, len(windows)) as tick:
            for window in windows:
                copier.copy(window)
                tick()


def _files_read_by_workers(source: DamagedFile) -> list[Path]:
    """A file that is held in memory is sent with the tasks instead."""
    masks = (each for each in (source.mask, source.keep_mask) if isinstance(each, WindowedMask))
    files: list[DamagedFile | WindowedMask] = [source, *masks]
    return [each.path for each in files if not isinstance(each.reader, InMemory)]


def _prepare_outputs(targets: Targets, source: DamagedFile, extremes: Array) -> OutputFiles:
    corner = source.read(source.with_good_bands((slice(0, 1),) * len(source.shape)))
    stand_in = RestoredWindow(corner, corner.good, ~corner.present)
    return OutputFiles.prepare(targets, source, stand_in, extremes)


# What the tasks run


@dataclass(frozen=True)
class _FileBlocks:
    """A damaged file as a `BlockSource`."""

    file: DamagedFile

    @property
    def shape(self) -> tuple[int, ...]:
        return self.file.shape

    def read(self, window: Window) -> BlockData:
        return self.file.read(window).as_block


def _survey_block(problem: BlockProblem, block: Block) -> tuple[DamageSurvey, BlockSurvey]:
    """One read serves both the messages and the calibration."""
    file = cast(_FileBlocks, problem.source).file
    damage = file.read(block.core)
    return survey_window(file, damage), problem.survey(block, damage.as_block)


def _merge_surveys(*parts: tuple[DamageSurvey, BlockSurvey]) -> tuple[DamageSurvey, BlockSurvey]:
    damage, blocks = zip(*parts, strict=True)
    return merge_damage_surveys(*damage), merge_block_surveys(*blocks)


def _discard(_: object) -> None:
    pass


def _observed_locations(problem: BlockProblem, block: Block) -> Mask:
    file = cast(_FileBlocks, problem.source).file
    return np.asarray(file.read(block.core).usable.any(file.value_axes, keepdims=True))


@dataclass(frozen=True)
class _BlockSaver:
    """Stores a solved block. Every task holds one, so it has only what it needs of the input.

    `fingerprint` is the store's when the work began.
    """

    store: CheckpointStore
    fingerprint: int
    settings: RestoreSettings
    markers: Markers
    no_data: float | None
    storage: Storage | None
    time_axis: int | None

    def __call__(self, solved: SolvedBlock) -> FinishedBlock:
        data = solved.core.cut(within(solved.window, solved.block.core))
        estimate, foreground, converged, quantiles = solved.estimate
        raster = Raster(data.values, no_data=self.no_data, origin=Origin(storage=self.storage))
        # Entries outside the data count as present here, so that they are stored as they were read.
        gaps = data.gaps
        outside = ~(gaps | data.observed)
        damage = DamagedWindow(
            solved.window, raster, raster, ~gaps, outside, self.settings, self.markers
        )
        moving = None if foreground is None else is_foreground(foreground)
        restored = damage.restored(estimate, np.isnan(estimate), moving, quantiles)
        summary = ResultSummary.of(restored, estimate, self.time_axis)
        if self.store.fingerprint() != self.fingerprint:  # a cluster's task may outlive its command
            raise InterruptedError(f"other work has taken {self.store.folder}")
        return self.store.save(solved.block, restored, summary, converged)


@dataclass(frozen=True)
class _OutputMosaic:
    """The input, overlaid with the finished blocks. `stored` has their windows, by number.

    It shows their estimate, or else the `quantile` at this position.
    """

    source: DamagedFile
    grid: BlockGrid
    store: CheckpointStore
    stored: dict[int, Window]
    quantile: int | None = None

    def read(self, window: Window) -> RestoredWindow:
        damage = self.source.read(window)
        values, flags = self._overlaid(damage.good.data, window, self._stored_in(window))
        return damage.restored(values, flags & UNSOLVED_BIT != 0, flags & FOREGROUND_BIT != 0)

    def read_with_quantiles(self, window: Window) -> RestoredWindow:
        positions = range(self.store.quantile_count)
        quantiles = [replace(self, quantile=at).read(window).good.data for at in positions]
        return replace(self.read(window), quantiles=np.array(quantiles))

    def read_raster(self, window: Window) -> Raster:
        """`read(window).raster`. Where only values can change, the masks are not read."""
        source = self.source
        if source.bands.flags is None and not (source.settings.keep_missing or source.left_gaps):
            raster = source.reader.read(window)
            if not (boxes := self._stored_in(window)):
                return raster
            if raster.alpha is None and raster.masked is None:
                return replace(raster, data=self._overlaid(raster.data, window, boxes)[0])
        return self.read(window).raster

    def _stored_in(self, window: Window) -> list[Window]:
        stored = (self.stored.get(block.number) for block in self.grid.touching(window))
        boxes = (shared(each, window) for each in stored if each)
        return [box for box in boxes if min(shape_of(box)) > 0]

    def _overlaid(self, data: Array, window: Window, boxes: list[Window]) -> tuple[Array, Array]:
        values, flags = data.copy(order="K"), np.zeros(data.shape, np.uint8)
        for box in boxes:
            part = within(box, window)
            values[part], flags[part] = self.store.load(box, self.quantile)
        return values, flags


@dataclass(frozen=True)
class _WindowCopier:
    """Copies windows of the mosaic to one output."""

    file: OutputFile
    mosaic: _OutputMosaic
    writer: Writer

    def copy(self, window: Window) -> None:
        file, source, of_input = self.file, self.mosaic.source, window
        if file.kind == FOREGROUND and (band := source.axes.find("band")) is not None:
            of_input = (*window[:band], slice(0, source.axes.shape[band]), *window[band:])
        of_input = source.with_good_bands(of_input)
        if file.kind == OUTPUT:
            contents = as_written(self.mosaic.read_raster(of_input), file.path, source)
        else:
            contents = file.contents(source, self.mosaic.read(of_input))
        self.writer.write(window, contents)
