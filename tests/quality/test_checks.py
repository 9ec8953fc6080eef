"""Each check, on readings placed where pvlib says that the sun has the wanted height."""

from datetime import date

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pvlib
import pytest
from pandera.config import config_context

from schemas import readings
from schemas.flags import Flag, labels_of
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
