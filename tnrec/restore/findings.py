"""Tell the user what robust PCA found in a cube: its rank, its noise and its faulty lines."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..axes import Axes
from ..solvers.problem import describe_slices
from .bands import Bands
from .missing import percent

_NAMED = 3  # pixels that a note names; `Result.details` has them all


def describe_findings(details: dict[str, Any], bands: Bands, axes: Axes) -> Iterator[str]:
    """Bands are numbered as in the file, which may have bad ones that the method never saw."""
    noun = axes.nouns[axes.beyond_plane[0]] if len(axes.beyond_plane) == 1 else "band"
    if "band_noise" in details:
        yield f"rank {details['rank']}; {_noise(details['band_noise'], bands, noun)}"
    if "band_outliers" in details and "impulses" in details["noise"]:
        shares = [share for share in details["band_outliers"] if share is not None]
        usual, most = percent(np.mean(shares)), percent(max(shares))
        yield f"impulses: {usual} of the readings, and up to {most} in a {noun}"
    for kind in ("stripes", "dead_lines"):
        if listed := details.get(kind):
            yield f"{kind.replace('_', ' ')}: {_lines(listed, bands, noun)} (counting from 0)"
    if pixels := details.get("rare_pixels"):
        places = ", ".join(f"({row}, {column})" for row, column in pixels[:_NAMED])
        yield (
            f"pixels with a spectrum of their own, which was kept: {len(pixels):,}, at "
            f"{places}{', ...' * (len(pixels) > _NAMED)}"
        )


def _noise(deviations: list[float | None], bands: Bands, noun: str) -> str:
    noise = np.array(deviations, float)
    if not np.nanmax(noise):
        return "no dense noise"
    quietest, noisiest = bands.numbers_in_file([int(np.nanargmin(noise)), int(np.nanargmax(noise))])
    return (
        f"noise by {noun}, in the data's units: median {np.nanmedian(noise):.3g}, from "
        f"{np.nanmin(noise):.3g} ({noun} {quietest}) to {np.nanmax(noise):.3g} ({noun} {noisiest})"
    )


def _lines(listed: list[dict[str, Any]], bands: Bands, noun: str) -> str:
    """How many there are, in which bands, and where."""
    numbers = bands.numbers_in_file([each["band"] for each in listed])
    where = describe_slices({0: numbers}, [noun])
    counts = {way: sum(len(each[way]) for each in listed) for way in ("rows", "columns")}
    places = {
        axis: sorted({line for each in listed for line in each[way]})
        for axis, way in enumerate(counts)
        if counts[way]
    }
    return f"{sum(counts.values()):,} in {where}; they lie in {describe_slices(places)}"
