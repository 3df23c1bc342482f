"""The kinds of file that execsim writes, and how it knows one of its own."""

import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from execsim.errors import InputError
from execsim.files.reading import check_toml_limits, marked_encoding

_HEAD_BYTES = 2**22


@dataclass(frozen=True)
class Kind:
    """What may stand where a file is to be written. Anything else there is refused."""

    name: str
    """For messages: "a policy"."""
    is_ours: Callable[[Path], bool]
    """Whether the file can be replaced with no loss of a user's own work."""
    is_kept: Callable[[Path], bool] = lambda _: False
    """Whether, if not, it may be replaced once it has been copied to a .bak file."""


def head(path: Path, size: int = _HEAD_BYTES) -> str:
    """The start of a file as text, whatever it holds."""
    with path.open("rb") as file:
        raw = file.read(size)
    return raw.decode(marked_encoding(raw) or "utf-8", errors="replace")


def _is_policy(path: Path) -> bool:
    return bool(re.match(r'\s*\{\s*"format"\s*:\s*"execsim-policy"', head(path, 1024)))


def _is_scenario(path: Path) -> bool:
    tables = (
        r"""(?m)^[ \t]*(?:\[[ \t]*["']?(problem|order)["']?[ \t]*\]|(problem|order)[ \t]*(?:\.\w+[ \t]*=|=[ \t]*\{))"""
    )
    return "\0" not in (text := head(path)) and bool(re.search(tables, text))


def _is_saved_scenario(path: Path) -> bool:
    """Whether it is just as `Scenario.save` lays one out, with no comment or spacing of a user's."""
    import tomli_w

    text = head(path)
    try:
        check_toml_limits(text, str(path))
        return _is_scenario(path) and text.startswith("version = ") and tomli_w.dumps(tomllib.loads(text)) == text
    except (InputError, ValueError):
        return False


def _is_toml(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and "\0" not in head(path)


POLICY = Kind("a policy", _is_policy)
SCENARIO = Kind("a scenario", _is_saved_scenario, _is_scenario)
CALIBRATED = Kind("a scenario", lambda _: False, _is_toml)
"""A scenario that is written to be edited, so every earlier version is kept."""
