"""The flags on how to read a file that several commands share."""

from collections.abc import Callable
from typing import TypeVar

import click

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
