import numpy as np
import pandas as pd
import pvlib
import pytest

from schemas.channels import PUBLISHED_MODELS
from tests.advice.support import TMY3
from tests.suns import sun_from_angles
from tiltcore.design import Surface, read_weather, study_yield
from tiltcore.solar import PlaneIrradiance
from tiltcore.studies.receiver import Module, Receiver, sky_of
from tiltcore.studies.tilt_curves import TILTS, sweep_kwh_m2


def wild_hours(count=300):
    """Suns all round and below the horizon, under skies that are often impossible."""
    random = np.random.default_rng(5)
    sun = sun_from_angles(random.uniform(0, 95, count), random.uniform(0, 360, count))
    dni, dhi = random.uniform(0, 1300, count) * (random.random(count) > 0.2), random.uniform(0, 900, count)
    dhi *= random.choice([0.02, 1], count) * np.maximum(sun.up, 0.1)
    columns = {
        "sun_east": sun.east,
        "sun_north": sun.north,
        "sun_up": sun.up,
        "extraterrestrial_w_m2": 1367.0,
    }
    columns |= {"ghi": dni * np.maximum(sun.up, 0) + dhi, "dni": dni, "dhi": dhi}
    columns |= {name: random.random(count) for name in ("albedo", "duration_h")}
    return pd.DataFrame(columns | {"temp_air": random.uniform(-20, 40, count)}), random.integers(0, 12, count)


@pytest.mark.parametrize("azimuth", [180, 0, 77])
@pytest.mark.parametrize("model", PUBLISHED_MODELS)
def test_the_sweep_equals_every_hour_at_every_tilt(model, azimuth):
    hours, month = wild_hours()
    heat = PlaneIrradiance(sky_of(hours), TILTS[:, None], azimuth, hours["albedo"].to_numpy()).total(model)
    pv = heat * 0.2 * (1 - 0.004 * (hours["temp_air"].to_numpy() + 0.03 * heat - 25))
    for module, power in ((None, heat), (Module(20, -0.4), pv)):
        energy = power * hours["duration_h"].to_numpy() / 1000
        expected = np.array([energy[:, month == one].sum(axis=1) for one in range(12)])
        np.testing.assert_allclose(
            sweep_kwh_m2(hours, month, Receiver(azimuth, model, module)), expected, rtol=1e-9
        )


def test_those_hours_reach_the_clip_of_the_sky_at_zero():
    hours, _ = wild_hours()
    assert (PlaneIrradiance(sky_of(hours), 90.0, 180.0, 0.2).diffuse("perez") == 0).any()


@pytest.mark.parametrize(("model", "theirs"), [("perez", "perez"), ("hay", "haydavies"), ("isotropic",) * 2])
def test_a_year_of_tmy3_agrees_with_pvlib(model, theirs):
    table, site = pvlib.iotools.read_tmy3(TMY3, coerce_year=2022)
    middles = table.index - pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    sky = [sun["apparent_zenith"], sun["azimuth"], table["dni"], table["ghi"], table["dhi"]]
    sky = [*(one.to_numpy() for one in sky), pvlib.irradiance.get_extra_radiation(middles).to_numpy()]
    surfaces = [Surface(0, 180), Surface(35, 180), Surface(50, 110), Surface(90, 180)]
    for ours in study_yield(read_weather(TMY3), surfaces, model=model).surfaces:
        total = pvlib.irradiance.get_total_irradiance(ours.tilt, ours.azimuth, *sky, albedo=0.2, model=theirs)
        assert ours.kwh_m2 == pytest.approx(np.nansum(total["poa_global"]) / 1000, rel=0.01)
