"""The sheets of a workbook, each as lines of tab-separated text."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from io import SEEK_END
from itertools import islice
from typing import IO, TYPE_CHECKING

import numpy as np

from tiltcore.logs.archives import ZIP, Content
from tiltcore.logs.limits import (
    MAX_WORKBOOK_BYTES,
    MAX_WORKBOOK_CELLS,
    MIB,
    UnreadableError,
    check_columns,
    check_size,
)
from tiltcore.logs.text import HEAD_LINES, Block

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BLOCK_CELLS = 500_000
_DAMAGED = "The workbook is damaged, locked by a password, or still being copied. Save it again."


def is_workbook(content: Content) -> bool:
    """Return whether a file is a workbook. Any other zip has been unpacked by now."""
    return content.start.startswith((ZIP, _OLD_EXCEL))


class Sheet:
    """Lines are the sheet's row numbers, counted on from `lines_before`."""

    is_head_unfinished = can_grow = False

    def __init__(self, cells: "CalamineSheet", lines_before: int) -> None:
        self._cells, self._lines_before = cells, lines_before
        self._margin = "\t" * (cells.start or (0, 0))[1]
        self.head = list(islice(self._lines(), HEAD_LINES))

    def _lines(self) -> Iterator[str]:
        for row in self._cells.iter_rows():
            yield self._margin + "\t".join(
                [repr(one).removesuffix(".0") if type(one) is float else _text(one) for one in row]
            )

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
        lines, line = self._lines(), self._lines_before + 1
        while rows := list(islice(lines, _BLOCK_CELLS // self._cells.width)):
            yield Block("\n".join([*rows, ""]).encode("utf-8", "replace"), np.arange(line, line + len(rows)))
            line += len(rows)


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return " ".join(cell.replace('"', "").split())
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return f"{cell} 00:00:00" if isinstance(cell, date) and not isinstance(cell, datetime) else str(cell)


def sheets(content: Content) -> Iterator[Sheet]:
    """Yield each sheet that has cells, in the workbook's order."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with content.open_seekable() as file:
        size_bytes = file.seek(0, SEEK_END)
        check_size(size_bytes, content.totals.packed_bytes, MAX_WORKBOOK_BYTES)
        if content.start.startswith(ZIP):
            content.count(_check_unpacked(file, size_bytes))
        file.seek(0)
        lines_before = 0
        try:
            book = CalamineWorkbook.from_filelike(file)
            for name in [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]:
                cells = book.get_sheet_by_name(name)
                if cells.end:
                    yield Sheet(cells, lines_before)
                    lines_before += cells.end[0] + 1
        except BaseException as error:
            # Calamine's errors share no base with the panics that damaged files also cause.
            if type(error).__module__.split(".")[0] not in ("python_calamine", "pyo3_runtime"):
                raise
            raise UnreadableError(_DAMAGED) from None


def _check_unpacked(file: IO[bytes], packed_bytes: int) -> int:
    """Return the size that an .xlsx file unpacks to. Raises UnreadableError past a limit."""
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked_bytes = sum(one.file_size for one in archive.infolist())
            check_size(unpacked_bytes, packed_bytes, MAX_WORKBOOK_BYTES)
            for member in archive.infolist():
                with archive.open(member) as part:
                    _check_extent(part)
            return unpacked_bytes
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise UnreadableError(_DAMAGED) from None


def _check_extent(part: IO[bytes]) -> None:
    """A sheet is held in memory as a full rectangle, so one far cell can cost gigabytes."""
    rows, columns, overlap = 0, 0, b""
    while read := part.read(4 * MIB):
        found = re.findall(rb"""r=["']([A-Z]{1,7})(\d{1,10})["']""", overlap + read)
        for letters in {letters for letters, _ in found}:
            columns = max(columns, sum((code - 64) * 26**power for power, code in enumerate(letters[::-1])))
        rows, overlap = max([rows, *map(int, {digits for _, digits in found})]), read[-24:]
        check_columns(columns)
        if rows * columns > MAX_WORKBOOK_CELLS:
            raise UnreadableError(
                f"A sheet spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells. Save it as CSV."
            )
