"""Writes and reads samples in bulk."""

import numpy as np
import pyarrow as pa

from tiltcore.logs import Batch
from tiltcore.store.connection import Store


def add_rows(store: Store, source_id: int, batch: Batch, ids: dict[str, int]) -> None:
    """Store a batch's samples and rejected rows. `ids` numbers the channels."""
    values = {f"v{ids[name]}": pa.array(column, from_pandas=True) for name, column in batch.values.items()}
    source = np.full(len(batch.lines), source_id, np.int32)
    store.insert(
        "internal.samples",
        pa.table({"source": source, "line": batch.lines, "stamp_ms": batch.stamps_ms} | values),
    )
    rejections = [{"source": source_id, "line": row.line, "reason": row.reason} for row in batch.rejected]
    if rejections:
        store.insert("internal.rejections", pa.Table.from_pylist(rejections))


def samples_by_utc_day(store: Store, first_ms: int, end_ms: int) -> dict[int, int]:
    """Return the number of rows on each UTC day, counted from 1970."""
    sql = "SELECT stamp_ms // 86400000, count(*) FROM internal.samples WHERE stamp_ms BETWEEN ? AND ? GROUP BY ALL"
    return dict(store.rows(sql, [first_ms, end_ms]))


def samples_between(store: Store, first_ms: int, end_ms: int) -> pa.Table:
    """Return the rows stamped from `first_ms` up to, but not at, `end_ms`."""
    return store.arrow(
        f"SELECT * FROM internal.samples WHERE stamp_ms >= {first_ms:d} AND stamp_ms < {end_ms:d}"
    )
