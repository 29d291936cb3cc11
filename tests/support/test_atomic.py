import os

import pytest

from tnrec import InputError
from tnrec.support.atomic import check_writable, replacing


def test_the_old_file_stays_until_the_block_ends(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    path.chmod(0o600)
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupted_write_leaves_nothing_behind(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")

    def write_half():
        with replacing(path) as temporary:
            temporary.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.txt").symlink_to("real")
    with replacing(tmp_path / "link.txt") as temporary:
        assert temporary.suffix == ".txt"
        temporary.write_text("new")
    assert (tmp_path / "link.txt").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "force", "cause"),
    [
        ("taken", False, "`force=True`"),
        ("absent/a", True, "no folder"),
        ("taken/a", True, "no folder"),
        ("", True, "not an ordinary file"),
        ("x" * 300, True, "too long"),
    ],
)
def test_an_unusable_target_is_named(tmp_path, name, force, cause):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name, force=force)


def test_a_read_only_folder_is_found(tmp_path):
    tmp_path.chmod(0o500)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(InputError, match="denied"):
        check_writable(tmp_path / "a", force=False)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_nobody_else_can_read_a_replacement_while_it_is_written(tmp_path):
    path = tmp_path / "a.txt"
    path.touch()
    path.chmod(0o640)
    with replacing(path) as temporary:
        temporary.write_text("secret")
        assert not temporary.stat().st_mode & 0o077
        temporary.unlink()  # as GDAL does
        temporary.write_text("secret")
        assert not temporary.parent.stat().st_mode & 0o077
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("secret", 0o640)


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    with replacing(tmp_path / "new") as temporary:
        temporary.touch()
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode
