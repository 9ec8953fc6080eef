"""The design studies: best tilts (Wang; Zhu), the yield of surfaces (Yang and Li), and a ridge (Sun).

The field names of the results are also those of the commands' JSON.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from schemas.errors import UsageError
from schemas.settings import Collector
from schemas.text import listed
from tiltcore.arrays import Floats
from tiltcore.studies.months import month_list, periods
from tiltcore.studies.receiver import Module, Receiver, heat_notes, shade_notes
from tiltcore.studies.tilt_curves import (
    TILTS,
    YEAR,
    BestTilt,
    Optimum,
    Rack,
    at_tilts,
    best_tilts,
    gain_pct,
    tilts_of,
    turned,
)
from tiltcore.studies.weather import NEEDS_HOURS, Weather, check_range, studied_collector

MODERN_MODULE = Module()
_ALL_HEADINGS = range(0, 180, 10)  # with their opposites, the whole compass
_WALL_FROM_TILT = 60
_LEAST_TURNING_GAIN_PCT = 1


@dataclass(frozen=True)
class Study:
    """The fields that every study has: its weather, sky model and module, and notes on what was assumed."""

    weather: str
    latitude: float
    ghi_kwh_m2: float
    direct_pct: float
    model: str
    module: Module
    notes: tuple[str, ...]
    simulated: bool


@dataclass(frozen=True)
class Totals:
    """A year's kWh/m²: flat, at the latitude, on the roof, and at the best tilt set 1, 2 or 12 times."""

    horizontal: float
    latitude: float
    roof: float | None
    annual: float
    half_yearly: float
    monthly: float


@dataclass(frozen=True)
class Gains:
    """Gains in % over lying flat, over a tilt equal to the latitude, and over lying on the roof."""

    horizontal: float | None
    latitude: float | None
    roof: float | None


@dataclass(frozen=True)
class TiltStudy(Study):
    """Best tilts. Fields that start with `pv_` are for electricity, and those with `light_` for irradiation.

    The others are for `energy`: "heat" where the collector's figures are given, and otherwise "irradiation".
    """

    azimuth: float
    roof: float | None
    monthly_tilt: tuple[float | None, ...]
    """January first, and None for a month without sun."""
    annual_tilt: float
    pv_monthly_tilt: tuple[float | None, ...]
    pv_annual_tilt: float
    kwh_m2: Totals
    pv_kwh_m2: Totals
    annual_gain_pct: Gains
    monthly_gain_pct: Gains
    periods: tuple[BestTilt, ...]
    pv_periods: tuple[BestTilt, ...]
    curve_kwh_m2: tuple[float, ...]
    """The year's sum at each of `curve_tilts`."""
    pv_curve_kwh_m2: tuple[float, ...]
    curve_tilts: tuple[float, ...] = tuple(map(float, range(91)))
    """0°, 1°, ... 90°; or from -90° for a collector that can lean the other way."""
    energy: str = "irradiation"
    light_annual_tilt: float | None = None
    light_kwh_m2: Totals | None = None
    light_periods: tuple[BestTilt, ...] = ()
    light_curve_kwh_m2: tuple[float, ...] = ()
    rows: int | None = None
    has_horizon: bool = False


@dataclass(frozen=True)
class Surface:
    """A roof or facade: its tilt, its azimuth clockwise from north, and its area of modules in m²."""

    tilt: float
    azimuth: float
    area: float = 1.0

    def __post_init__(self) -> None:
        check_range("surface's tilt", self.tilt, 0, 90)
        check_range(
            "surface's azimuth", self.azimuth, 0, 360, " degrees clockwise from north, so south is 180"
        )
        check_range("surface's area", self.area, 0.001, 1e9, " m²")


@dataclass(frozen=True)
class SurfaceYield:
    """A surface's irradiation per m², and the DC output of its whole area: a year's, and each month's."""

    tilt: float
    azimuth: float
    area: float
    kwh_m2: float
    pv_kwh: float
    monthly_kwh_m2: tuple[float, ...]
    monthly_pv_kwh: tuple[float, ...]


@dataclass(frozen=True)
class YieldStudy(Study):
    """Each surface's yield, and their summed DC output."""

    surfaces: tuple[SurfaceYield, ...]
    pv_kwh: float


@dataclass(frozen=True)
class Ridge:
    """A symmetric ridge against the flat deck that it covers."""

    tilt: float
    front_kwh_m2: float
    """A year's irradiation on the face towards the heading."""
    back_kwh_m2: float
    area_gain_pct: float
    irradiation_change_pct: float
    """Per m² of modules."""
    yield_gain_pct: float
    """Irradiation collected per m² of deck."""
    pv_yield_gain_pct: float
    """Electricity per m² of deck."""


@dataclass(frozen=True)
class RidgeStudy(Study):
    """Ridges at one heading, or averaged over all headings where `heading` is None."""

    heading: float | None
    flat_kwh_m2: float
    ridges: tuple[Ridge, ...]


def study_tilt(
    weather: Weather,
    *,
    azimuth: float | None = None,
    roof: float | None = None,
    model: str | None = None,
    module: Module = MODERN_MODULE,
    collector: Mapping[str, object] | None = None,
) -> TiltStudy:
    """The best tilts by month, half-year and year, for heat and for PV.

    `azimuth` is clockwise from north, and by default faces the equator. `roof` is a tilt to compare with.
    `collector` holds keys of a [[collectors]] table, for useful heat, rows, a horizon and limits of tilt.
    """
    facing = {} if azimuth is None else {"azimuth": _bearing("azimuth", azimuth)}
    roof = None if roof is None else check_range("roof's tilt", roof, 0, 90)
    settings, horizon, notes = studied_collector(weather, {**(collector or {}), **facing})
    own = Receiver.of(settings, model or weather.models[0], horizon)
    study = _common_fields(weather, model, own.module if own.module and module == MODERN_MODULE else module)
    light_receiver = replace(own, module=None, thermal=None)
    light = heat = Rack.of(settings, weather._curves(light_receiver))
    pv = Rack.of(settings, weather._curves(replace(light_receiver, module=study.module)))
    light_rows = heat_rows = _period_rows(light, weather.latitude, weather._basis_of, "irradiation")
    pv_rows = _period_rows(pv, weather.latitude, weather._basis_of, "electricity")
    if own.thermal:
        year = weather._heat_year
        if year is None:
            raise UsageError(NEEDS_HOURS)
        heat = Rack.of(settings, year.curves(own))
        heat_rows = _period_rows(heat, weather.latitude, year.basis_of, "heat")
        notes += heat_notes(settings, year.months_without_air)
    _check_gives_energy(heat, settings)
    notes += _comparison_notes(heat, settings, weather.latitude, roof)
    notes += shade_notes(settings.model_copy(update={"kind": "pv"}), horizon)
    notes += _facing_notes(weather, light_receiver, light)
    totals = _totals(heat, weather.latitude, roof)
    return TiltStudy(
        **vars(replace(study, notes=(*study.notes, *notes))),
        azimuth=settings.azimuth,
        roof=roof,
        monthly_tilt=tuple(row.tilt for row in heat_rows[:12]),
        annual_tilt=_best_fixed(heat, YEAR).tilt,
        pv_monthly_tilt=tuple(row.tilt for row in pv_rows[:12]),
        pv_annual_tilt=_best_fixed(pv, YEAR).tilt,
        kwh_m2=totals,
        pv_kwh_m2=_totals(pv, weather.latitude, roof),
        annual_gain_pct=_gains(totals.annual, totals),
        monthly_gain_pct=_gains(totals.monthly, totals),
        periods=heat_rows,
        pv_periods=pv_rows,
        curve_kwh_m2=_year_curve(heat),
        pv_curve_kwh_m2=_year_curve(pv),
        curve_tilts=_rounded(tilts_of(heat.curves)[::10]),
        energy=heat_rows[0].energy,
        light_annual_tilt=_best_fixed(light, YEAR).tilt,
        light_kwh_m2=_totals(light, weather.latitude, roof),
        light_periods=light_rows,
        light_curve_kwh_m2=_year_curve(light),
        rows=settings.rows,
        has_horizon=horizon is not None,
    )


def study_yield(
    weather: Weather, surfaces: Sequence[Surface], *, model: str | None = None, module: Module = MODERN_MODULE
) -> YieldStudy:
    """The irradiation and PV output of roofs and facades, by month and for the year."""
    if not surfaces:
        raise UsageError("Give at least one surface: its tilt, azimuth and area.")
    study = _with_wall_note(_common_fields(weather, model, module), max(one.tilt for one in surfaces))
    yields = []
    for surface in surfaces:
        receivers = (Receiver(surface.azimuth, study.model, one) for one in (None, module))
        heat, pv = (at_tilts(weather._curves(one), np.array([surface.tilt]))[:, 0] for one in receivers)
        pv = pv * surface.area
        year = _rounded(np.array([heat.sum(), pv.sum()]))
        place = (surface.tilt, surface.azimuth, surface.area)
        yields.append(SurfaceYield(*place, year[0], year[1], _rounded(heat), _rounded(pv)))
    return YieldStudy(
        **vars(study), surfaces=tuple(yields), pv_kwh=round(sum(one.pv_kwh for one in yields), 3)
    )


def study_ridge(
    weather: Weather,
    tilts: Sequence[float],
    *,
    heading: float | Literal["any"] = 180.0,
    model: str | None = None,
    module: Module = MODERN_MODULE,
) -> RidgeStudy:
    """A flat deck against symmetric ridges on it. One face looks towards `heading`, and the other away.

    "any" averages over all headings, as for a boat.
    """
    if not len(tilts):
        raise UsageError("Give at least one tilt for the ridge.")
    slopes = np.array([0, *(check_range("ridge's tilt", tilt, 0, 89) for tilt in tilts)])
    bearing = None if heading == "any" else _bearing("heading", heading)
    study = _with_wall_note(_common_fields(weather, model, module), slopes.max())

    def faces(pv: Module | None) -> Floats:
        """A year's kWh/m² of the front and the back at each slope."""
        headings = _ALL_HEADINGS if bearing is None else [bearing]
        curves = [
            [weather._curves(Receiver(one + turn, study.model, pv)).sum(axis=0) for turn in (0, 180)]
            for one in headings
        ]
        both = at_tilts(np.mean(curves, axis=0), slopes)
        return np.array([both.mean(axis=0)] * 2) if bearing is None else both

    heat, area = faces(None), 1 / np.cos(np.radians(slopes))
    per_module, pv_per_module = (one.mean(axis=0) / one[0, 0] for one in (heat, faces(module)))
    changes = 100 * (np.array([area, per_module, per_module * area, pv_per_module * area]) - 1)
    ridges = tuple(Ridge(*_rounded(row)) for row in np.vstack([slopes, heat, changes]).T[1:])
    return RidgeStudy(**vars(study), heading=bearing, flat_kwh_m2=round(float(heat[0, 0]), 3), ridges=ridges)


def _common_fields(weather: Weather, model: str | None, module: Module) -> Study:
    if model is not None and model not in weather.models:
        raise UsageError(
            f'The model "{model}" cannot be used on this weather; use {", ".join(weather.models)}.'
        )
    sums = (weather.ghi_kwh_m2, weather.direct_pct)
    chosen = model or weather.models[0]
    return Study(weather.name, weather.latitude, *sums, chosen, module, weather.notes, weather.simulated)


def _with_wall_note(study: Study, steepest_tilt: float) -> Study:
    if study.model != "coupled" or steepest_tilt <= _WALL_FROM_TILT:
        return study
    note = 'The coupled model overrates measured walls. Compare with the model "perez".'
    return replace(study, notes=(*study.notes, note))


def _check_gives_energy(rack: Rack, collector: Collector) -> None:
    if rack.is_dark(YEAR):
        energy, keys = (
            ("useful heat", "fluid_temp and its figures")
            if collector.energy == "heat"
            else ("light", "its horizon")
        )
        raise UsageError(f"The collector gets next to no {energy} at any tilt. Check {keys}.")


def _best_fixed(rack: Rack, months: list[int]) -> Optimum:
    """Where the monthly limits allow no one tilt throughout, the best of all that the rack can take."""
    return (rack if rack.can_stay(months) else replace(rack, is_allowed=True)).best(months)


def _period_rows(
    rack: Rack, latitude: float, basis_of: Callable[[list[int]], str], energy: str
) -> tuple[BestTilt, ...]:
    """Return `best_tilts`, with those of `_best_fixed` where the monthly limits allow none."""
    rows = best_tilts(rack, latitude, basis_of, energy)
    if rack.can_stay(YEAR):
        return rows
    free_rows = best_tilts(replace(rack, is_allowed=True), latitude, basis_of, energy)
    return tuple(
        replace(
            row,
            tilt=free.tilt,
            low=free.low,
            high=free.high,
            kwh_m2=free.kwh_m2,
            fixed_kwh_m2=free.fixed_kwh_m2,
        )
        if row.kwh_m2 is None
        else replace(row, fixed_kwh_m2=free.fixed_kwh_m2)
        for row, free in zip(rows, free_rows, strict=True)
    )


def _comparison_notes(rack: Rack, collector: Collector, latitude: float, roof: float | None) -> list[str]:
    """Say which of the mountings that are compared cannot be built."""
    notes = []
    if not rack.can_stay(YEAR):
        notes.append(
            "The monthly limits allow no one tilt all year. The year's best tilt ignores them, as does that of a "
            "half-year in which they allow none. These are for comparison only."
        )
    compared = sorted({0.0, abs(latitude), roof or 0.0})
    if colliding := [f"{tilt:g}°" for tilt in compared if tilt < collector.collision_tilt]:
        notes.append(
            f"The rows would collide at {listed(colliding)}, so figures there are for comparison only."
        )
    return notes


def _facing_notes(weather: Weather, receiver: Receiver, light: Rack) -> list[str]:
    """Say so if the collector faces the pole, or lies flat in months when it would do better leaning back."""
    azimuth, equator = receiver.azimuth_deg, 180.0 if weather.latitude >= 0 else 0.0
    if abs((azimuth - equator + 180) % 360 - 180) > 135 and abs(weather.latitude) > 5:
        return [f"Azimuth {azimuth:g} faces the pole. The equator is at {equator:g}."]
    flat = [month for month in YEAR if light.best([month]).tilt == 0 and not light.is_dark([month])]
    if azimuth != equator or not flat:
        return []
    back = Rack(weather._curves(turned(receiver)), TILTS)
    gains = {month: gain_pct(back.best([month]).kwh_m2, light.kwh_m2([month], 0)) or 0 for month in flat}
    if not (months := [month for month in flat if gains[month] >= _LEAST_TURNING_GAIN_PCT]):
        return []
    most = max(back.best([month]).tilt for month in months)
    return [
        f"{month_list(months)}: the sun is mostly behind the collector. Tilted by up to {most:.0f}° towards azimuth "
        f"{turned(receiver).azimuth_deg:g}, it would collect up to {max(gains.values()):.0f} % more sunlight "
        "than lying flat. A min_tilt below 0 allows that."
    ]


def _year_curve(rack: Rack) -> tuple[float, ...]:
    return _rounded(rack.curves.sum(axis=0)[::10])


def _bearing(name: str, degrees: float) -> float:
    if isinstance(degrees, str):
        raise UsageError(f'The {name} is "{degrees}"; give degrees clockwise from north.')
    return check_range(name, degrees, 0, 360, " degrees clockwise from north, so south is 180")


def _totals(rack: Rack, latitude: float, roof: float | None) -> Totals:
    halves = [periods(latitude)[half] for half in ("summer", "winter")]
    return Totals(
        horizontal=round(rack.kwh_m2(YEAR, 0), 3),
        latitude=round(rack.kwh_m2(YEAR, abs(latitude)), 3),
        roof=None if roof is None else round(rack.kwh_m2(YEAR, roof), 3),
        annual=round(_best_fixed(rack, YEAR).kwh_m2, 3),
        half_yearly=round(sum(_best_fixed(rack, half).kwh_m2 for half in halves), 3),
        monthly=round(rack.adjusted_kwh_m2(YEAR), 3),
    )


def _gains(kwh_m2: float, totals: Totals) -> Gains:
    return Gains(
        *(gain_pct(kwh_m2, other or 0) for other in (totals.horizontal, totals.latitude, totals.roof))
    )


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple((values.round(3) + 0.0).tolist())  # adding 0.0 turns -0.0 into 0.0
