"""Validates readings against the schemas in `schemas.readings`, and turns each failure into a flag."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import config_context
from pandera.errors import SchemaErrors

from schemas import readings as rules
from schemas.channels import CHANNELS, ChannelType, channel_type
from schemas.flags import Flag
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.context import (
    COMPONENT_NAMES,
    components_on,
    expected_of,
    horizontal_intervals,
    run_lengths,
    straight_line_s,
)
from tiltcore.quality.series import (
    EARTH_RAD_PER_S,
    ChannelReadings,
    SolarGeometry,
    SunTable,
    carry_flags,
    runs_of,
    small_zeros,
)
from tiltcore.solar import Mount

Channels = Mapping[str, ChannelReadings]


def flag_readings(
    channels: Channels, mounts: Mapping[str, Mount], sun_table: SunTable
) -> dict[str, ChannelReadings]:
    """Return the same readings with their flags added. `mounts` has an entry for each plane.

    There are three rounds. A reading that is bad before a round is neither tested in it nor compared with.
    """
    types = {name: channel_type(name, mounts) for name in channels}
    channels = _flag_each_sensor(channels, types, mounts, sun_table)
    channels = _flag_covered_sensors(channels, types, mounts, sun_table)
    return {**channels, **_flag_components(channels, sun_table)}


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


def _flag_each_sensor(
    channels: Channels, types: Mapping[str, ChannelType], mounts: Mapping[str, Mount], sun_table: SunTable
) -> Channels:
    lines_s = _straight_lines_s(
        {name: one for name, one in channels.items() if types[name].is_irradiance}, sun_table
    )
    flagged = {}
    for name, readings in channels.items():
        value, intervals, geometry = readings.valid, readings.intervals, sun_table.over(readings.intervals)
        columns: dict[str, Floats | Ints] = {
            "value": value,
            "seconds": intervals.seconds,
            "dni_extra": geometry.sun.extraterrestrial_w_m2,
            "highest_cos": _highest_cos(geometry, mounts.get(name)),
        }
        if types[name].is_irradiance:
            unchanged = run_lengths(value, (value > rules.BRIGHT_W_M2) & _is_repeated(value), intervals)
            columns["unchanged_s"], columns["unchanged_readings"] = unchanged
            columns["straight_s"] = lines_s[name]
        if types[name].sees_sky:
            is_dark = (value < rules.DARK_W_M2) & (geometry.sun.up > rules.COS_75)
            others = [channels[other] for other in channels if other != name and types[other].sees_sky]
            columns["dark_s"] = run_lengths(is_dark, is_dark, intervals)[0]
            columns["brightest_other"] = _brightest_w_m2(others, geometry, value < rules.DARK_W_M2)
        flags = small_zeros(len(value))
        for check, failed in _failures(rules.sensor_schema(types[name]), rules.frame_of(columns)):
            flags[failed] |= int(check.flag)
        flagged[name] = readings.flagged(flags)
    return flagged


def _is_repeated(value: Floats) -> Bools:
    """Return where a value equals a neighbour. Few do in daylight, so few runs need measuring."""
    is_repeated = np.zeros(len(value), bool)
    is_repeated[1:] = value[1:] == value[:-1]
    is_repeated[:-1] |= is_repeated[1:]
    return is_repeated


def _flag_covered_sensors(
    channels: Channels, types: Mapping[str, ChannelType], mounts: Mapping[str, Mount], sun_table: SunTable
) -> Channels:
    flagged = dict(channels)
    # Each is judged by those before it, so a covered GHI or DHI is not held against the others.
    for name in dict.fromkeys(("ghi", "dhi", *channels)):
        if name not in channels or not types[name].is_irradiance:
            continue
        readings, geometry = channels[name], sun_table.over(channels[name].intervals)
        usual, least = expected_of(name, flagged, mounts, geometry)
        value, cos_zenith = readings.valid[geometry.is_daylight], geometry.daylight_sun.up
        columns = {"value": value, "usual": usual, "least": least, "cos_zenith": cos_zenith}
        # A day can fail only with a very low reading, and most days have none.
        is_proof = rules.is_proof_of_cover(rules.Rows(columns))
        if not is_proof.any():
            continue
        day = geometry.day[geometry.is_daylight]
        firsts, lengths = runs_of(day)
        kept = np.repeat(np.logical_or.reduceat(is_proof, firsts), lengths)
        rows = np.flatnonzero(geometry.is_daylight)[kept]
        times = {"day": day[kept], "seconds": readings.intervals.seconds[rows]}
        frame = rules.frame_of({key: column[kept] for key, column in columns.items()} | times)
        schema = rules.BEAM_SENSOR_WORKS if name in ("dni", "bhi") else rules.SENSOR_UNCOVERED
        for check, failed in _failures(schema, frame):
            flags = np.zeros_like(readings.flags)
            flags[rows[failed]] = int(check.flag)
            flagged[name] = flagged[name].flagged(flags)
    return flagged


def _flag_components(channels: Channels, sun_table: SunTable) -> Channels:
    intervals = horizontal_intervals(channels)
    if intervals is None:
        return {}
    geometry = sun_table.over(intervals)
    ghi, dni, dhi = (readings.valid for readings in components_on(channels, geometry).values())
    # No comparison applies in less light, so the night need not be validated.
    bright = np.fmax(ghi, dni * geometry.sun.up + dhi) > rules.BRIGHT_W_M2
    ghi, dni, dhi, dni_extra = (
        ghi[bright],
        dni[bright],
        dhi[bright],
        geometry.sun.extraterrestrial_w_m2[bright],
    )
    indices = {"kt": ghi / (dni_extra * geometry.sun.bounded_up[bright]), "kn": dni / dni_extra}
    columns = {"ghi": ghi, "dni": dni, "dhi": dhi, "cos_zenith": geometry.sun.up[bright]}
    rows = rules.frame_of(columns | indices)

    tested = rules.is_closure_tested(rules.Rows(rows)) * int(Flag.CLOSURE_TESTED)
    flags = {name: tested.copy() for name in COMPONENT_NAMES}
    for check, failed in _failures(rules.COMPONENTS, rows):
        for name in check.blames:
            flags[name][failed] |= int(check.flag)
    flags["bhi"] = flags["dni"]
    flagged = {}
    for name in flags.keys() & channels.keys():
        readings, found = channels[name], small_zeros(len(intervals))
        found[bright] = flags[name]
        found = carry_flags(found, intervals, readings.intervals)
        found[readings.flags & int(Flag.EXCLUDED) != 0] = 0
        flagged[name] = readings.flagged(found)
    return flagged


def _straight_lines_s(channels: Channels, sun_table: SunTable) -> dict[str, Ints]:
    """Return `straight_line_s` of each channel. An outage is filled in all of them, but shows best in one."""
    lines_s = {
        name: straight_line_s(one.valid, sun_table.over(one.intervals)) for name, one in channels.items()
    }
    filled = [channels[name].intervals[line_s > 0] for name, line_s in lines_s.items() if line_s.any()]
    for name, one in channels.items() if filled else ():
        within = np.any([one.intervals.overlaps(intervals) for intervals in filled], axis=0)
        lines_s[name] = np.maximum(
            lines_s[name], straight_line_s(one.valid, sun_table.over(one.intervals), within)
        )
    return lines_s


def _highest_cos(geometry: SolarGeometry, mount: Mount | None) -> Floats:
    """Return the highest cos z of each interval, or a plane's highest cosine of incidence if that is greater."""
    if mount is None:
        return geometry.highest_cos_zenith
    rows = geometry.highest_cos_zenith > 0
    sun, intervals, highest = geometry.sun[rows], geometry.intervals[rows], geometry.highest_cos_zenith.copy()
    tilt, azimuth = map(np.radians, mount.at(intervals.middle_s))
    middle = sun.up * np.cos(tilt) + (sun.east * np.sin(azimuth) + sun.north * np.cos(azimuth)) * np.sin(tilt)
    highest[rows] = np.clip(middle + EARTH_RAD_PER_S * intervals.seconds / 2, highest[rows], 1)
    return highest


def _brightest_w_m2(sensors: list[ChannelReadings], geometry: SolarGeometry, wanted: Bools) -> Floats:
    """Return the sensors' highest reading that GHI's limit allows, where it is `wanted` by day, and else 0."""
    rows = np.flatnonzero(wanted & (geometry.highest_cos_zenith > 0))
    dni_extra, highest_cos = geometry.sun.extraterrestrial_w_m2[rows], geometry.highest_cos_zenith[rows]
    ceiling = rules.limit_at(CHANNELS["ghi"].possible, dni_extra, highest_cos)
    brightest = np.zeros(len(wanted))
    for sensor in sensors:
        value = sensor.onto(geometry.intervals).valid[rows]
        brightest[rows] = np.maximum(brightest[rows], np.where(value <= ceiling, value, 0))
    return brightest
