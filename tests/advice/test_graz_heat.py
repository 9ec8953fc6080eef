"""Useful heat at Graz in 2017, against the plant's meter and an independent script. Nothing is fitted."""

import pytest

from benchmarks import heat
from tests.support import graz_log

METERED_KWH_M2 = [6.8, 13.8, 50.1, 23.6, 68.0, 60.4, 77.7, 70.5, 30.9, 37.5, 5.8, 5.0]  # by that script


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return heat.run_graz(tmp_path_factory.mktemp("heat") / "graz", graz_log())


def test_the_benchmark_reads_the_meter_as_the_independent_script_does():
    assert heat.metered_kwh_m2(graz_log()) == pytest.approx(METERED_KWH_M2, abs=0.15)


@pytest.mark.parametrize("model", ["coupled", "perez"])
def test_modelled_heat_is_near_the_metered(record, model):
    modelled = heat.modelled_kwh_m2(record.hours, model)
    assert modelled.sum() == pytest.approx(450, rel=0.06)
    assert modelled[2:10] == pytest.approx(METERED_KWH_M2[2:10], rel=0.10)


def test_the_independent_table_is_reproduced_on_every_seventh_minute(record):
    for name, rack in heat.measured_racks(heat.raw_minutes(graz_log(), record.place, every=7)).items():
        (kwh_m2, tilt, gain_pct), theirs = heat.figures(rack), heat.INDEPENDENT[name]
        assert kwh_m2 == pytest.approx(theirs[0], rel=0.02)
        assert tilt == pytest.approx(theirs[1], abs=3)
        assert gain_pct == pytest.approx(theirs[2], abs=1)
