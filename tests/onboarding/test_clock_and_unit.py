"""The joint choice of clock, stamp and unit, on simulated cloudy days, and what a run then says."""

import pandas as pd
import pytest

from tests.onboarding.support import day_total, logged, simulated_ghi

SITE = {"latitude": 48, "longitude": 11, "timezone": "Europe/Berlin"}
W_M2_PER_UNIT = {"W/m2": 1, "kW/m2": 1000, "MJ/m2": 1e6 / 3600, "J/cm2": 1e4 / 3600}


def weather(first="2023-07-10", days=3, cloudiness=0.5, seed=0):
    return simulated_ghi(first, days, 48, 11, cloudiness, seed)


def brightest_start(found):
    return found.table("readings").set_index("start").value.idxmax()


@pytest.mark.parametrize(
    ("clock", "stamp", "cloudiness"),
    [
        *(("Europe/Berlin", "end", 0.7), ("Europe/Berlin", "middle", 1), ("+01:00", "end", 1)),
        *(("+01:00", "middle", 0.3), ("UTC", "start", 1), ("UTC", "end", 0.7)),
    ],
)
def test_three_days_of_hours_land_at_their_true_times(start, clock, stamp, cloudiness):
    ghi = weather(cloudiness=cloudiness)
    hours = logged(ghi, "1h", clock, stamp)
    found = start(hours.rename("GHI (W/m2)"), site=SITE)
    true_start = hours.idxmax().tz_localize(clock) - pd.Timedelta(
        hours={"start": 0, "middle": 0.5, "end": 1}[stamp]
    )
    assert brightest_start(found) == true_start
    assert "clock-shift" not in found.findings()


@pytest.mark.parametrize("unit", W_M2_PER_UNIT)
def test_clock_and_unit_are_found_together(start, unit):
    ghi = weather(days=12, cloudiness=0.4)
    found = start(logged(ghi, "1h", "UTC") / W_M2_PER_UNIT[unit], site=SITE)
    wanted = max(day_total(ghi, f"2023-07-{day}", SITE["timezone"]) for day in range(10, 22))
    assert f"in {unit}: {wanted:.0f} Wh/m²" in found.summary
    assert (found.log["clock"], f"taken to be in {unit}" in found.warnings) == ("UTC", unit != "W/m2")


def test_dull_days_or_another_unit_are_marked_in_the_settings(start):
    found = start(logged(weather(cloudiness=1)), site=SITE)
    assert "If it is in J/cm2" in found.warnings
    assert "# Check: " in found.text and "the unit is assumed" in found.text


def test_the_sun_outweighs_a_stated_unit_with_a_warning(start):
    found = start(logged(weather(cloudiness=0.2)).rename("GHI (W/m2)") / 1000, site=SITE)
    assert found.columns["ghi"]["unit"] == "kW/m2" and "is said to be in W/m2" in found.warnings


@pytest.mark.parametrize("channels", [["GHI", "DHI", "DNI"], ["DNI"], ["DHI"]])
def test_millivolts_under_good_names_are_never_watts(start, channels):
    ghi = logged(weather(cloudiness=0.2), "10min")
    frame = pd.DataFrame({"GHI": ghi, "DHI": 0.3 * ghi, "DNI": 25 * ghi**0.5})[channels] * 0.008
    found = start(frame, site=SITE)
    assert all(f'"{name}"' in found.warnings for name in channels)
    assert all(isinstance(column, dict) and column["unit"] != "W/m2" for column in found.columns.values())


def test_an_odd_offset_is_the_last_resort(start):
    found = start(logged(weather(), "1h", "-05:00"), site=SITE)
    assert found.log["clock"] == "-05:00" and "in local time, standard time or UTC" in found.warnings
    assert "clock-shift" not in found.findings()


def test_a_clock_that_is_a_few_minutes_off_keeps_its_zone(start):
    found = start(logged(weather(cloudiness=0.1), "1min", "Europe/Berlin").shift(freq="8min"), site=SITE)
    assert (found.log.get("clock"), found.log["stamp"], found.warnings) == (None, "end", "")


def test_local_time_written_as_unix_time_is_corrected(start):
    ghi = logged(weather(), "10min", "Europe/Berlin")
    found = start(ghi.set_axis(ghi.index.as_unit("s").astype("int64").rename("timestamp")), site=SITE)
    assert "local time (+02:00)" in found.warnings
    assert brightest_start(found) == ghi.idxmax().tz_localize("Europe/Berlin") - pd.Timedelta("10min")
    assert f": {found.table('daily').wh_m2.max():.0f} Wh/m²" in found.summary


def test_a_wrong_sign_of_the_latitude_is_named(start):
    assert "those at latitude 48" in start(logged(weather()), site=SITE | {"latitude": -48}).warnings


def test_spikes_mislead_neither_the_fit_nor_the_summary(start):
    ghi = logged(weather(cloudiness=0.2), "10min")
    found = start(ghi.mask(ghi.index.strftime("%H%M") == "0120", 5e5), site=SITE)
    assert (found.log["clock"], found.columns) == ("UTC", {"ghi": "GHI"})
    assert f": {found.table('daily').wh_m2.max():.0f} Wh/m²" in found.summary


def test_a_sensor_that_shows_no_daylight_is_not_passed_in_silence(start):
    assert "No daylight shows" in start(-logged(weather()), site=SITE).warnings


def test_a_long_log_shows_its_summer_time(start):
    minutes = logged(weather("2023-01-01", 150), "2min", "Europe/Berlin")
    found = start(minutes, site=SITE)
    assert (found.log.get("clock"), found.warnings) == (None, "")


def test_the_summary_gives_the_total_that_a_run_does(start):
    found = start(logged(weather(cloudiness=0.2), "10min"), site=SITE)
    best = found.table("daily").set_index("date").wh_m2
    assert f"Its sunniest day is {best.idxmax():%Y-%m-%d}" in found.summary and "Clock: UTC" in found.summary
    assert f'ghi = "GHI", in W/m2: {best.max():.0f} Wh/m² (clear sky: 8' in found.summary


def test_a_day_brighter_than_a_clear_sky_is_pointed_out(start):
    found = start(logged(weather(cloudiness=0)).rename("GHI (W/m2)") * 1.6, site=SITE)
    assert "where a clear sky gives" in found.warnings
