"""The check on `data_range`, which metrics and corruption share."""

import math
from numbers import Real

from ..errors import InputError


def check_data_range(data_range: object) -> float:
    """Return `data_range` as a positive, finite float."""
    if not isinstance(data_range, Real) or not 0 < float(data_range) < math.inf:
        raise InputError(
            f"data_range must be a positive number, such as 255 for 8-bit images, not {data_range}"
        )
    return float(data_range)
