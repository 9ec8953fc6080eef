import re

import pytest

from tests.diagnosis.faults import CAUSES, assert_period, examine, query, times
from tests.stations import edit_settings

BIAS = "SELECT plane, nmbe_pct FROM errors WHERE period = 'all' AND sky = 'all' AND model = 'perez'"
WALLS = ["north90", "east90", "west90"]


def bias_pct(folder):
    return query(folder, BIAS).set_index("plane").nmbe_pct[WALLS].abs()


@pytest.fixture
def without_depth(real, tmp_path):
    station = real("holzkirchen-snow")
    return station.write(tmp_path, station.log.drop(columns="snow_depth"))


def test_snows_albedo_halves_the_bias_on_the_walls(real, without_depth):
    examine(without_depth)
    assert (bias_pct(real("holzkirchen-snow").folder) <= bias_pct(without_depth) / 2).all()


def test_snow_is_found_with_no_depth_sensor_and_the_named_setting_mends_it(without_depth):
    found, before = examine(without_depth), bias_pct(without_depth)
    assert set(found.kind).isdisjoint(CAUSES)
    (finding,) = found[found.kind == "snow"].itertuples()
    period = re.search(r"\[2019-01-0[1-4], 2019-(01-3.|02-01)\]", finding.message)[
        0
    ]  # as the depth sensor has it
    edit_settings(without_depth, "[station]", f"[station]\nsnow_periods = [{period}]")
    assert "snow" not in set(examine(without_depth).kind)
    assert (bias_pct(without_depth) < before).all()


def test_snow_on_a_sensor_is_neither_drift_nor_scale(bench, tmp_path):
    first, last = (f"{bench.days[0][:4]}-02-{day}" for day in (18, 20))
    (finding,) = bench.new_findings(tmp_path, times(bench.log, bench.plane, 0.15, first, last))
    assert (finding.kind, finding.channel, finding.size) == ("snow", bench.plane, 3)
    assert_period(finding, first, last)


def test_a_dim_sensor_in_summer_is_not_snow(hourly, tmp_path):
    found = hourly.new_findings(tmp_path, times(hourly.log, "south35", 0.15, "2020-07-01", "2020-07-10"))
    assert [one.kind for one in found] == ["scale"]
