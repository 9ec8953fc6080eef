import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.channels import PUBLISHED_MODELS
from tests.suns import sun_from_angles
from tiltcore.solar import PlaneIrradiance, Sky, complete_sky

NAN = float("nan")


def sky_of(zenith, azimuth, ghi, dni, dhi):
    zenith, azimuth, ghi, dni, dhi = np.atleast_1d(*map(np.float64, (zenith, azimuth, ghi, dni, dhi)))
    return Sky(sun_from_angles(zenith, azimuth), ghi, dni, dhi)


def diffuse(model, sky, tilt=60, azimuth=180):
    return PlaneIrradiance(sky, tilt, azimuth, 0.2).diffuse(model)[0]


@pytest.mark.parametrize(
    ("ours", "theirs"), [("perez", "perez"), ("hay", "haydavies"), ("isotropic", "isotropic")]
)
def test_models_agree_with_pvlib_above_five_degrees(ours, theirs):
    random = np.random.default_rng(1)
    zenith, azimuth, dni, dhi, tilt, facing = random.uniform(
        [0, 0, 0, 1, 0, 0], [85, 360, 1050, 500, 90, 360], (5000, 6)
    ).T
    ghi = dni * np.cos(np.radians(zenith)) + dhi
    expected = pvlib.irradiance.get_total_irradiance(
        tilt, facing, zenith, azimuth, dni, ghi, dhi, dni_extra=1367, albedo=0.2, model=theirs
    )
    found = PlaneIrradiance(sky_of(zenith, azimuth, ghi, dni, dhi), tilt, facing, 0.2).total(ours)
    np.testing.assert_allclose(found, expected["poa_global"], rtol=1e-9)


# Worked on paper for a 60° plane, DHI 100 and the sun 60° from the zenith, straight ahead or behind:
# V = 0.75, Rb = 2 or 0, M = 0.866025 - 0.523599 - 0.785398 = -0.442972.
@pytest.mark.parametrize(
    ("model", "sun_azimuth", "ghi", "dni", "expected"),
    [
        ("koronakis", 180, 441.75, 683.5, 83.3333),  # (2 + 0.5)/3
        ("ma-iqbal", 180, 410.1, 620.2, 150.0),  # kt 0.6: 0.6·2 + 0.4·0.75
        ("ma-iqbal", 0, 410.1, 620.2, 30.0),
        ("muneer", 180, 441.75, 683.5, 142.4670),  # F 0.5: (0.75 + 0.099341)·0.5 + 0.5·2
        ("muneer", 0, 441.75, 683.5, 63.8251),  # shaded: 0.75 - 0.111749
        ("muneer", 180, 104, 8, 67.5510),  # overcast: 0.75 - 0.074490
    ],
)
def test_models_give_values_worked_on_paper(model, sun_azimuth, ghi, dni, expected):
    assert diffuse(model, sky_of(60, sun_azimuth, ghi, dni, 100)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("dni", "expected"),
    [
        (273.4, 83.3333),  # Kt 0.2 is still Koronakis
        (273.5, "perez"),
        (683.5, "perez"),  # Kt 0.5
        (683.6, 155.7974),  # Ma-Iqbal, kt 0.646379
        (956.9, 180.7882),  # Kt 0.7 is still Ma-Iqbal, kt 0.846306
        (957.0, 165.4886),  # Muneer, F 0.700073
    ],
)
def test_each_edge_of_the_kt_switch(dni, expected):
    if expected == "perez":
        expected = pvlib.irradiance.perez(
            60, 180, 100, dni, 1367, 60, 180, pvlib.atmosphere.get_relative_airmass(60)
        )
    assert diffuse("coupled", sky_of(60, 180, dni / 2 + 100, dni, 100)) == pytest.approx(expected, abs=2e-3)


def test_the_clearness_switch_looks_at_global_not_direct():
    sky = sky_of(60, 180, 410.1, 0, 410.1)  # Kt 0, kt 0.6
    assert diffuse("coupled", sky) == pytest.approx(410.1 * 2.5 / 3)
    assert diffuse("coupled-clearness", sky) == pytest.approx(410.1 * 1.5)


light = st.floats(0, 1500)


@pytest.mark.parametrize("model", PUBLISHED_MODELS)
@given(st.floats(0, 180), st.floats(0, 360), light, light, light, st.floats(0, 180), st.floats(0, 360))
def test_every_model_is_finite_and_not_negative(model, zenith, azimuth, ghi, dni, dhi, tilt, facing):
    assert 0 <= diffuse(model, sky_of(zenith, azimuth, ghi, dni, dhi), tilt, facing) < np.inf


@pytest.mark.parametrize("model", PUBLISHED_MODELS)
@given(st.floats(0, 85), st.floats(0, 360), light, light, light)
def test_a_flat_plane_gets_dhi_back(model, zenith, azimuth, ghi, dni, dhi):
    assert diffuse(model, sky_of(zenith, azimuth, ghi, dni, dhi), tilt=0) == pytest.approx(dhi, abs=1e-9)


@pytest.mark.parametrize("model", PUBLISHED_MODELS)
def test_no_light_gives_zero_and_a_missing_input_a_missing_output(model):
    assert diffuse(model, sky_of(40, 180, 0, 0, 0)) == 0
    for parts in ((NAN, 500, 100), (480, NAN, 100), (480, 500, NAN)):
        assert np.isnan(PlaneIrradiance(sky_of(40, 180, *parts), 30, 180, 0.2).total(model)[0])


@pytest.mark.parametrize("model", PUBLISHED_MODELS)
def test_sun_behind_the_plane_gives_no_beam_and_takes_nothing_away(model):
    plane = PlaneIrradiance(sky_of(80, 60, 119.5, 400, 50), 60, 180, 0.2)
    assert plane.beam[0] == 0
    assert 0 < plane.diffuse(model)[0] < 50


def completed(zenith, ghi, dni, dhi):
    sky = sky_of(zenith, np.full_like(zenith, 180), ghi, dni, dhi)
    return complete_sky(sky.sun, sky.ghi, sky.dni, sky.dhi)


@pytest.mark.parametrize("parts", [(NAN, 800, 100), (500, NAN, 100), (500, 800, NAN)])
def test_any_two_components_give_the_third(parts):
    sky = completed(60, *parts)
    assert (sky.ghi[0], sky.dni[0], sky.dhi[0]) == pytest.approx((500, 800, 100))


def test_derived_dni_is_bounded_at_the_horizon():
    assert completed(89.9, 12, NAN, 10).dni[0] == pytest.approx(2 / 0.087)


def test_global_alone_is_split_as_pvlib_splits_it():
    zenith, share = np.random.default_rng(2).uniform([0, 0], [85, 0.9], (1000, 2)).T
    normal = pvlib.irradiance.get_extra_radiation(100)
    ghi, missing = share * normal * np.cos(np.radians(zenith)), np.full(1000, NAN)
    sky = complete_sky(sun_from_angles(zenith, 180, normal), ghi, missing, missing)
    expected = pvlib.irradiance.erbs(ghi, zenith, 100)
    np.testing.assert_allclose([sky.dni, sky.dhi], [expected["dni"], expected["dhi"]], atol=1e-6)
