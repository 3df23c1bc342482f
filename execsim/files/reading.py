"""Reading users' files within limits, and remembering which were read, so that no output replaces one."""

import codecs
import json
import os
import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import accumulate
from pathlib import Path
from typing import Any

from execsim.errors import InputError

PathLike = str | os.PathLike[str]

_ever_read: set[Hashable] = set()
_protected: ContextVar[set[Hashable] | None] = ContextVar("inputs", default=None)
MAX_NESTING = 16
# Each is counted by its marks. An empty list takes three bytes in a file and seventy in memory.
TOML_LIMITS = {
    "keys": ("=", 5_000),
    "lists and tables": ("[{", 10_000),
    "values": (",", 250_000),
    "texts": ("\0", 5_000),
}
JSON_LIMITS = {"keys": (":", 50_000), "lists and tables": ("[{", 100_000), "values": (",", 10_000_000)}
_MOST_JSON_TEXTS = 200_000
_LONGEST_WORD = 1_000

# A quote that never closes runs to the end, so that no text is scanned twice.
_JSON_TEXT = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_TOML_TEXT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|'
    r"'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*"
)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def note_input(path: PathLike) -> None:
    """Call on opening a user's file. The command under way will not replace it, and no report will remove it."""
    _ever_read.add(_version(path))
    if (protected := _protected.get()) is not None:
        protected.add(_identity(path))


@contextmanager
def protecting(inputs: Iterable[PathLike]) -> Iterator[None]:
    """Refuse to write over these files, which need not exist yet, and over any that is read meanwhile."""
    known = {mark for path in inputs for mark in (_identity(path), _place(path))}
    token = _protected.set(known | (_protected.get() or set()))
    try:
        yield
    finally:
        _protected.reset(token)


def was_read(path: PathLike) -> bool:
    """Whether this process has used the file as it now stands."""
    return _is_protected(path) or _version(path) in _ever_read


def refuse_input(path: PathLike) -> None:
    """Raise if writing here would replace what the work rests on."""
    if _is_protected(path):
        raise InputError(f"{path} is an input of this work, and the output would replace it. Write somewhere else.")


def _is_protected(path: PathLike) -> bool:
    return not {_identity(path), _place(path)}.isdisjoint(_protected.get() or ())


def _place(path: PathLike) -> str:
    return os.path.normcase(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - it never raises


def _identity(path: PathLike) -> Hashable:
    try:
        status = Path(_place(path)).stat()
    except OSError:
        return _place(path)
    return (status.st_dev, status.st_ino) if status.st_ino else _place(path)  # some network drives number no files


def _version(path: PathLike) -> Hashable:
    """A deleted file's number is given out again, so what is remembered for long carries its time too."""
    try:
        return _identity(path), Path(_place(path)).stat().st_mtime_ns
    except OSError:
        return object()


def marked_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def head(path: Path, size: int = 2**22) -> str:
    """The start of a file as text, whatever it holds."""
    with path.open("rb") as file:
        raw = file.read(size)
    return raw.decode(marked_encoding(raw) or "utf-8", errors="replace")


def read_text(path: PathLike, *, what: str, max_megabytes: int, comment: bytes | None = None) -> str:
    """Read a Unicode text file with plain newlines. `what` names the kind of file in errors.

    A legacy code page is never guessed, but it may stand in a comment: the second of the two groups in `comment`.
    """
    limit = max_megabytes * 2**20
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from error
    note_input(path)
    if len(raw) > limit:
        raise InputError(f"{path} is over {max_megabytes} MB, the limit for a {what}. Is it the right file?")
    encoding = marked_encoding(raw) or "utf-8"
    if comment and encoding.startswith("utf-8"):
        raw = re.sub(comment, lambda match: match[1] + match[2].decode(errors="replace").encode(), raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the {what} is not {encoding.upper()} text. Save it as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_toml_limits(text: str, source: str) -> None:
    """Refuse TOML whose parsing would take time and memory out of all proportion to its size."""
    bare = _TOML_TEXT.sub(lambda match: "" if match[0].startswith("#") else "\0", text)
    if re.search(rf"\.(?:[ \t]*+[\w\0-]++[ \t]*+\.){{{MAX_NESTING - 1}}}", bare):
        raise InputError(f"{source} has a key of over {MAX_NESTING} parts, the limit. Is it the right file?")
    if re.search(rf"(?<![\w-])[\w-]{{{_LONGEST_WORD + 1}}}", bare):
        raise InputError(f"{source} has a word of over {_LONGEST_WORD:,} letters, the limit. Is it the right file?")
    _check_shape(bare, source, TOML_LIMITS)


def read_json(path: PathLike, *, what: str, max_megabytes: int) -> Any:
    """Parse a JSON file within limits on its size and shape. Raise `ValueError` if it is not JSON."""
    text = read_text(path, what=what, max_megabytes=max_megabytes)
    bare, texts = _JSON_TEXT.subn("", text, count=_MOST_JSON_TEXTS)
    if texts == _MOST_JSON_TEXTS:
        raise InputError(f"{path} has {texts:,} texts or more, the limit. Is it the right file?")
    _check_shape(bare, str(path), JSON_LIMITS)
    return json.loads(text)


def _check_shape(bare: str, source: str, limits: dict[str, tuple[str, int]]) -> None:
    """`bare` is a file without its comments and texts."""
    for things, (marks, most) in limits.items():
        if sum(map(bare.count, marks)) > most:
            raise InputError(f"{source} has over {most:,} {things}, the limit. Is it the right file?")
    brackets = bare.encode().translate(None, _NOT_BRACKETS)[: 2 * limits["lists and tables"][1]]
    if max(accumulate(1 if mark in b"[{" else -1 for mark in brackets), default=0) > MAX_NESTING:
        raise InputError(f"{source} is nested over {MAX_NESTING} deep, the limit. Is it the right file?")
