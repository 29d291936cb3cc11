"""The files of an experiment, with a few wrong bytes."""

import shutil
from pathlib import Path

from tnrec import InputError
from tnrec.suite.experiment_file import load_parts
from tnrec.suite.records import RecordStore
from tnrec.suite.runs_csv import read_runs

STORED = Path(__file__).parents[1] / "release/633fbc2"


def test_an_experiment_file_is_read_or_refused_by_name(mutations, tmp_path):
    file, refusals = tmp_path / "a.toml", []
    for content in mutations((STORED / "small.toml").read_bytes(), 300):
        file.write_bytes(content)
        try:
            load_parts(str(file))
        except InputError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < 300
    assert all(each.startswith(f"{file}: ") for each in refusals)


def test_a_per_run_csv_loses_only_the_rows_that_were_hit(mutations, tmp_path):
    file = Path(shutil.copy(STORED / "out/small.runs.csv", tmp_path))
    sound, (header, body) = read_runs(file), file.read_bytes().split(b"\n", 1)
    for content in mutations(body, 200):
        file.write_bytes(header + b"\n" + content)
        found, lines = read_runs(file), content.splitlines()
        for line, (key, record) in zip(body.splitlines(), sound.items(), strict=True):
            assert line not in lines or found[key] == record


def test_a_record_is_as_it_was_stored_or_absent(mutations, tmp_path):
    key = "176b37d21c28509aecc6"
    file, store = (
        Path(shutil.copy(STORED / f"out/records/{key}.json", tmp_path)),
        RecordStore(tmp_path),
    )
    sound = store.load(key)
    assert sound is not None
    for content in mutations(file.read_bytes(), 200):
        file.write_bytes(content)
        assert store.load(key) in (None, sound)
