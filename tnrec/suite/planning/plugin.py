"""A user's own solver, named as `file.py:function` or `package.module:function`."""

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

from ...datasets.store import expand_home
from ...errors import InputError
from ...solvers.registry import Task


@dataclass(frozen=True)
class Plugin:
    """Enough to find the function in another process. A file travels as its `source`."""

    module: str
    function: str
    folder: str
    source: bytes | None = None

    @classmethod
    def parse(cls, text: str) -> "Plugin":
        """Read what the user named, and check that it loads."""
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
        """Its file and its name there, which do not depend on how the user wrote them."""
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
        """The function's `version` attribute and a hash of its file, so that an edit reruns it."""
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
        offered = asked_for(function, {"data_range": 1.0, "layout": "time,item"})
        try:
            parameters.bind(*arguments, **(options | offered))
        except TypeError:
            return False
        return True


def asked_for(function: Callable[..., Any], facts: dict[str, Any]) -> dict[str, Any]:
    """Those of the facts about a sample that the function has a parameter for."""
    return {name: facts[name] for name in facts.keys() & signature(function).parameters}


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
