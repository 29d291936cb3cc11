import pickle

import numpy as np
import pytest
from PIL import Image
from skimage import transform

from tnrec import InputError
from tnrec.datasets import MissingDatasetError, from_files, open_dataset
from tnrec.datasets.manifest import NAMES, read_manifest
from tnrec.datasets.store import data_root, find_samples, verify_samples
from tnrec.io import write

PHOTO = open_dataset("bundled-photos").load("chelsea").data.astype(np.uint8)[:16, :24]


def halved(cube):
    return transform.downscale_local_mean(cube[:6].astype(float), (2, 2, 1))


@pytest.mark.parametrize("name", NAMES)
def test_manifests_are_consistent(name):
    manifest = read_manifest(name)
    assert len(manifest.hashes) <= manifest.size
    assert all(len(bytes.fromhex(each)) == 32 for each in manifest.hashes.values())
    assert bool(manifest.archives) == bool(manifest.unverified) == (not name.startswith("bundled"))


def test_the_bundled_photos_are_scikit_images():
    photos, manifest = open_dataset("bundled-photos"), read_manifest("bundled-photos")
    files = find_samples(manifest, data_root())
    assert photos.names == ["astronaut", "chelsea", "coffee", "rocket"]
    for name in photos.names:
        sample = photos.load(name)
        assert (sample.kind, sample.data_range, sample.data.dtype) == ("photo", 255, float)
        (file,) = files[name]
        assert np.array_equal(sample.data, Image.open(file))
    assert verify_samples(manifest, files).by_hash == photos.names  # the hashes of its registry


def test_the_bundled_cube_is_tensorlys():
    original = pytest.importorskip("tensorly.datasets").load_indian_pines().tensor[..., :31]
    sample = open_dataset("bundled-cube").load("indian_pines")
    assert np.array_equal(sample.data, original)
    assert (sample.kind, sample.data_range) == ("cube", original.max())


@pytest.mark.parametrize("given", ["tree", "archive", "folder with the archive"])
def test_bsd500_is_found_among_other_files(tmp_path, make, given):
    jpeg = make.image(PHOTO, ".jpg")
    members = {
        "BSR/BSDS500/data/images/train/122048.jpg": jpeg,
        "BSR/BSDS500/data/images/val/3096.jpg": jpeg,
        "BSR/BSDS500/data/images/val/._3096.jpg": b"resource fork",
        "BSR/BSDS500/data/images/val/Thumbs.db": b"",
        "BSR/bench/data/images/2018.jpg": jpeg,
        "other/images/train/1.jpg": jpeg,
    }
    if given != "tree":
        members = {"BSR_bsds500.tgz": make.tgz(members)}
    folder = make.tree(tmp_path / "a" / "b", members)
    root = folder / "BSR_bsds500.tgz" if given == "archive" else tmp_path
    dataset = open_dataset("bsd500", data_dir=root)
    assert (dataset.names, dataset.full_size) == (["train/122048", "val/3096"], 500)
    assert np.abs(dataset.load("val/3096").data - PHOTO).mean() < 3


def test_both_editions_of_ns2002_give_the_same_sample(tmp_path, make, cube):
    reflectances = cube / 40000
    reflectances[3] = 0  # a dark row inside the scene is no border
    bordered = np.pad(reflectances, ((3, 1), (0, 5), (0, 0)))
    make.tree(
        tmp_path,
        {
            "scene1.mat": make.scene(reflectances),
            "zips/scene2.zip": make.zip({"scene2/scene2.mat": make.scene(bordered)}),
        },
    )
    dataset = open_dataset("ns2002", data_dir=tmp_path)
    assert dataset.names == ["scene1", "scene2"]
    for name in dataset.names:
        np.testing.assert_allclose(dataset.load(name).data, halved(reflectances))
        assert dataset.load(name).data_range == pytest.approx(halved(reflectances).max())


def test_cave_keeps_16_bits_and_reads_bands_saved_in_colour(tmp_path, make, cube):
    grey = (cube >> 8).astype(np.uint8)
    rgba = np.stack([grey, grey, grey, np.full_like(grey, 255)], axis=3)
    make.tree(tmp_path, make.bands("beads", cube) | make.bands("watercolors", rgba))
    dataset = open_dataset("cave", data_dir=tmp_path)
    np.testing.assert_allclose(dataset.load("beads").data, halved(cube))
    np.testing.assert_allclose(dataset.load("watercolors").data, halved(grey))


def test_a_missing_band_is_named(tmp_path, make, cube):
    make.tree(tmp_path, make.bands("beads", cube))
    next(tmp_path.rglob("*_17.png")).unlink()
    with pytest.raises(InputError, match="band 17 is missing"):
        open_dataset("cave", data_dir=tmp_path).load("beads")


def test_links_are_followed_once(tmp_path, make, cube):
    make.tree(tmp_path / "disk", {"scene1.mat": make.scene(cube)})
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "scenes").symlink_to(tmp_path / "disk")
    (tmp_path / "disk" / "loop").symlink_to(tmp_path / "data")
    assert open_dataset("ns2002", data_dir=tmp_path / "data").names == ["scene1"]


def test_an_archive_that_was_replaced_is_unpacked_again(tmp_path, make, cube):
    for name in ("scene1", "scene2"):
        make.tree(tmp_path, {"mine.zip": make.zip({f"{name}/{name}.mat": make.scene(cube)})})
        assert open_dataset("ns2002", data_dir=tmp_path / "mine.zip").names == [name]


def test_an_absent_data_set_says_how_to_get_it():
    with pytest.raises(MissingDatasetError, match="tnrec data fetch ns2002"):
        open_dataset("ns2002")


def test_unknown_names_are_refused():
    with pytest.raises(InputError, match="one of bsd500"):
        open_dataset("bsd5000")
    with pytest.raises(InputError, match="it has astronaut"):
        open_dataset("bundled-photos").load("lena")


def test_a_zarr_store_is_one_sample_in_a_folder_or_alone(tmp_path, cube):
    write(tmp_path / "scene.zarr", cube)
    for dataset in map(open_dataset, [tmp_path, tmp_path / "scene.zarr"]):
        assert dataset.names == ["scene"]
        assert np.array_equal(dataset.load("scene").data, cube)


def test_a_folder_of_the_users(tmp_path, make, cube):
    png = make.image(PHOTO)
    members = {"cat.png": png, "cat.bmp": make.image(PHOTO, ".bmp"), "notes.txt": b"?"}
    members |= {"more/1.png": png, "more/2.png": png, "scene.mat": make.scene(-1.0 * cube)}
    members |= {f"stack/b{band}.png": make.image(cube[..., band]) for band in range(12)}
    dataset = pickle.loads(pickle.dumps(open_dataset(make.tree(tmp_path, members))))
    assert dataset.names == ["cat.bmp", "cat.png", "more/1", "more/2", "scene", "stack"]
    assert dataset.full_size is None
    assert np.array_equal(dataset.load("stack").data, cube[..., :12])
    kinds = [(each.kind, each.data_range) for each in map(dataset.load, ["more/1", "scene"])]
    assert kinds == [("photo", 255), ("cube", cube.max())]


def test_an_array_beside_numbered_bands_is_a_sample_too(tmp_path, make, cube):
    bands = {f"stack/b{band}.png": make.image(cube[..., band]) for band in range(2)}
    make.tree(tmp_path, bands | {"stack/rgb.png": make.image(PHOTO), "stack/nm.csv": b"1\n2\n"})
    np.save(tmp_path / "stack/other.npy", cube)
    dataset = open_dataset(tmp_path)
    assert dataset.names == ["stack", "stack/other"]
    assert [dataset.load(name).data.shape[2] for name in dataset.names] == [2, 31]


def test_a_tilde_that_names_no_user_is_part_of_a_folders_name(tmp_path, make, cube, monkeypatch):
    monkeypatch.chdir(make.tree(tmp_path, {"~old-scenes/scene1.mat": make.scene(cube)}))
    assert open_dataset("~old-scenes").names == ["scene1"]
    assert open_dataset("ns2002", data_dir="~old-scenes").names == ["scene1"]


def test_files_of_one_name_stay_apart(tmp_path, make):
    make.tree(tmp_path, {"a/x.png": make.image(PHOTO), "b/x.png": make.image(PHOTO[:8])})
    dataset = from_files([tmp_path / "b/x.png", tmp_path / "a/x.png", tmp_path / "a/../b/x.png"])
    assert [len(dataset.load(name).data) for name in dataset.names] == [16, 8]


def test_one_path_is_not_taken_for_a_list_of_letters():
    with pytest.raises(InputError, match=r"write \['a\.png'\]"):
        from_files("a.png")


def test_data_with_holes_cannot_be_a_ground_truth(tmp_path):
    np.save(tmp_path / "holes.npy", [[1, np.nan], [2, 3]])
    with pytest.raises(InputError, match="no value at 1 entries"):
        from_files([tmp_path / "holes.npy"])


def test_the_real_data_sets(data_dir):
    photos, cubes = (open_dataset(name, data_dir=data_dir) for name in ("bsd500", "cave"))
    assert len(photos.names) == 500
    assert photos.load("train/122048").data.shape == (321, 481, 3)
    assert cubes.load("sponges").data.shape == (256, 256, 31)


def test_numbered_pictures_are_known_by_their_folder(tmp_path, make):
    png, tif = make.image(PHOTO), make.image(PHOTO, ".tif")
    make.tree(tmp_path, {"holiday/01.png": png, "scans/01.tif": tif, "testsets/Set18/02.tif": tif})
    assert open_dataset("mcmaster", data_dir=tmp_path).names == ["02"]
    with pytest.raises(InputError, match="folder must be named set12"):
        open_dataset("set12", data_dir=tmp_path)
