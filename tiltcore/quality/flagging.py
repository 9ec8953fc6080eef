"""Validates readings against the schemas in `schemas.readings`, and turns each failure into a flag."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import config_context
from pandera.errors import SchemaErrors

from schemas import readings as rules
from schemas.channels import CHANNELS, HORIZONTAL_CHANNELS, ChannelType, channel_type
from schemas.flags import Flag
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.geometry import EARTH_RAD_PER_S, SolarGeometry, SunTable
from tiltcore.quality.series import ChannelReadings, Intervals, carry_flags, common_intervals, runs_of
from tiltcore.solar import Mount

COMPONENT_NAMES = ("ghi", "dni", "dhi")
_LONGEST_BREAK_S = 600  # a few missing readings do not end a run


def flag_readings(
    channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], sun_table: SunTable
) -> dict[str, ChannelReadings]:
    """Return the same readings with their flags added. `mounts` has an entry for each plane.

    A reading that is bad already, as an excluded one is, is neither tested nor compared with.
    """
    types = {name: channel_type(name, mounts) for name in channels}
    flagged = {}
    for name, readings in channels.items():
        others = [channels[other] for other in channels if other != name and types[other].sees_sky]
        rows = _sensor_rows(
            readings, types[name], mounts.get(name), others, sun_table.over(readings.intervals)
        )
        flags = np.zeros(len(rows), np.int64)
        for check, failed in _failures(rules.sensor_schema(types[name]), rows):
            flags[failed] |= int(check.flag)
        flagged[name] = readings.flagged(flags)
    return flagged | _flag_components(flagged, sun_table)


def horizontal_intervals(channels: Mapping[str, ChannelReadings]) -> Intervals | None:
    """Return intervals on which the horizontal channels can be compared, or None if there are none."""
    measured = [channels[name].intervals for name in HORIZONTAL_CHANNELS if name in channels]
    return common_intervals(measured) if measured else None


def components_on(
    channels: Mapping[str, ChannelReadings], geometry: SolarGeometry
) -> dict[str, ChannelReadings]:
    """Return ghi, dni and dhi on the geometry's intervals. Where there is no DNI, it follows from bhi."""
    intervals, sun = geometry.intervals, geometry.sun
    absent = ChannelReadings(intervals, np.full(len(intervals), np.nan), np.zeros(len(intervals), np.int64))
    found = {name: channels[name].onto(intervals) if name in channels else absent for name in COMPONENT_NAMES}
    if "bhi" in channels:
        bhi, dni = channels["bhi"].onto(intervals), found["dni"]
        uses_bhi = np.isnan(dni.valid) & (~np.isnan(bhi.valid) | (dni.flags == 0))
        derived = np.minimum(bhi.value / sun.bounded_up, sun.extraterrestrial_w_m2)
        found["dni"] = ChannelReadings(
            intervals, np.where(uses_bhi, derived, dni.value), np.where(uses_bhi, bhi.flags, dni.flags)
        )
    return found


def _failures(schema: pa.DataFrameSchema, rows: pd.DataFrame) -> Iterator[tuple[rules.FlagCheck, Bools]]:
    """Yield each check of the schema that some row fails, with the mask of those rows."""
    try:
        # pandera can be switched off from the environment, which would pass every reading as good.
        with config_context(validation_enabled=True, validation_depth="SCHEMA_AND_DATA"):
            schema.validate(rows, lazy=True, inplace=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            if not isinstance(error.check, rules.FlagCheck) or error.check_output is None:
                raise error from None  # a fault of the program, not of a reading
            yield error.check, ~np.asarray(error.check_output)


def _sensor_rows(
    readings: ChannelReadings,
    channel: ChannelType,
    mount: Mount | None,
    others: list[ChannelReadings],
    geometry: SolarGeometry,
) -> pd.DataFrame:
    """Return the frame that `sensor_schema` describes."""
    value, intervals = readings.valid, readings.intervals
    columns: dict[str, Floats | Ints] = {
        "value": value,
        "dni_extra": geometry.sun.extraterrestrial_w_m2,
        "highest_cos": _highest_cos_on_plane(geometry, mount) if mount else geometry.highest_cos_zenith,
    }
    if channel.is_irradiance:
        unchanged = _run_lengths(value, value > rules.BRIGHT_W_M2, intervals)
        columns["unchanged_s"], columns["unchanged_readings"] = unchanged
    if channel.sees_sky:
        is_dark = (value < rules.DARK_W_M2) & (geometry.sun.up > rules.COS_75)
        columns["dark_s"] = _run_lengths(is_dark, is_dark, intervals)[0]
        columns["brightest_other"] = _brightest_w_m2(others, geometry)
    return pd.DataFrame(columns, copy=False)


def _flag_components(
    channels: Mapping[str, ChannelReadings], sun_table: SunTable
) -> dict[str, ChannelReadings]:
    intervals = horizontal_intervals(channels)
    if intervals is None:
        return {}
    geometry = sun_table.over(intervals)
    values = {name: readings.valid for name, readings in components_on(channels, geometry).items()}
    bright = np.flatnonzero(values["ghi"] > rules.BRIGHT_W_M2)
    sun, (ghi, dni, dhi) = geometry.sun[bright], (values[name][bright] for name in COMPONENT_NAMES)
    indices = {
        "kt": ghi / (sun.extraterrestrial_w_m2 * sun.bounded_up),
        "kn": dni / sun.extraterrestrial_w_m2,
    }
    rows = pd.DataFrame({"ghi": ghi, "dni": dni, "dhi": dhi, "cos_zenith": sun.up} | indices, copy=False)

    tested = np.zeros(len(intervals), np.int64)
    tested[bright[rules.is_closure_tested(rows)]] = int(Flag.CLOSURE_TESTED)
    flags = {name: tested.copy() for name in COMPONENT_NAMES}
    for check, failed in _failures(rules.COMPONENTS, rows):
        for name in check.blames:
            flags[name][bright[failed]] |= int(check.flag)
    flags["bhi"] = flags["dni"]
    return {
        name: readings.flagged(
            carry_flags(flags[name], intervals, readings.intervals)
            * (readings.flags & int(Flag.EXCLUDED) == 0)
        )
        for name, readings in channels.items()
        if name in flags
    }


def _run_lengths(keys: Floats | Bools, applies: Bools, intervals: Intervals) -> tuple[Ints, Ints]:
    """Return the seconds and the count of the run of equal keys that each row is in; 0 unless it `applies`."""
    rows = np.flatnonzero(applies)
    seconds, counts = np.zeros((2, len(applies)), np.int64)
    if len(rows):
        among = intervals[rows]
        joined = (np.diff(rows) == 1) & (among.start_s[1:] - among.end_s[:-1] <= _LONGEST_BREAK_S)
        firsts, lengths = runs_of(keys[rows], joined)
        seconds[rows] = np.repeat(np.add.reduceat(among.seconds, firsts), lengths)
        counts[rows] = np.repeat(lengths, lengths)
    return seconds, counts


def _highest_cos_on_plane(geometry: SolarGeometry, mount: Mount) -> Floats:
    """Return the greater of cos z and the cosine of incidence, at their highest in each interval."""
    sun, level = geometry.sun, geometry.highest_cos_zenith
    tilt, azimuth = map(np.radians, mount.at(geometry.intervals.middle_s))
    middle = sun.up * np.cos(tilt) + (sun.east * np.sin(azimuth) + sun.north * np.cos(azimuth)) * np.sin(tilt)
    highest = np.minimum(middle + EARTH_RAD_PER_S * geometry.intervals.seconds / 2, 1)
    return np.asarray(np.maximum(highest * (level > 0), level))


def _brightest_w_m2(sensors: list[ChannelReadings], geometry: SolarGeometry) -> Floats:
    """Return the highest of the sensors' readings by day, leaving out any above GHI's physical limit."""
    brightest = np.zeros(len(geometry.intervals))
    level = geometry.highest_cos_zenith
    ceiling = rules.limit_at(CHANNELS["ghi"].possible, geometry.sun.extraterrestrial_w_m2, level) * (
        level > 0
    )
    for sensor in sensors:
        value = sensor.onto(geometry.intervals).valid
        np.maximum(brightest, value, out=brightest, where=value <= ceiling)
    return brightest
