"""`tnrec complete` and `tnrec rpca`: an experiment if a level is given, and otherwise a restore."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TypeVar

import click
from click.core import ParameterSource

from tnrec import InputError
from tnrec.solvers.layout import ROLES
from tnrec.solvers.registry import Task, methods_for
from tnrec.support.ranges import check_share

from .file_options import alpha_option, pixel_order_option, table_flags
from .output import format_option
from .requests import RecoveryRequest, RestoreRequest, TrialRequest
from .solver_options import SOLVER_FLAG_NAMES, Decorator, solver_flags, solver_options, start_file

_Request = TypeVar("_Request", bound=RecoveryRequest)

# An unreadable file is reported by its reader, so that it does not stop a batch.
_PATH = click.Path(path_type=Path, readable=False)
_LEVEL_FLAG = {"complete": "--rate", "rpca": "--pn"}
_EXAMPLE = {"complete": "--rate 0.2", "rpca": "--pn 0.3"}
_NOISES_SET_BY_PN = ("salt-pepper", "uniform", "random-valued", "salt-pepper-by-band")
# What --level means for each of the others, and an example.
_NOISES_SET_BY_LEVEL = {
    "gaussian": ("its deviation, as a share of the peak", "0.1"),
    "gaussian-by-band": ("its largest deviation, as a share of the peak", "0.2"),
    "dead-lines": ("the share of bands that have them", "0.2"),
    "stripes": ("the share of bands that have them", "0.2"),
    "mixed": ("its cases, from a to f", "a,f"),
}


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
                     callback=lambda _context, _flag, texts: _split(texts),
                     help=f"One of {names}. A restore uses auto by default; "
                          "an experiment takes a list, or all."),
        *own,
        click.option("--preview", type=_PATH, metavar="FILE.png",
                     help="Draw the data before and after, and what changed. "
                          "A folder for several inputs."),
        click.option("--mask", type=_PATH,
                     help="A file that is non-zero where the data is observed. "
                          "A 2-D mask covers all bands and frames."),
        click.option("--invert-mask", is_flag=True, help="The mask is non-zero at the holes."),
        click.option("--mask-variable", metavar="NAME",
                     help="The array to take from a .mat, .npz or NetCDF mask."),
        click.option("--missing-value", "missing_values", type=float, multiple=True, metavar="V",
                     help="Entries equal to V are missing. May be repeated."),
        click.option("--keep-missing", metavar="never-observed|FILE",
                     help="Pixels outside the data, such as land, stay missing and take no part: "
                          "those with no observation, or those that FILE or FILE:VARIABLE marks."),
        click.option("--holdout", multiple=True, metavar="SHARE", callback=_shares("to hide"),
                     help="Also solve without this share of the observed entries, "
                          "and report the error on them."),
        click.option("--variable", metavar="NAME",
                     help="The array to take from a .mat, .npz or NetCDF file."),
        click.option("--channel-axis", type=int, metavar="AXIS",
                     help="The axis that holds the bands: 0 for a band-first array."),
        pixel_order_option,
        alpha_option,
        click.option("--layout", metavar="ROLES",
                     help="A role for each axis, in the file's order, such as time,item. The roles "
                          f"are {', '.join(ROLES)}.  [default: from the file, or inferred]"),
        table_flags,
        click.option("--add-rows", is_flag=True,
                     help="Table: add a row to the output for each time step that has none."),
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

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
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
def complete(**_: object) -> None:
    """Fill in the missing entries of an image, cube, video, volume or table.

    \b
    Restore a file. NaN, no-data values and transparent pixels count as missing:
      tnrec complete cube.hdr -o filled.hdr
      tnrec complete damaged.png --mask known.png -o fixed.png --preview look.png
      tnrec complete sensors.mat --missing-value 0 --holdout 0.05 -o filled.mat
      tnrec complete readings.csv -o filled.csv
      tnrec complete sea.nc --keep-missing never-observed -o filled.nc
      tnrec complete clip.mp4 --mask logo.png --invert-mask -o clean.mp4
      tnrec complete scans/*.tif -o restored/

    \b
    Or, with --rate, hide entries of intact data and compare methods:
      tnrec complete --rate 0.2
      tnrec complete a.png b.mat --rate 0.2,0.4 --method all --format latex
      tnrec complete clip.npy --layout time,row,column --rate 0.2
      tnrec complete --dataset bsd500 --limit 10 --rate 0.2

    FILE is PNG, JPEG, BMP, TIFF, GIF, WebP, video, NIfTI, .npy, .npz, .mat, ENVI, NetCDF, a table
    (.csv, .tsv, .txt), or a folder with an image per band or frame.
    A restore leaves the bands that an ENVI header's bbl calls bad as they are.
    """
    _run("complete")


@click.command()
@_flags(
    "rpca",
    click.option("--sparse-output", type=_PATH, help="Also write the outliers that were removed."),
    click.option("--foreground-output", type=_PATH,
                 help="With --method background: write a mask, white where something moves."),
    click.option("--pn", "levels", multiple=True, metavar="SHARE[,...]",
                 callback=_shares("that are corrupted", ends=(0,)),
                 help="Experiment: corrupt this share of the entries, recover, and score."),
    click.option("--noise", type=click.Choice([*_NOISES_SET_BY_PN, *_NOISES_SET_BY_LEVEL]),
                 metavar="KIND",
                 help=f"How they are corrupted. With --pn: {', '.join(_NOISES_SET_BY_PN)}. "
                      f"With --level: {', '.join(_NOISES_SET_BY_LEVEL)}.  "
                      "[default: salt-pepper for photos, uniform for cubes]"),
    click.option("--level", "noise_levels", multiple=True, metavar="LEVEL[,...]",
                 callback=lambda _context, _flag, texts: _split(texts),
                 help="Experiment: the deviation of Gaussian noise as a share of the peak, the "
                      "share of bands with dead lines or stripes, or cases a to f of mixed noise."),
)
def rpca(**_: object) -> None:
    """Remove outliers from an image, cube, video or table (robust PCA).

    \b
    Restore a file. Entries that are marked as missing are filled in too:
      tnrec rpca noisy.png -o clean.png --preview look.png
      tnrec rpca noisy.mat -o clean.mat --sparse-output outliers.mat
      tnrec rpca road.avi --method background -o back.mp4 --foreground-output front.gif

    \b
    Or, with --pn or --level, corrupt intact data and compare methods:
      tnrec rpca --pn 0.3
      tnrec rpca photo.png --pn 0.1,0.3 --noise random-valued --method all
      tnrec rpca cube.mat --noise mixed --level a,f --method noisy,auto

    FILE is PNG, JPEG, BMP, TIFF, GIF, WebP, video, NIfTI, .npy, .npz, .mat, ENVI, NetCDF, a table
    (.csv, .tsv, .txt), or a folder with an image per band or frame.
    A restore leaves the bands that an ENVI header's bbl calls bad as they are.
    """
    _run("rpca")
# fmt: on


def _run(task: Task) -> None:
    context = click.get_current_context()
    if task == "rpca":
        _check_noise(context)
    if context.params["levels"] or context.params.get("noise_levels"):
        from .trial import run_trial

        run_trial(_trial_request(task, context))
    else:
        from .restore import run_restore

        run_restore(_restore_request(task, context))


def _check_noise(context: click.Context) -> None:
    """Each kind of noise is set by one of --pn and --level."""
    noise, pns, levels = (context.params[name] for name in ("noise", "levels", "noise_levels"))
    if noise in _NOISES_SET_BY_LEVEL and (pns or not levels):
        meaning, example = _NOISES_SET_BY_LEVEL[noise]
        fault = "takes no --pn" if pns else "is for an experiment"
        raise InputError(f"--noise {noise} {fault}; give {meaning}, like --level {example}")
    if levels and noise not in _NOISES_SET_BY_LEVEL:
        raise InputError(
            f"--level is for --noise {', '.join(_NOISES_SET_BY_LEVEL)}; name one of those, "
            "or give the share of entries to corrupt with --pn"
        )


def _trial_request(task: Task, context: click.Context) -> TrialRequest:
    level = _LEVEL_FLAG[task] if context.params["levels"] else "--level"
    misplaced = f"is for restoring a damaged file; leave out it or {level}"
    request = _build(TrialRequest, task, context, misplaced)
    if start_file(task, request.options):
        raise InputError(f"with {level}, --start takes a method or 'observed', not a file")
    return request


def _restore_request(task: Task, context: click.Context) -> RestoreRequest:
    example = _EXAMPLE[task]
    request = _build(RestoreRequest, task, context, f"is for an experiment; add {example}")
    if not request.inputs:
        raise InputError(
            f"give a file to restore (tnrec {task} FILE -o OUT), "
            f"or try the methods on a bundled photo (tnrec {task} {example})"
        )
    outputs = (request.output, request.sparse_output, request.foreground_output, request.preview)
    if not (any(outputs) or request.holdout):
        raise InputError(
            f"say where the restored file goes with -o OUT, or experiment with {example}"
        )
    return request


def _build(kind: type[_Request], task: Task, context: click.Context, misplaced: str) -> _Request:
    """Put the flags that were given into a request, and refuse any that it has no field for."""
    options = solver_options(context)
    accepted = {field.name for field in fields(kind)}
    given = {}
    for flag in context.command.params:
        name = str(flag.name)
        if name in SOLVER_FLAG_NAMES:
            continue
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            if name not in accepted:
                raise InputError(f"{flag.opts[0]} {misplaced}")
            given[name] = context.params[name]
    return kind(task=task, options=options, **given)
