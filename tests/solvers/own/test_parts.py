import numpy as np
import pytest
from scipy.ndimage import grey_opening, maximum_filter, median_filter, uniform_filter
from skimage.restoration import inpaint_biharmonic

from tnrec.axes import picture_layout
from tnrec.corruption import hole_mask, sampling_mask, scratch_mask
from tnrec.solvers.own import plain
from tnrec.solvers.own.atlas import Atlas
from tnrec.solvers.own.denoisers.groups import BlockMatching, PatchGroups
from tnrec.solvers.own.denoisers.lapped import WindowGrid, analyse, energies, synthesise
from tnrec.solvers.own.denoisers.shrinkage import denoise, shrink_tiles
from tnrec.solvers.own.filters import box_mean, dilation, local_median, opening, split_evenly
from tnrec.solvers.own.interpolation import spline
from tnrec.solvers.own.tiled.robust import estimate_noise
from tnrec.solvers.problem import Problem


@pytest.mark.parametrize("shape", [(1, 1), (5, 40), (37, 23)])
@pytest.mark.parametrize(
    "grid", [WindowGrid(2, (0, 0)), WindowGrid(6, (2, 1)), WindowGrid(24, (0, 11))]
)
def test_synthesis_inverts_analysis(shape, grid):
    images = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
    whole, by_strips = np.zeros((2, *images.shape), np.float32)
    synthesise(analyse(images, grid), grid, whole)
    for rows in split_evenly(shape[0], 0.3):
        synthesise(analyse(images, grid, rows), grid, by_strips, rows)
    np.testing.assert_allclose([whole, by_strips], [images, images], atol=1e-5)


def test_analysis_is_a_windowed_fourier_transform():
    image = np.random.default_rng(0).normal(size=(12, 12)).astype(np.float32)
    arch = np.sin(np.pi * (np.arange(6) + 0.5) / 6) / np.sqrt(3)
    # The odd frequencies of a transform of twice the length are the half-way ones.
    expected = np.fft.fft2(image[3:9, :6] * np.outer(arch, arch), (12, 12))[1:6:2, 1::2]
    waves = analyse(image[None], WindowGrid(6, (0, 0)))
    leaning, opposite = np.sqrt(energies(waves))[0, 1, :, 0, :, :, 2, 0]
    window = np.vstack([leaning, opposite[::-1]]).T
    np.testing.assert_allclose(window, np.abs(expected), atol=1e-5)


@pytest.mark.parametrize("bands", [1, 3])
def test_measures_white_noise(bands):
    noise = np.random.default_rng(0).normal(0, 0.2, (bands, 150, 150)).astype(np.float32)
    ramp = np.linspace(-2, 2, 150, dtype=np.float32)
    assert estimate_noise(ramp + noise, np.ones(noise.shape, bool)) == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("step", range(3))
def test_waves_leave_the_mean_of_a_flat_picture_alone_at_any_level(step):
    flat = np.full((2, 30, 40), 0.3, np.float32)
    denoised = denoise(flat, np.eye(2, dtype=np.float32), 50.0, step, (6, 12, 24))
    np.testing.assert_allclose(denoised, flat, atol=1e-5)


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


def test_groups_are_made_only_around_the_wanted_pixels():
    noisy = np.random.default_rng(0).normal(size=(1, 60, 60)).astype(np.float32)
    wanted = np.zeros((60, 60), bool)
    wanted[10, 10] = True
    changed = (
        PatchGroups.match(noisy[:1], BlockMatching(4, 3, 5, 8), wanted=wanted).denoise(noisy, 1)
        != noisy
    )
    assert changed[0, 10, 10]
    assert not changed[0, 20:].any()


def test_the_spline_is_biharmonic_inpainting(photo):
    mask = sampling_mask(photo.shape, 0.5, seed=0, whole_pixels=True)
    mask[:3] = mask[-3:] = mask[:, :3] = mask[:, -3:] = True  # the two treat the edge differently
    expected = inpaint_biharmonic(photo * mask, ~mask[:, :, 0], channel_axis=2)
    found = spline((photo * mask).transpose(2, 0, 1), mask.transpose(2, 0, 1), steps=300)
    low, high = photo[mask[:, :, 0]].min(axis=0), photo[mask[:, :, 0]].max(axis=0)
    np.testing.assert_allclose(found.transpose(1, 2, 0).clip(low, high), expected, atol=1e-3)


@pytest.mark.parametrize("band", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_cutout_is_small_and_keeps_each_gap_among_its_neighbours(band, seed):
    shape = (601, 803, 2)
    mask = scratch_mask(shape, 3, seed=seed) & hole_mask(shape, 2, seed=seed)
    mask[0, 0] = mask[-1, -1] = False
    numbers = np.arange(mask.size, dtype=float).reshape(shape)
    numbers, mask = np.moveaxis(numbers, 2, band), np.moveaxis(mask, 2, band)
    gaps = np.nonzero(~mask)
    atlas = Atlas.around(Problem(numbers, mask, layout=picture_layout(band)), gaps)

    assert atlas.problem.data.size < 0.5 * numbers.size
    assert not atlas.problem.mask[atlas.places].any()
    padded = np.pad(numbers, 8, "symmetric")
    for move in [(0, 0), (8, 8), (-8, -8), (8, -8)]:
        step = np.insert(move, band, 0)[:, None]
        shown = atlas.problem.data[tuple(atlas.places + step)]
        np.testing.assert_array_equal(shown, padded[tuple(gaps + step + 8)])


def test_plain_fills():
    table = np.add.outer(np.arange(40.0), 3 * np.arange(30) % 7)[:, :, None]
    mask = sampling_mask(table.shape, 0.8, seed=0)
    mask[[0, -1]] = True
    problem = Problem(table * mask, mask)
    np.testing.assert_allclose(plain.linear(problem, 0).estimate, table)
    np.testing.assert_allclose(plain.slice_means(problem).estimate, table, atol=0.05)
    np.testing.assert_allclose(plain.mean(problem).estimate[~mask], table[mask].mean())


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 7), (3, 20, 31)])
def test_the_quick_median_is_scipys(shape):
    bands = np.random.default_rng(0).integers(0, 12, shape).astype(np.float32)
    np.testing.assert_array_equal(local_median(bands), median_filter(bands, (1, 3, 3)))


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 7), (3, 20, 31), (5, 190, 201)])
@pytest.mark.parametrize("side", [1, 3, 5, 12])
def test_the_quick_mean_is_scipys(shape, side):
    bands = np.random.default_rng(0).random(shape, np.float32)
    expected = uniform_filter(bands, (1, side, side))
    np.testing.assert_allclose(box_mean(bands, side), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (2, 9, 3), (30, 41, 2)])
@pytest.mark.parametrize("side", [3, 7])
def test_the_quick_filters_of_masks_are_scipys(shape, side):
    samples, square = np.random.default_rng(0).random(shape), (side, side, 1)[: len(shape)]
    few, most = samples < 0.03, samples > 0.03
    np.testing.assert_array_equal(dilation(few, side), maximum_filter(few, square))
    np.testing.assert_array_equal(opening(most, side), grey_opening(most, square))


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


def test_a_tile_of_rank_one_survives_a_low_level():
    random = np.random.default_rng(0)
    tile = np.float32(random.normal(size=(31, 1, 1)) * random.normal(size=(14, 14)))
    shrink_tiles(shrunk := tile.copy(), 0.01, 14, (0, 0))
    np.testing.assert_allclose(shrunk, tile, atol=1e-3)
