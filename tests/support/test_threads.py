import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest
import scipy.fft
from threadpoolctl import threadpool_limits

from tnrec.support import threads
from tnrec.support.threads import parallel_map, slice_threads, thread_limit

LARGE = 10**6


def counts():
    return set(threads._counts().values())


def in_a_thread(function, *arguments):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *arguments).result()


@pytest.fixture
def two_threads():
    """As OMP_NUM_THREADS=2 leaves BLAS: no living thread has set its limit."""
    if not (before := threads._counts()):
        pytest.skip("threadpoolctl does not see this BLAS")
    in_a_thread(threadpool_limits, 2)
    if counts() != {2}:
        pytest.skip("the limits of this BLAS are per thread")
    yield
    in_a_thread(threads._set, before)


class PerThreadBlas(threading.local):
    """Like MKL under threadpoolctl 3.8. It is its own controller."""

    filepath, num_threads = "mkl", 3

    @property
    def lib_controllers(self):
        return [self]

    def set_num_threads(self, count):
        self.num_threads = count

    def select(self, filepath):
        return self

    @contextmanager
    def limit(self, limits):
        before, self.num_threads = self.num_threads, limits
        yield
        self.num_threads = before


@pytest.fixture
def per_thread(monkeypatch):
    library = PerThreadBlas()
    monkeypatch.setattr(threads, "_blas", lambda: library)


@pytest.mark.parametrize(("library", "allowed"), [("two_threads", 2), ("per_thread", 3)])
def test_overlapping_solves_give_blas_its_threads_back(library, allowed, request):
    request.getfixturevalue(library)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        solves = {one: ExitStack(), other: ExitStack()}
        for thread, solve in solves.items():
            thread.submit(solve.enter_context, slice_threads(LARGE)).result()
        for thread, solve in solves.items():  # the first to begin is the first to end
            assert thread.submit(scipy.fft.get_workers).result() == allowed
            assert thread.submit(counts).result() == {1}
            assert thread.submit(parallel_map, lambda _: counts(), range(4)).result() == [{1}] * 4
            thread.submit(solve.close).result()
        assert one.submit(counts).result() == other.submit(counts).result() == {allowed}


def test_a_solve_does_not_keep_other_threads_from_setting_a_limit(two_threads):
    with slice_threads(LARGE):
        pass
    in_a_thread(threadpool_limits, 3)
    assert counts() == {3}


def test_a_callers_limit_is_the_budget_and_holds_afterwards(two_threads):
    with threadpool_limits(3):
        with slice_threads(LARGE):
            assert (counts(), scipy.fft.get_workers()) == ({1}, 3)
        assert counts() == {3}
    assert counts() == {2}


def test_threads_that_blas_keeps_are_not_used_twice(per_thread, monkeypatch):
    monkeypatch.setattr(PerThreadBlas, "limit", lambda self, limits: ExitStack())
    with slice_threads(LARGE):
        assert scipy.fft.get_workers() == 1


@pytest.mark.parametrize(
    ("variables", "limit", "count"),
    [
        ({}, None, 6),
        ({}, 2, 2),
        ({"OMP_NUM_THREADS": "4,2"}, None, 4),
        ({"OMP_NUM_THREADS": "", "VECLIB_MAXIMUM_THREADS": "3"}, None, 3),
    ],
)
def test_a_blas_that_is_not_found_still_leaves_us_the_cores(monkeypatch, variables, limit, count):
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[]))
    monkeypatch.setattr("joblib.cpu_count", lambda: 6)
    monkeypatch.setattr("os.environ", variables)
    with thread_limit(limit), slice_threads(LARGE):
        assert scipy.fft.get_workers() == count


def test_parallel_map_keeps_the_order_and_runs_nested_calls_on_their_own_thread(per_thread):
    all_three = threading.Barrier(3, timeout=30)

    def meet(item):
        all_three.wait()
        return item, set(parallel_map(lambda _: threading.get_ident(), range(4)))

    with slice_threads(LARGE):
        items, idents = zip(*parallel_map(meet, range(6)), strict=True)
    assert items == tuple(range(6))
    assert [len(own) for own in idents] == [1] * 6


@pytest.mark.parametrize("failing", range(3))
def test_each_raises_the_error_of_any_thread(per_thread, failing):
    all_three = threading.Barrier(3, timeout=30)

    def divide(item):
        all_three.wait()
        return 1 / (item - failing)

    with slice_threads(LARGE), pytest.raises(ZeroDivisionError):
        parallel_map(divide, range(3))
