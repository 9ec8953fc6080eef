"""The one way in: a log file of any format as a stream of stamped samples."""

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import tzinfo
from pathlib import Path

from schemas.errors import LogError
from schemas.settings import Log, StampMark
from tiltcore.logs.channels import find_channels
from tiltcore.logs.clock import Progress, check_step
from tiltcore.logs.header_doubts import header_doubts
from tiltcore.logs.layout import Layout, find_layout, wanted_headers
from tiltcore.logs.networks import find_network
from tiltcore.logs.stream import Batch, Cursor, LogStream
from tiltcore.logs.table import State, Table
from tiltcore.logs.text import Source, TextFile
from tiltcore.logs.workbook import is_workbook, sheets

_FROM_THE_START = Cursor(0, 1, "")


def read_log(
    path: Path, log: Log, zone: tzinfo, *, resume: Cursor | None = None, date_order: str | None = None
) -> LogStream:
    """Nothing is read until `batches` is. `zone` is the station's, and `date_order` that of the log's other files."""
    return _Stream(path, log, zone, resume or _FROM_THE_START, date_order)


def find_tables(path: Path, log: Log, zone: tzinfo) -> Iterator[tuple[Source, Layout]]:
    """The table in a text file, or each sheet of a workbook that has the log's columns."""
    if not is_workbook(path):
        file = TextFile(path, log.encoding, wanted_headers(log))
        yield find_network(file, log.format, zone) or (
            file,
            find_layout(file.head, file.is_head_open, log, path.name),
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


class _Stream:
    def __init__(self, path: Path, log: Log, zone: tzinfo, resume: Cursor, hint: str | None) -> None:
        self._path, self._log, self._zone, self._resume, self._hint = path, log, zone, resume, hint
        self.units: dict[str, str] = {}
        self.default_stamp: StampMark = "end"
        self.date_order: str | None = None
        self.cursor: Cursor | None = None
        self.warnings: list[str] = []

    def batches(self) -> Iterator[Batch]:
        has_rows, first_fault = bool(self._resume.offset_bytes), None
        for source, layout in find_tables(self._path, self._log, self._zone):
            table = Table(source, layout, self._log, self._zone, self._hint or self.date_order)
            units = {channel.name: channel.unit for channel in table.channels}
            if self.units not in ({}, units):
                raise LogError(
                    "The sheets give a channel in different units. Save each as a file of its own."
                )
            self.units, self.default_stamp = units, layout.stamp
            for batch, is_open in self._read(table):
                has_rows = has_rows or bool(batch.lines.size)
                first_fault = first_fault or (None if is_open else next(iter(batch.rejected), None))
                yield batch
            self.warnings = header_doubts(layout, self._log, self._zone, uses_the_clock=table.uses_the_clock)
            if table.state.is_order_proved and table.state.order in ("dmy", "mdy"):
                self.date_order = table.state.order
        if first_fault and not has_rows:
            raise LogError(f"No row could be read. Line {first_fault.line}: {first_fault.reason}.")

    def _read(self, table: Table) -> Iterator[tuple[Batch, bool]]:
        """Each batch, and whether it is of an unfinished last line."""
        can_grow = isinstance(table.source, TextFile) and not table.source.is_packed
        self.cursor = self._resume if can_grow else None
        # Until a file has shown its step, what it holds may yet be judged otherwise: it is read from the start.
        is_settled = bool(self._resume.offset_bytes)
        if is_settled:
            saved = json.loads(self._resume.state)
            state = State(**saved | {"progress": Progress(**saved["progress"])})
            table.resume(state, self._resume.offset_bytes, self._resume.line)
        for block in table.blocks():
            for batch in table.read(block):
                is_settled = is_settled or check_step(batch.stamps_ms)
                yield batch, block.is_open
            if can_grow and is_settled and block.lines.size and not block.is_open:
                self.cursor = Cursor(
                    block.end_bytes, int(block.lines[-1]) + 1, json.dumps(asdict(table.state))
                )
