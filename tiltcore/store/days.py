"""The days of the record: which are out of date, which have changed, and the stamps that they span."""

from tiltcore.store.connection import Store

DERIVED_BY_DAY = (
    "conflicts",
    "hour_parts",
    "hourly",
    "daily",
    "sky_hours",
    "plane_hours",
    "model_hours",
    "plane_cells",
)


def mark_stale(store: Store, first_day: int, last_day: int = 2**31 - 1) -> None:
    store.execute(
        "UPDATE internal.days SET is_stale = true WHERE NOT is_stale AND day BETWEEN ? AND ?",
        [first_day, last_day],
    )


def stale_days(store: Store) -> list[int]:
    return [day for (day,) in store.rows("SELECT day FROM internal.days WHERE is_stale ORDER BY day")]


def day_span(store: Store) -> tuple[int, int] | None:
    """The first and last day of the record."""
    first, last = store.rows("SELECT min(day), max(day) FROM internal.days")[0]
    return None if first is None else (first, last)


def first_and_last_stamp_ms(store: Store, first_ms: int, end_ms: int) -> list[int]:
    """Return the first and the last stamp of the samples from `first_ms` up to `end_ms`, or an empty list."""
    # With ORDER BY and LIMIT, DuckDB skips the blocks that min and max would read.
    stamps = f"SELECT stamp_ms FROM internal.samples WHERE stamp_ms >= {first_ms:d} AND stamp_ms < {end_ms:d}"
    sql = f"({stamps} ORDER BY stamp_ms LIMIT 1) UNION ALL ({stamps} ORDER BY stamp_ms DESC LIMIT 1)"
    return [stamp_ms for (stamp_ms,) in store.rows(sql)]


def add_days(store: Store, first_day: int, last_day: int) -> None:
    """Make the list of days run without a gap between these two. New days are stale."""
    store.execute(
        "INSERT INTO internal.days SELECT range, 0, true FROM range(?, ?) ANTI JOIN internal.days ON range = day",
        [first_day, last_day + 1],
    )


def delete_derived(store: Store, first_day: int, last_day: int, first_s: int, end_s: int) -> None:
    """Readings belong to the day of their middle, which lies from `first_s` up to `end_s`."""
    if not store.value(
        "SELECT max(revision) FROM internal.days WHERE day BETWEEN ? AND ?", [first_day, last_day]
    ):
        return  # never derived
    for table in DERIVED_BY_DAY:
        store.execute(f"DELETE FROM internal.{table} WHERE day BETWEEN ? AND ?", [first_day, last_day])
    store.execute(
        """DELETE FROM internal.intervals
        WHERE start BETWEEN to_timestamp($1 - 3600) AND to_timestamp($2)
            AND epoch_us(start) // 1000000 + seconds // 2 BETWEEN $1 AND $2 - 1""",
        [first_s, end_s],
    )


def forget_days(store: Store) -> None:
    """Drop all that is derived, so that it is worked out anew."""
    for table in (*DERIVED_BY_DAY, "intervals", "flag_sets", "days"):
        store.execute(f"DELETE FROM internal.{table}")
    _next_revision(store)


def revision(store: Store) -> int:
    """Rises with every change to any day, and never falls."""
    return int(store.get_meta("revision") or 0)


def mark_changed(store: Store, first_day: int, last_day: int) -> None:
    """Give these days a new revision."""
    sql = "UPDATE internal.days SET revision = ? WHERE day BETWEEN ? AND ?"
    store.execute(sql, [_next_revision(store), first_day, last_day])


def mark_derived(store: Store, first_day: int, last_day: int) -> None:
    sql = "UPDATE internal.days SET revision = ?, is_stale = false WHERE day BETWEEN ? AND ?"
    store.execute(sql, [_next_revision(store), first_day, last_day])


def _next_revision(store: Store) -> int:
    latest = revision(store) + 1
    store.set_meta("revision", str(latest))
    return latest


def first_day_changed_since(store: Store, seen_revision: int) -> int | None:
    day: int | None = store.value("SELECT min(day) FROM internal.days WHERE revision > ?", [seen_revision])
    return day
