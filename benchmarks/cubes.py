"""Time and memory of robust PCA on a cube with mixed noise, at two sizes a factor of ten apart.

Run it as `python -m benchmarks.cubes DATA`, where DATA holds Jasper Ridge.
"""

import time
import tracemalloc
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import tnrec
from tnrec.corruption import mixed_noise
from tnrec.datasets import open_dataset
from tnrec.datasets.readers import scale_bands
from tnrec.support.arrays import Array
from tnrec.support.rendering import Row, render

_GROWTH = 10


def measure(truth: Array, method: str) -> Row:
    """PSNR and CPU time on noise case f, and peak memory from a second run."""
    data = mixed_noise(truth, "f", data_range=1, seed=0)
    began = time.process_time()
    errors = tnrec.rpca(data, method=method).estimate - truth
    seconds = time.process_time() - began
    tracemalloc.start()
    tnrec.rpca(data, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "method": method,
        "pixels": truth.shape[0] * truth.shape[1],
        "mpsnr": round(float(np.mean(-10 * np.log10(np.mean(errors**2, axis=(0, 1))))), 2),
        "cpu_seconds": seconds,
        "copies": round(peak / data.nbytes, 1),
    }


@click.command()
@click.argument("data_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data_dir: Path) -> None:
    """Print a row for each method and size. The larger cube is the smaller one, mirrored."""
    jasper = open_dataset("jasper-ridge", data_dir=data_dir)
    small = scale_bands(jasper.load(jasper.names[0]).data)
    extra = round(len(small) * (_GROWTH**0.5 - 1))
    large = np.pad(small, [(0, extra), (0, extra), (0, 0)], "symmetric")
    with threadpool_limits(1):
        rows = [measure(cube, method) for method in ("subspace", "auto") for cube in (small, large)]
    click.echo(render(rows, "table"))


if __name__ == "__main__":
    main()
