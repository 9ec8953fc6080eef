"""Learns where in the sky each sensor is shaded, from the share of the beam that it gets in sunshine."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.findings import SHADE_CELL_DEG, SHADED_BEAM_SHARE
from schemas.text import listed
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.comparisons import clear_dni, cloudless_ghi, later_sun
from tiltcore.diagnosis.record import HOUR_S, Grid, Record
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import quantile, runs_where
from tiltcore.solar import Sun

CELL_AZIMUTH_DEG, CELL_ELEVATION_DEG = SHADE_CELL_DEG
SHADE_STEP_S = 600  # in which the sun moves by half a cell
_SHAPE = (90 // CELL_ELEVATION_DEG, 360 // CELL_AZIMUTH_DEG)
_LOWEST_SUN_UP = np.sin(np.radians(4))
_GRAZING = 0.26  # cos 75°: beyond it, a flat glass reflects much of the beam
_SUNSHINE = 0.55  # of a clear sky's beam
_SHADE_DAYS = 366  # trees grow, and buildings come and go
_LEAST_DAYS, _LEAST_CELLS = 2, 3
_LEAST_LOSS_PCT = 0.4  # well under the least size: the map misses a shade's edges

# An index is a sensor's beam as a share of a clear sky's. A share is that index against a witness's.
_TELLING_BEAM = 1.2  # times the diffuse light
_DULL_SKY = 0.35  # of a clear sky's ghi: no beam is left
_SOUND_WHEN_DULL = 0.92  # of the light that a plane should then get
_HIGH_SUN = 0.4  # of its height at noon: above most obstacles
_CLEAR_INDEX = 0.7  # the sun shines freely
_CLOUDLESS_SHARE = 0.85  # of a half-day's steps
_DIRECT_PART = 0.9  # of a pyranometer's beam; the rest is circumsolar
_FULL_SUN_SHARE = 0.85  # the sensor plainly sees the sun
_LEAST_SUNNY_PART = 0.15  # of a day, for a shaded sensor to count as working
_DARK_DIRECT_SHARE = 0.15  # haze leaves a pyrheliometer more
_DARK_SHARE = 0.35  # and haze or a wrong direction leave a pyranometer more
_TURNED_GAIN = 1.2  # over the brightest witness
_STEADY_WITNESS_INDEX = 0.75  # a dimmer witness may be under thin cloud
_SLANTING_COSINE = 0.6  # 53° of incidence: beyond it, a turn can take most of the beam
_PARTIAL_SHADE = 0.93  # a cell beside shade that loses more belongs to it
_UNSHADED = 0.95  # such a cell is kept, even beside shade
_DARK_DAYS = 3  # a cloud seldom comes to the same place so often
_DARK_DAYS_SHARE = 0.5  # of the sunny days seen in a cell, which an obstacle may only partly fill


class ShadeMap(NamedTuple):
    """Rows of elevation by columns of azimuth. `beam_share` is NaN in a cell that was not seen in sunshine."""

    beam_share: Floats
    hours: Floats
    is_shaded: Bools
    loss_pct: float  # of all the sensor's light


class _Sunlight:
    """The beam that each sensor implies, as an `index` of a clear sky's, in each lit step of the fine record."""

    def __init__(self, diagnosis: Diagnosis, fine: Record) -> None:
        site, self.step_s = fine.station.site, fine.grid.step_s
        self.is_lit = fine.sun.up > _LOWEST_SUN_UP
        (self.day, slot), sun = np.nonzero(self.is_lit), fine.sun[self.is_lit]
        row = self.day + fine.grid.first_day - diagnosis.record.grid.first_day
        hour = row * 24 + slot * self.step_s // HOUR_S
        self.sun, self.clear, self.values = sun, clear_dni(sun, site.latitude, site.altitude), {}
        for name, means in fine.means.items():
            corrected = (means[self.is_lit] - diagnosis.offset[name][row, 0]) / diagnosis.gain[name][row, 0]
            self.values[name] = np.where(diagnosis.removed[name].take(hour), np.nan, corrected)
        clear_ghi = cloudless_ghi(sun, self.clear)
        ghi, dhi = (self.values.get(name, np.nan * clear_ghi) for name in ("ghi", "dhi"))
        dhi = np.where(np.isnan(dhi), clear_ghi - self.clear * sun.up, dhi)
        self.facing, self.index, self.is_sound_when_dull = {}, {}, {}
        for name in (name for name in self.values if name != "dhi"):
            value, is_plane = self.values[name], name in diagnosis.normals
            east, north, up = diagnosis.normals[name][:, hour] if is_plane else (0, 0, 1)
            facing = 1.0 if name == "dni" else east * sun.east + north * sun.north + up * sun.up
            diffuse = (0.8 * dhi * (1 + up) + clear_ghi * diagnosis.albedo[row] * (1 - up)) / 2
            diffuse *= name != fine.direct
            # Only where the beam is much of a sensor's light does its loss stand out.
            is_telling = (self.clear * facing > _TELLING_BEAM * diffuse) & (facing > _GRAZING * is_plane)
            self.facing[name] = np.where(is_telling, facing, np.nan)
            self.index[name] = (value - diffuse) / (self.clear * self.facing[name])
            dull_ghi = np.where(is_plane & (ghi > 20) & (ghi < _DULL_SKY * clear_ghi), ghi, np.nan)
            level = quantile(self._table(value / (dull_ghi * (0.6 + 0.4 * up))))
            self.is_sound_when_dull[name] = (
                np.fmin.reduce([np.roll(level, by) for by in (-1, 0, 1)]) > _SOUND_WHEN_DULL
            )
        # A morning or an afternoon is cloudless if its high sun was nearly always seen by some sensor.
        self.best, half = np.fmax.reduce(list(self.index.values())), 2 * self.day + (sun.east < 0)
        is_high = (sun.up > _HIGH_SUN * fine.sun.up.max(axis=1)[self.day]) & ~np.isnan(self.best)
        self.is_cloudless = (
            np.bincount(half, is_high & (self.best > _CLEAR_INDEX))
            > _CLOUDLESS_SHARE * np.bincount(half, is_high)
        )[half]

    def _table(self, values: Floats) -> Floats:
        table = np.full(self.is_lit.shape, np.nan)
        table[self.is_lit] = values
        return table

    def _steps_that_day(self, applies: Bools) -> Ints:
        return np.bincount(self.day[applies], minlength=len(self.is_lit))[self.day]

    def beam_shares(self, name: str) -> tuple[Floats, Bools]:
        """Return the share of the beam that reached a sensor, or NaN where the sun is not known to have shone.

        Also returns where it is so low that neither haze nor a wrong direction accounts for it.
        """
        own, others = self.index[name], [other for other in self.index if other != name]
        sunny = [np.nan * own, *(np.where(self.facing[one] > 0.1, self.index[one], np.nan) for one in others)]
        witness = np.fmin.reduce(np.where(np.greater(sunny, _SUNSHINE), sunny, np.nan))
        # A pyranometer also counts the bright sky around the sun. With no witness, haze may have halved the beam.
        beam = np.minimum(witness, 1) * (_DIRECT_PART if name in ("dni", "bhi") else 1)
        shares = np.clip(
            own / np.where(np.isnan(beam) & (self.is_cloudless | (own > _SUNSHINE)), 0.5, beam), 0, 1
        )
        # Shade has edges. A sensor that is low all day, and in dull weather too, has another fault.
        sees_sun = self._steps_that_day(shares > _FULL_SUN_SHARE) >= np.maximum(
            1, _LEAST_SUNNY_PART * self._steps_that_day(shares >= 0)
        )
        shares = np.where(sees_sun | self.is_sound_when_dull[name][self.day], shares, np.nan)
        # Only a pyrheliometer vouches for the whole beam, and so shows a partial shade such as a tree's.
        is_sure = (self.index.get("dni", 0 * own) > _CLEAR_INDEX) & (name != "dni")
        is_dark = shares < np.where(
            is_sure, SHADED_BEAM_SHARE, _DARK_DIRECT_SHARE if name == "dni" else _DARK_SHARE
        )
        # A sensor that is turned loses a slanting beam, but gains at another time of the day.
        is_above = (
            (own > _TURNED_GAIN * np.fmax.reduce(sunny))
            & (witness > _STEADY_WITNESS_INDEX)
            & (name not in HORIZONTAL_CHANNELS)
        )
        gains = self._steps_that_day(is_above) * self.step_s >= HOUR_S
        return shares, is_dark & ~(gains & (self.facing[name] < _SLANTING_COSINE))


def shade_grid(record: Record) -> Grid:
    """Return the days and the step from which shade is learned: the latest year, as finely as the logs allow."""
    longest_s, days = max(one.step_s for one in record.channels.values()), min(record.grid.days, _SHADE_DAYS)
    step_s = next(
        (one for one in (SHADE_STEP_S, 900, 1200, 1800) if one % longest_s == 0 or one > 3 * longest_s),
        HOUR_S,
    )
    return replace(
        record.grid, first_day=record.grid.first_day + record.grid.days - days, days=days, step_s=step_s
    )


def learn_shade(diagnosis: Diagnosis, fine: Record) -> dict[str, ShadeMap]:
    """Return each sensor's map, from the days of `fine`, and mark the whole record's shaded hours."""
    if not fine.channels.keys() - {"dhi"}:
        return {}
    light, latitude_deg = _Sunlight(diagnosis, fine), fine.station.site.latitude
    cells = _cells_along(light.sun, light.step_s, latitude_deg)
    maps = {name: _map_of(light, name, cells) for name in light.index}
    is_up = diagnosis.record.sun.up > 0
    if any(one.is_shaded.any() for one in maps.values()):
        cells = _cells_along(diagnosis.record.sun[is_up], HOUR_S, latitude_deg)
    for name, one in maps.items():
        # A cell that was never seen in sunshine is most likely as its neighbours are.
        is_hidden = one.is_shaded
        for _ in range(8):  # a wire or a tree's crown takes only a part of the beam
            is_hidden = _grown(is_hidden) & (one.beam_share < _PARTIAL_SHADE)
        is_hidden = _grown(is_hidden) & ~(one.beam_share > _UNSHADED)
        diagnosis.shaded[name][is_up] = is_hidden.ravel()[cells].any(axis=0) if is_hidden.any() else False
    return maps


def _cells_along(sun: Sun, step_s: int, latitude_deg: float) -> Ints:
    """Return the cells that the sun passes in each interval, as rows for its parts of ten minutes."""
    count = max(step_s // SHADE_STEP_S, 1)
    sun = later_sun(sun, latitude_deg, (np.arange(count) - (count - 1) / 2)[:, None] * step_s / count)
    east, north, up = sun.east, sun.north, sun.up
    row = (np.degrees(np.arcsin(np.clip(up, 0, 0.99999), dtype=np.float32)) / CELL_ELEVATION_DEG).astype(
        np.int64
    )
    column = ((np.degrees(np.arctan2(east, north, dtype=np.float32)) + 360) / CELL_AZIMUTH_DEG).astype(
        np.int64
    )
    return np.asarray(row * _SHAPE[1] + column % _SHAPE[1])


def _map_of(light: _Sunlight, name: str, cells: Ints) -> ShadeMap:
    (shares, is_dark), size = light.beam_shares(name), _SHAPE[0] * _SHAPE[1]
    rows = np.flatnonzero(~np.isnan(shares))
    seen = cells[:, rows].ravel()
    counts = np.bincount(seen, minlength=size)
    days, dark_days = (
        np.bincount(np.unique(cells[:, one] + size * light.day[one]) % size, minlength=size)
        for one in (rows, np.flatnonzero(is_dark))
    )
    # Haze and thin cloud lower a pyrheliometer's share alone, so that is taken above the cell's median.
    ordered = np.append(np.sort(2 * seen + np.tile(shares[rows], len(cells))) % 2, np.nan)
    beam_share = ordered[
        np.cumsum(counts) - counts + ((0.65 if name in ("dni", "bhi") else 0.5) * counts).astype(int)
    ]
    beam_share = np.where(
        (days >= _LEAST_DAYS) & (np.arange(size) >= 2 * _SHAPE[1]), beam_share, np.nan
    ).reshape(_SHAPE)
    is_low = beam_share < SHADED_BEAM_SHARE + 0.1
    # An obstacle hides most of the beam on several days, and covers more than a stray cell.
    is_shaded = (
        is_low
        & (_neighbours(is_low) >= _LEAST_CELLS)
        & _grown(is_low & (dark_days >= np.maximum(_DARK_DAYS, _DARK_DAYS_SHARE * days)).reshape(_SHAPE))
    )
    for _ in range(2):
        is_shaded = is_low & _grown(is_shaded)
    lost = np.where(is_shaded, 1 - beam_share, 0).ravel()[cells].mean(axis=0)
    best = np.clip(light.best, 0, 1)
    sunny_share = float(np.nanmean(np.append(np.where(lost > 0, np.nan, best), 0.5)))
    is_logged = ~np.isnan(light.values[name])
    lost_w_m2 = np.nansum((lost * light.clear * light.facing[name])[is_logged]) * sunny_share
    loss_pct = 100 * lost_w_m2 / max(np.nansum(light.values[name]) + lost_w_m2, 1)
    hours = (counts * light.step_s / len(cells) / HOUR_S).reshape(_SHAPE)
    return ShadeMap(beam_share, hours, is_shaded, float(loss_pct))


def _neighbours(cells: Bools) -> Ints:
    """Return how many of each cell and the eight around it are true."""
    across = np.pad(sum(np.roll(cells, by, axis=1).astype(np.int64) for by in (-1, 0, 1)), ((1, 1), (0, 0)))
    return np.asarray(across[:-2] + across[1:-1] + across[2:])


def _grown(cells: Bools) -> Bools:
    """Return the cells with their neighbours."""
    return _neighbours(cells) > 0


def shade_rows(maps: dict[str, ShadeMap]) -> list[dict[str, str | float]]:
    """Return the rows of the table `shade`."""
    return [
        {
            "channel": name,
            "azimuth": (column + 0.5) * CELL_AZIMUTH_DEG,
            "elevation": (row + 0.5) * CELL_ELEVATION_DEG,
            "beam_share": round(float(one.beam_share[row, column]), 2),
            "hours": round(float(one.hours[row, column]), 2),
        }
        for name, one in maps.items()
        for row, column in np.argwhere(~np.isnan(one.beam_share)).tolist()
    ]


def report_shade(diagnosis: Diagnosis, maps: dict[str, ShadeMap]) -> None:
    """Sensors that lose the sun in much the same cells, as behind one horizon, share a finding."""
    groups: list[list[str]] = []
    for name in sorted(
        (name for name, one in maps.items() if one.is_shaded.any()), key=lambda name: -maps[name].loss_pct
    ):
        shared = [group for group in groups if _is_alike(maps[group[0]], maps[name])]
        if shared:
            shared[0].append(name)
        elif maps[name].loss_pct >= _LEAST_LOSS_PCT:
            groups.append([name])
    for names in groups:
        worst = maps[names[0]]
        heights = (worst.is_shaded * (np.arange(_SHAPE[0])[:, None] + 1)).max(axis=0) * CELL_ELEVATION_DEG
        sectors = sorted(runs_where(heights > 0), key=lambda run: -heights[run].sum())[:4]
        places = [
            f"{run.start * CELL_AZIMUTH_DEG}° to {run.stop * CELL_AZIMUTH_DEG}° (up to {heights[run].max()}° high)"
            for run in sorted(sectors, key=lambda run: run.start)
        ]
        also = f" Part or all of this shade also falls on {listed(names[1:])}." if names[1:] else ""
        message = (
            f"Something hides the sun from {names[0]} at azimuth {listed(places)}. That takes about "
            f"{worst.loss_pct:.1f} % of its light.{also} Check what stands there, and whether it also shades "
            "the collectors; if not, move the sensor."
        )
        days = slice(0, diagnosis.record.grid.days)
        hours = {names[0]: 1.0 * diagnosis.shaded[names[0]].sum(axis=1)}
        chart = diagnosis.daily_chart("Hours that shade touches", "Hours", days, hours, ["bars"])
        diagnosis.report("shade", names, days, worst.loss_pct, message, chart)


def _is_alike(one: ShadeMap, other: ShadeMap) -> bool:
    """True if `one` is shaded in over half of the other's shaded cells that it has seen."""
    cells = other.is_shaded & ~np.isnan(one.beam_share)
    return bool(2 * _grown(one.is_shaded)[cells].sum() > cells.sum())
