"""What the report reads. Each query serves every page at once, so that ten years cost few queries."""

import json
from typing import TYPE_CHECKING, Any

from schemas.flags import BAD
from tiltcore.store.connection import Store

if TYPE_CHECKING:
    import pyarrow as pa

Rows = list[tuple[Any, ...]]

MONTH = "date_trunc('month', DATE '1970-01-01' + day)"
MONTH_KEY = "strftime(month, '%Y-%m')"
MEASURED_MW = "(measured * 1000)::BIGINT"
ERROR_MW = "((modelled - measured) * 1000)::BIGINT"

# The tables behind the pages. `days` stands for all that is derived by the day, and `sources` for rejected rows.
_SHOWN = "days sources held findings undecided site_corrections collector_years collectors advice"


def fingerprint(store: Store) -> str:
    """Changes whenever anything on a page may have."""
    sums = [store.value(f"SELECT sum(hash(one)) FROM internal.{table} AS one") for table in _SHOWN.split()]
    return str([*sums, searched_revision(store)])


def channel_spans(store: Store) -> Rows:
    """Each radiation channel, its first and last day with readings, and its first and last with daylight."""
    return store.rows(
        """SELECT channel, min(day), max(day), min(day) FILTER (coverage > 0), max(day) FILTER (coverage > 0)
        FROM internal.daily WHERE has_readings GROUP BY channel ORDER BY channel"""
    )


def month_revisions(store: Store, first_day: int, last_day: int) -> Rows:
    """Each month, as 2020-03, its first and last day, and its days' latest revision."""
    return store.rows(
        f"""SELECT {MONTH_KEY}, min(day), max(day), max(revision)
        FROM (SELECT *, {MONTH} AS month FROM internal.days WHERE day BETWEEN ? AND ?) GROUP BY month ORDER BY month""",
        [first_day, last_day],
    )


def model_days(store: Store, model: str, first_day: int) -> Rows:
    """Day, plane, measured and modelled kWh/m² over the scored hours, and sums of the measured and the error."""
    return store.rows(
        f"""SELECT day, plane, round(sum(measured * duration_h) / 1000, 3), round(sum(modelled * duration_h) / 1000, 3),
            sum({MEASURED_MW})::BIGINT, sum({ERROR_MW})::BIGINT
        FROM internal.model_hours WHERE model = ? AND day >= ? GROUP BY ALL""",
        [model, first_day],
    )


def channel_days(store: Store, first_day: int) -> Rows:
    """Day, channel, kWh/m², and coverage in whole %, rounded down. A day without sun has no coverage."""
    return store.rows(
        """SELECT day, channel, CASE WHEN has_readings THEN round(wh_m2 / 1000, 2) END,
            CASE WHEN top_wh_m2 > 0 THEN floor(100 * coverage + 0.01)::INTEGER END
        FROM internal.daily WHERE day >= ?""",
        [first_day],
    )


def reading_levels(store: Store, channel: str, first_s: int, level_w_m2: int, top_level: int) -> "pa.Table":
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
    return int(json.loads(store.get_meta("findings_under") or "{}").get("revision", -1))


def finding_rows(store: Store) -> Rows:
    """Key, kind, channels, first and last second, whether it is open, message, size, and the evidence's digest."""
    return store.rows(
        """SELECT key, kind, channels, epoch("first")::BIGINT, epoch("last")::BIGINT, is_open, message, size,
            hash(evidence)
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
