"""Made-up files in the shapes of real exports give back the irradiance that they were written from."""

import pytest

from tests.logs.exports import EXPORTS, hobo, inmet, smhi
from tests.logs.support import read_file, readings_of
from tests.stations import simulated_clear_days

ZONE = "Europe/Amsterdam"


def simulated_ghi(step):
    days = simulated_clear_days("2024-06-20", 2, step, latitude=52, longitude=5, zone=ZONE)
    return days.ghi.tz_localize(ZONE)


@pytest.mark.parametrize("write", EXPORTS)
def test_naming_the_columns_is_enough(tmp_path, write):
    step, ghi_header, temp_header = EXPORTS[write]
    ghi = simulated_ghi(step)
    columns = {"ghi": ghi_header} | ({"temp_air": temp_header} if temp_header else {})
    clock = {"clock": "UTC"} if write is smhi else {}  # its header only draws a warning
    path = write(ghi, tmp_path)
    found = readings_of(path, zone=ZONE, columns=columns, **clock)
    value = found["ghi"].value.fillna(0) if write is inmet else found["ghi"].value
    # The coarsest rounding is KNMI's, to 1 J/cm² in an hour.
    assert value.reindex(ghi.index).tolist() == pytest.approx(ghi.tolist(), abs=1.4)
    assert set(found["ghi"].seconds) == {(ghi.index[1] - ghi.index[0]).seconds}
    assert not read_file(path, columns=columns).rejected
    if temp_header:
        assert set(found["temp_air"].value.dropna()) == {20}


def test_hobo_files_keep_the_offset_that_each_was_exported_in(tmp_path):
    ghi = simulated_ghi("1h")
    path = hobo(ghi.tz_convert("+01:00"), tmp_path)
    assert read_file(path, zone=ZONE, columns={"ghi": 4}).times[0] == "2024-06-19T23:00:00"
