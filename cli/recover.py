"""`tnrec complete` and `tnrec rpca`: an experiment with --rate or --pn, and otherwise a restore."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from tnrec import InputError
from tnrec.solvers.registry import Task, methods_for
from tnrec.support.ranges import check_share

from .output import format_option
from .solver_options import Decorator, solver_flags, take_solver_options

# An unreadable file is reported by its reader, so that it does not stop a batch.
_PATH = click.Path(path_type=Path, readable=False)
_LEVEL_FLAG = {"complete": "--rate", "rpca": "--pn"}
_EXAMPLE = {"complete": "--rate 0.2", "rpca": "--pn 0.3"}
_ONLY_EXPERIMENT = ("noise", "dataset", "data_dir", "limit", "jobs")
_ONLY_RESTORE = (
    "mask",
    "mask_variable",
    "invert_mask",
    "missing_values",
    "holdout",
    "sparse_output",
)


def _shares(what: str, *, ends: tuple[int, ...] = ()) -> Callable[..., tuple[float, ...]]:
    """A callback that reads shares between 0 and 1, separated by commas, and perhaps `ends`."""

    def parse(_: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> tuple[float, ...]:
        meaning = f"{flag.opts[0]} is the share of entries {what}"
        shares = []
        for text in _split(texts):
            try:
                share = float(text.removesuffix("%"))
            except ValueError:
                raise InputError(f"{meaning}, not {text!r}; write it like 0.2") from None
            if text.endswith("%"):
                raise InputError(f"{meaning}, not {text}; for {text} write {share / 100:g}")
            shares.append(check_share(share, meaning, ends=ends))
        return tuple(dict.fromkeys(shares))

    return parse


def _split(texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(item.strip() for text in texts for item in text.split(","))


# fmt: off
def _flags(task: Task, *own: Decorator) -> Decorator:
    """The flags of both commands, after those of one, in the order of the help."""
    names = ", ".join(method.name for method in methods_for(task))
    flags = [
        click.argument("inputs", nargs=-1, type=_PATH, metavar="[FILE]..."),
        click.option("-o", "--output", type=_PATH,
                     help="The restored file, in the format that its extension names. "
                          "A folder for several inputs, or for an experiment's pictures."),
        click.option("--force", is_flag=True, help="Replace existing files."),
        click.option("--method", "methods", multiple=True, metavar="NAME",
                     help=f"One of {names}. A restore uses auto by default; "
                          "an experiment takes a list, or all."),
        *own,
        click.option("--mask", type=_PATH,
                     help="A file that is non-zero where the data is observed. "
                          "A 2-D mask covers all bands."),
        click.option("--invert-mask", is_flag=True, help="The mask is non-zero at the holes."),
        click.option("--mask-variable", metavar="NAME",
                     help="The array to take from a .mat or .npz mask."),
        click.option("--missing-value", "missing_values", type=float, multiple=True, metavar="V",
                     help="Entries equal to V are missing. May be repeated."),
        click.option("--holdout", multiple=True, metavar="SHARE", callback=_shares("to hide"),
                     help="Also solve without this share of the observed entries, "
                          "and report the error on them."),
        click.option("--variable", metavar="NAME",
                     help="The array to take from a .mat or .npz file."),
        click.option("--channel-axis", type=int, metavar="AXIS",
                     help="The axis that holds the bands: 0 for a band-first array."),
        click.option("--dataset", metavar="NAME",
                     help="Experiment on a data set (see tnrec data list) or a folder of files."),
        click.option("--data-dir", type=_PATH, help="Where that data set is."),
        click.option("--limit", type=click.IntRange(min=1), metavar="N",
                     help="Use only N of its samples."),
        click.option("--jobs", type=click.IntRange(min=1), metavar="N",
                     help="Run N of an experiment's solves at a time."),
        click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N",
                     help="Seed of an experiment's damage, or of --holdout.  [default: 0]"),
        format_option,
        *solver_flags(task),
    ]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


@click.command()
@_flags(
    "complete",
    click.option("--rate", "levels", multiple=True, metavar="SHARE[,...]",
                 callback=_shares("that are observed", ends=(1,)),
                 help="Experiment: keep this share of the entries, recover the rest, and score."),
)
def complete(**flags: Any) -> None:
    """Fill in the missing entries of an image, cube or other tensor.

    \b
    Restore a file. NaN, no-data values and transparent pixels count as missing:
      tnrec complete cube.hdr -o filled.hdr
      tnrec complete damaged.png --mask known.png -o fixed.png
      tnrec complete sensors.mat --missing-value 0 --holdout 0.05 -o filled.mat
      tnrec complete scans/*.tif -o restored/

    \b
    Or, with --rate, hide entries of intact data and compare methods:
      tnrec complete --rate 0.2
      tnrec complete a.png b.mat --rate 0.2,0.4 --method all --format latex
      tnrec complete --dataset bsd500 --limit 10 --rate 0.2

    FILE is PNG, JPEG, BMP, TIFF, .npy, .npz, .mat, ENVI, or a folder with an image per band.
    """
    _run("complete", flags)


@click.command()
@_flags(
    "rpca",
    click.option("--sparse-output", type=_PATH, help="Also write the outliers that were removed."),
    click.option("--pn", "levels", multiple=True, metavar="SHARE[,...]",
                 callback=_shares("that are corrupted", ends=(0,)),
                 help="Experiment: corrupt this share of the entries, recover, and score."),
    click.option("--noise", type=click.Choice(["salt-pepper", "uniform", "random-valued"]),
                 help="How they are corrupted.  "
                      "[default: salt-pepper for photos, uniform for cubes]"),
)
def rpca(**flags: Any) -> None:
    """Remove outliers from an image, cube or tensor (robust PCA).

    \b
    Restore a file. Entries that are marked as missing are filled in too:
      tnrec rpca noisy.png -o clean.png
      tnrec rpca noisy.mat -o clean.mat --sparse-output outliers.mat

    \b
    Or, with --pn, corrupt intact data and compare methods:
      tnrec rpca --pn 0.3
      tnrec rpca photo.png --pn 0.1,0.3 --noise random-valued --method all

    FILE is PNG, JPEG, BMP, TIFF, .npy, .npz, .mat, ENVI, or a folder with an image per band.
    """
    _run("rpca", flags)
# fmt: on


def _run(task: Task, flags: dict[str, Any]) -> None:
    options = take_solver_options(flags)
    flags["methods"] = _split(flags["methods"])
    level = _LEVEL_FLAG[task]
    if flags["levels"]:
        from .trial import run_trial

        _drop(flags, _ONLY_RESTORE, f"is for restoring a damaged file; leave out it or {level}")
        if _names_a_file(task, options.get("start")):
            raise InputError(f"with {level}, --start takes a method or 'observed', not a file")
        run_trial(task, options=options, noise=flags.pop("noise", None), **flags)
        return

    from .restore import run_restore

    _drop(flags, (*_ONLY_EXPERIMENT, "levels"), f"is for an experiment; add {_EXAMPLE[task]}")
    if not flags["inputs"]:
        raise InputError(
            f"give a file to restore (tnrec {task} FILE -o OUT), "
            f"or try the methods on a bundled photo (tnrec {task} {_EXAMPLE[task]})"
        )
    if not (flags["output"] or flags.get("sparse_output") or flags["holdout"]):
        raise InputError(
            f"say where the restored file goes with -o OUT, or experiment with {_EXAMPLE[task]}"
        )
    start_file = Path(options.pop("start")) if _names_a_file(task, options.get("start")) else None
    for name in ("seed", "output_format"):
        flags[name] = flags[name] if _was_given(name) else None
    run_restore(task, options=options, start_file=start_file, **flags)


def _drop(flags: dict[str, Any], names: tuple[str, ...], reason: str) -> None:
    """Remove the flags of the other mode, and refuse any that was given."""
    for flag in click.get_current_context().command.params:
        if flag.name in names:
            if _was_given(flag.name):
                raise InputError(f"{flag.opts[0]} {reason}")
            del flags[flag.name]


def _was_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def _names_a_file(task: Task, start: object) -> bool:
    if not isinstance(start, str) or start in ("observed", *(m.name for m in methods_for(task))):
        return False
    return bool(Path(start).suffix) or Path(start).is_dir()
