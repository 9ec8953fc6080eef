"""Charts of the models against one tilted sensor."""

from collections.abc import Mapping
from typing import Any

from schemas.channels import SKY_CLASSES
from tiltcore.report.charts import BLUE, GREEN, INK, ORANGE, RED, Chart, axis, bars, chart, line
from tiltcore.report.day_axis import DAY_MS, along, day_axis
from tiltcore.report.figures import Figures, compared_models
from tiltcore.report.period import Period
from tiltcore.store.report_months import SUN_BAND_DEG

_MOST_DAILY_BARS = 92
_SMALL_PX, _BESIDE_TABLE_PX = 230, 330
_SKY_NAMES = {name: name.replace("-", " ") for name in SKY_CLASSES}
_SUN_NAMES = {str(low): f"{low or 5}–{low + SUN_BAND_DEG}°" for low in range(0, 90, SUN_BAND_DEG)}


def _colour_of(model: str) -> str:
    return {"coupled": ORANGE, "perez": BLUE}.get(model, GREEN)


def daily_sums_chart(figures: Figures, period: Period, plane: str) -> Chart | None:
    """Wang's chart: each day's irradiation, measured and modelled."""
    days, model = period.chart_days, figures.model
    sums = [figures.model_days[plane].get(day) for day in days]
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
    sums = [figures.model_days[plane].get(day) for day in days]
    errors_pct = [round(100 * day.error / day.measured, 1) if day else None for day in sums]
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
            if (score := period.classes.get((plane, model, name)))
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
