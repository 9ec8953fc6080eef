"""The pandera schemas of readings: every quality rule, as a named check.

A reading that fails a check is kept, and gets that check's flag. `sensor_schema` holds the rules for one
channel, SENSOR_UNCOVERED and BEAM_SENSOR_WORKS compare it with what the other sensors show, and COMPONENTS
compares global, direct and diffuse. A missing value is NaN, and passes every check.
docs/methods.md says where the rules come from, and where they differ from BSRN's.

The schemas of the hourly frames follow. None is a DataFrameModel, since building one imports Dask, which is slow.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from math import cos, radians
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa
from numpy.typing import NDArray
from pandera.api.base.checks import CheckResult

from schemas.channels import CHANNELS, SKY_CLASSES, ChannelType, Limit
from schemas.flags import Flag

Mask = NDArray[np.bool_]

COS_75, COS_85 = cos(radians(75)), cos(radians(85))
BRIGHT_W_M2 = 50  # in less light, a sensor's zero offset swamps any comparison
DARK_W_M2 = 2
LASTING_S = 2 * 3600  # a logger of whole numbers can hold a clear sky's DHI for an hour
LASTING_READINGS = 6
SUNNY_KT = 0.533  # a brighter sky seldom lacks a beam
LOW_SHARE = 0.15  # of the usual reading. No dirt, frost or error of calibration takes so much.
_BRIEF_S = 30 * 60


def frame_of(columns: Mapping[str, NDArray[Any]]) -> pd.DataFrame:
    """Return the arrays as a frame to validate, uncopied. Labels of pandas's own string type would slow each check."""
    frame = pd.DataFrame(columns, copy=False)
    frame.columns = frame.columns.astype(object)
    return frame


class Rows:
    """A frame's columns, by attribute, as arrays. Arithmetic on a Series costs several times as much."""

    def __init__(self, frame: pd.DataFrame | Mapping[str, NDArray[Any]]) -> None:
        self._frame = frame

    def __getattr__(self, name: str) -> NDArray[np.float64]:
        column = self.__dict__[name] = np.asarray(self._frame[name])
        return column


class FlagCheck(pa.Check):
    """A pandera check that names the flag for the rows where `fails` is true, and the components that get it."""

    def __init__(
        self, name: str, flag: Flag, fails: Callable[[Rows], Mask], blames: tuple[str, ...] = ()
    ) -> None:
        def passes(frame: pd.DataFrame) -> "pd.Series[bool]":
            with np.errstate(all="ignore"):  # a ratio may divide by 0 where its check does not apply
                return pd.Series(~fails(Rows(frame)), frame.index, copy=False)

        super().__init__(passes, name=name, ignore_na=False)
        self.flag, self.blames = flag, blames

    def __call__(self, check_obj: Any, column: str | None = None) -> CheckResult:
        """Flags come from the row mask. Without failure cases, pandera spends no time on describing them."""
        return super().__call__(check_obj, column)._replace(failure_cases=None)

    @classmethod
    def get_backend(cls, check_obj: Any) -> Any:
        return pa.Check.get_backend(check_obj)  # pandera registers backends for the exact class


def _column(description: str, dtype: type = float, nullable: bool = False) -> pa.Column:
    return pa.Column(dtype, nullable=nullable, description=description)


def limit_at(
    limit: Limit, dni_extra: NDArray[np.float64], highest_cos: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return factor · I0 · μ^exponent + offset."""
    return limit.factor * dni_extra * np.power(highest_cos, limit.exponent) + limit.offset


def _exceeds(rows: Rows, limit: Limit) -> Mask:
    """Powers are costly, so they are taken only for readings above a straight line that stays under the limit."""
    if not limit.exponent:
        return rows.value > limit_at(limit, rows.dni_extra, rows.highest_cos)
    line = rows.highest_cos - max(limit.exponent - 1, 0) / 2  # at most μ^exponent, for μ from 0 to 1
    line *= limit.factor * rows.dni_extra.min(initial=np.inf)
    line += limit.offset
    exceeds = (rows.value > line) & (rows.value > limit.offset)
    may = np.flatnonzero(exceeds)
    exceeds[may] = rows.value[may] > limit_at(limit, rows.dni_extra[may], rows.highest_cos[may])
    return exceeds


def _where_meaningful(fails: Mask, channel: ChannelType, rows: Rows) -> Mask:
    """Albedo is a ratio of two lights, and may be anything until the sun is 5° up."""
    return fails & (rows.highest_cos > COS_85) if channel is CHANNELS["albedo"] else fails


def _is_below(channel: ChannelType, rows: Rows) -> Mask:
    return _where_meaningful(rows.value < channel.lowest, channel, rows)


def _is_above(channel: ChannelType, rows: Rows) -> Mask:
    return _where_meaningful(_exceeds(rows, channel.possible), channel, rows)


@cache
def sensor_schema(channel: ChannelType) -> pa.DataFrameSchema:
    """Return the schema of one channel's readings, with the limits that CHANNELS gives for it."""
    columns = {
        "value": _column("The reading, in the stored unit", nullable=True),
        "seconds": pa.Column(int, pa.Check.in_range(1, 3600), description="The length of its interval"),
        "dni_extra": _column("I0: extraterrestrial normal irradiance, W/m²"),
        "highest_cos": _column(
            "μ: the interval's highest cos z, or cos θ for a plane if greater; 0 at night"
        ),
    }
    checks = [
        FlagCheck("at_least_lowest_possible", Flag.IMPOSSIBLE, partial(_is_below, channel)),
        FlagCheck("at_most_highest_possible", Flag.IMPOSSIBLE, partial(_is_above, channel)),
    ]
    if rare := channel.rare:
        checks.append(FlagCheck("not_extremely_rare", Flag.RARE, lambda rows: _exceeds(rows, rare)))
    if channel.is_irradiance:
        columns["unchanged_s"] = _column("How long this same bright value lasts, if it repeats", np.int32)
        columns["unchanged_readings"] = _column("How many readings that run has", np.int32)
        columns["straight_s"] = _column(
            "How long the daylight around it has one slope, within rounding", np.int32
        )
        checks.append(FlagCheck("dark_with_the_sun_down", Flag.IMPOSSIBLE, _is_lit_with_the_sun_down))
        checks.append(FlagCheck("not_stuck", Flag.STUCK, _is_stuck))
        checks.append(
            FlagCheck("not_a_straight_line", Flag.STRAIGHT_LINE, lambda rows: rows.straight_s >= LASTING_S)
        )
    if channel.sees_sky:
        columns["dark_s"] = _column("How long the run of dark readings with z < 75° lasts", np.int32)
        columns["brightest_other"] = _column(
            "The highest possible reading of another sensor of sky light, W/m²"
        )
        checks.append(FlagCheck("not_dead", Flag.DEAD, _is_dead))
    return pa.DataFrameSchema(columns, checks, name="readings")


def _is_lit_with_the_sun_down(rows: Rows) -> Mask:
    """GHI's limit at night holds for DNI too, whose own limit does not depend on the sun's height."""
    return (rows.highest_cos <= 0) & (rows.value > CHANNELS["ghi"].possible.offset)


def _is_stuck(rows: Rows) -> Mask:
    return (rows.unchanged_s >= LASTING_S) & (rows.unchanged_readings >= LASTING_READINGS)


def _is_dead(rows: Rows) -> Mask:
    return (rows.value < DARK_W_M2) & ((rows.brightest_other > BRIGHT_W_M2) | (rows.dark_s >= LASTING_S))


def _is_low(rows: Rows) -> Mask:
    return rows.value < LOW_SHARE * rows.usual


def _should_be_bright(rows: Rows) -> Mask:
    return (rows.usual > BRIGHT_W_M2) & (rows.cos_zenith > COS_85)


def is_proof_of_cover(rows: Rows) -> Mask:
    """Return the readings below LOW_SHARE of a bright usual one, and below the least that has an innocent cause."""
    return _should_be_bright(rows) & _is_low(rows) & (rows.value < rows.least)


def _is_off_or_covered(rows: Rows) -> Mask:
    """Return each stretch of a day that has no sound reading, and lasting proof of the fault.

    The proof must last two hours, or half an hour if the whole day has no sound reading.
    """
    is_proof = is_proof_of_cover(rows)
    if not is_proof.any():
        return is_proof
    is_judged = ~np.isnan(rows.value)
    is_sound = is_judged & ~_is_low(rows) & (_should_be_bright(rows) | (rows.value > BRIGHT_W_M2))
    begins_day = np.diff(rows.day, prepend=rows.day[0]) != 0
    day, stretch = np.cumsum(begins_day), np.cumsum(is_sound | begins_day)
    proof_s = np.bincount(stretch, rows.seconds * is_proof)[stretch]
    needed_s = np.where(np.bincount(day, is_sound) > 0, LASTING_S, _BRIEF_S)[day]
    return np.asarray(is_judged & ~is_sound & (proof_s >= needed_s))


_DAYLIGHT_COLUMNS = {
    "value": _column("The reading, W/m²", nullable=True),
    "usual": _column("Roughly what a sound sensor reads, judged by the others, W/m²", nullable=True),
    "least": _column("The least that it reads even in shade, or facing the wrong way, W/m²", nullable=True),
    "cos_zenith": _column("cos z at the middle of the interval"),
    "day": _column("The station's date, as days since 1970", int),
    "seconds": _column("The length of the interval", int),
}
SENSOR_UNCOVERED = pa.DataFrameSchema(
    _DAYLIGHT_COLUMNS, [FlagCheck("not_covered", Flag.COVERED, _is_off_or_covered)], name="pyranometer"
)
BEAM_SENSOR_WORKS = pa.DataFrameSchema(
    _DAYLIGHT_COLUMNS, [FlagCheck("sees_the_beam", Flag.DEAD, _is_off_or_covered)], name="pyrheliometer"
)


def _sum_of_components(rows: Rows) -> NDArray[np.float64]:
    return rows.dni * rows.cos_zenith + rows.dhi


def is_closure_tested(rows: Rows) -> Mask:
    """Return where all three components are present, z < 85°, and GHI or the sum of the others is bright."""
    total = _sum_of_components(rows)
    is_bright = (rows.ghi > BRIGHT_W_M2) | (total > BRIGHT_W_M2)
    return is_bright & ~np.isnan(rows.ghi) & ~np.isnan(total) & (rows.cos_zenith > COS_85)


def _fails_closure(rows: Rows) -> Mask:
    """GHI / (DNI·cos z + DHI) is within 8 % of 1, or 15 % from z = 75°."""
    ratio = rows.ghi / np.maximum(_sum_of_components(rows), 1e-6)
    return is_closure_tested(rows) & (np.abs(ratio - 1) > np.where(rows.cos_zenith > COS_75, 0.08, 0.15))


def _diffuse_exceeds_global(rows: Rows) -> Mask:
    """DHI / GHI is at most 1.05, or 1.10 from z = 75°."""
    return (rows.ghi > BRIGHT_W_M2) & (rows.dhi / rows.ghi > np.where(rows.cos_zenith > COS_75, 1.05, 1.10))


def _beam_exceeds_global(rows: Rows) -> Mask:
    """kn is at most kt."""
    return (rows.ghi > BRIGHT_W_M2) & (rows.kn > rows.kt)


def _is_bright_without_beam(rows: Rows) -> Mask:
    """DHI / GHI is at most 0.96 where kt > 0.6, GHI > 150 W/m² and z < 85°."""
    return (rows.kt > 0.6) & (rows.ghi > 150) & (rows.cos_zenith > COS_85) & (rows.dhi / rows.ghi > 0.96)


def _is_tracker_off(rows: Rows) -> Mask:
    """kn is at least 0.0171 where kt > 0.533 and z < 85°."""
    return (rows.kt > SUNNY_KT) & (rows.cos_zenith > COS_85) & (rows.kn < 0.0171)


COMPONENTS = pa.DataFrameSchema(
    {
        "ghi": _column("Global horizontal, W/m²; NaN if bad or not measured", nullable=True),
        "dni": _column("Direct normal, W/m²; NaN if bad or not measured", nullable=True),
        "dhi": _column("Diffuse horizontal, W/m²; NaN if bad or not measured", nullable=True),
        "cos_zenith": _column("cos z at the middle of the interval"),
        "kt": _column("Clearness index: GHI / (I0·cos z), not clipped", nullable=True),
        "kn": _column("Direct clearness index: DNI / I0", nullable=True),
    },
    [
        FlagCheck("closure", Flag.CLOSURE, _fails_closure, ("ghi", "dni", "dhi")),
        FlagCheck("diffuse_ratio", Flag.DIFFUSE_RATIO, _diffuse_exceeds_global, ("ghi", "dhi")),
        FlagCheck("kn_at_most_kt", Flag.K_TEST, _beam_exceeds_global, ("ghi", "dni")),
        FlagCheck("kt_at_most_1_35", Flag.K_TEST, lambda rows: rows.kt > 1.35, ("ghi",)),
        FlagCheck("bright_sky_has_beam", Flag.K_TEST, _is_bright_without_beam, ("ghi", "dhi")),
        FlagCheck("tracker_on_sun", Flag.TRACKER_OFF, _is_tracker_off, ("dni", "dhi")),
    ],
    name="components",
)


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
    {**_HOUR, **_SKY, "extra_wh_m2": _NOT_NEGATIVE, "temp_air": pa.Column(float, nullable=True)},
    description="""The weather that tilts are chosen from: a row for each clock hour with sun and usable readings.

    A mean times `duration_h` is Wh/m². `extra_wh_m2` is the extraterrestrial horizontal irradiation of that same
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
