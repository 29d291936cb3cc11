"""The command's entry point: finds a subcommand, and turns errors into short messages."""

import io
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from tnrec import InputError, __version__

from .output import warn, with_flags

_MODULE_OF = {
    "complete": "recover",
    "rpca": "recover",
    "score": "score",
    "reproduce": "reproduce",
    "data": "data",
    "methods": "methods",
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULE_OF)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULE_OF:
            return None
        module = import_module(f".{_MODULE_OF[cmd_name]}", __package__)
        command: click.Command = getattr(module, cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # On Windows a redirected stdout is in a code page, which lacks most letters.
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _BadInput(with_flags(str(error), self._invoked(ctx))) from error
            except MemoryError as error:
                cure = "crop the data, or restore it in blocks with --memory SIZE"
                raise click.ClickException(f"out of memory; {cure}") from error
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe has gone
            except OSError as error:
                raise click.ClickException(with_flags(str(error), self._invoked(ctx))) from error

    def _invoked(self, ctx: click.Context) -> click.Command | None:
        return self.get_command(ctx, ctx.invoked_subcommand or "")


def _print_version(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked and not ctx.resilient_parsing:
        try:
            from tnrec.kernel import describe
        except InputError as error:
            raise _BadInput(str(error)) from error
        click.echo(f"tnrec, version {__version__}\nkernel: {describe()}")
        ctx.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version, and whether the compiled kernel is in use.",
)
def main() -> None:
    """Recover photos, cubes, sensor series and other tensors from missing or corrupted entries.

    \b
    Try the methods on a bundled photo:
      tnrec complete --rate 0.2
      tnrec rpca --pn 0.3
    Repair your own file:
      tnrec complete damaged.png --mask known.png -o fixed.png
      tnrec complete readings.csv -o filled.csv
      tnrec rpca noisy.mat -o clean.mat
    """
