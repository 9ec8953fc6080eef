"""A stated unit is used, and one that is not understood is never taken for W/m²."""

import pytest

from schemas.errors import LogError
from schemas.units import conversion_of
from tests.logs.support import log_text, readings_of

ROW = "2024-06-21 12:00,5,20"


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Q = global radiation (in J/cm2) in the hour\nT = air, in 0.1 degrees Celsius\ntime,Q,T", "J/cm2"),
        ("# Q : sum for the hour in kJ per square metre\n# time,Q,T", "kJ/m2"),
        ("# 2. Q. Global irradiation [Wh/m2]\ntime,Q,T", "Wh/m2"),
        ("Column 2: pyranometer, kW/m2\ntime,Q,T", "kW/m2"),
        ("Units: MJ/m2\ntime,Q,T", "MJ/m2"),
        ("Unit,kW/m2,C\nHeight,2,2\ntime,Q,T", "kW/m2"),
        ("time,Q,T\n,0.01 MJ/m2,C", "0.01 MJ/m2"),
        ("Q = sum in J/cm2\ntime,Q (W/m2),T", "W/m2"),
        ("time,Q (W/mÂ²),T", "W/m2"),
        ("Q = pyranometer (CMP11) in the shade\nT = air in °C\ntime,Q,T", "W/m2"),
        ("TOA5,a\nTIMESTAMP,Q,T\nTS,,Deg C\n,Avg,Avg", "W/m2"),
    ],
)
def test_a_stated_unit_is_used(read, heading, unit):
    assert read(log_text(ROW, header=heading), columns={"ghi": "Q"}).stream.units == {"ghi": unit}


@pytest.mark.parametrize(
    "heading",
    [
        "TOA5,a\nTIMESTAMP,Q,T\nTS,Vx10^-5,C\n,Avg,Avg",
        "TOA5,a\nTIMESTAMP,Q,T\nTS,furlongs,\n,Avg,Avg",
        "time,Q,T\n-,scale divisions,°C",
        "Q = thermopile output (in microvolts)\ntime,Q,T",
        "Units: mV\ntime,Q,T",
        *(
            f"time,{name},T [C]"
            for name in ("Q [furlongs]", "Q (erg/cm2)", "Q - Vx10^-5", "Q_kWh", "Q (MJ/hr)")
        ),
    ],
)
def test_an_unknown_unit_holds_the_file_until_the_settings_say(read, heading):
    text = log_text(ROW, header=heading)
    with pytest.raises(LogError, match=r"`scale`.*`unit`"):
        read(text, columns={"ghi": 2})
    assert read(text, columns={"ghi": {"column": 2, "scale": 1}}).stream.units == {"ghi": "W/m2"}


@pytest.mark.parametrize(
    "name", ["POA (W)", "POA (NW)", "G (WS1)", "G (1 min)", "G (platform)", "G_watts", "G - roof"]
)
def test_other_words_in_a_header_are_no_unit(read, name):
    assert read(log_text(ROW, header=f"time,{name},T (C)"), columns={"ghi": name}).stream.units == {
        "ghi": "W/m2"
    }


def test_a_column_of_units_is_used(read):
    assert read(log_text("2024-06-21 12:00,5,kW/m2", header="time,ghi,ghi_unit")).stream.units == {
        "ghi": "kW/m2"
    }


def test_a_fraction_of_a_unit_keeps_the_offset():
    conversion = conversion_of("temp_air", "0.1 K")
    assert 2931.5 * conversion.factor + conversion.offset == pytest.approx(20)


def smet(multipliers, offsets):
    lines = ["SMET 1.1 ASCII", "[HEADER]", "nodata = -999", "plot_unit = time W/m2 K m"]
    lines += [f"units_offset = 0 {offsets}", f"units_multiplier = 1 {multipliers}"]
    return log_text(
        "2024-06-21T12:00 500 68 40", header="\n".join([*lines, "fields = timestamp ISWR TA HS", "[DATA]"])
    )


NEAD = """# NEAD 1.0 UTF-8
# [FIELDS]
# fields = timestamp,ISWR,TA,HS
# add_value = 0,0,273.15,0
# scale_factor = 1,0.1,1,1
# units = time,W/m2,K,cm
# [DATA]
2024-06-21 12:00,500,68,40
"""


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (smet("1 1 1", "0 0 0"), [500, -205.15, 40]),
        (smet("0.85 1 0.01", "0 273.15 0"), [425, 68, 0.4]),
        (smet("2 0.5556 0.02", "0 255.372 0"), [1000, 20, 0.8]),
        (NEAD, [50, 68, 0.4]),
    ],
)
def test_a_stated_multiplier_and_offset_are_used(tmp_path, text, values):
    (path := tmp_path / "log.smet").write_text(text)
    columns = {"ghi": "ISWR", "temp_air": "TA", "snow_depth": "HS"}
    found = readings_of(path, columns=columns)
    assert [found[channel].value.item() for channel in columns] == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "channel", "name"),
    [
        (smet("1 1 1", "5 0 0"), "ghi", "ISWR"),
        (smet("2 1", "0 0 0"), "ghi", "ISWR"),
        (smet("0 1 1", "0 0 0"), "ghi", "ISWR"),
        (smet("1 1 -1", "0 0 3"), "snow_depth", "HS"),
    ],
)
def test_a_stated_scale_that_is_no_unit_holds_the_file(read, text, channel, name):
    with pytest.raises(LogError, match=r"×.*`scale`"):
        read(text, columns={channel: name})


def test_langleys_a_day_are_a_rate_and_fahrenheit_may_be_spelled_out(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        log_text("2024-06-21 12:00,2065,68", header="time,Q (Ly/day),T (Fahrenheit)")
    )
    found = readings_of(path, columns={"ghi": 2, "temp_air": 3})
    assert [one.value.item() for one in found.values()] == pytest.approx([1000, 20], abs=0.1)
