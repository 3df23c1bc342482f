"""How every command begins and ends: --out is checked before the work, and files are written before anything prints."""

import errno
import functools
import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

from execsim.cli.flags import Handler
from execsim.errors import ExecsimError, InputError
from execsim.files.reading import protecting
from execsim.files.reports import check_report
from execsim.progress import showing_progress

if TYPE_CHECKING:
    from execsim.report.result import Result

REPORTS = {
    "backtest": "summary.csv days.csv differences.csv skipped.csv decisions.csv",
    "bars": "bars.csv",
    "paper": "table2.csv butterfly.csv centre.csv regions.csv alpha.csv sensitivity.csv intervals.csv",
    "plan": "schedule.csv alternatives.csv scenario.toml policy.json",
    "review": "orders.csv summary.csv",
    "run": "summary.csv",
    "show": "policy.csv",
    "sweep": "summary.csv",
    "trace": "steps.csv",
    "trade": "fills.csv children.csv intervals.csv events.csv",
    "validate": "summary.csv cases.csv overfitting.csv fits.csv",
}
"""The commands whose --out is a report's folder, and what each writes there beside report.html and report.json."""

_BASKET = "orders.csv schedule.csv skipped.csv"
_MOST_FAILURES_SHOWN = 5


def with_output(name: str, command: Handler) -> Handler:
    """Protect every file that a command is given, check its --out, and deliver the result if it returns one."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        out = given.get("out")
        with protecting(_named_files(given)):
            if out is not None and name in REPORTS:
                check_out(out, (_BASKET if name == "plan" and given["orders"] else REPORTS[name]).split())
            if (result := command(**given)) is not None:
                deliver(result, out=out, as_json=given.get("as_json", False))
                fail_if_any(getattr(result, "failures", ()))

    return run


def check_out(out: Path, names: Sequence[str]) -> None:
    """Refuse a folder that could not take a report with these files."""
    check_report(out, [*names, "report.json", "report.html"])
    if out.suffix.lower() in (".html", ".csv", ".json") and not out.is_dir():
        raise InputError(f"--out takes a folder, for report.html and the CSV files. Try --out {out.with_suffix('')}")


def deliver(result: "Result", *, out: Path | None = None, as_json: bool = False) -> None:
    """Write a result's files, and then print it, even if they could not be written."""
    from execsim.report.result import publish

    backups = publish(result, out, as_json=as_json)
    if out is not None:
        kept = "".join(f"; the scenario that was there is kept as {backup}" for backup in backups)
        print(f"Wrote {out / 'report.html'}{kept}", file=sys.stderr)


def fail_if_any(failures: Sequence[tuple[str, str]]) -> None:
    """Once the result has been delivered, name the jobs that failed and exit with 1."""
    if failures:
        lines = [f"  {job}: {error}" for job, error in failures[:_MOST_FAILURES_SHOWN]]
        if len(failures) > len(lines):
            lines.append(f"  and {len(failures) - len(lines):,} more.")
        jobs = "1 job" if len(failures) == 1 else f"{len(failures):,} jobs"
        raise ExecsimError("\n".join([f"{jobs} failed. The result holds all the others.", *lines]))


def _named_files(given: dict[str, Any]) -> Iterator[Path]:
    """Paths, and words that name a file, as a scenario does."""
    for name, values in given.items():
        for value in values if isinstance(values, list | tuple) else [values]:
            if name != "out" and (isinstance(value, Path) or (isinstance(value, str) and os.path.isfile(value))):  # noqa: PTH113
                yield Path(value)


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
