"""The faulty lines of a picture or a cube, in both directions, and how they are reported."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from ..bands import Bands
from .dead import dead_columns
from .spatial import column_stripes, count_places

Listing: TypeAlias = dict[str, list[dict[str, int | list[int]]]]

SEVERAL = 3  # places; a sensor's stripes come in numbers, and a pole or a road may be alone


@dataclass(frozen=True)
class Lines:
    """Marked lines: bands x rows, and bands x columns."""

    rows: Mask
    columns: Mask

    @classmethod
    def dead(cls, values: Array, mask: Mask) -> Self:
        return cls(
            dead_columns(values.swapaxes(1, 2), mask.swapaxes(1, 2)), dead_columns(values, mask)
        )

    def __bool__(self) -> bool:
        return bool(self.rows.any() or self.columns.any())

    def __or__(self, other: "Lines") -> "Lines":
        return Lines(self.rows | other.rows, self.columns | other.columns)

    def entries(self) -> Mask:
        return self.rows[:, :, None] | self.columns[:, None]

    def listed(self, bands: Bands) -> list[dict[str, int | list[int]]]:
        """For each band that has any, the indices of its marked rows and columns."""
        return [
            {
                "band": band,
                "rows": np.flatnonzero(rows).tolist(),
                "columns": np.flatnonzero(columns).tolist(),
            }
            for band, rows, columns in zip(
                np.flatnonzero(bands.live).tolist(), self.rows, self.columns, strict=True
            )
            if rows.any() or columns.any()
        ]


def stripes_in(images: Array, mask: Mask, fewest: int) -> tuple[Array, Lines]:
    """`column_stripes`, and then the same for the rows."""
    down, columns = column_stripes(images, mask, fewest)
    across, rows = column_stripes((images - down).swapaxes(1, 2), mask.swapaxes(1, 2), fewest)
    return down + across.swapaxes(1, 2), Lines(rows, columns)


def without_faulty_lines(problem: Problem, fewest: int) -> tuple[Problem, Listing]:
    """A picture with its stripes subtracted and its dead lines missing, and where those were.

    Each kind must turn up in at least the `fewest` places.
    """
    bands = Bands.of(problem)
    dead = Lines.dead(bands.values, bands.mask)
    dead = Lines(*(lines & (count_places(lines) >= fewest) for lines in (dead.rows, dead.columns)))
    data, observed = bands.arrange(problem.data), problem.data[problem.mask]
    # Readings at an end of the range are clipped or impulses, and say nothing of a line's error.
    telling = bands.mask & ~dead.entries() & (observed.min() < data) & (data < observed.max())
    stripes, striped = stripes_in(bands.values, telling, fewest)
    found = {"stripes": striped.listed(bands), "dead_lines": dead.listed(bands)}
    if not striped and not dead:
        return problem, found

    mended, missing = problem.data.copy(), np.zeros_like(problem.mask)
    np.moveaxis(mended, bands.axis, 0)[bands.live] -= stripes * telling * bands.spread
    np.moveaxis(missing, bands.axis, 0)[bands.live] = dead.entries()
    return replace(problem, data=mended).without(missing), found


def with_lines(fit: Solution, lines: Listing) -> Solution:
    """Add what `without_faulty_lines` found to the details of a later fit."""
    if not (kinds := [kind.replace("_", " ") for kind in lines if lines[kind]]):
        return fit
    return replace(
        fit, details=fit.details | lines | {"noise": fit.details.get("noise", []) + kinds}
    )
