"""Standard streams whose failure never stops the work, or the files that it leaves."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, cast

from execsim.progress import showing_progress


class _Forgiving:
    """Passes text on until the stream fails, and then remembers why."""

    def __init__(self, stream: TextIO | None, before_writing: Callable[[], None] = lambda: None) -> None:
        self._stream, self._before_writing = stream or io.StringIO(), before_writing
        self.fault: OSError | None = None

    def write(self, text: str) -> int:
        if text:
            self._before_writing()
        with self._watching():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._watching():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.fault = self.fault or error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())  # or Python would fail again as it exits


@contextmanager
def command_streams() -> Iterator[None]:
    """Show progress, and carry on if output fails. A reader who left, as `head` does, is no fault; a full disk is."""
    before = sys.stdout, sys.stderr
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a narrow code page must not cost the user their result
    with showing_progress(cast(TextIO, _Forgiving(sys.stderr))) as display:
        sys.stdout, sys.stderr = out, err = [_Forgiving(stream, display.make_way) for stream in before]
        try:
            yield
        except SystemExit as stop:
            out.flush()
            if out.fault is None or out.fault.errno in (errno.EPIPE, errno.EINVAL):  # Windows says the second
                raise
            print(f"Error: Cannot write to standard output: {out.fault.strerror}.", file=err)
            raise SystemExit(stop.code or 1) from None
        finally:
            err.flush()
            sys.stdout, sys.stderr = before
