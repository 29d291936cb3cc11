"""Restoring in blocks: time and memory of the command, and quality against a direct solve.

Run it as `python -m benchmarks.large CASE`. The files take up to 3 GB in the temporary folder.
"""

import filecmp
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import psutil
import rasterio
from rasterio.windows import Window

import tnrec
from tnrec import blocks
from tnrec.corruption import mixed_noise, salt_and_pepper, sampling_mask
from tnrec.support.arrays import Array, Mask, mirrored
from tnrec.support.rendering import Row, render

from .inputs import load_input

_COMMAND = (sys.executable, "-c", "from tnrec.cli.main import main; main()")
_COPY = """
import sys, rasterio
with rasterio.open(sys.argv[1]) as old, rasterio.open(sys.argv[2], "w", **old.profile) as new:
    for top in range(0, old.height, 1024):
        rows = ((top, min(top + 1024, old.height)), (0, old.width))
        new.write(old.read(window=rows), window=rows)
"""
_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_POLL_SECONDS = 0.02
_CUBE_SIDE, _MAP_SIDE, _GROWTH = 2000, 20_000, 10

# The synthetic files
_MISSING_SHARE = 0.3  # of the cube's entries
_GAPS, _GAP_SIDES = 12, (8, 64)  # in the map
_ROWS_AT_ONCE = 256
_LARGEST_VALUE = 60_000  # values run from 1 to this, and 0 marks the gaps

# The comparison with a direct solve
_CROP = {"photo": 480, "cube": 288}
_CORE = 144  # pixels; the blocks of a real job are larger, and have fewer borders
_HALO, _BYTES_PER_ENTRY = 24, 208
_BORDER = 2  # pixels on each side of a border between blocks


def cube_rows(folder: Path, data_dir: Path | None, scale: float) -> Iterator[Row]:
    """A tenth of the cube on one worker and on two, and all of it on two."""
    cube, full = texture("cube", data_dir), round(_CUBE_SIDE * scale)
    tenth, source = round(full / _GROWTH**0.5), folder / "cube.npy"
    for side, jobs in ((tenth, 1), (tenth, 2), (full, 2)):
        write_cube(source, cube, side)
        cost = timed(*_complete(source, output := folder / "out.npy", "--jobs", jobs, "--force"))
        result, squares = np.load(output, mmap_mode="r"), 0.0
        for row in range(side):
            squares += np.sum(
                (result[row] - mirror_tiled(cube, range(row, row + 1), side)[0] * 1.0) ** 2
            )
        psnr = 10 * np.log10(float(cube.max()) ** 2 * result.size / squares)
        yield {"side": side, "jobs": jobs, **cost, "psnr": round(psnr, 2)}


def map_rows(folder: Path, data_dir: Path | None, scale: float) -> Iterator[Row]:
    """The cost of filling a GeoTIFF in each storage format, against a plain copy by rasterio."""
    band, side = texture("photo", data_dir)[:, :, 1], round(_MAP_SIDE * scale)
    source, output = folder / "map.tif", folder / "out.tif"
    for tiled, compress in ((True, "deflate"), (False, "deflate"), (True, None), (False, None)):
        write_map(source, band, side, tiled=tiled, compress=compress)
        copy = timed(sys.executable, "-c", _COPY, source, output)["seconds"]
        output.unlink()
        cost = timed(*_complete(source, output))
        output.unlink()
        kind = f"{'tiled' if tiled else 'striped'}, {compress or 'uncompressed'}"
        yield {"file": kind, "copy_seconds": copy, **cost}


def cluster_rows(folder: Path, data_dir: Path | None, scale: float) -> Iterator[Row]:
    """Two workers of one thread on loopback, and again with one of them killed half way."""
    source, local = folder / "cube.npy", folder / "local.npy"
    write_cube(source, texture("cube", data_dir), round(_CUBE_SIDE * scale / _GROWTH**0.5))
    yield {"run": "local", **timed(*_complete(source, local)), "same_bytes": None}
    with _cluster(folder) as (address, worker):
        for name in ("cluster", "killed"):
            output = folder / f"{name}.npy"

            def kill(done: Path = Path(f"{output}.unfinished/done")) -> None:
                if done.parent.name.startswith("killed") and len(list(done.glob("?.json"))) > 1:
                    worker.kill()

            cost = timed(*_complete(source, output, "--scheduler", address), meanwhile=kill)
            yield {"run": name, **cost, "same_bytes": filecmp.cmp(output, local, shallow=False)}
        if worker.poll() is None:
            raise click.ClickException("the run ended before its worker could be killed")


def seam_rows(_folder: Path, data_dir: Path | None, scale: float) -> Iterator[Row]:
    """Blocks against a direct solve. `gain` is the blocks' PSNR less the direct solve's."""
    warnings.simplefilter("ignore", tnrec.UnobservedWarning)
    for name, side in _CROP.items():
        clean = load_input(name, data_dir, round(side * scale)).clean
        memory = 4.01 * _BYTES_PER_ENTRY * (_CORE * scale + 2 * _HALO) ** 2 * clean.shape[2]
        for damage, task, data, mask in _damaged(clean):
            whole = getattr(tnrec, task)(data, mask).estimate
            lazy = getattr(blocks, task)(data, mask, memory=memory)
            blocked, border = lazy.compute(), np.zeros(clean.shape, bool)
            for axis in (0, 1):
                for at in np.cumsum(lazy.chunks[axis])[:-1]:
                    np.moveaxis(border, axis, 0)[at - _BORDER : at + _BORDER] = True
            yield {
                "input": name,
                "damage": damage,
                "blocks": lazy.npartitions,
                "whole_psnr": round(_psnr(whole - clean), 2),
                "gain": round(_psnr(blocked - clean) - _psnr(whole - clean), 2),
                "border_gain": round(
                    _psnr((blocked - clean)[border]) - _psnr((whole - clean)[border]), 2
                ),
            }


def timed(*arguments: object, meanwhile: Callable[[], None] = lambda: None) -> Row:
    """The wall time of a program, and the peak of resident memory in all its processes."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, arguments)))
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        meanwhile()
        time.sleep(_POLL_SECONDS)
    if process.returncode:
        raise click.ClickException(f"the program ended with status {process.returncode}")
    return {"seconds": round(time.perf_counter() - began, 1), "peak_mb": round(peak / 1e6)}


def _complete(source: Path, output: Path, *flags: object) -> tuple[object, ...]:
    marks = ("--missing-value", 0) if source.suffix == ".npy" else ()
    return (*_COMMAND, "complete", source, *marks, "--memory", "2GB", "-o", output, *flags)


@contextmanager
def _cluster(folder: Path) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Start a local cluster, and yield its address and one of its workers."""
    file = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments: str) -> "subprocess.Popen[bytes]":
            line = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK]
            process = stack.enter_context(subprocess.Popen(line, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while scheduler.poll() is None and not (file.exists() and file.read_text().endswith("}")):
            time.sleep(_POLL_SECONDS)
        address = json.loads(file.read_text())["address"]
        flags = ("--nthreads", "1", "--no-nanny", "--local-directory", str(folder))
        yield address, [start("worker", address, *flags) for _ in range(2)][-1]


def _damaged(clean: Array) -> Iterator[tuple[str, str, Array, Mask | None]]:
    entries = sampling_mask(clean.shape, 0.3, seed=0)
    pixels = sampling_mask((*clean.shape[:2], 1), 0.5, seed=0)
    yield "70% of the entries missing", "complete", clean * entries, entries
    yield "half the pixels missing", "complete", clean * pixels, pixels
    yield "20% salt and pepper", "rpca", salt_and_pepper(clean, 0.2, data_range=1, seed=0), None
    if clean.shape[2] > 3:
        yield "mixed noise, case f", "rpca", mixed_noise(clean, "f", data_range=1, seed=0), None


def _psnr(errors: Array) -> float:
    return float(-10 * np.log10(np.mean(errors**2)))


def texture(name: str, data_dir: Path | None) -> Array:
    """The "cube" or the "photo", in 16 bits."""
    return np.asarray(
        np.rint(1 + (_LARGEST_VALUE - 1) * load_input(name, data_dir, None).clean), np.uint16
    )


def mirror_tiled(values: Array, rows: range, columns: int) -> Array:
    """These rows of the picture that results from extending `values` by reflection."""
    down, across = np.array(rows), np.arange(columns)
    return np.asarray(values[mirrored(down, len(values))][:, mirrored(across, values.shape[1])])


def write_cube(path: Path, cube: Array, side: int) -> None:
    """Write a .npy with entries missing at random."""
    random = np.random.default_rng(0)
    stored = np.lib.format.open_memmap(path, "w+", np.uint16, (side, side, cube.shape[2]))
    for top in range(0, side, _ROWS_AT_ONCE):
        part = mirror_tiled(cube, range(top, min(top + _ROWS_AT_ONCE, side)), side)
        stored[top : top + _ROWS_AT_ONCE] = part * (random.random(part.shape) >= _MISSING_SHARE)
    stored.flush()


def write_map(path: Path, band: Array, side: int, *, tiled: bool, compress: str | None) -> None:
    """A GeoTIFF of one band, with a few rectangular gaps."""
    random = np.random.default_rng(0)
    corners = random.integers(0, side - max(_GAP_SIDES), (_GAPS, 2))
    ends = corners + random.integers(*_GAP_SIDES, (_GAPS, 2))
    profile = {"count": 1, "height": side, "width": side, "dtype": "uint16", "nodata": 0}
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 3e5, 0, -10, 5e6)}
    with rasterio.open(path, "w", tiled=tiled, compress=compress, **profile, **place) as file:
        for top in range(0, side, _ROWS_AT_ONCE):
            part = mirror_tiled(band, range(top, min(top + _ROWS_AT_ONCE, side)), side)
            for (first, left), (last, right) in zip(corners, ends, strict=True):
                part[max(first - top, 0) : max(last - top, 0), left:right] = 0
            file.write(part, 1, window=Window(0, top, side, len(part)))


_CASES = {"cube": cube_rows, "map": map_rows, "cluster": cluster_rows, "seams": seam_rows}


@click.command()
@click.argument("case", type=click.Choice(list(_CASES)))
@click.option("--data-dir", type=click.Path(exists=True, path_type=Path), help="BSDS500 and CAVE.")
@click.option("--scale", type=click.FloatRange(0.01), default=1.0, help="Times each side.")
def main(case: str, data_dir: Path | None, scale: float) -> None:
    """Print the rows of one case. Without --data-dir, bundled samples stand in."""
    with TemporaryDirectory() as folder:
        click.echo(render(list(_CASES[case](Path(folder), data_dir, scale)), "table"))


if __name__ == "__main__":
    main()
