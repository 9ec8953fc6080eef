"""Logs that are mended, overwritten, cut, or stamped wrongly. Nothing stored goes or changes without a word."""

import re
import shlex
from datetime import date, datetime, timedelta, timezone

import duckdb
import pytest

from tests.stations import (
    assert_same_tables,
    ingested,
    make_station,
    rows,
    save_frame,
    simulated_clear_days,
    tables_of,
    write_log,
)
from tests.support import TABLES, in_process
from tiltcore import read_table, stages

NOON = "2024-06-21 12:00"


def said(folder, **options):
    return " ".join(stages.ingest(folder, **options).messages)


def values(folder):
    return ingested(folder, "readings").value.tolist()


def run_the_forget_in(message):
    words = shlex.split(re.search(r"`tiltcore (forget.*?)`", message)[1])
    assert in_process(*words).returncode == 0


@pytest.fixture
def folder(tmp_path):
    return make_station(tmp_path / "my roof")


@pytest.mark.parametrize(
    ("before", "after", "count"),
    [
        (rows("2023-06-21 12:00", [501, 502, 503, 504]), rows(NOON, [501, 502, 503, 504, 505]), 4),
        (rows(NOON, range(501, 507)), rows(NOON, [501, 502]) + rows("2024-06-21 12:04", [505, 506, 507]), 2),
        (rows(NOON, range(501, 507)), rows("2024-06-21 12:03", [504, 505, 506]), 3),
    ],
    ids=["wrong year", "rows deleted", "first rows deleted"],
)
def test_rows_edited_out_are_counted_and_the_forget_given_drops_only_those(
    folder, tmp_path, before, after, count
):
    write_log(folder, "a.csv", before)
    stages.ingest(folder)
    write_log(folder, "a.csv", after)
    message = said(folder)
    assert f"no longer has {count} stored rows" in message
    assert len(values(folder)) == len(after) + count
    run_the_forget_in(message)
    write_log(fresh := make_station(tmp_path / "fresh"), "a.csv", after)
    stages.ingest(fresh)
    names = ("files", "readings", "hourly", "daily")
    assert_same_tables(tables_of(folder, names), tables_of(fresh, names))


def test_a_ring_buffer_loses_nothing_draws_no_warning_and_keeps_the_ledger_short(folder):
    lines = rows(NOON, range(500, 560))
    for first in range(0, 45, 5):
        write_log(folder, "ring.csv", lines[first : first + 20])
        assert "Warning" not in said(folder)
    assert values(folder) == list(range(500, 560))
    assert read_table(folder, "files")["rows"].tolist() == [60]
    with duckdb.connect(folder / "tiltcore.duckdb", read_only=True) as store:
        assert store.sql("SELECT count(*) FROM internal.sources").fetchall() == [(3,)]

    write_log(folder, "ring.csv", [*lines[45:50], *lines[52:], *rows("2024-06-21 13:00", [560])])
    run_the_forget_in(said(folder))
    assert values(folder) == [*range(500, 550), *range(552, 561)]


def test_values_replaced_after_a_clock_slips_back_are_counted_and_kept(folder):
    make_station(folder, 'ghi = { column = "ghi", scale = 2 }')
    write_log(folder, "a.csv", rows(NOON, [100, 110, 120, 130], 600))
    stages.ingest(folder)
    write_log(folder, "a.csv", rows("2024-06-21 12:20", [300, "NAN", 320], 600))
    assert "changed 2 stored values" in said(folder)
    conflicts = read_table(folder, "conflicts")
    assert conflicts.start.dt.strftime("%H:%M").tolist() == ["12:10", "12:20"]
    assert conflicts.other_value.tolist() == [240, 260]
    assert (conflicts.kept_value[0], conflicts.kept_line.tolist(), conflicts.other_line.tolist()) == (
        600,
        [2, 3],
        [4, 5],
    )
    assert "changed" not in said(folder)


def test_a_last_line_cut_inside_its_last_field_leaves_the_stored_value(folder):
    path = write_log(folder, "a.csv", rows(NOON, [502, 503, 504]))
    whole = path.read_bytes()
    stages.ingest(folder)
    path.write_bytes(whole[:-3])
    assert "Warning" not in said(folder)
    assert values(folder) == [502, 503, 504]
    path.write_bytes(whole + b"2024-06-21 12:03:00,505\n")
    assert values(folder) == [502, 503, 504, 505]
    assert read_table(folder, "files")[["rows", "rejected_rows"]].to_numpy().tolist() == [[4, 0]]
    path.write_bytes(whole + b"2024-06-21 12:03:00,600")  # corrected in an editor that adds no line end
    assert values(folder) == [502, 503, 504, 600]


def test_a_corrected_copy_of_a_deleted_file_is_told_how_to_win(folder):
    wrong = write_log(folder, "a.csv", rows(NOON, [100, 200]))
    stages.ingest(folder)
    wrong.unlink()
    write_log(folder, "a-corrected.csv", rows(NOON, [110, 220]))
    run_the_forget_in(said(folder))
    assert values(folder) == [110, 220]


@pytest.mark.parametrize("is_archive", [False, True])
def test_rows_from_the_future_are_rejected_and_do_not_hide_a_silence(folder, is_archive):
    today = date(2024, 6, 21) if is_archive else datetime.now(timezone(timedelta(hours=8))).date()
    path = write_log(folder, "a.csv", rows(f"{today - timedelta(3)} 12:00", [300, 301, 302]))
    with path.open("a") as file:
        file.writelines(line + "\n" for line in rows(f"{today + timedelta(150)} 12:00", [310] * 5))
    assert "5 rows were rejected" in said(folder, today=today)
    assert read_table(folder, "readings").value.tolist() == [300, 301, 302]
    assert "stale" in read_table(folder, "findings").kind.tolist()
    stages.ingest(
        folder, today=today + timedelta(150)
    )  # once their time has come, the store equals a rebuild
    assert len(read_table(folder, "readings")) == 8


@pytest.mark.parametrize("order", [("2000", "2025"), ("2025", "2000")])
def test_files_dated_from_a_clock_reset_are_held_whichever_comes_first(folder, order):
    for year in order:
        first = {"2000": "2000-01-01 00:10", "2025": "2025-06-01 12:00"}[year]
        write_log(folder, f"{year}.csv", rows(first, [1, 2, 3], 600))
        held = stages.ingest(folder).held
    assert list(held) == list(stages.ingest(folder).held) == ["inbox/2000.csv"]
    assert "reset" in held["inbox/2000.csv"]
    assert read_table(folder, "daily").date.tolist() == [date(2025, 6, 1)]
    (folder / "inbox" / "2000.csv").unlink()
    assert stages.ingest(folder).held == {}
    assert len(read_table(folder, "readings")) == 3


def test_an_event_gives_a_reset_clocks_files_their_dates(folder):
    write_log(folder, "2000.csv", rows("2000-01-01 12:00", [101, 102]))
    write_log(folder, "2025.csv", rows("2025-06-01 12:00", [103, 104]))
    assert "clock_minutes" in stages.ingest(folder).held["inbox/2000.csv"]
    minutes = (date(2025, 6, 2) - date(2000, 1, 1)).days * 1440
    make_station(folder, more=f"[[events]]\nuntil = 2000-01-31\nclock_minutes = {minutes}")
    assert stages.ingest(folder).held == {}
    assert values(folder) == [103, 104, 101, 102]


def test_an_old_archive_is_no_clock_reset(folder):
    write_log(folder, "old.csv", rows("2000-06-01 12:00", [1, 2]))
    write_log(folder, "new.csv", rows("2002-06-01 12:00", [3, 4]))
    assert values(folder) == [1, 2, 3, 4]


def test_editors_copies_and_temporary_files_are_passed_over(folder):
    settings = folder / "station.toml"
    settings.write_text(settings.read_text().replace("*.csv", "*"))
    for name, value in (("a.csv", 100), ("a.csv~", 7), ("A.TMP", 8)):
        write_log(folder, name, rows(NOON, [value] * 2))
    assert values(folder) == [100, 100]
    assert read_table(folder, "files").file.tolist() == ["inbox/a.csv"]


def test_a_renamed_plane_keeps_the_readings_of_a_deleted_log_and_a_removed_one_is_said_to_be_hidden(folder):
    def with_plane(name):
        plane = f'[[planes]]\nname = "{name}"\ntilt = 35\nazimuth = 180'
        return make_station(folder, f'ghi = "ghi", {name} = "poa"', more=plane)

    save_frame(with_plane("old"), "a.csv", simulated_clear_days("2024-06-21", 1, "10min"))
    before = ingested(folder, "daily").set_index("channel").wh_m2
    (folder / "inbox" / "a.csv").unlink()
    assert "gone" not in said(with_plane("new"))
    assert read_table(folder, "daily").set_index("channel").wh_m2.to_dict() == {
        "ghi": before.ghi,
        "new": before.old,
    }
    assert '"new" from inbox/a.csv are stored, but hidden' in said(make_station(folder))


def test_forgetting_the_only_log_leaves_empty_tables(folder):
    save_frame(folder, "a.csv", simulated_clear_days("2024-06-21", 2, "10min"))
    stages.run(folder)
    (folder / "inbox" / "a.csv").unlink()
    assert in_process("forget", folder, "inbox/a.csv").returncode == 0
    assert [name for name in TABLES if len(read_table(folder, name))] == [
        "advice"
    ]  # a record of what was said


def test_many_small_files_give_the_tables_of_one(folder, tmp_path):
    days = simulated_clear_days("2024-06-21", 2, "10min")
    save_frame(whole := make_station(tmp_path / "whole"), "a.csv", days)
    for hour in range(48):
        save_frame(folder, f"{hour:02}.csv", days[6 * hour : 6 * hour + 6])
    write_log(folder, "20-other.csv", rows(NOON, [1]), "time,wind")
    assert list(stages.ingest(folder).held) == ["inbox/20-other.csv"]
    stages.ingest(whole)
    assert_same_tables(tables_of(folder), tables_of(whole))
