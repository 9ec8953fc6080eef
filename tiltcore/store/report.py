"""What the report reads. Each query serves every page at once, so that ten years cost few queries."""

import json
from typing import TYPE_CHECKING, NamedTuple

from schemas.flags import BAD
from tiltcore.store.connection import Store
from tiltcore.store.readings import channel_id_of
from tiltcore.store.tilts import ShadeCell

if TYPE_CHECKING:
    import pyarrow as pa

MONTH = "date_trunc('month', DATE '1970-01-01' + day)"
MONTH_KEY = "strftime(month, '%Y-%m')"

# The tables behind the pages. `days` stands for all that is derived by the day, and `sources` for rejected rows.
_SHOWN = "days sources held findings undecided shade spoiled_hours site_corrections collector_years collectors advice"


class ChannelSpan(NamedTuple):
    """A radiation channel's first and last day with readings, and with readings by daylight."""

    channel: str
    first_day: int
    last_day: int
    first_sunlit_day: int | None
    last_sunlit_day: int | None


class MonthRevision(NamedTuple):
    """`key` is the month, as 2020-03. `revision` is the latest of its days'."""

    key: str
    first_day: int
    last_day: int
    revision: int


class ModelDay(NamedTuple):
    """One model's sums over a day's scored hours on one plane."""

    measured_kwh_m2: float
    modelled_kwh_m2: float
    measured_mw: int
    error_mw: int


class ChannelDay(NamedTuple):
    """A day's total, and its coverage rounded down. A day without sun has no coverage."""

    kwh_m2: float | None
    coverage_pct: int | None


class FindingRow(NamedTuple):
    key: str
    kind: str
    channels: list[str]
    first_s: int
    last_s: int
    is_open: bool
    message: str
    size: float | None
    remedy: str | None
    candidates: str | None
    evidence_digest: int


class Undecided(NamedTuple):
    """A search for a fault that could not be made."""

    kind: str
    channel: str
    reason: str


class FileCounts(NamedTuple):
    """`outdated_files` were read under earlier settings, and are gone."""

    files: int
    rows: int
    rejected_rows: int
    outdated_files: int


class Rejections(NamedTuple):
    """A file's number of rejected rows, with the line and reason of the first."""

    file: str
    rows: int
    line: int
    reason: str


def fingerprint(store: Store) -> str:
    """Return text that changes whenever anything on a page may have changed."""
    sums = [store.value(f"SELECT sum(hash(one)) FROM internal.{table} AS one") for table in _SHOWN.split()]
    return str([*sums, searched_revision(store)])


def channel_spans(store: Store) -> list[ChannelSpan]:
    rows = store.rows(
        """SELECT channel, min(day), max(day), min(day) FILTER (coverage > 0), max(day) FILTER (coverage > 0)
        FROM internal.daily WHERE has_readings GROUP BY channel ORDER BY channel"""
    )
    return [ChannelSpan(*row) for row in rows]


def spoiled_hour_digests(store: Store) -> dict[str, int]:
    """Return, for each month in which a finding spoils scored hours, a number that changes with those hours."""
    rows = store.rows(
        f"""SELECT {MONTH_KEY}, sum(hash(plane, start_s)) FROM (
            SELECT plane, start_s, {MONTH} AS month
            FROM internal.plane_hours SEMI JOIN internal.spoiled_hours USING (plane, start_s)
        ) GROUP BY month"""
    )
    return dict(rows)


def month_revisions(store: Store, first_day: int, last_day: int) -> list[MonthRevision]:
    rows = store.rows(
        f"""SELECT {MONTH_KEY}, min(day), max(day), max(revision)
        FROM (SELECT *, {MONTH} AS month FROM internal.days WHERE day BETWEEN ? AND ?) GROUP BY month ORDER BY month""",
        [first_day, last_day],
    )
    return [MonthRevision(*row) for row in rows]


def model_days(store: Store, model: str, first_day: int) -> dict[tuple[str, int], ModelDay]:
    """Return the scored days from `first_day` on, by plane and day."""
    rows = store.rows(
        """SELECT plane, day, round(sum(measured * duration_h) / 1000, 3), round(sum(modelled * duration_h) / 1000, 3),
            sum(measured_mw)::BIGINT, sum(error_mw)::BIGINT
        FROM internal.hour_errors WHERE model = ? AND day >= ? GROUP BY ALL""",
        [model, first_day],
    )
    return {(plane, day): ModelDay(*sums) for plane, day, *sums in rows}


def daily_errors_pct(store: Store, model: str, first_day: int, least_days: int) -> dict[str, float]:
    """Return the daily error from `first_day` on, without faulty hours, of each plane with so many scored days."""
    rows = store.rows(
        """SELECT plane, 100 * sum(abs(error_mw)) / sum(measured_mw) FROM (
            SELECT plane, day, sum(error_mw) AS error_mw, sum(measured_mw) AS measured_mw
            FROM internal.hour_errors ANTI JOIN internal.spoiled_hours USING (plane, start_s)
            WHERE model = ? AND day >= ? GROUP BY ALL
        ) GROUP BY plane HAVING count(*) >= ?""",
        [model, first_day, least_days],
    )
    return dict(rows)


def channel_days(store: Store, first_day: int) -> dict[tuple[str, int], ChannelDay]:
    """Return the days from `first_day` on, by channel and day."""
    rows = store.rows(
        """SELECT channel, day, CASE WHEN has_readings THEN round(wh_m2 / 1000, 2) END,
            CASE WHEN extra_wh_m2 > 0 THEN floor(100 * coverage + 0.01)::INTEGER END
        FROM internal.daily WHERE day >= ?""",
        [first_day],
    )
    return {(channel, day): ChannelDay(*sums) for channel, day, *sums in rows}


def reading_levels(store: Store, channel: str, first_s: int, level_w_m2: int, top_level: int) -> "pa.Table":
    """Return valid readings from `first_s` on: the `minute` since then, the `minutes` lasted, and the `level`."""
    number = channel_id_of(store, channel)
    return store.arrow(
        f"""SELECT ((epoch_us(start) - {(first_s - 30) * 10**6:d}) // 60000000)::INTEGER AS minute,
            ((seconds + 59) // 60)::UTINYINT AS minutes,
            least(greatest(value, 0) / {level_w_m2:d}, {top_level:d})::UTINYINT AS level
        FROM internal.readings
        WHERE channel = {number:d} AND flags & {BAD} = 0 AND start >= to_timestamp({first_s:d})"""
    )


def searched_revision(store: Store) -> int:
    """Return the revision of the days up to which faults were looked for. A report can come before that."""
    return int(json.loads(store.get_meta("findings_under") or "{}").get("revision", -1))


def finding_rows(store: Store) -> list[FindingRow]:
    """Return the open findings first, then the latest."""
    rows = store.rows(
        """SELECT key, kind, channels, epoch("first")::BIGINT, epoch("last")::BIGINT, is_open, message, size,
            remedy, candidates, hash(evidence)
        FROM internal.findings ORDER BY is_open DESC, "last" DESC, "first" DESC, key"""
    )
    return [FindingRow(*row) for row in rows]


def evidence_of(store: Store, keys: list[str]) -> dict[str, str]:
    sql = "SELECT key, evidence FROM internal.findings WHERE key IN (SELECT unnest(?::VARCHAR[]))"
    return dict(store.rows(sql, [keys]))


def shade_cells(store: Store) -> dict[str, list[ShadeCell]]:
    """Return each sensor's map of shade."""
    by_channel: dict[str, list[ShadeCell]] = {}
    sql = "SELECT channel, azimuth, elevation, round(beam_share, 2) FROM shade ORDER BY ALL"
    for channel, *cell in store.rows(sql):
        by_channel.setdefault(channel, []).append(ShadeCell(*cell))
    return by_channel


def undecided_rows(store: Store) -> list[Undecided]:
    return [Undecided(*row) for row in store.rows("SELECT kind, channel, reason FROM undecided ORDER BY ALL")]


def file_counts(store: Store) -> FileCounts:
    rows = store.rows(
        """SELECT count(DISTINCT file), coalesce(sum(row_count), 0), (SELECT count(*) FROM internal.rejections),
            count(DISTINCT file) FILTER (is_outdated) FROM internal.sources"""
    )
    return FileCounts(*rows[0])


def rejections_by_file(store: Store, limit: int) -> list[Rejections]:
    """Return the files with the most rejected rows."""
    rows = store.rows(
        """SELECT file, count(*), min(line), min((line, reason))[2] FROM rejected
        GROUP BY file ORDER BY 2 DESC, file LIMIT ?""",
        [limit],
    )
    return [Rejections(*row) for row in rows]
