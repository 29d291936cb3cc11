import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

from tnrec.metrics.scoring import score

PHOTO = np.random.default_rng(0).integers(0, 256, (30, 34, 3), dtype=np.uint8)
ESTIMATE = PHOTO + np.random.default_rng(1).normal(0, 2, PHOTO.shape)


def value(name, reference, estimate, data_range=255, **more):
    scores = score(reference, estimate, data_range=data_range, kind="photo", names=[name], **more)
    return scores.reasons.get(name, scores.values[name])


def test_cpsnr_is_of_the_8_bit_result_without_its_border():
    saved = ESTIMATE.round().clip(0, 255).astype(np.uint8)
    expected = peak_signal_noise_ratio(PHOTO[10:20, 10:24], saved[10:20, 10:24])
    assert value("cpsnr", PHOTO, ESTIMATE) == pytest.approx(expected, abs=1e-9)


def test_cpsnr_does_not_round_a_photo_of_fractions():
    assert value("cpsnr", PHOTO / 300, PHOTO / 300 + 0.01, 1) == pytest.approx(40)


@pytest.mark.parametrize("shape", [(9, 9), (9, 9, 3)])
def test_only_the_gaps_count(shape):
    observed = np.random.default_rng(0).random(shape) < 0.7
    estimate = np.where(observed, 200, 25.5)
    assert value("psnr_gaps", np.zeros(shape), estimate, observed=observed) == pytest.approx(20)


def test_a_score_with_nothing_to_measure_says_why():
    assert "at least 21 x 21" in value("cpsnr", PHOTO[:20], ESTIMATE[:20])
    assert "no gaps" in value("psnr_gaps", PHOTO, ESTIMATE)
    assert "no gaps" in value("psnr_gaps", PHOTO, ESTIMATE, observed=np.ones(PHOTO.shape, bool))
