"""The figures of one page: a month, or the whole record as the sum of its months."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from schemas.channels import PUBLISHED_MODELS
from schemas.flags import Flag, labels_of, quality_of
from schemas.settings import Station
from tiltcore.report.month_sums import Sums

_MOST_CHART_DAYS = 366


class Score(NamedTuple):
    """Sums over a model's scored hours on one plane. The figures are those of the view `errors`."""

    hours: int
    measured: int
    error: int
    squared_error: int
    days: int = 0
    summed_daily_error: int = 0

    @property
    def nmbe_pct(self) -> float:
        return 100 * self.error / self.measured

    @property
    def nrmse_pct(self) -> float:
        return float(100 * (self.squared_error * self.hours) ** 0.5 / self.measured)

    @property
    def daily_error_pct(self) -> float:
        return 100 * self.summed_daily_error / self.measured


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
    seconds: int = 0
    light_j_m2: int = 0

    def count(self, flags: int, readings: int, seconds: int, light_j_m2: int) -> None:
        self.qualities[quality_of(flags)] += readings
        for name in labels_of(flags):
            self.flags[name] += readings
        self.closure_tested += readings if flags & int(Flag.CLOSURE_TESTED) else 0
        self.seconds += seconds
        self.light_j_m2 += light_j_m2

    @property
    def readings(self) -> int:
        return self.qualities.total()

    @property
    def passed_pct(self) -> float | None:
        """Of its values. A logger's fill value is no value: it lowers the coverage instead."""
        return _pct(self.qualities["good"], self.readings - self.flags[Flag.FILL_VALUE.label])

    def share_pct(self, quality: str) -> float | None:
        return _pct(self.qualities[quality], self.readings)


def _pct(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def _rest_pct(part: int, whole: int) -> float:
    return _pct(max(whole - part, 0), whole) or 0.0


@dataclass
class Period:
    """Channels and planes come in the order of the settings."""

    station: Station
    first_day: int
    last_day: int
    months: Sequence[Sums]
    is_whole: bool = False

    def _summed(self, topic: str, keys: int) -> dict[tuple[Any, ...], list[int]]:
        """A topic's rows, added over the months wherever their first cells are equal."""
        groups = defaultdict(list)
        for month in self.months:
            for row in month[topic]:
                groups[tuple(row[:keys])].append(row[keys:])
        return {key: list(map(sum, zip(*rows, strict=True))) for key, rows in groups.items()}

    @cached_property
    def coverages_pct(self) -> dict[str, float]:
        """Empty in the polar night."""
        sums = self._summed("coverage", 1)
        return {name: round(100 * covered / top, 4) for (name,), (covered, top, _) in sums.items() if top}

    @cached_property
    def channels(self) -> dict[str, Channel]:
        days = {name: days for (name,), (*_, days) in self._summed("coverage", 1).items()}
        found = {
            name: Channel(self.coverages_pct.get(name), days[name])
            for name in self.station.channels
            if name in days
        }
        for (name, flags), sums in self._summed("flags", 2).items():
            if name in found:
                found[name].count(flags, *sums)
        return found

    @cached_property
    def scores(self) -> dict[str, dict[str, Score]]:
        """By plane and model."""
        found: dict[str, dict[str, Score]] = defaultdict(dict)
        for (plane, model), sums in self._summed("models", 2).items():
            found[plane][model] = Score(*sums)
        return {plane.name: found[plane.name] for plane in self.station.planes if plane.name in found}

    @cached_property
    def classes(self) -> dict[tuple[str, ...], Score]:
        """By plane, model, and sky class or sun height."""
        return {key: Score(*sums) for key, sums in self._summed("classes", 3).items()}

    @cached_property
    def scored(self) -> dict[str, Scored]:
        """For each plane that has scores."""
        found, sums = {}, self._summed("scored", 1)
        for plane, scores in self.scores.items():
            sensor, (seconds, light, split) = self.channels[plane], sums[plane,]
            found[plane] = Scored(
                _rest_pct(seconds, sensor.seconds),
                _rest_pct(light, sensor.light_j_m2),
                max(sensor.logged_days - scores["coupled"].days, 0),
                _pct(split, light) or 0.0,
            )
        return found

    @cached_property
    def _sky(self) -> list[int]:
        return self._summed("sky", 0).get((), [0, 0, 0])

    @property
    def sunlit_days(self) -> int:
        """Those with usable readings."""
        return self._sky[0]

    @property
    def split_pct(self) -> float:
        """The share of the global light that was split into direct and diffuse by Erbs's model."""
        return _pct(self._sky[2], self._sky[1]) or 0.0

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
