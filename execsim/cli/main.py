"""The `execsim` program: its commands, and how errors end it."""

import atexit
import gc
import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from execsim.cli import commands
from execsim.cli.help import Command, Program
from execsim.cli.output import with_output
from execsim.cli.streams import command_streams
from execsim.errors import ExecsimError, is_out_of_memory, out_of_memory


def _print_version(asked: bool) -> None:
    if asked:
        print("execsim", importlib.import_module("importlib.metadata").version("execsim"))
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Decide how to work a large order."""


def build_app() -> typer.Typer:
    """Gather the modules of `commands` into one program."""
    app = typer.Typer(
        cls=Program, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        name, command = module.name.replace("_", "-"), importlib.import_module(f"{commands.__name__}.{module.name}")
        app.command(name, cls=Command)(with_output(name, command.command))
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 0 on success, 2 on bad input, and 1 otherwise."""
    atexit.register(gc.freeze)  # sweeping every library's objects on the way out takes a fifth of a short command
    with command_streams():
        try:
            build_app()(arguments, prog_name="execsim")
        except ExecsimError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(error._exit_status)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            print(f"Error: {out_of_memory(error)}", file=sys.stderr)
            sys.exit(1)
