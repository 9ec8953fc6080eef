"""Folds any record of hours into one whole year of weather, so that no gap and no extra month biases it.

Each of the common year's 8760 hours counts exactly once. One that was measured in several years is their
mean. One that was not measured is a clear sky, scaled to the beam and diffuse that were.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from schemas._arrays import Floats, Ints
from tiltcore.solar._clear_sky import clear_sky
from tiltcore.solar._pv import ASSUMED_AIR_C
from tiltcore.tilt._calendar import MONTH_DAYS, common_days
from tiltcore.tilt._hours import HOURS_A_YEAR, Place, column, common_year, sun_of
from tiltcore.tilt._sweep import Receiver, sweep_kwh_m2

Basis = Literal["measured", "typical-year", "estimated"]
MEASURED_FROM_COVERAGE = 0.6
_LEAST_SUN_UP = np.sin(np.radians(5))
_HOUR_MONTHS = np.repeat(np.arange(12), MONTH_DAYS * 24)
_USED = ["duration_h", "ghi", "dni", "dhi", "temp_air", "albedo"]
_USED += ["sun_east", "sun_north", "sun_up", "extraterrestrial_w_m2"]

# A few dull or bright days must not stand for a year. So a month's scale leans on the whole record's, and
# that on a middling climate's, each with the weight of some days of measurement.
_LEANING_DAYS = 2
_MIDDLING_BEAM, _MIDDLING_DIFFUSE = 0.55, 1.7


@dataclass(frozen=True)
class WeatherYear:
    """Hours whose `duration_h` is weighted to add up to one year, with each one's `month` from 0.

    `coverage` is the measured share of each month's extraterrestrial energy, and `top_wh_m2` that energy.
    """

    hours: pd.DataFrame
    basis: tuple[Basis, ...]
    coverage: Floats
    top_wh_m2: Floats

    def curves(self, receiver: Receiver) -> Floats:
        """kWh/m², as 12 months by TILTS."""
        return sweep_kwh_m2(self.hours, self.hours["month"].to_numpy(), receiver)

    def basis_of(self, months: list[int]) -> Basis:
        """The weakest basis among these months. A month without sun has no say."""
        found = {self.basis[month] for month in months if self.top_wh_m2[month] > 0}
        weakest_first: tuple[Basis, ...] = ("estimated", "typical-year", "measured")
        return next((basis for basis in weakest_first if basis in found), "estimated")

    def coverage_of(self, months: list[int]) -> float | None:
        top = self.top_wh_m2[months]
        return round(float(self.coverage[months] @ top / top.sum()), 3) if top.any() else None

    def only(self, months: list[int]) -> Self:
        return replace(self, hours=self.hours[np.isin(self.hours["month"].to_numpy(), months)])

    def as_typical(self) -> Self:
        """For hours that came from a weather file, and not from the site's own sensors."""
        return replace(self, basis=tuple("typical-year" if one == "measured" else one for one in self.basis))


def daylight_hours(hours: pd.DataFrame) -> float:
    """How much evidence a record holds: its hours with the sun at least 5° up."""
    return float(column(hours, "duration_h") @ (column(hours, "sun_up") >= _LEAST_SUN_UP))


def whole_year(
    hours: pd.DataFrame, place: Place, albedo: tuple[float, ...], typical: WeatherYear | None = None
) -> WeatherYear:
    """A year from SkyHours. `typical` stands in for the months that are too little measured."""
    year = common_year(place)
    slot = common_days(hours["day"].to_numpy(dtype=np.int64)) * 24
    slot += (hours["start_s"].to_numpy(dtype=np.int64) + place.utc_offset_s + 1800) // 3600 % 24
    share = np.minimum(column(hours, "duration_h") / np.maximum(column(year, "duration_h")[slot], 1e-3), 1)
    times_measured = np.bincount(slot, share, HOURS_A_YEAR)
    missing = np.maximum(1 - times_measured, 0)

    measured = {name: column(hours, name) for name in _USED}
    measured["duration_h"] = measured["duration_h"] / np.maximum(times_measured, 1)[slot]
    month = _HOUR_MONTHS[slot]
    air_c = _monthly_mean(measured["temp_air"], month, np.full(12, ASSUMED_AIR_C))
    measured["temp_air"] = np.where(np.isnan(measured["temp_air"]), air_c[month], measured["temp_air"])
    made_up = _scaled_clear_sky(place, measured, month, missing)
    made_up["temp_air"] = air_c[_HOUR_MONTHS]
    made_up["albedo"] = _monthly_mean(measured["albedo"], month, np.array(albedo))[_HOUR_MONTHS]
    gaps = made_up["duration_h"] > 0
    columns = {name: np.concatenate([measured[name], made_up[name][gaps]]) for name in _USED}
    folded = pd.DataFrame(columns | {"month": np.concatenate([month, _HOUR_MONTHS[gaps]])})

    top = _monthly_sum(column(year, "top_wh_m2"))
    coverage = _monthly_sum(column(year, "top_wh_m2") * (1 - missing)) / np.maximum(top, 1e-9)
    is_measured = coverage >= MEASURED_FROM_COVERAGE
    if typical is None:
        return WeatherYear(
            folded, tuple("measured" if m else "estimated" for m in is_measured), coverage, top
        )
    borrowed = typical.only(np.flatnonzero(~is_measured).tolist()).hours
    folded = pd.concat([folded[is_measured[folded["month"].to_numpy()]], borrowed], ignore_index=True)
    basis = tuple("measured" if is_measured[index] else typical.basis[index] for index in range(12))
    return WeatherYear(folded, basis, coverage, top)


def _scaled_clear_sky(
    place: Place, measured: dict[str, Floats], month: Ints, missing: Floats
) -> dict[str, Floats]:
    """Weather for every hour of the year, lasting the part of it that is `missing`."""
    year = common_year(place)
    clear, duration = clear_sky(sun_of(year), place.altitude_m), column(year, "duration_h")
    up = np.maximum(clear.sun.up, 0)

    def scale(clear_w_m2: Floats, measured_w_m2: Floats, middling: float) -> Floats:
        own = np.bincount(month, measured_w_m2 * measured["duration_h"], 12)
        clear_meanwhile = _monthly_sum(clear_w_m2 * duration * (1 - missing))
        leaning = _LEANING_DAYS * _monthly_sum(clear_w_m2 * duration) / MONTH_DAYS + 1e-9
        overall = (own.sum() + middling * leaning.mean()) / (clear_meanwhile.sum() + leaning.mean())
        # A month at the edge of the polar night has too little sun to speak for itself.
        leaning = np.maximum(leaning, leaning.mean() / 10)
        return np.asarray((own + overall * leaning) / (clear_meanwhile + leaning))[_HOUR_MONTHS]

    beam_w_m2 = measured["dni"] * np.maximum(measured["sun_up"], 0)
    dni = np.minimum(
        clear.dni * scale(clear.dni * up, beam_w_m2, _MIDDLING_BEAM), clear.sun.extraterrestrial_w_m2
    )
    dhi = clear.dhi * scale(clear.dhi, measured["dhi"], _MIDDLING_DIFFUSE)
    sun = {name: column(year, name) for name in _USED if name in year}
    return sun | {"duration_h": duration * missing, "ghi": dni * up + dhi, "dni": dni, "dhi": dhi}


def _monthly_sum(each_hour: Floats) -> Floats:
    return np.bincount(_HOUR_MONTHS, each_hour, 12).astype(np.float64)


def _monthly_mean(values: Floats, month: Ints, otherwise: Floats) -> Floats:
    known = ~np.isnan(values)
    count = np.bincount(month[known], minlength=12)
    return np.where(count > 0, np.bincount(month[known], values[known], 12) / np.maximum(count, 1), otherwise)
