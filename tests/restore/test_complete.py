import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import loadmat
from spectral import envi

from tnrec.io import Raster
from tnrec.restore.damage import stored_like
from tnrec.restore.direct import choose_hidden, holes_run_along
from tnrec.solvers import api

QUICK = "--method t-svd"


def load(name):
    return np.asarray(Image.open(name))


@pytest.fixture
def damaged(tnrec, photo, known):
    Image.fromarray(photo * known[:, :, None]).save("a.png")
    Image.fromarray(known).save("known.png")
    Image.fromarray(~known).convert("RGB").save("holes.png")
    Image.fromarray(np.uint8(np.dstack([0 * known, 255 * ~known]))).save("painted.png")
    np.save("known.npy", np.dstack([known] * 3))


@pytest.mark.usefixtures("damaged")
@pytest.mark.parametrize(
    ("marking", "why"),
    [
        ("--mask known.png", "the mask known.png"),
        ("--mask known.npy", "the mask known.npy"),
        ("--mask holes.png --invert-mask", "the mask holes.png"),
        ("--mask painted.png --invert-mask", "the mask painted.png"),
        ("--missing-value 0", "the value 0"),
    ],
)
def test_a_photo_is_repaired_however_its_holes_are_marked(tnrec, photo, known, marking, why):
    result = tnrec(f"complete a.png {marking} -o b.png {QUICK}")
    assert_array_equal(load("b.png")[known], photo[known], strict=True)
    assert_allclose(load("b.png"), photo.astype(int), atol=2)
    assert f"{1 - known.mean():.1%} of the entries are missing" in result.stderr
    assert f"marked by {why}" in result.stderr
    assert "Warning" not in result.stderr
    assert result.stdout == ""


@pytest.mark.usefixtures("damaged")
def test_the_default_is_auto_and_names_its_choice(tnrec, photo):
    assert "auto chose" in tnrec("complete a.png --mask known.png -o b.png").stderr
    assert_allclose(load("b.png"), photo.astype(int), atol=6)


@pytest.mark.usefixtures("damaged")
def test_an_inverted_mask_is_suspected(tnrec):
    assert "add --invert-mask" in tnrec(f"complete a.png --mask holes.png -o b.png {QUICK}").stderr


def test_filled_pixels_become_opaque_and_other_alpha_stays(tnrec, photo, known):
    Image.fromarray(np.dstack([photo * known[:, :, None], np.uint8(99) * known])).save("a.png")
    assert "transparency" in tnrec(f"complete a.png -o b.png {QUICK}").stderr
    assert_array_equal(load("b.png")[:, :, 3], np.where(known, 99, 255))
    assert_allclose(load("b.png")[:, :, :3], photo.astype(int), atol=2)


def test_no_data_is_filled_in_stored_units(tnrec, truth, known):
    cube = np.rint(10000 * truth).astype(np.int16)
    metadata = {"data ignore value": -9999, "reflectance scale factor": 10000}
    envi.save_image("a.hdr", np.where(known[:, :, None], cube, -9999), metadata=metadata)
    assert "no-data value -9999" in tnrec(f"complete a.hdr -o b.hdr {QUICK}").stderr
    assert_array_equal(envi.open("b.hdr").open_memmap()[known], cube[known], strict=True)
    assert_allclose(np.asarray(envi.open("b.hdr").load()), truth, atol=0.005)


@pytest.mark.parametrize("method", ["t-svd", "fbcp"])
@pytest.mark.parametrize("dtype", ["float32", "int64"])
def test_observed_entries_come_back_bit_for_bit(tnrec, truth, known, dtype, method):
    data = (truth * 2**60).astype(dtype) + 1  # more digits than a double has
    np.save("a.npy", data)
    np.save("known.npy", known)
    tnrec(f"complete a.npy --mask known.npy -o b.npy --method {method} --max-iter 3")
    assert_array_equal(np.load("b.npy")[known], data[known], strict=True)


def test_band_first_data_and_mask_in_one_file(tnrec, truth):
    stack = np.moveaxis(truth, 2, 0)
    seen = np.random.default_rng(1).random(stack.shape) < 0.8
    np.savez("a.npz", stack=stack * seen, seen=seen)
    tnrec(f"complete a.npz --mask a.npz --mask-variable seen --channel-axis 0 -o b.mat {QUICK}")
    assert_allclose(loadmat("b.mat")["stack"], stack, atol=0.01)


@pytest.mark.parametrize(
    ("dtype", "markers", "estimate", "expected"),
    [
        ("uint8", (0,), [-3, 0.2, 7], [1, 1, 7]),
        ("uint8", (255, 254), [300, 254, 7], [253, 253, 7]),
        ("int16", (0,), [-0.2, 0.2, 7], [-1, 1, 7]),
        ("float32", (1,), [1, 2, 7], [1 + 2**-23, 2, 7]),
    ],
)
def test_a_filled_entry_never_reads_as_missing(dtype, markers, estimate, expected):
    nowhere = np.zeros((1, 3), bool)
    original = Raster(np.zeros((1, 3), dtype), no_data=markers[0])
    result = stored_like(
        original,
        np.array([estimate], float),
        keep=nowhere,
        unrecovered=nowhere,
        markers=markers[1:],
    )
    assert result.data.tolist() == [expected]


@pytest.mark.parametrize(("dtype", "left"), [("float32", np.nan), ("uint8", 7)])
def test_slices_without_observations_are_not_passed_off_as_recovered(tnrec, truth, dtype, left):
    seen = np.ones(truth.shape, bool)
    seen[4] = seen[:, :, 2] = False
    data = np.where(seen, 250 * truth, 7).astype(dtype)
    np.save("a.npy", data)
    np.save("seen.npy", seen)
    said = tnrec(f"complete a.npy --mask seen.npy -o b.npy {QUICK}").stderr
    assert "row 4; band 2" in said
    assert "cannot recover" in said
    assert_array_equal(np.load("b.npy"), np.where(seen, data, left))

    said = tnrec("complete a.npy --mask seen.npy -o c.npy --method tiled").stderr
    assert "interpolated, not recovered" in said
    assert_allclose(np.load("c.npy"), 250 * truth, rtol=0.1)


def test_a_transparent_row_stays_transparent(tnrec, photo, known):
    known[4] = False
    Image.fromarray(np.dstack([photo, np.uint8(255) * known])).save("a.png")
    tnrec(f"complete a.png -o b.png {QUICK}")
    assert np.argwhere(load("b.png")[:, :, 3] == 0).tolist() == [[4, x] for x in range(24)]


def test_holdout_reports_the_error_on_entries_that_the_solver_never_saw(tnrec, monkeypatch):
    rng = np.random.default_rng(2)
    data = np.where(rng.random((12, 10, 4)) < 0.8, rng.random((12, 10, 4)), np.nan)
    np.save("a.npy", data)
    solves, solve = [], api.complete

    def spy(values, mask, **options):
        solves.append((mask, result := solve(values, mask, **options)))
        return result

    monkeypatch.setattr(api, "complete", spy)
    [row] = json.loads(tnrec(f"complete a.npy --holdout 0.1 -o b.npy --format json {QUICK}").stdout)
    (shown, trial), (everything, _) = solves
    assert_array_equal(everything, ~np.isnan(data))
    errors = (trial.estimate - data)[everything & ~shown]
    assert row["holdout_entries"] == errors.size == round(0.1 * everything.sum())
    assert row["holdout_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert row["holdout_rmse"] > 0.2  # noise cannot be predicted
    assert_array_equal(np.load("b.npy")[everything], data[everything])


def test_holdout_hides_whole_pixels_where_the_holes_are(known):
    observed = np.dstack([known] * 3)
    hidden = choose_hidden(observed, 0.1, 0, holes_run_along(observed, (2,)))
    assert_array_equal(hidden.any(axis=2), hidden.all(axis=2))
    assert hidden[known].sum() == hidden.sum() == 3 * round(0.1 * known.sum())


@pytest.mark.usefixtures("damaged")
def test_a_batch_goes_on_after_a_bad_file(tnrec, photo):
    Path("0.png").write_bytes(Path("a.png").read_bytes()[:200])
    envi.save_image("c.hdr", load("a.png"))
    line = f"complete 0.png absent.png a.png c.hdr c.img --mask known.png -o new/out {QUICK}"
    said = tnrec(line, status=2).stderr
    assert "Restored 2 of 4 files. Failed: 0.png, absent.png" in said
    assert sorted(file.name for file in Path("new/out").iterdir()) == ["a.png", "c.hdr", "c.img"]
    assert_allclose(load("new/out/a.png"), photo.astype(int), atol=2)


def test_a_batch_takes_sidecars_for_no_inputs(tnrec, solver, photo):
    for name in ("a.png", "b.png"):
        Image.fromarray(photo).save(name)
    Path("a.pgw").write_text("1\n0\n0\n-1\n10\n20\n")
    assert "Error" not in tnrec("rpca a.pgw a.png b.png -o out").stderr
    assert {"a.png", "b.png"} <= {file.name for file in Path("out").iterdir()}


@pytest.mark.usefixtures("damaged")
def test_force_replaces_the_input(tnrec, photo):
    tnrec(f"complete a.png --mask known.png -o a.png --force {QUICK}")
    assert_allclose(load("a.png"), photo.astype(int), atol=2)


@pytest.mark.usefixtures("damaged")
def test_solver_flags_reach_the_solver(tnrec, photo, monkeypatch):
    calls, solve = [], api.complete
    monkeypatch.setattr(api, "complete", lambda *a, **k: calls.append(k) or solve(*a, **k))
    np.save("start.npy", photo)
    said = tnrec(
        "complete a.png --mask known.png -o b.png --method lrtc-mcp --gamma 9 --outer-steps 2 "
        "--mu0 0.5 --rho 1.2 --tube-axis 2 --max-iter 2 --data-range 255 --start start.npy "
        "--option mu-max=1e3"
    ).stderr
    assert_array_equal(calls[0].pop("start"), photo)
    assert calls[0] == {
        **{"method": "lrtc-mcp", "progress": None, "gamma": 9, "outer_steps": 2, "mu0": 0.5},
        **{"rho": 1.2, "tube_axis": 2, "max_iter": 2, "data_range": 255, "mu_max": 1000},
        "layout": ("row", "column", "band"),
    }
    assert "Warning: lrtc-mcp stopped at max_iter" in said
