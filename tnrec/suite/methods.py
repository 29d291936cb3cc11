"""The rows of a table: registered methods, classical filters and users' functions, alike."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from importlib import import_module
from inspect import getmodule, signature
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

from ..datasets.store import expand_home
from ..errors import InputError
from ..solvers.options import check_options
from ..solvers.registry import Task, find_method, methods_for
from ..support.wording import suggest
from . import classical

# These reach only the non-convex steps, so the convex start is the same with or without them.
_AFTER_THE_START = {"gamma", "gamma_sparse", "outer_steps"}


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


@dataclass(frozen=True)
class Contender:
    """A method with its options, for one task.

    Attributes
    ----------
    origin
        A registered method's origin; `classical` for a filter; `own` for a user's function.
    options
        Only those that were asked for.
    version
        Changes whenever its results may: its own version, then that of its start.
    shared_start
        The convex method that it starts from, if that method's run with default options will do.
    old_versions
        The other versions that a registered method or a filter has had.
    """

    task: Task
    name: str
    origin: str
    version: str
    options: dict[str, Any] = field(default_factory=dict)
    shared_start: str | None = None
    plugin: Plugin | None = None
    old_versions: tuple[str, ...] = ()


def built_in_names(task: Task) -> list[str]:
    """Every method of a task that needs no file of the user's."""
    return [*(method.name for method in methods_for(task)), *classical.FILTERS[task]]


def is_plugin(name: str) -> bool:
    """Whether `name` points at a user's function."""
    return ":" in name or name.endswith(".py")


def row_name(method: str) -> str:
    """The `Contender.name` of a method as the user wrote it: `dir/mine.py:f` gives `mine:f`."""
    where, _, function = method.rpartition(":")
    if where.endswith(".py"):
        return f"{expand_home(where).resolve().stem}:{function}"
    return method if is_plugin(method) else method.lower()


def contenders_for(
    names: Sequence[str], tasks: Sequence[Task], options: dict[str, dict[str, Any]]
) -> list[Contender]:
    """Each named method for each of the tasks that it solves. `options` is by method."""
    found: dict[tuple[Task, str], Contender] = {}
    for name in names:
        make = _own if is_plugin(name) else _built_in
        for contender in make(name, tasks, options):
            if found.setdefault((contender.task, contender.name), contender) != contender:
                raise InputError(f"two methods are called {contender.name}; rename one of them")
    return list(found.values())


def _built_in(
    name: str, tasks: Sequence[Task], options: dict[str, dict[str, Any]]
) -> list[Contender]:
    name = name.lower()
    solved = [task for task in tasks if name in built_in_names(task)]
    if not solved:
        known = dict.fromkeys(each for task in tasks for each in built_in_names(task))
        other: Task = "rpca" if tasks[0] == "complete" else "complete"
        cause = f"unknown method {name!r}{suggest(name, known)}"
        if name in built_in_names(other):
            cause = f"{name!r} is a method of {other}, not of {tasks[0]}"
        raise InputError(f"{cause}; choose from {', '.join(known)}, or give file.py:function")
    return [_for_task(task, name, dict(options.get(name, {}))) for task in solved]


def _for_task(task: Task, name: str, options: dict[str, Any]) -> Contender:
    if name in classical.FILTERS[task]:
        if options:
            raise InputError(f"{name} takes no options; remove {', '.join(options)}")
        version, *old = map(str, range(classical.VERSION, 0, -1))
        return Contender(task, name, "classical", version, old_versions=tuple(old))
    method = find_method(task, name)
    if options:  # checking imports the solver, which a row that is not run never needs
        check_options(method, options)
    start = options.get("start", method.start)
    if start == method.start:
        options.pop("start", None)  # naming the default start makes no new run
    chain = [method] if start in (None, "observed") else [method, find_method(task, start)]
    version, *old = (".".join(map(str, each)) for each in product(*(m.versions for m in chain)))
    shared = method.start if options.keys() <= _AFTER_THE_START else None
    return Contender(task, name, method.origin, version, options, shared, old_versions=tuple(old))


def _own(text: str, tasks: Sequence[Task], options: dict[str, dict[str, Any]]) -> list[Contender]:
    plugin = Plugin.parse(text)
    given = options.get(text, {})
    solved = [task for task in tasks if plugin.solves(task, given)]
    if not solved:
        positional = "data, mask" if tasks[0] == "complete" else "data"
        call = ", ".join([positional, *(f"{option}=..." for option in given)])
        raise InputError(
            f"{plugin.name} cannot be called as {plugin.function}({call}); "
            "give it those parameters, and have it return the recovered array"
        )
    version = plugin.version()
    return [Contender(task, plugin.name, "own", version, given, plugin=plugin) for task in solved]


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
