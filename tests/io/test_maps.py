"""Georeferenced rasters. rasterio makes the inputs, and says what the outputs mean."""

import json
import pickle
import socket
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import ColorInterp

from tnrec import InputError, io

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

UTM = CRS.from_epsg(32611)
GRID = Affine(30, 0, 500000, 0, -20, 4100000)
WORLD_FILE = "30\n0\n0\n-20\n500015\n4099990\n"
GEOTIFF = [
    (33550, 12, 3, (30.0, 20.0, 0.0)),
    (33922, 12, 6, (0.0, 0.0, 0.0, 500000.0, 4100000.0, 0.0)),
    (34735, 3, 16, (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32611)),
]


def save(name, data, **options):
    """The dataset is still open, for more to be said of it."""
    bands = np.moveaxis(np.atleast_3d(data), 2, 0)
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    dataset = rasterio.open(
        name, "w", dtype=data.dtype, **size, **{"crs": UTM, "transform": GRID} | options
    )
    dataset.write(bands)
    return dataset


def seen(name, *attributes):
    with rasterio.open(name) as dataset:
        return [getattr(dataset, attribute) for attribute in attributes]


def masked_by_gdal(name):
    with rasterio.open(name) as dataset:
        return np.moveaxis(dataset.read_masks(), 0, 2) == 0


@pytest.mark.parametrize(
    ("no_data", "options"),
    [
        (-9999.9, {"compress": "lzw", "predictor": 3, "interleave": "band"}),
        (np.nan, {"compress": "lerc", "tiled": True, "blockxsize": 16, "blockysize": 16}),
        (None, {"compress": "lerc_zstd", "interleave": "band"}),
        (-3.4028234663852886e38, {"sparse_ok": True, "blockysize": 1}),
    ],
)
def test_no_data_in_every_codec_and_tiling(cube, no_data, options):
    data, hole = cube.astype(np.float32), cube < 9000
    hole[2] = True
    data[hole] = np.nan if no_data is None else no_data
    save("a.tif", data, nodata=no_data, **options).close()
    raster = io.read("a.tif")
    assert_array_equal(raster.missing, hole)
    assert io.write("b.tif", raster) == []
    said = ("crs", "transform", "nodata", "interleaving", *["block_shapes"] * ("tiled" in options))
    np.testing.assert_equal(seen("b.tif", *said), seen("a.tif", *said))
    with rasterio.open("b.tif") as dataset:
        assert_array_equal(np.moveaxis(dataset.read(), 0, 2), data, strict=True)


@pytest.mark.parametrize("is_internal", [True, False])
def test_a_mask_is_read_and_written(photo, is_internal):
    hole = np.dstack([photo[:, :, 0] < 60] * 3)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_internal), save("a.tif", photo) as dataset:
        dataset.write_mask(~hole[:, :, 0])
    assert Path("a.tif.msk").exists() != is_internal
    assert_array_equal(io.read("a.tif").missing, hole)
    assert io.write("b.tif", io.read("a.tif")) == []
    assert_array_equal(masked_by_gdal("b.tif"), hole)
    assert [file.name for file in Path().glob("b*")] == ["b.tif"]
    assert io.write("b.webp", io.read("a.tif")) == ["not kept in WebP: GeoTIFF tags, mask"]


def test_a_no_data_colour_becomes_a_mask(photo):
    with save("a.tif", photo // 128) as dataset:
        dataset.update_tags(NODATA_VALUES="0 0 1")
    io.write("b.tif", io.read("a.tif"))
    assert_array_equal(masked_by_gdal("b.tif")[:, :, 0], (photo // 128 == [0, 0, 1]).all(axis=2))


def test_what_is_said_of_each_band_survives(cube):
    data = np.insert(cube[:, :, :3], 1, 65535, axis=2)
    with save("a.tif", data[:1], photometric="minisblack") as dataset:
        names = ("blue", "alpha", "green", "red")
        dataset.colorinterp = [ColorInterp[name] for name in names]
        dataset.scales, dataset.offsets = (2.75e-5, 1, 0.5, 1), (-0.2, 0, 0, 3)
        dataset.descriptions, dataset.units = ("B2", None, "B3", "Bü"), ("K", None, "m", None)
        dataset.update_tags(AREA_OR_POINT="Point", SENSOR="OLI", TIFFTAG_ARTIST="Zoë")
        dataset.update_tags(3, STATISTICS_MEAN=7, GAIN="high")
        dataset.update_tags(ns="IMAGERY", CLOUDCOVER=5)
    raster = io.read("a.tif")
    assert_array_equal(raster.data, cube[:1, :, :3])
    assert io.write("b.tif", raster) == ["not kept in TIFF: the old statistics"]
    said = ("scales", "offsets", "descriptions", "units", "colorinterp", "transform")
    assert seen("b.tif", *said) == seen("a.tif", *said)
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert old.tags().items() <= new.tags().items()
        assert (new.tags(3), new.tags(ns="IMAGERY")) == ({"GAIN": "high"}, {"CLOUDCOVER": "5"})
    io.write("b.hdr", raster)
    assert seen("b.img", "scales", "offsets") == [(2.75e-5, 0.5, 1), (-0.2, 0, 3)]
    io.write("b.png", raster)
    assert_array_equal(io.read("b.png").data, cube[:1, :, 2::-1])


def test_a_map_of_classes_keeps_its_indices_and_colours(photo):
    classes, colours = photo[:, :, 0] // 100, {0: (0, 0, 0), 1: (255, 0, 9), 2: (0, 200, 0)}
    with save("a.tif", classes, nodata=0) as dataset:
        dataset.write_colormap(1, colours)
    raster = io.read("a.tif")
    assert_array_equal(raster.data, classes)
    assert_array_equal(raster.missing, classes == 0)
    assert io.write("b.tif", raster) == []
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert new.colormap(1) == old.colormap(1)


def test_a_map_is_not_turned_but_keeps_its_orientation(photo):
    tifffile.imwrite("a.tif", photo, extratags=[*GEOTIFF, (274, 3, 1, 3)])
    assert_array_equal(io.read("a.tif").data, photo)
    assert io.write("b.tif", io.read("a.tif")) == []
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(file.asarray(), photo)
        assert file.pages[0].tags["Orientation"].value == 3


def test_control_points_survive(photo):
    points = [GroundControlPoint(r, c, 5e5 + 30 * c, 4e6 - r) for r, c in ((0, 0), (7, 0), (0, 9))]
    save("a.tif", photo, transform=None, gcps=points).close()
    assert io.write("b.tif", io.read("a.tif")) == []
    [(found, crs)] = seen("b.tif", "gcps")
    assert ([(p.row, p.x) for p in found], crs) == ([(p.row, p.x) for p in points], UTM)
    assert io.write("b.hdr", io.read("a.tif")) == ["not kept in ENVI: GeoTIFF tags"]


def test_a_projection_beyond_geotiff_gets_a_sidecar(photo):
    crs = CRS.from_proj4("+proj=ob_tran +o_proj=longlat +o_lat_p=39 +lon_0=18 +R=6371229")
    save("a.tif", photo, crs=crs).close()
    assert io.write("b.tif", io.read("a.tif")) == []
    assert sorted(file.name for file in Path().iterdir() if file.name[0] != "a") == [
        "b.tif",
        "b.tif.aux.xml",
    ]
    assert seen("b.tif", "crs") == seen("a.tif", "crs") != [None]


@pytest.mark.parametrize("options", [{}, {"compression": "jpeg2000"}])
def test_maps_that_gdal_cannot_read_whole_keep_their_place(cube, options):
    stored = cube[:, :, 0] if options else np.moveaxis(cube, 2, 0)
    tifffile.imwrite("a.tif", stored, extratags=[*GEOTIFF, (271, 2, 0, "a camera")], **options)
    assert io.write("b.tif", io.read("a.tif")) == []
    assert_array_equal(tifffile.imread("b.tif"), stored)
    assert seen("b.tif", "crs", "transform") == [UTM, GRID]


@pytest.mark.parametrize(
    ("name", "world"), [("a.tif", "a.tfw"), ("A.TIF", "A.TFW"), ("a.png", "a.wld")]
)
def test_a_world_file_and_a_prj_go_into_the_tags(photo, name, world):
    Image.fromarray(photo).save(name)
    Path(world).write_text(WORLD_FILE)
    Path(name).with_suffix(".prj").write_text(UTM.to_wkt(version="WKT1_ESRI"))
    assert io.write("b.tif", io.read(name)) == []
    assert [file.name for file in Path().glob("b*")] == ["b.tif"]
    assert seen("b.tif", "crs", "transform") == [UTM, GRID]


def test_a_picture_with_a_world_file_gets_one(photo):
    save("a.png", photo, worldfile=True).close()
    assert io.write("b.bmp", io.read("a.png")) == []
    assert_allclose(np.loadtxt("b.bpw"), np.loadtxt(WORLD_FILE.split()))
    assert seen("b.bmp", "crs", "transform") == [UTM, GRID]


def test_aux_xml_overrules_the_tags(photo):
    save("a.tif", photo, nodata=0).close()
    values = photo[0, 0]
    bands = "".join(
        f'<PAMRasterBand band="{at + 1}"><NoDataValue>{value}</NoDataValue><Scale>2</Scale>'
        "<CategoryNames><Category>sea</Category></CategoryNames></PAMRasterBand>"
        for at, value in enumerate(values)
    )
    place = "<GeoTransform>1, 2, 0, 3, 0, -2</GeoTransform>"
    Path("a.tif.aux.xml").write_text(f"<PAMDataset>{place}{bands}</PAMDataset>")
    raster = io.read("a.tif")
    assert_array_equal(raster.missing, photo == values)
    assert io.write("b.tif", replace(raster, masked=None)) == [
        "not kept in TIFF: each band's own no-data value, the names of its classes"
    ]
    assert seen("b.tif", "transform", "scales") == [Affine(2, 0, 1, 0, -2, 3), (2, 2, 2)]


@pytest.mark.parametrize(
    ("name", "contents"),
    [("a.tif.aux.xml", b"<PAMDataset><SR"), ("a.tif.msk", b"II*\0\x08\0"), ("a.tfw", b"30\n0\n")],
)
def test_a_damaged_sidecar_is_not_passed_over(photo, name, contents):
    Image.fromarray(photo).save("a.tif")
    Path(name).write_bytes(contents)
    with pytest.raises(InputError, match=f"{name}, which belongs to it"):
        io.read("a.tif")


def test_stale_sidecars_go_with_the_file_that_they_described(photo):
    stale = ["a.tif.aux.xml", "a.tif.msk", "a.tif.ovr", "a.tfw"]
    for name in (*stale, "a.wld", "a.png"):  # a.wld may be a.png's
        Path(name).write_text(WORLD_FILE)
    with pytest.raises(InputError, match="force"):
        io.write("a.tif", photo)
    io.write("a.tif", photo, force=True)
    assert sorted(file.name for file in Path().iterdir()) == ["a.png", "a.tif", "a.wld"]


@pytest.mark.parametrize("sidecar", ["a.tif.msk", "a.tif.ovr", "a.tif.aux.xml", None])
def test_no_address_in_a_file_is_opened(photo, monkeypatch, sidecar):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        with save("a.tif", photo) as dataset:
            if sidecar is None:
                dataset.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{url}")
        link = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
        service = f"<GDAL_WMTS><GetCapabilitiesUrl>{url}</GetCapabilitiesUrl></GDAL_WMTS>"
        if sidecar:
            is_xml = sidecar.endswith(".xml")
            Path(sidecar).write_text(f"<PAMDataset>{link}</PAMDataset>" if is_xml else service)
        if sidecar == "a.tif.ovr":
            assert_array_equal(io.read("a.tif").data, photo)
        else:
            with pytest.raises(InputError, match=r"no such link|not a TIFF mask"):
                io.read("a.tif")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("crs", "grid"),
    [
        (UTM, GRID),
        (CRS.from_epsg(5070), GRID),
        (CRS.from_epsg(4326), Affine(0.01, 0, -117, 0, -0.01, 36)),
        (UTM, Affine(4, 3, 5e5, 3, -4, 4e6)),
    ],
)
def test_any_projection_and_no_data_survive_through_envi(cube, crs, grid):
    band = cube[:, :, 0].astype(np.float32)
    band[1, 2] = -9999.9
    save("a.tif", band, crs=crs, transform=grid, nodata=-9999.9).close()
    assert io.write("b.hdr", io.read("a.tif")) == io.write("c.tif", io.read("b.hdr")) == []
    assert np.argwhere(masked_by_gdal("c.tif")).tolist() == [[1, 2, 0]]
    for name in ("b.img", "c.tif"):
        found, transform = seen(name, "crs", "transform")
        assert found.to_dict() == crs.to_dict()
        assert transform.almost_equals(grid, 1e-6)


@pytest.mark.parametrize(("datum", "code"), [("WGS-84", 32611), ("North America 1983", 26911)])
def test_map_info_alone_places_a_cube(cube, datum, code):
    place = f"{{UTM, 1.5, 1.5, 500015, 4099990, 30, 20, 11, North, {datum}, units=Meters}}"
    assert io.write("a.tif", io.Raster(cube, metadata={"map info": {"map info": place}})) == []
    assert seen("a.tif", "crs", "transform") == [CRS.from_epsg(code), GRID]


@pytest.mark.parametrize(
    "place",
    [
        "{Albers, 1, 1, 5, 4, 3, 3}",
        "{UTM, 1, 1, 5, 4, 3, 3, 11, North}",
        "{UTM, 1, 1, 5, 4, 3, 3, 54, North, Tokyo Mean}",
        "{UTM, 50, 50, 5, 4, 3, 3, 11, North, WGS-84, rotation=75}",
    ],
)
def test_a_map_that_cannot_be_translated_is_reported(cube, place):
    raster = io.Raster(cube, metadata={"map info": {"map info": place}})
    assert io.write("a.tif", raster) == ["not kept in TIFF: map info"]


def test_a_sheared_grid_is_not_kept_in_envi(cube):
    save("b.tif", cube, transform=Affine(30, 5, 0, 0, -20, 0)).close()
    assert io.write("b.hdr", io.read("b.tif")) == ["not kept in ENVI: GeoTIFF tags"]


@pytest.mark.parametrize(
    ("other", "rows", "reason"),
    [
        (
            {"transform": Affine(30, 0, 500015, 0, -20, 4100000)},
            7,
            r"corner is at \(500015, 4100000\)",
        ),
        (
            {"transform": Affine(60, 0, 500000, 0, -40, 4100000)},
            4,
            "pixels measure 60 x 40, not 30 x 20",
        ),
        ({"crs": CRS.from_epsg(32612)}, 7, "projection is EPSG:32612, not EPSG:32611"),
    ],
)
def test_a_folder_on_different_grids_is_refused_with_the_reason(cube, other, rows, reason):
    Path("scene").mkdir()
    for name in ("green", "red"):
        save(f"scene/{name}.tif", cube[:, :, 0]).close()
    save("scene/swir.tif", cube[:rows, :, 1], **other).close()
    with pytest.raises(
        InputError, match=f"swir.tif is on another grid than green.tif: its {reason}"
    ):
        io.read("scene")


def test_pages_on_different_grids_are_refused_but_may_share_the_first_ones_tags(cube):
    once = [(*tag, True) for tag in (*GEOTIFF, (42113, 2, 0, str(cube[1, 2, 3])))]
    tifffile.imwrite("a.tif", np.moveaxis(cube, 2, 0), extratags=once, metadata=None)
    assert_array_equal(io.read("a.tif").missing, cube == cube[1, 2, 3])
    moved = (33922, 12, 6, (0.0, 0.0, 0.0, 500030.0, 4100000.0, 0.0))
    tifffile.imwrite("a.tif", cube[:, :, 0], extratags=[moved], metadata=None, append=True)
    with pytest.raises(InputError, match="pages lie on different grids"):
        io.read("a.tif")


def test_a_folder_on_one_grid_keeps_each_bands_scale(cube):
    Path("scene").mkdir()
    for at in range(3):
        nearly = Affine(30, 0, 500000 + at * 1e-6, 0, -20, 4100000)
        with save(f"scene/b{at}.tif", cube[:, :, at], transform=nearly) as dataset:
            dataset.scales, dataset.offsets = [0.5**at], [at // 2]
    raster = io.read("scene")
    assert io.write("a.tif", raster) == io.write("bands", io.read("a.tif")) == []
    assert seen("a.tif", "transform", "scales", "offsets") == [GRID, (1, 0.5, 0.25), (0, 0, 1)]
    assert seen("bands/band_03.tif", "crs", "scales", "offsets") == [UTM, (0.25,), (1,)]


@pytest.mark.parametrize(
    "copied",
    [lambda tags: json.loads(json.dumps(tags)), dict, lambda t: pickle.loads(pickle.dumps(t))],
)
def test_the_geotiff_tags_are_a_dictionary_that_can_be_copied(cube, copied):
    tifffile.imwrite("a.tif", cube[:, :, 0], extratags=GEOTIFF)
    tags = io.read("a.tif").metadata["GeoTIFF tags"]
    assert tags == {code: (kind, value) for code, kind, _, value in GEOTIFF}
    for name in ("b.tif", "b.img"):
        io.write(name, io.Raster(cube, metadata={"GeoTIFF tags": copied(tags)}))
        assert seen(name, "crs", "transform") == [UTM, GRID]


def test_files_with_identical_tags_share_one_look_up_and_nothing_else(cube, monkeypatch):
    for at, name in enumerate("abcd"):
        with save(f"{name}.tif", cube[:, :, at], nodata=7 + (name == "d")) as dataset:
            dataset.update_tags(SENSOR="OLI")
    place = "<GeoTransform>1, 2, 0, 3, 0, -2</GeoTransform>"
    Path("c.tif.aux.xml").write_text(f"<PAMDataset>{place}</PAMDataset>")
    io.read("a.tif").metadata["GDAL metadata"][""]["SENSOR"] = "edited"
    with monkeypatch.context() as patch:
        patch.setattr(rasterio, "open", lambda *_, **__: pytest.fail("GDAL was asked again"))
        second = io.read("b.tif")
    assert_array_equal(second.data, cube[:, :, 1])
    assert second.metadata["GDAL metadata"] == {"": {"SENSOR": "OLI"}}
    assert io.read("c.tif").metadata["GeoTIFF tags"][33550][1] == (2, 2, 0)
    assert io.read("d.tif").no_data == 8


def test_bands_that_differ_in_their_own_metadata_share_one_look_up(cube, monkeypatch):
    for at, name in enumerate("ab"):
        with save(f"{name}.tif", cube[:, :, at]) as dataset:
            dataset.descriptions, dataset.units = [f"{at} µm"], [name]
            dataset.scales, dataset.offsets = [2.75e-5 * 2**at], [-0.2 - at]
            dataset.update_tags(DATE=f"202{at}", TIFFTAG_DATETIME=f"202{at}:01:01 00:00:00")
            dataset.update_tags(1, STATISTICS_MEAN=at, GAIN=name)
    io.read("a.tif")
    monkeypatch.setattr(rasterio, "open", lambda *_, **__: pytest.fail("GDAL was asked again"))
    metadata = io.read("b.tif").metadata
    (band,) = metadata["band descriptions"]
    assert (band.description, band.unit, band.tags) == ("1 µm", "b", {"GAIN": "b"})
    assert (metadata["scales"], metadata["offsets"]) == ([5.5e-5], [-1.2])
    assert metadata["GDAL metadata"] == {"": {"DATE": "2021"}}
    assert metadata["the old statistics"]


@pytest.mark.parametrize(
    "items",
    [
        '<Item name="A">{}</Item>',
        '<Item name="A" domain="IMAGERY">{}</Item><Item name="A">1</Item>',
        '<Item name="A">{}</Item><Item name="a">1</Item>',
        '<Item name="A" sample="0" role="description">{}</Item><Item name="B" sample="5">1</Item>',
        '<Item name="A" sample="0" role="scale">{}</Item>',
        '<Item name="A" sample="0" role="colorinterp">{}</Item>',
        '<Item name="NODATA_VALUES">{}</Item>',
        '<!-- <Item name="A" sample="0" role="offset">{}</Item> -->',
    ],
)
def test_metadata_does_not_depend_on_the_file_read_before(cube, items):
    def read(value):
        xml = f"<GDALMetadata>{items.format(value)}</GDALMetadata>"
        tifffile.imwrite("a.tif", cube[:, :, 0], extratags=[*GEOTIFF, (42112, 2, 0, xml)])
        raster = io.read("a.tif")
        return raster.metadata, raster.missing.tolist()

    save("unrelated.tif", cube).close()
    for value in ("0.25", "2,5", " 3 ", "", "Red", "a &amp;amp; b", "x=y: z", cube[0, 0, 0]):
        io.read("unrelated.tif")
        alone = read(value)
        io.read("unrelated.tif")
        read("1")
        assert read(value) == alone


def test_the_only_strip_may_be_padded_beyond_the_image(cube):
    save("a.tif", cube[:, :, 0], compress="zstd").close()
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["ImageLength"].overwrite(5)
    assert_array_equal(io.read("a.tif").data, cube[:5, :, 0])


def test_a_last_strip_may_be_padded_to_full_height(cube):
    padded = np.vstack([cube[:, :, 0], cube[:1, :, 1]])
    strips = (zlib.compress(half.astype("<u2").tobytes()) for half in np.split(padded, 2))
    layout = {"shape": (7, 9), "dtype": "<u2", "rowsperstrip": 4, "compression": "zlib"}
    tifffile.imwrite("a.tif", strips, extratags=GEOTIFF, **layout)
    assert_array_equal(io.read("a.tif").data, cube[:, :, 0])


def test_edited_tags_move_the_map(cube):
    save("a.tif", cube).close()
    raster = io.read("a.tif")
    raster.metadata["GeoTIFF tags"][33550] = (12, (60.0, 40.0, 0.0))
    raster.metadata["TIFF tags"] = {315: (2, "Zoë")}
    io.write("b.tif", raster)
    assert seen("b.tif", "crs", "transform") == [UTM, Affine(60, 0, 500000, 0, -40, 4100000)]
    with rasterio.open("b.tif") as dataset:
        assert dataset.tags()["TIFFTAG_ARTIST"] == "Zoë"
    with pytest.raises(InputError, match=r"not \{code: \(type, value\)\}"):
        io.write("c.tif", io.Raster(cube, metadata={"GeoTIFF tags": {33550: 30}}))


def test_without_symbolic_links_a_map_and_its_sidecars_are_read_in_place(cube, monkeypatch):
    name, valid = "a & <b>.tif", cube[..., 0] > 9000
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 0, 0, -30, 0)}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(name, "w", "GTiff", 9, 7, 5, dtype="uint16", **place) as file,
    ):
        file.write(np.moveaxis(cube, 2, 0))
        file.write_mask(valid)
    assert Path(f"{name}.msk").exists()

    def refuse(*_):
        raise OSError("a required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    monkeypatch.setattr("shutil.copyfile", lambda *_: pytest.fail("the file was copied"))
    raster = io.read(name)
    assert np.array_equal(raster.data, cube)
    assert np.array_equal(raster.missing[..., 0], ~valid)
    assert "GeoTIFF tags" in raster.metadata
