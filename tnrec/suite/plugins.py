"""Users' own functions, as methods of an experiment."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib import import_module
from inspect import getmodule, signature
from pathlib import Path
from types import ModuleType
from typing import Any

from ..datasets.store import expand_home
from ..errors import InputError
from ..solvers.registry import Task


@dataclass(frozen=True)
class Plugin:
    """A user's own solver, named as `file.py:function` or `package.module:function`.

    A file's text is kept in `source`, so that a worker on another machine can load it.
    """

    module: str
    function: str
    folder: str
    source: bytes | None = None

    @classmethod
    def parse(cls, text: str) -> "Plugin":
        """Parse such a name, and check that the function can be imported."""
        where, _, function = text.rpartition(":")
        if not where or not function.isidentifier():
            raise InputError(f"{text!r} is neither file.py:function nor package.module:function")
        if where.endswith(".py"):
            path = expand_home(where).resolve()
            if not path.is_file():
                raise InputError(f"there is no file {where}; check the path in {text!r}")
            plugin = cls(path.stem, function, str(path.parent), path.read_bytes())
        else:
            plugin = cls(where, function, str(Path.cwd()))
        plugin.load()
        return plugin

    @property
    def name(self) -> str:
        return f"{self.module}:{self.function}"

    @property
    def place(self) -> tuple[Path | str, str]:
        """The resolved file and the function's name, however the user wrote the path."""
        file = getattr(_import(self.module, self.folder, self.source), "__file__", None)
        return Path(file).resolve() if file else self.module, self.function

    def load(self) -> Callable[..., Any]:
        """Import the function."""
        try:
            module = _import(self.module, self.folder, self.source)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"cannot import {self.module}: {type(error).__name__}: {error}"
            ) from error
        function: Callable[..., Any] | None = getattr(module, self.function, None)
        if not callable(function):
            raise InputError(f"{self.module} has no function {self.function!r}; check the name")
        return function

    def version(self) -> str:
        """The function's `version` attribute and a hash of its file, so that edits cause reruns."""
        function = self.load()
        file = getattr(getmodule(function), "__file__", None)
        defined_in = Path(file).read_bytes() if file and Path(file).is_file() else b""
        digest = sha256((self.source or b"") + defined_in).hexdigest()[:16]
        return f"{getattr(function, 'version', '')}+{digest}"

    def solves(self, task: Task, options: dict[str, Any]) -> bool:
        """Whether it can be called as `f(data, mask)` (completion) or `f(data)` (robust PCA)."""
        arguments = ("data", "mask") if task == "complete" else ("data",)
        function = self.load()
        try:
            parameters = signature(function)
        except ValueError as error:  # as for some compiled functions
            raise InputError(
                f"cannot tell what parameters {self.name} takes; wrap it in a Python function"
            ) from error
        offered = accepted_arguments(function, {"data_range": 1.0, "layout": "time,item"})
        try:
            parameters.bind(*arguments, **(options | offered))
        except TypeError:
            return False
        return True


def is_plugin(name: str) -> bool:
    """Whether `name` refers to a user's function."""
    return ":" in name or name.endswith(".py")


def accepted_arguments(function: Callable[..., Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for which `function` has a parameter of that name."""
    return {name: arguments[name] for name in arguments.keys() & signature(function).parameters}


@cache
def _import(name: str, folder: str, source: bytes | None) -> ModuleType:
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that a stray numpy.py beside it shadows nothing
    if source is None:
        return import_module(name)
    module = ModuleType(f"_tnrec_plugin_{sha256(source).hexdigest()[:16]}")
    module.__file__ = str(Path(folder, f"{name}.py"))
    sys.modules[module.__name__] = module  # dataclasses and pickle look their module up
    exec(compile(source, module.__file__, "exec"), module.__dict__)
    return module
