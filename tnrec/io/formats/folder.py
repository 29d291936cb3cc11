"""A folder with an image for each band or frame.

Reading finds the images that belong together and stacks them. Writing splits a raster into images
again, under the names and with the tags that they had.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ...axes import PLANE, USUAL_ORDER
from ...errors import InputError
from ...support.arrays import Array, band_count
from ...support.wording import describe_shape
from ..arranging import arranged, roles_for_writing, unknown_axes
from ..backend import Backend
from ..georeference import PLACE_KEYS, place_of
from ..options import ReadOptions
from ..raster import PER_BAND, Origin, Raster, merge_grey, over_entries
from ..reading import read_with
from ..registry import is_image
from ..sidecars import describing
from ..sizes import require_room

_RGB = 3
_MOST_LISTED = 6  # ignored files in a note
_STEMS = {"time": "frame", "depth": "slice"}


@dataclass(frozen=True)
class FolderOrigin:
    """The images of a folder, without their pixels, by file name."""

    images: dict[str, Raster]


# Choosing the images


def _read(path: Path, options: ReadOptions) -> Raster:
    """Stack the images in natural order. Colour frames give three bands each."""
    files = _in_natural_order(list(path.iterdir()))
    candidates = _numbered([file for file in files if is_image(file) and file.is_file()])
    if not candidates:
        inner = [file for file in files if file.is_dir() and not file.name.startswith(".")]
        if len(inner) == 1 and inner[0].name == path.name:  # as archives often unpack
            return _read(inner[0], options)
        raise InputError(
            "the folder has no PNG, TIFF, JPEG, BMP, PGM or PPM image; pass a file in it"
        )
    images: dict[str, Raster] = {}
    for file in candidates:
        images[file.name] = image = read_with(file, ReadOptions(alpha=options.alpha), file.name)
        if _is_whole_set(image, candidates):
            return replace(
                image, notes=[f"read as the set that {file.name} describes", *image.notes]
            )
        if len(images) == 1:
            require_room((*image.data.shape, len(candidates)), image.data.dtype)
    _require_one_grid(images)
    bands = _of_commonest_kind(images)
    ignored = [file.name for file in files if file.name not in bands]
    if ignored:
        sidecars = {file.name for name in bands for file in describing(path / name).values()}
        ignored = [name for name in ignored if name not in sidecars]
    return _stack(path, bands, _notes(bands, ignored))


def _is_whole_set(image: Raster, files: list[Path]) -> bool:
    """Whether the image is a multi-file OME-TIFF that includes all the other files."""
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
    """The stem, with # for each number."""
    return re.sub(r"\d+(\.\d+)?", "#", Path(name).stem.casefold())


def _numbered(files: list[Path]) -> list[Path]:
    """If most names form a numbered series, drop the others, such as `mask.png`."""
    patterns = Counter(_pattern(file.name) for file in files)
    series, count = patterns.most_common(1)[0] if files else ("", 0)
    if "#" not in series or count < max(2, len(files) / 2):
        return files
    return [file for file in files if _pattern(file.name).count("#") >= series.count("#")]


def _of_commonest_kind(images: dict[str, Raster]) -> dict[str, Raster]:
    """Keep the images of the commonest size and type. Refuse a misfit that is named like them."""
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
    """Refuse maps that are not aligned. A colour preview among grey bands is exempt."""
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
        more = f" and {len(ignored) - _MOST_LISTED} more" if len(ignored) > _MOST_LISTED else ""
        notes.append(f"ignored {', '.join(ignored[:_MOST_LISTED])}{more}: not among the bands")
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


# Stacking


def _stack(path: Path, bands: dict[str, Raster], notes: list[str]) -> Raster:
    images = list(bands.values())
    first = images[0]
    shared = len({str(image.no_data) for image in images}) == 1  # NaN is not equal to itself
    has_marks = not shared or any(
        image.alpha is not None or image.masked is not None for image in images
    )
    headers = {
        name: replace(image, data=image.data[:0, :0].copy(), alpha=None, masked=None)
        for name, image in bands.items()
    }
    is_colour = first.data.shape[2:] == (_RGB,) and (first.roles or ("band",))[-1] == "band"
    storages = {image.origin.storage for image in images}
    flat = (*first.data.shape[:2], -1)
    return Raster(
        np.dstack([image.data.reshape(flat) for image in images]),
        no_data=first.no_data if shared else None,
        masked=np.dstack([image.missing.reshape(flat) for image in images]) if has_marks else None,
        metadata=_shared_metadata(images),
        notes=notes,
        origin=Origin(
            path.absolute(),
            frame_bands=_RGB if is_colour else 0,
            maybe_lossy=any(image.origin.maybe_lossy for image in images),
            storage=storages.pop() if len(storages) == 1 else None,
            private=FolderOrigin(headers),
        ),
    )


def _shared_metadata(images: list[Raster]) -> dict[str, Any]:
    """The metadata that holds for the stack. The rest is only named, to report its loss."""
    metadata: dict[str, Any] = {}
    images = _with_comparable_scales(images)
    for name in dict.fromkeys(name for image in images for name in image.metadata):
        values = [image.metadata.get(name) for image in images]
        if name in PER_BAND and all(values):
            metadata[name] = [each for value in values for each in value or ()]
        elif name in PLACE_KEYS or all(value == values[0] for value in values):
            metadata[name] = next(filter(None, values))
        else:
            metadata[f"each image's own {name}"] = True
    metadata.pop("colour profile", None)
    return metadata


def _with_comparable_scales(images: list[Raster]) -> list[Raster]:
    """Give every band a scale and an offset, unless one scale factor serves them all."""
    factors = {image.metadata.get("scale factor") for image in images}
    if len(factors) == 1 and not any("scales" in image.metadata for image in images):
        return images
    comparable, has_offsets = [], any("offsets" in image.metadata for image in images)
    for image in images:
        metadata, count = dict(image.metadata), band_count(image.data)
        metadata.setdefault("scales", [1 / metadata.pop("scale factor", 1)] * count)
        if has_offsets:
            metadata.setdefault("offsets", [0.0] * count)
        comparable.append(replace(image, metadata=metadata))
    return comparable


# Splitting


def _split(raster: Raster) -> dict[str, Raster]:
    """The images to write, by file name: those that the raster was read from, or new ones."""
    axis, each = _split_axis(raster)
    data = _side_by_side(raster.data, raster, axis)
    source = raster.origin.record(FolderOrigin)
    images = source.images if source else {}
    alike = [image.data for image in images.values() if image.data.dtype == data.dtype]
    is_new = sum(map(band_count, alike)) != data.shape[2]
    if is_new:
        images = _new_images(raster, _STEMS.get(axis, "band"), data.shape[2] // each, each)

    def parts(array: Array | None) -> list[Array | None]:
        if array is None:
            return [None] * len(images)
        return list(np.split(_side_by_side(array, raster, axis), len(images), axis=2))

    masked = None if raster.masked is None else over_entries(raster.masked, raster)
    alpha = None if raster.alpha is None else over_entries(raster.alpha, raster)
    split_up = {}
    for (name, image), bands, mask, opacity in zip(
        images.items(),
        np.split(data, len(images), axis=2),
        parts(masked),
        parts(alpha),
        strict=True,
    ):
        shape = (*data.shape[:2], *(image.data.shape[2:] if not is_new else bands.shape[2:]))
        split_up[name] = replace(
            image,
            data=bands.reshape(shape),
            masked=None if mask is None else mask.reshape(shape),
            alpha=None if opacity is None else opacity[:, :, 0],
        )
    return split_up


def _split_axis(raster: Raster) -> tuple[str, int]:
    """The role of the axis along which to split, and the number of bands in each image."""
    shape, roles = raster.data.shape, roles_for_writing(raster)
    if len(shape) <= 3:
        return (roles[2] if roles and roles[:2] == PLANE and len(shape) == 3 else "band"), 1
    if roles is None:
        raise unknown_axes(raster)
    _, _, slices, bands, frames = arranged(raster.data, roles, USUAL_ORDER).shape
    if slices > 1 and frames > 1:
        raise InputError(
            f"a folder holds frames or slices, but {describe_shape(shape)} has both; "
            "write .tif, .npy or .mat"
        )
    return "depth" if slices > 1 else "time", bands


def _side_by_side(array: Array, raster: Raster, axis: str) -> Array:
    """Reshape an array like the data to three axes, with the images' bands in sequence."""
    if array.ndim <= 3:
        return np.atleast_3d(array)
    images = arranged(array, roles_for_writing(raster) or (), (*PLANE, axis, "band"))
    return images.reshape(*images.shape[:2], -1)


def _new_images(raster: Raster, stem: str, count: int, bands: int) -> dict[str, Raster]:
    """The names and metadata of new images. They are PNG if that loses nothing, or else TIFF."""
    is_plain = raster.no_data is None and raster.metadata.keys().isdisjoint(PLACE_KEYS)
    is_picture = raster.data.dtype in (np.uint8, np.uint16) and bands in (1, _RGB)
    suffix, digits = ".png" if is_plain and is_picture else ".tif", max(2, len(str(count)))
    images = {}
    for index in range(count):
        metadata = dict(raster.metadata)
        if stem == "band":
            metadata.pop("colour profile", None)  # it describes the three colours together
            metadata |= {
                key: metadata[key][index : index + 1] for key in PER_BAND if key in metadata
            }
        images[f"{stem}_{index + 1:0{digits}}{suffix}"] = replace(
            raster, roles=None, metadata=metadata, origin=Origin()
        )
    return images


def _write(raster: Raster, path: Path) -> None:
    raise RuntimeError("a folder is written as its members")


BACKEND = replace(Backend.of_codec(_read, _write), members=_split)
