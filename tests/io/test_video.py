import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tnrec import InputError, io
from tnrec.errors import TooLargeError
from tnrec.io.options import ReadOptions
from tnrec.io.reading import read_with

av = pytest.importorskip("av")

NTSC = Fraction(30000, 1001)


def ramps(height=32, width=48, count=6):
    row, column, band, time = np.ogrid[:height, :width, :3, :count]
    return (20 + row + column + 40 * band + 5 * time).astype(np.uint8)


def save(name, frames, codec="libx264", pixels="yuv420p", given="rgb24", prepare=None):
    frames = [av.VideoFrame.from_ndarray(each, given) for each in np.moveaxis(frames, -1, 0).copy()]
    options = {"movflags": "faststart"} if name.endswith(".mp4") else {}
    with av.open(name, "w", options=options) as file:
        stream = file.add_stream(codec, NTSC)
        coder = stream.codec_context
        coder.height, coder.width, coder.pix_fmt = frames[0].height, frames[0].width, pixels
        if prepare:
            prepare(file, stream)
        for frame in frames:
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def decoded(name, pixels="rgb24"):
    with av.open(name) as file:
        frames = list(file.decode(video=0))
        data = np.stack([each.to_ndarray(format=pixels) for each in frames], -1)
        return data, [each.time for each in frames]


@pytest.mark.parametrize("suffix", [".avi", ".mkv", ".mov"])
@pytest.mark.parametrize("pixels", ["rgb24", "gray", "rgb48le"])
def test_lossless_containers_are_exact_at_odd_sizes(suffix, pixels, clip):
    data = {"rgb24": clip, "gray": clip[:, :, 0], "rgb48le": clip * np.uint16(251)}[pixels]
    roles = ("row", "column", "band", "time") if data.ndim == 4 else ("row", "column", "time")
    raster = io.Raster(data, roles=roles, metadata={"frame rate": float(NTSC)})
    assert io.write(f"a{suffix}", raster) == []
    frames, times = decoded(f"a{suffix}", pixels)
    assert_array_equal(frames, data)
    assert times == pytest.approx(np.arange(4) / float(NTSC), abs=1e-3)
    again = io.read(f"a{suffix}")
    assert_array_equal(again.data, data, strict=True)
    assert (again.roles, again.metadata) == (roles, raster.metadata)


@pytest.mark.parametrize("size", [(32, 48), (31, 45)])
def test_mp4_is_close_and_reported_as_lossy(size):
    assert "lossy" in " ".join(io.write("a.mp4", frames := ramps(*size)))
    for data in (decoded("a.mp4")[0], io.read("a.mp4").data):
        assert np.abs(data - frames.astype(int)).mean() < 2


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv"])
def test_uneven_frames_keep_their_times(suffix, clip):
    seconds = [0.04, 0.1, 0.04, 0.25]
    io.write(f"a{suffix}", io.Raster(clip, metadata={"frame durations": seconds}))
    assert decoded(f"a{suffix}")[1] == pytest.approx([0, 0.04, 0.14, 0.18])
    assert io.read(f"a{suffix}").metadata["frame durations"] == pytest.approx(seconds)


@pytest.mark.parametrize(("colour_range", "black", "white"), [(1, 16, 235), (2, 0, 255)])
def test_grey_in_either_range_reads_as_grey_on_the_full_one(colour_range, black, white):
    planes = np.full((24, 16, 2), 128, np.uint8)
    planes[:8], planes[8:16] = black, white

    def prepare(_, stream):
        stream.codec_context.color_range = colour_range

    save("a.mkv", planes, "ffv1", given="yuv420p", prepare=prepare)
    raster = io.read("a.mkv")
    assert raster.roles == ("row", "column", "time")
    assert raster.data[[0, -1], 0, 0].tolist() == [0, 255]
    io.write("b.mp4", raster)
    luma = decoded("b.mp4", "yuv420p")[0]
    assert luma[[0, 15], 0, 0].tolist() == pytest.approx([black, white], abs=1)


@pytest.mark.parametrize(("chroma", "shape"), [(129, (16, 16, 2)), (133, (16, 16, 3, 2))])
def test_chroma_rounding_is_read_as_grey(chroma, shape):
    planes = np.full((24, 16, 2), 128, np.uint8)
    planes[16:20, :, 1] = chroma
    save("a.mkv", planes, "ffv1", given="yuv420p")
    assert io.read("a.mkv").data.shape == shape


@pytest.mark.parametrize("quarters", range(4))
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_turned_clip_is_read_as_it_is_displayed(clip, quarters, mirrored):
    def prepare(_, stream):
        stream.set_display_rotation(90 * quarters, hflip=mirrored)

    save("a.mov", clip, "png", "rgb24", prepare=prepare)
    turned = np.rot90(clip, quarters)
    assert_array_equal(io.read("a.mov").data, turned[:, ::-1] if mirrored else turned)


def test_lost_sound_is_reported_and_the_tags_are_kept():
    def prepare(file, stream):
        file.metadata["title"] = "Zürich"
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        sound = file.add_stream("aac", 8000, layout="mono")
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 1024), "f4"), "fltp", "mono")
        silence.sample_rate = 8000
        file.mux(sound.encode(silence) + sound.encode())

    save("a.mp4", ramps(), prepare=prepare)
    assert "not kept in MP4: sound track" in io.write("b.mp4", io.read("a.mp4"))
    with av.open("b.mp4") as file:
        stream = file.streams.video[0]
        assert file.metadata["title"] == "Zürich"
        assert (stream.average_rate, stream.sample_aspect_ratio) == (NTSC, Fraction(4, 3))


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_a_truncated_or_damaged_video_is_refused(name):
    noise = np.random.default_rng(0).integers(0, 256, (32, 32, 3, 12), np.uint8)
    save(name, noise, "mpeg4" if name == "a.avi" else "libx264")
    whole = Path(name).read_bytes()
    with av.open(name) as file:
        start = [packet.pos for packet in file.demux() if packet.size][8]
    wiped = whole[: start - 20] + bytes(60) + whole[start + 40 :]
    for damaged in (whole[:start], whole[: start - 8], whole[: start + 9], wiped):
        Path(name).write_bytes(damaged)
        with pytest.raises(InputError, match="truncated"):
            io.read(name)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_long_video_is_refused_by_its_header(name):
    save(name, ramps(count=20))
    with pytest.raises(TooLargeError, match="32 x 48 x 3 x 20"):
        read_with(Path(name), ReadOptions(bytes_per_entry=1e12))


def test_axes_go_by_their_roles_and_are_not_guessed(clip):
    raster = io.Raster(clip.transpose(3, 0, 1, 2))
    with pytest.raises(InputError, match="`layout`"):
        io.write("a.mkv", raster)
    io.write("a.mkv", replace(raster, roles=("time", "row", "column", "band")))
    assert_array_equal(decoded("a.mkv")[0], clip)
    with pytest.raises(InputError, match="one picture, not 3"):
        io.write("a.png", io.Raster(clip[:, :, 0, :3], roles=("row", "column", "time")))


def test_a_missing_library_is_named_with_its_extra(monkeypatch, clip):
    monkeypatch.setitem(sys.modules, "av", None)
    for name in [name for name in sys.modules if name.startswith("tnrec.io.formats.video")]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.raises(InputError, match=r"tnrec\[video\]"):
        io.write("a.mp4", clip)
