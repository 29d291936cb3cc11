import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from tnrec import InputError, io

LENGTHS = {"T": 4, "Z": 5, "C": 2, "Y": 6, "X": 7, "S": 3}
ROLES = {"Y": "row", "X": "column", "Z": "depth", "C": "band", "S": "band", "T": "time"}


def stack(axes, dtype=np.uint8):
    return np.random.default_rng(0).integers(1, 100, [LENGTHS[a] for a in axes]).astype(dtype)


def in_order(array, axes, wanted):
    return array.transpose([axes.index(letter) for letter in wanted])


@pytest.mark.parametrize(
    ("kind", "axes", "read_as"),
    [
        ("imagej", "ZYX", "YXZ"),
        ("imagej", "TYX", "YXT"),
        ("imagej", "TYXS", "YXST"),
        ("imagej", "TZYX", "YXZT"),
        ("imagej", "TZCYX", "YXZCT"),
        ("ome", "CZYX", "YXZC"),
        ("ome", "CTZYX", "YXZCT"),
        ("ome", "ZSYX", "YXZS"),
        ("shaped", "TYXS", "YXST"),
        ("shaped", "YXT", "YXT"),
    ],
)
def test_a_stack_gives_its_roles_and_goes_back_as_it_was(kind, axes, read_as):
    stored, flag = stack(axes), {} if kind == "shaped" else {kind: True}
    model = "rgb" if "S" in axes else "minisblack"
    tifffile.imwrite("a.tif", stored, photometric=model, metadata={"axes": axes}, **flag)
    raster = io.read("a.tif")
    assert raster.roles == tuple(ROLES[letter] for letter in read_as)
    assert_array_equal(raster.data, in_order(stored, axes, read_as), strict=True)
    assert io.write("b.tif", replace(raster, data=raster.data + 1)) == []
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].kind, file.series[0].axes) == (kind, axes)
        assert_array_equal(file.asarray(), stored + 1)


@pytest.mark.parametrize(
    ("name", "given", "dtype", "kind", "axes"),
    [
        ("a.tif", "YXT", "uint16", "imagej", "TYX"),
        ("a.tif", "YXST", "uint8", "imagej", "TYXS"),
        ("a.tif", "TYXC", "float32", "imagej", "TCYX"),
        ("a.tif", "YXZT", "int16", "ome", "TZYX"),
        ("a.tif", "YXZCT", "int64", "shaped", "TZCYX"),
        ("a.ome.tif", "YXZ", "uint8", "ome", "ZYX"),
        ("a.ome.tif", "YXC", "uint8", "ome", "CYX"),
    ],
)
def test_any_raster_with_roles_says_its_axes(name, given, dtype, kind, axes):
    data = stack(given, dtype)
    assert io.write(name, io.Raster(data, roles=tuple(ROLES[letter] for letter in given))) == []
    with tifffile.TiffFile(name) as file:
        assert (file.series[0].kind, file.series[0].axes) == (kind, axes)
        assert_array_equal(file.asarray(), in_order(data, given, axes), strict=True)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_clip_keeps_its_frame_rate_and_alpha(name):
    roles, rate = ("row", "column", "band", "time"), {"frame rate": 12.5}
    clip = io.Raster(stack("YXST"), roles=roles, alpha=stack("YXT"), metadata=rate)
    assert io.write(name, clip) == []
    again = io.read(name)
    assert (again.roles, again.metadata["frame rate"]) == (roles, 12.5)
    assert_array_equal(again.data, clip.data)
    assert_array_equal(again.alpha, clip.alpha)


def test_a_clip_goes_to_a_folder_as_frames():
    clip = stack("YXST")
    io.write("frames", io.Raster(clip, roles=("row", "column", "band", "time")))
    assert_array_equal(np.asarray(Image.open("frames/frame_03.png")), clip[..., 2])
    with pytest.raises(InputError, match="frames or slices"):
        io.write("both", io.Raster(stack("YXZT"), roles=("row", "column", "depth", "time")))


@pytest.mark.parametrize("order", "<>")
def test_imagej_labels_and_look_up_tables_survive(order):
    green = np.uint8([np.zeros(256), np.arange(256), np.zeros(256)])
    said = {"Labels": ["GFP", "µ"], "LUTs": [green, green], "Info": "20 ms", "unit": "um"}
    options = {"imagej": True, "byteorder": order, "resolution": (2.5, 4)}
    tifffile.imwrite("a.tif", stack("CYX", "u2"), metadata={"axes": "CYX", **said}, **options)
    assert io.write("b.tif", io.read("a.tif")) == []
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
        assert new.pages[0].resolution == (2.5, 4)


def test_a_description_is_not_copied_to_data_that_it_no_longer_fits():
    tifffile.imwrite("a.tif", stack("TZYX"), imagej=True, metadata={"axes": "TZYX"})
    raster = io.read("a.tif")
    losses = io.write("b.tif", replace(raster, data=raster.data[..., :2]))
    assert losses == ["not kept in this TIFF: ImageJ metadata"]
    assert_array_equal(tifffile.imread("b.tif"), stack("TZYX")[:2])


def test_a_description_of_only_some_pages_hides_none():
    said = "ImageJ=1.51\nimages=2\nframes=2\n"
    tifffile.imwrite("a.tif", stack("ZYX"), description=said, metadata=None)
    raster = io.read("a.tif")
    assert io.write("b.tif", raster) == ["not kept in this TIFF: ImageJ metadata"]
    assert_array_equal(tifffile.imread("b.tif"), stack("ZYX"))


def test_the_images_of_an_ome_file_stay_images():
    with tifffile.TiffWriter("a.ome.tif") as file:
        for at in (0, 1):
            said = {"axes": "ZYX", "Name": f"well {at}", "PhysicalSizeX": 0.5}
            file.write(stack("ZYX") + at, metadata=said)
    raster = io.read("a.ome.tif")
    assert (raster.data.shape, raster.roles[2:]) == ((6, 7, 5, 2), ("depth", "band"))
    assert io.write("b.ome.tif", raster) == []
    with tifffile.TiffFile("b.ome.tif") as file:
        assert [each.name for each in file.series] == ["well 0", "well 1"]
        assert_array_equal(file.series[1].asarray(), stack("ZYX") + 1)
        assert file.ome_metadata.count('PhysicalSizeX="0.5"') == 2


def save_set(master, **options):
    """A plane in each file. `master` has the XML, and the others point to it."""
    ids = [f"urn:uuid:00000000-0000-4000-8000-00000000000{z}" for z in range(6)]
    head = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">{ids[z]}'
        "</UUID></TiffData>"
        for z in range(5)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="7" '
        f'SizeY="6" SizeZ="5" SizeC="1" SizeT="1">{planes}</Pixels></Image>'
    )
    Path("set").mkdir()
    for z, plane in enumerate(stack("ZYX")):
        name = f"z{z}.ome.tif"
        body = image if master in (name, "each") else f'<BinaryOnly MetadataFile="{master}"/>'
        xml = f'{head} UUID="{ids[z]}">{body}</OME>'
        tifffile.imwrite(f"set/{name}", plane, description=xml, metadata=None, ome=False, **options)
    if master.endswith(".ome"):
        Path("set", master).write_text(f'{head} UUID="{ids[5]}">{image}</OME>')


@pytest.mark.parametrize("master", ["each", "z2.ome.tif", "set.companion.ome"])
@pytest.mark.parametrize("source", ["set/z2.ome.tif", "set"])
def test_the_output_of_a_set_of_files_stands_alone(master, source):
    save_set(master)
    raster = io.read(source)
    assert io.write("set/out.ome.tif", replace(raster, data=raster.data + 1)) == []
    assert_array_equal(tifffile.imread("set/out.ome.tif"), stack("ZYX") + 1)
    shutil.move("set/out.ome.tif", "moved.ome.tif")
    assert_array_equal(tifffile.imread("moved.ome.tif"), stack("ZYX") + 1)
    assert b"z2.ome.tif" not in Path("moved.ome.tif").read_bytes()


@pytest.mark.parametrize("compression", [None, "zlib", "lerc"])
def test_a_set_of_files_is_read_in_windows(reads_alike, compression):
    save_set("set.companion.ome", compression=compression)
    found = reads_alike("set/z2.ome.tif").read(np.s_[1:6, 2:5, 0:5]).data
    assert_array_equal(found, in_order(stack("ZYX"), "ZYX", "YXZ")[1:, 2:5])


def test_a_part_of_a_set_says_so_and_an_absent_part_is_refused():
    save_set("z0.ome.tif")
    part = io.read("set/z3.ome.tif")
    assert "z0.ome.tif" in part.notes[-1]
    io.write("out.ome.tif", part)
    assert b"z0.ome.tif" not in Path("out.ome.tif").read_bytes()
    Path("set/z3.ome.tif").unlink()
    with pytest.raises(InputError, match="1 of the 5 planes"):
        io.read("set/z0.ome.tif")


def test_a_folder_of_stacks_goes_back_as_stacks():
    Path("scene").mkdir()
    for day in (1, 2):
        said = {"axes": "ZCYX"}
        tifffile.imwrite(f"scene/day{day}.tif", stack("ZCYX") + day, imagej=True, metadata=said)
    raster = io.read("scene")
    assert raster.data.shape == (6, 7, 20)
    assert io.write("out", raster) == []
    assert_array_equal(tifffile.imread("out/day2.tif"), stack("ZCYX") + 2)


@pytest.mark.parametrize(
    "options",
    [
        {"rowsperstrip": 2},
        {"compression": "zlib", "tile": (16, 16)},
        {"bigtiff": True, "byteorder": ">"},
    ],
)
def test_pages_that_repeat_their_tags_are_not_parsed_again(cube, monkeypatch, options):
    pages = np.concatenate([np.moveaxis(cube, 2, 0)] * 4)
    tifffile.imwrite("a.tif", pages, metadata=None, **options)
    parsed, parse = [], tifffile.TiffPage.__init__
    monkeypatch.setattr(
        tifffile.TiffPage, "__init__", lambda *each, **named: parsed.append(parse(*each, **named))
    )
    assert_array_equal(io.read("a.tif").data, np.moveaxis(pages, 0, 2))
    assert len(parsed) < len(pages) / 2


def test_a_later_page_is_read_by_its_own_strips(cube):
    pages = np.moveaxis(cube[:6], 2, 0).copy()
    tifffile.imwrite("a.tif", pages, metadata=None, rowsperstrip=3)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        offsets = file.pages[3].tags["StripOffsets"]
        offsets.overwrite(offsets.value[::-1])
    pages[3] = np.roll(pages[3], 3, axis=0)
    assert_array_equal(io.read("a.tif").data, np.moveaxis(pages, 0, 2))
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[2].tags["StripByteCounts"].overwrite((54, 60000))
    with pytest.raises(InputError, match="truncated"):
        io.read("a.tif")
