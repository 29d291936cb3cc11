"""The fast kernel against a full SVD of every Fourier slice."""

import numpy as np
import pytest
import scipy.fft

from tnrec.algebra import fourier_singular_values, lapack, t_svd, t_svt
from tnrec.algebra.shrinkage import TransformedSlices, shrink


def plain_svt(slices, thresholds):
    u, values, vh = np.linalg.svd(slices, full_matrices=False)
    return (u * np.maximum(values - thresholds, 0)[:, None]) @ vh


def plain_t_svt(tube_first, thresholds):
    return np.fft.ifft(plain_svt(np.fft.fft(tube_first, axis=0), thresholds), axis=0).real


def graded(shape):
    """Singular values that fall over six decades, as a smooth image's do."""
    left, right = np.random.default_rng(0).normal(size=(2, *shape))
    return left[:, :, : shape[1]] * np.logspace(0, -6, shape[1]) @ right


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("share", [2, 1e-1, 1e-2, 2e-3, 1e-4])
@pytest.mark.parametrize("shape", [(3, 60, 70), (4, 50, 50), (2, 5, 9), (1, 1, 7), (75, 3, 8)])
def test_every_precision_meets_the_accuracy_asked_for(shape, share, dtype):
    tensor = graded(shape).astype(dtype)
    exact = tensor.astype(float)
    threshold = share * np.linalg.norm(np.fft.fft(exact, axis=0), 2, axis=(1, 2)).max()
    expected = plain_t_svt(exact, threshold)
    accuracy = 3e-3 if dtype is np.float32 else 1e-9
    TransformedSlices(shape).shrink(tensor, threshold, accuracy=accuracy)
    assert np.linalg.norm(tensor - expected) <= accuracy * np.linalg.norm(exact - expected)


def test_large_complex_slices_are_shrunk_alike():
    tensor = np.random.default_rng(0).normal(size=(3, 130, 140))
    expected = plain_t_svt(tensor, 20.0)
    TransformedSlices(tensor.shape).shrink(tensor, 20.0, accuracy=1e-9)
    np.testing.assert_allclose(tensor, expected, atol=1e-9)


@pytest.mark.parametrize("threshold", [1.0, 9.0], ids=["most survive", "few survive"])
def test_a_matrix_can_go_part_of_the_way(threshold):
    stack = np.random.default_rng(0).normal(size=(1, 20, 40))
    expected = stack + 0.7 * (plain_svt(stack, threshold) - stack)
    before = np.linalg.svd(stack, compute_uv=False)
    values = shrink(stack, np.full((1, 20), threshold), accuracy=1e-9, fraction=0.7)
    np.testing.assert_allclose(stack, expected, atol=1e-10)
    np.testing.assert_allclose(values, before)


@pytest.mark.parametrize("n3", [1, 2, 5, 6, 65, 67, 128, 321])
def test_each_threshold_reaches_its_own_singular_value(n3):
    a = np.random.default_rng(0).normal(size=(4, 3, n3))
    thresholds = np.sqrt(fourier_singular_values(a))
    expected = plain_t_svt(a.transpose(2, 0, 1), thresholds.T).transpose(1, 2, 0)
    np.testing.assert_allclose(t_svt(a, thresholds), expected, atol=1e-11)


@pytest.mark.parametrize("n3", [3, 70])
def test_the_cosine_transform_has_the_energy_of_the_dft(n3):
    tensor = np.random.default_rng(0).normal(size=(n3, 4, 6))
    slices = np.sqrt(n3) * scipy.fft.dct(tensor, axis=0, norm="ortho")
    expected = scipy.fft.idct(plain_svt(slices, 2.0), axis=0, norm="ortho") / np.sqrt(n3)
    TransformedSlices(tensor.shape, "dct").shrink(tensor, 2.0, accuracy=1e-9)
    np.testing.assert_allclose(tensor, expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(3, 60, 70), (3, 5, 6)])
def test_another_driver_takes_over_when_lapack_fails(shape, monkeypatch):
    tensor = np.random.default_rng(0).normal(size=shape)
    expected, values = plain_t_svt(tensor, 2.0), TransformedSlices(shape).singular_values(tensor)
    diagonal = t_svd(tensor)[1]

    def fail(*_, **__):
        raise np.linalg.LinAlgError("did not converge")

    monkeypatch.setattr(lapack, "_call", fail)
    for name in ("eigh", "eigvalsh", "svd"):
        monkeypatch.setattr(np.linalg, name, fail)
    np.testing.assert_allclose(TransformedSlices(shape).singular_values(tensor), values)
    np.testing.assert_allclose(t_svd(tensor)[1], diagonal, atol=1e-10)
    for accuracy in (1e-6, 0):
        shrunk = tensor.copy()
        TransformedSlices(shape).shrink(shrunk, 2.0, accuracy=accuracy)
        np.testing.assert_allclose(shrunk, expected, atol=1e-9)


@pytest.mark.parametrize("threshold", [3.0, 30.0])
@pytest.mark.parametrize("shape", [(6, 20, 50), (1, 47, 60)])
def test_a_tensor_that_drifts_and_then_jumps_is_shrunk_accurately(shape, threshold, monkeypatch):
    random, slices, accuracy = np.random.default_rng(0), TransformedSlices(shape), 0.01
    decomposed, eigh = [], lapack.eigh
    monkeypatch.setattr(lapack, "eigh", lambda stack: decomposed.append(step) or eigh(stack))
    way = random.normal(size=shape)
    for step in range(20):
        exact = graded(shape) + 0.01 * step * way + (step == 15) * random.normal(size=shape)
        tensor, expected = exact.astype(np.float32), plain_t_svt(exact, threshold)
        slices.shrink(tensor, threshold, accuracy=accuracy)
        assert np.linalg.norm(tensor - expected) <= accuracy * np.linalg.norm(exact - expected)
    assert set(decomposed) <= {0, 15, 16}
