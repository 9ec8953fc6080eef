"""Reads a log file of any format as a stream of stamped samples."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import tzinfo
from pathlib import Path

from schemas.errors import LogError
from schemas.settings import Log, StampMark
from tiltcore.logs.clock import ClockState, check_step, time_header_warnings
from tiltcore.logs.columns import find_channels
from tiltcore.logs.layout import Layout, find_layout, wanted_headers
from tiltcore.logs.networks import find_network
from tiltcore.logs.table import Batch, Table, TableState
from tiltcore.logs.text import Source, TextFile
from tiltcore.logs.workbook import is_workbook, sheets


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
    """Yield the table in a text file, or each sheet of a workbook that has the log's columns."""
    if not is_workbook(path):
        file = TextFile(path, log.encoding, wanted_headers(log))
        yield find_network(file, log.format, zone) or (
            file,
            find_layout(file.head, file.is_head_unfinished, log, path.name),
        )
        return
    faults, is_found = [(0, LogError("The workbook is empty."))], False
    for sheet in sheets(path):
        try:
            layout = replace(find_layout(sheet.head, False, log, path.name, "\t"), format="excel")
            if log.columns:
                find_channels(layout, log)
        except LogError as error:
            faults.append((len(sheet.head), error))
        else:
            is_found = True
            yield sheet, layout
    if not is_found:
        raise max(faults, key=lambda fault: fault[0])[1]


class LogStream:
    """One pass over one file, in bounded memory. The attributes are complete once `batches` has ended.

    Attributes:
        units: For each channel, its key in `units_of`: as set, else as the file states, else the stored unit.
        default_stamp: What this format's stamps mark, where the settings do not say.
        date_order: "dmy" or "mdy" where the file's own dates prove it. It serves the log's other files.
        cursor: None if the file cannot be read in parts, as with a workbook or an archive.
        warnings: Where the file contradicts the settings that it was read by.
    """

    def __init__(self, path: Path, log: Log, zone: tzinfo, resume: Cursor, hint: str | None) -> None:
        self._path, self._log, self._zone, self._resume, self._hint = path, log, zone, resume, hint
        self.units: dict[str, str] = {}
        self.default_stamp: StampMark = "end"
        self.date_order: str | None = None
        self.cursor: Cursor | None = None
        self.warnings: list[str] = []

    def batches(self) -> Iterator[Batch]:
        """Yield the rows in file order. Raises LogError, at any point, if the file must be held."""
        has_rows, first_fault = bool(self._resume.offset_bytes), None
        for source, layout in find_tables(self._path, self._log, self._zone):
            table = Table(source, layout, self._log, self._zone, self._hint or self.date_order)
            units = {channel.name: channel.unit for channel in table.channels}
            if self.units not in ({}, units):
                raise LogError(
                    "The sheets give a channel in different units. Save each as a file of its own."
                )
            self.units, self.default_stamp = units, layout.stamp
            for batch, is_unfinished in self._read(table):
                has_rows = has_rows or bool(batch.lines.size)
                first_fault = first_fault or (None if is_unfinished else next(iter(batch.rejected), None))
                yield batch
            self.warnings = time_header_warnings(
                layout, self._log, self._zone, uses_the_clock=table.uses_the_clock
            )
            if table.state.is_order_proved and table.state.order in ("dmy", "mdy"):
                self.date_order = table.state.order
        if first_fault and not has_rows:
            raise LogError(f"No row could be read. Line {first_fault.line}: {first_fault.reason}.")

    def _read(self, table: Table) -> Iterator[tuple[Batch, bool]]:
        """Yield each batch, and whether it is of an unfinished last line."""
        can_grow = isinstance(table.source, TextFile) and not table.source.is_packed
        self.cursor = self._resume if can_grow else None
        # Until a file has shown its step, what it holds may yet be judged otherwise: it is read from the start.
        is_settled = bool(self._resume.offset_bytes)
        if is_settled:
            saved = json.loads(self._resume.state)
            state = TableState(**saved | {"progress": ClockState(**saved["progress"])})
            table.resume(state, self._resume.offset_bytes, self._resume.line)
        for block in table.blocks():
            for batch in table.read(block):
                is_settled = is_settled or check_step(batch.stamps_ms)
                yield batch, block.is_unfinished
            if can_grow and is_settled and block.lines.size and not block.is_unfinished:
                self.cursor = Cursor(
                    block.end_bytes, int(block.lines[-1]) + 1, json.dumps(asdict(table.state))
                )
