"""A year of weather from any source, in the one form that the design studies need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.channels import PUBLISHED_MODELS
from schemas.errors import UsageError
from tiltcore.advice.calendar import MONTH_DAYS, month_list, serial_months
from tiltcore.advice.hours import column
from tiltcore.advice.monthly_means import MonthlyMeans, parse_monthly_means
from tiltcore.advice.pv import ASSUMED_AIR_C
from tiltcore.advice.rack import YEAR
from tiltcore.advice.sweep import Receiver
from tiltcore.advice.weather_file import is_hourly, parse_weather_file, read_text
from tiltcore.advice.year import WeatherYear
from tiltcore.arrays import Floats
from tiltcore.solar import DAILY_MODELS, LOW_SUN_DEG, MeanDays

USUAL_ALBEDO = 0.2
_NO_DIFFUSE = "With no diffuse irradiation given, it is estimated from each month's clearness."
_NO_AIR = f"Where no air temperature is given, PV output assumes {ASSUMED_AIR_C:g} °C."
_STAND_INS = {
    "estimated": "a clear sky, scaled to the readings. That gives good tilts, but only rough energies",
    "typical-year": "the typical year",
}


@dataclass(frozen=True, eq=False)
class Weather:
    """A year of weather at one place. Get one from `read_weather` or `monthly_weather`."""

    name: str
    latitude: float
    ghi_kwh_m2: float
    """The year's global horizontal irradiation."""
    direct_pct: float
    """The share of that which is not diffuse."""
    models: tuple[str, ...]
    """The sky models that this weather allows. The first is the default."""
    notes: tuple[str, ...]
    """What was mended, made up or assumed."""
    _curves: Callable[[Receiver], Floats] = field(repr=False)
    _basis_of: Callable[[list[int]], str] = field(repr=False)
    simulated: bool = False
    """True for a station whose readings were simulated."""


def check_range(name: str, value: float, low: float, high: float, unit: str = " degrees") -> float:
    if not low <= value <= high:
        raise UsageError(f"The {name} is {value:g}; give {low:g} to {high:g}{unit}.")
    return float(value)


def monthly_weather(
    ghi: Sequence[float],
    *,
    latitude: float,
    dhi: Sequence[float] | None = None,
    temp_air: Sequence[float] | None = None,
    albedo: float = USUAL_ALBEDO,
    name: str = "Monthly means",
) -> Weather:
    """Weather from twelve monthly means, January first: `ghi` and `dhi` in kWh/m² a day, `temp_air` in °C.

    Without `dhi`, the diffuse part is estimated from the clearness. Raises UsageError for impossible values.
    """
    days = MeanDays(check_range("latitude", latitude, -90, 90))
    total = _twelve("ghi", ghi)
    means = MonthlyMeans(
        days,
        total,
        days.diffuse_kwh_m2(total) if dhi is None else _twelve("dhi", dhi),
        np.full(12, ASSUMED_AIR_C) if temp_air is None else _twelve("temp_air", temp_air),
        check_range("albedo", albedo, 0, 1, ""),
    )
    notes = [_NO_DIFFUSE] * (dhi is None) + [_NO_AIR] * (temp_air is None)
    if low := np.flatnonzero(days.is_sun_low[:, 0] & (total > 0)).tolist():
        notes.append(
            f"{month_list(low)}: the sun stays under {LOW_SUN_DEG}°, where monthly means can overrate a steep "
            "plane badly. Prefer hourly weather."
        )
    sums = _sums(float(means.ghi @ MONTH_DAYS), float(means.dhi @ MONTH_DAYS))
    return Weather(
        name, days.latitude_deg, *sums, DAILY_MODELS, tuple(notes), means.curves, lambda _: "monthly-means"
    )


def file_weather(path: Path, latitude: float | None, albedo: float) -> Weather:
    """An EPW file, a TMY3 file or a CSV of monthly means, told apart by what it holds."""
    text = read_text(path)
    if is_hourly(text):
        file = parse_weather_file(text, path)
        year = file.year((albedo,) * 12)
        notes = (*file.notes, *hourly_notes(file.hours, year), *air_notes(file.hours, year))
        return hourly_weather(file.name, file.place.latitude, year.as_typical(), PUBLISHED_MODELS[0], notes)
    columns = parse_monthly_means(text, path)
    if latitude is None:
        raise UsageError(f"{path} holds monthly means, which need the site's --latitude (north is positive).")
    dhi, temp_air = columns.get("dhi"), columns.get("temp_air")
    return monthly_weather(
        columns["ghi"], latitude=latitude, dhi=dhi, temp_air=temp_air, albedo=albedo, name=path.name
    )


def hourly_weather(
    name: str, latitude: float, year: WeatherYear, model: str, notes: Sequence[str]
) -> Weather:
    duration = column(year.hours, "duration_h") / 1000
    sums = _sums(float(column(year.hours, "ghi") @ duration), float(column(year.hours, "dhi") @ duration))
    models = tuple(dict.fromkeys((model, *PUBLISHED_MODELS)))
    return Weather(name, latitude, *sums, models, tuple(notes), year.curves, year.basis_of)


def hourly_notes(hours: pd.DataFrame, year: WeatherYear) -> list[str]:
    """What a reader should know of how `year` was made from `hours`."""
    notes = []
    for basis, source in _STAND_INS.items():
        if months := [month for month in YEAR if year.basis[month] == basis and year.top_wh_m2[month] > 0]:
            notes.append(f"{month_list(months)}: too little was measured, so the weather is from {source}.")
    if not notes and (coverage := year.coverage_of(YEAR) or 0) < 0.99:
        notes.append(
            f"{100 * (1 - coverage):.0f} % of the year's sun is missing, and was made up month by month."
        )
    energy = column(hours, "ghi") * column(hours, "duration_h")
    if (split := (energy * column(hours, "split_share")).sum()) > 0.01 * energy.sum():
        share = f"{100 * split / energy.sum():.0f} %"
        notes.append(f"{share} of the light had no sound direct or diffuse reading, and was split from GHI.")
    return notes


def air_notes(hours: pd.DataFrame, year: WeatherYear) -> list[str]:
    """What only PV's reader should know."""
    days = hours["day"].to_numpy(dtype=np.int64)[~np.isnan(column(hours, "temp_air"))]
    is_known = (np.bincount(serial_months(days) % 12, minlength=12) > 0) | (
        np.array(year.basis) == "typical-year"
    )
    return [] if is_known[year.top_wh_m2 > 0].all() else [_NO_AIR]


def _twelve(name: str, values: Sequence[float]) -> Floats:
    if len(values) != 12:
        raise UsageError(f"{name} has {len(values)} values; give twelve, for January to December.")
    return np.array(values, dtype=np.float64)


def _sums(ghi_kwh_m2: float, dhi_kwh_m2: float) -> tuple[float, float]:
    return round(ghi_kwh_m2, 3), round(100 * (1 - dhi_kwh_m2 / ghi_kwh_m2), 3)
