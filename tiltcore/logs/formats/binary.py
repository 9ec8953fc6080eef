"""Workbooks and netCDF, which libraries read: each sheet, or each CF time axis, as lines of tab-separated text."""

import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from io import SEEK_END
from itertools import islice, product
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from schemas.errors import LogError, MissingExtraError
from schemas.settings import Log, StampMark
from tiltcore.arrays import Floats
from tiltcore.logs.cells import places_of
from tiltcore.logs.files import (
    MAX_IN_MEMORY_BYTES,
    MAX_NETCDF_ROWS,
    MAX_WORKBOOK_BYTES,
    MAX_WORKBOOK_CELLS,
    MIB,
    ZIP,
    Content,
    UnreadableError,
    check_columns,
    check_size,
)
from tiltcore.logs.layout import Layout, wanted_headers
from tiltcore.logs.text import HEAD_LINES, Block, Source

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BLOCK_CELLS = 500_000
_DAMAGED_WORKBOOK = "The workbook is damaged, locked by a password, or still being copied. Save it again."

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_MAX_SERIES = 16  # of one variable, as for several heights or sensors. More is a grid or a spectrum.
_MAX_STAMP_MS = 1e14
_SITE_NAMES = {
    "latitude": ("latitude", "lat", "station_latitude", "geospatial_lat_min"),
    "longitude": ("longitude", "lon", "station_longitude", "geospatial_lon_min"),
    "altitude": ("altitude", "alt", "elevation", "station_altitude"),
}
_DAMAGED_NETCDF = "The netCDF file is damaged, or is still being copied. Copy it again."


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
                [repr(one).removesuffix(".0") if type(one) is float else _cell_text(one) for one in row]
            )

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
        lines, line = self._lines(), self._lines_before + 1
        while rows := list(islice(lines, _BLOCK_CELLS // self._cells.width)):
            yield Block("\n".join([*rows, ""]).encode("utf-8", "replace"), np.arange(line, line + len(rows)))
            line += len(rows)


def _cell_text(cell: object) -> str:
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
            raise UnreadableError(_DAMAGED_WORKBOOK) from None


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
        raise UnreadableError(_DAMAGED_WORKBOOK) from None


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


class _Series(NamedTuple):
    """One column: a variable, at one place in each dimension but the time's, where the place is None."""

    name: str
    variable: Any
    places: tuple[int | None, ...]

    def read(self, rows: slice) -> pa.Array:
        values = self.variable[tuple(rows if place is None else place for place in self.places)]
        plain = np.ma.getdata(values)
        return pa.array(plain.astype(plain.dtype.newbyteorder("=")), mask=np.ma.getmaskarray(values))


def is_netcdf(content: Content) -> bool:
    return content.start.startswith(_SIGNATURES)


def netcdf_tables(content: Content, log: Log) -> Iterator[tuple[Source, Layout]]:
    """Yield a table for each time axis. Its lines count the times from 1."""
    try:
        import netCDF4
    except ImportError:
        raise MissingExtraError(
            "To read netCDF, install the extra tiltcore[netcdf]: `pip install netCDF4`."
        ) from None
    whole = content.read_whole() if content.depth else None
    with _library_errors():
        # The padding is for the library, which reads a classic header in blocks that may pass the end.
        dataset = netCDF4.Dataset(content.path, memory=whole and whole + bytes(8192))
    with dataset:
        with _library_errors():
            _check_complete(dataset, len(whole) if whole else content.totals.packed_bytes)
            tables = [_Variables(content, dataset, time, log) for time in _time_variables(dataset)]
            layouts = [table.layout() for table in tables]
        if not tables:
            raise LogError(
                'The netCDF file has no time variable, with units such as "seconds since 2024-01-01".'
            )
        yield from zip(tables, layouts, strict=True)


@contextmanager
def _library_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of attributes that break the conventions
            yield
    except (OSError, RuntimeError, IndexError, UnicodeError, AttributeError):
        raise UnreadableError(_DAMAGED_NETCDF) from None


def _attribute(holder: Any, name: str) -> str:
    return " ".join(str(holder.getncattr(name)).split())[:500] if name in holder.ncattrs() else ""


def _is_numeric(variable: Any) -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.datatype.kind in "fiu"


def _check_complete(dataset: Any, size_bytes: int) -> None:
    """Refuse a classic file that is too short for its contents: the library would read zeros past its end."""

    def padded(length: int) -> int:
        return -(-length // 4) * 4

    def attribute_bytes(holder: Any) -> int:
        values = {name: holder.getncattr(name) for name in holder.ncattrs()}
        lengths = {
            name: len(one) if isinstance(one, str) else np.asarray(one).nbytes for name, one in values.items()
        }
        return 8 + sum(12 + padded(len(name)) + padded(length) for name, length in lengths.items())

    if dataset.data_model.startswith("NETCDF3"):
        least_bytes = (
            24 + attribute_bytes(dataset) + sum(8 + padded(len(name)) for name in dataset.dimensions)
        )
        for name, one in dataset.variables.items():
            least_bytes += 20 + padded(len(name)) + 4 * one.ndim + attribute_bytes(one)
            least_bytes += math.prod(one.shape) * one.dtype.itemsize
        if size_bytes < least_bytes:
            raise UnreadableError(_DAMAGED_NETCDF)


def _time_variables(dataset: Any) -> list[Any]:
    """Return one for each dimension of time, preferring the variable that is named after it."""
    by_dimension = {}
    for group in (dataset, *dataset.groups.values()):
        times = [one for one in group.variables.values() if one.ndim == 1 and _is_numeric(one)]
        for one in sorted(times, key=lambda one: (one.name == one.dimensions[0], one.name.lower() == "time")):
            if " since " in _attribute(one, "units").lower():
                by_dimension[group.path, one.dimensions[0]] = one
    return list(by_dimension.values())


def _series_along(time: Any) -> Iterator[_Series]:
    for name, variable in time.group().variables.items():
        if time.dimensions[0] not in variable.dimensions or not _is_numeric(variable):
            continue
        axis = variable.dimensions.index(time.dimensions[0])
        count = math.prod(size for at, size in enumerate(variable.shape) if at != axis)
        is_time = name == _attribute(time, "bounds") or " since " in _attribute(variable, "units").lower()
        if count <= _MAX_SERIES and not is_time:
            places = [[None] if at == axis else range(size) for at, size in enumerate(variable.shape)]
            for number, place in enumerate(product(*places), 1):
                yield _Series(name if count == 1 else f"{name}.{number}", variable, place)


def _check_chunks(variable: Any) -> None:
    """A compressed variable is unpacked a whole chunk at a time."""
    chunks = variable.chunking()
    if isinstance(chunks, list):
        if math.prod(chunks) * variable.dtype.itemsize > MAX_IN_MEMORY_BYTES:
            raise UnreadableError(
                f"The variable {variable.name} is stored in chunks above the limit of {MAX_IN_MEMORY_BYTES // MIB} MiB."
            )
        variable.set_var_chunk_cache(size=MIB)


class _Variables:
    """The variables along one time axis, as lines of tab-separated text."""

    is_head_unfinished = can_grow = False

    def __init__(self, content: Content, dataset: Any, time: Any, log: Log) -> None:
        self._dataset, self._time, self._series = dataset, time, list(_series_along(time))
        self._names = (time.name, *(series.name for series in self._series))
        check_columns(len(self._names))
        if len(time) > MAX_NETCDF_ROWS:
            raise UnreadableError(
                f"The netCDF file has more than the limit of {MAX_NETCDF_ROWS:,} times. Split it."
            )
        by_number = {
            one - 1 for column in log.columns.values() for one in column.column if isinstance(one, int)
        }
        by_name = {place for name in wanted_headers(log) for place in places_of(name, self._names)}
        self._wanted = by_number | by_name if log.columns else set(range(len(self._names)))
        read = [time, *(one.variable for place, one in enumerate(self._series, 1) if place in self._wanted)]
        check_size(len(time) * time.dtype.itemsize, content.totals.packed_bytes)
        for variable in read:
            _check_chunks(variable)
        self._origin_ms, self._unit_ms = _time_scale(time)
        self.head = self._text(slice(0, HEAD_LINES)).decode().splitlines() if len(time) else []

    def _stamps_ms(self, numbers: Any) -> Floats:
        return np.asarray(self._origin_ms + np.ma.filled(numbers.astype(float), np.nan) * self._unit_ms)

    def _text(self, rows: slice) -> bytes:
        stamps_ms = self._stamps_ms(self._time[rows])
        is_missing = ~(np.abs(stamps_ms) < _MAX_STAMP_MS)
        # Fractions of a day or an hour come back a little off the second.
        resolution_ms = 1000 if self._unit_ms > 1000 else 1
        whole_ms = (
            np.rint(np.where(is_missing, 0, stamps_ms) / resolution_ms).astype(np.int64) * resolution_ms
        )
        columns = [pa.array(whole_ms, pa.timestamp("ms"), mask=is_missing)]
        for place, series in enumerate(self._series, 1):
            columns.append(series.read(rows) if place in self._wanted else pa.nulls(len(whole_ms), pa.int8()))
        text = pa.BufferOutputStream()
        table = pa.table(columns, names=list(map(str, range(len(columns)))))
        csv.write_csv(table, text, csv.WriteOptions(include_header=False, delimiter="\t"))
        return bytes(text.getvalue())

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
        count = _BLOCK_CELLS // max(len(self._names), 10)
        for first in range(0, len(self._time), count):
            end = min(first + count, len(self._time))
            with _library_errors():
                text = self._text(slice(first, end))
            yield Block(text, np.arange(first, end) + 1)

    def layout(self) -> Layout:
        dataset, width = self._dataset, len(self._names)
        descriptions = {
            one.name: [_attribute(one.variable, key) for key in ("standard_name", "long_name")]
            for one in self._series
        }
        layout = Layout(
            "\t", width, width, 0, self._names, time=((0, "stamp"),), decimal=".", format="netcdf"
        )
        return replace(
            layout,
            unit_row=("", *(_attribute(one.variable, "units") for one in self._series)),
            legends={name: "; ".join(filter(None, texts)) for name, texts in descriptions.items()},
            preamble="\n".join(
                f"{name}: {_attribute(dataset, name)}" for name in dataset.ncattrs()[:HEAD_LINES]
            ),
            sample=tuple(line.split("\t") for line in self.head),
            clock=UTC,
            fixes_the_clock=True,
            stamp=self._stamp_mark(),
            site=_site(dataset),
        )

    def _stamp_mark(self) -> StampMark:
        """Return where the first time lies within its bounds. Without bounds it is the end, as in any log."""
        bounds = self._time.group().variables.get(_attribute(self._time, "bounds"))
        if bounds is None or bounds.shape != (len(self._time), 2) or not self.head or not _is_numeric(bounds):
            return "end"
        _check_chunks(bounds)
        start, end = sorted(np.ma.filled(bounds[0].astype(float), np.nan).tolist())
        share = (float(self._time[0]) - start) / (end - start) if end > start else 1
        return "start" if share < 0.25 else "middle" if share < 0.75 else "end"


def _time_scale(time: Any) -> tuple[float, float]:
    """Return the Unix milliseconds of time 0, and the milliseconds in one unit."""
    from netCDF4 import date2num

    units, calendar = _attribute(time, "units"), _attribute(time, "calendar").lower() or "standard"
    # The library passes over an offset with one digit, such as "-6:00", in silence.
    spelled = re.sub(
        r"(:\d\d(?:\.\d+)?) ?([+-])(\d)(?::(\d\d))?$",
        lambda at: f"{at[1]} {at[2]}0{at[3]}:{at[4] or '00'}",
        units,
    )
    is_nanoseconds = spelled.lower().startswith("nano")  # as xarray writes
    spelled = "micro" + spelled[4:] if is_nanoseconds else spelled
    try:
        if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
            raise ValueError(calendar)
        at_1970, a_day_later = (float(date2num(datetime(1970, 1, day), spelled, calendar)) for day in (1, 2))
    except (ValueError, TypeError, OverflowError):
        raise LogError(
            f'The time is in "{units}" of the {calendar} calendar, which is not understood.'
        ) from None
    unit_ms = round(86_400_000 / (a_day_later - at_1970), 3)
    return -at_1970 * unit_ms, unit_ms / 1000 if is_nanoseconds else unit_ms


def _site(dataset: Any) -> dict[str, str | float]:
    numbers = {
        name.lower(): one for name, one in dataset.variables.items() if one.size == 1 and _is_numeric(one)
    }
    texts = {name.lower(): _attribute(dataset, name) for name in dataset.ncattrs()}
    site: dict[str, str | float] = {}
    for key, names in _SITE_NAMES.items():
        given = (
            str(numbers[name][...].flatten()[0]) if name in numbers else texts.get(name, "") for name in names
        )
        if number := next((text for text in given if re.fullmatch(r"-?\d+\.?\d*", text)), None):
            site[key] = float(number) - 360 * (key == "longitude" and float(number) > 180)
    return site
