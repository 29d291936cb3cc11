from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

from tnrec import InputError, io
from tnrec.errors import TooLargeError
from tnrec.io.options import ReadOptions
from tnrec.io.reading import read_with

GREY_CLIP = ("row", "column", "time")
both = pytest.mark.parametrize("suffix", [".gif", ".webp"])


def save(name, frames, **options):
    first, *others = (Image.fromarray(each) for each in np.moveaxis(frames, -1, 0))
    first.save(name, save_all=True, append_images=others, lossless=True, **options)


def shown(name, mode="RGB"):
    """The frames, their durations and the loop count, as Pillow has them."""
    with Image.open(name) as image:
        frames = [
            (np.asarray(each.convert(mode)), each.info["duration"])
            for each in ImageSequence.Iterator(image)
        ]
        return (
            np.stack([each for each, _ in frames], -1),
            [ms for _, ms in frames],
            image.info.get("loop"),
        )


@both
def test_colour_frames_keep_their_order_and_timing(suffix, clip):
    save(f"a{suffix}", clip, duration=[40, 100, 40, 250], loop=3)
    raster = io.read(f"a{suffix}")
    assert raster.roles == ("row", "column", "band", "time")
    assert_array_equal(raster.data, shown(f"a{suffix}")[0], strict=True)
    io.write(f"b{suffix}", raster)
    frames, durations, loop = shown(f"b{suffix}")
    assert_array_equal(frames, raster.data)
    assert (durations, loop) == ([40, 100, 40, 250], 3)


@both
def test_equal_frames_of_a_mask_stay_apart_and_exact(suffix, clip):
    mask = np.uint8(255) * (clip[:, :, 0, [0, 0, 0, 1, 1, 1]] > 128)
    mask[:, :, :2], mask[:, :, -1] = 0, 255
    raster = io.Raster(mask, roles=GREY_CLIP, metadata={"frame rate": 20})
    assert io.write(f"a{suffix}", raster) == []
    frames, durations, _ = shown(f"a{suffix}", "L")
    assert_array_equal(frames, mask)
    assert durations == [50] * 6
    assert_array_equal(io.read(f"a{suffix}").data, mask, strict=True)


@both
def test_transparent_pixels_of_single_frames_are_missing(suffix, clip):
    alpha = np.full(clip[:, :, 0].shape, 255, np.uint8)
    alpha[2, 3, 1] = alpha[4, 5, 3] = 0
    save(f"a{suffix}", np.concatenate([clip, alpha[:, :, None]], 2), disposal=2, duration=50)
    io.write(f"b{suffix}", raster := io.read(f"a{suffix}"))
    assert np.argwhere(raster.missing[:, :, 1]).tolist() == [[2, 3, 1], [4, 5, 3]]
    frames = shown(f"b{suffix}", "RGBA")[0]
    assert_array_equal(frames[:, :, 3], alpha)
    assert_array_equal(frames[:, :, :3][~raster.missing], raster.data[~raster.missing])


def test_a_gif_that_stores_only_changes_is_whole(clip):
    frames = clip[..., [0, 0, 0]]
    frames[1:3, 2:5, :, 1:] = 9
    frames[5, 1, :, 2] = frames[3, 6, :, 2] = 77
    save("a.gif", frames, optimize=True)
    raster = io.read("a.gif")
    assert_array_equal(raster.data, frames)
    assert raster.alpha is None


def test_a_gif_says_what_it_rounds():
    colours = np.random.default_rng(0).integers(0, 256, (20, 20, 3, 6), np.uint8)
    losses = " ".join(io.write("a.gif", io.Raster(colours, metadata={"frame rate": 30})))
    frames, durations, _ = shown("a.gif")
    assert "256 colours" in losses
    assert "rounded to whole 10 ms" in losses
    assert sum(durations) == 200
    assert np.abs(frames - colours.astype(int)).mean() < 10


def test_a_gif_that_plays_once_does_so_as_webp(clip):
    save("a.gif", clip, duration=50)
    io.write("b.webp", io.read("a.gif"))
    io.write("c.gif", io.read("b.webp"))
    assert (shown("b.webp")[2], shown("c.gif")[2]) == (1, None)


@both
def test_a_truncated_animation_is_refused(suffix, clip):
    save(f"a{suffix}", clip)
    whole = Path(f"a{suffix}").read_bytes()
    for length in range(20, len(whole), 7):
        Path(f"b{suffix}").write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            io.read(f"b{suffix}")


@both
def test_the_callers_memory_counts(suffix, clip):
    save(f"a{suffix}", clip)
    with pytest.raises(TooLargeError, match="7 x 9 x 3 x 4"):
        read_with(Path(f"a{suffix}"), ReadOptions(bytes_per_entry=1e12))


@pytest.mark.parametrize("suffix", [".png", ".webp"])
def test_alpha_can_be_a_band_and_is_tagged_as_it_was(suffix, cube):
    pixels = (cube[:, :, :4] >> 8).astype(np.uint8)
    pixels[0, 0, 3] = 0
    Image.fromarray(pixels).save(f"a{suffix}", lossless=True, exact=True)
    assert io.read(f"a{suffix}").missing.sum() >= 3
    raster = io.read(f"a{suffix}", alpha="band")
    assert_array_equal(raster.data, pixels)
    assert not raster.missing.any()
    assert io.write(f"b{suffix}", raster) == []
    assert_array_equal(np.asarray(Image.open(f"b{suffix}")), pixels)
