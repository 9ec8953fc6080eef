"""Charts as plain dicts, which templates/page.js hands to plotly.js. The shared look is set there.

Plotly reads tags in any text that it shows: pass every name that a user chose through `label`.
"""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcore.solar import DAY_MS

Trace = dict[str, Any]
Chart = dict[str, Any]

INK, GREY = "#1f2a33", "#8793a0"
BLUE, ORANGE, GREEN, RED, AMBER = "#1f6fb2", "#d9730d", "#2b8a62", "#c23b32", "#e3a72f"
SERIES_COLOURS = (BLUE, ORANGE, GREEN, "#8a5fb0", RED, "#3aa6b9", "#8c6d3f", "#d46fa5", GREY)


def label(text: str) -> str:
    """Text that Plotly shows as it is."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def numbers(values: ArrayLike | Sequence[float | None], digits: int = 2) -> list[float | None]:
    """Rounded for a page. What is missing becomes None, which a chart shows as a gap."""
    rounded = np.round(np.asarray(values, dtype=float), digits)
    listed: list[float | None] = np.where(np.isfinite(rounded), rounded.astype(object), None).tolist()  # type: ignore[call-overload]
    return listed


def line(
    name: str,
    x: Sequence[object],
    y: Sequence[float | None],
    colour: str,
    *,
    dash: str = "solid",
    **more: Any,
) -> Trace:
    """`name` is escaped here. `more` adds or replaces Plotly's attributes, such as mode="lines+markers"."""
    style = {"line": {"color": colour, "dash": dash, "width": 2}, "marker": {"color": colour, "size": 5}}
    return (
        {"type": "scatter", "mode": "lines", "name": label(name), "x": list(x), "y": list(y)} | style | more
    )


def bars(name: str, x: Sequence[object], y: Sequence[float | None], colour: str, **more: Any) -> Trace:
    """As `line`, but bars."""
    return {
        "type": "bar",
        "name": label(name),
        "x": list(x),
        "y": list(y),
        "marker": {"color": colour},
    } | more


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    """`title` is escaped here. `more` holds Plotly's attributes, such as type="category"."""
    return {"title": {"text": label(title)}} | more


def chart(
    traces: Sequence[Trace], x: dict[str, Any], y: dict[str, Any], *, height_px: int = 280, **layout: Any
) -> Chart:
    """For the `figure` macro of templates/parts.html. `x` and `y` come from `axis`."""
    return {"data": list(traces), "layout": {"xaxis": x, "yaxis": y, "height": height_px} | layout}


def dates_of(days: range) -> list[str]:
    dates: list[str] = np.arange(days.start, days.stop).astype("datetime64[D]").astype(str).tolist()
    return dates


def along(days: range, trace: Trace) -> Trace:
    """The trace with one value for each of these days, without spelling out every date."""
    return {key: value for key, value in trace.items() if key != "x"} | {
        "x0": dates_of(days[:1])[0],
        "dx": DAY_MS,
    }


def day_axis(days: range, *, downwards: bool = False) -> dict[str, Any]:
    """Each day has its width, and ticks fall on whole days however few there are."""
    before, *dates = dates_of(range(days.start - 1, days.stop))
    ends = [f"{before} 12:00", f"{dates[-1]} 12:00"]
    ticks: dict[str, Any] = {"tick0": dates[0], "dtick": -(-len(days) // 6) * DAY_MS, "tickformat": "%-d %b"}
    if len(days) > 100:
        ticks = {"tickformat": "%b %Y"}
    return axis(type="date", range=ends[:: -1 if downwards else 1], hoverformat="%-d %b %Y", **ticks)
