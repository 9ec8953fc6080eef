"""Logs in zip archives, JSON and netCDF."""

import gzip
import io
import json
import sys
import zipfile
from datetime import UTC

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from schemas.errors import LogError
from schemas.settings import Log
from tests.logs.support import log_text, read_file
from tiltcore.logs import find_tables

TIMES = ["2024-06-21T12:00:00", "2024-06-21T12:01:00", "2024-06-21T12:02:00"]
GHI = [500.5, None, 502]
RECORDS = [{"time": time, "ghi": ghi} for time, ghi in zip(TIMES, GHI, strict=True)]
FRAME = pd.DataFrame({"ghi": GHI}, pd.to_datetime(TIMES))


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def day(number, ghi, header="time,ghi"):
    return log_text(f"2024-06-{number} 12:00,{ghi}", header=header)


def test_every_log_in_a_zip_is_read_in_order_of_name(read):
    with xlsxwriter.Workbook(book := io.BytesIO()) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["time", "ghi"]), sheet.write_row(1, 0, ["2024-06-24 12:00", 4])
    members = {
        "logs/d.xlsx": book.getvalue(),
        "logs/c.zip": zipped({"c.json": '[{"time": "2024-06-23 12:00", "ghi": 3}]'}),
        "logs/b.csv.gz": gzip.compress((day(22, 2) + "Total,2\n").encode()),
        "logs/a.csv": day(21, 1),
        "logs/a.csv~": day(21, 9),
        "__MACOSX/logs/._a.csv": bytes(range(256)),
        "README.txt": "Logs of the roof.\n",
        "photo.jpg": bytes(range(256)) * 9,
    }
    found = read(zipped(members))
    assert (found["ghi"], found.stream.cursor, found.stream.warnings) == ([1, 2, 3, 4], None, [])
    assert found.lines == sorted(set(found.lines))
    assert list(found.rejected.values()) == ['"Total" is not a date and time (line 3 of logs/b.csv.gz)']


def test_one_members_dates_settle_the_order_for_all(read):
    members = {f"{one}.csv": log_text(f"{one}/06/2024 12:00,1") for one in ("03", "13")}
    assert read(zipped(members)).times == ["2024-06-03T12:00:00", "2024-06-13T12:00:00"]


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (day(22, "2,1", "time,ghi,DHI_new"), 'In b.csv: Column "dhi"'),
        (day(22, "2,1", "time,ghi (mV),dhi"), "In b.csv.*mV"),
    ],
)
def test_a_member_that_does_not_fit_the_settings_holds_the_zip(read, second, reason):
    with pytest.raises(LogError, match=reason):
        read(
            zipped({"a.csv": day(21, "1,1", "time,ghi,dhi"), "b.csv": second}),
            columns={"ghi": "ghi", "dhi": "dhi"},
        )


def test_another_loggers_table_in_a_zip_is_named(read):
    wind = log_text(*(f"2024-06-21 12:{minute:02},3" for minute in range(60)), header="time,wind")
    assert "wind.csv" in read(zipped({"a.csv": day(21, 1), "wind.csv": wind})).stream.warnings[0]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (zipped({"a.csv": day(21, 1)})[:-30], "damaged"),
        (
            zipped({"a.csv": day(21, 1), "b.csv": day(22, 7)}, zipfile.ZIP_STORED).replace(b",7", b",8"),
            "damaged",
        ),
        (zipped({"a.csv": day(21, 1)}, zipfile.ZIP_BZIP2), "deflate"),
        (zipped({}), "empty"),
    ],
    ids=["cut", "changed", "bzip2", "empty"],
)
def test_a_zip_that_cannot_be_unpacked_is_held(read, content, reason):
    with pytest.raises(LogError, match=reason):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        json.dumps(RECORDS)[:-1] + ",",
        "// exported\n" + json.dumps(RECORDS),
        "// exported\n" + "\n".join(map(json.dumps, RECORDS)),
        "\n".join(map(json.dumps, RECORDS)),
        "\n".join(json.dumps(one, indent=1) for one in RECORDS),
        json.dumps({"site": {"name": "Roof"}, "notes": [{"by": "Li"}], "result": {"data": RECORDS}}),
        json.dumps([{"time": TIMES[0], "ghi": "500.5"}, {"time": TIMES[1]}, {"ghi": 502, "time": TIMES[2]}]),
        json.dumps({"hourly": {"time": TIMES, "ghi": GHI}}),
        json.dumps({"times": TIMES, "sites": [{"parameters": {"ghi": {"data": GHI}}}]}),
        json.dumps({f"id{number}": one for number, one in enumerate(RECORDS)}),
        json.dumps([["time", "ghi"], *zip(TIMES, GHI, strict=True)]),
        json.dumps(
            [{"sensor": "ghi", "data": [{"time": one["time"], "value": one["ghi"]} for one in RECORDS]}]
        ),
        *(FRAME.to_json(orient=orient, date_format="iso") for orient in ("columns", "index", "split")),
    ],
    ids=lambda text: text[:25],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_shapes_of_json(read, text, encoding):
    found = read(text.encode(encoding))
    assert (found.times, found["ghi"], found.rejected) == (TIMES, GHI, {})


def test_nested_values_go_by_their_path_and_keep_their_unit(read):
    def record(time, order):
        values = [{"name": "ghi", "value": 0.5, "unit": "kW/m2"}, {"name": "wind", "value": 3, "unit": "m/s"}]
        return {"time": time, "observations": values[::order]}

    found = read(
        json.dumps([record(TIMES[0], 1), record(TIMES[1], -1)]), columns={"ghi": "observations.ghi.value"}
    )
    assert (found["ghi"], found.stream.units) == ([0.5, 0.5], {"ghi": "kW/m2"})


def test_every_table_in_an_object_is_read(read):
    by_day = {"2024-06-20": [{"time": "2024-06-20 12:00", "ghi": 1}], "2024-06-21": RECORDS}
    assert sorted(filter(None, read(json.dumps(by_day))["ghi"])) == [1, 500.5, 502]
    by_sensor = {name: [{"ts": 1718971200, "value": value}] for name, value in (("ghi", 800), ("dhi", 90))}
    found = read(json.dumps(by_sensor), columns={"ghi": "ghi", "dhi": "dhi"})
    assert found.values == {"ghi": [800, None], "dhi": [None, 90]}


def test_daily_sums_under_the_same_key_are_kept_apart(read):
    text = json.dumps(
        {"hourly": {"time": TIMES, "ghi": GHI}, "daily": {"time": ["2024-06-21"], "ghi": [7000]}}
    )
    assert read(text, columns={"ghi": "hourly.ghi"})["ghi"] == [*GHI, None]
    with pytest.raises(LogError, match=r'"hourly\.ghi", "daily\.ghi"'):
        read(text)


def test_units_beside_a_json_table_are_used(read):
    text = json.dumps({"hourly_units": {"ghi": "MJ/m²"}, "hourly": {"time": TIMES, "ghi": GHI}})
    assert read(text).stream.units == {"ghi": "MJ/m2"}
    with_days = json.dumps(json.loads(text) | {"daily": {"time": ["2024-06-21"], "ghi": [7]}})
    assert read(with_days, columns={"ghi": "hourly.ghi"}).stream.units == {"ghi": "MJ/m2"}


def test_a_key_that_is_absent_all_night_is_still_found(read):
    night = [{"t": 1718900000 + 60 * minute, "temp": 9} for minute in range(700)]
    assert read(json.dumps([*night, {"t": 1718942000, "ghi": 5}]))["ghi"] == [None] * 700 + [5]


def test_json_lines_are_read_on_as_the_file_grows(read):
    lines = list(map(json.dumps, RECORDS))
    early = read("\n".join([lines[0], "power cut", lines[1], lines[2][:-2]]))
    assert (early.lines, list(early.rejected)) == ([1, 3], [2, 4])
    later = read("\n".join([lines[0], "power cut", *lines[1:], ""]), resume=early.stream.cursor)
    assert (later.lines, later["ghi"]) == ([4], [502])


@pytest.mark.parametrize(
    "text", [json.dumps(RECORDS)[:-4], '[{"time": 1,, "ghi": 2}]', "[]", "{}", '{"a": 1}']
)
def test_json_that_is_no_log_is_held(read, text):
    with pytest.raises(LogError, match="JSON"):
        read(text)


def netcdf(
    path, units="minutes since 2024-06-21 12:00", times=(0, 1, 2), kind="NETCDF4", calendar="standard"
):
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        dataset.createDimension("time", 3), dataset.createDimension("station", 1)
        time = dataset.createVariable("time", "f8", ("time",))
        time.units, time.calendar, time[:] = units, calendar, times
        dataset.createVariable("lat", "f4")[...] = 44.1
        ghi = dataset.createVariable("ghi", "i2", ("station", "time"), fill_value=-1)
        ghi.setncatts(
            {"units": "kJ m-2", "scale_factor": 0.5, "standard_name": "surface_downwelling_shortwave"}
        )
        ghi[0] = np.ma.masked_equal([500.5, 0, 502], 0)
    return path


@pytest.mark.parametrize(
    ("units", "times"),
    [
        ("minutes since 2024-06-21 12:00", (0, 1, 2)),
        ("seconds since 2024-06-21 06:00:00 -6:00", (0, 60, 120)),
        ("seconds since 2024-06-21 00:00:00 0:00", (43200, 43260, 43320)),
        ("days since 1900-01-01", 45462.5 + np.arange(3) / 1440),
        ("nanoseconds since 2024-06-21T12:00:00Z", (0, 6e10, 12e10)),
    ],
)
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_by_the_cf_conventions(tmp_path, units, times, kind):
    found = read_file(netcdf(tmp_path / "a.nc", units, times, kind), zone="+08:00")
    assert (found.times, found["ghi"], found.stream.units) == (TIMES, GHI, {"ghi": "kJ/m2"})


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_may_be_packed_but_not_cut_short(read, tmp_path, kind):
    content = netcdf(tmp_path / "a.nc", kind=kind).read_bytes()
    assert read(zipped({"a.nc": content}))["ghi"] == GHI
    with pytest.raises(LogError, match="damaged"):
        read(content[:-8])


def test_netcdf_gives_the_stamp_the_site_and_descriptions(tmp_path):
    with netCDF4.Dataset(path := netcdf(tmp_path / "a.nc"), "a") as dataset:
        dataset.createDimension("ends", 2)
        dataset["time"].bounds = "time_bnds"
        dataset.createVariable("time_bnds", "f8", ("time", "ends"))[:] = [[0, 1], [1, 2], [2, 3]]
    ((_, layout),) = find_tables(path, Log(files="*"), UTC)
    assert (layout.names, layout.stamp, layout.site) == (("time", "ghi"), "start", {"latitude": 44.1})
    assert layout.describe(1).legend == "surface_downwelling_shortwave"


def test_a_models_calendar_is_held(tmp_path):
    with pytest.raises(LogError, match="360_day calendar"):
        read_file(netcdf(tmp_path / "a.nc", calendar="360_day"))


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    path = netcdf(tmp_path / "a.nc")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(LogError, match=r"tiltcore\[netcdf\]"):
        read_file(path)
