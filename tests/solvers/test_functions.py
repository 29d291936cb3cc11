"""A function as the method of `complete` and `rpca`."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import tnrec
from tnrec.errors import ConvergenceWarning, InputError

DATA = np.arange(1.0, 25).reshape(3, 4, 2)
MASK = DATA % 5 > 0


def constant(data, mask, value=-1.0):
    return np.where(mask, data, value)


class Constant:
    def __call__(self, data, mask):
        return constant(data, mask)


class Tensor:
    """Refuses to become an array as a bfloat16 PyTorch tensor on a GPU, with a gradient, does."""

    def __init__(self, values, obstacles=frozenset({"gradient", "device", "bfloat16"})):
        self.values, self.obstacles = values, obstacles

    def detach(self):
        return Tensor(self.values, self.obstacles - {"gradient"})

    def cpu(self):
        return Tensor(self.values, self.obstacles - {"device"})

    def float(self):
        return Tensor(self.values, self.obstacles - {"bfloat16"})

    def numpy(self):
        if self.obstacles:
            raise TypeError(self.obstacles)
        return self.values


@pytest.mark.parametrize(
    ("method", "name"),
    [
        (constant, "constant"),
        (partial(constant, value=-1), "constant"),
        (Constant(), "Constant"),
        (lambda x, seen: Tensor(constant(x, seen)), "<lambda>"),
        (lambda x, seen: constant(x, seen) + 1e-15j, "<lambda>"),
    ],
)
def test_any_callable_gives_a_result(method, name):
    result = tnrec.complete(DATA, MASK, method=method)
    np.testing.assert_array_equal(result.estimate, np.where(MASK, DATA, -1))
    assert (result.method, result.converged, result.sparse) == (name, True, None)


def test_it_gets_copies_in_the_datas_units_and_what_it_asks_for():
    seen = {}

    def spy(data, mask, *, data_range, layout, gain):
        seen.update(data=data.copy(), rest=(data_range, layout, gain))
        data[:], mask[:] = 7, False
        return data

    data, mask = np.array([[-128, 5], [9, 100]], np.int8), np.array([[True, False], [True, True]])
    result = tnrec.complete(data, mask, method=spy, gain=2)
    assert seen["data"].dtype == float
    assert seen["data"].tolist() == [[-128, 0], [9, 100]]
    assert seen["rest"] == (128, None, 2)
    assert (data[0, 0], mask.sum(), result.parameters["gain"]) == (-128, 3, 2)
    tnrec.complete(data, mask, method=spy, gain=2, data_range=3, layout="time,item")
    assert seen["rest"] == (3, "time,item", 2)


def test_labels_nan_and_keep_missing_work():
    table = pd.DataFrame({"a": [1, np.nan, 3], "b": [np.nan, 5, 6], "c": list("xyz")})
    outside = np.array([[0, 1], [0, 0], [0, 0]], bool)
    restored = tnrec.complete(table, method=constant, keep_missing=outside, value=9).restored
    pd.testing.assert_frame_equal(restored, table.assign(a=[1.0, 9, 3]))


def test_robust_pca_gives_the_mask_only_to_a_function_that_takes_it():
    clip = partial(np.clip, a_min=0, a_max=20)
    result = tnrec.rpca(DATA, method=lambda data: clip(data))
    np.testing.assert_array_equal(result.sparse, np.maximum(DATA - 20, 0))
    with pytest.raises(InputError, match=r"has gaps, but .* no parameter named mask"):
        tnrec.rpca(DATA, MASK, method=lambda data: data)
    result = tnrec.rpca(DATA, MASK, method=lambda data, by=1, mask=None: constant(data - by, mask))
    np.testing.assert_array_equal(result.sparse, MASK)
    assert not tnrec.rpca(DATA, method=constant).sparse.any()


def test_convergence_and_iterations_are_kept():
    def stopped(data, mask):
        return SimpleNamespace(estimate=Tensor(data), converged=False, iterations=4)

    with pytest.warns(ConvergenceWarning, match="stopped did not converge"):
        result = tnrec.complete(DATA, MASK, method=stopped)
    assert (result.converged, result.iterations) == (False, 4)


def test_progress_takes_an_estimate_or_a_solvers_iterations():
    def loop(data, mask, progress):
        for value in (1, 2):
            progress(Tensor(estimate := constant(data, mask, value)))
        return estimate

    def wrapper(data, mask, progress):
        return tnrec.complete(data, mask, method="t-svd", tol=0.1, progress=progress)

    for method in (loop, wrapper):
        seen = []
        result = tnrec.complete(
            DATA, MASK, method=method, progress=lambda step, seen=seen: seen.append(step.estimate)
        )
        assert len(seen) == result.iterations > 1
        np.testing.assert_array_equal(seen[-1], result.estimate)
    assert tnrec.complete(DATA, MASK, method=loop).iterations == 2


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (constant, {"valeu": 1}, "no option 'valeu' .did you mean 'value'"),
        (constant, {"data_range": -1}, "data_range"),
        (lambda data, mask, rank: 1 / 0, {}, "missing a required argument: 'rank'"),
        (lambda data, weight=0.1: data, {}, "its second parameter is weight=0.1"),
        (lambda data, mask: None, {}, "returned nothing"),
        (lambda data, mask: (data, mask), {}, "returned a tuple"),
        (lambda data, mask: data.T, {}, "returned 2 x 4 x 3 for data of 3 x 4 x 2"),
        (lambda data, mask: data + 1j, {}, "complex"),
        (partial(constant, value=np.nan), {}, "NaN"),
    ],
)
def test_mistakes_are_named(method, options, message):
    with pytest.raises(InputError, match=message):
        tnrec.complete(DATA, MASK, method=method, **options)
