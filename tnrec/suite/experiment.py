"""An experiment: a protocol, with what the paper printed and claimed for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..errors import InputError
from ..solvers.registry import DEFAULT_METHOD, Task, methods_for
from .damage import DAMAGES, Condition, Level, Scale
from .methods import Contender, Plugin, built_in_names, contenders_for, is_plugin
from .metrics import USUAL_METRICS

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
class Published:
    """A row of values from elsewhere, by condition and metric. A `measured` one is not in print."""

    method: str
    source: str
    values: dict[tuple[Condition, str], float]
    measured: bool = False


@dataclass(frozen=True)
class Experiment:
    """What an experiment file, or one part of it, holds; docs/experiments.md describes each field.

    Attributes
    ----------
    dataset
        A published set's name, or the absolute path of a folder. Empty if any data will do.
    layout
        The roles of the axes of the arrays in that folder.
    dataset_options
        Options that suit only the experiment's own data set. There they override `options`.
    printed
        The paper's values, by method, condition and metric. Its time has no condition.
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
    published: tuple[Published, ...] = ()
    stand_in_samples: int | None = None
    scale_bands: bool = False
    layout: str | None = None
    dataset_options: dict[str, dict[str, Any]] = field(default_factory=dict)
    part: str = ""
    part_title: str = ""

    @property
    def stem(self) -> str:
        """What the names of its per-run CSV and its figure begin with."""
        return f"{self.name}.{self.part}" if self.part else self.name

    @property
    def heading(self) -> str:
        return self.part_title or self.title

    @property
    def tasks(self) -> list[Task]:
        return list(dict.fromkeys(condition.task for condition in self.conditions))

    def with_levels(self, scale: Scale, levels: Sequence[float]) -> Self:
        """The same experiment with other levels for every kind of damage on `scale`."""
        conditions: list[Condition] = []
        for old in self.conditions:
            changed = old.scale is scale and levels
            conditions += [Condition(old.damage, level) for level in levels] if changed else [old]
        return replace(self, conditions=tuple(dict.fromkeys(conditions)))

    def contenders(
        self, chosen: Sequence[str] = (), *, beyond: bool = False, alone: bool = False
    ) -> list[Contender]:
        """The rows to run, in the experiment's order.

        Built-in names in `chosen` replace the experiment's rows, for which `all` stands; users'
        functions are added to them, unless they are to run `alone`. `beyond` adds the beyond rows,
        unless some were chosen.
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
        return contenders_for(list(options), self.tasks, options)

    def can_run(self, method: str) -> bool:
        """Whether a method solves one of the tasks, given the options that it has here."""
        name = self._as_listed(method)
        if is_plugin(name):
            plugin = Plugin.parse(name)
            return any(plugin.solves(task, self._options_of(name)) for task in self.tasks)
        return name == "all" or any(name in built_in_names(task) for task in self.tasks)

    def _as_listed(self, method: str) -> str:
        """The name under which the experiment has a method, since a path has many spellings."""
        if not is_plugin(method):
            return method.lower()
        place, listed = Plugin.parse(method).place, filter(is_plugin, (*self.methods, *self.beyond))
        same = [name for name in listed if Plugin.parse(name).place == place]
        return same[0] if same and method not in same else method

    def _options_of(self, name: str) -> dict[str, Any]:
        return self.options.get(name, {}) | self.dataset_options.get(name, {})


def improvise(
    task: Task,
    *,
    kind: str,
    levels: Sequence[Level],
    noise: str | None,
    methods: Sequence[str],
    options: dict[str, Any],
    seed: int,
) -> Experiment:
    """Compare `methods`, or by default the paper's with their convex start and `auto`."""
    damage = "entries" if task == "complete" else noise or _USUAL_NOISE[kind]
    names = _method_names(task, methods)
    return Experiment(
        name="trial",
        title="",
        caption="Completion" if task == "complete" else f"Robust PCA with {_in_words(damage)}",
        conditions=tuple(dict.fromkeys(_condition(damage, level) for level in levels)),
        methods=names,
        options=_share_out(options, task, names),
        metrics=("mpsnr",) * (damage == "mixed") + USUAL_METRICS[kind],
        seed=seed,
    )


def _in_words(noise: str) -> str:
    if noise in ("dead-lines", "stripes"):
        return noise.replace("-", " ")
    kind, by_band, _ = noise.partition("-by-band")
    return f"{kind} noise{' by band' * bool(by_band)}"


def _condition(damage: str, level: Level) -> Condition:
    """`level` may still be as it was typed."""
    if DAMAGES[damage].scale.type is str:
        return Condition(damage, str(level).lower())
    try:
        number = float(level)
    except ValueError:
        raise InputError(
            f"the level of {_in_words(damage)} is a number such as 0.1, not {level!r}; "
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


def _share_out(
    options: dict[str, Any], task: Task, names: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Give each option to the methods that take it."""
    contenders_for(names, [task], {})  # an unknown method is the first thing to report
    shares: dict[str, dict[str, Any]] = {name: {} for name in names}
    for option, value in options.items():
        takers = [
            method.name
            for method in methods_for(task)
            if option in (*method.defaults(), "data_range")
        ]
        if not shares.keys() & takers:
            cure = f"it is for {', '.join(takers)}" if takers else f"no method of {task} has it"
            raise InputError(f"{option} is not an option of {', '.join(names)}; {cure}")
        for name in shares.keys() & takers:
            shares[name][option] = value
    return shares
