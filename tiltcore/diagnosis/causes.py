"""Fits rival causes to the same hours, and names one only if it is clearly the best on days that it was not fitted to.

Every cause is fitted to all the comparisons at once, beside the model's own errors and each day's level. Costs are
robust counterparts of χ².
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.comparisons import Comparison, Scene
from tiltcore.diagnosis.statistics import quantile, robust_cost, robust_weight, span

CLEAR_MARGIN = 6.0  # of cost: odds of 20 to 1
OUTLIER_Z2 = 12  # 3.5 times the hour's noise, squared
_HOUR_WEIGHT = 0.4  # the errors of a day's hours are not independent
_PASSING_SHARE = 0.35  # of the model's lasting errors, by which they vary from one period to the next
_MOST_DAYS = 32  # on each side of a change; more would only lend weight to the model's errors
_ROUNDS, _NUDGE, _LINEAR_WITHIN = 7, 0.01, 0.04  # of Gauss-Newton
_ZERO_ERROR_W_M2 = 3  # of a sensor, which matters in dim light
_INDEPENDENT_COURSES = 6  # however many days there are, their hours count as those of so many
_INDEPENDENT_LEVELS = 16  # and their levels as so many
_CONVERGED_COST = 0.5  # a change far below CLEAR_MARGIN
_FAULTY_SHARE = 0.3  # of a ramp's full size, from which its days count towards the misfit
_LEAST_SPLIT_DAYS = 4  # fewer are halved by hours, not by days
_LEAST_HELP = 0.2  # of what the best cause does for the suspected comparison
_LIKE_SIZE = 0.25  # the share by which like suspicions may differ in size
_LIKE_DAYS = 0.2  # and in their days


class Cause(NamedTuple):
    """`undo` returns a scene without the fault. It takes a row for each parameter, with a value for each hour."""

    kind: str
    sensor: str
    undo: Callable[[Scene, Floats], Scene]
    start: Floats
    spread: float  # the size that its parameters commonly have
    least: float  # the size from which it is a fault

    @property
    def is_turn(self) -> bool:
        """True if it changes where the sun stands to a sensor."""
        return self.kind in ("orientation", "clock-shift")

    def touches(self, comparison: Comparison) -> bool:
        """True if the cause can put this comparison out."""
        return not self.sensor or self.kind == "clock-shift" or self.sensor in comparison.sensors


NO_FAULT = Cause("model-error", "", lambda scene, _: scene, np.zeros(0), 1.0, 0.0)


class Fit(NamedTuple):
    cause: Cause
    parameters: Floats
    costs: Mapping[Comparison, float]  # of those that it touches
    misfit: float  # the usual error left in the fault's hours, in units of the noise

    @property
    def is_slight(self) -> bool:
        return bool(np.linalg.norm(self.parameters) < self.cause.least)

    def gain_over(self, no_fault: "Fit") -> float:
        """Return the cost that it saves, less that of its own size."""
        saved = sum(no_fault.costs[one] - cost for one, cost in self.costs.items())
        return saved - float(robust_cost(self.parameters / self.cause.spread).sum()) / 2


class Verdict(NamedTuple):
    """`rivals` fit about as well as the `best`. `gain` is by how much that costs less than no fault."""

    best: Fit
    rivals: list[Cause]
    gain: float


def noise_of(comparison: Comparison, scene: Scene, errors: Floats) -> Floats:
    """Return the scatter to expect of each hour's residual."""
    dimness = _ZERO_ERROR_W_M2 / np.maximum(np.minimum(*comparison.lights(scene)), 15)
    return np.asarray(np.sqrt(comparison.hour_error**2 + 0.25 * (errors**2).sum(axis=0) + dimness**2))


class Regression:
    """One comparison's residuals on the model's errors and a level for each day, by reweighted least squares."""

    def __init__(self, day: Ints, errors: Floats, noise: Floats, day_error: float) -> None:
        self._firsts = np.flatnonzero(np.diff(day, prepend=-1))
        self._day = np.cumsum(np.diff(day, prepend=-1) > 0) - 1
        # The model errs alike on like days, so that many days tell little more than a few.
        self._hour_weight = min(_HOUR_WEIGHT, _INDEPENDENT_COURSES / len(self._firsts))
        self._day_weight = min(1, _INDEPENDENT_LEVELS / len(self._firsts))
        self._errors, self._noise, self._day_error = errors, noise, day_error
        self._hour_weights, self._day_weights = noise**-2.0, np.ones(len(self._firsts))
        self._error_weights = np.ones(len(errors))
        self.sizes = np.zeros(len(errors))
        self.hour_z, self.day_z = np.zeros(len(day)), np.zeros(len(self._firsts))

    def products(self, columns: Floats) -> Floats:
        """Return the weighted products of every two columns, after all that the model's errors can explain of them."""
        stacked, count = np.vstack([self._errors, columns]), len(self._errors)
        totals = np.add.reduceat(self._hour_weights, self._firsts)
        self._means = np.add.reduceat(stacked * self._hour_weights, self._firsts, axis=1) / totals
        self._within = stacked - self._means[:, self._day]
        self._day_noise = np.sqrt(self._day_error**2 + 1 / (_HOUR_WEIGHT * totals))
        gram = (self._within * (self._hour_weight * self._hour_weights)) @ self._within.T
        gram += (self._means * (self._day_weight * self._day_weights / self._day_noise**2)) @ self._means.T
        self._explained = np.linalg.solve(
            gram[:count, :count] + np.diag(self._error_weights), gram[:count, count:]
        )
        return np.asarray(gram[count:, count:] - gram[count:, :count] @ self._explained)

    def reweigh(self, mix: Floats) -> float:
        """Take this mix of the latest columns as the residual, weigh its outliers down, and return its cost."""
        self.sizes = self._explained @ mix
        mix = np.append(-self.sizes, mix)
        self.hour_z, self.day_z = mix @ self._within / self._noise, mix @ self._means / self._day_noise
        self._hour_weights = robust_weight(self.hour_z) / self._noise**2
        self._day_weights, self._error_weights = robust_weight(self.day_z), robust_weight(self.sizes)
        hours, days, sizes = (float(robust_cost(z).sum()) for z in (self.hour_z, self.day_z, self.sizes))
        return self._hour_weight * hours + self._day_weight * days + sizes

    def misfit(self, hours: Bools) -> float:
        """Return the larger of the hours' and the days' usual error, in units of their noise."""
        return max(float(quantile(np.abs(z[hours]), 0.6)) for z in (self.hour_z, self.day_z[self._day]))


@dataclass(frozen=True)
class Suspicion:
    """A period in which one comparison is off. `shape` is the fault's share of its full size on each day."""

    comparison: Comparison
    shape: Floats
    size: float  # of the residual at full size
    strength: float  # by which it ranks among others of its sort
    has_free_levels: bool = False  # only the course within each day counts
    is_beyond_model: bool = False  # too large to pass over, even if no cause is clearly better than none
    is_shape_unclear: bool = False  # a step and a ramp suit it about as well

    @property
    def days(self) -> slice:
        return span(self.shape > 0)

    @property
    def is_ramp(self) -> bool:
        return bool((self.shape % 1).any())

    @property
    def is_whole(self) -> bool:
        return bool((self.shape == 1).all())

    def is_like(self, other: "Suspicion") -> bool:
        """True if fitting one tells as much as fitting the other, as when two planes show the same thing."""
        is_related = self.comparison.sensors == other.comparison.sensors or (
            self.size != 0 and not self.is_whole
        )
        is_as_large = abs(self.size - other.size) <= _LIKE_SIZE * abs(other.size)
        return (
            is_related
            and is_as_large
            and np.abs(self.shape - other.shape).sum() < _LIKE_DAYS * other.shape.sum()
        )


class _Part(NamedTuple):
    """The rows of a scene in which a comparison holds, with the shapes of its errors there and its noise."""

    rows: Ints
    errors: Floats
    noise: Floats

    def within(self, hours: Bools) -> "_Part":
        is_in = hours[self.rows]
        return _Part(self.rows[is_in], self.errors[:, is_in], self.noise[is_in])


class Trial:
    """A sample of the hours in and around a suspected fault, to which causes are fitted."""

    def __init__(self, scene: Scene, suspicion: Suspicion, scatter: Mapping[Comparison, float]) -> None:
        """`scatter` has every comparison of the station, with its scatter in units of the usual noise."""
        self.scene, self.suspicion, self._scatter = scene, suspicion, scatter
        self.shape = suspicion.shape[scene.day]
        # All planes share the errors of the horizontal sensors, so the others are not independent witnesses.
        others = [one for one in scatter if one.is_modelled and one != suspicion.comparison]
        self._shares = {one: len(others) ** -0.5 if one in others else 1.0 for one in scatter}

    @classmethod
    def sampled(
        cls, scene: Scene, suspicion: Suspicion, scatter: Mapping[Comparison, float], quality: Floats
    ) -> Self:
        """Return the trial on the most telling days. `quality` ranks them, and is NaN for one to leave out."""
        inside, outside = (
            np.flatnonzero(one & ~np.isnan(quality)) for one in (suspicion.shape > 0, suspicion.shape == 0)
        )
        distance = np.maximum(inside[0] - outside, outside - inside[-1])
        outside = np.sort(outside[np.argsort(distance, kind="stable")[: 2 * _MOST_DAYS]])
        is_taken = np.zeros(len(quality), bool)
        for days in (one for one in (inside, outside) if len(one)):
            # The best of each stretch, and now and then a dull day, which tells a sensor's gain from its direction.
            for index, stretch in enumerate(np.array_split(days, min(len(days), _MOST_DAYS))):
                is_taken[stretch[np.argmax(quality[stretch] * (1 if index % 5 < 4 else -1))]] = True
        return cls(scene[is_taken[scene.day]], suspicion, scatter)

    @cached_property
    def _parts(self) -> dict[Comparison, _Part]:
        return {one: self._part(one) for one in self._scatter}

    def _part(self, comparison: Comparison) -> _Part:
        rows, errors = np.flatnonzero(comparison.applies(self.scene)), comparison.errors(self.scene)
        noise = self._scatter[comparison] * noise_of(comparison, self.scene, errors)[rows]
        errors = np.vstack([errors[:, rows], np.full(len(rows), comparison.level_error)])
        if (self.shape < 1).any():
            season = (
                comparison.is_rough * (self.scene.day[rows] - self.scene.day.mean()) / 60
            )  # haze has its seasons
            errors = np.vstack(
                [errors, _PASSING_SHARE * errors * self.shape[rows], _PASSING_SHARE * errors[-1] * season]
            )
        return _Part(rows, errors, noise)

    def _undone(self, cause: Cause, parameters: Floats) -> Scene:
        """Return the scene without the fault. Only a gain changes by degrees."""
        return cause.undo(
            self.scene, parameters[:, None] * (self.shape if cause.kind == "scale" else self.shape > 0)
        )

    def without(self, fit: Fit) -> "Trial":
        """Return the trial with a fault undone."""
        return Trial(self._undone(fit.cause, fit.parameters), self.suspicion, self._scatter)

    def _columns(
        self, cause: Cause, parameters: Floats, parts: Mapping[Comparison, _Part], nudges: Floats
    ) -> list[Floats]:
        """Return, for each comparison, its slope along each of the `nudges` and then its residual."""
        scenes = [self._undone(cause, parameters + one) for one in (*nudges, 0)]
        tables = [
            np.nan_to_num([one.residual(scene)[part.rows] for scene in scenes]) for one, part in parts.items()
        ]
        return [np.vstack([(table[:-1] - table[-1]) / _NUDGE, table[-1]]) for table in tables]

    def _fit(
        self, cause: Cause, start: Floats, parts: Mapping[Comparison, _Part], *, is_held: bool = False
    ) -> Fit:
        """Return a cause as fitted by Gauss-Newton, or, if it `is_held`, with only its costs worked out."""
        parts = {one: part for one, part in parts.items() if len(part.rows) and cause.touches(one)}
        regressions = {
            one: Regression(
                self.scene.day[rows], errors, noise, 1.0 if self.suspicion.has_free_levels else one.day_error
            )
            for one, (rows, errors, noise) in parts.items()
        }
        nudges = _NUDGE * np.eye(len(start))[: 0 if is_held else None]
        parameters, origin, costs, total = start, start, {}, np.inf
        columns = self._columns(cause, start, parts, nudges)
        for _ in range(_ROUNDS if parts else 0):
            if np.abs(parameters - origin).max(initial=0) > _LINEAR_WITHIN:
                origin, columns = parameters, self._columns(cause, parameters, parts, nudges)
            products = np.sum(
                [
                    self._shares[one] * regressions[one].products(own)
                    for one, own in zip(parts, columns, strict=True)
                ],
                0,
            )
            step = np.zeros(0)
            if len(nudges):
                prior = robust_weight(parameters / cause.spread) / cause.spread**2
                step = np.linalg.solve(
                    products[:-1, :-1] + np.diag(prior), -products[:-1, -1] - prior * origin
                )
                parameters = origin + (step := step / max(1, np.abs(step).max() / (2 * cause.spread)))
            costs = {
                one: self._shares[one] * regression.reweigh(np.append(step, 1))
                for one, regression in regressions.items()
            }
            before, total = total, sum(costs.values())
            if abs(before - total) < _CONVERGED_COST and np.abs(step).max(initial=0) <= _LINEAR_WITHIN:
                break
        own = self.suspicion.comparison
        misfit = regressions[own].misfit(self.shape[parts[own].rows] > _FAULTY_SHARE) if own in parts else 0.0
        return Fit(cause, parameters, costs, misfit)

    def judge(self, causes: Sequence[Cause]) -> Verdict | None:
        """Return the best cause, or None if none beats a sound sensor on the days that it was not fitted to."""
        day = self.scene.day
        is_short = len(np.unique(day[self.shape > 0])) < _LEAST_SPLIT_DAYS
        is_fitted = (self.scene.slot if is_short else np.cumsum(np.diff(day, prepend=-1) > 0)) % 2 == 0
        first, second = (
            {one: part.within(half) for one, part in self._parts.items()} for half in (is_fitted, ~is_fitted)
        )
        fits = [self._fit(cause, cause.start, first) for cause in (NO_FAULT, *causes)]
        gains = np.array([one.gain_over(fits[0]) for one in fits])
        if gains.max() < CLEAR_MARGIN / 3 and not self.suspicion.is_beyond_model:
            return None
        tests = [self._fit(one.cause, one.parameters, second, is_held=True) for one in fits]
        tested = np.array([one.gain_over(tests[0]) for one in tests])
        gains = (gains + tested) / np.sqrt(2)  # both halves share the model's errors, so they do not add up
        if self.suspicion.size and not self.suspicion.is_whole:  # a turn has two ways to fit a period's level
            gains -= [CLEAR_MARGIN / 2 * (len(one.parameters) > 1) for one in fits]
        # A cause that mends only other comparisons belongs to another fault.
        own = self.suspicion.comparison
        helps = np.array([fits[0].costs.get(own, 0) - one.costs.get(own, 0) for one in fits])
        gains[1:][helps[1:] < _LEAST_HELP * helps.max()] = tested[1:][
            helps[1:] < _LEAST_HELP * helps.max()
        ] = -np.inf
        best = 1 + int(np.argmax(gains[1:]))
        if (gains[best] < CLEAR_MARGIN or tested[best] <= 0) and not self.suspicion.is_beyond_model:
            return None
        if fits[best].is_slight and fits[best].cause.is_turn and not self.suspicion.has_free_levels:
            # It is no fault, but would lend its weight to any cause that resembles it.
            return self.without(fits[best]).judge(
                [cause for cause in causes if cause is not fits[best].cause]
            )
        is_rival = (gains > gains[best] - CLEAR_MARGIN) | (tested >= tested[best])
        rivals = [
            fits[index].cause
            for index in np.argsort(-gains)
            if is_rival[index] and index != best and not fits[index].is_slight
        ]
        # The last fit is to all the hours, with the noise that they have once the fault is undone.
        final = self._fit(fits[best].cause, fits[best].parameters, self.without(fits[best])._parts)
        return Verdict(final, rivals, float(gains[best]))
