import shutil
from datetime import date

import numpy as np
import pandas as pd
import pvlib
import pytest

from schemas.errors import SettingsError
from tests.advice.support import (
    TMY3,
    add_hours,
    dates_of,
    in_months,
    monthly,
    recommend,
    simulated_hours,
    stocked,
    tilts_of,
    typical_hours,
    write_settings,
    years_later,
)
from tiltcore.design import read_weather, station_tilts, study_tilt
from tiltcore.store import record_move, table_rows, writing
from tiltcore.studies.receiver import sun_of
from tiltcore.studies.weather_year import Place

VIEWS = ("tilts", "schedules", "earnings", "planned_moves", "collectors", "tilt_curves", "tilt_notes")
ROOF = '[[collectors]]\nname = "roof"\narea = 24\ntilt = 15\npositions = [15, 30, 45, 60]\n'
OCTOBER = date(2023, 10, 3)


def pvlib_kwh_m2(hours, tilt):
    sun = sun_of(hours)
    azimuth_deg = np.degrees(np.arctan2(sun.east, sun.north)) % 360
    sky = (sun.zenith_deg, azimuth_deg, hours["dni"], hours["ghi"], hours["dhi"])
    return pvlib.irradiance.get_total_irradiance(tilt, 180, *sky, albedo=0.2)["poa_global"].sum() / 1000


def test_advice_gives_the_notch_and_the_gain(tmp_path):
    october = in_months(typical_hours(), 10)
    energy = {tilt: pvlib_kwh_m2(october, tilt) for tilt in (15, 30, 45, 60)}
    with stocked(tmp_path, typical_hours(), f'model = "isotropic"\n{ROOF}') as (station, store):
        said = recommend(station, store, OCTOBER)
        (advice,) = table_rows(store, "advice")
    assert max(energy, key=energy.get) == 45
    told = [advice[name] for name in ("issued", "month", "action", "from_tilt", "to_tilt", "basis")]
    assert told == [OCTOBER, "2023-10", "move", 15, 45, "measured"]
    assert advice["gain_pct"] == pytest.approx(100 * (energy[45] / energy[15] - 1), abs=0.01)
    assert advice["gain_kwh"] == pytest.approx(24 * (energy[45] - energy[15]), abs=0.1)
    assert said == [advice["message"]]
    assert said[0].startswith('Move "roof" from 15° to 45° for October 2023.')


def test_advice_is_issued_once_whatever_readings_and_moves_follow(tmp_path):
    with stocked(tmp_path, in_months(typical_hours(), 9), ROOF) as (station, store):
        recommend(station, store, OCTOBER)
        first = table_rows(store, "advice")
        add_hours(store, in_months(typical_hours(), 10))
        record_move(station, store, "roof", date(2023, 10, 4), 45)
        assert recommend(station, store, date(2023, 10, 24)) == []
        assert table_rows(store, "advice") == first
        recommend(station, store, date(2023, 10, 25))
        assert [(row["month"], row["from_tilt"]) for row in table_rows(store, "advice")][1:] == [
            ("2023-11", 45)
        ]


def test_a_second_run_writes_nothing_and_pieces_equal_a_rebuild(tmp_path):
    hours = typical_hours()
    with stocked(tmp_path / "pieces", in_months(hours, *range(7, 13)), ROOF) as (station, store):
        recommend(station, store, date(2023, 9, 3))
        add_hours(store, in_months(hours, *range(1, 7)))
        recommend(station, store, OCTOBER)
        pieces = [table_rows(store, view) for view in VIEWS]
    before = station.store_path.read_bytes()
    with writing(station) as store:
        assert recommend(station, store, OCTOBER) == []
    assert station.store_path.read_bytes() == before
    with stocked(tmp_path / "whole", hours, ROOF) as (station, store):
        recommend(station, store, OCTOBER)
        assert [table_rows(store, view) for view in VIEWS] == pieces


@pytest.mark.parametrize("day", [2, 26])
def test_following_the_advice_keeps_to_the_limit(tmp_path, day):
    with stocked(tmp_path, typical_hours(), ROOF + "moves_per_year = 2") as (station, store):
        for month in range(6, 22):
            today = date(2023 + month // 12, month % 12 + 1, day)
            recommend(station, store, today)
            if (advice := table_rows(store, "advice")[-1])["action"] == "move":
                record_move(station, store, "roof", today, advice["to_tilt"])
        moves = [row["action"] == "move" for row in table_rows(store, "advice")]
    assert np.convolve(moves, np.ones(12)).max() == 2
    assert sum(moves) >= 3


@pytest.mark.parametrize(("day", "month"), [(3, "2023-10"), (26, "2023-11")])
def test_a_move_recorded_before_the_advice_does_not_pass_for_following_it(tmp_path, day, month):
    today = date(2023, 10, day)
    with stocked(tmp_path, typical_hours(), ROOF) as (station, store):
        record_move(station, store, "roof", today, 30)
        assert recommend(station, store, today)[0].startswith('Move "roof" from 30°')
        add_hours(store, years_later(in_months(typical_hours(), 1), 1))
        recommend(station, store, today)
        assert table_rows(store, "collectors")[0]["next_move"] == month


def test_the_curves_table_is_the_energy_at_each_whole_degree(tmp_path):
    with stocked(tmp_path, typical_hours(), 'model = "isotropic"') as (station, store):
        recommend(station, store, OCTOBER)
        curves = {(row["period"], row["tilt"]): row["kwh_m2"] for row in table_rows(store, "tilt_curves")}
    assert len(curves) == 13 * 91
    assert curves["12", 90] == pytest.approx(pvlib_kwh_m2(in_months(typical_hours(), 12), 90), rel=1e-3)
    assert curves["year", 37] == pytest.approx(pvlib_kwh_m2(typical_hours(), 37), rel=1e-3)


def test_an_unknown_position_gives_a_tilt_and_no_gain(tmp_path):
    with stocked(tmp_path, typical_hours()) as (station, store):
        (message,) = recommend(station, store, OCTOBER)
        (advice,) = table_rows(store, "advice")
        assert advice["to_tilt"] == round(tilts_of(store)["10"]["tilt"])
    assert [advice[name] for name in ("action", "from_tilt", "gain_pct", "gain_kwh")] == [
        "move",
        None,
        None,
        None,
    ]
    assert "present tilt is not known" in message


def test_a_small_gain_is_a_hold(tmp_path):
    with stocked(tmp_path, typical_hours(), '[[collectors]]\nname = "a"\ntilt = 44') as (station, store):
        (message,) = recommend(station, store, OCTOBER)
        (advice,) = table_rows(store, "advice")
    assert [advice[name] for name in ("action", "from_tilt", "to_tilt", "gain_kwh")] == ["hold", 44, 44, 0]
    assert "under the 0.5 % worth a move" in message


def test_each_collector_keeps_to_its_own_kind_range_and_limit(tmp_path):
    collectors = """
        [[collectors]]
        name = "x'; --"
        kind = "pv"
        efficiency_pct = 10
        temp_coefficient_pct = 0
        moves_per_year = 5
        [[collectors]]
        name = "heat"
        [[collectors]]
        name = "narrow"
        min_tilt = 20.25
        max_tilt = 40
    """
    with stocked(tmp_path, typical_hours(), collectors) as (station, store):
        assert len(recommend(station, store, OCTOBER)) == 3
        pv, heat, narrow = (tilts_of(store, one.name) for one in station.collectors)
        schedules = {row["moves"]: row["year_kwh_m2"] for row in table_rows(store, "schedules", "x'; --")}
    assert monthly(pv, "kwh_m2") == pytest.approx(monthly(heat, "kwh_m2") / 10, abs=0.001)
    assert monthly(narrow, "tilt") == pytest.approx(monthly(heat, "tilt").clip(20.25, 40))
    assert list(schedules) == [1, 2, 3, 4, 5, 6, 12]
    assert list(schedules.values()) == sorted(schedules.values())
    assert (schedules[1], schedules[12]) == (pv["year"]["kwh_m2"], pv["year"]["monthly_kwh_m2"])
    assert station_tilts(tmp_path)["heat"][9].tilt == heat["10"]["tilt"]


def test_the_range_within_one_percent_and_wangs_mean(tmp_path):
    with stocked(tmp_path, typical_hours(), 'model = "isotropic"') as (station, store):
        recommend(station, store, OCTOBER)
        tilts = tilts_of(store)
    winter, hours = tilts["winter"], in_months(typical_hours(), 10, 11, 12, 1, 2, 3)
    for edge in ("low", "high"):
        assert pvlib_kwh_m2(hours, winter[edge]) == pytest.approx(0.99 * winter["kwh_m2"], rel=4e-4)
    weighted = np.average(monthly(tilts, "tilt"), weights=monthly(tilts, "kwh_m2"))
    assert tilts["year"]["weighted_tilt"] == pytest.approx(weighted, abs=0.05)


def test_advice_says_how_much_the_model_and_the_year_matter(tmp_path):
    october = in_months(typical_hours(), 10)
    dull = years_later(october.assign(dni=0.0, dhi=october["ghi"] / 2, ghi=october["ghi"] / 2), 1)
    with stocked(tmp_path, pd.concat([typical_hours(), dull])) as (station, store):
        recommend(station, store, date(2024, 10, 1))
        recommend(station, store, date(2024, 11, 1))
        twice, once = table_rows(store, "advice")
    by_model = [
        round(study_tilt(read_weather(TMY3), model=name).monthly_tilt[10])
        for name in ("isotropic", "ma-iqbal")
    ]
    assert once["model_low"] <= min(by_model) < max(by_model) <= once["model_high"]
    assert 0 < once["model_loss_pct"] < 1
    assert (once["years"], once["year_low"]) == (1, None)
    assert (twice["years"], twice["year_low"]) == (2, 0)
    assert twice["year_high"] == round(study_tilt(read_weather(TMY3)).monthly_tilt[9])


def test_earnings_are_against_staying_fixed_on_the_hours_that_came(tmp_path):
    december = in_months(typical_hours(), 12)
    after = december[dates_of(december).day >= 10]
    with stocked(tmp_path, typical_hours(), f'model = "isotropic"\n{ROOF}') as (station, store):
        record_move(station, store, "roof", date(2022, 12, 10), 60)
        recommend(station, store, OCTOBER)
        (earned,) = table_rows(store, "earnings")
    assert (earned["month"], earned["fixed_tilt"]) == ("2022-12", 15)
    assert earned["gain_kwh"] == pytest.approx(
        24 * (pvlib_kwh_m2(after, 60) - pvlib_kwh_m2(after, 15)), rel=2e-3
    )


def test_the_plan_follows_settings_that_changed_after_the_advice(tmp_path):
    with stocked(tmp_path, typical_hours(), ROOF) as (station, store):
        recommend(station, store, OCTOBER)
        assert table_rows(store, "collectors")[0]["next_move"] == "2023-10"
        assert (
            recommend(write_settings(tmp_path, ROOF.replace("tilt = 15", "tilt = 45")), store, OCTOBER) == []
        )
        assert table_rows(store, "collectors")[0]["next_move"] == "2023-11"


def test_half_a_day_gives_estimated_tilts_but_no_advice(tmp_path):
    with stocked(tmp_path, typical_hours().iloc[:7]) as (station, store):
        assert recommend(station, store, OCTOBER) == []
        assert {row["basis"] for row in tilts_of(store).values()} == {"estimated"}
        assert "needs 8 hours" in table_rows(store, "collectors")[0]["note"]


def test_a_typical_year_stands_in_for_the_months_not_measured(tmp_path):
    shutil.copyfile(TMY3, tmp_path / "typical.csv")
    june = in_months(typical_hours(), 6)
    dim = june.assign(**{name: june[name] / 2 for name in ("ghi", "dni", "dhi")})
    with stocked(tmp_path, dim, 'typical_year = "typical.csv"') as (station, store):
        assert "typical year" in recommend(station, store, OCTOBER)[0]
        tilts = tilts_of(store)
    typical = study_tilt(read_weather(TMY3)).periods
    assert list(monthly(tilts, "basis")) == ["typical-year"] * 5 + ["measured"] + ["typical-year"] * 6
    assert tilts["1"]["kwh_m2"] == typical[0].kwh_m2
    assert tilts["6"]["flat_kwh_m2"] == pytest.approx(typical[5].flat_kwh_m2 / 2, rel=0.002)
    assert study_tilt(read_weather(tmp_path)).annual_tilt == tilts["year"]["tilt"]


def test_a_typical_year_alone_gives_advice_and_a_wrong_one_is_named(tmp_path):
    shutil.copyfile(TMY3, tmp_path / "typical.csv")
    with stocked(tmp_path, typical_hours().iloc[:0], 'typical_year = "typical.csv"') as (station, store):
        assert len(recommend(station, store, OCTOBER)) == 1
        (tmp_path / "typical.csv").write_text("time,ghi\n", encoding="utf-8")
        with pytest.raises(SettingsError, match=r"typical_year.*neither an EPW"):
            recommend(station, store, OCTOBER)


def test_advice_from_the_typical_year_of_another_latitude_says_so(tmp_path):
    shutil.copyfile(TMY3, tmp_path / "typical.csv")
    far, hours = Place(-34, 151, 0, 10 * 3600), typical_hours().iloc[:0]
    with stocked(tmp_path, hours, 'typical_year = "typical.csv"', far) as (station, store):
        assert "is for latitude 36.1, but the station is at -34" in recommend(station, store, OCTOBER)[0]


SVALBARD = Place(78, 15, 0, 3600)


def test_december_at_78_north_gives_no_tilts_and_no_advice(tmp_path):
    with stocked(tmp_path, in_months(simulated_hours(SVALBARD), 12), place=SVALBARD) as (station, store):
        assert recommend(station, store, date(2022, 12, 20)) == []
        assert not tilts_of(store)
        assert "No advice" in table_rows(store, "collectors")[0]["note"]


def test_june_at_78_north_counts_the_sun_from_the_north_and_advises_nothing_for_december(tmp_path):
    walls = '[[collectors]]\nname = "default"\n[[collectors]]\nname = "north"\nazimuth = 0\npositions = [90]'
    june = in_months(simulated_hours(SVALBARD), 6)
    with stocked(tmp_path, june, walls, SVALBARD) as (station, store):
        assert len(recommend(station, store, date(2022, 6, 20))) == 2
        assert recommend(station, store, date(2022, 12, 1)) == []
        assert "no sun" in table_rows(store, "collectors")[0]["note"]
        assert (tilts_of(store)["12"]["tilt"], tilts_of(store)["12"]["kwh_m2"]) == (None, 0)
        assert tilts_of(store, "north")["6"]["kwh_m2"] > 2 * (june["dhi"] * june["duration_h"]).sum() / 1000


def test_at_34_south_seasons_swap_and_a_pole_facing_collector_is_not_turned_round(tmp_path):
    place = Place(-34, 151, 0, 10 * 3600)
    collectors = '[[collectors]]\nname = "default"\n[[collectors]]\nname = "wrong"\nazimuth = 180'
    with stocked(tmp_path, simulated_hours(place), collectors, place) as (station, store):
        recommend(station, store, OCTOBER)
        right, wrong = tilts_of(store), tilts_of(store, "wrong")
    assert right["year"]["tilt"] == pytest.approx(34, abs=4)
    assert right["12"]["tilt"] < right["summer"]["tilt"] < right["winter"]["tilt"] < right["6"]["tilt"]
    assert wrong["year"]["tilt"] == 0


def test_in_the_tropics_a_collector_lies_flat_while_the_sun_is_behind_it(tmp_path):
    place = Place(5, 100, 0, 7 * 3600)
    with stocked(tmp_path, simulated_hours(place), place=place) as (station, store):
        recommend(station, store, OCTOBER)
        tilts = monthly(tilts_of(store), "tilt")
    assert not tilts[4:8].any()
    assert tilts[11] > 28
