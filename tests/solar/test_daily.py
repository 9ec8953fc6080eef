import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltcore.solar import MeanDays

KLEIN_DAYS = np.array([17, 47, 75, 105, 135, 162, 198, 228, 258, 288, 318, 344])


def summed_beam_ratio(latitude, tilt, azimuth):
    """RB by pvlib's geometry, summed over the day in small steps."""
    declination = pvlib.solarposition.declination_cooper69(KLEIN_DAYS)[:, None]
    hour_angle = np.linspace(-np.pi, np.pi, 3601)[:-1] + np.pi / 3600
    zenith = pvlib.solarposition.solar_zenith_analytical(np.radians(latitude), hour_angle, declination)
    bearing = pvlib.solarposition.solar_azimuth_analytical(
        np.radians(latitude), hour_angle, declination, zenith
    )
    facing = pvlib.irradiance.aoi_projection(tilt, azimuth, np.degrees(zenith), np.degrees(bearing))
    is_up = zenith < np.pi / 2
    return (np.maximum(facing, 0) * is_up).sum(axis=1) / (np.cos(zenith) * is_up).sum(axis=1)


@given(st.floats(-62, 62), st.floats(0, 90), st.floats(0, 360))
def test_the_beam_ratio_is_the_integral_for_any_plane(latitude, tilt, azimuth):
    ours = MeanDays(latitude).beam_ratio(np.array([tilt]), azimuth)[:, 0]
    assert ours == pytest.approx(summed_beam_ratio(latitude, tilt, azimuth), rel=3e-3, abs=3e-3)


def test_a_north_wall_is_lit_twice_on_a_summer_day_and_never_in_winter():
    ratio = MeanDays(40).beam_ratio(np.array([90.0]), 0)[:, 0]
    assert ratio[5] == pytest.approx(summed_beam_ratio(40, 90, 0)[5], rel=3e-3)
    assert ratio[11] == pytest.approx(0)


def test_extraterrestrial_sum_at_the_equator():
    # On 16 March the sun is 2.42° south: 24/π hours of 1.367 kW/m², times 1.0091 for its distance.
    assert MeanDays(0).extra_kwh_m2[2, 0] == pytest.approx(24 / np.pi * 1.367 * 1.0091 * 0.99911, rel=1e-4)


def test_diffuse_from_global_alone_stays_within_the_global():
    days = MeanDays(30)
    top = days.extra_kwh_m2[:, 0]
    assert days.diffuse_kwh_m2(top / 2) == pytest.approx(top / 2 * 0.435)
    assert not days.diffuse_kwh_m2(top * 0.9).any()


@pytest.mark.parametrize("model", ["hay", "isotropic"])
def test_a_flat_plane_gets_the_global_even_in_the_polar_night(model):
    days = MeanDays(78)
    ghi = days.extra_kwh_m2[:, 0] / 2 + 0.01
    tilted = days.tilted_kwh_m2(
        ghi, ghi / 2, tilt_deg=np.array([0.0, 90]), azimuth_deg=180, albedo=0.2, model=model
    )
    assert tilted[:, 0] == pytest.approx(ghi)
    assert tilted[11, 1] == pytest.approx(0.01 * (0.5 + 0.1))


def test_twilight_at_the_edge_of_the_polar_night_is_not_taken_for_beam():
    # On November's mean day at 69.7° N the sun stays under 1.5°. A wall cannot beat a clear sky at that height.
    days, ghi = MeanDays(69.7), np.full(12, 0.04)
    wall = days.tilted_kwh_m2(
        ghi,
        days.diffuse_kwh_m2(ghi),
        tilt_deg=np.array([90.0]),
        azimuth_deg=180,
        albedo=0.2,
        model="isotropic",
    )
    cleanest = pvlib.clearsky.simplified_solis(1.5, aod700=0.02, precipitable_water=0.3)["dni"]
    assert 0.04 < wall[10, 0] < days.daylight_h[10, 0] * cleanest / 1000
