"""Try a file in a subprocess first, since HDF5 and netCDF crash or hang on some damage.

The subprocess runs this file as a script, so it imports nothing of tnrec. It is reused for the
next file.
"""

import atexit
import faulthandler
import json
import math
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, TypeAlias

Library: TypeAlias = Literal["h5py", "netCDF4"]

_LEAST_SECONDS = 5  # of CPU time, with one more for each megabyte
_LEAST_MEMORY = 2**30
_MOST_BYTES = 2**26  # of values that the probe reads; it always reads the whole structure
# The parent may hold the file open, and each BLAS thread would take memory.
_ENVIRONMENT = {"HDF5_USE_FILE_LOCKING": "FALSE", "OPENBLAS_NUM_THREADS": "1"}

_LOCK = threading.Lock()
_probes: dict[int, "subprocess.Popen[str]"] = {}  # by parent's id: a forked process needs its own


def require_harmless(path: Path, library: Library) -> None:
    """Raise `ValueError` if the library cannot open the file, or does not survive reading it."""
    with _LOCK:
        try:
            fault = _ask(library, path)
        except BaseException:  # a late answer would be taken for the next file's
            _stop()
            raise
        if fault:
            _stop()
            raise ValueError(fault)


def _ask(library: Library, path: Path) -> str:
    """The fault that the probe finds in the file, or an empty string."""
    length = path.stat().st_size
    limits = (_LEAST_SECONDS + length / 1e6, _LEAST_MEMORY + 4 * length)
    try:
        probe = _running_probe()
        assert probe.stdin
        assert probe.stdout
        print(json.dumps([library, str(path.absolute()), *limits]), file=probe.stdin, flush=True)
        has_begun = probe.stdout.readline()
    except OSError:
        has_begun = ""
    if not has_begun:  # not the file's fault: an embedded Python may be unable to start another
        _stop()
        return ""
    assert probe.stdout
    answer = probe.stdout.readline()
    return str(json.loads(answer)) if answer else f"it makes {library} crash or hang"


def _running_probe() -> "subprocess.Popen[str]":
    if (probe := _probes.get(os.getpid())) and probe.poll() is None:
        return probe
    _stop()
    places = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
    probe = _probes[os.getpid()] = subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _ENVIRONMENT | {"PYTHONPATH": places},
        cwd=Path(__file__).anchor,
        text=True,
        start_new_session=True,  # so that Ctrl-C does not reach it
    )
    return probe


@atexit.register
def _stop() -> None:
    if probe := _probes.pop(os.getpid(), None):
        probe.kill()
        probe.communicate()


def _serve() -> None:
    """Answer each request with one line when the library is loaded, and one with the fault."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # keeps a library's output out of the answers
    for line in sys.stdin:
        library, name, seconds, memory = json.loads(line)
        module = import_module(library)
        print(file=answers)
        fault = ""
        try:
            with _resource_limits(seconds, memory):
                (_read_hdf5 if library == "h5py" else _read_netcdf)(module, name)
        except Exception as error:
            fault = getattr(error, "strerror", None) or str(error) or type(error).__name__
        print(json.dumps(fault), file=answers)


@contextmanager
def _resource_limits(seconds: float, memory: int) -> Iterator[None]:
    """Limit this process's CPU time and memory, even inside a library's C code."""
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(4 * seconds, exit=True)  # Windows has no CPU timer
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
    else:
        import resource

        with suppress(ValueError, OSError):  # a lower limit is set already
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            _, most = resource.getrlimit(resource.RLIMIT_DATA)
            resource.setrlimit(resource.RLIMIT_DATA, (memory, most))
        signal.setitimer(signal.ITIMER_PROF, seconds)  # the next request resets it
        yield


def _read_netcdf(netcdf: Any, name: str) -> None:
    with netcdf.Dataset(name) as root:
        groups, variables = [root], []
        for group in groups:
            groups += group.groups.values()
            variables += group.variables.values()
        for node in (*groups, *variables):
            with suppress(Exception):
                dict(node.__dict__)
        _read_values(variables)


def _read_hdf5(h5py: Any, name: str) -> None:
    with h5py.File(name, "r") as root:
        nodes = [root]
        root.visititems(lambda _, node: nodes.append(node))
        for node in nodes:
            with suppress(Exception):
                dict(node.attrs)
        _read_values([node for node in nodes if isinstance(node, h5py.Dataset)])


def _read_values(variables: list[Any]) -> None:
    """Read the smallest first. Errors are ignored: the caller may not need that variable."""
    total = 0
    for variable in sorted(variables, key=lambda each: math.prod(each.shape or ())):
        total += math.prod(variable.shape or ()) * getattr(variable.dtype, "itemsize", 8)
        if total > _MOST_BYTES:
            return
        with suppress(Exception):
            variable[...]


if __name__ == "__main__":
    _serve()
