import dask.array as da
import numpy as np
import pytest

import tnrec
from tnrec import InputError, blocks


@pytest.fixture(scope="module")
def photo(bundled_photo):
    return bundled_photo("chelsea")[60:252, 120:312].astype(float)


def psnr(truth, estimate):
    return 10 * np.log10(255**2 / np.mean((estimate - truth) ** 2))


def test_nothing_is_read_until_the_result_is_computed():
    reads = []

    def chunk(values):
        reads.append(values.shape)
        return values

    data = np.ones((96, 144))
    data[50, 60] = np.nan
    lazy = da.from_array(data, chunks=32).map_blocks(chunk, meta=np.empty((0, 0)))
    result = blocks.complete(lazy, memory=1e6)
    assert isinstance(result, da.Array)
    assert (result.numblocks, reads) == ((2, 3), [])
    np.testing.assert_allclose(result.compute(), 1)


def test_blocks_agree_with_the_whole_and_show_no_seams(photo):
    mask = tnrec.corruption.sampling_mask(photo.shape, 0.4, seed=0)
    whole = tnrec.complete(photo * mask, mask, method="tiled").estimate
    lazy = blocks.complete(da.from_array(photo * mask), mask, method="tiled", memory=4e7)
    assert lazy.chunks[:2] == ((96, 96), (96, 96))
    blocked = lazy.compute()
    assert psnr(photo, blocked) > psnr(photo, whole) - 0.1
    for border in (np.s_[94:98], np.s_[:, 94:98]):
        assert psnr(photo[border], blocked[border]) > psnr(photo[border], whole[border]) - 0.2


def test_a_hole_wider_than_a_block_is_filled_from_a_coarser_level():
    rows, columns = np.mgrid[:240, :240]
    slope = 100 + 0.3 * rows + 0.2 * columns
    data = slope.copy()
    data[60:180, 60:180] = np.nan  # all of the middle block, with its overlap
    lazy = blocks.complete(da.from_array(data), method="tiled", memory=1e6)
    assert lazy.numblocks == (5, 5)
    error = lazy.compute() - slope
    assert np.abs(error).max() < 0.1 * np.ptp(slope[60:180, 60:180])
    assert max(np.abs(np.diff(error, axis=axis)).max() for axis in (0, 1)) < 1


def test_a_data_array_keeps_its_labels_and_its_land():
    xarray = pytest.importorskip("xarray", reason="needs the netcdf extra")
    steps, rows, columns = np.ogrid[:72, :10, :12]
    truth = 20 + np.sin(steps / 8 + rows / 6) + columns / 12
    land = np.broadcast_to(np.arange(12) < 3, (10, 12))
    seen = (np.random.default_rng(0).random(truth.shape) < 0.9) & ~land
    sea = xarray.DataArray(
        np.where(seen, truth, np.nan), {"time": np.arange(72)}, ("time", "y", "x"), "sst", {"a": 1}
    ).chunk(time=10)
    outside = xarray.DataArray(land, dims=("y", "x")).T
    result = blocks.complete(sea, method="tiled", keep_missing=outside, memory=1e6)
    assert result.chunks[0] == (24, 24, 24)
    assert (result.dims, result.name, result.attrs) == (sea.dims, "sst", {"a": 1})
    np.testing.assert_allclose(result, np.where(land, np.nan, truth), atol=0.15)


def test_robust_pca_removes_specks(photo):
    clean = photo[:48, :144]
    noisy = tnrec.corruption.salt_and_pepper(clean, 0.05, data_range=255, seed=0)
    result = blocks.rpca(da.from_array(noisy), memory=2e6)
    assert result.numblocks == (1, 3, 1)
    assert psnr(clean, result.compute()) > psnr(clean, noisy) + 20


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"memory": "lots"}, "number of bytes"),
        ({"mask": np.ones((4, 4))}, "the mask"),
        ({"tol": -1}, "tol"),
        ({"method": "lrtc-mcp", "start": np.ones((9, 8))}, "cannot be used in blocks"),
    ],
)
def test_bad_arguments_are_refused_at_once(keywords, cause):
    with pytest.raises(InputError, match=cause):
        blocks.complete(da.ones((9, 8)), **keywords)


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "nothing is observed"), (np.inf, "infinite")]
)
def test_bad_data_is_refused_when_it_is_read(value, cause):
    with pytest.raises(InputError, match=cause):
        blocks.complete(da.full((9, 8), value)).compute()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_data_array_from_zarr_goes_back_to_zarr(tmp_path):
    xarray = pytest.importorskip("xarray", reason="needs the netcdf extra")
    data = np.ones((100, 96))  # the last block has 52 rows, and the first 48
    data[98, 5] = np.nan
    xarray.DataArray(data, dims=("y", "x"), name="v").chunk(32).to_zarr(tmp_path / "in.zarr")
    source = xarray.open_zarr(tmp_path / "in.zarr").v
    blocks.complete(source, method="tiled", memory=np.int64(1e6)).to_zarr(tmp_path / "out.zarr")
    np.testing.assert_allclose(xarray.open_zarr(tmp_path / "out.zarr").v, 1)
    assert source.encoding["chunks"] == (32, 32)


def test_an_h5py_data_set_is_no_data_array(tmp_path):
    h5py = pytest.importorskip("h5py")
    data = np.ones((30, 40))
    data[7, 9] = np.nan
    with h5py.File(tmp_path / "a.h5", "w") as file:
        filled = blocks.complete(file.create_dataset("a", data=data), method="halrtc")
        assert filled[7, 9].compute() == pytest.approx(1, abs=1e-3)


def test_codes_limits_and_long_gaps_hold_across_blocks():
    data = np.add.outer(np.sin(np.arange(1600) / 30), [0.0, 5.0])
    data[755:785, 0] = data[:2, 0] = data[40:55, 0] = np.nan  # the first spans two blocks
    data[[100, 101], 1] = data[1200, 0] = 0.5
    arguments = {"max_gap": 20, "inner_only": True, "missing_value": {1: 0.5}}
    arguments |= {"limits": {0: (None, 0.9)}, "layout": "time,item", "method": "covariance"}
    lazy = blocks.complete(data, memory=1e5, **arguments)
    assert lazy.numblocks == (3, 1)
    filled = lazy.compute()
    assert np.flatnonzero(np.isnan(filled[:, 0])).tolist() == [0, 1, *range(755, 785)]
    assert (filled[40:55, 0] == 0.9).all()
    assert filled[1200, 0] == 0.5
    np.testing.assert_allclose(filled[[100, 101], 1], 4.8, atol=0.1)
    with pytest.raises(InputError, match="blocks cut its time"):
        blocks.complete(data, layout="time,item", kind="total", memory=1e5).compute()
    with pytest.raises(InputError, match="name them with `layout`"):
        blocks.complete(data, max_gap=3)


def test_angles_wrap_in_blocks_and_in_wide_holes():
    truth = np.add.outer(np.linspace(-20, 20, 48), np.linspace(-10, 10, 96)) % 360
    data = truth.copy()
    data[:, 26:70] = np.nan
    lazy = blocks.complete(data, method="tiled", kind="angle", memory=1e5)
    assert lazy.numblocks == (1, 2)
    assert np.abs((lazy.compute() - truth + 180) % 360 - 180).max() < 10
