"""One logger's settings while they are being chosen, and its columns as `run` would convert them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from schemas.channels import Conversion
from schemas.settings import Site
from schemas.text import listed
from schemas.units import conversion_of
from tiltcore.arrays import Floats, Ints
from tiltcore.onboarding.headers import Header
from tiltcore.onboarding.sun_fit import CLEAR_MARGIN, STORED_UNIT, UnitFit
from tiltcore.onboarding.survey import Logger, Survey
from tiltcore.quality import ChannelReadings, Origin, SampleRows, merge_samples
from tiltcore.solar import Sun

ASSUMED = "assumed: see the check above"
_DULL_BELOW = 0.45  # times a clear sky: what a sunny hour's J/cm² would seem to be in W/m²


class Prompter(Protocol):
    """Puts questions to the user. An answer of None leaves the question open."""

    def choose(self, question: str, options: Sequence[str]) -> int | None:
        """Return the index of the chosen option."""

    def number(self, question: str) -> float | None:
        """Return a number other than 0."""


@dataclass(frozen=True)
class Setting:
    """A line of station.toml with its comment. One that is not active is written commented out."""

    key: str
    value: object
    reason: str = ""
    is_active: bool = True


@dataclass
class LogDraft:
    """One [[logs]] table. Columns are counted as in `main`, the file with the most to go by."""

    logger: Logger
    site: Site
    pattern: str
    prompter: Prompter | None = None
    settings: list[Setting] = field(default_factory=list)
    columns: list[Setting] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    chosen: dict[str, int] = field(default_factory=dict)
    # Known once the clock is: the clock in words, the sampled rows, their middles in Unix time, and the sun.
    clock: str = ""
    clock_minutes: int = 0  # to add to stamps that state a clock which they do not keep
    rows: ChannelReadings | None = None
    middles_s: Floats = field(default_factory=lambda: np.zeros(0))
    sun: Sun | None = None
    # For each column that is lit by day, the likeliest unit first.
    units: dict[int, list[UnitFit]] = field(default_factory=dict)
    sunlike: set[int] = field(default_factory=set)  # those that also follow a clear sky's course
    settled_units: dict[str, str] = field(default_factory=dict)  # what became of a guess, so it is asked once

    @cached_property
    def main(self) -> Survey:
        return max(reversed(self.logger.surveys), key=lambda one: (not one.date_error, bool(one.values)))

    @cached_property
    def headers(self) -> dict[int, Header]:
        return dict(self.main.headers)

    @cached_property
    def _alike(self) -> list[Survey]:
        """The files whose samples can be put together."""
        names = {self.main.name_of(index) for index in self.main.values}
        alike = [one for one in self.logger.surveys if names <= set(map(one.name_of, one.values))]
        clock = self.main.has_own_clock, self.main.layout.clock
        dated = [
            one for one in alike if (one.has_own_clock, one.layout.clock) == clock and not one.date_error
        ]
        return dated or [self.main]

    @cached_property
    def stamps_ms(self) -> Ints:
        return np.concatenate([one.stamps_ms for one in self._alike])

    def raw(self, index: int) -> Floats:
        """Return a column as it stands in the files, at `stamps_ms`."""
        name = self.main.name_of(index)
        parts = [
            values for one in self._alike for at, values in one.values.items() if one.name_of(at) == name
        ]
        return np.concatenate([np.zeros(0), *parts])

    def step_s(self, index: int) -> float:
        """Return the usual time between a column's values."""
        steps_ms = np.diff(np.unique(self.stamps_ms[~np.isnan(self.raw(index))]))
        return float(np.median(steps_ms.astype(float))) / 1000 if steps_ms.size else 60.0

    @cached_property
    def usual_step_s(self) -> float:
        """The shortest step among the columns that have values."""
        filled = (index for index in self.main.values if np.sum(~np.isnan(self.raw(index))) > 1)
        return min(map(self.step_s, filled), default=60.0)

    def readings(self, index: int, unit: str = "") -> ChannelReadings | None:
        """Return a column merged as in `run`, with each stamp in the middle. None if it has no values."""
        values = self.raw(index)
        if np.isnan(values).all():
            return None
        conversion = conversion_of("ghi", unit) if unit else Conversion()
        rows = np.flatnonzero(~np.isnan(values)) if self.main.is_sparse else np.arange(len(values))
        if self.headers[index].is_running_total:  # `run` needs the unit for this, which is not known yet
            rows = rows[np.argsort(self.stamps_ms[rows], kind="stable")]
            is_next = np.diff(self.stamps_ms[rows], prepend=0) < 1500 * self.step_s(index)
            values[rows] = np.where(is_next, np.maximum(np.diff(values[rows], prepend=np.nan), 0), np.nan)
        samples = SampleRows(np.zeros_like(rows), rows, self.stamps_ms[rows], {"ghi": values[rows]})
        return merge_samples(samples, {0: Origin(0, "middle", {"ghi": conversion})})[0]["ghi"]

    def w_m2(self, index: int, unit: str = "") -> Floats:
        """Return a column of sunlight at `middles_s`, converted by this unit or else its likeliest."""
        readings = self.readings(index, unit or self.unit(index))
        if readings is None or self.rows is None:
            return np.full(len(self.middles_s), np.nan)
        return readings.onto(self.rows.intervals).value

    def unit(self, index: int) -> str:
        """Return the likeliest unit of a column of sunlight, or "" if it needs a scale."""
        header = self.headers[index]
        if index in self.units:
            return self.units[index][0].unit
        return "" if header.unknown_unit else header.unit or STORED_UNIT

    def ranked(self, *roles: str) -> list[int]:
        """Return the free columns with one of these roles, the likeliest first."""
        free = [i for i, one in self.headers.items() if one.role in roles and i not in self.chosen.values()]
        least_cost = min((self.units[index][0].cost for index in free if index in self.units), default=0)
        return sorted(free, key=lambda index: self._rank(index, least_cost))

    def _rank(self, index: int, least_cost: float) -> tuple[bool, bool, float]:
        unit_cost = self.units[index][0].cost - least_cost if index in self.units else 0
        is_empty = bool(np.isnan(self.raw(index)).all())
        # Fits that differ by little leave the columns in the file's order.
        return (
            index not in self.units,
            is_empty,
            self.headers[index].cost + unit_cost // CLEAR_MARGIN * CLEAR_MARGIN,
        )

    def label(self, index: int) -> str:
        name = self.main.name_of(index)
        return f'"{name}"' if isinstance(name, str) else f"column {name}"

    def labels(self, indices: Sequence[int]) -> str:
        names = [self.main.name_of(index) for index in indices]
        if len(names) > 1 and all(isinstance(name, int) for name in names):
            return f"columns {listed([str(name) for name in names])}"
        return listed([self.label(index) for index in indices])

    def ask(self, question: str, options: Sequence[str]) -> int | None:
        """Return the option that the user chose, or None if there is no answer."""
        return self.prompter.choose(f"{self.pattern}: {question}", options) if self.prompter else None

    def choose(self, channel: str, index: int, reason: str, **keys: object) -> None:
        self.chosen[channel] = index
        self.columns.append(Setting(channel, self._column(index, keys), reason))

    def offer(self, channel: str, index: int, reason: str, **keys: object) -> None:
        """Add a line that is commented out."""
        self.columns.append(Setting(channel, self._column(index, keys), reason, is_active=False))

    def _column(self, index: int, keys: dict[str, object]) -> object:
        if self.headers[index].is_running_total:
            keys = keys | {"cumulative": True}
        return {"column": self._aliases(index), **keys} if keys else self._aliases(index)

    def _aliases(self, index: int) -> object:
        """Return the header, with those that it went by in files that lack it."""
        name, header = self.main.name_of(index), self.main.headers[index]
        names = [name]
        for other in (one for one in self.logger.surveys if name not in map(one.name_of, one.headers)):
            alike = (
                i for i, one in other.headers.items() if one.role == header.role and not one.unknown_unit
            )
            new = [other.name_of(i) for i in alike if other.name_of(i) not in self.main.layout.names]
            if len(new) == 1 and header.role and new[0] not in names:
                names += new
        return names if len(names) > 1 else name


def use_sunlight(draft: LogDraft, channel: str, index: int, reason: str) -> None:
    """Use a column in its likeliest unit. Where another is likely too, or none is, ask or warn."""
    header, label, unit = draft.headers[index], draft.label(index), draft.unit(index)
    if not unit:
        _use_signal(draft, channel, index, reason)
        return
    fits = draft.units.get(index, [])
    likely = [one.unit for one in fits[1:] if one.cost < fits[0].cost + CLEAR_MARGIN]
    rivals = list(filter(None, likely))
    if header.unit and unit != header.unit:
        rivals = [header.unit, *(one for one in rivals if one != header.unit)]
    is_dull = channel == "ghi" and not header.unit and bool(fits) and fits[0].clear_sky_index < _DULL_BELOW
    if unit in draft.settled_units and not header.unit:
        unit = draft.settled_units[unit]
    elif (likely and header.role) or rivals or is_dull or unit != (header.unit or STORED_UNIT):
        states = f"is said to be in {header.unit}" if header.unit else "states no unit"
        facts = f"{label} {states}, and peaks at {np.nanmax(draft.raw(index)):.4g}."
        answer = draft.ask(f"{facts} Which unit is it in?", [unit, *rivals, "None of these"])
        if answer == len(rivals) + 1:
            _use_signal(draft, channel, index, reason)
            return
        if answer is None:
            reason = f"{reason}; the unit is {ASSUMED}"
            remedy = f"If it is in {' or '.join(rivals)}, set" if rivals else "If that is wrong, change"
            draft.warnings.append(
                f"{facts} It was taken to be in {unit}, in which its sunniest hours have "
                f"{fits[0].clear_sky_index:.0%} of a clear sky's light. {remedy} `unit` for {channel}"
                f"{', and for the other irradiances' * (len(draft.units) > 1)}."
            )
        draft.settled_units[unit] = unit = [unit, *rivals][answer or 0]
    fits.sort(key=lambda one: one.unit != unit)  # so that `w_m2` follows an answer
    is_default = unit == (header.unit or STORED_UNIT) and not (rivals and not header.unit)
    draft.choose(channel, index, reason, **({} if is_default else {"unit": unit}))


def _use_signal(draft: LogDraft, channel: str, index: int, reason: str) -> None:
    """Use a column that is in no known unit, if the user gives its scale."""
    header, label = draft.headers[index], draft.label(index)
    if header.unknown_unit:
        facts = f'{label} is in "{header.unknown_unit}", which cannot be converted to W/m².'
    else:
        units = header.unit or "any usual unit"
        facts = f"{label} peaks at {np.nanmax(draft.raw(index)):.4g}, which is not daylight in {units}."
    signal = next((one for one in draft.units.get(index, ()) if not one.unit), None)
    if signal and channel == "ghi" and not header.is_running_total:
        rough = float(f"{1 / signal.clear_sky_index:.2g}")
        facts += f" If its sunniest hours were clear, the scale is about {rough:g}."
    question = f"{draft.pattern}: {facts} By its calibration, how many W/m² is a reading of 1?"
    if draft.prompter and not header.is_running_total and (scale := draft.prompter.number(question)):
        draft.choose(channel, index, reason, scale=scale)
    else:
        offer_signal(draft, channel, index)
        draft.warnings.append(
            f"{facts} To use it as {channel}, give its `scale` from the calibration, or its `unit`."
        )


def offer_signal(draft: LogDraft, channel: str, index: int) -> None:
    """Add a commented line whose scale the user must fill in."""
    draft.offer(
        channel, index, "replace 0 by W/m² per unit of the signal: 1000 / (µV per W/m²) for mV", scale=0
    )
