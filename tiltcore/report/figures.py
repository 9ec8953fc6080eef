"""Reads the figures of all the pages that are to be written, in one go."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from schemas.settings import Station
from tiltcore.report.month_sums import read_month_sums
from tiltcore.report.outline import Month
from tiltcore.report.period import Period
from tiltcore.store import report
from tiltcore.store.connection import Store


class ModelDay(NamedTuple):
    """The tracked model's day on one plane. The last two are sums as in `Score`."""

    measured_kwh_m2: float
    modelled_kwh_m2: float
    measured: int
    error: int


class ChannelDay(NamedTuple):
    kwh_m2: float | None
    coverage_pct: int | None


@dataclass(frozen=True)
class Figures:
    """Days are by name and day, and are known for `days` alone: those that the pages draw."""

    model: str
    whole: Period
    months: Mapping[str, Period]
    days: range
    model_days: Mapping[str, Mapping[int, ModelDay]]
    channel_days: Mapping[str, Mapping[int, ChannelDay]]


def compared_models(tracked: str) -> list[str]:
    """The models that the charts set side by side."""
    return list(dict.fromkeys([tracked, "coupled", "perez"]))


def read_figures(
    station: Station, store: Store, model: str, months: Sequence[Month], drawn: Sequence[Month]
) -> Figures:
    """For the index over all `months`, and for the pages of those `drawn`."""
    sums = read_month_sums(store, months, compared_models(model))
    whole = Period(station, months[0].days[0], months[-1].days[1], list(sums.values()), is_whole=True)
    periods = {month.key: Period(station, *month.days, [sums[month.key]]) for month in months}
    first_day = min([whole.chart_days.start, *(month.days[0] for month in drawn)])
    model_days: dict[str, dict[int, ModelDay]] = defaultdict(dict)
    channel_days: dict[str, dict[int, ChannelDay]] = defaultdict(dict)
    for day, channel, kwh_m2, coverage_pct in report.channel_days(store, first_day):
        channel_days[channel][day] = ChannelDay(kwh_m2, coverage_pct)
    for day, plane, *day_sums in report.model_days(store, model, first_day):
        model_days[plane][day] = ModelDay(*day_sums)
    return Figures(model, whole, periods, range(first_day, whole.last_day + 1), model_days, channel_days)
