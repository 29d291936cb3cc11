"""Decompositions of a matrix or a stack of them, each with a fallback if LAPACK fails."""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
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
# How SciPy's table spells each of NumPy's types, without the prefix that Cython gives a typedef.
_C_TYPES = {
    "S": "char",
    "i": "int",
    "f": "s",
    "d": "d",
    "F": "float_complex",
    "D": "double_complex",
}
_CYTHON_PREFIX = re.compile(r"__pyx_t_(\w+cython_lapack_)?")


class _UnusableRoutineError(Exception):
    """SciPy's table lacks a routine, or declares other types than those that we pass."""


def leading_eigenpairs(stack: Array, floors: Array, *, refine: bool) -> tuple[Array, Array]:
    """Eigenvalues, descending, and eigenvectors of each Hermitian matrix of a stack.

    Vectors beyond the last value that is above its entry of `floors` may be left out, or zero.
    `refine` solves the tridiagonal problem in double precision, even for a float32 stack.
    """
    if stack.shape[-1] >= _LARGE:
        with suppress(np.linalg.LinAlgError, _UnusableRoutineError):
            pairs = [_eigh_in_stages(*each, refine) for each in zip(stack, floors, strict=True)]
            widest = max(found.shape[1] for _, found in pairs)
            padded = np.zeros((*stack.shape[:2], widest), stack.dtype)
            for target, (_, found) in zip(padded, pairs, strict=True):
                target[:, : found.shape[1]] = found
            return np.stack([values for values, _ in pairs]), padded
    values, vectors = eigh(stack)
    return values[:, ::-1], vectors[:, :, ::-1]


def eigh(stack: Array) -> tuple[Array, Array]:
    """`np.linalg.eigh`: eigenvalues, ascending, and eigenvectors of Hermitian matrices."""
    try:
        return np.linalg.eigh(stack)
    except np.linalg.LinAlgError:
        values, vectors = _one_by_one(partial(scipy.linalg.eigh, driver="ev"), stack)
        return values, vectors


def eigenvalues(stack: Array) -> Array:
    """Eigenvalues, descending, of Hermitian matrices."""
    try:
        return np.linalg.eigvalsh(stack)[..., ::-1]
    except np.linalg.LinAlgError:
        return eigh(stack)[0][..., ::-1]


def svd(stack: Array, *, full_matrices: bool = False) -> tuple[Array, Array, Array]:
    """`U`, the singular values and `V^H`."""
    try:
        return np.linalg.svd(stack, full_matrices=full_matrices)
    except np.linalg.LinAlgError:
        by_qr = partial(scipy.linalg.svd, full_matrices=full_matrices, lapack_driver="gesvd")
        left, values, right = _one_by_one(by_qr, stack)
        return left, values, right


def singular_values(stack: Array) -> Array:
    """The singular values, descending."""
    try:
        return np.linalg.svd(stack, compute_uv=False)
    except np.linalg.LinAlgError:
        return svd(stack)[1]


def inverse(stack: Array) -> Array:
    """`np.linalg.inv` of Hermitian matrices; their pseudo-inverses if one is singular."""
    try:
        return np.linalg.inv(stack)
    except np.linalg.LinAlgError:
        return _one_by_one(lambda matrix: (scipy.linalg.pinvh(matrix),), stack)[0]


def solve(stack: Array, columns: Array) -> Array:
    """`np.linalg.solve` with Hermitian matrices; by least squares if one is singular."""
    try:
        return np.linalg.solve(stack, columns)
    except np.linalg.LinAlgError:
        return inverse(stack) @ columns


def count_to_last(flags: Array) -> int:
    """The number of entries up to and including the last true one."""
    positions = np.flatnonzero(flags)
    return int(positions[-1]) + 1 if len(positions) else 0


def _one_by_one(factorise: Callable[[Array], tuple[Array, ...]], stack: Array) -> list[Array]:
    """Factorise each matrix and stack the factors. SciPy's older wrappers take no stacks."""
    factors = zip(*map(factorise, stack.reshape(-1, *stack.shape[-2:])), strict=True)
    return [np.reshape(each, stack.shape[:-2] + each[0].shape) for each in factors]


def _eigh_in_stages(matrix: Array, floors: Array, refine: bool) -> tuple[Array, Array]:
    """The three stages of ?syevd or ?heevd, back-transforming only the wanted vectors."""
    n, kind = len(matrix), matrix.dtype.char
    reflectors, factors = np.array(matrix, order="F"), np.empty(n, matrix.dtype)
    diagonals = np.empty((2, n), matrix.real.dtype)
    work = np.empty(64 * n + 8192, matrix.dtype)
    _call(_TRIDIAGONALISE[kind], "L", n, reflectors, n, *diagonals, factors, work, len(work))

    values, off_diagonal = diagonals.astype(float) if refine else diagonals
    basis = np.empty((n, n), values.dtype, order="F")
    reals, integers = np.empty(n * n + 4 * n + 1, values.dtype), np.empty(5 * n + 3, np.intc)
    workspace = (reals, len(reals), integers, len(integers))
    _call(
        _DIVIDE_AND_CONQUER[values.dtype.char], "I", n, values, off_diagonal, basis, n, *workspace
    )

    values = values[::-1]
    k = count_to_last((values > floors) | (floors == 0))
    vectors = np.array(basis[:, ::-1][:, :k], matrix.dtype, order="F")
    reflections = (reflectors, n, factors)
    _call(_TRANSFORM_BACK[kind], "L", "L", "N", n, k, *reflections, vectors, n, work, len(work))
    return values, vectors


def _call(routine: str, *arguments: str | int | Array) -> None:
    """Call LAPACK through SciPy's table of C entry points.

    SciPy's Python wrappers lack these stages, and hold the interpreter lock, which would
    serialise the threads.
    """
    status = np.array(0, np.intc)
    by_reference = [*map(_in_memory, arguments), status]
    types = "".join(each.dtype.char for each in by_reference)
    _entry_point(routine, types)(*(each.ctypes.data for each in by_reference))
    if status:
        raise np.linalg.LinAlgError(f"{routine} ended with status {status}")


def _in_memory(argument: str | int | Array) -> Array:
    if isinstance(argument, np.ndarray):
        return argument
    return np.array(argument, "S1" if isinstance(argument, str) else np.intc)


@cache
def _entry_point(name: str, types: str) -> Callable[..., Any]:
    """The routine, if its declared pointer types match. A build may have 64-bit integers."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    try:
        capsule = vars(cython_lapack)["__pyx_capi__"][name]
        label = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
        declared = _CYTHON_PREFIX.sub("", label.decode())
        expected = ", ".join(f"{_C_TYPES[each]} *" for each in types)
    except (AttributeError, KeyError, ValueError) as error:
        raise _UnusableRoutineError(name) from error
    if declared != f"void ({expected})":
        raise _UnusableRoutineError(f"{name} is {declared}")
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(types))(address)
