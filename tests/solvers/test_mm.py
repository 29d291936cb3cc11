"""The paper's two algorithms with any penalty."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tnrec
from tnrec.algebra import t_product
from tnrec.penalties import MCP, Lp, Penalty

RANDOM = np.random.default_rng(0)
TRUTH = t_product(RANDOM.normal(size=(20, 3, 6)), RANDOM.normal(size=(3, 20, 6)))
DAMAGED = {
    "lrtc": np.where(RANDOM.random(TRUTH.shape) < 0.5, np.nan, TRUTH),
    "trpca": np.where(
        RANDOM.random(TRUTH.shape) < 0.2, RANDOM.choice([-15, 15], TRUTH.shape), TRUTH
    ),
}
SOLVE = {"lrtc": tnrec.complete, "trpca": tnrec.rpca}


class MyMcp(Penalty):
    def value(self, t):
        capped = np.minimum(t, self.gamma)
        return capped - capped**2 / (2 * self.gamma)

    def derivative(self, t):
        return np.maximum(1 - t / self.gamma, 0)


def penalty_of(value, derivative):
    return type(
        "Mine", (Penalty,), {"value": staticmethod(value), "derivative": staticmethod(derivative)}
    )


@pytest.fixture(scope="module", params=DAMAGED)
def solve(request):
    family = request.param
    function, data = SOLVE[family], DAMAGED[family]
    start = function(data, method="t-svd" if family == "lrtc" else "trpca")

    def solve(suffix="mm", **options):
        return function(data, method=f"{family}-{suffix}", start=start, tube_axis=2, **options)

    solve.start = start
    return solve


@pytest.mark.parametrize("name", ["mcp", "scad"])
def test_the_papers_methods_are_cases(solve, name):
    general, special = solve(penalty=name), solve(name)
    assert_array_equal(general.estimate, special.estimate)
    assert general.parameters == special.parameters | {"penalty": name}


@pytest.mark.parametrize("options", [{"penalty": MyMcp(gamma=5)}, {"penalty": MyMcp, "gamma": 5}])
def test_a_subclass_need_not_know_of_the_weight(solve, options):
    result = solve(**options)
    assert_allclose(result.estimate, solve("mcp", gamma=5).estimate, atol=1e-3)
    assert result.parameters["gamma"] == 5


@pytest.mark.parametrize("name", ["log", "lp", "capped-l1", "laplace", "geman"])
def test_each_default_improves_on_the_convex_start(solve, name):
    before, after = (
        np.linalg.norm(each.estimate - TRUTH) for each in (solve.start, solve(penalty=name))
    )
    assert after < 0.9 * before


def test_a_plain_subclass_is_a_value():
    assert pickle.loads(pickle.dumps(MyMcp(gamma=5))) == MyMcp(gamma=5) != MyMcp(gamma=6)
    assert repr(MyMcp(gamma=5)) == "MyMcp(lam=1.0, gamma=5)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "logg"}, "did you mean 'log'"),
        ({"penalty": "scad", "gamma": 2}, "above 2 for SCAD"),
        ({"penalty": "l1", "gamma": 2}, "L1.*gamma"),
        ({"penalty": MyMcp}, "needs `gamma`"),
        ({"penalty": Penalty}, "must define derivative and value"),
        ({"penalty": MCP(gamma=3), "gamma": 5}, "give its class"),
        ({"penalty": MCP(gamma=3, lam=0.1)}, "lam = 1"),
        ({"penalty": Lp(epsilon=0)}, "Lp.derivative is inf at t = 0"),
        ({"penalty": penalty_of(np.sin, np.cos)}, "Mine.derivative is negative"),
        ({"penalty": penalty_of(np.abs, lambda t: 1.0)}, "Mine.derivative.*shape"),
    ],
)
def test_a_fault_is_named(solve, options, message):
    with pytest.raises(tnrec.InputError, match=message):
        solve(**options)


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (penalty_of(np.square, lambda t: 2 * t), "not concave"),
        (penalty_of(np.log1p, lambda t: 2 / (1 + t)), "not its slope"),
    ],
)
def test_a_tangent_that_is_no_majoriser_is_warned_of(solve, penalty, message):
    with pytest.warns(UserWarning, match=message) as caught:
        objectives = solve(penalty=penalty, tol=0.05).details["objectives"]
    assert caught[0].filename == __file__
    assert objectives == sorted(objectives, reverse=True)
