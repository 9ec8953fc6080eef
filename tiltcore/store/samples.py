"""Writes and reads samples in bulk."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from tiltcore.arrays import Floats
from tiltcore.logs import Batch
from tiltcore.quality import RowMark, SampleRows
from tiltcore.store.connection import Store


def add_rows(store: Store, source_id: int, batch: Batch, ids: dict[str, int]) -> None:
    """Store a batch's samples and rejected rows. `ids` numbers the channels."""
    values = {f"v{ids[name]}": with_nulls(column) for name, column in batch.values.items()}
    if marks := RowMark.SPARSE * batch.is_sparse | RowMark.UNFINISHED * batch.is_unfinished:
        values["marks"] = pa.array(np.full(len(batch.lines), marks, np.uint8))
    if suspect := [rows * _bit(ids[name]) for name, rows in batch.suspect.items() if rows.any()]:
        values["suspect"] = pa.array(np.bitwise_or.reduce(suspect))
    source = np.full(len(batch.lines), source_id, np.int32)
    store.insert(
        "internal.samples",
        pa.table({"source": source, "line": batch.lines, "stamp_ms": batch.stamps_ms} | values),
    )
    rejections = [{"source": source_id, "line": row.line, "reason": row.reason} for row in batch.rejected]
    if rejections:
        store.insert("internal.rejections", pa.Table.from_pylist(rejections))


def with_nulls(values: Floats) -> pa.Array:
    """Return the values, uncopied, with null for NaN. pyarrow's `from_pandas` is far slower."""
    is_present = np.packbits(~np.isnan(values), bitorder="little")
    buffers = [pa.py_buffer(is_present), pa.py_buffer(np.ascontiguousarray(values, np.float64))]
    return pa.Array.from_buffers(pa.float64(), len(values), buffers)


def _bit(channel_id: int) -> np.uint64:
    return np.uint64(1 << channel_id % 64)


def sample_rows(table: pa.Table, channel_ids: Mapping[str, int]) -> SampleRows:
    """Return rows of `internal.samples` as arrays, with the values of these channels."""
    source, line, stamp_ms = (
        table[name].to_numpy().astype(np.int64, copy=False) for name in ("source", "line", "stamp_ms")
    )
    values = {name: table[f"v{number}"].fill_null(np.nan).to_numpy() for name, number in channel_ids.items()}
    # Files that are stored together leave NULL where only some of them have a note.
    notes = (table[name].fill_null(0).to_numpy() for name in ("marks", "suspect"))
    marks, bits = (one if one.any() else None for one in notes)
    suspect = {} if bits is None else {name: bits & _bit(number) != 0 for name, number in channel_ids.items()}
    return SampleRows(source, line, stamp_ms, values, marks, suspect)


def samples_by_utc_day(store: Store, first_ms: int, end_ms: int) -> dict[int, int]:
    """Return the number of rows on each UTC day, counted from 1970."""
    sql = "SELECT stamp_ms // 86400000, count(*) FROM internal.samples WHERE stamp_ms BETWEEN ? AND ? GROUP BY ALL"
    return dict(store.rows(sql, [first_ms, end_ms]))


def samples_between(store: Store, first_ms: int, end_ms: int) -> pa.Table:
    """Return the rows stamped from `first_ms` up to, but not at, `end_ms`."""
    return store.arrow(
        f"SELECT * FROM internal.samples WHERE stamp_ms >= {first_ms:d} AND stamp_ms < {end_ms:d}"
    )
