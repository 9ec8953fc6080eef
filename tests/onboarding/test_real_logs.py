"""`init` and then a run, with no editing, on real loggers' files."""

from datetime import date

import pytest

from tests.support import graz_log, shared
from tests.test_real_stations import STATIONS, expected
from tiltcore import load_station, read_table, stages
from tiltcore.onboarding import init_station


def started(folder, logs, *site, **options):
    options |= dict(zip(("latitude", "longitude", "timezone"), site, strict=False))
    made = init_station(folder, logs, **options)
    stages.ingest(folder)
    assert set(read_table(folder, "files").state) == {"loaded"}
    return "\n".join(made.warnings)


@pytest.mark.parametrize(
    ("name", "site", "sums"),
    [
        ("midc_raw_20181018.txt", (32.23, -110.96, "-07:00"), {"dni": 9302, "dhi": 624, "ghi": 5523}),
        ("midc_20181014.txt", (39.9, -105.2, "America/Denver"), {"ghi": 3090}),
        ("surfrad-slv16001.dat", (), {"ghi": 3395}),
        ("SRML-day-EUPO1801.txt", (44.05, -123.07, "-08:00"), {"ghi": 739}),
    ],
)
def test_the_days_sums(tmp_path, name, site, sums):
    assert started(tmp_path, [shared("formats", name)], *site) == ""
    found = read_table(tmp_path, "daily").groupby("channel").wh_m2.max()
    assert {channel: found[channel] for channel in sums} == pytest.approx(sums, rel=0.005)


# Two files state no site. Any place with daylight at their times will do.
@pytest.mark.parametrize(
    ("name", "site", "rows", "columns", "minutes"),
    [
        ("STW_CR6A.dat", (47.65, -122.31, "-08:00"), 5779, {"ghi": 8, "dni": 9, "dhi": 10}, 1),
        ("IPC_DNI_2025-10-10T15-19.dat", (47, 10, "+01:00"), None, {"dni": "DNI"}, 1.5),
        ("hukseflux.csv", (56, 12, "+02:00"), None, {"dni": "Irradiance [W/m^2]"}, 1),
        (
            "2024-11-26.xlsx",
            (30, 114, "+08:00"),
            637,
            {"ghi": "TBQ总辐射(W/m2)", "temp_air": "大气温度(℃)"},
            1,
        ),
        ("abq19056.dat", (), None, {}, 1),
    ],
)
def test_every_row_loads_from_the_right_columns(tmp_path, name, site, rows, columns, minutes):
    path = shared("formats", name)
    started(tmp_path, [path], *site)
    dated_lines = rows or sum(
        line.strip(b' "')[:2].isdigit() and len(line) > 30 for line in path.read_bytes().splitlines()[2:]
    )
    assert read_table(tmp_path, "files")[["rows", "rejected_rows"]].values.tolist() == [[dated_lines, 0]]
    assert {key: one.column[0] for key, one in load_station(tmp_path).logs[0].columns.items()} == columns
    assert read_table(tmp_path, "readings").minutes.median() == minutes


@pytest.mark.parametrize(
    ("path", "place"),
    [
        (("formats", "surfrad-slv16001.dat"), (37.70, -105.92)),
        (("formats", "abq19056.dat"), (35.04, -106.62)),
        (("stations", "qiqihar", "inbox", "qiq0624.dat.gz"), (47.80, 124.49)),
    ],
)
def test_a_networks_header_gives_the_site(tmp_path, path, place):
    init_station(tmp_path, [shared(*path)])
    site = load_station(tmp_path).site
    assert (site.latitude, site.longitude) == pytest.approx(place, abs=0.01)


def test_graz_as_it_is_published(tmp_path):
    path = graz_log().with_name("FHW__array_ArcS__2017-05-01__2017-05-02__1m__UTC.csv")
    assert started(tmp_path, [path], 47.047, 15.436, "Europe/Vienna", tilt=30) == ""
    (log,) = load_station(tmp_path).logs
    assert {channel: (one.column[0], one.unit) for channel, one in log.columns.items()} == {
        "ghi": ("rd_ghi", None),
        "dni": ("rd_dni", None),
        "south30": ("rd_gti", None),
        "temp_air": ("te_amb", "K"),
    }
    assert log.clock == "UTC"


@pytest.mark.parametrize("name", ["davis", "heggelbach"])
def test_real_hours_show_their_standard_time(tmp_path, name):
    known = load_station(shared("stations", name))
    site = known.site.model_dump(include={"latitude", "longitude", "timezone"})
    init_station(tmp_path, [shared("stations", name, "inbox")], **site, tilt=known.planes[0].tilt)
    assert {(log.clock, log.stamp) for log in load_station(tmp_path).logs} == {(known.logs[0].clock, "end")}


@pytest.mark.parametrize("name", STATIONS)
def test_a_stations_inbox_gives_its_known_columns_and_sums(tmp_path, name):
    known = load_station(shared("stations", name))
    site, logs = known.site, sorted(shared("stations", name, "inbox").iterdir())
    plane = next((one for one in known.planes if one.name.startswith("south") and name != "reunion"), None)
    plane = plane or next(iter(known.planes), None)
    angles = {"tilt": plane.tilt, "azimuth": plane.azimuth} if plane else {}
    logs = logs[5:6] if name == "qiqihar" else logs
    place = site.model_dump(include={"latitude", "longitude", "timezone"})
    warnings = "\n".join(init_station(tmp_path, logs, **place, **angles).warnings)

    theirs, ours = (
        {channel: one.column[0] for log in station.logs for channel, one in log.columns.items()}
        for station in (known, load_station(tmp_path))
    )
    if name == "gaithersburg":  # One day cannot tell its six cells apart, which `init` must say.
        assert theirs.pop("south20") in warnings.partition("nearly as well")[2].splitlines()[0]
    wanted = theirs.keys() & {"ghi", "dni", "dhi", plane and plane.name}
    assert {channel: ours.get(channel) for channel in wanted} == {
        channel: theirs[channel] for channel in wanted
    }
    for log in load_station(tmp_path).logs if theirs else ():
        assert log.clock in (known.logs[0].clock, site.timezone)
        # The sun cannot tell the middle of a short step from its end.
        assert log.stamp == known.logs[0].stamp or name == "lyngby" or 'stamp = "middle"' in warnings
    if name in ("reunion", "sandia-toa5"):
        stages.ingest(tmp_path)
        ((where, sums),) = expected("| Station, day", name)
        day = date.fromisoformat(where.split(", ")[1])
        found = read_table(tmp_path, "daily", first=day, last=day).set_index("channel").wh_m2
        for channel, wh_m2 in map(str.split, sums.split(",")):
            if channel in wanted:
                assert found[channel] == pytest.approx(float(wh_m2), rel=0.005), channel
