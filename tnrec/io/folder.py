"""A folder with an image per band or frame."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..support.arrays import band_count, describe_shape
from ..support.memory import require_memory
from .formats import is_image
from .raster import Origin, Raster, merge_grey

FOLDER = "folder"


def read(path: Path, read_image: Callable[[Path], Raster]) -> Raster:
    """Stack the images in natural order. Colour frames give three bands each."""
    files = _in_natural_order(list(path.iterdir()))
    candidates = _numbered([file for file in files if is_image(file) and file.is_file()])
    if not candidates:
        inner = [file for file in files if file.is_dir() and not file.name.startswith(".")]
        if len(inner) == 1 and inner[0].name == path.name:  # as archives often unpack
            return read(inner[0], read_image)
        raise InputError("the folder has no PNG, TIFF, JPEG or BMP image; pass a file in it")
    images: dict[str, Raster] = {}
    for file in candidates:
        images[file.name] = image = read_image(file)
        if len(images) == 1:
            needed = 2 * len(candidates) * image.data.nbytes
            require_memory(needed, f"a stack of {len(candidates)} images")
    bands = _alike(images)
    ignored = [file.name for file in files if file.name not in bands]
    return _stack(path, bands, _notes(bands, ignored))


def split(raster: Raster) -> dict[str, Raster]:
    """The images of a folder that holds `raster`, by file name: those it came from, or new ones."""
    data = np.atleast_3d(raster.data)
    images: dict[str, Raster] = raster.origin.layout.get("images", {})
    alike = [image.data for image in images.values() if image.data.dtype == data.dtype]
    if sum(map(band_count, alike)) != data.shape[2]:
        plain = data.dtype in (np.uint8, np.uint16) and raster.no_data is None
        suffix = ".png" if plain and "GeoTIFF tags" not in raster.metadata else ".tif"
        digits = max(2, len(str(data.shape[2])))
        images = {
            f"band_{index + 1:0{digits}}{suffix}": _band_of(raster, index)
            for index in range(data.shape[2])
        }
    parts = np.split(data, len(images), axis=2)
    return {
        name: replace(image, data=part)
        for (name, image), part in zip(images.items(), parts, strict=True)
    }


def _band_of(raster: Raster, index: int) -> Raster:
    metadata = dict(raster.metadata)
    metadata.pop("colour profile", None)  # it describes the three colours together
    if "wavelengths" in metadata:
        metadata["wavelengths"] = metadata["wavelengths"][index : index + 1]
    return replace(raster, metadata=metadata, origin=Origin())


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


def _stack(path: Path, bands: dict[str, Raster], notes: list[str]) -> Raster:
    images = list(bands.values())
    first = images[0]
    shared = all(image.no_data == first.no_data for image in images)
    has_marks = not shared or any(
        image.alpha is not None or image.masked is not None for image in images
    )
    metadata = {
        name: value
        for name, value in first.metadata.items()
        if all(image.metadata.get(name) == value for image in images)
    }
    metadata.pop("colour profile", None)
    if all("wavelengths" in image.metadata for image in images):
        metadata["wavelengths"] = [nm for image in images for nm in image.metadata["wavelengths"]]
    # Each image is remembered without its pixels, to be written back under its own name and tags.
    blanks = {
        name: replace(image, data=image.data[:0, :0].copy(), alpha=None, masked=None)
        for name, image in bands.items()
    }
    return Raster(
        np.dstack([image.data for image in images]),
        no_data=first.no_data if shared else None,
        masked=np.dstack([image.missing for image in images]) if has_marks else None,
        metadata=metadata,
        notes=notes,
        origin=Origin(path.absolute(), FOLDER, layout={"images": blanks}),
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
    if any(image.alpha is not None for image in bands.values()):
        notes.append("the images' alpha channels mark what is missing, and are not kept")
    return notes + list(dict.fromkeys(note for image in bands.values() for note in image.notes))
