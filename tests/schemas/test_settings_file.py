"""station.toml as people type or paste it."""

import pytest

from tests.stations import edit_settings, make_station
from tiltcore import TiltcoreError, load_station


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"inbox/*.csv"', r'"C:\Campbellsci\x.dat"', '"C:/Campbellsci/x.dat" with forward slashes'),
        ('"inbox/*.csv"', r'"D:\roof\table1.dat"', '"D:/roof/table1.dat" with forward slashes'),
        ('"+08:00"', "“+08:00”", "curly quotes"),
        ('"+08:00"', "Asia/Shanghai", "between quotes"),
        ("latitude = 40", "latitude = 40,5", "decimal point"),
    ],
)
def test_the_cause_of_a_typing_mistake_is_named(tmp_path, old, new, words):
    edit_settings(make_station(tmp_path), old, new)
    with pytest.raises(TiltcoreError, match=words):
        load_station(tmp_path)


@pytest.mark.parametrize("written", [r"'D:\roof\table1.dat'", r'"D:\\roof\\table1.dat"'])
def test_a_windows_path_that_is_valid_toml_is_kept(tmp_path, written):
    edit_settings(make_station(tmp_path), '"inbox/*.csv"', written)
    assert load_station(tmp_path).logs[0].files == r"D:\roof\table1.dat"


def test_no_break_spaces_are_spaces_except_inside_quotes(tmp_path):
    edit_settings(
        make_station(tmp_path, 'ghi =\xa0"Global\xa0Avg"'), "latitude = 40", "\xa0latitude\xa0=\xa040"
    )
    station = load_station(tmp_path)
    assert (station.site.latitude, station.logs[0].columns["ghi"].column) == (40, ("Global\xa0Avg",))
