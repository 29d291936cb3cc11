"""The `--format` option, and printing results in that format."""

import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress

import click

from tnrec.support.rendering import FORMATS, Row, render

_USUAL_WIDTH = 80

format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="table",
    show_default=True,
    help="How results are printed.",
)


def echo_rows(rows: Sequence[Row], output_format: str) -> None:
    """Print rows of results on stdout."""
    click.echo(render(rows, output_format, table_width()), nl=False)


def table_width() -> int:
    """COLUMNS, or the terminal's width. If stdout is piped, as to `tee`, stderr still tells it."""
    width = 0
    with suppress(OSError, ValueError):
        width = os.get_terminal_size(sys.stderr.fileno()).columns
    return shutil.get_terminal_size(fallback=(width or _USUAL_WIDTH, 0)).columns
