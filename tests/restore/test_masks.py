"""A mask means what its author saw."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps
from scipy.ndimage import binary_dilation

from tnrec.io import write

ROWS, COLUMNS = np.mgrid[:32, :40]
SOFT = np.clip(3.3 - abs(ROWS - 0.6 * COLUMNS - 3.2), 0, 1).round(1)  # how far paint covers
HARD = SOFT > 0.5
BAYER = np.eye(3, dtype=bool)[np.tile([[0, 1], [1, 2]], (16, 20))]
BLACK, WHITE, RED = (0, 0, 0), (255, 255, 255), (255, 0, 0)
PAINTS = [RED, (0, 0, 255), (255, 255, 0), (237, 28, 36), (0, 90, 0), (255, 200, 220), (128,) * 3]
INVERT = "--invert-mask"
ORIENTATION = 0x0112


def painted(cover, paint, ground):
    cover = cover[..., None].astype(float)
    return np.rint(cover * paint + (1 - cover) * ground).astype(np.uint8)


@pytest.fixture
def scene(tnrec):
    data = np.random.default_rng(0).integers(10, 200, (32, 40, 3), np.uint8)
    write("a.png", data)
    return data


@pytest.fixture
def holes(tnrec, solver, scene):
    """The entries that a mask has filled in. What the command said is kept as `holes.said`."""

    def run(mask, flags="", source="a.png"):
        if not isinstance(mask, str):
            Image.fromarray(mask).save(mask := "mask.png")
        solver.shift = 0
        tnrec(f"rpca {source} -o before.npy --force")
        solver.shift = 1
        run.said = tnrec(f"complete {source} --mask {mask} {flags} -o after.npy --force").stderr
        return np.load("after.npy") != np.load("before.npy")

    return run


def whole(pixels, bands=3):
    return np.dstack([pixels] * bands)


@pytest.mark.parametrize("paint", PAINTS, ids=str)
def test_paint_marks_whole_pixels_and_its_soft_edge_is_missing(holes, paint):
    for ground, flag in ((BLACK, INVERT), (WHITE, "")):
        assert_array_equal(holes(painted(SOFT, paint, ground), flag), whole(SOFT > 0))
        assert "Warning" not in holes.said
    for ground, flag in ((BLACK, ""), (WHITE, INVERT)):  # the paint is what is observed
        assert_array_equal(holes(painted(SOFT, paint, ground), flag), whole(SOFT < 1))


@pytest.mark.parametrize(("ground", "flag"), [(BLACK, INVERT), (WHITE, ""), ((200, 200, 190), "")])
def test_thin_strokes_of_several_colours_are_no_mosaic(holes, ground, flag):
    mask = painted(ROWS == COLUMNS, RED, ground)
    mask[5], mask[:, 30] = (0, 255, 0), (0, 0, 255)
    assert_array_equal(holes(mask, flag), whole((mask != ground).any(axis=2)))


def test_single_pixels_of_one_colour_are_whole(holes):
    dots = np.random.default_rng(1).random(SOFT.shape) < 0.3
    assert_array_equal(holes(painted(dots, RED, BLACK), INVERT), whole(dots))


@pytest.mark.parametrize("opacity", [255, 100])
@pytest.mark.parametrize("under", ["black", "white", "red", "grey", "photo"])
def test_on_a_transparent_ground_only_the_opacity_counts(holes, scene, under, opacity):
    colours = {"photo": scene, "grey": np.zeros(SOFT.shape, np.uint8)}.get(under)
    if colours is None:
        colours = Image.new("RGB", (40, 32), under)
    mask = np.dstack([colours, np.uint8(opacity * SOFT)])
    assert_array_equal(holes(mask, INVERT), whole(SOFT > 0))
    assert_array_equal(holes(mask), whole(SOFT < 1))


def test_a_drawing_with_a_transparent_border_keeps_its_strokes(holes):
    mask = np.dstack([painted(HARD, RED, WHITE), np.uint8(255) * (ROWS > 1)])
    assert_array_equal(holes(mask), whole(HARD | (ROWS <= 1)))


def test_black_beside_white_on_a_transparent_ground_is_missing_either_way(holes):
    mask = np.uint8(255) * np.dstack([ROWS > 8, HARD])
    assert_array_equal(holes(mask, INVERT), whole(HARD))
    assert_array_equal(holes(mask), whole(~HARD | (ROWS <= 8)))


def save_palette(name):
    picture = Image.fromarray(np.uint8(HARD))
    picture.putpalette([*WHITE, *RED])  # so index 0 is what is observed
    picture.save(name)


WHITE_IS_ZERO = {"photometric": "miniswhite", "metadata": None}
BLACK_ON_WHITE = {
    "palette.png": save_palette,
    "palette.gif": save_palette,
    "palette.bmp": save_palette,
    "palette.tif": save_palette,
    "1.png": lambda name: Image.fromarray(~HARD).save(name),
    "1.tif": lambda name: Image.fromarray(~HARD).save(name, compression="group4"),
    "16.png": lambda name: Image.fromarray(np.uint16(65535 - 300 * HARD)).save(name),
    "16.tif": lambda name: tifffile.imwrite(name, np.uint16(257) * painted(HARD, RED, WHITE)),
    "12.tif": lambda name: tifffile.imwrite(name, np.uint16(4095) * ~HARD),
    "float.tif": lambda name: tifffile.imwrite(name, np.float32(1 - SOFT * HARD)),
    "white 8.tif": lambda name: tifffile.imwrite(name, np.uint8(255) * HARD, **WHITE_IS_ZERO),
    "white 1.tif": lambda name: tifffile.imwrite(name, HARD, **WHITE_IS_ZERO),
    "booleans.tif": lambda name: tifffile.imwrite(name, ~HARD),
    "cmyk.tif": lambda name: Image.fromarray(painted(HARD, RED, WHITE)).convert("CMYK").save(name),
    "labels.png": lambda name: Image.fromarray(np.uint8(~HARD * (1 + ROWS % 3))).save(name),
    "grey.jpg": lambda name: Image.fromarray(np.uint8(255) * ~HARD).save(name),
}


@pytest.mark.parametrize("name", BLACK_ON_WHITE)
def test_it_is_the_same_in_any_encoding(holes, name):
    BLACK_ON_WHITE[name](name)
    assert_array_equal(holes(f"'{name}'"), whole(HARD))


@pytest.mark.parametrize("suffix", ["jpg", "webp"])
@pytest.mark.parametrize(
    ("paint", "ground", "flag"),
    [(BLACK, WHITE, ""), (WHITE, BLACK, INVERT), (RED, WHITE, ""), ((0, 0, 255), BLACK, INVERT)],
)
def test_a_lossy_mask_covers_its_soft_edge_and_little_more(holes, paint, ground, flag, suffix):
    Image.fromarray(painted(SOFT, paint, ground)).save(f"mask.{suffix}")
    found = holes(f"mask.{suffix}", flag)
    assert found[SOFT > 0.2].all()
    assert found[SOFT > 0].mean() > 0.97
    assert not found[~binary_dilation(SOFT > 0, np.ones((3, 3)), 5)].any()
    assert "lossy" in holes.said


def test_a_ground_that_compression_lifts_off_black_is_still_black(holes):
    Image.fromarray(painted(HARD, (0, 200, 0), (3, 3, 3))).save("mask.jpg", quality=40)
    found = holes("mask.jpg")
    assert found[~HARD].all()
    assert not found.all()


@pytest.mark.parametrize("share", [None, 0.02, 0.2, 0.5, 0.98])
def test_a_bayer_pattern_and_random_entries_mark_single_bands(holes, share):
    known = BAYER if share is None else np.random.default_rng(2).random(BAYER.shape) < share
    for mask, flag in ((np.uint8(255) * known, ""), (np.uint8(255) * ~known, INVERT)):
        assert_array_equal(holes(mask, flag), ~known)
        assert "Warning: the mask" not in holes.said


def test_a_mosaic_may_have_a_soft_hole(holes):
    mask = np.uint8(255 * BAYER * (1 - SOFT[..., None]))
    erased = np.dstack([np.uint8(255) * BAYER, np.uint8(255 * (1 - SOFT))])
    for each in (mask, erased):
        assert_array_equal(holes(each), ~BAYER | whole(SOFT > 0))


def test_the_data_shows_when_a_block_of_colour_means_one_band(holes, scene):
    known = ~(whole(HARD) & [False, True, False])
    write("dead.png", scene * known)
    assert_array_equal(holes(np.uint8(255) * known, source="dead.png"), ~known)
    assert_array_equal(holes(np.uint8(255) * known), whole(HARD))
    assert_array_equal(holes(np.uint8(known)), ~known)  # nobody sees a 1


@pytest.mark.parametrize("top", [1, 255])
def test_a_mask_of_four_bands_may_be_tagged_as_having_alpha(holes, top):
    known = np.random.default_rng(3).random((32, 40, 4)) < 0.7
    np.save("four.npy", np.zeros(known.shape))
    tifffile.imwrite("mask.tif", np.uint8(top) * known, photometric="rgb")
    assert_array_equal(holes("mask.tif", source="four.npy"), ~known)


@pytest.mark.parametrize("bands", [1, 4, 5])
def test_paint_covers_any_number_of_bands(holes, bands):
    np.save("cube.npy", np.zeros((32, 40, bands)))
    mask = np.dstack([painted(HARD, RED, BLACK), np.uint8(255) * HARD])
    for each in (mask, mask[..., :3]):
        assert_array_equal(holes(each, INVERT, "cube.npy"), whole(HARD, bands))


@pytest.mark.parametrize("name", ["mask.gif", "masks", "layers"])
def test_each_frame_may_be_painted(holes, name):
    covers = np.stack([np.roll(HARD, 3 * time, axis=0) for time in range(3)])
    first, *rest = frames = [Image.fromarray(painted(each, RED, BLACK)) for each in covers]
    first.save("mask.gif", save_all=True, append_images=rest)
    for folder in ("masks", "layers"):
        Path(folder).mkdir()
    for time, frame in enumerate(frames):
        frame.save(f"masks/{time}.png")
        Image.fromarray(painted(covers[time], (0, 0, 0, 255), 0)).save(f"layers/{time}.png")
    np.save("clip.npy", np.zeros((3, 32, 40, 3)))
    found = holes(name, f"{INVERT} --layout time,row,column,band", "clip.npy")
    assert_array_equal(found, np.stack([covers] * 3, axis=-1))


def test_a_photo_with_black_holes_serves_with_a_warning(holes, scene):
    assert_array_equal(holes(scene * ~whole(HARD)), whole(HARD))
    assert "no plain ground" in holes.said


def test_a_mask_with_no_ground_is_refused(tnrec, no_solve, scene):
    write("mask.png", painted(HARD, (250, 120, 0), (0, 130, 140)))
    said = tnrec("complete a.png --mask mask.png -o b.png", status=2).stderr
    assert "no black, white or transparent ground" in said


def save_turned(displayed, name, orientation):
    """Store it so that Pillow, as a viewer, shows `displayed`."""
    picture, exif = Image.fromarray(displayed), Image.Exif()
    picture.getexif()[ORIENTATION] = {6: 8, 8: 6}.get(orientation, orientation)
    stored = np.asarray(ImageOps.exif_transpose(picture))
    exif[ORIENTATION] = orientation
    Image.fromarray(stored).save(name, exif=exif)
    return stored


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("turns", [(6, 1), (3, 1), (1, 8), (5, 5), (2, 7)], ids=str)
def test_both_are_lined_up_as_they_are_displayed(holes, scene, suffix, turns):
    save_turned(scene, f"turned.{suffix}", turns[0])
    save_turned(np.uint8(255) * ~HARD, f"mask.{suffix}", turns[1])
    assert_array_equal(holes(f"mask.{suffix}", source=f"turned.{suffix}"), whole(HARD))
    assert_array_equal(np.load("before.npy"), scene)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_mask_that_fits_only_the_stored_pixels_is_turned_with_them(holes, scene, suffix):
    save_turned(scene, f"turned.{suffix}", 6)
    np.save("mask.npy", save_turned(np.uint8(~HARD), "unused.png", 6))
    assert_array_equal(holes("mask.npy", source=f"turned.{suffix}"), whole(HARD))
    assert "turned with it" in holes.said


@pytest.mark.parametrize("turn", [[[0, -1], [1, 1], [2, 1]], [[1, 1], [2, -1], [0, -1]]])
def test_a_volume_is_lined_up_by_its_affine(holes, turn):
    nibabel = pytest.importorskip("nibabel")
    known, affine = np.random.default_rng(4).random((6, 6, 6)) < 0.7, np.diag([-2.0, 3, 4, 1])
    nibabel.Nifti1Image(np.zeros(known.shape), affine).to_filename("a.nii")
    nibabel.Nifti1Image(np.uint8(known), affine).as_reoriented(np.array(turn)).to_filename("b.nii")
    assert_array_equal(holes("b.nii", source="a.nii"), ~known)
    nibabel.Nifti1Image(np.uint8(known), np.eye(4)).to_filename("unplaced.nii")
    assert_array_equal(holes("unplaced.nii", source="a.nii"), ~known)
    assert "another affine" in holes.said


def test_land_may_be_painted_too(tnrec, solver, scene):
    solver.shift = 1
    write("land.png", painted(SOFT, RED, BLACK))
    tnrec("rpca a.png --keep-missing land.png -o b.npy")
    assert_array_equal(np.load("b.npy") == scene, whole(SOFT > 0))


@pytest.mark.parametrize("name", ["four.tif", "four.png"])
def test_the_alpha_flag_says_what_the_last_channel_is(tnrec, solver, scene, name):
    solver.shift, data = 7, np.dstack([scene, scene[..., 0]]) * ~whole(HARD, 4)
    Image.fromarray(data).save(name)
    for alpha, fill in (("band", 7), ("transparency", 255)):
        tnrec(f"complete {name} --alpha {alpha} --missing-value 0 -o {alpha}.{name}")
        written = imagecodecs.imread(f"{alpha}.{name}")
        assert_array_equal(written, np.where(whole(HARD, 4), [7, 7, 7, fill], data))
    Image.fromarray(data + np.uint8([0, 0, 0, 1])).save(f"other.{name}")
    assert "inf" in tnrec(f"score {name} other.{name} --alpha transparency").stdout
    assert "inf" not in tnrec(f"score {name} other.{name} --alpha band").stdout
