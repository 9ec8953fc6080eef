"""A year of weather, from hours or from twelve monthly means, in the one form that the design studies need."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ValidationError

from schemas.channels import PUBLISHED_MODELS
from schemas.errors import UsageError
from schemas.settings import Collector
from schemas.settings.horizon import read_skyline
from schemas.text import MONTH_NAMES, listed
from tiltcore.arrays import Floats
from tiltcore.solar import DAILY_MODELS, LOW_SUN_DEG, Horizon, MeanDays
from tiltcore.studies.months import MONTH_DAYS, month_list
from tiltcore.studies.receiver import ASSUMED_AIR_C, Receiver, column, efficiency_at
from tiltcore.studies.tilt_curves import TILTS, YEAR, both_ways, turned
from tiltcore.studies.weather_file import is_hourly, parse_weather_file, read_text
from tiltcore.studies.weather_year import WeatherYear

USUAL_ALBEDO = 0.2
NEEDS_HOURS = (
    "Useful heat, rows and a horizon need hourly weather: an EPW or TMY3 file, or a station's folder."
)
_NO_DIFFUSE = "With no diffuse irradiation given, it is estimated from each month's clearness."
_NO_AIR = f"Where no air temperature is given, PV output assumes {ASSUMED_AIR_C:g} °C."
_SOURCE_BY_BASIS = {
    "estimated": "a clear sky, scaled to the readings. That gives good tilts, but only rough energies",
    "typical-year": "the typical year",
}
_COLUMNS = ("ghi", "dhi", "temp_air")
_MOST_CLEARNESS = 0.9
_TWILIGHT_KWH_M2 = 0.2  # what a month may get although its mean day has no sun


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
    """What was corrected, estimated or assumed."""
    _curves: Callable[[Receiver], Floats] = field(repr=False)
    _basis_of: Callable[[list[int]], str] = field(repr=False)
    simulated: bool = False
    """True for a station whose readings were simulated."""
    _heat_year: WeatherYear | None = field(default=None, repr=False)  # monthly means have none
    _collectors: Mapping[Collector, Horizon | None] = field(default_factory=dict, repr=False)  # a station's


def studied_collector(
    weather: Weather, given: Mapping[str, object]
) -> tuple[Collector, Horizon | None, list[str]]:
    """Return the collector that these keys of [[collectors]] describe, its horizon, and notes on the choice.

    With a station's weather the keys change one of its own collectors: the one that `name` picks, or else the
    only one with figures for heat, rows, a horizon, negative tilts or monthly limits.
    """
    own, notes = _stations_collector(weather, given.get("name"))
    keys = {"name": "collector", "azimuth": 180.0 if weather.latitude >= 0 else 0.0}
    try:
        collector = Collector.model_validate(
            keys | (own.model_dump(exclude_unset=True) if own else {}) | dict(given)
        )
    except ValidationError as error:
        problem = error.errors()[0]
        key = f"{problem['loc'][0]} is {problem['input']}: " if problem["loc"] else ""
        raise UsageError(f"The collector: {key}{problem['msg'].removeprefix('Value error, ')}.") from None
    if "horizon" not in given or collector.horizon is None:
        return collector, weather._collectors[own] if own and collector.horizon else None, notes
    points = collector.horizon
    skyline = read_skyline(Path(points), weather.latitude) if isinstance(points, str) else points
    return collector, Horizon(weather.latitude, skyline), notes


def _stations_collector(weather: Weather, name: object) -> tuple[Collector | None, list[str]]:
    chosen = [one for one in weather._collectors if (one.name == name if name else not one.is_plain)]
    if len(chosen) == 1:
        return chosen[0], [f'The study is of the station\'s collector "{chosen[0].name}", with its settings.']
    names = ", ".join(f'"{one.name}"' for one in weather._collectors)
    if name:
        known = f"the station has {names}" if names else "only a station's folder has collectors"
        raise UsageError(f'There is no collector "{name}": {known}.')
    return None, [f"The study is of an open rack. To study one of {names}, name it with --collector."] * bool(
        chosen
    )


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
        notes = (*file.notes, *hourly_notes(file.hours, year), *air_notes(year))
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
    return Weather(
        name, latitude, *sums, models, tuple(notes), year.curves, year.basis_of, _heat_year=year.for_heat()
    )


def hourly_notes(hours: pd.DataFrame, year: WeatherYear) -> list[str]:
    """Return sentences on which parts of `year` were not measured in `hours`."""
    notes = []
    for basis, source in _SOURCE_BY_BASIS.items():
        if months := [month for month in YEAR if year.basis[month] == basis and year.extra_wh_m2[month] > 0]:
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


def air_notes(year: WeatherYear) -> list[str]:
    """Return a sentence for PV if the air temperature of any month was assumed."""
    return [_NO_AIR] if year.months_without_air else []


def _twelve(name: str, values: Sequence[float]) -> Floats:
    if len(values) != 12:
        raise UsageError(f"{name} has {len(values)} values; give twelve, for January to December.")
    numbers = np.array(pd.to_numeric(pd.Series(list(values)), errors="coerce"), dtype=np.float64)
    if blank := np.flatnonzero(~np.isfinite(numbers)).tolist():
        months = listed([MONTH_NAMES[month] for month in blank])
        raise UsageError(f"{name} has no number for {months}; give one for every month.")
    return numbers


def _sums(ghi_kwh_m2: float, dhi_kwh_m2: float) -> tuple[float, float]:
    return round(ghi_kwh_m2, 3), round(100 * (1 - dhi_kwh_m2 / ghi_kwh_m2), 3)


@dataclass(frozen=True)
class MonthlyMeans:
    """`ghi` and `dhi` are kWh/m² a day, January to December."""

    days: MeanDays
    ghi: Floats
    dhi: Floats
    temp_air: Floats
    albedo: float

    def __post_init__(self) -> None:
        for name, ghi, dhi, air, top in zip(
            MONTH_NAMES, self.ghi, self.dhi, self.temp_air, self.days.extra_kwh_m2[:, 0], strict=True
        ):
            if not 0 <= ghi <= (most := _MOST_CLEARNESS * top + _TWILIGHT_KWH_M2):
                raise UsageError(
                    f"{name} has ghi {ghi:g}, but at latitude {self.days.latitude_deg:g} it can only be 0 to "
                    f"{most:.1f}. Give kWh/m² a day (MJ/m² divided by 3.6), "
                    "and a southern latitude as negative."
                )
            if not 0 <= dhi <= ghi:
                raise UsageError(f"{name} has dhi {dhi:g}; give kWh/m² a day, from 0 to its ghi of {ghi:g}.")
            if not -90 <= air <= 60:
                raise UsageError(f"{name} has temp_air {air:g}; give the mean air temperature in °C.")
        if not self.ghi.any():
            raise UsageError("Every month has ghi 0, so there is no light to study.")

    def curves(self, receiver: Receiver) -> Floats:
        """Return kWh/m², as 12 months by the sweep's tilts."""
        if receiver.thermal or receiver.rows or receiver.horizon:
            raise UsageError(NEEDS_HOURS)
        if receiver.has_negative_tilts:
            return both_ways(self._forward_curves(turned(receiver)), self._forward_curves(receiver))
        return self._forward_curves(receiver)

    def _forward_curves(self, receiver: Receiver) -> Floats:
        daily = self.days.tilted_kwh_m2(
            self.ghi,
            self.dhi,
            tilt_deg=TILTS,
            azimuth_deg=receiver.azimuth_deg,
            albedo=self.albedo,
            model=receiver.model,
        )
        if receiver.module:
            # On a day shaped as half a sine, the energy arrives at π²/8 of the mean irradiance.
            irradiance_w_m2 = 1000 * daily / np.maximum(self.days.daylight_h, 1) * np.pi**2 / 8
            daily = daily * efficiency_at(receiver.module, irradiance_w_m2, self.temp_air[:, None])
        return np.asarray(daily * MONTH_DAYS[:, None])


def parse_monthly_means(text: str, path: Path) -> dict[str, list[float]]:
    """The columns of a CSV headed month,ghi[,dhi][,temp_air], January first. Lines with # are comments."""
    lines = [
        line for line in text.split("\n") if line.strip(' \t,;"') and not line.lstrip('"').startswith("#")
    ]
    first = lines[0][:1000] if lines else ""
    delimiter = max(",;\t", key=first.count)
    header = [cell.strip(' "').lower() for cell in first.rstrip(delimiter).split(delimiter)]
    if not {"month", "ghi"} <= set(header):
        raise UsageError(
            f"{path} is not weather that can be read. Give an EPW or TMY3 file, a station's folder, or a CSV "
            "of monthly means headed month,ghi[,dhi][,temp_air]."
        )
    for name in header:
        if name not in ("month", *_COLUMNS) or header.count(name) > 1:
            raise UsageError(f'{path} has a column "{name}"; use month, ghi, dhi and temp_air, once each.')
    by_month: dict[int, dict[str, str]] = {}
    for cells in csv.reader((line[:1000] for line in lines[1:]), delimiter=delimiter):
        if any(cell.strip() for cell in cells[len(header) :]):
            raise UsageError(f'{path}: the row "{delimiter.join(cells)}" has more fields than the header.')
        row = dict(zip(header, cells, strict=False))
        month = _month(row.get("month", "").strip(), path)
        if by_month.setdefault(month, row) is not row:
            raise UsageError(f"{path} has {MONTH_NAMES[month]} twice; give each month once.")
    if absent := [name for month, name in enumerate(MONTH_NAMES) if month not in by_month]:
        raise UsageError(f"{path} has no row for {', '.join(absent)}; give all twelve months.")
    given = [name for name in _COLUMNS if name == "ghi" or any(row.get(name) for row in by_month.values())]
    return {name: [_number(by_month[month], name, path) for month in range(12)] for name in given}


def _month(text: str, path: Path) -> int:
    for month, name in enumerate(MONTH_NAMES):
        if text.lower().lstrip("0") in (
            str(month + 1),
            f"{month + 1}.0",
            f"{month + 1}月",
            name.lower(),
            name[:3].lower(),
        ):
            return month
    raise UsageError(f'{path} has month "{text}"; give 1 to 12, and no row for the year.')


def _number(row: dict[str, str], name: str, path: Path) -> float:
    text = row.get(name, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise UsageError(f'{path}: month {row["month"]} has {name} "{text}"; give a number.') from None
