"""Findings and events as the pages show them: in words, with a chart of the evidence, and on one timeline."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, Literal, NamedTuple

from schemas.channels import WEATHER_CHANNELS
from schemas.findings import KINDS
from schemas.settings import Station
from schemas.settings.events import Event
from schemas.text import MONTH_NAMES, listed
from tiltcore.report.charts import (
    SERIES_COLOURS,
    Chart,
    Trace,
    axis,
    bars,
    chart,
    dates_of,
    label,
    line,
)
from tiltcore.report.page import date_range, long_date
from tiltcore.solar import DAY_MS, date_of_day, day_of_date, day_start_s
from tiltcore.store import FindingRow

Checks = Literal["all", "some", "pending"]  # which searches for faults could be made

State = Literal["good", "warn", "bad", "unknown"]  # the CSS classes of a verdict's or a finding's colour

_MOST_OPEN = 30
_MOST_ENDED_OF_A_KIND_ON_INDEX, _MOST_ENDED_OF_A_KIND_IN_MONTH = 6, 31
_MOST_NAMED = 5
_ENDS_EARLY = "These readings end before the rest of the record does."
_STALE_ADVICE = "Check the logger, and that its files still reach the inbox."

_TICK_FORMATS = [
    {"dtickrange": [None, DAY_MS - 1], "value": "%H:%M\n%-d %b"},
    {"dtickrange": [DAY_MS, 27 * DAY_MS], "value": "%-d %b"},
    {"dtickrange": [27 * DAY_MS, None], "value": "%b %Y"},
]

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


@dataclass(frozen=True)
class Finding:
    """`is_open` says that it lasts to the end of the record. `evidence` is a digest of its chart, if one is shown."""

    key: str
    kind: str
    channels: list[str]
    days: range
    first: datetime
    last: datetime
    is_open: bool
    is_in_archive: bool = False
    message: str = ""
    remedy: str | None = None
    candidates: str | None = None
    evidence: int | None = None

    @property
    def name(self) -> str:
        return "snow on the ground" if self._is_weather else KINDS[self.kind].title

    @property
    def _is_weather(self) -> bool:
        return self.kind == "snow" and self.channels[0] in WEATHER_CHANNELS

    @property
    def is_fault(self) -> bool:
        """True if it spoils readings. Snow on the ground does not, as the models allow for it."""
        return KINDS[self.kind].is_fault and not self._is_weather

    @property
    def skews_scores(self) -> bool:
        return self.is_fault and KINDS[self.kind].skews_scores

    @property
    def is_intermittent(self) -> bool:
        return KINDS[self.kind].is_intermittent

    @property
    def is_ongoing(self) -> bool:
        """True if it is open at a station that still logs."""
        return self.is_open and not self.is_in_archive

    @property
    def state(self) -> State:
        if not self.is_open:
            return "unknown"
        is_urgent = self.kind == "stale" or (self.is_fault and self.kind != "shade")
        return "bad" if is_urgent and self.is_ongoing else "warn"

    @property
    def when(self) -> str:
        first = long_date(self.first.date())
        if self.is_ongoing:
            return f"since {first}" + (f", {self.first:%H:%M}" if self.kind == "stale" else "")
        if self.is_open:
            return f"from {first} to the end of the record"
        return date_range(self.first.date(), self.last.date())

    def title(self, channels: Sequence[str] = ()) -> str:
        """Return its name with its own channels, or with those of all the findings that it stands for."""
        where = "" if self._is_weather else f": {listed(channels or self.channels, _MOST_NAMED)}"
        return self.name.capitalize() + where

    def without_details(self, last_day: int) -> "Finding":
        """Return it without what changes as it goes on after `last_day`, so that a page need not change with it."""
        days = range(self.days.start, min(self.days.stop, last_day + 1))
        return replace(
            self, days=days, last=self.first, message="", remedy=None, candidates=None, evidence=None
        )


def findings_of(rows: Sequence[FindingRow], zone: tzinfo, archive_end_day: int | None) -> list[Finding]:
    """Return the open findings first, the urgent ones before the others, and then the latest.

    `archive_end_day` is the last day of a record that ended long ago. That its readings stop there is no finding.
    """
    findings = []
    for row in rows:
        last_s = max(row.last_s - 1, row.first_s)  # a fault that ends at midnight does not touch the next day
        first, last = datetime.fromtimestamp(row.first_s, zone), datetime.fromtimestamp(last_s, zone)
        days = range(day_of_date(first.date()), day_of_date(last.date()) + 1)
        one = Finding(
            row.key, row.kind, row.channels, days, first, last, row.is_open, archive_end_day is not None
        )
        if row.kind != "stale":
            one = replace(one, message=row.message, remedy=row.remedy, candidates=row.candidates)
            findings.append(replace(one, evidence=row.evidence_digest))
        elif archive_end_day is None:
            # How long the silence has lasted depends on the clock, and no page does.
            findings.append(replace(one.without_details(days.start), message=_STALE_ADVICE))
        elif days.start < archive_end_day - 1:
            findings.append(replace(one.without_details(days.start), message=_ENDS_EARLY))
    return sorted(
        findings, key=lambda one: (not one.is_open, one.state != "bad", one.is_open and not one.is_fault)
    )


def shown_findings(findings: Sequence[Finding], *, is_index: bool) -> list[Finding]:
    """Return those that a page has room to show in full. Years of short gaps must not crowd out the rest."""
    most_ended = _MOST_ENDED_OF_A_KIND_ON_INDEX if is_index else _MOST_ENDED_OF_A_KIND_IN_MONTH
    counts: Counter[str] = Counter()
    shown = []
    for one in findings:
        group = "open" if one.is_open else one.kind
        counts[group] += 1
        if counts[group] <= (_MOST_OPEN if one.is_open else most_ended):
            shown.append(one)
    return shown


def findings_of_month(findings: list[Finding], first_day: int, last_day: int) -> list[Finding]:
    """Return those that touch these days. An open one is in full on the index alone."""
    return [
        one.without_details(last_day) if one.is_open else one
        for one in findings
        if one.days.start <= last_day and one.days.stop > first_day and one.kind != "stale"
    ]


def evidence_chart(finding: Finding, evidence: str) -> tuple[str, Chart] | None:
    """Return the title and the chart, if the evidence has anything to draw."""
    given = json.loads(evidence)
    if not given.get("series"):
        return None
    x = [label(text) if isinstance(text, str) else text for text in given["x"]]
    traces = [
        _trace(x, series, SERIES_COLOURS[number % len(SERIES_COLOURS)])
        for number, series in enumerate(given["series"])
    ]
    across, shapes = axis(given["x_label"]), []
    if given["x_label"] in ("Date", "Hour"):
        is_hourly = given["x_label"] == "Hour"
        hover = "%-d %b %Y, %H:%M" if is_hourly else "%-d %b %Y"
        across = axis(type="date", tickformatstops=_TICK_FORMATS, hoverformat=hover)
        shapes = [_period_band(finding, is_hourly=is_hourly)]
        if is_hourly:  # the hours may be a sample of a long period, whose band would stretch the axis
            across["range"] = [x[0], x[-1]]
    y = axis(given["y_label"])
    return given["title"], chart(traces, across, y, height_px=220, showlegend=True, shapes=shapes)


def _trace(x: list[object], series: dict[str, Any], colour: str) -> Trace:
    name, y = series["name"], series["y"]
    if series["style"] == "bars":
        return bars(name, x, y, colour)
    if series["style"] == "points":
        return line(name, x, y, colour, mode="markers")
    around = zip([None, *y], y, [*y[1:], None], strict=False)
    has_lone_value = any(
        before is None and after is None and value is not None for before, value, after in around
    )
    return line(name, x, y, colour, mode="lines+markers" if has_lone_value else "lines")


def _period_band(finding: Finding, *, is_hourly: bool) -> dict[str, Any]:
    """An hour or a day is drawn at its start, so the band begins half of one earlier."""
    if is_hourly:
        first, last = (
            f"{end - timedelta(minutes=30):%Y-%m-%d %H:%M}" for end in (finding.first, finding.last)
        )
    else:
        dates = dates_of(range(finding.days.start - 1, finding.days.stop))
        first, last = f"{dates[0]} 12:00", f"{dates[-1]} 12:00"
    band = {"type": "rect", "x0": first, "x1": last, "yref": "paper", "y0": 0, "y1": 1}
    return band | {"layer": "below", "fillcolor": "rgba(194,59,50,0.08)", "line": {"width": 0}}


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
    """`rows` has the bars by the row's name, and `ticks` each date's place in % of the axis.

    It is drawn as plain HTML, so that each bar is a link.
    """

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
