"""The alerts that each URL has been sent. An `address` is the URL's digest."""

from collections.abc import Iterable
from typing import NamedTuple

from tiltcore.store.connection import Store


class Subject(NamedTuple):
    """What an alert is about: a row of internal.alerts_sent, less the address."""

    topic: str
    key: str
    channel: str | None = None
    first_s: int | None = None
    last_s: int | None = None


def alerted_addresses(store: Store) -> list[str]:
    return [address for (address,) in store.rows("SELECT DISTINCT address FROM internal.alerts_sent")]


def subjects_sent(store: Store, address: str) -> set[Subject]:
    sql = f"SELECT {', '.join(Subject._fields)} FROM internal.alerts_sent WHERE address = ?"
    return {Subject(*row) for row in store.rows(sql, [address])}


def change_sent(store: Store, address: str, dropped: Iterable[Subject], added: Iterable[Subject]) -> None:
    same = " AND ".join(f"{column} IS NOT DISTINCT FROM ?" for column in ("address", *Subject._fields))
    with store.transaction():
        for subject in dropped:
            store.execute(f"DELETE FROM internal.alerts_sent WHERE {same}", [address, *subject])
        for subject in added:
            store.execute("INSERT INTO internal.alerts_sent VALUES (?, ?, ?, ?, ?, ?)", [address, *subject])
