"""The [[collectors]] tables."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    StrictFloat,
    StrictInt,
    model_validator,
)

from schemas.settings.fields import Azimuth, Name, Section, Tilt


class Collector(Section):
    """A rack that is advised on. `Station` fills in an azimuth that faces the equator."""

    name: Name
    kind: Literal["thermal", "pv"] = "thermal"
    efficiency_pct: Annotated[StrictFloat, Field(ge=1, le=100)] = 21.0
    temp_coefficient_pct: Annotated[StrictFloat, Field(ge=-2, le=0)] = -0.35
    azimuth: Azimuth = 180.0
    area: Annotated[StrictFloat, Field(gt=0)] = 1.0
    tilt: Tilt | None = None
    positions: Annotated[tuple[Tilt, ...], Field(min_length=1)] | None = None
    min_tilt: Tilt = 0.0
    max_tilt: Tilt = 90.0
    moves_per_year: Annotated[StrictInt, Field(ge=0, le=12)] = 12
    min_gain_pct: Annotated[StrictFloat, Field(ge=0, le=100)] = 0.5

    @model_validator(mode="after")
    def _has_one_range(self) -> Self:
        if self.min_tilt > self.max_tilt:
            raise ValueError(f"min_tilt = {self.min_tilt:g} is above max_tilt = {self.max_tilt:g}")
        if self.positions and (self.min_tilt, self.max_tilt) != (0, 90):
            raise ValueError("give positions, or min_tilt and max_tilt, but not both")
        return self
