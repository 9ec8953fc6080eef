"""Findings as the pages tell them, and their evidence as charts."""

import json
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Literal

from tiltcore.report._charts import SERIES_COLOURS, Chart, axis, bars, chart, label, line
from tiltcore.report._text import listed, long_date
from tiltcore.solar._calendar import day_of_date
from tiltcore.store._report import finding_rows
from tiltcore.store._store import Store

Checks = Literal["all", "some", "pending"]  # which searches for faults could be made

_TITLES = {
    "gap": "Gap in the readings",
    "stale": "No new readings",
    "dead": "Dead sensor",
    "stuck": "Stuck sensor",
    "tracker-off": "Tracker off the sun",
    "closure": "Global, direct and diffuse disagree",
    "clock-shift": "Clock off",
    "orientation": "Sensor turned",
    "drift": "Drift",
    "scale": "Wrong scale",
    "snow": "Snow",
    "model-error": "Model error over the limit",
}
_STALE = (
    "Check the logger, and that its files still reach the inbox. For an archive of old logs, this is normal."
)


@dataclass(frozen=True)
class Finding:
    """`evidence` is a digest of the chart, or None where a page shows no chart."""

    key: str
    kind: str
    channels: list[str]
    first: datetime
    last: datetime
    is_open: bool
    message: str
    evidence: int | None

    @property
    def title(self) -> str:
        return f"{_TITLES.get(self.kind, self.kind)}: {listed(self.channels)}"

    @cached_property
    def days(self) -> range:
        return range(day_of_date(self.first.date()), day_of_date(self.last.date()) + 1)

    @property
    def when(self) -> str:
        first, last = long_date(self.first.date()), long_date(self.last.date())
        if self.is_open:
            return f"since {first}" + (f", {self.first:%H:%M}" if self.kind == "stale" else "")
        return f"on {first}" if first == last else f"from {first} to {last}"

    def outline(self) -> "Finding":
        """Without what changes while a fault goes on, so that a page that shows it need not change."""
        return replace(self, last=self.first, message="", evidence=None)


def read_findings(store: Store, zone: tzinfo) -> list[Finding]:
    """Open ones first, then the latest. How long a station has been silent depends on the clock, so is not told."""
    findings = []
    for key, kind, channels, first_s, last_s, *rest in finding_rows(store):
        first, last = datetime.fromtimestamp(first_s, zone), datetime.fromtimestamp(last_s, zone)
        finding = Finding(key, kind, channels, first, last, *rest)
        findings.append(replace(finding.outline(), message=_STALE) if kind == "stale" else finding)
    return sorted(findings, key=lambda one: (not one.is_open, one.kind == "stale"))


def findings_of_month(findings: list[Finding], first_day: int, last_day: int) -> list[Finding]:
    """An open one is told in full on the index alone."""
    return [
        one.outline() if one.is_open else one
        for one in findings
        if one.kind != "stale" and one.days.start <= last_day and one.days.stop > first_day
    ]


def evidence_chart(evidence: str) -> tuple[str, Chart] | None:
    """The title and the chart, if the evidence has anything to draw."""
    given = json.loads(evidence)
    if not given.get("series"):
        return None
    x, traces = [label(text) for text in given["x"]], []
    for number, series in enumerate(given["series"]):
        name, y, colour = series["name"], series["y"], SERIES_COLOURS[number % len(SERIES_COLOURS)]
        if series["style"] == "bars":
            traces.append(bars(name, x, y, colour))
        elif series["style"] == "points":
            traces.append(line(name, x, y, colour, mode="markers"))
        else:  # small dots, so that a value between two gaps shows
            traces.append(line(name, x, y, colour, mode="lines+markers", marker={"size": 3}))
    is_time = given["x_label"] in ("Date", "Hour")
    across = axis("" if is_time else given["x_label"])
    return given["title"], chart(traces, across, axis(given["y_label"]), height_px=220, showlegend=True)
