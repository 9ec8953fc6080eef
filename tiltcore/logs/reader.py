"""Reads a log file of any format as a stream of stamped samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from schemas.errors import LogError, MissingExtraError
from schemas.settings import Log, StampMark
from tiltcore.logs.clock import check_step, time_header_warnings
from tiltcore.logs.columns import UnknownUnitError, find_channels
from tiltcore.logs.files import Content, UnreadableError, unpack
from tiltcore.logs.formats.binary import is_netcdf, is_workbook, netcdf_tables, sheets
from tiltcore.logs.formats.json_records import is_json, json_table
from tiltcore.logs.formats.networks import find_network, with_service_codes
from tiltcore.logs.formats.smet import with_stated_scales
from tiltcore.logs.layout import Layout, find_layout, wanted_headers
from tiltcore.logs.stacked import unstacked
from tiltcore.logs.table import Batch, Rejection, Table, TableState
from tiltcore.logs.text import Source, TextFile

_LEAST_ROWS_OF_A_LOG = 24  # a shorter table in a zip is taken for notes, and passed over without a warning


@dataclass(frozen=True)
class Cursor:
    """Where to go on if the file grows: after its last whole line, which is followed by line `line`.

    Rows and rejections from `line` on are provisional, and are read again. `state` is the reader's own JSON.
    """

    offset_bytes: int
    line: int
    state: str


_FROM_THE_START = Cursor(0, 1, "")


def read_log(
    path: Path, log: Log, zone: tzinfo, *, resume: Cursor | None = None, date_order: str | None = None
) -> "LogStream":
    """Return a stream of the file's rows. Nothing is read until its `batches` are.

    `zone` is the station's, and `date_order` that of the log's other files.
    """
    return LogStream(path, log, zone, resume or _FROM_THE_START, date_order)


def find_tables(path: Path, log: Log, zone: tzinfo) -> Iterator[tuple[Source, Layout]]:
    """Yield the table in a file, or each sheet or member of a zip that has the log's columns."""
    return ((table.source, table.layout) for table in _find_tables(path, log, zone, []))


class _Found(NamedTuple):
    member: str
    source: Source
    layout: Layout


class _Fault(NamedTuple):
    """Why a sheet or a member is not a table of the log. Of several, that of the likeliest table is reported."""

    has_time: bool
    head_lines: int
    error: LogError


def _find_tables(path: Path, log: Log, zone: tzinfo, passed_over: list[str]) -> Iterator[_Found]:
    """Yield the tables, and note in `passed_over` the members that are logs without the log's columns."""
    faults, is_found = [_Fault(False, -1, LogError("The file is empty."))], False
    for content in unpack(path):
        with _naming(content.member):
            for table in _tables_in(content, log, zone):
                fault = table if isinstance(table, _Fault) else _missing_columns(table, log)
                if fault:
                    faults.append(fault._replace(error=_named(fault.error, content.member)))
                    if content.member and fault.has_time and fault.head_lines >= _LEAST_ROWS_OF_A_LOG:
                        passed_over.append(content.member)
                elif isinstance(table, _Found):
                    is_found = True
                    yield table
    if not is_found:
        raise max(faults, key=lambda fault: fault[:2]).error


def _tables_in(content: Content, log: Log, zone: tzinfo) -> Iterator[_Found | _Fault]:
    def laid_out(source: Source, layout: Layout) -> _Found:
        layout = with_stated_scales(with_service_codes(layout))
        return _Found(content.member, source, unstacked(source, layout, log))

    def text_table(source: Source, delimiter: str | None, name: str) -> _Found | _Fault:
        try:
            layout = find_layout(source.head, source.is_head_unfinished, log, content.name, delimiter)
        except (UnreadableError, MissingExtraError):
            raise
        except LogError as error:
            return _Fault(False, len(source.head), error)
        return laid_out(source, replace(layout, format=name))

    try:
        if is_workbook(content):
            yield from (text_table(sheet, "\t", "excel") for sheet in sheets(content))
        elif is_netcdf(content):
            yield from (_Found(content.member, *table) for table in netcdf_tables(content, log))
        elif is_json(content):
            yield laid_out(*json_table(content, log))
        else:
            file = TextFile(content, log.encoding, wanted_headers(log))
            network = find_network(file, log.format, zone)
            yield _Found(content.member, *network) if network else text_table(file, None, "delimited")
    except (UnreadableError, MissingExtraError):
        raise
    except LogError as error:
        yield _Fault(False, 0, error)


def _missing_columns(table: _Found, log: Log) -> _Fault | None:
    """Return why a table is not the log's. Raises LogError for a member that has only some of its columns."""
    is_one_of_several = table.member or table.layout.format in ("excel", "netcdf")
    try:
        if log.columns and is_one_of_several:
            find_channels(table.layout, log)
    except LogError as error:
        headers = [one for column in log.columns.values() for one in column.column if isinstance(one, str)]
        has_some = table.layout.time and any(map(table.layout.places_of, headers))
        if isinstance(error, UnknownUnitError) or (table.member and has_some):
            raise
        return _Fault(bool(table.layout.time), len(table.source.head), error)
    return None


def _named(error: LogError, member: str) -> LogError:
    if member:
        error.args = (f"In {member}: {error}",)
    return error


@contextmanager
def _naming(member: str) -> Iterator[None]:
    try:
        yield
    except LogError as error:
        raise _named(error, member) from None


class LogStream:
    """One pass over one file, in bounded memory. The attributes are complete once `batches` has ended.

    Attributes:
        units: For each channel, its key in `units_of`: as set, else as the file states, else the stored unit.
        default_stamp: What this format's stamps mark, where the settings do not say.
        date_order: "dmy" or "mdy" where the file's own dates prove it. It serves the log's other files.
        cursor: None if the file cannot be read in parts, as with a workbook or an archive.
        uses_the_clock: False if the stamps give their own offset from UTC.
        warnings: Where the file contradicts the settings that it was read by, or leaves its totals in doubt.
    """

    def __init__(self, path: Path, log: Log, zone: tzinfo, resume: Cursor, hint: str | None) -> None:
        self._path, self._log, self._zone, self._resume, self._hint = path, log, zone, resume, hint
        self.units: dict[str, str] = {}
        self.default_stamp: StampMark = "end"
        self.date_order: str | None = None
        self.cursor: Cursor | None = None
        self.warnings: list[str] = []
        self.uses_the_clock = False

    def batches(self) -> Iterator[Batch]:
        """Yield the rows in file order. Raises LogError, at any point, if the file must be held."""
        has_rows, first_fault = bool(self._resume.offset_bytes), None
        passed_over: list[str] = []
        member, lines_before, last_line = "", 0, 0
        for found in _find_tables(self._path, self._log, self._zone, passed_over):
            if found.member != member:
                member, lines_before = found.member, last_line
            with _naming(member):
                for batch in self._read(found):
                    batch = _in_member(batch, member, lines_before) if member else batch
                    last_line = max(
                        [last_line, *batch.lines[-1:].tolist(), *(one.line for one in batch.rejected)]
                    )
                    has_rows = has_rows or bool(batch.lines.size)
                    if batch.rejected and not (first_fault or batch.is_unfinished):
                        first_fault = batch.rejected[0]
                    yield batch
        if first_fault and not has_rows:
            raise LogError(f"No row could be read. Line {first_fault.line}: {first_fault.reason}.")
        if passed_over:
            names = ", ".join(passed_over[:3]) + (", ..." if len(passed_over) > 3 else "")
            self.warnings.append(
                f"In {self._path.name}, these tables lack the log's columns and were not read: {names}."
            )

    def _read(self, found: _Found) -> Iterator[Batch]:
        layout = found.layout
        hint = self._hint or self.date_order
        table = Table(found.source, layout, self._log, self._zone, lambda: hint or self._order_in_any_table)
        units = {channel.name: channel.unit for channel in table.channels}
        if self.units and (self.units, self.default_stamp) != (units, layout.stamp):
            raise LogError(
                "Its tables differ in a unit, or in what a stamp marks. Save each as a file of its own."
            )
        self.units, self.default_stamp = units, layout.stamp
        self.cursor = self._resume if found.source.can_grow else None
        # Until a file has shown its step, what it holds may yet be judged otherwise: it is read from the start.
        is_settled = bool(self._resume.offset_bytes)
        if is_settled:
            table.resume(
                TableState.from_json(self._resume.state), self._resume.offset_bytes, self._resume.line
            )
        for block in table.blocks():
            for batch in table.read(block):
                is_settled = is_settled or check_step(batch.stamps_ms)
                self.uses_the_clock |= table.uses_the_clock
                yield batch
            is_final = is_settled and not (block.is_unfinished or table.state.progress.may_come_back)
            if self.cursor and is_final and block.lines.size:
                self.cursor = Cursor(block.end_bytes, int(block.lines[-1]) + 1, table.state.to_json())
        warnings = time_header_warnings(layout, self._log, self._zone, uses_the_clock=table.uses_the_clock)
        if table.ragged_energies:
            warnings.append(
                f'In "{self._log.files}", {" and ".join(sorted(table.ragged_energies))} is an energy per row, but '
                "the time between rows keeps changing. A row may hold one step's energy or all since the row "
                "before, so those days' totals may be far off. Use a column in W/m², or the complete log."
            )
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        if table.state.is_order_proved and table.state.order in ("dmy", "mdy"):
            self.date_order = table.state.order

    @cached_property
    def _order_in_any_table(self) -> str | None:
        """The order of day and month that another sheet or member proves."""
        tables = find_tables(self._path, self._log, self._zone)
        orders = (Table(*one, self._log, self._zone, lambda: None).proved_order() for one in tables)
        return next(filter(None, orders), None)


def _in_member(batch: Batch, member: str, lines_before: int) -> Batch:
    """Return the batch with its lines counted on from the zip's earlier members."""
    rejected = [
        Rejection(lines_before + one.line, f"{one.reason} (line {one.line} of {member})")
        for one in batch.rejected
    ]
    return replace(batch, lines=batch.lines + lines_before, rejected=rejected)
