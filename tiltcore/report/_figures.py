"""Reads the figures of all the pages that are to be written, in one go."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from schemas._station import Station
from tiltcore.report._period import Channel, ChannelDay, ModelDay, Period, Score
from tiltcore.store import _report
from tiltcore.store._store import Store


@dataclass(frozen=True)
class Figures:
    """Every period has its scores and coverage, and those asked for have the rest. Days are by name and day."""

    model: str
    periods: Mapping[str, Period]
    model_days: Mapping[str, Mapping[int, ModelDay]]
    channel_days: Mapping[str, Mapping[int, ChannelDay]]


def compared_models(tracked: str) -> list[str]:
    """The models that the charts set side by side."""
    return list(dict.fromkeys([tracked, "coupled", "perez"]))


def read_figures(
    station: Station, store: Store, model: str, spans: Mapping[str, tuple[int, int]], wanted: Sequence[str]
) -> Figures:
    """`spans` holds the first and last day of each period, and `wanted` those whose page is to be written."""
    periods = {key: Period(key, *days) for key, days in spans.items()}
    first_day = min(periods[key].chart_days.start for key in wanted)
    _add_channels(station, store, periods, list(wanted))
    model_days: dict[str, dict[int, ModelDay]] = defaultdict(dict)
    channel_days: dict[str, dict[int, ChannelDay]] = defaultdict(dict)
    for day, channel, kwh_m2, coverage_pct in _report.channel_days(store, first_day):
        channel_days[channel][day] = ChannelDay(kwh_m2, coverage_pct)
    if station.planes:
        _add_scores(station, store, periods, compared_models(model), list(wanted))
        for day, plane, *sums in _report.model_days(store, model, first_day):
            model_days[plane][day] = ModelDay(*sums)
    return Figures(model, periods, model_days, channel_days)


def _add_channels(station: Station, store: Store, periods: Mapping[str, Period], wanted: list[str]) -> None:
    for key, name, coverage in _in_order(_report.coverages(store), periods, station.channels):
        periods[key].channels[name] = Channel(coverage)
    for key, name, *counts in _in_order(_report.flag_counts(store, wanted), periods, station.channels):
        periods[key].channels[name].count(*counts)
    for key, days, share in _report.split_shares(store):
        if key in periods:
            periods[key].sunlit_days, periods[key].split_share = days, share or 0.0


def _add_scores(
    station: Station, store: Store, periods: Mapping[str, Period], models: list[str], wanted: list[str]
) -> None:
    planes = [plane.name for plane in station.planes]
    for key, plane, model, days, *sums, daily in _in_order(_report.model_sums(store), periods, planes):
        periods[key].scores.setdefault(plane, {})[model] = Score._make([*sums, days, daily])
    for key, plane, model, name, *sums in _report.class_sums(store, models, wanted):
        periods[key].classes.setdefault((plane, model), {})[name] = Score(*sums)
    for key, plane, seconds in _in_order(_report.scored_time(store), periods, planes):
        periods[key].channels[plane].scored_seconds = seconds


def _in_order(rows: _report.Rows, periods: Mapping[str, Period], names: Sequence[str]) -> _report.Rows:
    """Rows that start with a period and a name: those that are known, in the order of the settings."""
    rank = {name: number for number, name in enumerate(names)}
    return sorted((row for row in rows if row[0] in periods and row[1] in rank), key=lambda row: rank[row[1]])
