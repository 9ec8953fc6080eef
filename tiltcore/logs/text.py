"""A text file, packed or not, as blocks of whole UTF-8 lines that each end in a line feed."""

import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BufferedIOBase
from pathlib import Path
from typing import Protocol

import numpy as np

from schemas.errors import LogError
from tiltcore.arrays import Ints
from tiltcore.logs.encoding import find_encoding
from tiltcore.logs.limits import MAX_LINE_BYTES, MIB, check_line, check_size
from tiltcore.logs.repairs import Repair, find_repair

BLOCK_BYTES = 8 * MIB
HEAD_LINES = 500
_MOST_BLOCK_LINES = 500_000
_HEAD_BYTES = MAX_LINE_BYTES + 4096
_NULS = re.compile(b"\0" * 16 + b"+")


@dataclass(frozen=True)
class Block:
    """`lines` numbers the lines of `text`. `cut_short` are those that lost a fragment before NUL bytes."""

    text: bytes
    lines: Ints
    end_bytes: int = 0
    is_open: bool = False  # the file's last line, which has no line end yet
    cut_short: tuple[int, ...] = ()

    def line_starts(self) -> Ints:
        """The offset of each line, and then the text's length."""
        return np.append(0, np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("\n")) + 1)

    def pieces(self) -> Iterator["Block"]:
        """Itself or, where its lines are very short, parts of it: each line costs memory and time."""
        if len(self.lines) <= _MOST_BLOCK_LINES:
            yield self
            return
        text, start = self.text, 0
        for first in range(0, len(self.lines), _MOST_BLOCK_LINES):
            lines = self.lines[first : first + _MOST_BLOCK_LINES]
            end = len(text) - len(text[start:].split(b"\n", len(lines))[-1])
            cut_short = tuple(line for line in self.cut_short if lines[0] <= line <= lines[-1])
            yield replace(self, text=text[start:end], lines=lines, cut_short=cut_short)
            start = end

    def from_line(self, line: int) -> "Block":
        skipped = int(np.searchsorted(self.lines, line))
        if not skipped:
            return self
        rest = self.text.split(b"\n", skipped)[-1]
        cut_short = tuple(number for number in self.cut_short if number >= line)
        return Block(rest, self.lines[skipped:], self.end_bytes, self.is_open, cut_short)


class Source(Protocol):
    """One table as text: a file, a sheet of a workbook, or a record of an archive."""

    head: list[str]
    is_head_open: bool

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]: ...


class TextFile:
    """A file that is read a block at a time."""

    def __init__(self, path: Path, encoding: str | None, headers: Sequence[str]) -> None:
        self._path, self._size_bytes = path, path.stat().st_size
        check_size(self._size_bytes, self._size_bytes)
        with path.open("rb") as file:
            self.is_packed = file.read(2) == b"\x1f\x8b"
        with self._open() as file:
            start = file.read(_HEAD_BYTES)
        self.encoding = find_encoding(start, encoding, headers)
        self._line_ends = ["\n".encode(self.encoding), "\r".encode(self.encoding)]
        self._unit_bytes = len(self._line_ends[0])
        self._repair: Repair | None = None
        self.head, self.is_head_open = self._read_head()
        self._repair = find_repair(self.head[: -1 if self.is_head_open else None])
        if self._repair:
            self.head, self.is_head_open = self._read_head()

    def _read_head(self) -> tuple[list[str], bool]:
        head: list[str] = []
        size_bytes, is_open = 0, False
        for block in self.blocks(block_bytes=65536):
            head += block.text.decode("utf-8").split("\n")[:-1]
            size_bytes, is_open = size_bytes + len(block.text), block.is_open
            if len(head) >= HEAD_LINES or size_bytes > _HEAD_BYTES:
                break
        if not any(line.strip() for line in head):
            raise LogError("The file is empty.")
        return head[:HEAD_LINES], is_open and len(head) <= HEAD_LINES

    @contextmanager
    def _open(self) -> Iterator[BufferedIOBase]:
        try:
            with gzip.open(self._path) if self.is_packed else self._path.open("rb") as file:
                yield file
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise LogError("The gzip archive is damaged or cut short. Copy it again.") from None

    def blocks(self, offset_bytes: int = 0, line: int = 1, block_bytes: int = 0) -> Iterator[Block]:
        """Lines from `offset_bytes` on, the first of which is number `line`."""
        pending, taken_bytes = b"", offset_bytes
        with self._open() as file:
            file.seek(offset_bytes)
            while read := file.read(block_bytes or BLOCK_BYTES):
                taken_bytes += len(read)
                check_size(taken_bytes, self._size_bytes)
                cut = self._last_line_end(read)
                if cut:
                    whole, pending = b"".join((pending, memoryview(read)[:cut])), read[cut:]
                    block = _block(self._decode(whole), line, taken_bytes - len(pending))
                    line += len(block.lines)
                    yield block
                else:
                    pending += read
                if len(pending) > MAX_LINE_BYTES:
                    pending = _NULS.sub(lambda run: b"\0" * (8 + len(run[0]) % 8), pending)
                    check_line(len(pending))
        if last := self._decode(pending):
            yield _block(last.removesuffix(b"\n") + b"\n", line, offset_bytes, is_open=True)

    def _last_line_end(self, read: bytes) -> int:
        """The offset after the last line end. A final CR is none, as its LF may be yet to come."""
        unit, last = self._unit_bytes, -self._unit_bytes
        for mark, stop in zip(self._line_ends, (len(read), len(read) - 2 * unit + 1), strict=True):
            found = read.rfind(mark, max(last, 0), max(stop, 0))
            while found > 0 and found % unit:
                found = read.rfind(mark, max(last, 0), found + unit - 1)
            last = last if found < 0 else found
        return last + unit

    def _decode(self, raw: bytes) -> bytes:
        if self._unit_bytes > 1 or not raw.isascii():
            raw = raw.decode(self.encoding, "replace").replace("\ufeff", "").encode("utf-8", "replace")
        if b"\r" in raw:
            raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\x1a" in raw:  # the end mark of DOS
            raw = raw.replace(b"\x1a", b"")
        return self._repair(raw) if self._repair else raw


def _block(text: bytes, first_line: int, end_bytes: int, is_open: bool = False) -> Block:
    cut_short: list[int] = []
    if b"\0" in text:
        lines = re.sub(rb"\0\0+", b"\0\0", text).split(b"\n")
        for index in (index for index, line in enumerate(lines) if b"\0" in line):
            # A run of NULs is what a power cut leaves: the text before it may end in mid-number.
            fragment, _, rest = lines[index].rpartition(b"\0\0")
            lines[index] = rest.strip(b"\0")
            if fragment.strip(b"\0 \t"):
                cut_short.append(first_line + index)
        text = b"\n".join(lines)
    _check_line_lengths(text)
    count = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    return Block(text, np.arange(first_line, first_line + count), end_bytes, is_open, tuple(cut_short))


def _check_line_lengths(text: bytes) -> None:
    for probe in range(0, len(text), MAX_LINE_BYTES):
        check_line(text.find(b"\n", probe) - text.rfind(b"\n", 0, probe) - 1)
