"""The methods of an experiment: registered ones, classical filters and users' functions."""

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

# These affect only the non-convex steps, and not the convex start.
_NONCONVEX_OPTIONS = {"gamma", "gamma_sparse", "outer_steps"}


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


@dataclass(frozen=True)
class MethodSpec:
    """A method with its options, for one task: a row of the table.

    Attributes
    ----------
    origin
        A registered method's origin; `classical` for a filter; `own` for a user's function.
    options
        Only those that were given, without the defaults.
    version
        Changes whenever the results may: the method's version, then that of its initialiser.
    shared_start
        The convex method that initialises this one, if its run with default options can be reused.
    old_versions
        The earlier versions of a registered method or a filter.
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
    """The names of a task's registered methods and classical filters."""
    return [*(method.name for method in methods_for(task)), *classical.FILTERS[task]]


def is_plugin(name: str) -> bool:
    """Whether `name` refers to a user's function."""
    return ":" in name or name.endswith(".py")


def row_name(method: str) -> str:
    """The `MethodSpec.name` for a method as the user wrote it: `dir/mine.py:f` gives `mine:f`."""
    where, _, function = method.rpartition(":")
    if where.endswith(".py"):
        return f"{expand_home(where).resolve().stem}:{function}"
    return method if is_plugin(method) else method.lower()


def resolve_methods(
    names: Sequence[str], tasks: Sequence[Task], options: dict[str, dict[str, Any]]
) -> list[MethodSpec]:
    """Each named method for each of the tasks that it solves. `options` is by method."""
    found: dict[tuple[Task, str], MethodSpec] = {}
    for name in names:
        make = _from_plugin if is_plugin(name) else _built_in
        for spec in make(name, tasks, options):
            if found.setdefault((spec.task, spec.name), spec) != spec:
                raise InputError(f"two methods are called {spec.name}; rename one of them")
    return list(found.values())


def _built_in(
    name: str, tasks: Sequence[Task], options: dict[str, dict[str, Any]]
) -> list[MethodSpec]:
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


def _for_task(task: Task, name: str, options: dict[str, Any]) -> MethodSpec:
    if name in classical.FILTERS[task]:
        if options:
            raise InputError(f"{name} takes no options; remove {', '.join(options)}")
        version, *old = map(str, range(classical.VERSION, 0, -1))
        return MethodSpec(task, name, "classical", version, old_versions=tuple(old))
    method = find_method(task, name)
    if options:  # the check imports the solver, which may never be run
        check_options(method, options)
    start = options.get("start", method.start)
    if start == method.start:
        options.pop("start", None)  # naming the default start must not change the run's key
    chain = [method] if start in (None, "observed") else [method, find_method(task, start)]
    version, *old = (".".join(map(str, each)) for each in product(*(m.versions for m in chain)))
    shared = method.start if options.keys() <= _NONCONVEX_OPTIONS else None
    return MethodSpec(task, name, method.origin, version, options, shared, old_versions=tuple(old))


def _from_plugin(
    text: str, tasks: Sequence[Task], options: dict[str, dict[str, Any]]
) -> list[MethodSpec]:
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
    return [MethodSpec(task, plugin.name, "own", version, given, plugin=plugin) for task in solved]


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
