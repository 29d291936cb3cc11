import numpy as np
import pytest

import tnrec

ONES = np.ones((4, 5, 3))


@pytest.mark.parametrize(
    ("data", "mask", "message"),
    [
        (ONES, 0 * ONES, "nothing is observed"),
        (np.nan * ONES, None, "nothing is observed"),
        (ONES, np.ones((5, 4, 3)), "mask is 5 x 4 x 3 but the data is 4 x 5 x 3"),
        (ONES, np.nan * ONES, "mask holds NaN"),
        (np.inf * ONES, None, "infinite at 60"),
        (1j * ONES, None, "complex"),
        (ONES[..., None, None, None], None, "6 axes"),
        (ONES[0, 0, 0], None, "1 to 5"),
        (ONES[:0], None, "empty"),
        ([["a", "b"]], None, "must hold numbers"),
        ([[1, 2], [3]], None, "not a rectangular"),
    ],
)
@pytest.mark.parametrize("solve", [tnrec.complete, tnrec.rpca])
def test_bad_data(solve, data, mask, message):
    with pytest.raises(tnrec.InputError, match=message):
        solve(data, mask)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ttnn"}, "did you mean 't-tnn'"),
        ({"method": "trpca"}, "a method of rpca"),
        ({"method": "lrtc-mcp", "gamma": 1}, "gamma must be a number above 1"),
        ({"method": "lrtc-scad", "gamma": 2}, "gamma must be a number above 2"),
        ({"method": "lrtc-mcp", "outer_steps": 1.5}, "whole number"),
        ({"method": "lrtc-mcp", "start": "zeros"}, "unknown start"),
        ({"method": "lrtc-mcp", "start": ONES[:2]}, "the start is 2 x 5 x 3"),
        ({"method": "t-svd", "rho": 0.5}, "rho must be"),
        ({"method": "t-svd", "tube_axis": 3}, "0, 1 or 2"),
        ({"method": "halrtc", "weights": 1}, "three numbers"),
        ({"data_range": 0}, "data_range must be"),
        ({"tol": "small"}, "tol must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tnrec.InputError, match=message):
        tnrec.complete(ONES, **options)


def test_a_job_too_large_is_refused_with_its_size():
    vast = np.broadcast_to(np.float32(1), (100_000, 100_000, 31))
    with pytest.raises(tnrec.InputError, match=r"needs about [\d,.]+ GB"):
        tnrec.complete(vast, method="t-svd")


def test_a_two_way_mask_covers_all_bands():
    mask = ~np.eye(4, 5, dtype=bool)
    data = np.where(mask[..., None], ONES, 99)
    np.testing.assert_allclose(tnrec.complete(data, mask, method="t-svd").estimate, 1, atol=1e-2)
