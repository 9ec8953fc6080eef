"""Averages any record of hours into one year of weather, so that no gap and no extra month biases it.

Each of the common year's 8760 hours counts exactly once. One that was measured in several years is their
mean. One that was not measured is estimated from a clear sky.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import Literal, Self

import numpy as np
import pandas as pd

from tiltcore.arrays import Floats, Ints
from tiltcore.solar import clear_sky, sun_at
from tiltcore.studies.months import MONTH_DAYS, common_days
from tiltcore.studies.receiver import ASSUMED_AIR_C, Receiver, column, sky_of, sun_of
from tiltcore.studies.tilt_curves import WEATHER_COLUMNS, SweepCache, sweep_each_hour, sweep_kwh_m2

HOURS_A_YEAR = 8760
HOUR_MONTHS = np.repeat(np.arange(12), MONTH_DAYS * 24)
_COMMON_YEAR_DAY = (date(2022, 1, 1) - date(1970, 1, 1)).days  # halfway through the leap cycle
_SAMPLES_S = np.arange(450, 3600, 900)
Basis = Literal["measured", "typical-year", "estimated"]
MEASURED_FROM_COVERAGE = 0.6
SPLIT_FROM_SHARE = 0.9  # of an hour; above it, the hour counts as split from GHI
_LEAST_SUN_UP = np.sin(np.radians(5))
# A few dull or bright days must not stand for a year. So a month's scale is shrunk towards the whole
# record's, and that towards an average climate's, each with the weight of some days of measurement.
_PRIOR_DAYS = 2
# As multiples of the clear sky's beam and diffuse.
_AVERAGE_CLIMATE = {"beam": 0.55, "diffuse": 1.7, "sunny beam": 0.9, "sunny diffuse": 1.6}
_MOST_SUNNY_SHARE = 0.95
_STEADY_SUN_UP = 0.17  # below 10° of sun, a ratio to the clear sky is mostly noise


@dataclass(frozen=True)
class Place:
    """Where weather belongs, and the offset of its clock from UTC."""

    latitude: float
    longitude: float
    altitude_m: float
    utc_offset_s: int


def monthly_sum(values: Floats, month: Ints = HOUR_MONTHS) -> Floats:
    """Return the twelve monthly sums; by default, of a value for each hour of the common year."""
    return np.bincount(month, values, 12).astype(np.float64)


@lru_cache(maxsize=4)
def common_year(place: Place, shift_s: int = 0) -> pd.DataFrame:
    """The time and sun columns of SKY_HOURS for all 8760 clock hours, nights included. Do not change it.

    The sun stands at the middle of the hour's sunlit part. With `shift_s` it is that of a later time.
    """
    hour = np.arange(HOURS_A_YEAR)
    start_s = _COMMON_YEAR_DAY * 86400 - place.utc_offset_s + hour * 3600
    instants = (start_s[:, None] + _SAMPLES_S + shift_s).ravel()
    sun = sun_at(instants, place.latitude, place.longitude, place.altitude_m)
    east, north, up, normal = (
        values.reshape(HOURS_A_YEAR, -1)
        for values in (sun.east, sun.north, sun.up, sun.extraterrestrial_w_m2)
    )
    is_lit = up > 0
    counted = is_lit | ~is_lit.any(axis=1, keepdims=True)
    direction = np.array([np.einsum("ij,ij->i", part, counted) for part in (east, north, up)])
    direction /= np.linalg.norm(direction, axis=0)
    return pd.DataFrame(
        {
            "start_s": start_s,
            "day": _COMMON_YEAR_DAY + hour // 24,
            "duration_h": is_lit.mean(axis=1),
            "extra_wh_m2": normal[:, 0] * np.maximum(up, 0).mean(axis=1),
            "sun_east": direction[0],
            "sun_north": direction[1],
            "sun_up": direction[2],
            "extraterrestrial_w_m2": normal[:, 0],
        }
    )


@dataclass(frozen=True)
class WeatherYear:
    """Hours whose `duration_h` is weighted to add up to one year, with each one's `month` from 0.

    `coverage` is the measured share of each month's extraterrestrial energy, and `extra_wh_m2` that energy.
    `air_c` is each month's mean air temperature by day. Where that is NaN, the hours hold ASSUMED_AIR_C.
    """

    hours: pd.DataFrame
    basis: tuple[Basis, ...]
    coverage: Floats
    extra_wh_m2: Floats
    air_c: Floats

    @property
    def months_without_air(self) -> list[int]:
        """The months with sun whose air temperature is assumed."""
        return [int(month) for month in np.flatnonzero(np.isnan(self.air_c) & (self.extra_wh_m2 > 0))]

    def curves(self, receiver: Receiver, cache: SweepCache | None = None) -> Floats:
        """Return kWh/m², as 12 months by the sweep's tilts."""
        return sweep_kwh_m2(self.hours, self.hours["month"].to_numpy(), receiver, cache)

    def light_curves(self, receiver: Receiver, cache: SweepCache) -> Floats:
        """Return the irradiation on a thermal collector, which its sweep in `cache` has summed as well."""
        return sweep_each_hour(self.hours, self.hours["month"].to_numpy(), receiver, cache).light

    def for_heat(self, typical: "WeatherYear | None" = None) -> Self:
        """Heat depends much on the air. A month without it takes `typical`'s, or else counts as estimated."""
        air_c = np.where(np.isnan(self.air_c), typical.air_c if typical else np.nan, self.air_c)
        month, is_borrowed = self.hours["month"].to_numpy(), np.isnan(self.air_c) & ~np.isnan(air_c)
        temp_air = np.where(is_borrowed[month], air_c[month], column(self.hours, "temp_air"))
        basis = tuple(
            "estimated" if np.isnan(air) else one for one, air in zip(self.basis, air_c, strict=True)
        )
        return replace(self, hours=self.hours.assign(temp_air=temp_air), basis=basis, air_c=air_c)

    def basis_of(self, months: list[int]) -> Basis:
        """The weakest basis among these months. Months without sun are left out."""
        found = {self.basis[month] for month in months if self.extra_wh_m2[month] > 0}
        weakest_first: tuple[Basis, ...] = ("estimated", "typical-year", "measured")
        return next((basis for basis in weakest_first if basis in found), "estimated")

    def coverage_of(self, months: list[int]) -> float | None:
        top = self.extra_wh_m2[months]
        return round(float(self.coverage[months] @ top / top.sum()), 3) if top.any() else None

    def only(self, months: list[int]) -> Self:
        return replace(self, hours=self.hours[np.isin(self.hours["month"].to_numpy(), months)])

    def as_typical(self) -> Self:
        """For hours that came from a weather file, and not from the site's own sensors."""
        return replace(self, basis=tuple("typical-year" if one == "measured" else one for one in self.basis))


def daylight_hours(hours: pd.DataFrame) -> float:
    """Return the number of hours with the sun at least 5° up."""
    return float(column(hours, "duration_h")[column(hours, "sun_up") >= _LEAST_SUN_UP].sum())


def whole_year(
    hours: pd.DataFrame, place: Place, albedo: tuple[float, ...], typical: WeatherYear | None = None
) -> WeatherYear:
    """Return the average year of SKY_HOURS. `typical` replaces the months that are too little measured."""
    year = common_year(place)
    slot = common_days(hours["day"].to_numpy(dtype=np.int64)) * 24
    slot += (hours["start_s"].to_numpy(dtype=np.int64) + place.utc_offset_s + 1800) // 3600 % 24
    share = np.minimum(column(hours, "duration_h") / np.maximum(column(year, "duration_h")[slot], 1e-3), 1)
    times_measured = np.bincount(slot, share, HOURS_A_YEAR)
    missing = np.maximum(1 - times_measured, 0)
    top = monthly_sum(column(year, "extra_wh_m2"))
    coverage = monthly_sum(column(year, "extra_wh_m2") * (1 - missing)) / np.maximum(top, 1e-9)
    is_measured = coverage >= MEASURED_FROM_COVERAGE

    month = HOUR_MONTHS[slot]
    duration = column(hours, "duration_h") / np.maximum(times_measured, 1)[slot]
    is_split = column(hours, "split_share") > SPLIT_FROM_SHARE
    measured = hours[WEATHER_COLUMNS].assign(duration_h=duration, month=month, is_derived=is_split)
    estimated = _estimated_hours(measured, place, missing).assign(is_derived=True)
    folded = pd.concat(
        [measured, estimated[estimated.columns.intersection(measured.columns)]], ignore_index=True
    )
    air_c = _monthly_mean(column(hours, "temp_air"), month)
    # A few days of snow must not whiten the rest of their month.
    ground = np.where(is_measured, _monthly_mean(column(hours, "albedo"), month), albedo)
    for name, usual in (("temp_air", np.nan_to_num(air_c, nan=ASSUMED_AIR_C)), ("albedo", ground)):
        values = column(folded, name)
        folded[name] = np.where(np.isnan(values), usual[folded["month"].to_numpy()], values)

    if typical is None:
        return WeatherYear(
            folded, tuple("measured" if m else "estimated" for m in is_measured), coverage, top, air_c
        )
    borrowed = typical.only(np.flatnonzero(~is_measured).tolist()).hours
    folded = pd.concat([folded[is_measured[folded["month"].to_numpy()]], borrowed], ignore_index=True)
    basis = tuple("measured" if is_measured[index] else typical.basis[index] for index in range(12))
    return WeatherYear(folded, basis, coverage, top, np.where(is_measured, air_c, typical.air_c))


def _monthly_mean(values: Floats, month: Ints) -> Floats:
    known = ~np.isnan(values)
    count = np.bincount(month[known], minlength=12)
    return np.where(count > 0, np.bincount(month[known], values[known], 12) / np.maximum(count, 1), np.nan)


def _estimated_hours(measured: pd.DataFrame, place: Place, missing: Floats) -> pd.DataFrame:
    """Return SKY_HOURS for the share of each hour of the year that is `missing`: a scaled clear sky.

    One averaged sky would be a bright haze, which the sky models overrate by some 3 % on a slope. So the
    same energy is divided into a sunny share of the time and a dull one, as in the measured hours.
    """
    scales = _scales(measured, place, missing)
    sunny_share = np.clip(scales["beam"] / scales["sunny beam"], 1e-6, _MOST_SUNNY_SHARE)
    sunny_diffuse = np.minimum(scales["sunny diffuse"], scales["diffuse"] / sunny_share)
    dull_diffuse = np.maximum(scales["diffuse"] - sunny_share * sunny_diffuse, 0) / (1 - sunny_share)

    year = common_year(place)
    duration = column(year, "duration_h") * missing
    gaps = np.flatnonzero(duration > 0)
    month = np.tile(HOUR_MONTHS[gaps], 2)
    state = month + 12 * np.repeat([0, 1], len(gaps))
    hours = year.iloc[np.tile(gaps, 2)]
    clear = clear_sky(sun_of(hours), place.altitude_m)
    dni = clear.dni * np.append(scales["beam"] / sunny_share, np.zeros(12))[state]
    dni = np.minimum(dni, clear.sun.extraterrestrial_w_m2)
    dhi = clear.dhi * np.append(sunny_diffuse, dull_diffuse)[state]
    duration = np.tile(duration[gaps], 2) * np.append(sunny_share, 1 - sunny_share)[state]
    return hours.assign(ghi=dni * clear.sun.up + dhi, dni=dni, dhi=dhi, duration_h=duration, month=month)


def _scales(measured: pd.DataFrame, place: Place, missing: Floats) -> dict[str, Floats]:
    """Each month's beam and diffuse against the clear sky's: over all the time, and weighted by the beam."""
    year = common_year(place)
    clear, sunlit_h = clear_sky(sun_of(year), place.altitude_m), column(year, "duration_h")
    clear_wh = {"beam": clear.dni * clear.sun.up * sunlit_h, "diffuse": clear.dhi * sunlit_h}
    sky, month, duration = sky_of(measured), measured["month"].to_numpy(), column(measured, "duration_h")
    own_wh = {"beam": sky.dni * np.maximum(sky.sun.up, 0) * duration, "diffuse": sky.dhi * duration}
    day_wh = {part: monthly_sum(energy) / MONTH_DAYS for part, energy in clear_wh.items()}

    weight = own_wh["beam"] * (sky.sun.up > _STEADY_SUN_UP)
    then = clear_sky(sky.sun, place.altitude_m)
    ratios = {"beam": sky.dni / np.maximum(then.dni, 1), "diffuse": sky.dhi / np.maximum(then.dhi, 1)}
    scales = {}
    for part, day in day_wh.items():
        meanwhile = monthly_sum(clear_wh[part] * (1 - missing))
        scales[part] = _shrunk_ratio(monthly_sum(own_wh[part], month), meanwhile, day, _AVERAGE_CLIMATE[part])
        sums = monthly_sum(weight * ratios[part], month), monthly_sum(weight, month)
        scales[f"sunny {part}"] = _shrunk_ratio(*sums, day_wh["beam"] / 2, _AVERAGE_CLIMATE[f"sunny {part}"])
    return scales


def _shrunk_ratio(part: Floats, whole: Floats, day: Floats, prior: float) -> Floats:
    """Return each month's part / whole, shrunk towards `prior`. `day` is one day's share of the whole."""
    usual = _PRIOR_DAYS * day.mean()
    overall = (part.sum() + prior * usual) / (whole.sum() + usual)
    # A month at the edge of the polar night has too little sun for a ratio of its own.
    weight = np.maximum(_PRIOR_DAYS * day, usual / 10)
    return np.asarray((part + overall * weight) / (whole + weight))
