"""What each comparison says of each day, and the periods in which that is off."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.causes import CLEAR_MARGIN, Regression, Suspicion, noise_of
from tiltcore.diagnosis.comparisons import MOUNT_ERROR_RAD, Comparison, Scene, sin_declination
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import (
    Step,
    excursions,
    median,
    quantile,
    robust_cost,
    span_of,
    steps_of,
    weighted_median,
)

# Each is a little below the documented least size, so that a fault of just that size is not missed.
LEAST_CHANGE = 0.044
LEAST_LOOSE_CHANGE = 0.068  # where global light is split by a model, or a plane is the only witness
LEAST_TURN_RAD, LEAST_LEAN_RAD = np.radians([4.6, 2.3])
_LEAST_LONE_CHANGE = 0.17  # of ghi against a clear sky
TILT_DAYS = 80  # the sun's path must change enough to tell a tilt from a constant, or from the model's error
_SHORTEST_RAMP_DAYS = 14  # a quicker change is a step
_LEAST_SNOW_GAIN = 0.15  # of a plane over its model; less may be the model's error
_FITTED_DAYS = 200  # spread over the record, to which the model's errors are fitted
_WORST_SCATTER = 2.0  # in units of the usual noise; more is a fault
_UNFIT_DAYS = 5  # on fewer, one odd day can set the scatter
_FREE_TURN = 4  # times the usual error of a mount, so that a turn shows at its full size
_FREE_DAY_ERROR = 0.04  # wide, so that a day's level hardly bends the fit
_LEAST_SLOPE = 0.05  # a sensor that moves the residual by less cannot be judged in that hour
_BEST_TURN_ERROR_RAD = np.radians(0.7)  # of one day's estimate
_WORST_TURN_ERROR_RAD = np.radians(6)  # a day with more tells nothing
_WEATHER_SHARE = 0.1  # of a fault's size
_SUDDEN_CHANGE = 0.08  # dirt does not gather so fast in five days
_GRADUAL_DAYS = 12  # a shorter period cannot show a slope
_SHAPE_DAYS = 8  # with a value, to tell a ramp from a step, or a step from haze
_SUDDEN_EDGE = 0.65  # of a change's size, within a few days: no season does that
_OTHER_SEASON_DAYS = 20  # from a period, for a day to be a witness of it
_SAME_PATH = 0.02  # in the sine of the declination: about 1°
_SEASONAL_SHARE = 0.45  # of a change's size, on other days with the same path
_SNOWY_COLD_SHARE = 0.7  # of a period's days
USUAL_WITHIN = 0.03  # of the usual level, for a day to count as sound
_BEYOND_MODEL = 2.3  # times the model's uncertainty: it errs so far at one station in fifty


class DailySeries:
    """One comparison over the whole record, as days by hours, less the model's errors as fitted to it.

    Those errors are fitted mainly to the course within each day, so that no fault of level can bend them.
    """

    def __init__(self, diagnosis: Diagnosis, scene: Scene, comparison: Comparison) -> None:
        self.comparison, self.scene = comparison, scene[comparison.applies(scene)]
        self.table = partial(diagnosis.table, self.scene)
        errors, residual = comparison.errors(self.scene), comparison.residual(self.scene)
        noise = noise_of(comparison, self.scene, errors)
        sizes, self.scatter, self.uncertainty = self._fit(errors, residual, noise)
        self.raw, self.residual = self.table(residual), self.table(residual - sizes @ errors)
        self.weights = np.nan_to_num(self.table((self.scatter * noise) ** -2.0))
        self._turn_slopes, self._turn_rad = errors[:2] / MOUNT_ERROR_RAD, sizes[:2] * MOUNT_ERROR_RAD
        self.least_shown = 1.1 * quantile(self.table(noise), 0.3)  # less may be the model's error on that day
        self.level, self.error = self._gains(np.ones(len(noise)), 0.0)
        self.steps = steps_of(self.level, self.error, spacing=0.01)
        self.usual = max(self.steps, key=self._soundness).level if self.steps else 0.0
        record = diagnosis.record
        self._sin_declination = sin_declination(record.sun, record.station.site.latitude)[:, 0]

    @property
    def is_unfit(self) -> bool:
        """True for a plane whose usual hour is far from its model, whatever the day's level."""
        days = int(np.count_nonzero(~np.isnan(self.level)))
        return self.comparison.is_modelled and self.scatter >= _WORST_SCATTER and days >= _UNFIT_DAYS

    def _fit(self, errors: Floats, residual: Floats, noise: Floats) -> tuple[Floats, float, float]:
        """Return the errors' sizes, the scatter in units of the noise, and how far the errors could move the level."""
        if not len(noise):
            return np.zeros(len(errors)), 1.0, 1.0
        order = np.cumsum(np.diff(self.scene.day, prepend=-1) > 0) - 1
        rows = np.flatnonzero(order % (order[-1] // _FITTED_DAYS + 1) == 0)
        shapes = np.vstack([errors[:, rows], np.full(len(rows), self.comparison.level_error)])
        freedom = np.where(np.arange(len(shapes)) < 2, _FREE_TURN, 1)
        regression = Regression(
            self.scene.day[rows], shapes * freedom[:, None], noise[rows], day_error=_FREE_DAY_ERROR
        )
        for _ in range(4):
            regression.products(residual[None, rows])
            regression.reweigh(np.ones(1))
        scatter = float(np.clip(1.6 * median(np.abs(regression.hour_z)), 0.6, _WORST_SCATTER))
        uncertainty = float(np.linalg.norm(np.average(shapes, 1, noise[rows] ** -2.0)))
        return (regression.sizes * freedom)[:-1], scatter, uncertainty

    def _soundness(self, step: Step) -> float:
        """Return a score for being the sound level: that one lasts, comes first, and lies near the model's."""
        alike = [other for other in self.steps if abs(other.level - step.level) < LEAST_CHANGE / 2]
        days = np.log(sum(one.judged_days for one in alike)) + 0.1 * np.log(step.judged_days)
        distance = robust_cost(np.array(step.level / (1.4 * self.comparison.level_error - 0.007))) / 2
        return float(days + 2 * (self.steps[0] in alike) + 0.5 * (self.steps[-1] in alike) - distance)

    def _gains(self, slope: Floats, usual: float) -> tuple[Floats, Floats]:
        """Return each day's error of a sensor that moves the residual by `slope`, and that estimate's own error."""
        slopes = self.table(np.where(np.abs(slope) > _LEAST_SLOPE, slope, np.nan))
        weights = np.nan_to_num(self.weights * slopes**2)
        gains, total = weighted_median((self.residual - usual) / slopes, weights), weights.sum(axis=1) + 1e-9
        usual_slope = np.maximum(np.sqrt(total / (self.weights.sum(axis=1) + 1e-6)), _LEAST_SLOPE)
        error = np.hypot(self.comparison.day_error / usual_slope, 2 / np.sqrt(total))
        return np.where((weights > 0).sum(axis=1) >= 2, gains, np.nan), error

    def turns_rad(self, axis: int) -> tuple[Floats, Floats]:
        """Return each day's turn of the sensor about one axis, from the day's course alone, and its error."""

        def within_day(hours: Floats) -> Floats:
            mean = np.nansum(hours * self.weights, axis=1) / (self.weights.sum(axis=1) + 1e-9)
            return np.asarray(np.nan_to_num(hours - mean[:, None]))

        slopes = within_day(self.table(self._turn_slopes[axis]))
        residual = within_day(self.residual + self.table(self._turn_rad @ self._turn_slopes))
        weights = self.weights * slopes**2
        error = np.hypot(_BEST_TURN_ERROR_RAD, 2 / np.sqrt(weights.sum(axis=1) + 1e-9))
        turn = weighted_median(residual / np.where(slopes == 0, np.nan, slopes), weights)
        return np.where(
            (error < _WORST_TURN_ERROR_RAD) & ((weights > 0).sum(axis=1) >= 4), turn, np.nan
        ), error

    def level_suspicions(self) -> Iterator[Suspicion]:
        """Return the periods in which the level has stepped or drifted."""
        comparison, series = self.comparison, [(self.level - self.usual, self.error, self.steps, self.usual)]
        # A wrong direct sensor hides under cloud and a wrong diffuse one in sunshine, so each has its own series.
        for name in comparison.sensors[1:] if comparison.is_closure else ():
            nudged = comparison.residual(self.scene.scaled(name, np.array(0.01)))
            gains, error = self._gains((nudged - comparison.residual(self.scene)) / 0.01, self.usual)
            series.append((gains, error, steps_of(gains, error, spacing=0.02), 0.0))
        for level, error, steps, usual in series:
            for run in excursions(steps, LEAST_CHANGE / 2, usual):
                yield from self._shapes(level, error, run, span_of(run, steps, len(level)))

    def _shapes(self, level: Floats, error: Floats, run: list[Step], days: slice) -> Iterator[Suspicion]:
        """Return the step or ramp that fits a run of steps. If neither does, the run is parted at its greatest jump."""
        day, earliest = np.arange(len(level)), max(2 * days.start - days.stop, 0)
        rows = np.flatnonzero(~np.isnan(level) & (day >= earliest) & (day < days.stop))
        stepped = np.zeros(len(level))
        for step in run:
            stepped[step.days] = weighted_median(level[step.days], error[step.days] ** -2.0)
        # A fault's size varies with the weather.
        values = level[rows]
        errors = np.hypot(error, _WEATHER_SHARE * stepped)[rows]
        z = (values - stepped[rows]) / errors
        # An error that is large from its first days is no ramp.
        is_sudden = abs(median(values[rows >= days.start][:5])) > max(
            0.5 * abs(median(stepped[days])), _SUDDEN_CHANGE
        )
        is_gradual = days.stop - days.start >= _GRADUAL_DAYS and not is_sudden
        edges = [(start - 1, start) for start in (*(step.days.start for step in run[1:]), days.start)]
        for start in np.unique(np.linspace(earliest, days.stop, 28).astype(int)):
            if np.count_nonzero(rows > start) >= _SHAPE_DAYS and is_gradual:
                lengths = np.maximum((days.stop - 1 - start) * np.array([1, 0.7, 0.4]), _SHORTEST_RAMP_DAYS)
                edges += [(start, start + length) for length in lengths]
        first, top = np.array(edges).T[:, :, None]
        shapes, weights = np.clip((rows - first) / (top - first), 0, 1), errors**-2.0 / (1 + z**2 / 9)
        sizes = (shapes * weights) @ values / np.maximum(shapes**2 @ weights, 1e-9)
        costs = robust_cost((values - sizes[:, None] * shapes) / errors).sum(axis=1)
        costs[len(run) :] += CLEAR_MARGIN / 2  # a ramp has more freedom
        best = int(np.argmin(costs))
        if len(run) > 1 and costs[best] > robust_cost(z).sum() + 3 * CLEAR_MARGIN + 0.3 * len(rows):
            cut = 1 + int(np.argmax(np.abs(np.diff([step.level for step in run]))))
            yield from self._shapes(level, error, run[:cut], slice(days.start, run[cut - 1].days.stop))
            yield from self._shapes(level, error, run[cut:], slice(run[cut].days.start, days.stop))
            return
        shape = np.clip((day - first[best]) / (top[best] - first[best]), 0, 1) * (day < days.stop)
        size = sizes[best]
        least = 0.85 * (LEAST_LOOSE_CHANGE if self.comparison.is_split else LEAST_CHANGE)
        if self.comparison.is_rough:  # haze comes and goes by degrees, and does as much for a few days
            least = (
                _LEAST_LONE_CHANGE
                if best < len(run) and np.count_nonzero(shape[rows]) >= _SHAPE_DAYS
                else np.inf
            )
        if abs(size) >= max(least, median(self.least_shown[shape > 0.5])) and not self._is_seasonal(
            level / size, error, shape
        ):
            margin = abs(costs[: len(run)].min() - costs[len(run) :].min(initial=np.inf))
            strength = robust_cost(values / errors).sum() - costs[best]
            yield Suspicion(
                self.comparison,
                shape,
                size,
                strength,
                is_shape_unclear=margin < CLEAR_MARGIN / 2 and len(rows) >= 20,
            )

    def _is_seasonal(self, level: Floats, error: Floats, shape: Floats) -> bool:
        """True if a change of `level` by 1 has no sudden edge, and other days with the same sun's path share it."""
        days = np.flatnonzero(error + 0 * level < 2 * median(error + 0 * level))
        inside, outside = days[shape[days] > 0.5], days[shape[days] < 0.2]
        if not len(inside):
            return False
        for own, other in (
            (inside[:4], days[days < inside[0]][-4:]),
            (inside[-4:], days[days > inside[-1]][:4]),
        ):
            if len(other) >= 2 and median(level[own]) - median(level[other]) > _SUDDEN_EDGE:
                return False
        path = self._sin_declination
        outside = outside[
            (outside < inside[0] - _OTHER_SEASON_DAYS) | (outside > inside[-1] + _OTHER_SEASON_DAYS)
        ]
        alike = outside[
            (np.abs(path[outside, None] - path[inside[:: len(inside) // 30 + 1]]) < _SAME_PATH).any(axis=1)
        ]
        return len(alike) >= 4 and median(level[alike]) > _SEASONAL_SHARE

    def turn_suspicions(self) -> Iterator[Suspicion]:
        """Return the periods in which the course of the day is lopsided, or too wide or too narrow."""
        least = 0.9 * (LEAST_LEAN_RAD if self.comparison.sensors[0] == "ghi" else LEAST_TURN_RAD)
        for axis in (1,) if self.comparison.is_rough else (0, 1):
            turn, error = self.turns_rad(axis)
            steps = steps_of(turn, error, spacing=np.radians(1.5), switch_cost=8)
            for shape in self._periods(
                steps, least * (1.6, 1)[axis]
            ):  # a day's course shows a tilt less well
                strength = np.nansum(robust_cost(turn / error) * shape)
                yield Suspicion(self.comparison, shape, 0.0, strength, has_free_levels=True)

    def snow_suspicions(self, is_cold: Bools) -> Iterator[Suspicion]:
        """Return the cold periods in which a plane is well above the model, though that be most of the record."""
        if self.comparison.is_modelled and is_cold.any():
            level = weighted_median(self.raw, self.weights)
            for shape in self._periods(steps_of(level, self.error + 0.02, spacing=0.03), _LEAST_SNOW_GAIN):
                if (size := median(level[shape > 0])) > 0 and is_cold[shape > 0].mean() > _SNOWY_COLD_SHARE:
                    yield Suspicion(self.comparison, shape, size, size)

    def _periods(self, steps: list[Step], least: float) -> Iterator[Floats]:
        for run in excursions(steps, least):
            shape = np.zeros(len(self.level))
            shape[span_of(run, steps, len(shape))] = 1
            yield shape

    def steady_suspicions(self) -> Iterator[Suspicion]:
        """Return the whole record, if its usual level or the direction that fits it is off."""
        is_usual = np.abs(self.level - self.usual) < USUAL_WITHIN
        usual = weighted_median(self.raw.ravel(), (self.weights * is_usual[:, None]).ravel())
        level, beyond = float(np.nan_to_num(usual)), _BEYOND_MODEL * self.uncertainty
        turn = max(np.hypot(*self._turn_rad) / (0.7 * LEAST_TURN_RAD), 3.0 * (self.scatter >= _WORST_SCATTER))
        if turn > 1 or abs(level) > np.clip(0.15, beyond / 2, beyond):
            strength = max(abs(level) / beyond, turn)
            is_beyond = self.comparison.is_modelled and abs(level) > beyond
            yield Suspicion(
                self.comparison, np.ones(len(is_usual)), level, strength, is_beyond_model=is_beyond
            )
