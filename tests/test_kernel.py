"""Each compiled kernel against the NumPy code, and the checks at its door."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import tnrec
from tnrec import kernel
from tnrec.solvers.own import filters
from tnrec.solvers.own.denoisers.groups import BlockMatching, PatchGroups, shrink_tiles
from tnrec.solvers.own.denoisers.shrinkage import (
    Guide,
    SpaceTimeDenoiser,
    denoise,
    denoise_components,
    principal_bands,
)
from tnrec.solvers.own.denoisers.windows import DataStep
from tnrec.solvers.own.tiled.mixture import OutlierMixture, Saturated
from tnrec.solvers.problem import MergedAxes
from tnrec.support import chunks, threads

SIDES = [(1, 1), (1, 9), (11, 1), (2, 3), (7, 8), (13, 33), (50, 67), (25, 201)]
LAYOUTS = {
    "contiguous": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "reversed": lambda array: np.ascontiguousarray(array[:, ::-1])[:, ::-1],
    "cropped": lambda array: np.pad(array, 1)[1:-1, 1:-1, 1:-1],
    "every other": lambda array: array.repeat(2, axis=2)[:, :, ::2],
}


@pytest.fixture(params=["avx2", "portable"])
def loops(request):
    if request.param not in (found := kernel.available()):
        pytest.skip(f"the {request.param} kernel was not built, or cannot run on this processor")
    return found[request.param]


@pytest.fixture
def agree(loops, monkeypatch):
    """Checks that a function gives the same arrays with the kernel as with NumPy."""

    def check(function, atol=2e-5):
        outcomes = []
        for each in (loops, None):
            monkeypatch.setattr(kernel, "loops", each)
            outcome = function()
            outcomes.append(outcome if isinstance(outcome, tuple) else (outcome,))
        for compiled, expected in zip(*outcomes, strict=True):
            assert_allclose(compiled, expected, atol=atol, rtol=atol, equal_nan=False)

    return check


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def rotation(order):
    return np.linalg.qr(normal(order, order))[0]


def data_step(noisy):
    mask = normal(*noisy.shape, seed=1) > 0
    return DataStep(noisy, normal(*noisy.shape, seed=2), mask, normal(*noisy.shape, seed=3), 0.7)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("bands", [1, 2, 3, 7])
def test_a_step_on_an_image(agree, bands, sides):
    noisy = normal(bands, *sides)

    def step(number, size):
        update = data_step(noisy)
        return denoise(noisy, rotation(bands), 0.8, number, (size,), update), update.total

    for number, size in enumerate([2, 4, 6, 8, 10, 12, 16, 24, 48]):
        agree(lambda: step(number, size))  # noqa: B023


def test_a_cube_with_more_bands_than_the_kernel_mixes(agree):
    noisy = normal(101, 9, 14)
    for low_rank in (False, True):
        step = partial(denoise, noisy, rotation(101), 0.8, 1, (6,), low_rank=low_rank)
        agree(lambda: step(data_step(noisy)))  # noqa: B023


@pytest.mark.parametrize("sides", [(1, 1), (5, 3), (17, 26)])
@pytest.mark.parametrize(
    "stack",
    [
        MergedAxes(("time",), (4,)),
        MergedAxes(("time", "band"), (19, 3)),
        MergedAxes(("depth", "band"), (9, 2)),
        MergedAxes(("time", "depth", "band"), (5, 6, 2)),
    ],
    ids=lambda stack: ",".join(stack.roles),
)
def test_a_step_on_a_clip(agree, stack, sides):
    # Unequal variances make the learnt bases unique.
    count = int(np.prod(stack.lengths))
    noisy = normal(count, *sides) * np.geomspace(0.3, 3, count, dtype=np.float32)[:, None, None]
    denoiser = SpaceTimeDenoiser(stack, np.full(noisy.shape, min(sides) > 10))

    def step(number):
        update = data_step(noisy)
        guide = Guide(noisy, update.values, update.mask)
        return denoiser(noisy, guide, 0.8, number, update), update.total

    for number in range(5 * len(stack.neighbours)):
        agree(lambda: step(number), 1e-3)  # noqa: B023


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_strided_arrays(agree, layout):
    noisy = layout(normal(5, 21, 30))
    groups = PatchGroups.match(noisy[:1], BlockMatching(3, 2, 3, 6))
    agree(lambda: denoise(noisy, rotation(5), 0.8, 1, (6, 12)))
    agree(lambda: denoise_components(noisy, 0.8, (4, 8)))
    agree(lambda: groups.denoise(noisy, 0.8))
    agree(lambda: np.abs(principal_bands(noisy)), 1e-3)
    agree(lambda: (filters.box_mean(noisy, 5), filters.local_median(noisy)))


@pytest.mark.parametrize("sides", SIDES)
def test_filters(agree, sides):
    bands = normal(2, *sides)
    agree(lambda: tuple(filters.box_mean(bands, side) for side in (2, 3, 5, 12, 15)))
    agree(lambda: (filters.local_median(bands), filters.laplacian(bands)))
    agree(lambda: filters.hairlines(np.rint(2 * bands)))


@pytest.mark.parametrize("sides", SIDES[3:])
@pytest.mark.parametrize("kind", [bool, np.float32])
def test_principal_bands_of_a_blend(agree, sides, kind):
    scales = np.float32([9, 3, 1])[:, None, None]
    fit, values = (scales * normal(3, *sides, seed=seed) for seed in (0, 1))
    weights = (normal(3, *sides, seed=2) / 2).clip(0, 1).astype(kind)
    agree(lambda: np.abs(principal_bands(Guide(fit, values, weights))), 1e-4)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("search", [BlockMatching(3, 3, 6, 16), BlockMatching(6, 4, 9, 20)])
def test_groups(agree, sides, search):
    noisy = normal(3, *sides)

    def match_and_shrink():
        groups = PatchGroups.match(noisy[:2], search, step=1)
        return np.sort(groups.corners), groups.denoise(noisy, 0.5)

    agree(match_and_shrink, 1e-4)


@pytest.mark.parametrize("rank", [1, 2, 5])
@pytest.mark.parametrize("level", [1e-4, 0.01, 0.3])
def test_tiles_of_low_rank_lose_no_digits(agree, rank, level):
    cube = (normal(31, rank) @ normal(rank, 30 * 45, seed=1)).reshape(31, 30, 45)
    cube += 1e-3 * normal(*cube.shape, seed=2)

    def shrunk():
        shrink_tiles(copy := cube.copy(), level, 14, (1, 3))
        return copy

    agree(shrunk, 2e-4)


@pytest.mark.parametrize("sides", SIDES[:-1])
@pytest.mark.parametrize(("extremes", "one_sided"), [(0, 0), (1, 0), (0, 0.4), (2, -0.4)])
def test_outlier_weights(agree, sides, extremes, one_sided):
    values, fit, draws = (normal(3, *sides, seed=seed) for seed in range(3))
    saturation = [Saturated(each, 0.1) for each in (draws > 1.2, draws < -1.2)][:extremes]

    def two_steps():
        mixture, dual = OutlierMixture(np.abs(draws) > 0.2, saturation, one_sided), 0 * fit
        noisy = [mixture.update(values, fit, dual, level) for level in (0.5, 0.3)]
        return *noisy, dual, mixture.weights, mixture.random_fraction

    agree(two_steps, 1e-4)


@pytest.mark.filterwarnings("ignore::tnrec.errors.ConvergenceWarning")
@pytest.mark.usefixtures("each_kernel")
def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    monkeypatch.setattr(chunks, "_THREAD_WORK", 1)
    clip, photo = normal(23, 17, 3, 9), normal(3, 130, 20)
    groups = PatchGroups.match(photo[:1], BlockMatching(6, 4, 9, 20))

    def results(count):
        with threadpool_limits(count):
            filled = tnrec.complete(clip, clip > 0, method="tiled", max_iter=5).estimate
            with threads.slice_threads(0):
                if threads.thread_count() != count:
                    pytest.skip("threadpoolctl cannot set the threads of this BLAS")
                return filled, groups.denoise(photo, 0.5)

    for one, three in zip(results(1), results(3), strict=True):
        assert_array_equal(one, three)


# The door

IMAGE, OUT = normal(2, 1, 6, 9), normal(2, 1, 6, 9)
PLAIN = (3, 0, 0, 1.0), (None, True, None, 0), False, None
CORNER, FOUND = np.zeros(1, np.intp), np.zeros((1, 2), np.intp)
READ_ONLY, SWAPPED = np.broadcast_to(OUT, OUT.shape), IMAGE.astype(IMAGE.dtype.newbyteorder())
BAD_CALLS = {
    "float64": ("shrink_windows", (0, 6), IMAGE.astype(float), OUT, *PLAIN),
    "swapped bytes": ("shrink_windows", (0, 6), SWAPPED, OUT, *PLAIN),
    "strided rows": ("shrink_windows", (0, 6), IMAGE[..., ::2], OUT[..., :5], *PLAIN),
    "read-only output": ("shrink_windows", (0, 6), IMAGE, READ_ONLY, *PLAIN),
    "smaller output": ("shrink_windows", (0, 6), IMAGE, OUT[..., :8], *PLAIN),
    "no columns": ("shrink_windows", (0, 6), IMAGE[..., :0], OUT[..., :0], *PLAIN),
    "rows beyond": ("shrink_windows", (0, 7), IMAGE, OUT, *PLAIN),
    "large window": ("shrink_windows", (0, 6), IMAGE, OUT, (25, 0, 0, 1.0), *PLAIN[1:]),
    "large shift": ("shrink_windows", (0, 6), IMAGE, OUT, (3, 0, 3, 1.0), *PLAIN[1:]),
    "pairs": ("shrink_windows", (0, 6), IMAGE, OUT, PLAIN[0], (None, True, None, 1), False, None),
    "other data": ("unmix", (0, 6), OUT, rotation(2), data_step(IMAGE[:1])),
    "other basis": ("unmix", (0, 6), OUT, rotation(3), None),
    "search beyond": ("match_patches", IMAGE[0], CORNER, CORNER, 2, 1, FOUND),
    "patch beyond": ("shrink_groups", IMAGE[0], OUT[0], FOUND + 44, (1, 2, 2), 1.0, False),
    "patch before": ("shrink_groups", IMAGE[0], OUT[0], FOUND - 1, (1, 2, 2), 1.0, False),
    "other gram": ("gradient_gram", (0, 6), rotation(3), IMAGE),
    "no weights": ("gradient_gram", (0, 6), rotation(2), IMAGE, IMAGE),
    "unknown filter": ("filter", (0, 6), IMAGE[0], OUT[0], 4, 3),
}


@pytest.mark.parametrize("call", BAD_CALLS.values(), ids=BAD_CALLS)
def test_a_call_that_does_not_fit_is_refused(loops, call):
    loops.shrink_windows((0, 6), IMAGE, OUT.copy(), *PLAIN)  # the call that most of them spoil
    with pytest.raises(
        (TypeError, ValueError), match=r"the kernel requires|expected 1 to|read-only"
    ):
        getattr(loops, call[0])(*call[1:])


@pytest.mark.parametrize(
    ("name", "said"), [("numpy", "kernel: NumPy"), ("gpu", "TNREC_KERNEL is 'gpu', but")]
)
def test_the_environment_chooses_the_kernel(name, said, tmp_path):
    command = [sys.executable, "-c", "from tnrec.cli.main import main; main()", "--version"]
    environment = os.environ | {"TNREC_KERNEL": name}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert said in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
