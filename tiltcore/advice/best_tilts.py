"""The table of best tilts: a row for each month, each half-year and the year."""

from collections.abc import Callable
from dataclasses import dataclass

from tiltcore.advice.calendar import periods
from tiltcore.advice.rack import YEAR, Rack


@dataclass(frozen=True)
class BestTilt:
    """The best tilt for a period: "1" to "12", "summer", "winter" or "year". Without sun, tilts are None.

    Energy is the period's sum: irradiation for heat, and electricity for PV.
    """

    period: str
    tilt: float | None
    low: float | None
    """With `high`, the range of tilts within 1 % of the best."""
    high: float | None
    kwh_m2: float
    basis: str
    """Where the weather is from: measured, typical-year, estimated or monthly-means."""
    weighted_tilt: float | None
    """Wang's eq. 12: the mean of the months' best tilts, weighted by their energy."""
    flat_kwh_m2: float
    fixed_kwh_m2: float
    """At the year's best tilt."""
    monthly_kwh_m2: float
    """With each month at its own best tilt."""


def best_tilts(rack: Rack, latitude_deg: float, basis_of: Callable[[list[int]], str]) -> tuple[BestTilt, ...]:
    fixed_tilt = rack.best(YEAR).tilt
    rows = []
    for period, months in periods(latitude_deg).items():
        best, is_lit = rack.best(months), not rack.is_dark(months)
        rows.append(
            BestTilt(
                period=period,
                tilt=best.tilt if is_lit else None,
                low=best.low if is_lit else None,
                high=best.high if is_lit else None,
                kwh_m2=round(best.kwh_m2, 3),
                basis=basis_of(months),
                weighted_tilt=round(rack.weighted_tilt(months), 1) if is_lit else None,
                flat_kwh_m2=round(rack.kwh_m2(months, 0), 3),
                fixed_kwh_m2=round(rack.kwh_m2(months, fixed_tilt), 3),
                monthly_kwh_m2=round(rack.adjusted_kwh_m2(months), 3),
            )
        )
    return tuple(rows)
