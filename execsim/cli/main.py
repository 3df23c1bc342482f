"""The `execsim` program: its commands, and how errors end it."""

import atexit
import gc
import sys
from typing import Annotated

import typer

import execsim
from execsim.cli.commands import data, orders, simulation, trade
from execsim.cli.flags import Handler, with_shared_flags
from execsim.cli.help import Command, Program
from execsim.cli.output import command_streams, with_output
from execsim.errors import ExecsimError, exit_status, is_out_of_memory, out_of_memory

_COMMANDS: tuple[Handler, ...] = (
    *(orders.plan, trade.trade, orders.review, orders.backtest, orders.calibrate),
    *(simulation.run, simulation.validate, simulation.sweep, simulation.trace, simulation.scenarios, simulation.paper),
    *(simulation.fit, simulation.show, data.bars, data.download, data.sample_bars),
)


def _print_version(asked: bool) -> None:
    if asked:
        print("execsim", execsim.__version__)
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Decide how to work a large order."""


def build_app(chosen: str | None = None) -> typer.Typer:
    """Gather the commands into one program. If one is `chosen`, the others go without their flags."""
    app = typer.Typer(
        cls=Program, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for command in _COMMANDS:
        name = command.__name__.replace("_", "-")
        is_built = chosen in (None, name)
        handler = with_output(name, with_shared_flags(name, command)) if is_built else lambda: None
        app.command(name, cls=Command, help=command.__doc__)(handler)
    return app


def _spare_imports_from_collection() -> None:
    """What an import creates lives until exit, and searching it for garbage takes a third of a short command."""
    modules = 0

    def freeze_if_importing(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and modules != len(sys.modules):
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(freeze_if_importing)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 0 on success, 2 on bad input, and 1 otherwise."""
    if arguments is None:  # else the process is the caller's
        _spare_imports_from_collection()
    with command_streams():
        try:
            words = sys.argv[1:] if arguments is None else arguments
            build_app(next((word for word in words if not word.startswith("-")), ""))(arguments, prog_name="execsim")
        except ExecsimError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(exit_status(error))
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            print(f"Error: {out_of_memory(error)}", file=sys.stderr)
            sys.exit(1)
