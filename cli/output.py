"""Print results on stdout, and messages on stderr with flags in place of Python arguments."""

import ast
import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress

import click

from tnrec.support.rendering import FORMATS, Row, render

_USUAL_WIDTH = 80
# Quoted text is the user's, and so is a backtick inside a file's name. Neither is an argument.
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_ARGUMENT = re.compile(
    rf"""(?<!\w)(?:{_QUOTED})|(?<![^\s(])`(\w+)(?:=((?:{_QUOTED}|[^`'"])+))?`(?![\w/]|\.\w)"""
)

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


def note(text: str) -> None:
    """Tell the user something that is not a result."""
    click.echo(with_flags(text), err=True)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def with_flags(text: str, command: click.Command | None = None) -> str:
    """Rewrite the Python arguments in a message as flags of a command, by default the running one.

    An argument that the command lacks goes by `complete`, which has most. Any other stays.
    """
    if "`" not in text:
        return text
    from .recover import complete

    if command is None and (context := click.get_current_context(silent=True)):
        command = context.command
    commands = command.commands.values() if isinstance(command, click.Group) else [command]
    options = {
        name: option
        for each in filter(None, (complete, *commands))
        for option in each.params
        if isinstance(option, click.Option)
        for name in (option.name, _longest(option.opts).lstrip("-").replace("-", "_"))
    }
    return _ARGUMENT.sub(lambda found: _as_flag(options.get(found[1]), found[2]) or found[0], text)


def _as_flag(option: click.Option | None, source: str | None) -> str | None:
    """`source` is the value as Python code, or a placeholder such as FILE."""
    if option is None:
        return None
    flag = _longest(option.secondary_opts if source == "False" else []) or _longest(option.opts)
    if source is None or option.is_flag:
        return flag
    try:
        value = ast.literal_eval(source)
    except (ValueError, SyntaxError):
        return f"{flag} {source}"
    if isinstance(value, dict):  # by item
        value = [f"{item}={each}" for item, each in value.items()]
    values = value if isinstance(value, list | tuple) else [value]
    return " ".join(f"{flag} {shlex.quote(str(each))}" for each in values)


def _longest(spellings: Sequence[str]) -> str:
    return max(spellings, key=len, default="")
