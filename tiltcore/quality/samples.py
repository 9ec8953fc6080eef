"""Samples as they were read, and how to take those of each file. A pass with nothing new needs only this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntFlag

from schemas.channels import Conversion
from schemas.settings import Column, Log, StampMark
from schemas.units import conversion_of
from tiltcore.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Origin:
    """How to take one file's samples. Where files disagree, the higher `rank` is kept."""

    rank: int
    mark: StampMark
    conversions: Mapping[str, Conversion]


def origin_of(log: Log, units: Mapping[str, str], default_stamp: StampMark, rank: int = 0) -> Origin:
    """Return how to take a file's samples, from its settings and the units and stamp that the reader found."""
    conversions = {}
    for channel, unit in units.items():
        column = log.columns.get(channel) or Column(column=(channel,))
        conversion = conversion_of(channel, column.unit_for(channel) or unit)
        conversions[channel] = replace(
            conversion, factor=conversion.factor * column.scale, cumulative=column.cumulative
        )
    return Origin(rank, log.stamp or default_stamp, conversions)


class RowMark(IntFlag):
    """What the reader noted about a row. The bits are stored."""

    SPARSE = 1  # it holds one sensor's values, so NaN means no sample
    UNFINISHED = 2  # it had no line end yet, so its last value may be cut short


@dataclass(frozen=True)
class SampleRows:
    """Samples of any number of files, in any order.

    Attributes:
        marks: Each row's RowMark bits, or None if no row has any.
        suspect: For the channels that have any, the values that their file marks as questionable.
    """

    source: Ints
    line: Ints
    stamp_ms: Ints
    values: Mapping[str, Floats]
    marks: Ints | None = None
    suspect: Mapping[str, Bools] = field(default_factory=dict)

    def __getitem__(self, rows: Bools | Ints) -> "SampleRows":
        return SampleRows(
            self.source[rows],
            self.line[rows],
            self.stamp_ms[rows],
            {name: column[rows] for name, column in self.values.items()},
            None if self.marks is None else self.marks[rows],
            {name: column[rows] for name, column in self.suspect.items()},
        )
