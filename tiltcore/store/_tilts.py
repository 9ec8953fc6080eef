"""Writes and reads the tables of tilts, schedules and advice."""

from collections.abc import Sequence
from typing import Any

from tiltcore.store._store import Store

Row = dict[str, Any]


def sky_hours_digest(store: Store) -> str:
    """Changes whenever an hour of the weather does."""
    return str(store.rows("SELECT count(*), bit_xor(hash(hours)) FROM internal.sky_hours AS hours"))


def table_rows(store: Store, view: str, collector: str | None = None) -> list[Row]:
    """One of these tables, whole or for one collector, in order of its columns."""
    rows = store.records(f"SELECT * FROM {view} AS one ORDER BY one")
    return [row for row in rows if collector is None or row["collector"] == collector]


def append_rows(store: Store, table: str, rows: Sequence[Row]) -> None:
    import pyarrow as pa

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


def stored_curves(store: Store) -> dict[str, list[float]]:
    """Each collector's kWh/m² at every tilt, month after month."""
    return dict(store.rows("SELECT collector, curves FROM internal.collector_years"))
