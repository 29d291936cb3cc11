"""The convex methods against the converged results of their authors' programs."""

import numpy as np
import pytest

import tnrec
from tnrec.algebra import tensor_nuclear_norm

# (PSNR, objective) of the original programs, run to convergence on cases a and b.
ORIGINALS = {
    ("complete", "silrtc"): [(27.64061216, 25623.83884094), (29.4351803, 6399.221706217)],
    ("complete", "halrtc"): [(27.63581957, 101.0306440952), (29.45109833, 25.40341140491)],
    ("complete", "t-svd"): [(28.99043567, 67.98456624097), (29.95659101, 18.61882777699)],
    ("complete", "t-tnn"): [(30.22811046, 16.35639139837), (27.84747116, 8.060289307747)],
    ("complete", "t-ctv"): [(31.59563259, 16.21436404739), (35.85245775, 6.311177729243)],
    ("rpca", "rpca"): [(26.86103668, 229.6844191772), (27.78573845, 65.86065559359)],
    ("rpca", "trpca"): [(31.88576428, 102.7797728254), (30.49057014, 33.5073096571)],
    ("rpca", "t-ctv"): [(31.88342598, 49.61696438324), (35.20877997, 20.786285139)],
}
MARGINS = {"silrtc": 0.1, "t-ctv": 0.15}
pytestmark = [
    pytest.mark.parametrize(("task", "method"), ORIGINALS),
    pytest.mark.parametrize("case", [0, 1]),
]


@pytest.fixture(scope="module")
def cases(bundled_photo):
    rng, built = np.random.default_rng(11), []
    astronaut, chelsea = map(bundled_photo, ("astronaut", "chelsea"))
    for crop in (astronaut[84:132, 190:254], chelsea[95:132, 155:182]):
        mask, hit = np.zeros((2, *crop.shape), bool)
        mask.flat[rng.permutation(crop.size)[: round(0.4 * crop.size)]] = True
        hit.flat[rng.permutation(crop.size)[: round(0.1 * crop.size)]] = True
        built.append((crop / 255, mask, np.where(hit, rng.integers(0, 2, crop.shape), crop / 255)))
    return built


def solve(task, method, inputs, **options):
    clean, mask, noisy = inputs
    arguments = (clean * mask, mask) if task == "complete" else (noisy,)
    return getattr(tnrec, task)(*arguments, method=method, **options)


def objective(method, result):
    x = result.estimate
    outliers = 0 if result.sparse is None else np.abs(result.sparse).sum() / np.sqrt(max(x.shape))
    if method == "rpca":
        return np.linalg.norm(x, "nuc", axis=(0, 1)).sum() + outliers
    if method in ("halrtc", "silrtc"):
        return sum(unfolding_cost(method, x, axis) for axis in range(3))
    parts = {
        "t-tnn": [x.swapaxes(1, 2)],
        "t-ctv": [np.roll(x, -1, axis) - x for axis in (0, 1)],
    }.get(method, [x])
    return np.mean([tensor_nuclear_norm(part) for part in parts]) + outliers / np.sqrt(3)


def unfolding_cost(method, x, axis):
    weight = (1, 1, 0.001)[axis] / 2.001
    values = np.linalg.svd(np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1), compute_uv=False)
    if method == "halrtc":
        return weight * values.sum()
    kept = np.maximum(255 * values - weight / 0.1, 0)  # the best M, on 0-255 with beta = 0.1
    return weight * kept.sum() + 0.1 / 2 * np.sum((255 * values - kept) ** 2)


def test_default_settings_reach_the_psnr(cases, task, method, case):
    result = solve(task, method, cases[case])
    psnr = -10 * np.log10(np.mean((result.estimate - cases[case][0]) ** 2))
    assert result.converged
    assert psnr == pytest.approx(ORIGINALS[task, method][case][0], abs=MARGINS.get(method, 0.05))


def test_a_tight_tolerance_reaches_the_objective(cases, task, method, case):
    result = solve(task, method, cases[case], tol=1e-5, data_range=1)
    assert objective(method, result) == pytest.approx(ORIGINALS[task, method][case][1], rel=1e-5)
