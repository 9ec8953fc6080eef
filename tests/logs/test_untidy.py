"""Files as loggers, people and spreadsheets leave them."""

import gzip
from datetime import UTC

import pytest

from schemas.errors import LogError
from schemas.settings import Log
from tests.logs.support import log_text
from tiltcore.logs import find_tables

BOTH = {"ghi": "ghi", "dhi": "dhi"}
HEADER = "t,ghi,dhi"


def at(minute, cells):
    return f"2024-06-21 12:{minute:02},{cells}"


@pytest.mark.parametrize(
    "encoding", ["gbk", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_chinese_headers_in_any_encoding(read, encoding, pack):
    text = log_text(at(0, "1,2,3,4"), at(1, "5,6,7,8"), header="时间,总辐射,直接辐射,散射辐射,斜面辐射")
    found = read(pack(text.encode(encoding)), columns={"ghi": "总辐射", "dhi": "散射辐射"})
    assert found.values == {"ghi": [1, 5], "dhi": [3, 7]}


@pytest.mark.parametrize(
    ("header", "encoding"), [("Rayonnement été", "cp1252"), ("Радиация", "cp1251"), ("全天日射量", "cp932")]
)
def test_code_pages(read, header, encoding):
    assert read(log_text(at(0, 5), header=f"t,{header}").encode(encoding), columns={"ghi": header})[
        "ghi"
    ] == [5]


def test_extra_and_missing_fields_never_shift_columns(read):
    rows = [at(0, "700,90"), at(1, "800,100,12.6"), at(2, "5"), at(3, "900,110,"), at(4, "910,120")]
    found = read(log_text(*rows, header=HEADER), columns=BOTH)
    assert found.values == {"ghi": [700, 900, 910], "dhi": [90, 110, 120]}
    assert found.rejected == {
        3: "has 4 fields where the table has 3",
        4: "has 2 fields where the table has 3",
    }


def test_an_unnamed_last_column_is_passed_over(read):
    assert read(log_text(at(0, "800,100,12.6"), header=HEADER), columns=BOTH).values == {
        "ghi": [800],
        "dhi": [100],
    }


def test_decimal_commas_between_commas_are_held(read):
    with pytest.raises(LogError, match="Line 2: has 5 fields"):
        read(log_text(at(0, "800,5,100,2"), at(1, "801,5,101,2"), header=HEADER), columns=BOTH)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"t,""ghi"",dhi";;', '"2024-06-21 12:0{},800,100";;'),
        ("t，ghi，dhi", "2024-06-21 12:0{}，800，100"),
        ("t\t\tghi\tdhi", "2024-06-21 12:0{}\t800\t100"),
        ("t\tghi\tdhi", "2024-06-21 12:0{}\t\t800\t100"),
        ("Date        Time    Air temp   ghi   dhi", "2024-06-21  12:0{}  21.5  800  100"),
        ("t,ghi,dhi,,", "2024-06-21 12:0{},800,100"),
        ("t,ghi,dhi", "2024-06-21 12:0{},800,100,,"),
        ("sep=;\nt;ghi;dhi;", '2024-06-21 12:0{};"800,0";"100,0";'),
    ],
)
def test_lines_as_spreadsheets_and_people_leave_them(read, header, row):
    found = read(log_text(*map(row.format, range(4)), header=header), columns=BOTH)
    assert found.values == {"ghi": [800] * 4, "dhi": [100] * 4}


def test_a_comma_in_a_note_is_no_decimal_mark(read):
    assert read(log_text("2024-06-21 12:00;1.012;cleaned, dried", header="t;ghi;note"))["ghi"] == [1.012]


def test_units_may_stand_above_the_header(read):
    assert read(log_text(at(0, 5), header=",Wh/m2\nt,ghi")).stream.units == {"ghi": "Wh/m2"}


@pytest.mark.parametrize(
    "header", ["G (x10 W/m2)", "G (Vx10^-5)", "G (fc)", "G [kWh/m2/day]", "G (klux)", "G_mV"]
)
def test_a_unit_that_cannot_be_converted_holds_the_file(read, header):
    with pytest.raises(LogError, match="`scale`"):
        read(log_text(at(0, 1), header=f"t,{header}"), columns={"ghi": header})


def test_row_labels_without_a_header(read):
    assert read(log_text('"1",2024-06-21 12:00,800,100', header="time,ghi,dhi"))["ghi"] == [800]
    assert read(log_text(at(0, "800,100"), header="ghi,dhi"))["ghi"] == [800]


def test_a_renamed_column_is_held_until_it_is_listed(read):
    text = log_text(at(0, "100,800"), header="time,DHI,GHI_new")
    with pytest.raises(LogError, match=r'"GHI_old".*"time", "DHI", "GHI_new"'):
        read(text, columns={"ghi": "GHI_old", "dhi": "DHI"})
    assert read(text, columns={"ghi": ["GHI_old", "GHI_new"], "dhi": "DHI"}).values == {
        "ghi": [800],
        "dhi": [100],
    }


def test_two_columns_of_one_name_are_held(read):
    with pytest.raises(LogError, match="Columns 2 and 3"):
        read(log_text(at(0, "1,2"), header="t,ghi,ghi"))


@pytest.mark.parametrize("earlier", [0, 1, 5])
def test_a_torn_last_line_is_not_kept(read, earlier):
    text = log_text(*(at(minute, "500,90") for minute in range(earlier)), header=HEADER)
    whole = at(9, "512,100")
    for length in range(1, whole.rindex(",")):
        assert read(text + whole[:length], columns=BOTH)["ghi"] == [500] * earlier
    assert read(text + whole, columns=BOTH)["ghi"] == [500] * earlier + [512]


def test_a_repeated_header_and_nul_bytes(read):
    text = log_text(at(0, 1), "time,ghi", at(1, 2), "\0" * 500 + at(2, 3), at(3, 4) + "\0" * 99 + at(8, 5))
    found = read(text + "\0" * 3_000_000)
    assert (found["ghi"], found.lines, found.rejected) == (
        [1, 2, 3, 5],
        [2, 4, 5, 6],
        {6: "cut short by NUL bytes"},
    )


def test_columns_are_followed_through_a_changed_header(read):
    text = log_text(
        at(0, "800,100"), "t,dhi,wind,ghi", at(1, "101,3,801"), HEADER, at(2, "802,102"), header=HEADER
    )
    assert read(text, columns=BOTH).values == {"ghi": [800, 801, 802], "dhi": [100, 101, 102]}


@pytest.mark.parametrize(
    ("header", "columns"),
    [("t,dhi,other", BOTH), ("when,a,b", BOTH), ("t,dhi,ghi", {"ghi": 2}), ("t,ghi (kW/m2),dhi", BOTH)],
)
def test_a_changed_header_that_leaves_doubt_holds_the_file(read, header, columns):
    with pytest.raises(LogError, match="line 3"):
        read(log_text(at(0, "800,100"), header, at(1, "1,2"), header=HEADER), columns=columns)


def test_titles_units_blanks_and_totals(read):
    heading = "Roof station\nExported:,2024-06-22 08:00\nlat,40.1,lon,116.2\n\n  T , GHI ,dhi\n,kW/m²,W/m2"
    found = read(
        log_text(at(0, "0.8,100"), "", ",,", at(1, "0.9,90"), "Total,1.7,190", header=heading), columns=BOTH
    )
    assert (found["ghi"], found.lines, list(found.rejected)) == ([0.8, 0.9], [7, 10], [11])
    assert found.stream.units == {"ghi": "kW/m2", "dhi": "W/m2"}


def test_quoted_cells_may_hold_delimiters_and_headers_line_breaks(read):
    text = log_text(
        '"a, b",2024-06-21 12:00,"1,234.5"', "", "c,2024-06-21 12:01,7", header='note,t,"ghi\n(W/m2)"'
    )
    found = read(text)
    assert (found["ghi"], found.lines) == ([1234.5, 7], [3, 5])


@pytest.mark.parametrize(
    "header", ["Date Time ghi dhi", "Timestamp   ghi   dhi", "# Time ghi (W/m2) dhi (W/m2)"]
)
def test_blanks_as_the_delimiter(read, header):
    assert read(log_text(" 2024-06-21 12:00   800  100 ", header=header), columns=BOTH)["dhi"] == [100]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["512,3", "1.024,5", "1,024", "-0,5", "1.100"], [512.3, 1024.5, 1.024, -0.5, 1100]),
        (["512.3", "1,024.5", "1,024", "1'024.5", "1 024.5"], [512.3, 1024.5, 1024, 1024.5, 1024.5]),
        (["998", "1,024", "1,100"], [998, 1024, 1100]),
        (["998", "1.024", "1.100"], [998, 1024, 1100]),
        (["998", "1.024", "0.5"], [998, 1.024, 0.5]),
        (["−1.5", "+5", "5.1E+02", "(2.5)", "５１２", "512 W/m²"], [-1.5, 5, 510, -2.5, 512, 512]),
        (["", "NAN", "INF", "-inf", "n/a", "#DIV/0!", "1.#INF", "-9999"], [None] * 7 + [-9999]),
    ],
)
def test_spellings_of_numbers(read, cells, numbers):
    rows = [f"2024-06-21 12:0{minute}\t{cell}" for minute, cell in enumerate(cells)]
    assert read(log_text(*rows, header="t\tghi"))["ghi"] == numbers


@pytest.mark.parametrize(
    "cells", [["1,024", "1,050", "1,100"], ["5..1", "5..2", "5..3"], ["G=51", "G=52", "G=53"]]
)
def test_numbers_that_are_not_understood_are_never_silently_missing(read, cells):
    rows = [f"2024-06-21 12:0{minute}\t{cell}" for minute, cell in enumerate(cells)]
    with pytest.raises(LogError, match="Line 2"):
        read(log_text(*rows, header="t\tghi"))


@pytest.mark.parametrize(
    ("channel", "header", "unit"),
    [
        *(("ghi", "G [kW/m^2]", "kW/m2"), ("ghi", "Global_MJm2_Tot", "MJ/m2"), ("ghi", "SlrkW_Avg", "kW/m2")),
        *(("ghi", "G (Wh m-2)", "Wh/m2"), ("ghi", "总辐射（MJ/㎡）", "MJ/m2"), ("ghi", "G, J/cm²", "J/cm2")),
        *(("ghi", "Global kW/m2", "kW/m2"), ("ghi", "G(41)", "W/m2"), ("ghi", "Pyranometer_W_m2", "W/m2")),
        *(
            ("ghi", "Solar (avg, kW/m2)", "kW/m2"),
            ("ghi", "SlrMJ_Tot", "MJ/m2"),
            ("ghi", "G (kW per sq. m)", "kW/m2"),
        ),
        *(("temp_air", "Air [degF]", "F"), ("temp_air", "T (K)", "K"), ("temp_air", "TA_F", "C")),
        *(("ghi", "G (MJ m-2 h-1)", "MJ/m2/h"), ("ghi", "G (кВт/м2)", "kW/m2")),
        ("snow_depth", "Snow_cm", "cm"),
    ],
)
def test_a_header_gives_the_unit(read, channel, header, unit):
    assert read(log_text(at(0, 1), header=f't,"{header}"'), columns={channel: header}).stream.units == {
        channel: unit
    }


def test_settings_outweigh_the_headers_unit(read):
    text = log_text(at(0, "1,2"), header="t,G (kW/m2),D (mV)")
    columns = {"ghi": {"column": "G", "unit": "Wh/m2"}, "dhi": {"column": "D", "scale": 116.3}}
    assert read(text, columns=columns).stream.units == {"ghi": "Wh/m2", "dhi": "W/m2"}
    with pytest.raises(LogError, match="`scale`"):
        read(text, columns={"dhi": "D"})


def test_campbell_arrays_of_other_tables_are_left_out(read):
    text = (
        "102,2024,173,1200,13.1,20\n101,2024,173,1200,800,90\n101,2024,173,1201,801,91\n124,2024,173,2400,5\n"
    )
    found = read(text, columns={"ghi": 5})
    assert (found["ghi"], found.times[1]) == ([800, 801], "2024-06-21T12:01:00")
    assert found.rejected[1] == "belongs to array 102, and the log is array 101"


@pytest.mark.parametrize("text", ["time,ghi\n", "time;ghi", "TOA5,a,b\nTIMESTAMP,ghi\nTS,W/m^2\n,Avg\n"])
def test_a_header_alone_loads_no_rows(read, text):
    assert read(text).times == []


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\n\n",
        b"\n1,2 3",
        b"\0" * 999,
        bytes(range(256)) * 9,
        b"Dear Sir,\nthe logs follow.\n",
        b"PK\x03\x04junk",
        b"<html><table><tr><td>ghi</td></tr>",
        b"\x1f\x8bjunk",
        b"\xd0\xcf\x11\xe0junk",
    ],
)
def test_what_is_no_log_is_held(read, content):
    with pytest.raises(LogError):
        read(content)


def test_a_log_without_columns_is_held(read):
    with pytest.raises(LogError, match=r"\[logs.columns\]"):
        read(log_text(at(0, 1)), columns={})


@pytest.mark.parametrize("columns", [{"ghi": "IntSolIrr"}, {"ghi": 3}])
def test_a_row_of_serial_numbers_does_not_hide_the_header(read, columns):
    heading = "CSV-Export\n\n;SENS01;SENS01\n;11111;11111\nTimeStamp;ExlSolIrr;IntSolIrr\nhh:mm;W/m^2;kW/m^2"
    found = read(log_text("12:05;0;0.5", "12:10;0;0.6", header=heading), "2022-01-20.csv", columns=columns)
    assert (found["ghi"], found.stream.units, found.rejected) == ([0.5, 0.6], {"ghi": "kW/m2"}, {})


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("[HEADER]\nnodata = -999\nfields = timestamp TA ghi\n[DATA]", "2024-06-21T12:0{} 290.1 800"),
        ("#YY  MM DD hh mm  ghi\n#yr  mo dy hr mn w/m2", "2024 06 21 12 0{} 800"),
        ("Time,ghi,DateUTC<br>", "2024-06-21 12:0{0},800,2024-06-21 12:0{0},\n<br>"),
        (
            "a,b,c,d,e,f,g,h,i,j,Time Zone,l\nYear,Month,Day,Hour,Minute,ghi,,,,,,",
            "2024,6,21,12,{},800,,,,,,",
        ),
        ("month,year\n1,2018\n2,2007\n3,2009\ntime,ghi", "20240621:120{},800"),
        ("Site,Roof,,,,,,\nYear,Month,Day,Hour,Minute,ghi,qc,qc", "2024,6,21,12,{},800,0,0"),
    ],
)
def test_headers_as_networks_write_them(read, tmp_path, heading, row):
    found = read(log_text(*map(row.format, range(4)), header=heading))
    assert (found["ghi"], found.times[3], found.rejected) == ([800] * 4, "2024-06-21T12:03:00", {})
    assert (
        "ghi" in next(find_tables(tmp_path / "log.csv", Log(files="*"), UTC))[1].names
    )  # also with no settings


def test_a_fixed_width_header_of_two_rows_is_joined_by_place(read):
    text = "                Solar Hi Solar\n  Date    Time   Rad.     Rad.\n" + "-" * 30 + "\n"
    text += "21/06/24 12:00    800      950\n22/06/24 13:00    700      900\n"
    found = read(text, columns={"ghi": "Solar Rad.", "dni": "Hi Solar Rad."})
    assert (found["ghi"], found["dni"], found.rejected) == ([800, 700], [950, 900], {})


def test_settings_below_the_header_are_not_rejected_rows(read):
    text = "fields = timestamp TA ghi\nunits_offset = 0 0 0\n[DATA]\n"
    text += "2024-06-21T12:00 290 800\n2024-06-21T13:00 291 700\n"
    assert (read(text)["ghi"], read(text).rejected) == ([800, 700], {})


def test_a_heat_flux_named_h_is_not_the_hour(read):
    found = read("Year,DOY,Time,ghi,H\n2024,173,11.5,800,12\n2024,173,12.5,900,18\n2024,173,13.5,850,20\n")
    assert found.times == [f"2024-06-21T{hour}:30:00" for hour in (11, 12, 13)]
