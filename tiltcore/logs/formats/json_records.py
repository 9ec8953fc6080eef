"""JSON as a table with a column for each key: a list of records, one record a line, or a table in an object."""

import codecs
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from schemas.errors import LogError
from schemas.settings import Log
from tiltcore.logs.cells import places_of
from tiltcore.logs.files import (
    MAX_IN_MEMORY_BYTES,
    MAX_JSON_VALUES,
    MIB,
    Content,
    UnreadableError,
    check_columns,
)
from tiltcore.logs.formats.json_shapes import (
    Record,
    attributes_of,
    flattened,
    rows_of_list,
    rows_of_object,
    too_deep,
)
from tiltcore.logs.layout import Layout, find_layout, wanted_headers
from tiltcore.logs.text import HEAD_LINES, Block, Source, TextFile, find_encoding
from tiltcore.logs.time_columns import clock_in

# Numbers stay text, so that they are parsed as those of any other log.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_COMMENT = r"(?://|```)[^\n]*"
_START = re.compile(rf"(?:\s|{_COMMENT}\n)*" + r'(\{\s*("|\}|$)|\[\s*([{\[]|\]\s*$))')
_BETWEEN_RECORDS = re.compile(rf"(?:[\s,]++|{_COMMENT})*+")
_BLOCK_CELLS = 200_000
_UNIT_KEYS = ("unit", "units", "unit_of_measurement")
_NO_TABLE = "The JSON holds no list of records with a time. Export the log as CSV."


def is_json(content: Content) -> bool:
    """Return whether a file starts as an object, or as a list of objects or lists."""
    return bool(
        _START.match(content.start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1"))
    )


def json_table(content: Content, log: Log) -> tuple[Source, Layout]:
    """Return the file's table. Its lines are the file's if it has a record on each, and else the records' numbers."""
    wanted = wanted_headers(log)
    with content.open() as file:
        start = file.read(MIB)
    encoding = find_encoding(start, log.encoding, wanted)
    source: _Lines | _Document
    if _has_a_record_a_line(start.decode(encoding, "replace").lstrip("\ufeff")):
        source = _Lines(TextFile(content, encoding, wanted))
    else:
        source = _Document(content, encoding)
    source.find_columns(wanted)
    layout = find_layout(source.head, False, log, content.name, "\t", header=0)
    about = source.attributes
    stated = {key: text for key, text in about.items() if "unit" in key.lower()}
    units = tuple(_unit_of(name, stated) for name in layout.names)
    zones = (
        clock_in(text) for key, text in about.items() if re.search(r"time_?(zone|standard)(_abbr\w*)?$", key)
    )
    return source, replace(
        layout,
        format="json",
        lines_above=0,
        decimal=layout.decimal or ".",
        unit_row=units,
        is_sparse=source.is_sparse,
        preamble="\n".join(f"{key}: {text}" for key, text in islice(about.items(), HEAD_LINES)),
        clock=layout.clock or next(filter(None, zones), None),
    )


def _has_a_record_a_line(start: str) -> bool:
    lines = (line for line in start.split("\n", 10)[:10] if not _BETWEEN_RECORDS.fullmatch(line))
    first = _parsed(next(lines, ""))
    return bool(first) and rows_of_object(first or {}) is None


def _unit_of(name: str, attributes: Record) -> str:
    """Return the unit under a key such as "hourly_units.ghi" or "parameters.ghi.units"."""
    own, units = re.escape(name), "|".join(_UNIT_KEYS)
    if (beside := name.replace(".", "_units.", 1)) in attributes:
        return attributes[beside]
    pattern = re.compile(rf"(?i)(?:{units})\.{own}$|(?:^|\.){own}\.(?:{units})$")
    return next((text for key, text in attributes.items() if pattern.search(key)), "")


class _Records:
    """What both kinds of file share: records become lines of tab-separated text."""

    is_head_unfinished = False

    def __init__(self) -> None:
        self.head: list[str] = []
        self.attributes: Record = {}  # the single values around the table
        self.is_sparse = False  # whether records differ in their keys
        self._keys: list[str] = []

    def records(self) -> Iterator[Record]:
        raise NotImplementedError

    def find_columns(self, wanted: Sequence[str]) -> None:
        """Take the keys of the first records, and read on while a header in the settings has not appeared."""
        keys: dict[str, None] = {}
        first: list[Record] = []
        missing = list(wanted)
        for count, record in enumerate(self.records()):
            first += [record] if count < HEAD_LINES else []
            self.is_sparse |= bool(keys) and record.keys() != keys.keys()
            if not record.keys() <= keys.keys():
                new = [key for key in record if key not in keys]
                keys |= dict.fromkeys(new)
                check_columns(len(keys))
                missing = [name for name in missing if not places_of(name, new)]
            missing = [] if missing and not set(missing).isdisjoint(record.values()) else missing
            # Each sensor's records may follow the last one's, so only a plain list is left early.
            if count >= HEAD_LINES and wanted and not missing and not self.attributes:
                break
        if len(keys) < 2:
            raise LogError(_NO_TABLE)
        self._keys = list(keys)
        self.head = (
            self._text(["\t".join(map(_cell, keys)), *map(self._line, first)]).decode().split("\n")[:-1]
        )

    def _line(self, record: Record) -> str:
        cells = [record.get(key, "") for key in self._keys]
        line = "\t".join(cells)
        is_plain = line.count("\t") == len(cells) - 1 and not re.search('["\n\r\x1f]', line)
        return line if is_plain else "\t".join(map(_cell, cells))

    def _text(self, lines: Iterable[str]) -> bytes:
        return "\n".join([*lines, ""]).encode("utf-8", "replace")


def _cell(text: str) -> str:
    return " ".join(text.replace('"', "").split())


class _Lines(_Records):
    """One record on each line. Like any text file, it can be read on from where it ended."""

    def __init__(self, file: TextFile) -> None:
        super().__init__()
        self._file, self.can_grow = file, file.can_grow

    def records(self) -> Iterator[Record]:
        for block in self._file.blocks(block_bytes=65536):
            parsed = map(_parsed, block.text.decode().split("\n"))
            yield from (flattened(record) for record in parsed if record)

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
        # Each line gains a tab for every key that it lacks, so a wide table is read in smaller blocks.
        for block in self._file.blocks(offset_bytes, line, block_bytes=4 * (MIB // len(self._keys))):
            yield replace(block, text=self._text(map(self._row, block.text.decode().split("\n")[:-1])))

    def _row(self, line: str) -> str:
        record = _parsed(line)
        if record is None:
            is_blank = _BETWEEN_RECORDS.fullmatch(line.strip("[]"))
            return "" if is_blank else "0"  # a row of one field is rejected
        return self._line(flattened(record))


def _parsed(line: str) -> dict[str, Any] | None:
    try:
        record = _DECODER.decode(line.rstrip(", \t\r"))
    except RecursionError:
        raise too_deep() from None
    except ValueError:
        return None
    return record if isinstance(record, dict) else None


class _Document(_Records):
    """A list is read a record at a time, whatever its length. An object is read whole."""

    can_grow = False

    def __init__(self, content: Content, encoding: str) -> None:
        super().__init__()
        self._content, self._encoding = content, encoding
        self._object: dict[str, Any] | None = None

    def records(self) -> Iterator[Record]:
        if self._object is None:
            with self._content.open() as file:
                scanner = _Scanner(self._content, codecs.getreader(self._encoding)(file, "replace"))
                if scanner.peek() == "[":
                    yield from rows_of_list(scanner.elements())
                    return
                whole = scanner.value()
                if scanner.peek():  # records that follow each other, on several lines each
                    yield from rows_of_list(chain([whole], scanner.rest()))
                    return
            self._object, self.attributes = whole, attributes_of(whole)
        yield from rows_of_object(self._object) or [flattened(self._object)]

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
        lines = map(self._line, self.records())
        while rows := list(islice(lines, _BLOCK_CELLS // len(self._keys))):
            yield Block(self._text(rows), np.arange(line, line + len(rows)))
            line += len(rows)


class _Scanner:
    """Hands one value at a time to the standard library's parser, which cannot read from a stream."""

    def __init__(self, content: Content, file: codecs.StreamReader | io.TextIOBase) -> None:
        self._content, self._file = content, file
        self._text, self._at, self._read_length = "", 0, 0

    def _read_more(self) -> bool:
        rest = self._text[self._at :]
        more = self._file.read(min(max(len(rest), MIB), MAX_IN_MEMORY_BYTES + 1 - len(rest)))
        self._text, self._at = rest + more.replace("\ufeff", ""), 0
        self._read_length += len(more)
        self._content.count(self._read_length)
        # An empty list or object takes about as much memory as three numbers.
        values = self._text.count(",") + 3 * (self._text.count("{") + self._text.count("["))
        if len(self._text) > MAX_IN_MEMORY_BYTES or values > MAX_JSON_VALUES:
            raise UnreadableError(
                f"A JSON object holds more than the limit of {MAX_IN_MEMORY_BYTES // MIB} MiB or "
                f"{MAX_JSON_VALUES:,} values. Split the file, or save it as a plain list of records."
            )
        return bool(more)

    def peek(self) -> str:
        """Return the next character that is no blank or comma, or "" at the end."""
        while True:
            blanks = _BETWEEN_RECORDS.match(self._text, self._at)
            self._at = blanks.end() if blanks else self._at
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def value(self) -> Any:
        while True:
            try:
                value, self._at = _DECODER.raw_decode(self._text, self._at)
            except RecursionError:
                raise too_deep() from None
            except json.JSONDecodeError as error:
                near = self._text[max(error.pos - 30, 0) : error.pos + 10]
                is_cut = error.pos > len(self._text) - 10 or error.msg.startswith("Unterminated")
                if not (is_cut and self._read_more()):
                    raise UnreadableError(
                        f"The JSON is damaged or cut short near {near!r}. Export it again."
                    ) from None
            else:
                return value

    def rest(self) -> Iterator[Any]:
        while self.peek():
            yield self.value()

    def elements(self) -> Iterator[Any]:
        """Yield the elements of a list, and of any that were appended. A logger may not have closed it yet."""
        while self.peek() == "[":
            self._at += 1
            while self.peek() not in ("]", ""):
                yield self.value()
            self._at += 1
        yield from self.rest()
