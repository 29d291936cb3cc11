"""Find the images of a folder that belong together, and their order."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....support.arrays import band_count
from ....support.memory import require_memory
from ....support.wording import describe_shape
from ...georeference import PLACE_KEYS, place_of
from ...raster import Raster, merge_grey
from ...registry import is_image
from ...sidecars import describing
from ...sizes import ROOM_CHECK
from .stacking import stack


def read(path: Path, read_image: Callable[[Path], Raster]) -> Raster:
    """Stack the images in natural order. Colour frames give three bands each."""
    files = _in_natural_order(list(path.iterdir()))
    candidates = _numbered([file for file in files if is_image(file) and file.is_file()])
    if not candidates:
        inner = [file for file in files if file.is_dir() and not file.name.startswith(".")]
        if len(inner) == 1 and inner[0].name == path.name:  # as archives often unpack
            return read(inner[0], read_image)
        raise InputError(
            "the folder has no PNG, TIFF, JPEG, BMP, PGM or PPM image; pass a file in it"
        )
    images: dict[str, Raster] = {}
    for file in candidates:
        images[file.name] = image = read_image(file)
        if _is_whole_set(image, candidates):
            return replace(
                image, notes=[f"read as the set that {file.name} describes", *image.notes]
            )
        if len(images) == 1:
            needed = 2 * len(candidates) * image.data.nbytes
            if check := ROOM_CHECK.get():
                check(needed)
            require_memory(needed, f"a stack of {len(candidates)} images")
    _require_one_grid(images)
    bands = _alike(images)
    used = {*bands, *(file.name for name in bands for file in describing(path / name).values())}
    ignored = [file.name for file in files if file.name not in used]
    return stack(path, bands, _notes(bands, ignored))


def _is_whole_set(image: Raster, files: list[Path]) -> bool:
    """Whether the image is an OME-TIFF that has brought in all the others."""
    parts = image.origin.file_set
    if len(parts) < 2:
        return False
    if others := [file.name for file in files if file.name not in parts]:
        raise InputError(
            f"{min(parts)} and {len(parts) - 1} more are one stack, but {others[0]} is no part of "
            "it; pass a file of the stack, and not the folder"
        )
    return True


def _in_natural_order(files: list[Path]) -> list[Path]:
    """Put b2 before b10, 450.25nm before 450.5nm, and yet scan1.2 before scan1.10."""
    # If the names differ only after a point, what follows it is a count and not a fraction.
    wholes = {tuple(re.findall(r"(?<![\d.])\d+", file.stem)) for file in files if is_image(file)}
    number = r"\d+(?:\.\d+)?" if len(wholes - {()}) > 1 else r"\d+"

    def key(file: Path) -> list[tuple[str, Decimal]]:
        parts = re.findall(rf"(\D*)({number})?", file.stem.casefold())
        return [(text, Decimal(digits or -1)) for text, digits in parts]

    return sorted(sorted(files), key=key)


def _pattern(name: str) -> str:
    return re.sub(r"\d+(\.\d+)?", "#", Path(name).stem.casefold())


def _numbered(files: list[Path]) -> list[Path]:
    """Where most names form a numbered series, drop those like `mask.png` that are not of it."""
    patterns = Counter(_pattern(file.name) for file in files)
    series, count = patterns.most_common(1)[0] if files else ("", 0)
    if "#" not in series or count < max(2, len(files) / 2):
        return files
    return [file for file in files if _pattern(file.name).count("#") >= series.count("#")]


def _alike(images: dict[str, Raster]) -> dict[str, Raster]:
    """Keep the images of the commonest size and type. One of their series may not differ."""
    grey = {name: replace(image, data=merge_grey(image.data)) for name, image in images.items()}
    in_colour = sum(image.data.ndim > 2 for image in grey.values())
    if in_colour <= len(images) / 2:
        images = grey
    kinds = {
        name: f"{describe_shape(image.data.shape)} {image.data.dtype}"
        for name, image in images.items()
    }
    counts = Counter(kinds.values())
    typical = max(images, key=lambda name: (counts[kinds[name]], -images[name].data.ndim))
    bands = {name: image for name, image in images.items() if kinds[name] == kinds[typical]}
    series = {_pattern(name) for name in bands}
    for name in sorted(images.keys() - bands.keys()):
        is_preview = images[name].data.ndim > images[typical].data.ndim
        if _pattern(name) in series or (len(bands) == 1 and not is_preview):
            raise InputError(
                f"{name} is {kinds[name]} but {typical} is {kinds[typical]}; all bands must be "
                "alike. To restore separate images, pass the files and not their folder."
            )
    return bands


def _require_one_grid(images: dict[str, Raster]) -> None:
    """Maps must lie on each other. A colour preview among grey bands need not."""
    ndim, _ = Counter(sorted(image.data.ndim for image in images.values())).most_common(1)[0]
    maps = [(name, place_of(image)) for name, image in images.items() if image.data.ndim <= ndim]
    placed = [(name, place) for name, place in maps if place]
    for name, place in placed[1:]:
        first, grid = placed[0]
        if reason := place.difference_from(grid, images[first].data.shape):
            raise InputError(
                f"{name} is on another grid than {first}: {reason}. Resample them to one grid, as "
                "gdalwarp does. To restore separate images, pass the files and not their folder."
            )


def _notes(bands: dict[str, Raster], ignored: list[str]) -> list[str]:
    names = list(bands)
    each = band_count(bands[names[0]].data)
    what = "bands" if each == 1 else f"frames of {each} bands each"
    notes = [f"read {len(names)} images as {what}, from {names[0]} to {names[-1]}"]
    if ignored:
        more = f" and {len(ignored) - 6} more" if len(ignored) > 6 else ""
        notes.append(f"ignored {', '.join(ignored[:6])}{more}: not among the bands")
    numbers = [found[-1] for name in names if (found := re.findall(r"\d+", Path(name).stem))]
    steps = np.diff([float(number) for number in numbers])
    if len(numbers) == len(names) > 2 and np.median(steps) == 1 and steps.max() > 1:
        gap = int(steps.argmax())
        notes.append(f"the numbering skips from {names[gap]} to {names[gap + 1]}")
    unplaced = [
        name for name, image in bands.items() if image.metadata.keys().isdisjoint(PLACE_KEYS)
    ]
    if 0 < len(unplaced) < len(bands):
        notes.append(
            f"{unplaced[0]} has no place on the map, and is taken to lie on the others' grid"
        )
    if any(image.alpha is not None for image in bands.values()):
        notes.append("the images' alpha channels mark what is missing, and are not kept")
    return notes + list(dict.fromkeys(note for image in bands.values() for note in image.notes))
