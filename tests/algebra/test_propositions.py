"""The paper's propositions and theorems, on seeded random tensors."""

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from tnrec import InputError
from tnrec.algebra import (
    conjugate_transpose,
    fourier_singular_values,
    gamma_norm,
    soft_threshold,
    sparsity_measure,
    t_product,
    t_svd,
    t_svt,
    tensor_nuclear_norm,
)
from tnrec.penalties import MCP, SCAD

SHAPE = (4, 3, 4)
GAMMAS = (2.5, 4, 25, 1e9)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture(params=[MCP, SCAD])
def kind(request):
    return request.param


def singular_values(a):
    return np.linalg.svd(np.fft.fft(a).transpose(2, 0, 1), compute_uv=False).T


def test_sparsity_measure_is_positive_definite_and_grows_towards_l1(rng, kind):
    a = 2 * rng.normal(size=SHAPE)
    measures = [sparsity_measure(a, kind(lam=0.5, gamma=gamma)) for gamma in GAMMAS]
    assert sparsity_measure(0 * a, kind(gamma=3)) == 0 < measures[0]
    assert (np.diff([*measures, 0.5 * np.abs(a).sum()]) > 0).all()
    assert measures[-1] == pytest.approx(0.5 * np.abs(a).sum())


def test_sparsity_measure_is_concave_in_the_magnitudes(rng, kind):
    (a, b), share, penalty = 3 * rng.normal(size=(2, *SHAPE)), rng.random(), kind(gamma=3)
    chord = share * sparsity_measure(a, penalty) + (1 - share) * sparsity_measure(b, penalty)
    assert sparsity_measure(share * abs(a) + (1 - share) * abs(b), penalty) > chord


def test_gamma_norm_is_positive_definite_and_grows_towards_the_nuclear_norm(rng, kind):
    a = rng.normal(size=SHAPE)
    norms = [gamma_norm(a, kind(gamma=gamma)) for gamma in GAMMAS]
    assert gamma_norm(0 * a, kind(gamma=3)) == 0 < norms[0]
    assert (np.diff([*norms, tensor_nuclear_norm(a)]) > 0).all()
    assert norms[-1] == pytest.approx(singular_values(a).sum() / SHAPE[2])


def test_gamma_norm_is_concave_in_the_singular_values(rng, kind):
    # Diagonal factors mix as their singular values do.
    a, b = (t_svd(scale * rng.normal(size=SHAPE))[1] for scale in (0.3, 1.5))
    share, penalty = rng.random(), kind(gamma=4)
    chord = share * gamma_norm(a, penalty) + (1 - share) * gamma_norm(b, penalty)
    assert gamma_norm(share * a + (1 - share) * b, penalty) > chord


def test_gamma_norm_is_orthogonally_invariant(rng, kind):
    a, penalty = rng.normal(size=SHAPE), kind(gamma=6)
    p, _, q = t_svd(rng.normal(size=SHAPE))
    turned = t_product(t_product(p, a), conjugate_transpose(q))
    assert gamma_norm(turned, penalty) == pytest.approx(gamma_norm(a, penalty))


def test_tangents_bound_both_measures_from_above(rng, kind):
    (old, new), penalty = rng.normal(size=(2, *SHAPE)), kind(gamma=4)
    rise = np.sum(penalty.derivative(old) * (abs(new) - abs(old)))
    assert sparsity_measure(new, penalty) < sparsity_measure(old, penalty) + rise
    before, after = singular_values(old), singular_values(new)
    rise = np.sum(penalty.derivative(before) * (after - before)) / SHAPE[2]
    assert gamma_norm(new, penalty) < gamma_norm(old, penalty) + rise


def test_soft_threshold_is_the_prox_of_the_tangent(rng, kind):
    (old, y), mu = 2 * rng.normal(size=(2, 8)), 1.3
    slopes = kind(gamma=3).derivative(old)
    minimisers = [
        minimize_scalar(lambda x, w=w, y=y: w * abs(x) + mu / 2 * (x - y) ** 2, tol=1e-12).x
        for w, y in zip(slopes, y, strict=True)
    ]
    np.testing.assert_allclose(soft_threshold(y, slopes / mu), minimisers, atol=1e-6)


def test_t_svt_is_the_prox_of_the_tangent(rng, kind):
    (old, y), mu = rng.normal(size=(2, 2, 2, 3)), 0.8
    slopes = kind(gamma=4).derivative(singular_values(old))

    def cost(flat, smoothing=0.0):
        x = flat.reshape(y.shape)
        values = np.hypot(singular_values(x), smoothing)
        return np.sum(slopes * values) / 3 + mu / 2 * np.sum((x - y) ** 2)

    found = y.ravel()
    for smoothing in (1e-1, 1e-2, 1e-3, 1e-4):
        found = minimize(cost, found, args=(smoothing,)).x
    ours = t_svt(y, slopes / mu).ravel()
    assert cost(ours) <= cost(found) + 1e-12
    np.testing.assert_allclose(ours, found, atol=5e-3)


def test_fourier_singular_values_cover_every_slice(rng):
    a = rng.normal(size=SHAPE)
    np.testing.assert_allclose(fourier_singular_values(a), singular_values(a))


def test_bad_thresholds_are_refused():
    a = np.ones(SHAPE)
    with pytest.raises(InputError, match="not negative"):
        t_svt(a, -1)
    with pytest.raises(InputError, match="an array of 3 x 4"):
        t_svt(a, np.ones(5))
    with pytest.raises(InputError, match="equal thresholds"):
        t_svt(a, [1, 2, 3, 4])
