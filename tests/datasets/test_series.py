"""The data sets of sensor series."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from tnrec import InputError
from tnrec.datasets import MissingDatasetError, from_files, open_dataset

GROUND = "datetime,a,b\n2014/05/31 23:00:00,1,2\n2014/06/01 00:00:00,,4\n2014/06/01 01:00:00,5,6\n"


def air_quality(folder, damaged):
    (folder / "pm25_ground.txt").write_text(GROUND)
    if damaged is not None:
        (folder / "pm25_missing.txt").write_text(damaged)
    return open_dataset("aqi36", data_dir=folder).load("aqi36")


def test_the_bundled_series_is_what_its_recipe_gives_and_says_so():
    made = runpy.run_path(str(Path(__file__).with_name("generate_series.py")))["generate"]()
    dataset = open_dataset("bundled-series")
    sample = dataset.load("generated_series")
    assert_array_equal(sample.data, made["counts"])
    assert_array_equal(sample.series.given, made["given"])
    assert "generated, not measured" in dataset.title


@pytest.mark.parametrize(
    "path", ["datasets/Hangzhou-data-set/tensor.mat", "hangzhou/tensor.mat", "hangzhou.mat"]
)
def test_traffic_is_known_by_its_city_and_its_zeros_are_missing(tmp_path, path):
    (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
    savemat(tmp_path / path, {"tensor": np.arange(24, dtype=np.uint16).reshape(2, 3, 4)})
    sample = open_dataset("hangzhou", data_dir=tmp_path).load("hangzhou")
    assert_array_equal(sample.data.ravel(), [np.nan, *range(1, 24)])
    assert (sample.kind, sample.series.layout) == ("series", ("item", "item", "time"))
    with pytest.raises(MissingDatasetError, match="folder must be named birmingham"):
        open_dataset("birmingham", data_dir=tmp_path)


def test_air_quality_has_its_gaps_and_its_test_months(tmp_path):
    sample = air_quality(tmp_path, GROUND.replace(",6", ","))
    assert_array_equal(sample.data, [[1, 2], [np.nan, 4], [5, 6]])
    assert_array_equal(sample.series.given, [[1, 1], [0, 1], [1, 0]])
    assert_array_equal(sample.series.test_period, [[0, 0], [1, 1], [1, 1]])


@pytest.mark.parametrize(
    ("damaged", "message"),
    [
        (None, "must hold both"),
        (GROUND.replace(",6", ",7"), "with some readings removed"),
        (GROUND.replace(",b", ",c"), "with some readings removed"),
        (GROUND.rpartition("2014")[0], "with some readings removed"),
        (GROUND.replace(",6", ",six"), "not the table that was published"),
        ("<html>", "replace"),
        ("", "not the table that was published"),
    ],
)
def test_other_files_than_the_published_pair_are_refused(tmp_path, damaged, message):
    with pytest.raises(InputError, match=message):
        air_quality(tmp_path, damaged)


def test_tables_are_series_with_dates_unless_they_lie_beside_other_data(tmp_path):
    (tmp_path / "a.csv").write_text(GROUND)
    (tmp_path / "readme.txt").write_text("Two sensors.")
    dataset = open_dataset(tmp_path)
    assert (dataset.names, dataset.kind) == (["a"], "series")
    assert_array_equal(dataset.load("a").data, [[1, 2], [np.nan, 4], [5, 6]])
    assert dataset.load("a").series.dates[1] == np.datetime64("2014-06-01")
    np.save(tmp_path / "photo.npy", np.ones((2, 2)))
    assert open_dataset(tmp_path).names == ["photo"]


def test_arrays_of_the_users_are_series_with_gaps_once_they_have_a_layout(tmp_path):
    np.save(tmp_path / "a.npy", [[1, np.nan], [-7, 3]])
    sample = open_dataset(tmp_path, layout="time,item").load("a")
    assert (sample.kind, sample.data_range, np.isnan(sample.data).sum()) == ("series", 7, 1)
    with pytest.raises(InputError, match="the data has 2 axes"):
        open_dataset(tmp_path, layout="item,item,time")


def test_a_layout_lists_the_axes_as_the_file_stores_them(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((7, 2, 3)))
    sample = from_files([tmp_path / "a.npy"], layout="time,item,item", channel_axis=0).load("a")
    assert sample.data.shape[sample.series.layout.index("time")] == 7


def test_a_layout_applies_to_a_table_too(tmp_path):
    (tmp_path / "a.csv").write_text(GROUND.replace(",,", ",3,"))
    assert open_dataset(tmp_path, layout="row,column").kind == "photo"
    series = open_dataset(tmp_path, layout="item,time").load("a").series
    assert (series.layout, series.dates) == (("item", "time"), None)
