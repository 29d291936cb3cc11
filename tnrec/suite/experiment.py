"""An experiment: a protocol with the paper's values and claims for it, or an ad hoc trial."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..errors import InputError
from ..solvers.registry import DEFAULT_METHOD, Task, methods_for
from .damage import DAMAGES, Condition, Level, LevelScale
from .methods import MethodSpec, built_in_names, resolve_methods
from .metrics import USUAL_METRICS
from .plugins import Plugin, is_plugin

_USUAL_NOISE = {
    "photo": "salt-pepper",
    "clip": "salt-pepper",
    "cube": "uniform",
    "series": "random-valued",
}


@dataclass(frozen=True)
class Claim:
    """A statement about `methods` against `rivals`, to be tested sample by sample.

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
    printed
        The paper's values, by method, condition and metric. For a time the condition is `None`.
    part, part_title
        Empty unless the file has parts. `name` and `title` are those of the whole file.
    """

    name: str
    title: str
    conditions: tuple[Condition, ...]
    methods: tuple[str, ...]
    dataset: str = ""
    caption: str = ""
    stand_in: str | None = None
    split: str | None = None
    samples: int | None = None
    seed: int = 0
    metrics: tuple[str, ...] = ("psnr",)
    beyond: tuple[str, ...] = ()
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
        """The methods to run, in the experiment's order.

        Built-in names in `chosen` replace the experiment's methods, for which `all` stands. Users'
        functions are added to those, unless `alone` is set. `beyond` adds the experiment's `beyond`
        methods, unless `chosen` names some of them.
        """
        names = [self._as_listed(name) for name in chosen]
        if "all" in names or (all(map(is_plugin, names)) and not alone):
            names = [*self.methods, *(name for name in names if name != "all")]
        if beyond and not set(names) & set(self.beyond):
            names += self.beyond
        place = {name: index for index, name in enumerate(self.methods)}
        place |= {name: len(place) + 1 + index for index, name in enumerate(self.beyond)}
        names.sort(key=lambda name: place.get(name, len(self.methods)))
        options = {name: self._options_of(name) for name in names}
        return resolve_methods(list(options), self.tasks, options)

    def can_run(self, method: str) -> bool:
        """Whether a method solves one of the tasks, given the options that it has here."""
        name = self._as_listed(method)
        if is_plugin(name):
            plugin = Plugin.parse(name)
            return any(plugin.solves(task, self._options_of(name)) for task in self.tasks)
        return name == "all" or any(name in built_in_names(task) for task in self.tasks)

    def _as_listed(self, method: str) -> str:
        """The experiment's own spelling of a method, since a path can be written in many ways."""
        if not is_plugin(method):
            return method.lower()
        place, listed = Plugin.parse(method).place, filter(is_plugin, (*self.methods, *self.beyond))
        same = [name for name in listed if Plugin.parse(name).place == place]
        return same[0] if same and method not in same else method

    def _options_of(self, name: str) -> dict[str, Any]:
        return self.options.get(name, {}) | self.dataset_options.get(name, {})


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
        methods=names,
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
    resolve_methods(names, [task], {})  # an unknown method is the first thing to report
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
