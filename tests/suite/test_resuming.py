import errno
import os
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from tnrec.solvers import registry
from tnrec.suite.damage import Condition, shuffled
from tnrec.suite.methods import MethodRow, MethodSpec, resolve_methods
from tnrec.suite.plan import PlannedRun
from tnrec.suite.records import RecordStore, RunRecord

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def stalled(folder="."):
    return [int(path.name.split("-")[1]) for path in Path(folder).glob("stalled-*")]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def uninterrupted(lab):
    Path("go").touch()
    lab.reproduce("--out", "straight")
    return lab.scores("straight")


def test_a_second_command_computes_nothing_and_writes_the_same(lab):
    first, report = lab.reproduce().stdout, lab.read("tiny.md")
    assert lab.calls() == 6
    assert (lab.reproduce().stdout, lab.read("tiny.md")) == (first, report)
    assert lab.calls() == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: b"",
        lambda text: b"[]",
        lambda text: b"\xff\x00" * 40,
        lambda text: text.replace(b'"psnr": ', b'"psnr": 1'),
    ],
)
def test_a_damaged_record_is_recomputed(lab, damage):
    lab.use("mine.py:mean")
    lab.reproduce()
    before = lab.scores()
    Path("tnrec-out/tiny.runs.csv").unlink()
    record = lab.records()[0]
    record.write_bytes(damage(record.read_bytes()))
    lab.calls()
    lab.reproduce()
    assert (lab.calls(), lab.scores()) == (1, before)


def test_changed_data_code_or_metrics_are_recomputed(lab):
    lab.reproduce()
    lab.calls()
    np.save("photos/a.npy", np.load("photos/a.npy")[::-1])
    lab.reproduce()
    assert lab.calls() == 2
    Path("mine.py").write_text(Path("mine.py").read_text() + "# edited\n")
    lab.reproduce()
    assert lab.calls() == 6
    lab.write_experiment('"ssim"', '"sam"')
    lab.reproduce()
    assert lab.calls() == 6
    lab.write_experiment()
    lab.reproduce()
    assert lab.calls() == 0


def test_the_key_follows_the_options_and_the_versions(monkeypatch):
    def key(**options):
        (spec,) = resolve_methods([MethodRow("lrtc-mcp", options)], ["complete"])
        return PlannedRun("a", "0", Condition("entries", 0.2), 1, spec).key

    before = key(gamma=25)
    assert before == key(gamma=25.0, start="t-tnn") != key(gamma=26)
    raised = [replace(m, version=99) if m.name == "t-tnn" else m for m in registry.METHODS]
    monkeypatch.setattr(registry, "METHODS", raised)
    assert key(gamma=25) != before


def test_format_1_stays_readable(tmp_path):
    """The seeds, the key and the record of the first release, which users have on disk."""
    condition = Condition("entries", 0.2)
    spec = MethodSpec("complete", "lrtc-mcp", "proposed", "1.1", {"gamma": 25})
    run = PlannedRun("a", "0123", condition, condition.seed_for("a", 0), spec)
    assert (shuffled("abc", 0), run.seed, run.key) == (
        ["a", "c", "b"],
        49700062569276,
        "ae44b82ba057c436a622",
    )
    (tmp_path / "k.json").write_text(
        '{"format": 1, "key": "k", "scores": {"psnr": "inf", "sam": null}, "seconds": 1.5, '
        '"cpu_seconds": 1.25, "iterations": 7, "converged": true, "reasons": {}, "run": {}, '
        '"solver": {}, "machine": {}, "checksum": "8db3734d635f4623"}'
    )
    assert RecordStore(tmp_path).load("k") == RunRecord(
        "k", {"psnr": np.inf, "sam": None}, 1.5, 1.25, 7
    )


def test_an_experiment_goes_on_from_its_csv_alone(lab):
    lab.reproduce("--limit", 2)
    before = lab.rows()
    shutil.rmtree("tnrec-out/records")
    lab.calls()
    lab.reproduce("--records", "elsewhere")
    assert lab.calls() == 2
    assert lab.rows()[:8] == before
    assert not Path("tnrec-out/records").exists()
    assert lab.scores() == uninterrupted(lab)


def test_a_row_that_was_cut_short_is_recomputed(lab):
    lab.reproduce()
    shutil.rmtree("tnrec-out/records")
    Path("tnrec-out/tiny.runs.csv").write_text(lab.read("tiny.runs.csv")[:-3])
    lab.calls()
    lab.reproduce()
    assert lab.calls() == 1


def test_a_narrower_command_loses_no_row_of_the_csv(lab):
    lab.reproduce()
    before = lab.rows()
    shutil.rmtree("tnrec-out/records")
    lab.calls()
    lab.reproduce("--limit", 1)
    lab.reproduce()
    assert (lab.calls(), lab.rows()) == (0, before)


def test_no_run_writes_an_honest_partial_table(lab):
    lab.reproduce("--limit", 2)
    lab.calls()
    printed = " ".join(lab.reproduce("--no-run").stdout.split())
    assert lab.calls() == 0
    assert "Incomplete: 8 of 12" in printed
    assert "--limit 2 gives a table without gaps" in printed
    assert r"\textbf" not in lab.read("tiny.tex")


def test_a_full_disk_ends_the_command_and_loses_nothing(lab, monkeypatch):
    def fsync(_descriptor):
        if len(lab.records()) == 5:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "No space left" in lab.reproduce(status=1).stderr
    assert len(list(Path("tnrec-out/records").iterdir())) == 5
    assert "5 of 12 runs are already stored" in lab.reproduce().stderr
    assert lab.scores() == uninterrupted(lab)


@posix_only
def test_an_interrupted_command_writes_what_it_has(lab):
    lab.use("mine.py:stalling")
    process = lab.start("reproduce", "tiny.toml", "--jobs", 1)
    lab.wait_for(stalled)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 130
    assert "Incomplete" in lab.read("tiny.md")
    partial = lab.scores()
    assert partial
    assert partial.items() < uninterrupted(lab).items()


@posix_only
def test_after_kill_9_the_workers_end_and_the_command_goes_on(lab):
    lab.use("mine.py:stalling")
    process = lab.start("reproduce", "tiny.toml", "--jobs", 2)
    lab.wait_for(lambda: len(stalled()) == 2)
    process.kill()
    process.wait()
    lab.wait_for(lambda: all(map(has_ended, stalled())))
    expected = uninterrupted(lab)
    assert "of 6 runs are already stored" in lab.reproduce().stderr
    assert lab.scores() == expected


def test_two_commands_share_a_folder(lab):
    lab.use("mine.py:stalling")
    processes = [lab.start("reproduce", "tiny.toml", "--jobs", 1) for _ in range(2)]
    lab.wait_for(lambda: len(stalled()) == 2)
    expected = uninterrupted(lab)
    assert [process.wait(60) for process in processes] == [0, 0]
    assert lab.scores() == expected
    store = RecordStore(Path("tnrec-out/records"))
    assert [bool(store.load(path.stem)) for path in store.folder.iterdir()] == [True] * 6


def test_a_crash_fails_only_the_run_that_caused_it(lab):
    lab.use("mine.py:crashing")
    assert lab.start("reproduce", "tiny.toml", "--jobs", 2).wait(120) == 1
    failed = [(row["sample"], row["rate"]) for row in lab.rows() if "died" in row["error"]]
    assert failed == [("c", "0.3")]
    assert len(lab.records()) == 5
