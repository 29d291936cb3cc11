"""Read and validate an experiment file."""

import math
import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..axes import PLANE, is_series, parse_layout
from ..datasets.manifest import NAMES
from ..datasets.store import expand_home
from ..errors import InputError
from ..support.limits import OUTER_STEPS
from ..support.wording import suggest
from .damage import DAMAGES, MISSING, OBJECTS, PERIOD, Condition
from .experiment import Claim, Experiment, PublishedRow
from .methods import MethodRow, row_name
from .metrics import FOREGROUND_METRICS, METRICS, USUAL_METRICS
from .plugins import is_plugin
from .toml_reader import REQUIRED, TomlTable, check_choice, parse_toml

FORMAT = 1
PAPER_EXPERIMENTS = ("table1", "table2", "table3", "figure3", "figure4", "figure5")
BUILT_IN = (
    *PAPER_EXPERIMENTS,
    "beyond",
    "pictures",
    "mixed-noise",
    "traffic",
    "air-quality",
    "video",
)

_CLAIM_KINDS = ("better", "equal", "time", "growing")
_CLAIM_KEYS = ("says", "kind", "methods", "rivals", "metrics", "margin")
_KEYS = (
    *("title", "caption", "remarks", "dataset", "stand_in", "stand_in_samples", "split", "samples"),
    *("seed", "damage", "methods", "beyond", "options", "metrics", "table", "figure"),
    *("scale_bands", "layout", "dataset_options", "paper", "published", "claims"),
)
_FILE_KEYS = ("format", *_KEYS, "parts")
_PART_NAME = re.compile(r"[a-z0-9-]+")  # it goes into file names


def load_experiment(name_or_file: str, part: str = "") -> Experiment:
    """Load an experiment that has no parts, or one part of one that has."""
    parts = {each.part: each for each in load_parts(name_or_file)}
    check_choice(part, parts, f"part of {name_or_file},")
    return parts[part]


def load_parts(name_or_file: str) -> list[Experiment]:
    """Load one of `BUILT_IN`, or a user's file. A file without parts gives one experiment."""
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
        return _parts(name, parse_toml(content), folder)
    except InputError as error:
        raise InputError(f"{name_or_file}: {error}") from error


def _parts(name: str, content: dict[str, Any], folder: Path | None) -> list[Experiment]:
    _check_format(content)
    top = TomlTable(content, _FILE_KEYS)
    if "parts" not in content:
        return [_experiment(name, top, folder)]
    parts: dict[str, Experiment] = {}
    for each in top.many("parts", dict):
        own = TomlTable(each, ("name", *_KEYS), " in [[parts]]")
        part = own.one("name", str)
        if part in parts or not _PART_NAME.fullmatch(part):
            raise InputError(
                f"a part is named {part!r}; give each its own name, "
                "of small letters, digits and hyphens"
            )
        try:
            merged = _experiment(name, TomlTable(content | each, ("name", *_FILE_KEYS)), folder)
        except InputError as error:
            raise InputError(f"part {part}: {error}") from error
        parts[part] = replace(
            merged,
            title=top.one("title", str, name),
            remarks=top.many("remarks", str, ()) + own.many("remarks", str, ()),
            part=part,
            part_title=own.one("title", str, part),
        )
    return list(parts.values())


def _experiment(name: str, top: TomlTable, folder: Path | None) -> Experiment:
    conditions = _conditions(top.table("damage", DAMAGES))
    methods, beyond = top.many("methods", str), top.many("beyond", str, ())
    rows = (*methods, *beyond)
    figure = top.one("figure", str, None, ("gallery", "bars"))
    layout = top.one("layout", str, None)
    usual = _usual_metrics(conditions, layout)
    metrics = tuple(dict.fromkeys(top.many("metrics", str, usual, METRICS)))
    if not metrics:
        raise InputError(f"'metrics' is empty; choose from {', '.join(METRICS)}")
    experiment = Experiment(
        name=name,
        title=top.one("title", str, name),
        caption=top.one("caption", str, ""),
        remarks=top.many("remarks", str, ()),
        dataset=_locate_dataset(top.one("dataset", str), folder),
        stand_in=top.one("stand_in", str, None, NAMES),
        split=top.one("split", str, None),
        samples=_sample_count(top, "samples"),
        stand_in_samples=_sample_count(top, "stand_in_samples"),
        scale_bands=top.one("scale_bands", bool, False),
        layout=layout,
        seed=top.one("seed", int, 0),
        conditions=conditions,
        methods=tuple(MethodRow(_locate(method, folder)) for method in methods),
        beyond=tuple(MethodRow(_locate(method, folder)) for method in beyond),
        options=_options(top.table("options", rows), folder),
        dataset_options=_options(top.table("dataset_options", rows), folder),
        metrics=metrics,
        table=top.one("table", str, "wide", ("wide", "tall")),
        figure=figure,
        figures=(figure,) if figure else (),
        from_paper=folder is None and name in PAPER_EXPERIMENTS,
        printed=_printed(top.table("paper", rows), conditions, metrics, folder),
        published=tuple(
            row
            for each in top.many("published", dict, ())
            for row in _published(each, conditions, metrics)
        ),
        claims=tuple(_claim(each, rows, metrics, folder) for each in top.many("claims", dict, ())),
    )
    experiment.method_specs(beyond=True)  # finds an unknown method or option before any work
    return experiment


def _check_format(content: dict[str, Any]) -> None:
    version = content.get("format")
    if isinstance(version, str):
        raise InputError(f"the format is a number; write `format = {FORMAT}`, without quotes")
    if type(version) is not int or version < 1:
        raise InputError(f"the file must state its format; begin it with `format = {FORMAT}`")
    if version > FORMAT:
        raise InputError(f"it has format {version}, but this tnrec reads {FORMAT}; upgrade tnrec")


def _sample_count(top: TomlTable, key: str) -> int | None:
    count: int | None = top.one(key, int, None)
    if count is not None and count < 1:
        raise InputError(f"{key!r} must be at least 1; leave it out to use every sample")
    return count


def _options(table: TomlTable, folder: Path | None) -> dict[str, dict[str, Any]]:
    options = {_locate(method, folder): table.one(method, dict) for method in table.content}
    for method, given in options.items():
        if not is_plugin(method) and isinstance(steps := given.get("outer_steps"), int):
            OUTER_STEPS.check(steps)
    return options


def _usual_metrics(conditions: tuple[Condition, ...], layout: str | None) -> tuple[str, ...]:
    roles = None if layout is None else parse_layout(layout, layout.count(",") + 1)
    scales = {condition.scale for condition in conditions}
    if is_series(roles, PLANE) or scales & {MISSING, PERIOD}:
        return USUAL_METRICS["series"]
    return FOREGROUND_METRICS if scales == {OBJECTS} else ("psnr", "ssim")


def _conditions(damage: TomlTable) -> tuple[Condition, ...]:
    if not damage.content:
        raise InputError("[damage] is missing or empty; add, for example, `entries = [0.2, 0.4]`")
    listed = [
        Condition(kind, level)
        for kind in damage.content
        for level in damage.many(kind, DAMAGES[kind].scale.type)
    ]
    return tuple(dict.fromkeys(listed))


def _printed(
    paper: TomlTable,
    conditions: tuple[Condition, ...],
    metrics: tuple[str, ...],
    folder: Path | None,
) -> dict[tuple[str, Condition | None, str], float]:
    printed: dict[tuple[str, Condition | None, str], float] = {}
    for written in paper.content:
        method, row = _row(written, folder), paper.table(written, (*metrics, "seconds"))
        if "seconds" in row.content:
            printed[method, None, "seconds"] = row.one("seconds", float)
        for metric in row.content.keys() & metrics:
            for condition, value in _by_condition(row, metric, conditions).items():
                printed[method, condition, metric] = value * METRICS[metric].unit
    return printed


def _published(
    content: dict[str, Any], conditions: tuple[Condition, ...], metrics: tuple[str, ...]
) -> list[PublishedRow]:
    """The rows that one source gives."""
    table = TomlTable(content, ("source", "measured", *metrics), " in [[published]]")
    source, measured = table.one("source", str), table.one("measured", bool, False)
    rows: dict[str, PublishedRow] = {}
    for metric in metrics:
        methods = table.table(metric, table.one(metric, dict, {}))
        for method in methods.content:
            row = rows.setdefault(method, PublishedRow(method, source, {}, measured))
            for condition, value in _by_condition(methods, method, conditions).items():
                row.values[condition, metric] = value * METRICS[metric].unit
    return list(rows.values())


def _by_condition(
    table: TomlTable, key: str, conditions: tuple[Condition, ...]
) -> dict[Condition, float]:
    values = table.many(key, float)
    if len(values) != len(conditions):
        raise InputError(
            f"{key!r}{table.where} has {len(values)} values; "
            f"give one for each of the {len(conditions)} levels"
        )
    pairs = zip(conditions, values, strict=True)
    return {condition: value for condition, value in pairs if not math.isnan(value)}


def _claim(
    content: dict[str, Any], rows: tuple[str, ...], metrics: tuple[str, ...], folder: Path | None
) -> Claim:
    claim = TomlTable(content, _CLAIM_KEYS, " in [[claims]]")
    kind = claim.one("kind", str, among=_CLAIM_KINDS)
    return Claim(
        says=claim.one("says", str),
        kind=kind,
        methods=tuple(_row(name, folder) for name in claim.many("methods", str, among=rows)),
        rivals=tuple(_row(name, folder) for name in claim.many("rivals", str, among=rows)),
        metrics=claim.many("metrics", str, (), metrics) or metrics[:1],
        margin=claim.one("margin", float, REQUIRED if kind in ("equal", "time") else 0.0),
    )


def _row(method: str, folder: Path | None) -> str:
    return row_name(_locate(method, folder))


def _locate(method: str, folder: Path | None) -> str:
    """Resolve a plugin's path, which is relative to the experiment file."""
    if not is_plugin(method):
        return method.lower()
    in_a_file = method.rpartition(":")[0].endswith(".py")
    return str(folder / expand_home(method)) if folder and in_a_file else method


def _locate_dataset(dataset: str, folder: Path | None) -> str:
    if folder is None or dataset.lower() in NAMES:
        return dataset.lower()
    return str((folder / expand_home(dataset)).resolve())
