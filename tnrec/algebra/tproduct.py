"""The t-product, the t-SVD with its rank and norms, and the paper's two proximal operators.

The definitions are Kilmer and Martin's (2011). Every axis after the second is transformed (Qin and
others 2022), by the DFT, the DCT or a unitary matrix (Song, Ng and Zhang 2020).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..axes import MOST_AXES
from ..errors import InputError
from ..penalties import Penalty
from ..support.arrays import Array, real_array
from ..support.memory import reuse_freed_memory
from ..support.threads import slice_threads
from ..support.wording import describe_shape
from . import lapack
from .shrinkage import TransformedSlices, tube_first
from .transform import ROUNDING, Transform, check_transform, conjugate_frequencies, cosine

TransformOption: TypeAlias = Literal["dft", "dct"] | ArrayLike
Thresholds: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]


def t_product(
    a: ArrayLike, b: ArrayLike, *, transform: TransformOption = "dft", axis: int = 2
) -> Array:
    """Multiply `n1 x m x n3 x ...` by `m x n2 x n3 x ...`, slice by slice in the transform domain.

    Examples
    --------
    >>> t_product(np.ones((4, 2, 3)), np.ones((2, 5, 3))).shape
    (4, 5, 3)
    """
    left, right = (_as_tensor(each, axis, allow_complex=True) for each in (a, b))
    if left.shape[1] != right.shape[0] or left.shape[2:] != right.shape[2:]:
        raise InputError(
            f"cannot multiply {describe_shape(left.shape)} by {describe_shape(right.shape)}; "
            "with the tube axis third, the shapes must be n1 x m x n3 and m x n2 x n3, "
            "with any further axes alike"
        )
    real = np.isrealobj(left) and np.isrealobj(right)
    slices = _TransformDomain(left.shape[2:], transform, real=real)
    return _on_axis(slices.tensor(slices.of(left) @ slices.of(right)), axis)


def conjugate_transpose(
    a: ArrayLike, *, transform: TransformOption = "dft", axis: int = 2
) -> Array:
    """Conjugate and transpose each slice in the transform domain."""
    tensor = _as_tensor(a, axis, allow_complex=True)
    transposed, tube_axes = tensor.conj().swapaxes(0, 1), tuple(range(2, tensor.ndim))
    kind = check_transform(transform, tensor.shape[2:])
    if np.iscomplexobj(kind):
        slices = _TransformDomain(tensor.shape[2:], kind, real=np.isrealobj(tensor))
        transposed = slices.tensor(slices.of(tensor).conj().mT)
    elif _is_dft(kind):
        transposed = np.roll(np.flip(transposed, tube_axes), 1, tube_axes)
    return _on_axis(transposed, axis).copy()


def identity(
    n: int, n3: int, *more: int, transform: TransformOption = "dft", axis: int = 2
) -> Array:
    """The `n x n x n3 x ...` identity of the t-product.

    For the DFT, its first frontal slice is the identity matrix, and the others are zero.
    """
    lengths = (n3, *more)
    if min(n, *lengths) < 1:
        sizes = " and ".join(map(str, (n, *lengths)))
        raise InputError(f"an identity tensor needs sizes of at least 1, not {sizes}")
    tube = np.eye(1, math.prod(lengths)).reshape(lengths)
    if not _is_dft(kind := check_transform(transform, lengths)):
        slices = _TransformDomain(lengths, kind)
        tube = slices.tensor(np.ones((len(slices.are_real), 1, 1)))[0, 0]
    return _on_axis(np.multiply.outer(np.eye(n), tube), axis)


def t_svd(
    a: ArrayLike, *, full_matrices: bool = True, transform: TransformOption = "dft", axis: int = 2
) -> tuple[Array, Array, Array]:
    """Factor a real tensor as ``U * S * V^*``, with real orthogonal U and V and f-diagonal S.

    Without `full_matrices`, U and V keep only ``min(n1, n2)`` lateral slices.

    Examples
    --------
    >>> [factor.shape for factor in t_svd(np.ones((4, 2, 3)))]
    [(4, 4, 3), (4, 2, 3), (2, 2, 3)]
    """
    tensor = _as_tensor(a, axis)
    slices = _TransformDomain(tensor.shape[2:], transform)
    factors = []
    for matrix, is_real in zip(slices.of(tensor), slices.are_real, strict=True):
        # A slice that is its own conjugate needs real factors, or U and V would not be real.
        stack = (matrix.real if is_real else matrix)[None]
        (u,), (values,), (vh,) = lapack.svd(stack, full_matrices=full_matrices)
        s = np.zeros((u.shape[1], len(vh)))
        np.fill_diagonal(s, values)
        factors.append((u, s, vh.conj().T))
    u, s, v = (slices.tensor(np.stack(matrices)) for matrices in zip(*factors, strict=True))
    return _on_axis(u, axis), _on_axis(s, axis), _on_axis(v, axis)


def fourier_singular_values(
    a: ArrayLike, *, transform: TransformOption = "dft", axis: int = 2
) -> Array:
    """The singular values of each transformed slice, descending: ``min(n1, n2) x n3 x ...``."""
    tensor = _as_tensor(a, axis, allow_complex=not isinstance(transform, str))
    slices = _TransformDomain(tensor.shape[2:], transform, real=np.isrealobj(tensor))
    return np.moveaxis(lapack.singular_values(slices.of(tensor))[slices.positions], -1, 0)


def tubal_rank(
    a: ArrayLike, *, tol: float | None = None, transform: TransformOption = "dft", axis: int = 2
) -> int:
    """The number of singular tubes that are not zero.

    Singular values up to `tol` times the largest count as zero; by default, those within rounding.
    """
    values = _by_slice(a, transform, axis)
    if tol is None:
        dtype = np.asarray(a).dtype
        tol = max(np.shape(a)) * float(np.finfo(dtype if dtype.kind == "f" else float).eps)
    return int(np.count_nonzero(values.max(axis=1) > tol * values.max()))


def tensor_nuclear_norm(
    a: ArrayLike, *, transform: TransformOption = "dft", axis: int = 2
) -> float:
    """The sum of the singular values of all transformed slices, divided by their number."""
    return float(_by_slice(a, transform, axis).mean(axis=1).sum())


def gamma_norm(
    a: ArrayLike, penalty: Penalty, *, transform: TransformOption = "dft", axis: int = 2
) -> float:
    """The tensor nuclear norm with `penalty` applied to each singular value.

    Examples
    --------
    >>> from tnrec.penalties import MCP
    >>> gamma_norm(100 * np.eye(3), MCP(gamma=2))
    3.0
    """
    if penalty.lam != 1:
        raise InputError(f"the gamma-norm is defined for lam = 1, not {penalty.lam}")
    return float(penalty.value(_by_slice(a, transform, axis)).mean(axis=1).sum())


def sparsity_measure(a: ArrayLike, penalty: Penalty) -> float:
    """The sum of `penalty` over all entries: the paper's replacement for the l1 norm."""
    return float(penalty.value(a).sum())


def soft_threshold(a: ArrayLike, thresholds: ArrayLike) -> Array:
    """Generalised soft thresholding: move each entry towards zero by its own threshold.

    It minimises ``sum(thresholds * |X|) + |X - a|^2 / 2``.

    Examples
    --------
    >>> soft_threshold([3.0, -3.0, 0.5], [1.0, 2.0, 1.0])
    array([ 2., -1.,  0.])
    """
    values = real_array(a, "the tensor").astype(float, copy=False)
    limits = _check_thresholds(thresholds, values.shape)
    shrunk: Array = values - np.clip(values, -limits, limits)
    return shrunk


def t_svt(
    a: ArrayLike, thresholds: Thresholds, *, transform: TransformOption = "dft", axis: int = 2
) -> Array:
    """Generalised t-SVT: soft-threshold the singular values of the transformed slices.

    `thresholds` is one number, or one for each of `fourier_singular_values(a)`, equal for
    conjugate slices, or a function that makes them from that array. If smaller singular values
    never have smaller thresholds, the result minimises
    ``sum(thresholds * fourier_singular_values(X)) / N + |X - a|^2 / 2``, for N slices. Where a
    complex transform makes that X complex, its real part is returned.

    Within `tnrec.admm` it keeps single precision, and is only as accurate as the iteration needs.

    Examples
    --------
    >>> t_svt(np.diag([3.0, 1.0]), 1.0)
    array([[2., 0.],
           [0., 0.]])
    >>> t_svt(np.diag([3.0, 1.0]), lambda s: np.where(s > 2, 0, 0.5))
    array([[3. , 0. ],
           [0. , 0.5]])
    """
    if loop := _loop.get():
        return _t_svt(a, thresholds, transform, axis, loop)
    reuse_freed_memory()
    tensor = real_array(a, "the tensor")
    with slice_threads(tensor.size):
        return np.ascontiguousarray(_t_svt(tensor, thresholds, transform, axis, None))


def unfold(a: ArrayLike, axis: int) -> Array:
    """The matrix with a row for each index along `axis`. Its columns are in C order.

    Examples
    --------
    >>> unfold(np.arange(8).reshape(2, 2, 2), 1)
    array([[0, 1, 4, 5],
           [2, 3, 6, 7]])
    """
    tensor = np.asarray(a)
    moved = np.moveaxis(tensor, _check_axis(axis, tensor.ndim), 0)
    return moved.reshape(len(moved), math.prod(moved.shape[1:]))


def fold(matrix: ArrayLike, axis: int, shape: Sequence[int]) -> Array:
    """The tensor of this `shape` whose unfolding along `axis` is `matrix`."""
    unfolding, others = np.asarray(matrix), list(shape)
    length = others.pop(_check_axis(axis, len(others)))
    if unfolding.shape != (expected := (length, math.prod(others))):
        raise InputError(
            f"the matrix is {describe_shape(unfolding.shape)}, but the unfolding of "
            f"{describe_shape(shape)} along axis {axis} is {describe_shape(expected)}"
        )
    return np.moveaxis(unfolding.reshape(length, *others), 0, axis)


class ShrinkageCache:
    """What the `t_svt` calls in one proximal operator keep from one ADMM iteration to the next."""

    def __init__(self) -> None:
        self.accuracy, self._calls = 0.0, 0
        self._kept: dict[int, tuple[object, Transform, TransformedSlices]] = {}

    @contextmanager
    def iteration(self, accuracy: float) -> Iterator[None]:
        """Let `t_svt` use this cache, and err by `accuracy` times the change that it makes."""
        self.accuracy, self._calls = accuracy, 0
        token = _loop.set(self)
        try:
            yield
        finally:
            _loop.reset(token)

    def slices(
        self, shape: tuple[int, ...], transform: TransformOption
    ) -> tuple[Transform, TransformedSlices]:
        """The checked transform and the kernel of the next call, reused if they still apply."""
        self._calls += 1
        key = shape, transform if isinstance(transform, str) else np.asarray(transform).tobytes()
        if (kept := self._kept.get(self._calls)) is None or kept[0] != key:
            kind = check_transform(transform, shape[:-2])
            kept = self._kept[self._calls] = key, kind, TransformedSlices(shape, kind)
        return kept[1:]


_loop: ContextVar[ShrinkageCache | None] = ContextVar("loop", default=None)


def _t_svt(
    a: ArrayLike,
    thresholds: Thresholds,
    transform: TransformOption,
    axis: int,
    loop: ShrinkageCache | None,
) -> Array:
    tensor = _as_tensor(a, axis, allow_single=loop is not None)
    rank, lengths = min(tensor.shape[:2]), tensor.shape[2:]
    axes = tube_first(tensor.shape, tube_axis=2)
    work = np.array(axes.apply(tensor), order="C")
    kind, slices = (loop or ShrinkageCache()).slices(work.shape, transform)
    formed, mirrors = slices.transform.frequencies(), np.arange(math.prod(lengths))
    if _is_dft(kind):
        mirrors = conjugate_frequencies(lengths).ravel()

    values = np.zeros((rank, len(mirrors)))  # a lower bound, until they are computed
    if callable(thresholds):
        if loop:
            values[:, formed] = values[:, mirrors[formed]] = slices.singular_values(work).T
        else:
            values = _by_slice(tensor, kind, 2)
        thresholds = _thresholds_from(thresholds, values.reshape(rank, *lengths))
    limits = _check_thresholds(thresholds, (rank, *lengths)).reshape(rank, -1).T
    if np.ndim(thresholds) and not np.allclose(limits, limits[mirrors]):
        raise InputError("slices k and n3 - k need equal thresholds, or the result is not real")

    accuracy = loop.accuracy if loop else _accuracy_to_rounding(work, limits, values)
    parts = np.stack([work, np.zeros_like(work)]) if slices.is_complex else work[None]
    slices.shrink(parts, limits[formed], accuracy=accuracy)
    return _on_axis(axes.undo(parts[0]), axis).reshape(np.shape(a))


def _thresholds_from(function: Callable[[Array], ArrayLike], values: Array) -> Array:
    """Call the user's function. It may give infinity, as 1 / s does at zero."""
    with np.errstate(divide="ignore"):
        limits = real_array(function(values.copy()), "the thresholds")
    finite = _check_thresholds(np.minimum(limits, np.finfo(float).max, dtype=float), values.shape)
    # The largest threshold sets the precision. Lowering it to this leaves the result as it is.
    capped: Array = np.minimum(finite, 2 * np.minimum(finite, values).max())
    return capped


def _accuracy_to_rounding(tensor: Array, limits: Array, values: Array) -> float:
    """The accuracy, relative to the thresholds, that is a rounding error relative to the slices.

    A Gram matrix loses the small singular `values`. That matters if their thresholds are small too.
    """
    least, most = float(np.maximum(limits, values.T).min()), float(limits.max())
    largest_slice = math.sqrt(len(limits)) * float(np.linalg.norm(tensor))
    return ROUNDING * (largest_slice / most) * (min(least, most) / most) if most else 0


class _TransformDomain:
    """The frontal slices in the transform domain, of tensors whose tubes have these `lengths`.

    A `real` tensor's Fourier slices come in conjugate pairs, of which only the first is formed. A
    complex matrix whose rows do not pair up likewise gives complex tensors.

    Attributes
    ----------
    positions
        For each frequency, the position in the stack of its slice, or of the conjugate slice.
    are_real
        For each slice in the stack, whether it is its own conjugate.
    """

    def __init__(
        self, lengths: tuple[int, ...], transform: TransformOption, *, real: bool = True
    ) -> None:
        self._transform = check_transform(transform, lengths)
        self._axes = tuple(range(len(lengths)))
        numbers = np.arange(math.prod(lengths)).reshape(lengths)
        conjugates = _conjugate_slices(self._transform, numbers) if real else None
        self._real = real = conjugates is not None
        conjugates = numbers if conjugates is None else conjugates
        self._formed, self._mirrored = numbers <= conjugates, numbers > conjugates
        self.positions = np.searchsorted(numbers[self._formed], np.minimum(numbers, conjugates))
        self.are_real = real & (numbers == conjugates)[self._formed]

    def of(self, tensor: Array) -> Array:
        """The transformed slices of `tensor`, as a stack of matrices."""
        tubes = np.moveaxis(tensor, (0, 1), (-2, -1))
        if not isinstance(self._transform, str):
            matrix = math.sqrt(len(self._transform)) * self._transform
            return _times_tubes(matrix, tubes)[self._formed]
        if self._transform == "dct":
            return cosine(tubes, self._axes)[self._formed]
        return np.fft.fftn(tubes, axes=self._axes)[self._formed]

    def tensor(self, stack: Array) -> Array:
        """The inverse of `of`."""
        slices = stack[self.positions]
        slices[self._mirrored] = slices[self._mirrored].conj()
        if not isinstance(self._transform, str):
            tubes = _times_tubes(self._transform.conj().T / math.sqrt(len(self._transform)), slices)
        elif self._transform == "dct":
            tubes = cosine(slices, self._axes, inverse=True)
        else:
            tubes = np.fft.ifftn(slices, axes=self._axes)
        return np.moveaxis(tubes.real if self._real else tubes, (-2, -1), (0, 1)).copy()


def _conjugate_slices(transform: Transform, numbers: Array) -> Array | None:
    """The number of each slice's conjugate, for a real tensor. `None` if some slice has none."""
    if isinstance(transform, str):
        return conjugate_frequencies(numbers.shape) if transform == "dft" else numbers
    partners = (transform @ transform.T).real.argmax(axis=1)
    are_conjugate = abs(transform[partners] - transform.conj()).max() < ROUNDING
    return partners.reshape(numbers.shape) if are_conjugate else None


def _times_tubes(matrix: Array, tubes: Array) -> Array:
    product: Array = matrix @ tubes.reshape(len(matrix), -1)
    return product.reshape(tubes.shape)


def _is_dft(transform: Transform) -> bool:
    return isinstance(transform, str) and transform == "dft"


def _by_slice(a: ArrayLike, transform: TransformOption, axis: int) -> Array:
    """The singular values, with one column for each slice."""
    values = fourier_singular_values(a, transform=transform, axis=axis)
    return values.reshape(len(values), -1)


def _as_tensor(
    values: ArrayLike, axis: int, *, allow_complex: bool = False, allow_single: bool = False
) -> Array:
    """Check `values`, and return them in double precision with `axis` third.

    A matrix is one slice.
    """
    if allow_complex and np.iscomplexobj(values):
        tensor = np.asarray(values, dtype=complex)
    else:
        tensor = real_array(values, "the tensor")
        if not (allow_single and tensor.dtype == np.float32):
            tensor = tensor.astype(float, copy=False)
    if not 2 <= tensor.ndim <= MOST_AXES or tensor.size == 0:
        raise InputError(
            f"a tensor needs 2 to {MOST_AXES} axes, none empty, "
            f"but this is {describe_shape(tensor.shape)}"
        )
    if not np.isfinite(tensor).all():
        raise InputError("the tensor holds NaN or infinity; fill those in with tnrec.complete")
    tensor = np.atleast_3d(tensor)
    return np.moveaxis(tensor, _check_tube_axis(axis, tensor.ndim), 2)


def _on_axis(tensor: Array, axis: int) -> Array:
    """Move the tubes from the third axis back to `axis`."""
    return np.moveaxis(tensor, 2, _check_tube_axis(axis, tensor.ndim))


def _check_tube_axis(axis: int, count: int) -> int:
    if (checked := _check_axis(axis, count)) > 2:
        raise InputError(f"axis must be 0, 1 or 2, not {axis}; later axes are always transformed")
    return checked


def _check_axis(axis: object, count: int) -> int:
    if not (isinstance(axis, Integral) and -count <= int(axis) < count):
        raise InputError(f"axis must be a whole number from 0 to {count - 1}, not {axis!r}")
    return int(axis) % count


def _check_thresholds(thresholds: ArrayLike, shape: tuple[int, ...]) -> Array:
    limits = real_array(thresholds, "the thresholds").astype(float)
    if not (np.isfinite(limits) & (limits >= 0)).all():
        raise InputError("thresholds must be finite and not negative")
    try:
        return np.broadcast_to(limits, shape)
    except ValueError:
        raise InputError(
            f"the thresholds are {describe_shape(limits.shape)}; "
            f"give one number, or an array of {describe_shape(shape)}"
        ) from None
