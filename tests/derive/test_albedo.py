"""Measured albedo. The planes are walls that pvlib simulated over ground of a known albedo."""

import numpy as np
import pytest

from schemas.errors import SettingsError
from tests.stations import THREE, ingested, make_station, save_frame, simulated_clear_days
from tiltcore import load_station, read_table

ALBEDO_BY_DAY = {1: 0.6, 2: 0.35}


def plane(name):
    return f'[[planes]]\nname = "{name}"\ntilt = 90\nazimuth = 180'


@pytest.fixture(scope="module")
def days():
    days = simulated_clear_days("2024-03-01", days=2, step="5min", tilt=90)[:-1]
    albedo = days.index.day.map(ALBEDO_BY_DAY).to_numpy()
    return days.assign(
        poa=days.poa + (albedo - 0.2) * days.ghi / 2, albedo=albedo, reflected=albedo * days.ghi
    )


def errors_w_m2(folder, frame, columns, name="poa"):
    """The isotropic model's hourly errors, by the day of the month."""
    save_frame(make_station(folder, f'{THREE}, {name} = "poa"{columns}', more=plane(name)), "a.csv", frame)
    hours = ingested(folder, "modelled").query("model == 'isotropic'")
    return (hours.modelled_w_m2 - hours.measured_w_m2).abs().groupby(hours.start.dt.day).max()


@pytest.mark.parametrize(
    "columns",
    [', reflected = "reflected"', ', albedo = "albedo"', ', albedo = { column = "pct", unit = "%" }'],
)
def test_the_models_use_the_measured_albedo(tmp_path, days, columns):
    assert errors_w_m2(tmp_path, days.assign(pct=100 * days.albedo), columns).max() < 0.3
    summed = set(read_table(tmp_path, "daily").channel)
    assert "albedo" not in summed and ("reflected" in summed) == ("reflected" in columns)


def test_noise_a_low_sun_and_gaps_do_not_spoil_it(tmp_path, days):
    noisy = days.reflected + np.random.default_rng(1).normal(0, 3, len(days))
    albedo = (noisy / days.ghi).mask(days.ghi < 40, 0.99).mask(days.index.hour.isin([11, 12]))
    assert errors_w_m2(tmp_path, days.assign(albedo=albedo), ', albedo = "albedo"').max() < 3


def test_a_day_on_which_the_sensor_is_off_takes_the_albedo_of_the_settings(tmp_path, days):
    off = days.assign(reflected=days.reflected.mask(days.index.day == 2, 0.3))
    errors = errors_w_m2(tmp_path, off, ', reflected = "reflected"')
    noon_ghi = days.ghi["2024-03-02 12:05":"2024-03-02 13:00"].mean()
    assert errors.tolist() == pytest.approx([0, (0.35 - 0.2) * noon_ghi / 2], abs=0.3)
    assert read_table(tmp_path, "daily").query("channel == 'reflected'").wh_m2.isna().tolist() == [
        False,
        True,
    ]


@pytest.mark.parametrize("name", ["albedo", "reflected"])
def test_a_plane_may_have_the_name_of_a_ground_channel(tmp_path, name):
    day = simulated_clear_days("2024-03-01", step="5min", tilt=90)
    assert errors_w_m2(tmp_path, day, "", name).max() < 0.3
    total = read_table(tmp_path, "daily").query("channel == @name").wh_m2.item()
    assert total == pytest.approx(day.poa.sum() / 12, abs=0.01)


def test_albedo_is_no_irradiance(tmp_path):
    with pytest.raises(SettingsError, match="use one of fraction, %"):
        load_station(make_station(tmp_path, 'albedo = { column = "a", unit = "W/m2" }'))
