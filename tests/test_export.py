import codecs
import json
import zipfile
from datetime import date, datetime

import duckdb
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from tests.stations import SITE, make_station, rows, write_log
from tests.support import csv_rows, in_process
from tiltcore import load_station, stages
from tiltcore.export import export_file

NAMES = ("=1+1", "x'; --", "<script>")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    planes = "".join(f'[[planes]]\nname = "{name}"\ntilt = 30\nazimuth = 180\n' for name in NAMES)
    site = 'latitude = 39.7\nlongitude = -105\ntimezone = "America/Denver"'
    columns = ", ".join(f'"{name}" = "ghi"' for name in ("ghi", *NAMES))
    folder = make_station(tmp_path_factory.mktemp("it's"), columns, site, more=planes)
    write_log(
        folder, "x'; --.csv", rows("2024-03-09 12:01", [500.5, "NAN"]) + rows("2024-03-10 12:01", [600])
    )
    stages.run(folder)
    return folder


def test_csv_is_sorted_with_the_stations_offset_and_empty_cells(folder):
    found = [
        row for row in csv_rows(in_process("export", folder, "readings").stdout) if row["channel"] == "ghi"
    ]
    assert [(row["start"], row["minutes"], row["value"], row["quality"], row["flags"]) for row in found] == [
        ("2024-03-09T12:00:00-07:00", "1", "500.5", "good", ""),
        ("2024-03-09T12:01:00-07:00", "1", "", "bad", "fill-value"),
        ("2024-03-10T12:00:00-06:00", "1", "600", "good", ""),
    ]


@pytest.mark.parametrize(
    ("table", "column", "expected"),
    [
        ("readings", "start", {"2024-03-10"}),
        ("daily", "date", {"2024-03-10"}),
        ("errors", "period", {"2024-03", "2024-03-10"}),
    ],
)
def test_both_dates_are_included(folder, table, column, expected):
    found = csv_rows(in_process("export", folder, table, "--from", "2024-03-10", "--to", "2024-03-10").stdout)
    assert {row[column][:10] for row in found} == expected


def sheet(path):
    header, *cells = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    return pd.DataFrame(cells, columns=header).replace("", None)


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        (".json", lambda path: pd.DataFrame(json.loads(path.read_text("utf-8")))),
        (".parquet", pd.read_parquet),
        (".xlsx", sheet),
    ],
)
def test_files_hold_the_same_rows_and_names_stay_text(folder, tmp_path, suffix, read):
    assert in_process("export", folder, "readings", "-o", tmp_path / f"out{suffix}").returncode == 0
    frame = read(tmp_path / f"out{suffix}")
    assert set(frame.channel) == {"ghi", *NAMES}
    assert (len(frame), frame.value.isna().sum(), frame.value[0]) == (12, 4, 500.5)
    assert pd.Timestamp(frame.start[0]).isoformat() == "2024-03-09T12:00:00" + (
        "-07:00" * (suffix != ".xlsx")
    )


def test_a_workbook_has_real_date_cells_that_show_the_offset(folder, tmp_path):
    for table in ("readings", "daily"):
        export_file(load_station(folder), table, None, None, tmp_path / f"{table}.xlsx")
    assert sheet(tmp_path / "readings.xlsx").start.iloc[-1] == datetime(2024, 3, 10, 12)
    assert sheet(tmp_path / "daily.xlsx").date[0] == date(2024, 3, 9)
    styles = zipfile.ZipFile(tmp_path / "readings.xlsx").read("xl/styles.xml").decode()
    assert "-07:00" in styles and "-06:00" in styles


def test_a_csv_file_has_the_mark_that_excel_needs_only_where_it_is_not_ascii(tmp_path):
    write_log(make_station(tmp_path), "roof 35°.csv", rows("2024-06-21 12:00", [1, 2]))
    stages.ingest(tmp_path)
    for table in ("files", "daily"):
        export_file(load_station(tmp_path), table, None, None, tmp_path / f"{table}.csv")
    assert (tmp_path / "files.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"file,")
    assert "35°" in (tmp_path / "files.csv").read_text("utf-8-sig")
    assert (tmp_path / "daily.csv").read_bytes().startswith(b"date,")


def test_csv_keeps_a_spreadsheet_from_running_a_name(folder, tmp_path):
    in_process("export", folder, "daily", "-o", tmp_path / "out.csv")
    names = {row["channel"] for row in csv_rows((tmp_path / "out.csv").read_text("utf-8"))}
    assert names == {"ghi", "'=1+1", "x'; --", "<script>"}


def test_the_views_have_the_promised_columns(folder):
    promised = {
        "files": "file state rows rejected_rows reason",
        "readings": "start minutes channel value quality flags",
        "hourly": "start channel wh_m2 coverage",
        "daily": "date channel wh_m2 mj_m2 coverage",
        "modelled": "start plane model measured_w_m2 modelled_w_m2",
        "errors": "period plane model sky hours nmbe_pct nrmse_pct daily_error_pct",
        "findings": "kind channel first last size message",
        "tilts": "collector period tilt low high kwh_m2 basis",
        "schedules": "collector moves from_month tilt year_kwh_m2",
        "advice": "issued collector month action from_tilt to_tilt gain_pct gain_kwh",
    }
    with duckdb.connect(folder / "tiltcore.duckdb", read_only=True) as connection:
        for view, columns in promised.items():
            assert set(columns.split()) <= set(connection.sql(f"FROM {view}").df().columns)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["dayly"], '"daily"'),
        (["daily; DROP VIEW daily"], "no table"),
        (["daily", "-o", "out.pdf"], ".xlsx"),
        (["daily", "-o", "no/such/folder.csv"], "cannot be written"),
        (["daily", "--from", "03/10/2024"], "2024-06-21"),
        (["daily", "--from", "2024-03-10", "--to", "2024-03-09"], "after"),
    ],
)
def test_a_wrong_call_says_what_is_right(folder, tmp_path, arguments, words):
    result = in_process("export", folder, *arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert words in result.stderr and "Traceback" not in result.stderr


def test_exit_statuses_of_a_run(tmp_path):
    def run(status, words):
        result = in_process("run", tmp_path)
        assert (result.returncode, words in result.stderr, "Traceback" in result.stderr) == (
            status,
            True,
            False,
        )

    run(2, "station.toml does not exist")
    make_station(tmp_path, site=SITE.replace("40", "400"))
    run(2, "latitude = 400")
    make_station(tmp_path)
    run(2, "inbox/*.csv")
    assert not (tmp_path / "tiltcore.duckdb").exists()
    assert "Nothing is stored" in in_process("export", tmp_path, "daily").stderr
    junk = tmp_path / "inbox" / "junk.csv"
    junk.write_bytes(bytes(range(256)) * 20)
    run(1, "junk.csv")
    junk.unlink()
    run(2, "inbox/*.csv")
    log = write_log(tmp_path, "a.csv", rows("2024-06-21 12:00", [1, 2]))
    run(0, "2 new rows")
    log.unlink()
    run(0, "No log matches")
