"""Validate a share or a data range. Imports no NumPy, since the commands use it on start-up."""

import math
from collections.abc import Container
from numbers import Real

from ..errors import InputError


def check_share(
    share: float, meaning: str, *, ends: Container[float] = (0, 1), verb: str = "write"
) -> float:
    """Return a share between 0 and 1, or one of `ends`. `meaning` begins the error's sentence."""
    if 0 < share < 1 or share in ends:
        return share
    cure = f"for {share:g}% {verb} {share / 100:g}" if 1 < share <= 100 else f"{verb} it like 0.2"
    raise InputError(f"{meaning}, between 0 and 1, not {share:g}; {cure}")


def check_data_range(data_range: object) -> float:
    """Return `data_range` as a positive, finite float."""
    if not isinstance(data_range, Real) or not 0 < float(data_range) < math.inf:
        raise InputError(
            f"data_range must be a positive number, such as 255 for 8-bit images, not {data_range}"
        )
    return float(data_range)
