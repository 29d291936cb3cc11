"""An experiment: a protocol with the paper's values and claims for it, or an ad hoc trial."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..errors import InputError
from ..solvers.registry import DEFAULT_METHOD, Task, methods_for
from .damage import DAMAGES, Condition, Level, LevelScale
from .methods import MethodRow, MethodSpec, built_in_names, resolve_methods
from .metrics import BAND_METRICS, METRIC_FORMATS, USUAL_METRICS, MetricFormat
from .plugins import Plugin, is_plugin

FIGURES = ("levels", "sweep", "convergence", "closeup", "bands", "phase", "bars", "gallery")
USUAL_SUCCESS = 1e-3  # the relative error up to which a recovery counts as exact

_USUAL_NOISE = {
    "photo": "salt-pepper",
    "clip": "salt-pepper",
    "cube": "uniform",
    "series": "random-valued",
}


@dataclass(frozen=True)
class Claim:
    """A statement about `methods` against `rivals`, all by label, to be tested sample by sample.

    Attributes
    ----------
    kind
        `better`; `equal`, within `margin`; `time`, under `margin` times the rivals'; or
        `growing`, a larger gain at the highest level than at the lowest.
    """

    says: str
    kind: str
    methods: tuple[str, ...]
    rivals: tuple[str, ...]
    metrics: tuple[str, ...] = ("psnr",)
    margin: float = 0.0


@dataclass(frozen=True)
class PublishedRow:
    """Another source's values, by condition and metric. If `measured`, they were not published."""

    method: str
    source: str
    values: dict[tuple[Condition, str], float]
    measured: bool = False


@dataclass(frozen=True)
class CloseUp:
    """What the close-up shows. `box` is top, left, height and width; `None` leaves a choice."""

    sample: str | None = None
    level: Level | None = None
    box: tuple[int, int, int, int] | None = None


@dataclass(frozen=True)
class Experiment:
    """The content of an experiment file, or of one part. docs/experiments.md describes each field.

    Attributes
    ----------
    dataset
        A published set's name, or the absolute path of a folder. Empty if any data will do.
    layout
        The roles of the axes of the arrays in that folder.
    dataset_options
        Options that override `options`, but only on the experiment's own data set.
    figure, figures
        `figures` has all that are drawn. `figure` is the one that the key of that name asks for.
    printed
        The paper's values, by label, condition and metric. For a time the condition is `None`.
    part, part_title
        Empty unless the file has parts. `name` and `title` are those of the whole file.
    """

    name: str
    title: str
    conditions: tuple[Condition, ...]
    methods: tuple[MethodRow, ...]
    dataset: str = ""
    caption: str = ""
    stand_in: str | None = None
    split: str | None = None
    samples: int | None = None
    seed: int = 0
    metrics: tuple[str, ...] = ("psnr",)
    beyond: tuple[MethodRow, ...] = ()
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    table: str = "wide"
    figure: str | None = None
    from_paper: bool = False
    printed: dict[tuple[str, Condition | None, str], float] = field(default_factory=dict)
    claims: tuple[Claim, ...] = ()
    remarks: tuple[str, ...] = ()
    published: tuple[PublishedRow, ...] = ()
    stand_in_samples: int | None = None
    scale_bands: bool = False
    layout: str | None = None
    dataset_options: dict[str, dict[str, Any]] = field(default_factory=dict)
    part: str = ""
    part_title: str = ""
    repeats: int = 1
    figures: tuple[str, ...] = ()
    closeup: CloseUp = CloseUp()
    success: float = USUAL_SUCCESS

    @property
    def stem(self) -> str:
        """The stem of the file names of the per-run CSV and the figure."""
        return f"{self.name}.{self.part}" if self.part else self.name

    @property
    def heading(self) -> str:
        return self.part_title or self.title

    @property
    def tasks(self) -> list[Task]:
        return list(dict.fromkeys(condition.task for condition in self.conditions))

    @property
    def formats(self) -> dict[str, MetricFormat]:
        """How each metric, and the time, is shown."""
        return METRIC_FORMATS

    @property
    def band_metrics(self) -> tuple[str, ...]:
        """The metrics that are also wanted for each band or frame."""
        if "bands" not in self.figures:
            return ()
        return tuple(name for name in self.metrics if name in BAND_METRICS) or ("psnr",)

    def with_levels(self, scale: LevelScale, levels: Sequence[float]) -> Self:
        """The same experiment with other levels for every kind of damage on `scale`."""
        conditions: list[Condition] = []
        for old in self.conditions:
            changed = old.scale is scale and levels
            conditions += [Condition(old.damage, level) for level in levels] if changed else [old]
        return replace(self, conditions=tuple(dict.fromkeys(conditions)))

    def method_specs(
        self, chosen: Sequence[str] = (), *, beyond: bool = False, alone: bool = False
    ) -> list[MethodSpec]:
        """The rows to run, in the experiment's order.

        `chosen` names rows by label or method, and `all` stands for the experiment's. A built-in
        name or a label leaves out the other rows. Users' functions are added to those, unless
        `alone` is set. `beyond` adds the experiment's `beyond` rows, unless `chosen` names some.
        """
        rows = [row for name in chosen if name.lower() != "all" for row in self.rows_named(name)]
        if "all" in map(str.lower, chosen) or (all(map(self.adds_row, chosen)) and not alone):
            rows = [*self.methods, *rows]
        if beyond and not any(row in self.beyond for row in rows):
            rows += self.beyond
        place = {row.label: index for index, row in enumerate(self.methods)}
        place |= {row.label: len(place) + 1 + index for index, row in enumerate(self.beyond)}
        rows.sort(key=lambda row: place.get(row.label, len(self.methods)))
        return resolve_methods([self._with_all_options(row) for row in rows], self.tasks)

    def rows_named(self, name: str) -> list[MethodRow]:
        """The rows with this label, or else with this method; or else a new row for the method."""
        rows, method = (*self.methods, *self.beyond), name if is_plugin(name) else name.lower()
        if labelled := [row for row in rows if name in (row.label, row.entry)]:
            return [row for row in rows if row in labelled or row.method == method]
        if listed := [row for row in rows if row.method == method]:
            return listed
        if is_plugin(name):  # a path can be written in many ways
            place, own = Plugin.parse(name).place, (row for row in rows if is_plugin(row.method))
            listed = [row for row in own if Plugin.parse(row.method).place == place]
        return listed or [MethodRow(method)]

    def adds_row(self, name: str) -> bool:
        """Whether `name` is a user's function, which joins the usual rows, and not a label."""
        rows = (row for row in (*self.methods, *self.beyond) if row.given_label or row.options)
        return is_plugin(name) and not any(name in (row.label, row.entry) for row in rows)

    def can_run(self, name: str) -> bool:
        """Whether a method solves one of the tasks, given the options that it has here."""
        row = self._with_all_options(self.rows_named(name)[0])
        if is_plugin(row.method):
            return any(Plugin.parse(row.method).solves(task, row.options) for task in self.tasks)
        return row.method == "all" or any(row.method in built_in_names(task) for task in self.tasks)

    def _with_all_options(self, row: MethodRow) -> MethodRow:
        shared = self.options.get(row.method, {}) | self.dataset_options.get(row.method, {})
        return replace(row, options=shared | row.options)


# Trials


def trial_experiment(
    task: Task,
    *,
    kind: str,
    levels: Sequence[Level],
    noise: str | None,
    methods: Sequence[str],
    options: dict[str, Any],
    seed: int,
) -> Experiment:
    """The experiment of a trial, which damages clean data in one way and compares methods on it.

    The default methods are the paper's, their convex starts and `auto`.
    """
    damage = "entries" if task == "complete" else noise or _USUAL_NOISE[kind]
    names = _method_names(task, methods)
    return Experiment(
        name="trial",
        title="",
        caption="Completion" if task == "complete" else f"Robust PCA with {_noise_name(damage)}",
        conditions=tuple(dict.fromkeys(_condition(damage, level) for level in levels)),
        methods=tuple(map(MethodRow, names)),
        options=_distribute_options(options, task, names),
        metrics=("mpsnr",) * (damage == "mixed") + USUAL_METRICS[kind],
        seed=seed,
    )


def _noise_name(noise: str) -> str:
    if noise in ("dead-lines", "stripes"):
        return noise.replace("-", " ")
    kind, by_band, _ = noise.partition("-by-band")
    return f"{kind} noise{' by band' * bool(by_band)}"


def _condition(damage: str, level: Level) -> Condition:
    """`level` may be unparsed text."""
    if DAMAGES[damage].scale.type is str:
        return Condition(damage, str(level).lower())
    try:
        number = float(level)
    except ValueError:
        raise InputError(
            f"the level of {_noise_name(damage)} is a number such as 0.1, not {level!r}; "
            "the cases a to f are for `noise='mixed'`"
        ) from None
    return Condition(damage, number)


def _method_names(task: Task, chosen: Sequence[str]) -> tuple[str, ...]:
    registered = methods_for(task)
    if not chosen:
        proposed = [method for method in registered if method.origin == "proposed"]
        starts = [method.start for method in proposed if method.start]
        chosen = [*starts, *(method.name for method in proposed), DEFAULT_METHOD]
    names: list[str] = []
    for name in chosen:
        if name.lower() == "all":
            names += [method.name for method in registered]
        else:
            names.append(name if is_plugin(name) else name.lower())
    return tuple(dict.fromkeys(names))


def _distribute_options(
    options: dict[str, Any], task: Task, names: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Give each option to the methods that accept it."""
    resolve_methods(
        [*map(MethodRow, names)], [task]
    )  # an unknown method is the first thing to report
    by_method: dict[str, dict[str, Any]] = {name: {} for name in names}
    for option, value in options.items():
        accepting = [
            method.name
            for method in methods_for(task)
            if option in (*method.defaults(), "data_range")
        ]
        if not by_method.keys() & accepting:
            hint = (
                f"it is for {', '.join(accepting)}" if accepting else f"no method of {task} has it"
            )
            raise InputError(f"{option} is not an option of {', '.join(names)}; {hint}")
        for name in by_method.keys() & accepting:
            by_method[name][option] = value
    return by_method
