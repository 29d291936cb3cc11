"""Try a file in a second process first. On some damage, HDF5 and netCDF crash or never return.

That process runs this file as a script, without the rest of tnrec, and is kept for the next file.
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

_LEAST_SECONDS = 5  # of the processor, with one more for each megabyte
_LEAST_MEMORY = 2**30
_MOST_BYTES = 2**26  # of values that are read on trial; the structure is always read whole
# Our own process may hold the file open. And each thread of BLAS would take memory.
_ENVIRONMENT = {"HDF5_USE_FILE_LOCKING": "FALSE", "OPENBLAS_NUM_THREADS": "1"}

_LOCK = threading.Lock()
_probes: dict[int, "subprocess.Popen[str]"] = {}  # by owner, since a forked process needs its own


def require_harmless(path: Path, library: Library) -> None:
    """Raise `ValueError` if the library cannot open the file, or does not survive reading it."""
    with _LOCK:
        try:
            fault = _ask(library, path)
        except BaseException:  # an answer may still be on its way
            _stop()
            raise
        if fault:
            _stop()
            raise ValueError(fault)


def _ask(library: Library, path: Path) -> str:
    length = path.stat().st_size
    bounds = (_LEAST_SECONDS + length / 1e6, _LEAST_MEMORY + 4 * length)
    try:
        probe = _running()
        assert probe.stdin
        assert probe.stdout
        print(json.dumps([library, str(path.absolute()), *bounds]), file=probe.stdin, flush=True)
        has_begun = probe.stdout.readline()
    except OSError:
        has_begun = ""
    if not has_begun:  # no fault of the file's: an embedded Python may be unable to start another
        _stop()
        return ""
    assert probe.stdout
    answer = probe.stdout.readline()
    return str(json.loads(answer)) if answer else f"it makes {library} crash or hang"


def _running() -> "subprocess.Popen[str]":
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
        start_new_session=True,  # out of the reach of Ctrl-C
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
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints is no answer
    for line in sys.stdin:
        library, name, seconds, memory = json.loads(line)
        module = import_module(library)
        print(file=answers)
        fault = ""
        try:
            with _bounded(seconds, memory):
                (_read_hdf5 if library == "h5py" else _read_netcdf)(module, name)
        except Exception as error:
            fault = getattr(error, "strerror", None) or str(error) or type(error).__name__
        print(json.dumps(fault), file=answers)


@contextmanager
def _bounded(seconds: float, memory: int) -> Iterator[None]:
    """End this process after so long, even inside a library. A slow disk does not count."""
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(4 * seconds, exit=True)  # it has only the wall clock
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
        signal.setitimer(signal.ITIMER_PROF, seconds)  # the next file sets it anew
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
    """The smallest first. An error here may concern a variable that nobody wants."""
    total = 0
    for variable in sorted(variables, key=lambda each: math.prod(each.shape or ())):
        total += math.prod(variable.shape or ()) * getattr(variable.dtype, "itemsize", 8)
        if total > _MOST_BYTES:
            return
        with suppress(Exception):
            variable[...]


if __name__ == "__main__":
    _serve()
