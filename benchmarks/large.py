"""Restores in blocks: their time and memory, by the command, and their quality beside the whole.

Run it as `python -m benchmarks.large CASE`. The files take up to 3 GB in the temporary folder.
"""

import filecmp
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import psutil

from tnrec.support.rendering import Row, render

from .large_inputs import spread, texture, write_cube, write_map
from .seams import seam_rows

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


def cube_rows(folder: Path, data_dir: Path | None, scale: float) -> Iterator[Row]:
    """A tenth of the cube on one worker and on two, and all of it on two."""
    cube, full = texture("cube", data_dir), round(_CUBE_SIDE * scale)
    tenth, source = round(full / _GROWTH**0.5), folder / "cube.npy"
    for side, jobs in ((tenth, 1), (tenth, 2), (full, 2)):
        write_cube(source, cube, side)
        cost = timed(*_complete(source, output := folder / "out.npy", "--jobs", jobs, "--force"))
        result, squares = np.load(output, mmap_mode="r"), 0.0
        for row in range(side):
            squares += np.sum((result[row] - spread(cube, range(row, row + 1), side)[0] * 1.0) ** 2)
        psnr = 10 * np.log10(float(cube.max()) ** 2 * result.size / squares)
        yield {"side": side, "jobs": jobs, **cost, "psnr": round(psnr, 2)}


def map_rows(folder: Path, data_dir: Path | None, scale: float) -> Iterator[Row]:
    """Beside a plain copy through rasterio."""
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


@contextmanager
def _cluster(folder: Path) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Its address, and one of its workers."""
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
