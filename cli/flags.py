"""The flags that several commands share: on reading files, and those of `complete` and `rpca`."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import click

from tnrec import InputError
from tnrec.axes import ROLES
from tnrec.solvers.registry import Task, methods_for
from tnrec.support.ranges import check_share

from .output import format_option
from .solver_options import Decorator, solver_flags

# An unreadable file is reported by its reader, so that it does not stop a batch.
PATH = click.Path(path_type=Path, readable=False)

_LEAST_MEMORY = 1e6  # bytes; less is a forgotten unit
_KINDS = ("plain", "angle", "total", "class")
_Command = TypeVar("_Command", bound=Callable[..., object])

pixel_order_option = click.option(
    "--pixel-order",
    type=click.Choice(["column-major", "row-major", "none"]),
    help="How the pixels run in a .mat that holds bands x pixels beside counts such as nRow and "
    "nCol, which is read as a cube; none keeps it a matrix.  [default: column-major, as in MATLAB]",
)

alpha_option = click.option(
    "--alpha",
    type=click.Choice(["band", "transparency"]),
    help="What a last channel that is tagged as alpha is: data, such as near infrared, or "
    "transparency.  [default: transparency, unless a TIFF's values show otherwise]",
)

# fmt: off
_TABLE_FLAGS = (
    click.option("--missing-word", "missing_words", multiple=True, metavar="WORD",
                 help="Cells with this text are gaps too. May be repeated."),
    click.option("--time-column", metavar="NAME[,...]",
                 help="The column of times, or none. Names, or positions from 1."),
    click.option("--item-column", metavar="NAME[,...]",
                 help="The column that names each row's sensor in a long table, or none."),
    click.option("--value-columns", metavar="NAME[,...]",
                 help="The columns of readings. All others pass through."),
    click.option("--header/--no-header", default=None,
                 help="Whether a first row of numbers holds names."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]),
                 help="The order of day, month and year in dates such as 01/02/2024."),
    click.option("--decimal", type=click.Choice(["point", "comma"]),
                 help="The decimal mark, which settles cells such as 1,234."),
    click.option("--repeated-times", type=click.Choice(["mean", "separate"]),
                 help="Rows with one time are one step, with their mean, or one step each."),
)
# fmt: on


def table_flags(command: _Command) -> _Command:
    """Add the flags that settle what a table leaves in doubt. All are inferred if left out."""
    for flag in reversed(_TABLE_FLAGS):
        command = flag(command)
    return command


def shares_of(
    what: str, *, ends: tuple[int, ...] = (), of: str = "entries"
) -> Callable[..., tuple[float, ...]]:
    """A callback that reads shares between 0 and 1, separated by commas, and perhaps `ends`."""

    def parse(_: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> tuple[float, ...]:
        meaning = f"{flag.opts[0]} is the share of {of} {what}"
        shares = []
        for text in split(texts):
            try:
                share = float(text.removesuffix("%"))
            except ValueError:
                raise InputError(f"{meaning}, not {text!r}; write it like 0.2") from None
            if text.endswith("%"):
                raise InputError(f"{meaning}, not {text}; for {text} write {share / 100:g}")
            shares.append(check_share(share, meaning, ends=ends))
        return tuple(dict.fromkeys(shares))

    return parse


def split(texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(item.strip() for text in texts for item in text.split(","))


def _item_and_value(text: str) -> tuple[str | None, Any]:
    """Split [ITEM=]VALUE. Only the item's name may hold an equals sign."""
    item, sign, value = text.rpartition("=")
    return item if sign else None, value.strip()


class _MissingValue(click.types.FloatParamType):
    """A number, perhaps for one item."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        item, number = _item_and_value(str(value))
        return item, super().convert(number, param, ctx)


missing_value_option = click.option(
    "--missing-value",
    "missing_values",
    type=_MissingValue(),
    multiple=True,
    metavar="[ITEM=]V",
    help="Entries equal to V are missing: all, or those of one column or variable. "
    "May be repeated.",
)


def _kinds(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> object:
    kinds, pairs = click.Choice(_KINDS, case_sensitive=False), map(_item_and_value, texts)
    return tuple((item, kinds.convert(kind, flag, context)) for item, kind in pairs)


def _limits(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> object:
    return tuple((item, _interval(ends)) for item, ends in map(_item_and_value, texts))


def _interval(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        first, last = (end.strip() for end in text.split(":"))
        if (low := float(first or "-inf")) < (high := float(last or "inf")):
            return low, high
    raise InputError(f"--limits takes LOW:HIGH, the lower first, like 0:100 or 0:, not {text!r}")


def _size(_context: click.Context, _flag: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    from dask.utils import parse_bytes

    with suppress(ValueError, OverflowError):
        if re.match(r"[\d.]", text) and (size := parse_bytes(text)) >= _LEAST_MEMORY:
            return size
    raise InputError(f"--memory takes a size of at least 1MB with its unit, like 2GB, not {text!r}")


# fmt: off
def recovery_flags(task: Task, *own: Decorator) -> Decorator:
    """The flags of both commands, after those of one, in the order of the help."""
    names = ", ".join(method.name for method in methods_for(task))
    flags = [
        click.argument("inputs", nargs=-1, type=PATH, metavar="[FILE]..."),
        click.option("-o", "--output", type=PATH,
                     help="The restored file, in the format that its extension names. "
                          "A folder for several inputs, or for an experiment's pictures."),
        click.option("--force", is_flag=True, help="Replace existing files."),
        click.option("--method", "methods", multiple=True, metavar="NAME",
                     callback=lambda _context, _flag, texts: split(texts),
                     help=f"One of {names}. A restore uses auto by default; "
                          "an experiment takes a list, FILE.py:FUNCTION, all, or field for "
                          "every published method."),
        *own,
        click.option("--filled-output", type=PATH, metavar="FILE",
                     help="Also write a mask that is non-zero where an entry was filled or "
                          "changed."),
        click.option("--preview", type=PATH, metavar="FILE.png",
                     help="Draw the data before and after, and what changed. "
                          "A folder for several inputs."),
        click.option("--mask", type=PATH,
                     help="A file that is non-zero where the data is observed. "
                          "A 2-D mask covers all bands and frames."),
        click.option("--invert-mask", is_flag=True, help="The mask is non-zero at the holes."),
        click.option("--mask-variable", metavar="NAME",
                     help="The array to take from a .mat, .npz, NetCDF or Zarr mask."),
        missing_value_option,
        click.option("--max-gap", metavar="N",
                     help="Longer gaps stay missing. N is steps of time, or a duration such as 3h; "
                          "in a picture, the width of a hole in pixels."),
        click.option("--inner-only", is_flag=True,
                     help="Gaps that touch the first or last step, or a picture's edge, stay "
                          "missing."),
        click.option("--keep-missing", metavar="never-observed|FILE",
                     help="Pixels outside the data, such as land, stay missing and take no part: "
                          "those with no observation, or those that FILE or FILE:VARIABLE marks."),
        click.option("--holdout", multiple=True, metavar="SHARE", callback=shares_of("to hide"),
                     help="Also solve without this share of the observed entries, "
                          "and report the error on them."),
        click.option("--variable", "variables", multiple=True, metavar="NAME[,...]",
                     help="The array to take from a .mat, .npz, NetCDF or Zarr file. Several of a "
                          "NetCDF or Zarr file are restored into one output."),
        click.option("--kind", "kinds", multiple=True, metavar="[ITEM=]KIND", callback=_kinds,
                     help="What the numbers are: plain, angle, total (never falls) or class. "
                          "May be repeated.  [default: inferred]"),
        click.option("--limits", multiple=True, metavar="[ITEM=]LOW:HIGH", callback=_limits,
                     help="New values stay within these. Either may be left out. May be repeated."),
        click.option("--channel-axis", type=int, metavar="AXIS",
                     help="The axis that holds the bands: 0 for a band-first array."),
        pixel_order_option,
        alpha_option,
        click.option("--layout", metavar="ROLES",
                     help="A role for each axis, in the file's order, such as time,item. The roles "
                          f"are {', '.join(ROLES)}.  [default: from the file, or inferred]"),
        table_flags,
        click.option("--add-rows", is_flag=True,
                     help="Add a row to the output for each time step that has none."),
        click.option("--dataset", metavar="NAME",
                     help="Experiment on a data set (see tnrec data list) or a folder of files."),
        click.option("--data-dir", type=PATH, help="Where that data set is."),
        click.option("--limit", type=click.IntRange(min=1), metavar="N",
                     help="Use only N of its samples."),
        click.option("--memory", metavar="SIZE", callback=_size,
                     help="Restore in overlapping blocks, within this much memory, such as 2GB. "
                          "Data that would not fit goes in blocks by itself."),
        click.option("--jobs", type=click.IntRange(min=1), metavar="N",
                     help="Solve N blocks, or N of an experiment's cases, at a time."),
        click.option("--scheduler", metavar="URL",
                     help="Restore in blocks on the Dask cluster at this address."),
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
# fmt: on
