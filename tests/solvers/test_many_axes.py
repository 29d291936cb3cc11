"""Four and five axes: planted solutions, axes of length 1, masks, and the methods that refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tnrec
from tnrec.algebra import t_product, tensor_nuclear_norm
from tnrec.axes import usual_layout


def planted(tube, transform="dft", side=16):
    random = np.random.default_rng(0)
    left, right = random.normal(size=(side, 1, *tube)), random.normal(size=(1, side, *tube))
    truth = t_product(left, right, transform=transform)
    return truth / np.abs(truth).max(), random.random(truth.shape)


@pytest.mark.parametrize(
    ("tube", "transform"), [((3, 4), "dft"), ((4, 3), "dct"), ((2, 3, 2), "dft")]
)
@pytest.mark.parametrize("method", ["t-svd", "t-tnn", "lrtc-mcp", "lrtc-scad"])
def test_completion_recovers_low_tubal_rank(method, tube, transform):
    truth, draws = planted(tube, transform)
    if method != "t-svd":  # these twist the tensor
        truth, draws = truth.swapaxes(1, 2), draws.swapaxes(1, 2)
    result = tnrec.complete(truth, draws < 0.7, method=method, transform=transform)
    assert_allclose(result.estimate, truth, atol=5e-3)


@pytest.mark.parametrize(("tube", "transform"), [((3, 4), "dft"), ((2, 3, 2), "dct")])
@pytest.mark.parametrize("method", ["trpca", "trpca-mcp", "trpca-scad"])
def test_robust_pca_recovers_low_tubal_rank(method, tube, transform):
    truth, draws = planted(tube, transform, side=24)
    result = tnrec.rpca(truth + (draws < 0.03), method=method, transform=transform)
    assert_allclose(result.estimate, truth, atol=5e-3)
    assert result.parameters["lam"] == pytest.approx((24 * 12) ** -0.5)


def test_auto_finds_low_tubal_rank_on_four_axes():
    truth, draws = planted((3, 4))
    assert_allclose(tnrec.complete(truth, draws < 0.7).estimate, truth, atol=5e-3)


@pytest.mark.parametrize("method", ["halrtc", "silrtc", "lrtc-tnn"])
def test_the_unfoldings_recover_rank_one(method):
    random = np.random.default_rng(0)
    truth = np.einsum("i,j,k,l", *random.uniform(0.5, 1, (4, 7)))
    result = tnrec.complete(truth, random.random(truth.shape) < 0.6, method=method)
    assert_allclose(result.estimate, truth, atol=0.02)


def test_t_ctv_is_at_a_minimum_of_its_definition():
    random = np.random.default_rng(0)
    data = random.random((6, 5, 3, 5))
    gaps = random.random(data.shape) < 0.3
    result = tnrec.complete(data, ~gaps, method="t-ctv", tol=1e-5)
    assert result.parameters["axes"] == (0, 1, 3)

    def objective(x):
        return np.mean([tensor_nuclear_norm(np.roll(x, -1, axis) - x) for axis in (0, 1, 3)])

    least = objective(result.estimate)
    assert result.history[-1].objective * data[~gaps].max() == pytest.approx(least, rel=1e-3)
    for move in 0.003 * gaps * random.normal(size=(10, *data.shape)):
        assert objective(result.estimate + move) > least


def test_options_count_the_axes_as_they_were_given():
    truth, draws = planted((5,), side=6)
    mask, padded = draws < 0.7, np.s_[:, None, :, :]
    for method, flat, deep in [
        ("halrtc", {"weights": (1, 2, 5)}, {"weights": (1, 9, 2, 5)}),
        ("t-ctv", {"axes": (1, 2)}, {"axes": (2, 3)}),
        ("t-svd", {"tube_axis": 1}, {"tube_axis": 2}),
    ]:
        expected = tnrec.complete(truth, mask, method=method, **flat).estimate
        result = tnrec.complete(truth[padded], mask[padded], method=method, **deep)
        assert_array_equal(result.estimate[:, 0], expected)
        again = tnrec.complete(truth[padded], mask[padded], method=method, **result.parameters)
        assert_allclose(again.estimate, result.estimate, atol=1e-5)
    with pytest.raises(tnrec.InputError, match="weights must be four numbers"):
        tnrec.complete(truth[padded], method="halrtc", weights=(1, 1, 1))


@pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")
@pytest.mark.parametrize(
    ("shape", "layout", "given", "meant"),
    [
        ((5, 6, 3, 7), None, (5, 6), (5, 6, 1, 1)),
        ((5, 6, 3, 7), None, (5, 6, 7), (5, 6, 1, 7)),
        ((5, 6, 3, 7), None, (1, 1, 1, 7), (1, 1, 1, 7)),
        ((7, 5, 6, 3), "time,row,column,band", (5, 6), (1, 5, 6, 1)),
        ((7, 5, 6, 3), "time,row,column,band", (7, 5, 6), (7, 5, 6, 1)),
    ],
)
def test_a_mask_is_repeated_over_the_axes_that_it_lacks(shape, layout, given, meant):
    random = np.random.default_rng(0)
    data, mask = random.random(shape), random.random(given) < 0.6
    estimate = tnrec.complete(data, mask, method="t-svd", layout=layout).estimate
    assert_array_equal(estimate == data, np.broadcast_to(mask.reshape(meant), shape))


def test_a_mask_that_fits_no_axes_is_refused():
    with pytest.raises(tnrec.InputError, match="mask is 5 x 6 x 3 but the data is 5 x 6 x 3 x 7"):
        tnrec.complete(np.ones((5, 6, 3, 7)), np.ones((5, 6, 3)))


@pytest.mark.parametrize(
    ("shape", "layout"),
    [
        ((144, 176, 3, 300), "row,column,band,time"),
        ((300, 144, 176, 3), "time,row,column,band"),
        ((50, 3, 48, 48), "time,band,row,column"),
        ((64, 64, 30, 200), "row,column,depth,time"),
        ((64, 64, 9, 2, 20), "row,column,depth,band,time"),
    ],
)
def test_the_usual_layouts(shape, layout):
    assert ",".join(usual_layout(shape)) == layout


def test_depth_without_a_plane():
    truth = np.einsum("i,j,k,l", *(np.linspace(1, 2, side) for side in (3, 10, 8, 6)))
    mask = np.random.default_rng(0).random(truth.shape) < 0.9
    result = tnrec.complete(truth, mask, method="tiled", layout="band,item,depth,item")
    assert np.abs(result.estimate - truth)[~mask].mean() < 0.1 * truth.std()
