"""Matrices as the transform, the tube axis, thresholds as a function, and unfolding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tnrec import InputError, algebra

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(5, 4, 6))
DFT = np.fft.fft(np.eye(6), norm="ortho")
MATRICES = {
    "orthogonal": np.linalg.qr(RANDOM.normal(size=(6, 6)))[0],
    "unitary": np.linalg.qr(RANDOM.normal(size=(6, 6)) + 1j * RANDOM.normal(size=(6, 6)))[0],
    "shuffled dft": DFT[[4, 0, 1, 3, 5, 2]],
}
each_matrix = pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)


def plain_t_svt(a, thresholds, matrix):
    u, s, vh = np.linalg.svd(np.sqrt(6) * np.einsum("kl,ijl->kij", matrix, a), full_matrices=False)
    shrunk = u * np.maximum(s - thresholds(s), 0)[:, None] @ vh
    return np.einsum("kl,kij->ijl", matrix.conj(), shrunk).real / np.sqrt(6)


@each_matrix
def test_t_svt_follows_its_definition(matrix):
    expected = plain_t_svt(A, lambda s: 2, matrix)
    for given in (matrix, 7 * matrix, matrix.tolist()):
        assert_allclose(algebra.t_svt(A, 2, transform=given), expected, atol=1e-12)
    four_way = algebra.t_svt(A.reshape(5, 4, 2, 3), 2, transform=matrix)
    assert_allclose(four_way.reshape(A.shape), expected, atol=1e-12)
    weighted = algebra.t_svt(A, lambda s: 9 / s, transform=matrix)
    assert_allclose(weighted, plain_t_svt(A, lambda s: 9 / s, matrix), atol=1e-12)


@each_matrix
@pytest.mark.parametrize("axis", [0, 2])
def test_the_t_svd_factorises(matrix, axis):
    a, how = np.moveaxis(A, 2, axis), {"transform": matrix, "axis": axis}
    u, s, v = algebra.t_svd(a, **how)
    vh = algebra.conjugate_transpose(v, **how)
    assert_allclose(algebra.t_product(algebra.t_product(u, s, **how), vh, **how), a, atol=1e-12)
    assert_allclose(algebra.t_product(vh, v, **how), algebra.identity(4, 6, **how), atol=1e-12)
    assert np.iscomplexobj(u) == (matrix is MATRICES["unitary"])


@pytest.mark.parametrize("matrix", [DFT, np.fft.fft(np.eye(6)), DFT.conj()])
def test_the_dft_matrix_is_the_dft(matrix):
    assert_allclose(algebra.t_svt(A, 2, transform=matrix), algebra.t_svt(A, 2), atol=1e-12)
    assert_allclose(
        algebra.tensor_nuclear_norm(A, transform=matrix), algebra.tensor_nuclear_norm(A)
    )


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_axis_moves_the_tubes(axis):
    moved = np.moveaxis(A, 2, axis)
    assert_array_equal(
        algebra.t_svt(moved, 2, axis=axis), np.moveaxis(algebra.t_svt(A, 2), 2, axis)
    )
    assert algebra.tensor_nuclear_norm(moved, axis=axis) == algebra.tensor_nuclear_norm(A)


@pytest.mark.parametrize("threshold", [1e-1, 1e-3, 1e-5, 1e-9])
def test_t_svt_is_exact_to_rounding_at_any_threshold(threshold):
    graded = np.einsum(
        "ir,r,rjk",
        RANDOM.normal(size=(9, 9)),
        np.logspace(0, -12, 9),
        RANDOM.normal(size=(9, 11, 6)),
    )
    expected = plain_t_svt(graded, lambda s: threshold, DFT)
    assert_allclose(algebra.t_svt(graded, threshold), expected, rtol=0, atol=1e-11)


def test_a_function_may_give_an_infinite_threshold():
    assert_allclose(algebra.t_svt(np.diag([4.0, 0.0]), lambda s: s**-0.5), np.diag([3.5, 0]))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_fold_undoes_unfold(axis):
    matrix = algebra.unfold(A, axis)
    assert_array_equal(matrix[2], A.take(2, axis).ravel())
    assert_array_equal(algebra.fold(matrix, axis, A.shape), A)
    with pytest.raises(InputError, match="the unfolding of 5 x 4 x 6"):
        algebra.fold(matrix.T, axis, A.shape)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": np.eye(5)}, "tubes have 6 entries"),
        ({"transform": np.tri(6)}, "not orthogonal or unitary"),
        ({"transform": np.eye(6)[:3]}, "square"),
        ({"transform": "learnt"}, "a method's option"),
        ({"axis": 3}, "from 0 to 2"),
        ({"thresholds": lambda s: -s}, "not negative"),
        ({"thresholds": lambda s: s.T}, "array of 4 x 6"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        algebra.t_svt(A, **{"thresholds": 1} | options)
