import csv
from importlib import import_module

import pytest
from click.testing import CliRunner

from benchmarks import runs
from benchmarks.__main__ import main
from benchmarks.release import ReleaseError, unpacked

REVISION = "633fbc2"


@pytest.fixture(scope="module")
def release():
    try:
        with unpacked(REVISION) as found:
            yield found
    except ReleaseError as error:
        pytest.skip(str(error))


def test_the_command_sets_a_method_against_the_release(release, tmp_path):
    arguments = "--input photo --crop 16 --threads 1 --no-plain --no-converged --task complete"
    methods = f"--method t-tnn --method lrtc-tnn --release {REVISION}"
    table = tmp_path / "rows.csv"
    outcome = CliRunner().invoke(main, [*arguments.split(), *methods.split(), "--csv", str(table)])
    assert outcome.exit_code == 0, outcome.output
    old, new = csv.DictReader(table.read_text().splitlines())
    assert float(old["speedup"]) == pytest.approx(float(old["release"]) / float(old["seconds"]))
    assert abs(float(old["psnr_gain"])) < 0.05
    assert (new["release"], new["note"]) == ("", "the release lacks this method or an option")


def test_a_release_cannot_import_the_current_code(release):
    with runs.fresh_process() as process:
        attempt = process.submit(release.run, import_module, "tnrec.support")
        with pytest.raises(ModuleNotFoundError, match=r"the release has no module tnrec\.support"):
            attempt.result()
    with pytest.raises(ReleaseError, match="its own process"):
        release.run(import_module, "tnrec")


def test_an_unknown_revision_is_refused(release):
    outcome = CliRunner().invoke(main, ["--release", "no-such-tag"])
    assert outcome.exit_code == 2
    assert "git cannot unpack 'no-such-tag'" in outcome.output
