"""execsim scenarios"""

from typing import Annotated

import typer

from execsim.errors import InputError, suggest


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one, to start your own.")] = None,
) -> None:
    """List the shipped scenarios, or print one."""
    from execsim.scenario.file import shipped_scenarios

    texts = {key: path.read_text(encoding="utf-8") for key, path in shipped_scenarios().items()}
    if name is None:
        for key, text in texts.items():
            print(f"{key}\n    {text.splitlines()[0].removeprefix('# ')}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"There is no shipped scenario '{name}'. {suggest(name, texts)}")
