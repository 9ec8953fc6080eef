"""Tilts on the measured years of Albuquerque and Qiqihar, whole and with faults put in."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from schemas.settings import load_station
from tests.advice.support import ALBEDO, dates_of, in_months, monthly, recommend, tilts_of
from tests.support import copy_station
from tiltcore import stages
from tiltcore.advice import read_record
from tiltcore.store import table_rows, writing
from tiltcore.studies.receiver import Receiver
from tiltcore.studies.tilt_curves import TILTS, YEAR, Rack, sweep_kwh_m2
from tiltcore.studies.weather_year import daylight_hours, whole_year

SOUTH = Receiver(180, "coupled")
# By an independent script: best tilts by month and for the year; kWh/m² flat, best fixed and adjusted monthly.
INDEPENDENT = {
    "albuquerque": ((61, 53, 38, 22, 8, 2, 6, 18, 34, 49, 59, 64, 33), (2040, 2367, 2521)),
    "qiqihar": ((71, 64, 52, 34, 22, 15, 18, 28, 45, 58, 68, 74, 46), (1429, 1868, 1961)),
}


def worked_out(folder):
    stages.ingest(folder)
    station = load_station(folder)
    with writing(station) as store:
        recommend(station, store, date(2025, 1, 10))
        return read_record(station, store), tilts_of(store), table_rows(store, "schedules")


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    return {name: worked_out(copy_station(name, tmp_path_factory.mktemp(name))) for name in INDEPENDENT}


def rack_of(hours, place):
    return Rack(whole_year(hours, place, ALBEDO).curves(SOUTH), TILTS)


def losses_pct(record, parts):
    """Of the year's energy, by the twelve tilts that each part of the record gives, against hindsight."""
    hindsight = rack_of(record.hours, record.place)
    guesses = (rack_of(part, record.place) for part in parts)
    collected = [sum(hindsight.kwh_m2([month], one.best([month]).tilt) for month in YEAR) for one in guesses]
    return 100 * (1 - np.array(collected) / hindsight.adjusted_kwh_m2(YEAR))


@pytest.mark.parametrize("name", INDEPENDENT)
def test_best_tilts_and_their_energy(years, name):
    (record, tilts, _), (expected_tilts, expected_kwh_m2) = years[name], INDEPENDENT[name]
    assert (*monthly(tilts, "tilt"), tilts["year"]["tilt"]) == pytest.approx(expected_tilts, abs=2)
    assert {row["basis"] for row in tilts.values()} == {"measured"}
    # That script does not make up outages, so it is compared with the measured hours alone.
    plain = Rack(sweep_kwh_m2(record.hours, dates_of(record.hours).month.to_numpy() - 1, SOUTH), TILTS)
    sums = (plain.kwh_m2(YEAR, 0), plain.best(YEAR).kwh_m2, plain.adjusted_kwh_m2(YEAR))
    assert sums == pytest.approx(expected_kwh_m2, rel=0.01)


@pytest.mark.parametrize("name", INDEPENDENT)
def test_what_fewer_moves_collect(years, name):
    record, _, schedules = years[name]
    energy = {row["moves"]: row["year_kwh_m2"] for row in schedules}
    at_latitude = rack_of(record.hours, record.place).kwh_m2(YEAR, record.place.latitude)
    print(f"\n{name}: two moves collect {energy[2] / energy[12]:.2%}, and four {energy[4] / energy[12]:.2%}")
    assert 100 * energy[2] / energy[12] == pytest.approx(99.0, abs=0.2)  # that script: 98.9 to 99.1
    assert 100 * energy[4] / energy[12] == pytest.approx(99.6, abs=0.1)
    assert 94 <= round(100 * at_latitude / energy[12]) <= 95


@pytest.mark.parametrize("name", INDEPENDENT)
def test_one_measured_month_gives_tilts_that_lose_little(years, name):
    record = years[name][0]
    losses = losses_pct(record, [in_months(record.hours, known) for known in range(1, 13)])
    print(
        f"\n{name}: one measured month loses {np.mean(losses):.3f} % on average, {max(losses):.3f} % at most"
    )
    assert 0 < np.mean(losses) <= 0.15


@pytest.mark.parametrize("name", INDEPENDENT)
def test_even_one_day_gives_tilts_that_lose_little(years, name):
    record = years[name][0]
    days = [hours for _, hours in record.hours.groupby("day")][3::6]
    losses = losses_pct(record, [hours for hours in days if daylight_hours(hours) >= 6])
    print(f"\n{name}: one measured day loses {np.mean(losses):.3f} % on average, {max(losses):.3f} % at most")
    assert 0 < np.mean(losses) <= 0.15


@pytest.mark.parametrize("name", INDEPENDENT)
def test_ten_days_out_of_every_winter_month_bias_neither_month_nor_year(years, name):
    record, tilts, _ = years[name]
    dates, energies = dates_of(record.hours), []
    for third in range(3):
        is_out = dates.month.isin([10, 11, 12, 1, 2, 3]) & ((dates.day - 1) // 10 == third)
        gappy = rack_of(record.hours[~is_out], record.place)
        assert [gappy.best([month]).tilt for month in YEAR] == pytest.approx(monthly(tilts, "tilt"), abs=2)
        assert gappy.best(YEAR).tilt == pytest.approx(tilts["year"]["tilt"], abs=1)
        energies.append(gappy.best(YEAR).kwh_m2)
    changes = ", ".join(f"{one / tilts['year']['kwh_m2'] - 1:+.1%}" for one in energies)
    print(f"\n{name}: outages change the year's energy by {changes}")
    # The weather of one outage cannot be known. Over all three, its luck cancels and only a bias is left.
    assert np.mean(energies) == pytest.approx(tilts["year"]["kwh_m2"], rel=0.005)


def test_a_tracker_stopped_for_two_months_biases_neither_month_nor_year(years, tmp_path):
    folder = copy_station("albuquerque", tmp_path)
    log = pd.read_csv(folder / "inbox" / "xtrain.csv", index_col=0)
    stopped = log.index.str[5:7].isin(["03", "11"])
    log.loc[stopped, "dni"], log.loc[stopped, "dhi"] = 0.0, log.loc[stopped, "ghi"]
    log.to_csv(folder / "inbox" / "xtrain.csv")
    sound, faulty = years["albuquerque"][1], worked_out(folder)[1]
    assert monthly(faulty, "tilt") == pytest.approx(monthly(sound, "tilt"), abs=2)
    march, november = (faulty[month]["kwh_m2"] / sound[month]["kwh_m2"] - 1 for month in ("3", "11"))
    print(f"\nA stopped tracker changes March's energy by {march:+.1%}, and November's by {november:+.1%}")
    assert faulty["year"]["tilt"] == pytest.approx(sound["year"]["tilt"], abs=1)
    assert faulty["year"]["kwh_m2"] == pytest.approx(sound["year"]["kwh_m2"], rel=0.01)
