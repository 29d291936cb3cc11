"""What is past a limit is refused before any work, and the manual states each limit."""

import gzip
import io
import json
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from click.testing import CliRunner

import tnrec
from tnrec.cli.main import main
from tnrec.support import limits

EXPERIMENT = 'format = 1\ndataset = "bundled-photos"\nmethods = ["t-tnn", "halrtc"]\n'
LEVELS = json.dumps([round(0.1 + step / 2000, 4) for step in range(1000)])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 2, result.output
    return result.stderr.splitlines()[-1]


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[1] / "docs/limits.md").read_text("utf-8").lower()
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.what} | {limit.most:,} |" in page


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("remarks = " + "[" * 2000 + "]" * 2000, "levels of nesting"),
        ("remarks = " + "[" * 102 + "]" * 102, "levels of nesting"),
        ("a" + ".a" * 100_000 + " = 1", "levels of nesting"),
        ("[a" + ".a" * 100_000 + "]", "levels of nesting"),
        ("seed = " + "9" * 5000, "hundreds of digits"),
        (f"damage.entries = [{10**400}]", "hundreds of digits"),
        ("damage.scratches = [1_000_000_000]", "holes, scratches"),
        (f"damage.entries = {[0.5] * 1001}", "values in one list"),
        ("damage.entries = [0.5]\noptions.t-tnn.outer_steps = 1_000_000_000", "outer steps"),
    ],
    ids=range(9),
)
def test_an_experiment_file(rest, cause):
    Path("a.toml").write_text(f"{EXPERIMENT}{rest}\n")
    assert cause in refusal("reproduce a.toml")


def test_too_many_runs():
    Path("photos").mkdir()
    for number in range(251):
        np.save(f"photos/{number}.npy", np.eye(4))
    damage = f"damage.entries = {LEVELS}\ndamage.pixels = {LEVELS}\n"
    Path("a.toml").write_text(EXPERIMENT.replace("bundled-photos", "photos") + damage)
    assert "1,004,000 runs" in refusal("reproduce a.toml")


def test_a_remark_of_many_sentences_is_no_deep_key():
    remark = f'remarks = ["""\n{"It is so. " * 200}\n"""]\n'
    Path("a.toml").write_text(f"{EXPERIMENT}samples = 1\ndamage.entries = [0.5]\n{remark}")
    assert CliRunner().invoke(main, "reproduce a.toml --no-run").exit_code == 0


def test_too_many_columns():
    Path("a.csv").write_text(("1," * 100_000 + "1\n") * 2)
    assert "100,001 columns" in refusal("complete a.csv -o b.csv")


def test_structs_that_nest_too_deep():
    nested = np.ones((3, 3))
    for _ in range(101):
        nested = {"a": nested}
    scipy.io.savemat("a.mat", {"top": nested})
    assert "levels of nesting" in refusal("complete a.mat -o b.npy")


@pytest.mark.parametrize(
    ("side", "memory", "cause"), [(10**7, None, "entries are"), (10**5, 1e6, "blocks are")]
)
def test_a_lazy_array(side, memory, cause):
    import dask.array

    with pytest.raises(tnrec.InputError, match=f"{cause} over the limit"):
        tnrec.blocks.complete(dask.array.ones((side, side, 3), chunks=-1), memory=memory)


@pytest.mark.parametrize("flags", ["", "--memory 2GB", "--method halrtc"])
@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.npz", "a.gif", "a.jpg", "a.bmp", "a.nii.gz"])
def test_a_small_file_that_claims_a_huge_shape_is_damaged(name, flags):
    claim_a_huge_shape(Path(name))
    assert "truncated or damaged" in refusal(f"complete {name} -o out.npy {flags}")


def claim_a_huge_shape(path):
    if path.suffix == ".zarr":
        zarr.create_array(path, shape=(10**5, 10**5, 30), dtype="f4", chunks=(100, 100, 30))
    elif path.suffix == ".nc":
        with netCDF4.Dataset(path, "w") as file:
            axes = [file.createDimension(name, 10**5).name for name in "xyz"]
            file.createVariable("v", "f4", axes, chunksizes=(10, 10, 10))
    elif path.suffix == ".npz":
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.npy", member.getvalue())
    else:
        tnrec.io.write(path, np.ones((77, 77), np.uint8))
        code, size = {".gif": ("<u2", 65000), ".jpg": (">u2", 65000), ".bmp": ("<u4", 10**6)}.get(
            path.suffix, ("<u2", 32000)
        )
        sides, claimed = (np.full(2, side, code).tobytes() for side in (77, size))
        opener = gzip.open if path.suffix == ".gz" else open
        with opener(path, "rb") as file:
            content = file.read()
        with opener(path, "wb") as file:
            file.write(content.replace(sides, claimed, 1))


def test_so_is_one_that_claims_millions_of_chunks_or_planes():
    zarr.create_array("a.zarr", shape=(20_000, 20_000), chunks=(1, 1), dtype="f4")
    tifffile.imwrite("a.ome.tif", np.ones((2, 5, 5), np.uint8), metadata={"axes": "ZYX"})
    xml = tifffile.tiffcomment("a.ome.tif").replace('SizeZ="2"', 'SizeZ="2000000000"')
    tifffile.tiffcomment("a.ome.tif", xml)
    for name in ("a.zarr", "a.ome.tif"):
        assert "truncated or damaged" in refusal(f"complete {name} -o out.npy")
