import pytest

from schemas.errors import SettingsError
from schemas.settings import load_station, settings_warnings
from tests.stations import SITE, make_station

PLANE = '[[planes]]\nname = "roof"\n'


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"site": SITE.replace("40", "140")}, ["station.latitude", "140", "-90 to 90"]),
        ({"site": SITE.replace("40", '"40"')}, ["station.latitude", '"40"', "without quotes"]),
        ({"site": SITE.replace("40", "nan")}, ["station.latitude", "finite"]),
        ({"site": SITE.replace("latitude", "lattitude")}, ['"lattitude"', 'did you mean "latitude"']),
        ({"site": SITE.replace("latitude = 40", "")}, ["station.latitude", "needed"]),
        (
            {"site": SITE.replace("+08:00", "Asia/Shangai")},
            ["station.timezone", "Asia/Shangai", "Asia/Shanghai"],
        ),
        ({"site": SITE + "\nalbedo = 20"}, ["station.albedo = 20", "1"]),
        ({"site": SITE + "\nalbedo = [0.2, 0.3]"}, ["station.albedo", "twelve"]),
        ({"site": SITE + '\nmodel = "peres"'}, ["station.model", "peres", "perez"]),
        ({"site": SITE + '\ntypical_year = "gone.epw"'}, ["typical_year", "gone.epw"]),
        ({"site": SITE + "\nname = Roof"}, ["not valid TOML", "line 5"]),
        ({"log": 'stamp = "centre"'}, ["logs[1].stamp", "centre", "middle"]),
        ({"log": 'encoding = "klingon"'}, ["klingon", "gbk"]),
        ({"columns": 'gih = "G"'}, ['"gih"', '"ghi"']),
        ({"columns": "ghi = 0"}, ["logs[1].columns.ghi", "counted from 1"]),
        ({"columns": 'ghi = { column = "G", unit = "lux" }'}, ["lux", "MJ/m2"]),
        ({"more": PLANE + "tilt = 30\nazimuth = -90"}, ["planes[1].azimuth", "-90", "clockwise from north"]),
        ({"more": PLANE + "tilt = 30"}, ["planes[1]", "azimuth"]),
        ({"more": PLANE + 'collector = "rack"'}, ['"rack"', "default"]),
        ({"more": 2 * (PLANE + "tilt = 30\nazimuth = 180\n")}, ["two [[planes]]", '"roof"']),
        (
            {"more": '[[collectors]]\nname = "a"\nmin_tilt = 50\nmax_tilt = 20'},
            ["min_tilt = 50", "max_tilt = 20"],
        ),
        ({"more": '[[collectors]]\nname = "a"\nefficiency_pct = 0.21'}, ["efficiency_pct = 0.21"]),
        ({"more": "[alert]"}, ['"alert"', '"alerts"']),
    ],
)
def test_a_mistake_names_the_file_the_key_the_value_and_the_mend(tmp_path, settings, words):
    with pytest.raises(SettingsError) as caught:
        load_station(make_station(tmp_path, **settings))
    assert [word for word in ("station.toml", *words) if word not in str(caught.value)] == []
    assert len(str(caught.value).splitlines()) == 1


def test_a_mistake_among_the_alerts_does_not_show_the_urls(tmp_path):
    with pytest.raises(SettingsError) as caught:
        load_station(make_station(tmp_path, more='[alerts]\nurls = [["json://secret@127.0.0.1"]]'))
    assert "alerts.urls" in str(caught.value)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_by_notepad_load(tmp_path, encoding):
    path = make_station(tmp_path, site=SITE + '\nname = "天津"') / "station.toml"
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding)
    assert load_station(tmp_path).name == "天津"


def test_a_zone_far_from_the_longitude_is_doubted(tmp_path):
    assert settings_warnings(load_station(make_station(tmp_path))) == []
    (warning,) = settings_warnings(
        load_station(make_station(tmp_path, site=SITE.replace("+08:00", "Etc/GMT+8")))
    )
    assert "16 hours" in warning


def test_a_southern_collector_faces_north_unless_told_and_is_never_turned(tmp_path):
    south = SITE.replace("40", "-34")
    assert load_station(make_station(tmp_path, site=south)).collectors[0].azimuth == 0
    station = load_station(
        make_station(tmp_path, site=south, more='[[collectors]]\nname = "a"\nazimuth = 180')
    )
    assert station.collectors[0].azimuth == 180
    assert "faces the pole" in settings_warnings(station)[0]
