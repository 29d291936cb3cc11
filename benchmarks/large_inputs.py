"""Files for the benchmark of blocks, made of a real cube and a real photo, mirrored to any size."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from tnrec.support.arrays import Array, mirrored

from .inputs import load_input

MISSING_SHARE = 0.3  # of the cube's entries
GAPS, GAP_SIDES = 12, (8, 64)  # in the map

_ROWS_AT_ONCE = 256
_TOP = 60_000  # values run from 1 to this, and 0 marks the gaps


def texture(name: str, data_dir: Path | None) -> Array:
    """The "cube" or the "photo", in 16 bits."""
    return np.asarray(np.rint(1 + (_TOP - 1) * load_input(name, data_dir, None).clean), np.uint16)


def spread(values: Array, rows: range, columns: int) -> Array:
    """Some rows of the endless picture that mirroring makes."""
    down, across = np.array(rows), np.arange(columns)
    return np.asarray(values[mirrored(down, len(values))][:, mirrored(across, values.shape[1])])


def write_cube(path: Path, cube: Array, side: int) -> None:
    """A .npy with gaps throughout."""
    random = np.random.default_rng(0)
    stored = np.lib.format.open_memmap(path, "w+", np.uint16, (side, side, cube.shape[2]))
    for top in range(0, side, _ROWS_AT_ONCE):
        part = spread(cube, range(top, min(top + _ROWS_AT_ONCE, side)), side)
        stored[top : top + _ROWS_AT_ONCE] = part * (random.random(part.shape) >= MISSING_SHARE)
    stored.flush()


def write_map(path: Path, band: Array, side: int, *, tiled: bool, compress: str | None) -> None:
    """A GeoTIFF of one band, with a few rectangular gaps."""
    random = np.random.default_rng(0)
    corners = random.integers(0, side - max(GAP_SIDES), (GAPS, 2))
    ends = corners + random.integers(*GAP_SIDES, (GAPS, 2))
    profile = {"count": 1, "height": side, "width": side, "dtype": "uint16", "nodata": 0}
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 3e5, 0, -10, 5e6)}
    with rasterio.open(path, "w", tiled=tiled, compress=compress, **profile, **place) as file:
        for top in range(0, side, _ROWS_AT_ONCE):
            part = spread(band, range(top, min(top + _ROWS_AT_ONCE, side)), side)
            for (first, left), (last, right) in zip(corners, ends, strict=True):
                part[max(first - top, 0) : max(last - top, 0), left:right] = 0
            file.write(part, 1, window=Window(0, top, side, len(part)))
