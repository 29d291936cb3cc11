"""The t-product and t-SVD against the block-circulant matrices that define them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tnrec import InputError
from tnrec.algebra import (
    conjugate_transpose,
    identity,
    t_product,
    t_svd,
    tensor_nuclear_norm,
    tubal_rank,
)

SHAPES = [(4, 3, 5), (3, 4, 6), (3, 3, 1), (1, 4, 2), (5, 1, 3)]


def block_circulant(a):
    n3 = a.shape[2]
    return np.block([[a[:, :, (i - j) % n3] for j in range(n3)] for i in range(n3)])


def random_tensor(shape, dtype=float, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return real + 1j * imaginary if dtype is complex else real


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", SHAPES)
def test_product_and_transpose_match_block_circulants(shape, dtype):
    a = random_tensor(shape, dtype)
    b = random_tensor((shape[1], 2, shape[2]), seed=1)
    product = t_product(a, b)
    assert product.dtype == a.dtype
    assert_allclose(block_circulant(product), block_circulant(a) @ block_circulant(b), atol=1e-12)
    assert_allclose(block_circulant(conjugate_transpose(a)), block_circulant(a).conj().T)


def test_identity_is_the_identity_matrix():
    assert_allclose(block_circulant(identity(3, 4)), np.eye(12))


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_t_svd_has_real_orthogonal_and_f_diagonal_factors(shape, full):
    a = random_tensor(shape)
    u, s, v = t_svd(a, full_matrices=full)
    assert u.dtype == s.dtype == v.dtype == float
    rebuilt = block_circulant(u) @ block_circulant(s) @ block_circulant(v).T
    assert_allclose(rebuilt, block_circulant(a), atol=1e-12)
    for factor in map(block_circulant, (u, v)):
        assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)
    assert not s[~np.eye(*s.shape[:2], dtype=bool)].any()


@pytest.mark.parametrize("shape", SHAPES)
def test_nuclear_norm_matches_both_definitions(shape):
    a = random_tensor(shape)
    norm = tensor_nuclear_norm(a)
    assert norm == pytest.approx(np.linalg.norm(block_circulant(a), "nuc") / shape[2])
    assert norm == pytest.approx(np.trace(t_svd(a)[1][:, :, 0]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rank", [1, 3])
def test_tubal_rank_of_a_planted_product(rank, dtype):
    a = t_product(random_tensor((8, rank, 4)), random_tensor((rank, 7, 4), seed=1))
    assert tubal_rank(a.astype(dtype)) == rank
    assert tubal_rank(0 * a) == 0


def test_bad_tensors_are_refused():
    with pytest.raises(InputError, match="cannot multiply 2 x 3 x 4 by 2 x 3 x 4"):
        t_product(np.ones((2, 3, 4)), np.ones((2, 3, 4)))
    with pytest.raises(InputError, match="2 to 5 axes"):
        t_svd(np.ones((2,) * 6))
    with pytest.raises(InputError, match="NaN"):
        tensor_nuclear_norm(np.full((2, 2), np.nan))
