"""Functions in .m files. MATLAB itself is never run: a stub checks its command line."""

import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from tnrec.errors import InputError
from tnrec.solvers.functions import FunctionCall
from tnrec.suite.plugins import Plugin, locate_plugin, plugin_name

needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
posix = pytest.mark.skipif(os.name != "posix", reason="the stub is a script with a shebang")
MANUAL = Path(__file__).parents[2] / "docs" / "your-method.md"
AWKWARD = '-it\'s "50%"; é 中'
STUB = """#!{python}
import json, os, sys
with open({log!r}, "w") as log:
    json.dump([sys.argv[1:], sorted(os.listdir()), os.environ["OMP_NUM_THREADS"]], log)
sys.exit(3)
"""


def write(folder, files):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text, "utf-8")
    return str(Path(folder, next(iter(files))))


def completion(shape=(3, 4, 2), **options):
    data = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    return FunctionCall("complete", data, data % 3 > 0, options, {"data_range": 255.0})


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture(autouse=True)
def no_choice(monkeypatch):
    monkeypatch.delenv("TNREC_MATLAB", raising=False)


@pytest.fixture
def stub(tmp_path, monkeypatch):
    """A PATH that has only a `matlab` which logs how it was started."""
    log = tmp_path / "log.json"
    path = write(tmp_path, {"bin/matlab": STUB.format(python=sys.executable, log=str(log))})
    Path(path).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    return log


@needs_octave
def test_arrays_options_and_helpers_reach_a_program_in_an_awkward_folder(tmp_path, capfd):
    main = """% A comment, and a header over two lines.
        function out = blur(data, mask, rank, ... the rank
                            opts)
        disp('chatter'); figure; plot(1:3); close all;
        assert(isa(data, 'double') && islogical(mask) && isequal(size(data), [3 1 2]));
        assert(isa(rank, 'double') && islogical(opts.flag) && isempty(opts.none));
        assert(isequal(opts.weights, [1 2; 3 4]) && isequal(opts.names, {'a', ''}));
        assert(strcmp(opts.note, fileread('note.txt')) && opts.data_range == 255);
        assert(strcmp(getenv('OPENBLAS_NUM_THREADS'), '1'));
        out.estimate = data + ~mask * (deep() + hidden() + rank);
        out.converged = false;
        out.iterations = 7;
    """
    files = {
        "blur.m": main,
        "lib/x y/deep.m": "function x = deep()\nx = 100;",
        "private/hidden.m": "function x = hidden()\nx = 20;",
        "note.txt": AWKWARD,
    }
    plugin = Plugin.parse(write(tmp_path / AWKWARD, files))
    options = {"flag": True, "none": None, "weights": [[1, 2], [3, 4]], "names": ["a", ""]}
    call = completion((3, 1, 2, 1), rank=3, note=AWKWARD, **options)
    plugin.check("complete", call.options)
    result = plugin.run(call).result
    np.testing.assert_array_equal(result.estimate, np.where(call.mask, call.data, 123))
    assert (result.method, result.converged, result.iterations) == ("blur:blur", False, 7)
    printed = capfd.readouterr()
    assert (printed.out, "chatter" in printed.err) == ("", True)
    assert not os.listdir(plugin.scratch)  # noqa: PTH208


@needs_octave
def test_a_worker_without_the_folder_runs_a_copy_and_names_the_line_of_an_error(tmp_path):
    files = {
        "f.m": "function x = f(data, mask, opts)\nassert(isstruct(opts));\nx = helper();",
        "lib/helper.m": "function x = helper()\n\nerror('100% wrong: é');",
    }
    sent = pickle.dumps(Plugin.parse(write(tmp_path / "program", files) + ":f"))
    shutil.rmtree(tmp_path / "program")
    with pytest.raises(InputError, match=r"^100% wrong: é \(lib/helper.m, line 3\)$"):
        pickle.loads(sent).run(completion())


@needs_octave
def test_the_manuals_programs_are_rows(lab):
    blocks = re.findall(r"```matlab\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    theirs = """function [X, obj] = lrtc_tnn(M, omega, opts)
        X = M; obj = opts.mu; X(setdiff(1:numel(M), omega)) = mean(M(omega));"""
    write(".", {"blur.m": blocks[0], "rival/rival.m": blocks[1], "rival/lrtc_tnn.m": theirs})
    lab.use("mine.py:mean", "blur.m:blur", "rival/rival.m:rival")
    rows = json.loads(lab.reproduce("--limit", 1, "--rate", 0.5, "--format", "json").stdout)
    assert [row["method"] for row in rows] == ["mine:mean", "blur:blur", "rival:rival"]
    assert rows[2]["psnr"] == pytest.approx(rows[0]["psnr"])
    assert rows[1]["psnr"] > rows[0]["psnr"]


@needs_octave
@posix
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_signal_ends_the_interpreter_and_leaves_no_file(lab, monkeypatch, name, status):
    write(".", {"slow.m": "function x = slow(x, mask)\nfclose(fopen('begun', 'w')); pause(99);"})
    Path("temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("temporary").resolve()))
    trial = ("complete", "photos/a.npy", "--rate", 0.5, "--method", "slow.m:slow")
    command = lab.start(*trial, stderr=subprocess.DEVNULL)
    lab.wait_for(lambda: Path("begun").exists() or command.poll() is not None)
    children = psutil.Process(command.pid).children(recursive=True)
    command.send_signal(signal.Signals[name])
    assert command.wait(60) == status
    assert children
    lab.wait_for(lambda: not any(map(is_alive, children)))
    assert not [*Path("temporary").glob("*/*"), *Path().glob("octave-*")]
    assert name == "SIGKILL" or not [*Path("temporary").iterdir()]


@posix
def test_matlab_gets_a_constant_command_line(tmp_path, stub):
    source = "function x = f(data, mask, opts)\nx = opts.note;"
    plugin = Plugin.parse(write(tmp_path / AWKWARD, {"f.m": source}))
    with pytest.raises(InputError, match="matlab ended with status 3 before f returned"):
        plugin.run(completion(note=AWKWARD))
    code = "cd(getenv('TNREC_EXCHANGE')); tnrec_driver"
    flags = ["-noFigureWindows", "-singleCompThread", "-batch", code]
    assert json.loads(stub.read_text()) == [flags, ["request.mat", "tnrec_driver.m"], "1"]


@posix
def test_octave_is_preferred_unless_the_environment_chooses(tmp_path, stub, monkeypatch):
    file = write(tmp_path, {"f.m": "function x = f(x)"})
    shutil.copy(tmp_path / "bin/matlab", tmp_path / "bin/octave")
    assert Plugin.parse(file).version().startswith("octave+")
    monkeypatch.setenv("TNREC_MATLAB", "matlab")
    assert Plugin.parse(file).version().startswith("matlab+")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="no program matlab"):
        Plugin.parse(file)
    monkeypatch.delenv("TNREC_MATLAB")
    with pytest.raises(InputError, match="needs Octave or MATLAB"):
        Plugin.parse(file)


@posix
@pytest.mark.parametrize(
    ("source", "options", "tasks"),
    [
        ("function X = f(Y, M)", [], ["complete"]),
        ("function [L, S] = f(Y)", [], ["rpca"]),
        ("%{\nfunction no(a, b)\n%}\r\nfunction L = f(Y, opts) % mask", [], ["rpca"]),
        ("function L = f(Y, s)\nL = s.gain * Y;", ["gain"], ["rpca"]),
        ("function L = f(Y, varargin)", [], ["rpca"]),
        ("function L = f(Y, lambda, opts)", [], []),
        ("function L = f(Y, lambda, opts)", ["lambda"], ["rpca"]),
        ("function L = f(Y, lambda)\nif nargin < 2, lambda = 1; end", [], ["rpca"]),
        ("function X = f(Y, M, r)", [], []),
        ("function X = f(Y, M, r)\nif nargin < 3, r = 1; end", [], ["complete"]),
    ],
)
def test_the_header_tells_the_task(tmp_path, stub, source, options, tasks):
    plugin = Plugin.parse(write(tmp_path, {"f.m": source}))
    assert [task for task in ("complete", "rpca") if plugin.solves(task, options)] == tasks


@posix
@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("f.m", "x = 1;", "is a script"),
        ("f.m", "function f(data)", "return the estimate"),
        ("f.m:g", "function x = f(x)\nfunction x = g(x)", "give g a file of its own"),
        ("f.m:f;exit", "function x = f(x)", "is neither"),
        ("f;exit.m", "function x = f(x)", "MATLAB cannot call"),
        ("f.m", "function x = f(x, mask)", "no option 'gama'"),
        ("f.m", "function x = f(x, mask, opts)\nx = opts.gamma;", "did you mean 'gamma'"),
    ],
)
def test_what_cannot_run_is_refused(tmp_path, stub, name, source, message):
    write(tmp_path, {name.partition(":")[0]: source})
    with pytest.raises(InputError, match=message):
        Plugin.parse(str(tmp_path / name)).solves("complete", ["gama"])
    assert not stub.exists()


@posix
def test_the_version_covers_helpers_and_a_clash_of_names_is_pointed_out(tmp_path, stub):
    file = write(tmp_path, {"f.m": "function x = f(x)", "a/prox.m": "1", "private/prox.m": "2"})
    first = Plugin.parse(file).version()
    write(tmp_path, {"notes.txt": "", ".git/old.m": ""})
    assert Plugin.parse(file).version() == first
    write(tmp_path, {"private/prox.m": "3"})
    assert Plugin.parse(file).version() != first
    write(tmp_path, {"b/prox.m": "4"})
    with pytest.warns(UserWarning, match="their own prox.m"):
        Plugin.parse(file)


def test_a_file_alone_names_its_function():
    assert plugin_name("a/blur.m") == plugin_name("blur.m:blur") == "blur:blur"
    assert locate_plugin("blur.m", Path("a")) == str(Path("a/blur.m"))
