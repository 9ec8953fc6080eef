"""Reads one table, a block at a time: cells, then stamps, then numbers."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import date, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.errors import LogError
from schemas.settings import Log
from schemas.text import parse_zone
from schemas.units import conversion_of, is_unit, looks_like_unit
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.logs.cells import (
    Row,
    days_named,
    is_words,
    places_of,
    plain_label,
    plain_name,
    read_numbers,
    split_line,
)
from tiltcore.logs.clock import (
    RAGGED_ROWS,
    ClockState,
    has_ragged_steps,
    to_utc,
    within_one_day,
    within_one_year,
)
from tiltcore.logs.columns import Cells, Channel, find_channels, split_block
from tiltcore.logs.files import MAX_REJECTED_ROWS, check_columns
from tiltcore.logs.layout import Labels, Layout, wanted_headers
from tiltcore.logs.stamps import (
    AmbiguousDatesError,
    Stamps,
    ambiguous_dates,
    check_not_half_converted,
    check_one_order,
    find_order,
    order_in_format,
    read_stamps,
)
from tiltcore.logs.text import Block, Source, data_blocks
from tiltcore.logs.time_columns import TEXT_PARTS

_MAX_HEADER_CHANGES = 200


@dataclass(frozen=True)
class Rejection:
    """A row that was left out. Lines count from 1, as an editor or a spreadsheet shows them."""

    line: int
    reason: str


@dataclass(frozen=True)
class Batch:
    """Rows in file order, as they were read: not sorted, scaled, averaged or rid of repeats and fill values.

    `stamps_ms` are the rows' own stamps in Unix milliseconds. An empty cell, text or infinity is NaN.
    """

    lines: Ints
    stamps_ms: Ints
    values: dict[str, Floats]
    rejected: list[Rejection]
    is_unfinished: bool = False  # the file's last line, with no line end: its last field may be cut short
    is_sparse: bool = False  # a row holds one sensor's values, so NaN means no sample
    suspect: dict[str, Bools] = field(default_factory=dict)  # the values that the file marks as questionable

    def selected(self, rows: Bools) -> "Batch":
        """Return the batch with only these rows."""
        return replace(
            self,
            lines=self.lines[rows],
            stamps_ms=self.stamps_ms[rows],
            values={name: column[rows] for name, column in self.values.items()},
            suspect={name: column[rows] for name, column in self.suspect.items()},
        )


@dataclass
class TableState:
    """What is needed to resume reading after the lines so far."""

    progress: ClockState = field(default_factory=ClockState)
    order: str | None = None
    is_order_proved: bool = False
    header: Row | None = None  # the latest, if it changed in mid-file
    other_sensors: dict[str, ClockState] = field(
        default_factory=dict
    )  # with a row for each, all but the first
    last_energy_stamps_ms: dict[str, list[int]] = field(default_factory=dict)  # by channel

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "TableState":
        state = json.loads(text)
        others = {key: ClockState(**one) for key, one in state.get("other_sensors", {}).items()}
        return cls(**state | {"progress": ClockState(**state["progress"]), "other_sensors": others})


class Table:
    """A table whose layout is known. Raises LogError at once if a channel is missing from it.

    `hint` gives the order of day and month in the log's other tables, and is called only if this one leaves it open.
    """

    def __init__(
        self, source: Source, layout: Layout, log: Log, zone: tzinfo, hint: Callable[[], str | None]
    ) -> None:
        self.source, self._log, self._hint = source, log, hint
        self.layout = self._first_layout = layout.stacking.rows if layout.stacking else layout
        self._unit_column = layout.stacking.unit_column if layout.stacking else None
        formats_own = layout.clock_near(zone) if layout.fixes_the_clock else None
        self._zone = parse_zone(log.clock) if log.clock else formats_own or zone
        self.uses_the_clock = False  # as against offsets in the stamps
        self.channels = find_channels(layout, log)
        self.state = TableState(order=order_in_format(log.time_format))
        self._above = {_key(row) for row in layout.above}
        self._rejected_rows = self._header_changes = 0
        self._start = (0, 1)
        self.ragged_energies: set[str] = set()  # channels whose rows may each cover one step, or several

    def resume(self, state: TableState, offset_bytes: int, line: int) -> None:
        self.state, self._start = state, (offset_bytes, line)
        if state.header:
            self._change_header(state.header, line)

    def blocks(self) -> Iterator[Block]:
        """Return the blocks that are still to read, without the heading."""
        return data_blocks(self.source, self._first_layout.lines_above, *self._start)

    def read(self, block: Block) -> Iterator[Batch]:
        """Yield one batch, or one for each stretch between headers that differ."""
        while block.lines.size and self.layout.time:
            cells = self._split(block)
            stamps = self._stamps(cells)
            self.uses_the_clock |= bool(np.isnan(stamps.offset_ms).all())
            self._check_dates(block.lines[cells.rows], cells, stamps)
            odd = np.union1d(cells.malformed, cells.rows[np.isnan(stamps.clock_ms)])
            rejected, header = self._rejections(block, odd, set(cells.malformed.tolist()))
            end = block.lines[-1] + 1 if header is None else header[0]
            rejected += [Rejection(line, "cut short by NUL bytes") for line in block.cut_short if line < end]
            lines = block.lines[cells.rows]
            stamps = replace(stamps, clock_ms=np.where(lines < end, stamps.clock_ms, np.nan))
            for batch in self._batches(lines, cells, stamps, rejected):
                self._note_ragged_energies(batch)
                yield replace(batch, is_unfinished=block.is_unfinished and self.source.can_grow)
            if header is None:
                return
            self._change_header(header[1], header[0])
            block = block.from_line(header[0] + 1)

    def _note_ragged_energies(self, batch: Batch) -> None:
        for channel in self.channels:
            column = self._log.columns.get(channel.name)
            if conversion_of(channel.name, channel.unit).per_interval and not (column and column.cumulative):
                own_ms = batch.stamps_ms[~(np.isnan(batch.values[channel.name]) & batch.is_sparse)]
                earlier_ms = np.array(self.state.last_energy_stamps_ms.get(channel.name, []), np.int64)
                stamps_ms = np.append(earlier_ms, own_ms)
                self.state.last_energy_stamps_ms[channel.name] = stamps_ms[-RAGGED_ROWS - 1 :].tolist()
                if has_ragged_steps(stamps_ms):
                    self.ragged_energies.add(channel.name)

    def _split(self, block: Block) -> Cells:
        layout = self.layout
        texts = {index for index, part in layout.time if part in TEXT_PARTS}
        texts |= {index for channel in self.channels for labels in channel.labels for index, _ in labels}
        texts |= {layout.sole_label[0]} if layout.sole_label else set()
        texts |= set() if self._unit_column is None else {self._unit_column}
        numbers = {index for index, _ in layout.time} | {channel.index for channel in self.channels}
        if layout.bad_flag is not None:
            numbers |= {min(channel.index + 1, layout.width - 1) for channel in self.channels}
        return split_block(block, layout, numbers | ({0} if layout.array_id is not None else set()), texts)

    def _stamps(self, cells: Cells) -> Stamps:
        if self.state.order is None and self._ambiguous_dates(cells):
            dates = (self._ambiguous_dates(self._split(block)) for block in self.blocks() if block.lines.size)
            found = find_order(dates, self.layout, self._hint)
            self.state.order, self.state.is_order_proved = found.order, found.is_proved
        stamps = read_stamps(cells.columns, self.layout, self.state.order or "dmy", self._log.time_format)
        if self.layout.array_id is None:
            return stamps
        is_own = read_numbers(cells.columns[0], ".").values == self.layout.array_id
        return replace(stamps, clock_ms=np.where(is_own, stamps.clock_ms, np.nan))

    def proved_order(self) -> str | None:
        """Return the order of day and month if the table's own dates prove it."""
        dates = (self._ambiguous_dates(self._split(block)) for block in self.blocks() if block.lines.size)
        with suppress(AmbiguousDatesError):
            return find_order(dates, self.layout, lambda: None).order if self.layout.time else None
        return None

    def _dates(self, cells: Cells) -> pa.Array | None:
        return next((cells.columns[at] for at, part in self.layout.time if part in ("stamp", "date")), None)

    def _ambiguous_dates(self, cells: Cells) -> list[str]:
        dates = self._dates(cells)
        return [] if dates is None else ambiguous_dates(dates)

    def _check_dates(self, lines: Ints, cells: Cells, stamps: Stamps) -> None:
        dates, is_unread = self._dates(cells), np.isnan(stamps.clock_ms)
        if dates is not None and self.state.order and is_unread.any():
            check_one_order(dates.filter(is_unread), lines[is_unread], self.state.order)
        if dates is not None and self.layout.format == "excel":
            check_not_half_converted(dates)

    def _rejections(
        self, block: Block, odd: Ints, malformed: set[int]
    ) -> tuple[list[Rejection], tuple[int, Row] | None]:
        """Return why each odd line is left out, up to the first that is a new header; and that header."""
        rejected: list[Rejection] = []
        starts = block.line_starts() if odd.size else odd
        for index in odd.tolist():
            line = int(block.lines[index])
            row = split_line(
                block.text[starts[index] : starts[index + 1] - 1].decode(), self.layout.delimiter
            )
            if "day" in self.layout.calendar and days_named(row) - {date(**self.layout.calendar)}:
                raise LogError(
                    f"The rows have no date, and line {line} names another day. Give every row its date."
                )
            if self._is_header(row) and not block.is_unfinished:
                if _key(row) != _key(self.layout.names):
                    return rejected, (line, row)
            elif any(row) and _key(row) not in self._above and not self._is_unit_row(row, line):
                rejected.append(
                    Rejection(line, self._rejection_reason(row, index in malformed, block.is_unfinished))
                )
                self._count_rejection(rejected[0])
        return rejected, None

    def _is_header(self, row: Row) -> bool:
        if self.layout.format in ("json", "netcdf"):
            return False
        if not is_words(row) or (_key(row) in self._above and _key(row) != _key(self._first_layout.names)):
            return False
        check_columns(len(row))
        known = {*_key(self.layout.names), *map(plain_name, wanted_headers(self._log))}
        is_full = len(set(_key(row))) >= max(3, self.layout.width) and row[0] != "TOA5"
        return bool(known & set(_key(row))) or (is_full and not any(map(is_unit, row)))

    def _is_unit_row(self, row: Row, line: int) -> bool:
        """Return whether a row gives units or the like, below a repeated header. It must not change a unit."""
        if not is_words(row):
            return False
        cells = [(channel, row[channel.index]) for channel in self.channels if channel.index < len(row)]
        for channel, cell in cells:
            if is_unit(cell) or looks_like_unit(cell):
                channel.check_unit(cell, line)
        return row[0] == "TOA5" or any(is_unit(cell) or cell in ("TS", "Avg", "Smp") for cell in row)

    def _rejection_reason(self, row: Row, is_malformed: bool, is_unfinished: bool) -> str:
        layout = self.layout
        if (
            layout.array_id is not None
            and re.fullmatch(r"\d{1,3}", row[0])
            and int(row[0]) != layout.array_id
        ):
            return f"belongs to array {row[0]}, and the log is array {layout.array_id}"
        if is_malformed and is_unfinished and len(row) <= layout.width:
            return "is cut short; it is read again when the file grows"
        if is_malformed and layout.format == "json":
            return "is not a JSON record"
        if is_malformed and len(row) != layout.width:
            return f"has {len(row)} field{'s' * (len(row) > 1)} where the table has {layout.width}"
        if is_malformed:
            return "has a quotation mark that is not closed"
        shown = " ".join(row[index] for index, _ in layout.time if index < len(row))
        return f'"{shown[:60]}" is not a date and time'

    def _count_rejection(self, first: Rejection) -> None:
        self._rejected_rows += 1
        if self._rejected_rows > max(MAX_REJECTED_ROWS, self.state.progress.rows):
            raise LogError(
                f"More than the limit of {MAX_REJECTED_ROWS:,} rows cannot be read. Line {first.line}: {first.reason}."
            )

    def _change_header(self, row: Row, line: int) -> None:
        """Follows each column by its name. Any ambiguity holds the file, since values must never shift."""
        old, first = self.channels, self._first_layout
        self._header_changes += 1
        if self._header_changes > _MAX_HEADER_CHANGES:
            raise LogError(
                f"The header changes more than the limit of {_MAX_HEADER_CHANGES} times. Split the file."
            )
        if first.sole_label or any(channel.labels for channel in old):
            raise LogError(f"The header changes at line {line}. Split the file there.")
        names = list(row)
        for index in (index for index, _ in first.time if index < len(first.names)):
            if not first.names[index] and "".join(names[index : index + 1]):
                names.insert(index, "")  # as in the first header, which had no name over this column
        places = [
            places_of(first.names[index], names) if any(first.names[index : index + 1]) else []
            for index, _ in first.time
        ]
        time = tuple(
            (found[0] if found else index, part)
            for found, (index, part) in zip(places, first.time, strict=True)
        )
        width = max(len(names), max(index for index, _ in time) + 1)
        named = max(index + 1 for index, name in enumerate(names) if name)
        self.layout = replace(
            first, names=tuple(names), time=time, width=width, least_width=named, notes=(), sample=()
        )
        self.layout = replace(self.layout, short_names=(), unit_row=())
        try:
            self.channels = [
                replace(one, index=new.index)
                for one, new in zip(old, find_channels(self.layout, self._log), strict=True)
            ]
        except LogError as error:
            raise LogError(f"The header changes at line {line}. {error}") from None
        for channel in self.channels:
            self._check_same_column(channel, line)
        self.state.header = row

    def _check_same_column(self, channel: Channel, line: int) -> None:
        name = self.layout.names[channel.index]
        channel.check_unit(name, line)
        column, was = (
            self._log.columns.get(channel.name),
            self._first_layout.names[channel.index : channel.index + 1],
        )
        if column and channel.index + 1 in column.column and was and _key(was) != _key([name]):
            raise LogError(
                f'At line {line}, column {channel.index + 1} ({channel.name}) changes from "{was[0]}" to "{name}". '
                "Set the column by its header, not by its number."
            )

    def _batches(
        self, lines: Ints, cells: Cells, stamps: Stamps, rejected: list[Rejection]
    ) -> Iterator[Batch]:
        """Yield the rows as one batch, or as one for each sensor that has rows of its own."""
        for number, (labels, channel) in enumerate({one.labels: one for one in self.channels}.items()):
            clock_ms, progress = stamps.clock_ms, self.state.progress
            if labels:
                clock_ms = np.where(channel.has_rows(cells.columns), clock_ms, np.nan)
            if number:
                progress = self.state.other_sensors.setdefault(str(number), ClockState())
            if "day" in self.layout.calendar:
                clock_ms = within_one_day(clock_ms, lines, progress)
            elif self.layout.is_year_from_name:
                clock_ms = within_one_year(clock_ms, lines, progress, self.layout.calendar["year"])
            utc_ms, faults = to_utc(replace(stamps, clock_ms=clock_ms), self._zone, progress)
            for reason, rows in faults.items():
                for row in rows.tolist():
                    shown = np.datetime64(int(np.clip(clock_ms[row], -1e14, 1e15)), "ms").astype(
                        "datetime64[m]"
                    )
                    rejected.append(Rejection(int(lines[row]), f"{str(shown).replace('T', ' ')} {reason}"))
                    self._count_rejection(rejected[0])
            kept: Bools = ~np.isnan(utc_ms)
            columns = {index: one if kept.all() else one.filter(kept) for index, one in cells.columns.items()}
            values, suspect = self._values(columns, lines[kept], labels)
            rejected.sort(key=lambda one: one.line)
            yield Batch(
                lines[kept],
                utc_ms[kept].astype(np.int64),
                values,
                rejected,
                is_sparse=bool(labels) or self.layout.is_sparse,
                suspect=suspect,
            )
            rejected = []

    def _values(
        self, columns: dict[int, pa.Array], lines: Ints, labels: tuple[Labels, ...]
    ) -> tuple[dict[str, Floats], dict[str, Bools]]:
        """Return each channel's numbers, and which of them the file marks as questionable."""
        layout, values, suspect = self.layout, {}, {}
        if layout.sole_label:
            _check_one_sensor(columns[layout.sole_label[0]], layout.sole_label[1])
        for channel in self.channels:
            if channel.labels != labels:
                values[channel.name] = np.full(len(lines), np.nan)
                continue
            values[channel.name] = channel.read(columns[channel.index], lines, layout.decimal)
            if self._unit_column is not None:
                units = columns[self._unit_column]
                for unit in units.unique().to_pylist():
                    channel.check_unit(unit, lines[pc.index(units, unit).as_py()])
            if layout.bad_flag is not None and channel.index + 1 in columns:
                flags = read_numbers(columns[channel.index + 1], ".").values
                values[channel.name][flags == layout.bad_flag] = np.nan
                suspect[channel.name] = flags == layout.suspect_flag
        return values, suspect


def _check_one_sensor(labels: pa.Array, first: str) -> None:
    if others := [label for label in labels.unique().to_pylist() if plain_label(label) != plain_label(first)]:
        listed = ", ".join(f'"{label[:60]}"' for label in [first, *others[:20]])
        raise LogError(
            f"One column mixes the values of {listed}. Give each channel its sensor's name as the column."
        )


def _key(row: Sequence[str]) -> tuple[str, ...]:
    return tuple(plain_name(cell) for cell in row if cell)
