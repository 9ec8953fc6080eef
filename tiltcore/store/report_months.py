"""Each month's sums for the report. They are cached in the store, so that new readings cost the same in any year.

All sums are of whole numbers, so months add up exactly.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from schemas.channels import SITE_MODEL, WEATHER_CHANNELS
from schemas.flags import BAD
from tiltcore.store.connection import Store
from tiltcore.store.report import MONTH, MONTH_KEY

PEREZ_ON_SITE_HOURS = "perez on site hours"
SUN_BAND_DEG = 15

_CACHE_PREFIX = "report_sums "
_SOUND_HOURS = "internal.hour_errors ANTI JOIN internal.spoiled_hours USING (plane, start_s)"
_ERROR_SUMS = """count(*) AS hours, sum(measured_mw)::BIGINT AS measured, sum(error_mw)::BIGINT AS error,
    sum(error_mw * error_mw) AS squared"""

_Days = tuple[int, int]
_Rows = list[tuple[Any, ...]]  # each starts with its month, as 2020-03
_RowType = TypeVar("_RowType")
MonthRows = dict[str, list[list[Any]]]  # by query: one month's rows, without the month


class Score(NamedTuple):
    """Sums over a model's scored hours on one plane. The figures are those of the view `errors`."""

    hours: int
    measured_mw: int
    error_mw: int
    squared_error: int
    days: int = 0
    absolute_day_error_mw: int = 0

    @property
    def nmbe_pct(self) -> float:
        return 100 * self.error_mw / self.measured_mw

    @property
    def nrmse_pct(self) -> float:
        return float(100 * (self.squared_error * self.hours) ** 0.5 / self.measured_mw)

    @property
    def daily_error_pct(self) -> float:
        return 100 * self.absolute_day_error_mw / self.measured_mw


class Coverage(NamedTuple):
    """The extraterrestrial irradiation that a channel's readings cover, all of it, and sunlit days with a reading."""

    covered_j_m2: int
    extraterrestrial_j_m2: int
    logged_days: int


class FlaggedReadings(NamedTuple):
    """A channel's daylight readings that have the same flags. Bad ones add no irradiation."""

    readings: int
    seconds: int
    irradiation_j_m2: int


class ScoredReadings(NamedTuple):
    """A plane's scored readings. `split_j_m2` is the irradiation that was modelled from GHI alone."""

    seconds: int
    irradiation_j_m2: int
    split_j_m2: int


class UsableSky(NamedTuple):
    """Days with sun and usable readings, their global irradiation, and the part that was split by Erbs's model."""

    days: int = 0
    ghi_j_m2: int = 0
    split_j_m2: int = 0


@dataclass
class Sums:
    """The sums over some months, each added up when first used. `without_faults` applies to `scores` alone."""

    months: Sequence[MonthRows]
    without_faults: bool = False

    @cached_property
    def coverage(self) -> dict[str, Coverage]:
        """By channel."""
        return {channel: sums for (channel,), sums in self._added("coverage", 1, Coverage).items()}

    @cached_property
    def flagged(self) -> dict[tuple[str, int], FlaggedReadings]:
        """By channel and flags."""
        return self._added("flags", 2, FlaggedReadings)

    @cached_property
    def sky(self) -> UsableSky:
        return self._added("sky", 0, UsableSky).get((), UsableSky())

    @cached_property
    def scored(self) -> dict[str, ScoredReadings]:
        """By plane."""
        return {plane: sums for (plane,), sums in self._added("scored", 1, ScoredReadings).items()}

    @cached_property
    def scores(self) -> dict[tuple[str, str], Score]:
        """By plane and model."""
        return self._added("sound models" if self.without_faults else "models", 2, Score)

    @cached_property
    def class_scores(self) -> dict[tuple[str, str, str], Score]:
        """By plane, model, and either a sky class or the lower bound of a band of the sun's elevation."""
        return self._added("classes", 3, Score)

    def _added(self, query: str, key_columns: int, row_type: Callable[..., _RowType]) -> dict[Any, _RowType]:
        if len(self.months) == 1:
            return {tuple(row[:key_columns]): row_type(*row[key_columns:]) for row in self.months[0][query]}
        groups = defaultdict(list)
        for month in self.months:
            for row in month[query]:
                groups[tuple(row[:key_columns])].append(row[key_columns:])
        return {key: row_type(*map(sum, zip(*rows, strict=True))) for key, rows in groups.items()}


def month_rows(
    store: Store,
    digests: Mapping[str, str],
    days: Mapping[str, _Days],
    first_days: Mapping[str, int],
    models: list[str],
) -> dict[str, MonthRows]:
    """Return each month's rows. A month is summed again only if its entry in `digests` has changed.

    `days` has each month's first and last day, and `first_days` each channel's first. `models` are those whose
    error is wanted by sky class and sun elevation.
    """
    rows = store.rows("SELECT key, value FROM internal.meta WHERE starts_with(key, ?)", [_CACHE_PREFIX])
    cached = {key.removeprefix(_CACHE_PREFIX): json.loads(text) for key, text in rows}
    changed = [month for month, digest in digests.items() if cached.get(month, [None])[0] != digest]
    if changed:
        span = (days[changed[0]][0], days[changed[-1]][1])
        summed = _sum_months(store, changed, span, first_days, models)
        cached |= {month: [digests[month], summed[month]] for month in changed}
        keys = [_CACHE_PREFIX + month for month in changed]
        texts = [json.dumps(cached[month], separators=(",", ":")) for month in changed]
        with store.transaction():
            store.execute("DELETE FROM internal.meta WHERE key IN ?", [keys])
            store.execute("INSERT INTO internal.meta SELECT unnest(?), unnest(?)", [keys, texts])
    return {month: cached[month][1] for month in digests}


def _sum_months(
    store: Store, months: list[str], days: _Days, first_days: Mapping[str, int], models: list[str]
) -> dict[str, MonthRows]:
    queries = {
        "coverage": _coverage_sums(store, days, first_days),
        "flags": _flag_sums(store, days),
        "sky": _sky_sums(store, days),
        "scored": _scored_sums(store, days),
        "models": _model_sums(store, days, "internal.hour_errors"),
        "sound models": _model_sums(store, days, _SOUND_HOURS),
        "classes": _class_sums(store, days, models),
    }
    sums: dict[str, MonthRows] = {month: {query: [] for query in queries} for month in months}
    for query, rows in queries.items():
        for month, *row in sorted(rows):
            if month in sums:
                sums[month][query].append(row)
    return sums


def _model_sums(store: Store, days: _Days, hours: str) -> _Rows:
    return store.rows(
        f"""WITH days AS MATERIALIZED (
            SELECT day, plane, model, {_ERROR_SUMS} FROM {hours} WHERE day BETWEEN $1 AND $2 GROUP BY ALL
        ), compared AS (
            FROM days UNION ALL
            SELECT * REPLACE ('{PEREZ_ON_SITE_HOURS}' AS model) FROM days
            SEMI JOIN (FROM days WHERE model = '{SITE_MODEL}') USING (day, plane) WHERE model = 'perez'
        )
        SELECT {MONTH_KEY}, plane, model, sum(hours), sum(measured), sum(error), sum(squared), count(*), sum(abs(error))
        FROM (SELECT *, {MONTH} AS month FROM compared) GROUP BY month, plane, model""",
        days,
    )


def _class_sums(store: Store, days: _Days, models: list[str]) -> _Rows:
    return store.rows(
        f"""WITH cells AS (
            SELECT {MONTH} AS month, plane, model, sky, band, {_ERROR_SUMS}
            FROM internal.hour_errors JOIN (
                SELECT start_s, plane,
                    floor(degrees(asin(least(sun_up, 0.999))) / {SUN_BAND_DEG})::INTEGER * {SUN_BAND_DEG} AS band
                FROM internal.plane_hours WHERE day BETWEEN $1 AND $2
            ) USING (start_s, plane) WHERE day BETWEEN $1 AND $2 AND model IN $3 GROUP BY ALL
        )
        SELECT {MONTH_KEY}, plane, model, class, sum(hours), sum(measured), sum(error), sum(squared)
        FROM (SELECT *, unnest([sky, band::VARCHAR]) AS class FROM cells) GROUP BY month, plane, model, class""",
        [*days, models],
    )


def _scored_sums(store: Store, days: _Days) -> _Rows:
    return store.rows(
        f"""SELECT {MONTH_KEY}, plane, sum((duration_h * 3600)::BIGINT), sum(light::BIGINT),
            sum((light * split_share)::BIGINT)
        FROM (
            SELECT *, {MONTH} AS month, measured * duration_h * 3600 AS light
            FROM internal.plane_hours WHERE day BETWEEN ? AND ?
        ) GROUP BY month, plane""",
        days,
    )


def _sky_sums(store: Store, days: _Days) -> _Rows:
    return store.rows(
        f"""SELECT {MONTH_KEY}, count(DISTINCT day), sum(light::BIGINT), sum((light * split_share)::BIGINT)
        FROM (
            SELECT *, {MONTH} AS month, coalesce(ghi * duration_h * 3600, 0) AS light
            FROM internal.sky_hours WHERE day BETWEEN ? AND ?
        ) GROUP BY month""",
        days,
    )


def _flag_sums(store: Store, days: _Days) -> _Rows:
    return store.rows(
        f"""SELECT {MONTH_KEY}, channel, flags, sum(readings), sum(seconds),
            sum(if(flags & {BAD} = 0, greatest(mean, 0) * seconds, 0)::BIGINT)
        FROM (SELECT *, {MONTH} AS month FROM internal.hour_parts WHERE is_daylight AND day BETWEEN ? AND ?)
        WHERE channel NOT IN {WEATHER_CHANNELS} GROUP BY month, channel, flags""",
        days,
    )


def _coverage_sums(store: Store, days: _Days, first_days: Mapping[str, int]) -> _Rows:
    """A channel counts from its own first reading to the station's last."""
    return store.rows(
        f"""WITH starts AS (
            SELECT channel, min(start_s) AS first_s
            FROM internal.hourly JOIN (SELECT unnest($3::VARCHAR[]) AS channel, unnest($4::INTEGER[]) AS day)
            USING (channel, day) WHERE has_readings GROUP BY channel
        ), days AS (
            SELECT day, channel, sum((coverage * extra_wh_m2 * 3600)::BIGINT) AS covered,
                sum((extra_wh_m2 * 3600)::BIGINT) AS top, bool_or(has_readings AND extra_wh_m2 > 0) AS is_logged
            FROM internal.hourly JOIN starts USING (channel)
            WHERE day BETWEEN $1 AND $2 AND start_s >= first_s
                AND start_s <= (SELECT max(start_s) FROM internal.hourly WHERE has_readings AND day >= $1)
            GROUP BY day, channel
        )
        SELECT {MONTH_KEY}, channel, sum(covered), sum(top), sum(is_logged::INTEGER)
        FROM (SELECT *, {MONTH} AS month FROM days) GROUP BY month, channel""",
        [*days, list(first_days), list(first_days.values())],
    )
