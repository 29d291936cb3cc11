"""`tnrec complete` and `tnrec rpca`: an experiment if a level is given, and otherwise a restore."""

from dataclasses import fields
from typing import TypeVar

import click
from click.core import ParameterSource

from tnrec import InputError
from tnrec.solvers.registry import Task

from .flags import PATH, recovery_flags, shares_of, split
from .help import GroupedCommand
from .requests import RecoveryRequest, RestoreRequest, TrialRequest
from .solver_options import SOLVER_FLAG_NAMES, solver_options, start_file

_Request = TypeVar("_Request", bound=RecoveryRequest)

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


# fmt: off
@click.command(cls=GroupedCommand)
@recovery_flags(
    "complete",
    click.option("--rate", "levels", multiple=True, metavar="SHARE[,...]",
                 callback=shares_of("that are observed", ends=(1,)),
                 help="Keep this share of the entries, recover the rest, and score."),
    click.option("--quantiles", multiple=True, metavar="LEVEL[,...]",
                 callback=shares_of("to lie below a quantile", of="true values"),
                 help="Also write these quantiles of each entry. For a 90% interval, 0.05,0.95 "
                      "writes NAME.q05.EXT and NAME.q95.EXT beside the output."),
)
def complete(**_: object) -> None:
    """Fill in the missing entries of an image, cube, video, volume or table.

    \b
    Restore a file. NaN, no-data values and transparent pixels count as missing:
      tnrec complete cube.hdr -o filled.hdr
      tnrec complete damaged.png --mask known.png -o fixed.png --preview look.png
      tnrec complete sensors.mat --missing-value 0 --holdout 0.05 -o filled.mat
      tnrec complete readings.csv -o filled.csv --quantiles 0.05,0.95
      tnrec complete station.csv --kind WD=angle --max-gap 3h -o filled.csv
      tnrec complete sea.nc --keep-missing never-observed -o filled.nc
      tnrec complete clip.mp4 --mask logo.png --invert-mask -o clean.mp4
      tnrec complete scans/*.tif -o restored/
      tnrec complete scene.tif --memory 2GB -o filled.tif

    \b
    Or, with --rate, hide entries of intact data and compare methods:
      tnrec complete --rate 0.2
      tnrec complete a.png b.mat --rate 0.2,0.4 --method all --format latex
      tnrec complete clip.npy --layout time,row,column --rate 0.2
      tnrec complete --dataset bsd500 --limit 10 --rate 0.2

    FILE is PNG, JPEG, BMP, PGM, PPM, TIFF, GIF, WebP, video, NIfTI, .npy, .npz, .mat, ENVI, NetCDF,
    Zarr, a table (.csv, .tsv, .txt), or a folder with an image per band or frame.
    A restore leaves the bands that an ENVI header's bbl calls bad as they are.
    """
    _run("complete")


@click.command(cls=GroupedCommand)
@recovery_flags(
    "rpca",
    click.option("--sparse-output", type=PATH, help="Also write the outliers that were removed."),
    click.option("--foreground-output", type=PATH,
                 help="With --method background: write a mask, white where something moves."),
    click.option("--pn", "levels", multiple=True, metavar="SHARE[,...]",
                 callback=shares_of("that are corrupted", ends=(0,)),
                 help="Corrupt this share of the entries, recover, and score."),
    click.option("--noise", type=click.Choice([*_NOISES_SET_BY_PN, *_NOISES_SET_BY_LEVEL]),
                 metavar="KIND",
                 help=f"How they are corrupted. With --pn: {', '.join(_NOISES_SET_BY_PN)}. "
                      f"With --level: {', '.join(_NOISES_SET_BY_LEVEL)}.  "
                      "[default: salt-pepper for photos, uniform for cubes]"),
    click.option("--level", "noise_levels", multiple=True, metavar="LEVEL[,...]",
                 callback=lambda _context, _flag, texts: split(texts),
                 help="The deviation of Gaussian noise as a share of the peak, the "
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

    FILE is PNG, JPEG, BMP, PGM, PPM, TIFF, GIF, WebP, video, NIfTI, .npy, .npz, .mat, ENVI, NetCDF,
    Zarr, a table (.csv, .tsv, .txt), or a folder with an image per band or frame.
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
    misplaced = f"is for restoring a damaged file; leave it out, or {level}"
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
    if not (request.targets.paths or request.holdout):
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
