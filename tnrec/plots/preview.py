"""Write a PNG that shows what a restore did. Matplotlib is slow to import, so import this late."""

import warnings
from pathlib import Path

import matplotlib.style

from ..axes import PLANE, is_series
from ..support.atomic import replacing
from ..support.wording import describe_shape
from .figure import picture_figure
from .names import printable
from .repair import Repair
from .series import series_figure
from .stretches import Readings


def write_preview(
    path: Path, repair: Repair, *, name: str, method: str, force: bool = True
) -> None:
    """Draw the repair of the file called `name`."""
    data = repair.before.data
    heading = f"{printable(name)}: {describe_shape(data.shape)} {data.dtype}, by {method}"
    # A user's own style might crop the figure, or send its text through LaTeX.
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if repair.roles and is_series(repair.roles, PLANE):
            figure = series_figure(Readings.of(repair, repair.roles), heading)
        else:
            figure = picture_figure(repair, heading)
        with replacing(path, force=force) as temporary:
            figure.savefig(temporary, format="png", metadata={"Title": heading})
