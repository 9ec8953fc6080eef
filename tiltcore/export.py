"""A station's tables as frames and as files."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, tzinfo
from functools import cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.errors import UsageError
from schemas.settings import Station, load_station
from tiltcore.store import copy_table, reading

_SHEET_ROWS = 1_048_575


def read_table(
    station: Station | str | Path, table: str, *, first: date | None = None, last: date | None = None
) -> pd.DataFrame:
    """Return a public table, sorted, with times in the station's zone. `first` and `last` are both included."""
    station = station if isinstance(station, Station) else load_station(station)
    with _selected(station, table, first, last) as rows:
        frame: pd.DataFrame = rows.read().to_pandas()
    for name in frame.select_dtypes("datetimetz"):
        frame[name] = frame[name].dt.tz_convert(station.site.zone)
    return frame


def export_csv(station: Station, table: str, first: date | None, last: date | None, out: TextIO) -> None:
    with _selected(station, table, first, last) as rows:
        _print_csv(rows, station.site.zone, out)


def export_file(station: Station, table: str, first: date | None, last: date | None, path: Path) -> None:
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise UsageError(f"{path} must end in one of {', '.join(_WRITERS)}.")
    draft = path.with_name(f".{path.name}.part")
    with _selected(station, table, first, last) as rows:
        try:
            draft.touch()
            write(rows, station.site.zone, draft)
            draft.replace(path)
        except OSError as error:
            raise UsageError(f"{path} cannot be written: {error.strerror or error}.") from None
        finally:
            if draft.exists():
                draft.unlink()


@contextmanager
def _selected(
    station: Station, table: str, first: date | None, last: date | None
) -> Iterator[pq.ParquetFile]:
    if first and last and last < first:
        raise UsageError(f"The first date, {first}, is after the last, {last}.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.parquet"
        with reading(station) as store:
            copy_table(store, table, station.site.zone, first, last, path)
        with pq.ParquetFile(path) as rows:
            yield rows


def _frames_with_iso_times(rows: pq.ParquetFile, zone: tzinfo) -> Iterator[pd.DataFrame]:
    """Yield the rows in parts, with times and dates as ISO 8601 text."""
    for batch in rows.iter_batches(100_000):
        frame = batch.to_pandas(types_mapper={pa.int32(): pd.Int64Dtype(), pa.int64(): pd.Int64Dtype()}.get)
        for field in batch.schema:
            if pa.types.is_timestamp(field.type) and field.type.tz:
                frame[field.name] = _iso_times(frame[field.name], zone)
            elif pa.types.is_temporal(field.type):
                frame[field.name] = batch[field.name].cast(pa.string()).to_pandas()
        yield frame


def _iso_times(utc: "pd.Series[pd.Timestamp]", zone: tzinfo) -> "pd.Series[str]":
    wall = utc.dt.tz_convert(zone).dt.tz_localize(None)
    minutes = (wall - utc.dt.tz_localize(None)).dt.total_seconds() // 60
    offsets = {
        m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02.0f}:{abs(m) % 60:02.0f}"
        for m in minutes.dropna().unique()
    }
    return pd.Series(np.datetime_as_string(wall.to_numpy(), "s"), dtype="str") + minutes.map(offsets).astype(
        "str"
    )


def _print_csv(rows: pq.ParquetFile, zone: tzinfo, out: TextIO) -> None:
    out.write(",".join(rows.schema_arrow.names) + "\n")
    texts = [field.name for field in rows.schema_arrow if pa.types.is_string(field.type)]
    for frame in _frames_with_iso_times(rows, zone):
        for name in texts:  # a spreadsheet would run text that begins like a formula
            is_risky = frame[name].str.startswith(("=", "+", "-", "@", "\t", "\r"), na=False)
            frame.loc[is_risky, name] = "'" + frame.loc[is_risky, name]
        frame.to_csv(out, header=False, index=False, lineterminator="\n", float_format="%.12g")


def _write_csv(rows: pq.ParquetFile, zone: tzinfo, path: Path) -> None:
    """Excel needs a byte-order mark to read "°" right. Plain ASCII gets none, since it trips some programs."""
    texts = [field.name for field in rows.schema_arrow if pa.types.is_string(field.type)]
    columns = (column for batch in rows.iter_batches(columns=texts) for column in batch.columns)
    is_ascii = all(pc.all(pc.string_is_ascii(column), min_count=0).as_py() for column in columns)
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as out:
        _print_csv(rows, zone, out)


def _records(rows: pq.ParquetFile, zone: tzinfo) -> Iterator[dict[str, object]]:
    for frame in _frames_with_iso_times(rows, zone):
        yield from pa.Table.from_pandas(frame, preserve_index=False).to_pylist()


def _write_json(rows: pq.ParquetFile, zone: tzinfo, path: Path) -> None:
    with path.open("w", encoding="utf-8") as out:
        out.write("[")
        for number, record in enumerate(_records(rows, zone)):
            out.write(("," if number else "") + "\n" + json.dumps(record, ensure_ascii=False, default=float))
        out.write("\n]\n")


def _write_parquet(rows: pq.ParquetFile, zone: tzinfo, path: Path) -> None:
    local = pa.timestamp("us", zone)
    schema = pa.schema(
        field.with_type(local) if getattr(field.type, "tz", None) else field for field in rows.schema_arrow
    )
    with pq.ParquetWriter(path, schema) as out:
        for batch in rows.iter_batches():
            out.write_batch(batch.cast(schema))


def _write_xlsx(rows: pq.ParquetFile, zone: tzinfo, path: Path) -> None:
    import xlsxwriter

    if rows.metadata.num_rows > _SHEET_ROWS:
        raise UsageError(
            f"{rows.metadata.num_rows:,} rows do not fit on a sheet. Use --from and --to, or .csv."
        )
    options = {"strings_to_urls": False, "constant_memory": True, "default_date_format": "yyyy-mm-dd"}
    with path.open("wb") as out, xlsxwriter.Workbook(out, options) as book:
        sheet = book.add_worksheet()
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))  # even "{=1+1}"
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(rows.schema_arrow) - 1, 24)
        sheet.write_row(0, 0, rows.schema_arrow.names, book.add_format({"bold": True}))
        cell_format = cache(lambda text: book.add_format({"num_format": text}))

        def write_time(sheet: Any, row: int, column: int, utc: datetime, *_: object) -> object:
            """A cell has no zone, so it holds the station's clock time, and its format shows the offset."""
            local = utc.astimezone(zone)
            shown = cell_format(f'yyyy-mm-dd hh:mm:ss"{local.isoformat(timespec="seconds")[19:]}"')
            return sheet.write_datetime(row, column, local.replace(tzinfo=None), shown)

        sheet.add_write_handler(datetime, write_time)
        records = (record for batch in rows.iter_batches() for record in batch.to_pylist())
        for number, record in enumerate(records, start=1):
            sheet.write_row(number, 0, [None if cell != cell else cell for cell in record.values()])  # NaN


_WRITERS: dict[str, Callable[[pq.ParquetFile, tzinfo, Path], None]] = {
    ".csv": _write_csv,
    ".json": _write_json,
    ".parquet": _write_parquet,
    ".xlsx": _write_xlsx,
}
