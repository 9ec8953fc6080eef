"""Writes readings, and integrates them to hours and days in SQL.

Coverage is the share of a period's extraterrestrial horizontal ("top") energy that valid readings cover.
Energies are summed as whole numbers, so a result never depends on the order of the rows.
"""

import pyarrow as pa

from schemas.channels import WEATHER_CHANNELS
from schemas.flags import BAD, labels_of, quality_of
from tiltcore.store.connection import Store

LEAST_HOUR_COVERAGE = 0.8
LEAST_DAY_COVERAGE = 0.9

_PARTS = """
CREATE OR REPLACE TEMP TABLE parts AS
SELECT p.*, name FROM (
    SELECT
        hour, channel, flags, top_j > 0 AS is_daylight, count(*) AS readings, sum(seconds)::BIGINT AS seconds,
        sum(energy_millijoule)::BIGINT AS energy_millijoule, sum(top_j)::BIGINT AS top_j,
        sum(top_before_j)::BIGINT AS top_before_j, sum(top_after_j)::BIGINT AS top_after_j
    FROM intervals GROUP BY ALL
) p JOIN internal.channels ON channel = id
"""

_HOUR_PARTS = """
INSERT INTO internal.hour_parts
SELECT
    start_s, day, name, flags, is_daylight, readings, seconds,
    CASE WHEN flags & 1 = 0 THEN round(energy_millijoule / 1000 / seconds, 3) END
FROM parts JOIN hours USING (hour) WHERE day BETWEEN $first AND $last ORDER BY name, start_s
"""

# A reading counts in the hour of its middle, but may cover a little of the hour before or after.
_SUMS = f"""
CREATE OR REPLACE TEMP TABLE sums AS
WITH valid AS (
    SELECT
        hour, name,
        sum(energy_millijoule) FILTER (flags & {BAD} = 0)::BIGINT AS mj,
        sum(top_j) FILTER (flags & {BAD} = 0)::BIGINT AS own_j,
        sum(top_before_j) FILTER (flags & {BAD} = 0)::BIGINT AS before_j,
        sum(top_after_j) FILTER (flags & {BAD} = 0)::BIGINT AS after_j
    FROM parts GROUP BY ALL
), every_hour AS (
    SELECT
        hour, start_s, day, name, top_j, valid.hour IS NOT NULL AS has_readings,
        coalesce(mj, 0) AS mj, coalesce(own_j, 0) AS own_j,
        coalesce(before_j, 0) AS before_j, coalesce(after_j, 0) AS after_j
    FROM hours CROSS JOIN (SELECT unnest($channels::VARCHAR[]) AS name) LEFT JOIN valid USING (hour, name)
), covered AS (
    SELECT
        *,
        top_j - own_j + before_j + after_j - lead(before_j, 1, 0) OVER w - lag(after_j, 1, 0) OVER w AS missing_j,
        (lag(lit_mj, 1, 0) OVER w + lit_mj + lead(lit_mj, 1, 0) OVER w)
            / nullif(lag(own_j, 1, 0) OVER w + own_j + lead(own_j, 1, 0) OVER w, 0) AS near_clearness
    FROM (SELECT *, mj * (own_j > 0)::INTEGER AS lit_mj FROM every_hour)
    WINDOW w AS (PARTITION BY name ORDER BY hour)
)
SELECT *, CASE WHEN top_j = 0 THEN 1 ELSE round(1 - missing_j / top_j, 6) END AS coverage,
    (missing_j * CASE WHEN own_j >= {LEAST_HOUR_COVERAGE} * top_j AND own_j > 0
        THEN mj / own_j ELSE near_clearness END)::BIGINT AS filled_mj
FROM covered WHERE day BETWEEN $first AND $last
"""

_HOURLY = f"""
INSERT INTO internal.hourly
SELECT
    start_s, day, name,
    CASE WHEN coverage >= {LEAST_HOUR_COVERAGE} THEN round((mj + coalesce(filled_mj, 0)) / 3.6e6, 3) END,
    coverage, round(top_j / 3600, 2), has_readings
FROM sums ORDER BY name, start_s
"""

# Hours with no reading on either side take the clearness of the day.
_DAILY = f"""
INSERT INTO internal.daily
SELECT day, name, CASE WHEN coverage >= {LEAST_DAY_COVERAGE} THEN round(mj / 3.6e6, 3) END, coverage, top, has_readings
FROM (
    SELECT
        day, name, bool_or(has_readings) AS has_readings, round(sum(top_j) / 3600, 2) AS top,
        CASE WHEN sum(top_j) = 0 THEN 1 ELSE round(1 - sum(missing_j) / sum(top_j), 6) END AS coverage,
        sum(mj) + coalesce(sum(filled_mj), 0)
            + coalesce(sum(missing_j) FILTER (filled_mj IS NULL) * sum(mj) / nullif(sum(own_j), 0), 0) AS mj
    FROM sums GROUP BY day, name
) ORDER BY name, day
"""


def integrate(
    store: Store, intervals: pa.Table, hours: pa.Table, channels: list[str], first_day: int, last_day: int
) -> None:
    """Write hourly and daily values for these days.

    `hours` has hour, start_s, day and top_j, and reaches past the days on both sides. `intervals` has a row
    for each reading: hour, channel, flags, seconds, energy_millijoule (value × seconds), and its top_j in all, in the
    hour before and in the hour after.
    """
    days = {"first": first_day, "last": last_day}
    with store.registered("intervals", intervals), store.registered("hours", hours):
        store.execute(_PARTS)
        store.execute(_HOUR_PARTS, days)
        store.execute(_SUMS, days | {"channels": [name for name in channels if name not in WEATHER_CHANNELS]})
    store.execute(_HOURLY)
    store.execute(_DAILY)
    for (flags,) in store.rows("SELECT DISTINCT flags FROM parts ANTI JOIN internal.flag_sets USING (flags)"):
        spelled = [flags, quality_of(flags), ",".join(labels_of(flags))]
        store.execute("INSERT INTO internal.flag_sets VALUES (?, ?, ?)", spelled)
