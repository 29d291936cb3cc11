"""What a user's Python function costs, prints and raises in an experiment."""

import json
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from tnrec.errors import InputError
from tnrec.solvers.functions import FunctionCall
from tnrec.suite.plugins import Plugin, run_function
from tnrec.suite.processes import CpuClock

CALL = FunctionCall("rpca", np.ones((3, 4)), None, {}, {})
WORK = 0.1  # CPU seconds, which other work on the machine does not change
# Spends that much on each line that it reads, and then answers.
WORKER = f"""
import sys, time
for line in sys.stdin:
    end = time.process_time() + {WORK} * float(line)
    while time.process_time() < end:
        pass
    print(flush=True)
"""
NOISY = """
import ctypes, os, subprocess, sys
print("at import")

def f(data, mask):
    print("from Python")
    os.write(1, b"to the descriptor")
    ctypes.CDLL(None).printf(b"from C")
    subprocess.run(["echo", "from a child"])
    return data
"""
posix = pytest.mark.skipif(os.name != "posix", reason="Windows forgets a child that has ended")


@contextmanager
def worker():
    command = [sys.executable, "-S", "-c", WORKER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield process
        process.kill()


def ask(process, amount=1, wait=True):
    process.stdin.write(b"%d\n" % amount)
    process.stdin.flush()
    return wait and process.stdout.readline()


def waits_for_a_child(data):
    with worker() as process:
        ask(process)
    return data


@posix
def test_cpu_time_includes_children_that_ended_or_live_on():
    assert run_function(waits_for_a_child, "a:f", CALL).cpu_seconds > 0.7 * WORK
    with worker() as pool:
        ask(pool, 3)
        spent = run_function(lambda data: ask(pool) and data, "a:f", CALL).cpu_seconds
    assert 0.7 * WORK < spent < 2.5 * WORK


@posix
def test_a_process_that_another_method_left_busy_is_not_counted():
    with ExitStack() as stack:
        with CpuClock(owner="a"):
            stray = stack.enter_context(worker())
            ask(stray, 0)
        stray.stdin.write(b"0\n")
        ask(stray, 2, wait=False)
        stray.stdout.readline()
        with CpuClock(owner="b") as clock:
            stray.stdout.readline()
    assert clock.seconds < 0.5 * WORK


@pytest.mark.skipif(
    not Path("/proc/thread-self/children").exists(), reason="a thread's children are not listed"
)
def test_threads_that_run_at_once_are_each_charged_for_their_own_children():
    def idle(data):
        both.wait()
        both.wait()
        return data

    def busy(data):
        both.wait()
        ask(stack.enter_context(worker()))
        both.wait()
        return data

    both = threading.Barrier(2, timeout=60)
    with ThreadPoolExecutor(2) as threads, ExitStack() as stack:
        spent = list(threads.map(lambda f: run_function(f, "a:f", CALL).cpu_seconds, (idle, busy)))
    assert spent[0] < 0.5 * WORK < spent[1]


@posix
def test_nothing_that_it_prints_reaches_stdout(lab):
    Path("noisy.py").write_text(NOISY)
    command = "complete photos/a.npy --rate 0.5 --method noisy.py:f --format json"
    start = [sys.executable, "-c", "from tnrec.cli.main import main; main()"]
    ended = subprocess.run([*start, *command.split()], capture_output=True, text=True, check=True)
    assert [row["method"] for row in json.loads(ended.stdout)] == ["noisy:f"]
    for text in ("at import", "from Python", "to the descriptor", "from C", "from a child"):
        assert text in ended.stderr


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import numpy\ndef f(x):\n  numpy.linalg.inv(x)", r"^LinAlgError: .*\(bad.py, line 3\)$"),
        ("def f(x):\n  g()\ndef g():\n  raise SystemExit", r"^SystemExit \(bad.py, line 4\)$"),
        ("\nimport absent", r"cannot import bad: ModuleNotFoundError: .*\(bad.py, line 2\)$"),
        ("\n\ndef f(:", r"cannot import bad: SyntaxError: [^(]*\(bad.py, line 3\)$"),
    ],
)
def test_an_error_names_its_file_and_line(lab, source, message):
    Path("bad.py").write_text(source)
    with pytest.raises(InputError, match=message):
        Plugin.parse("bad.py:f").run(CALL)


def test_any_object_travels_with_its_source(lab):
    Path("things.py").write_text("WEIGHTS = (1, 2)")
    sent = pickle.dumps(Plugin.parse("things.py:WEIGHTS", "penalty"))
    Path("things.py").write_text("WEIGHTS = (3, 4)")
    assert pickle.loads(sent).load() == (1, 2)
    assert pickle.loads(sent).version() != Plugin.parse("things.py:WEIGHTS", "penalty").version()
    with pytest.raises(InputError, match="no function 'WEIGHTS'"):
        Plugin.parse("things.py:WEIGHTS")
