import numpy as np
import pytest
from numpy.testing import assert_allclose

import tnrec
from tnrec.corruption import salt_and_pepper, sampling_mask
from tnrec.solvers.layout import infer_layout
from tnrec.solvers.problem import Problem


def inferred(data, rate=1.0):
    mask = sampling_mask(np.atleast_3d(data).shape, rate, seed=0)
    return ",".join(infer_layout(Problem(np.atleast_3d(data) * mask, mask))[: data.ndim])


@pytest.fixture
def table():
    """Six sensors in one unit that mix three waves, and which of their readings are there."""
    random, time = np.random.default_rng(1), np.arange(200)
    mixed = np.sin(time[:, None] / [9, 23, 5]) @ random.normal(size=(3, 6))
    values = mixed / mixed.std(axis=0) + 0.05 * random.normal(size=mixed.shape)
    return values, random.random(values.shape) > 0.2


SPREADS, LEVELS = np.array([5, 10, 800, 0.002, 2, 0.3]), np.array([20, 60, 101300, 0.01, -6, 7])


@pytest.mark.parametrize("rate", [0.2, 1])
def test_infers_the_layout(photo, cube, low_rank, table, rate):
    assert inferred(photo, rate) == inferred(cube, rate) == "row,column,band"
    assert inferred(photo[:, :, 0], rate) == "row,column"
    assert inferred(np.moveaxis(photo, 2, 0), rate) == "band,row,column"
    assert inferred(low_rank, rate) == "item,item,item"
    assert inferred(table[0], rate) == "time,item"
    assert inferred(table[0].T, rate) == "item,time"


def test_a_barely_observed_photo_is_a_picture():
    photo = tnrec.datasets.open_dataset("bundled-photos").load("coffee").data
    assert inferred(photo, 0.005) == "row,column,band"
    assert inferred(np.random.default_rng(0).random(photo.shape), 0.005) == "item,item,item"


def test_outliers_hide_no_picture(photo):
    assert inferred(salt_and_pepper(photo, 0.5, data_range=1, seed=0)) == "row,column,band"


def test_columns_sorted_by_their_units_are_no_picture():
    walks = np.random.default_rng(0).normal(size=(200, 20)).cumsum(axis=0)
    assert inferred(walks + 100 * np.arange(20)) == "time,item"


def test_says_which_layout_it_took(table):
    assert tnrec.complete(*table).details["layout"] == "time,item"
    assert tnrec.complete(*table, layout=" Item, item").details["layout"] == "item,item"


@pytest.mark.parametrize("layout", [None, "time,item"])
def test_units_and_order_of_items_do_not_matter(table, layout):
    values, mask = table
    expected = tnrec.complete(values, mask, layout=layout).estimate
    assert np.sqrt(np.mean((expected - values)[~mask] ** 2)) < 0.1
    order = [3, 0, 5, 1, 4, 2]
    other = tnrec.complete((values * SPREADS + LEVELS)[:, order], mask[:, order], layout=layout)
    restored = (other.estimate[:, np.argsort(order)] - LEVELS) / SPREADS
    assert_allclose(restored, expected, atol=0.01)


def test_the_reported_error_is_in_the_items_own_units(table):
    values, mask = table[0] * SPREADS + LEVELS, table[1]
    result = tnrec.complete(values, mask)
    actual = np.sqrt(np.mean((result.estimate - values)[~mask] ** 2))
    assert actual / 2 < result.details["holdout_rmse"] < 2 * actual
    by_item = np.sqrt(np.mean((result.estimate - values) ** 2, axis=0, where=~mask))
    assert_allclose(np.log2(result.details["holdout_rmse_by_item"] / by_item), 0, atol=1)


@pytest.mark.parametrize("solve", [tnrec.complete, tnrec.rpca])
def test_data_that_is_never_negative_stays_so(photo, solve):
    clipped, mask = np.maximum(photo - 0.5, 0), sampling_mask(photo.shape, 0.5, seed=0)
    assert tnrec.complete(clipped, mask, method="tiled").estimate.min() < 0
    assert solve(clipped, mask).estimate.min() == 0


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("row,colum,band", "did you mean 'column'"),
        ("row,column", "the data has 3 axes"),
        ("row,row,band", "names row twice"),
        (3, "must name a role for each axis"),
    ],
)
def test_a_bad_layout_is_refused(layout, message):
    with pytest.raises(tnrec.InputError, match=message):
        tnrec.complete(np.ones((4, 5, 3)), method="t-svd", layout=layout)


def test_the_short_tubes_of_a_random_t_product_have_no_order():
    for seed in range(40):
        tensor = tnrec.datasets.low_rank((20, 20, 12), 1, seed=seed)
        assert inferred(tensor) == "item,item,item"
