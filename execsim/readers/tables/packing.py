"""From a path to the bytes of each file in it: folders, patterns, archives and compression."""

import bz2
import contextlib
import glob
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

import pyarrow as pa

from execsim.errors import InputError
from execsim.files.reading import PathLike, note_input
from execsim.files.reports import without_own_output
from execsim.readers.tables.limits import ALWAYS_SAFE, check_limit

TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".parquet", ".pq", ".feather", ".arrow", ".xlsx"}
TABLE_ENDINGS |= {".json", ".jsonl", ".ndjson"}
PACKED_ENDINGS = {".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz"}
_NOT_DATA = re.compile(r"(?i)[._]|~\$|(read.?me|licen[cs]e|manifest|checksums?|notes?|meta(data)?)(\.|$)")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, pa.ArrowException)
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_BLOCK = 2**22


def list_files(source: PathLike, endings: set[str] = TABLE_ENDINGS) -> tuple[list[Path], list[Path]]:
    """Return the files to read, and those in a folder that are passed over."""
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            found = list(without_own_output(sorted(file for file in path.rglob("*") if file.is_file())))
            wanted = {file for file in found if _holds_data(file.relative_to(path), endings)}
            if not wanted and (path / "bars.csv").is_file():  # the folder is a report of `execsim bars`
                return [path / "bars.csv"], []
            return sorted(wanted), [file for file in found if file not in wanted and file.name[0] != "."]
        if not path.exists():  # a Windows shell leaves patterns to the program
            return list(without_own_output(sorted(map(Path, glob.glob(str(path)))))) or [path], []  # noqa: PTH207
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return [path], []


def unpack(path: Path, endings: set[str] = TABLE_ENDINGS) -> Iterator[tuple[PurePath, bytes]]:
    """Yield a file's bytes, or those of each member that has one of the `endings`, within the limits."""
    note_input(path)
    try:
        size = path.stat().st_size
        check_limit(path, "bytes", size)
        with path.open("rb") as file, guarded(path, damage=()):
            raw = file.read() if path.is_file() else _Unpacker(path, 0, endings).read(file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    with guarded(path):
        yield from _Unpacker(path, len(raw), endings).members(raw, path, 0)


@contextlib.contextmanager
def guarded(path: object, damage: tuple[type[Exception], ...] = (*_DAMAGE, ValueError, RuntimeError)) -> Iterator[None]:
    """Turn a library's complaint about a file, or a lack of memory, into a message that names the file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(
            f"There is too little memory to read {path}, which takes about three times its unpacked size. "
            "Split it by year or by symbol."
        ) from error
    except damage as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Save or download it again.") from error


def is_workbook(raw: bytes) -> bool:
    """Say whether a file is xlsx."""
    return raw.startswith(b"PK\x03\x04") and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(raw)).namelist()


def _holds_data(path: PurePath, endings: set[str]) -> bool:
    hidden = any(part.startswith((".", "__")) for part in path.parent.parts)
    return path.suffix.lower() in endings | PACKED_ENDINGS and not (hidden or _NOT_DATA.match(path.name))


@dataclass
class _Unpacker:
    """Counts what comes out of one file of `size` bytes, however it is nested."""

    path: PurePath
    size: int
    endings: set[str]
    unpacked: int = 0
    files: int = 0

    def read(self, file: IO[bytes], packed: IO[bytes] | None = None) -> bytes:
        raw = io.BytesIO()
        while block := file.read(_BLOCK):
            self.unpacked += raw.write(block)
            check_limit(self.path, "bytes", self.unpacked)
            if self.size and self.unpacked > ALWAYS_SAFE:
                so_far = raw.tell() / packed.tell() if packed else 0
                check_limit(self.path, "bytes unpacked for each byte packed", max(so_far, self.unpacked / self.size))
        return raw.getvalue()

    def members(self, raw: bytes, path: PurePath, depth: int) -> Iterator[tuple[PurePath, bytes]]:
        check_limit(path, "layers of packing", depth)
        decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if raw.startswith(magic)), None)
        if decompress:
            yield from self.members(self.read(decompress(packed := io.BytesIO(raw)), packed), path, depth + 1)
        elif raw.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(raw):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if "mimetype" in names or "[Content_Types].xml" in names:
                raise InputError(f"{path} is an office document, but not xlsx. Save it as xlsx or CSV.")
            for name in self._wanted(names):
                try:
                    member = archive.open(name)
                except RuntimeError as error:
                    raise InputError(f"Cannot open {name} in {path} ({error}). Unpack it first.") from error
                yield from self.members(self.read(member), path / name.lstrip("/"), depth + 1)
        elif raw[257:262] == b"ustar":
            self.unpacked -= len(raw) if depth else 0  # its members are about to be counted
            with tarfile.open(fileobj=io.BytesIO(raw)) as tar:
                files = {member.name: member for member in tar if member.isfile()}
                for name in self._wanted(list(files)):
                    if file := tar.extractfile(files[name]):
                        yield from self.members(self.read(file), path / name.lstrip("/"), depth + 1)
        else:
            yield path, raw

    def _wanted(self, names: list[str]) -> list[str]:
        self.files += len(names)
        check_limit(self.path, "packed files", self.files)
        return sorted(name for name in names if len(names) == 1 or _holds_data(PurePath(name), self.endings))
