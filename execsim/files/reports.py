"""Writing a report: several files in a folder that may hold others, replaced together or not at all.

A report's page ends in a comment that lists its files with their digests. So a later report can tell them from a user's
files of the same names, and from ones that have been edited since.
"""

import hashlib
import json
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from execsim.files.reading import PathLike, head, was_read
from execsim.files.writing import (
    CALIBRATED,
    POLICY,
    Content,
    Kind,
    as_path,
    check_folder,
    keep_backup,
    make_folder,
    needs_backup,
    write_draft,
    writing,
)

PAGE = "report.html"
_LIST = re.compile(rb"<!-- execsim report (\{.*\}) -->\s*\Z")
_LIST_BYTES = 2**24  # a basket of orders leaves two files for each

# The page of release 0.1.0 does not list its files, so they are known by how they begin.
_OLD_PAGE = re.compile(r'<!DOCTYPE html>\s<html lang="en">.*<style>\s\.execsim \{.*<main class="execsim">', re.DOTALL)
_OLD_JSON = re.compile(r'\{\n  "(bars|unit|days|simulation|scenario|strategy|order_id)": (\d*)')
# A folder that was written twice still holds the tables of both reports.
_OLD_HEADERS = {
    "children": "id,interval,time,quantity,filled,price,mid,state",
    "events": "time,event",
    "fills": "time,symbol,side,quantity,price,mid,seconds,order_id",
    "intervals": "interval,start,planned,done,mid,price|intervals,strategy,vs_n1,.*",
    "days": "symbol,date,side,strategy,cost_bps,timing_bps,.*",
    "decisions": "symbol,date,side,strategy,interval,time,empty,.*",
    "differences": "scope,group,dates,name.*",
    "skipped": "symbol,date,reason",
    "summary": "(.*,)?(name|strategy),unit,.*objective_stderr.*",
    "cases": "case,strategy,unit,mean_cost,.*",
    "fits": "strategy,fit_paths,seed,in_sample_objective,.*",
    "overfitting": "strategy,fit_paths,seeds,in_sample_vs_n1,.*",
    "profiles": "start,volume_share,variance_share",
    "regression": "name,value,stderr,low,high,identified",
    "policy": "interval,(time,)?((held|cost|remaining|keep),?)+",
    "steps": "interval,.*cost_seen,wanted,.*",
    "table2": "case,remaining_1,.*",
    "alpha": "regions,alpha,vs_n1,.*",
    "butterfly": "case,interval,low_end,.*",
    "centre": "risk_aversion,interval,formula,.*",
    "regions": "strategy,model,regions,.*",
    "sensitivity": "parameter,value,interval,at_centre,.*",
}


@dataclass(frozen=True)
class _Earlier:
    """The report that a folder holds. `files` has their digests, or None for one that is known by its look."""

    folder: Path
    study: str = ""
    files: Mapping[str, str | None] = field(default_factory=dict)
    spared: Iterable[str] = ()
    """Files of reports before it, which are in use. They may be written anew, but are never cleared away."""

    @classmethod
    def read(cls, folder: Path) -> "_Earlier":
        page = folder / PAGE
        if not page.is_file():
            return cls(folder)
        with page.open("rb") as file:
            file.seek(max(0, page.stat().st_size - _LIST_BYTES))
            found = _LIST.search(file.read())
        if not found:
            return cls(folder, files=dict.fromkeys(_unlisted_files(folder, head(page, 2**14))))
        try:
            listed = json.loads(found[1])
            files = {name: str(digest) for name, digest in listed["files"].items() if name == Path(name).name}
            return cls(folder, listed["study"], files, list(listed["spared"]))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return cls(folder)

    def wrote(self, name: str) -> bool:
        """Whether the file is there, and just as it was written."""
        path = self.folder / name
        return name in self.files and path.is_file() and self.files[name] in (None, _digest(path))

    def needs_backup(self, name: str) -> bool:
        kind = Kind(
            "the unchanged part of a report" if name in self.files else "part of a report",
            lambda path: self.wrote(name) or (POLICY.is_ours(path) and name.endswith("policy.json")),
            # Our own scenario is there to be edited, so it is kept rather than refused.
            lambda path: CALIBRATED.is_kept(path) and (name in self.files or head(path, 64).startswith("# Calibrated")),
        )
        return needs_backup(self.folder / name, kind)


def check_report(folder: PathLike, names: Iterable[str]) -> None:
    """Refuse what `write_report` would refuse for files of these names. Call it before long work."""
    check_folder(folder)
    with writing(folder):
        earlier = _Earlier.read(as_path(folder))
        for name in names:
            earlier.needs_backup(name)


def write_report(folder: PathLike, study: str, contents: Mapping[str, Content]) -> list[Path]:
    """Write files, the page among them, in place of the folder's report. Return the backups of edited scenarios.

    The earlier report's other files go, unless they were edited, were read by this process, or are another kind of
    study's.
    """
    target = make_folder(folder)
    with writing(target), _locked(target):
        earlier = _Earlier.read(target)
        at_risk = [name for name in contents if earlier.needs_backup(name)]
        left = [name for name in earlier.files if name not in contents and earlier.wrote(name)]
        spared = [name for name in left if study != earlier.study or name in earlier.spared or was_read(target / name)]
        stage = Path(tempfile.mkdtemp(prefix=".execsim-", dir=target))
        try:
            for name, content in contents.items():
                write_draft(stage / name, content, like=target / name, durable=name != PAGE)
            digests = {name: _digest((stage if name in contents else target) / name) for name in (*contents, *spared)}
            listed = json.dumps({"study": study, "files": digests, "spared": spared}).replace(">", "\\u003e")
            page = (stage / PAGE).read_bytes() + f"<!-- execsim report {listed} -->\n".encode()
            (stage / PAGE).unlink()
            write_draft(stage / PAGE, page, like=target / PAGE)
            edited = [name for name in at_risk if (target / name).read_bytes() != (stage / name).read_bytes()]
            backups = [keep_backup(target / name) for name in edited]
            # The page leaves last and arrives first. So even a power cut leaves no mixture, and no file unlisted.
            names = sorted({*contents, *left} - {*spared}, key=lambda name: name == PAGE)
            leaving = [(target / name, stage / f"{name}.old") for name in names if os.path.lexists(target / name)]
            _move_all([*leaving, *((stage / name, target / name) for name in reversed(names) if name in contents)])
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    return backups


def without_own_output(paths: Iterable[Path]) -> list[Path]:
    """Of the files found in a folder, leave out reports, kept cells and policies."""
    reports: dict[Path, _Earlier] = {}

    def is_own(path: Path) -> bool:
        with suppress(OSError):  # whoever opens the file will say what is wrong
            if path.parent not in reports:
                reports[path.parent] = _Earlier.read(path.parent)
            return reports[path.parent].wrote(path.name) or (
                path.suffix == ".json" and head(path, 64).startswith('{"format": "execsim-')
            )
        return False

    return [path for path in paths if not is_own(path)]


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for block in [_LIST.sub(b"", file.read())] if path.name == PAGE else iter(lambda: file.read(2**22), b""):
            digest.update(block.replace(b"\r", b""))  # version control may change the line ends
    return digest.hexdigest()[:32]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with _signals_held(), ExitStack() as undo:
        for source, destination in moves:
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()


@contextmanager
def _signals_held() -> Iterator[None]:
    with ExitStack() as heard, ExitStack() as restore:

        def hold(number: int, _: object) -> None:
            heard.callback(signal.raise_signal, number)

        for number in (signal.SIGINT, signal.SIGTERM):
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is not None:
                restore.callback(signal.signal, number, signal.signal(number, hold))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let jobs that share a folder take turns, where the system can."""
    with ExitStack() as release:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                release.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _unlisted_files(folder: Path, page: str) -> list[str]:
    """Name the files of the old report whose page begins with this text, or none if it is not such a page."""
    if not _OLD_PAGE.match(page):
        return []
    names = ["report.html"]
    if summary := _OLD_JSON.match(_start(folder / "report.json")):
        names.append("report.json")
    for table, header in _OLD_HEADERS.items():
        if re.match(f"(?:{header})\r\n", _start(folder / f"{table}.csv")):
            names.append(f"{table}.csv")
    # Anyone's bars may have this header, so these must also be as many as the report counted.
    bars = folder / "bars.csv"
    if summary and summary[1] == "bars" and re.match(r"symbol,start,open,.*\r\n", _start(bars)):
        with bars.open("rb") as file:
            if str(sum(1 for _ in file) - 1) == summary[2]:
                names.append(bars.name)
    return names


def _start(path: Path) -> str:
    return head(path, 4096) if path.is_file() else ""
