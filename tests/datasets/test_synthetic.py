"""Random tensors have the rank that was asked for, by its definition."""

import numpy as np
import pytest

import tnrec
from tnrec.datasets import low_rank


def unfolding_ranks(x):
    unfoldings = (np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1) for axis in range(x.ndim))
    return tuple(map(np.linalg.matrix_rank, unfoldings))


@pytest.mark.parametrize("shape", [(40, 40, 12), (9, 7, 5), (7, 8, 3, 4), (6, 5)])
def test_every_fourier_slice_has_the_tubal_rank(shape):
    x = low_rank(shape, 3, seed=5)
    slices = np.fft.fftn(x, axes=range(2, x.ndim)).reshape(*shape[:2], -1)
    assert set(np.linalg.matrix_rank(np.moveaxis(slices, 2, 0), tol=1e-9)) == {3}
    assert (x.shape, x.dtype) == (shape, np.float64)
    assert np.mean(x**2) == pytest.approx(1)


def test_the_unfoldings_have_the_tucker_rank():
    assert unfolding_ranks(low_rank((9, 8, 7), 3, kind="tucker")) == (3, 3, 3)
    assert unfolding_ranks(low_rank((9, 8, 7, 5), (2, 4, 3, 1), kind="tucker")) == (2, 4, 3, 1)


def test_a_cp_tensor_is_a_sum_of_that_many_outer_products():
    x = low_rank((9, 8, 7), 3, kind="cp")
    assert unfolding_ranks(x) == (3, 3, 3)
    # Jennrich's algorithm finds the first factor, and each of its columns must leave rank 1.
    values, vectors = np.linalg.eig(x[..., 0] @ np.linalg.pinv(x[..., 1], 1e-10))
    factor = vectors[:, np.argsort(-abs(values))[:3]]
    rests = np.tensordot(np.linalg.pinv(factor), x, 1)
    assert list(np.linalg.matrix_rank(rests, tol=1e-7)) == [1, 1, 1]


def test_the_seed_decides_the_tensor():
    first, again, other = (low_rank((5, 5, 3), 2, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("shape", "rank", "keywords", "cause"),
    [
        ((5, 4, 9), 5, {}, "at most 4"),
        ((5, 5, 5), 0, {}, "whole number from 1 up"),
        ((5, 5, 5), (2, 2, 2), {"kind": "cp"}, "whole number"),
        ((9, 9, 9), (1, 2, 5), {"kind": "tucker"}, "product of the others"),
        ((5, 5, 5), 2, {"kind": "tuker"}, "did you mean 'tucker'"),
        ((5,), 1, {}, "2 to 5 lengths"),
        ((5, 5, 5), 2, {"seed": -1}, "seed"),
    ],
)
def test_an_impossible_tensor_is_refused(shape, rank, keywords, cause):
    with pytest.raises(tnrec.InputError, match=cause):
        low_rank(shape, rank, **keywords)
