"""The preview of series, and of grids in time."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tnrec.io import Raster, read
from tnrec.plots.preview import PreviewPanels, picture_figure, write_preview
from tnrec.plots.repair import Repair
from tnrec.plots.series import SeriesRepair, choose_excerpts, series_figure

TABLE = ("time", "item")


def repair_of(before, after, roles=TABLE, **labels):
    return Repair(
        Raster(before, **labels), Raster(after), ~np.isnan(before), np.isnan(after), roles
    )


def series_of(before, after, roles=TABLE, **labels):
    return SeriesRepair.of(repair_of(before, after, roles, **labels), roles)


def line_of(axes, label):
    (line,) = (each for each in axes.lines if each.get_label() == label)
    return line


@pytest.fixture
def waves():
    return np.sin(np.arange(1000)[:, None] / 9 + np.arange(6)) + 2


def test_the_longest_gap_comes_first_and_shows_its_fill_between_its_neighbours(waves):
    before = waves.copy()
    before[700:800, 4] = before[3:9, 1] = np.nan
    first, second = series_figure(series_of(before, waves), "a").axes
    assert first.get_title("left") == "item 4: around a gap of 100 steps"
    assert (first.get_xlim(), second.get_xlim()) == ((600, 899), (0, 159))
    x, y = line_of(first, "filled in").get_data()
    assert_array_equal(x[~np.isnan(y)], np.arange(699, 801))
    assert_array_equal(y[~np.isnan(y)], waves[699:801, 4])


@pytest.mark.filterwarnings("error")
def test_the_files_own_names_and_dates_label_the_plots_as_plain_text(tmp_path, waves):
    before = waves[:, :2].copy()
    before[31, 1] = np.nan
    name, days = r"$\cost{$ 写真", np.datetime64("2020-01-01") + np.arange(1000).astype("m8[D]")
    labels = {"item_names": ("a", name), "times": days}
    (axes,) = series_figure(series_of(before, waves[:, :2], **labels), "a").axes
    assert axes.get_title("left") == f"{name}: around a gap of 1 step"
    assert line_of(axes, "filled in").get_xdata()[31] == np.datetime64("2020-02-01")
    repair = repair_of(before, waves[:, :2], **labels)
    write_preview(tmp_path / "look.png", repair, name="a", method="auto")  # mathtext would fail


def test_a_name_may_hold_bytes_that_could_not_be_decoded(waves):
    series = series_of(waves[:, :1], waves[:, :1], item_names=("a\udc81",))
    assert series_figure(series, "a").axes[0].get_title("left") == "a?"


def test_names_go_with_their_axis_and_times_out_of_order_are_not_used():
    data, roles = np.ones((3, 2, 4)), ("time", "item", "depth")
    series = series_of(data, data, roles, item_names=("a", "b"), times=np.array([1, 3, 2]))
    assert (series.names[5], series.times) == ("b, depth 1", None)


def test_a_single_column_is_shown_at_several_of_its_gaps(waves):
    before = waves[:, :1].copy()
    before[[100, 110, 500, 999]] = np.nan
    excerpts = choose_excerpts(series_of(before, waves[:, :1]))
    assert sorted(each.steps.start for each in excerpts) == [20, 420, 840]


def test_a_gap_in_a_constant_column_is_shown_only_if_there_is_no_other(waves):
    waves[:, 0] = 15
    before = waves.copy()
    before[100:200, 0] = np.nan
    assert [each.sensor for each in choose_excerpts(series_of(before, waves))] == [0]
    before[300, 1] = np.nan
    assert [each.sensor for each in choose_excerpts(series_of(before, waves))] == [1]


def test_a_log_is_drawn_at_each_sensor_s_own_times(tmp_path):
    (tmp_path / "a.csv").write_text("time,sensor,x\n1,a,1\n8,b,5\n19,a,\n23,b,6\n47,a,3\n61,b,7\n")
    log = read(tmp_path / "a.csv")
    after = log.data.copy()
    after[log.times == 19, 0] = 2
    series = series_of(log.data, after, times=log.times, origin=log.origin)
    figure = series_figure(series, "a")
    assert figure.get_suptitle().endswith("entries: 1 filled in")
    assert_array_equal(line_of(figure.axes[0], "filled in").get_data(), [[1, 19, 47], [1, 2, 3]])


def test_spikes_are_ranked_in_their_own_units_and_a_wild_one_keeps_the_scale(waves):
    waves[:, 0] *= 1e6
    before = waves.copy()
    before[300, 0] += 1e6
    before[600:602, 3] = 9999, 9000  # too close for a label each
    first, second = series_figure(series_of(before, waves), "a").axes
    assert first.get_title("left") == "item 3: around a removed spike"
    assert first.get_ylim()[1] < 10
    assert [text.get_text() for text in first.texts] == ["9999 (off the scale)"]
    assert np.nanmax(line_of(second, "removed").get_ydata()) >= before[300, 0]


def test_what_was_never_filled_is_shaded_and_counted(waves):
    waves[505:510, 0] = np.nan
    before = waves.copy()
    before[500:505, 0] = np.nan
    figure = series_figure(series_of(before, waves), "a")
    assert "5 filled in, 5 still missing" in figure.get_suptitle()
    (shade,) = figure.axes[0].collections
    x, height = shade.get_paths()[0].vertices.T
    assert (x[height > 0].min(), x[height > 0].max()) == (504.5, 509.5)


@pytest.mark.parametrize(
    ("roles", "shape", "title"),
    [
        (("item", "item", "time"), (3, 120), "item 2: around a gap of 24 steps"),
        (("item", "depth", "time"), (15, 24), "item 2, depth 1: around a gap of 24 steps"),
    ],
)
def test_only_days_are_laid_end_to_end(roles, shape, title):
    after = np.random.default_rng(0).random((3, 5, 24))
    before = after.copy()
    before[2, 1] = np.nan
    series = series_of(before, after, roles)
    assert series.after.shape == shape
    assert series_figure(series, "a").axes[0].get_title("left") == title


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (5, 2000)])
def test_any_shape_is_drawn_even_if_it_is_constant(tmp_path, shape):
    before = np.ones(shape)
    before[0, 0], before[-1, -1] = np.nan, 7
    write_preview(tmp_path / "look.png", repair_of(before, np.ones(shape)), name="a", method="auto")
    with Image.open(tmp_path / "look.png") as picture:
        assert all(300 < side < 1500 for side in picture.size)


def test_a_map_in_time_shows_a_partly_clouded_frame_with_its_land_apart():
    after = np.random.default_rng(0).random((4, 10, 12))
    after[:, :2] = np.nan
    before = after.copy()
    before[0] = before[2, :, :6] = before[3, 5, 9] = np.nan
    times = np.arange("2017-05-14", "2017-05-18", dtype="datetime64[D]").astype("datetime64[ns]")
    repair = repair_of(before, after, ("time", "row", "column"), times=times)
    panels = PreviewPanels.of(repair)
    assert picture_figure(repair, "a").texts[1].get_text().startswith("Frame 2 of 4 (2017-05-16)")
    for panel, marked in ((panels.before, 48), (panels.after, 0), (panels.changes, 48)):
        assert np.isclose(panel, (1, 0, 1)).all(axis=2).sum() == marked
        assert_allclose(panel[:2] - (0.82, 0.71, 0.55), 0, atol=1e-6)


def test_an_interval_is_a_band_around_what_was_filled():
    after = np.ones((30, 1))
    before = np.where(np.arange(30)[:, None] // 5 == 2, np.nan, after)
    gaps = np.isnan(before)
    quantiles = {0.9: after + 3 * gaps, 0.5: after, 0.1: after - 2 * gaps}
    repair = replace(repair_of(before, after), quantiles=quantiles)
    (band,) = series_figure(SeriesRepair.of(repair, TABLE), "a").axes[0].collections
    assert band.get_label() == "from the 10% quantile to the 90% one"
    assert_allclose(band.get_paths()[0].get_extents().extents, [9, -1, 15, 4])


def angles_of(truth, gap, **quantiles):
    before = truth.copy()
    before[gap] = np.nan
    repair = replace(repair_of(before, truth), turns=360.0, **quantiles)
    (axes,) = series_figure(SeriesRepair.of(repair, TABLE), "a").axes
    return axes


def test_angles_around_north_are_one_line_with_a_narrow_interval_and_their_own_labels():
    truth = np.linspace(-20, 20, 100)[:, None] % 360
    ends = {0.05: (truth - 5) % 360, 0.95: (truth + 5) % 360}
    axes = angles_of(truth, slice(45, 55), quantiles=ends)
    assert_allclose(line_of(axes, "filled in").get_ydata()[45:55], np.linspace(-20, 20, 100)[45:55])
    assert np.ptp(axes.get_ylim()) < 60
    assert [axes.yaxis.get_major_formatter()(y) for y in (-15, 0, 15)] == ["345", "0", "15"]


def test_no_line_crosses_the_wrap_of_angles_that_go_round():
    axes = angles_of(7.0 * np.arange(150)[:, None] % 360, slice(40, 100))
    for label in "observed", "filled in":
        assert_allclose(np.nanmax(np.abs(np.diff(line_of(axes, label).get_ydata()))), 7)
    assert "still missing" not in axes.get_legend_handles_labels()[1]


def test_a_map_of_angles_has_no_edge_at_north_and_changes_the_short_way():
    before = np.tile([359.0, 1.0], (8, 4))
    panels = PreviewPanels.of(replace(repair_of(before, 360 - before, None), turns=360.0))
    assert np.ptp(panels.after, axis=(0, 1)).max() < 0.02
    assert panels.darkest_change == pytest.approx(2)
