"""Settings in the making. Each carries the reason for it, and one that is in doubt is written commented out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from schemas.channels import WEATHER_CHANNELS
from schemas.text import listed
from schemas.units import units_of
from tiltcore.arrays import Floats
from tiltcore.onboarding.headers import Meaning
from tiltcore.onboarding.loggers import Logger
from tiltcore.onboarding.survey import Survey

_MOST_ROWS = 30_000


@dataclass(frozen=True)
class Setting:
    key: str
    value: object
    reason: str = ""
    is_active: bool = True


@dataclass
class PlaneDraft:
    name: str
    tilt: float
    azimuth: float
    reason: str
    is_active: bool


@dataclass
class LogDraft:
    """One [[logs]] table. Columns are counted as in `main`, the file with the most to go by."""

    logger: Logger
    pattern: str
    settings: list[Setting] = field(default_factory=list)
    columns: list[Setting] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    chosen: dict[str, int] = field(default_factory=dict)
    # The middle of each sampled row in Unix time, once the sun confirms the clock.
    middles_s: Floats | None = None
    found_unit: str = ""  # for the columns of sunlight that state none

    @cached_property
    def main(self) -> Survey:
        return max(reversed(self.logger.surveys), key=lambda one: (not one.date_doubt, bool(one.values)))

    @cached_property
    def _kin(self) -> list[Survey]:
        """The files whose samples can be put together."""
        names = [self.main.name_of(index) for index in self.main.values]
        alike = [one for one in self.logger.surveys if set(names) <= set(map(one.name_of, one.values))]
        sure = [one for one in alike if one.has_own_clock == self.main.has_own_clock and not one.date_doubt]
        return sure or [self.main]

    def _thinned(self, parts: list[Floats]) -> Floats:
        joined = np.concatenate(parts)
        return joined[:: len(joined) // _MOST_ROWS * 2 + 1]  # odd, so that no time of day is always left out

    @cached_property
    def stamps_ms(self) -> Floats:
        return self._thinned([one.stamps_ms.astype(float) for one in self._kin])

    def sample(self, index: int) -> Floats:
        """A column at `stamps_ms`, in W/m² if it has a known unit of sunlight."""
        name, meaning = self.main.name_of(index), self.meanings[index]
        if not self.main.values:
            return np.zeros(0)
        values = self._thinned(
            [v for one in self._kin for i, v in one.values.items() if one.name_of(i) == name]
        )
        unit = units_of("ghi").get(meaning.unit or self.found_unit * (meaning.role not in WEATHER_CHANNELS))
        return values * unit.factor / (self.main.step_s if unit.per_interval else 1) if unit else values

    @cached_property
    def meanings(self) -> dict[int, Meaning]:
        return dict(self.main.meanings)

    def ranked(self, *roles: str) -> list[int]:
        """The free columns with one of these roles, the surest name first. Raw signals are left out."""
        free = [index for index, one in self.meanings.items() if one.role in roles and not one.is_raw]
        free = [index for index in free if index not in self.chosen.values()]
        return sorted(free, key=self._rank)

    def _rank(self, index: int) -> tuple[bool, float]:
        """An energy is often rounded coarsely, so it yields to a power with a slightly vaguer name."""
        meaning = self.meanings[index]
        return bool(np.isnan(self.sample(index)).all()), 1.1 * meaning.is_energy - meaning.certainty

    def label(self, index: int) -> str:
        name = self.main.name_of(index)
        return f'"{name}"' if isinstance(name, str) else f"column {name}"

    def labels(self, indices: Sequence[int]) -> str:
        return listed([self.label(index) for index in indices])

    def choose(self, channel: str, index: int, reason: str) -> None:
        self.chosen[channel] = index
        unit, column = self.meanings[index].unit, self._aliases(index)
        if self.found_unit and not unit and channel not in WEATHER_CHANNELS:
            column = {"column": column, "unit": self.found_unit}
        self.columns.append(Setting(channel, column, f"{reason}; in {unit}" if unit else reason))

    def offer(self, channel: str, index: int, reason: str, **more: object) -> None:
        """A line that is left commented out."""
        name = self.main.name_of(index)
        self.columns.append(
            Setting(channel, {"column": name, **more} if more else name, reason, is_active=False)
        )

    def _aliases(self, index: int) -> object:
        """The header, with those that it went by in files that lack it."""
        name, role = self.main.name_of(index), self.main.meanings[index].role
        names = [name]
        for other in (one for one in self.logger.surveys if name not in map(one.name_of, one.meanings)):
            new = [i for i, one in other.meanings.items() if one.role == role and not one.is_raw]
            new = [i for i in new if other.name_of(i) not in self.main.layout.names]
            names += [
                other.name_of(i) for i in new if len(new) == 1 and role and other.name_of(i) not in names
            ]
        return names if len(names) > 1 else name
