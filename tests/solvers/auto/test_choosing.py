"""The chooser, on made-up candidates whose errors are known."""

import numpy as np
import pytest

import tnrec
from tnrec.corruption import NOISES, sampling_mask
from tnrec.solvers.auto import completion
from tnrec.solvers.auto.bench import Bench
from tnrec.solvers.auto.blending import Evidence, rms
from tnrec.solvers.auto.candidate import Candidate
from tnrec.solvers.auto.chooser import Race
from tnrec.solvers.auto.screen import tubal_misfit
from tnrec.solvers.problem import Problem
from tnrec.solvers.result import Solution


def constant(value, seconds=1.0, calls=None, **traits):
    def fit(problem, _):
        if calls is not None:
            calls.append(problem)
        return Solution(np.full(problem.data.shape, float(value)))

    return Candidate(f"always {value}", fit, lambda _: seconds, **traits)


def race(*candidates):
    """The truth is zero, so each candidate's error is its value."""
    problem = Problem(np.zeros((4, 4, 1)), np.ones((4, 4, 1), bool))
    places = [(np.array([row]), np.array([0]), np.array([0])) for row in range(3)]
    folds = [Bench(problem, place, place) for place in places[:2]]
    return Race(Bench(problem, places[2]), rms).run(candidates, folds)


def blend_of(errors, piece_size=1):
    count = len(next(iter(errors.values())))
    evidence = Evidence(errors, np.arange(count) // piece_size, count)
    return evidence, evidence.best_blend(lambda candidate: candidate.seconds(None))


def test_a_candidate_never_sees_the_entries_that_it_is_tested_on():
    calls = []
    race(constant(1, calls=calls))
    assert [np.argwhere(~each.mask).tolist() for each in calls] == [[[0, 0, 0]], [[1, 0, 0]]]


def test_a_hopeless_candidate_is_dropped_after_one_fold():
    calls = []
    good, bad = constant(1), constant(9, calls=calls)
    assert list(race(good, bad)) == [good]
    assert len(calls) == 1


def test_a_dear_long_shot_is_tested_only_if_the_data_could_fit_it():
    ruled_out = constant(1.1, 100, likely=False, misfit=lambda _: 5.0)
    possible = constant(1.2, 100, likely=False, misfit=lambda _: 0.0)
    cheap = constant(1.3, 0.01, likely=False)
    assert list(race(constant(1), ruled_out, possible, cheap))[1:] == [possible, cheap]


def test_independent_errors_are_blended_by_their_inverse_variance():
    noise = np.random.default_rng(0).normal(size=(2, 20_000))
    close, far = constant(1), constant(2)
    _, blend = blend_of({close: noise[0], far: 2 * noise[1]})
    assert blend == {close: pytest.approx(0.8, abs=0.02), far: pytest.approx(0.2, abs=0.02)}


def test_a_candidate_must_pay_for_its_time():
    noise = np.random.default_rng(0).normal(size=(2, 20_000))
    quick, slow = constant(1), constant(2, seconds=100)
    assert blend_of({quick: noise[0], slow: 2 * noise[1]})[1] == {quick: 1}


def test_a_small_lead_on_few_pieces_is_not_trusted():
    noise = np.random.default_rng(0).normal(size=20_000)
    model, yardstick = constant(1), constant(2, yardstick=True)

    def hedged(lead, piece_size, familiar=False):
        evidence, _ = blend_of({model: noise / lead, yardstick: noise}, piece_size)
        return evidence.hedged({model: 1.0}, job_size=5000, familiar=familiar).get(yardstick, 0)

    assert hedged(lead=1.05, piece_size=5000) > 0.5
    assert hedged(lead=1.05, piece_size=5000, familiar=True) == 0
    assert hedged(lead=1.05, piece_size=1) == hedged(lead=2, piece_size=5000) == 0


def test_a_new_model_needs_only_to_describe_itself(photo, monkeypatch):
    def oracle(job):
        yield Candidate("oracle", lambda *_: Solution(photo), lambda _: 0.0)

    monkeypatch.setattr(completion, "COMPLETION", (*completion.COMPLETION, oracle))
    result = tnrec.complete(photo, sampling_mask(photo.shape, 0.5, seed=0), data_range=1)
    assert result.details["choice"] == "oracle"
    np.testing.assert_array_equal(result.estimate, photo)


def test_screen_passes_an_estimate_near_low_rank_on_its_own_axis_only(low_rank):
    estimate = low_rank + np.random.default_rng(1).normal(0, 0.01, low_rank.shape)
    assert [tubal_misfit(estimate, axis, 1 / 3) < 0.01 for axis in range(3)] == [False, False, True]


@pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")
def test_robust_pca_of_low_rank_data_fills_an_empty_row(low_rank):
    mask = np.ones(low_rank.shape, bool)
    mask[7] = False
    result = tnrec.rpca(5 + NOISES["random-valued"](low_rank, 0.05, data_range=1, seed=0), mask)
    assert result.details["choice"].startswith("trpca-mcp")
    assert result.estimate[7].mean() == pytest.approx(5, abs=0.2)


def test_robust_pca_gives_a_cube_under_dense_noise_to_subspace():
    cube = tnrec.datasets.open_dataset("bundled-cube").load("indian_pines").data[:40, :40]
    cube = cube / cube.max()
    noisy = cube + np.random.default_rng(0).normal(0, 0.03, cube.shape)
    data = NOISES["random-valued"](noisy, 0.2, data_range=1, seed=0)
    chosen, tiled = (tnrec.rpca(data, method=method) for method in ("auto", "tiled"))
    assert chosen.details["choice"] == "subspace"
    assert rms(chosen.estimate - cube) < 0.8 * rms(tiled.estimate - cube)


@pytest.mark.parametrize("task", ["complete", "rpca"])
def test_a_picture_of_low_rank_finds_its_model_though_only_sites_are_tested(task):
    down, across = np.random.default_rng(0).normal(size=(2, 250, 3))
    plaid, options = 0.5 + (down @ across.T / 30)[:, :, None], {"layout": "row,column,band"}
    if task == "complete":
        result = tnrec.complete(plaid, sampling_mask(plaid.shape, 0.5, seed=0), **options)
    else:
        result = tnrec.rpca(NOISES["random-valued"](plaid, 0.1, data_range=1, seed=0), **options)
    assert rms(result.estimate - plaid) < 1e-3


def test_robust_pca_looks_again_at_many_wild_values(photo):
    data = NOISES["random-valued"](photo, 0.5, data_range=1, seed=0)
    twice, once = (tnrec.rpca(data, method=method) for method in ("auto", "tiled"))
    assert twice.details["choice"] == "tiled"
    assert rms(twice.estimate - photo) < 0.97 * rms(once.estimate - photo)
