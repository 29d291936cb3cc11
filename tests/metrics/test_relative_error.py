import numpy as np
import pytest

from tnrec.metrics import UndefinedMetricError, rse


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_rse_is_the_norm_of_the_error_over_that_of_the_reference(unit):
    x, y = np.random.default_rng(0).normal(size=(2, 4, 5, 3))
    assert rse(x * unit, y * unit) == pytest.approx(np.sqrt(((x - y) ** 2).sum() / (x**2).sum()))


def test_rse_does_not_wrap_integers_and_needs_a_reference():
    assert rse(np.uint8([3, 4]), np.uint8([3, 5])) == pytest.approx(0.2)
    with pytest.raises(UndefinedMetricError, match="zero throughout"):
        rse(np.zeros(3), np.ones(3))
