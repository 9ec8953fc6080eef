"""Rows, the horizon and useful heat, against pvlib and against sums worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.bifacial import utils

from tests.advice.support import ALBEDO, GREENSBORO, dates_of, in_months, typical_hours, years_later
from tests.suns import sun_from_angles
from tiltcore.solar import Horizon, Rows, ShadedPatch, ThermalCollector, sun_ahead, sun_at
from tiltcore.studies.receiver import Module, Receiver, hourly_output, sun_of
from tiltcore.studies.tilt_curves import SIGNED_TILTS, SweepCache, sweep_each_hour, sweep_kwh_m2
from tiltcore.studies.weather_year import whole_year

IAM = (1, 0.99, 0.97, 0.94, 0.9, 0.82, 0.65, 0.32, 0)
PLATE = ThermalCollector(0.745, 2.067, 0.009, 0.93, IAM, (78,) * 12)
FOUR_ROWS = Rows(4, 3.1, 2.272)
tilts, bearings, ground_cover = st.floats(-90, 90), st.floats(0, 360), st.floats(0.05, 1)


def sunlit_hours():
    """Where pvlib and tiltcore bound the ratio of the beams alike."""
    return typical_hours()[typical_hours().sun_up > 0.1]


def months_of(hours):
    return dates_of(hours).month.to_numpy() - 1


def output(hours, receiver, tilt):
    return hourly_output(hours, months_of(hours), receiver, np.array(tilt))


def angles_of(sun):
    return sun.zenith_deg, np.degrees(np.arctan2(sun.east, sun.north)) % 360


def pvlib_parts(hours, tilt):
    """By Hay's sky, facing south: the incidence, beam with circumsolar, the rest of the sky, and the ground."""
    zenith, azimuth = angles_of(sun_of(hours))
    sky = pvlib.irradiance.haydavies(
        tilt, 180, hours.dhi, hours.dni, hours.extraterrestrial_w_m2, zenith, azimuth, return_components=True
    )
    beam = pvlib.irradiance.beam_component(tilt, 180, zenith, azimuth, hours.dni)
    ground = pvlib.irradiance.get_ground_diffuse(tilt, hours.ghi, 0.2)
    incidence = pvlib.irradiance.aoi(tilt, 180, zenith, azimuth)
    return incidence, beam + sky["poa_circumsolar"], sky["poa_isotropic"], ground


@given(tilts, bearings, ground_cover, st.floats(0, 89), bearings)
def test_row_shade_agrees_with_pvlib(tilt, azimuth, gcr, zenith, sun_azimuth):
    sun = sun_from_angles(np.array([zenith]), np.array([sun_azimuth]))
    cos_incidence = sun.up * np.cos(np.radians(tilt)) + sun_ahead(sun, azimuth) * np.sin(np.radians(tilt))
    theirs = pvlib.shading.shaded_fraction1d(
        zenith, sun_azimuth, azimuth - 90, tilt, collector_width=2, pitch=2 / gcr
    )
    ours = Rows(2, 2 / gcr, 2).shaded_fraction(cos_incidence, sun.up)
    assert ours == pytest.approx(theirs if cos_incidence > 0 else 0, abs=1e-6)


@given(tilts, st.floats(0.05, 0.99))
def test_the_views_of_sky_and_ground_agree_with_pvlib(tilt, gcr):
    rows = Rows(2, 2 / gcr, 2)
    assert rows.sky_view(tilt) == pytest.approx(utils.vf_row_sky_2d_integ(abs(tilt), gcr), abs=1e-6)
    ground = utils.vf_row_ground_2d_integ(
        abs(tilt), gcr, max_rows=5000
    )  # a sum over rows, which ours is the limit of
    assert rows.ground_view(tilt) == pytest.approx(ground, abs=1e-4)


@pytest.mark.parametrize(("tilt", "gcr"), [(10, 0.9), (30, 0.73), (60, 0.5), (85, 0.2)])
def test_a_year_of_light_on_the_inner_rows_agrees_with_pvlibs_infinite_sheds(tilt, gcr):
    hours = sunlit_hours()
    theirs = pvlib.bifacial.infinite_sheds.get_irradiance_poa(
        tilt, 180, *angles_of(sun_of(hours)), gcr, 1.5, 2 / gcr, hours.ghi, hours.dhi, hours.dni, 0.2
    )
    ours = output(hours, Receiver(180, "isotropic", rows=Rows(10**6, 2 / gcr, 2)), tilt).light
    assert ours.sum() == pytest.approx(theirs["poa_global"].sum() / 1000, rel=0.003)


def test_the_front_row_is_open_and_rows_far_apart_are_too():
    def light(rows):
        return output(sunlit_hours(), Receiver(180, "perez", rows=rows), 50).light.sum()

    inner = light(Rows(10**9, 3.1, 2.272))
    assert light(FOUR_ROWS) == pytest.approx((light(None) + 3 * inner) / 4)
    assert light(Rows(4, 2000, 2)) == pytest.approx(light(None), rel=0.001)


@pytest.mark.parametrize("tilt", [0, 35, 90])
def test_heat_is_iso_9806_on_pvlibs_light(tilt):
    hours, fluid_c = sunlit_hours(), np.linspace(40, 95, 12)
    incidence, beam, sky, ground = pvlib_parts(hours, tilt)
    excess = fluid_c[months_of(hours)] - hours.temp_air
    absorbed = 0.745 * (np.interp(incidence, range(0, 91, 10), (1, *IAM)) * beam + 0.93 * (sky + ground))
    expected = np.maximum(absorbed - 2.067 * excess - 0.009 * excess**2, 0) / 1000
    receiver = Receiver(180, "hay", thermal=replace(PLATE, fluid_temp_c=tuple(fluid_c)))
    assert 0.2 < np.mean(expected == 0) < 0.8
    np.testing.assert_allclose(output(hours, receiver, tilt).energy, expected, atol=1e-6)


def test_one_iam_is_the_value_at_50_degrees_on_ashraes_curve():
    angles, b0 = np.arange(0.0, 91, 10), 0.1 / (1 / np.cos(np.radians(50)) - 1)
    assert replace(PLATE, iam=0.9).beam_modifier(angles) == pytest.approx(pvlib.iam.ashrae(angles, b0))
    assert replace(PLATE, iam=1.3).beam_modifier(angles)[5:] == pytest.approx([1.3, 1.3, 1.3, 1.3, 0])


def test_pv_in_rows_has_pvlibs_losses_from_reflection_and_partial_shade():
    hours, tilt = sunlit_hours(), 40
    incidence, beam, sky, _ = pvlib_parts(hours, tilt)
    shaded = pvlib.shading.shaded_fraction1d(*angles_of(sun_of(hours)), 90, tilt, collector_width=2, pitch=3)
    sky = sky * utils.vf_row_sky_2d_integ(tilt, 2 / 3) / ((1 + np.cos(np.radians(tilt))) / 2)
    beam = beam * pvlib.iam.martin_ruiz(incidence)
    total = beam + sky * pvlib.iam.martin_ruiz_diffuse(tilt)["sky"]
    expected = 0.2 * total * (1 - pvlib.shading.direct_martinez(total, beam, shaded, np.ceil(3 * shaded), 3))
    ours = output(hours.assign(albedo=0.0), Receiver(180, "hay", Module(20, 0), rows=Rows(10**9, 3, 2)), tilt)
    assert ours.energy.sum() == pytest.approx(expected.sum() / 1000, rel=1e-6)
    assert ours.energy.sum() < 0.95 * 0.2 * ours.light.sum()


def test_heat_is_clipped_in_each_year_before_the_years_are_averaged():
    june, receiver = in_months(typical_hours(), 6), Receiver(180, "coupled", thermal=PLATE)
    dark = years_later(june, 1).assign(ghi=0.0, dni=0.0, dhi=0.0)
    alone, both = (
        whole_year(one, GREENSBORO, ALBEDO).only([5]).curves(receiver)
        for one in (june, pd.concat([june, dark]))
    )
    np.testing.assert_allclose(both, alone / 2)


@pytest.mark.parametrize("height", [5, 20, 47.5])
def test_a_level_horizon_hides_the_share_of_the_sky_that_geometry_gives(height):
    horizon, rad = Horizon(40, ((0, height),)), np.radians(height)
    flat, wall = horizon.hidden_sky_view(np.array([0, 90]), 180)
    assert (flat, wall) == pytest.approx(
        (np.sin(rad) ** 2, (rad + np.sin(rad) * np.cos(rad)) / np.pi), abs=2e-4
    )


def test_sky_that_both_the_next_row_and_the_horizon_hide_is_lost_once():
    tilt = np.array([-60, 0, 30, 90])
    assert Horizon(40, ((0, 90),)).hidden_sky_view(tilt, 180, FOUR_ROWS) == pytest.approx(
        FOUR_ROWS.sky_view(tilt), abs=5e-4
    )


@pytest.mark.parametrize("latitude", [47, -34, 2])
def test_the_sun_is_behind_the_horizon_when_pvlibs_minutes_say_so(latitude):
    skyline = ((60, 25), (120, 5), (180, 30), (240, 8), (300, 20))
    minutes = pd.date_range("2023-03-01 00:00:30", periods=1440, freq="min", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(minutes, latitude, 0)
    is_up = sun.apparent_elevation > 0
    is_clear = sun.apparent_elevation > np.interp(sun.azimuth, *np.transpose(skyline), period=360)
    whole_hours = is_up.resample("h").min().to_numpy()
    ours = Horizon(latitude, skyline).beam_share(
        sun_at(minutes[0].timestamp() + 1770 + 3600 * np.arange(24), latitude, 0)
    )
    assert ours[whole_hours] == pytest.approx(is_clear.resample("h").mean().to_numpy()[whole_hours], abs=0.1)
    assert ours[whole_hours].min() < 0.7


def test_a_patch_of_shade_takes_only_its_share_and_only_where_it_is():
    horizon = Horizon(0, patches=(ShadedPatch(315, 405, 10, 50, 0.6),))
    suns = sun_from_angles(np.array([60.0, 60, 20]), np.array([0.0, 180, 0]))
    assert horizon.beam_share(suns) == pytest.approx([0.4, 1, 1])


@pytest.mark.parametrize(
    "more", [{}, {"thermal": PLATE, "rows": FOUR_ROWS, "horizon": Horizon(36, ((90, 25), (270, 0)))}]
)
def test_a_negative_tilt_is_a_positive_one_facing_the_other_way(more):
    hours = typical_hours()[::9]
    both = sweep_kwh_m2(hours, months_of(hours), Receiver(150, "coupled", has_negative_tilts=True, **more))
    for azimuth, half in ((150, both[:, 900:]), (330, both[:, 900::-1])):
        alone = sweep_kwh_m2(hours, months_of(hours), Receiver(azimuth, "coupled", **more))
        np.testing.assert_allclose(half[:, ::10], alone[:, ::10], atol=1e-6)


def test_tenths_between_the_whole_degrees_match_those_worked_out_in_full():
    hours, receiver = in_months(typical_hours(), 10), Receiver(180, "coupled", thermal=PLATE, rows=FOUR_ROWS)
    exact = output(hours, receiver, SIGNED_TILTS[900:, None]).energy.sum(axis=1)
    ours = sweep_kwh_m2(hours, months_of(hours), receiver)[9]
    assert ours == pytest.approx(exact, abs=0.005)
    assert abs(ours.argmax() - exact.argmax()) <= 3


def test_a_new_hour_is_swept_with_its_own_month_only_and_equals_a_rebuild():
    hours, receiver, first = typical_hours()[::5], Receiver(180, "coupled", thermal=PLATE), SweepCache()
    sweep_each_hour(hours[:-1], months_of(hours)[:-1], receiver, first)
    second = SweepCache(first.used)
    grown = sweep_each_hour(hours, months_of(hours), receiver, second)
    assert sum(sums is first.used.get(key) for key, sums in second.used.items()) == 11
    np.testing.assert_array_equal(grown, sweep_each_hour(hours, months_of(hours), receiver))


def test_behind_a_horizon_that_hides_all_sky_only_the_grounds_diffuse_light_is_left():
    hours = sunlit_hours()
    light = output(hours, Receiver(180, "perez", horizon=Horizon(36.1, ((0, 90),))), 90).light
    assert light.sum() == pytest.approx(
        pvlib.irradiance.get_ground_diffuse(90, hours.dhi, 0.2).sum() / 1000, rel=0.01
    )
