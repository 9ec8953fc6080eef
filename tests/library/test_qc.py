"""tiltcore.qc, on days simulated by pvlib."""

import doctest

import numpy as np
import pandas as pd
import pytest

from tests.stations import THREE, ingested, make_station, save_frame, simulated_clear_days
from tiltcore import qc

PLANES = {"poa": (35, 180)}


@pytest.fixture(scope="module")
def days():
    return simulated_clear_days("2024-06-20", days=3, step="10min").tz_localize("+08:00")


def test_a_frame_gets_the_readings_that_a_station_gets(tmp_path, days, monkeypatch):
    faulty = days.copy()
    faulty.loc["2024-06-20 09:00":"2024-06-20 12:00", "dhi"] = 88.0
    faulty.loc["2024-06-21", "ghi"] *= 0.04
    faulty.loc["2024-06-22 12:00", ["dni", "poa"]] = [-9999, 3000]
    faulty.loc["2024-06-22 13:00", "ghi"] *= 1.1
    make_station(tmp_path, THREE + ', poa = "poa"', more='[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180')
    save_frame(tmp_path, "a.csv", faulty)
    monkeypatch.setattr(qc, "_DAYS_AT_ONCE", 1)
    given = faulty.sample(frac=1, random_state=1)
    found = qc.check(given, 40, 116, planes=PLANES)
    pd.testing.assert_frame_equal(found, ingested(tmp_path, "readings"))
    assert {"stuck", "covered", "fill-value", "impossible", "closure"} <= set(found["flags"])
    pd.testing.assert_frame_equal(given.sort_index(), faulty, check_freq=False)


@pytest.mark.parametrize(("stamp", "first"), [("end", "00:00"), ("middle", "00:05"), ("start", "00:10")])
def test_the_stamp_places_the_interval(days, stamp, first):
    found = qc.check(days[["ghi"]], np.float32(40), np.int64(116), stamp=stamp)
    assert found.start[0].isoformat() == f"2024-06-20T{first}:00+08:00"
    assert found.value.tolist() == days.ghi.tolist()
    assert set(found.minutes) == {10}


def test_rows_decades_apart_and_no_rows_at_all():
    times = pd.to_datetime(["1965-06-21 12:00", "2025-06-21 12:00", "2025-06-22 00:00"]).tz_localize(
        "Europe/Madrid"
    )
    frame = pd.DataFrame({"ghi": pd.array([800, None, 800], "Int64")}, times)
    found = qc.check(frame, 40, -4)
    assert found.quality.tolist() == ["good", "bad", "bad"]
    pd.testing.assert_frame_equal(qc.check(frame[:0], 40, -4), found[:0])


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda days: {"frame": days.tz_localize(None)}, ValueError, "no time zone"),
        (lambda days: {"frame": days.reset_index(drop=True)}, TypeError, "must be a DatetimeIndex"),
        (lambda days: {"frame": days.ghi}, TypeError, "not Series"),
        (lambda days: {"frame": days.astype(str)}, TypeError, "'ghi' must hold numbers"),
        (lambda days: {"frame": days.rename(columns={"ghi": "GHI"})}, ValueError, 'did you mean "ghi"'),
        (lambda days: {"frame": days[["ghi", "ghi"]]}, ValueError, "one column for each"),
        (lambda days: {"planes": None}, ValueError, "'poa' is no channel"),
        (lambda days: {"planes": {"poa": 35}}, TypeError, "tilts and azimuths"),
        (lambda days: {"planes": {"poa": (35, -90)}}, ValueError, "azimuth = -90"),
        (lambda days: {"planes": {"ghi": (35, 180)}}, ValueError, "is a channel already"),
        (lambda days: {"latitude": 116}, ValueError, "latitude = 116"),
        (lambda days: {"latitude": "40"}, TypeError, "latitude must be a number"),
        (lambda days: {"stamp": "left"}, ValueError, "stamp = 'left'"),
    ],
)
def test_a_wrong_argument_is_named(days, change, error, words):
    with pytest.raises(error, match=words):
        qc.check(**{"frame": days, "latitude": 40, "longitude": 116, "planes": PLANES} | change(days))


def test_the_docstrings_example():
    assert tuple(doctest.testmod(qc)) == (0, 3)


@pytest.mark.parametrize("step", ["2h", "D"])
def test_means_over_more_than_an_hour_are_refused_but_spot_readings_are_not(days, step):
    with pytest.raises(ValueError, match="hours apart"):
        qc.check(days[["ghi"]].resample(step).mean(), 39, 117)
    spots = days[["ghi"]].resample(step).first()
    assert len(qc.check(spots, 39, 117, stamp="middle")) == len(spots)
