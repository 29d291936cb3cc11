"""A folder with an image per band or frame."""

from dataclasses import replace
from pathlib import Path

from ...backend import Backend
from ...options import ReadOptions
from ...raster import Raster
from ...reading import read_with
from . import reading
from .splitting import split


def _read(path: Path, options: ReadOptions) -> Raster:
    of_images = ReadOptions(alpha=options.alpha)
    return reading.read(path, lambda file: read_with(file, of_images, file.name))


def _write(raster: Raster, path: Path) -> None:
    raise RuntimeError("a folder is written as its members")


BACKEND = replace(Backend.of_codec(_read, _write), members=split)
