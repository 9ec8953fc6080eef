"""Fits a column to a clear sky: how likely each shift of its stamps is, and each unit.

Every result is a cost: the negative logarithm of a probability, so that independent evidence adds up.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from schemas.settings import Site
from schemas.units import conversion_of
from tiltcore.arrays import Floats, Ints
from tiltcore.onboarding.headers import Header
from tiltcore.solar import Sun, clear_sky, sun_at

Component = Literal["ghi", "dni", "dhi", "plane", "reflected"]

DAY_S = 86_400
_TICK_S = 150  # between the shifts that are tried
_TICKS = DAY_S // _TICK_S
_SHORTEST_STEP_S = 600  # shorter readings are averaged
_MOST_DAYS = 24
_FEWEST_LIT_ROWS = 3
_SPIKE_FROM = 10  # times the column's usual peak
_DARK_SHARE = 0.003  # of a column's peak; below it, offset and rounding hide the light
_FULL_DAY_HOURS = 8
_INDEPENDENT_READINGS = 6  # in a full day, since clouds last for hours
_LEAST_SQUARES = 0.02  # no day follows the clear sky more closely
_FOLLOWS_FROM = 0.5  # correlation with the clear sky
_SUNRISE_W_M2 = 9.0  # the sky's light with the sun on the horizon
_CEILING_MARGIN_W_M2 = 20.0
_MOST_DIFFUSE_SHARE = 0.55  # of a clear sky's global, under bright cloud

# Hills, a sensor out of level and an ordinary clock's drift move a level sensor's day by about this much.
_USUAL_SHIFT_S = 300.0
# Clear-sky indices of the sunniest hours.
_BRIGHTEST, _DARKEST = 1.2, 0.03
_MOST_COST = 20.0
_OFF_FROM_COST = 3.0
# For each component, the index that is usual, and how rare it is to stay below it all day. The beam often does.
_DIMNESS = {
    "ghi": (0.75, 1.0),
    "plane": (0.5, 0.7),
    "dhi": (0.2, 1.0),
    "reflected": (0.1, 0.5),
    "dni": (0.75, 0.15),
}

STORED_UNIT = "W/m2"
CLEAR_MARGIN = 3.0  # a choice is put to the user unless it is about 20 times as likely as the next
_UNIT_COSTS = {
    **{STORED_UNIT: 0.0, "kW/m2": 2.5, "MJ/m2": 3.0, "Wh/m2": 3.5, "J/cm2": 3.5, "kJ/m2": 3.5},
    **{"kWh/m2": 4.0, "J/m2": 4.0, "MJ/m2/h": 5.0},
}
_UNKNOWN_SCALE_COST = 8.0
_UNNAMED_UNIT_COST = 2.0  # a column with no telling name is more often a raw signal than in another unit
CONTRADICTION_COST = 5.0  # of a choice against what the file states
_LEAST_INDEX_OF_A_GUESS = 0.25  # of a clear sky; below it, an unknown scale is as likely
_OVERCAST_INDEX = 0.1
_SHORT_ENERGY_COST = 2.0  # loggers seldom give energies for steps below ten minutes


class UnitFit(NamedTuple):
    """A unit that a column could be in, or "" for a signal that needs a scale."""

    cost: float
    unit: str
    clear_sky_index: float = np.nan  # of the sunniest hours, on the level


class UnitPrior(NamedTuple):
    """How unusual a unit is for a column before its readings are seen, and its factor to W/m²."""

    cost: float
    factor: float


class ShiftFit(NamedTuple):
    """The fit of one clock and stamp. `late_s` is how far the stamps still run ahead of the sun, if that is clear."""

    cost: float
    late_s: float
    level_index: float  # the sunniest hours over a clear sky's on the level, in the column's unit per W/m²
    facing_index: float  # the same, over a clear sky's on a plane that faces the sun


@dataclass(frozen=True)
class SunFit:
    """A column's days against a clear sky. The tables have a row for each day, and a column for each shift."""

    component: Component
    noons_s: Floats  # the middle of each day's light, on the logger's clock
    costs: Floats
    level_indices: Floats
    facing_indices: Floats
    follows_the_sun: bool
    has_night: bool

    def at(self, shifts_s: Floats) -> ShiftFit:
        """Return the fit if, on each day, a stamp less this shift is the middle of its reading in UTC."""
        days = np.arange(len(shifts_s))[:, None]
        late_ticks = np.arange(_TICKS) - _TICKS // 2
        ticks = (np.rint(shifts_s / _TICK_S).astype(np.int64)[:, None] + late_ticks) % _TICKS
        usual_s = _USUAL_SHIFT_S * (1 + (not self.has_night)) * (1 if self.component in ("ghi", "dhi") else 2)
        prior = 2 * np.log1p((late_ticks * _TICK_S / usual_s) ** 2 / 3)  # Student's t, 3 degrees of freedom
        misfits = self.costs[days, ticks].sum(axis=0) - self.least_cost
        best = int(np.argmin(misfits + prior))
        # Whether the clock is off is a matter for the readings, and hardly for what is usual.
        seen = int(np.argmin(misfits + prior / 4))
        is_off = misfits[_TICKS // 2] - misfits[seen] > _OFF_FROM_COST
        level, facing = (
            float(np.percentile(indices[days[:, 0], ticks[:, best]], 85, method="higher"))
            for indices in (self.level_indices, self.facing_indices)
        )
        return ShiftFit(
            float(misfits[best] + prior[best]), float(late_ticks[seen] * _TICK_S * is_off), level, facing
        )

    @property
    def least_cost(self) -> float:
        """The cost at the best fixed shift. It compares fits of one column only."""
        return float(self.costs.sum(axis=0).min())

    def rank_units(self, header: Header, priors: Mapping[str, UnitPrior], shifted: ShiftFit) -> list[UnitFit]:
        """Return the units that fit the sunniest hours, the likeliest first. An unknown scale is always among them."""
        unknown_cost = (
            _UNKNOWN_SCALE_COST + CONTRADICTION_COST * bool(header.unit) if header.role else CLEAR_MARGIN
        )
        fits = [UnitFit(unknown_cost, "", shifted.level_index)]
        is_level = header.role in ("ghi", "dhi", "reflected") and not header.is_vague
        dull = []
        for unit, (cost, factor) in priors.items():
            level_index = shifted.level_index * factor
            highest_index = level_index if is_level else shifted.facing_index * factor
            fit = UnitFit(cost + self._brightness_cost(level_index, highest_index), unit, level_index)
            if not cost or level_index >= _LEAST_INDEX_OF_A_GUESS:
                fits.append(fit)
            elif level_index >= _OVERCAST_INDEX:
                dull.append(fit)
        best = min(fits)
        # A unit in which the days were overcast is never guessed, but it is a rival to any other guess.
        is_guess = bool(best.unit and priors[best.unit].cost)
        return sorted([*fits, *(one for one in dull if is_guess and one.cost > best.cost)])

    def _brightness_cost(self, level_index: float, highest_index: float) -> float:
        """Return the cost of sunniest hours with this clear-sky index. More days make a dull record rarer.

        `highest_index` is the index against the brightest clear sky that the sensor could see.
        """
        usual, weight = _DIMNESS[self.component]
        too_dim = weight * min(0.6 + 0.4 * len(self.noons_s), 6) * max(np.log(usual / level_index), 0)
        # Light that follows the sun is never this faint, though the noise of a sensor that sees none is.
        too_dark = (6 if self.follows_the_sun else weight) * max(np.log(_DARKEST / level_index), 0)
        too_bright = (max(np.log(highest_index / _BRIGHTEST), 0) / 0.12) ** 2 / 2
        return float(min(too_dim + too_dark + too_bright, _MOST_COST))


def unit_priors(header: Header, step_s: float, expected: str) -> dict[str, UnitPrior]:
    """Return the units that a column could be in, the most usual first.

    `expected` is the unit of the file's title or of its leading column, if any. The header's outweighs it.
    """
    if header.unknown_unit:
        return {}
    first = header.unit or expected
    costs = {} if not first else {first: 0.0}
    for unit, usual in _UNIT_COSTS.items():
        cost = usual + (CONTRADICTION_COST if header.unit else CLEAR_MARGIN if expected else 0)
        cost += _SHORT_ENERGY_COST * (step_s < _SHORTEST_STEP_S and conversion_of("ghi", unit).per_interval)
        costs.setdefault(unit, cost + _UNNAMED_UNIT_COST * (not header.role and unit != STORED_UNIT))
    priors: dict[str, UnitPrior] = {}
    for unit in sorted(costs, key=costs.__getitem__):
        conversion = conversion_of("ghi", unit)
        factor = conversion.factor / (step_s if conversion.per_interval else 1)
        is_possible = conversion.per_interval or not header.is_running_total
        if is_possible and not any(np.isclose(factor, one.factor) for one in priors.values()):
            priors[unit] = UnitPrior(costs[unit], factor)
    return priors


def sun_over(site: Site, unix_s: Floats | Ints) -> Sun:
    return sun_at(unix_s, site.latitude, site.longitude, site.altitude)


def fit_to_sun(
    site: Site, stamps_s: Floats, step_s: float, values: Floats, component: Component
) -> SunFit | None:
    """Return the fit of a column in any unit, or None if it has too little light. `stamps_s` are in order."""
    if np.sum(values > 0) < _FEWEST_LIT_ROWS:
        return None
    is_known = values < _SPIKE_FROM * np.percentile(values[values > 0], 95)
    stamps_s, values = _averaged(stamps_s[is_known], values[is_known], step_s)
    step_s = max(step_s, _SHORTEST_STEP_S)
    night, peak = np.percentile(values, [10, 98])
    has_night = bool(abs(night) < 0.05 * peak)
    light = np.maximum(values - night * has_night, 0)
    dark = _DARK_SHARE * peak
    days = [rows for rows in _days(stamps_s, light) if np.sum(light[rows] > 3 * dark) >= _FEWEST_LIT_ROWS]
    if peak <= 0 or not days:
        return None
    days = [days[at] for at in np.unique(np.linspace(0, len(days) - 1, _MOST_DAYS).round().astype(int))]
    fits = [_fit_day(site, stamps_s[rows], step_s, light[rows], dark, component) for rows in days]
    costs, level_indices, facing_indices, correlations = (np.array(part) for part in zip(*fits, strict=True))
    follows = np.median(correlations[:, np.argmin(costs.sum(axis=0))]) > _FOLLOWS_FROM
    noons_s = np.array([np.average(stamps_s[rows], weights=light[rows]) for rows in days])
    return SunFit(component, noons_s, costs, level_indices, facing_indices, bool(follows), has_night)


def _averaged(stamps_s: Floats, values: Floats, step_s: float) -> tuple[Floats, Floats]:
    if step_s >= _SHORTEST_STEP_S:
        return stamps_s, values
    _, bins, counts = np.unique(stamps_s // _SHORTEST_STEP_S, return_inverse=True, return_counts=True)
    return np.bincount(bins, stamps_s) / counts, np.bincount(bins, values) / counts


def _days(stamps_s: Floats, light: Floats) -> list[Ints]:
    """Return the rows of each day. Days are cut opposite the middle of the light, whatever the clock."""
    noon_s = np.angle(np.sum(light * np.exp(2j * np.pi * stamps_s / DAY_S))) * DAY_S / (2 * np.pi)
    days = np.floor((stamps_s - noon_s) / DAY_S + 0.5)
    return np.split(np.arange(len(days)), np.flatnonzero(np.diff(days)) + 1)


def _fit_day(
    site: Site, stamps_s: Floats, step_s: float, light: Floats, dark: float, component: Component
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return, for each shift: the cost, both clear-sky indices, and the correlation with the clear sky.

    Errors are taken in logarithms, so dawn and dusk count for most, and they show in any weather.
    """
    course, level, facing = _clear_day(site, stamps_s, step_s, component)
    ticks = (
        np.rint((stamps_s - stamps_s[0]) / _TICK_S).astype(np.int64) - np.arange(_TICKS)[:, None]
    ) % _TICKS
    clear = course[ticks]
    scaled = clear * (light.sum() / np.maximum(clear.sum(axis=1, keepdims=True), 1e-9))
    errors = np.log((light + dark) / (scaled + dark))
    hour = max(round(3600 / step_s), 1)
    changes = errors[:, hour:] - errors[:, :-hour]
    squares = ((errors**2).sum(axis=1) + (changes**2).sum(axis=1)) * step_s / 3600
    coverage = min(np.sum(light > dark) * step_s / 3600 / _FULL_DAY_HOURS, 1)
    costs = coverage * _INDEPENDENT_READINGS / 2 * np.log(squares + _LEAST_SQUARES)

    sunniest = np.median(np.sort(light[light > dark])[-2 * hour - 1 :])
    level_index, facing_index = (
        sunniest / (ceiling[ticks].max(axis=1) + _CEILING_MARGIN_W_M2) for ceiling in (level, facing)
    )
    covariance = (clear * (light - light.mean())).mean(axis=1)
    return costs, level_index, facing_index, covariance / (clear.std(axis=1) * light.std() + 1e-12)


def _clear_day(site: Site, stamps_s: Floats, step_s: float, component: Component) -> list[Floats]:
    """Return a clear day's course, its ceiling on the level and facing the sun, in W/m².

    Each is the mean over a step, at ticks from the first stamp's time of day, taken as UTC.
    """
    east_s = site.longitude / 360 * DAY_S
    midnight_s = (stamps_s.mean() + east_s) // DAY_S * DAY_S - east_s
    sun = sun_over(site, midnight_s + (stamps_s[0] + np.arange(_TICKS) * _TICK_S - midnight_s) % DAY_S)
    sky = clear_sky(sun, site.altitude)
    twilight = _SUNRISE_W_M2 * np.exp(np.minimum(sun.up, 0) / 0.025) * np.clip(1 - 8 * sun.up, 0, 1)
    course = sky.dni if component == "dni" else sky.ghi + twilight
    level = course * (_MOST_DIFFUSE_SHARE if component == "dhi" else 1)
    reach = round(step_s / _TICK_S / 2)
    window = np.convolve(np.ones(2 * reach), [0.5, 0.5]) / (2 * reach)
    return [
        np.convolve(np.pad(one, reach, "wrap"), window, "valid") for one in (course, level, sky.dni + sky.dhi)
    ]
