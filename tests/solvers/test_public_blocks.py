"""`tnrec.admm`, and the methods under a given or a learnt transform."""

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal

import tnrec
from tnrec.algebra import fold, soft_threshold, t_product, t_svt, tensor_nuclear_norm, unfold

RANDOM = np.random.default_rng(0)
TRUTH = t_product(RANDOM.normal(size=(16, 2, 5)), RANDOM.normal(size=(2, 14, 5)))
MASK = RANDOM.random(TRUTH.shape) < 0.6
DATA = np.where(MASK, TRUTH, np.nan)
CASES = [("complete", name) for name in ("t-svd", "lrtc-mcp", "t-ctv")]
CASES += [("rpca", name) for name in ("trpca", "trpca-mcp", "t-ctv")]


def solve(task, method, data=DATA, **options):
    if method == "lrtc-mcp":
        options["tube_axis"] = 2
    return getattr(tnrec, task)(data, method=method, **options)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("unit", [1, 1e-20])
def test_the_public_model_is_the_built_in_one(axis, unit):
    seen = []
    mine = tnrec.admm(
        unit * DATA,
        f=lambda v, step: t_svt(v, step, axis=axis),
        tube_axis=axis,
        mu_max=1e30,
        progress=lambda step: seen.append(step.estimate),
    )
    built_in = tnrec.complete(DATA, method="t-svd", tube_axis=axis)
    assert mine.iterations == pytest.approx(built_in.iterations, rel=0.1)
    assert_allclose(mine.estimate / unit, built_in.estimate, atol=1e-3 if unit == 1 else 0.02)
    assert_array_equal(mine.estimate[MASK], unit * DATA[MASK])
    assert_array_equal(seen[-1], mine.estimate)


def test_another_data_term_gives_robust_pca():
    data = TRUTH + 9 * (RANDOM.random(TRUTH.shape) < 0.1)
    mine = tnrec.admm(
        data, f=t_svt, g=lambda v, step: data - soft_threshold(data - v, 0.1 * step), tol=1e-5
    )
    assert_allclose(
        mine.estimate, tnrec.rpca(data, method="trpca", lam=0.1, tol=1e-5).estimate, atol=1e-2
    )


def test_an_unfolding_and_a_function_as_thresholds_work_in_the_loop():
    truth = np.einsum("i,j,k", *RANDOM.normal(size=(3, 12)))
    mask = RANDOM.random(truth.shape) < 0.6

    def by_unfolding(v, step):
        return fold(t_svt(unfold(v, 1), step), 1, v.shape)

    def reweighted(v, step):
        return t_svt(v, lambda s: step / (s + 1))

    for prox in (by_unfolding, reweighted):
        estimate = tnrec.admm(truth, mask, f=prox).estimate
        assert np.linalg.norm(estimate - truth) < 0.1 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f": lambda v, step: v[0]}, "`f` must return an array of 16 x 14 x 5"),
        ({"f": lambda v, step: None}, "output of `f`"),
        ({"g": lambda v, step: DATA}, "returned NaN"),
        ({"tol": 0}, "tol must be"),
        ({"start": TRUTH[1:]}, "the start is"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(tnrec.InputError, match=message):
        tnrec.admm(DATA, **{"f": t_svt} | options)


@pytest.mark.filterwarnings("ignore::tnrec.ConvergenceWarning")
@pytest.mark.parametrize(("task", "method"), CASES)
def test_a_matrix_gives_the_answer_of_its_name(task, method):
    dft = np.fft.fft(np.eye(5), norm="ortho")
    cosine = scipy.fft.dct(np.eye(5), axis=0, norm="ortho")
    for name, matrices in {"dft": (dft, dft[::-1]), "dct": (cosine,)}.items():
        expected, *given = (
            solve(task, method, transform=each, tol=1e-9, max_iter=8).estimate
            for each in (name, *matrices)
        )
        for estimate in given:
            assert_allclose(estimate, expected, atol=1e-7)


def test_a_complex_transform_gives_the_minimum_over_real_tensors():
    unitary = np.linalg.qr(RANDOM.normal(size=(5, 5)) + 1j * RANDOM.normal(size=(5, 5)))[0]
    x = solve("complete", "t-svd", DATA[:4, :4], transform=unitary, tol=1e-6).estimate
    least = tensor_nuclear_norm(x, transform=unitary)
    for gap in np.argwhere(~MASK[:4, :4]):
        for move in (-0.01, 0.01):
            moved = x.copy()
            moved[tuple(gap)] += move
            assert tensor_nuclear_norm(moved, transform=unitary) > least - 1e-7


@pytest.mark.parametrize(("task", "method"), CASES)
def test_a_learnt_transform_beats_the_dft_on_few_spectra(task, method):
    random = np.random.default_rng(1)
    truth = np.einsum("ri,rj,rk", *random.normal(size=(3, 2, 12)).cumsum(axis=2))
    data = np.where(random.random(truth.shape) < 0.3, truth, np.nan)
    fourier, learnt = (solve(task, method, data, transform=each) for each in ("dft", "learnt"))
    matrix = learnt.details["transform"]
    assert_allclose(matrix @ matrix.T, np.eye(12), atol=1e-12)
    assert np.linalg.norm(learnt.estimate - truth) < np.linalg.norm(fourier.estimate - truth)
