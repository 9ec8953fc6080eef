"""Charts of a station's readings, and of the models against each tilted sensor."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from schemas.channels import SKY_CLASSES
from schemas.findings import SHADE_CELL_DEG
from schemas.settings import Site
from schemas.text import offset_text
from tiltcore.arrays import Floats
from tiltcore.report.charts import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    Chart,
    Trace,
    along,
    axis,
    bars,
    chart,
    dates_of,
    day_axis,
    label,
    line,
    numbers,
)
from tiltcore.report.figures import Figures, Period, compared_models
from tiltcore.report.page import number
from tiltcore.solar import DAY_MS, SUNRISE_UP, date_of_day, day_of_date, sun_at
from tiltcore.store import SUN_BAND_DEG, ChannelDay, ShadeCell, Store, reading_levels

_MOST_DAILY_BARS = 92
_SMALL_PX, _BESIDE_TABLE_PX = 230, 330
_SKY_NAMES = {name: name.replace("-", " ") for name in SKY_CLASSES}
_SUN_NAMES = {str(low): f"{low or 5}–{low + SUN_BAND_DEG}°" for low in range(0, 90, SUN_BAND_DEG)}

_NO_DAY = ChannelDay(None, None)
_HORIZONTAL = {
    "ghi": ("global (ghi)", INK),
    "dni": ("direct normal (dni)", AMBER),
    "bhi": ("direct horizontal (bhi)", GREEN),
    "dhi": ("diffuse (dhi)", BLUE),
    "reflected": ("reflected by the ground", GREY),
}
# Three steps, which change at half and at the 90 % that a daily total needs.
_COVERAGE_SCALE = [[0, RED], [0.495, RED], [0.495, AMBER], [0.895, AMBER], [0.895, "#b5dcc7"], [1, "#b5dcc7"]]

_SHADE_SCALE = [[0, "#16202b"], [0.4, "#4a5a6c"], [0.7, "#b9b49f"], [0.85, "#fbe7a8"], [1, "#fdeeb8"]]
_SUN_PATH_DATES = (date(2020, 6, 20), date(2020, 9, 22), date(2020, 12, 21))
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")

_DAY_MIN = 1440
_LEVEL_W_M2 = 6
_MISSING = 255
_MOST_FULL_DAYS = 92
_ROWS_AT_ONCE = 100_000  # of a heat map, so that years of minutes take little memory
_SUN_STEP_MIN = 30
_SCALE = [[0, "#fffdf6"], [0.1, "#fdeeb8"], [0.4, "#f7b74a"], [0.7, "#dd6420"], [1, "#7d1d18"]]


def _colour_of(model: str) -> str:
    return {"coupled": ORANGE, "perez": BLUE}.get(model, GREEN)


def daily_sums_chart(figures: Figures, period: Period, plane: str) -> Chart | None:
    """Wang's chart: each day's irradiation, measured and modelled."""
    days, model = period.chart_days, figures.model
    sums = [figures.model_days.get((plane, day)) for day in days]
    if not any(sums):
        return None
    width = 0.7 * DAY_MS if len(days) <= _MOST_DAILY_BARS else DAY_MS
    dots = {"color": _colour_of(model), "size": 8 if len(days) <= _MOST_DAILY_BARS else 4}
    traces = [
        bars("measured", (), [day and day.measured_kwh_m2 for day in sums], "#c3ccd4", width=width),
        line(model, (), [day and day.modelled_kwh_m2 for day in sums], INK, mode="markers", marker=dots),
    ]
    y = axis("kWh/m² a day", rangemode="tozero")
    return chart([along(days, trace) for trace in traces], day_axis(days), y, height_px=260)


def is_by_month(period: Period) -> bool:
    return period.day_count > _MOST_DAILY_BARS


def error_over_time_chart(figures: Figures, period: Period, plane: str, limit_pct: float) -> Chart:
    """A long record's daily error by month, or else each day's own error."""
    if is_by_month(period):
        return _monthly_error_chart(figures, plane, limit_pct)
    days = period.chart_days
    sums = [figures.model_days.get((plane, day)) for day in days]
    errors_pct = [round(100 * day.error_mw / day.measured_mw, 1) if day else None for day in sums]
    trace = bars(figures.model, (), errors_pct, _colour_of(figures.model), width=0.7 * DAY_MS)
    limits = [_limit_line(limit_pct), _limit_line(-limit_pct)]
    y = axis("Model − measured, %", autorangeoptions={"include": [-1.2 * limit_pct, 1.2 * limit_pct]})
    return chart(
        [along(days, trace)], day_axis(days), y, height_px=_BESIDE_TABLE_PX, shapes=limits, showlegend=True
    )


def _monthly_error_chart(figures: Figures, plane: str, limit_pct: float) -> Chart:
    months = {key: one.scores.get(plane) for key, one in figures.months.items()}
    traces = []
    for model in compared_models(figures.model):
        errors_pct = [round(one[model].daily_error_pct, 1) if one else None for one in months.values()]
        traces.append(line(model, list(months), errors_pct, _colour_of(model), mode="lines+markers"))
    if figures.whole.faulty_pct[plane]:
        sound = [one.without_faults.scores.get(plane) for one in figures.months.values()]
        errors_pct = [round(one[figures.model].daily_error_pct, 1) if one else None for one in sound]
        name = f"{figures.model}, without faulty hours"
        traces.append(line(name, list(months), errors_pct, INK, dash="dot", mode="lines+markers"))
    ticks = {"dtick": f"M{-(-len(months) // 4)}", "tick0": next(iter(months))} if len(months) <= 30 else {}
    x = axis(type="date", hoverformat="%B %Y", tickformat="%b %Y" if ticks else "%Y", **ticks)
    y = axis("Daily error, %", rangemode="tozero", autorangeoptions={"include": 1.2 * limit_pct})
    return chart(traces, x, y, height_px=_BESIDE_TABLE_PX, shapes=[_limit_line(limit_pct)], showlegend=True)


def _limit_line(at_pct: float) -> dict[str, Any]:
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    return across | {"y0": at_pct, "y1": at_pct, "line": {"color": RED, "width": 1, "dash": "dash"}}


def sky_chart(figures: Figures, period: Period, plane: str) -> Chart:
    return _class_chart(figures, period, plane, _SKY_NAMES)


def sun_height_chart(figures: Figures, period: Period, plane: str) -> Chart:
    return _class_chart(figures, period, plane, _SUN_NAMES)


def _class_chart(figures: Figures, period: Period, plane: str, names: Mapping[str, str]) -> Chart:
    """Bars of nRMSE. Each class shows its hours, since a few hours say little."""
    traces = []
    for model in compared_models(figures.model):
        found = {
            title: score
            for name, title in names.items()
            if (score := period.sums.class_scores.get((plane, model, name)))
        }
        trace = bars(
            model,
            [f"{title}<br>{score.hours:,} h" for title, score in found.items()],
            [round(score.nrmse_pct, 1) for score in found.values()],
            _colour_of(model),
            customdata=[round(score.nmbe_pct, 1) for score in found.values()],
            hovertemplate="%{y} % (bias %{customdata:+} %)",
        )
        traces.append(trace)
    x = axis(type="category", tickangle=0, tickfont={"size": 11})
    return chart(traces, x, axis("Hourly error, %"), height_px=_SMALL_PX, bargap=0.35)


def _days_of(figures: Figures, period: Period, channel: str) -> list[ChannelDay]:
    return [figures.channel_days.get((channel, day), _NO_DAY) for day in period.chart_days]


def totals_chart(figures: Figures, period: Period) -> Chart | None:
    """The horizontal sensors' daily totals, if any day has one."""
    days, traces = period.chart_days, []
    is_long = len(days) > 100
    kinds = {name: one.kind for name, one in period.station.channel_types.items()}
    for channel, (name, colour) in _HORIZONTAL.items():
        kwh_m2 = [day.kwh_m2 for day in _days_of(figures, period, channel)]
        if any(total is not None for total in kwh_m2) and kinds.get(channel) != "plane":
            marker = {"color": colour, "size": 3.5 if is_long else 7}
            mode, stroke = "markers" if is_long else "lines+markers", {"color": colour, "width": 1}
            traces.append(along(days, line(name, (), kwh_m2, colour, marker=marker, mode=mode, line=stroke)))
    y = axis("kWh/m² a day", rangemode="tozero")
    return chart(traces, day_axis(days), y, height_px=260, showlegend=True) if traces else None


def coverage_chart(figures: Figures, period: Period) -> Chart | None:
    """A strip of days for each channel, if any day has sun."""
    days, names = period.chart_days, list(period.channels)
    coverage_pct = [[day.coverage_pct for day in _days_of(figures, period, name)] for name in names]
    if all(cell is None for row in coverage_pct for cell in row):
        return None
    trace = {
        "type": "heatmap",
        "z": coverage_pct,
        "zmin": 0,
        "zmax": 100,
        "colorscale": _COVERAGE_SCALE,
        "showscale": False,
        "xgap": 2 if len(days) <= 45 else 0,
        "ygap": 3,
        "hoverongaps": False,
        "hovertemplate": "%{x}: %{z} %<extra></extra>",
    }
    ticks = {"tickvals": list(range(len(names))), "ticktext": [label(_short(name)) for name in names]}
    y = axis(autorange="reversed", showgrid=False, zeroline=False, ticklabelstandoff=6) | ticks
    return chart([along(days, trace)], day_axis(days), y, height_px=44 + 22 * len(names), hovermode="closest")


def components_note(period: Period) -> str:
    """Which of global, direct and diffuse were worked out and not measured."""
    lacking = period.unmeasured_components
    if not any(one.readings for one in period.channels.values()):
        return ""
    if lacking == ["direct", "diffuse"]:
        return "Direct and diffuse were not measured: they were split from global by Erbs's model."
    if len(lacking) > 1:
        return "The models need global, or both direct and diffuse, and these were not measured."
    notes = [f"{part.capitalize()} was not measured: it was derived from the other two." for part in lacking]
    if period.split_pct >= 1:
        notes.append(
            f"For {number(period.split_pct, 0, '%')} of the light, direct or diffuse was missing or in doubt. "
            "The tilts take both from global there."
        )
    return " ".join(notes)


def _short(name: str) -> str:
    return name if len(name) <= 16 else f"{name[:15]}…"


def sun_path_chart(site: Site, cells: Sequence[ShadeCell]) -> Chart:
    """Return a sensor's shade by the sun's azimuth and elevation, as one sees it who faces the equator."""
    middle_deg = site.equator_azimuth

    def seen_at(azimuth_deg: Floats) -> Floats:
        return np.asarray((azimuth_deg - middle_deg + 180) % 360 + middle_deg - 180)

    azimuth, elevation, beam_share = np.array(cells).T
    column, row = (
        np.rint((values - values.min()) / step_deg).astype(int)
        for values, step_deg in zip((seen_at(azimuth), elevation), SHADE_CELL_DEG, strict=True)
    )
    grid = np.full((row.max() + 1, column.max() + 1), np.nan)
    grid[row, column] = 100 * np.clip(beam_share, 0, 1)
    shade = {
        "type": "heatmap",
        "z": [numbers(one, 0) for one in grid],
        "x0": float(seen_at(azimuth).min()),
        "y0": float(elevation.min()),
        "dx": SHADE_CELL_DEG[0],
        "dy": SHADE_CELL_DEG[1],
        "zmin": 0,
        "zmax": 100,
        "colorscale": _SHADE_SCALE,
        "colorbar": {"ticksuffix": " %", "thickness": 10, "outlinewidth": 0, "xpad": 4},
        "hoverongaps": False,
        "hovertemplate": "%{z} % of the direct sun, %{y}° up<extra></extra>",
    }
    traces, reach_deg = [shade], 0.0
    for path_azimuth, path_elevation in _sun_paths(site):
        x = seen_at(path_azimuth)
        x[1:][np.abs(np.diff(x)) > 180] = np.nan  # where the sun passes behind the observer
        reach_deg = max(reach_deg, np.nanmax(np.abs(x - middle_deg), initial=0))
        stroke = {"color": GREY, "width": 1}
        traces.append(
            line("", numbers(x, 1), numbers(path_elevation, 1), GREY, line=stroke, hoverinfo="skip")
        )
    ticks = range(round(middle_deg) - 180, round(middle_deg) + 181, 45)
    names = [f"{_COMPASS[tick // 45 % 8]}<br>{tick % 360}°" for tick in ticks]
    ends = [middle_deg - reach_deg - SHADE_CELL_DEG[0], middle_deg + reach_deg + SHADE_CELL_DEG[0]]
    across = axis(range=ends, tickvals=list(ticks), ticktext=names, tickangle=0)
    up = axis("Height of the sun", rangemode="tozero", ticksuffix="°")
    return chart(traces, across, up, height_px=260, showlegend=False, hovermode="closest")


def _sun_paths(site: Site) -> Iterator[tuple[Floats, Floats]]:
    """Yield the azimuth and elevation of the risen sun, in degrees, through both solstices and an equinox."""
    for on in _SUN_PATH_DATES:
        solar_midnight_s = 86400 * (day_of_date(on) - site.longitude / 360)
        sun = sun_at(
            solar_midnight_s + np.linspace(0, 86400, 289), site.latitude, site.longitude, site.altitude
        )
        sun = sun[sun.up > 0]
        yield np.degrees(np.arctan2(sun.east, sun.north)), 90 - sun.zenith_deg


class HeatMaps:
    """Maps of one channel by day and minute, with sunrise and sunset. The days are read once, for all pages.

    A cell is one byte, which page.js unpacks.
    """

    def __init__(self, site: Site, store: Store, channel: str, days: range) -> None:
        self.channel, self._site = channel, site
        self._first_min = (days.start - 1) * _DAY_MIN  # a day to spare on each side, for the zone's offset
        self._levels = np.full((len(days) + 2) * _DAY_MIN, _MISSING, np.uint8)
        table = reading_levels(store, channel, self._first_min * 60, _LEVEL_W_M2, _MISSING - 1)
        parts = [[column.to_numpy() for column in batch.columns] for batch in table.to_batches(_ROWS_AT_ONCE)]
        for later in range(max((minutes.max(initial=0) for _, minutes, _ in parts), default=0)):
            for minute, minutes, level in parts:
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
            "y0": dates_of(days[:1])[0],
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
        return chart(traces, x, y, height_px=min(340, 170 + 7 * len(days)), **look)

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
