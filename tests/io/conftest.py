import numpy as np
import pytest


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cube():
    """No two axes are alike, and both bytes of a value matter."""
    return np.random.default_rng(0).integers(1, 2**16, (7, 9, 5), dtype=np.uint16)


@pytest.fixture
def photo(cube):
    return (cube[:, :, :3] >> 8).astype(np.uint8)


@pytest.fixture
def clip():
    """Row x column x band x time, with few enough colours for a GIF."""
    return np.random.default_rng(0).integers(0, 256, (7, 9, 3, 4), dtype=np.uint8)
