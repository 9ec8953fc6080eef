import gzip
import subprocess
import sys
import tracemalloc
import zipfile
from datetime import date, datetime, time

import netCDF4
import pytest
import xlsxwriter
import xlwt

from schemas.errors import LogError
from tests.logs.support import log_text, read_file
from tests.support import ROOT
from tiltcore.logs import table as _table
from tiltcore.logs.files import MAX_BYTES, MIB


def workbook(path, *sheets, corner=(0, 0)):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for rows in sheets:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(corner[0] + number, corner[1], row)
    return path


def test_every_sheet_with_the_columns_is_read(tmp_path):
    june = [["time", "ghi"], [datetime(2024, 6, 30, 23, 59), 1.5], [datetime(2024, 7, 1), "n/a"]]
    july = [["Roof"], ["ghi", "time"], [3, datetime(2024, 7, 1, 0, 1)]]
    found = read_file(workbook(tmp_path / "a.xlsx", [["Notes"], ["by Li"]], june, july))
    assert found.times == ["2024-06-30T23:59:00", "2024-07-01T00:00:00", "2024-07-01T00:01:00"]
    assert (found["ghi"], found.stream.cursor) == ([1.5, None, 3], None)


def test_rows_and_columns_count_as_the_spreadsheet_shows_them(tmp_path):
    rows = [["Date", "Time", "G"], [date(2024, 6, 21), time(13, 5), 800]]
    found = read_file(workbook(tmp_path / "a.xlsx", rows, corner=(2, 1)), columns={"ghi": 4})
    assert (found.lines, found.times, found["ghi"]) == ([4], ["2024-06-21T13:05:00"], [800])


def test_numbers_in_a_workbook_may_be_parts_of_the_time(tmp_path):
    rows = [["Date", "hhmm", "ghi"], [20240621, 1305, 800]]
    assert read_file(workbook(tmp_path / "a.xlsx", rows)).times == ["2024-06-21T13:05:00"]


def test_dates_that_a_spreadsheet_half_converted_are_held(tmp_path):
    """Opened in the wrong locale, 12/06 becomes 6 December, while 13/06 stays text."""
    rows = [["time", "ghi"], [datetime(2024, 12, 6, 23, 59), 1], ["13/06/2024 00:00", 2]]
    with pytest.raises(LogError, match="swapped"):
        read_file(workbook(tmp_path / "a.xlsx", rows))


def test_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    sheet.write(0, 0, "时间"), sheet.write(0, 1, "ghi"), sheet.write(1, 1, 800)
    sheet.write(1, 0, datetime(2024, 6, 21, 13, 5), xlwt.easyxf(num_format_str="M/D/YY h:mm"))
    book.save(tmp_path / "a.xls")
    found = read_file(tmp_path / "a.xls")
    assert (found.times, found["ghi"]) == (["2024-06-21T13:05:00"], [800])


def test_600_columns_load_and_6000_do_not(read):
    def table(count):
        return log_text("2024-06-21 12:00," + "1," * count + "7", header="t," + "x," * count + "ghi")

    assert read(table(600))["ghi"] == [7]
    with pytest.raises(LogError, match="limit is 5000"):
        read(table(6000))


def huge_file(path):
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)


def endless_line(path):
    path.write_bytes(b"time,ghi\n" + b"2024-06-21 12:00,1\n" * 9999 + b"1" * 30 * MIB)


def gzip_bomb(filling):
    def write(path):
        path.write_bytes(
            gzip.compress(b"time,ghi\n2024-06-21 12:00,1\n") + gzip.compress(filling * MIB) * 900
        )

    return write


def workbook_bomb(path):
    with zipfile.ZipFile(workbook(path, [["time", "ghi"]]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 40 * MIB)


def far_cell(path):
    workbook(path, [["time", "ghi"], *[[]] * 99_999, [*[None] * 999, 1]])


def test_a_flood_of_junk_is_refused(read, monkeypatch):
    monkeypatch.setattr(_table, "MAX_REJECTED_ROWS", 1000)
    with pytest.raises(LogError, match=r"limit of 1,000 rows cannot be read. Line 3"):
        read(log_text("2024-06-21 12:00,1", *["x"] * 1001))


@pytest.mark.parametrize(
    "write",
    [huge_file, endless_line, workbook_bomb, far_cell, *map(gzip_bomb, [b"\0", b"\n", b"7"])],
)
def test_past_a_limit_comes_a_refusal_in_bounded_memory(tmp_path, write):
    write(path := tmp_path / "log")
    tracemalloc.start()
    try:
        with pytest.raises(LogError, match="limit"):
            read_file(path)
        assert tracemalloc.get_traced_memory()[1] < 200 * MIB
    finally:
        tracemalloc.stop()
        path.unlink()


def zip_of(members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members():
                archive.writestr(name, content)

    return write


def nested_archives(path):
    content = b"time,ghi\n2024-06-21 12:00,1\n"
    for _ in range(2):
        zip_of(lambda inner=content: [("inner", gzip.compress(inner))])(path)
        content = path.read_bytes()


def netcdf_of(times, chunk, variables=1):
    def write(path):
        with netCDF4.Dataset(path, "w") as dataset:
            dataset.createDimension("time", times), dataset.createDimension("height", 16)
            dataset.createVariable(
                "time", "f8", ("time",), zlib=True, chunksizes=[chunk]
            ).units = "days since 2024-1-1"
            for number in range(variables):
                dataset.createVariable(f"v{number}", "f4", ("time", "height"), chunksizes=[1, 16])

    return write


def bytes_of(make):
    return lambda path: path.write_bytes(make())


# Each file, and the limit that it must meet.
HOSTILE = [
    (zip_of(lambda: [(f"{number}.csv", b"\n" * 20 * MIB) for number in range(2)]), "200 times its size"),
    (
        zip_of(
            lambda: [
                (f"{number}.csv.gz", gzip.compress(b"time,ghi\n2024-06-21 12:00,1\n" + b"\0" * 20 * MIB))
                for number in range(2)
            ]
        ),
        "200 times its size",
    ),
    (zip_of(lambda: [(str(number), b"") for number in range(10_001)]), "10,000 files"),
    (zip_of(lambda: [(f"{number:060000}", b"") for number in range(80)]), "10,000 files"),
    (nested_archives, "nested deeper than the limit of 3"),
    (bytes_of(lambda: b"[" * 100_000), "nested deeper"),
    (bytes_of(lambda: b'{"a":' * 30 + b"1" + b"}" * 30), "nested deeper"),
    (bytes_of(lambda: b'{"time":1718971200,"ghi":1}\n' * 2 + b'{"a":' * 100_000 + b"\n"), "nested deeper"),
    (bytes_of(lambda: b'{"data":[' + b"{}," * 20_000_000 + b"{}]}"), "5,000,000 values"),
    (bytes_of(lambda: b'[{"note":"' + b"a" * 65 * MIB + b'"}]'), "64 MiB"),
    (
        bytes_of(lambda: b"".join(b'{"time":1718971200,"k%d":1}\n' % key for key in range(6000))),
        "limit is 5000",
    ),
    (
        bytes_of(lambda: b"{" + b"".join(b'"%d":1,' % key for key in range(300_000)) + b'"z":1}'),
        "limit is 5000",
    ),
    (netcdf_of(2 * 10**9, 1000), "50,000,000 times"),
    (netcdf_of(40_000_000, 1000), "200 times its size"),
    (netcdf_of(None, 10**8), "chunks above the limit"),
    (netcdf_of(3, 1, variables=320), "limit is 5000"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's limit on a process's data")
def test_containers_meet_their_limits_under_a_cap_on_memory(tmp_path):
    paths = [tmp_path / str(number) for number in range(len(HOSTILE) + 1)]
    paths[0].write_text(log_text("2024-06-21 12:00,1"))
    for path, (write, _) in zip(paths[1:], HOSTILE, strict=True):
        write(path)
    done = subprocess.run(
        [sys.executable, "-m", "tests.logs.capped", *paths], cwd=ROOT, capture_output=True, text=True
    )
    for path in paths:
        path.unlink()
    assert done.returncode == 0, done.stderr
    for reason, (_, limit) in zip(done.stdout.splitlines(), HOSTILE, strict=True):
        assert limit in reason
