import numpy as np
import pytest

from tnrec import InputError
from tnrec.datasets import open_dataset
from tnrec.metrics import fsim, psnr
from tnrec.metrics.scoring import NAMES, score

PHOTO = open_dataset("bundled-photos").load("chelsea").data.astype(np.uint8)[80:120, 140:190]
NOISY = PHOTO + np.random.default_rng(0).integers(0, 20, PHOTO.shape, dtype=np.uint8)
CUBE = np.dstack([PHOTO, PHOTO[::-1]]) / 255


@pytest.mark.parametrize("kind", ["photo", "cube"])
def test_the_type_and_units_do_not_matter(kind):
    expected = score(PHOTO, NOISY, data_range=255, kind=kind).values
    wide = score(PHOTO * np.uint16(257), NOISY * np.uint16(257), data_range=65535, kind=kind)
    unit = score(PHOTO / 255, NOISY / 255, data_range=1, kind=kind)
    assert None not in expected.values()
    assert wide.values == pytest.approx(expected, rel=1e-7)
    assert unit.values == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("kind", "band_mean"), [("photo", False), ("cube", True)])
def test_the_kind_sets_the_conventions(kind, band_mean):
    scores = score(PHOTO, NOISY, data_range=255, kind=kind, names=["psnr", "fsim"])
    assert scores.values == pytest.approx(
        {
            "psnr": psnr(PHOTO, NOISY, data_range=255, band_mean=band_mean),
            "fsim": fsim(PHOTO, NOISY, data_range=255, band_mean=band_mean),
        }
    )


def test_the_estimate_is_clipped():
    scores = score([[0, 255]], [[-40, 300]], data_range=255, kind="photo")
    assert scores.values["psnr"] == np.inf


def test_signed_data_score_like_the_same_data_shifted():
    x = CUBE - CUBE.min()
    y = x + np.random.default_rng(0).normal(0, 0.02, x.shape)
    names = ["psnr", "mse", "ssim", "fsim"]
    signed = score(x - 0.4, y - 0.4, data_range=1, kind="cube", names=names)
    assert signed.values == pytest.approx(
        score(x, y, data_range=1, kind="cube", names=names).values
    )
    assert "shifted" in signed.conventions["ssim"]


def test_bands_without_a_reference_are_left_out():
    holed = CUBE.copy()
    holed[..., 2] = np.nan
    scores = score(holed, CUBE * 0.9, data_range=1, kind="cube")
    rest = np.delete(CUBE, 2, axis=2)
    assert scores.values == pytest.approx(score(rest, rest * 0.9, data_range=1, kind="cube").values)
    assert "left out" in scores.conventions["psnr"]


DEAD_BAND = CUBE * [1, 1, 0, 1, 1, 1]
BLACK_PIXELS = CUBE * (np.arange(40) > 5)[:, None, None]
FLAT = np.full((20, 20, 3), 0.3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("x", "y", "undefined"),
    [
        (CUBE, CUBE, {"fsimc"}),
        (FLAT, FLAT, {"fsim", "fsimc"}),
        (FLAT, FLAT / 2, {"fsim", "fsimc"}),
        (FLAT * 0, FLAT * 0, {"fsim", "fsimc", "ergas", "ergas_msiqa"}),
        (CUBE[:1, :1], CUBE[:1, :1] / 2, {"ssim", "fsim", "fsimc"}),
        (CUBE[..., 0], CUBE[..., 1], {"fsimc", "sam"}),
        (DEAD_BAND, DEAD_BAND * 0.9, {"fsimc"}),
        (CUBE - 1, CUBE - 1, {"fsimc", "ergas", "ergas_msiqa"}),
        (BLACK_PIXELS, BLACK_PIXELS[::-1], {"fsimc"}),
        (CUBE, CUBE * np.nan, set(NAMES)),
        (CUBE, CUBE + np.inf, set(NAMES)),
        (CUBE * np.nan, CUBE, set(NAMES)),
    ],
)
def test_every_metric_has_a_value_or_a_reason(x, y, undefined):
    scores = score(x, y, data_range=1, kind="cube", names=NAMES)
    assert set(scores.reasons) == undefined
    assert {name for name, value in scores.values.items() if value is None} == undefined
    assert not np.isnan([value for value in scores.values.values() if value is not None]).any()


@pytest.mark.parametrize("name", ["ergas", "ergas_msiqa"])
@pytest.mark.parametrize("fill", [0, -9999])
def test_ergas_leaves_a_dead_band_out_and_says_so(name, fill):
    dead = np.insert(CUBE, 2, fill, axis=2)
    whole, rest = (score(x, x * 0.9, data_range=1, kind="cube", names=[name]) for x in (dead, CUBE))
    assert whole.values[name] == pytest.approx(rest.values[name])
    assert whole.conventions[name] == rest.conventions[name] + "; 1 dead band left out"


def test_an_unknown_metric_is_refused():
    with pytest.raises(InputError, match="unknown metric 'snr'"):
        score(PHOTO, NOISY, data_range=255, kind="photo", names=["snr"])
