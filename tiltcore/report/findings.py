"""Findings as the pages show them, with a chart of each one's evidence."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from typing import Any, Literal

from schemas.channels import WEATHER_CHANNELS
from schemas.text import listed
from tiltcore.report.charts import (
    DAY_MS,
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
from tiltcore.report.text import long_date
from tiltcore.solar import day_of_date
from tiltcore.store.connection import Store
from tiltcore.store.report import finding_rows

Checks = Literal["all", "some", "pending"]  # which searches for faults could be made

_MOST_SHOWN, _MOST_ENDED_OF_A_KIND = 30, 4
_MOST_NAMED = 5
_NAMES = {
    "gap": "gap in the readings",
    "stale": "no new readings",
    "dead": "dead sensor",
    "stuck": "stuck sensor",
    "tracker-off": "tracker off the sun",
    "closure": "sensors that disagree",
    "clock-shift": "wrong clock",
    "orientation": "turned sensor",
    "drift": "drifting sensor",
    "scale": "wrong scale",
    "snow": "snow",
    "model-error": "model error over the limit",
}
_UNFLAGGED_KINDS = ("clock-shift", "orientation", "drift", "scale", "snow")
_STALE = (
    "Check the logger, and that its files still reach the inbox. For an archive of old logs, this is normal."
)

_TICK_FORMATS = [
    {"dtickrange": [None, DAY_MS - 1], "value": "%H:%M\n%-d %b"},
    {"dtickrange": [DAY_MS, 27 * DAY_MS], "value": "%-d %b"},
    {"dtickrange": [27 * DAY_MS, None], "value": "%b %Y"},
]


def name_of(kind: str) -> str:
    return _NAMES.get(kind, kind)


@dataclass(frozen=True)
class Finding:
    """`evidence` is a digest of the chart, or None where a page shows no chart."""

    key: str
    kind: str
    channels: list[str]
    days: range
    first: datetime
    last: datetime
    is_open: bool
    message: str
    size: float | None
    evidence: int | None

    @property
    def name(self) -> str:
        return "snow on the ground" if self._is_weather else name_of(self.kind)

    @property
    def _is_weather(self) -> bool:
        return self.kind == "snow" and self.channels[0] in WEATHER_CHANNELS

    @property
    def is_fault(self) -> bool:
        """Of the data. A silent logger, a poor model and snow that the models allow for spoil no reading."""
        return self.kind not in ("stale", "model-error") and not self._is_weather

    @property
    def skews_scores(self) -> bool:
        """These faults flag no reading, so their days are scored like any other."""
        return self.is_fault and self.kind in _UNFLAGGED_KINDS

    @property
    def when(self) -> str:
        first, last = long_date(self.first.date()), long_date(self.last.date())
        if self.is_open:
            return f"since {first}" + (f", {self.first:%H:%M}" if self.kind == "stale" else "")
        return f"on {first}" if first == last else f"from {first} to {last}"

    def title(self, channels: Sequence[str] = ()) -> str:
        """With its own channels, or with those of all the findings that it stands for."""
        where = "" if self._is_weather else f": {listed(channels or self.channels, _MOST_NAMED)}"
        return self.name.capitalize() + where

    def without_details(self, last_day: int) -> "Finding":
        """Without what changes while a fault goes on after `last_day`, so that its page need not change."""
        days = range(self.days.start, min(self.days.stop, last_day + 1))
        return replace(self, days=days, last=self.first, message="", size=None, evidence=None)


def read_findings(store: Store, zone: tzinfo) -> list[Finding]:
    """Open ones first, then the latest. How long a station has been silent depends on the clock, so is not told."""
    findings = []
    for row in finding_rows(store):
        last_s = max(row.last_s - 1, row.first_s)  # a fault that ends at midnight does not touch the next day
        first, last = datetime.fromtimestamp(row.first_s, zone), datetime.fromtimestamp(last_s, zone)
        days = range(day_of_date(first.date()), day_of_date(last.date()) + 1)
        finding = Finding(
            row.key,
            row.kind,
            row.channels,
            days,
            first,
            last,
            row.is_open,
            row.message,
            row.size,
            row.evidence_digest,
        )
        findings.append(
            replace(finding.without_details(days.start), message=_STALE) if row.kind == "stale" else finding
        )
    return sorted(
        findings, key=lambda one: (not one.is_open, one.is_open and not one.is_fault, one.kind == "stale")
    )


def shown_findings(findings: Sequence[Finding], *, is_index: bool) -> list[Finding]:
    """Those that one page has room for. On the index, years of short gaps must not crowd out the rest."""
    ended: Counter[str] = Counter()
    shown = []
    for one in findings:
        ended[one.kind] += is_index and not one.is_open
        if ended[one.kind] <= _MOST_ENDED_OF_A_KIND:
            shown.append(one)
    return shown[:_MOST_SHOWN]


def findings_of_month(findings: list[Finding], first_day: int, last_day: int) -> list[Finding]:
    """An open one is told in full on the index alone."""
    return [
        one.without_details(last_day) if one.is_open else one
        for one in findings
        if one.kind != "stale" and one.days.start <= last_day and one.days.stop > first_day
    ]


def evidence_chart(finding: Finding, evidence: str) -> tuple[str, Chart] | None:
    """The title and the chart, if the evidence has anything to draw."""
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
        shapes = [_shade(finding, is_hourly=is_hourly)]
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


def _shade(finding: Finding, *, is_hourly: bool) -> dict[str, Any]:
    """An hour or a day is drawn at its start, so the shade begins half of one earlier."""
    if is_hourly:
        first, last = (
            f"{end - timedelta(minutes=30):%Y-%m-%d %H:%M}" for end in (finding.first, finding.last)
        )
    else:
        dates = dates_of(range(finding.days.start - 1, finding.days.stop))
        first, last = f"{dates[0]} 12:00", f"{dates[-1]} 12:00"
    band = {"type": "rect", "x0": first, "x1": last, "yref": "paper", "y0": 0, "y1": 1}
    return band | {"layer": "below", "fillcolor": "rgba(194,59,50,0.08)", "line": {"width": 0}}
