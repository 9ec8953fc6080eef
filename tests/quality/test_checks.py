"""Each check, on readings placed where pvlib says that the sun has the wanted height."""

from datetime import date

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pvlib
import pytest
from pandera.config import config_context

from schemas import readings
from schemas.flags import BAD, Flag, labels_of
from schemas.settings import Site
from tiltcore.quality import SunTable, flag_readings
from tiltcore.quality.series import ChannelReadings, Intervals
from tiltcore.solar import Hours, Mount, day_of_date

SITE = Site(latitude=40, longitude=116, timezone="+08:00")
DAY = day_of_date(date(2024, 6, 21))
MORNING = pd.date_range("2024-06-21 00:00:30+08:00", periods=720, freq="min")
ZENITHS = pvlib.solarposition.get_solarposition(MORNING, 40, 116).apparent_zenith


def flags_from(zenith, step_s=60, **channels):
    first_s = int((ZENITHS - zenith).abs().idxmin().timestamp()) - 30
    found = {}
    for name, values in channels.items():
        values = np.atleast_1d(values).astype(float)
        intervals = Intervals(first_s + step_s * np.arange(len(values)), np.full(len(values), step_s))
        found[name] = ChannelReadings(intervals, values, np.zeros(len(values), np.int64))
    sun_table = SunTable(SITE, Hours.of_days(DAY, DAY, SITE.zone))
    flagged = flag_readings(found, {"east": Mount((90.0,), (90.0,))}, sun_table)
    return {name: series.flags for name, series in flagged.items()}


# At z = 40° on 21 June, I0·μ^1.2 = 1323 × 0.726 = 961 W/m².
@pytest.mark.parametrize(
    ("zenith", "values", "expected"),
    [
        (40, {"ghi": 800, "dni": 900, "dhi": 110}, {}),
        (80, {"ghi": 30, "dni": 0, "dhi": 30}, {}),
        (40, {"ghi": 1190}, {}),
        (40, {"ghi": 1220}, {"ghi": "rare"}),
        (40, {"ghi": 1560}, {"ghi": "impossible rare"}),
        (40, {"dhi": 770}, {"dhi": "rare"}),
        (40, {"dhi": 980}, {"dhi": "impossible rare"}),
        (40, {"dni": 1220}, {"dni": "rare"}),
        (40, {"dni": 1340}, {"dni": "impossible rare"}),
        (110, {"ghi": -29, "dni": -31}, {"dni": "impossible"}),
        (110, {"ghi": 120, "dhi": 0}, {"ghi": "impossible rare"}),
        (110, {"dni": 120}, {"dni": "impossible rare"}),
        (40, {"reflected": 1030, "albedo": 1.2}, {"reflected": "rare", "albedo": "impossible"}),
        (110, {"albedo": -1.5}, {}),
        (80, {"east": 700}, {}),
        (110, {"east": 700}, {"east": "impossible"}),
        (40, {"temp_air": 85, "snow_depth": 0.3}, {"temp_air": "impossible"}),
        (
            40,
            {"ghi": 800, "dni": 0, "dhi": 5},
            {"ghi": "closure", "dni": "closure tracker-off", "dhi": "closure tracker-off"},
        ),
        (
            40,
            {"ghi": 800, "dni": 2, "dhi": 795},
            {"ghi": "k-test", "dni": "tracker-off", "dhi": "rare k-test tracker-off"},
        ),
        (60, {"ghi": 550, "dni": 800, "dhi": 100}, dict.fromkeys(("ghi", "dni", "dhi"), "closure")),
        (60, {"ghi": 550, "bhi": 400, "dhi": 100}, dict.fromkeys(("ghi", "bhi", "dhi"), "closure")),
        (80, {"ghi": 150, "dni": 500, "dhi": 49}, {}),
        (40, {"ghi": 200, "dhi": 215}, {"ghi": "diffuse-ratio", "dhi": "diffuse-ratio"}),
        (80, {"ghi": 100, "dhi": 108}, {}),
        (40, {"ghi": 400, "dni": 700}, {"ghi": "k-test", "dni": "k-test"}),
        (40, {"ghi": 400, "east": 0.5}, {"east": "dead"}),
        (40, {"ghi": 40, "east": 0.5}, {}),
    ],
)
def test_single_readings(zenith, values, expected):
    found = {name: " ".join(labels_of(int(flags[0]))) for name, flags in flags_from(zenith, **values).items()}
    assert {name: labels for name, labels in found.items() if labels} == expected


@pytest.mark.parametrize(
    ("name", "flag", "factor", "exponent", "offset"),
    [  # BSRN's limits
        ("ghi", Flag.IMPOSSIBLE, 1.5, 1.2, 100),
        ("ghi", Flag.RARE, 1.2, 1.2, 50),
        ("dhi", Flag.RARE, 0.75, 1.2, 30),
        ("dni", Flag.IMPOSSIBLE, 1, 0, 0),
        ("dni", Flag.RARE, 0.95, 0.2, 10),
    ],
)
def test_an_upper_limit_holds_from_15_degrees_of_sun_to_noon(name, flag, factor, exponent, offset):
    cos_zenith = np.cos(np.radians(ZENITHS[ZENITHS <= 75].to_numpy()))
    limit = factor * 1323 * cos_zenith**exponent + offset
    first_zenith = ZENITHS[ZENITHS <= 75].iloc[0]
    assert (flags_from(first_zenith, **{name: 1.02 * limit})[name] & flag).all()
    assert not (flags_from(first_zenith, **{name: 0.99 * limit})[name] & flag).any()


def test_a_reading_too_dim_to_test_has_neither_passed_nor_failed():
    assert flags_from(80, ghi=30, dni=0, dhi=30)["ghi"][0] == 0
    assert flags_from(40, ghi=800, dni=900, dhi=110)["ghi"][0] == Flag.CLOSURE_TESTED


@pytest.mark.parametrize(
    ("step_s", "count", "is_stuck"), [(60, 119, False), (60, 120, True), (3600, 5, False), (3600, 6, True)]
)
def test_stuck_takes_two_hours_and_six_readings(step_s, count, is_stuck):
    flags = flags_from(60, step_s, dhi=[90] + [91] * count + [92])["dhi"]
    assert flags.tolist() == [0] + [Flag.STUCK * is_stuck] * count + [0]


def test_a_lone_sensor_is_dead_after_dark_hours_with_the_sun_up():
    assert not flags_from(60, ghi=[0] * 100)["ghi"].any()
    assert (flags_from(60, ghi=[0] * 130)["ghi"] == Flag.DEAD).all()


def test_flags_come_from_the_failures_of_the_schemas(monkeypatch):
    faulty = {"ghi": 1560, "dni": 0, "dhi": 5}
    assert flags_from(40, **faulty)["ghi"][0] & Flag.IMPOSSIBLE
    assert flags_from(40, **faulty | {"ghi": 800})["ghi"][0] & Flag.CLOSURE
    monkeypatch.setattr(pa.DataFrameSchema, "validate", lambda self, rows, **options: rows)
    assert not any(labels_of(int(flags[0])) for flags in flags_from(40, **faulty).values())


def test_a_check_added_to_the_schema_flags_readings(monkeypatch):
    check = readings.FlagCheck("dim", Flag.RARE, lambda rows: rows.ghi > 700, ("dhi",))
    monkeypatch.setattr(readings.COMPONENTS, "checks", [check])
    assert flags_from(40, ghi=[600, 800], dhi=[100, 100])["dhi"].tolist() == [0, Flag.RARE]


def test_switching_pandera_off_does_not_pass_bad_readings():
    with config_context(validation_enabled=False):
        assert flags_from(40, ghi=1560)["ghi"][0] & Flag.IMPOSSIBLE


def test_a_check_that_crashes_is_not_taken_for_a_flag(monkeypatch):
    check = readings.FlagCheck("broken", Flag.RARE, lambda rows: rows.no_such_column)
    monkeypatch.setattr(readings.COMPONENTS, "checks", [check])
    with pytest.raises(pa.errors.SchemaError, match="no_such_column"):
        flags_from(40, ghi=800)


def test_closure_is_tested_where_only_the_sum_is_bright():
    flags = flags_from(75, ghi=45, dni=200, dhi=40)
    assert [labels_of(int(one[0])) for one in flags.values()] == [["closure"]] * 3


def clear_morning(zenith, minutes):
    """Simulated: DNI, DHI and GHI from the minute at which the sun has this zenith."""
    first = int((ZENITHS - zenith).abs().argmin())
    up = np.cos(np.radians(ZENITHS.to_numpy()[first : first + minutes]))
    return {"ghi": 900 * up**1.3 + 110 * up**0.5, "dni": 900 * up**0.3, "dhi": 110 * up**0.5}


def share_with(flag, flags):
    return {name: float(np.mean(one & int(flag) != 0)) for name, one in flags.items()}


def test_shade_and_a_stopped_tracker_leave_a_sensor_in_doubt_but_not_bad():
    sky = clear_morning(50, 180)
    for fault in (
        {"ghi": sky["dhi"]},
        {"dni": 0 * sky["dni"], "dhi": sky["ghi"]},
        {"east": 0.4 * sky["dhi"]},
    ):
        assert not any(share_with(BAD, flags_from(50, **sky | fault)).values()), fault.keys()


def test_a_sensor_is_covered_only_from_when_it_fell():
    sky = clear_morning(70, 300)
    for minutes, share in ((100, 0), (150, 0.5)):
        ghi = sky["ghi"] * np.where(np.arange(300) < 300 - minutes, 1, 0.04)
        assert share_with(Flag.COVERED, flags_from(70, **sky | {"ghi": ghi})) == {
            "ghi": share,
            "dni": 0,
            "dhi": 0,
        }


@pytest.mark.parametrize(
    ("minutes", "decimals", "scale", "is_line"),
    [(119, 1, 1, False), (125, 1, 1, True), (125, 3, 116.3 / 100, True), (250, 0, 1, True)],
)
def test_a_straight_line_takes_two_hours_at_any_rounding(minutes, decimals, scale, is_line):
    ghi = np.round(np.linspace(412.3, 731.9, minutes), decimals) * scale
    assert share_with(Flag.STRAIGHT_LINE, flags_from(35, ghi=ghi))["ghi"] == is_line


@pytest.mark.parametrize("decimals", [1, 6])
def test_a_coarse_unit_that_rises_by_one_count_at_each_step_is_no_straight_line(decimals):
    ghi = (np.arange(20, 32) * 0.01e6 / 900).round(decimals)  # hundredths of MJ/m² in a quarter of an hour
    assert not flags_from(40, 900, ghi=ghi)["ghi"].any()


def test_a_level_channel_is_a_straight_line_only_beside_one_that_slopes():
    level = {"dni": [0] * 150, "dhi": np.linspace(200, 203, 150).round()}
    assert not any(share_with(Flag.STRAIGHT_LINE, flags_from(35, **level)).values())
    flags = flags_from(35, ghi=np.linspace(201.1, 233.3, 150).round(2), **level)
    assert all(share == 1 for share in share_with(Flag.STRAIGHT_LINE, flags).values())


@pytest.mark.parametrize("decimals", [0, 1])
def test_a_clear_sky_is_no_straight_line_however_it_is_rounded(decimals):
    sky = {name: values.round(decimals) for name, values in clear_morning(89, 430).items()}
    assert not any(share_with(Flag.STRAIGHT_LINE, flags_from(89, **sky)).values())
