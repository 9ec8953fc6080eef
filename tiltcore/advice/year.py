"""Folds any record of hours into one whole year of weather, so that no gap and no extra month biases it.

Each of the common year's 8760 hours counts exactly once. One that was measured in several years is their
mean. One that was not measured gets a stand-in.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from tiltcore.advice.calendar import common_days
from tiltcore.advice.hours import HOUR_MONTHS, HOURS_A_YEAR, Place, column, common_year, monthly_sum
from tiltcore.advice.pv import ASSUMED_AIR_C
from tiltcore.advice.stand_in import stand_in_hours
from tiltcore.advice.sweep import Receiver, sweep_kwh_m2
from tiltcore.arrays import Floats, Ints

Basis = Literal["measured", "typical-year", "estimated"]
MEASURED_FROM_COVERAGE = 0.6
_LEAST_SUN_UP = np.sin(np.radians(5))
_USED = ["duration_h", "ghi", "dni", "dhi", "temp_air", "albedo"]
_USED += ["sun_east", "sun_north", "sun_up", "extraterrestrial_w_m2"]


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
    return float(column(hours, "duration_h")[column(hours, "sun_up") >= _LEAST_SUN_UP].sum())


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
    top = monthly_sum(column(year, "top_wh_m2"))
    coverage = monthly_sum(column(year, "top_wh_m2") * (1 - missing)) / np.maximum(top, 1e-9)
    is_measured = coverage >= MEASURED_FROM_COVERAGE

    month = HOUR_MONTHS[slot]
    duration = column(hours, "duration_h") / np.maximum(times_measured, 1)[slot]
    measured = hours[_USED].assign(duration_h=duration, month=month)
    made_up = stand_in_hours(measured, place, missing)
    folded = pd.concat([measured, made_up[made_up.columns.intersection(measured.columns)]], ignore_index=True)
    air_c = _monthly_mean(column(hours, "temp_air"), month, ASSUMED_AIR_C)
    # A few days of snow must not whiten the rest of their month.
    ground = np.where(is_measured, _monthly_mean(column(hours, "albedo"), month, np.nan), albedo)
    for name, usual in (("temp_air", air_c), ("albedo", ground)):
        values = column(folded, name)
        folded[name] = np.where(np.isnan(values), usual[folded["month"].to_numpy()], values)

    if typical is None:
        return WeatherYear(
            folded, tuple("measured" if m else "estimated" for m in is_measured), coverage, top
        )
    borrowed = typical.only(np.flatnonzero(~is_measured).tolist()).hours
    folded = pd.concat([folded[is_measured[folded["month"].to_numpy()]], borrowed], ignore_index=True)
    basis = tuple("measured" if is_measured[index] else typical.basis[index] for index in range(12))
    return WeatherYear(folded, basis, coverage, top)


def _monthly_mean(values: Floats, month: Ints, otherwise: float) -> Floats:
    known = ~np.isnan(values)
    count = np.bincount(month[known], minlength=12)
    return np.where(count > 0, np.bincount(month[known], values[known], 12) / np.maximum(count, 1), otherwise)
