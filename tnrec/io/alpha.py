"""A last channel that is tagged as alpha may be a band of data, such as near infrared."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from .raster import Raster

Alpha: TypeAlias = Literal["band", "transparency"]

_KEY = "alpha is a band"


def alpha_as_band(raster: Raster) -> Raster:
    """Make the alpha channel of a picture or a clip its last band."""
    if raster.alpha is None:
        return raster
    alpha, roles = np.expand_dims(raster.alpha, 2), raster.roles
    layout: dict[str, Any] = raster.origin.layout | {_KEY: True}
    data = raster.data if raster.data.ndim == alpha.ndim else np.expand_dims(raster.data, 2)
    if roles and "band" not in roles:
        roles = (*roles[:2], "band", *roles[2:])
        layout["order"] = (*layout["order"][:2], len(roles) - 1, *layout["order"][2:])
    return replace(
        raster,
        data=np.concatenate([data, alpha], axis=2),
        roles=roles,
        alpha=None,
        notes=[*raster.notes, "its alpha channel is taken as a band"],
        origin=replace(raster.origin, layout=layout),
    )


def has_alpha_band(raster: Raster) -> bool:
    """Whether the last band of the raster was a picture's alpha channel."""
    return _KEY in raster.origin.layout


def band_as_alpha(raster: Raster) -> Raster:
    """Undo `alpha_as_band`, so that the channel is written as it was tagged."""
    data = raster.data
    if not has_alpha_band(raster) or data.shape[2:3] not in ((2,), (4,)):
        return raster
    return replace(raster, data=data[:, :, :-1], alpha=data[:, :, -1])
