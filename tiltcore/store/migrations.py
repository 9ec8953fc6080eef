"""The store's format: how a new store is made, and how an older one is brought up to date.

schemas/sql/*.sql make a new store. schemas/sql/migrations/N_*.sql change the tables of format N - 1 into those of
format N. A migration makes the views anew, so its scripts leave them out.
"""

from collections.abc import Iterator
from importlib.resources import files

import duckdb

from tiltcore.store.connection import Store

FORMAT_VERSION = 2


def create_tables(store: Store) -> None:
    with store.transaction():
        for script in _scripts("sql"):
            store.execute(script)
        store.set_meta("format_version", str(FORMAT_VERSION))


def format_of(store: Store) -> int:
    return int(store.get_meta("format_version") or 0)


def migrate(store: Store) -> None:
    """Apply every step in one transaction, so that a crash leaves the old format whole."""
    with store.transaction():
        for version in range(format_of(store) + 1, FORMAT_VERSION + 1):
            _change_tables(store, version)
        for script in _scripts("sql"):
            for statement in duckdb.extract_statements(script):
                _, is_view, definition = statement.query.partition("CREATE VIEW ")
                if is_view:
                    store.execute(f"CREATE OR REPLACE VIEW {definition}")
        store.set_meta("format_version", str(FORMAT_VERSION))


def _change_tables(store: Store, version: int) -> None:
    for script in _scripts("sql/migrations", f"{version}_"):
        store.execute(script)


def _scripts(folder: str, prefix: str = "") -> Iterator[str]:
    for path in sorted(files("schemas").joinpath(folder).iterdir(), key=lambda path: path.name):
        if path.name.startswith(prefix) and path.name.endswith(".sql"):
            yield path.read_text(encoding="utf-8")
