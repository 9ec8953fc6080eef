"""The store's format: how a new store is made, and how an older one is brought up to date."""

from collections.abc import Callable
from importlib.resources import files

from tiltcore.store._store import Store

FORMAT_VERSION = 1

# MIGRATIONS[n] turns a store of format n into one of format n + 1.
MIGRATIONS: dict[int, Callable[[Store], None]] = {}


def create_tables(store: Store) -> None:
    scripts = sorted(files("schemas").joinpath("sql").iterdir(), key=lambda script: script.name)
    with store.transaction():
        for script in scripts:
            store.execute(script.read_text(encoding="utf-8"))
        store.remember("format_version", str(FORMAT_VERSION))


def format_of(store: Store) -> int:
    return int(store.recall("format_version") or 0)


def migrate(store: Store) -> None:
    """Apply every step in one transaction, so that a crash leaves the old format whole."""
    with store.transaction():
        for version in range(format_of(store), FORMAT_VERSION):
            MIGRATIONS[version](store)
        store.remember("format_version", str(FORMAT_VERSION))
