"""Steady factors: a horizontal sensor's against the sun itself, and whose a tilted sensor's is."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.finding import Casebook, Chart, Finding
from tiltcore.diagnosis.record import Record
from tiltcore.diagnosis.statistics import periods_of
from tiltcore.diagnosis.turns import SEASON_DAYS
from tiltcore.solar import SOLAR_CONSTANT_W_M2

# What the brightest days' `_peak_clearness` comes to, nearly anywhere.
_USUAL_PEAKS = {"ghi": 0.77, "dni": 0.68, "bhi": 0.65, "dhi": 0.38}


@dataclass(frozen=True)
class Factor:
    """These channels read `times` what they should."""

    channels: list[str]
    days: slice
    times: float
    is_open: bool
    chart: Chart


def find_wrong_units(book: Casebook) -> None:
    """Light far above or below any sky's. Such readings are bad, so no other check sees them."""
    record, found = book.record, list[Factor]()
    # Other sensors tell a small factor better. Without them it shows only on the clearest days.
    has_witness = len(record.horizontal) >= 3 or bool(record.planes)
    highest, sound_days = (1.8, 7) if has_witness else (1.0, 60)
    for name in record.channels:
        if name in record.planes and not found:
            break
        peak = _peak_clearness(record, name)
        is_judged = ~np.isnan(peak) & ~book.explained([name], "clock-shift", "stuck", "swap")
        for is_off in (peak > (5 if name in record.planes else highest), _is_faint(record, name, peak)):
            for days, is_open in periods_of(is_off & is_judged, is_judged, sound_days):
                if is_off[days].sum() >= min(3, is_judged.sum()):
                    times = float(np.nanquantile(peak[days], 0.85)) / _USUAL_PEAKS.get(name, 1.0)
                    title = f"{name} against the light above the air"
                    chart = book.daily_chart(title, "Brightest hour's share", days, {name: (peak, "points")})
                    found = _joined(found, Factor([name], days, times, is_open, chart))
    for factor in found:
        if factor.channels[0] in record.horizontal:
            report_factor(book, factor, "the sun can give, going by the brightest days")


def report_plane_factors(book: Casebook, factors: list[Factor]) -> None:
    """With no closure to vouch for GHI the factor may be its own. It is, if a clear sky agrees with the plane."""
    found = list[Factor]()
    for factor in factors:
        is_ghis = _is_ghis_own(book.record, factor)
        factor = replace(factor, channels=["ghi"], times=1 / factor.times) if is_ghis else factor
        twin = next((one for one in found if _goes_on(one, factor)), None)
        if twin:
            found.remove(twin)
            days = slice(min(twin.days.start, factor.days.start), max(twin.days.stop, factor.days.stop))
            factor = replace(twin, days=days, is_open=twin.is_open or factor.is_open)
        found.append(factor)
    for factor in found:
        is_ghis = factor.channels == ["ghi"]
        against = f"the {'tilted' if is_ghis else 'horizontal'} sensors imply"
        report_factor(book, factor, against, "" if is_ghis else _rivals(book.record, factor))


def _rivals(record: Record, factor: Factor) -> str:
    """Other faults that the record cannot rule out."""
    rivals = []
    if len(record.horizontal) < 3:
        rivals.append(f"the constant of {record.horizontal[0]}")
    if factor.days.stop - factor.days.start < SEASON_DAYS and 0.6 < factor.times < 1.6:
        rivals.append(f"the tilt of {factor.channels[0]}")
    return f" If they are right, check {listed(rivals)}." if rivals else ""


def _goes_on(one: Factor, other: Factor) -> bool:
    """The same fault, seen by another plane or after a few dull days."""
    apart_days = max(one.days.start, other.days.start) - min(one.days.stop, other.days.stop)
    return one.channels == other.channels and apart_days <= 7 and abs(np.log(one.times / other.times)) < 0.15


def _peak_clearness(record: Record, name: str) -> Floats:
    """Each day's brightest hour of high sun, as a share of the light above the air."""
    top = record.top_w_m2
    is_high = top > np.maximum(0.7 * top.max(axis=1, keepdims=True), 150)
    above = np.where(is_high, SOLAR_CONSTANT_W_M2 if name == "dni" else top, np.nan)
    return np.asarray(np.fmax.reduce(record.channels[name].whole_mean / above, axis=1))


def _is_faint(record: Record, name: str, peak: Floats) -> Bools:
    """Far darker than any cloud, yet rising and falling with the day, which a dead sensor's noise does not."""
    hours = record.channels[name].mean
    by_night = np.nan_to_num(np.fmax.reduce(np.where(record.top_w_m2 == 0, hours, np.nan), axis=1))
    by_day = np.where(record.is_sunlit, hours, np.nan)
    brightest, dimmest = np.fmax.reduce(by_day, axis=1), np.fmin.reduce(by_day, axis=1)
    is_faint = (peak > 0) & (peak < 0.005) & (by_night < 0.05 * brightest) & (dimmest < 0.8 * brightest)
    if name in ("dni", "bhi"):  # no beam is no fault, unless global light is as faint
        is_faint &= "ghi" in record.channels and _peak_clearness(record, "ghi") < 0.005
    return np.asarray(is_faint)


def _joined(found: list[Factor], new: Factor) -> list[Factor]:
    """A unit that is wrong for several channels at once is one fault."""
    for index, old in enumerate(found):
        if (
            new.days.start < old.days.stop
            and old.days.start < new.days.stop
            and 0.3 < new.times / old.times < 3
        ):
            return [*found[:index], replace(old, channels=old.channels + new.channels), *found[index + 1 :]]
    return [*found, new]


def _is_ghis_own(record: Record, factor: Factor) -> bool:
    if "ghi" not in record.channels or len(record.horizontal) >= 3:
        return False
    peaks = _peak_clearness(record, "ghi")[factor.days]
    if not (peaks > 0).any():
        return False
    as_read = np.log(np.quantile(peaks[peaks > 0], 0.85) / _USUAL_PEAKS["ghi"])
    return bool(abs(as_read) > 0.13 and abs(as_read + np.log(factor.times)) < abs(as_read) / 2)


def report_factor(book: Casebook, factor: Factor, against: str, rivals: str = "") -> None:
    names, times = factor.channels, float(f"{factor.times:.3g}")
    message = (
        f"{listed(names)} {'reads' if len(names) == 1 else 'read'} about {times:g} times what {against}. Check the "
        f"calibration constant in the logger, and `scale` and `unit` under [logs.columns] in station.toml.{rivals}"
    )
    period_s = book.period_s(names[0], factor.days)
    book.findings.append(Finding("scale", names, period_s, times, message, factor.is_open, factor.chart))
    book.explain("scale", names, factor.days, margin_days=3)
