"""All that can be known to fail is refused before the solve, briefly, and with nothing written."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("complete", "tnrec complete --rate 0.2"),
        ("complete holes.npy", "-o OUT"),
        ("complete --rate 20", "for 20% write 0.2"),
        ("complete --rate 0.2,0", "between 0 and 1"),
        ("rpca --pn nan", "between 0 and 1"),
        ("rpca --pn 0,3", "between 0 and 1"),
        ("complete --rate 0.2 --mask photo.png", "--mask is for restoring"),
        ("complete --rate 0.2 --start photo.png", "not a file"),
        ("rpca photo.png -o b.png --noise uniform", "--noise is for an experiment; add --pn"),
        ("complete holes.npy -o b.npy --limit 3", "--limit is for an experiment"),
        ("complete holes.npy -o b.npy --method all", "one method"),
        ("complete holes.npy -o b.npy --method t-tmn", "did you mean 't-tnn'"),
        ("complete holes.npy -o b.npy --method lrtc-scad --gamma 2", "above 2"),
        ("complete holes.npy -o b.npy --method t-svd --gamma 20", "no option 'gamma'"),
        ("complete holes.npy -o b.npy --method t-svd --seed 1", "leave out --seed"),
        ("complete holes.npy -o b.npy --option rank", "NAME=VALUE"),
        ("complete holes.npy -o b.npy --method t-svd --option tol={[1]}", "must be a number"),
        ("complete holes.npy -o b.npy --tol 0.1 --option tol=0.2", "set twice"),
        ("complete holes.npy -o b.npy --invert-mask", "add --mask"),
        ("complete holes.npy -o b.npy --holdout 5", "for 5% write 0.05"),
        ("complete holes.npy -o b.npy --holdout 1e-9", "would hide 0"),
        ("complete holes.npy --holdout 0.1 --start cube.npy", "use only one"),
        ("complete photo.png -o b.png", "nothing is missing. Mark the holes with --mask"),
        ("complete photo.png -o b.png --mask cube.npy", "20 x 24 x 5 but the data is 20 x 24 x 3"),
        ("complete photo.png -o b.png --mask absent.png", "absent.png: No such file"),
        ("complete cube.npy -o b.npy --mask cube.npy", "its own --mask"),
        ("complete photo.png -o b.png --mask zeros.npy", "nothing is observed"),
        ("complete infinite.npy -o b.npy", "--missing-value inf"),
        ("rpca six.npy -o b.npy", "six.npy: the data has 6 axes (3 x 1 x 4 x 2 x 2 x 2)"),
        ("complete holes.npy -o holes.npy", "--force"),
        ("complete holes.npy -o b.png", "1 or 3 bands, not 5"),
        ("complete holes.npy -o absent/b.npy", "no folder absent"),
        ("complete holes.npy cube.npy -o b.npy", "need a folder"),
        ("rpca cube.npy old/cube.npy -o out", "both be written"),
        ("rpca cube.npy -o b.npy --sparse-output photo.png/c.npy", "no folder"),
        ("rpca cube.npy -o b.hdr --sparse-output b.img", "the same file"),
        ("rpca --pn 0.2 --foreground-output b.gif", "--foreground-output is for restoring"),
        ("rpca --pn 0.2 --preview b.png", "--preview is for restoring"),
        ("rpca cube.npy photo.png -o out --layout row,colum,band", "did you mean 'column'"),
        ("rpca cube.npy -o b.npy --layout time,item", "cube.npy: the layout is time,item but"),
        ("rpca cube.npy -o b.npy --channel-axis 0 --layout row,column,band", "band,row,column"),
        ("rpca cube.npy --preview b.jpg", "does not end in .png"),
        ("rpca cube.npy --preview photo.png", "--force"),
        ("rpca cube.npy --preview absent/b.png", "no folder absent"),
        ("rpca cube.npy photo.png -o out --preview b.png", "need a folder after --preview"),
        ("rpca photo.png --preview ./photo.png --force", "is also an input"),
        ("rpca cube.npy --mask photo.png --preview photo.png --force", "is also the mask"),
        ("rpca photo.png -o b.png --preview b.png", "is also the output of --output"),
        ("rpca photo.png -o out --preview out/photo.png", "is also the output of --output"),
        ("rpca photo.png --sparse-output b.png --preview b.png", "of --sparse-output"),
        ("rpca cube.npy -o bands --preview bands/b.png", "inside the output of --output"),
        ("rpca . --preview b.png", "inside an input"),
    ],
)
def test_refusal(tnrec, truth, photo, known, line, said):
    Image.fromarray(photo).save("photo.png")
    np.save("cube.npy", truth)
    np.save("holes.npy", np.where(known[:, :, None], truth, np.nan))
    np.save("infinite.npy", np.where(known, 1, np.inf))
    np.save("zeros.npy", 0 * known)
    np.save("six.npy", np.ones((3, 1, 4, 2, 2, 2)))
    before = {file: file.read_bytes() for file in Path().iterdir()}
    last_line = tnrec(line, status=2).stderr.splitlines()[-1]
    assert last_line.startswith("Error: ")
    assert said in last_line
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set with RLIMIT_AS")
@pytest.mark.parametrize(
    ("shape", "said"),
    [((2000, 2000, 400), "its header declares"), ((1000, 1000, 40), "restoring it")],
)
def test_too_large_under_a_memory_cap(tmp_path, shape, said):
    np.lib.format.open_memmap(tmp_path / "big.npy", "w+", np.uint8, shape)  # takes no disk space
    capped = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2);"
        "from tnrec.cli.main import main; main()"
    )
    line = [sys.executable, "-c", capped, "rpca", "big.npy", "-o", "b.npy", "--method", "trpca"]
    result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 2, result.stderr
    assert f"Error: big.npy: {said}" in result.stderr
    assert "GB of memory" in result.stderr
