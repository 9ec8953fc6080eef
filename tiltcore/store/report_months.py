"""Each month's sums for the report, and a place to keep them, so that new readings cost the same in any year.

Every row starts with its month, as 2020-03. All sums are of whole numbers, so months add up exactly.
Errors are in mW/m², as in the view `errors`, and light is in J/m².
"""

from collections.abc import Mapping

from schemas.channels import SITE_MODEL, WEATHER_CHANNELS
from schemas.flags import BAD
from tiltcore.store.connection import Store
from tiltcore.store.report import ERROR_MW, MEASURED_MW, MONTH, MONTH_KEY, Rows

PEREZ_ON_SITE_HOURS = "perez on site hours"
SUN_BAND_DEG = 15
Days = tuple[int, int]

_KEPT = "report_sums "
_ERROR_SUMS = f"""count(*) AS hours, sum({MEASURED_MW})::BIGINT AS measured, sum({ERROR_MW})::BIGINT AS error,
    sum({ERROR_MW} * {ERROR_MW}) AS squared"""


def model_sums(store: Store, days: Days) -> Rows:
    """Plane, model, hours, sums of the measured, the error and its square, days, and the sum of |a day's error|."""
    return store.rows(
        f"""WITH days AS MATERIALIZED (
            SELECT day, plane, model, {_ERROR_SUMS} FROM internal.model_hours WHERE day BETWEEN $1 AND $2 GROUP BY ALL
        ), compared AS (
            FROM days UNION ALL
            SELECT * REPLACE ('{PEREZ_ON_SITE_HOURS}' AS model) FROM days
            SEMI JOIN (FROM days WHERE model = '{SITE_MODEL}') USING (day, plane) WHERE model = 'perez'
        )
        SELECT {MONTH_KEY}, plane, model, sum(hours), sum(measured), sum(error), sum(squared), count(*), sum(abs(error))
        FROM (SELECT *, {MONTH} AS month FROM compared) GROUP BY month, plane, model""",
        days,
    )


def class_sums(store: Store, days: Days, models: list[str]) -> Rows:
    """Plane, model, a sky class or a sun height's lower bound, hours, and the first three sums of `model_sums`."""
    return store.rows(
        f"""WITH cells AS (
            SELECT {MONTH} AS month, plane, model, sky, band, {_ERROR_SUMS}
            FROM internal.model_hours JOIN (
                SELECT start_s, plane,
                    floor(degrees(asin(least(sun_up, 0.999))) / {SUN_BAND_DEG})::INTEGER * {SUN_BAND_DEG} AS band
                FROM internal.plane_hours WHERE day BETWEEN $1 AND $2
            ) USING (start_s, plane) WHERE day BETWEEN $1 AND $2 AND model IN $3 GROUP BY ALL
        )
        SELECT {MONTH_KEY}, plane, model, class, sum(hours), sum(measured), sum(error), sum(squared)
        FROM (SELECT *, unnest([sky, band::VARCHAR]) AS class FROM cells) GROUP BY month, plane, model, class""",
        [*days, models],
    )


def scored_sums(store: Store, days: Days) -> Rows:
    """Plane, and of its scored readings: the seconds, the light, and the light modelled from GHI alone."""
    return store.rows(
        f"""SELECT {MONTH_KEY}, plane, sum((duration_h * 3600)::BIGINT), sum(light::BIGINT),
            sum((light * split_share)::BIGINT)
        FROM (
            SELECT *, {MONTH} AS month, measured * duration_h * 3600 AS light
            FROM internal.plane_hours WHERE day BETWEEN ? AND ?
        ) GROUP BY month, plane""",
        days,
    )


def sky_sums(store: Store, days: Days) -> Rows:
    """Days with sun and usable readings, their global light, and the part of it that was split by Erbs."""
    return store.rows(
        f"""SELECT {MONTH_KEY}, count(DISTINCT day), sum(light::BIGINT), sum((light * split_share)::BIGINT)
        FROM (
            SELECT *, {MONTH} AS month, coalesce(ghi * duration_h * 3600, 0) AS light
            FROM internal.sky_hours WHERE day BETWEEN ? AND ?
        ) GROUP BY month""",
        days,
    )


def flag_sums(store: Store, days: Days) -> Rows:
    """Radiation channel, flags, and of such readings by daylight: the number, the seconds and the valid light."""
    return store.rows(
        f"""SELECT {MONTH_KEY}, channel, flags, sum(readings), sum(seconds),
            sum(if(flags & {BAD} = 0, greatest(mean, 0) * seconds, 0)::BIGINT)
        FROM (SELECT *, {MONTH} AS month FROM internal.hour_parts WHERE is_daylight AND day BETWEEN ? AND ?)
        WHERE channel NOT IN {WEATHER_CHANNELS} GROUP BY month, channel, flags""",
        days,
    )


def coverage_sums(store: Store, days: Days, first_days: Mapping[str, int]) -> Rows:
    """Channel, the extraterrestrial light that it covers, all of that light, and its sunlit days with a reading.

    A channel counts from its own first reading, which is on its day in `first_days`, to the station's last.
    """
    return store.rows(
        f"""WITH starts AS (
            SELECT channel, min(start_s) AS first_s
            FROM internal.hourly JOIN (SELECT unnest($3::VARCHAR[]) AS channel, unnest($4::INTEGER[]) AS day)
            USING (channel, day) WHERE has_readings GROUP BY channel
        ), days AS (
            SELECT day, channel, sum((coverage * top_wh_m2 * 3600)::BIGINT) AS covered,
                sum((top_wh_m2 * 3600)::BIGINT) AS top, bool_or(has_readings AND top_wh_m2 > 0) AS is_logged
            FROM internal.hourly JOIN starts USING (channel)
            WHERE day BETWEEN $1 AND $2 AND start_s >= first_s
                AND start_s <= (SELECT max(start_s) FROM internal.hourly WHERE has_readings AND day >= $1)
            GROUP BY day, channel
        )
        SELECT {MONTH_KEY}, channel, sum(covered), sum(top), sum(is_logged::INTEGER)
        FROM (SELECT *, {MONTH} AS month FROM days) GROUP BY month, channel""",
        [*days, list(first_days), list(first_days.values())],
    )


def kept_sums(store: Store) -> dict[str, str]:
    """What `keep_sums` was given, by month."""
    rows = store.rows("SELECT key, value FROM internal.meta WHERE starts_with(key, ?)", [_KEPT])
    return {key.removeprefix(_KEPT): value for key, value in rows}


def keep_sums(store: Store, by_month: Mapping[str, str]) -> None:
    keys = [_KEPT + month for month in by_month]
    with store.transaction():
        store.execute("DELETE FROM internal.meta WHERE key IN ?", [keys])
        store.execute(
            "INSERT INTO internal.meta SELECT unnest(?), unnest(?)", [keys, list(by_month.values())]
        )
