"""A study as sentences and tables of text, the same for the terminal and for the page."""

from dataclasses import dataclass

from schemas.settings.collectors import ENERGY_WORDS
from schemas.text import MONTH_NAMES
from tiltcore.studies.design_studies import RidgeStudy, Study, SurfaceYield, TiltStudy, YieldStudy
from tiltcore.studies.months import periods
from tiltcore.studies.tilt_curves import BestTilt, gain_pct

AnyStudy = TiltStudy | YieldStudy | RidgeStudy
_NONE = "–"
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Summary:
    """`answer` is the result in a sentence or two, and `assumptions` names the weather and models."""

    title: str
    answer: str
    assumptions: str
    tables: list[Table]


def summarise(study: AnyStudy) -> Summary:
    if isinstance(study, TiltStudy):
        return _tilt_summary(study)
    return _yield_summary(study) if isinstance(study, YieldStudy) else _ridge_summary(study)


def compass_point(azimuth_deg: float) -> str:
    return _COMPASS[round(azimuth_deg / 45) % 8]


def surface_names(study: YieldStudy) -> list[str]:
    return [
        f"{n}: {one.tilt:g}° {compass_point(one.azimuth)}" for n, one in enumerate(study.surfaces, start=1)
    ]


def _assumptions(study: Study, losses: str = "shade, dirt, wiring and the inverter") -> str:
    site = f"latitude {abs(study.latitude):g}° {'N' if study.latitude >= 0 else 'S'}"
    light = (
        f"{study.ghi_kwh_m2:.0f} kWh/m² of global irradiation a year, {study.direct_pct:.1f} % of it direct"
    )
    module = f"{study.module.efficiency_pct:g} % and {study.module.temp_coefficient_pct:g} %/K"
    return (
        f"{study.weather}, {site}: {light}. Sky model: {study.model}. PV is the DC output of modules of "
        f"{module}, before losses from {losses}."
    )


def _tilt_summary(study: TiltStudy) -> Summary:
    is_heat = study.energy == "heat"
    tilt_name, energy_name = ("Heat tilt", "Heat") if is_heat else ("Sunlight tilt", "Sunlight")
    headers = ["Period", tilt_name, "Within 1 %", f"{energy_name} kWh/m²", "PV tilt", "PV kWh/m²"]
    pairs = list(zip(study.periods, study.pv_periods, strict=True))
    rows = [_period_row(heat, pv, study.latitude) for heat, pv in pairs]
    if is_heat:
        headers.append("Sunlight tilt")
        rows = [[*row, _degrees(light.tilt)] for row, light in zip(rows, study.light_periods, strict=True)]
    if {heat.basis for heat in study.periods} not in ({"typical-year"}, {"monthly-means"}):
        headers.append("Weather")
        rows = [[*row, heat.basis] for row, heat in zip(rows, study.periods, strict=True)]
    weighted = [
        [
            _period_name(heat, study.latitude),
            *map(_degrees, (heat.tilt, heat.weighted_tilt, pv.tilt, pv.weighted_tilt)),
        ]
        for heat, pv in pairs[12:]
    ]
    tables = [
        Table("Best tilts", headers, rows),
        _mounting_table(study, energy_name),
        Table(
            "Beside Wang's weighted mean (eq. 12)",
            ["Period", tilt_name, "By eq. 12", "PV tilt", "By eq. 12"],
            weighted,
        ),
    ]
    is_shaded = study.rows or study.has_horizon
    assumptions = _assumptions(study, "dirt, wiring and the inverter") if is_shaded else _assumptions(study)
    return Summary(f"Best tilts: {study.weather}", _tilt_answer(study), assumptions, tables)


def _tilt_answer(study: TiltStudy) -> str:
    where = f"Facing {compass_point(study.azimuth)} ({study.azimuth:g}°)"
    where += f" in {study.rows} rows" * ((study.rows or 1) > 1) + " behind the horizon" * study.has_horizon
    if study.energy == "heat":
        best = f"{study.annual_tilt:g}° for useful heat, {study.light_annual_tilt:g}° for sunlight"
    else:
        best = f"{study.annual_tilt:g}° for sunlight"
    energy, monthly_pct = ENERGY_WORDS[study.energy], gain_pct(study.kwh_m2.monthly, study.kwh_m2.annual) or 0
    flat_pct = study.annual_gain_pct.horizontal
    against_flat = (
        ""
        if flat_pct is None
        else f", {abs(flat_pct):.1f} % {'more' if flat_pct >= 0 else 'less'} than lying flat"
    )
    return (
        f"{where}, the best fixed tilt is {best} and {study.pv_annual_tilt:g}° for PV. At {study.annual_tilt:g}° "
        f"a year gives {study.kwh_m2.annual:.0f} kWh/m² of {energy}{against_flat}. Adjusting it monthly "
        f"{'adds' if monthly_pct >= 0 else 'within its limits loses'} {abs(monthly_pct):.1f} %."
    )


def _period_name(best: BestTilt, latitude: float) -> str:
    months = [MONTH_NAMES[month] for month in periods(latitude)[best.period]]
    return {1: months[0], 12: "Year"}.get(len(months), f"{months[0][:3]} to {months[-1][:3]}")


def _period_row(heat: BestTilt, pv: BestTilt, latitude: float) -> list[str]:
    near = _NONE if heat.tilt is None else f"{heat.low:z.0f} to {heat.high:z.0f}°"
    for_heat = [_degrees(heat.tilt), near, f"{heat.kwh_m2:.1f}"]
    return [_period_name(heat, latitude), *for_heat, _degrees(pv.tilt), f"{pv.kwh_m2:.1f}"]


def _mounting_table(study: TiltStudy, energy_name: str) -> Table:
    names = {"horizontal": "Flat", "latitude": f"At the latitude, {abs(study.latitude):.1f}°"}
    names |= {} if study.roof is None else {"roof": f"On the roof, {study.roof:g}°"}
    others = list(names)
    names |= {"annual": "Best fixed", "half_yearly": "Adjusted half-yearly", "monthly": "Adjusted monthly"}
    heat, pv = vars(study.kwh_m2), vars(study.pv_kwh_m2)
    gains = ["Over flat %", "Over latitude %", "Over roof %"][: len(others)]
    rows = [
        [
            name,
            f"{heat[key]:.0f}",
            *(_change(gain_pct(heat[key], heat[one])) for one in others),
            f"{pv[key]:.1f}",
        ]
        for key, name in names.items()
    ]
    return Table("A year's energy", ["Mounting", f"{energy_name} kWh/m²", *gains, "PV kWh/m²"], rows)


def _yield_summary(study: YieldStudy) -> Summary:
    area = sum(one.area for one in study.surfaces)
    answer = f"{area:g} m² of modules give {study.pv_kwh:,.0f} kWh a year, before system losses."
    names = surface_names(study)
    year = [[name, *_surface_cells(one)] for name, one in zip(names, study.surfaces, strict=True)]
    by_month = {
        "Sunlight by month, kWh/m²": [one.monthly_kwh_m2 for one in study.surfaces],
        "PV energy by month, kWh": [one.monthly_pv_kwh for one in study.surfaces],
    }
    tables = [
        Table("A year", ["Surface", "Azimuth", "Area m²", "Sunlight kWh/m²", "PV kWh/m²", "PV kWh"], year)
    ]
    for title, columns in by_month.items():
        rows = [[name, *(f"{one[month]:,.1f}" for one in columns)] for month, name in enumerate(MONTH_NAMES)]
        tables.append(Table(title, ["Month", *names], rows))
    return Summary(f"Yield of roofs and facades: {study.weather}", answer, _assumptions(study), tables)


def _surface_cells(surface: SurfaceYield) -> list[str]:
    per_m2 = surface.pv_kwh / surface.area
    return [
        f"{surface.azimuth:g}°",
        f"{surface.area:g}",
        f"{surface.kwh_m2:.0f}",
        f"{per_m2:.1f}",
        f"{surface.pv_kwh:,.0f}",
    ]


def _ridge_summary(study: RidgeStudy) -> Summary:
    steepest = max(study.ridges, key=lambda ridge: ridge.tilt)
    way = "Averaged over all headings" if study.heading is None else f"At heading {study.heading:g}°"
    answer = (
        f"{way}, a {steepest.tilt:g}° ridge changes the sunlight collected by "
        f"{_change(steepest.irradiation_change_pct)} % per module and by {_change(steepest.yield_gain_pct)} % "
        f"per deck area, with {steepest.area_gain_pct:.0f} % more modules. The flat deck gets "
        f"{study.flat_kwh_m2:.0f} kWh/m² a year. Which ridge is best depends on what modules cost."
    )
    headers = ["Tilt", "Front kWh/m²", "Back kWh/m²", "Module area %", "Per module %", "Per deck %"]
    rows = []
    for one in study.ridges:
        changes = (one.area_gain_pct, one.irradiation_change_pct, one.yield_gain_pct, one.pv_yield_gain_pct)
        rows.append(
            [f"{one.tilt:g}°", f"{one.front_kwh_m2:.0f}", f"{one.back_kwh_m2:.0f}", *map(_change, changes)]
        )
    table = Table("Against the flat deck", [*headers, "PV per deck %"], rows)
    return Summary(f"A flat deck against a ridge: {study.weather}", answer, _assumptions(study), [table])


def _degrees(tilt: float | None) -> str:
    return _NONE if tilt is None else f"{tilt:.1f}°"


def _change(pct: float | None) -> str:
    return _NONE if pct is None else f"{pct:+z.1f}"
