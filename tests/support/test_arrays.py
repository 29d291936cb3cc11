import numpy as np

from tnrec.support.arrays import nan_median


def test_the_median_of_the_known_values_is_numpy_s():
    values = np.random.default_rng(0).normal(size=(6, 11, 3))
    values[values > 0.7] = np.nan
    np.testing.assert_allclose(nan_median(values), np.nanmedian(values, axis=1))
    assert np.isnan(nan_median(np.full((1, 4), np.nan))).all()
