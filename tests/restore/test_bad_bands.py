"""ENVI's bad-band list."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from spectral.io import envi

from tnrec import io

FLAGS = [0, 1, 1, 0, 1, 1, 1]
GOOD = np.array(FLAGS, bool)


def save(cube, bbl=FLAGS):
    envi.save_image("in.hdr", cube, metadata={"bbl": bbl}, force=True)


@pytest.fixture
def cube(tnrec, truth):
    cube = np.zeros((20, 24, 7), np.float32)
    cube[:, :, GOOD] = truth
    return cube


@pytest.mark.parametrize("command", ["complete --method t-svd", "rpca --method trpca"])
@pytest.mark.parametrize("junk", [0, np.nan, np.inf, 3e38, np.arange(48).reshape(24, 2)])
def test_bad_bands_take_no_part_and_come_back_unchanged(tnrec, cube, known, command, junk):
    cube[~known] = np.nan
    cube[:, :, ~GOOD] = junk
    save(cube)
    np.save("good.npy", cube[:, :, GOOD])
    said = tnrec(f"{command} in.hdr -o out.hdr").stderr
    tnrec(f"{command} good.npy -o out.npy")
    written = io.read("out.hdr").data
    assert np.array_equal(written[:, :, GOOD], np.load("out.npy"))
    assert written[:, :, ~GOOD].tobytes() == cube[:, :, ~GOOD].tobytes()
    assert envi.open("out.hdr").metadata["bbl"] == FLAGS
    assert "marks 2 of 7 bands: bands 0, 3" in said
    assert "Warning" not in said


def test_side_outputs_have_the_files_bands(tnrec, solver, cube, monkeypatch):
    drawn, savefig = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *a, **k: drawn.append(figure) or savefig(figure, *a, **k)
    )
    solver.shift, cube[:, :, ~GOOD] = 1, np.inf
    save(cube)
    said = tnrec("rpca in.hdr --sparse-output sparse.npy --preview look.png").stderr
    assert np.allclose(np.load("sparse.npy"), -1 * GOOD)
    assert "changed 100.0% of the entries (2,400 of 2,400)" in said
    assert "Bands 6, 5, 2 of 7" in " ".join(text.get_text() for text in drawn[0].texts)


def test_a_mask_and_a_start_have_the_files_bands(tnrec, solver, cube):
    save(cube)
    solver.shift, mask = 1, np.random.default_rng(0).random(cube.shape) < 0.7
    np.save("mask.npy", np.where(GOOD, mask, np.nan))
    np.save("start.npy", cube + 2)
    command = (
        "complete in.hdr --mask mask.npy --method lrtc-mcp --start start.npy -o out.npy --force"
    )
    tnrec(command)
    assert np.allclose(np.load("out.npy") - cube, ~mask & GOOD)
    assert np.array_equal(solver.keywords["start"], cube[:, :, GOOD] + 2)
    np.save("start.npy", cube[:, :, GOOD])
    assert "the bad ones too" in tnrec(command, status=2).stderr


def test_an_empty_good_band_is_named_by_its_number_in_the_file(tnrec, solver, cube):
    cube[:, :, 4] = np.nan
    save(cube)
    assert "nothing is observed in band 4 " in tnrec("complete in.hdr -o out.hdr").stderr


def test_gaps_in_bad_bands_leave_nothing_to_complete(tnrec, no_solve, cube):
    cube[:, :, ~GOOD] = np.nan
    save(cube)
    assert "nothing is missing" in tnrec("complete in.hdr -o out.hdr", status=2).stderr


@pytest.mark.parametrize("bbl", [["1.000000e+00"] * 7, ["0.0"] * 6 + ["1.0"]])
def test_the_list_may_be_written_in_floats(tnrec, solver, cube, bbl):
    save(cube, bbl)
    solver.shift = 1
    assert ("bbl" in tnrec("rpca in.hdr -o out.npy").stderr) == ("0.0" in bbl)
    assert np.allclose(np.load("out.npy") - cube, np.array(bbl, float))


@pytest.mark.parametrize(
    ("bbl", "message"),
    [
        ([1, 0, 1], "has a length of 3, but `bands = 7`"),
        ([1] * 6 + [2], "holds '2'"),
        ([1] * 6 + ["nan"], "holds 'nan'"),
        (["1 1 0 1 1 1 1"], "with commas between them"),
        ([0] * 7, "marks every band as bad"),
    ],
)
def test_a_list_that_cannot_be_used_is_refused(tnrec, no_solve, cube, bbl, message):
    save(cube, bbl)
    assert message in tnrec("rpca in.hdr -o out.hdr", status=2).stderr
    assert not Path("out.hdr").exists()
    assert np.array_equal(io.read("in.hdr").data, cube)


def test_findings_name_the_files_own_bands(tnrec):
    random = np.random.default_rng(0)
    ramp = np.add.outer(np.linspace(0, 1, 40), np.linspace(0, 1, 48))
    cube = ramp[:, :, None] * np.linspace(1, 2, 20) + random.normal(0, 0.05, (40, 48, 20))
    cube[..., 9] += random.normal(0, 0.2, (40, 48))
    cube[:, [11, 30], 12] += 0.8
    cube[25, :, 15] = 0
    save(cube.astype(np.float32), [0, 0] + [1] * 18)
    said = tnrec("rpca in.hdr -o out.hdr").stderr
    assert "auto chose: subspace" in said
    assert "rank 1; noise by band" in said
    assert "(band 9)" in said
    assert "stripes: 2 in band 12; they lie in columns 11, 30" in said
    assert "dead lines: 1 in band 15; they lie in row 25" in said
