import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from tnrec import InputError, metrics
from tnrec.metrics.detection import f_measure, mean_auc
from tnrec.metrics.scoring import kind_of, score


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("further", [(3, 2), (2, 1, 2)])
def test_a_band_is_a_frontal_slice(random, further):
    x = random.random((12, 13, *further))
    y = np.clip(x + random.normal(0, 0.1 * random.random(further), x.shape), 0, 1)
    scores = score(x, y, data_range=1, kind="clip").values
    for name in ("psnr", "ssim", "fsim"):
        metric = getattr(metrics, name)
        each = [metric(x[:, :, *at], y[:, :, *at], data_range=1) for at in np.ndindex(further)]
        assert scores[name] == pytest.approx(np.mean(each))
    assert metrics.mse(x, y) == pytest.approx(np.mean((x - y) ** 2))


def test_an_axis_of_length_one_changes_nothing(random):
    x, y = random.random((2, 12, 13, 3))
    longer = score(x[..., None], y[..., None], data_range=1, kind=kind_of(x[..., None]))
    assert longer == score(x, y, data_range=1, kind=kind_of(x))


@pytest.mark.parametrize(
    ("shapes", "message"),
    [([(4, 4, 2, 3), (4, 4, 3, 2)], "same shape"), ([(2,) * 6] * 2, "at most 5 axes")],
)
def test_axes_that_do_not_fit_are_refused(shapes, message):
    with pytest.raises(InputError, match=message):
        metrics.mse(*map(np.ones, shapes))


@pytest.mark.parametrize(
    ("shape", "roles", "kind"),
    [
        ((20, 20, 3, 8), None, "clip"),
        ((20, 20, 6, 8), None, "cube"),
        ((20, 20, 3), ("row", "column", "time"), "clip"),
        ((20, 20, 3), ("row", "column", "depth"), "cube"),
        ((20, 20, 31, 8), ("row", "column", "band", "time"), "cube"),
    ],
)
def test_a_clip_is_a_sequence_of_photos(shape, roles, kind):
    assert kind_of(np.empty(shape), roles) == kind


def test_the_auc_is_the_rank_statistic_of_each_frame_that_has_both_classes(random):
    truth = random.random((9, 8, 4)) < [0.2, 0.6, 0, 1]
    evidence = random.integers(0, 4, truth.shape) + truth  # with many ties
    pairs = [
        (evidence[..., at][truth[..., at]], evidence[..., at][~truth[..., at]]) for at in (0, 1)
    ]
    areas = [mannwhitneyu(a, b).statistic / (a.size * b.size) for a, b in pairs]
    assert mean_auc(truth, evidence) == pytest.approx(np.mean(areas))
    with pytest.raises(metrics.UndefinedMetricError):
        mean_auc(truth[..., 2:], evidence[..., 2:])


def test_the_f_measure_is_the_harmonic_mean_of_precision_and_recall():
    truth, found = np.array([[1, 1, 1, 1, 0], [1, 0, 0, 0, 1]], bool)
    assert f_measure(truth, found) == pytest.approx(2 / (2 + 4))
    assert f_measure(truth, found & False) == 0
