"""Reading text however it was saved, and writing files so that a crash never leaves half of one."""

import codecs
import os
import re
import secrets
from pathlib import Path

from execsim.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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


def read_text(path: PathLike, *, what: str, max_megabytes: int, comment: bytes | None = None) -> str:
    """Read a Unicode text file with plain newlines. `what` names the kind of file in errors.

    A legacy code page is never guessed, but it may stand in a comment: the second of the two groups in `comment`.
    """
    limit = max_megabytes * 2**20
    try:
        with Path(path).open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from error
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


def make_folder(path: PathLike) -> Path:
    """Create a folder for output. Call it before long work, so that a bad path costs nothing."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise InputError(f"{folder} is a file, but a folder is needed. Choose another path.") from error
    except OSError as error:
        raise InputError(f"Cannot create the folder {folder}: {error.strerror}.") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in the folder {folder}. Choose another path.")
    return folder


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file whole or leave it as it was. Text is written as UTF-8."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    draft = make_folder(target.parent) / f".{secrets.token_hex(8)}.tmp"
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
