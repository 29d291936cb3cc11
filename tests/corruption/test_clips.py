"""Damage on more axes than a picture has."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tnrec import InputError, corruption

CLIP = (24, 32, 3, 5)
MASKS = [
    partial(corruption.sampling_mask, rate=0.5, whole_pixels=True, seed=0),
    partial(corruption.hole_mask, seed=0),
    partial(corruption.scratch_mask, seed=0),
    partial(corruption.text_mask, count=2, seed=0),
]


@pytest.mark.parametrize("make", MASKS)
@pytest.mark.parametrize(
    ("shape", "layout", "band", "time"),
    [
        (CLIP, None, 2, 3),
        ((24, 32, 6, 3, 5), None, 3, 4),
        ((5, 24, 32, 3), "time,row,column,band", 3, 0),
        ((24, 32, 5, 7), "row,column,time,band", 3, 2),
    ],
)
def test_a_pixel_loses_all_its_bands_and_each_frame_other_pixels(make, shape, layout, band, time):
    mask = make(shape, layout=layout)
    assert mask.shape == shape
    assert_array_equal(mask.all(axis=band), mask.any(axis=band))
    frames = np.moveaxis(mask, time, 0)
    assert len({frame.tobytes() for frame in frames}) == len(frames)
    assert all(0 < frame.mean() < 1 for frame in frames)


@pytest.mark.parametrize("make", MASKS)
def test_a_grey_clip_is_damaged_as_a_colour_one_and_one_frame_as_a_photo(make):
    assert_array_equal(make((24, 32, 5), layout="row,column,time"), make(CLIP)[:, :, 0])
    assert_array_equal(make((24, 32, 3, 1))[..., 0], make((24, 32, 3)))


def test_every_frame_has_the_bayer_pattern():
    mask = corruption.bayer_mask((5, 4, 6, 3), "GRBG", layout="time,row,column,band")
    assert (mask == corruption.bayer_mask((4, 6, 3), "GRBG")).all()
    with pytest.raises(InputError, match="needs a colour picture"):
        corruption.bayer_mask((4, 6, 3), layout="row,column,time")


def test_levels_by_band_go_to_the_colours():
    grey = np.full((24, 32, 6, 3, 5), 0.5)
    others = (0, 1, 2, 4)
    noisy = corruption.gaussian_noise(grey, [0, 0.1, 0.2], data_range=1, seed=0)
    assert noisy.std(axis=others) == pytest.approx([0, 0.1, 0.2], abs=0.005)
    noisy = corruption.salt_and_pepper(grey, [0, 0.1, 0.5], data_range=1, seed=0)
    assert (noisy != grey).mean(axis=others) == pytest.approx([0, 0.1, 0.5])


@pytest.mark.parametrize("along", ["columns", "rows"])
@pytest.mark.parametrize("add", [corruption.dead_lines, partial(corruption.stripes, data_range=1)])
def test_the_faults_of_a_sensor_last_through_the_clip(add, along):
    clip, photo = (add(np.ones(shape), [1], along=along, seed=0) for shape in (CLIP, CLIP[:3]))
    assert (clip == photo[..., None]).all()
    assert (photo != 1).any()


def test_mixed_noise_takes_a_clip_in_any_order():
    noisy = corruption.mixed_noise(
        np.full((5, 3, 24, 32), 0.5), "b", data_range=1, seed=0, layout="time,band,row,column"
    )
    assert (noisy == 0).all(axis=(0, 2)).any(axis=1).tolist() == [False, True, False]
