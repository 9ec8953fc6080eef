"""An open store: queries, inserts, transactions and small remembered values."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import duckdb

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Parameters = Sequence[object] | Mapping[str, object]


class Store:
    """Get one from `writing` or `reading`. Users' text goes in parameters, never into the SQL itself."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection
        self._in_transaction = False

    def execute(self, sql: str, parameters: Parameters = ()) -> None:
        self._connection.execute(sql, parameters)

    def rows(self, sql: str, parameters: Parameters = ()) -> list[tuple[Any, ...]]:
        return self._connection.execute(sql, parameters).fetchall()

    def records(self, sql: str, parameters: Parameters = ()) -> list[dict[str, Any]]:
        """Each row by its columns' names."""
        return [row for (row,) in self.rows(f"SELECT whole_row FROM ({sql}) AS whole_row", parameters)]

    def value(self, sql: str, parameters: Parameters = ()) -> Any:
        """The first cell of the result, or None if it has no rows."""
        rows = self.rows(sql, parameters)
        return rows[0][0] if rows else None

    def frame(self, sql: str, parameters: Parameters = ()) -> "pd.DataFrame":
        return self._connection.execute(sql, parameters).df()

    def arrow(self, sql: str, parameters: Parameters = ()) -> "pa.Table":
        return self._connection.sql(sql, params=parameters or None).to_arrow_table()

    @contextmanager
    def lent(self, name: str, rows: "pa.Table") -> Iterator[None]:
        """Let SQL read `rows` as the table `name`."""
        self._connection.register(name, rows)
        try:
            yield
        finally:
            with suppress(duckdb.Error):  # a failed transaction refuses even this, and has its own error
                self._connection.unregister(name)

    def insert(self, table: str, rows: "pa.Table") -> None:
        """Append rows, matching columns by name."""
        if len(rows):
            with self.lent("new_rows", rows):
                self.execute(f"INSERT INTO {table} BY NAME SELECT * FROM new_rows")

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

    def recall(self, key: str) -> str | None:
        remembered: str | None = self.value("SELECT value FROM internal.meta WHERE key = ?", [key])
        return remembered

    def remember(self, key: str, value: str) -> None:
        if self.recall(key) != value:
            with self.transaction():
                self.execute("DELETE FROM internal.meta WHERE key = ?", [key])
                self.execute("INSERT INTO internal.meta VALUES (?, ?)", [key, value])
