"""The spline and the baseline fills."""

import numpy as np
from skimage.restoration import inpaint_biharmonic

from tnrec.corruption import sampling_mask
from tnrec.solvers.own import plain
from tnrec.solvers.own.interpolation import spline
from tnrec.solvers.problem import Problem


def test_the_spline_is_biharmonic_inpainting(photo):
    mask = sampling_mask(photo.shape, 0.5, seed=0, whole_pixels=True)
    mask[:3] = mask[-3:] = mask[:, :3] = mask[:, -3:] = True  # the two treat the edge differently
    expected = inpaint_biharmonic(photo * mask, ~mask[:, :, 0], channel_axis=2)
    found = spline((photo * mask).transpose(2, 0, 1), mask.transpose(2, 0, 1), steps=300)
    low, high = photo[mask[:, :, 0]].min(axis=0), photo[mask[:, :, 0]].max(axis=0)
    np.testing.assert_allclose(found.transpose(1, 2, 0).clip(low, high), expected, atol=1e-3)


def test_plain_fills():
    table = np.add.outer(np.arange(40.0), 3 * np.arange(30) % 7)[:, :, None]
    mask = sampling_mask(table.shape, 0.8, seed=0)
    mask[[0, -1]] = True
    problem = Problem(table * mask, mask)
    np.testing.assert_allclose(plain.linear(problem, 0).estimate, table)
    np.testing.assert_allclose(plain.slice_means(problem).estimate, table, atol=0.05)
    np.testing.assert_allclose(plain.mean(problem).estimate[~mask], table[mask].mean())
