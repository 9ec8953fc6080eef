import numpy as np
import pandas as pd
import pytest

from tests.advice.support import ALBEDO, GREENSBORO, dates_of, in_months, typical_hours, years_later
from tiltcore.studies.receiver import Receiver
from tiltcore.studies.tilt_curves import TILTS, YEAR, Rack, sweep_kwh_m2
from tiltcore.studies.weather_year import whole_year

SOUTH = Receiver(180, "coupled")


def rack_of(hours, receiver=SOUTH):
    return Rack(whole_year(hours, GREENSBORO, ALBEDO).curves(receiver), TILTS)


def test_a_whole_record_is_left_as_it_is():
    hours = typical_hours()
    plain = sweep_kwh_m2(hours, dates_of(hours).month.to_numpy() - 1, SOUTH)
    np.testing.assert_allclose(rack_of(hours).curves, plain)
    assert set(whole_year(hours, GREENSBORO, ALBEDO).basis) == {"measured"}


def test_fourteen_months_count_each_month_once():
    hours = typical_hours()
    longer = pd.concat([hours, years_later(in_months(hours, 1, 2), 1)])
    np.testing.assert_allclose(rack_of(longer).curves, rack_of(hours).curves)


def test_a_month_measured_twice_is_the_mean_of_both():
    hours = typical_hours()
    dark = years_later(in_months(hours, 1), 1).assign(ghi=0.0, dni=0.0, dhi=0.0)
    np.testing.assert_allclose(rack_of(pd.concat([hours, dark])).curves[0], rack_of(hours).curves[0] / 2)


def test_outages_do_not_bias_the_year():
    hours, whole = typical_hours(), rack_of(typical_hours()).best(YEAR)
    dates = dates_of(hours)
    gappy = rack_of(hours[~(dates.month.isin([10, 11, 12, 1, 2]) & (dates.day > 19))]).best(YEAR)
    assert gappy.tilt == pytest.approx(whole.tilt, abs=1)
    assert gappy.kwh_m2 == pytest.approx(whole.kwh_m2, rel=0.015)


def test_missing_mornings_do_not_bias_a_collector_that_faces_east():
    hours, east = typical_hours(), Receiver(100, "coupled")
    is_morning = (hours["start_s"] + GREENSBORO.utc_offset_s) % 86400 < 12 * 3600
    # Each morning is left out of one of three records, so that the luck of the weather cancels.
    thirds = [rack_of(hours[~(is_morning & (hours["day"] % 3 == third))], east).curves for third in range(3)]
    gappy = Rack(np.mean(thirds, axis=0), TILTS).best(YEAR)
    whole = rack_of(hours, east).best(YEAR)
    assert gappy.tilt == pytest.approx(whole.tilt, abs=2)
    assert gappy.kwh_m2 == pytest.approx(whole.kwh_m2, rel=0.015)


@pytest.mark.parametrize(("days", "basis"), [(3, "estimated"), (15, "estimated"), (24, "measured")])
def test_a_month_with_few_days_is_not_called_measured(days, basis):
    march = in_months(typical_hours(), 3)
    year = whole_year(march[dates_of(march).day <= days], GREENSBORO, ALBEDO)
    assert year.basis_of([2]) == basis
    assert year.basis_of([3]) == year.basis_of(YEAR) == "estimated"
    assert year.coverage_of([2]) == pytest.approx(days / 31, abs=0.04)


def test_one_overcast_day_does_not_lay_the_collector_flat():
    day = typical_hours().pipe(lambda hours: hours[hours["day"] == hours["day"].min() + 40])
    overcast = day.assign(dni=0.0, dhi=day["extra_wh_m2"] / 5, ghi=day["extra_wh_m2"] / 5)
    whole = rack_of(typical_hours())
    assert whole.kwh_m2(YEAR, rack_of(overcast).best(YEAR).tilt) > 0.99 * whole.best(YEAR).kwh_m2
