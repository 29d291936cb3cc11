import numpy as np
import pytest

from tnrec.algebra import t_product


@pytest.fixture
def photo(bundled_photo):
    return bundled_photo("astronaut")[60:188:2, 160:288:2] / 255


@pytest.fixture
def cube(bundled_photo):
    """Three smooth spectra, mixed by the colours of a photo."""
    spectra = np.exp(-(((np.arange(12) - np.array([[1], [6], [10]])) / 4) ** 2))
    mixed = bundled_photo("chelsea")[90:130, 150:190] @ spectra
    return mixed / mixed.max()


@pytest.fixture
def low_rank():
    """Tubal rank 1, with no smoothness."""
    random = np.random.default_rng(0)
    product = t_product(random.normal(size=(30, 1, 5)), random.normal(size=(1, 30, 5)))
    return product / np.abs(product).max()
