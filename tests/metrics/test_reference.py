"""Against the figures of the authors' own programs."""

import json

import imageio.v3 as iio
import numpy as np
import pytest

from tnrec.metrics import ergas, fsim, fsimc, mse, psnr, sam, ssim

LUMA = [0.299, 0.587, 0.114]
MEASURES = {
    "mse_255": mse,
    "mse_unit": lambda x, y: mse(x / 255, y / 255),
    "psnr_peak255": lambda x, y: psnr(x, y, data_range=255),
    "psnr_peak1": lambda x, y: psnr(x / 255, y / 255, data_range=1),
    "psnr_band_mean": lambda x, y: psnr(x, y, data_range=255, band_mean=True),
    "ssim": lambda x, y: ssim(x, y, data_range=255),
    "ssim_band_mean": lambda x, y: ssim(x, y, data_range=255),
    "ssim_luma": lambda x, y: ssim(x @ LUMA, y @ LUMA, data_range=255),
    "fsim": lambda x, y: fsim(x, y, data_range=255),
    "fsimc": lambda x, y: fsimc(x, y, data_range=255),
    "fsim_band_mean": lambda x, y: fsim(x, y, data_range=255, band_mean=True),
    "ergas_msiqa_255": lambda x, y: ergas(x / 255, y / 255, form="msiqa", data_range=1),
    "ergas_msiqa_unit": lambda x, y: ergas(x / 255, y / 255, form="msiqa"),
    "sam_radians": sam,
}


@pytest.mark.parametrize("case", ["grey", "colour", "odd", "hsi"])
def test_metrics_match_the_original_programs(reference_dir, case):
    expected = json.loads((reference_dir / "metrics.json").read_text())[case]
    expected.pop("ssim_luma_autodownsample", None)  # a later variant, which tnrec does not offer
    if case == "hsi":
        with np.load(reference_dir / "hsi_pair.npz") as pair:
            x, y = (255 * pair[part].astype(float) for part in ("ref", "dist"))
    else:
        x, y = (iio.imread(reference_dir / f"{case}_{part}.png") for part in ("ref", "dist"))
    assert {name: MEASURES[name](x, y) for name in expected} == pytest.approx(expected, abs=1e-6)
