"""Simulated Indian Pines and Jasper Ridge."""

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from tnrec import InputError
from tnrec.datasets import MissingDatasetError, open_dataset


def test_the_simulated_cube_is_as_stored_with_peak_1_and_its_levels(tmp_path):
    cube = np.random.default_rng(0).uniform(0.1, 0.9, (5, 6, 4))
    savemat(tmp_path / "simu_indian.mat", {"simu_indian": cube})
    savemat(tmp_path / "Simu_ratio.mat", {"ratio": [0.5, 0.6, 0.7, 0.8]})
    with pytest.raises(InputError, match=r"lacks Simu_noiselevel\.mat"):
        open_dataset("simu-indian", data_dir=tmp_path).load("simu_indian")
    savemat(tmp_path / "Simu_noiselevel.mat", {"noiselevel": [0.1, 0.2, 0.3, 0.4]})
    sample = open_dataset("simu-indian", data_dir=tmp_path).load("simu_indian")
    assert np.array_equal(sample.data, cube)
    assert sample.data_range == 1
    assert np.array_equal(sample.noise_by_band, [[0.1, 0.2, 0.3, 0.4], [0.5, 0.6, 0.7, 0.8]])


def test_jasper_ridge_is_folded_as_in_matlab_and_scaled_by_band(data_dir):
    stored = loadmat(next(data_dir.rglob("jasperRidge2_R198.mat")))["Y"].astype(float)
    cube = stored.T.reshape((100, 100, 198), order="F")
    sample = open_dataset("jasper-ridge", data_dir=data_dir).load("jasper_ridge")
    assert np.allclose(sample.data, (cube - stored.min(axis=1)) / np.ptp(stored, axis=1))
    assert (sample.data_range, sample.kind, sample.noise_by_band) == (1, "cube", None)


def test_a_file_named_like_the_web_folder_is_not_taken_for_an_archive(tmp_path):
    (tmp_path / "data").write_text("something else")
    with pytest.raises(MissingDatasetError, match="tnrec data fetch jasper-ridge"):
        open_dataset("jasper-ridge", data_dir=tmp_path)
