"""Which column says whose reading a row is: the same answer for a file and for a DataFrame."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tnrec import io
from tnrec.solvers.labels import labels_of
from tnrec.support.keys import Doubt

RANDOM, ROWS = np.random.default_rng(0), 120
HOURS = pd.date_range("2024", periods=ROWS, freq="h")
EVENTS = HOURS[0] + pd.to_timedelta(RANDOM.integers(1, 4000, ROWS).cumsum(), "s")
WAVE = 5 + 3 * np.sin(np.arange(ROWS) / 9) + RANDOM.normal(0, 0.1, ROWS)
WHO, TURNS, COUNTS = RANDOM.integers(0, 3, ROWS), np.arange(ROWS) % 3, RANDOM.poisson(8, ROWS)
SETTING = RANDOM.integers(0, 3, ROWS // 5).repeat(5)
NAMES = [f"tree {row * 9 // 10}" for row in range(ROWS)]
SUBJECT = np.arange(ROWS) // 4
DAYS = np.sort(RANDOM.permutation(3000)[:ROWS].reshape(-1, 4)).ravel()
VISITS = pd.DataFrame(
    {
        "t": HOURS[0] + pd.to_timedelta(DAYS, "D"),
        "Maus": SUBJECT + 101,
        "x": RANDOM.normal(30, 5, ROWS)[SUBJECT] + RANDOM.normal(0, 0.2, ROWS),
    }
)


def table(times, **columns):
    return pd.DataFrame({"t": times, **columns})


def series_and_doubts(frame, folder):
    """For the file, and for the DataFrame: the number of series, and whether that is doubted."""
    frame.to_csv(folder / "a.csv", index=False)
    raster = io.read(folder / "a.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        names = labels_of(frame).names
    is_doubted = any(isinstance(note, Doubt) for note in raster.notes)
    return (len(raster.item_names), is_doubted), (len(names), bool(caught))


CASES = {
    "events": (table(EVENTS, Kanal=WHO, x=WAVE + 20 * WHO), 3, False),
    "in rotation": (table(HOURS, hive=TURNS, x=WAVE + 20 * TURNS), 3, False),
    "listed in turn": (table(EVENTS, hive=WHO, x=WAVE).sort_values(["hive", "t"]), 3, False),
    "visits by subject": (VISITS, 30, False),
    "visits by date": (VISITS.sort_values("t"), 30, False),
    "no times": (pd.DataFrame({"sensor": WHO, "x": WAVE + 20 * WHO}), 3, False),
    "slightly apart": (table(HOURS, hive=TURNS, x=WAVE + 1.5 * TURNS), 2, True),
    "a setting": (table(HOURS, stufe=SETTING, x=WAVE / 9 + 20 * SETTING), 2, True),
    "mostly single visits": (table(EVENTS, patient=np.arange(ROWS) % 110, x=WAVE), None, True),
    "samples": (pd.DataFrame({"site": WHO, "x": WAVE + 20 * WHO, "y": WAVE}), None, True),
    "named samples": (pd.DataFrame({"name": NAMES, "x": WAVE, "y": WAVE}), 2, False),
    "a count": (table(HOURS, guests=COUNTS, x=WAVE / 9 + 10 * COUNTS), 2, False),
    "the hour": (table(HOURS, h24=HOURS.hour, x=np.sin(HOURS.hour / 3.82) + WAVE / 999), 2, False),
    "unrelated": (table(HOURS, k=WHO, x=WAVE), 2, False),
}


@pytest.mark.parametrize("case", CASES)
def test_whole_numbers_split_the_rows_on_evidence_and_doubt_is_told(case, tmp_path):
    frame, count, is_doubted = CASES[case]
    for found, doubted in series_and_doubts(frame, tmp_path):
        assert doubted == is_doubted
        assert found == count if count else found <= frame.shape[1]


def test_visits_that_share_dates_by_chance_lack_no_rows(tmp_path):
    dates = HOURS[0] + pd.to_timedelta(np.arange(ROWS) * 7 % 60, "D")
    VISITS.assign(t=dates).rename(columns={"Maus": "patient"}).to_csv(
        tmp_path / "a.csv", index=False
    )
    raster = io.read(tmp_path / "a.csv")
    assert np.count_nonzero(~raster.origin.table.unused) == ROWS
