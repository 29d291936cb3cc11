"""Eigenvalue and singular value decompositions: quick, and with a second driver in reserve."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import cython_lapack

from ..support.arrays import Array

# Below this order NumPy's loop over a stack beats one LAPACK call from Python for each matrix,
# although NumPy always computes in double precision.
_LARGE = 48
_TRIDIAGONALISE = {"f": "ssytrd", "d": "dsytrd", "F": "chetrd", "D": "zhetrd"}
_DIVIDE_AND_CONQUER = {"f": "sstedc", "d": "dstedc"}
_TRANSFORM_BACK = {"f": "sormtr", "d": "dormtr", "F": "cunmtr", "D": "zunmtr"}


def leading_eigenpairs(stack: Array, floors: Array, *, refine: bool) -> tuple[Array, Array]:
    """Eigenvalues, descending, and eigenvectors of each Hermitian matrix of a stack.

    Vectors beyond the last value that is above its entry of `floors` may be left out, or zero.
    `refine` solves the tridiagonal problem in double precision, whatever the stack's.
    """
    try:
        if stack.shape[-1] < _LARGE:
            values, vectors = np.linalg.eigh(stack)
            return values[:, ::-1], vectors[:, :, ::-1]
        pairs = [_eigh_in_stages(*each, refine) for each in zip(stack, floors, strict=True)]
    except np.linalg.LinAlgError:
        pairs = [_eigh_by_qr(matrix) for matrix in stack]
    padded = np.zeros((*stack.shape[:2], max(found.shape[1] for _, found in pairs)), stack.dtype)
    for target, (_, found) in zip(padded, pairs, strict=True):
        target[:, : found.shape[1]] = found
    return np.stack([values for values, _ in pairs]), padded


def eigenvalues(stack: Array) -> Array:
    """Eigenvalues, descending, of each Hermitian matrix of a stack."""
    try:
        return np.linalg.eigvalsh(stack)[:, ::-1]
    except np.linalg.LinAlgError:
        return np.stack([_eigh_by_qr(matrix)[0] for matrix in stack])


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


def count_to_last(flags: Array) -> int:
    """How many entries there are, up to and including the last true one."""
    positions = np.flatnonzero(flags)
    return int(positions[-1]) + 1 if len(positions) else 0


def _eigh_by_qr(matrix: Array) -> tuple[Array, Array]:
    values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values[::-1], vectors[:, ::-1]


def _eigh_in_stages(matrix: Array, floors: Array, refine: bool) -> tuple[Array, Array]:
    """The three stages of ?syevd or ?heevd, the last on the wanted vectors only."""
    n, kind = len(matrix), matrix.dtype.char
    reflectors, factors = np.array(matrix, order="F"), np.empty(n, matrix.dtype)
    diagonals = np.empty((2, n), matrix.real.dtype)
    work = np.empty(64 * n + 8192, matrix.dtype)
    _call(_TRIDIAGONALISE[kind], "L", n, reflectors, n, *diagonals, factors, work, len(work))

    values, beside = diagonals.astype(float) if refine else diagonals
    basis = np.empty((n, n), values.dtype, order="F")
    reals, integers = np.empty(n * n + 4 * n + 1, values.dtype), np.empty(5 * n + 3, np.intc)
    workspace = (reals, len(reals), integers, len(integers))
    _call(_DIVIDE_AND_CONQUER[values.dtype.char], "I", n, values, beside, basis, n, *workspace)

    values = values[::-1]
    k = count_to_last((values > floors) | (floors == 0))
    vectors = np.array(basis[:, ::-1][:, :k], matrix.dtype, order="F")
    reflections = (reflectors, n, factors)
    _call(_TRANSFORM_BACK[kind], "L", "L", "N", n, k, *reflections, vectors, n, work, len(work))
    return values, vectors


def _call(routine: str, *arguments: str | int | Array) -> None:
    """Call LAPACK through SciPy's table of C entry points.

    SciPy's Python wrappers lack these stages, and hold the interpreter lock, so that threads
    would take turns.
    """
    status = np.array(0, np.intc)
    by_reference = [*map(_in_memory, arguments), status]
    _entry_point(routine, len(by_reference))(*(each.ctypes.data for each in by_reference))
    if status:
        raise np.linalg.LinAlgError(f"{routine} ended with status {status}")


def _in_memory(argument: str | int | Array) -> Array:
    if isinstance(argument, np.ndarray):
        return argument
    return np.array(argument, "S1" if isinstance(argument, str) else np.intc)


@cache
def _entry_point(name: str, arguments: int) -> Callable[..., Any]:
    capsule = vars(cython_lapack)["__pyx_capi__"][name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
