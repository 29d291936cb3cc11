"""An experiment made up on the spot, for `complete --rate` and `rpca --pn`."""

from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ...solvers.registry import DEFAULT_METHOD, Task, methods_for
from .contenders import contenders_for, is_plugin
from .damage import DAMAGES, Condition, Level
from .experiment import Experiment
from .measures import USUAL_METRICS

_USUAL_NOISE = {
    "photo": "salt-pepper",
    "clip": "salt-pepper",
    "cube": "uniform",
    "series": "random-valued",
}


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
            "the cases a to f are for --noise mixed"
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
