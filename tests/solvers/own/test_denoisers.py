"""The lapped transform and the denoisers, against FFTs, SVDs and brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tnrec.solvers.own.denoisers.groups import BlockMatching, PatchGroups, shrink_tiles
from tnrec.solvers.own.denoisers.lapped import WindowGrid, analyse, energies, synthesise
from tnrec.solvers.own.denoisers.shrinkage import Guide, SpaceTimeDenoiser, denoise
from tnrec.solvers.problem import MergedAxes
from tnrec.support.chunks import chunks_of


@pytest.mark.parametrize("shape", [(1, 1), (5, 40), (37, 23)])
@pytest.mark.parametrize(
    "grid", [WindowGrid(2, (0, 0)), WindowGrid(6, (2, 1)), WindowGrid(24, (0, 11))]
)
def test_synthesis_inverts_analysis(shape, grid):
    images = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
    whole, by_strips = np.zeros((2, *images.shape), np.float32)
    synthesise(analyse(images, grid), grid, whole)
    for rows in chunks_of(shape[0], 0.3):
        synthesise(analyse(images, grid, rows), grid, by_strips, rows)
    np.testing.assert_allclose([whole, by_strips], [images, images], atol=1e-5)


def test_analysis_is_a_windowed_fourier_transform():
    image = np.random.default_rng(0).normal(size=(12, 12)).astype(np.float32)
    arch = np.sin(np.pi * (np.arange(6) + 0.5) / 6) / np.sqrt(3)
    # The odd frequencies of a transform of twice the length are the half-way ones.
    expected = np.fft.fft2(image[3:9, :6] * np.outer(arch, arch), (12, 12))[1:6:2, 1::2]
    coefficients = analyse(image[None], WindowGrid(6, (0, 0)))
    diagonal, antidiagonal = np.sqrt(energies(coefficients))[0, 1, :, 0, :, :, 2, 0]
    window = np.vstack([diagonal, antidiagonal[::-1]]).T
    np.testing.assert_allclose(window, np.abs(expected), atol=1e-5)


@pytest.mark.parametrize("step", range(3))
@pytest.mark.usefixtures("each_kernel")
def test_fourier_shrinkage_keeps_a_constant_image_at_any_level(step):
    flat = np.full((2, 30, 40), 0.3, np.float32)
    denoised = denoise(flat, np.eye(2, dtype=np.float32), 50.0, step, (6, 12, 24))
    np.testing.assert_allclose(denoised, flat, atol=1e-5)


@pytest.mark.usefixtures("each_kernel")
def test_tiles_are_shrunk_as_an_svd_would_shrink_them():
    cube = np.random.default_rng(0).normal(size=(19, 13, 14)).astype(np.float32)
    expected = cube.astype(float)
    for top, left in np.ndindex(2, 2):
        tile = expected[:, 1 + 6 * top : 7 + 6 * top, 2 + 6 * left : 8 + 6 * left]
        mean = tile.mean(axis=(1, 2), keepdims=True)
        spectra, values, images = np.linalg.svd((tile - mean).reshape(19, -1), full_matrices=False)
        values *= values**2 / (values**2 + 0.01 * tile.size * 2.0**2)
        tile[:] = mean + (spectra * values @ images).reshape(tile.shape)
    shrink_tiles(cube, 2.0, 6, (1, 2))
    np.testing.assert_allclose(cube, expected, atol=1e-4)


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("rank", [1, 5])
def test_a_tile_of_low_rank_survives_a_low_level(rank):
    random = np.random.default_rng(0)
    tile = np.float32(random.normal(size=(31, rank)) @ random.normal(size=(rank, 196)))
    tile = tile.reshape(31, 14, 14)
    shrink_tiles(shrunk := tile.copy(), 0.01, 14, (0, 0))
    np.testing.assert_allclose(shrunk, tile, atol=1e-3)


@pytest.mark.parametrize("step", range(10))
@pytest.mark.usefixtures("each_kernel")
def test_the_space_time_denoiser_changes_nothing_at_level_zero(step):
    bands = np.random.default_rng(0).normal(size=(9 * 5 * 2, 7, 10)).astype(np.float32)
    denoiser = SpaceTimeDenoiser(
        MergedAxes(("time", "depth", "band"), (9, 5, 2)), np.ones(bands.shape, bool)
    )
    assert_allclose(denoiser(bands.copy(), Guide(bands, bands, bands), 0, step), bands, atol=1e-3)


@pytest.mark.usefixtures("each_kernel")
def test_groups_hold_the_nearest_patches_found_by_brute_force():
    guide = np.random.default_rng(0).random((14, 17)).astype(np.float32)
    groups = PatchGroups.match(guide[None], BlockMatching(side=3, stride=3, radius=4, members=5))
    patches = np.lib.stride_tricks.sliding_window_view(guide, (3, 3))
    firsts = [(top, left) for top in (0, 3, 6, 9, 11) for left in (0, 3, 6, 9, 12, 14)]
    assert len(groups.corners) == len(firsts)
    for (top, left), corners in zip(firsts, groups.corners, strict=True):
        near = [
            (np.sum((patches[row, column] - patches[top, left]) ** 2), row * 17 + column)
            for row, column in np.ndindex(patches.shape[:2])
            if abs(row - top) <= 4 and abs(column - left) <= 4
        ]
        assert sorted(corners) == sorted(corner for _, corner in sorted(near)[:5])


@pytest.mark.usefixtures("each_kernel")
def test_groups_are_shrunk_as_an_svd_would_shrink_them():
    noisy = np.random.default_rng(0).normal(size=(2, 9, 10)).astype(np.float32)
    groups = PatchGroups.match(noisy[:1], BlockMatching(side=3, stride=2, radius=3, members=6))
    sums, counts = np.zeros(noisy.shape), np.zeros(noisy.shape)
    for corners in groups.corners:
        places = [np.s_[:, c // 10 : c // 10 + 3, c % 10 : c % 10 + 3] for c in corners]
        patches = np.array([noisy[place].ravel() for place in places], float)
        left, values, right = np.linalg.svd(patches - patches.mean(0), full_matrices=False)
        energy = values**2 / (18 * 0.9**2)
        shrunk = left * (values * energy**2 / (1 + energy**2)) @ right + patches.mean(0)
        for place, patch in zip(places, shrunk, strict=True):
            sums[place] += patch.reshape(2, 3, 3)
            counts[place] += 1
    np.testing.assert_allclose(groups.denoise(noisy, 0.9), sums / counts, atol=1e-4)


@pytest.mark.usefixtures("each_kernel")
def test_groups_are_made_only_around_the_wanted_pixels():
    noisy = np.random.default_rng(0).normal(size=(1, 60, 60)).astype(np.float32)
    wanted = np.zeros((60, 60), bool)
    wanted[10, 10] = True
    groups = PatchGroups.match(noisy[:1], BlockMatching(4, 3, 5, 8), wanted=wanted)
    changed = groups.denoise(noisy, 1) != noisy
    assert changed[0, 10, 10]
    assert not changed[0, 20:].any()


def test_groups_remove_white_noise_from_a_repeating_pattern():
    random = np.random.default_rng(0)
    clean = np.tile(random.normal(0, 10, (3, 4, 4)), (1, 10, 10)).astype(np.float32)
    noisy = clean + random.normal(size=clean.shape).astype(np.float32)
    groups = PatchGroups.match(noisy, BlockMatching(side=2, stride=2, radius=12, members=16))
    assert np.sqrt(np.mean((groups.denoise_white(noisy) - clean) ** 2)) < 0.3
