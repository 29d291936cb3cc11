"""Read an experiment from TOML, and name any mistake in it."""

import tomllib
from collections.abc import Collection
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...datasets.manifest import NAMES
from ...errors import InputError
from ...solvers.registry import suggest
from .contenders import is_plugin
from .damage import DAMAGES, Condition
from .experiment import Claim, Experiment
from .measures import METRICS

FORMAT = 1
OF_THE_PAPER = ("table1", "table2", "table3", "figure3", "figure4", "figure5")
BUILT_IN = (*OF_THE_PAPER, "beyond")

_CLAIM_KINDS = ("better", "equal", "time", "growing")
_CLAIM_KEYS = ("says", "kind", "methods", "rivals", "metrics", "margin")
_KEYS = (
    *("format", "title", "caption", "remarks", "dataset", "stand_in", "split", "samples", "seed"),
    *("damage", "methods", "beyond", "options", "metrics", "table", "figure", "paper", "claims"),
)
_TYPE_NAMES = {str: "text in quotes", int: "a whole number", float: "a number", dict: "a table"}
_REQUIRED: Any = object()


def load_experiment(name_or_file: str) -> Experiment:
    """Load one of `BUILT_IN`, or a user's file."""
    if name_or_file in BUILT_IN:
        content = (files("tnrec.experiments") / f"{name_or_file}.toml").read_bytes()
        name, folder = name_or_file, None
    elif (path := Path(name_or_file)).is_file():
        content, name, folder = path.read_bytes(), path.stem, path.parent
    else:
        raise InputError(
            f"{name_or_file!r} is neither an experiment nor a file"
            f"{suggest(name_or_file, BUILT_IN)}; "
            f"choose from {', '.join(BUILT_IN)}, all, or give a .toml file"
        )
    try:
        return _experiment(name, tomllib.loads(content.decode("utf-8-sig")), folder)
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{name_or_file} is not valid TOML: {error}") from error
    except InputError as error:
        raise InputError(f"{name_or_file}: {error}") from error


class _Table:
    """A TOML table whose values are checked as they are taken."""

    def __init__(self, content: dict[str, Any], keys: Collection[str], where: str = "") -> None:
        self.content = content
        self.where = where
        for key in content:
            _check_choice(key, keys, f"key{where}")

    def one(
        self, key: str, kind: type, default: Any = _REQUIRED, among: Collection[str] | None = None
    ) -> Any:
        if key in self.content:
            return self._checked(key, self.content[key], kind, among)
        if default is _REQUIRED:
            raise InputError(f"{key!r} is missing{self.where}; add it")
        return default

    def many(
        self, key: str, kind: type, default: Any = _REQUIRED, among: Collection[str] | None = None
    ) -> Any:
        if key not in self.content:
            return self.one(key, kind, default)
        values = self.content[key]
        if not isinstance(values, list) or (not values and default is _REQUIRED):
            raise InputError(f"{key!r}{self.where} must be a list in [ ], with a value or more")
        return tuple(self._checked(key, value, kind, among) for value in values)

    def table(self, key: str, keys: Collection[str]) -> "_Table":
        return _Table(self.one(key, dict, {}), keys, f" in [{key}]{self.where}")

    def _checked(self, key: str, value: Any, kind: type, among: Collection[str] | None) -> Any:
        if kind is float and type(value) is int:
            value = float(value)
        if type(value) is not kind:
            raise InputError(f"{key!r}{self.where} takes {_TYPE_NAMES[kind]}, not {value!r}")
        if among is not None:
            _check_choice(str(value), among, f"value of {key!r}{self.where},")
        return value


def _check_choice(word: str, known: Collection[str], what: str) -> None:
    if word not in known:
        hint = suggest(word, known)
        raise InputError(f"unknown {what} {word!r}{hint}; choose from {', '.join(known)}")


def _experiment(name: str, content: dict[str, Any], folder: Path | None) -> Experiment:
    _check_format(content)
    top = _Table(content, _KEYS)
    conditions = _conditions(top.table("damage", DAMAGES))
    methods, beyond = top.many("methods", str), top.many("beyond", str, ())
    rows = (*methods, *beyond)
    options = top.table("options", rows)
    metrics = tuple(dict.fromkeys(top.many("metrics", str, ("psnr", "ssim"), METRICS)))
    if not metrics:
        raise InputError(f"'metrics' is empty; choose from {', '.join(METRICS)}")
    if (samples := top.one("samples", int, None)) is not None and samples < 1:
        raise InputError("'samples' must be at least 1; leave it out to use every sample")
    experiment = Experiment(
        name=name,
        title=top.one("title", str, name),
        caption=top.one("caption", str, ""),
        remarks=top.many("remarks", str, ()),
        dataset=_locate_dataset(top.one("dataset", str), folder),
        stand_in=top.one("stand_in", str, None, NAMES),
        split=top.one("split", str, None),
        samples=samples,
        seed=top.one("seed", int, 0),
        conditions=conditions,
        methods=tuple(_locate(method, folder) for method in methods),
        beyond=tuple(_locate(method, folder) for method in beyond),
        options={_locate(method, folder): options.one(method, dict) for method in options.content},
        metrics=metrics,
        table=top.one("table", str, "wide", ("wide", "tall")),
        figure=top.one("figure", str, None, ("gallery", "bars")),
        from_paper=folder is None and name in OF_THE_PAPER,
        printed=_printed(top.table("paper", rows), conditions, metrics),
        claims=tuple(_claim(each, rows, metrics, folder) for each in top.many("claims", dict, ())),
    )
    experiment.contenders(beyond=True)  # finds an unknown method or option before any work
    return experiment


def _check_format(content: dict[str, Any]) -> None:
    version = content.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"the file must state its format; begin it with `format = {FORMAT}`")
    if version > FORMAT:
        raise InputError(f"it has format {version}, but this tnrec reads {FORMAT}; upgrade tnrec")


def _conditions(damage: _Table) -> tuple[Condition, ...]:
    if not damage.content:
        raise InputError("[damage] is missing or empty; add, for example, `entries = [0.2, 0.4]`")
    listed = [
        Condition(kind, level) for kind in damage.content for level in damage.many(kind, float)
    ]
    return tuple(dict.fromkeys(listed))


def _printed(
    paper: _Table, conditions: tuple[Condition, ...], metrics: tuple[str, ...]
) -> dict[tuple[str, Condition | None, str], float]:
    printed: dict[tuple[str, Condition | None, str], float] = {}
    for method in paper.content:
        row = paper.table(method, (*metrics, "seconds"))
        if "seconds" in row.content:
            printed[method, None, "seconds"] = row.one("seconds", float)
        for metric in row.content.keys() & metrics:
            values = row.many(metric, float)
            if len(values) != len(conditions):
                raise InputError(
                    f"{metric!r}{row.where} has {len(values)} values; "
                    f"give one for each of the {len(conditions)} levels"
                )
            for condition, value in zip(conditions, values, strict=True):
                printed[method, condition, metric] = value * METRICS[metric].unit
    return printed


def _claim(
    content: dict[str, Any], rows: tuple[str, ...], metrics: tuple[str, ...], folder: Path | None
) -> Claim:
    claim = _Table(content, _CLAIM_KEYS, " in [[claims]]")
    kind = claim.one("kind", str, among=_CLAIM_KINDS)
    return Claim(
        says=claim.one("says", str),
        kind=kind,
        methods=tuple(_locate(name, folder) for name in claim.many("methods", str, among=rows)),
        rivals=tuple(_locate(name, folder) for name in claim.many("rivals", str, among=rows)),
        metrics=claim.many("metrics", str, (), metrics) or metrics[:1],
        margin=claim.one("margin", float, _REQUIRED if kind in ("equal", "time") else 0.0),
    )


def _locate(method: str, folder: Path | None) -> str:
    """A path in an experiment file is relative to that file."""
    if not is_plugin(method):
        return method.lower()
    in_a_file = method.rpartition(":")[0].endswith(".py")
    return str(folder / Path(method).expanduser()) if folder and in_a_file else method


def _locate_dataset(dataset: str, folder: Path | None) -> str:
    if folder is None or dataset.lower() in NAMES:
        return dataset.lower()
    return str((folder / Path(dataset).expanduser()).resolve())
