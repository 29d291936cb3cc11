"""A TIFF may declare the range of its values, which is known only after the last window."""

from pathlib import Path

import numpy as np
from tifffile import TiffFile

from ....support.arrays import Array
from ...raster import Raster
from . import ome, tags
from .draft import Draft
from .integrity import chain_of_pages


class Extremes:
    """The least and the greatest of each sample, in each window so far."""

    def __init__(self, header: Raster, draft: Draft) -> None:
        kept = {tag.code for tag in draft.tags} & tags.OF_THE_RANGE
        self._tags = {code: tags.in_metadata(header.metadata)[code] for code in kept}
        self._xml = draft.description["description"].decode() if ome.KEY in draft.metadata else ""
        self._found: list[Array] = []

    def add(self, pixels: Array) -> None:
        if self._tags or self._xml:
            others = tuple(range(pixels.ndim - 1))
            self._found += [each.reduce(pixels, axis=others) for each in (np.fmin, np.fmax)]

    def declare_in(self, file: Path) -> None:
        if not self._found:
            return
        found = np.array(self._found)
        widened = tags.still_true(self._tags, found, same_encoding=True)
        with TiffFile(file, mode="r+") as written:
            if (xml := ome.widened(self._xml, found)) != self._xml:
                written.pages.first.tags[tags.DESCRIPTION].overwrite(xml.encode())
            for page in chain_of_pages(written) if widened else ():
                for tag in widened:
                    if tag.code in page.tags:
                        page.tags[tag.code].overwrite(tag.value)
