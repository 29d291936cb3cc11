import errno
import io as streams
import pickle
import tracemalloc
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tnrec import InputError, io
from tnrec.io.options import ReadOptions
from tnrec.io.reading import open_file
from tnrec.support.windows import whole

av = pytest.importorskip("av")

ROOM = 1e6
CLIP = ("row", "column", "band", "time")
H264 = {"x264-params": "keyint=12:bframes=3:b-adapt=0:scenecut=0:threads=1"}
OPEN_GOP = {"x264-params": H264["x264-params"] + ":open-gop=1:b-pyramid=none"}
# The decoder refuses to begin at the later key frames of these two.
PYRAMID = {"x264-params": H264["x264-params"] + ":open-gop=1"}
REFRESH = {"x264-params": "keyint=6:intra-refresh=1:bframes=0:threads=1"}
HEVC = {"x265-params": "keyint=12:b-adapt=0:log-level=none:pools=none", "preset": "ultrafast"}


def drifting(count=50, height=32, width=48):
    """No two frames are alike."""
    scene = np.random.default_rng(0).integers(0, 256, (height, width + count, 3), np.uint8)
    return [scene[:, start : start + width].copy() for start in range(count)]


def save(name, frames, codec="libx264", options=H264, pixels="yuv420p", starts=None, **more):
    given = "rgba" if frames[0].shape[2] == 4 else "rgb24"
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, 25, options=options)
        stream.codec_context.height, stream.codec_context.width = frames[0].shape[:2]
        stream.codec_context.pix_fmt = pixels
        stream.set_display_rotation(more.get("degrees", 0))
        packets = []
        for start, each in zip(starts or range(len(frames)), frames, strict=True):
            frame = av.VideoFrame.from_ndarray(each, given)
            frame.pts, frame.time_base = start, Fraction(1, 25)
            packets += stream.encode(frame)
        packets += stream.encode()
        keys = [number for number, packet in enumerate(packets) if packet.is_keyframe]
        file.mux(packets[keys[more.get("first_key", 0)] :])
    return Path(name)


def assert_reads_as_whole(path, room=ROOM):
    expected, reader = io.read(path), open_file(path, ReadOptions(room=room))
    header, (height, width, *_, count) = reader.header(), expected.data.shape
    assert reader.shape == expected.data.shape
    for name in ("roles", "metadata", "notes", "origin"):
        assert getattr(header, name) == getattr(expected, name)
    random = np.random.default_rng(0)
    for start in [*range(count - 1, 0, -4), 0, 3, *random.integers(count, size=3).tolist()]:
        top, left = random.integers(height - 8), random.integers(width - 8)
        frames = slice(start, min(start + 7, count))
        area = (slice(top, top + 9), slice(left, left + 9))
        window = (*area, *whole(reader.shape)[2:-1], frames)
        part = reader.read(window)
        assert_array_equal(part.data, expected.data[window], strict=True)
        assert (part.alpha is None) == (expected.alpha is None)
        assert_array_equal(part.missing, expected.missing[window])
    return expected


@pytest.fixture
def decoded(monkeypatch):
    """A list that grows by each frame that is decoded."""
    from tnrec.io.formats.video import decoding, reading

    original, seen = decoding.decode_packets, []

    def counting(packets):
        for frame in original(packets):
            seen.append(frame.pts)
            yield frame

    for module in (decoding, reading):
        monkeypatch.setattr(module, "decode_packets", counting)
    return seen


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("b-frames.mp4", {}),
        ("b-frames.avi", {}),
        ("open.mp4", {"options": OPEN_GOP}),
        ("open.mkv", {"options": OPEN_GOP}),
        ("open.avi", {"options": OPEN_GOP}),
        ("begins-open.mkv", {"options": OPEN_GOP, "first_key": 1}),
        ("pyramid.mp4", {"options": PYRAMID}),
        ("refresh.mkv", {"options": REFRESH}),
        ("edit-list.mp4", {"starts": range(-17, 33)}),
        ("uneven.mkv", {"starts": [step + step // 7 * 3 for step in range(50)]}),
        ("uneven.mp4", {"starts": [step + step // 7 * 3 for step in range(50)]}),
        ("turned.mov", {"degrees": 90}),
        ("ten-bits.mkv", {"pixels": "yuv420p10le"}),
        ("hevc.mp4", {"codec": "libx265", "options": HEVC}),
        ("mpeg4.avi", {"codec": "mpeg4", "options": {"bf": "2"}}),
        ("dropped.avi", {"codec": "mpeg4", "options": {}, "starts": [*range(9), *range(14, 55)]}),
        ("mpeg2.mkv", {"codec": "mpeg2video", "options": {"bf": "2"}}),
        ("ffv1.avi", {"codec": "ffv1", "options": {}, "pixels": "gray"}),
    ],
)
def test_windows_in_any_order_match_a_whole_read(name, how):
    # x265's encoder corrupts its own heap on frames of 32 x 48.
    frames = drifting(height=64, width=64) if name == "hevc.mp4" else drifting()
    count = assert_reads_as_whole(save(name, frames, **how)).data.shape[-1]
    assert (count < 50) == name.startswith(("edit-list", "begins-open"))


@pytest.mark.parametrize(("tint", "axes"), [(0, 3), (2, 3), (40, 4)])
def test_one_late_frame_decides_between_grey_and_colour(tint, axes):
    frames = [each[..., :1].repeat(3, axis=2) // 2 + 40 for each in drifting(30)]
    frames[27][..., 0] += tint
    expected = assert_reads_as_whole(save("a.mkv", frames, "ffv1", {}, "yuv444p"))
    assert (expected.data.ndim, bool(expected.notes)) == (axes, tint == 2)


@pytest.mark.parametrize(("usual", "late"), [(255, 255), (255, 0), (0, 255), (0, 0)])
def test_one_late_frame_decides_whether_there_is_alpha(usual, late):
    frames = [np.dstack([each, np.full((32, 48), usual, np.uint8)]) for each in drifting(30)]
    frames[27][:20, :, 3] = late
    expected = assert_reads_as_whole(save("a.mkv", frames, "ffv1", {}, "bgra"))
    assert (expected.alpha is None) == (usual == late)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_opening_and_seeking_decode_little_and_a_pass_decodes_each_frame_once(name, decoded):
    reader = open_file(save(name, drifting(120), options=OPEN_GOP), ReadOptions(room=3e5))
    assert reader.shape == (32, 48, 3, 120)
    reader.read((*whole(reader.shape)[:3], slice(100, 102)))
    assert len(decoded) < 40
    decoded.clear()
    for start in range(0, 81, 20):
        for left in (0, 16):
            reader.read(
                (slice(0, 32), slice(left, left + 32), slice(0, 3), slice(start, start + 40))
            )
    assert len(decoded) == 120


def test_frames_that_do_not_fit_are_cached_in_strips(decoded):
    path, room = save("a.mkv", drifting(40, 96, 128), "ffv1", {}, "bgr0"), 7e5
    expected, reader = io.read(path).data, open_file(path, ReadOptions(room=room))
    reader.read(np.s_[0:96, 0:128, 0:3, 0:1])
    decoded.clear()
    tracemalloc.start()
    for top, left in np.ndindex(6, 4):
        window = np.s_[16 * top : 16 * top + 16, 32 * left : 32 * left + 32, 0:3, 0:40]
        assert np.array_equal(reader.read(window).data, expected[window])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * room < expected.nbytes
    assert len(decoded) <= 3 * 40 + 1


@pytest.mark.parametrize("alpha", [None, "band"])
def test_a_reader_is_pickled_small_and_serves_threads_with_no_room(alpha, reads_alike):
    frames = [np.dstack([each, each[..., 0]]) for each in drifting(12)]
    path = save("a.mov", frames, "png", {}, "rgba", degrees=270)
    reader = reads_alike(path, room=1, alpha=alpha)
    assert len(pickle.dumps(reader)) < np.prod(reader.shape) / 10


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_a_truncated_file_is_refused_on_opening(name):
    path = save(name, drifting(30))
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match=f"{name}.*truncated"):
        open_file(path, ReadOptions(room=ROOM))


def test_a_damaged_frame_is_an_error_when_it_is_reached():
    path = save("a.mp4", drifting())
    with av.open(path) as file:
        start = [packet.pos for packet in file.demux() if packet.size][40]
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * 12)
    reader = open_file(path, ReadOptions(room=ROOM))
    with pytest.raises(InputError, match=r"a\.mp4.*damaged"):
        reader.read((*whole(reader.shape)[:3], slice(38, 46)))


def test_a_whole_read_of_a_grey_clip_decodes_each_frame_once(decoded):
    frames = [each[..., :1].repeat(3, axis=2) for each in drifting(30)]
    assert io.read(save("a.mkv", frames, "ffv1", {}, "bgr0")).data.shape == (32, 48, 30)
    assert len(decoded) == 30


@pytest.mark.parametrize("room", [ROOM, None])
def test_a_single_frame_is_a_picture(room):
    path = save("a.mkv", drifting(1))
    reader = open_file(path, ReadOptions(room=room))
    assert_array_equal(reader.read(whole(reader.shape)).data, io.read(path).data, strict=True)


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".avi"])
@pytest.mark.parametrize("kind", ["uneven", "mask", "alpha"])
def test_windows_give_the_bytes_of_a_whole_write(suffix, kind, writes_alike):
    data = np.stack(drifting(8), -1)
    raster = {
        "uneven": io.Raster(data, roles=CLIP, metadata={"frame durations": [0.04, 0.1] * 4}),
        "mask": io.Raster(data[:, :, 0] // 128 * 255, roles=("row", "column", "time")),
        "alpha": io.Raster(data, roles=CLIP, alpha=data[:, :, 1], metadata={"frame rate": 12.5}),
    }[kind]
    found, wanted = writes_alike(f"a{suffix}", raster, entries=raster.data.size / 3, room=1)
    assert found.read_bytes() == wanted.read_bytes()


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".avi"])
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_full_disk_is_an_error_and_leaves_no_file(suffix, share, monkeypatch, write_in_windows):
    raster = io.Raster(np.stack(drifting(30), -1), roles=CLIP)
    io.write(f"b{suffix}", raster)
    free = share * Path(f"b{suffix}").stat().st_size - 1

    class Disk(streams.FileIO):
        def write(self, data):
            if self.tell() + len(data) > free:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    def opening(path, mode="r", *rest, original=Path.open, **options):
        return Disk(path, mode) if mode == "wb" else original(path, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", opening)
    with pytest.raises(OSError, match="No space"):
        write_in_windows(f"a{suffix}", raster)
    assert not Path(f"a{suffix}").exists()
