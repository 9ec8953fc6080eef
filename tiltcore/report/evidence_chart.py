"""A finding's evidence as a chart, with its period shaded."""

import json
from datetime import timedelta
from typing import Any

from tiltcore.report.charts import SERIES_COLOURS, Chart, Trace, axis, bars, chart, label, line
from tiltcore.report.day_axis import DAY_MS, dates_of
from tiltcore.report.findings import Finding

_TICK_FORMATS = [
    {"dtickrange": [None, DAY_MS - 1], "value": "%H:%M\n%-d %b"},
    {"dtickrange": [DAY_MS, 27 * DAY_MS], "value": "%-d %b"},
    {"dtickrange": [27 * DAY_MS, None], "value": "%b %Y"},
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
