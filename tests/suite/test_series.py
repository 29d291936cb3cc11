"""The experiments `traffic` and `air-quality`, and gaps in users' own series."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tnrec import InputError
from tnrec.datasets import Dataset, Sample, open_dataset
from tnrec.datasets.dataset import SeriesInfo
from tnrec.suite.classical import linear
from tnrec.suite.damage import Condition
from tnrec.suite.experiment import Experiment
from tnrec.suite.methods import MethodRow
from tnrec.suite.metrics import METRICS
from tnrec.suite.plan import ExperimentPlan
from tnrec.suite.planner import ExperimentRequest, plans_for
from tnrec.suite.results import ExperimentResults

SPY = """
import numpy as np

def spy(data, mask, *, layout, data_range):
    np.savez("seen.npz", data=data, mask=mask, layout=layout, data_range=data_range)
    return data
"""


def series(data, layout, **facts):
    return Sample("a", data, 1.0, "series", series=SeriesInfo(tuple(layout.split(",")), **facts))


def mask_of(sample, damage, level, seed=1000):
    condition = Condition(damage, level)
    return condition.apply(sample, condition.seed_for(sample.name, seed))[1]


def draws(*shape):
    return np.random.RandomState(1000).rand(*shape)


def reproduce(lab, name, *arguments, status=0):
    return lab.tnrec("reproduce", name, "--jobs", 1, *arguments, status=status)


def own_experiment(lab, data, damage, layout='layout = "time,item"'):
    (lab.folder / "sensors").mkdir()
    np.save(lab.folder / "sensors" / "a.npy", data)
    (lab.folder / "spy.py").write_text(SPY)
    lines = ["format = 1", 'dataset = "sensors"', layout, 'methods = ["linear", "spy.py:spy"]']
    (lab.folder / "tiny.toml").write_text("\n".join([*lines, f"damage.{damage}"]))


def test_the_masks_are_the_published_ones_and_follow_the_seed():
    sample = series(np.ones((4, 5, 9)), "item,item,time", draw_order=(0, 2, 1))
    expected = {
        "missing-readings": draws(4, 9, 5).swapaxes(1, 2),
        "missing-days": draws(4, 5, 1),
        "blackouts": draws(8).repeat(6)[:45].reshape(5, 9),
    }
    for damage, u in expected.items():
        assert_array_equal(mask_of(sample, damage, 0.4), np.broadcast_to(u > 0.4, (4, 5, 9)))
        assert (mask_of(sample, damage, 0.4, seed=1) != (u > 0.4)).any()


def test_a_table_loses_days_by_its_dates_and_blackouts_along_its_rows():
    hours = np.arange("2020-01-01T20", "2020-01-04T00", dtype="datetime64[h]")
    sample = series(np.ones((52, 3)), "time,item", dates=hours)
    days = (draws(3, 3) > 0.5).repeat([4, 24, 24], axis=1)
    assert_array_equal(mask_of(sample, "missing-days", 0.5), days.T)
    assert_array_equal(mask_of(sample, "blackouts", 0.5).T, 3 * [draws(9).repeat(6)[:52] > 0.5])


def test_the_two_periods_share_out_the_given_gaps():
    sample = open_dataset("bundled-series").load("generated_series")
    test, tuning = (
        ~Condition("given-gaps", each).unscored(sample, 0) for each in ("test", "tuning")
    )
    assert_array_equal(test ^ tuning, ~sample.series.given)
    assert not test[:, :14].any()
    assert not tuning[:, 14:].any()


def test_linear_runs_along_time_and_over_midnight():
    ramp = np.arange(24.0).reshape(2, 3, 4)
    mask = np.broadcast_to([[True], [False], [True]], ramp.shape)
    assert_allclose(linear(ramp * mask, mask, layout="item,item,time"), ramp)
    assert_allclose(linear((ramp * mask)[0], mask[0], layout="time,item"), ramp[0])
    with pytest.raises(InputError, match="needs a series"):
        linear(ramp, mask)


def test_a_solver_gets_the_layout_and_nothing_of_the_truth(lab):
    data = np.arange(1.0, 61).reshape(20, 3)
    hidden = np.random.RandomState(0).rand(20, 3) <= 0.5
    data[hidden] += 1000
    data[:2] = np.nan
    own_experiment(lab, data, "missing-readings = [0.5]")
    lab.reproduce()
    with np.load("seen.npz") as seen:
        assert_array_equal(seen["mask"], ~hidden & ~np.isnan(data))
        assert_array_equal(seen["data"], np.where(seen["mask"], data, 0))
        assert (seen["layout"], seen["data_range"]) == ("time,item", seen["data"].max())
    row = lab.rows()[1]
    assert (row["share"], float(row["mape"])) == ("0.5", 100)
    assert float(row["mae"]) == pytest.approx(np.nanmean(data[hidden]))


@pytest.mark.parametrize(
    ("damage", "layout", "message"),
    [
        ("blackouts = [0.3]", "", 'can say layout = "time,item"'),
        ("blackouts = [30]", "", "write 0.3"),
        ("blackouts = [0.3]", 'layout = "row,column"', "these gaps are for series"),
        ("blackouts = [0.3]", 'layout = "item,band"', "needs rows and columns, or a series"),
        ("blackouts = [0.3]\nseed = -1", 'layout = "time,item"', "must be from 0"),
        ("missing-days = [0.3]", 'layout = "time,item"', "needs a table with dates"),
        ('given-gaps = ["test"]', 'layout = "time,item"', "comes with a damaged copy"),
        ('given-gaps = ["all"]', 'layout = "time,item"', "choose from test, tuning"),
    ],
)
def test_gaps_that_do_not_suit_the_data_are_refused(lab, damage, layout, message):
    own_experiment(lab, np.ones((20, 3)), damage, layout)
    assert message in lab.reproduce(status=2).stderr


@pytest.mark.parametrize(("name", "rival"), [("traffic", "LATC"), ("air-quality", "PriSTI")])
def test_the_stand_in_is_labelled_and_has_no_published_rows(lab, name, rival):
    result = reproduce(lab, name, "--method", "linear,lrtc-tnn")
    assert "runs on bundled-series as a stand-in" in result.stderr
    for text in (" ".join(result.stdout.split()), lab.read(f"{name}.md")):
        assert "generated, not measured" in text
        assert rival not in text
    straight, low_rank = lab.rows(f"tnrec-out/{name}.csv")[:2]
    assert float(low_rank["rmse"]) < float(straight["rmse"])


def test_the_authors_settings_apply_to_hangzhou_alone(data_dir):
    def options(**choices):
        request = ExperimentRequest("traffic", parts=["hangzhou"], methods=["lrtc-tnn"], **choices)
        return plans_for(request, lambda text: None)["traffic"][0].methods[0].options

    assert options(data_dir=data_dir) == {"data_range": 1, "mu0": 1e-5, "max_iter": 100}
    assert options(dataset="bundled-series") == {}


def test_errors_in_small_units_keep_their_figures():
    shown = [METRICS["mae"].show(value) for value in (14.678, 0.5, 0.0012345, 1.2345e-7)]
    assert shown == ["14.68", "0.500", "0.00123", "1.23e-07"]


def test_a_trial_on_a_series_scores_the_gaps_and_draws_them(lab):
    flags = ["--rate", 0.7, "--method", "linear,lrtc-tnn", "--data-range", 1, "--jobs", 1]
    result = lab.tnrec("complete", "--dataset", "bundled-series", *flags, "-o", "out")
    assert re.search(r"MAE +RMSE +MAPE", result.stdout)
    assert (lab.folder / "out" / "generated_series_rate0.7_comparison.png").is_file()


def test_air_quality_scores_the_published_entries(lab, data_dir):
    sample = open_dataset("aqi36", data_dir=data_dir).load("aqi36")
    scored = ~Condition("given-gaps", "test").unscored(sample, 0) & ~np.isnan(sample.data)
    assert scored.sum() == 20_434
    reproduce(lab, "air-quality", "--data-dir", data_dir, "--method", "linear")
    assert re.search(
        r"linear +\| +14\.68.*PriSTI.* 9\.03.*Second-hand", lab.read("air-quality.md"), re.S
    )


def test_traffic_stands_beside_the_published_rows(lab, data_dir):
    reproduce(lab, "traffic", "--data-dir", data_dir, "--method", "linear")
    _, hangzhou, birmingham, _ = lab.read("traffic.md").split("\n## ")
    assert re.search(r"LATC.* 18\.79.*best of 20 settings", hangzhou, re.DOTALL)
    assert re.search(r"BTMF.* 69\.53", birmingham)


@pytest.mark.parametrize(
    ("name", "held_back"), [("traffic", "other seeds"), ("air-quality", "eight months")]
)
def test_the_tables_say_what_was_tuned_on(data_dir, name, held_back):
    for plan in plans_for(ExperimentRequest(name, data_dir=data_dir), lambda text: None)[name]:
        (note,) = ExperimentResults(plan, {}, {}).notes()
        assert re.search(f"auto were chosen on this data set.*{held_back}", note)


def test_runs_on_the_same_numbers_differ_in_key_if_their_axes_or_dates_do():
    data, days = np.ones((3, 3)), np.arange("2020-01-01", "2020-01-04", dtype="datetime64[D]")
    samples = [
        series(data, "time,item", dates=days),
        series(data, "time,item"),
        series(data, "item,time"),
        Sample("a", data, 1.0, "photo", layout=("row", "column")),
    ]
    experiment = Experiment("tiny", "", (Condition("entries", 0.5),), (MethodRow("t-tnn"),))
    datasets = [Dataset("a", "", one.kind, None, {"a": lambda one=one: one}) for one in samples]
    plans = [
        ExperimentPlan(experiment, dataset, ["a"], experiment.method_specs())
        for dataset in datasets
    ]
    assert len({plan.runs[0].key for plan in plans}) == len(samples)
