"""Planted solutions, and the paper's two algorithms against its algorithm boxes."""

import numpy as np
import pytest

import tnrec
from tnrec.algebra import gamma_norm, sparsity_measure, t_product
from tnrec.penalties import MCP, SCAD

PENALTIES = {"mcp": MCP, "scad": SCAD}


def planted():
    rng = np.random.default_rng(0)
    return t_product(rng.normal(size=(40, 2, 5)), rng.normal(size=(2, 36, 5))), rng


@pytest.fixture
def damaged(photo):
    """The clean photo, a mask, and the photo with impulses."""
    clean, rng = photo, np.random.default_rng(0)
    noisy = np.where(rng.random(clean.shape) < 0.2, rng.integers(0, 2, clean.shape), clean)
    return clean, rng.random(clean.shape) < 0.5, noisy


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("method", ["t-svd", "t-tnn", "lrtc-mcp", "lrtc-scad"])
def test_completion_recovers_a_planted_tensor(method):
    truth, rng = planted()
    if method != "t-svd":
        truth = truth.swapaxes(1, 2)
    mask = rng.random(truth.shape) < 0.6
    assert error(tnrec.complete(truth * mask, mask, method=method).estimate, truth) < 1e-3
    assert error(tnrec.complete(truth * mask, mask, method=method, tol=1e-8).estimate, truth) < 1e-6


@pytest.mark.parametrize("observed", [1, 0.9])
@pytest.mark.parametrize("method", ["trpca", "trpca-mcp", "trpca-scad"])
def test_robust_pca_separates_planted_outliers(method, observed):
    truth, rng = planted()
    mask = rng.random(truth.shape) < observed
    outliers = 10 * rng.normal(size=truth.shape) * (rng.random(truth.shape) < 0.05) * mask
    result = tnrec.rpca(truth + outliers, mask, method=method, tol=1e-8)
    assert result.converged
    assert error(result.estimate, truth) < 1e-6
    assert error(result.sparse, outliers) < 1e-6


@pytest.mark.parametrize("method", ["rpca", "trpca", "trpca-mcp", "t-ctv", "tiled", "auto"])
def test_the_size_of_an_outlier_does_not_matter(photo, method):
    clean, rng = photo, np.random.default_rng(0)
    signs = rng.choice([-1, 0, 1], clean.shape, p=[0.02, 0.95, 0.03])
    modest, extreme = (tnrec.rpca(clean + size * signs, method=method) for size in (2, 1e4))
    assert error(extreme.estimate, clean) < 1.2 * error(modest.estimate, clean)


@pytest.mark.parametrize("method", ["rpca", "trpca"])
@pytest.mark.parametrize("corner", [0, 60, 120, 180])
def test_default_robust_pca_of_a_small_crop_is_near_the_converged_answer(
    bundled_photo, method, corner
):
    clean = bundled_photo("rocket")[corner : corner + 32, corner : corner + 40] / 255
    noisy = tnrec.corruption.salt_and_pepper(clean, 0.2, data_range=1, seed=0)
    quick, converged = (tnrec.rpca(noisy, method=method, **tol) for tol in ({}, {"tol": 1e-4}))
    ratio = error(quick.estimate, clean) / error(converged.estimate, clean)
    assert abs(20 * np.log10(ratio)) < 0.05


def test_extreme_values_that_belong_to_the_data_are_kept():
    data = 1 + 0.01 * np.outer(np.arange(40) % 3, np.ones(40))
    data[:4] = 100
    assert error(tnrec.rpca(data, method="rpca").estimate, data) < 1e-2


def test_a_large_offset_does_not_drown_the_detail():
    truth, rng = planted()
    mask = rng.random(truth.shape) < 0.7
    result = tnrec.complete(truth + 1e6, mask, method="t-svd")
    assert error(result.estimate - 1e6, truth) < 1e-2


@pytest.mark.parametrize("name", PENALTIES)
def test_completion_lowers_the_gamma_norm_at_each_step(damaged, name):
    clean, mask, _ = damaged
    start = tnrec.complete(clean, mask, method="t-tnn", data_range=1)
    steps = [
        tnrec.complete(clean, mask, method=f"lrtc-{name}", outer_steps=count, data_range=1)
        for count in (1, 2, 3)
    ]
    penalty = PENALTIES[name](gamma=25)
    objectives = [gamma_norm(each.estimate.swapaxes(1, 2), penalty) for each in (start, *steps)]
    assert (np.diff(objectives) < 0).all()
    assert steps[-1].details["objectives"] == pytest.approx(objectives, rel=1e-5)
    assert error(steps[0].estimate, clean) < error(start.estimate, clean)


@pytest.mark.parametrize("name", PENALTIES)
def test_robust_pca_lowers_its_objective_at_each_step(damaged, name):
    clean, _, noisy = damaged
    start = tnrec.rpca(noisy, method="trpca")
    steps = [tnrec.rpca(noisy, method=f"trpca-{name}", outer_steps=count) for count in (1, 2, 3)]
    kind = PENALTIES[name]
    objectives = [
        gamma_norm(each.estimate, kind(gamma=20))
        + sparsity_measure(each.sparse, kind(gamma=20, lam=1 / np.sqrt(64 * 3)))
        for each in (start, *steps)
    ]
    assert (np.diff(objectives) < 0).all()
    assert steps[-1].details["objectives"] == pytest.approx(objectives, rel=1e-5)
    assert error(steps[1].estimate, clean) < error(start.estimate, clean)


def test_a_small_gain_is_not_lost_in_the_inner_tolerance():
    cubes, rng = tnrec.datasets.open_dataset("bundled-cube"), np.random.default_rng(1)
    cube = cubes.load(cubes.names[0])
    clean = cube.data[:32, :32, :12] / cube.data_range
    noisy = clean + (rng.random(clean.shape) < 0.2) * 0.1 * rng.random(clean.shape)
    result = tnrec.rpca(noisy, method="trpca-mcp", gamma=50, outer_steps=1, data_range=1)
    before, after = result.details["objectives"]
    assert after < before


def algorithm_box(old, gamma, second_step):
    """One outer step as the paper prints it, run until mu has frozen it."""
    slices = np.fft.fft(old).transpose(2, 0, 1)
    weights = np.maximum(1 - np.linalg.svd(slices, compute_uv=False) / gamma, 0)
    x, y, mu = old, 0 * old, 1.0
    for _ in range(120):
        u, s, vh = np.linalg.svd(np.fft.fft(x - y / mu).transpose(2, 0, 1), full_matrices=False)
        shrunk = (u * np.maximum(s - weights / mu, 0)[:, None]) @ vh
        m = np.fft.ifft(shrunk.transpose(1, 2, 0)).real
        x = second_step(m + y / mu, mu)
        y, mu = y + mu * (m - x), 1.1 * mu
    return x


@pytest.mark.parametrize(("tol", "closeness"), [({}, 0.15), ({"tol": 1e-5}, 2e-3)])
def test_lrtc_follows_algorithm_1(damaged, tol, closeness):
    clean, mask, _ = damaged
    start = tnrec.complete(clean, mask, method="t-tnn").estimate
    data, known, old = (each.swapaxes(1, 2) for each in (clean, mask, start))
    expected = algorithm_box(old, 25, lambda v, _: np.where(known, data, v)).swapaxes(1, 2)
    ours = tnrec.complete(clean, mask, method="lrtc-mcp", start=start, data_range=1, **tol)
    assert error(ours.estimate - start, expected - start) < closeness


@pytest.mark.parametrize(("tol", "closeness"), [({}, 0.15), ({"tol": 1e-5}, 2e-3)])
def test_trpca_mcp_follows_algorithm_2(damaged, tol, closeness):
    noisy = damaged[2]
    start = tnrec.rpca(noisy, method="trpca").estimate
    weights = np.maximum(1 / np.sqrt(64 * 3) - np.abs(noisy - start) / 20, 0)

    def data_less_outliers(v, mu):
        return noisy - np.sign(noisy - v) * np.maximum(np.abs(noisy - v) - weights / mu, 0)

    expected = algorithm_box(start, 20, data_less_outliers)
    ours = tnrec.rpca(noisy, method="trpca-mcp", start=start, outer_steps=1, **tol)
    assert error(ours.estimate - start, expected - start) < closeness


def test_a_shared_start_gives_the_same_answer_and_counts_its_time(damaged):
    clean, mask, _ = damaged
    start = tnrec.complete(clean, mask, method="t-tnn")
    alone = tnrec.complete(clean, mask, method="lrtc-scad")
    shared = tnrec.complete(clean, mask, method="lrtc-scad", start=start)
    np.testing.assert_allclose(shared.estimate, alone.estimate, atol=1e-6)
    assert shared.iterations == alone.iterations
    assert shared.seconds > start.seconds


def test_the_originals_schedule_reaches_the_same_answer(damaged):
    _, _, noisy = damaged
    ours = tnrec.rpca(noisy, method="trpca")
    theirs = tnrec.rpca(noisy, method="trpca", mu0=1e-4, rho=1.1)
    assert theirs.converged
    assert theirs.iterations > 3 * ours.iterations
    assert error(theirs.estimate, ours.estimate) < 3e-3


def test_the_tube_axis_follows_the_data(damaged):
    clean, mask, _ = damaged
    twisted = tnrec.complete(clean, mask, method="t-tnn")
    moved = tnrec.complete(
        *(np.moveaxis(x, 1, 0) for x in (clean, mask)), method="t-svd", tube_axis=0
    )
    assert error(np.moveaxis(moved.estimate, 0, 1), twisted.estimate) < 1e-3
