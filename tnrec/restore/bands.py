"""Keep the bands that a file calls bad out of a restore, and put them back as they were."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.formats.envi_header import items
from ..solvers.problem import describe_slices
from ..support.arrays import Array, Mask, band_count


@dataclass(frozen=True)
class Bands:
    """The bands of a file, with a flag for each. Without a bad one, nothing here makes a copy."""

    whole: Raster
    is_good: Mask

    @classmethod
    def of(cls, raster: Raster) -> "Bands":
        """Go by ENVI's bad-band list, `bbl`, if there is one."""
        count, listed = band_count(raster.data), raster.metadata.get("ENVI header fields", {})
        return cls(
            raster, _parse(listed["bbl"], count) if "bbl" in listed else np.ones(count, bool)
        )

    @property
    def any_bad(self) -> bool:
        return not self.is_good.all()

    @cached_property
    def good(self) -> Raster:
        """The file without its bad bands."""
        return replace(self.whole, data=self.select(self.whole.data))

    def select(self, array: Array) -> Array:
        """The good bands of an array of the file's shape."""
        return array.compress(self.is_good, axis=2) if self.any_bad else array

    def widen(self, array: Array, bad: Array | bool) -> Array:
        """From the good bands to the file's shape, with the others taken from `bad`."""
        if not self.any_bad:
            return array
        wide = np.array(np.broadcast_to(bad, self.whole.data.shape), order="C")
        wide[:, :, self.is_good] = array
        return wide

    def rejoin(self, good: Raster) -> Raster:
        """The restored good bands, among the bad ones as the file has them."""
        return replace(good, data=self.widen(good.data, self.whole.data))

    def numbers_in_file(self, good_bands: list[int]) -> list[int]:
        """The file's numbers for bands that were counted among the good ones."""
        if not self.any_bad:
            return good_bands
        numbers: list[int] = np.flatnonzero(self.is_good)[good_bands].tolist()
        return numbers

    def __str__(self) -> str:
        bad = np.flatnonzero(~self.is_good).tolist()
        return (
            f"the header's bad-band list (bbl) marks {len(bad)} of {self.is_good.size} bands: "
            f"{describe_slices({2: bad})} (counting from 0). Bad bands take no part and come back "
            "unchanged; what follows is about the others"
        )


def _parse(text: str, count: int) -> Mask:
    flags = []
    for item in items(text):
        try:
            flags.append({0.0: False, 1.0: True}[float(item)])
        except (ValueError, KeyError):
            raise InputError(
                f"the header's bad-band list (bbl) holds {item!r}; it must hold 1 for each good "
                "band and 0 for each bad one, with commas between them"
            ) from None
    if len(flags) != count:
        raise InputError(
            f"the header's bad-band list (bbl) has a length of {len(flags)}, but "
            f"`bands = {count}`; give it a 1 or a 0 for each band, or remove it"
        )
    if not any(flags):
        raise InputError(
            "the header's bad-band list (bbl) marks every band as bad, so there is nothing to "
            "restore; in that list 1 is a good band and 0 a bad one"
        )
    return np.array(flags)
