"""Writing one file: whole or not at all, and only over one that execsim wrote of the same kind."""

import errno
import filecmp
import itertools
import os
import re
import secrets
import stat
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from execsim.errors import InputError, StorageError
from execsim.files.reading import PathLike, check_toml_limits, head, refuse_input

Content = str | bytes | Iterator[bytes]
"""Text is written as UTF-8."""

_STORAGE_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO}


@dataclass(frozen=True)
class Kind:
    """What may stand where a file is to be written. Anything else there is refused."""

    name: str
    """For messages: "a policy"."""
    is_ours: Callable[[Path], bool]
    """Whether the file can be replaced with no loss of a user's own work."""
    is_kept: Callable[[Path], bool] = lambda _: False
    """Whether, if not, it may be replaced once it has been copied to a .bak file."""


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


def check_file(path: PathLike, kind: Kind) -> None:
    """Refuse what `write_file` would refuse. Call it before long work."""
    with writing(path):
        needs_backup(as_path(path), kind)
        check_folder(_followed(path).parent)


def write_file(path: PathLike, content: str | bytes, kind: Kind, *, durable: bool = True) -> Path | None:
    """Write a file, through any symbolic link, and return where the old one was kept, if it was.

    Unless it is `durable`, the file outlives its process but perhaps not a power cut.
    """
    with writing(path):
        file, target = as_path(path), _followed(path)
        backup = needs_backup(file, kind) and file.read_bytes() != as_bytes(content)
        draft = make_folder(target.parent) / f".{secrets.token_hex(8)}.tmp"
        try:
            write_draft(draft, content, like=target, durable=durable)
            kept = keep_backup(file) if backup else None
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    return kept


def needs_backup(path: Path, kind: Kind) -> bool:
    """Say whether the file that is here must be kept when it is replaced, or raise if it may not be replaced."""
    refuse_input(path)
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if not status.st_size or kind.is_ours(path):
        return False
    if kind.is_kept(path):
        return True
    raise InputError(f"{path} exists and is not {kind.name} that execsim wrote. Move it, or write somewhere else.")


def keep_backup(path: Path) -> Path:
    """Copy a file to the first free name of a.toml.bak, a.toml.2.bak and so on, unless one has this version."""
    for number in itertools.count(1):
        backup = path.with_name(f"{path.name}{f'.{number}' * (number > 1)}.bak")
        with suppress(FileExistsError):
            write_draft(backup, path.read_bytes(), like=path)
            break
        if backup.is_file() and not backup.samefile(path) and filecmp.cmp(backup, path, shallow=False):
            break
    return backup


def write_draft(draft: Path, content: Content, *, like: Path, durable: bool = True) -> None:
    """Create a file with the mode and, where allowed, the owner of the one that it will stand in for."""
    old = like.stat() if like.is_file() else None
    file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666))  # noqa: SIM115
    try:
        with file:
            file.writelines([as_bytes(content)] if isinstance(content, str | bytes) else content)
            file.flush()
            if durable:
                os.fsync(file.fileno())
    except BaseException:
        draft.unlink()
        raise
    if old:
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError, AttributeError):
                os.chown(draft, owner, group)
        with suppress(OSError):  # some drives have no modes
            draft.chmod(stat.S_IMODE(old.st_mode))


def check_folder(path: PathLike) -> None:
    """Refuse a folder that could not be made or written in, without making it."""
    folder = as_path(path)
    with writing(folder):
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists() or place.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, but a folder is needed. Choose another path.")
        tempfile.TemporaryFile(dir=nearest).close()


def make_folder(path: PathLike) -> Path:
    """Create a folder for output."""
    folder = as_path(path)
    with writing(folder):
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            check_folder(folder)
            folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn the system's errors into ones that name the path."""
    try:
        yield
    except OSError as error:
        if error.errno in _STORAGE_FAULTS:
            raise StorageError(f"Cannot write {path}: {error.strerror}. Nothing was replaced.") from error
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def as_path(path: PathLike) -> Path:
    """A path with a leading ~ read as a shell would."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - it never raises


def as_bytes(content: str | bytes) -> bytes:
    """A name that was not UTF-8 on disk must not cost the user their result."""
    return content.encode(errors="replace") if isinstance(content, str) else content


def _followed(path: PathLike) -> Path:
    return Path(os.path.realpath(as_path(path)))
