"""Read the `methods` of an experiment file: names, and tables with a label, options and sweeps."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..solvers.functions import OFFERED
from ..solvers.registry import Family, Task, find_method, listed_methods
from ..support.limits import LIST_ITEMS, OUTER_STEPS
from .methods import MethodRow, row_name
from .plugins import is_plugin, locate_plugin
from .toml_reader import REQUIRED, TomlTable, check_choice

FIELD = "field"

# For the built-in options whose value is itself a list: how deep that one value is.
_VALUE_DEPTH = {"weights": 1, "pair_weights": 1, "axes": 1, "transform": 2}
_MISTAKEN_KEYS = ("options", "name", "lable", "Label")  # no built-in method has these options


def field_methods(tasks: Iterable[Task]) -> list[str]:
    """What `FIELD` stands for: every published method of these tasks, by family."""
    methods = [find_method(task, name) for task in tasks for name in listed_methods(task, FIELD)]
    methods.sort(key=lambda method: list(Family).index(method.family))
    return list(dict.fromkeys(method.name for method in methods))


def is_field(item: object) -> bool:
    return isinstance(item, str) and item.lower() == FIELD


def read_rows(
    top: TomlTable, tasks: Sequence[Task], folder: Path | None
) -> tuple[tuple[MethodRow, ...], ...]:
    """The rows of `methods` and of `beyond`, each with a label of its own."""

    def items(key: str, default: Any) -> list[str | dict[str, Any]]:
        given = top.many(key, (str, dict), default)
        return _once(
            [
                each
                for item in given
                for each in (field_methods(tasks) if is_field(item) else [item])
            ]
        )

    groups = [
        [_entry(each, key, folder) for each in items(key, default)]
        for key, default in (("methods", REQUIRED), ("beyond", ()))
    ]
    entries = [entry for group in groups for entry in group]
    methods, beyond = (
        tuple(row for entry in group for row in _swept(_told_apart(entry, entries)))
        for group in groups
    )
    seen: dict[str, MethodRow] = {}
    for row in (*methods, *beyond):
        is_bare = not (row.options or row.given_label)  # a name alone may be repeated
        if row.label in seen and not (is_bare and seen[row.label] == row):
            cure = "remove one, or give each its own label"
            if row.swept:
                cure += ". A list is a sweep, so write an option that is itself a list as [[...]]"
            raise InputError(f"two rows are called {row.label!r}; {cure}")
        seen[row.label] = row
    return methods, beyond


def labels_named(name: str, rows: Sequence[MethodRow], folder: Path | None, what: str) -> list[str]:
    """The rows that `name` stands for: by their label, by that of their sweep, or by method."""
    method = locate_method(name, folder)
    found = (
        [row.label for row in rows if name == row.label]
        or [row.label for row in rows if name == row.entry]
        or [row.label for row in rows if method == row.method]
    )
    if not found:
        check_choice(name, dict.fromkeys(row.label for row in rows), what)
    return list(dict.fromkeys(found))


def read_options(
    top: TomlTable, key: str, rows: Sequence[MethodRow], folder: Path | None
) -> dict[str, dict[str, Any]]:
    """A table of options by method, such as `[options]`. A list there is a value, not a sweep."""
    methods = {row.method for row in rows}
    listed = [name for name in top.one(key, dict, {}) if locate_method(name, folder) in methods]
    table = top.table(key, dict.fromkeys([*listed, *(row_name(row.method) for row in rows)]))
    options = {}
    for name in table.content:
        if name not in listed:
            raise InputError(f"in [{key}], write {name!r} as it is in 'methods'")
        method, given = locate_method(name, folder), table.one(name, dict)
        options[method] = {each: _value(method, each, given[each], folder) for each in given}
    return options


def locate_method(method: str, folder: Path | None) -> str:
    """A plugin's path is relative to the experiment file. A built-in name may be in any case."""
    return locate_plugin(method, folder) if is_plugin(method) else method.lower()


def _once(items: Sequence[str | dict[str, Any]]) -> list[str | dict[str, Any]]:
    return [
        each for at, each in enumerate(items) if isinstance(each, dict) or each not in items[:at]
    ]


def _entry(item: str | dict[str, Any], key: str, folder: Path | None) -> MethodRow:
    """An item of the list, as a row whose swept options still hold all their values."""
    if isinstance(item, str):
        return MethodRow(locate_method(item, folder))
    table = TomlTable(item, item, f" in a row of {key!r}")
    written, label = table.one("method", str), table.one("label", str, None)
    if label is not None and not (label.strip() and label.isprintable()):
        raise InputError(f"the label of {written} must be one line of text, not {label!r}")
    method = locate_method(written, folder)
    options, swept = {}, []
    for name in (name for name in item if name not in ("method", "label")):
        if not is_plugin(method) and name in _MISTAKEN_KEYS:
            raise InputError(
                f"a row has no key {name!r}; write the label and the options like this: "
                '{ method = "lrtc-mcp", label = "MCP", gamma = 10 }'
            )
        if is_plugin(method) and name in (*OFFERED, "mask"):
            raise InputError(f"the experiment gives {written} its {name}; remove it from the row")
        is_list = _depth(item[name]) > (0 if is_plugin(method) else _VALUE_DEPTH.get(name, 0))
        if item[name] == []:
            raise InputError(f"the sweep of {name} for {written} is empty; give it a value or more")
        values = [
            _value(method, name, each, folder) for each in (item[name] if is_list else [item[name]])
        ]
        options[name] = values if len(values) > 1 else values[0]
        swept += [name] * (len(values) > 1)
    LIST_ITEMS.check(math.prod(len(options[name]) for name in swept))
    return MethodRow(method, options, (label or "").strip(), tuple(swept))


def _depth(value: object) -> int:
    """How deeply lists are nested. Text among them makes it the deepest, since no value has any."""
    if not isinstance(value, list):
        return 0
    if any(isinstance(each, str) for each in value):
        return max(_VALUE_DEPTH.values()) + 1
    return 1 + max(map(_depth, value), default=0)


def _value(method: str, option: str, value: Any, folder: Path | None) -> Any:
    if is_plugin(method):
        return value
    if option == "outer_steps" and isinstance(value, int):
        OUTER_STEPS.check(value)
    is_own_penalty = option == "penalty" and isinstance(value, str) and is_plugin(value)
    return locate_plugin(value, folder) if is_own_penalty else value


def _told_apart(entry: MethodRow, entries: Sequence[MethodRow]) -> MethodRow:
    """Put in the label those options in which entries of the same name differ."""
    twins = [each for each in entries if each.entry == entry.entry]
    distinct = [
        name
        for name, value in entry.options.items()
        if name not in entry.swept and any(each.options.get(name) != value for each in twins)
    ]
    return entry if entry.given_label else replace(entry, distinct=tuple(distinct))


def _swept(entry: MethodRow) -> list[MethodRow]:
    """A row for each combination of the swept values."""
    return [
        replace(entry, options=entry.options | dict(zip(entry.swept, values, strict=True)))
        for values in product(*(entry.options[name] for name in entry.swept))
    ]
