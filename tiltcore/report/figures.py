"""The numbers on the pages: coverage, flags and scores, for each month and for the whole record."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from schemas.channels import PUBLISHED_MODELS
from schemas.flags import Flag, labels_of, quality_of
from schemas.settings import Station
from tiltcore.report.contents import Month
from tiltcore.store import ChannelDay, FlaggedReadings, ModelDay, Score, Store, Sums, month_rows, report
from tiltcore.versioning import inputs_digest

LEAST_DAYS, LEAST_HOURS = 7, 30  # fewer are one spell of weather, and settle nothing
RECENT_DAYS = 30
_MOST_CHART_DAYS = 366


class Scored(NamedTuple):
    """How much of a plane's readings by daylight is in no score, and how much rests on GHI alone."""

    left_out_pct: float
    light_left_out_pct: float
    days_left_out: int
    split_pct: float


@dataclass
class Channel:
    """A radiation sensor's readings by daylight, counted by quality and by flag."""

    coverage_pct: float | None
    logged_days: int
    qualities: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)
    closure_tested: int = 0
    unchecked: int = 0
    seconds: int = 0
    irradiation_j_m2: int = 0

    def add(self, flags: int, flagged: FlaggedReadings) -> None:
        readings = flagged.readings
        self.qualities[quality_of(flags)] += readings
        for name in labels_of(flags):
            self.flags[name] += readings
        self.closure_tested += readings if flags & int(Flag.CLOSURE_TESTED) else 0
        self.unchecked += readings if flags & int(Flag.FILL_VALUE | Flag.EXCLUDED) else 0
        self.seconds += flagged.seconds
        self.irradiation_j_m2 += flagged.irradiation_j_m2

    @property
    def readings(self) -> int:
        return self.qualities.total()

    @property
    def passed_pct(self) -> float | None:
        """The share of its values that pass every check. Fill values and excluded ones lower the coverage instead."""
        return _pct(self.qualities["good"], self.readings - self.unchecked)

    def share_pct(self, quality: str) -> float | None:
        return _pct(self.qualities[quality], self.readings)


def _pct(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def _rest_pct(part: int, whole: int) -> float:
    return _pct(max(whole - part, 0), whole) or 0.0


@dataclass
class Period:
    """A month, or the whole record. Channels and planes come in the order of the settings."""

    station: Station
    first_day: int
    last_day: int
    sums: Sums
    is_whole: bool = False

    @cached_property
    def coverages_pct(self) -> dict[str, float]:
        """By channel. Empty in the polar night."""
        return {
            name: round(100 * one.covered_j_m2 / one.extraterrestrial_j_m2, 4)
            for name, one in self.sums.coverage.items()
            if one.extraterrestrial_j_m2
        }

    @cached_property
    def channels(self) -> dict[str, Channel]:
        found = {
            name: Channel(self.coverages_pct.get(name), self.sums.coverage[name].logged_days)
            for name in self.station.channels
            if name in self.sums.coverage
        }
        for (name, flags), flagged in self.sums.flagged.items():
            if name in found:
                found[name].add(flags, flagged)
        return found

    @cached_property
    def scores(self) -> dict[str, dict[str, Score]]:
        """By plane and model."""
        found: dict[str, dict[str, Score]] = defaultdict(dict)
        for (plane, model), score in self.sums.scores.items():
            found[plane][model] = score
        return {plane.name: found[plane.name] for plane in self.station.planes if plane.name in found}

    @cached_property
    def scored(self) -> dict[str, Scored]:
        """For each plane that has scores."""
        found = {}
        for plane, scores in self.scores.items():
            sensor, scored = self.channels[plane], self.sums.scored[plane]
            found[plane] = Scored(
                _rest_pct(scored.seconds, sensor.seconds),
                _rest_pct(scored.irradiation_j_m2, sensor.irradiation_j_m2),
                max(sensor.logged_days - scores["coupled"].days, 0),
                _pct(scored.split_j_m2, scored.irradiation_j_m2) or 0.0,
            )
        return found

    @cached_property
    def without_faults(self) -> "Period":
        """The same period, with `scores` that leave out the hours that a finding spoils."""
        return replace(self, sums=Sums(self.sums.months, without_faults=True))

    @cached_property
    def faulty_pct(self) -> dict[str, float]:
        """For each plane that has scores, the share of its scored light in hours that a finding spoils."""
        sound = {plane: one["coupled"].measured_mw for plane, one in self.without_faults.scores.items()}
        return {
            plane: _rest_pct(sound.get(plane, 0), one["coupled"].measured_mw)
            for plane, one in self.scores.items()
        }

    @property
    def days(self) -> range:
        return range(self.first_day, self.last_day + 1)

    @property
    def sunlit_days(self) -> int:
        """The number of days with sun and usable horizontal readings."""
        return self.sums.sky.days

    @property
    def split_pct(self) -> float:
        """The share of the global irradiation that was split into direct and diffuse by Erbs's model."""
        return _pct(self.sums.sky.split_j_m2, self.sums.sky.ghi_j_m2) or 0.0

    @property
    def unmeasured_components(self) -> list[str]:
        logged = {name for name, one in self.channels.items() if one.readings}
        parts = {"global": {"ghi"}, "direct": {"dni", "bhi"}, "diffuse": {"dhi"}}
        return [part for part, channels in parts.items() if logged.isdisjoint(channels)]

    @property
    def day_count(self) -> int:
        return self.last_day - self.first_day + 1

    @property
    def chart_days(self) -> range:
        """Charts by day show at most the last year; the month pages hold the rest."""
        return range(max(self.first_day, self.last_day - _MOST_CHART_DAYS + 1), self.last_day + 1)

    @property
    def lowest_coverage_pct(self) -> float | None:
        return min(self.coverages_pct.values(), default=None)

    def mean_nrmse_pct(self, model: str) -> float:
        return sum(scores[model].nrmse_pct for scores in self.scores.values()) / len(self.scores)

    @property
    def best_model(self) -> str:
        """The published model with the lowest nRMSE, averaged over the planes, as for model = "best"."""
        return min(PUBLISHED_MODELS, key=lambda model: (round(self.mean_nrmse_pct(model), 5), model))

    def best_model_on(self, plane: str) -> str:
        return min(PUBLISHED_MODELS, key=lambda model: (self.scores[plane][model].nrmse_pct, model))


@dataclass(frozen=True)
class Figures:
    """`model_days` and `channel_days` are by name and day, and cover only `days`: those that the pages draw.

    `recent_errors_pct` has each plane's daily error over the record's last RECENT_DAYS, without faulty hours.
    """

    model: str
    whole: Period
    months: Mapping[str, Period]
    days: range
    model_days: Mapping[tuple[str, int], ModelDay]
    channel_days: Mapping[tuple[str, int], ChannelDay]
    recent_errors_pct: Mapping[str, float]


def compared_models(tracked: str) -> list[str]:
    """The models that the charts set side by side."""
    return list(dict.fromkeys([tracked, "coupled", "perez"]))


def read_figures(
    station: Station, store: Store, model: str, months: Sequence[Month], drawn: Sequence[Month]
) -> Figures:
    """Return the figures for the index over all `months`, and for the pages of those `drawn`."""
    models = compared_models(model)
    digests = {
        one.key: inputs_digest(
            models, one.days, one.revision, one.spoiled_hours, one.first_days, one.has_later
        )
        for one in months
    }
    rows = month_rows(store, digests, {one.key: one.days for one in months}, months[-1].first_days, models)
    whole = Period(station, months[0].days[0], months[-1].days[1], Sums(list(rows.values())), is_whole=True)
    periods = {month.key: Period(station, *month.days, Sums([rows[month.key]])) for month in months}
    days = range(min([whole.chart_days.start, *(month.days[0] for month in drawn)]), whole.last_day + 1)
    by_day = report.model_days(store, model, days.start), report.channel_days(store, days.start)
    recent = report.daily_errors_pct(store, model, whole.last_day - RECENT_DAYS + 1, LEAST_DAYS)
    return Figures(model, whole, periods, days, *by_day, recent)
