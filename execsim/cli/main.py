"""The `execsim` program: its commands, and how errors end it."""

import importlib
import pkgutil
import re
import sys
from typing import Annotated, Any

import typer
import typer.core

from execsim.cli import commands
from execsim.cli.output import with_output
from execsim.cli.streams import forgiving_streams
from execsim.errors import ExecsimError
from execsim.progress import show_progress

# Help lists the commands in the order in which a trader meets them.
_ORDER = (
    *("plan", "review", "run", "scenarios", "fit", "show", "trace", "validate", "sweep"),
    *("bars", "sample_bars", "download", "calibrate", "backtest", "trade", "paper"),
)


class _Command(typer.core.TyperCommand):
    """Help that names arguments as they are typed, without Python's types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if isinstance(each, typer.core.TyperArgument)]
        return [*(each.metavar or "" for each in arguments if not each.hidden), "[OPTIONS]"]

    def get_help(self, ctx: Any) -> str:
        return re.sub(r" <[a-zA-Z\[\]]+>", lambda match: " " * len(match[0]), super().get_help(ctx))


def _print_version(asked: bool) -> None:
    if asked:
        print("execsim", importlib.import_module("importlib.metadata").version("execsim"))
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Decide how to work a large order. Start with: execsim run base-case"""
    show_progress()


def build_app() -> typer.Typer:
    """Gather the modules of `commands` into one program."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in sorted((module.name for module in pkgutil.iter_modules(commands.__path__)), key=_ORDER.index):
        command = importlib.import_module(f"{commands.__name__}.{name}").command
        app.command(name.replace("_", "-"), cls=_Command)(with_output(name, command))
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 0 on success, 2 on bad input, and 1 otherwise."""
    with forgiving_streams():
        try:
            build_app()(arguments, prog_name="execsim")
        except ExecsimError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(error._exit_status)
        except MemoryError:
            sys.exit("Error: out of memory. Use fewer paths or intervals.")
