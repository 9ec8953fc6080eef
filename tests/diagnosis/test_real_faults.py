"""The real stations, untouched. Their faults are those known to the people who prepared them."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.diagnosis.faults import CAUSES, examine, undecided

SOUND = "albuquerque golden qiqihar lyngby reunion gaithersburg sandia-toa5 holzkirchen holzkirchen-snow"


@pytest.mark.parametrize("name", [*SOUND.split(), "golden-global-only"])
def test_no_false_alarm(real, name):
    assert [kind for kind in real(name).findings.kind if kind in CAUSES] == []


@pytest.mark.parametrize(
    ("name", "kind", "channel", "moment"),
    [
        ("albuquerque", "dead", "dhi", "2020-02-04 12:00"),
        ("albuquerque", "dead", "dhi", "2020-02-05 12:00"),
        ("albuquerque", "closure", "dhi", "2020-09-21 12:00"),
        ("albuquerque", "dead", "south35", "2020-06-16 16:00"),
        ("albuquerque", "gap", "ghi", "2020-02-29 12:00"),
        ("madrid", "closure", "dhi", "2020-03-14 12:00"),
        ("madrid", "orientation", "south41", "2020-03-14 12:00"),
        ("golden", "gap", "ghi", "2014-07-15 12:00"),
        ("golden", "model-error", "north90", "2014-07-15 12:00"),
        ("qiqihar", "gap", "dhi", "2024-05-10 10:00"),
        ("qiqihar", "gap", "ghi", "2024-05-13 12:00"),
        ("qiqihar", "gap", "ghi", "2024-06-19 12:00"),
        ("qiqihar", "gap", "ghi", "2024-08-09 10:00"),
        ("qiqihar", "gap", "dni", "2024-11-12 10:00"),
        ("sandia-toa5", "closure", "dhi", "2015-11-11 12:00"),
        ("holzkirchen-snow", "snow", "snow_depth", "2019-01-20 12:00"),
        ("lyngby", "gap", "ghi", "2024-06-30 12:00"),
    ],
)
def test_a_known_fault_is_one_finding(real, name, kind, channel, moment):
    found = real(name).findings
    found = found[(found["first"] <= moment) & (found["last"] >= moment) & (found.channel == channel)]
    assert list(found.kind) == [kind]


def test_madrids_clean_day_has_no_finding(real):
    assert (real("madrid").findings["first"] >= "2020-03-05").all()


@pytest.mark.parametrize("name", ["albuquerque", "qiqihar"])
def test_a_year_has_few_findings(real, name):
    assert len(real(name).findings) <= 6


@pytest.mark.parametrize("name", [*SOUND.split(), "madrid"])
def test_every_finding_has_a_size_advice_and_a_chart(real, name):
    for finding in real(name).findings.itertuples():
        chart = json.loads(finding.evidence)
        assert finding.first < finding.last
        assert np.isfinite(finding.size)
        assert any(verb in finding.message.lower() for verb in ("check", "keep"))
        assert {len(series["y"]) for series in chart["series"]} == {len(chart["x"])}


def test_too_few_clear_days_is_said(real):
    assert {("orientation", "south20"), ("drift", "south20")} <= undecided(real("gaithersburg").folder)
    assert ("orientation", "north90") in undecided(real("golden").folder)
    assert undecided(real("albuquerque").folder) == set()


def test_overcast_days_check_neither_the_facing_nor_the_clock_finely(real, tmp_path):
    station = real("holzkirchen-snow")
    examine(station.write(tmp_path, station.log["2019-01-03":"2019-01-08"]))
    assert {("clock-shift", "ghi"), ("orientation", "south90")} <= undecided(tmp_path)


@pytest.mark.parametrize("name", ["albuquerque", "golden", "holzkirchen", "reunion"])
def test_global_light_alone_raises_no_false_alarm(real, tmp_path, name):
    log = real(name).log.drop(columns=["dni", "dhi"], errors="ignore")
    assert set(examine(real(name).write(tmp_path, log)).kind).isdisjoint(CAUSES)


def test_a_reference_cell_is_not_a_turned_sensor(hourly, tmp_path):
    import pvlib

    log, site = hourly.log, hourly.real.station.site
    middles = (log.index - pd.Timedelta("30min") - hourly.real.offset).tz_localize("UTC")
    sun = pvlib.solarposition.ephemeris(middles, site.latitude, site.longitude)
    incidence = pvlib.irradiance.aoi(35, 180, sun.zenith, sun.azimuth).clip(0, 80).to_numpy()
    cell = log.assign(south35=0.96 * log.south35 * pvlib.iam.ashrae(incidence))
    assert [one.kind for one in hourly.new_findings(tmp_path, cell)] == ["model-error"]


def test_a_hill_to_the_east_is_not_a_late_clock(hourly, tmp_path):
    log = hourly.log.copy()
    is_shaded = log.index.hour <= 8
    log.loc[is_shaded, ["ghi", "south35"]] = log.loc[is_shaded, ["dhi", "dhi"]].to_numpy()
    log.loc[is_shaded, "dni"] = 0
    assert {one.kind for one in hourly.new_findings(tmp_path, log)}.isdisjoint(CAUSES)
