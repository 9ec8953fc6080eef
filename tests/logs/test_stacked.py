"""Tables with a row for each sensor."""

from datetime import UTC, datetime, timedelta

import pytest

from schemas.errors import LogError
from schemas.settings import Log
from tests.logs.support import log_text, readings_of
from tiltcore.logs import find_tables

TIMES = [datetime(2024, 6, 21, 0, 1) + timedelta(minutes=minute) for minute in range(600)]
BOTH = {"ghi": "G", "dhi": "D"}


def saved(folder, header, *patterns, by_sensor=False):
    rows = [(pattern, time) for pattern in patterns for time in TIMES]
    rows = rows if by_sensor else sorted(rows, key=lambda row: row[1])
    path = folder / "log.csv"
    path.write_text(
        log_text(*(pattern.format(time) for pattern, time in rows), header=header), encoding="utf-8"
    )
    return path


def values_in(path, columns):
    found = readings_of(path, columns=columns)
    assert all(len(one) == len(TIMES) and not one["flags"].any() for one in found.values())
    return {channel: set(one.value) for channel, one in found.items()}


@pytest.mark.parametrize("by_sensor", [False, True])
@pytest.mark.parametrize(
    ("header", "patterns"),
    [
        ("time,sensor,value", ["{},door,open", "{},G,800", "{},D,100"]),
        ("name,timestamp,reading", ["G,{},800", "D,{},100"]),
        ("time;variable;value;unit", ["{};G;0,8;kW/m²", "{};D;100;W/m²"]),
        ("time,variable,value", ["{},G (kW/m2),0.8", "{},D (W/m2),100"]),
        (",result,_time,_value,_field,_measurement", [",,{},800,G,roof", ",,{},100,D,roof"]),
        ("time,sensor,irradiance", ["{},G,800", "{},D,100"]),
    ],
)
def test_a_sensors_name_is_its_column(tmp_path, header, patterns, by_sensor):
    assert values_in(saved(tmp_path, header, *patterns, by_sensor=by_sensor), BOTH) == {
        "ghi": {800},
        "dhi": {100},
    }


@pytest.mark.parametrize("header", ["when,what,amount", ""])
def test_labels_are_found_without_a_telling_header(tmp_path, header):
    assert values_in(saved(tmp_path, header, "{},G,800", "{},D,100"), BOTH) == {"ghi": {800}, "dhi": {100}}


@pytest.mark.parametrize("by_sensor", [False, True])
def test_several_stations_in_one_table(tmp_path, by_sensor):
    path = saved(tmp_path, "station,time,G,T", "260,{},800,20", "270,{},700,21", by_sensor=by_sensor)
    ((_, layout),) = find_tables(path, Log(files="*"), UTC)
    assert layout.names == ("time", "260 G", "260 T", "270 G", "270 T")
    assert values_in(path, {"ghi": "270 G"}) == {"ghi": {700}}


def test_a_name_with_its_site_still_serves_where_one_site_is_left(tmp_path):
    header, roof, field = "time,site,sensor,value", "{},roof,G,800", "{},field,G,700"
    with pytest.raises(LogError, match='"G roof", "G field"'):
        readings_of(saved(tmp_path, header, roof, field), columns={"ghi": "G"})
    for patterns in ([roof, field], [roof]):
        assert values_in(saved(tmp_path, header, *patterns), {"ghi": "G roof"}) == {"ghi": {800}}


def test_a_status_beside_ordinary_columns_changes_nothing(tmp_path):
    path = saved(tmp_path, "time,name,G,state", "{},roof,800,0")
    assert next(find_tables(path, Log(files="*"), UTC))[1].names == ("time", "name", "G", "state")


@pytest.mark.parametrize("by_sensor", [False, True])
def test_the_column_of_values_is_no_channel_while_it_mixes_sensors(tmp_path, by_sensor):
    assert values_in(saved(tmp_path, "time,sensor,value", "{},G,800"), {"ghi": "value"}) == {"ghi": {800}}
    with pytest.raises(LogError, match='mixes the values of "G", "D"'):
        path = saved(tmp_path, "time,sensor,value", "{},G,800", "{},D,100", by_sensor=by_sensor)
        readings_of(path, columns={"ghi": "value"})


def test_a_sensor_is_followed_through_its_names(tmp_path):
    rows = [f"{time},{'old' if number < 550 else 'new'},800" for number, time in enumerate(TIMES)]
    (path := tmp_path / "log.csv").write_text(log_text(*rows, header="time,sensor,value"))
    assert values_in(path, {"ghi": ["old", "new"]}) == {"ghi": {800}}


@pytest.mark.parametrize("count", [0, 3])
def test_unix_time_among_words_and_a_header_alone(read, count):
    rows = [f"{1718971200 + 60 * minute},roof,ghi,800,W/m2" for minute in range(count)]
    assert read(log_text(*rows, header="ts,site,sensor,value,unit"))["ghi"] == [800] * count


def test_a_sensor_whose_unit_changes_holds_the_file(read):
    text = log_text(
        "2024-06-21 12:00,G,800,W/m2", "2024-06-21 12:01,G,0.8,kW/m2", header="t,sensor,value,unit"
    )
    with pytest.raises(LogError, match=r"line 3.*kW/m2"):
        read(text, columns={"ghi": "G"})


def test_each_sensor_passes_the_repeated_hour_on_its_own(read):
    rows = [f"2024-11-03 0{hour}:00,{name},1" for hour in (0, 1, 1, 2) for name in "GD"]
    text, options = log_text(*rows, header="t,sensor,value"), {"columns": BOTH, "zone": "America/Denver"}
    hours = [f"2024-11-03T0{hour}:00:00" for hour in (6, 7, 8, 9)]
    assert read(text, **options).times == hours * 2
    cursor = read(log_text(*rows[:4], header="t,sensor,value"), **options).stream.cursor
    assert read(text, resume=cursor, **options).times == hours[2:] * 2


def test_a_label_may_change_its_case_and_spaces_but_a_lone_letter_may_not(tmp_path):
    spellings = ("Pyr 1", "PYR 1", "pyr1")
    rows = [
        f"{time},{row}" for time in TIMES for row in (f"{spellings[time.minute % 3 - 1]},800", "D,100", "d,7")
    ]
    (path := tmp_path / "log.csv").write_text(log_text(*rows, header="time,sensor,value"))
    assert values_in(path, {"ghi": "Pyr 1", "dhi": "D"}) == {"ghi": {800}, "dhi": {100}}
    ((_, layout),) = find_tables(path, Log(files="*"), UTC)
    assert layout.names == ("time", "Pyr 1", "D", "d")
