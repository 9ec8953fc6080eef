"""An open store: queries, inserts, transactions and the key-value table internal.meta."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import duckdb
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Row = dict[str, Any]
Columns = dict[str, NDArray[Any]]
Parameters = Sequence[object] | Mapping[str, object]


class Store:
    """Get one from `writing` or `reading`. Users' text goes in parameters, never into the SQL itself."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection
        self._in_transaction = False
        self._deferred: dict[str, list[pa.Table]] | None = None

    def execute(self, sql: str, parameters: Parameters = ()) -> None:
        self._connection.execute(sql, parameters)

    def rows(self, sql: str, parameters: Parameters = ()) -> list[tuple[Any, ...]]:
        return self._connection.execute(sql, parameters).fetchall()

    def records(self, sql: str, parameters: Parameters = ()) -> list[dict[str, Any]]:
        """Return each row as a dict by column name."""
        return [row for (row,) in self.rows(f"SELECT whole_row FROM ({sql}) AS whole_row", parameters)]

    def value(self, sql: str, parameters: Parameters = ()) -> Any:
        """Return the first cell of the result, or None if it has no rows."""
        rows = self.rows(sql, parameters)
        return rows[0][0] if rows else None

    def frame(self, sql: str, parameters: Parameters = ()) -> "pd.DataFrame":
        return self._connection.execute(sql, parameters).df()

    def arrow(self, sql: str, parameters: Parameters = ()) -> "pa.Table":
        return self._connection.sql(sql, params=parameters or None).to_arrow_table()

    @contextmanager
    def registered(self, name: str, rows: object) -> Iterator[None]:
        """Let SQL read an Arrow table or stream as the table `name`."""
        self._connection.register(name, rows)
        try:
            yield
        finally:
            with suppress(duckdb.Error):  # a failed transaction refuses even this, and has its own error
                self._connection.unregister(name)

    def insert(self, table: str, rows: "pa.Table") -> None:
        """Append rows, matching columns by name."""
        if len(rows) and self._deferred is not None:
            self._deferred.setdefault(table, []).append(rows)
        elif len(rows):
            # DuckDB keeps a registered table until the transaction ends, but frees a stream once it is read.
            with self.registered("new_rows", rows.__arrow_c_stream__()):
                self.execute(f"INSERT INTO {table} BY NAME SELECT * FROM new_rows")

    @contextmanager
    def deferred_inserts(self) -> Iterator[None]:
        """Gather each `insert` of the block, and run one for each table at its end. A statement costs milliseconds."""
        import pyarrow as pa

        deferred: dict[str, list[pa.Table]] = {}
        self._deferred = deferred
        try:
            yield
        finally:
            self._deferred = None
        for table, parts in deferred.items():
            self.insert(table, pa.concat_tables(parts, promote_options="default").combine_chunks())

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. An inner transaction joins the outer one."""
        if self._in_transaction:
            yield
            return
        self.execute("BEGIN")
        self._in_transaction = True
        try:
            yield
            self.execute("COMMIT")
        except BaseException:
            with suppress(duckdb.Error):  # a failed commit has rolled back already
                self.execute("ROLLBACK")
            raise
        finally:
            self._in_transaction = False

    @contextmanager
    def leaving_a_core(self) -> Iterator[None]:
        """Let queries use one thread fewer, while the caller computes. Threads that wait for a core only cost time."""
        threads = self.value("SELECT current_setting('threads')")
        self.execute(f"SET threads = {max(threads - 1, 1):d}")
        try:
            yield
        finally:
            with suppress(duckdb.Error):  # a store that has failed has its own error
                self.execute(f"SET threads = {threads:d}")

    def get_meta(self, key: str) -> str | None:
        value: str | None = self.value("SELECT value FROM internal.meta WHERE key = ?", [key])
        return value

    def set_meta(self, key: str, value: str) -> None:
        if self.get_meta(key) != value:
            with self.transaction():
                self.execute("DELETE FROM internal.meta WHERE key = ?", [key])
                self.execute("INSERT INTO internal.meta VALUES (?, ?)", [key, value])


def columns_of(store: Store, sql: str, parameters: Sequence[object]) -> Columns:
    """Return a result as one array for each column. NULL becomes NaN."""
    table = store.arrow(sql, parameters)
    return {name: table[name].to_numpy() for name in table.column_names}


def table_rows(store: Store, view: str, collector: str | None = None) -> list[Row]:
    """Return a table or view, whole or for one collector, in order of its columns."""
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
