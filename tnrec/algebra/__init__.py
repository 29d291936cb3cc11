"""The algebra of the t-product. Tensors are `n1 x n2 x n3 x ...`, with up to five axes.

The first two axes make the frontal slices, and all later ones are transformed. With `axis`, one of
the first two is transformed in place of the third. `transform` is "dft", "dct" (the orthonormal
DCT-II) or a unitary matrix. The last two are scaled by the square root of the number of slices.
"""

from .tproduct import (
    conjugate_transpose,
    fold,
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
    unfold,
)

__all__ = [
    "conjugate_transpose",
    "fold",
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
    "unfold",
]
