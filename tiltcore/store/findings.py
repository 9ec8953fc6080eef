"""Reads what faults are judged from, and keeps the daily evidence and the findings."""

from collections.abc import Mapping, Sequence

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.store.connection import Columns, Row, Store, columns_of

Days = tuple[int, int]


def logged_channels(store: Store) -> set[str]:
    """The radiation channels that have any row."""
    return {name for (name,) in store.rows("SELECT DISTINCT channel FROM internal.daily WHERE has_readings")}


def hour_parts(store: Store, channel: str) -> Columns:
    sql = "SELECT start_s, day, flags, seconds, mean FROM internal.hour_parts WHERE channel = ?"
    return columns_of(store, sql, [channel])


def top_hours(store: Store, channel: str) -> Columns:
    sql = "SELECT start_s, day, top_wh_m2 FROM internal.hourly WHERE channel = ? AND top_wh_m2 > 0"
    return columns_of(store, sql, [channel])


def sky_hours_between(store: Store, days: Days) -> Columns:
    return columns_of(store, "SELECT * FROM internal.sky_hours WHERE day BETWEEN ? AND ?", days)


def long_readings(store: Store, channel: str, days: Days, offset_s: int) -> Columns:
    """One reading of each day on which readings last over two minutes: its day, middle and length.

    Days are cut at a fixed offset from UTC, so the hours that summer time could move are left out.
    """
    return columns_of(
        store,
        """SELECT (middle_s + $4) // 86400 AS day, min(middle_s) AS middle_s, arg_min(seconds, middle_s) AS seconds
        FROM (
            SELECT epoch_us(start) // 1000000 + seconds // 2 AS middle_s, seconds FROM internal.readings
            WHERE seconds > 120 AND channel = (SELECT id FROM internal.channels WHERE name = $1)
                AND start BETWEEN to_timestamp($2::BIGINT * 86400 - $4) AND to_timestamp(($3::BIGINT + 1) * 86400 - $4)
        ) WHERE (middle_s + $4) % 86400 BETWEEN 7200 AND 79200 GROUP BY 1""",
        [channel, *days, offset_s],
    )


def day_errors(store: Store, plane: str, model: str) -> Columns:
    """Each scored day's measured sum and error. Whole numbers make the sums exact."""
    return columns_of(
        store,
        """SELECT day, sum((measured * 1000)::BIGINT)::BIGINT AS measured,
            sum(((modelled - measured) * 1000)::BIGINT)::BIGINT AS error
        FROM internal.model_hours WHERE model = ? AND plane = ? GROUP BY day""",
        [model, plane],
    )


def last_readings(store: Store) -> list[tuple[str, int, int, bool]]:
    """For each radiation channel: the end and length of its last reading, and whether it logs by day alone."""
    found = []
    sql = "SELECT channel, min(day), max(day) FROM internal.daily WHERE has_readings GROUP BY ALL"
    for channel, first_day, last_day in store.rows(sql):
        last_hour_s, night_s = store.rows(
            """SELECT max(start_s), coalesce(sum(seconds) FILTER (NOT is_daylight), 0) FROM internal.hour_parts
            WHERE channel = ? AND day > ?""",
            [channel, last_day - 3],
        )[0]
        start_s, seconds = store.rows(
            """SELECT epoch_us(max(start)) // 1000000, arg_max(seconds, start) FROM internal.readings
            WHERE start >= to_timestamp(?) AND channel = (SELECT id FROM internal.channels WHERE name = ?)""",
            [last_hour_s - 3600, channel],
        )[0]
        found.append((channel, start_s + seconds, seconds, last_day - first_day >= 2 and night_s < 6 * 3600))
    return found


def recent_coverage(store: Store, channel: str, end_s: int) -> list[tuple[int, float]]:
    """The logged minutes of each hour in the two days before `end_s`."""
    return store.rows(
        """SELECT start_s, sum(seconds) / 60 FROM internal.hour_parts
        WHERE channel = $1 AND start_s BETWEEN $2 - 2 * 86400 AND $2 GROUP BY ALL ORDER BY ALL""",
        [channel, end_s],
    )


def changed_days(store: Store, seen_revision: int) -> Days | None:
    first, last = store.rows(
        "SELECT min(day), max(day) FROM internal.days WHERE revision > ?", [seen_revision]
    )[0]
    return None if first is None else (first, last)


def forget_evidence(store: Store, days: Days) -> None:
    store.execute("DELETE FROM internal.day_evidence WHERE day BETWEEN ? AND ?", days)


def add_evidence(store: Store, channel: str, topic: str, days: Ints, measures: Floats) -> None:
    """`measures` has a row for each day."""
    import pyarrow as pa

    lists = pa.FixedSizeListArray.from_arrays(measures.ravel(), measures.shape[1])
    labels = {"channel": pa.repeat(channel, len(days)), "topic": pa.repeat(topic, len(days))}
    store.insert("internal.day_evidence", pa.table({"day": days, "measures": lists} | labels))


def stored_evidence(store: Store, channel: str, topic: str, days: Days) -> Floats:
    table = store.arrow(
        "SELECT day, measures FROM internal.day_evidence WHERE channel = ? AND topic = ? AND day BETWEEN ? AND ?",
        [channel, topic, *days],
    )
    measures: Floats = table["measures"].combine_chunks().flatten().to_numpy().reshape(len(table), -1)
    return measures[np.argsort(table["day"].to_numpy())]


def replace_findings(store: Store, rows: Sequence[Row], *, stale: bool) -> None:
    """Replace the `stale` findings, or else all the others. Only rows that differ are touched."""
    sql = """SELECT * REPLACE (epoch("first")::BIGINT AS "first", epoch("last")::BIGINT AS "last")
        FROM internal.findings WHERE (kind = 'stale') = ?"""
    stored: Mapping[str, Row] = {row["key"]: row for row in store.records(sql, [stale])}
    fresh = [row for row in rows if stored.get(row["key"]) != row]
    outdated = stored.keys() - {row["key"] for row in rows if stored.get(row["key"]) == row}
    with store.transaction():
        if outdated:
            store.execute("DELETE FROM internal.findings WHERE key IN ?", [sorted(outdated)])
        if fresh:
            import pyarrow as pa

            with store.registered("fresh", pa.Table.from_pylist(fresh)):
                store.execute(
                    """INSERT INTO internal.findings BY NAME
                    SELECT * REPLACE (to_timestamp("first") AS "first", to_timestamp("last") AS "last") FROM fresh"""
                )
