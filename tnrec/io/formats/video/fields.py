"""Read and set the field order of interlaced frames.

Players go by the flags of each frame. PyAV reaches those only through FFmpeg's filters.
"""

from contextlib import suppress
from fractions import Fraction

import av
from av.filter import Graph

TOP_FIRST, BOTTOM_FIRST = "top field first", "bottom field first"
SHORT_NAMES = {TOP_FIRST: "tff", BOTTOM_FIRST: "bff"}
# FFmpeg's field orders of a track. Its own programs take the other two for the same as these.
TRACK_CODES = {TOP_FIRST: 2, BOTTOM_FIRST: 3}
_TRACK_ORDERS = {2: TOP_FIRST, 3: BOTTOM_FIRST, 4: TOP_FIRST, 5: BOTTOM_FIRST}


def field_order(stream: av.VideoStream, frame: av.VideoFrame) -> str | None:
    """The order that the frame declares, or else its track. `None` if it is progressive."""
    # PNG's "interlacing" is only the order in which a picture's pixels are stored.
    if not frame.interlaced_frame or stream.codec_context.name == "png":
        return _TRACK_ORDERS.get(stream.codec_context.field_order)
    with suppress(av.BlockingIOError):  # the filter held the frame back
        _filtered(frame, "select", "eq(interlace_type,TOPFIRST)")
        return TOP_FIRST
    return BOTTOM_FIRST


def as_fields(frame: av.VideoFrame, order: str) -> av.VideoFrame:
    """The same pixels, flagged as two fields in this order."""
    return _filtered(frame, "setfield", SHORT_NAMES[order])


def _filtered(frame: av.VideoFrame, name: str, arguments: str) -> av.VideoFrame:
    graph = Graph()
    graph.threads = 1
    source = graph.add_buffer(None, frame.width, frame.height, frame.format, time_base=Fraction(1))
    graph.link_nodes(source, graph.add(name, arguments), graph.add("buffersink")).configure()
    graph.vpush(frame)
    return graph.vpull()
