"""Text in whatever encoding it was saved, as UTF-8."""

import re

from execsim.errors import InputError
from execsim.files import marked_encoding
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import IsHeading

_CODE_PAGES = ("cp932", "gb18030", "cp950", "cp949", "cp1251", "cp1252")
_HEAD_BYTES = 2**20


def as_utf8(raw: bytes, name: str, is_heading: IsHeading, given: str | None = None) -> tuple[bytes, Note]:
    """Return valid UTF-8 without a byte-order mark. Plain text is not copied."""
    if given is None and raw.isascii() and marked_encoding(raw) is None:
        return raw, Note("decided", "encoding", "utf-8", "--encoding")
    text, note = _decode(raw, name, is_heading, given)
    return text.lstrip("\ufeff").encode(errors="replace"), note


def _decode(raw: bytes, name: str, is_heading: IsHeading, given: str | None) -> tuple[str, Note]:
    encoding = given or marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
        return text, Note("decided", "encoding", (encoding or "utf-8").removesuffix("-sig"), "--encoding")
    except LookupError as error:
        raise InputError(f"Unknown --encoding '{given}'. Try utf-8, utf-16, cp1252, cp932 or gbk.") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not {encoding} text, or is cut short. Check --encoding.") from error

    def headings(code_page: str) -> int:
        words = re.split(r"[,;|\s\"]+", raw[:8192].decode(code_page, "replace"))
        return sum(is_heading(word) for word in words if not word.isascii())

    best = max(("utf-8", *_CODE_PAGES), key=headings)
    if headings(best):
        return raw.decode(best, "replace"), Note("decided", "encoding", f"{best}, by the header", "--encoding")
    lenient = raw[:_HEAD_BYTES].decode(errors="ignore")
    stray_bytes = len(raw[:_HEAD_BYTES]) - len(lenient.encode())
    if len(lenient.encode()) - len(lenient) > 5 * stray_bytes:
        return raw.decode(errors="replace"), Note("assumed", "encoding", "text read as damaged utf-8", "--encoding")
    best = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", raw[:_HEAD_BYTES]):  # Western text has only lone accents
        import charset_normalizer

        foreign = b"\n".join([line for line in raw[:_HEAD_BYTES].splitlines() if not line.isascii()][:50])
        match = charset_normalizer.from_bytes(foreign, cp_isolation=list(_CODE_PAGES)).best()
        best = match.encoding if match else best
    return raw.decode(best, "replace"), Note("assumed", "encoding", f"text read as {best}", "--encoding")
