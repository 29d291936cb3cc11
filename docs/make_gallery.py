"""Remake the pictures of gallery.md: damage the bundled data, and run that page's commands.

Run `python docs/make_gallery.py`. Given a folder, it leaves the damaged and repaired files there.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import tnrec
from tnrec.corruption import dead_lines, gaussian_noise, scratch_mask, stripes, text_mask
from tnrec.datasets import Sample

PAGE = Path(__file__).with_name("gallery.md")
PICTURES = PAGE.with_suffix("")
MOST_BYTES = 400_000


def bundled(dataset: str, name: str) -> Sample:
    return tnrec.datasets.open_dataset(dataset).load(name)


def write_scratched_photo(folder: Path) -> None:
    photo = bundled("bundled-photos", "chelsea").data
    shape = photo.shape[:2]
    intact = scratch_mask(shape, 6, seed=0) & text_mask(shape, 3, seed=0)
    scratched = np.where(intact[:, :, None], photo, 255)
    tnrec.io.write(folder / "scratched.png", scratched.astype(np.uint8))
    tnrec.io.write(folder / "marks.png", np.where(intact, 0, 255).astype(np.uint8))


def write_striped_cube(folder: Path) -> None:
    sample = bundled("bundled-cube", "indian_pines")
    low, high = sample.data.min(axis=(0, 1)), sample.data.max(axis=(0, 1))
    cube = gaussian_noise((sample.data - low) / (high - low), 0.03, data_range=1, seed=0)
    cube = stripes(cube, range(0, 31, 2), data_range=1, seed=0)
    cube = dead_lines(cube, range(10, 20), seed=0)
    metadata = {"wavelengths": np.linspace(400, 697, 31).tolist(), "wavelength units": "nm"}
    raster = tnrec.io.Raster(cube.astype(np.float32), metadata=metadata)
    tnrec.io.write(folder / "striped.hdr", raster)


def write_table_with_outages(folder: Path) -> None:
    sample = bundled("bundled-series", "generated_series")
    assert sample.series is not None
    assert sample.series.given is not None
    readings = np.where(sample.series.given, sample.data, np.nan).reshape(len(sample.data), -1)
    hours = pd.date_range("2024-03-04", periods=readings.shape[1], freq="h", name="time")
    names = [f"sensor {number + 1}" for number in range(len(readings))]
    pd.DataFrame(readings.T, hours, names).to_csv(folder / "outages.csv", float_format="%.0f")


def write_clip(folder: Path) -> None:
    clip = bundled("bundled-clip", "generated_clip")
    raster = tnrec.io.Raster(clip.data.astype(np.uint8), roles=clip.layout)
    tnrec.io.write(folder / "passing.webp", raster)


def write_inputs(folder: Path) -> None:
    for write in (write_scratched_photo, write_striped_cube, write_table_with_outages, write_clip):
        write(folder)


def commands() -> list[list[str]]:
    """The page's own commands, so that it cannot show others than those that were run."""
    lines = re.findall(r"^tnrec .*", PAGE.read_text("utf-8"), re.MULTILINE)
    return [shlex.split(line) for line in lines]


def publish(preview: Path) -> None:
    """Copy a preview to the page's folder. A large one is reduced to 256 colours."""
    if preview.stat().st_size <= MOST_BYTES:
        shutil.copy(preview, PICTURES)
        return
    with Image.open(preview) as picture:
        colours = picture.convert("RGB")
    palette = colours.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3)
    colours.quantize(palette=palette).save(PICTURES / preview.name, optimize=True)


def make_gallery(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_inputs(folder)
    for command in commands():
        subprocess.run(command, cwd=folder, check=True)
        publish(folder / command[command.index("--preview") + 1])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make_gallery(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
