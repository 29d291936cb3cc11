"""`tiled` and `auto` on clips and volumes, where time and depth are neighbours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import tnrec

CLIP = "row,column,band,time"


@pytest.fixture
def clip(photo):
    """A camera that pans by a pixel a frame."""
    return np.stack([photo[8:32, shift : shift + 24] for shift in range(12)], axis=-1)


@pytest.fixture
def volume():
    """Blobs with sharp edges."""
    return np.tanh(30 * gaussian_filter(np.random.default_rng(0).normal(size=(20, 20, 24)), 2))


def some_of(data, share):
    return np.random.default_rng(0).random(data.shape) < share


def error(estimate, truth):
    return np.sqrt(np.mean((estimate.reshape(truth.shape) - truth) ** 2))


def test_frames_are_better_than_stacked_bands(clip):
    mask = some_of(clip, 0.2)
    stacked = tnrec.complete(clip.reshape(24, 24, -1), mask.reshape(24, 24, -1), method="tiled")
    result = tnrec.complete(clip, mask, method="tiled")
    assert result.details["layout"] == CLIP
    assert error(result.estimate, clip) < 0.8 * error(stacked.estimate, clip)


def test_the_order_of_the_axes_does_not_matter(clip):
    mask, order = some_of(clip, 0.3), (3, 0, 1, 2)
    expected = tnrec.complete(clip, mask, method="tiled", layout=CLIP).estimate
    result = tnrec.complete(clip.transpose(order), mask.transpose(order), method="tiled")
    assert_allclose(result.estimate, expected.transpose(order))


def test_auto_sees_a_volume_and_uses_its_depth(volume):
    mask = some_of(volume, 0.5)
    as_bands, result = tnrec.complete(volume, mask, method="tiled"), tnrec.complete(volume, mask)
    assert result.details["layout"] == "row,column,depth"
    assert error(result.estimate, volume) < 0.8 * error(as_bands.estimate, volume)


def test_a_lost_frame_is_closer_than_the_mean_of_its_neighbours(clip):
    mask = np.arange(12).reshape(1, 1, 1, -1) != 5
    with pytest.warns(tnrec.UnobservedWarning, match="frame 5"):
        estimate = tnrec.complete(clip, mask, method="tiled", layout=CLIP).estimate
    between = (clip[..., 4] + clip[..., 6]) / 2
    assert error(estimate[..., 5], clip[..., 5]) < 0.8 * error(between, clip[..., 5])


def test_impulses_are_removed_from_a_clip(clip):
    noisy = np.where(some_of(clip, 0.2), np.random.default_rng(1).random(clip.shape), clip)
    assert error(tnrec.rpca(noisy).estimate, clip) < 0.15 * error(noisy, clip)
