"""The chooser, on made-up candidates whose errors are known, and on planted models."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import tnrec
from tnrec.corruption import sampling_mask
from tnrec.solvers.auto import models
from tnrec.solvers.auto.stacking import RIDGE, ValidationErrors
from tnrec.solvers.auto.validation import Candidate, FitCache, rms, successive_halving
from tnrec.solvers.call import SolverCall, solve_checked
from tnrec.solvers.folds import ValidationFold
from tnrec.solvers.problem import Problem, SharedParameters
from tnrec.solvers.registry import find_method
from tnrec.solvers.result import Solution

NOISE = np.random.default_rng(0).normal(size=(2, 20_000))


def constant(value, seconds=0.2, calls=None, **traits):
    def fit(problem):
        if calls is not None:
            calls.append(problem)
        return Solution(np.full(problem.data.shape, float(value)))

    return Candidate(f"always {value}", fit, lambda _: seconds, **traits)


def race(*candidates):
    """The truth is 1, so each candidate's error is its value less 1."""
    problem = Problem(np.ones((4, 4, 1)), np.ones((4, 4, 1), bool))
    places = [(np.array([row]), np.array([0]), np.array([0])) for row in range(2)]
    folds = [ValidationFold(place, place, np.zeros(1, int)) for place in places]
    return successive_halving(candidates, [FitCache(problem, fold.scored, fold) for fold in folds])


def validation(errors, piece_size=1):
    entries = np.arange(len(next(iter(errors.values()))))
    return ValidationErrors(errors, entries // piece_size, entries % 2, [])


def blend_of(errors, piece_size=1):
    return validation(errors, piece_size).blend(lambda candidate: candidate.seconds(None))


def offer(monkeypatch, *candidates):
    monkeypatch.setattr(models, "MODELS", [lambda _: candidates])


@pytest.mark.parametrize("band", [None, 2])
def test_a_candidate_never_sees_the_entries_that_it_is_tested_on(band):
    calls = []
    race(constant(2, calls=calls, band=band))
    for row, seen in zip(range(2), calls, strict=True):
        assert np.argwhere(~seen.mask).tolist() == [[row, 0, 0]]
        np.testing.assert_array_equal(seen.data, seen.mask)


def test_a_hopeless_candidate_is_dropped_after_one_fold():
    calls = []
    good, bad = constant(2), constant(9, calls=calls)
    assert list(race(good, bad)) == [good]
    assert len(calls) == 1


def test_a_dear_long_shot_is_tested_only_if_the_data_could_fit_it(photo, monkeypatch):
    ruled_out, possible, cheap = calls = [], [], []
    offer(
        monkeypatch,
        constant(0.5, prior=1),
        constant(5, 100, ruled_out, misfit=lambda _: 5.0),
        constant(6, 100, possible, misfit=lambda _: 0.0),
        constant(7, 0.01, cheap),
    )
    mask = sampling_mask(photo.shape, 0.5, seed=0)
    assert tnrec.complete(photo, mask).details["choice"] == "always 0.5"
    assert [bool(each) for each in calls] == [False, True, True]
    assert not any(np.array_equal(seen.mask, mask) for seen in possible + cheap)  # no final fit


def test_independent_errors_are_blended_by_their_inverse_variance():
    close, far = constant(1), constant(2)
    blend = blend_of({close: NOISE[0], far: 1.25 * NOISE[1]})
    assert blend[close] == pytest.approx(1.25**2 / (1 + 1.25**2), abs=0.02)


def test_the_weights_minimise_their_objective():
    """In each row the errors' magnitudes have one sum, so all rows count alike."""
    first, second = constant(1), constant(2)
    one = np.random.default_rng(0).uniform(-0.9, 0.9, 40)
    other = np.sign(NOISE[0, :40]) * (1 - np.abs(one))
    errors = validation({first: one, second: other}, piece_size=4)
    least = min(one, other, key=rms)
    squares = (least**2).reshape(-1, 4).sum(axis=1)
    ridge = RIDGE * np.sum(squares**2) / squares.sum() ** 2

    def objective(w):
        return (rms(w * one + (1 - w) * other) / rms(least)) ** 2 + 2 * ridge * (w - 0.2) ** 2

    weights = errors.stacked({first: 200, second: 800}, RIDGE)
    assert weights[first] == pytest.approx(minimize_scalar(objective).x, abs=1e-3)


def test_a_candidate_must_pay_for_its_time():
    quick, slow = constant(1), constant(2, seconds=100)
    assert blend_of({quick: NOISE[0], slow: 1.25 * NOISE[1]}) == {quick: 1}


def test_a_small_lead_on_few_pieces_is_not_trusted():
    rival, favourite = constant(1), constant(2, prior=1)

    def weight(lead, piece_size):
        return blend_of({rival: NOISE[0] / lead, favourite: NOISE[0]}, piece_size).get(favourite, 0)

    assert weight(lead=1.05, piece_size=5000) > 0.5
    assert weight(lead=1.05, piece_size=1) == weight(lead=3, piece_size=5000) == 0


def test_each_item_gets_the_candidate_that_suits_it():
    even, odd = constant(1), constant(2)
    sizes = np.tile([[1, 3], [3, 1]], 10_000)
    errors = validation(dict(zip((even, odd), sizes * NOISE, strict=True)))
    blend = errors.by_item({even: 0.5, odd: 0.5}, [even, odd], 3)
    np.testing.assert_allclose([blend[even], blend[odd]], [[1, 0, 0.5], [0, 1, 0.5]])


def test_a_new_model_needs_only_to_describe_itself(photo, monkeypatch):
    def oracle(job):
        yield Candidate("oracle", lambda _: Solution(photo), lambda _: 0.0)

    monkeypatch.setattr(models, "MODELS", (*models.MODELS, oracle))
    result = tnrec.complete(photo, sampling_mask(photo.shape, 0.5, seed=0), data_range=1)
    assert result.details["choice"] == "oracle"
    np.testing.assert_array_equal(result.estimate, photo)


def test_screen_passes_an_estimate_near_low_rank_on_its_own_axis_only(low_rank):
    estimate = low_rank + np.random.default_rng(1).normal(0, 0.01, low_rank.shape)
    misfits = [models.tubal_misfit(estimate, axis, 1 / 3) for axis in range(3)]
    assert [misfit < 0.01 for misfit in misfits] == [False, False, True]


def test_a_picture_of_low_rank_finds_its_model_though_only_patches_are_tested():
    down, across = np.random.default_rng(0).normal(size=(2, 250, 3))
    plaid = 0.5 + (down @ across.T / 30)[:, :, None]
    mask = sampling_mask(plaid.shape, 0.5, seed=0)
    assert rms(tnrec.complete(plaid, mask, layout="row,column,band").estimate - plaid) < 1e-3


def test_clipped_trilinear_peaks_are_recovered_but_get_no_error():
    bumps = np.exp(-(((np.linspace(0, 1, 20)[:, None] - [0.3, 0.6]) / 0.2) ** 2))
    amounts = np.random.default_rng(0).uniform(0.3, 1, (5, 2))
    truth = np.einsum("ir,jr,kr->ijk", bumps, bumps[::-1], amounts)
    mask = (truth < 0.6 * truth.max(axis=(0, 1))) | (np.arange(5) % 2 == 0)
    result = tnrec.complete(truth + 1e-3 * NOISE[0, :2000].reshape(truth.shape), mask)
    assert rms((result.estimate - truth)[~mask]) < 0.01
    assert result.details["holdout_rmse"] is None
    assert "clipped" in result.details["holdout_withheld"]


@pytest.mark.parametrize("offset", [1e8, -1e9])
def test_a_huge_offset_does_not_matter(offset):
    signal = np.einsum("i,j,k", *NOISE[0, :24].reshape(3, 8))
    mask = sampling_mask(signal.shape, 0.8, seed=0)
    assert rms(tnrec.complete(signal + offset, mask).estimate - offset - signal) < 0.01


def test_unordered_samples_are_filled_from_their_other_features():
    noise = NOISE[1, :600].reshape(150, 4) * [0.4, 0.9, 0.2, 0.3]
    truth = [6, 3, 4, 1.5] + [0.8, 0.4, 1.7, 0.7] * (NOISE[0, :150, None] + noise)
    mask = sampling_mask(truth.shape, 0.85, seed=0)
    settled, call = SharedParameters(), SolverCall(find_method("complete", "auto"), {})
    chosen = solve_checked(call, truth, mask, None, settled)
    assert rms(((chosen.estimate - truth) / truth.std(axis=0))[~mask]) < 0.6

    bound = solve_checked(call, truth, mask, None, SharedParameters(settled.values, binding=True))
    np.testing.assert_allclose(bound.estimate, chosen.estimate)
    assert bound.iterations < chosen.iterations / 2


@pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")
def test_gaps_that_come_back_exactly_do_not_withhold_the_error_of_the_others(monkeypatch):
    def fit(problem):
        """Exact, except in empty rows."""
        return Solution(truth + 0.02 * ~problem.mask.any(axis=(1, 2), keepdims=True))

    truth = np.linspace(0, 1, 30 * 8 * 6).reshape(30, 8, 6)
    mask = sampling_mask(truth.shape, 0.8, seed=0)
    mask[3::6], mask[0], mask[-1] = False, True, True
    offer(monkeypatch, Candidate("planted", fit, lambda _: 0.0, 1.0))
    monkeypatch.setattr("tnrec.solvers.auto.preparation.infer_layout", lambda _: ("item",) * 3)
    result = tnrec.complete(truth, mask)
    true_error = rms((result.estimate - truth)[~mask])
    assert result.details["holdout_rmse"] == pytest.approx(true_error, rel=0.1)
