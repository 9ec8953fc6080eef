"""Tests of a guess against the sun: the clock, what a stamp marks, closure, and where a sensor faces."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from schemas.settings import Site, StampMark
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar import LitPlane, Sky, Sun, sun_at

# In steps after the stamp.
MIDDLE_BY_MARK: dict[StampMark, float] = {"start": 0.5, "middle": 0.0, "end": -0.5}
_LEAST_ROWS = 8
_DARK_BELOW, _LIGHT_ABOVE = np.sin(np.radians(-2)), np.sin(np.radians(6))


def sun_over(site: Site, unix_s: Floats) -> Sun:
    return sun_at(unix_s, site.latitude, site.longitude, site.altitude)


def as_unix_s(shown_ms: Ints, zone: tzinfo) -> Floats:
    """Good to the hour around a clock change, which falls at night."""
    hours, places = np.unique(shown_ms // 3_600_000, return_inverse=True)
    offsets = [zone.utcoffset(datetime(1970, 1, 1) + timedelta(hours=hour)) for hour in hours.tolist()]
    return np.asarray(
        shown_ms / 1000 - np.array([(one or timedelta()).total_seconds() for one in offsets])[places]
    )


def runs_through_clock_changes(shown_ms: Ints, zone: tzinfo) -> bool:
    """Whether sorted stamps keep their step where the zone's clocks jump, as on standard time all year."""
    changes_ms = shown_ms[1:][np.abs(np.diff(shown_ms / 1000 - as_unix_s(shown_ms, zone))) > 1]
    around = (np.diff(shown_ms[np.abs(shown_ms - at_ms) <= 3 * 3_600_000]) / 1000 for at_ms in changes_ms)
    return any(steps_s.sum() > 5 * 3600 and np.ptp(steps_s) < 30 for steps_s in around)


def misfit(site: Site, unix_s: Floats, step_s: float, w_m2: Floats, is_beam: bool = False) -> float:
    """The share of daylight rows that cannot be at these times: too bright, or dark under a high sun."""
    before, after = (sun_over(site, unix_s + side * step_s).up for side in (-1, 1))
    highest, lowest = np.maximum(before, after), np.minimum(before, after)
    limit_w_m2 = np.where(highest < _DARK_BELOW, 15, 1400 if is_beam else 1700 * np.maximum(highest, 0) + 40)
    is_wrong = (w_m2 > limit_w_m2) | ((w_m2 < 3) & (lowest > _LIGHT_ABOVE) & (not is_beam))
    return float(is_wrong.sum() / max(np.sum((w_m2 > 15) | is_wrong), 1))


def follows_the_sun(sun: Sun, values: Floats) -> bool | None:
    """Whether a column is lit by day and dark at night. None if the sample has no day."""
    by_day, at_night = (values[rows & ~np.isnan(values)] for rows in (sun.up > 0.1, sun.up < -0.15))
    if by_day.size < _LEAST_ROWS:
        return None
    peak = np.percentile(by_day, 95)
    return bool(peak > 0 and (not at_night.size or np.percentile(np.abs(at_night), 90) < 0.1 * peak))


def is_running_total(values: Floats) -> bool:
    """A sum of the day only rises, falls back once a day, and stays at its top when the sun has set."""
    known = values[~np.isnan(values)]
    if known.size < _LEAST_ROWS:
        return False
    steps, above = np.diff(known), known - known.min()
    is_rise, is_restart = steps > 0, above[1:] <= 0.2 * above[:-1]
    lost = -steps[(steps < 0) & ~is_restart].sum()  # a little, to a thermopile's offset at night
    rests_high = (np.abs(steps) <= 1e-4 * above.max()) & (above[1:] > 0.1 * above.max())
    is_steady = lost < 0.05 * steps[is_rise].sum() and rests_high.sum() > 0.1 * is_rise.sum()
    return bool(is_rise.sum() >= _LEAST_ROWS and is_steady)


def peak_clearness(sun: Sun, w_m2: Floats) -> float | None:
    rows = (sun.up > 0.15) & ~np.isnan(w_m2)
    ratios = w_m2[rows] / (sun.extraterrestrial_w_m2 * sun.up)[rows]
    return float(np.percentile(ratios, 90)) if ratios.size >= _LEAST_ROWS else None


def closure_error(sun: Sun, ghi: Floats, direct: Floats, dhi: Floats, is_normal: bool) -> float:
    """The usual share by which direct and diffuse miss the global. NaN without a beam to tell by."""
    beam = direct * sun.up if is_normal else direct
    rows = (
        (sun.up > 0.1)
        & (ghi > 50)
        & (np.maximum(beam, np.abs(ghi - dhi)) > 0.2 * ghi)
        & np.isfinite(beam + dhi)
    )
    return (
        float(np.median(np.abs((beam + dhi)[rows] / ghi[rows] - 1))) if rows.sum() >= _LEAST_ROWS else np.nan
    )


def is_diffuse_part(sun: Sun, ghi: Floats, dhi: Floats) -> bool:
    """Never above the global, close to it under cloud, and far below it in sunshine."""
    rows = (sun.up > 0.1) & (ghi > 30) & ~np.isnan(dhi)
    ratios = dhi[rows] / ghi[rows]
    shares = [np.mean(test) for test in (ratios > 1.1, ratios > 0.8, ratios < 0.4)] if rows.any() else []
    return bool(rows.sum() > 100 and shares[0] < 0.01 and shares[1] > 0.1 and shares[2] > 0.05)


def find_mark(site: Site, unix_s: Floats, step_s: float, ghi: Floats) -> StampMark | None:
    """The mark that makes dawn and dusk alike, if there are enough of both to tell."""
    shifts = np.linspace(-1, 1, 17)
    rows = (np.abs(sun_over(site, unix_s).up - 0.02) < 0.08 + step_s / 14000) & ~np.isnan(ghi)
    is_morning = sun_over(site, unix_s[rows]).east > 0
    days = (np.unique(unix_s[rows][half] // 86400).size for half in (is_morning, ~is_morning))
    if min(days) < 5 or np.mean(ghi[rows] < 5) < 0.1:
        return None
    light, moments = np.sqrt(np.maximum(ghi[rows], 0)), np.linspace(-0.4, 0.4, 5)

    def likeness(shift: float) -> float:
        ups = [
            np.maximum(sun_over(site, unix_s[rows] + (shift + at) * step_s).up + 0.03, 0) for at in moments
        ]
        return float(np.corrcoef(light, np.mean(ups, axis=0) ** 0.75)[0, 1])

    best = max(shifts, key=likeness)
    return next((mark for mark, shift in MIDDLE_BY_MARK.items() if abs(shift - best) < 0.2), None)


@dataclass(frozen=True)
class Facing:
    """`error` is the RMS error of the modelled plane, after scaling, as a share of the measured mean."""

    tilt: float
    azimuth: float
    error: float


def best_facing(
    sky: Sky, w_m2: Floats, tilts: Sequence[float], azimuths: Sequence[float], is_flat_glass: bool
) -> Facing | None:
    """The best fitting of these orientations. None without enough sunshine to tell them apart."""
    is_usable: Bools = (sky.sun.up > 0.15) & (sky.ghi > 20) & (w_m2 > 0) & np.isfinite(sky.dni + sky.dhi)
    rows = np.flatnonzero(is_usable)
    rows = rows[:: max(1, rows.size // 600)]
    if np.sum(sky.dni[rows] > 200) < _LEAST_ROWS:
        return None
    tilt, azimuth = (angles.reshape(-1, 1) for angles in np.meshgrid(np.array(tilts), np.array(azimuths)))
    plane = LitPlane(sky[rows], tilt, azimuth, 0.2)
    modelled, measured = plane.total("perez"), w_m2[rows]
    if is_flat_glass:  # ASHRAE's loss by reflection, which a dome does not have
        modelled = modelled - plane.beam * np.minimum(
            0.05 * (1 / np.maximum(plane.cos_incidence, 0.01) - 1), 1
        )
    scale = np.clip(measured.sum() / modelled.sum(axis=1, keepdims=True), 0.85, 1.15)
    errors = np.sqrt(np.mean((scale * modelled - measured) ** 2, axis=1)) / measured.mean()
    best = int(np.argmin(errors))
    return Facing(float(tilt[best, 0]), float(azimuth[best, 0]), float(errors[best]))
