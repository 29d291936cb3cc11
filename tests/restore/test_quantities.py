"""The flags for single columns, for gaps that stay missing, and for several variables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tnrec import io
from tnrec.solvers import api

STEPS = np.arange(48)
ODD = "p=a,b:c"


@pytest.fixture
def log(tnrec):
    """Saves an hourly table with these cells changed, and gives the table."""

    def save(**cells):
        table = pd.DataFrame({"T": 18 + STEPS / 8, ODD: 997 + STEPS / 10}).round(1)
        for name, values in cells.items():
            table.loc[list(values), ODD if name == "p" else name] = list(values.values())
        times = pd.date_range("2024-06-01", periods=48, freq="h", name="time")
        table.set_index(times).to_csv("in.csv", na_rep="NAN")
        return table

    return save


def gaps(*steps):
    return dict.fromkeys(steps, np.nan)


def column(name, file="out.csv"):
    return pd.read_csv(file, na_values="NAN")[name].to_numpy()


@pytest.mark.parametrize(("task", "length"), [("complete", "2"), ("rpca", "150min")])
def test_long_and_outer_gaps_stay_as_they_were_written(tnrec, log, solver, task, length):
    log(T=gaps(0, 5, 6, 20, 21) | {22: -5}, p=gaps(9))
    flags = f"--max-gap {length} --inner-only --missing-value T=-5 --filled-output f.csv"
    said = tnrec(f"{task} in.csv {flags} -o out.csv").stderr
    before, after = (Path(name).read_text().splitlines()[1:] for name in ("in.csv", "out.csv"))
    assert [at for at in STEPS if before[at] != after[at]] == [5, 6, 9]
    assert np.flatnonzero(column("T", "f.csv")).tolist() == [5, 6]
    assert "or touch the first or last step stay missing: 4 of the 7 entries" in said


def test_quantiles_and_the_preview_leave_a_long_gap_too(tnrec, log, monkeypatch):
    log(T=gaps(5, 20, 21, 22))
    drawn = []
    monkeypatch.setattr("tnrec.plots.preview.write_preview", lambda _, r, **__: drawn.append(r))
    flags = "--max-gap 2 --method covariance --quantiles 0.95 --preview a.png"
    tnrec(f"complete in.csv {flags} -o out.csv")
    assert np.flatnonzero(np.isnan(column("T", "out.q95.csv"))).tolist() == [20, 21, 22]
    assert np.argwhere(drawn[0].unrecovered).tolist() == [[20, 0], [21, 0], [22, 0]]


def test_a_picture_keeps_a_wide_hole_and_loses_a_scratch(tnrec, photo, solver):
    alpha = np.full(photo.shape[:2], 255, np.uint8)
    alpha[2, :] = alpha[10:14, 10:14] = alpha[14:17, 12] = 0
    io.write("in.png", io.Raster(photo, alpha=alpha))
    tnrec("complete in.png --max-gap 3 -o out.png")
    alpha[2, :] = 255
    np.testing.assert_array_equal(io.read("out.png").alpha, alpha)


def test_a_missing_value_holds_only_in_its_column(tnrec, log, solver):
    table = log(T={3: 999.9, 4: 0}, p=gaps(9))
    solver.shift = 0.01
    tnrec("complete in.csv --missing-value T=999.9 --missing-value 2=0 -o out.csv")
    assert column(ODD)[29] == table[ODD][29] == 999.9
    assert column(ODD)[9] == 0  # the stand-in's fill, which only T must avoid
    assert not np.isin(column("T"), [999.9, 0]).any()


def test_kinds_and_limits_reach_their_columns(tnrec, log, solver):
    log(T=gaps(3))
    tnrec(f"complete in.csv --kind {ODD}=total --kind plain --limits {ODD}=-1: -o out.csv")
    assert solver.keywords["kind"] == {0: "plain", 1: "total"}
    assert solver.keywords["limits"] == {1: (-1, np.inf)}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kind t=angle", "--kind names 't', which is no series of readings; did you mean 'T'?"),
        ("--limits rain=0:", "choose from 'T', 'p=a,b:c'"),
        ("--kind T=circle", "'circle' is not one of 'plain', 'angle', 'total', 'class'"),
        ("--limits 5:1", "LOW:HIGH, the lower first"),
        ("--limits T=5", "LOW:HIGH, the lower first"),
        ("--missing-value T=none", "'none' is not a valid float"),
        ("--max-gap 3M", "a duration in s, min, h, d or w"),
        ("--max-gap 3h --time-column none", "no dates or times"),
        ("--variable a,b", "only a NetCDF or Zarr file"),
    ],
)
def test_a_bad_flag_is_refused(tnrec, log, no_solve, flags, message):
    log(T=gaps(3))
    assert message in tnrec(f"complete in.csv {flags} -o out.csv", 2).stderr


def test_a_logger_s_code_stays_and_does_not_spread(tnrec, log):
    log(T={10: -7999, 13: -7999, 30: 999.9} | gaps(11, 12, 31))
    said = tnrec("complete in.csv --method covariance -o out.csv").stderr
    assert "2 cells of 'T'" in said
    assert "pass --missing-value -7999\n" in said
    assert "pass --missing-value T=999.9\n" in said  # the barometer reads that too
    assert column("T")[[10, 13, 30]].tolist() == [-7999, -7999, 999.9]
    np.testing.assert_allclose(column("T")[[11, 12, 31]], [19.4, 19.5, 21.9], atol=0.3)


def test_codes_alone_are_no_gaps_unless_named_and_limits_make_them_readings(tnrec, log, solver):
    log(T={10: 999.9})
    assert "if it does, pass --missing-value T=999.9" in tnrec("complete in.csv -o a.csv", 2).stderr
    assert "code" not in tnrec("rpca in.csv --limits T=0:7000 -o a.csv").stderr


def test_robust_pca_replaces_a_code_and_reports_each_column(tnrec, log):
    log(T={10: -7999, 30: 29.8})
    said = tnrec("rpca in.csv --method covariance -o out.csv --sparse-output s.csv").stderr
    assert column("T")[10] == pytest.approx(19.25, abs=0.2)
    assert column("T", "s.csv")[10] == pytest.approx(-8018.25, abs=0.2)
    assert f"'T': 1 of 47, by up to 8\n  none in '{ODD}'" in said


@pytest.fixture
def winds(tnrec):
    u = np.ones((4, 5, 6))
    variables = {"u": u.copy(), "v": 2 * u, "a,b": 3 * u, "empty": np.nan * u}
    variables["u"][1, 2, 3] = variables["v"][2, 1, 1] = np.nan
    variables["v"][0, 0, 0] = 1
    return xr.Dataset({name: (("time", "y", "x"), each) for name, each in variables.items()})


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_several_variables_go_into_one_file(tnrec, winds, solver, suffix):
    (winds.to_netcdf if suffix == "nc" else winds.to_zarr)(f"in.{suffix}")
    solver.shift = 7
    flags = f"--variable 'u, v' --variable a,b --missing-value v=1 --filled-output f.{suffix}"
    tnrec(f"complete {Path.cwd()}/in.{suffix} {flags} -o out.{suffix}")
    out, filled = (xr.load_dataset(f"{name}.{suffix}") for name in ("out", "f"))
    winds.v[0, 0, 0] = 8
    xr.testing.assert_equal(out, winds.fillna({"u": 7, "v": 7}))
    assert {name: int(filled[name].sum()) for name in filled} == {"u": 1, "v": 2, "a,b": 0}
    if suffix == "nc":
        assert out.history.count(" complete 'in.nc': variable=") == 3
        assert Path.cwd().name not in out.history


def test_a_fault_in_a_later_variable_is_found_before_any_solve(tnrec, winds, no_solve):
    winds.to_netcdf("in.nc")
    said = tnrec("complete in.nc --variable u,empty -o out.nc", 2).stderr
    assert "nothing is observed" in said
    assert "for the variable 'empty'" in said
    assert "out.npy is none" in tnrec("complete in.nc --variable u,v -o out.npy", 2).stderr
    assert not Path("out.nc").exists()


def test_the_first_variable_is_kept_if_the_second_solve_fails(tnrec, winds, solver, monkeypatch):
    winds.to_netcdf("in.nc")
    solve = api.complete

    def fail_for_v(data, *arguments, **keywords):
        if np.nanmax(data) == 2:
            raise MemoryError
        return solve(data, *arguments, **keywords)

    monkeypatch.setattr(api, "complete", fail_for_v)
    said = tnrec("complete in.nc --variable u,v -o out.nc", 2).stderr
    assert "out.nc has u restored, and v as in the input" in said
    xr.testing.assert_equal(xr.load_dataset("out.nc"), winds.fillna({"u": 0}))


def test_score_has_the_flags_that_it_advises(tnrec):
    Path("a.csv").write_text("time,x\n1,4\n2,-9999\n4,6\n5,7\n")
    Path("b.csv").write_text("time,x\n1,4\n2,5\n4,6\n5,10\n")
    said = tnrec("score a.csv b.csv").stderr
    assert "pass --missing-value -9999" in said
    assert "--add-rows" not in said
    scores = tnrec("score a.csv b.csv --missing-value x=-9999 --format csv").stdout
    assert float(scores.splitlines()[1].split(",")[0]) == 1


def test_the_holdout_error_of_an_angle_goes_the_short_way_round(tnrec, log, solver):
    log(T=dict.fromkeys(STEPS, 10.0))
    solver.shift, solver.details = 340, {"kinds": [{"item": 0, "kind": "angle", "turn": 360}]}
    said = tnrec("complete in.csv --value-columns T --holdout 0.2").stderr
    assert "holdout: RMSE 20 " in said


def test_a_gap_in_a_log_counts_only_its_sensor_s_rows(tnrec, solver):
    seconds = np.random.default_rng(0).integers(1, 900, 60).cumsum()
    times = pd.Timestamp("2024") + pd.to_timedelta(seconds, "s")
    table = pd.DataFrame({"time": times, "sensor": list("abc") * 20, "value": seconds / 100})
    table.loc[[9, 31, 34], "value"] = np.nan
    table.to_csv("in.csv", index=False)
    tnrec("complete in.csv --max-gap 1 -o out.csv")
    assert np.flatnonzero(np.isnan(column("value"))).tolist() == [31, 34]


def test_the_advised_item_column_separates_a_table_without_times(tnrec):
    who = np.arange(50) % 3
    table = pd.DataFrame({"site": np.array(list("abc"))[who], "x": 20.5 * who, "y": 0.5 - who})
    table.assign(x=table.x.mask(table.index == 22)).to_csv("a.csv", index=False)
    said = tnrec("complete a.csv -o b.csv").stderr
    assert "warning: rows with different values of 'site'" in said.lower()
    assert "--item-column site" in said
    tnrec("complete a.csv --item-column site -o c.csv")
    pd.testing.assert_frame_equal(pd.read_csv("c.csv"), table)


def test_unnamed_angles_are_pointed_out_with_a_flag_that_works(tnrec, log):
    turning = 35.0 * STEPS % 360
    log(T=dict(enumerate(turning)) | gaps(31))
    assert "--kind T=angle changes that" in tnrec("complete in.csv -o a.csv").stderr
    assert "changes that" not in tnrec("complete in.csv --kind T=angle -o out.csv").stderr
    assert column("T")[31] == pytest.approx(turning[31], abs=3)
