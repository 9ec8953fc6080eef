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
from tiltcore.logs.archives import Content
from tiltcore.logs.cells import kind_of, places_of, plain_name
from tiltcore.logs.layout import Layout, find_layout, wanted_headers
from tiltcore.logs.limits import (
    MAX_IN_MEMORY_BYTES,
    MAX_JSON_DEPTH,
    MAX_JSON_VALUES,
    MIB,
    UnreadableError,
    check_columns,
)
from tiltcore.logs.stacked import SENSOR_HEADER
from tiltcore.logs.text import HEAD_LINES, Block, Source, TextFile, find_encoding
from tiltcore.logs.time_columns import TIME_NAME, clock_in

Record = dict[str, str]

# Numbers stay text, so that they are parsed as those of any other log.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_START = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*([{\[]|\]\s*$))')
_BETWEEN_RECORDS = re.compile(r"[\s,]*")
_BLOCK_CELLS = 200_000
_KEYS_FROM_RECORDS = 5000  # a night's records may leave irradiance out
_NAME_LISTS = ("columns", "fields", "header", "headers", "names")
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
    units = tuple(_unit_of(name, about) for name in layout.names)
    zones = (
        clock_in(text) for key, text in about.items() if re.search(r"time_?(zone|standard)(_abbr\w*)?$", key)
    )
    return source, replace(
        layout,
        format="json",
        lines_above=0,
        decimal=layout.decimal or ".",
        unit_row=units,
        preamble="\n".join(f"{key}: {text}" for key, text in islice(about.items(), HEAD_LINES)),
        clock=layout.clock or next(filter(None, zones), None),
    )


def _has_a_record_a_line(start: str) -> bool:
    lines = [line for line in start.split("\n", 10)[:10] if line.strip()]
    is_record = [
        bool(re.match(r'\s*\{\s*".*\},?\s*$', line)) and _parsed(line) is not None for line in lines[:2]
    ]
    if not lines or not is_record[0]:
        return False
    return len(lines) > 1 or _largest_table(_parsed(lines[0]), 0) is None


def _unit_of(name: str, attributes: Record) -> str:
    """Return the unit under a key such as "hourly_units.ghi" or "parameters.ghi.units"."""
    own, units = re.escape(name), "|".join(_UNIT_KEYS)
    pattern = re.compile(rf"(?:{units})\.{own}$|(?:^|\.){own}\.(?:{units})$")
    general = [attributes[key] for key in _UNIT_KEYS if key in attributes and name in ("value", "values")]
    return next((text for key, text in attributes.items() if pattern.search(key)), "".join(general[:1]))


class _Records:
    """What both kinds of file share: records become lines of tab-separated text."""

    is_head_unfinished = False

    def __init__(self) -> None:
        self.head: list[str] = []
        self.attributes: Record = {}  # the single values around the table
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
            if not record.keys() <= keys.keys():
                keys |= dict.fromkeys(record)
                check_columns(len(keys))
                missing = [name for name in missing if not places_of(name, list(keys))]
            missing = [] if missing and not set(missing).isdisjoint(record.values()) else missing
            if count >= (HEAD_LINES if wanted else _KEYS_FROM_RECORDS) and not missing:
                break
        if len(keys) < 2:
            raise LogError(_NO_TABLE)
        self._keys = list(keys)
        self.head = ["\t".join(map(_cell, keys)), *map(self._line, first)]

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
            yield from (_flattened(record) for record in parsed if record)

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
        # Each line gains a tab for every key that it lacks, so a wide table is read in smaller blocks.
        for block in self._file.blocks(offset_bytes, line, block_bytes=4 * MIB // len(self._keys)):
            yield replace(block, text=self._text(map(self._row, block.text.decode().split("\n")[:-1])))

    def _row(self, line: str) -> str:
        record = _parsed(line)
        if record is None:
            return "0" if line.strip("[], \t") else ""  # a row of one field, which is rejected
        return self._line(_flattened(record))


def _parsed(line: str) -> dict[str, Any] | None:
    try:
        record = _DECODER.decode(line.rstrip(", \t\r"))
    except RecursionError:
        raise _too_deep() from None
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
                    yield from _rows_of_list(scanner.elements(), [], 1)
                    return
                whole = scanner.value()
                if scanner.peek():  # records that follow each other, on several lines each
                    yield from _rows_of_list(chain([whole], scanner.rest()), [], 1)
                    return
            self._object, self.attributes = whole, _flattened(whole, skip_tables=True)
        table = _largest_table(self._object, 0)
        yield from table[1] if table else [_flattened(self._object)]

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
                raise _too_deep() from None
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


def _too_deep() -> UnreadableError:
    return UnreadableError(f"The JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels.")


def _flattened(node: Any, prefix: str = "", depth: int = 1, *, skip_tables: bool = False) -> Record:
    """Return the single values in an object or a list, under keys such as "outdoor.solar"."""
    if depth > MAX_JSON_DEPTH:
        raise _too_deep()
    flat: Record = {}
    for key, value in node.items() if isinstance(node, dict) else _labelled(node):
        if type(value) is str:
            flat[prefix + key] = value
        elif not isinstance(value, dict | list):
            flat[prefix + key] = "" if value is None else str(value)
        elif not (skip_tables and len(value) > HEAD_LINES // 5):
            flat |= _flattened(value, f"{prefix}{key}.", depth + 1, skip_tables=skip_tables)
    return flat


def _labelled(items: list[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each item with its own name if it has one, since its place may differ between records."""
    for number, item in enumerate(items, 1):
        fields = item.items() if isinstance(item, dict) else ()
        names = (
            name for key, name in fields if isinstance(name, str) and SENSOR_HEADER.fullmatch(plain_name(key))
        )
        yield next(names, str(number)), item


def _has_time(record: dict[str, Any]) -> bool:
    singles = ((key, value) for key, value in record.items() if isinstance(value, str))
    return any(TIME_NAME.search(plain_name(key)) or kind_of(value) == "stamp" for key, value in singles)


def _rows_of_list(items: Iterable[Any], names: Sequence[str], depth: int) -> Iterator[Record]:
    """Yield a record for each item, or for each row of an item that is one sensor's whole series."""
    for number, item in enumerate(items):
        if isinstance(item, list) and item and isinstance(item[0], dict):
            yield from _rows_of_list(item, names, _deeper(depth))
        elif isinstance(item, list):
            if not (number or names) and all(isinstance(one, str) and kind_of(one) == "text" for one in item):
                names = item
            else:
                yield _flattened(_named(item, names), depth=depth + 1)
        elif isinstance(item, dict):
            yield from _rows_of_record(item, names, depth)


def _rows_of_record(record: dict[str, Any], names: Sequence[str], depth: int) -> Iterator[Record]:
    if all(type(value) is str for value in record.values()):
        yield record
    elif names and isinstance(record.get("vals"), list):  # Campbell's web API
        yield _flattened({"time": record.get("time"), **_named(record["vals"], names)}, depth=depth + 1)
    elif (series := _largest_table(record, depth)) and (first := next(series[1], None)) and _has_time(first):
        shared = {key: value for key, value in record.items() if isinstance(value, str)}
        shared = {key: value for key, value in shared.items() if not _has_time({key: value})}
        yield from (shared | row for row in chain([first], series[1]))
    else:
        yield _flattened(record, depth=depth + 1)


def _named(values: list[Any], names: Sequence[str]) -> dict[str, Any]:
    if names and len(names) != len(values):
        raise LogError(f"A JSON row has {len(values)} values for {len(names)} names. Export the log again.")
    return dict(zip(names or [f"column{number + 1}" for number in range(len(values))], values, strict=True))


def _deeper(depth: int) -> int:
    if depth >= MAX_JSON_DEPTH:
        raise _too_deep()
    return depth + 1


def _largest_table(node: Any, depth: int, names: Sequence[str] = ()) -> tuple[int, Iterator[Record]] | None:
    """Return the size and the rows of the largest table in an object, if it holds one."""
    if not isinstance(node, dict):
        return None
    depth, names = _deeper(depth), _column_names(node) or names
    tables = [_table_of_columns(node), _table_by_time(node)]
    for key, value in node.items():
        if isinstance(value, dict):
            tables.append(_largest_table(value, depth, names))
        elif (
            isinstance(value, list) and value and isinstance(value[0], dict | list) and key not in _NAME_LISTS
        ):
            rows = _rows_of_list(value, names, depth + 1)
            if isinstance(node.get("index"), list) and len(node["index"]) == len(value):  # pandas, "split"
                rows = ({"time": str(at)} | row for at, row in zip(node["index"], rows, strict=False))
            tables.append((_size(value, depth), rows))
    return max(filter(None, tables), key=lambda table: table[0], default=None)


def _size(node: Any, depth: int) -> int:
    """Return about how many values a node holds, taking the first item of a list for all."""
    if isinstance(node, list):
        return len(node) * _size(node[0], _deeper(depth)) if node else 0
    return sum(_size(value, _deeper(depth)) for value in node.values()) if isinstance(node, dict) else 1


def _column_names(node: dict[str, Any]) -> list[str]:
    head = node["head"] if isinstance(node.get("head"), dict) else node
    listed: list[Any] = next((head[key] for key in _NAME_LISTS if isinstance(head.get(key), list)), [])
    return [str(one.get("name") if isinstance(one, dict) else one) for one in listed]


def _table_of_columns(node: dict[str, Any]) -> tuple[int, Iterator[Record]] | None:
    """Return a table such as {"time": [...], "ghi": [...]}."""
    lists = {
        key: one
        for key, one in node.items()
        if isinstance(one, list) and one and not isinstance(one[0], dict | list)
    }
    times = [one for key, one in lists.items() if _has_time({key: one[0]})]
    columns = {key: one for key, one in lists.items() if times and len(one) == len(times[0])}
    rows = (_flattened(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True))
    return (len(times[0]) * len(columns), rows) if len(columns) > 1 else None


def _is_keyed_by_time(node: Any) -> bool:
    key = next(iter(node), "") if isinstance(node, dict) else ""
    return kind_of(key) == "stamp" or (key.isdigit() and len(key) >= 10)


def _table_by_time(node: dict[str, Any]) -> tuple[int, Iterator[Record]] | None:
    """Return a table such as {time: {"ghi": 5}} or {"ghi": {time: 5}}."""
    if _is_keyed_by_time(node):
        pairs = ((at, row if isinstance(row, dict) else {"value": row}) for at, row in node.items())
        return _size(node, 0), ({"time": at} | _flattened(row) for at, row in pairs)
    columns = {key: one for key, one in node.items() if _is_keyed_by_time(one)}
    if not columns or any(isinstance(next(iter(one.values())), dict) for one in columns.values()):
        return None
    check_columns(len(columns))
    times = dict.fromkeys(chain.from_iterable(columns.values()))
    rows = (_flattened({"time": at} | {key: one.get(at) for key, one in columns.items()}) for at in times)
    return len(times) * (len(columns) + 1), rows
