"""Follow the eigenvectors of small Gram matrices from one iteration of a solver to the next.

LAPACK is slow on matrices of a few dozen rows, while products are quick. In the last iteration's
basis a Gram matrix is nearly diagonal, so one small turn of that basis does most of LAPACK's work.
"""

import numpy as np

from ..support.arrays import Array
from . import lapack

ORDERS = range(12, 48)  # of the matrices on which that saves time

# After a turn, a shrinkage errs by up to this share of the drift, as measured on cubes.
_ERROR_PER_DRIFT = 0.25
_DAMPING = 32  # keeps each angle under a tenth, so that all the pairs can turn at once
_TINY = 1e-30


class Tracker:
    """It remembers the eigenvectors of the last stack of Hermitian matrices that it was given."""

    def __init__(self) -> None:
        self._vectors: Array | None = None

    def eigenpairs(self, grams: Array, threshold: float, accuracy: float) -> tuple[Array, Array]:
        """Eigenvalues, descending, and eigenvectors, good enough to shrink to this `accuracy`.

        A matrix that has drifted too far from its last basis is decomposed afresh.
        """
        if self._vectors is None:
            values, vectors = lapack.eigh(grams)
        else:
            values, vectors, drifts = _turn(self._vectors, grams, threshold)
            if (lost := _ERROR_PER_DRIFT * drifts > accuracy).any():
                values[lost], vectors[lost] = lapack.eigh(grams[lost])
        order = np.arange(len(values))[:, None], np.argsort(-values)
        self._vectors = vectors.mT[order].mT
        return values[order], self._vectors


def _turn(vectors: Array, grams: Array, threshold: float) -> tuple[Array, Array, Array]:
    """New values and vectors by perturbation theory, and how far each matrix had drifted.

    With C = U^H G U, vector j turns towards vector i by C_ij / (C_jj - C_ii), damped where that
    gap is small. The drift is the size of C off its diagonal, relative to the singular values.
    """
    couplings = vectors.conj().mT @ (grams @ vectors)
    values = _diagonal(couplings).real.copy()
    _diagonal(couplings)[...] = 0
    roots = 1 / np.sqrt(np.maximum(values, threshold**2 + _TINY))
    units = roots[:, :, None] * roots[:, None]
    strengths = np.square(np.abs(couplings) * units)
    drifts = np.sqrt(np.einsum("kij->k", strengths) / values.shape[1])

    gaps = (values[:, None] - values[:, :, None]) * units
    rates = gaps / (np.square(gaps) + _DAMPING * strengths + _TINY)
    values += np.einsum("kij->kj", strengths * rates / units)
    turned = vectors + vectors @ (couplings * (rates * units))

    # One step of Newton and Schulz makes the basis orthonormal again.
    correction = turned.conj().mT @ turned
    correction *= -0.5
    _diagonal(correction)[...] += 1.5
    return values, turned @ correction, drifts


def _diagonal(stack: Array) -> Array:
    view: Array = np.einsum("kii->ki", stack)
    return view
