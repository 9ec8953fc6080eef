"""The figures of one page: a month, or the whole record."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from schemas._flags import Flag, labels_of, quality_of
from schemas._names import PUBLISHED_MODELS
from tiltcore.store._report import WHOLE_RECORD

RECENT_DAYS = 30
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


class ModelDay(NamedTuple):
    """The tracked model's day on one plane. The last two are sums as in `Score`."""

    measured_kwh_m2: float
    modelled_kwh_m2: float
    measured: int
    error: int


class ChannelDay(NamedTuple):
    kwh_m2: float | None
    coverage_pct: int | None


@dataclass
class Channel:
    """A radiation sensor's readings by daylight, counted by quality and by flag."""

    coverage: float | None = None
    qualities: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)
    closure_tested: int = 0
    seconds: int = 0
    scored_seconds: int = 0

    def count(self, flags: int, readings: int, seconds: int) -> None:
        self.qualities[quality_of(flags)] += readings
        for name in labels_of(flags):
            self.flags[name] += readings
        self.closure_tested += readings if flags & int(Flag.CLOSURE_TESTED) else 0
        self.seconds += seconds

    @property
    def readings(self) -> int:
        return self.qualities.total()

    def share_pct(self, quality: str) -> float | None:
        return 100 * self.qualities[quality] / self.readings if self.readings else None

    @property
    def coverage_pct(self) -> float | None:
        return None if self.coverage is None else 100 * self.coverage

    @property
    def left_out_pct(self) -> float | None:
        """Of a plane's readings by daylight, the share that is in no score."""
        return max(0, 100 - 100 * self.scored_seconds / self.seconds) if self.seconds else None


@dataclass
class Period:
    """`scores` is by plane and model; `classes` by plane and model, then by sky class or sun height."""

    key: str
    first_day: int
    last_day: int
    scores: dict[str, dict[str, Score]] = field(default_factory=dict)
    classes: dict[tuple[str, str], dict[str, Score]] = field(default_factory=dict)
    channels: dict[str, Channel] = field(default_factory=dict)
    sunlit_days: int = 0
    split_share: float = 0.0

    @property
    def is_whole(self) -> bool:
        return self.key == WHOLE_RECORD

    @property
    def day_count(self) -> int:
        return self.last_day - self.first_day + 1

    @property
    def chart_days(self) -> range:
        """Charts by day show at most the last year; the month pages hold the rest."""
        return range(max(self.first_day, self.last_day - _MOST_CHART_DAYS + 1), self.last_day + 1)

    @property
    def lowest_coverage_pct(self) -> float | None:
        """None in the polar night."""
        known = [one.coverage_pct for one in self.channels.values() if one.coverage_pct is not None]
        return min(known, default=None)

    def mean_nrmse_pct(self, model: str) -> float:
        return sum(scores[model].nrmse_pct for scores in self.scores.values()) / len(self.scores)

    @property
    def best_model(self) -> str:
        """The published model with the lowest nRMSE, averaged over the planes, as for model = "best"."""
        return min(PUBLISHED_MODELS, key=lambda model: (round(self.mean_nrmse_pct(model), 5), model))
