import numpy as np
import pytest

from tnrec import InputError
from tnrec.corruption import bayer_mask, sampling_mask
from tnrec.suite.classical import FILTERS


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


def test_bilinear_is_the_textbooks_on_a_bayer_pattern():
    data = np.random.default_rng(0).random((6, 6, 3))
    mask = bayer_mask(data.shape)
    filled = FILTERS["complete"]["bilinear"](data * mask, mask)
    red, green, blue = data.transpose(2, 0, 1)
    cross = green[[1, 3, 2, 2], [2, 2, 1, 3]].mean()
    np.testing.assert_allclose(filled[2, 2], [red[2, 2], cross, blue[1:4:2, 1:4:2].mean()])
    np.testing.assert_allclose(
        filled[2, 3], [red[2, 2:5:2].mean(), green[2, 3], blue[1:4:2, 3].mean()]
    )


def test_bilinear_refuses_a_wide_gap():
    mask = np.pad(np.zeros((3, 3), bool), 1, constant_values=True)
    with pytest.raises(InputError, match="use biharmonic"):
        FILTERS["complete"]["bilinear"](mask * 1.0, mask)
