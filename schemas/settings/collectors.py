"""The [[collectors]] tables."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictFloat, StrictInt, model_validator

from schemas.settings.fields import Azimuth, Name, Section
from schemas.text import MONTH_NAMES, listed

Energy = Literal["irradiation", "heat", "electricity"]
ENERGY_WORDS = {"irradiation": "sunlight", "heat": "useful heat", "electricity": "electricity"}
HEAT_FIGURES = ("eta0", "a1", "a2", "kd", "iam")
# Round figures for each type, on gross area. They are no product's, and the advice says when it uses them.
TYPICAL_FIGURES = {
    "flat-plate": {"eta0": 0.73, "a1": 3.5, "a2": 0.015, "kd": 0.9, "iam": 0.92},
    "evacuated-tube": {"eta0": 0.55, "a1": 1.2, "a2": 0.006, "kd": 1.0, "iam": 1.0},
    "unglazed": {"eta0": 0.85, "a1": 18.0, "a2": 0.0, "kd": 0.95, "iam": 0.97},
}
_LEAST_IAM_AT_50 = 0.5
_IAM_ANGLES = 9  # 10° to 90°


def _is_within(value: object, low: float, high: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _numbers(low: float, high: float, wanted: str, list_length: int = 0) -> Callable[[Any], object]:
    """Return a check of one number, or of a list of `list_length`, whose message says what is `wanted`."""

    def check(given: Any) -> object:
        is_list = isinstance(given, list | tuple) and len(given) == list_length > 0
        if not all(_is_within(one, low, high) for one in (given if is_list else [given])):
            raise ValueError(f"give {wanted}")
        return tuple(map(float, given)) if is_list else float(given)

    return check


def _checked_horizon(given: Any) -> object:
    def is_point(point: Any) -> bool:
        is_pair = isinstance(point, list | tuple) and len(point) == 2
        return is_pair and _is_within(point[0], 0, 360) and _is_within(point[1], 0, 90)

    if not (
        given and (isinstance(given, str) or (isinstance(given, list | tuple) and all(map(is_point, given))))
    ):
        raise ValueError(
            "give points such as [[120, 5], [180, 20]], each an azimuth of 0 to 360 clockwise from north and a "
            "height of 0 to 90 degrees; or the name of a horizon file, or of a sensor"
        )
    return given


_TILT = "-90 to 90 degrees, where 0 is flat and below 0 it leans the other way"
_BY_MONTH = ", as one number or twelve for January to December"
_IAM = f"the certificate's {_IAM_ANGLES} values for 10° to 90°, each 0 to 2, or one number, its value at 50°"
OneOrMore = float | tuple[float, ...]
SignedTilt = Annotated[float, BeforeValidator(_numbers(-90, 90, _TILT))]
TiltLimit = Annotated[OneOrMore, BeforeValidator(_numbers(-90, 90, _TILT + _BY_MONTH, 12))]
Eta0 = Annotated[float, BeforeValidator(_numbers(0.1, 1, "a share of 0.1 to 1, such as 0.745 for 74.5 %"))]
A1 = Annotated[float, BeforeValidator(_numbers(0, 60, "0 to 60 W/(m² K), such as 3.5"))]
A2 = Annotated[float, BeforeValidator(_numbers(0, 0.2, "0 to 0.2 W/(m² K²), such as 0.015"))]
Kd = Annotated[float, BeforeValidator(_numbers(0.1, 2, "a factor of 0.1 to 2, such as 0.93"))]
Iam = Annotated[OneOrMore, BeforeValidator(_numbers(0, 2, _IAM, _IAM_ANGLES))]
FluidTemp = Annotated[OneOrMore, BeforeValidator(_numbers(-30, 250, "-30 to 250 °C" + _BY_MONTH, 12))]
Length = Annotated[float, BeforeValidator(_numbers(0.1, 50, "0.1 to 50 metres up the slope, such as 2.27"))]
Pitch = Annotated[
    float, BeforeValidator(_numbers(0.1, 100, "0.1 to 100 metres from row to row, such as 3.1"))
]
HorizonKey = Annotated[str | tuple[tuple[float, float], ...], BeforeValidator(_checked_horizon)]


class Collector(Section):
    """A rack that is advised on. `Station` fills in an azimuth that faces the equator."""

    name: Name
    kind: Literal["thermal", "pv"] = "thermal"
    efficiency_pct: Annotated[StrictFloat, Field(ge=1, le=100)] = 21.0
    temp_coefficient_pct: Annotated[StrictFloat, Field(ge=-2, le=0)] = -0.35
    azimuth: Azimuth = 180.0
    area: Annotated[StrictFloat, Field(gt=0)] = 1.0
    tilt: SignedTilt | None = None
    positions: Annotated[tuple[SignedTilt, ...], Field(min_length=1)] | None = None
    min_tilt: TiltLimit = 0.0
    max_tilt: TiltLimit = 90.0
    moves_per_year: Annotated[StrictInt, Field(ge=0, le=12)] = 12
    min_gain_pct: Annotated[StrictFloat, Field(ge=0, le=100)] = 0.5
    type: Literal["flat-plate", "evacuated-tube", "unglazed"] | None = None
    eta0: Eta0 | None = None
    a1: A1 | None = None
    a2: A2 | None = None
    kd: Kd | None = None
    iam: Iam | None = None
    fluid_temp: FluidTemp | None = None
    rows: Annotated[StrictInt, Field(ge=1)] | None = None
    row_pitch: Pitch | None = None
    length: Length | None = None
    horizon: HorizonKey | None = None

    @property
    def energy(self) -> Energy:
        """What its tilts are chosen for, and what its kWh are."""
        return "electricity" if self.kind == "pv" else "irradiation" if self.fluid_temp is None else "heat"

    @property
    def assumed_figures(self) -> dict[str, float]:
        """The typical figures that stand in for those of the certificate that are not given."""
        typical = TYPICAL_FIGURES[self.type or "flat-plate"] if self.energy == "heat" else {}
        return {name: value for name, value in typical.items() if getattr(self, name) is None}

    @property
    def monthly_limits(self) -> list[tuple[float, float]]:
        """The lowest and the highest tilt of each month, January first."""
        has_notches_only = self.positions and "min_tilt" not in self.model_fields_set
        return list(
            zip(by_month(-90.0 if has_notches_only else self.min_tilt), by_month(self.max_tilt), strict=True)
        )

    @property
    def has_monthly_limits(self) -> bool:
        return len(set(self.monthly_limits)) > 1

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest tilt that it may take in any month."""
        tilts = self.positions or [tilt for limits in self.monthly_limits for tilt in limits]
        return min(tilts), max(tilts)

    @property
    def is_plain(self) -> bool:
        """Whether it is one open rack with no figures for heat, and one range of tilts from flat upwards."""
        has_more = self.energy == "heat" or self.rows or self.horizon or self.has_monthly_limits
        return not has_more and self.reach[0] >= 0

    @property
    def collision_tilt(self) -> float:
        """The tilt below which each row would reach over the foot of the next. It is 0 if they never do."""
        if (self.rows or 1) == 1 or self.row_pitch is None or self.length is None:
            return 0.0
        return math.degrees(math.acos(min(self.row_pitch / self.length, 1)))

    def energy_text(self, kwh: float) -> str:
        """Return, for example, "120 kWh of sunlight on 24 m²"."""
        amount = f"{kwh:,.0f}" if abs(kwh) >= 10 else f"{kwh:.1f}" if abs(kwh) >= 1 else f"{kwh:.2f}"
        kind = ENERGY_WORDS[self.energy] + (" on" if self.energy == "irradiation" else " from")
        return f"{amount} kWh of {kind} {self.area:g} m²"

    def allows(self, tilt: float, month: int) -> bool:
        """Whether it can take this tilt in this month, counted from 0."""
        low, high = self.monthly_limits[month]
        return low <= tilt <= high and (not self.positions or tilt in self.positions)

    @model_validator(mode="after")
    def _has_a_tilt_for_each_month(self) -> Self:
        is_monthly = isinstance(self.min_tilt, tuple) or isinstance(self.max_tilt, tuple)
        if self.positions and not is_monthly and (self.min_tilt, self.max_tilt) != (0, 90):
            raise ValueError(
                "give positions, or min_tilt and max_tilt, but not both; only monthly limits go with positions"
            )
        for month, (low, high) in enumerate(self.monthly_limits):
            when = f" in {MONTH_NAMES[month]}" * is_monthly
            if low > high:
                raise ValueError(f"min_tilt = {low:g} is above max_tilt = {high:g}{when}")
            if self.positions and not any(low <= tilt <= high for tilt in self.positions):
                raise ValueError(f"none of the positions is between min_tilt and max_tilt{when}")
        if (needed := self._fewest_moves()) > self.moves_per_year:
            limit = f"moves_per_year is {self.moves_per_year}"
            raise ValueError(f"min_tilt and max_tilt take {needed} moves a year to keep, but {limit}")
        return self

    @model_validator(mode="after")
    def _heat_is_fully_described(self) -> Self:
        given = [name for name in ("type", *HEAT_FIGURES, "fluid_temp") if getattr(self, name) is not None]
        if not given:
            return self
        if self.kind == "pv":
            raise ValueError(f'kind = "pv" takes no figures for heat; leave out {listed(given)}')
        if self.type is None and (self.eta0 is None or self.a1 is None):
            types = ", ".join(f'"{name}"' for name in TYPICAL_FIGURES)
            raise ValueError(f"useful heat needs eta0 and a1 from the certificate, or a type: {types}")
        if self.fluid_temp is None:
            raise ValueError("useful heat needs fluid_temp, the mean of inlet and outlet in °C, such as 50")
        if isinstance(self.iam, float) and self.iam < _LEAST_IAM_AT_50:
            raise ValueError(
                f"iam = {self.iam:g} is too low for the value at 50°, which is near 0.9; is it b0?"
            )
        if isinstance(self.iam, tuple) and self.iam[0] < self.iam[-1]:
            raise ValueError("iam rises towards 90°; give it from 10° to 90°, where it ends near 0")
        return self

    @model_validator(mode="after")
    def _rows_do_not_collide(self) -> Self:
        if self.rows is None and self.row_pitch is not None:
            raise ValueError("row_pitch needs rows, the number of rows")
        if (self.rows or 1) > 1 and (self.row_pitch is None or self.length is None):
            raise ValueError(
                "rows need row_pitch, from one row to the next, and length, up the slope, in metres"
            )
        tilts: Sequence[float] = [*self.reach, *([] if self.tilt is None else [self.tilt])]
        flattest = max(min(tilts), -max(tilts), 0)
        if flattest < self.collision_tilt:
            raise ValueError(
                f"rows of length = {self.length:g} at row_pitch = {self.row_pitch:g} would collide at "
                f"{flattest:g}°. Check both, or keep tilt, min_tilt and positions at "
                f"{math.ceil(self.collision_tilt)}° or more"
            )
        return self

    def _fewest_moves(self) -> int:
        """The moves a year that the monthly limits force: 0 if one tilt is allowed all year."""
        if not self.has_monthly_limits:
            return 0
        tilts = self.positions or {low for low, _ in self.monthly_limits}
        allowed = [{tilt for tilt in tilts if self.allows(tilt, month)} for month in range(12)]
        if set.intersection(*allowed):
            return 0

        def stays_from(first: int) -> int:
            stays, possible = 0, set[float]()
            for month_tilts in allowed[first:] + allowed[:first]:
                stays += not possible & month_tilts
                possible = possible & month_tilts or month_tilts
            return stays

        return min(map(stays_from, range(12)))


def by_month(value: OneOrMore) -> tuple[float, ...]:
    """Return a setting that is one number or twelve as twelve."""
    return value if isinstance(value, tuple) else (value,) * 12
