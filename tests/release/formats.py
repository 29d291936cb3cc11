"""Run the commands of a `formats` folder, and describe a file by libraries other than tnrec.

At a release, `python formats.py FOLDER` writes FOLDER/out and FOLDER/read.json.
"""

import json
import os
import re
import sys
from hashlib import sha256
from pathlib import Path

import av
import h5py
import imagecodecs
import netCDF4
import nibabel
import numpy as np
import rasterio
import scipy.io
import tifffile
import zarr
from click.testing import CliRunner
from PIL import Image, ImageSequence
from PIL.ExifTags import IFD

from tnrec.cli.main import main
from tnrec.io import read, write

SOLVERS = {"complete": "--method halrtc --tol 1e-6", "rpca": "--method trpca --tol 1e-6"}
SIDECARS = {".hdr": ".img", ".png": ".pgw"}
# These tags say where the bytes lie, which is a library's choice.
PLACES = "StripOffsets StripByteCounts RowsPerStrip TileOffsets TileByteCounts"
# A new identifier for each file, and the version of the library that wrote it.
OME_STAMPS = re.compile(r' (UUID|Creator)="[^"]*"')


def commands(folder):
    lines = (folder / "commands.txt").read_text("utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def run(line):
    verb, *words = line.split()
    if verb == "convert":
        write(words[1], read(words[0]))
        return
    result = CliRunner().invoke(main, f"{line} {SOLVERS[verb]}", catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert ("2 blocks" in result.stderr) == ("--memory" in words)


def as_read(path):
    """What the public attributes of `tnrec.io.read(path)` hold."""
    raster = read(path)
    arrays = {name: getattr(raster, name) for name in ("data", "alpha", "missing")}
    return {
        **{name: _digest(array) for name, array in arrays.items() if array is not None},
        "roles": raster.roles and list(raster.roles),
        "no_data": repr(raster.no_data),
        "item_names": raster.item_names and list(raster.item_names),
        "times": None
        if raster.times is None
        else np.datetime_as_string(raster.times, "s").tolist(),
        "metadata": {name: _plain(value) for name, value in raster.metadata.items()},
    }


def _digest(array):
    values = sha256(np.nan_to_num(array.astype("<f8"), nan=-1).tobytes()).hexdigest()[:16]
    return f"{array.shape} {array.dtype} {values}"


def _plain(value):
    """As JSON has it. Of any other kind of value, only its presence is public."""
    try:
        return json.loads(json.dumps(value))
    except TypeError:
        return "present"


def describe(path):
    """The values and the metadata of a file, as nested dicts and lists."""
    if path.is_dir() and path.suffix != ".zarr":
        return {each.name: describe(each) for each in path.iterdir()}
    for suffixes, describer in DESCRIBERS.items():
        if path.suffix in suffixes.split():
            return describer(path)
    return path.read_bytes()


def _picture(path):
    with Image.open(path) as image:
        frames = [
            {"pixels": np.asarray(frame.convert("RGBA")), "mode": frame.mode, **_info(frame)}
            for frame in ImageSequence.Iterator(image)
        ]
    deep = imagecodecs.png_decode(path.read_bytes()) if path.suffix == ".png" else None
    return {"frames": frames, "in all its bits": deep}


def _info(image):
    """With the EXIF tags, and not their bytes. Some versions of Pillow add an empty directory."""
    exif = image.getexif()
    tags = {**exif, IFD.Exif: exif.get_ifd(IFD.Exif)}
    return {**image.info, "exif": tags}


def _video(path):
    with av.open(path) as container:
        stream = container.streams.video[0]
        frames = [
            {"pixels": frame.to_ndarray(format="rgb24"), "time": frame.time}
            for frame in container.decode(stream)
        ]
        coder = stream.codec_context
        coding = (coder.codec.name, coder.pix_fmt, coder.color_range, stream.average_rate)
        tags = {key: text for key, text in container.metadata.items() if key.lower() == "title"}
    return {"frames": frames, "coding": coding, "tags": tags}


def _tiff(path):
    with tifffile.TiffFile(path) as file:
        pages = [{"pixels": page.asarray(), **_tags(page)} for page in file.pages]
        if not file.is_geotiff:
            return pages
    with rasterio.open(path) as dataset:
        place = (dataset.crs.to_epsg(), dataset.transform, dataset.nodata, dataset.tags())
        return {"pages": pages, "place": place, "masks": dataset.read_masks()}


def _tags(page):
    tags = {tag.name: tag.value for tag in page.tags if tag.name not in PLACES.split()}
    return tags | {"ImageDescription": OME_STAMPS.sub("", page.description)}


def _numpy(path):
    if path.suffix == ".npy":
        return np.load(path)
    with np.load(path) as archive:
        return dict(archive)


def _matlab(path):
    if not h5py.is_hdf5(path):
        variables = scipy.io.loadmat(path, simplify_cells=True)
        return {name: value for name, value in variables.items() if name != "__header__"}
    with h5py.File(path) as file:
        return {name: {"values": node[()], **node.attrs} for name, node in file.items()}


def _netcdf(path):
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        variables = {
            name: {"values": each[...], "dimensions": each.dimensions, **each.__dict__}
            for name, each in dataset.variables.items()
        }
        return {"model": dataset.data_model, "variables": variables, **dataset.__dict__}


def _zarr(path):
    root = zarr.open(path, mode="r")
    nodes = {"": root} | (dict(root.members(None)) if isinstance(root, zarr.Group) else {})
    return {
        name: {"attributes": dict(node.attrs), **_chunked(node)} for name, node in nodes.items()
    }


def _chunked(node):
    if isinstance(node, zarr.Group):
        return {"version": node.metadata.zarr_format}
    names = getattr(node.metadata, "dimension_names", None)
    form = (node.metadata.zarr_format, node.chunks, node.fill_value, names)
    return {"values": node[...], "form": form}


def _nifti(path):
    image = nibabel.load(path)
    scaling = (image.dataobj.slope, image.dataobj.inter)
    return {"values": image.dataobj.get_unscaled(), "scaling": scaling, **image.header}


DESCRIBERS = {
    ".png .jpg .bmp .gif .webp": _picture,
    ".mkv .avi .mov .mp4": _video,
    ".tif": _tiff,
    ".npy .npz": _numpy,
    ".mat": _matlab,
    ".nc": _netcdf,
    ".zarr": _zarr,
    ".nii .gz": _nifti,
}


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    Path("out").mkdir()
    for command in commands(Path()):
        run(command)
    inputs = [path for path in sorted(Path("in").iterdir()) if path.suffix not in SIDECARS.values()]
    rows = [f" {json.dumps(path.name)}: {json.dumps(as_read(path))}" for path in inputs]
    Path("read.json").write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
