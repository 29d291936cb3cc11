"""Robust PCA of photos and cubes by `tiled` and `auto`."""

import json
from functools import partial

import numpy as np
import pytest
from scipy.ndimage import median_filter

import tnrec
from tnrec.corruption import NOISES, salt_and_pepper, sampling_mask
from tnrec.solvers.own.tiled import robust
from tnrec.solvers.own.tiled.robust import estimate_noise, strokes_in
from tnrec.solvers.problem import Problem, SharedParameters

psnr = partial(tnrec.metrics.psnr, data_range=1)

KINDS = {
    "salt-pepper": "saturated impulses",
    "uniform": "one-sided errors",
    "random-valued": "wild values",
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("data", ["photo", "cube"])
def test_names_the_noise_and_is_well_above_its_rivals(noise, data, request):
    truth = request.getfixturevalue(data)
    noisy = NOISES[noise](truth, 0.3, data_range=1, seed=0)
    result = tnrec.rpca(noisy)
    rivals = [tnrec.rpca(noisy, method="trpca-mcp").estimate, median_filter(noisy, (3, 3, 1))]
    assert KINDS[noise] in result.details["noise"]
    assert psnr(truth, result.estimate) > max(psnr(truth, each) for each in rivals) + 5


def test_clean_input_comes_back_untouched(photo):
    assert not tnrec.rpca(photo).sparse.any()


def test_removes_one_hot_pixel_and_nothing_else(photo):
    damaged = photo.copy()
    damaged[30, 30, 1] = 20
    result = tnrec.rpca(damaged)
    assert np.argwhere(result.sparse).tolist() == [[30, 30, 1]]
    assert result.estimate[30, 30, 1] == pytest.approx(photo[30, 30, 1], abs=0.05)


def test_keeps_real_highlights_and_shadows_among_saturated_impulses(photo):
    truth = np.clip(1.8 * photo - 0.4, 0, 1)
    saturated = (truth == 0) | (truth == 1)
    assert saturated.mean() > 0.15
    estimate = tnrec.rpca(salt_and_pepper(truth, 0.3, data_range=1, seed=0)).estimate
    assert np.abs(estimate - truth)[saturated].mean() < 0.01


def test_takes_white_lines_for_scratches_on_a_photo_but_not_in_a_drawing(photo):
    lines = np.zeros(photo.shape, bool)
    lines[5:60, 20:22] = lines[40, 3:50] = True
    assert psnr(photo, tnrec.rpca(np.where(lines, 1, 0.8 * photo)).estimate / 0.8) > 35
    assert not strokes_in(Problem(lines.astype(float), np.ones_like(lines))).any()


def test_removes_dense_noise_too(photo):
    noisy = photo + np.random.default_rng(0).normal(0, 0.05, photo.shape)
    assert psnr(photo, tnrec.rpca(noisy).estimate) > psnr(photo, noisy) + 4


def test_fills_gaps_while_removing_outliers(photo):
    noisy = NOISES["random-valued"](photo, 0.1, data_range=1, seed=0)
    assert psnr(photo, tnrec.rpca(noisy, sampling_mask(photo.shape, 0.7, seed=1)).estimate) > 30


def test_repairs_a_dead_band(cube):
    damaged = np.where(np.arange(12) == 5, 0, cube)
    assert psnr(cube[:, :, 5], tnrec.rpca(damaged, method="tiled").estimate[:, :, 5]) > 30


@pytest.mark.parametrize("axis", [1, 2])
def test_auto_recovers_a_low_rank_tensor_exactly(low_rank, axis):
    low_rank = np.moveaxis(low_rank, 2, axis)
    result = tnrec.rpca(NOISES["random-valued"](low_rank, 0.1, data_range=1, seed=0))
    assert result.details["choice"] == f"trpca-mcp (tube axis {axis})"
    assert psnr(low_rank, result.estimate) > 60


@pytest.mark.parametrize("bands", [1, 3])
def test_estimates_the_sigma_of_white_noise(bands):
    noise = np.random.default_rng(0).normal(0, 0.2, (bands, 150, 150)).astype(np.float32)
    ramp = np.linspace(-2, 2, 150, dtype=np.float32)
    assert estimate_noise(ramp + noise, np.ones(noise.shape, bool)) == pytest.approx(0.2, rel=0.1)


def test_a_black_frame_is_no_stroke(photo):
    framed = 0.1 + photo[:48]
    framed[-1] = 0
    everywhere = np.ones(framed.shape, bool)
    assert not strokes_in(Problem(framed, everywhere)).any()
    assert strokes_in(Problem(np.roll(framed, 20, axis=0), everywhere))[19].all()


def test_restarts_among_many_wild_values(photo, monkeypatch):
    noisy = NOISES["random-valued"](photo, 0.5, data_range=1, seed=0)
    twice = tnrec.rpca(noisy, method="tiled")
    monkeypatch.setattr(robust, "_RESTART_FRACTION", 1)
    once = tnrec.rpca(noisy, method="tiled")
    assert psnr(photo, twice.estimate) > psnr(photo, once.estimate) + 0.27


def test_blocks_can_be_given_the_noise_as_a_spectrum_or_as_a_deviation(photo):
    """An unfinished restore stores it as JSON, and those of older releases hold a deviation."""
    noisy = photo + np.random.default_rng(0).normal(0, 0.05, photo.shape)
    whole = Problem(noisy, np.ones(noisy.shape, bool))
    robust.rpca(whole)
    stored = json.loads(json.dumps(whole.settled.values))
    assert isinstance(stored["dense noise"], dict)
    part = np.s_[:24, :24]  # too small to measure a spectrum on
    for noise in stored["dense noise"], 0.05 / stored["clean spread"]:
        settled = SharedParameters(stored | {"dense noise": noise}, binding=True)
        block = robust.rpca(Problem(noisy[part], whole.mask[part], settled=settled))
        assert psnr(photo[part], block.estimate) > psnr(photo, noisy) + 3


def test_a_hairline_among_wild_values_is_kept():
    truth = np.tile(np.linspace(0.5, 0.7, 48)[:, None, None], (1, 48, 3))
    truth[:, 20] = 0.1
    random = np.random.default_rng(0)
    noisy = np.where(random.random(truth.shape) < 0.3, random.random(truth.shape), truth)
    estimate = tnrec.rpca(noisy, method="tiled").estimate
    assert np.abs(estimate - truth)[:, 20].mean() < 0.05
