import numpy as np
import pytest

from tnrec.corruption import sampling_mask
from tnrec.suite.planning.classical import FILTERS


@pytest.mark.parametrize("shape", [(12, 13), (12, 13, 3)])
@pytest.mark.parametrize("whole_pixels", [False, True])
def test_biharmonic_inpainting_recovers_a_plane(shape, whole_pixels):
    plane = 10.0 * np.indices(shape).sum(axis=0)
    mask = np.ones(shape, bool)
    mask[2:-2, 2:-2] = sampling_mask(shape, 0.5, seed=0, whole_pixels=whole_pixels)[2:-2, 2:-2]
    filled = FILTERS["complete"]["biharmonic"](plane * mask, mask)
    np.testing.assert_allclose(filled, plane, atol=1e-8)


@pytest.mark.parametrize("size", [3, 5, 7])
def test_the_median_stays_within_a_band(size):
    data = np.random.default_rng(0).random((size, size, 3))
    centre = FILTERS["rpca"][f"median-{size}"](data)[size // 2, size // 2]
    np.testing.assert_array_equal(centre, np.median(data, axis=(0, 1)))
