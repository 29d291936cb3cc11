"""A last channel that is tagged as alpha may be a band of data, such as near infrared."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from .raster import Raster

Alpha: TypeAlias = Literal["band", "transparency"]

_KEY = "alpha is a band"


def alpha_as_band(raster: Raster) -> Raster:
    """Make the alpha channel of a picture or a clip its last band."""
    if raster.alpha is None:
        return raster
    alpha, roles = np.expand_dims(raster.alpha, 2), raster.roles
    data = raster.data if raster.data.ndim == alpha.ndim else np.expand_dims(raster.data, 2)
    if roles and "band" not in roles:
        roles = (*roles[:2], "band", *roles[2:])
    return replace(
        raster,
        data=np.concatenate([data, alpha], axis=2),
        roles=roles,
        alpha=None,
        notes=[*raster.notes, "its alpha channel is taken as a band"],
        origin=replace(raster.origin, layout=raster.origin.layout | {_KEY: True}),
    )


def band_as_alpha(raster: Raster) -> Raster:
    """Undo `alpha_as_band`, so that the channel is written as it was tagged."""
    data = raster.data
    if not raster.origin.layout.get(_KEY) or data.shape[2:3] not in ((2,), (4,)):
        return raster
    return replace(raster, data=data[:, :, :-1], alpha=data[:, :, -1])
