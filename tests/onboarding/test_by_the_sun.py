"""What `init` tells from simulated clear days at 40° N, 116° E, where the headers say nothing."""

import pandas as pd
import pytest

from tests.stations import simulated_clear_days

DAY = simulated_clear_days("2024-03-04", 1, "10min")[:-1]
OTHERS = {
    "tilted": DAY.poa,
    "direct": DAY.dni,
    "diffuse": DAY.dhi,
    "reflected": 0.2 * DAY.ghi,
    "net": 0.9 * DAY.ghi - 70,
    "par": 2.1 * DAY.ghi,
}


@pytest.mark.parametrize("other", OTHERS)
def test_the_level_sensor_is_found_among_unnamed_columns_and_marked(start, other):
    found = start(pd.DataFrame({"x": OTHERS[other], "y": DAY.ghi}))
    assert found.columns["ghi"] == "y" and '"y"' in found.warnings
    assert found.shown_total() == pytest.approx(DAY.ghi.sum() / 6, abs=1)


@pytest.mark.parametrize("named", [{"DHI": DAY.dhi}, {"POA": DAY.poa}, {"Global_mV": DAY.ghi / 100}])
def test_other_names_do_not_hide_an_unnamed_global(start, named):
    assert start(pd.DataFrame({**named, "y": DAY.ghi})).columns["ghi"] == "y"


@pytest.mark.parametrize(
    "columns",
    [
        {"x": DAY.ghi, "y": 0.85 * DAY.ghi},
        {"x": 0.4 * DAY.ghi, "y": 0.84 * DAY.ghi},  # a dull day, and its PAR
        {"x": DAY.dni},
        {"POA": DAY.poa, "x": 0.8 * DAY.poa},  # an array's power
    ],
)
def test_no_global_is_guessed_where_the_readings_cannot_tell(start, columns):
    assert "ghi" not in start(pd.DataFrame(columns)).columns


def test_a_unit_of_irradiance_outweighs_a_word_for_another_quantity(start):
    found = start(pd.DataFrame({"Net (W/m2)": 0.7 * DAY.ghi, "Solar power (W/m2)": DAY.ghi}))
    assert found.columns == {"ghi": "Solar power (W/m2)"}


def test_a_dull_global_beside_a_sunny_column_draws_a_warning(start):
    found = start(pd.DataFrame({"Global (W/m2)": 0.25 * DAY.ghi, "y (W/m2)": DAY.ghi}))
    assert '"y (W/m2)" is far brighter than "Global (W/m2)"' in found.warnings


@pytest.mark.parametrize(("light", "is_warned"), [(DAY.ghi, True), (0.6 * DAY.ghi, False), (DAY.dhi, False)])
def test_a_diffuse_as_bright_as_sunshine_draws_a_warning(start, light, is_warned):
    found = start(pd.DataFrame({"Diffuse (W/m2)": light}))
    assert ("as bright as full sunshine" in found.warnings) == is_warned


@pytest.mark.parametrize(
    ("day", "spelled", "is_settled"),
    [
        ("2024-03-08", "%d/%m/%Y %H:%M", True),
        ("2024-03-08", "%m/%d/%Y %H:%M", True),
        ("2024-06-07", "%d/%m/%Y %H:%M", False),  # 6 July is as long
    ],
)
def test_the_length_of_a_day_tells_its_month(start, day, spelled, is_settled):
    frame = simulated_clear_days(day, 1, "10min")[:-1][["ghi"]]
    found = start(frame.set_axis(frame.index.strftime(spelled)))
    assert found.log.get("time_format") == (spelled if is_settled else None)
    assert "time_format" in found.warnings


def test_a_guessed_unit_names_the_one_in_which_the_day_was_overcast(start):
    hours = simulated_clear_days("2024-03-04", 1, "1h").ghi
    found = start(pd.DataFrame({"srad": 0.2 * hours * 0.0036}))
    assert "If it is in MJ/m2" in found.warnings


def test_hourly_energies_are_preferred_to_spot_readings(start):
    ghi = simulated_clear_days("2024-03-04", 1, "1min").ghi
    ghi = ghi.where(ghi.index.minute >= 10, 0.8 * ghi)  # a cloud on each hour
    hours = ghi.resample("1h", closed="right", label="right")
    found = start(pd.DataFrame({"SlrkW": hours.last() / 1000, "SlrMJ_Tot": hours.mean() * 0.0036}))
    assert found.shown_total() == pytest.approx(ghi.sum() / 60, abs=1)


def test_many_small_columns_of_a_good_name_do_not_hide_the_global(start):
    shares = {f"Solar_irrad_Hst({number})": DAY.ghi / 1000 for number in range(1, 26)}
    assert start(pd.DataFrame({**shares, "Solar_irrad_Avg": DAY.ghi})).columns["ghi"] == "Solar_irrad_Avg"
