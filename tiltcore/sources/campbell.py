"""campbell+http://HOST/TABLE: a table of a Campbell Scientific logger, through its web API, copied as TOA5.

The copy's last row says where to go on. The logger is asked for that record again, and not for the next one:
it answers a number that it does not hold with its whole table, and after a reset a number means another record.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from tiltcore.sources import copies
from tiltcore.sources.copies import copies_of
from tiltcore.sources.job import Job, with_tls
from tiltcore.sources.source import SourceError
from tiltcore.sources.web import WebClient

_EPOCH = "1990-01-01T00:00:00"  # of the loggers' clocks
_HEADER_LINES = 4
_LONGEST_ROW_BYTES = 1 << 20
_RECORD_NUMBERS = 1 << 32
_ENVIRONMENT = ("station_name", "model", "serial_no", "os_version", "prog_name", "prog_sig", "table_name")
_BARE_NAN = re.compile(r"(?<=[\[,\s])(-?INF|NAN)(?=\s*[,\]])")
_ROW_START = re.compile(rb'"([^"]+)",(\d+)[,\r\n]')


class _Record(NamedTuple):
    time: str
    number: int
    values: Sequence[object] = ()


class _Page(NamedTuple):
    """`has_more` is None where the logger does not say."""

    header: bytes
    records: list[_Record]
    has_more: bool | None


def fetch(job: Job) -> None:
    with_tls(job, lambda context: _Table(job, WebClient(job, context)).update_copies())


class _Table:
    def __init__(self, job: Job, client: WebClient) -> None:
        self.job, self.client = job, client
        self.folder, _, table = job.address.path.rstrip("/").rpartition("/")
        self.name = unquote(table)
        if not self.name:
            raise SourceError("Its URL names no table. Write it as campbell+http://HOST/TABLE.")

    def update_copies(self) -> None:
        for copy in copies_of(self.job, f"{self.name}.dat"):
            last = _last_record(copy)
            while True:
                page = self._page_after(last)
                if page.records:
                    self._store(copy, page)
                    last = page.records[-1]
                if not page.records or page.has_more is False:
                    break
            if copy.exists():
                self.job.copies.append(copy)

    def _page_after(self, last: _Record | None) -> _Page:
        if last is None:
            return self._query("since-time", _EPOCH)
        page = self._query("since-record", last.number)
        if _holds(page, last) and page.has_more and not _after(page, last).records:  # pages of one record
            return _after(self._query("since-record", (last.number + 1) % _RECORD_NUMBERS), last)
        if not _holds(page, last) and (not page.records or page.records[0].number == last.number):
            page = self._query("since-time", _EPOCH)
        if page.records and not _holds(page, last):
            self.job.tell(
                f"The logger's table {self.name} no longer holds the record of {last.time}: it was reset, or has "
                f"filled up. It goes on from {page.records[0].time}."
            )
        return _after(page, last)

    def _query(self, mode: str, start: object) -> _Page:
        uri = quote(self.name if ":" in self.name else f"dl:{self.name}", safe=":")
        try:
            answer = self.client.page(
                f"{self.folder}/?command=DataQuery&uri={uri}&format=json&mode={mode}&p1={start}"
            )
            return _parsed(answer)
        except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise SourceError(
                f'The answer was not a table of records. Check that the logger has a table "{self.name}".'
            ) from None

    def _store(self, copy: Path, page: _Page) -> None:
        if copies.size_of(copy) and _column_lines(copy) != page.header.splitlines()[1:]:
            copies.add_earlier_file(self.job, copy, copy)  # the logger has a new program
        lines = [_line([record.time, record.number, *record.values]) for record in page.records]
        self.job.check_size(copy.name, copies.size_of(copy) + sum(map(len, lines)))
        step = max(copies.LARGEST_WRITE_BYTES // max(map(len, lines)), 1)
        for start in range(0, len(lines), step):
            rows = b"".join(lines[start : start + step])
            copies.append(self.job, copy, rows if copies.size_of(copy) else page.header + rows)


def _holds(page: _Page, last: _Record) -> bool:
    return any(record[:2] == last[:2] for record in page.records)


def _after(page: _Page, last: _Record) -> _Page:
    """The page without `last` and the records before it."""
    places = [place for place, record in enumerate(page.records, 1) if record[:2] == last[:2]]
    return page._replace(records=page.records[max(places, default=0) :])


def _parsed(answer: bytes) -> _Page:
    try:
        text = answer.decode()
    except UnicodeDecodeError:
        text = answer.decode("latin-1")
    table: dict[str, Any] = json.loads(_BARE_NAN.sub(r'"\1"', text), strict=False)
    head, fields = table["head"], table["head"]["fields"]
    header = [
        ["TOA5", *(head.get("environment", {}).get(key, "") for key in _ENVIRONMENT)],
        ["TIMESTAMP", "RECORD", *(field["name"] for field in fields)],
        ["TS", "RN", *(field.get("units") or "" for field in fields)],
        ["", "", *(field.get("process") or field.get("processing") or "" for field in fields)],
    ]
    records = [
        _Record(row["time"].replace("T", " "), int(row["no"]) % _RECORD_NUMBERS, list(row["vals"]))
        for row in table.get("data") or ()
    ]
    return _Page(b"".join(map(_line, header)), records, table.get("more"))


def _line(cells: Iterable[object]) -> bytes:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(
        "NAN" if cell is None else " ".join(cell.splitlines()) if isinstance(cell, str) else cell
        for cell in cells
    )
    return line.getvalue().encode(errors="replace")


def _column_lines(copy: Path) -> list[bytes]:
    return copies.read_bytes(copy, 0, _LONGEST_ROW_BYTES).splitlines()[1:_HEADER_LINES]


def _last_record(copy: Path) -> _Record | None:
    """A last line that a power cut left unfinished is removed, and so fetched again."""
    start = max(copies.size_of(copy) - _LONGEST_ROW_BYTES, 0)
    *lines, unfinished = (copies.read_bytes(copy, start) if copy.exists() else b"").split(b"\n")
    found = _ROW_START.match(lines[-1]) if lines else None
    if found and unfinished:
        os.truncate(copy, copies.size_of(copy) - len(unfinished))
    return _Record(found[1].decode(errors="replace"), int(found[2])) if found else None
