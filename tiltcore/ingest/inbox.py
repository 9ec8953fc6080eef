"""Finds the files that the settings name, and tells whether one is still what it was."""

import glob
import os
import stat
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import xxhash

from schemas.settings import SETTINGS_FILE, Log, Station
from tiltcore import sources
from tiltcore.derive import read_settings_of
from tiltcore.solar import DAY_MS
from tiltcore.store import FileKey

CLOCK_LEAD_MS = 2 * DAY_MS  # a wrong zone or clock puts stamps ahead by less than this, and draws a finding
_BLOCK_BYTES = 1 << 20
_PACKED_SIGNATURES = (b"\x1f\x8b", b"PK", b"\x89HDF")  # these may unpack to any size
_NOT_LOG_PREFIXES = ("~$", ".~")
_NOT_LOG_SUFFIXES = ("~", ".part", ".partial", ".crdownload", ".filepart", ".tmp", ".temp", ".swp")
_NOT_LOG_NAMES = ("thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class LogFile:
    """A file as it was found. `signature` changes with any write, and with a change of permissions."""

    folder: Path
    found_as: str
    key: FileKey
    log: Log
    read_settings: str
    size_bytes: int
    signature: str

    @property
    def path(self) -> Path:
        return self.folder / self.found_as

    def is_small(self, limit_bytes: int) -> bool:
        """Return True if the file is below the limit, and not packed."""
        with self.path.open("rb") as file:
            return self.size_bytes < limit_bytes and not file.read(4).startswith(_PACKED_SIGNATURES)


def find_log_files(station: Station) -> list[LogFile]:
    """Return the logs in name order, without editors' copies, unfinished downloads and tiltcore's own files."""
    found, matches = [], Counter[str]()
    for log in station.logs:
        read_settings = read_settings_of(log, station)
        # Path.glob takes no absolute pattern. A name with brackets in it may also be meant literally.
        names = glob.glob(log.files, root_dir=station.folder, recursive=True) or [log.files]  # noqa: PTH207
        if log.source:  # with the rows that a rotated remote file no longer holds
            names = list(dict.fromkeys([*names, *sources.earlier_files(station.folder, log.files)]))
        for name in names:
            try:
                status = os.stat(f"{station.folder}/{name}" if not os.path.isabs(name) else name)  # noqa: PTH116, PTH117
            except OSError:
                continue
            file = name.replace(os.sep, "/").removeprefix("./").encode(errors="backslashreplace").decode()
            if stat.S_ISREG(status.st_mode) and _is_log(file):
                key = (file, matches[file])
                found.append(
                    LogFile(
                        station.folder, name, key, log, read_settings, status.st_size, signature_of(status)
                    )
                )
                matches[file] += 1
    return sorted(found, key=lambda one: one.key)


def signature_of(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def _is_log(file: str) -> bool:
    name = file.rpartition("/")[2].lower()
    is_ours = file == SETTINGS_FILE or file.startswith(("tiltcore.duckdb", "reports/"))
    is_temporary = name.startswith(_NOT_LOG_PREFIXES) or name.endswith(_NOT_LOG_SUFFIXES)
    return not (is_ours or is_temporary or name in _NOT_LOG_NAMES)


def prefix_digests(path: Path, lengths_bytes: Iterable[int]) -> dict[int, str]:
    """Return the digest of the file's first n bytes, for each n that it reaches, in one pass."""
    digests, digest, done = {}, xxhash.xxh3_128(), 0
    with path.open("rb", buffering=0) as file:
        for length in sorted(set(lengths_bytes)):
            while done < length and (block := file.read(min(_BLOCK_BYTES, length - done))):
                digest.update(block)
                done += len(block)
            if done == length:
                digests[length] = digest.hexdigest()
    return digests
