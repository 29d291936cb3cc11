"""The flags on how to read a file that several commands share."""

import click

pixel_order_option = click.option(
    "--pixel-order",
    type=click.Choice(["column-major", "row-major", "none"]),
    help="How the pixels run in a .mat that holds bands x pixels beside counts such as nRow and "
    "nCol, which is read as a cube; none keeps it a matrix.  [default: column-major, as in MATLAB]",
)
