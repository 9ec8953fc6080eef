"""The horizontal record: each day's totals and coverage, and what was derived."""

from tiltcore.report.charts import AMBER, BLUE, GREEN, INK, RED, Chart, axis, chart, label, line
from tiltcore.report.day_axis import along, day_axis
from tiltcore.report.figures import ChannelDay, Figures
from tiltcore.report.period import Period
from tiltcore.report.text import number

_NO_DAY = ChannelDay(None, None)
_HORIZONTAL = {
    "ghi": ("global (ghi)", INK),
    "dni": ("direct normal (dni)", AMBER),
    "bhi": ("direct horizontal (bhi)", GREEN),
    "dhi": ("diffuse (dhi)", BLUE),
}
# Three steps, which change at half and at the 90 % that a daily total needs.
_COVERAGE_SCALE = [[0, RED], [0.495, RED], [0.495, AMBER], [0.895, AMBER], [0.895, "#b5dcc7"], [1, "#b5dcc7"]]


def _days_of(figures: Figures, period: Period, channel: str) -> list[ChannelDay]:
    known = figures.channel_days[channel]
    return [known.get(day, _NO_DAY) for day in period.chart_days]


def totals_chart(figures: Figures, period: Period) -> Chart | None:
    """The horizontal sensors' daily totals, if any day has one."""
    days, traces = period.chart_days, []
    is_long = len(days) > 100
    for channel, (name, colour) in _HORIZONTAL.items():
        kwh_m2 = [day.kwh_m2 for day in _days_of(figures, period, channel)]
        if any(total is not None for total in kwh_m2):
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
