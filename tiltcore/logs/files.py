"""Opens a file, or each file in a gzip or zip archive, and sets the limits of size and nesting for all formats."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from schemas.errors import LogError

MIB = 2**20
MAX_BYTES = 4096 * MIB  # ten years of minutes in four channels are 225 MB
MAX_LINE_BYTES = MIB
MAX_COLUMNS = 5000
MAX_WORKBOOK_BYTES = 1024 * MIB
MAX_WORKBOOK_CELLS = 20_000_000
MAX_REJECTED_ROWS = 100_000  # unless more than this many load
MAX_ARCHIVE_DEPTH = 3  # a gzip file in a zip in a zip
MAX_MEMBERS = 10_000
MAX_IN_MEMORY_BYTES = 64 * MIB  # what cannot be read a block at a time
MAX_JSON_VALUES = 5_000_000  # in memory at once, at 100 to 200 bytes each
MAX_JSON_DEPTH = 20
MAX_NETCDF_ROWS = 50_000_000
_MAX_PACKING_RATIO = 200  # real logs pack 3 to 30 times
_PACKING_JUDGED_FROM_BYTES = 32 * MIB

ZIP, _EMPTY_ZIP, _GZIP = b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b"
_START_BYTES = 512
_MAX_DIRECTORY_BYTES = 4 * MIB  # MAX_MEMBERS names of 400 bytes. zipfile reads all of it at once.
_NOT_A_LOG = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)|(~|\.tmp)$", re.IGNORECASE)
_DAMAGED = "The archive is damaged, or is still being copied. Copy it again."
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class UnreadableError(LogError):
    """A file is damaged or past a limit. It is held even where only one member or sheet is at fault."""


def check_size(unpacked_bytes: int, packed_bytes: int, limit_bytes: int = MAX_BYTES) -> None:
    if unpacked_bytes > limit_bytes:
        raise UnreadableError(f"The file holds more than the limit of {limit_bytes // MIB} MiB. Split it.")
    if unpacked_bytes > max(_PACKING_JUDGED_FROM_BYTES, packed_bytes * _MAX_PACKING_RATIO):
        raise UnreadableError(
            f"The file unpacks to more than the limit of {_MAX_PACKING_RATIO} times its size. "
            "If it really is a log, unpack it or save it as CSV."
        )


def check_line(length_bytes: int) -> None:
    if length_bytes > MAX_LINE_BYTES:
        raise UnreadableError(
            f"A line is longer than the limit of {MAX_LINE_BYTES // MIB} MiB. A log has one row on each line."
        )


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise UnreadableError(f"The table has {count} columns, and the limit is {MAX_COLUMNS}. Export fewer.")


@dataclass
class _Totals:
    """What one file on disk has unpacked to. The limits apply to all its members together."""

    packed_bytes: int
    unpacked_bytes: int = 0
    members: int = 0


@dataclass
class Content:
    """The bytes of a file on disk, or of a file inside an archive.

    Attributes:
        member: Its path inside a zip, or "".
        depth: The number of archives around it.
        start: Its first bytes, which tell its format.
    """

    path: Path
    open: Opener
    totals: _Totals
    member: str = ""
    depth: int = 0
    start: bytes = field(init=False)
    counted_bytes: int = field(init=False, default=0)

    def __post_init__(self) -> None:
        with self.open() as file:
            self.start = file.read(_START_BYTES)

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name or self.path.name

    def count(self, size_bytes: int) -> None:
        """Note that it is at least this long. Raises UnreadableError past a limit."""
        self.totals.unpacked_bytes += max(size_bytes - self.counted_bytes, 0)
        self.counted_bytes = max(size_bytes, self.counted_bytes)
        check_size(self.totals.unpacked_bytes, self.totals.packed_bytes)

    def read_whole(self) -> bytes:
        """Return all its bytes, for a format that cannot be read from front to back."""
        with self.open() as file:
            whole = file.read(MAX_IN_MEMORY_BYTES + 1)
        if len(whole) > MAX_IN_MEMORY_BYTES:
            raise UnreadableError(
                f"Inside an archive, the limit for this kind of file is {MAX_IN_MEMORY_BYTES // MIB} MiB. Unpack it."
            )
        self.count(len(whole))
        return whole

    def open_seekable(self) -> IO[bytes]:
        return io.BytesIO(self.read_whole()) if self.depth else self.path.open("rb")


def unpack(path: Path) -> Iterator[Content]:
    """Yield the file itself, or each file in it by name. A workbook is not taken for an archive."""
    size_bytes = path.stat().st_size
    check_size(size_bytes, size_bytes)
    yield from _unpacked(Content(path, lambda: path.open("rb"), _Totals(size_bytes)))


def _unpacked(content: Content) -> Iterator[Content]:
    if content.start.startswith(_GZIP):
        yield from _unpacked(_inside(content, partial(_open_gzip, content.open), content.member))
    elif content.start.startswith((ZIP, _EMPTY_ZIP)):
        with content.open_seekable() as file, open_zip(file) as archive:
            if _is_workbook(archive):
                yield content
                return
            for one in _members(archive, content.totals):
                name = f"{content.member}/{one.filename}".lstrip("/")
                member = _inside(content, partial(_open_member, archive, one), name)
                member.count(one.file_size)
                yield from _unpacked(member)
    else:
        yield content


def _inside(archive: Content, opener: Opener, member: str) -> Content:
    if archive.depth >= MAX_ARCHIVE_DEPTH:
        raise UnreadableError(
            f"Archives are nested deeper than the limit of {MAX_ARCHIVE_DEPTH}. Unpack the file."
        )
    return replace(archive, open=opener, member=member, depth=archive.depth + 1)


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    names = {name.lower() for name in archive.namelist()}
    return bool(names & {"xl/workbook.xml", "xl\\workbook.xml", "xl/workbook.bin"})


def open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    """Return the archive, once its last record shows that its list of members is short enough to load."""
    file.seek(max(file.seek(0, io.SEEK_END) - 2**16 - 98, 0))
    tail = file.read()
    end, end64 = tail.rfind(_EMPTY_ZIP), tail.rfind(b"PK\x06\x06")
    sizes = [tail[end + 12 : end + 16], tail[end64 + 40 : end64 + 48] if end64 == end - 76 >= 0 else b""]
    if end >= 0 and int.from_bytes(sizes[1] or sizes[0], "little") > _MAX_DIRECTORY_BYTES:
        raise _too_many_members()
    try:
        archive = zipfile.ZipFile(file)
    except (*_DAMAGE, ValueError, NotImplementedError):
        raise UnreadableError(_DAMAGED) from None
    for member in archive.infolist():
        # zipfile cannot bound what one read of bzip2 or LZMA unpacks to.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UnreadableError(
                "The zip has a password, or is packed by another method than deflate. Unpack it."
            )
    return archive


def _members(archive: zipfile.ZipFile, totals: _Totals) -> list[zipfile.ZipInfo]:
    totals.members += len(archive.infolist())
    if totals.members > MAX_MEMBERS:
        raise _too_many_members()
    files = [one for one in archive.infolist() if one.file_size and not _NOT_A_LOG.search(one.filename)]
    check_size(totals.unpacked_bytes + sum(one.file_size for one in files), totals.packed_bytes)
    return sorted(files, key=lambda one: one.filename)


def _too_many_members() -> UnreadableError:
    return UnreadableError(f"The zip holds more than the limit of {MAX_MEMBERS:,} files. Unpack it.")


@contextmanager
def _open_gzip(packed: Opener) -> Iterator[IO[bytes]]:
    try:
        with packed() as outer, gzip.open(outer) as file:
            yield cast(IO[bytes], file)
    except _DAMAGE:
        raise UnreadableError(_DAMAGED) from None


@contextmanager
def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    try:
        file = archive.open(member)
    except (*_DAMAGE, ValueError, NotImplementedError, OSError):
        raise UnreadableError(_DAMAGED) from None
    try:
        with file:
            yield file
    except _DAMAGE:
        raise UnreadableError(_DAMAGED) from None
