"""The quality checks that a station's readings get, for a pandas frame. It needs no station."""

import tiltcore.schemas_check  # noqa: F401

# isort: split
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from numbers import Real
from typing import get_args

import numpy as np
import pandas as pd
from pydantic import ValidationError

from schemas.channels import CHANNELS, Conversion
from schemas.errors import UsageError
from schemas.flags import labels_of, quality_of
from schemas.settings import Plane, Site, StampMark
from schemas.settings.fields import suggestion
from tiltcore.quality import ChannelReadings, Origin, SampleRows, SunTable, flag_readings, merge_samples
from tiltcore.solar import Hours, Mount

__all__ = ["check"]

_DAY_S = 86400
_DAYS_AT_ONCE = 128  # the sun is tabulated by the minute, so a long record is checked in parts
_MARGIN_DAYS = 2  # the checks look at a reading's whole day, in any zone, and at the day beside it


def check(
    frame: pd.DataFrame,
    latitude: float,
    longitude: float,
    *,
    altitude: float = 0,
    planes: Mapping[str, tuple[float, float]] | None = None,
    stamp: StampMark = "end",
) -> pd.DataFrame:
    """Return each value of the frame as a reading, with its quality and its flags.

    Parameters
    ----------
    frame : DataFrame
        A DatetimeIndex with a time zone, in any order and at steps of up to an hour, and a column for each
        channel: ``ghi``, ``dni``, ``dhi``, ``bhi``, ``reflected`` and each plane [W/m²], ``albedo`` [0 to 1],
        ``temp_air`` [°C] and ``snow_depth`` [m]. Samples less than a minute apart are averaged to minutes.
    latitude, longitude : float
        North and east are positive. [°]
    altitude : float, default 0
        Height above sea level. [m]
    planes : dict, optional
        Tilt, and azimuth clockwise from north, of each tilted sensor's column: ``{"south36": (36, 180)}``. [°]
    stamp : {"end", "start", "middle"}, default "end"
        The point of its interval that a time marks. Use "middle" for spot readings.

    Returns
    -------
    DataFrame
        The table ``readings``, sorted by time and channel: ``start`` (in the frame's zone), ``minutes``,
        ``channel``, ``value`` (NaN for a fill value), ``quality`` ("good", "suspect" or "bad") and ``flags``
        (names joined by commas; missing where there are none).

    Raises
    ------
    TypeError
        If the frame, its index, a column or another argument is of the wrong type.
    ValueError
        If the times have no zone or too long a step, a column is no channel, or an argument is out of range.

    Notes
    -----
    With I0 the extraterrestrial normal irradiance and μ the cosine of the zenith, the main rules are::

        impossible (bad)    GHI > 1.5·I0·μ^1.2 + 100,  DHI > 0.95·I0·μ^1.2 + 50,  DNI > I0,  any < −30
        rare (suspect)      GHI > 1.2·I0·μ^1.2 + 50,   DHI > 0.75·I0·μ^1.2 + 30,  DNI > 0.95·I0·μ^0.2 + 10
        closure (suspect)   GHI/(DNI·μ + DHI) is over 8 % from 1, or 15 % from a zenith of 75°

    They follow [1]. docs/methods.md lists every flag, and each place where a rule differs from BSRN's. A reading
    that is too dim to test has no flag, and is good.

    References
    ----------
    .. [1] Long and Dutton (2002). BSRN Global Network recommended QC tests, V2.0.

    Examples
    --------
    >>> times = pd.date_range("2025-06-21 12:00", periods=3, freq="min", tz="Asia/Shanghai")
    >>> readings = check(pd.DataFrame({"ghi": [900, 2500, -9999]}, times), 39.1, 117.2)
    >>> readings["flags"].fillna("").tolist()
    ['', 'impossible,rare', 'fill-value']
    """
    if stamp not in get_args(StampMark):
        raise UsageError(f'stamp = {stamp!r} is unknown; use "start", "middle" or "end".')
    site, mounts = _site_of(latitude, longitude, altitude), _mounts_of(planes)
    samples, zone = _samples_of(frame, [*mounts, *CHANNELS])
    if stamp != "middle":
        _check_step(frame)
    origin = Origin(0, stamp, dict.fromkeys(samples.values, Conversion()))
    channels, _ = merge_samples(samples, {0: origin})
    return _as_table(list(_flagged_in_parts(channels, mounts, site, zone)), zone)


def _site_of(latitude: float, longitude: float, altitude: float) -> Site:
    numbers = _as_floats(latitude=latitude, longitude=longitude, altitude=altitude)
    try:
        return Site.model_validate({**numbers, "timezone": "UTC"})
    except ValidationError as error:
        raise _out_of_range(error) from None


def _mounts_of(planes: object) -> dict[str, Mount]:
    example = 'planes must be a dict of tilts and azimuths, as {"south36": (36, 180)}'
    if not isinstance(planes, Mapping | None):
        raise TypeError(f"{example}, not {type(planes).__name__}.")
    mounts = {}
    for name, given in (planes or {}).items():
        if np.shape(given) != (2,):
            raise TypeError(f"{example}; {name!r} has {given!r}.")
        angles = _as_floats(**dict(zip(("tilt", "azimuth"), given, strict=True)))
        try:
            Plane.model_validate({"name": name, **angles})
        except ValidationError as error:
            raise _out_of_range(error, f"Plane {name!r}: ") from None
        mounts[name] = Mount((angles["tilt"],), (angles["azimuth"],))
    return mounts


def _as_floats(**numbers: object) -> dict[str, float]:
    floats = {}
    for name, number in numbers.items():
        if not isinstance(number, Real) or isinstance(number, bool):
            raise TypeError(f"{name} must be a number, not {type(number).__name__}.")
        floats[name] = float(number)
    return floats


def _out_of_range(error: ValidationError, prefix: str = "") -> UsageError:
    problem = error.errors()[0]
    where = f"{problem['loc'][0]} = {problem['input']!r}: " if problem["loc"] else ""
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return UsageError(f"{prefix}{where}{reason}.")


def _samples_of(frame: object, known: list[str]) -> tuple[SampleRows, tzinfo]:
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas DataFrame, not {type(frame).__name__}.")
    times = frame.index
    if not isinstance(times, pd.DatetimeIndex):
        raise TypeError(
            f"The frame's index must be a DatetimeIndex with a time zone, not {type(times).__name__}."
        )
    if times.tz is None:
        raise UsageError(
            "The frame's times have no time zone. Give the logger's, as frame.tz_localize(\"+08:00\")."
        )
    if times.hasnans:
        raise UsageError("The frame's index has missing times. Drop those rows.")
    if frame.columns.empty or frame.columns.has_duplicates:
        raise UsageError(f"The frame needs one column for each channel, but has {list(frame.columns)}.")
    for name, dtype in frame.dtypes.items():
        if name not in known:
            raise UsageError(
                f"Column {name!r} is no channel, and is not in `planes`; {suggestion(str(name), known)}"
            )
        if dtype.kind not in "iuf":
            raise TypeError(
                f"Column {name!r} must hold numbers, not {dtype}. Convert it with pandas.to_numeric."
            )
    values = {str(name): column.to_numpy(float, na_value=np.nan) for name, column in frame.items()}
    stamps_ms = times.tz_convert(None).to_numpy().astype("datetime64[ms]").astype(np.int64)
    return SampleRows(np.zeros(len(frame), np.int64), np.arange(len(frame)), stamps_ms, values), times.tz


def _check_step(frame: pd.DataFrame) -> None:
    """Refuse means over more than an hour, which would be judged by the sun of a single minute."""
    steps_s = np.diff(np.unique(pd.DatetimeIndex(frame.index).as_unit("s").astype(np.int64)))
    hours = np.round(steps_s / 3600, 1)
    if len(hours) and hours.min() > 1 and np.sum(hours == hours.min()) > 1:
        raise UsageError(
            f"The frame's rows are {hours.min():g} hours apart, and a step of an hour or less is needed. "
            'If they are spot readings, give stamp="middle".'
        )


def _flagged_in_parts(
    channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], site: Site, zone: tzinfo
) -> Iterator[tuple[str, ChannelReadings]]:
    part_s, margin_s = _DAYS_AT_ONCE * _DAY_S, _MARGIN_DAYS * _DAY_S
    for part in sorted(
        {int(part) for one in channels.values() for part in np.unique(one.intervals.middle_s // part_s)}
    ):
        first_s, end_s = part * part_s, (part + 1) * part_s
        near = {name: one.between(first_s - margin_s, end_s + margin_s) for name, one in channels.items()}
        near = {name: one for name, one in near.items() if len(one.value)}
        days = [int(one.intervals.middle_s[row]) // _DAY_S for one in near.values() for row in (0, -1)]
        sun_table = SunTable(site, Hours.of_days(min(days) - 1, max(days) + 1, zone))
        for name, readings in flag_readings(near, mounts, sun_table).items():
            yield name, readings.between(first_s, end_s)
        sun_table.clear_cache()


def _as_table(parts: list[tuple[str, ChannelReadings]], zone: tzinfo) -> pd.DataFrame:
    start_s, seconds, value, flags = (
        np.concatenate([np.zeros(0, np.int64), *column])
        for column in (
            [one.intervals.start_s for _, one in parts],
            [one.intervals.seconds for _, one in parts],
            [one.value for _, one in parts],
            [one.flags for _, one in parts],
        )
    )
    masks, mask_of_row = np.unique(flags, return_inverse=True)
    part_of_row = np.repeat(np.arange(len(parts)), [len(one.value) for _, one in parts])
    table = pd.DataFrame(
        {
            "start": pd.to_datetime(start_s, unit="s", utc=True).as_unit("us").tz_convert(zone),
            "minutes": seconds / 60,
            "channel": pd.array([name for name, _ in parts], "str").take(part_of_row),
            "value": value.astype(float),
            "quality": pd.array([quality_of(int(mask)) for mask in masks], "str").take(mask_of_row),
            "flags": pd.array([",".join(labels_of(int(mask))) or None for mask in masks], "str").take(
                mask_of_row
            ),
        }
    )
    return table.sort_values(["start", "channel"], ignore_index=True)
