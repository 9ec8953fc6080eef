"""Writes readings, and integrates them to hours and days in SQL.

Coverage is the share of a period's extraterrestrial horizontal irradiation (`extra_j_m2`) that valid
readings cover. Energies are summed as whole numbers, so a result never depends on the order of the rows.
"""

import pyarrow as pa

from schemas.flags import BAD, labels_of, quality_of
from tiltcore.store.connection import Store, append_rows

LEAST_HOUR_COVERAGE = 0.8
LEAST_DAY_COVERAGE = 0.9

# A row for each run of a channel's readings that share `hour`, `flags` and `is_daylight`, with the run's sums.
# A reading belongs to the hour of its middle.
READING_RUNS = pa.schema(
    {
        "channel": pa.string(),
        "hour": pa.int64(),
        "flags": pa.int64(),
        "is_daylight": pa.bool_(),
        "readings": pa.int64(),
        "seconds": pa.int64(),
        "weighted_middle_s2": pa.int64(),  # the middle's seconds into the hour × seconds
        "signed_millijoule": pa.int64(),  # value × seconds, per m²
        "energy_millijoule": pa.int64(),  # the same as it counts in sums
        "extra_j_m2": pa.int64(),
        "extra_before_j_m2": pa.int64(),  # the part of it that falls in the hour before
        "extra_after_j_m2": pa.int64(),
    }
)

_HOUR_PARTS = """
INSERT INTO internal.hour_parts
SELECT
    start_s, day, channel, flags, is_daylight, readings, seconds,
    CASE WHEN flags & 1 = 0 THEN round(energy_millijoule / 1000 / seconds, 3) END,
    CASE WHEN flags & 1 = 0 THEN round(signed_millijoule / 1000 / seconds, 3) END,
    round(weighted_middle_s2 / seconds, 1)
FROM (
    SELECT
        hour, channel, flags, is_daylight,
        sum(COLUMNS(['readings', 'seconds', 'weighted_middle_s2', 'signed_millijoule', 'energy_millijoule']))::BIGINT
    FROM runs GROUP BY ALL
) JOIN hours USING (hour) WHERE day BETWEEN $first AND $last ORDER BY channel, start_s
"""

# A reading counts in the hour of its middle, but may cover a little of the hour before or after.
_SUMS = f"""
WITH valid AS (
    SELECT
        hour, channel AS name,
        sum(energy_millijoule) FILTER (flags & {BAD} = 0)::BIGINT AS valid_millijoule,
        sum(extra_j_m2) FILTER (flags & {BAD} = 0)::BIGINT AS covered_j_m2,
        sum(extra_before_j_m2) FILTER (flags & {BAD} = 0)::BIGINT AS before_j_m2,
        sum(extra_after_j_m2) FILTER (flags & {BAD} = 0)::BIGINT AS after_j_m2
    FROM runs GROUP BY ALL
), every_hour AS (
    SELECT
        hour, start_s, day, name, extra_j_m2, valid.hour IS NOT NULL AS has_readings,
        coalesce(valid_millijoule, 0) AS valid_millijoule, coalesce(covered_j_m2, 0) AS covered_j_m2,
        coalesce(before_j_m2, 0) AS before_j_m2, coalesce(after_j_m2, 0) AS after_j_m2
    FROM hours CROSS JOIN (SELECT unnest($channels::VARCHAR[]) AS name) LEFT JOIN valid USING (hour, name)
), covered AS (
    SELECT
        *,
        extra_j_m2 - covered_j_m2 + before_j_m2 + after_j_m2
            - lead(before_j_m2, 1, 0) OVER w - lag(after_j_m2, 1, 0) OVER w AS missing_j_m2,
        (lag(daylight_millijoule, 1, 0) OVER w + daylight_millijoule + lead(daylight_millijoule, 1, 0) OVER w)
            / nullif(lag(covered_j_m2, 1, 0) OVER w + covered_j_m2 + lead(covered_j_m2, 1, 0) OVER w, 0)
            AS near_clearness
    FROM (SELECT *, valid_millijoule * (covered_j_m2 > 0)::INTEGER AS daylight_millijoule FROM every_hour)
    WINDOW w AS (PARTITION BY name ORDER BY hour)
)
SELECT
    start_s, day, name, has_readings, valid_millijoule, extra_j_m2, covered_j_m2, missing_j_m2,
    CASE WHEN extra_j_m2 = 0 THEN 1 ELSE round(1 - missing_j_m2 / extra_j_m2, 6) END AS coverage,
    (missing_j_m2 * CASE WHEN covered_j_m2 >= {LEAST_HOUR_COVERAGE} * extra_j_m2 AND covered_j_m2 > 0
        THEN valid_millijoule / covered_j_m2 ELSE near_clearness END)::BIGINT AS filled_millijoule
FROM covered WHERE day BETWEEN $first AND $last
"""

_HOURLY = f"""
INSERT INTO internal.hourly
SELECT
    start_s, day, name,
    CASE WHEN coverage >= {LEAST_HOUR_COVERAGE}
        THEN round((valid_millijoule + coalesce(filled_millijoule, 0)) / 3.6e6, 3) END,
    coverage, round(extra_j_m2 / 3600, 2), has_readings
FROM sums ORDER BY name, start_s
"""

# Hours with no reading on either side take the clearness of the day.
_DAILY = f"""
INSERT INTO internal.daily
SELECT
    day, name, CASE WHEN coverage >= {LEAST_DAY_COVERAGE} THEN round(valid_millijoule / 3.6e6, 3) END,
    coverage, extra_wh_m2, has_readings
FROM (
    SELECT
        day, name, bool_or(has_readings) AS has_readings, round(sum(extra_j_m2) / 3600, 2) AS extra_wh_m2,
        CASE WHEN sum(extra_j_m2) = 0 THEN 1 ELSE round(1 - sum(missing_j_m2) / sum(extra_j_m2), 6) END AS coverage,
        sum(valid_millijoule) + coalesce(sum(filled_millijoule), 0)
            + coalesce(sum(missing_j_m2) FILTER (filled_millijoule IS NULL)
                * sum(valid_millijoule) / nullif(sum(covered_j_m2), 0), 0) AS valid_millijoule
    FROM sums GROUP BY day, name
) ORDER BY name, day
"""


def integrate(
    store: Store, runs: pa.Table, hours: pa.Table, channels: list[str], first_day: int, last_day: int
) -> None:
    """Write the hourly and daily sums of these irradiance channels, and every channel's hourly means.

    `runs` is as READING_RUNS says. `hours` has hour, start_s, day and extra_j_m2, and reaches past the days
    on both sides.
    """
    days = {"first": first_day, "last": last_day}
    with store.registered("runs", runs), store.registered("hours", hours):
        store.execute(_HOUR_PARTS, days)
        # Not a temporary table, since DuckDB would keep each batch's until the transaction ends.
        sums = store.arrow(_SUMS, days | {"channels": channels})
    with store.registered("sums", sums):
        store.execute(_HOURLY)
        store.execute(_DAILY)
    _spell_new_flags(store, set(runs["flags"].unique().to_pylist()))


def _spell_new_flags(store: Store, masks: set[int]) -> None:
    new = sorted(masks - {mask for (mask,) in store.rows("SELECT flags FROM internal.flag_sets")})
    rows = [{"flags": mask, "quality": quality_of(mask), "names": ",".join(labels_of(mask))} for mask in new]
    append_rows(store, "flag_sets", rows)
