"""A finding, with its chart and its remedy."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal

import numpy as np

from schemas.settings import Station
from schemas.settings.events import Event, corrections_of
from tiltcore.arrays import Floats

Style = Literal["line", "points", "bars"]
Chart = dict[str, Any]
EventKeys = Mapping[str, Sequence[str] | date | float | bool | None]  # one [[events]] table; None is left out


@dataclass(frozen=True)
class Finding:
    """The first of `channels` is the one to look at. `period_s` is its first and last moment, in Unix time."""

    kind: str
    channels: Sequence[str]
    period_s: tuple[int, int]
    size: float | None
    message: str
    is_open: bool
    chart: Chart
    events: Sequence[EventKeys] = field(default=())  # that correct the record
    candidates: Sequence[str] = ()

    def row(self, station: Station) -> dict[str, Any]:
        """Return the row of internal.findings. A remedy that the station's own events contradict is only described."""
        events = [{key: value for key, value in one.items() if value is not None} for one in self.events]
        message, remedy = self.message, "".join(_event_text(one, self.kind) for one in events)
        try:
            all_events = [*station.events, *map(Event.model_validate, events)]
            corrections_of(all_events, station.channel_types, station.site.zone)
        except ValueError:
            message, remedy = (
                f"{message} An [[events]] entry already covers these dates: check that first.",
                "",
            )
        return {
            "key": f"{self.kind}:{self.period_s[0] // 3600}:{self.channels[0]}",
            "kind": self.kind,
            "channel": self.channels[0],
            "channels": list(self.channels),
            "first": int(self.period_s[0]),
            "last": int(self.period_s[1]),
            "size": None if self.size is None else float(self.size),
            "message": message,
            "is_open": bool(self.is_open),
            "evidence": json.dumps(self.chart, allow_nan=False),
            "remedy": remedy or None,
            "candidates": ", ".join(self.candidates) or None,
        }


def _event_text(keys: EventKeys, kind: str) -> str:
    """Return TOML that starts on a line of its own, whatever the file ends with."""

    def text(value: object) -> str:
        return (
            value.isoformat() if isinstance(value, date | datetime) else json.dumps(value, ensure_ascii=False)
        )

    lines = [f"{key} = {text(value)}" for key, value in {**keys, "note": f"Finding: {kind}"}.items()]
    return "\n".join(["", "[[events]]", *lines, ""])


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
