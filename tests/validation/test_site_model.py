from datetime import date

import numpy as np
import pandas as pd
import pvlib
import pytest

from tests.stations import THREE, make_station, save_frame, simulated_clear_days
from tests.support import copy_station
from tiltcore import load_station, read_table, stages
from tiltcore.store import writing
from tiltcore.validation import update_site_model

PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'


def learn(folder):
    """Returns the measured and the modelled W/m² of Perez's and the site model, by plane and hour."""
    station = load_station(folder)
    stages.ingest(station)
    with writing(station) as store:
        update_site_model(station, store)
    rows = read_table(folder, "modelled").rename(columns={"measured_w_m2": "measured"})
    hours = rows.pivot(index=["plane", "start", "measured"], columns="model", values="modelled_w_m2")
    return hours.reindex(columns=["perez", "site"]).reset_index()


def learn_from(folder, frame):
    save_frame(make_station(folder, f'{THREE}, poa = "poa"', more=PLANE), "a.csv", frame)
    return learn(folder)


def rmse_ratios(hours):
    """The site model's over Perez's on the same hours, by plane."""
    hours = hours.dropna()
    squares = (hours[["site", "perez"]].sub(hours.measured, axis=0) ** 2).groupby(hours.plane).sum()
    return np.sqrt(squares.site / squares.perez)


def simulated_log(first, days, step="1h"):
    """Clear days whose plane is lit by pvlib's Perez model. Also gives the sun, and the beam on the plane."""
    frame = simulated_clear_days(first, days, step)
    middles = frame.index.tz_localize("Etc/GMT-8") - pd.Timedelta(step) / 2
    sun = pvlib.solarposition.get_solarposition(middles, 40, 116).set_axis(frame.index)
    extra = pvlib.irradiance.get_extra_radiation(frame.index.day_of_year.to_numpy())
    light = pvlib.irradiance.get_total_irradiance(
        35,
        180,
        sun.apparent_zenith,
        sun.azimuth,
        frame.dni,
        frame.ghi,
        frame.dhi,
        extra,
        albedo=0.2,
        model="perez",
    ).fillna(0)
    return frame.assign(
        poa=light.poa_global, beam=light.poa_direct, azimuth=sun.azimuth, elevation=sun.apparent_elevation
    )


@pytest.fixture(scope="module")
def log():
    return simulated_log("2023-03-01", 100)


@pytest.mark.parametrize(
    ("names", "planes", "most_mean"),
    [
        (("albuquerque", "golden", "reunion", "holzkirchen"), 12, 0.75),
        (("holzkirchen-snow", "golden-global-only"), 5, 0.95),
    ],
)
def test_it_beats_perez_on_days_that_it_has_not_seen(tmp_path, names, planes, most_mean):
    ratios = pd.concat(rmse_ratios(learn(copy_station(name, tmp_path))) for name in names)
    assert len(ratios) == planes
    assert ratios.mean() <= most_mean
    assert ratios.max() <= 1.05


def test_it_has_every_scored_hour_after_seven_days_and_none_before(log, tmp_path):
    hours = learn_from(tmp_path, log[:"2023-03-15"].drop(log["2023-03-04":"2023-03-05"].index))
    assert hours.site.notna().equals(hours.start.dt.day > 9)


def test_a_days_prediction_uses_neither_that_day_nor_later_ones(log, tmp_path):
    dimmed = log.assign(poa=log.poa.where(log.index < "2023-05-01", 0.9 * log.poa))
    changed, sound = (
        learn_from(tmp_path / name, frame).set_index("start").site
        for name, frame in (("a", dimmed), ("b", log))
    )
    pd.testing.assert_series_equal(changed[:"2023-05-01"], sound[:"2023-05-01"], check_exact=True)
    assert changed["2023-05-31"].sum() < 0.93 * sound["2023-05-31"].sum()


def test_it_learns_a_drift(log, tmp_path):
    hours = learn_from(tmp_path, log.assign(poa=log.poa * np.linspace(1, 0.88, len(log))))
    assert rmse_ratios(hours).item() < 0.5


def test_it_does_no_harm_where_the_past_is_no_guide(log, tmp_path):
    factors = np.random.default_rng(1).normal(1, 0.08, 367)[log.index.day_of_year]
    assert rmse_ratios(learn_from(tmp_path, log.assign(poa=log.poa * factors))).item() <= 1.05


def test_it_does_not_steer_tilts(log, tmp_path):
    frame, learned, unlearned = log.assign(poa=0.9 * log.poa), tmp_path / "learned", tmp_path / "unlearned"
    assert rmse_ratios(learn_from(learned, frame)).item() < 0.5
    save_frame(make_station(unlearned, f'{THREE}, poa = "poa"', more=PLANE), "a.csv", frame)
    stages.ingest(unlearned)
    for folder in (learned, unlearned):
        stages.recommend(folder)
    assert "site" not in set(read_table(unlearned, "modelled").model)
    assert len(read_table(learned, "tilts")) == 15
    pd.testing.assert_frame_equal(
        read_table(learned, "tilts"), read_table(unlearned, "tilts"), check_exact=True
    )


def behind_a_wall(log):
    """A wall 25° high stands from azimuth 120° to 165°, and hides no sky."""
    is_hidden = log.azimuth.between(120, 165) & (log.elevation < 25)
    return log.assign(poa=log.poa - log.beam * is_hidden)


@pytest.mark.parametrize("step", ["2min", "15min"])
def test_it_learns_shade_and_takes_no_light_from_the_open_sky(tmp_path, step):
    hours = learn_from(tmp_path, behind_a_wall(simulated_log("2022-12-01", 30, step))).dropna()
    assert rmse_ratios(hours).item() < 0.15
    afternoon = hours[hours.start.dt.hour >= 12]
    np.testing.assert_allclose(afternoon.site, afternoon.measured, rtol=0.02, atol=3)


def test_shade_seen_in_spring_is_expected_in_autumn(tmp_path):
    """The sun's paths of late January come back in mid-November. The days between are not logged."""
    spring, autumn = (simulated_log(first, 14, "10min") for first in ("2023-01-18", "2023-11-15"))
    hours = learn_from(tmp_path, behind_a_wall(pd.concat([spring, autumn])))
    assert rmse_ratios(hours[hours.start.dt.date == date(2023, 11, 15)]).item() < 0.25


def test_a_shadow_on_one_day_is_not_learned(tmp_path):
    log = simulated_log("2022-12-01", 20, "10min")
    log.loc["2022-12-09"] = behind_a_wall(log.loc["2022-12-09"])
    hours = learn_from(tmp_path, log).set_index("start")["2022-12-10":]
    np.testing.assert_allclose(hours.site, hours.measured, rtol=0.02, atol=3)


def test_shade_that_is_gone_is_soon_forgotten(tmp_path):
    log = simulated_log("2022-12-01", 40, "10min")
    log.loc[:"2022-12-20"] = behind_a_wall(log.loc[:"2022-12-20"])
    hours = learn_from(tmp_path, log).set_index("start")
    error = (hours.site - hours.measured).abs()
    assert error["2023-01-04":].max() < 0.1 * error["2022-12-21"].max()


def test_new_days_give_the_rows_of_a_rebuild(tmp_path):
    """The record is longer than the past that an update reads."""
    log = behind_a_wall(simulated_log("2021-08-01", 530, "30min"))
    log["poa"] *= np.random.default_rng(2).normal(1, 0.02, len(log))
    learn_from(tmp_path / "grown", log[:"2023-01-05 11:00"])
    save_frame(tmp_path / "grown", "b.csv", log["2023-01-05 11:30":])
    pd.testing.assert_frame_equal(
        learn(tmp_path / "grown"), learn_from(tmp_path / "whole", log), check_exact=True
    )


def test_at_graz_it_has_at_most_seven_tenths_of_the_error_of_perez(tmp_path):
    assert rmse_ratios(learn(copy_station("graz", tmp_path))).item() <= 0.70
