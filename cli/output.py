"""The `--format` option, and printing results in that format."""

from collections.abc import Sequence

import click

from tnrec.support.rendering import FORMATS, Row, render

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
    click.echo(render(rows, output_format), nl=False)
