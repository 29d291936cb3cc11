import sys

import pytest


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    """A user's function adds its folder to the path, where later tests would find it."""
    monkeypatch.setattr(sys, "path", list(sys.path))
