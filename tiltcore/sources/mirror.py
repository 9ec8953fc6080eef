"""Mirrors files from a server, fetching only what is new. SFTP, FTP and HTTP differ only in their `Server`."""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path
from typing import NamedTuple, Protocol
from urllib.parse import unquote

from schemas.settings import Log
from tiltcore.sources import copies
from tiltcore.sources.copies import UNFINISHED_SUFFIXES, WILDCARD, copies_of, copies_of_each
from tiltcore.sources.earlier import replace_copy
from tiltcore.sources.job import Job
from tiltcore.sources.source import SourceError, TransferCutError, short_digest

_OVERLAP_BYTES = 2048  # fetched again and compared, to tell a file that grew from one that was replaced
_HEAD_BYTES = 1024
_MOST_ENTRIES = 200_000
_DEEPEST_FOLDER = 6  # below "**", where links could make a loop
_FILES_ASKED_PER_PASS = 30  # of the latest to change, and of the others in turn, where each takes a request
# Hidden names, and those that would lead out of their folder.
_PASSED_OVER = re.compile(r"^\.|^$|[/\\\0\r\n]")
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)", re.IGNORECASE)


class FileRefusedError(SourceError):
    """One file cannot be fetched. The source's other files still can."""


class Entry(NamedTuple):
    """A file or folder on the server. `version` changes with each write. Unknown are None and ""."""

    name: str
    size_bytes: int | None = None
    version: str = ""
    is_folder: bool | None = None


class Download(NamedTuple):
    """`start` is the byte that was asked for, or 0 if the server can only send whole files."""

    start: int
    chunks: Iterable[bytes]


class Server(Protocol):
    """A server's files. Paths are as in the URL, without its escapes. A missing one raises FileNotFoundError."""

    has_coarse_versions: bool
    spot_check_every_s: float
    spot_check_bytes: int

    def entries(self, folder: str) -> Iterable[Entry]: ...

    def stat(self, path: str) -> Entry: ...

    def read(self, path: str, start: int, length: int | None = None) -> AbstractContextManager[Download]: ...


@dataclass
class _Note:
    """What is remembered of a copy: the remote file as it was listed, and when it was looked at."""

    name: str
    size_bytes: int | None = None
    version: str = ""
    copy_bytes: int = 0
    changed_s: float = 0
    asked_s: float = 0
    spot_checked_s: float = 0
    next_spot: int = 0


def mirror(job: Job, server: Server) -> None:
    """Bring the copies of the files that the source's path names up to date."""
    path = unquote(job.address.path) or "/"
    try:
        _Mirror(job, server).run(path)
    except FileNotFoundError as error:
        if error.filename:  # a local file
            raise
        raise SourceError(f"The server has no {path}. Check the URL.") from None


def fixed_folder(url_path: str) -> str:
    """Return the folder above the path's first wildcard, or above its file, with a closing slash."""
    return unquote(WILDCARD.split(url_path)[0]).rpartition("/")[0] + "/"


class _Mirror:
    def __init__(self, job: Job, server: Server) -> None:
        self.job, self.server = job, server
        self.fetched: list[Path] = []
        try:
            self.notes = {copy: _Note(**note) for copy, note in job.notes.items()}
        except TypeError:
            self.notes = {}
        self.latest = max(self.notes.values(), key=lambda note: (note.version, note.changed_s), default=None)

    def run(self, path: str) -> None:
        folder = fixed_folder(self.job.address.path)
        pattern = self.job.address.path.split("/", folder.count("/"))[-1]
        is_one_file = bool(pattern) and not WILDCARD.search(pattern) and not pattern.endswith("/")
        is_query = bool(self.job.address.query) and not pattern  # as in http://host/?table=1
        if (is_one_file or is_query) and not (entry := self.server.stat(path)).is_folder:
            name = unquote(pattern) or "log"
            for copy, log in copies_of(self.job, name).items():
                self._update(path, entry._replace(name=name, is_folder=False), copy, log)
        elif is_one_file:
            self._update_folder(f"{path}/", "*")
        else:
            self._update_folder(folder, pattern + "*" if path.endswith("/") else pattern)

    def _update_folder(self, folder: str, pattern: str) -> None:
        found = {entry.name: entry for entry in self._matches(folder, "", pattern.split("/"))}
        wanted = copies_of_each(self.job, sorted(found), [note.name for note in self.notes.values()])
        if not wanted and not self.notes:
            raise SourceError(f"No file on the server matches {folder}{pattern}. Check the URL.")
        if wanted:  # forget the files that have left the server
            self.job.notes = {key: vars(note) for key, note in self.notes.items() if note.name in found}
        refusals = []
        for copy in self._in_turn({copy: found[name] for copy, (name, _) in wanted.items()}):
            name, log = wanted[copy]
            try:
                entry = found[name] if found[name].version else self.server.stat(folder + name)
                if not entry.is_folder:
                    self._update(folder + name, entry._replace(name=name), copy, log)
            except FileRefusedError as refusal:
                refusals.append(refusal)
            except FileNotFoundError as error:
                if error.filename:  # otherwise it was moved away after the listing
                    raise
        if refusals:
            raise refusals[0]

    def _matches(self, root: str, below: str, patterns: list[str]) -> Iterator[Entry]:
        """Yield the files under `root` + `below`, named by their path from `root`."""
        pattern, *deeper = patterns
        if pattern == "**":
            yield from self._matches(root, below, deeper or ["*"])
            pattern, deeper = "*", patterns
        if below.count("/") > _DEEPEST_FOLDER:
            return
        for entry in self._listing(root + below):
            if not _is_match(entry.name, pattern):
                continue
            if not deeper and not entry.is_folder:
                yield entry._replace(name=below + entry.name)
            elif deeper and self._is_folder(root + below, entry):
                yield from self._matches(root, f"{below}{entry.name}/", deeper)

    def _is_folder(self, parent: str, entry: Entry) -> bool:
        if entry.is_folder is None:
            with suppress(FileNotFoundError):
                entry = self.server.stat(parent + entry.name)
        return bool(entry.is_folder)

    def _listing(self, folder: str) -> list[Entry]:
        entries = []
        for entry in self.server.entries(folder):
            entries.append(entry)
            if len(entries) > _MOST_ENTRIES:
                raise SourceError(f"{folder} holds more than {_MOST_ENTRIES:,} files. Name a smaller folder.")
        self.job.answered()
        return entries

    def _in_turn(self, entries: dict[Path, Entry]) -> list[Path]:
        """New files, then known ones by falling name: so X.2 and X.1 come before the X that they were."""
        notes = {
            copy: note
            for copy in entries
            if (note := self.notes.get(self.job.key_of(copy))) and copy.exists()
        }
        unlisted = [copy for copy in notes if not entries[copy].version]
        latest = sorted(unlisted, key=lambda copy: -notes[copy].changed_s)
        others = sorted(latest[_FILES_ASKED_PER_PASS:], key=lambda copy: notes[copy].asked_s)
        known = notes.keys() - others[_FILES_ASKED_PER_PASS:]
        return [*(copy for copy in entries if copy not in notes), *sorted(known, reverse=True)]

    def _update(self, path: str, entry: Entry, copy: Path, log: Log) -> None:
        self.job.answered()
        now_s, key = time.time(), self.job.key_of(copy)
        note = self.notes.get(key) or _Note(entry.name, spot_checked_s=now_s)
        is_same_size = entry.size_bytes == note.size_bytes and copies.size_of(copy) == note.copy_bytes
        is_same_version = entry.version == note.version
        is_unchanged = is_same_size and is_same_version and bool(entry.version)
        # A logger's clock may stand still, or count whole seconds. So its latest file is compared anyway.
        is_doubted = (
            note is self.latest and self.server.has_coarse_versions and note.copy_bytes == note.size_bytes
        )
        if is_doubted or not is_unchanged:
            transfer = _Transfer(self.job, self.server, path, entry, copy)
            was_rewritten = is_same_size and entry.size_bytes is not None and not is_same_version
            if whole := transfer.fetch(note, may_have_grown=not was_rewritten):
                replace_copy(self.job, log, copy, whole, others=self.fetched)
            transfer.clear()
            self.fetched.append(copy)
        if not (is_same_size and is_same_version):
            note.changed_s = now_s
        note.size_bytes, note.version, note.copy_bytes = entry.size_bytes, entry.version, copies.size_of(copy)
        note.asked_s = now_s
        self.job.notes[key] = vars(note)
        self.job.copies.append(copy)


def _is_match(name: str, pattern: str) -> bool:
    if _PASSED_OVER.search(name) or name.endswith(UNFINISHED_SUFFIXES):
        return False
    return fnmatchcase(name, unquote(pattern)) or name == unquote(pattern)


@dataclass
class _Transfer:
    """Downloads go to parts in the work folder, named for the byte they start at. A later pass resumes them."""

    job: Job
    server: Server
    path: str
    entry: Entry
    copy: Path

    @property
    def stem(self) -> str:
        return short_digest(self.job.key_of(self.copy))

    def fetch(self, note: _Note, may_have_grown: bool) -> Path | None:
        """Add the new end to the copy and return None, or else return the whole remote file."""
        self._check_size(self.entry.size_bytes or 0)
        start = copies.size_of(self.copy) - _OVERLAP_BYTES
        if may_have_grown and start > 0 and not self._part(0).exists():
            if copies.size_of(self._part(start)) < _OVERLAP_BYTES:
                self._part(start).write_bytes(copies.read_bytes(self.copy, start))
            finished = self._resume(start)
            if finished == self._part(0):
                return self._checked(finished)
            if finished and self._passes_spot_check(note, start):
                copies.append_file(self.job, self.copy, finished, _OVERLAP_BYTES)
                return None
        if not self._resume(0):
            self._part(0).unlink()
            self._resume(0)
        return self._checked(self._part(0))

    def clear(self) -> None:
        for part in self.job.work_folder.glob(f"{self.stem}.*.part"):
            part.unlink()

    def _part(self, start: int) -> Path:
        return self.job.work_folder / f"{self.stem}.{start}.part"

    def _resume(self, start: int) -> Path | None:
        """Complete the part, and return it. Returns None if the remote file does not continue it."""
        part, listed_bytes = self._part(start), self.entry.size_bytes
        part.touch()
        held_bytes = copies.size_of(part)
        if listed_bytes is not None and listed_bytes < start + held_bytes:
            return None
        offset = max(held_bytes - _OVERLAP_BYTES, 0)
        overlap = copies.read_bytes(part, offset)
        with self.server.read(self.path, start + offset) as download:
            if download.start != start + offset:
                start, part, overlap = 0, self._part(0), b""
                part.write_bytes(b"")
            first, chunks = _split(self._counted(download.chunks), len(overlap))
            if first != overlap:
                return None
            with part.open("ab", buffering=0) as file:
                for chunk in chunks:
                    self._check_size(start + file.tell() + len(chunk))
                    file.write(chunk)
        if start + copies.size_of(part) < (listed_bytes or 0):
            raise TransferCutError(f"The transfer of {self.entry.name} ended early.")
        return part

    def _passes_spot_check(self, note: _Note, end: int) -> bool:
        """Compare the head, and another stretch each time: a value may have been corrected in place."""
        if abs(time.time() - note.spot_checked_s) < self.server.spot_check_every_s:
            return True
        spot = note.next_spot if _HEAD_BYTES < note.next_spot < end else _HEAD_BYTES
        note.spot_checked_s, note.next_spot = time.time(), spot + self.server.spot_check_bytes
        for start, length in ((0, _HEAD_BYTES), (spot, self.server.spot_check_bytes)):
            expected = copies.read_bytes(self.copy, start, length)
            with self.server.read(self.path, start, len(expected)) as download:
                if _split(self._counted(download.chunks), len(expected))[0] != expected:
                    return False
        return True

    def _counted(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self.job.received(len(chunk))
            yield chunk

    def _check_size(self, size_bytes: int) -> None:
        try:
            self.job.check_size(self.entry.name, size_bytes)
        except SourceError as error:
            self.clear()
            raise FileRefusedError(str(error)) from None

    def _checked(self, whole: Path) -> Path:
        if _WEB_PAGE.match(copies.read_bytes(whole, 0, _HEAD_BYTES)):
            self.clear()
            raise FileRefusedError(
                f"{self.entry.name} is a web page, such as a login form, and not a log. "
                'Give the address of the file itself, or of a folder followed by "/*.csv".'
            )
        return whole


def _split(chunks: Iterator[bytes], length: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first `length` bytes, and the rest."""
    first = b""
    while len(first) < length and (chunk := next(chunks, None)) is not None:
        first += chunk
    return first[:length], chain([first[length:]], chunks)
