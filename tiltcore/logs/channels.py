"""Where each channel stands in a table, the unit that it is in, and its numbers."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from schemas.errors import LogError
from schemas.settings import Column, Log
from schemas.units import find_unit, is_foreign_unit, is_unit, split_unit, units_of
from tiltcore.arrays import Floats, Ints
from tiltcore.logs.layout import Layout, find_column
from tiltcore.logs.numbers import read_numbers


@dataclass(frozen=True)
class Channel:
    """`index` counts columns from 0. A unit that `is_set` in the settings outweighs what the file says."""

    name: str
    index: int
    unit: str
    is_set: bool = False

    def check_unit(self, text: str, line: int) -> None:
        """Holds the file if `text`, met below the first header, is another unit than the channel's."""
        if not self.is_set and (stated_unit(self.name, [text]) or self.unit) != self.unit:
            raise LogError(
                f'At line {line}, {self.name} is in "{text}" and not in {self.unit}. '
                "Set its `unit`, or split the file where the unit changes."
            )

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


def stated_unit(channel: str, texts: list[str]) -> str | None:
    """The unit in the first of these headers or unit cells that gives one."""
    for text in texts:
        spelled = text if is_unit(text) else split_unit(text)[1]
        if unit := find_unit(channel, spelled):
            return unit
        if is_foreign_unit(channel, spelled):
            raise LogError(
                f'The column for {channel} is in "{spelled}". Give its `scale` to {next(iter(units_of(channel)))}, '
                "or its `unit` if the file is wrong."
            )
    return None


def find_channels(layout: Layout, log: Log) -> list[Channel]:
    if not log.columns and not layout.channels:
        raise LogError(
            'No columns are set for this log. Add them under [logs.columns], as in ghi = "Global".'
        )
    if not log.columns:
        return [Channel(name, index, next(iter(units_of(name)))) for name, index in layout.channels.items()]
    return [_channel(name, column, layout) for name, column in log.columns.items()]


def _channel(name: str, column: Column, layout: Layout) -> Channel:
    index = find_column(f"columns.{name}", column.column, layout.names, layout.width)
    if index in dict(layout.time):
        raise LogError(f"Column {index + 1} holds the time, and cannot be {name}. Columns count from 1.")
    stored = next(iter(units_of(name)))
    if column.unit or "scale" in column.model_fields_set:
        return Channel(name, index, find_unit(name, column.unit or stored) or stored, is_set=True)
    notes = "".join(layout.notes[index : index + 1]).split("\n")
    in_cells = [split_unit(row[index])[1] for row in layout.sample[:1] if index < len(row)]
    return Channel(
        name, index, stated_unit(name, [*notes, *layout.names[index : index + 1], *in_cells]) or stored
    )
