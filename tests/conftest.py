import os
import socket
import tempfile
from functools import cache
from pathlib import Path

import pytest

# Tests run in parallel processes, and their inputs are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def _folder_from(variable, holding):
    folder = os.environ.get(variable)
    if not folder or not Path(folder).is_dir():
        pytest.skip(f"set {variable} to a folder with {holding}")
    return Path(folder)


@pytest.fixture(scope="session")
def data_dir():
    return _folder_from("TNREC_TEST_DATA", "the real data sets (bsds500/, cave/, files/)")


@pytest.fixture(scope="session")
def reference_dir():
    return _folder_from("TNREC_TEST_REFERENCE", "the outputs of the original programs")


@pytest.fixture(scope="session")
def bundled_photo():
    """Gives one of the four photos by its name, read-only and in 8 bits."""
    from tnrec.datasets import open_dataset  # only now, since NumPy reads OMP_NUM_THREADS once

    @cache
    def load(name):
        photo = open_dataset("bundled-photos").load(name).data.astype("uint8")
        photo.flags.writeable = False
        return photo

    return load


@pytest.fixture(params=["avx2", "portable", "numpy"])
def each_kernel(request, monkeypatch):
    """Runs a test with each kernel that was built and can run here, and with NumPy."""
    from tnrec import kernel

    if request.param not in (found := kernel.available()):
        pytest.skip(f"the {request.param} kernel was not built, or cannot run on this processor")
    monkeypatch.setattr(kernel, "loops", found[request.param])
    return request.param


@pytest.fixture
def truth():
    """A 20 x 24 x 5 cube that is smooth and of rank 1, between 0.2 and 1."""
    import numpy as np

    rows, columns, bands = (0.8 + 0.2 * np.cos(np.arange(n) / 3) for n in (20, 24, 5))
    return np.einsum("i,j,k", rows, columns, bands)


@pytest.fixture
def photo(truth):
    """The first three bands of `truth`, in 8 bits."""
    return (250 * truth[:, :, :3]).round().astype("uint8")


@pytest.fixture(scope="session")
def all_caches(tmp_path_factory):
    return tmp_path_factory.mktemp("caches")


@pytest.fixture(autouse=True)
def empty_cache(all_caches, monkeypatch):
    """Keep every test away from the user's own data cache."""
    # pytest's `mktemp` would list all earlier folders to number each new one.
    monkeypatch.setenv("TNREC_DATA", tempfile.mkdtemp(dir=all_caches))


@pytest.fixture(scope="session", autouse=True)
def no_internet():
    """Route the web, in child processes too, to a port of our own that takes no connection."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed.getsockname()[1]}"
        routes = dict.fromkeys(["http_proxy", "https_proxy", "all_proxy"], proxy)
        for name, value in (routes | {"no_proxy": "127.0.0.1"}).items():
            patch.setenv(name, value)
            patch.setenv(name.upper(), value)
        yield proxy


@pytest.fixture(scope="session")
def mutations():
    """Gives seeded copies of some bytes, each with a few of them changed, most near the start."""
    import numpy as np

    def mutate(sound, count):
        random = np.random.default_rng(0)
        for _ in range(count):
            content = bytearray(sound)
            for _ in range(random.choice([1, 1, 2, 5])):
                place = random.integers(min(len(content), random.choice([400, len(content)])))
                flipped = content[place] ^ 1 << random.integers(8)
                content[place] = random.choice([flipped, random.integers(256), 0, 255, ord("9")])
            yield bytes(content)

    return mutate
