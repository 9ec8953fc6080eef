"""Writes and reads the tables of tilts, schedules and advice."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from schemas._arrays import Floats
from tiltcore.store._store import Store

Row = dict[str, Any]


def sky_hours_digest(store: Store) -> str:
    """Changes whenever an hour of the weather does."""
    return str(store.rows("SELECT count(*), bit_xor(hash(hours)) FROM internal.sky_hours AS hours"))


def table_rows(store: Store, view: str, collector: str | None = None) -> list[Row]:
    """One of these tables, whole or for one collector, in order of its columns."""
    where, parameters = ("", []) if collector is None else ("WHERE collector = ?", [collector])
    rows: list[Row] = store.arrow(f"SELECT * FROM {view} {where} ORDER BY ALL", parameters).to_pylist()
    return rows


def append_rows(store: Store, table: str, rows: Sequence[Row]) -> None:
    store.insert(f"internal.{table}", pa.Table.from_pylist(rows))


def replace_rows(store: Store, table: str, rows: Sequence[Row]) -> None:
    with store.transaction():
        store.execute(f"DELETE FROM internal.{table}")
        append_rows(store, table, rows)


def refresh_rows(store: Store, table: str, rows: Sequence[Row]) -> None:
    """As `replace_rows`, but the store is not touched if it holds these rows already."""
    stored = table_rows(store, f"internal.{table}")
    if len(stored) != len(rows) or any(row not in stored for row in rows):
        replace_rows(store, table, rows)


def replace_curves(store: Store, curves: Mapping[str, Floats]) -> None:
    """Each collector's kWh/m², as 12 months by tilts."""
    rows = [
        {"collector": name, "month": month, "kwh_m2": curve}
        for name, months in curves.items()
        for month, curve in enumerate(months, start=1)
    ]
    replace_rows(store, "month_curves", rows)


def stored_curves(store: Store, collector: str) -> Floats | None:
    sql = "SELECT kwh_m2 FROM internal.month_curves WHERE collector = ? ORDER BY month"
    curves = store.arrow(sql, [collector])["kwh_m2"]
    return np.array(curves.combine_chunks().flatten()).reshape(12, -1) if len(curves) else None
