import numpy as np
import pytest

from tnrec import io

FILL = "complete in.npy --method t-svd -o out.npy"


@pytest.fixture
def land(truth):
    land = np.zeros(truth.shape[:2], bool)
    land[:3] = land[8:12, 5:9] = True
    return land


@pytest.fixture
def sea(tnrec, truth, land):
    clouds = np.random.default_rng(0).random(truth.shape) < 0.1
    sea = np.where(clouds | land[:, :, None], np.nan, truth)
    np.save("in.npy", sea)
    return sea


def test_without_the_flag_it_is_named(tnrec, sea):
    said = tnrec(FILL).stderr
    assert "88 of 480 pixels (18.3%) were never observed" in said
    assert "--keep-missing never-observed" in said


def test_what_was_never_observed_stays_missing(tnrec, sea, land, truth):
    said = tnrec(f"{FILL} --keep-missing never-observed --holdout 0.05").stderr
    assert "nothing is observed in" not in said
    out = np.load("out.npy")
    assert np.isnan(out[land]).all()
    np.testing.assert_allclose(out[~land], truth[~land], atol=0.05)


def test_pixels_follow_the_layout(tnrec, sea, land, solver):
    np.save("in.npy", np.moveaxis(sea, 2, 0))
    tnrec(f"{FILL} --keep-missing never-observed --layout time,row,column")
    assert (solver.keywords["keep_missing"] == land).all()


@pytest.mark.parametrize("marks_land", [True, False])
def test_a_file_may_mark_either_side_and_readings_outside_are_kept(
    tnrec, sea, land, solver, marks_land
):
    sea[0, 0, 0] = 77
    np.save("in.npy", sea)
    np.savez("masks.npz", coast=land == marks_land, other=land)
    solver.shift = 1
    said = tnrec("rpca in.npy -o out.npy --keep-missing masks.npz:coast").stderr
    assert ("is non-zero" if marks_land else "is zero") in said
    assert (solver.keywords["keep_missing"] == land[:, :, None]).all()
    out = np.load("out.npy")
    np.testing.assert_array_equal(out[land], sea[land])
    assert not np.isnan(out[~land]).any()


def test_a_transparent_border_stays_transparent(tnrec, photo, land, known):
    io.write("in.png", io.Raster(photo, alpha=np.uint8(255) * (known & ~land)))
    io.write("border.png", np.uint8(255) * land)
    said = tnrec("complete in.png --method t-svd --keep-missing border.png -o out.png").stderr
    assert "Warning" not in said
    np.testing.assert_array_equal(io.read("out.png").alpha == 0, land)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("never", "takes never-observed or a file"),
        ("all.npy", "covers every observed entry"),
        ("small.npy", "is 2 x 2 but the data is"),
        ("gaps.npy", "nothing to fill"),
        ("in.npy", "FILE:VARIABLE"),
    ],
)
def test_refusals(tnrec, sea, no_solve, value, message):
    np.save("all.npy", np.ones(sea.shape))
    np.save("small.npy", np.eye(2))
    np.save("gaps.npy", np.isnan(sea))
    assert message in tnrec(f"{FILL} --keep-missing {value}", status=2).stderr
