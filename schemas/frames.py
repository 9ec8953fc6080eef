"""The pandera schemas of the hourly frames that pass from one stage to the next.

They are not DataFrameModel classes, since building one imports Dask where that is installed, which takes a second.
"""

import pandera.pandas as pa

from schemas.channels import SKY_CLASSES

_NUMBER = pa.Column(float)
_POSITIVE = pa.Column(float, pa.Check.gt(0))
_NOT_NEGATIVE = pa.Column(float, pa.Check.ge(0))
_SHARE = pa.Column(float, pa.Check.in_range(0, 1))

_HOUR = {
    "start_s": pa.Column(int),
    "day": pa.Column(int, description="The station's date, as days since 1970"),
    "duration_h": pa.Column(float, pa.Check.gt(0), description="The time that the means are taken over"),
}
_SKY = {
    **dict.fromkeys(("ghi", "dni", "dhi"), _NOT_NEGATIVE),
    "split_share": pa.Column(
        float, pa.Check.in_range(0, 1), description="Of the time, GHI was split by Erbs"
    ),
    "albedo": _SHARE,
    **dict.fromkeys(("sun_east", "sun_north", "sun_up"), _NUMBER),  # a unit vector, weighted by the beam
    "extraterrestrial_w_m2": _POSITIVE,
}

SKY_HOURS = pa.DataFrameSchema(
    {**_HOUR, **_SKY, "top_wh_m2": _NOT_NEGATIVE, "temp_air": pa.Column(float, nullable=True)},
    description="""The weather that tilts are chosen from: a row for each clock hour with sun and usable readings.

    A mean times `duration_h` is Wh/m². `top_wh_m2` is the extraterrestrial horizontal irradiation of that same
    time: against a whole month's, it tells how much is missing.""",
)
PLANE_HOURS = pa.DataFrameSchema(
    {
        **_HOUR,
        **_SKY,
        "sky": pa.Column(str, pa.Check.isin(SKY_CLASSES)),
        "measured": _POSITIVE,
        **dict.fromkeys(("tilt_deg", "azimuth_deg", "beam", "grazing_beam", "ground"), _NUMBER),
        "perez": _NOT_NEGATIVE,
    },
    description="""A tilted sensor's scored hours: means, in W/m², over the readings that may be scored.

    `beam`, `ground` and `perez` (Perez's total) are on the plane. `grazing_beam` is beam·(1 − cos θ)³, the part
    that a dome or a glass loses most of.""",
)
MODEL_HOURS = pa.DataFrameSchema(
    {"modelled": _NOT_NEGATIVE}, description="Each model's W/m² in each of a tilted sensor's scored hours."
)
