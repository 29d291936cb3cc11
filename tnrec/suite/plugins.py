"""Users' own code in an experiment: methods, metrics and penalties that are named by their file."""

import sys
import sysconfig
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from hashlib import sha256
from importlib import import_module
from importlib.machinery import PathFinder
from inspect import getmodule
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any, NamedTuple

from ..datasets.store import expand_home
from ..errors import ConvergenceWarning, InputError
from ..solvers.functions import FunctionCall, FunctionMethod
from ..solvers.registry import Task
from ..solvers.result import Result
from .processes import CpuClock, stdout_to_stderr

_SUFFIXES = (".py", ".m")
_PACKAGE = Path(__file__).parents[1]


class PluginError(InputError):
    """A user's code failed. The message has the cause, the file and the line."""


class TimedResult(NamedTuple):
    """A run's result, which has the wall time, and its CPU time."""

    result: Result
    cpu_seconds: float


@dataclass(frozen=True)
class Plugin:
    """A user's own object, named as `file.py:name` or `package.module:name`.

    A file's text is kept in `source`, so that a worker on another machine can load it.
    """

    module: str
    function: str
    folder: str
    source: bytes | None = None

    @staticmethod
    def parse(text: str, kind: str = "function") -> "Plugin":
        """Parse such a name, and check that it can be loaded. `kind` is the noun for messages."""
        where, name = _split(text)
        if not where or not (name.isidentifier() or where == text):
            raise InputError(f"{text!r} is neither file.py:{kind} nor package.module:{kind}")
        if where.endswith(_SUFFIXES):
            path = expand_home(where).resolve()
            if not path.is_file():
                raise InputError(f"there is no file {where}; check the path in {text!r}")
            if where.endswith(".m"):
                from .matlab import MatlabPlugin

                return MatlabPlugin.read(path, name)
            plugin = Plugin(path.stem, name, str(path.parent), path.read_bytes())
        else:
            plugin = Plugin(where, name, str(Path.cwd()))
        found = getattr(plugin._imported(), name, None)
        if found is None or (kind == "function" and not callable(found)):
            raise InputError(f"{plugin.module} has no {kind} {name!r}; check the name")
        return plugin

    @property
    def name(self) -> str:
        return f"{self.module}:{self.function}"

    @property
    def place(self) -> tuple[Path | str, str]:
        """The resolved file and the object's name, however the user wrote the path."""
        file = getattr(self._imported(), "__file__", None)
        return Path(file).resolve() if file else self.module, self.function

    def load(self) -> Any:
        """Import the object."""
        return getattr(self._imported(), self.function)

    def version(self) -> str:
        """The object's `version` attribute and a hash of its file, so that edits cause reruns."""
        loaded = self.load()
        file = getattr(getmodule(loaded), "__file__", None)
        defined_in = Path(file).read_bytes() if file and Path(file).is_file() else b""
        digest = sha256((self.source or b"") + defined_in).hexdigest()[:16]
        return f"{getattr(loaded, 'version', '')}+{digest}"

    def takes(self, option: str) -> bool:
        """Whether the function accepts an option of this name."""
        return self._method().takes(option)

    def check_options(self, options: Collection[str]) -> None:
        """Refuse an option that the function does not take."""
        self._method().check_options(options)

    def check(self, task: Task, options: Collection[str], gaps: bool = False) -> None:
        """Raise `InputError` unless it can be called so. `gaps` matters only for robust PCA."""
        self._method().check(task, options, gaps)

    def solves(self, task: Task, options: Collection[str], gaps: bool = False) -> bool:
        """Whether `check` passes. An unknown option is an error, since it suits no task."""
        self.check_options(options)
        try:
            self.check(task, options, gaps)
        except InputError:
            return False
        return True

    def run(self, call: FunctionCall) -> TimedResult:
        """Run the function as a method."""
        return run_function(self.load(), self.name, call)

    def _method(self) -> FunctionMethod:
        return FunctionMethod(self.load(), self.name)

    def _imported(self) -> ModuleType:
        with user_code(f"cannot import {self.module}: "):
            return _import(self.module, self.folder, self.source)


def run_function(function: Callable[..., Any], name: str, call: FunctionCall) -> TimedResult:
    """Run a Python function as a method, and time it with its child processes."""
    with user_code(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # `converged` is recorded instead
        with CpuClock(owner=name.partition(":")[0]) as clock:
            call = replace(call, progress=clock.excluding(call.progress))
            result = FunctionMethod(function, name).run(call)
    return TimedResult(result, clock.seconds)


@contextmanager
def user_code(prefix: str = "") -> Iterator[None]:
    """Send what the block prints to stderr, and add the user's file and line to its exception."""
    try:
        with stdout_to_stderr:
            yield
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        text = " ".join(str(error).split())  # a syntax error's has its file and line
        if not isinstance(error, InputError):
            text = f"{type(error).__name__}: {text}".removesuffix(": ")
        location = "" if isinstance(error, SyntaxError) and error.lineno else _location(error)
        raise PluginError(f"{prefix}{text}{location}") from error


def _location(error: BaseException) -> str:
    """The innermost line of the user's own, or else where an installed package was entered."""
    paths = sysconfig.get_paths()
    frames = [
        (path, frame.lineno)
        for frame in extract_tb(error.__traceback__)
        if not (path := Path(frame.filename)).name.startswith("<")
        and not path.is_relative_to(_PACKAGE)
    ]
    installed = [each for each in frames if {"site-packages", "dist-packages"} & {*each[0].parts}]
    own = [
        each
        for each in frames
        if each not in installed and not each[0].is_relative_to(paths["stdlib"])
    ]
    # Only the file's name, since the message goes into reports.
    return "".join(f" ({path.name}, line {line})" for path, line in own[-1:] or installed[:1])


def is_plugin(name: str) -> bool:
    """Whether `name` refers to a user's code."""
    return ":" in name or name.endswith(_SUFFIXES)


def plugin_name(text: str) -> str:
    """`Plugin.name`, without loading anything: `dir/mine.py:f` gives `mine:f`."""
    where, name = _split(text)
    return f"{expand_home(where).resolve().stem}:{name}" if where.endswith(_SUFFIXES) else text


def locate_plugin(text: str, folder: Path | None) -> str:
    """The same plugin, with a relative path taken from `folder`."""
    in_a_file = _split(text)[0].endswith(_SUFFIXES)
    return str(folder / expand_home(text)) if folder and in_a_file else text


def _split(text: str) -> tuple[str, str]:
    """The file or module, and the name within it. A MATLAB file alone names its own function."""
    where, _, name = text.rpartition(":")
    if text.endswith(".m"):
        return text, Path(text).stem
    return where, name


@cache
def _import(name: str, folder: str, source: bytes | None) -> ModuleType:
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that a stray numpy.py beside it shadows nothing
    if source is None:
        return import_module(name)
    file = str(Path(folder, f"{name}.py"))
    # Under its own name if that is free, so that the workers of its own pool can import it.
    is_free = name.isidentifier() and name not in sys.modules
    if not (is_free and (found := PathFinder.find_spec(name)) and found.origin == file):
        name = f"_tnrec_plugin_{sha256(source).hexdigest()[:16]}"
    module = ModuleType(name)
    module.__file__ = file
    sys.modules[name] = module  # dataclasses and pickle look their module up
    try:
        exec(compile(source, file, "exec", dont_inherit=True), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    return module
