"""The frames that cross from one stage to the next."""

import pandera.pandas as pa
from pandera.typing import Series

from schemas.channels import SKY_CLASSES


class SkyHours(pa.DataFrameModel):
    """The weather that tilts are chosen from: a row for each clock hour with sun and usable readings.

    Values are means over `duration_h`, the sunlit time that was measured, so a mean times `duration_h` is
    Wh/m². `top_wh_m2` is the extraterrestrial horizontal energy of that same time: against a whole month's
    it tells how much is missing. The sun's unit vector is weighted by the beam.
    """

    start_s: Series[int]
    day: Series[int] = pa.Field(description="The station's date, as days since 1970")
    duration_h: Series[float] = pa.Field(gt=0)
    top_wh_m2: Series[float] = pa.Field(ge=0)
    ghi: Series[float] = pa.Field(ge=0)
    dni: Series[float] = pa.Field(ge=0)
    dhi: Series[float] = pa.Field(ge=0)
    split_share: Series[float] = pa.Field(ge=0, le=1, description="Of the time, GHI was split by Erbs")
    temp_air: Series[float] = pa.Field(nullable=True)
    albedo: Series[float] = pa.Field(ge=0, le=1)
    sun_east: Series[float]
    sun_north: Series[float]
    sun_up: Series[float]
    extraterrestrial_w_m2: Series[float] = pa.Field(gt=0)


class PlaneHours(pa.DataFrameModel):
    """A tilted sensor's scored hours: means, in W/m², over the readings that may be scored.

    `beam`, `ground` and `perez` (Perez's total) are on the plane. `grazing_beam` is beam·(1 − cos θ)³, the
    part that a dome or a glass loses most of. The sun's unit vector is weighted by the beam.
    """

    start_s: Series[int]
    day: Series[int]
    plane: Series[str]
    sky: Series[str] = pa.Field(isin=SKY_CLASSES)
    duration_h: Series[float] = pa.Field(gt=0)
    measured: Series[float] = pa.Field(ge=0)
    tilt_deg: Series[float]
    azimuth_deg: Series[float]
    albedo: Series[float]
    ghi: Series[float]
    dni: Series[float]
    dhi: Series[float]
    split_share: Series[float]
    beam: Series[float]
    grazing_beam: Series[float]
    ground: Series[float]
    perez: Series[float] = pa.Field(ge=0)
    sun_east: Series[float]
    sun_north: Series[float]
    sun_up: Series[float] = pa.Field(gt=0)
    extraterrestrial_w_m2: Series[float]


class ModelHours(pa.DataFrameModel):
    """Each model against each tilted sensor, hour by hour, in W/m²."""

    start_s: Series[int]
    day: Series[int]
    duration_h: Series[float]
    measured: Series[float] = pa.Field(gt=0)
    modelled: Series[float] = pa.Field(ge=0)
