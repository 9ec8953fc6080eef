"""Reads what faults are judged from, and keeps the findings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tiltcore.arrays import Ints
from tiltcore.store.connection import Columns, Row, Store, columns_of
from tiltcore.store.readings import channel_id_of


class LoggedChannel(NamedTuple):
    name: str
    first_day: int
    last_day: int
    step_s: float  # the usual length of a reading


class LastReading(NamedTuple):
    channel: str
    end_s: int
    seconds: int
    logs_by_day_alone: bool


def end_of_whole_hours_s(store: Store) -> int:
    """Return the end of the last hour that has been logged in full, or 0 with no readings."""
    end_s: int | None = store.value(
        """SELECT max(start_s + 3600 * (seconds >= 3600)::INT) FROM (
            SELECT start_s, sum(seconds) AS seconds FROM internal.hour_parts
            WHERE start_s = (SELECT max(start_s) FROM internal.hour_parts) GROUP BY start_s, channel
        )"""
    )
    return end_s or 0


def has_lost_readings(store: Store, first_s: int, end_s: int, flags: int) -> bool:
    """True if some channel lacks half an hour of this time, or has these flags for as long."""
    least_s: int | None = store.value(
        f"""SELECT min(seconds) FROM (
            SELECT sum(seconds * (flags & {flags:d} = 0)::INT) AS seconds FROM internal.hour_parts
            WHERE start_s BETWEEN {first_s:d} AND {end_s - 1:d} GROUP BY channel
        )"""
    )
    return (least_s or 0) <= end_s - first_s - 1800


def hours_digest(store: Store, end_s: int) -> list[int]:
    """Return numbers that change with any hour before `end_s`. A day's scores can change until the day is over."""
    parts = "hash(start_s, channel, flags, seconds, raw_mean, middle_s)"
    return [
        store.value(f"SELECT bit_xor({parts}) FROM internal.hour_parts WHERE start_s < {end_s:d}"),
        store.value(
            f"""SELECT bit_xor(hash(start_s, plane, duration_h)) FROM internal.plane_hours
            WHERE start_s BETWEEN {end_s - 2 * 86400:d} AND {end_s - 1:d}"""
        ),
    ]


def logged_channels(store: Store, end_s: int) -> list[LoggedChannel]:
    sql = """SELECT channel, min(day), max(day), median(seconds // readings) FROM internal.hour_parts
        WHERE start_s < ? GROUP BY channel"""
    return [LoggedChannel(*row) for row in store.rows(sql, [end_s])]


def hour_means(store: Store, channel: str, end_s: int) -> Columns:
    """Return the means of each hour's readings that have the same flags."""
    sql = """SELECT start_s + middle_s AS middle_s, seconds::DOUBLE AS seconds, raw_mean AS value, flags
        FROM internal.hour_parts WHERE channel = ? AND start_s < ?"""
    return columns_of(store, sql, [channel, end_s])


def step_means(store: Store, channel: str, span_s: tuple[int, int], step_s: int, left_out: int) -> Columns:
    """Return the means over steps from the start of the span, of the readings with none of the flags `left_out`."""
    first_s, end_s = span_s
    return columns_of(
        store,
        f"""SELECT
            {first_s:d} + sum(since_s * seconds)::BIGINT / sum(seconds)::BIGINT AS middle_s,
            sum(seconds)::DOUBLE AS seconds,
            sum((least(greatest(value, -1e9), 1e9) * 1e4)::BIGINT * seconds)::DOUBLE / 1e4 / sum(seconds) AS value,
            0 AS flags
        FROM (
            SELECT epoch_us(start) // 1000000 + seconds // 2 - {first_s:d} AS since_s, seconds, value
            FROM internal.readings
            WHERE channel = {channel_id_of(store, channel)} AND flags & {left_out:d} = 0
                AND start BETWEEN to_timestamp({first_s:d}) AND to_timestamp({end_s:d})
        ) WHERE since_s < {end_s - first_s:d} GROUP BY since_s // {step_s:d}""",
        [],
    )


def day_albedos(store: Store, end_s: int) -> Columns:
    sql = "SELECT day, median(albedo) AS albedo FROM internal.sky_hours WHERE start_s < ? GROUP BY day"
    return columns_of(store, sql, [end_s])


def hour_errors(store: Store, plane: str, model: str, end_s: int) -> Columns:
    sql = """SELECT start_s, measured_mw, error_mw FROM internal.hour_errors
        WHERE model = ? AND plane = ? AND start_s < ?"""
    return columns_of(store, sql, [model, plane, end_s])


def last_readings(store: Store) -> list[LastReading]:
    """Return the last reading of each channel of irradiance."""
    found = []
    sql = "SELECT channel, min(day), max(day) FROM internal.daily WHERE has_readings GROUP BY ALL"
    for channel, first_day, last_day in store.rows(sql):
        last_hour_s, night_s = store.rows(
            """SELECT max(start_s), coalesce(sum(seconds) FILTER (NOT is_daylight), 0) FROM internal.hour_parts
            WHERE channel = ? AND day > ?""",
            [channel, last_day - 3],
        )[0]
        start_s, seconds = store.rows(
            f"""SELECT epoch_us(max(start)) // 1000000, arg_max(seconds, start) FROM internal.readings
            WHERE start >= to_timestamp({last_hour_s - 3600:d}) AND channel = {channel_id_of(store, channel)}"""
        )[0]
        by_day_alone = last_day - first_day >= 2 and night_s < 6 * 3600
        found.append(LastReading(channel, start_s + seconds, seconds, by_day_alone))
    return found


def recent_coverage(store: Store, channel: str, end_s: int) -> list[tuple[int, float]]:
    """Return the logged minutes of each hour in the two days before `end_s`."""
    return store.rows(
        """SELECT start_s, sum(seconds) / 60 FROM internal.hour_parts
        WHERE channel = $1 AND start_s BETWEEN $2 - 2 * 86400 AND $2 GROUP BY ALL ORDER BY ALL""",
        [channel, end_s],
    )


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


def replace_spoiled_hours(store: Store, starts_s: Mapping[str, Ints]) -> None:
    """`starts_s` has each plane's hours."""
    import pyarrow as pa

    store.execute("DELETE FROM internal.spoiled_hours")
    for plane, start_s in starts_s.items():
        store.insert(
            "internal.spoiled_hours", pa.table({"plane": pa.repeat(plane, len(start_s)), "start_s": start_s})
        )
