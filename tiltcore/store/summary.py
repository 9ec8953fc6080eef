"""Queries on a station's present state, for status and the flows' artifacts, and on the alerts that were sent."""

from collections.abc import Iterable
from typing import NamedTuple

from tiltcore.store.connection import Row, Store


class Finding(NamedTuple):
    """A finding without its evidence. Times are Unix seconds."""

    key: str
    kind: str
    channel: str
    first_s: int
    last_s: int
    size: float | None
    message: str
    is_open: bool
    remedy: str | None


class Advice(NamedTuple):
    """A collector's latest advice. Where it has none, `action` is None and `message` says why."""

    collector: str
    month: str | None
    action: str | None
    next_move: str | None
    next_tilt: float | None
    message: str | None
    revision: int | None


def latest_reading_end_s(store: Store) -> int | None:
    """Return the end of the last reading that has a value, in Unix seconds."""
    hour_s = store.value("SELECT max(start_s) FROM internal.hour_parts WHERE mean IS NOT NULL")
    if hour_s is None:
        return None
    end_s: int | None = store.value(
        f"""SELECT max(epoch_us(start) // 1000000 + seconds) FROM internal.readings
        WHERE start >= to_timestamp({hour_s - 3600:d}) AND value IS NOT NULL"""
    )
    return end_s


def findings(store: Store) -> list[Finding]:
    """Return the findings: the open ones first, then the latest."""
    rows = store.rows(
        """SELECT key, kind, channel, epoch_us("first") // 1000000 AS first_s, epoch_us("last") // 1000000 AS last_s,
            size, message, is_open, remedy
        FROM internal.findings ORDER BY is_open DESC, last_s DESC, key""",
    )
    return [Finding(*row) for row in rows]


def open_kinds(store: Store) -> list[str]:
    return [
        kind
        for (kind,) in store.rows("SELECT DISTINCT kind FROM internal.findings WHERE is_open ORDER BY kind")
    ]


def current_advice(store: Store) -> list[Advice]:
    """Return each collector's advice for the month last advised on.

    Once the collector has been moved, the words that told the operator to move it would mislead.
    """
    rows = store.rows(
        """SELECT collector, month, action, next_move, next_tilt,
            CASE WHEN to_tilt IS NOT NULL AND tilt IS NOT NULL AND tilt IS DISTINCT FROM from_tilt
                THEN printf('"%s" is now at %g°. The advice for %s was %g°.', collector, tilt, month, to_tilt)
                ELSE coalesce(message, note) END AS message, revision
        FROM collectors LEFT JOIN advice USING (collector, month) ORDER BY collector""",
    )
    return [Advice(*row) for row in rows]


def advice_trigger(store: Store) -> str:
    """Return a text that changes when advice cannot wait for the 25th: after a move, and daily until there is any."""
    moves = store.rows("SELECT * FROM internal.moves ORDER BY ALL")
    has_advice = all(row.action for row in current_advice(store))
    return repr((moves, has_advice or store.value("SELECT max(day) FROM internal.daily")))


def recent_daily_errors(store: Store, model: str, days: int) -> dict[str, float]:
    """Return each plane's daily error in %, over the last `days` of the days that were scored."""
    last_day = store.value("SELECT max(day) FROM internal.model_hours")
    if last_day is None:
        return {}
    rows = store.rows(
        f"""SELECT plane, model, round(100 * sum(abs(error_mw)) / sum(measured_mw), 3) FROM internal.day_errors
        WHERE sky = 'all' AND day > {last_day - days:d} GROUP BY plane, model ORDER BY plane"""
    )
    return {plane: error_pct for plane, name, error_pct in rows if name == model}


def quality_table(store: Store) -> list[Row]:
    return store.records(
        """SELECT channel, sum(readings)::BIGINT AS readings,
            round(100 * sum(readings * (quality = 'good')::INT) / sum(readings), 2) AS good_pct,
            round(100 * sum(readings * (quality = 'suspect')::INT) / sum(readings), 2) AS suspect_pct,
            round(100 * sum(readings * (quality = 'bad')::INT) / sum(readings), 2) AS bad_pct
        FROM internal.hour_parts JOIN internal.flag_sets USING (flags) GROUP BY channel ORDER BY channel""",
    )


def score_table(store: Store) -> list[Row]:
    return store.records(
        """SELECT plane, model, hours, nmbe_pct, nrmse_pct, daily_error_pct FROM errors
        WHERE period = 'all' AND sky = 'all' ORDER BY plane, nrmse_pct, model""",
    )


def tilt_table(store: Store) -> list[Row]:
    return store.records(
        """SELECT collector, period, tilt, low, high, round(kwh_m2, 1) AS kwh_m2, energy, basis FROM tilts
        ORDER BY collector, try_cast(period AS INT), period""",
    )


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
