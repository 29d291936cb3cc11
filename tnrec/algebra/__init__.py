"""The algebra of the t-product. Tensors are `n1 x n2 x n3`, with tubes along the last axis."""

from .decomposition import (
    fourier_singular_values,
    gamma_norm,
    sparsity_measure,
    t_svd,
    tensor_nuclear_norm,
    tubal_rank,
)
from .product import conjugate_transpose, identity, t_product
from .thresholding import soft_threshold, t_svt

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
