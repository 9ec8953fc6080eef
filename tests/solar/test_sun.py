from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib
import pytest

from tests.suns import sun_from_angles
from tiltcore.solar import Hours, day_of_date, sun_at


@pytest.mark.parametrize(("latitude", "longitude"), [(47.8, 124.5), (-21.3, 55.5), (0, -179), (78, 15)])
@pytest.mark.parametrize("year", [1985, 2024])
def test_sun_is_within_a_hundredth_of_a_degree_of_spa(latitude, longitude, year):
    times = pd.date_range(str(year), periods=4000, freq="131min", tz="UTC")
    spa = pvlib.solarposition.get_solarposition(times, latitude, longitude, altitude=1600)
    expected = sun_from_angles(spa.apparent_zenith.to_numpy(), spa.azimuth.to_numpy())
    sun = sun_at(times.as_unit("s").asi8, latitude, longitude, 1600)
    apart = np.sqrt(
        (sun.east - expected.east) ** 2 + (sun.north - expected.north) ** 2 + (sun.up - expected.up) ** 2
    )
    assert np.degrees(apart[expected.up > 0]).max() < 0.01
    normal = pvlib.irradiance.get_extra_radiation(times, solar_constant=1367, method="nrel")
    np.testing.assert_allclose(sun.extraterrestrial_w_m2, normal, atol=0.05)


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2024, 3, 10), 23), (date(2024, 6, 1), 24), (date(2024, 11, 3), 25)]
)
def test_a_day_has_the_hours_of_its_clock(day, hours):
    found = Hours.of_days(day_of_date(day), day_of_date(day), ZoneInfo("America/Denver"))
    assert np.diff(found.edges_s).tolist() == [3600] * hours
