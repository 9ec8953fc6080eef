"""Every spelling of a time, the order of dates, clock changes and reset clocks."""

from datetime import datetime, timedelta

import pytest

from schemas.errors import LogError
from tests.logs.support import log_text

MOMENT = "2024-06-21T13:05:00"


def minutes(first, count, step=1):
    return [datetime.fromisoformat(first) + timedelta(minutes=step * i) for i in range(count)]


def log_of(stamps):
    return log_text(*(f"{stamp},{i}" for i, stamp in enumerate(stamps)))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-06-21 13:05", "2024-06-21T13:05:00.000", "2024/6/21 13:05", "2024.06.21 13:05:00"),
        *("21/06/2024 13:05", "6/21/2024 1:05 PM", "6/21/24 1:05:00 p.m.", "21.06.2024 13.05.00"),
        *("21-Jun-2024 13:05", "21-JUN-24 13:05", "21JUN2024:13:05:00", "June 21st, 2024 at 1:05pm"),
        *(
            "Fri Jun 21 13:05:00 2024",
            "Fri, 21 Jun 2024 13:05:00 GMT",
            "21. Juni 2024 13:05",
            "13:05 21/06/2024",
        ),
        *("2024年6月21日 13:05", "2024年06月21日13时05分", "2024/6/21 下午1:05", "2024/6/21 星期五 13：05"),
        *(
            "202406211305",
            "20240621130500",
            "20240621 1305",
            "20240621T130500Z",
            "20240621:1305",
            "2024-173 13:05",
        ),
        *(
            "2024-06-21T21:05:00+08:00",
            "2024-06-21 06:05 -0700",
            "2024-06-21 15:05 CEST",
            "2024-06-21 21:05 UTC+8",
        ),
        *(
            "2024-06-21_13-05-00",
            "6/21/24 1:05p",
            "2024-06-21 오후 1:05",
            "Fri Jun 21 2024 21:05:00 GMT+0800 (China Standard Time)",
            "21/06/2024 13h05",
            "45464.545139",
            "1718975100",
            "1718975100000",
        ),
    ],
)
def test_a_stamp_in_any_spelling(read, stamp):
    assert read(log_text(f'"{stamp}",5')).times == [MOMENT]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date,time", "2024-06-21,13:05"),
        ("time,date", "1:05 PM,6/21/2024"),
        ("date,time", "2024-06-21 00:00:00,13:05:00"),
        ("date,time", "2024-06-21,1899-12-30 13:05:00"),
        ("date,time", "20240621,1305"),
        ("date,time", "20240621,130500"),
        ("date,time", "45464,0.545139"),
        ("date,hour,minute", "21.06.2024,13,5"),
        ("Year,Month,Day,Hour,Minute", "2024,6,21,13,5"),
        ("YYYY,MM,DD,hh,mm", "2024,6,21,13,5"),
        ("年,月,日,时,分", "2024,6,21,13,5"),
        ("Year,DOY,hhmm", "2024,173,1305"),
        ("Year,DOY,MST", "2024,173,605"),
        ("station,record,stamp", "Roof A,7,2024-06-21 13:05"),
        ("start,end", "2024-06-21 13:04,2024-06-21 13:05"),
        ("date,hour,minute,half", "2024-06-21,1,5,PM"),
        ("date,time", "2024/06/21,1305 UTC"),
        ("Year,DOY", "2024,173.545139"),
        ("From,To", "2024-06-21 13:04,2024-06-21 13:05"),
        ("上传时间,采集时间", "2024-06-21 13:30,2024-06-21 13:05"),
        ("date,time,ghi_TMx", "2024-06-21,13:05,2024-06-21 13:04:13"),
        ("date,sunrise,time", "2024-06-21,04:45,13:05"),
        ("logger,date,time", "20230115,2024-06-21,13:05"),
        ("stamp,offset", "2024-06-21 15:05,+02:00"),
    ],
)
def test_a_time_in_several_columns(read, header, cells):
    assert read(log_text(f"{cells},5", header=f"{header},ghi")).times == [MOMENT]


@pytest.mark.parametrize(
    ("cells", "time", "time_format"),
    [
        ("210620241305", [1], "%d%m%Y%H%M"),
        ("2024-21-06 13:05", [], "%Y-%d-%m %H:%M"),
        ("24/06/21 13:05", [], "%y/%m/%d %H:%M"),
        ("24-Jun-21 13:05", [], "%y-%b-%d %H:%M"),
        ("1718975100", [], "%s"),
        ("173,24,1305", [1, 2, 3], "%j %y %H%M"),
        ("45464,0.545139", [1, 2], "excel"),
    ],
)
def test_the_settings_spell_out_a_time(read, cells, time, time_format):
    columns = {"ghi": cells.count(",") + 2}
    assert read(f"{cells},5\n", time=time, time_format=time_format, columns=columns).times == [MOMENT]


@pytest.mark.parametrize(
    "cells", ["2024-02-28,24:00", "2024-02-28,2400", "2024-02-29,00:00", "28/02/2024,24:00:00"]
)
def test_24_00_is_the_next_midnight(read, cells):
    assert read(log_text(f"{cells},5", header="date,time,ghi")).times == ["2024-02-29T00:00:00"]


@pytest.mark.parametrize(
    ("hours", "last"),
    [(["12.40", "12.50", "13.00", "13.10"], "13:10"), (["12.00", "12.50", "13.00", "13.50"], "13:30")],
)
def test_the_step_tells_dotted_minutes_from_decimal_hours(read, hours, last):
    found = read(log_text(*(f"21.06.2024,{hour},5" for hour in hours), header="date,time,ghi"))
    assert found.times[-1] == f"2024-06-21T{last}:00"


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("date,time", "2024-06-21,{:02}:00-{:02}:00"),
        ("time", "2024-06-21 {:02}:00-{:02}:00"),
        ("time", "21/06/2024 {}:00 ~ {}:00"),
        ("period", "2024-06-21T{:02}:00:00.0/2024-06-21T{:02}:00:00.0"),
    ],
)
def test_an_intervals_end_is_not_taken_for_an_offset(read, header, spelling):
    text = log_text(*(spelling.format(hour, hour + 1) + ",5" for hour in (7, 8, 9)), header=f"{header},ghi")
    found = read(text)
    assert (found.times, found.stream.default_stamp) == (
        [f"2024-06-21T0{h}:00:00" for h in (7, 8, 9)],
        "start",
    )
    with pytest.raises(LogError, match='stamp = "start"'):
        read(text, stamp="end")


def test_an_american_zones_name_means_local_time_in_asia(read):
    text = log_text("2024-06-21 21:05,5", header="Time (PST),ghi")
    found = read(text, zone="Asia/Manila")
    assert (found.times, found.stream.warnings) == ([MOMENT], [])


@pytest.mark.parametrize(
    ("header", "zone", "setting"),
    [
        ("Time (PST)", "America/Los_Angeles", {"clock": "-08:00"}),
        ("Time(utc)", "Europe/Copenhagen", {"clock": "+00:00"}),
        ("Time (UTC+8)", "UTC", {"clock": "+08:00"}),
        ("Start time", "UTC", {"stamp": "start"}),
    ],
)
def test_a_header_that_contradicts_a_default_draws_a_warning(read, header, zone, setting):
    text, plain = (log_text("2024-06-21 21:05,5", header=f"{name},ghi") for name in (header, "time"))
    found = read(text, zone=zone)
    assert (found.times, found.stream.default_stamp) == (read(plain, zone=zone).times, "end")
    ((key, value),), (doubt,) = setting.items(), found.stream.warnings
    assert f'{key} = "{value}"' in doubt
    assert read(text, zone=zone, **setting).stream.warnings == []


@pytest.mark.parametrize(("stamp", "zone"), [("13:05", "UTC"), ("13:05Z", "Asia/Shanghai")])
def test_a_header_that_changes_nothing_draws_none(read, stamp, zone):
    found = read(log_text(f"2024-06-21 {stamp},5", header="Time (UTC),ghi"), zone=zone)
    assert (found.times, found.stream.warnings) == ([MOMENT], [])


@pytest.mark.parametrize(("name", "title"), [("log_20240621.csv", ""), ("log.csv", "Roof, 21 June 2024\n")])
def test_the_name_or_the_title_dates_a_table_of_one_day(read, name, title):
    found = read(title + log_text("23:58,1", "23:59,2", "00:00,3"), name=name)
    assert found.times == ["2024-06-21T23:58:00", "2024-06-21T23:59:00", "2024-06-22T00:00:00"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (log_text("23:59,1", "00:00,2", "00:01,3"), "pass midnight at line 4"),
        (log_text("12:00,1", "12:01,1", "2024-06-22", "12:00,2"), "line 4 names another day"),
        ("Exported 2024-07-01\n" + log_text("12:00,1"), "no single date"),
    ],
)
def test_rows_without_a_date_are_held_unless_their_day_is_sure(read, text, words):
    with pytest.raises(LogError, match=words):
        read(text, name="2024-06-21.csv")


@pytest.mark.parametrize(
    "text",
    [
        "Month,Day,Hour,ghi\n12,31,23.0,1\n12,31,23.5,2\n1,1,0.0,3\n",
        "DOY,Time,ghi\n366,23:00,1\n366,23:30,2\n1,00:00,3\n",
        "DOY,HHMM,ghi\n366,2300,1\n366,2330,2\n366,2400,3\n",
    ],
)
def test_rows_without_a_year_take_it_from_the_file_s_name(read, text):
    times = read(text, name="site12_2024_v002.csv").times
    assert times == ["2024-12-31T23:00:00", "2024-12-31T23:30:00", "2025-01-01T00:00:00"]


@pytest.mark.parametrize(
    ("name", "last", "words"),
    [
        ("a.csv", "12,31,23", "no single year"),
        ("2023-2024.csv", "12,31,23", "no single year"),
        ("CR2000.csv", "12,31,23", "no single year"),
        ("2024.csv", "1,1,1", "enter another at line 3"),
        ("2024.csv", "4,1,0", "enter another at line 3"),
    ],
)
def test_rows_without_a_year_are_held_unless_it_is_sure(read, name, last, words):
    with pytest.raises(LogError, match=words):
        read(f"Month,Day,Hour,ghi\n12,31,22,1\n{last},2\n", name=name)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "2.02406E+11"),
        ("date,time", "2024-06-21,0{}:24.4"),
        ("millis", "4000{}0000"),
        ("time", "2024-06-21 1:0{} night"),
        ("a,b,c,d,e", "21,6,2024,12,{}"),
        ("date,time", "2024-06-21,77{}"),
        ("time,time", "2024-06-21 12:0{0},2024-06-21 13:0{0}"),
    ],
)
def test_what_only_looks_like_a_time_is_held(read, header, spelling):
    with pytest.raises(LogError, match="`time`"):
        read(log_text(*(spelling.format(row) + ",5" for row in range(5)), header=f"{header},ghi"))


def test_a_wrong_time_format_holds_the_file(read):
    stamps = [f"{one:%m/%d/%Y %H:%M}" for one in minutes("2024-04-12", 48, 60)]
    with pytest.raises(LogError, match=r"Line 26 has the date 04/13/2024.*`time_format`"):
        read(log_of(stamps), time_format="%d/%m/%Y %H:%M")


@pytest.mark.parametrize("place", [0, 20])
def test_one_stamp_years_too_early_is_rejected_at_either_end(read, place):
    stamps = minutes("2024-06-21", 20)
    stamps.insert(place, "2014-06-21 00:00")
    assert list(read(log_of(stamps)).rejected) == [place + 2]


def test_a_spreadsheet_may_leave_out_midnight(read):
    found = read(log_text("2024/6/20 23:59,1", "2024/6/21,2", "2024/6/21 0:01,3"))
    assert found.times[1] == "2024-06-21T00:00:00"


def test_the_clock_setting_outweighs_the_zone_and_an_offset_outweighs_both(read):
    text = log_text("2024-06-21 14:05,1", "2024-06-21 18:06+05:00,2")
    assert read(text, zone="+08:00", clock="+01:00").times == [MOMENT, "2024-06-21T13:06:00"]


def test_dates_that_could_be_either_hold_the_file(read):
    text = log_of(f"03/04/2024 {one:%H:%M}" for one in minutes("2024-04-03", 24, 60))
    with pytest.raises(LogError, match=r"3 April 2024.*4 March 2024.*time_format"):
        read(text)
    assert read(text, time_format="%m/%d/%Y %H:%M").times[0] == "2024-03-04T00:00:00"
    hinted = read(text, date_order="dmy")
    assert (hinted.times[0], hinted.stream.date_order) == ("2024-04-03T00:00:00", None)


@pytest.mark.parametrize(("spelling", "order"), [("%d/%m/%Y %H:%M", "dmy"), ("%m/%d/%y %H:%M", "mdy")])
def test_days_that_follow_each_other_tell_the_order(read, spelling, order):
    stamps = minutes("2024-04-03", 48, 60)
    found = read(log_of(one.strftime(spelling) for one in stamps), date_order="dmy")
    assert (found.times, found.stream.date_order) == ([one.isoformat() for one in stamps], order)


@pytest.mark.parametrize(
    "heading",
    ["Date (MM/DD/YYYY),ghi", "Mon Mar 04 16:34:24 CET 2024\ntime,ghi", "Exported 4 March 2024\ntime,ghi"],
)
def test_a_heading_tells_the_order(read, heading):
    assert read(log_text("03/04/2024 12:00,1", header=heading)).times == ["2024-03-04T12:00:00"]


def test_a_file_with_both_orders_is_held(read):
    stamps = [f"{one:%d/%m/%Y %H:%M}" for one in minutes("2024-04-10", 24 * 8, 60)]
    stamps += [f"{one:%m/%d/%Y %H:%M}" for one in minutes("2024-04-28", 24 * 8, 60)]
    with pytest.raises(LogError, match="both"):
        read(log_of(stamps))


@pytest.mark.parametrize("step", [1, 30, 60])
@pytest.mark.parametrize("way", [1, -1])
def test_the_repeated_hour_is_told_apart_by_file_order(read, step, way):
    utc = minutes("2024-11-03 06:00", 25 * 60 // step, step)[::way]
    shown = [one - timedelta(hours=6 if one < datetime(2024, 11, 3, 8) else 7) for one in utc]
    assert read(log_of(shown), zone="America/Denver").times == [one.isoformat() for one in utc]


def test_a_file_that_begins_in_the_repeated_hour(read):
    def first_time(*clocks):
        return read(log_of(f"2024-11-03 {one}" for one in clocks), zone="America/Denver").times[0]

    assert first_time("01:58", "01:59", "01:00") == "2024-11-03T07:58:00"
    assert first_time("01:58", "01:59", "02:00") == "2024-11-03T08:58:00"
    with pytest.raises(LogError, match="twice"):
        first_time("01:58", "01:59")


def test_a_time_that_the_zone_skipped_is_rejected(read):
    found = read(log_of(f"2024-03-10 {one}" for one in ("01:59", "02:30", "03:00")), zone="America/Denver")
    assert found.times == ["2024-03-10T08:59:00", "2024-03-10T09:00:00"]
    assert "`clock`" in found.rejected[3]


@pytest.mark.parametrize("reset", ["1970-01-01", "2099-12-31", "2000-01-01", "1904-01-01", "2011-07-07"])
def test_stamps_of_a_reset_clock_are_rejected(read, reset):
    found = read(log_of([*minutes("2024-06-21", 9), *minutes(reset, 3), *minutes("2024-06-21 01:00", 9)]))
    assert (list(found.rejected), len(found.times)) == ([11, 12, 13], 18)


def test_a_logger_that_starts_before_its_clock_is_set(read):
    assert list(read(log_of([*minutes("2000-01-01", 3), *minutes("2024-06-21", 9)])).rejected) == [2, 3, 4]


@pytest.mark.parametrize(
    "starts", [["1985-01-01"], ["2000-01-01"], ["1988-05-01", "2024-06-21"], ["2024-06-21", "2019-01-01"]]
)
def test_old_archives_and_long_gaps_load(read, starts):
    found = read(log_of(one for first in starts for one in minutes(first, 30)))
    assert (len(found.times), found.rejected) == (30 * len(starts), {})


@pytest.mark.parametrize("step", [180, 1440])
def test_steps_above_an_hour_are_held(read, step):
    with pytest.raises(LogError, match="an hour or less"):
        read(log_of(minutes("2024-06-21", 10, step)))


def test_dates_alone_are_held(read):
    with pytest.raises(LogError, match="no time of day"):
        read(log_text("2024-06-21,5400"))


def test_a_date_written_as_midnight_takes_the_time_beside_it(read):
    text = "Data,Time,ghi\n9/14/2022 12:00:00 AM,00:10:00,0\n9/14/2022 12:00:00 AM,13:20:00,5\n"
    assert read(text).times == ["2022-09-14T00:10:00", "2022-09-14T13:20:00"]


@pytest.mark.parametrize(("year", "last_day"), [(2022, 365), (2024, 366)])
def test_midnight_of_the_day_after_the_last_ends_the_year(read, year, last_day):
    rows = [f"{year},{last_day},23.5,0", f"{year},{last_day + 1},0,0", f"{year},{last_day + 1},0.5,0"]
    found = read("\n".join(["Year,DoY,Hour,ghi", *rows, ""]))
    assert (found.times, list(found.rejected)) == (
        [f"{year}-12-31T23:30:00", f"{year + 1}-01-01T00:00:00"],
        [4],
    )


def test_minutes_of_the_day(read):
    rows = [f"29968;2024;173;{minute};5" for minute in range(1, 200)]
    assert read("\n".join(rows), columns={"ghi": 5}).times[69] == "2024-06-21T01:10:00"


@pytest.mark.parametrize("wrong", ["2024-11-18", "2024-01-05"])
def test_a_few_rows_that_jump_and_come_back_are_rejected(read, wrong):
    stamps = [*minutes("2024-06-21", 9), *minutes(wrong, 3), *minutes("2024-06-21 00:12", 9)]
    assert list(read(log_of(stamps)).rejected) == [11, 12, 13]
    cursor = read(log_of(stamps[:9])).stream.cursor
    cursor = read(log_of(stamps[:12]), resume=cursor).stream.cursor
    assert list(read(log_of(stamps), resume=cursor).rejected) == [11, 12, 13]


def test_short_campaigns_months_apart_are_kept(read):
    assert not read(log_of(one for month in (1, 4, 7) for one in minutes(f"2024-0{month}-21", 9))).rejected


def test_ten_digits_are_told_from_unix_time(read):
    packed = read(log_text(*(f"170613{hour:02}00,5" for hour in range(24))))
    assert packed.times[::23] == ["2017-06-13T00:00:00", "2017-06-13T23:00:00"]
    for step_s in (1, 60, 300, 3600):
        unix = read(log_text(*(f"{1706130000 + row * step_s},5" for row in range(24))))
        assert unix.times[0] == "2024-01-24T21:00:00"


def test_a_column_for_each_hour_is_named_as_the_cause(read):
    hours = ",".join(f"{hour:02}:00" for hour in range(1, 25))
    with pytest.raises(LogError, match="column for each hour"):
        read(
            log_text(*(f"2024-06-{day}" + ",0" * 24 for day in (20, 21)), header=f"Date,{hours}"),
            columns={"ghi": 2},
        )


@pytest.mark.parametrize(
    "parts",
    [
        "%Y %m %d %H %M",
        "%Y %j %H %M",
        "%Y %j %H%M",
        "%d %m %Y %H %M",
        "%m %d %Y %H:%M",
        "%F %H%M",
        "%F %H %M",
    ],
)
def test_parts_in_any_order_are_those_that_keep_a_step(read, parts):
    stamps = minutes("2024-03-04T00:00", 200, 15)
    rows = (f"7 {' '.join(one.removeprefix('0') for one in f'{at:{parts}}'.split())} 5" for at in stamps)
    header = " ".join(["station", *(f"v{letter}" for letter in "abcde"[: len(parts.split())]), "ghi"])
    assert read(log_text(*rows, header=header)).times == [at.isoformat() for at in stamps]


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("va,vb,vc,vd,ghi", "4,3,2024,{},5", '"%d %m %Y %H" or "%m %d %Y %H"'),
        ("date,count,ghi", "2024-03-04,3{:02},5", "no time of day"),
    ],
)
def test_parts_that_the_values_leave_open_hold_the_file(read, header, row, words):
    with pytest.raises(LogError, match=words):
        read(log_text(*map(row.format, range(24)), header=header))


@pytest.mark.parametrize("step", [5, 60])
def test_parts_of_the_time_are_found_by_their_values_under_unknown_headers(read, step):
    rows = (f"2012 {1 + at // 1440} {at // 60 % 24} {at % 60} 5" for at in range(0, 2880, step))
    times = read(log_text(*rows, header="iy id it imin ghi")).times
    assert (len(set(times)), times[-1]) == (2880 // step, f"2012-01-02T23:{60 - step:02}:00")
