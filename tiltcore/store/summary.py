"""Small answers about a station as it stands, for `status`, alerts and the flows' artifacts."""

from tiltcore.store.connection import Row, Store


def latest_reading_end_s(store: Store) -> int | None:
    """When the last reading that has a value ended."""
    hour_s = store.value("SELECT max(start_s) FROM internal.hour_parts WHERE mean IS NOT NULL")
    if hour_s is None:
        return None
    end_s: int | None = store.value(
        f"""SELECT max(epoch_us(start) // 1000000 + seconds) FROM internal.readings
        WHERE start >= to_timestamp({hour_s - 3600:d}) AND value IS NOT NULL"""
    )
    return end_s


def findings(store: Store) -> list[Row]:
    """The open ones first, then the latest."""
    return store.records(
        """SELECT key, kind, channel, epoch_us("first") // 1000000 AS first_s, epoch_us("last") // 1000000 AS last_s,
            size, message, is_open
        FROM internal.findings ORDER BY is_open DESC, last_s DESC, key""",
    )


def open_kinds(store: Store) -> list[str]:
    return [
        kind
        for (kind,) in store.rows("SELECT DISTINCT kind FROM internal.findings WHERE is_open ORDER BY kind")
    ]


def current_advice(store: Store) -> list[Row]:
    """For each collector, the advice for the month last advised on. Where there is none, `message` says why.

    Once the collector has been moved, the words that told the operator to move it would mislead.
    """
    return store.records(
        """SELECT collector, month, action, next_move, next_tilt,
            CASE WHEN to_tilt IS NOT NULL AND tilt IS NOT NULL AND tilt IS DISTINCT FROM from_tilt
                THEN printf('"%s" is now at %g°. The advice for %s was %g°.', collector, tilt, month, to_tilt)
                ELSE coalesce(message, note) END AS message
        FROM collectors LEFT JOIN advice USING (collector, month) ORDER BY collector""",
    )


def advice_grounds(store: Store, advice: list[Row]) -> str:
    """Changes when advice should not wait for its monthly turn: with a move, and daily while there is none yet."""
    moves = store.rows("SELECT * FROM internal.moves ORDER BY ALL")
    has_advice = all(row["action"] for row in advice)
    return repr((moves, has_advice or store.value("SELECT max(day) FROM internal.daily")))


def recent_daily_errors(store: Store, model: str, days: int) -> dict[str, float]:
    """Each plane's daily error in %, over the last `days` of the days that were scored."""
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
        """SELECT collector, period, tilt, low, high, round(kwh_m2, 1) AS kwh_m2, basis FROM tilts
        ORDER BY collector, try_cast(period AS INT), period""",
    )
