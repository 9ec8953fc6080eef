"""Days along a chart's axis."""

from typing import Any

import numpy as np

from tiltcore.report.charts import Trace, axis

DAY_MS = 86_400_000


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
