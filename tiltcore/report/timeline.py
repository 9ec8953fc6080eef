"""One timeline of a page's findings and events. It is plain HTML, so that each bar is a link."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import NamedTuple

from schemas.findings import KINDS
from schemas.settings import Station
from schemas.settings.events import Event
from schemas.text import MONTH_NAMES, listed
from tiltcore.report.findings import Finding
from tiltcore.report.text import long_date
from tiltcore.solar import date_of_day, day_of_date, day_start_s

_LEAST_TICKS, _MOST_TICKS = 3, 6  # no more fit a phone
_LAST_TICK_PCT = 85  # leaves room for its label
_ACTION_WORDS = {
    "exclude": "left out",
    "offset": "{:+g} added",
    "scale": "multiplied by {:g}",
    "clock_minutes": "{:+g} minutes added to the stamps",
    "tilt": "tilt {:g}°",
    "azimuth": "azimuth {:g}°",
}


class ListedEvent(NamedTuple):
    """One of the station's [[events]] in words. `span_s` is its first and last Unix second."""

    span_s: tuple[int, int]
    when: str
    channels: str
    effect: str
    note: str


class Bar(NamedTuple):
    """Its place is in % of the axis. `look` holds its CSS classes."""

    left_pct: float
    width_pct: float
    look: str
    title: str
    link: str


@dataclass(frozen=True)
class Timeline:
    """`rows` has the bars by the row's name, and `ticks` each date's place in % of the axis."""

    rows: dict[str, list[Bar]]
    ticks: dict[str, float]


def listed_events(station: Station, days: range | None = None) -> list[ListedEvent]:
    """Return the events in time order: all of them, or those that touch these days."""
    zone = station.site.zone
    events = sorted(_in_words(event, zone) for event in station.events)
    if days is None:
        return events
    first_s, end_s = day_start_s(days.start, zone), day_start_s(days.stop, zone)
    return [one for one in events if one.span_s[0] < end_s and one.span_s[1] >= first_s]


def _in_words(event: Event, zone: tzinfo) -> ListedEvent:
    first, last = (_moment_text(moment, zone) for moment in (event.first, event.last))
    ends = [f"from {first}"] * bool(first) + [f"until {last}"] * bool(last)
    when = f"on {first}" if first and first == last else " ".join(ends) or "throughout"
    effects = [
        _ACTION_WORDS[action].format(value).replace("-", "−") for action, value in event.actions.items()
    ]
    channels = listed(event.channels) if event.channels else "all"
    return ListedEvent(event.span_s(zone), when, channels, ", ".join(effects) or "a note only", event.note)


def _moment_text(moment: date | None, zone: tzinfo) -> str:
    if isinstance(moment, datetime):
        local = moment.astimezone(zone) if moment.tzinfo else moment
        return f"{long_date(local)}, {local:%H:%M}"
    return long_date(moment) if moment else ""


def timeline_of(
    days: range,
    zone: tzinfo,
    findings: Sequence[Finding],
    anchors: Mapping[str, str],
    events: Sequence[ListedEvent],
) -> Timeline:
    """Return a row for each kind of finding, and one for events.

    A finding whose key is not in `anchors` has no room on this page, and links to the page of its month.
    """
    first_s, end_s = day_start_s(days.start, zone), day_start_s(days.stop, zone)

    def pct(unix_s: float) -> float:
        return round(100 * min(max((unix_s - first_s) / (end_s - first_s), 0), 1), 1)

    def bar(start_s: float, stop_s: float, look: str, title: str, link: str) -> Bar:
        return Bar(pct(start_s), round(pct(stop_s) - pct(start_s), 1), look, title, link)

    by_kind: dict[str, dict[tuple[float, float], Bar]] = {kind: {} for kind in KINDS}
    for one in findings:
        month = date_of_day(min(max(one.days.start, days.start), days[-1])).isoformat()[:7]
        link = f"#{anchors[one.key]}" if one.key in anchors else f"{month}.html#findings"
        look = one.state + " intermittent" * one.is_intermittent
        stop_s = end_s if one.is_open else one.last.timestamp()
        new = bar(one.first.timestamp(), stop_s, look, f"{one.title()}, {one.when}", link)
        by_kind[one.kind].setdefault((new.left_pct, new.width_pct), new)  # years of short gaps coincide
    # The longest are drawn first, so that they hide no other.
    rows = {
        KINDS[kind].title.capitalize(): sorted(bars.values(), key=lambda one: -one.width_pct)
        for kind, bars in by_kind.items()
        if bars
    }
    within = [one for one in events if one.span_s[0] < end_s and one.span_s[1] >= first_s]
    if within:
        bars = [
            bar(*one.span_s, "event", f"{one.channels}: {one.effect}, {one.when}", "#events")
            for one in within
        ]
        rows["Events in station.toml"] = sorted(bars, key=lambda one: -one.width_pct)
    ticks = {text: pct(day_start_s(day, zone)) for day, text in _ticks(days)}
    return Timeline(rows, {text: at_pct for text, at_pct in ticks.items() if at_pct < _LAST_TICK_PCT})


def _ticks(days: range) -> list[tuple[int, str]]:
    """Return a few days with their labels: the first days of years or of months, where the span holds several."""
    first, last = date_of_day(days.start), date_of_day(days[-1])
    starts = (date(year, month, 1) for year in range(first.year, last.year + 1) for month in range(1, 13))
    months = [on for on in starts if first <= on <= last]
    if len(years := [on for on in months if on.month == 1]) >= _LEAST_TICKS:
        labels = [(day_of_date(on), str(on.year)) for on in years]
    elif len(months) >= _LEAST_TICKS:
        labels = [(day_of_date(on), f"{MONTH_NAMES[on.month - 1][:3]} {on.year}") for on in months]
    else:
        labels = [
            (day_of_date(on), f"{on.day} {MONTH_NAMES[on.month - 1][:3]}") for on in map(date_of_day, days)
        ]
    return labels[:: -(-len(labels) // _MOST_TICKS)]
