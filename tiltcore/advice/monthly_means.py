"""Twelve monthly means as weather: their CSV, their checks, and energy against tilt by the daily method."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.errors import UsageError
from schemas.text import MONTH_NAMES
from tiltcore.advice.calendar import MONTH_DAYS
from tiltcore.advice.pv import efficiency_at
from tiltcore.advice.sweep import TILTS, Receiver
from tiltcore.arrays import Floats
from tiltcore.solar import MeanDays

_COLUMNS = ("ghi", "dhi", "temp_air")
_MOST_CLEARNESS = 0.9
_TWILIGHT_KWH_M2 = 0.2  # what a month may get although its mean day has no sun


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
            MONTH_NAMES, self.ghi, self.dhi, self.temp_air, self.days.top_kwh_m2[:, 0], strict=True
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
        """kWh/m², as 12 months by TILTS."""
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
