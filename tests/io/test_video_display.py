"""A video is read as a player shows it, and written so that a player shows the same."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

from tnrec import InputError, io
from tnrec.cli.main import main
from tnrec.io.options import ReadOptions
from tnrec.io.reading import open_file

av = pytest.importorskip("av")

CLIP = ("row", "column", "band", "time")
CONTAINERS = [".mkv", ".avi", ".mov", ".mp4"]
LIMITED, FULL = 1, 2
BT709, UNTAGGED, BT601, YCGCO, BT2020 = 1, 2, 6, 8, 9
TOP, BOTTOM = "top field first", "bottom field first"
ASPECT, COLOURS = "pixel aspect ratio", "colour primaries and transfer"
ORANGE = np.array([200, 60, 40])


def flat(pixels, levels, size=(16, 16)):
    """A frame with one level in each plane."""
    frame = av.VideoFrame(size[1], size[0], pixels)
    dtype = "u1" if frame.format.components[0].bits == 8 else "<u2"
    for plane, level in zip(frame.planes, levels, strict=True):
        np.frombuffer(plane, dtype)[:] = level
    return frame


def save(name, frames, codec="ffv1", options=None, turn=(0,), muxing=None, **tags):
    with av.open(name, "w", options=muxing) as file:
        stream = file.add_stream(codec, 25, options=options)
        stream.set_display_rotation(*turn)
        size = {"height": frames[0].height, "width": frames[0].width}
        for key, value in (size | {"pix_fmt": frames[0].format.name} | tags).items():
            setattr(stream.codec_context, key, value)
        for number, frame in enumerate(frames):
            frame.pts = number
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return name


def ycbcr(rgb, red, blue, bits=8, colour_range=LIMITED):
    """By the equations of BT.601, BT.709 and BT.2020, which differ in the weights."""
    r, g, b = rgb
    y = red * r + (1 - red - blue) * g + blue * b
    signals = np.array([y, (b - y) / (2 - 2 * blue), (r - y) / (2 - 2 * red)])
    if colour_range == FULL:
        return np.rint(signals * (2**bits - 1) + np.array([0, 1, 1]) * 2 ** (bits - 1))
    return np.rint((signals * (219, 224, 224) + (16, 128, 128)) * 2 ** (bits - 8))


WEIGHTS = {BT601: (0.299, 0.114), BT709: (0.2126, 0.0722), BT2020: (0.2627, 0.0593)}


# Colours


@pytest.mark.parametrize(
    ("size", "tag", "matrix"),
    [
        ((2, 1280), UNTAGGED, BT709),
        ((578, 16), UNTAGGED, BT709),
        ((2, 1278), UNTAGGED, BT601),
        ((576, 16), UNTAGGED, BT601),
        ((2, 1280), BT601, BT601),
        ((2, 2), BT709, BT709),
    ],
)
def test_the_matrix_is_the_tagged_one_or_else_goes_by_size(size, tag, matrix):
    frame = flat("yuv420p", ycbcr(ORANGE / 255, *WEIGHTS[matrix]), size)
    assert_allclose(io.read(save("a.mkv", [frame], colorspace=tag)).data[0, 0], ORANGE, atol=1)


@pytest.mark.parametrize("colour_range", [LIMITED, FULL])
@pytest.mark.parametrize(
    ("pixels", "bits", "matrix"),
    [
        ("yuv420p", 8, BT2020),
        ("yuv420p10le", 10, BT2020),
        ("yuv422p10le", 10, BT601),
        ("yuv444p12le", 12, BT709),
        ("yuv420p16le", 16, BT709),
    ],
)
def test_white_black_and_a_colour_at_each_depth(pixels, bits, matrix, colour_range):
    colours = np.array([(1, 1, 1), (0, 0, 0), ORANGE / 255])
    frames = [flat(pixels, ycbcr(each, *WEIGHTS[matrix], bits, colour_range)) for each in colours]
    data = io.read(save("a.mkv", frames, colorspace=matrix, color_range=colour_range)).data
    shown = data[5, 5].T / np.iinfo(data.dtype).max
    assert_array_equal(shown[:2], colours[:2])
    assert_allclose(shown[2], colours[2], atol=2 / 2**bits)


@pytest.mark.parametrize(
    ("pixels", "colour_range", "levels", "shown"),
    [
        ("gray", LIMITED, (10, 16, 89, 235), (0, 0, 85, 255)),
        ("gray10le", LIMITED, (64, 356, 940, 1000), (0, 21845, 65535, 65535)),
        ("gray12le", FULL, (0, 1365, 4095), (0, 21845, 65535)),
        ("gray", 0, (10, 16, 235), (10, 16, 235)),
    ],
)
def test_grey_is_expanded_only_if_it_is_tagged_as_limited(pixels, colour_range, levels, shown):
    save("a.mkv", [flat(pixels, [each]) for each in levels], color_range=colour_range)
    assert tuple(io.read("a.mkv").data[0, 0]) == shown


def test_limited_grey_is_expanded_but_not_its_alpha():
    frame = av.VideoFrame(16, 16, "ya8")
    np.frombuffer(frame.planes[0], np.uint8).reshape(-1, 2)[:] = 235, 128
    save("a.mkv", [frame] * 2, color_range=LIMITED)
    clip = io.read("a.mkv")
    assert (np.unique(clip.data).tolist(), np.unique(clip.alpha).tolist()) == ([255], [128])


@pytest.mark.parametrize(
    ("colour_range", "levels"), [(FULL, (90, 98, 208)), (LIMITED, (93, 102, 197))]
)
def test_ycgco_is_read_whole_and_in_windows(colour_range, levels, reads_alike):
    """Y = (R + 2G + B) / 4 = 90, Cg = (2G - R - B) / 4 = -30, and Co = (R - B) / 2 = 80."""
    save("a.mkv", [flat("yuv420p", levels)] * 2, colorspace=YCGCO, color_range=colour_range)
    assert_allclose(io.read("a.mkv").data[0, 0, :, 0], ORANGE, atol=1)
    reads_alike("a.mkv")


def test_a_matrix_that_is_not_read_is_named():
    save("a.mkv", [flat("yuv420p10le", (400, 500, 600))], colorspace=14)
    with pytest.raises(InputError, match=r"^a\.mkv: its colours are coded as ICtCp"):
        io.read("a.mkv")


@pytest.mark.parametrize(("width", "matrix"), [(16, BT601), (1280, BT709)])
def test_mp4_has_and_names_the_matrix_that_players_assume(width, matrix):
    data = np.broadcast_to(ORANGE[:, None].astype("u1"), (16, width, 3, 2))
    io.write("a.mp4", io.Raster(data, roles=CLIP))
    with av.open("a.mp4") as file:
        frame = next(file.decode(video=0))
    assert (frame.colorspace, frame.color_range) == (matrix, LIMITED)
    levels = [bytes(plane)[0] for plane in frame.planes]
    assert_allclose(levels, ycbcr(ORANGE / 255, *WEIGHTS[matrix]), atol=1)


@pytest.mark.parametrize(
    ("tags", "levels"),
    [
        ({"colorspace": BT709, "color_range": LIMITED}, (92, 105, 190)),
        ({"colorspace": BT709, "color_range": FULL}, (88, 102, 199)),
        ({}, (102, 98, 191)),  # BT.601, by VP8's specification
    ],
)
def test_vp8_has_the_colours_that_its_container_gives(tags, levels):
    save("a.webm", [flat("yuv420p", levels, (16, 1280))] * 4, "libvpx", {"g": "2"}, **tags)
    last = (slice(0, 1), slice(0, 1), slice(0, 3), slice(3, 4))
    in_windows = open_file(Path("a.webm"), ReadOptions(room=1e8)).read(last)
    for clip in io.read("a.webm"), in_windows:
        assert np.abs(clip.data[0, 0].T - ORANGE).max() <= 2


def test_the_primaries_that_a_matrix_implies_are_in_the_header_of_an_rgb_output():
    save("a.mkv", [flat("yuv420p", (92, 105, 190))] * 2, colorspace=BT2020, color_trc=16)
    io.write("b.mov", io.read("a.mkv"))
    assert b"colrnclc\0\x09\0\x10\0\0" in Path("b.mov").read_bytes()


# Fields, aspect and primaries


def filtered(frame, name, arguments=None):
    graph = av.filter.Graph()
    source = graph.add_buffer(template=frame, time_base=Fraction(1, 25))
    graph.link_nodes(source, graph.add(name, arguments), graph.add("buffersink")).configure()
    graph.vpush(frame)
    graph.vpush(None)
    return graph.vpull()


def interlaced(name, order="tff", **how):
    """The top field is bright, and the bottom one dark."""
    rows = np.tile(np.uint8([[200], [50]]), (16, 32))
    frame = av.VideoFrame.from_ndarray(rows, "gray").reformat(format="yuv420p")
    frames = [filtered(frame, "setfield", order) for _ in range(2)]
    return save(name, frames, "libx264", {"x264-params": f"{order}=1"}, **how)


@pytest.mark.parametrize(("flag", "order", "code"), [("tff", TOP, 2), ("bff", BOTTOM, 3)])
@pytest.mark.parametrize(
    ("suffix", "lost"),
    [(".mkv", {ASPECT}), (".avi", {ASPECT, COLOURS}), (".mov", ()), (".mp4", ())],
)
def test_what_tells_a_player_how_to_show_a_clip_is_kept_or_reported(
    suffix, lost, flag, order, code, writes_alike
):
    hlg = {"color_primaries": 9, "color_trc": 18}
    clip = io.read(interlaced("a.mp4", flag, sample_aspect_ratio=Fraction(16, 15), **hlg))
    wanted = {"frame rate": 25, "interlacing": order, ASPECT: Fraction(16, 15), COLOURS: hlg}
    assert clip.metadata == wanted
    said = " ".join(io.write(f"b{suffix}", clip))
    assert {key for key in wanted if f": {key}" in said} == set(lost)
    assert io.read(f"b{suffix}").metadata == {k: v for k, v in wanted.items() if k not in lost}
    with av.open(f"b{suffix}") as file:
        assert file.streams.video[0].codec_context.field_order == (0 if suffix == ".avi" else code)
        frame = next(file.decode(video=0))
    assert frame.interlaced_frame != ("interlacing" in said)
    if frame.interlaced_frame:
        first = filtered(frame, "separatefields").to_ndarray(format="gray")
        assert (first.mean() > 128) == (order == TOP)
    writes_alike(f"c{suffix}", clip, entries=clip.data.size / 2)


@pytest.mark.parametrize(
    ("turn", "order"),
    [((0, True), TOP), ((180,), BOTTOM), ((0, False, True), BOTTOM), ((90,), None)],
)
def test_the_field_order_is_that_of_the_upright_frames(turn, order):
    clip = io.read(interlaced("a.mp4", turn=turn))
    assert clip.metadata.get("interlacing") == order
    assert ("interlacing" in " ".join(io.write("b.mkv", clip))) == (order is None)


@pytest.mark.parametrize(("height", "is_kept"), [(32, True), (30, True), (31, False)])
def test_the_fields_of_an_mp4_keep_their_own_colours(height, is_kept):
    data = np.zeros((height, 16, 3, 2), np.uint8)
    data[::2, :, 0] = data[1::2, :, 2] = 200
    said = io.write("a.mp4", io.Raster(data, roles=CLIP, metadata={"interlacing": TOP}))
    again = io.read("a.mp4")
    assert ("interlacing" in again.metadata, "interlacing" in " ".join(said)) == (
        is_kept,
        not is_kept,
    )
    assert_allclose(again.data, data, atol=12)


def test_adam7_is_not_taken_for_fields():
    save("a.mov", [flat("gray", [9])] * 2, "png", {"flags": "+ildct"})
    assert "interlacing" not in io.read("a.mov").metadata


# Transparency


@pytest.mark.parametrize("codec", ["libvpx", "libvpx-vp9"])
def test_webm_has_the_alpha_that_libvpx_decodes_and_is_turned_upright(codec, reads_alike):
    pixels = np.full((9, 18, 22, 4), (200, 60, 40, 255), np.uint8)
    for number, each in enumerate(pixels):
        each[2:10, number : number + 8, 3] = 0
    frames = [
        av.VideoFrame.from_ndarray(each, "rgba").reformat(format="yuva420p") for each in pixels
    ]
    save("a.webm", frames, codec, {"auto-alt-ref": "0", "g": "4", "crf": "4", "b": "1M"}, (90,))
    decoder = av.CodecContext.create(codec, "r")
    with av.open("a.webm") as file:
        frames = [frame for packet in file.demux() for frame in decoder.decode(packet)]
    # The plane itself, since PyAV 18's default conversion is now and then off by one.
    planes = [np.frombuffer(frame.planes[3], np.uint8).reshape(18, -1) for frame in frames]
    alpha = np.stack(planes, -1)[:, :22]
    clip = io.read("a.webm")
    assert_array_equal(clip.alpha, np.rot90(alpha))
    assert clip.missing.any()
    assert_allclose(clip.data[0, 0, :, 0], ORANGE, atol=3)
    reads_alike("a.webm")


@pytest.mark.parametrize(
    ("codec", "pixels"), [("prores_ks", "yuva444p10le"), ("ffv1", "yuva420p10le")]
)
def test_deep_alpha_reaches_opaque(codec, pixels):
    name = "a.mkv" if codec == "ffv1" else "a.mov"
    save(name, [flat(pixels, (400, 400, 700, alpha)) for alpha in (1023, 0)], codec)
    assert io.read(name).alpha[0, 0].tolist() == [65535, 0]


# WebM


def test_a_live_recording_with_clusters_of_unknown_size_is_read():
    muxing = {"live": "1", "cluster_size_limit": "1"}
    save(
        "a.webm",
        [flat("yuv420p", (92, 105, 190))] * 1100,
        "libvpx",
        {"deadline": "realtime"},
        muxing=muxing,
    )
    cluster = b"\x1f\x43\xb6\x75"
    head, *clusters = Path("a.webm").read_bytes().split(cluster)
    assert len(clusters) > 1000
    unsized = [b"\xff" + each[9 - each[0].bit_length() :] for each in clusters]
    Path("a.webm").write_bytes(content := cluster.join([head, *unsized]))
    assert io.read("a.webm").data.shape == (16, 16, 3, 1100)
    Path("a.webm").write_bytes(content[:-2])
    with pytest.raises(InputError, match="truncated"):
        io.read("a.webm")


def test_webm_is_not_written(clip):
    with pytest.raises(InputError, match=r"WebM is only read; write \.mkv"):
        io.write("a.webm", clip)


def test_webm_goes_into_a_folder_as_mkv():
    source = Path(save("a.webm", [flat("yuv420p", (92, 105, 190))] * 2, "libvpx"))
    Path("out").mkdir()
    arguments = ["rpca", str(source), "--method", "trpca", "-o", "out"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert list(Path("out").iterdir()) == [Path("out/a.mkv")]


# Timing


@pytest.mark.parametrize("suffix", CONTAINERS)
@pytest.mark.parametrize(
    ("interval", "unit", "seconds"), [(1, "hr", 3600), (1800.5, "sec", 1800.5), (7, "days", 604800)]
)
def test_a_time_lapse_keeps_its_interval(suffix, interval, unit, seconds):
    fields = {"axes": "TYX", "finterval": interval, "tunit": unit}
    tifffile.imwrite("a.tif", np.zeros((3, 16, 16), np.uint8), imagej=True, metadata=fields)
    io.write(f"a{suffix}", io.read("a.tif"))
    with av.open(f"a{suffix}") as file:
        assert [frame.time for frame in file.decode(video=0)] == [0, seconds, 2 * seconds]
    assert io.read(f"a{suffix}").metadata["frame rate"] == pytest.approx(1 / seconds, rel=1e-9)


@pytest.mark.parametrize("suffix", [".mkv", ".mov", ".mp4"])
@pytest.mark.parametrize("days", [(1, 2, 0.5, 1), (31, 28, 31, 30)])
def test_uneven_frames_may_last_for_days(suffix, days, clip):
    timing = {"frame durations": [86400 * each for each in days]}
    io.write(f"a{suffix}", io.Raster(clip, metadata=timing))
    assert io.read(f"a{suffix}").metadata == timing


def test_timing_that_a_format_cannot_hold_is_reported(clip):
    slow, fast = (io.Raster(clip, metadata={"frame rate": rate}) for rate in (1 / 3600, 2000))
    assert "cut to 655.35 s" in " ".join(io.write("a.gif", slow))
    assert "1 ms" in " ".join(io.write("a.mkv", fast))
    assert io.write("a.mov", fast) == []
    with pytest.raises(InputError, match="AVI at over 1000"):
        io.write("a.avi", fast)
