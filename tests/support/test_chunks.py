import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tnrec.support import chunks, threads


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    monkeypatch.setattr(chunks, "_BATCH_ENTRIES", 20)
    monkeypatch.setattr(chunks, "_CACHED_ENTRIES", 7)
    with threads.slice_threads(0):
        yield


@pytest.mark.parametrize("shape", [(90,), (1, 60), (7, 5, 9), (3, 1, 4, 11)])
@pytest.mark.parametrize("rate", [0, 0.6])
def test_entries_are_found_read_and_written_as_by_numpy(shape, rate):
    array = np.random.default_rng(0).random(shape)
    mask = array < rate
    entries = chunks.where_true(mask)
    assert_array_equal(entries, np.nonzero(mask))
    assert_array_equal(chunks.gather(np.asfortranarray(array), entries), array[mask])
    expected = np.where(mask, -array, array)
    chunks.scatter(array, entries, -array[mask])
    assert_array_equal(array, expected)


def test_a_function_is_applied_to_every_slice_once():
    one, other = np.random.default_rng(0).random((2, 9, 13))
    sums = chunks.elementwise(np.add, one.T, other.T)
    assert sums.flags.c_contiguous
    assert_array_equal(sums, (one + other).T)
