"""`tnrec methods`: list the recovery methods."""

import click

from tnrec.solvers.registry import METHODS

from .help import GroupedCommand
from .output import echo_rows, format_option


@click.command(cls=GroupedCommand)
@click.option("--options", "with_options", is_flag=True, help="Show each method's options.")
@format_option
def methods(with_options: bool, output_format: str) -> None:
    """List the recovery methods.

    The origin is the method's place in the paper: a baseline, proposed there, or beyond it.
    """
    rows = []
    for method in METHODS:
        row = {"task": method.task, "method": method.name, "origin": method.origin}
        if with_options:
            row["options"] = " ".join(
                f"{name}={'auto' if default is None else default}"
                for name, default in method.defaults().items()
            )
        else:
            row["summary"] = method.summary
        rows.append(row)
    echo_rows(rows, output_format)
