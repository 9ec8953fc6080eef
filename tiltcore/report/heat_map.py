"""The map of one channel by day and minute, with sunrise and sunset. A cell is one byte; page.js unpacks it."""

from base64 import b64encode
from datetime import datetime, time, timedelta

import numpy as np

from schemas.settings import Site
from schemas.zones import offset_text
from tiltcore.arrays import Floats
from tiltcore.report.charts import INK, Chart, Trace, axis, chart
from tiltcore.report.day_axis import DAY_MS, dates_of, day_axis
from tiltcore.solar import SUNRISE_UP, date_of_day, sun_at
from tiltcore.store.connection import Store
from tiltcore.store.report import reading_levels

_DAY_MIN = 1440
_LEVEL_W_M2 = 6
_MISSING = 255
_MOST_FULL_DAYS = 92
_SUN_STEP_MIN = 30
_SCALE = [[0, "#fffdf6"], [0.1, "#fdeeb8"], [0.4, "#f7b74a"], [0.7, "#dd6420"], [1, "#7d1d18"]]


class HeatMaps:
    """Reads a run of days once, and cuts each page's map from it."""

    def __init__(self, site: Site, store: Store, channel: str, days: range) -> None:
        self.channel, self._site = channel, site
        self._first_min = (days.start - 1) * _DAY_MIN  # a day to spare on each side, for the zone's offset
        self._levels = np.full((len(days) + 2) * _DAY_MIN, _MISSING, np.uint8)
        table = reading_levels(store, channel, self._first_min * 60, _LEVEL_W_M2, _MISSING - 1)
        minute, minutes, level = (table[name].to_numpy() for name in ("minute", "minutes", "level"))
        for later in range(minutes.max(initial=0)):
            lasts = (minutes > later) & (minute < len(self._levels) - later)
            self._levels[minute[lasts] + later] = level[lasts]
        self._horizon_min = self._horizon_crossings()

    def _horizon_crossings(self) -> Floats:
        """Each sunrise and sunset, in Unix minutes."""
        site, at_min = self._site, self._first_min + np.arange(0, len(self._levels) + 1, _SUN_STEP_MIN)
        height = sun_at(at_min * 60, site.latitude, site.longitude, site.altitude).up - SUNRISE_UP
        before = np.flatnonzero((height[:-1] > 0) != (height[1:] > 0))
        share = height[before] / (height[before] - height[before + 1])
        return np.asarray(at_min[before] + _SUN_STEP_MIN * share)

    def chart_of(self, days: range) -> Chart | None:
        """All days are on the first day's clock, so that summer time does not tear the map."""
        noon = datetime.combine(date_of_day(days.start), time(12), self._site.zone)
        offset_min = (noon.utcoffset() or timedelta()) // timedelta(minutes=1)
        first_min, step_min = days.start * _DAY_MIN - offset_min, minutes_a_cell(days)
        levels = self._levels[first_min - self._first_min :][: len(days) * _DAY_MIN : step_min]
        if (levels == _MISSING).all():
            return None
        cells = {
            "type": "heatmap",
            "packed": {
                "base64": b64encode(levels.tobytes()).decode(),
                "rows": len(days),
                "unit": _LEVEL_W_M2,
            },
            "x0": f"2000-01-01 00:{step_min // 2:02}:30",
            "dx": step_min * 60_000,
            "y0": dates_of(days)[0],
            "dy": DAY_MS,
            "zmin": 0,
            "zmax": 1200,
            "colorscale": _SCALE,
            "colorbar": {"title": {"text": "W/m²"}, "thickness": 10, "outlinewidth": 0, "xpad": 4},
            "hoverongaps": False,
            "hovertemplate": "%{y}, %{x}: about %{z} W/m²<extra></extra>",
        }
        zone = "UTC" + offset_text(timedelta(minutes=offset_min)).replace("-", "−")
        x = axis(f"Time of day, {zone}", type="date", range=["2000-01-01", "2000-01-02"], tickformat="%H:%M")
        y = day_axis(days, downwards=True) | {"showgrid": False, "ticklabelstandoff": 4}
        look = {"plot_bgcolor": "#aeb8c2", "hovermode": "closest", "showlegend": False}
        traces = [cells, self._horizon_trace(days, first_min)]
        return chart(traces, x, y, height_px=min(420, 170 + 7 * len(days)), **look)

    def _horizon_trace(self, days: range, first_min: int) -> Trace:
        """A stroke across its day's row for each sunrise and sunset. A polar day or night has none."""
        since_min = np.rint(self._horizon_min).astype(np.int64) - first_min
        edges = [f"{date} 12:00" for date in dates_of(range(days.start - 1, days.stop))]
        x: list[str | None] = []
        y: list[str | None] = []
        for minute in since_min[(since_min >= 0) & (since_min < len(days) * _DAY_MIN)].tolist():
            row, clock = minute // _DAY_MIN, f"2000-01-01 {minute % _DAY_MIN // 60:02}:{minute % 60:02}"
            x += [clock, clock, None]
            y += [edges[row], edges[row + 1], None]
        stroke = {"color": INK, "width": 1.5}
        return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": stroke, "hoverinfo": "skip"}


def minutes_a_cell(days: range) -> int:
    """A long map shows every fifth minute, which keeps its page small."""
    return 1 if len(days) <= _MOST_FULL_DAYS else 5
