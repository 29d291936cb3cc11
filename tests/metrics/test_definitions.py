"""Against values worked out from the definitions."""

import numpy as np
import pytest
from scipy import signal

from tnrec import InputError
from tnrec.datasets import open_dataset
from tnrec.metrics import UndefinedMetricError, ergas, fsim, fsimc, mse, psnr, sam, ssim
from tnrec.metrics.similarity import _downsample

PHOTO = open_dataset("bundled-photos").load("chelsea").data.astype(np.uint8)[80:144, 140:215]


def noisy(sigma):
    return PHOTO + np.random.default_rng(0).normal(0, sigma, PHOTO.shape)


def test_unsigned_integers_do_not_wrap():
    assert mse(np.zeros((2, 2), np.uint8), np.full((2, 2), 200, np.uint8)) == 40000


def test_psnr_of_the_whole_array_and_by_band():
    x = np.zeros((3, 3, 2))
    y = x + np.array([0.1, 0.001])
    assert psnr(x, y, data_range=1, band_mean=True) == pytest.approx(40)
    assert psnr(x, y, data_range=1) == pytest.approx(-10 * np.log10((1e-2 + 1e-6) / 2))
    assert psnr(x, x, data_range=1, band_mean=True) == np.inf


def test_an_exact_band_does_not_make_the_band_mean_infinite():
    x = np.zeros((3, 3, 2))
    assert psnr(x, x + np.array([0.1, 0]), data_range=1, band_mean=True) == pytest.approx(20)


def test_both_forms_of_ergas():
    x = np.ones((2, 2, 2)) * [2, 4]
    assert ergas(x, x + 1) == pytest.approx(100 * np.sqrt((1 / 4 + 1 / 16) / 2))
    assert ergas(x, x + 1, data_range=7) == pytest.approx(ergas(x, x + 1))
    assert ergas(x, x + 1, form="msiqa") == pytest.approx(100 * np.sqrt((1 / 2 + 1 / 4) / 2))


@pytest.mark.parametrize(
    ("x", "y", "angle"),
    [
        ([1, 0], [5, 5], np.pi / 4),
        ([1, 2], [-1, -2], np.pi),
        ([1, 0], [1, 1e-12], 1e-12),
        ([0, 0], [0, 0], 0),
        ([3, 4], [0, 0], np.pi / 2),
    ],
)
def test_sam_is_the_angle(x, y, angle):
    assert sam([[x]], [[y]]) == pytest.approx(angle, rel=1e-9, abs=0)


def test_ssim_of_one_window():
    x, y = PHOTO[:11, :11, 0].astype(float), noisy(10)[:11, :11, 0]
    line = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    weights = np.outer(line, line).ravel() / line.sum() ** 2
    mx, my = weights @ x.ravel(), weights @ y.ravel()
    (vx, vxy), (_, vy) = np.cov(x.ravel(), y.ravel(), aweights=weights, bias=True)
    c1, c2 = 2.55**2, 7.65**2
    expected = (2 * mx * my + c1) * (2 * vxy + c2) / ((mx**2 + my**2 + c1) * (vx + vy + c2))
    assert ssim(x, y, data_range=255) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("metric", [fsim, fsimc])
def test_fsim_is_symmetric_and_falls_with_noise(metric):
    values = [metric(PHOTO, noisy(sigma), data_range=255) for sigma in (0, 3, 10, 30)]
    assert values[0] == pytest.approx(1)
    assert values[0] > values[1] > values[2] > values[3] > 0
    assert metric(noisy(10), PHOTO, data_range=255) == pytest.approx(values[2])


def test_only_fsimc_sees_a_change_of_hue():
    tinted = PHOTO + 40 * np.array([0.587, -0.299, 0])  # the luma stays
    assert fsim(PHOTO, tinted, data_range=255) == pytest.approx(1)
    assert fsimc(PHOTO, tinted, data_range=255) < 0.999


def test_fsim_notices_that_the_reference_was_edited_in_place():
    reference = PHOTO.astype(float)
    assert fsim(reference, noisy(10), data_range=255) < 0.99
    reference[:] = noisy(10)
    assert fsim(reference, noisy(10), data_range=255) == pytest.approx(1)


@pytest.mark.parametrize(("rows", "step"), [(383, 1), (384, 2), (385, 2), (640, 3), (897, 4)])
def test_fsim_downsamples_by_a_box_convolution(rows, step):
    plane = np.random.default_rng(0).random((rows, rows + 3))
    full = signal.convolve2d(plane, np.ones((step, step)) / step**2)
    expected = full[step // 2 :, step // 2 :][:rows:step, : rows + 3 : step]
    np.testing.assert_allclose(_downsample(plane[..., None])[..., 0], expected, atol=1e-12)


def test_shapes_must_match():
    with pytest.raises(InputError, match="4 x 5 but the estimate is 5 x 4"):
        mse(np.zeros((4, 5)), np.zeros((5, 4)))


def test_masked_entries_are_not_scored_by_what_lies_under_them():
    with pytest.raises(UndefinedMetricError, match="at 1 of its entries"):
        mse(np.ma.masked_equal([[1, 9]], 9), [[1, 1]])


@pytest.mark.parametrize("metric", [psnr, ssim, fsim, fsimc])
@pytest.mark.parametrize("data_range", [0, -1, np.nan, None])
def test_the_range_must_be_positive(metric, data_range):
    with pytest.raises(InputError, match="data_range"):
        metric(PHOTO, PHOTO, data_range=data_range)
