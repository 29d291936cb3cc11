"""`background`, on scenes whose background and foreground are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tnrec

ROW, COLUMN, TIME = np.mgrid[:40, :48, :20]
MOVING = (abs(ROW - 6 - 1.4 * TIME) < 5) & (abs(COLUMN - 4 - 2 * TIME) < 4)
NOISE = 0.005
LIGHTS = {
    "steady": 1 + 0 * TIME,
    "exposure": 1 + 0.3 * np.sin(TIME / 2),
    "a flash": 1 + 0.6 * (TIME == 7),
    "a cloud": 1 - 0.3 * np.exp(-(((COLUMN - 2.4 * TIME) / 30) ** 2)),
    "a lamp": 1 + 0.5 * (TIME > 8) * (COLUMN > 28) * (ROW < 25),
}


@pytest.fixture
def scene(photo):
    return 0.2 + 0.6 * photo[12:52, 8:56]


def film(background, moving=MOVING):
    noise = np.random.default_rng(0).normal(0, NOISE, background.shape)
    return np.where(moving, 0.02, background) + noise


def f_measure(result, among=True):
    found, truth = (result.details["foreground"] > 0.5) & among, MOVING & among
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("light", LIGHTS)
def test_separates_a_moving_object_under_any_illumination(scene, light):
    background = scene[:, :, :1] * LIGHTS[light]
    result = tnrec.rpca(film(background), method="background")
    assert result.details["layout"] == "row,column,time"
    assert f_measure(result) > 0.9
    assert rms(result.estimate - background) < 2 * NOISE
    assert rms((result.estimate - background)[MOVING]) < 3 * NOISE


def test_colour_in_any_order_of_axes(scene):
    video = film(scene[..., None] * LIGHTS["exposure"][:, :, None], MOVING[:, :, None])
    result = tnrec.rpca(video, method="background")
    assert f_measure(result) > 0.9
    turned = tnrec.rpca(np.moveaxis(video, 3, 0), method="background")
    assert turned.details["layout"] == "time,row,column,band"
    assert_allclose(np.moveaxis(turned.estimate, 0, 3), result.estimate, atol=NOISE / 5)
    assert turned.details["foreground"].shape == (20, 40, 48)


def test_gaps_are_filled_with_the_background(scene):
    background = scene[:, :, :1] * LIGHTS["exposure"]
    mask = (np.random.default_rng(1).random(background.shape) < 0.7) & (abs(ROW - COLUMN) > 0)
    result = tnrec.rpca(film(background), mask, method="background")
    assert f_measure(result) > 0.85
    assert rms((result.estimate - background)[ROW != COLUMN]) < 2 * NOISE
    assert rms((result.estimate - background)[ROW == COLUMN]) < scene.std() / 2


def test_an_empty_scene_has_no_foreground(scene):
    result = tnrec.rpca(film(scene[:, :, :1] * LIGHTS["a cloud"], False), method="background")
    assert result.details["foreground"].max() < 0.5


def test_refuses_data_without_pictures():
    with pytest.raises(tnrec.InputError, match="needs frames of rows and columns"):
        tnrec.rpca(np.ones((9, 4)), method="background", layout="time,item")


def test_auto_advises_background_on_a_clip_but_not_on_a_cube(scene, cube):
    video = film(scene[:, :, :1] * LIGHTS["exposure"])
    assert tnrec.rpca(video[::2, ::2, ::2]).details["advice"] == "background"
    assert "advice" not in tnrec.rpca(cube[::2, ::2]).details


@pytest.mark.parametrize(("hot", "observed"), [(0, 1), (0.01, 1), (0.01, 0.8), (0, 0.7)])
def test_coloured_patches_in_a_cube_are_not_taken_for_moving_objects(scene, hot, observed):
    cube = scene[:, :, :1] + 0 * TIME
    for peak, (top, left) in enumerate([(3, 4), (5, 30), (25, 8), (24, 32)]):
        cube[top : top + 10, left : left + 10] += 0.2 * np.cos(np.arange(20) / 4 + 1.5 * peak)
    random = np.random.default_rng(0)
    cube += (random.random(cube.shape) < hot) * 0.5
    result = tnrec.rpca(cube, random.random(cube.shape) < observed)
    assert result.details["layout"] == "row,column,band"
    assert "advice" not in result.details
