"""One table in random dialects, in random pieces, and randomly damaged."""

import contextlib
import csv
import gzip
import io
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.errors import LogError
from tests.logs.support import read_file
from tiltcore.logs import text as _text

SPELLINGS = [
    *(
        ["%Y-%m-%d %H:%M:%S"],
        ["%Y-%m-%dT%H:%M:%SZ"],
        ["%d/%m/%Y %H:%M"],
        ["%m/%d/%Y %I:%M %p"],
        ["%Y%m%d%H%M"],
    ),
    *(["%d.%m.%Y", "%H:%M"], ["%d-%b-%Y", "%H:%M:%S"], ["%Y", "%j", "%H%M"], ["%Y", "%m", "%d", "%H", "%M"]),
]
TIME_HEADERS = {
    1: ["Time"],
    2: ["Date", "Time"],
    3: ["Year", "DOY", "hhmm"],
    5: ["Year", "Month", "Day", "Hour", "Minute"],
}
COLUMNS = {"ghi": "Global", "dhi": "Diffuse"}
values = st.one_of(st.none(), st.integers(-300, 14000).map(lambda tenths: tenths / 10))


@st.composite
def logs(draw):
    """A file's bytes, and its rows as (ISO time, ghi, dhi)."""
    first = datetime(2023, draw(st.integers(1, 12)), draw(st.integers(13, 25)), draw(st.integers(0, 23)))
    step = timedelta(minutes=draw(st.sampled_from([1, 10, 60])))
    rows = [
        (first + i * step, *pair)
        for i, pair in enumerate(draw(st.lists(st.tuples(values, values), min_size=1, max_size=30)))
    ]
    rows = draw(st.one_of(st.just(rows), st.permutations(rows)))
    delimiter, spelling = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(SPELLINGS))
    decimal, missing = draw(st.sampled_from(".,")), draw(st.sampled_from(["", "NAN", "---"]))
    dress = draw(st.sampled_from([str, str.upper, " {} ".format, "{} (W/m²)".format]))
    extra = draw(st.sampled_from([[], [""], ["ok"]]))
    table = draw(st.sampled_from([[], [["Roof station"], []], [["Site", "Roof"], ["Latitude", "40.1"]]]))
    table = [
        *table,
        [*TIME_HEADERS[len(spelling)], dress("Diffuse"), dress("Global"), *(one and "Note" for one in extra)],
    ]
    table += draw(st.sampled_from([[], [[*[""] * len(spelling), "W/m2", "W/m2", *extra]], [[]]]))
    for moment, ghi, dhi in rows:
        numbers = [missing if one is None else str(one).replace(".", decimal) for one in (dhi, ghi)]
        table.append([*map(moment.strftime, spelling), *numbers, *extra])
    table += draw(st.sampled_from([[], [[]], [["Total", *["1"] * (len(spelling) + 1)]]]))
    text, line_end = io.StringIO(), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting).writerows(table)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gb18030", "cp1252"]))
    content = text.getvalue().removesuffix(draw(st.sampled_from(["", line_end]))).encode(encoding)
    return content, [(moment.isoformat(), ghi, dhi) for moment, ghi, dhi in rows]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("logs") / "log.txt"


def rows_of(found):
    return list(zip(found.times, found["ghi"], found["dhi"], strict=True))


@settings(max_examples=200)
@given(logs(), st.booleans(), st.sampled_from([64, 1 << 20]))
def test_any_dialect_gives_the_same_readings(path, log, is_packed, block_bytes):
    content, expected = log
    path.write_bytes(gzip.compress(content) if is_packed else content)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_text, "BLOCK_BYTES", block_bytes)
        patch.setattr(_text, "_MAX_BLOCK_LINES", 20)
        assert rows_of(read_file(path, columns=COLUMNS)) == expected


def read_while_growing(path, content, cuts, **options):
    """What a store would hold: after each look, the rows from the cursor's line on are replaced."""
    kept, cursor = {}, None
    for cut in [*sorted(cuts), len(content)]:
        path.write_bytes(content[:cut])
        with contextlib.suppress(LogError):
            found = read_file(path, resume=cursor, **options)
            kept = {line: row for line, row in kept.items() if cursor and line < cursor.line}
            kept |= dict(zip(found.lines, rows_of(found), strict=True))
            cursor = found.stream.cursor
    return list(kept.values())


@given(logs(), st.lists(st.floats(0, 1), max_size=4))
def test_a_growing_file_gives_what_the_whole_file_gives(path, log, shares):
    content, expected = log
    assert (
        read_while_growing(path, content, [int(share * len(content)) for share in shares], columns=COLUMNS)
        == expected
    )


@pytest.mark.parametrize("step", [20, 60])
def test_resuming_at_any_line_keeps_the_repeated_hour_and_a_changed_header(path, step):
    utc = [datetime(2024, 11, 3, 5) + timedelta(minutes=minute) for minute in range(0, 300, step)]
    shown = [one - timedelta(hours=6 if one.hour < 8 else 7) for one in utc]
    lines = [
        "t,Global,Diffuse",
        *(f"{one},8,1" for one in shown[:2]),
        "t,Diffuse,Global",
        *(f"{one},1,8" for one in shown[2:]),
    ]
    content = "\n".join([*lines, ""]).encode()
    cuts = [place + 1 for place, byte in enumerate(content) if byte == ord("\n")]
    found = read_while_growing(path, content, cuts, columns=COLUMNS, zone="America/Denver")
    assert found == [(one.isoformat(), 8, 1) for one in utc]


def test_resuming_reads_only_what_is_new(path):
    text = "t,Global,Diffuse\n2024-06-21 12:00,1,1\n2024-06-21 12:01,2,2\n"
    path.write_text(text + "2024-06-21 12:02,3,3", encoding="utf-8", newline="")
    cursor = read_file(path, columns=COLUMNS).stream.cursor
    assert (cursor.offset_bytes, cursor.line) == (len(text), 4)
    path.write_text(text + "2024-06-21 12:02,3,35\n", encoding="utf-8", newline="")
    assert rows_of(read_file(path, columns=COLUMNS, resume=cursor)) == [("2024-06-21T12:02:00", 3, 35)]


@settings(max_examples=200)
@given(
    logs(),
    st.lists(
        st.tuples(st.floats(0, 1), st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b":"])),
        max_size=5,
    ),
)
def test_a_damaged_file_loads_or_is_held(path, log, damage):
    content = bytearray(log[0])
    for share, junk in damage:
        place = int(share * len(content))
        content[place : place + 2] = junk
    path.write_bytes(content)
    with contextlib.suppress(LogError):
        found = read_file(path, columns=COLUMNS)
        assert found.lines == sorted(set(found.lines))
