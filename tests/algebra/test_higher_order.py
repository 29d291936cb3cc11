"""The algebra on four and five axes, and under the DCT, against the matrices that define it."""

import math
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tnrec import InputError
from tnrec.algebra import (
    conjugate_transpose,
    fourier_singular_values,
    identity,
    t_product,
    t_svd,
    t_svt,
    tensor_nuclear_norm,
    tubal_rank,
)

TUBES = [(5,), (3, 4), (4, 3), (2, 2), (3, 1), (1, 4), (2, 3, 4), (3, 3, 5)]
each_tube = pytest.mark.parametrize("tube", TUBES, ids=str)
each_transform = pytest.mark.parametrize("transform", ["dft", "dct"])


def random_tensor(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def nested_circulant(a):
    """Block circulant in the last axis, of blocks that are so in the one before, and so on."""
    if a.ndim == 2:
        return a
    n = a.shape[-1]
    return np.block([[nested_circulant(a[..., (i - j) % n]) for j in range(n)] for i in range(n)])


def transform_matrix(tube, transform):
    def along(n):
        k, j = np.ogrid[:n, :n]
        if transform == "dft":
            return np.exp(-2j * np.pi * k * j / n)
        return np.where(k, np.sqrt(2), 1) * np.cos(np.pi * k * (j + 0.5) / n)

    return reduce(np.kron, map(along, tube))


def slices(a, transform):
    tubes = a.reshape(*a.shape[:2], -1)
    return np.einsum("kt,ijt->kij", transform_matrix(a.shape[2:], transform), tubes)


@each_tube
def test_product_and_norm_are_those_of_nested_circulant_matrices(tube):
    a, b = random_tensor(3, 2, *tube), random_tensor(2, 4, *tube, seed=1)
    expected = nested_circulant(a) @ nested_circulant(b)
    assert_allclose(nested_circulant(t_product(a, b)), expected, atol=1e-12)
    assert_allclose(nested_circulant(conjugate_transpose(a)), nested_circulant(a).T)
    norm = np.linalg.norm(nested_circulant(a), "nuc") / math.prod(tube)
    assert tensor_nuclear_norm(a) == pytest.approx(norm)


@each_tube
@each_transform
def test_product_works_slice_by_slice(tube, transform):
    a, b = random_tensor(3, 2, *tube), random_tensor(2, 4, *tube, seed=1)
    for left in (a, a + 1j * a[::-1]):
        expected = slices(left, transform) @ slices(b, transform)
        product = t_product(left, b, transform=transform)
        assert_allclose(slices(product, transform), expected, atol=1e-10)
    unit = identity(2, *tube, transform=transform)
    assert_allclose(t_product(a, unit, transform=transform), a, atol=1e-12)
    assert tubal_rank(t_product(a, b, transform=transform), transform=transform) == 2


@each_tube
@each_transform
def test_t_svd_has_orthogonal_factors(tube, transform):
    a = random_tensor(4, 3, *tube)
    u, s, v = t_svd(a, transform=transform)
    left, middle, right = (slices(factor, transform) for factor in (u, s, v))
    assert_allclose(left @ middle @ right.conj().mT, slices(a, transform), atol=1e-10)
    square = t_product(conjugate_transpose(u, transform=transform), u, transform=transform)
    assert_allclose(square, identity(4, *tube, transform=transform), atol=1e-12)
    assert not s[~np.eye(4, 3, dtype=bool)].any()


@each_tube
@each_transform
def test_t_svt_shrinks_every_slice_by_its_own_thresholds(tube, transform):
    a = random_tensor(4, 3, *tube)
    u, values, vh = np.linalg.svd(slices(a, transform), full_matrices=False)
    found = fourier_singular_values(a, transform=transform)
    assert_allclose(found.reshape(3, -1).T, values)
    expected = u * np.maximum(values - 5 / values, 0)[:, None] @ vh
    assert_allclose(
        slices(t_svt(a, 5 / found, transform=transform), transform), expected, atol=1e-9
    )


def test_what_has_no_meaning_is_refused():
    a = random_tensor(2, 2, 3, 4)
    with pytest.raises(InputError, match="cannot multiply"):
        t_product(a, a.swapaxes(2, 3))
    with pytest.raises(InputError, match="equal thresholds"):
        t_svt(a, np.arange(4.0))
    with pytest.raises(InputError, match="'dft' or 'dct'"):
        t_svd(a, transform="haar")
