"""What the reader hands to the store."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from schemas.settings import StampMark
from tiltcore.arrays import Floats, Ints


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


@dataclass(frozen=True)
class Cursor:
    """Where to go on if the file grows: after its last whole line, which is followed by line `line`.

    Rows and rejections from `line` on are provisional, and are read again. `state` is the reader's own JSON.
    """

    offset_bytes: int
    line: int
    state: str


class LogStream(Protocol):
    """One pass over one file, in bounded memory. Ask for the properties after `batches` has ended."""

    def batches(self) -> Iterator[Batch]:
        """Raises LogError, at any point, if the file must be held."""

    @property
    def units(self) -> dict[str, str]:
        """For each channel read, its key in `units_of`: as set, else as the header says, else the stored unit."""

    @property
    def default_stamp(self) -> StampMark:
        """What this format's stamps mark, where the settings do not say."""

    @property
    def date_order(self) -> str | None:
        """ "dmy" or "mdy" where the file's own dates prove it. It settles doubt in the log's other files."""

    @property
    def cursor(self) -> Cursor | None:
        """None if the file cannot be read in parts, as with a workbook or an archive."""

    @property
    def warnings(self) -> list[str]:
        """What the file says against the settings that it was read by."""
