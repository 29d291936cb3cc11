"""The algebra of the t-product. Tensors are `n1 x n2 x n3 x ...`, with up to five axes.

The first two axes make the frontal slices, and all later ones are transformed. The transform is the
DFT or, with `transform="dct"`, the orthonormal DCT-II times the square root of the number of
slices.
"""

from .tproduct import (
    conjugate_transpose,
    fourier_singular_values,
    gamma_norm,
    identity,
    soft_threshold,
    sparsity_measure,
    t_product,
    t_svd,
    t_svt,
    tensor_nuclear_norm,
    tubal_rank,
)

__all__ = [
    "conjugate_transpose",
    "fourier_singular_values",
    "gamma_norm",
    "identity",
    "soft_threshold",
    "sparsity_measure",
    "t_product",
    "t_svd",
    "t_svt",
    "tensor_nuclear_norm",
    "tubal_rank",
]
