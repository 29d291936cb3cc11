"""Two benchmarks of inpainting: PSNR on IRCNN's own masks, and the cost of filling one scratch.

Run it as `python -m benchmarks.inpainting DATA`, where DATA holds `kodak/` and `inpainting/`. The
latter has the files of `testsets/Inpaint_set1` in IRCNN's repository, as PNG.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import skimage.draw
from threadpoolctl import threadpool_limits

import tnrec
from tnrec.datasets import open_dataset
from tnrec.metrics import psnr
from tnrec.solvers.published.biharmonic import biharmonic
from tnrec.support.arrays import Array, Mask, over_bands
from tnrec.support.rendering import Row, render

_IRCNN = {"09": 50, "butterfly_gray": 75, "butterfly_color": 80}  # percent missing
_LARGE = (1605, 2405)
_SCRATCH = (200, 150, 1400, 2271)  # from one pixel to another
_REPEATS = 3


def ircnn_rows(folder: Path) -> Iterator[Row]:
    """PSNR on IRCNN's masks, beside that of its published output with the known pixels put back."""
    for name, percent in _IRCNN.items():
        truth, masked, theirs = (
            tnrec.io.read(folder / f"{name}{end}.png").data
            for end in ("", f"_{percent}_masked", f"_{percent}_ircnn")
        )
        mask = over_bands(np.asarray(np.atleast_3d(masked).any(axis=2)), truth.shape)
        estimates = {"IRCNN": np.where(mask, masked, theirs)} | {
            method: tnrec.complete(masked, mask, method=method).estimate.clip(0, 255).round()
            for method in ("tiled", "auto")
        }
        scores = {key: round(psnr(truth, x, data_range=255), 2) for key, x in estimates.items()}
        yield {"picture": name, "missing": f"{percent}%", **scores}


def scratched_photo(data_dir: Path) -> tuple[Array, Mask]:
    """Four megapixels made of sixteen Kodak photos, and a scratch across them."""
    kodak = open_dataset("kodak", data_dir=data_dir)
    photos = [kodak.load(name).data for name in kodak.names]
    wide = [photo for photo in photos if photo.shape[0] < photo.shape[1]][-16:]
    mosaic = np.vstack([np.hstack(wide[first : first + 4]) for first in range(0, 16, 4)])
    mask = np.ones((*_LARGE, 3), bool)
    mask[skimage.draw.line(*_SCRATCH)] = False
    return mosaic[: _LARGE[0], : _LARGE[1]].copy(), mask


def scratch_rows(truth: Array, mask: Mask) -> Iterator[Row]:
    """PSNR in the scratch, and the least CPU time of a few runs on one thread."""
    damaged = truth * mask
    for method in ("biharmonic", "tiled", "auto"):
        times = []
        for _ in range(_REPEATS):
            began = time.process_time()
            if method == "biharmonic":
                estimate = biharmonic(damaged, mask)
            else:
                estimate = tnrec.complete(damaged, mask, method=method).estimate
            times.append(time.process_time() - began)
        score = psnr(truth[~mask], estimate[~mask].clip(0, 255), data_range=255)
        yield {"method": method, "psnr": score, "cpu_seconds": min(times)}


@click.command()
@click.argument("data_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data_dir: Path) -> None:
    """Print both tables."""
    click.echo(render(list(ircnn_rows(data_dir / "inpainting")), "table"))
    with threadpool_limits(1):
        click.echo(render(list(scratch_rows(*scratched_photo(data_dir))), "table"))


if __name__ == "__main__":
    main()
