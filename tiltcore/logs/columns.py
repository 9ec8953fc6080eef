"""Splits a block of lines into columns, and finds each channel's column and unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from schemas.channels import WEATHER_CHANNELS
from schemas.errors import LogError
from schemas.settings import Column, Log
from schemas.units import (
    conversion_of,
    is_foreign_unit,
    is_unit,
    looks_like_unit,
    parse_unit,
    split_unit,
    units_of,
)
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.logs.cells import plain_label, read_numbers
from tiltcore.logs.files import MAX_LINE_BYTES
from tiltcore.logs.heading import unit_of_table
from tiltcore.logs.layout import Labels, Layout, find_column
from tiltcore.logs.text import Block

_SEPARATOR = "\x1f"
_NO_VALUE = ["", "NAN", "NaN", "nan", "NA", "N/A", "n/a", "null", "NULL", "None", "-", "--", "---", "#N/A"]


@dataclass(frozen=True)
class Cells:
    """`rows` index the block's lines that have the table's width, and `malformed` those that have not.

    A column is of numbers where the parser could read it, and otherwise of trimmed text.
    """

    rows: Ints
    columns: dict[int, pa.Array]
    malformed: Ints


def split_block(block: Block, layout: Layout, numbers: set[int], texts: set[int]) -> Cells:
    if block.text.endswith(b"\n\n"):
        text = block.text.rstrip(b"\n") + b"\n"
        block = replace(block, text=text, lines=block.lines[: len(text) - len(block.text)])
    if layout.delimiter != " " and not block.is_unfinished:
        for numeric in (numbers - texts, set()):
            if cells := _split_regular(block, layout, numeric, numbers | texts):
                return cells
    return _split_irregular(block, layout, numbers | texts)


def _split_regular(block: Block, layout: Layout, numeric: set[int], wanted: set[int]) -> Cells | None:
    types = {str(index): pa.float64() if index in numeric else pa.string() for index in wanted}
    try:
        table = csv.read_csv(
            pa.BufferReader(block.text),
            csv.ReadOptions(
                column_names=list(map(str, range(layout.width))),
                block_size=2 * MAX_LINE_BYTES,
                use_threads=len(block.text) > MAX_LINE_BYTES,
            ),
            csv.ParseOptions(delimiter=layout.delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NO_VALUE,
                decimal_point=layout.decimal or ".",
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != len(block.lines):
        return None
    columns = {index: table[str(index)].combine_chunks() for index in wanted}
    trimmed = {index: cells if index in numeric else _trim(cells) for index, cells in columns.items()}
    return Cells(np.arange(table.num_rows), trimmed, np.arange(0))


def _split_irregular(block: Block, layout: Layout, wanted: set[int]) -> Cells:
    starts = block.line_starts()
    marked, has_open_quote = _mark_separators(block.text, starts, layout.delimiter)
    lines = pa.StringArray.from_buffers(len(starts) - 1, pa.py_buffer(starts.astype(np.int32)), marked)
    filled = pc.utf8_length(pc.ascii_trim(lines, f'{_SEPARATOR} \t\n"')).to_numpy() > 0
    rows = np.flatnonzero(filled)
    lines = pc.ascii_rtrim(lines.filter(filled), "\n")
    if layout.delimiter == " ":
        lines = pc.ascii_trim(lines, f"{_SEPARATOR} \t")
    counts = pc.count_substring(lines, _SEPARATOR).to_numpy() + 1
    used = pc.count_substring(pc.ascii_rtrim(lines, f'{_SEPARATOR} "'), _SEPARATOR).to_numpy() + 1
    least = layout.width if block.is_unfinished else layout.least_width
    fits = (counts >= max(least, max(wanted) + 1)) & (used <= layout.width) & ~has_open_quote[rows]
    fields = pc.split_pattern(lines.filter(fits), _SEPARATOR, max_splits=max(wanted) + 1)
    columns = {index: _trim(pc.list_element(fields, index)) for index in wanted}
    return Cells(rows[fits], columns, rows[~fits])


def _mark_separators(text: bytes, starts: Ints, delimiter: str) -> tuple[pa.Buffer, Bools]:
    """Return the text with a mark for each delimiter outside quotes, and the lines that end inside quotes."""
    codes = np.frombuffer(text, np.uint8).copy()
    is_delimiter = codes == ord(delimiter)
    if delimiter == " ":
        # A run of blanks separates once, at its end. The other blanks are trimmed with the cell.
        is_delimiter |= codes == ord("\t")
        is_delimiter[:-1] &= ~is_delimiter[1:]
    places, quotes = np.flatnonzero(is_delimiter), np.flatnonzero(codes == ord('"'))
    has_open_quote = np.zeros(len(starts) - 1, bool)
    if quotes.size:
        quotes_before_line = np.searchsorted(quotes, starts)
        has_open_quote = np.diff(quotes_before_line) % 2 == 1
        line = np.searchsorted(starts, places, side="right") - 1
        is_quoted = (np.searchsorted(quotes, places) - quotes_before_line[line]) % 2 == 1
        places = places[~is_quoted]
    codes[places] = ord(_SEPARATOR)
    return pa.py_buffer(codes), has_open_quote


def _trim(cells: pa.Array) -> pa.Array:
    return pc.ascii_trim(cells, ' \t"')


@dataclass(frozen=True)
class Channel:
    """`index` counts columns from 0. A unit that `is_set` in the settings outweighs what the file says."""

    name: str
    index: int
    unit: str
    is_set: bool = False
    labels: tuple[Labels, ...] = ()  # in a table with a row for each sensor, its rows have one of these

    def check_unit(self, text: str, line: int) -> None:
        """Holds the file if `text`, met below the first header, is another unit than the channel's."""
        spelled = text if is_unit(text) or looks_like_unit(text) else split_unit(text)[1]
        if not self.is_set and (_understood(self.name, spelled) or self.unit) != self.unit:
            raise LogError(
                f'At line {line}, {self.name} is in "{text}" and not in {self.unit}. '
                "Set its `unit`, or split the file where the unit changes."
            )

    def has_rows(self, columns: Mapping[int, pa.Array]) -> Bools:
        """Return which rows carry the channel's labels, whatever their case and spaces."""

        def has_label(cells: pa.Array, label: str) -> pa.Array:
            spellings = [one for one in cells.unique().to_pylist() if plain_label(one) == plain_label(label)]
            return pc.is_in(cells, pa.array(spellings, cells.type))

        matches = (reduce(pc.and_, (has_label(columns[at], text) for at, text in one)) for one in self.labels)
        return np.asarray(reduce(pc.or_, matches).to_numpy(zero_copy_only=False))

    def read(self, cells: pa.Array, lines: Ints, decimal: str | None) -> Floats:
        numbers = read_numbers(cells, decimal)
        for text in numbers.units:
            self.check_unit(text, lines[0])
        if numbers.undecided:
            row = numbers.undecided[0]
            raise LogError(
                f'Line {lines[row]} has "{cells[row]}" for {self.name}, and nothing in the file tells a decimal '
                "comma from a thousands separator. Export the log without thousands separators."
            )
        unread = numbers.unread
        if len(unread) > max(int(np.isfinite(numbers.values).sum()) // 10, min(2, len(cells) - 1)):
            raise LogError(
                f'Line {lines[unread[0]]} has "{str(cells[unread[0]])[:40]}" for {self.name}, which is not '
                "understood as a number. Check the column, or export the log with plain numbers."
            )
        return numbers.values


class UnknownUnitError(LogError):
    """A column's stated `unit` is not one that its channel can be converted from."""

    def __init__(self, channel: str, unit: str) -> None:
        super().__init__(
            f'The column for {channel} is in "{unit}". Give its `scale` to {next(iter(units_of(channel)))}, '
            "or its `unit` if the file is wrong."
        )
        self.unit = unit


def stated_unit(layout: Layout, index: int, channel: str) -> str | None:
    """Return the unit that the file gives a column, as `parse_unit` spells it, or None if it gives none.

    Raises UnknownUnitError if it gives one that is not understood.
    """
    text = layout.describe(index).unit
    if text:
        return _understood(channel, text)
    text = unit_of_table(layout.preamble)
    is_signal = is_foreign_unit(channel, text)
    return _understood(channel, text) if is_signal else parse_unit(channel, text)


def _understood(channel: str, text: str) -> str | None:
    unit = parse_unit(channel, text)
    # A garbled "°C" is common, and a wrong temperature is flagged. A wrong irradiance may not be.
    if text and not unit and (channel not in WEATHER_CHANNELS or is_unit(text) or " × " in text):
        raise UnknownUnitError(channel, text)
    return unit


def find_channels(layout: Layout, log: Log) -> list[Channel]:
    if not log.columns and not layout.channels:
        raise LogError(
            'No columns are set for this log. Add them under [logs.columns], as in ghi = "Global".'
        )
    if not log.columns:
        return [Channel(name, index, next(iter(units_of(name)))) for name, index in layout.channels.items()]
    channels = [_channel(name, column, layout) for name, column in log.columns.items()]
    if not layout.stacking:
        return channels
    sensors, first = layout.stacking.sensors, len(layout.time)
    for place, (channel, column) in enumerate(zip(channels, log.columns.values(), strict=True)):
        # A sensor that was renamed has rows under each of its names.
        places = {
            channel.index,
            *(at for one in column.column if isinstance(one, str) for at in layout.places_of(one)),
        }
        own = [sensors[at - first] for at in sorted(places) if at >= first]
        index = sensors[channel.index - first].column
        channels[place] = replace(
            channel, index=index, labels=tuple(one.labels for one in own if one.column == index)
        )
    return channels


def _channel(name: str, column: Column, layout: Layout) -> Channel:
    index = find_column(f"columns.{name}", column.column, layout, layout.width)
    if index in dict(layout.time):
        raise LogError(f"Column {index + 1} holds the time, and cannot be {name}. Columns count from 1.")
    given = column.unit_for(name)
    unit = given or stated_unit(layout, index, name) or next(iter(units_of(name)))
    channel = Channel(name, index, unit, is_set=bool(given))
    if column.cumulative and not conversion_of(name, channel.unit).per_interval:
        raise LogError(
            f"{name} is set as a running total, but is read in {channel.unit}. "
            'Set its `unit` to an energy, such as "MJ/m2".'
        )
    return channel
