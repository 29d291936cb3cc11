import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import loadmat, savemat

QUICK = "--method trpca"


@pytest.fixture
def noisy(photo):
    rng = np.random.default_rng(3)
    impulses = rng.choice(np.uint8([0, 255]), photo.shape)
    return np.where(rng.random(photo.shape) < 0.05, impulses, photo)


def test_the_two_outputs_add_up_to_the_input(tnrec, photo, noisy):
    savemat("a.mat", {"scene": noisy})
    tnrec(f"rpca a.mat -o clean.mat --sparse-output outliers.mat {QUICK}")
    clean, outliers = (loadmat(name)["scene"] for name in ("clean.mat", "outliers.mat"))
    assert (clean.dtype, outliers.dtype) == (np.uint8, np.int16)
    assert_allclose(clean, photo.astype(int), atol=3)
    assert_array_equal(clean + outliers, noisy)


def test_a_picture_of_the_outliers_shows_magnitudes(tnrec, photo, noisy):
    np.save("a.npy", noisy / 255)
    assert "magnitudes" in tnrec(f"rpca a.npy --sparse-output outliers.png {QUICK}").stderr
    assert_allclose(np.asarray(Image.open("outliers.png")), abs(noisy - photo.astype(int)), atol=3)


def test_missing_entries_are_filled_and_are_no_outliers(tnrec, photo, noisy, known):
    np.save("a.npy", np.where(known[:, :, None], noisy, np.nan))
    tnrec(f"rpca a.npy -o clean.npy --sparse-output outliers.npy {QUICK}")
    assert np.abs(np.load("clean.npy") - photo).mean() < 1
    assert not np.load("outliers.npy")[~known].any()


@pytest.mark.parametrize("flags", ["", "--memory 1MB"])
def test_wide_integers_that_are_no_outliers_keep_their_bits(tnrec, flags):
    clean = 2**60 + np.arange(20 * 100).reshape(20, 100, 1).repeat(2, axis=2)
    noisy = clean.copy()
    noisy[5, 6, 1] = 0
    np.save("a.npy", noisy)
    said = tnrec(f"rpca a.npy -o b.npy --lambda 0.5 {QUICK} {flags}").stderr
    assert "precision of 256" in said
    assert np.argwhere(np.load("b.npy") != noisy).tolist() == [[5, 6, 1]]
