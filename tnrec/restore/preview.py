"""Write a PNG that shows what a restore did. Matplotlib is slow to import, so import this late."""

import warnings
from pathlib import Path

import matplotlib.style

from ..support.arrays import describe_shape
from ..support.atomic import replacing
from ..support.series_axes import has_time_but_no_frames
from .preview_figure import picture_figure
from .preview_names import printable
from .preview_series import series_figure
from .preview_stretches import Readings
from .repair import Repair


def write_preview(
    path: Path, repair: Repair, *, name: str, method: str, force: bool = True
) -> None:
    """Draw the repair of the file called `name`."""
    data = repair.before.data
    heading = f"{printable(name)}: {describe_shape(data.shape)} {data.dtype}, by {method}"
    # A user's own style might crop the figure, or send its text through LaTeX.
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if repair.roles and has_time_but_no_frames(repair.roles):
            figure = series_figure(Readings.of(repair, repair.roles), heading)
        else:
            figure = picture_figure(repair, heading)
        with replacing(path, force=force) as temporary:
            figure.savefig(temporary, format="png", metadata={"Title": heading})
