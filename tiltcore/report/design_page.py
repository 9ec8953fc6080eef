"""A design study as one page that opens offline, with its charts inside it."""

from pathlib import Path

from schemas.errors import UsageError
from schemas.settings.collectors import ENERGY_WORDS
from schemas.text import MONTH_NAMES
from tiltcore.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    SERIES_COLOURS,
    Chart,
    Trace,
    axis,
    bars,
    chart,
    line,
    numbers,
)
from tiltcore.report.files import write_file
from tiltcore.report.page import render
from tiltcore.studies import AnyStudy, BestTilt, RidgeStudy, TiltStudy, YieldStudy, summarise, surface_names

_MONTHS = [name[:3] for name in MONTH_NAMES]


def write_design_page(study: AnyStudy, path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):  # so that a slip never overwrites the weather file
        raise UsageError(f'--html is "{path}"; give a file name that ends in .html.')
    summary = summarise(study)
    context = {"summary": summary, "notes": study.notes, "charts": _charts(study)}
    page = render("design.html", title=summary.title, simulated=study.simulated, standalone=True, **context)
    try:
        write_file(path, page)
    except OSError as error:
        raise UsageError(f"{path} cannot be written: {error.strerror}.") from None


def _charts(study: AnyStudy) -> dict[str, Chart]:
    if isinstance(study, TiltStudy):
        return _tilt_charts(study)
    return _yield_charts(study) if isinstance(study, YieldStudy) else _ridge_charts(study)


def _tilt_charts(study: TiltStudy) -> dict[str, Chart]:
    months, energy_word = study.periods[:12], ENERGY_WORDS[study.energy]
    edge: Trace = {"line": {"width": 0}, "hoverinfo": "skip"}
    band: Trace = {"fill": "tonexty", "fillcolor": "rgba(217,115,13,0.15)"}
    tilts = [
        line("", _MONTHS, [one.low for one in months], ORANGE, showlegend=False, **edge),
        line(f"Within 1 % ({energy_word})", _MONTHS, [one.high for one in months], ORANGE, **edge, **band),
        line(energy_word.capitalize(), _MONTHS, study.monthly_tilt, ORANGE, mode="lines+markers"),
        line("PV", _MONTHS, study.pv_monthly_tilt, BLUE, dash="dot"),
    ]
    curves = {f"A year's {energy_word} against tilt": (study.curve_kwh_m2, study.periods[-1], ORANGE)}
    if study.energy == "heat":
        tilts.append(
            line("Sunlight", _MONTHS, [one.tilt for one in study.light_periods[:12]], GREEN, dash="dash")
        )
        curves["A year's sunlight against tilt"] = (study.light_curve_kwh_m2, study.light_periods[-1], GREEN)
    curves["A year's PV energy against tilt"] = (study.pv_curve_kwh_m2, study.pv_periods[-1], BLUE)
    mountings: dict[str, tuple[list[float | None], str]] = {
        "Flat": ([one.flat_kwh_m2 for one in months], GREY),
        "Best fixed": ([one.fixed_kwh_m2 for one in months], BLUE),
        "Adjusted monthly": ([one.kwh_m2 for one in months], ORANGE),
    }
    energy = [bars(name, _MONTHS, numbers(values, 1), colour) for name, (values, colour) in mountings.items()]
    return {
        "Best tilt by month": chart(tilts, axis(), axis("Tilt", ticksuffix="°", rangemode="tozero")),
        f"{energy_word.capitalize()} by month": chart(energy, axis(), axis("kWh/m²")),
    } | {title: _curve_chart(study.curve_tilts, *curve) for title, curve in curves.items()}


def _curve_chart(
    tilts: tuple[float, ...], curve_kwh_m2: tuple[float, ...], year: BestTilt, colour: str
) -> Chart:
    mark: Trace = {"mode": "markers", "marker": {"color": INK, "size": 8}, "cliponaxis": False}
    traces = [
        line("At a fixed tilt", tilts, numbers(curve_kwh_m2, 1), colour),
        line(f"Best: {year.tilt:g}°", [year.tilt], numbers([year.kwh_m2], 1), INK, **mark),
    ]
    return chart(traces, axis("Tilt", ticksuffix="°", dtick=15, range=[tilts[0], 90]), axis("kWh/m²"))


def _yield_charts(study: YieldStudy) -> dict[str, Chart]:
    light, power = [], []
    for index, (name, surface) in enumerate(zip(surface_names(study), study.surfaces, strict=True)):
        colour = SERIES_COLOURS[index % len(SERIES_COLOURS)]
        light.append(line(name, _MONTHS, numbers(surface.monthly_kwh_m2, 1), colour, mode="lines+markers"))
        power.append(bars(name, _MONTHS, numbers(surface.monthly_pv_kwh, 1), colour))
    return {
        "Sunlight by month": chart(light, axis(), axis("kWh/m²", rangemode="tozero"), height_px=320),
        "PV energy by month": chart(power, axis(), axis("kWh"), height_px=320, barmode="stack"),
    }


def _ridge_charts(study: RidgeStudy) -> dict[str, Chart]:
    names = [f"{ridge.tilt:g}°" for ridge in study.ridges]
    changes = [
        bars("Module area", names, numbers([one.area_gain_pct for one in study.ridges], 1), GREY),
        bars(
            "Sunlight per module",
            names,
            numbers([one.irradiation_change_pct for one in study.ridges], 1),
            BLUE,
        ),
        bars(
            "Sunlight per deck area", names, numbers([one.yield_gain_pct for one in study.ridges], 1), ORANGE
        ),
    ]
    tilt_axis = axis("Tilt of the ridge", type="category")
    return {"Change from the flat deck": chart(changes, tilt_axis, axis(ticksuffix=" %"))}
