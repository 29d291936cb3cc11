"""The flag --preview. What a preview shows is tested in tests/plots."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tnrec.io import write

MAGENTA = (255, 0, 255)


def pixels(path):
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB"))


def count_of(colour, picture):
    return np.count_nonzero((picture == colour).all(axis=2))


def test_it_may_be_the_only_output_and_marks_each_missing_pixel(tnrec, photo, known):
    write("a.png", photo)
    np.save("known.npy", known)
    line = "complete a.png --mask known.npy --method t-svd --preview look.png"
    assert "wrote the preview look.png" in tnrec(line).stderr
    assert {file.name for file in Path().iterdir()} == {"a.png", "known.npy", "look.png"}
    zoom = 640 // 24
    before, after, _ = np.array_split(pixels("look.png"), 3, axis=1)
    assert count_of(MAGENTA, before) == pytest.approx((~known).sum() * zoom**2, rel=0.01)
    assert count_of(MAGENTA, after) == 0


def test_force_replaces_it(tnrec, solver, photo):
    write("a.png", photo)
    Path("look.png").write_text("old")
    tnrec("rpca a.png --preview look.png --force")
    assert Path("look.png").read_bytes().startswith(b"\x89PNG")


def test_a_batch_gets_a_folder_that_the_outputs_may_share(tnrec, solver, photo):
    for name in ("a.png", "a.npy", "b.png"):
        write(name, photo)
    tnrec("rpca a.png a.npy b.png -o out --preview out")
    previews = {file.name for file in Path("out").glob("*.preview.png")}
    assert previews == {"a.png.preview.png", "a.npy.preview.png", "b.preview.png"}


@pytest.mark.parametrize(("flag", "unused"), [("-o", "matplotlib"), ("--preview", "pyplot")])
def test_matplotlib_is_imported_only_as_far_as_needed(tmp_path, photo, flag, unused):
    write(tmp_path / "a.png", photo)
    code = (
        "import sys; from tnrec.cli.main import main;"
        f"main('rpca a.png --method trpca {flag} b.png'.split(), standalone_mode=False);"
        f"sys.exit(any({unused!r} in name for name in sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_the_command_plots_a_series(tnrec, solver):
    waves = np.sin(np.arange(1000)[:, None] / 9 + np.arange(6)) + 2
    waves[500:520, 2] = np.nan
    np.save("a.npy", waves)
    tnrec("complete a.npy --layout time,item --preview look.png")
    picture = pixels("look.png")
    columns = np.flatnonzero((picture == (0xE0, 0, 0xE0)).all(axis=2)[:-60].any(axis=0))
    assert np.ptp(columns) / picture.shape[1] == pytest.approx(20 / 160, abs=0.02)
