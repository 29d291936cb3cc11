"""OME-TIFF. Its XML goes back whole, but for the part that says in which files the planes lie."""

import re
from pathlib import Path
from typing import Any
from xml.dom import minidom

import numpy as np
from tifffile import TiffFile

from ....support.arrays import Array
from ...sizes import require_plausible
from .axes import Axes
from .pages import OME, Stack

KEY = "OME metadata"

_TYPES = ("bool", "int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_LOCATIONS = ("TiffData", "BinData", "MetadataOnly")
_SECONDS = {"": 1, "s": 1, "ms": 1e-3, "min": 60, "h": 3600}


def is_named_so(name: str) -> bool:
    return name.lower().endswith((".ome.tif", ".ome.tiff"))


def metadata_file(file: TiffFile) -> str | None:
    """The name of the file that holds the XML of a set, if this one only points to it."""
    text = file.ome_metadata if file.pages else None
    if not text or "BinaryOnly" not in text:
        return None
    pointers = _all(minidom.parseString(text), "BinaryOnly")
    return Path(pointers[0].getAttribute("MetadataFile")).name if pointers else None


def companion_xml(path: Path, name: str | None) -> str | None:
    """The XML of a set, if it has a file of its own."""
    companion = path.with_name(name) if name else path
    is_there = companion.suffix.lower() in (".ome", ".xml") and companion.is_file()
    return companion.read_text(encoding="utf-8") if is_there else None


def require_plausible_sizes(file: TiffFile) -> None:
    """tifffile would make a list of all the planes that the XML declares."""
    text = (file.ome_metadata if file.pages else None) or ""
    for pixels in re.findall(r"<(?:\w+:)?Pixels\s[^>]*", text):
        shape = tuple(map(int, re.findall(r"""\sSize[XYZCT]=["'](\d+)""", pixels)))
        require_plausible(file.filehandle.size + len(text), shape, np.uint8, sparse=True)


def read(file: TiffFile, stack: Stack, path: Path) -> dict[str, Any]:
    text = file.ome_metadata
    if not text or metadata_file(file):
        return {}
    document = minidom.parseString(text)
    own_id = _all(document, "OME")[0].getAttribute("UUID")
    absent = [image for image in _all(document, "Image") if not _is_present(image, own_id, path)]
    for image in absent:
        _remove(image)
    images = _all(document, "Pixels")
    if stack.dialect != OME or len(images) != len(stack.series):
        return {"the OME description, which does not fit its pages": True}
    metadata: dict[str, Any] = {KEY: document.toxml()}
    step, unit = (images[0].getAttribute(name) for name in ("TimeIncrement", "TimeIncrementUnit"))
    if "T" in stack.axes and (seconds := float(step or 0) * _SECONDS.get(unit, 0)) > 0:
        metadata["frame rate"] = 1 / seconds
    return metadata


def can_name(axes: Axes) -> bool:
    letters = axes.letters
    return len(set(letters)) == len(letters) and bool(re.fullmatch("[TZC]*(SYX|YXS?)", letters))


def can_hold(stored: Array, axes: Axes) -> bool:
    return can_name(axes) and stored.dtype in map(np.dtype, _TYPES)


def new_options(axes: Axes, frame_rate: float | None, remark: str) -> dict[str, Any]:
    """Arguments that have tifffile describe a stack."""
    timing = {"TimeIncrement": 1 / frame_rate} if frame_rate else {}
    return {
        "ome": True,
        "metadata": {"axes": axes.letters, **timing, **({"Description": remark} if remark else {})},
    }


def standing_alone(text: str, pages: int) -> str:
    """The XML of a new file, which holds the planes of all its images, one after the other."""
    document = minidom.parseString(text)
    if (root := _all(document, "OME")[0]).hasAttribute("UUID"):
        root.removeAttribute("UUID")  # it names the source, and a lone file needs none
    for stale in _all(document, "HashSHA1"):
        _remove(stale)
    images = _all(document, "Pixels")
    for index, pixels in enumerate(images):
        for name in _LOCATIONS:
            for old in _all(pixels, name):
                _remove(old)
        location = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
        location.setAttribute("IFD", str(index * pages // len(images)))
        location.setAttribute("PlaneCount", str(pages // len(images)))
        pixels.insertBefore(location, next(iter(_all(pixels, "Plane")), None))
    return document.toxml(encoding="UTF-8").decode()


def widened(text: str, samples: Array) -> str:
    """The XML, with as many significant bits as the `samples` need."""
    if samples.dtype.kind != "u" or "SignificantBits" not in text:
        return text
    document, needed = minidom.parseString(text), int(samples.max()).bit_length()
    for pixels in _all(document, "Pixels"):
        if bits := pixels.getAttribute("SignificantBits"):
            pixels.setAttribute("SignificantBits", str(max(int(bits), needed)))
    return document.toxml(encoding="UTF-8").decode()


def _is_present(image: minidom.Element, own_id: str, path: Path) -> bool:
    """Whether any plane of the image is in this file, under whatever name, or in one beside it."""
    files = _all(image, "UUID")
    return len(files) < len(_all(image, "TiffData")) or any(
        own_id in (node.nodeValue for node in each.childNodes)
        or (path.parent / each.getAttribute("FileName")).is_file()
        for each in files
    )


def _all(node: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    return list(node.getElementsByTagNameNS("*", name))


def _remove(element: minidom.Element) -> None:
    if parent := element.parentNode:
        parent.removeChild(element)
