"""`covariance` and its parts, against dense algebra and planted series."""

import tracemalloc

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose

import tnrec
from tnrec.solvers.own.series.completion import _student_weights
from tnrec.solvers.own.series.gaussian import (
    Conditional,
    KroneckerFactor,
    SeriesGaussian,
    _autoregressive_covariance,
)
from tnrec.solvers.own.series.preprocessing import PowerTransform, find_periods
from tnrec.solvers.own.series.robust import _is_intermittent
from tnrec.solvers.registry import find_method

pytestmark = pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def dense(operator, shape):
    units = np.eye(np.prod(shape), dtype=np.float32).reshape(-1, *shape)
    return np.array([operator(unit).ravel() for unit in units], float).T


def daily(days, sensors, noise=0.1):
    """Hourly readings with two rush hours, quiet weekends, and a size for each sensor."""
    random, hours = np.random.default_rng(0), np.arange(24 * days)[:, None]
    rushes = sum(np.exp(-(((hours % 24 - at) / 2) ** 2)) * random.random(sensors) for at in (8, 17))
    clean = 0.3 + rushes * np.where(hours // 24 % 7 < 5, 3, 1)
    return clean + random.normal(0, noise, clean.shape)


@pytest.mark.parametrize("shape", [(40, 1, 3), (5, 4, 3)], ids=["cosines", "learnt"])
def test_the_mean_and_the_samples_are_those_of_the_dense_gaussian(shape):
    random = np.random.default_rng(0)
    series = random.normal(size=shape).cumsum(axis=0).cumsum(axis=2).astype(np.float32)
    model, gaps = SeriesGaussian.fit(series, observed=1, joint=True), random.random(shape) < 0.3
    covariance = np.linalg.inv(dense(model.operator(-1, -1, -1), shape))
    assert_allclose(dense(model.operator(1, 1, 1), shape), covariance, atol=1e-3 * covariance.max())
    lost, seen = np.flatnonzero(gaps), np.flatnonzero(~gaps)
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, lost)]).T
    variances = np.diag(covariance[np.ix_(lost, lost)] - weights @ covariance[np.ix_(seen, lost)])

    given = Conditional(model, gaps.astype(np.float32), None)
    mean = given.mean(series * ~gaps, steps=200)
    assert rms((mean[gaps] - weights @ series[~gaps]) / np.sqrt(variances)) < 0.05
    samples = [given.sample(mean, 200, random)[gaps] for _ in range(100)]
    assert np.mean(np.var(samples, axis=0) / variances) == pytest.approx(1, abs=0.1)


def test_the_preconditioner_is_the_covariance_of_the_gaps_of_an_ar_process():
    random, steps = np.random.default_rng(0), 100
    spectrum = 1 / (1.25 - np.cos(np.pi * np.arange(steps) / steps))  # x_t = x_(t-1) / 2 + noise
    basis = scipy.fft.dct(np.eye(steps), axis=0, norm="ortho")
    gaps = random.random((steps, 1, 2)) < 0.5
    gaps[[0, 1, -1]] = True
    lost, precision = np.flatnonzero(gaps), np.kron(basis.T / spectrum @ basis, np.eye(2))
    spectra = np.broadcast_to(spectrum[:, None, None], gaps.shape)
    found = dense(_autoregressive_covariance(spectra, gaps), gaps.shape)[np.ix_(lost, lost)]
    assert_allclose(found, np.linalg.inv(precision[np.ix_(lost, lost)]), atol=0.1)


def test_a_wild_reading_loses_its_weight_but_a_wild_sample_does_not():
    series = np.random.default_rng(0).normal(size=(60, 1, 3)).astype(np.float32)
    model, gaps = SeriesGaussian.fit(series, observed=1, joint=True), np.zeros_like(series)
    series[[10, 40], 0, 1], gaps[40, 0, 1] = 100, 1
    weights = _student_weights(model, series, gaps)
    assert weights[10, 0, 1] < 0.1
    assert weights[40, 0, 1] > 0.5


@pytest.mark.parametrize("size", [6, 150], ids=["dense", "low rank"])
def test_a_factor_whitens_what_it_was_learnt_from(size):
    random = np.random.default_rng(0)
    mixing = random.normal(size=(3, size)) * random.uniform(0.1, 10, size)
    samples = random.normal(size=(2, 380, 3)) @ mixing
    samples += random.normal(size=samples.shape) * np.abs(mixing).mean(axis=0) / 3
    white = KroneckerFactor.fit(samples[0], observed=1).power(-0.5, -1, before=-1)(samples[1])
    assert white.var() == pytest.approx(1, abs=0.3)
    assert rms(np.corrcoef(white.T) - np.eye(size)) < 0.1


@pytest.mark.parametrize("seen", [1, 0.3])
def test_finds_the_day_and_the_week(seen):
    values = daily(56, 4)
    assert find_periods(values, np.random.default_rng(1).random(values.shape) < seen) == (24, 168)


def test_finds_a_long_period_on_a_trend():
    steps = np.arange(3000)[:, None]
    values = np.sin(steps * 2 * np.pi / 288) + steps / 1000
    values = values + np.random.default_rng(0).normal(0, 0.2, (3000, 3))
    assert find_periods(values, np.ones(values.shape, bool)) == (288,)


@pytest.mark.parametrize("seed", range(5))
def test_finds_no_period_in_noise_or_in_a_walk(seed):
    noise = np.random.default_rng(seed).normal(size=(600, 2))
    for values in noise, noise.cumsum(axis=0), 0 * noise:
        assert find_periods(values, np.ones(values.shape, bool)) == ()


def test_only_skewed_items_get_a_root_whatever_their_units():
    noise = np.random.default_rng(0).normal(size=(2000, 1, 3))
    series = np.dstack([noise[:, :, :2], np.exp(noise[:, :, 2:])])
    transform, other = PowerTransform.fit(series), PowerTransform.fit(1000 * series - 77)
    assert (transform.powers < 1).tolist() == [False, False, True]
    assert_allclose(other.apply(1000 * series - 77), transform.apply(series), atol=1e-4)
    assert_allclose(transform.undo(transform.apply(series)), series, atol=1e-4)


def test_a_long_gap_is_filled_from_the_other_sensors():
    random = np.random.default_rng(0)
    walks = random.normal(size=(800, 2)).cumsum(axis=0)
    truth = walks @ random.normal(size=(2, 8)) + random.normal(0, 0.1, (800, 8))
    mask = np.ones(truth.shape, bool)
    mask[300:400, 0] = False
    estimate = tnrec.complete(truth, mask, method="covariance", layout="time,item").estimate
    line = np.linspace(truth[299, 0], truth[400, 0], 102)[1:-1]
    assert rms((estimate - truth)[~mask]) < 0.25 * rms(line - truth[~mask])


def test_a_day_that_all_sensors_lost_is_filled_from_other_days():
    truth = daily(28, 5)
    mask = np.ones(truth.shape, bool)
    mask[9 * 24 : 10 * 24] = False
    result = tnrec.complete(truth, mask, method="covariance", layout="time,item")
    assert result.parameters["period"] == 24
    assert rms((result.estimate - truth)[~mask]) < 0.4 * truth[~mask].std()


@pytest.mark.parametrize("solve", [tnrec.complete, tnrec.rpca])
@pytest.mark.parametrize(("shape", "period"), [((48, 2), 100), ((24, 2, 2), 12)])
def test_a_period_that_cannot_be_used_is_not_reported(solve, shape, period):
    result = solve(daily(2, 2).reshape(shape), method="covariance", period=period)
    assert result.parameters["period"] == 1


def test_series_without_gaps_converge():
    whole = np.random.default_rng(0).normal(size=(20, 6, 5))
    assert tnrec.complete(whole, method="covariance", layout="time,item,item").converged


def test_a_lost_sunday_follows_other_sundays():
    truth = daily(42, 5)
    mask = np.ones(truth.shape, bool)
    mask[20 * 24 : 21 * 24] = False
    estimate = tnrec.complete(truth, mask, method="covariance", layout="time,item").estimate
    usual_day = truth.reshape(42, 24, 5).mean(axis=0)
    assert rms((estimate - truth)[~mask]) < 0.5 * rms(usual_day.ravel() - truth[~mask])


def test_a_fault_code_is_removed_even_if_all_sensors_send_it():
    truth = daily(14, 5)
    coded = truth.copy()
    coded[11::41] = -9
    estimate = tnrec.rpca(coded, method="covariance", layout="time,item").estimate
    assert estimate.min() > -0.5


@pytest.fixture(scope="module")
def peaked():
    """Waves with real peaks: smooth, sudden and fading, flat, shared, and daily."""
    random, steps = np.random.default_rng(0), np.arange(720)
    peaks = np.zeros((720, 6))
    peaks[:, 0] = 6 * np.exp(-(((steps - 100) / 2) ** 2))
    peaks[200:, 1] = 8 * np.exp(-steps[:520] / 4)
    peaks[300:306, 2] = 4
    peaks[400] = 5
    peaks[7::24, 3] = 3
    waves = np.sin(steps[:, None] * 2 * np.pi / 24 + random.random(6))
    return waves + peaks + random.normal(0, 0.1, peaks.shape), peaks > 0.5


@pytest.mark.parametrize("method", ["covariance", "auto"])
def test_spikes_go_and_real_peaks_stay(peaked, method):
    (truth, peaks), random = peaked, np.random.default_rng(1)
    hit = (random.random(truth.shape) < 0.01) & ~peaks
    spiked = truth + hit * random.choice([-3, 3, 500], truth.shape)
    result = tnrec.rpca(spiked, method=method, layout="time,item")
    assert result.details["noise"] == ["spikes"]
    assert not result.sparse[peaks].any()
    assert np.count_nonzero(result.sparse[~hit]) <= 0.001 * truth.size
    assert np.mean(np.abs(result.estimate - truth)[hit] < 0.5) > 0.95


def test_clean_series_come_back_as_they_are(peaked):
    table = np.column_stack([peaked[0], np.arange(720), np.ones(720)])
    result = tnrec.rpca(table, method="covariance", layout="time,item")
    assert not result.sparse.any()
    assert result.details["noise"] == []


@pytest.mark.filterwarnings("ignore::tnrec.ConvergenceWarning")
@pytest.mark.parametrize("task", ["complete", "rpca"])
def test_it_needs_no_more_memory_than_is_checked_for(task):
    solve, data = getattr(tnrec, task), daily(200, 10)
    data[::7, ::2] = np.nan
    solve(data[:100], method="covariance", max_iter=1)  # so that no import is counted
    tracemalloc.start()
    try:
        solve(data, method="covariance", max_iter=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < find_method(task, "covariance").copies * data.nbytes


def test_salt_and_pepper_is_not_taken_for_rain():
    random = np.random.default_rng(0)
    wave = 0.15 + 0.1 * np.sin(np.arange(400) / 9)
    swamped = np.where(random.random(400) < 0.6, random.integers(0, 2, 400), wave)
    rain = np.where(random.random(400) < 0.1, random.exponential(2, 400), 0)
    assert [_is_intermittent(each) for each in (swamped, rain)] == [False, True]


def test_robust_pca_fills_lost_days_without_a_step_at_midnight():
    random, hours = np.random.default_rng(0), np.arange(24 * 30)[:, None]
    weather = random.normal(0, 0.15, (len(hours), 3)).cumsum(axis=0)
    truth = 4 * np.sin(2 * np.pi * hours / 24) + weather
    damaged = truth.copy()
    damaged[24 * 5 : 24 * 7, 0] = damaged[24 * 20 - 6 : 24 * 21 + 6, 1] = np.nan
    result = tnrec.rpca(damaged, method="covariance", layout="time,item")
    assert result.parameters["period"] == 24
    assert np.abs(np.diff(result.estimate - truth, axis=0)).max() < 5 * 0.15
