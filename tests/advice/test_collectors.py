"""The keys for heat, rows, the horizon and limits: what is refused, and how they reach the advice."""

import json
import shutil
import tomllib
from datetime import date
from itertools import product

import numpy as np
import pytest

from schemas.errors import SettingsError, UsageError
from schemas.settings import Collector
from schemas.settings.horizon import read_skyline
from tests.advice.support import (
    TMY3,
    in_months,
    monthly,
    recommend,
    simulated_hours,
    stocked,
    tilts_of,
    typical_hours,
    write_settings,
)
from tiltcore.design import read_weather, study_tilt
from tiltcore.store import record_move, table_rows
from tiltcore.studies import Place

FIELD = '[[collectors]]\nname = "field"\n'
HEAT = "eta0 = 0.745\na1 = 2.067\na2 = 0.009\nkd = 0.93\niam = 0.9\nfluid_temp = 78\n"
ROWS = "rows = 4\nrow_pitch = 3.1\nlength = 2.272\n"
SNOW = "min_tilt = [70, 70, 0, 0, 0, 0, 0, 0, 0, 0, 0, 70]\n"
STORMS = "max_tilt = [90, 90, 90, 90, 90, 90, 20, 20, 20, 90, 90, 90]\n"
OCTOBER, EQUATOR = date(2023, 10, 3), Place(2, 105, 0, 7 * 3600)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (HEAT.replace("0.745", "74.5"), "eta0 = 74.5: give a share"),
        ("rows = 4\nrow_pitch = 3100\nlength = 2.2", "0.1 to 100 metres"),
        (HEAT.replace("2.067", "-2.067"), "a1 = -2.067"),
        (HEAT.replace("0.009", "9"), "a2 = 9"),
        (HEAT.replace("0.93", "93"), "kd = 93"),
        (HEAT.replace("78", "351"), "250 °C"),
        (HEAT.replace("78", "[50, 60]"), "twelve"),
        (HEAT.replace("iam = 0.9", "iam = [1, 0.9, 0]"), "9 values"),
        (HEAT.replace("iam = 0.9", "iam = 0.09"), "at 50°"),
        (HEAT.replace("iam = 0.9", "iam = [0, 0.3, 0.6, 0.8, 0.9, 1, 1, 1, 1]"), "rises"),
        (HEAT + 'kind = "pv"', "no figures for heat"),
        ("eta0 = 0.7\nfluid_temp = 50", "needs eta0 and a1"),
        ("fluid_temp = 50", "or a type"),
        ('type = "flat-plate"', "needs fluid_temp"),
        ('type = "flat"\nfluid_temp = 50', "flat-plate"),
        ("rows = 4\nlength = 2", "need row_pitch"),
        ("row_pitch = 3\nlength = 2", "needs rows"),
        (ROWS.replace("2.272", "2272"), "metres"),
        (ROWS.replace("3.1", "2"), "collide at 0°.*29° or more"),
        (ROWS.replace("3.1", "2") + "positions = [-40, 40]", "collide at 0°"),
        (ROWS.replace("3.1", "2") + "min_tilt = 30\ntilt = 20", "collide at 20°"),
        ("horizon = [[-60, 5]]", "clockwise from north"),
        ("horizon = [[5, 120]]", "0 to 90"),
        ("horizon = []", "give points"),
        ("min_tilt = -100", "-90 to 90"),
        (SNOW + "max_tilt = 60", "above max_tilt = 60 in January"),
        (SNOW + "positions = [15, 45]", "none of the positions.*January"),
        (SNOW + STORMS + "moves_per_year = 1", "take 2 moves a year"),
    ],
)
def test_figures_that_no_collector_has_are_refused(tmp_path, keys, cause):
    with pytest.raises(SettingsError, match=cause):
        write_settings(tmp_path, FIELD + keys)


def test_heat_and_rows_reach_every_table_and_are_named(tmp_path):
    settings = f'{FIELD}{HEAT}{ROWS}tilt = 10\narea = 500\n[[collectors]]\nname = "open"\n'
    with stocked(tmp_path, typical_hours(), settings) as (station, store):
        record_move(station, store, "field", date(2022, 12, 1), 55)
        message, _ = recommend(station, store, date(2023, 6, 3))
        for view in ("tilts", "tilt_curves", "schedules", "advice", "planned_moves", "earnings"):
            assert {row["energy"] for row in table_rows(store, view, "field")} == {"heat"}
        curves = {
            (row["period"], row["tilt"]): row["kwh_m2"] for row in table_rows(store, "tilt_curves", "field")
        }
        (earned,), (advice,) = (table_rows(store, view, "field") for view in ("earnings", "advice"))
        field, light = tilts_of(store, "field"), tilts_of(store, "open")
    assert "kWh of useful heat from 500 m²" in message
    assert (earned["kwh_m2"], earned["fixed_kwh_m2"]) == pytest.approx(
        (curves["12", 55], curves["12", 10]), abs=0.002
    )
    assert advice["gain_kwh"] == pytest.approx(
        500 * (curves["6", advice["to_tilt"]] - curves["6", 55]), abs=0.5
    )
    assert light["year"]["energy"] == "irradiation"
    assert field["year"]["kwh_m2"] < 0.5 * light["year"]["kwh_m2"]
    assert field["year"]["tilt"] < light["year"]["tilt"] - 5
    assert (monthly(field, "tilt") % 1).any()
    study = study_tilt(read_weather(tmp_path))
    assert (study.energy, study.annual_tilt) == ("heat", field["year"]["tilt"])
    assert study_tilt(read_weather(tmp_path), collector={"name": "open"}).annual_tilt == light["year"]["tilt"]


def test_the_advice_names_the_figures_and_the_air_that_it_assumes(tmp_path):
    hours = in_months(typical_hours(), 10).assign(temp_air=np.nan)
    with stocked(tmp_path, hours, f'{FIELD}type = "evacuated-tube"\neta0 = 0.6\nfluid_temp = 60') as (
        station,
        store,
    ):
        (message,) = recommend(station, store, OCTOBER)
        assert tilts_of(store, "field")["10"]["basis"] == "estimated"
    assert 'evacuated-tube figures are assumed for "field": a1 1.2, a2 0.006, kd 1 and iam 1.' in message
    assert "Oct: no air temperature is known, so 20 °C is assumed" in message


def test_a_typical_year_lends_heat_its_air_temperature(tmp_path):
    shutil.copyfile(TMY3, tmp_path / "typical.csv")
    hours = in_months(typical_hours(), 1).assign(temp_air=np.nan)
    with stocked(tmp_path, hours, f'typical_year = "typical.csv"\n{FIELD}{HEAT}') as (station, store):
        (message,) = recommend(station, store, date(2023, 1, 3))
        tilts, notes = monthly(tilts_of(store, "field"), "kwh_m2"), str(table_rows(store, "tilt_notes"))
    assert "assumed" not in message
    assert "Jan: the air temperature for heat is the typical year's mean" in notes
    with_its_own_air = study_tilt(read_weather(TMY3), collector=tomllib.loads(HEAT)).periods[0].kwh_m2
    assert tilts[0] == pytest.approx(with_its_own_air, rel=0.05)


def test_months_and_years_without_heat_get_no_tilt_and_say_why(tmp_path):
    pool, place = f'{FIELD}type = "unglazed"\ntilt = 30\nfluid_temp = ', Place(60, 15, 0, 3600)
    hours = simulated_hours(place)
    with stocked(tmp_path, hours, pool + "35", place) as (station, store):
        assert recommend(station, store, date(2023, 12, 3)) == []
        assert (
            'December 2023: "field" gives next to no useful heat'
            in table_rows(store, "collectors")[0]["note"]
        )
        tilts = tilts_of(store, "field")
        assert (tilts["12"]["tilt"], tilts["12"]["kwh_m2"]) == (None, 0)
        assert tilts["6"]["kwh_m2"] > 10
        assert recommend(write_settings(tmp_path, pool + "150", place), store, date(2024, 6, 3)) == []
        assert "Check fluid_temp" in table_rows(store, "collectors")[0]["note"]


def test_near_the_equator_the_advice_says_what_the_limit_costs_and_leans_back_if_it_may(tmp_path):
    collectors = f'{FIELD}tilt = 0\n[[collectors]]\nname = "free"\ntilt = 0\nmin_tilt = -40\n'
    collectors += '[[collectors]]\nname = "north"\nazimuth = 0'
    with stocked(tmp_path, simulated_hours(EQUATOR), collectors, EQUATOR) as (station, store):
        recommend(station, store, date(2023, 6, 3))
        held, free, north = table_rows(store, "advice")
        curves = {name: table_rows(store, "tilt_curves", name) for name in ("free", "north")}
    assert free["to_tilt"] == -north["to_tilt"] == held["unlimited_tilt"] < -20
    assert (held["action"], held["unlimited_gain_pct"]) == ("hold", free["gain_pct"])
    assert f"(leaning the other way) would give {free['gain_pct']:.1f} % more sunlight" in held["message"]
    assert (free["unlimited_tilt"], "Beyond" in free["message"]) == (None, False)
    backwards = {(row["period"], -row["tilt"]): row["kwh_m2"] for row in curves["free"] if row["tilt"] <= 0}
    assert backwards == {(row["period"], row["tilt"]): row["kwh_m2"] for row in curves["north"]}


@pytest.mark.parametrize(
    ("limits", "expected"), [("min_tilt = 50.5", 51), ("min_tilt = 20.2\nmax_tilt = 20.7", 20.7)]
)
def test_advice_is_in_whole_degrees_where_the_limits_hold_one(tmp_path, limits, expected):
    with stocked(tmp_path, typical_hours(), FIELD + limits) as (station, store):
        recommend(station, store, OCTOBER)
        assert table_rows(store, "advice")[0]["to_tilt"] == expected


@pytest.mark.parametrize(
    ("moves", "more"), list(product([2, 3, 12], [SNOW, SNOW + STORMS + "min_gain_pct = 50"]))
)
def test_following_the_advice_keeps_the_monthly_limits(tmp_path, moves, more):
    with stocked(tmp_path, typical_hours(), f"{FIELD}tilt = 30\nmoves_per_year = {moves}\n{more}") as (
        station,
        store,
    ):
        recommend(station, store, OCTOBER)
        collector, tilts = station.collectors[0], tilts_of(store, "field")
        planned = {int(row["month"][5:]) - 1: row["to_tilt"] for row in table_rows(store, "planned_moves")}
        schedules = {row["moves"] for row in table_rows(store, "schedules")}
    tilt = 30
    for month in (9, 10, 11, *range(9)):
        tilt = planned.get(month, tilt)
        assert collector.allows(tilt, month)
        assert collector.allows(tilts[str(month + 1)]["tilt"], month)
    assert len(planned) <= moves
    assert (tilts["year"]["tilt"], 1 in schedules) == ((None, False) if STORMS in more else (70, True))


def test_a_monthly_limit_moves_the_collector_even_at_a_loss(tmp_path):
    with stocked(tmp_path, typical_hours(), f"{FIELD}tilt = 60\n{SNOW}") as (station, store):
        (message,) = recommend(station, store, date(2023, 12, 1))
        (advice,) = table_rows(store, "advice")
    assert (advice["reason"], advice["to_tilt"], advice["gain_pct"] < 0) == ("limit", 70, True)
    assert "to keep within its monthly limits. That costs" in message


def test_notches_may_be_negative_and_limited_by_month():
    collector = Collector(name="a", positions=(-20, 20, 60), max_tilt=[90] * 6 + [30] * 6)
    assert [collector.allows(tilt, 8) for tilt in (-20, 20, 25, 60)] == [True, True, False, False]


# A hill of 20° in the east, and one of 5° in the west.
@pytest.mark.parametrize(
    ("name", "latitude", "text"),
    [
        (
            "pvgis.csv",
            -34,
            "Latitude (deg.): -34\n\nA\t\tH_hor\t\tA_sun(w)\t\tH_sun(w)\n-90\t\t20\t\t1\t\t2\n90\t\t5\t\t3\t\t4\n",
        ),
        (
            "pvgis.json",
            47,
            json.dumps({"outputs": {"horizon_profile": [{"A": -90, "H_hor": 20}, {"A": 90, "H_hor": 5}]}}),
        ),
        ("heights.txt", 47, "0\n20\n0\n5\n"),
        ("north.hor", 47, "Latitude 47.0°, Longitude 15.4°\r\n-90 20\r\n90 5\r\n"),
        ("south.hor", -34, "Azimuth;Height\n-90,0;20,0\n90,0;5,0\n"),
        ("compass.csv", -34, "azimuth,height\n90,20\n270,5\n"),
    ],
)
def test_horizon_files_are_read_clockwise_from_north(tmp_path, name, latitude, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert {point for point in read_skyline(tmp_path / name, latitude) if point[1]} == {(90, 20), (270, 5)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no horizon"),
        ("{}", "no horizon"),
        ("1,2,3\n4,5,6", "no horizon"),
        ("-9,120\n9,3", "height of 120"),
        ("90,5\n170,3", "whole circle"),
    ],
)
def test_a_file_that_gives_no_one_horizon_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError, match=cause):
        read_skyline(tmp_path / "a.csv", 47)


def test_a_horizon_from_a_file_equals_its_points_and_an_edit_is_noticed(tmp_path):
    collectors = (
        f'{FIELD}horizon = "a.hor"\n[[collectors]]\nname = "points"\nhorizon = [[90, 0], [180, 35], [270, 0]]'
    )
    (tmp_path / "a.hor").write_text("-90 0\n0 35\n90 0", encoding="utf-8")
    with stocked(tmp_path, typical_hours(), collectors) as (station, store):
        recommend(station, store, OCTOBER)
        shaded = monthly(tilts_of(store, "field"), "kwh_m2")
        assert list(shaded) == list(monthly(tilts_of(store, "points"), "kwh_m2"))
        assert "highest, 35°, at azimuth 180" in str(table_rows(store, "tilt_notes"))
        (tmp_path / "a.hor").write_text("-90 0\n90 0", encoding="utf-8")
        recommend(station, store, OCTOBER)
        share = shaded / monthly(tilts_of(store, "field"), "kwh_m2")
        assert share[11] < 0.6 < 0.95 < share[5] < 1  # December loses its midday sun, and June some sky
        (tmp_path / "a.hor").unlink()
        with pytest.raises(SettingsError, match=r"no file.*no sensor"):
            recommend(station, store, OCTOBER)


def test_a_sensors_shade_is_applied_only_when_asked_for_and_the_advice_says_how(tmp_path):
    collectors = f'{FIELD}[[collectors]]\nname = "asked"\nhorizon = "ghi"\n'
    collectors += '[[collectors]]\nname = "dni"\nhorizon = "dni"\n'
    collectors += '[[collectors]]\nname = "points"\nhorizon = [[150, 0], [150, 36], [210, 36], [210, 0]]'
    with stocked(tmp_path, typical_hours(), collectors) as (station, store):
        store.execute(
            """INSERT INTO internal.shade BY NAME
            SELECT 'ghi' AS channel, a + 2.5 AS azimuth, e AS elevation, 10 AS hours,
                CASE WHEN a BETWEEN 150 AND 205 AND e < 36 THEN 0 ELSE 0.96 END AS beam_share
            FROM range(90, 270, 5) AS azimuths(a), range(23, 70, 2) AS elevations(e);
            INSERT INTO internal.findings BY NAME
            SELECT 'k' AS key, 'shade' AS kind, 'ghi' AS channel, ['ghi'] AS channels, now() AS "first",
                now() AS "last", 5 AS size, '' AS message, true AS is_open, '{}' AS evidence"""
        )
        unasked, asked, unlearned, _ = recommend(station, store, OCTOBER)
        energy = {one.name: list(monthly(tilts_of(store, one.name), "kwh_m2")) for one in station.collectors}
    assert 'add horizon = "ghi"' in unasked
    assert "horizon" not in asked
    assert "No shade has been learned for dni" in unlearned
    assert energy["asked"] == energy["points"]
    assert (
        energy["field"]
        == energy["dni"]
        == [row.kwh_m2 for row in study_tilt(read_weather(TMY3)).periods[:12]]
    )


def test_a_study_keeps_monthly_limits_that_allow_no_fixed_tilt_and_says_what_cannot_be_built():
    weather, snow_and_storms = read_weather(TMY3), {"min_tilt": [70] + [0] * 11, "max_tilt": [90] * 11 + [20]}
    free, limited = study_tilt(weather), study_tilt(weather, collector=snow_and_storms)
    assert limited.monthly_tilt == (70, *free.monthly_tilt[1:11], 20)
    assert limited.annual_tilt == free.annual_tilt
    assert any("no one tilt all year" in note for note in limited.notes)
    close_rows = {"rows": 3, "row_pitch": 2, "length": 2.3, "min_tilt": 30}
    assert any(
        "collide at 0° and 10°" in one for one in study_tilt(weather, roof=10, collector=close_rows).notes
    )
