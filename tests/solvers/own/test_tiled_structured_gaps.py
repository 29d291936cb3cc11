"""`tiled` and `auto` on damage that has structure."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import convolve
from skimage.restoration import inpaint_biharmonic

import tnrec
from tnrec.corruption import bayer_mask, scratch_mask

pytestmark = pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")


def rmse(estimate, truth, where):
    return np.sqrt(np.mean((estimate - truth)[where] ** 2))


def bilinear(truth, mask):
    tent = np.outer([1, 2, 1], [1, 2, 1])[:, :, None]
    filled = convolve(truth * mask, tent) / convolve(mask * 1.0, tent)
    return np.where(mask, truth, filled)


@pytest.mark.parametrize("method", ["tiled", "auto"])
@pytest.mark.parametrize("pattern", ["RGGB", "GRBG", "BGGR"])
def test_demosaics_far_better_than_bilinear_interpolation(bundled_photo, method, pattern):
    truth = bundled_photo("chelsea")[80:144, 150:214] / 255
    mask = bayer_mask(truth.shape, pattern)
    estimate = tnrec.complete(truth, mask, method=method).estimate
    assert rmse(estimate, truth, ~mask) < 0.6 * rmse(bilinear(truth, mask), truth, ~mask)


@pytest.mark.parametrize("method", ["tiled", "auto"])
@pytest.mark.parametrize("periods", [(2, 1), (1, 2), (2, 2)])
def test_fills_a_coarser_grid_better_than_bilinear_interpolation(photo, method, periods):
    mask = np.zeros(photo.shape, bool)
    mask[:: periods[0], :: periods[1]] = True
    estimate = tnrec.complete(photo, mask, method=method).estimate
    assert rmse(estimate, photo, ~mask) < rmse(bilinear(photo, mask), photo, ~mask)


def test_auto_withholds_the_error_on_a_lattice_and_says_why(photo):
    details = tnrec.complete(photo, bayer_mask(photo.shape)).details
    assert details["holdout_rmse"] is None
    assert "lattice" in details["holdout_withheld"]


@pytest.mark.parametrize("solve", [tnrec.complete, tnrec.rpca])
def test_a_hole_takes_the_colour_around_it(solve):
    truth = np.random.default_rng(0).normal(0, 0.02, (100, 200, 3))
    truth += np.where(np.arange(200)[:, None] < 100, [0.2, 0.7, 0.1], [0.9, 0.1, 0.8])
    mask = np.ones(truth.shape, bool)
    mask[20:80, 15:75] = False
    middle = solve(truth, mask, method="tiled").estimate[45:55, 40:50]
    np.testing.assert_allclose(middle.mean(axis=(0, 1)), [0.2, 0.7, 0.1], atol=0.02)


def test_an_edge_runs_on_through_a_hole():
    truth = np.where(np.arange(128)[:, None] < 64, 0.2, 0.8) * np.ones(128)
    mask = np.ones(truth.shape, bool)
    mask[40:88, 40:88] = False
    ours = tnrec.complete(truth, mask, method="tiled").estimate
    theirs = inpaint_biharmonic(truth * mask, ~mask)
    assert rmse(ours, truth, ~mask) < 0.7 * rmse(theirs, truth, ~mask)


def test_pixels_far_from_the_damage_do_not_affect_the_fill(bundled_photo):
    truth = bundled_photo("chelsea") / 255
    mask = np.ones(truth.shape, bool)
    mask[:100, :100] = scratch_mask((100, 100, 3), 2, seed=0)
    other = truth.copy()
    other[200:] = 0.5
    first, second = (
        tnrec.complete(each, mask, method="tiled", data_range=1).estimate for each in (truth, other)
    )
    np.testing.assert_array_equal(first[~mask], second[~mask])


def test_patch_groups_are_used_where_they_gain(photo):
    mask = tnrec.corruption.sampling_mask(photo.shape, 0.3, seed=0, whole_pixels=True)
    result, alone = (tnrec.complete(photo, mask, method=each) for each in ("auto", "tiled"))
    assert "patch groups" in result.details["choice"]
    assert rmse(result.estimate, photo, ~mask) < 0.98 * rmse(alone.estimate, photo, ~mask)


@pytest.mark.parametrize("solve", [tnrec.complete, tnrec.rpca])
def test_the_layout_says_where_the_bands_are(photo, solve):
    mask = tnrec.corruption.sampling_mask(photo.shape, 0.5, seed=0)
    expected = solve(photo, mask, method="tiled").estimate
    first = [np.moveaxis(each, 2, 0) for each in (photo, mask)]
    moved = solve(*first, method="tiled", layout="band,row,column").estimate
    np.testing.assert_allclose(np.moveaxis(moved, 0, 2), expected, atol=1e-6)


def test_reaches_the_published_output_of_ircnn_on_its_own_mask(data_dir):
    truth, masked, theirs = (
        np.asarray(Image.open(data_dir / "inpainting" / f"butterfly_gray{end}.png"), float)
        for end in ("", "_75_masked", "_75_ircnn")
    )
    missing = masked == 0
    ours = tnrec.complete(masked, ~missing).estimate.clip(0, 255)
    assert rmse(ours, truth, missing) < rmse(theirs, truth, missing)
