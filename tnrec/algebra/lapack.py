"""Eigenvalue and singular value decompositions: quick, and with a second driver in reserve."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import cython_lapack

from ..arrays import Array

# Below this order NumPy's loop over a stack beats one LAPACK call from Python for each matrix,
# although NumPy always computes in double precision.
_LARGE = 48
_DIVIDE_AND_CONQUER = {"f": "ssyevd", "d": "dsyevd", "F": "cheevd", "D": "zheevd"}


def eigh(stack: Array) -> tuple[Array, Array]:
    """Eigenvalues, ascending, and eigenvectors of each Hermitian matrix of a stack."""
    try:
        if stack.shape[-1] < _LARGE:
            return np.linalg.eigh(stack)
        pairs = [_eigh_without_gil(matrix) for matrix in stack]
    except np.linalg.LinAlgError:
        pairs = [scipy.linalg.eigh(matrix, driver="ev") for matrix in stack]
    return np.stack([values for values, _ in pairs]), np.stack([vectors for _, vectors in pairs])


def eigenvalues(stack: Array) -> Array:
    """Eigenvalues, ascending, of each Hermitian matrix of a stack."""
    try:
        return np.linalg.eigvalsh(stack)
    except np.linalg.LinAlgError:
        return eigh(stack)[0]


def svd(stack: Array, *, full_matrices: bool = False) -> tuple[Array, Array, Array]:
    """`U`, the singular values and `V^H` of each matrix of a stack."""
    try:
        return np.linalg.svd(stack, full_matrices=full_matrices)
    except np.linalg.LinAlgError:
        factors = [scipy.linalg.svd(each, full_matrices, lapack_driver="gesvd") for each in stack]
        left, values, right = map(np.stack, zip(*factors, strict=True))
        return left, values, right


def singular_values(stack: Array) -> Array:
    """The singular values of each matrix of a stack, descending."""
    try:
        return np.linalg.svd(stack, compute_uv=False)
    except np.linalg.LinAlgError:
        return svd(stack)[1]


def _eigh_without_gil(matrix: Array) -> tuple[Array, Array]:
    """Call ?syevd or ?heevd in the matrix's own precision.

    `scipy.linalg.eigh` holds the interpreter lock, so threads would take turns. The same routine
    through SciPy's table of C entry points does not.
    """
    order = len(matrix)
    vectors = np.array(matrix, order="F")
    values = np.empty(order, matrix.real.dtype)
    room = 2 * order**2 + 72 * order + 8192  # the minimum, and space for blocked reflections
    workspaces = [np.empty(room, matrix.dtype), np.empty(5 * order + 3, np.intc)]
    if matrix.dtype.kind == "c":
        workspaces.insert(1, np.empty(room, values.dtype))

    size, status = np.array(order, np.intc), np.array(0, np.intc)
    arguments = [np.array(b"V"), np.array(b"L"), size, vectors, size, values]
    for workspace in workspaces:
        arguments += [workspace, np.array(len(workspace), np.intc)]
    arguments.append(status)
    routine = _entry_point(_DIVIDE_AND_CONQUER[matrix.dtype.char], len(arguments))
    routine(*(argument.ctypes.data for argument in arguments))
    if status:
        raise np.linalg.LinAlgError(f"the eigenvalues did not converge (LAPACK status {status})")
    return values, vectors


@cache
def _entry_point(name: str, arguments: int) -> Callable[..., Any]:
    capsule = vars(cython_lapack)["__pyx_capi__"][name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
