import ctypes

import numpy as np
import pytest
from scipy.linalg import cython_lapack

from tnrec.algebra import lapack

ORDER = 50  # enough for the staged solver


def hermitian(*shape, dtype=float):
    random = np.random.default_rng(0)
    factor = random.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        factor = factor + 1j * random.standard_normal(shape)
    return (factor @ factor.conj().swapaxes(-1, -2) + np.eye(shape[-1])).astype(dtype)


def fail(*_, **__):
    raise np.linalg.LinAlgError("did not converge")


def assert_finds_eigenpairs(stack):
    values, vectors = lapack.leading_eigenpairs(stack, np.zeros(stack.shape[:2]), refine=False)
    assert (np.diff(values) <= 0).all()
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.conj().mT, stack, atol=1e-3)


@pytest.fixture
def table(monkeypatch):
    """A copy of SciPy's table of entry points, which a test may alter."""
    copy = dict(cython_lapack.__pyx_capi__)
    monkeypatch.setattr(cython_lapack, "__pyx_capi__", copy)
    lapack._entry_point.cache_clear()
    yield copy
    lapack._entry_point.cache_clear()


@pytest.mark.parametrize("dtype", "fdFD")
def test_the_installed_routines_are_accepted(dtype, monkeypatch):
    monkeypatch.setattr(lapack, "eigh", fail)
    assert_finds_eigenpairs(hermitian(2, ORDER, ORDER, dtype=dtype))


@pytest.mark.parametrize(
    "label",
    [
        b"void (char *, int64_t *, d *, int64_t *, d *, d *, d *, d *, int64_t *, int64_t *)",
        b"void (char *, long *, d *, long *, d *, d *, d *, d *, long *, long *)",
        b"void (char *, int *, d *, int *, d *, d *, d *, d *, int *, int *, size_t)",
        None,
    ],
)
def test_a_routine_that_is_declared_otherwise_is_not_called(table, label):
    calls = []
    routine = ctypes.CFUNCTYPE(None)(lambda: calls.append(1))
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    table["dsytrd"] = new(("PyCapsule_New", ctypes.pythonapi))(routine, label, None)
    assert_finds_eigenpairs(hermitian(1, ORDER, ORDER))
    assert not calls


def test_an_absent_routine_is_done_without(table):
    del table["dormtr"]
    assert_finds_eigenpairs(hermitian(1, ORDER, ORDER))


@pytest.mark.parametrize("shape", [(4, 4), (3, 4, 4), (2, 3, 4, 4)])
def test_each_decomposition_has_a_second_driver(shape, monkeypatch):
    stack = hermitian(*shape)
    for name in ("eigh", "eigvalsh", "svd", "inv", "solve"):
        monkeypatch.setattr(np.linalg, name, fail)
    values, vectors = lapack.eigh(stack)
    np.testing.assert_allclose(vectors * values[..., None, :] @ vectors.mT, stack)
    left, singular, right = lapack.svd(stack)
    np.testing.assert_allclose(left * singular[..., None, :] @ right, stack)
    np.testing.assert_allclose(lapack.eigenvalues(stack), lapack.singular_values(stack))
    np.testing.assert_allclose(lapack.inverse(stack) @ stack @ stack, stack)
    np.testing.assert_allclose(lapack.solve(stack, stack @ stack), stack)


def test_a_singular_system_gets_its_shortest_solution():
    np.testing.assert_allclose(lapack.solve(np.ones((2, 2)), np.full((2, 1), 2.0)), [[1], [1]])
