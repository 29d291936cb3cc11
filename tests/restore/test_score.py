import json
from itertools import product

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from spectral import envi

TYPES = {"uint8": 1, "uint16": 257, "float64": 1 / 255, "float32": 1, "int64": 1}


@pytest.fixture
def score(tnrec):
    def run(reference, estimate, flags=""):
        np.save("x.npy", reference)
        np.save("y.npy", estimate)
        result = tnrec(f"score x.npy y.npy --format json {flags}")
        assert "NaN" not in result.stdout
        return json.loads(result.stdout)[0], result.stderr

    return run


def pair(truth):
    noise = np.random.default_rng(4).integers(-9, 10, truth.shape)
    return np.rint(200 * truth), np.rint(200 * truth) + noise


@pytest.mark.parametrize("bands", [1, 3, 5])
def test_a_pair_scores_the_same_in_any_types(score, truth, bands):
    x, y = pair(truth[:, :, :bands])
    expected, said = score(x.astype(np.uint8), y.astype(np.uint8))
    if bands == 5:
        errors = np.mean((x - y.clip(0, x.max())) ** 2, axis=(0, 1))
        psnr = np.mean(10 * np.log10(x.max() ** 2 / errors))
    else:
        psnr = 10 * np.log10(255**2 / np.mean((x - y) ** 2))
    assert expected["psnr"] == pytest.approx(psnr)
    assert ("mean over the bands" if bands == 5 else "whole array") in said
    for first, second in [
        *product(list(TYPES)[:3], repeat=2),
        ("float32", "uint8"),
        ("int64",) * 2,
    ]:
        found, _ = score((x * TYPES[first]).astype(first), (y * TYPES[second]).astype(second))
        assert found == pytest.approx(expected), (first, second)


def test_data_range_can_be_set(score):
    assert score(np.zeros((4, 4)), np.ones((4, 4)), "--data-range 100")[0]["psnr"] == 40


@pytest.mark.parametrize("shape", [(1, 1), (3, 3, 3), (20, 20), (20, 20, 5)])
@pytest.mark.parametrize("values", [(0, 0), (0, 9), (9, 9), (9, 0)])
def test_degenerate_pairs_get_a_value_or_a_reason(score, shape, values):
    row, said = score(*(np.full(shape, value, np.uint8) for value in values))
    assert (row["psnr"] == "inf") == (values[0] == values[1])
    for name, value in row.items():
        assert (f"{name}: not defined: " in said) == (value is None)


def test_dead_bands_are_left_out_and_named(score, truth):
    x, y = pair(truth)
    expected, _ = score(x[:, :, 1:], y[:, :, 1:])
    y[:, :, 0] = np.nan
    row, said = score(x, y, f"--data-range {x[:, :, 1:].max()}")
    assert row == pytest.approx(expected)
    assert "left out band 0" in said


def test_scattered_holes_leave_only_the_pointwise_scores(score, truth, known):
    row, said = score(np.where(known[:, :, None], truth, np.nan), truth - 0.1, "--data-range 1")
    assert (row["psnr"], row["ssim"]) == (pytest.approx(20), None)
    assert "entries are missing" in said


def test_a_scale_factor_is_honoured(tnrec, truth):
    stored = np.rint(10000 * truth).astype(np.int16)
    envi.save_image("a.hdr", stored, metadata={"reflectance scale factor": 10000})
    np.save("a.npy", truth)
    assert json.loads(tnrec("score a.npy a.hdr --format json").stdout)[0]["psnr"] > 80


def test_choices_go_to_the_file_that_needs_them(tnrec, photo):
    Image.fromarray(photo).save("a.png")
    savemat("a.mat", {"first": np.moveaxis(photo, 2, 0), "other": photo})
    assert "inf" in tnrec("score a.png a.mat --variable first --channel-axis 0").stdout
    assert "one shape" in tnrec("score a.png a.mat --variable first", status=2).stderr


def test_a_map_is_scored_by_its_coordinates(tnrec, truth):
    xr = pytest.importorskip("xarray")
    x, y = pair(truth[:, :, 0])
    places = {"lat": 0.5 * np.arange(len(x)), "lon": 0.5 * np.arange(x.shape[1])}
    xr.DataArray(x, places, name="sst").to_netcdf("x.nc")
    estimate = xr.DataArray(y, places, name="sst")
    estimate.to_netcdf("y.nc")
    estimate[::-1].to_netcdf("flipped.nc")
    estimate.assign_coords(lon=places["lon"] + 3).to_netcdf("moved.nc")
    plain, flipped, moved = (tnrec(f"score x.nc {name}.nc") for name in ("y", "flipped", "moved"))
    assert flipped.stdout == moved.stdout == plain.stdout
    assert "runs the other way along lat" in flipped.stderr
    assert "other coordinates than the data along lon" in moved.stderr


def test_a_volume_is_scored_by_its_affine(tnrec, truth):
    nibabel = pytest.importorskip("nibabel")
    x, y = pair(truth)
    mirror = np.diag([-1.0, 1, 1, 1])
    mirror[0, 3] = len(x) - 1
    nibabel.save(nibabel.Nifti1Image(x, np.eye(4)), "x.nii")
    nibabel.save(nibabel.Nifti1Image(y, np.eye(4)), "y.nii")
    nibabel.save(nibabel.Nifti1Image(y[::-1], mirror), "mirrored.nii")
    assert tnrec("score x.nii mirrored.nii").stdout == tnrec("score x.nii y.nii").stdout
