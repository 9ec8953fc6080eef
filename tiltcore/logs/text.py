"""Reads a text file of any encoding, packed or not, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from schemas.errors import LogError
from tiltcore.arrays import Ints
from tiltcore.logs.files import MAX_LINE_BYTES, MIB, Content, check_line

BLOCK_BYTES = 8 * MIB
HEAD_LINES = 500
_MAX_BLOCK_LINES = 500_000
_HEAD_BYTES = MAX_LINE_BYTES + 4096
_NULS = re.compile(b"\0" * 16 + b"+")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("utf-8", "gb18030", "cp1252", "cp1250", "cp1251", "big5", "cp932", "cp949"),
    *("cp1253", "cp1254", "cp1257", "cp850", "mac-roman"),
)
# A header is too short for statistics, but the words of logs are few.
_USUAL_WORDS = {
    "gb18030": "时间|日期|辐[射照]|温度|℃|㎡|m²",
    "big5": "時間|日期|輻射|日射|溫度",
    "cp932": "日時|時[刻間]|日射|気温",
    "cp949": "일시|시간|일사|기온",
    "cp1251": "(?i)дата|время|радиац",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_WITHOUT_BYTE_ORDER = ("utf-16", "utf-32", "utf-8-sig")

Repair = Callable[[bytes], bytes]

# A spreadsheet that did not know the delimiter saves each line as one quoted cell.
_ONE_CELL = r'(?m)^"([^"\n]*(?:""[^"\n]*)*)"[;,]*$'


@dataclass(frozen=True)
class Block:
    """`lines` numbers the lines of `text`. `cut_short` are those that lost a fragment before NUL bytes."""

    text: bytes
    lines: Ints
    end_bytes: int = 0
    is_unfinished: bool = False  # the file's last line, which has no line end yet
    cut_short: tuple[int, ...] = ()

    def line_starts(self) -> Ints:
        """Return the offset of each line, and then the text's length."""
        return np.append(0, np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("\n")) + 1)

    def pieces(self) -> Iterator["Block"]:
        """Yield itself or, where its lines are very short, parts of it: each line costs memory and time."""
        if len(self.lines) <= _MAX_BLOCK_LINES:
            yield self
            return
        text, start = self.text, 0
        for first in range(0, len(self.lines), _MAX_BLOCK_LINES):
            lines = self.lines[first : first + _MAX_BLOCK_LINES]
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
        return Block(rest, self.lines[skipped:], self.end_bytes, self.is_unfinished, cut_short)


class Source(Protocol):
    """One table as text: a file, a sheet of a workbook, or a record of an archive."""

    head: list[str]
    is_head_unfinished: bool
    can_grow: bool  # whether `blocks` can start at an offset

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]: ...


def data_blocks(source: Source, lines_above: int, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
    """Yield a table's blocks from an offset on, without its heading."""
    first_line = None
    for block in source.blocks(offset_bytes, line):
        if first_line is None and block.lines.size:
            first_line = int(block.lines[0]) + (0 if offset_bytes else lines_above)
        yield from block.from_line(first_line or 0).pieces()


class TextFile:
    """A file that is read a block at a time."""

    def __init__(self, content: Content, encoding: str | None, headers: Sequence[str]) -> None:
        self._content, self.can_grow = content, not content.depth
        with content.open() as file:
            start = file.read(_HEAD_BYTES)
        self.encoding = find_encoding(start, encoding, headers)
        self._line_ends = ["\n".encode(self.encoding), "\r".encode(self.encoding)]
        self._unit_bytes = len(self._line_ends[0])
        self._repair: Repair | None = None
        self.head, self.is_head_unfinished = self._read_head()
        self._repair = find_repair(self.head[: -1 if self.is_head_unfinished else None])
        if self._repair:
            self.head, self.is_head_unfinished = self._read_head()

    def _read_head(self) -> tuple[list[str], bool]:
        head: list[str] = []
        size_bytes, is_unfinished = 0, False
        for block in self.blocks(block_bytes=65536):
            head += block.text.decode("utf-8").split("\n")[:-1]
            size_bytes, is_unfinished = size_bytes + len(block.text), block.is_unfinished
            if len(head) >= HEAD_LINES or size_bytes > _HEAD_BYTES:
                break
        if not any(line.strip() for line in head):
            raise LogError("The file is empty.")
        return head[:HEAD_LINES], is_unfinished and len(head) <= HEAD_LINES

    def blocks(self, offset_bytes: int = 0, line: int = 1, block_bytes: int = 0) -> Iterator[Block]:
        """Yield lines from `offset_bytes` on, the first of which is number `line`."""
        pending, taken_bytes = b"", offset_bytes
        with self._content.open() as file:
            file.seek(offset_bytes)
            while read := file.read(block_bytes or BLOCK_BYTES):
                taken_bytes += len(read)
                self._content.count(taken_bytes)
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
            yield _block(last.removesuffix(b"\n") + b"\n", line, offset_bytes, is_unfinished=True)

    def _last_line_end(self, read: bytes) -> int:
        """Return the offset after the last line end. A final CR is none, as its LF may be yet to come."""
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


def _block(text: bytes, first_line: int, end_bytes: int, is_unfinished: bool = False) -> Block:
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
    return Block(text, np.arange(first_line, first_line + count), end_bytes, is_unfinished, tuple(cut_short))


def _check_line_lengths(text: bytes) -> None:
    for probe in range(0, len(text), MAX_LINE_BYTES):
        check_line(text.find(b"\n", probe) - text.rfind(b"\n", 0, probe) - 1)


def find_encoding(head: bytes, given: str | None, headers: Sequence[str]) -> str:
    """Return a codec that can start at any line. `headers`, from the settings, tell the code pages apart."""
    given = given and codecs.lookup(given).name
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    encoding = marked or (None if given in _WITHOUT_BYTE_ORDER else given) or _guess(head, headers)
    text = head[:65536].decode(encoding, "replace").replace("\0", "")
    if len(_CONTROL.findall(text)) > max(2, len(text) // 20):
        raise LogError(
            "The file is not text, a workbook, netCDF, or a zip or gzip archive. Export the log as CSV."
        )
    if re.match(r"(?i)\W*<(!doctype|html|\?xml|table|meta|head)\b", text):
        raise LogError(
            "The file is a web page or XML. Open it in a spreadsheet, and save it as .xlsx or CSV."
        )
    return encoding


def _guess(head: bytes, headers: Sequence[str]) -> str:
    start = head.lstrip(b"\0")[:4096]
    if len(re.findall(rb"[\t-~]\0(?=[\t-~]\0)", start)) > len(start) // 8:
        return "utf-16-le" if head[1:4096:2].count(0) > head[0:4096:2].count(0) else "utf-16-be"
    if head.isascii():
        return "utf-8"
    foreign = b"\n".join([line for line in head.splitlines() if not line.isascii()][:20])
    for header in (header for header in headers if not header.isascii()):
        for name in _CODE_PAGES:
            if header.strip().casefold() in foreign.decode(name, "replace").casefold():
                return name
    return _code_page(foreign)


def _code_page(sample: bytes) -> str:
    as_utf8 = sample.decode("utf-8", "replace")
    damaged = as_utf8.count("\ufffd")
    if damaged * 10 <= sum(not letter.isascii() for letter in as_utf8):
        return "utf-8"
    for name, usual in _USUAL_WORDS.items():
        if re.search(usual, sample.decode(name, "replace")):
            return name
    # Chinese takes two high bytes a character, while Western accents and units stand alone.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) == 1 for run in runs) * 2 > len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[name.replace("-", "_") for name in _CODE_PAGES]).best()
    return best.encoding if best else "cp1252"


def find_repair(head: Sequence[str]) -> Repair | None:
    """Return what most of these first lines need, if anything."""
    lines = [line[:5000] for line in head if line.strip()][-20:]
    if 2 * sum(bool(line.startswith('"') and re.match(_ONE_CELL, line)) for line in lines) > len(lines):
        return lambda text: re.sub(_ONE_CELL.encode(), lambda cell: cell[1].replace(b'""', b'"'), text)
    if 2 * sum(bool("，" in line and re.search(r"\d，-?\d", line)) for line in lines) > len(lines):
        return lambda text: text.replace("，".encode(), b",")
    if (
        2 * sum(line.endswith("<br>") for line in lines) >= len(lines) > 0
    ):  # as Weather Underground ends lines
        return lambda text: text.replace(b"<br>\n", b"\n")
    return None
