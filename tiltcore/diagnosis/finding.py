"""A finding, its chart, and the casebook in which the checks note what they have explained."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.record import Record

_MOST_POINTS = 400
Style = Literal["line", "points", "bars"]
Chart = dict[str, Any]


@dataclass(frozen=True)
class Finding:
    """The first of `channels` is the one to look at. `period_s` is its first and last moment."""

    kind: str
    channels: Sequence[str]
    period_s: tuple[int, int]
    size: float | None
    message: str
    is_open: bool
    chart: Chart

    def row(self) -> dict[str, Any]:
        return {
            "key": f"{self.kind}:{self.period_s[0] // 3600}:{self.channels[0]}",
            "kind": self.kind,
            "channel": self.channels[0],
            "channels": list(self.channels),
            "first": int(self.period_s[0]),
            "last": int(self.period_s[1]),
            "size": None if self.size is None else float(self.size),
            "message": self.message,
            "is_open": bool(self.is_open),
            "evidence": json.dumps(self.chart, allow_nan=False),
            "remedy": None,
            "candidates": None,
        }


def chart_of(
    title: str, labels: tuple[str, str], x: Sequence[str], series: Mapping[str, tuple[Floats, Style]]
) -> Chart:
    def points(values: Floats) -> list[float | None]:
        return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values.tolist()]

    drawn = [
        {"name": name, "y": points(values), "style": style}
        for name, (values, style) in series.items()
        if np.isfinite(values).any()
    ]
    return {"title": title, "x_label": labels[0], "y_label": labels[1], "x": list(x), "series": drawn}


def duration_text(minutes: float) -> str:
    if minutes < 120:
        return f"{minutes:.0f} minutes"
    return f"{round(minutes / 60, 1):g} hours" if minutes < 48 * 60 else f"{minutes / 1440:.1f} days"


@dataclass
class Casebook:
    """Checks run from causes to symptoms. Each leaves alone the days that an earlier one has explained."""

    record: Record
    findings: list[Finding] = field(default_factory=list)
    undecided: list[dict[str, str]] = field(default_factory=list)
    _explained: list[tuple[str, Sequence[str], slice]] = field(default_factory=list)

    def cannot_tell(self, kind: str, channel: str, reason: str) -> None:
        """The first reason stands."""
        if not any((one["kind"], one["channel"]) == (kind, channel) for one in self.undecided):
            self.undecided.append({"kind": kind, "channel": channel, "reason": reason})

    def explain(self, cause: str, channels: Sequence[str], days: slice, margin_days: int = 0) -> None:
        self._explained.append(
            (cause, channels, slice(max(days.start - margin_days, 0), days.stop + margin_days))
        )

    def explained(self, channels: Iterable[str], *causes: str) -> Bools:
        """The days on which any of these channels has one of these faults, or any fault if none is named."""
        names, is_explained = set(channels), np.zeros(len(self.record.calendar), bool)
        for cause, touched, days in self._explained:
            if (not causes or cause in causes) and not names.isdisjoint(touched):
                is_explained[days] = True
        return is_explained

    def period_s(self, channel: str, days: slice) -> tuple[int, int]:
        """From the first hour that the channel logged on these days to the last second of the last."""
        calendar = self.record.calendar
        is_logged = self.record.channels[channel].logged_s[days] > 0
        start_s = calendar.start_s[days][is_logged] if is_logged.any() else calendar.start_s[days].ravel()
        return int(start_s[0]), int(min(start_s[-1] + 3600, calendar.midnights_s[days.stop])) - 1

    def daily_chart(
        self, title: str, unit: str, days: slice, series: Mapping[str, tuple[Floats, Style]]
    ) -> Chart:
        """The period, with as much of the record around it as helps to see the change."""
        calendar, margin = self.record.calendar, int(np.clip((days.stop - days.start) // 2, 14, 60))
        shown = np.arange(max(days.start - margin, 0), min(days.stop + margin, len(calendar)))
        shown = shown[:: -(-len(shown) // _MOST_POINTS)]
        dates = (shown + calendar.first_day).astype("datetime64[D]").astype(str).tolist()
        return chart_of(
            title, ("Date", unit), dates, {name: (y[shown], style) for name, (y, style) in series.items()}
        )

    def light_chart(self, title: str, days: slice, lights: Mapping[str, Floats]) -> Chart:
        """Hourly irradiance around a short period, or each day's highest around a long one."""
        if days.stop - days.start > 10:
            peaks = {name: np.fmax.reduce(hours, axis=1) for name, hours in lights.items()}
            return self.daily_chart(
                title, "Brightest hour, W/m²", days, {name: (y, "points") for name, y in peaks.items()}
            )
        calendar, shown = self.record.calendar, slice(max(days.start - 1, 0), days.stop + 1)
        hours = np.arange(len(calendar))[shown, None] * 24 + np.arange(24) + calendar.first_day * 24
        times = hours.ravel().astype("datetime64[h]").astype("datetime64[m]").astype(str).tolist()
        return chart_of(
            title, ("Hour", "W/m²"), times, {name: (y[shown].ravel(), "line") for name, y in lights.items()}
        )
