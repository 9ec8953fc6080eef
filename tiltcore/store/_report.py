"""What the report reads. Each query serves every page at once, so that ten years cost few queries.

A period is a month, as 2020-03, or "all". Errors are summed in whole mW/m², exactly as in the view `errors`.
"""

import json
from typing import Any

import pyarrow as pa

from schemas._flags import BAD
from schemas._names import SITE_MODEL, WEATHER_CHANNELS
from tiltcore.store._store import Store

Rows = list[tuple[Any, ...]]

WHOLE_RECORD = "all"
PEREZ_ON_SITE_HOURS = "perez on the site model's hours"
SUN_BAND_DEG = 15

_MONTH = "date_trunc('month', DATE '1970-01-01' + day)"
_PERIOD = f"coalesce(strftime(month, '%Y-%m'), '{WHOLE_RECORD}')"
_MEASURED_MW = "(measured * 1000)::BIGINT"
_ERROR_MW = "((modelled - measured) * 1000)::BIGINT"


def record_days(store: Store) -> tuple[int, int] | None:
    """The first and last day with readings. A day at either end with nothing but night is passed over."""
    first, last, first_lit, last_lit = store.rows(
        """SELECT min(day), max(day), min(day) FILTER (coverage > 0), max(day) FILTER (coverage > 0)
        FROM internal.daily WHERE has_readings"""
    )[0]
    if first_lit is None:
        return None if first is None else (first, last)
    return min(first_lit, first + 1), max(last_lit, last - 1)


def month_revisions(store: Store, first_day: int, last_day: int) -> Rows:
    """Each month, its first and last day, its days' latest revision, and a sum that changes with the site model."""
    return store.rows(
        f"""SELECT {_PERIOD}, min(day), max(day), max(revision), sum(site_mw)
        FROM (SELECT *, {_MONTH} AS month FROM internal.days WHERE day BETWEEN {first_day:d} AND {last_day:d})
        LEFT JOIN (
            SELECT day, sum((modelled * 1000)::BIGINT) AS site_mw FROM internal.model_hours
            WHERE model = '{SITE_MODEL}' GROUP BY day
        ) USING (day) GROUP BY month ORDER BY month"""
    )


def model_sums(store: Store) -> Rows:
    """Period, plane, model, days, hours, and sums of the measured, the error, its square, and |a day's error|."""
    return store.rows(
        f"""WITH days AS MATERIALIZED (
            SELECT day, plane, model, count(*) AS hours, sum({_MEASURED_MW})::BIGINT AS measured,
                sum({_ERROR_MW})::BIGINT AS error, sum({_ERROR_MW} * {_ERROR_MW}) AS squared
            FROM internal.model_hours GROUP BY ALL
        ), compared AS (
            FROM days UNION ALL
            SELECT * REPLACE ($1 AS model) FROM days
            SEMI JOIN (FROM days WHERE model = '{SITE_MODEL}') USING (day, plane) WHERE model = 'perez'
        )
        SELECT {_PERIOD}, plane, model, count(*), sum(hours), sum(measured), sum(error), sum(squared), sum(abs(error))
        FROM (SELECT *, {_MONTH} AS month FROM compared) GROUP BY plane, model, ROLLUP (month)""",
        [PEREZ_ON_SITE_HOURS],
    )


def class_sums(store: Store, models: list[str], periods: list[str]) -> Rows:
    """Period, plane, model, a sky class or a sun height's lower bound, hours, and sums as in `model_sums`."""
    return store.rows(
        f"""WITH cells AS (
            SELECT {_MONTH} AS month, plane, model, sky, band, count(*) AS hours, sum({_MEASURED_MW}) AS measured,
                sum({_ERROR_MW}) AS error, sum({_ERROR_MW} * {_ERROR_MW}) AS squared
            FROM internal.model_hours JOIN (
                SELECT start_s, plane,
                    floor(degrees(asin(least(sun_up, 0.999))) / {SUN_BAND_DEG})::INTEGER * {SUN_BAND_DEG} AS band
                FROM internal.plane_hours
            ) USING (start_s, plane) WHERE model IN ({", ".join("?" * len(models))}) GROUP BY ALL
        )
        SELECT {_PERIOD} AS period, plane, model, coalesce(sky, band::VARCHAR),
            sum(hours), sum(measured), sum(error), sum(squared)
        FROM cells GROUP BY plane, model, ROLLUP (month), GROUPING SETS (sky, band)
        HAVING list_contains(?, period)""",
        [*models, periods],
    )


def model_days(store: Store, model: str, first_day: int) -> Rows:
    """Day, plane, measured and modelled kWh/m² over the scored hours, and sums of the measured and the error."""
    return store.rows(
        f"""SELECT day, plane, round(sum(measured * duration_h) / 1000, 3), round(sum(modelled * duration_h) / 1000, 3),
            sum({_MEASURED_MW})::BIGINT, sum({_ERROR_MW})::BIGINT
        FROM internal.model_hours WHERE model = ? AND day >= ? GROUP BY ALL""",
        [model, first_day],
    )


def scored_time(store: Store) -> Rows:
    """Period, plane, and the seconds of its readings that were scored."""
    return store.rows(
        f"""SELECT {_PERIOD}, plane, sum((duration_h * 3600)::BIGINT)
        FROM (SELECT *, {_MONTH} AS month FROM internal.plane_hours) GROUP BY plane, ROLLUP (month)"""
    )


def split_shares(store: Store) -> Rows:
    """Period, its days with sun and usable readings, and the share in which GHI was split by Erbs."""
    return store.rows(
        f"""SELECT {_PERIOD}, count(DISTINCT day), round(avg(split_share), 6)
        FROM (SELECT *, {_MONTH} AS month FROM internal.sky_hours) GROUP BY ROLLUP (month)"""
    )


def flag_counts(store: Store, periods: list[str]) -> Rows:
    """Period, radiation channel, flags, and the number and seconds of such readings by daylight."""
    return store.rows(
        f"""SELECT {_PERIOD} AS period, channel, flags, sum(readings), sum(seconds) FROM (
            SELECT {_MONTH} AS month, channel, flags, sum(readings) AS readings, sum(seconds) AS seconds
            FROM internal.hour_parts WHERE is_daylight GROUP BY ALL
        ) WHERE channel NOT IN {WEATHER_CHANNELS} GROUP BY channel, flags, ROLLUP (month)
        HAVING list_contains(?, period)""",
        [periods],
    )


def coverages(store: Store) -> Rows:
    """Period, channel, and its coverage from its own first reading to the station's last; null without sun."""
    return store.rows(
        f"""WITH spans AS (
            SELECT channel, min(start_s) AS first_s, max(max(start_s)) OVER () AS last_s
            FROM internal.hourly WHERE has_readings GROUP BY channel
        ), months AS (
            SELECT {_MONTH} AS month, channel, sum(coverage * top_wh_m2) AS covered, sum(top_wh_m2) AS top
            FROM internal.hourly JOIN spans USING (channel) WHERE start_s BETWEEN first_s AND last_s GROUP BY ALL
        )
        SELECT {_PERIOD}, channel, round(sum(covered) / nullif(sum(top), 0), 6)
        FROM months GROUP BY channel, ROLLUP (month)"""
    )


def channel_days(store: Store, first_day: int) -> Rows:
    """Day, channel, kWh/m², and coverage in whole %, rounded down. A day without sun has no coverage."""
    return store.rows(
        """SELECT day, channel, CASE WHEN has_readings THEN round(wh_m2 / 1000, 2) END,
            CASE WHEN top_wh_m2 > 0 THEN floor(100 * coverage + 0.01)::INTEGER END
        FROM internal.daily WHERE day >= ?""",
        [first_day],
    )


def reading_levels(store: Store, channel: str, first_s: int, level_w_m2: int, top_level: int) -> pa.Table:
    """Valid readings from `first_s` on, as the minute since then, the minutes lasted, and the level."""
    number = store.value("SELECT id FROM internal.channels WHERE name = ?", [channel])
    return store.arrow(
        f"""SELECT ((epoch_us(start) - {(first_s - 30) * 10**6:d}) // 60000000)::INTEGER AS minute,
            ((seconds + 59) // 60)::UTINYINT AS minutes,
            least(greatest(value, 0) / {level_w_m2:d}, {top_level:d})::UTINYINT AS level
        FROM internal.readings
        WHERE channel = {number:d} AND flags & {BAD} = 0 AND start >= to_timestamp({first_s:d})"""
    )


def searched_revision(store: Store) -> int:
    """The revision of the days up to which faults have been looked for. A report can come before that step."""
    return int(json.loads(store.recall("findings_under") or "{}").get("revision", -1))


def finding_rows(store: Store) -> Rows:
    """Key, kind, channels, first and last second, whether it is open, message, and a digest of the evidence."""
    return store.rows(
        """SELECT key, kind, channels, epoch("first")::BIGINT, epoch("last")::BIGINT, is_open, message, hash(evidence)
        FROM internal.findings ORDER BY is_open DESC, "last" DESC, "first" DESC, key"""
    )


def evidence_of(store: Store, keys: list[str]) -> dict[str, str]:
    sql = "SELECT key, evidence FROM internal.findings WHERE key IN (SELECT unnest(?::VARCHAR[]))"
    return dict(store.rows(sql, [keys]))


def undecided_rows(store: Store) -> Rows:
    """Kind, channel and reason of each check that could not be made."""
    return store.rows("SELECT kind, channel, reason FROM undecided ORDER BY ALL")


def file_counts(store: Store) -> tuple[int, int, int, int]:
    """Files loaded, rows read, rows rejected, and files read under earlier settings whose log is gone."""
    return store.rows(
        """SELECT count(DISTINCT file), coalesce(sum(row_count), 0), (SELECT count(*) FROM internal.rejections),
            count(DISTINCT file) FILTER (is_outdated) FROM internal.sources"""
    )[0]


def rejections_by_file(store: Store, limit: int) -> Rows:
    """File, its rejected rows, and the line and reason of the first. Those with the most come first."""
    return store.rows(
        """SELECT file, count(*), min(line), min((line, reason))[2] FROM rejected
        GROUP BY file ORDER BY 2 DESC, file LIMIT ?""",
        [limit],
    )
