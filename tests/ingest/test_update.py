"""Logs that grow, move, repeat, change and vanish."""

import itertools
import shutil
import sys
from datetime import date
from random import Random

import netCDF4
import pandas as pd
import pytest

from tests.stations import (
    SITE,
    THREE,
    assert_same_tables,
    ingested,
    make_station,
    rows,
    save_frame,
    simulated_clear_days,
    tables_of,
    write_log,
)
from tests.support import copy_station, in_process, shared
from tiltcore import read_table, stages
from tiltcore.derive import recompute
from tiltcore.ingest import load

PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'
FOUR = THREE + ', poa = "poa"'


def values(folder):
    return ingested(folder, "readings").value.tolist()


def append(path, text):
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


@pytest.fixture
def reads(monkeypatch):
    """The name of each file that is parsed, and the byte that parsing began at."""
    calls, read_log = [], load.read_log

    def watched(path, *arguments, resume=None, **options):
        calls.append((path.name, resume.offset_bytes if resume else 0))
        return read_log(path, *arguments, resume=resume, **options)

    monkeypatch.setattr(load, "read_log", watched)
    return calls


def test_a_file_is_parsed_once_and_then_only_from_where_it_stopped(tmp_path, reads):
    path = write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [1, 2, 3]))
    size = path.stat().st_size
    stages.ingest(tmp_path)
    stages.ingest(tmp_path)
    path.touch()
    stages.ingest(tmp_path)
    path = path.rename(path.with_name("b.csv"))
    stages.ingest(tmp_path)
    append(path, "2024-06-21 12:03:00,4\n")
    assert values(tmp_path) == [1, 2, 3, 4]
    assert reads == [("a.csv", 0), ("b.csv", size)]
    assert read_table(tmp_path, "files")[["file", "rows"]].to_numpy().tolist() == [["inbox/b.csv", 4]]


def test_an_upgrade_reads_the_logs_in_the_inbox_again_once(tmp_path, reads, monkeypatch):
    write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [1, 2, 3]))
    stages.ingest(tmp_path)
    monkeypatch.setattr("tiltcore.ingest.update.code_digest", lambda: "the next release")
    assert values(tmp_path) == values(tmp_path) == [1, 2, 3]
    assert reads == [("a.csv", 0)] * 2


def test_a_torn_last_line_is_mended_when_the_rest_comes(tmp_path):
    path = write_log(
        make_station(tmp_path), "a.csv", rows("2024-06-21 12:01", ["500,20", "505,20"]), "time,ghi,t"
    )
    append(path, "2024-06-21 12:03:00,5")
    assert values(tmp_path) == [500, 505]
    append(path, "12,2")
    assert values(tmp_path) == [500, 505, 512]
    append(path, "0\n2024-06-21 12:04:00,513,20\n")
    assert values(tmp_path) == [500, 505, 512, 513]
    assert read_table(tmp_path, "files")[["rows", "rejected_rows"]].to_numpy().tolist() == [[4, 0]]


@pytest.mark.parametrize("old_name", [None, "old.csv", "old.away"])
def test_rotation_loses_nothing(tmp_path, old_name):
    path = write_log(make_station(tmp_path), "now.csv", rows("2024-06-21 12:00", [1, 2]))
    stages.ingest(tmp_path)
    if old_name:
        path.rename(path.with_name(old_name))
    write_log(tmp_path, "now.csv", rows("2024-06-21 12:02", [3, 4, 5]))
    assert values(tmp_path) == [1, 2, 3, 4, 5]
    assert read_table(tmp_path, "files")["rows"].sum() == 5


def test_a_chain_of_rotations_keeps_each_content_under_its_new_name(tmp_path, reads):
    inbox = make_station(tmp_path) / "inbox"
    for turn in range(3):
        for age in reversed(range(turn)):
            (inbox / f"{age}.csv").rename(inbox / f"{age + 1}.csv")
        write_log(tmp_path, "0.csv", rows(f"2024-06-21 1{turn}:00", [100 + turn] * (turn + 1)))
        stages.ingest(tmp_path)
    assert read_table(tmp_path, "files")["rows"].tolist() == [3, 2, 1]
    assert reads == [("0.csv", 0)] * 3


def test_a_corrected_file_supersedes_itself_even_if_it_also_grew(tmp_path):
    write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [100, 200, 300]))
    stages.ingest(tmp_path)
    write_log(tmp_path, "a.csv", rows("2024-06-21 12:00", [100, 250, 300]))
    assert values(tmp_path) == [100, 250, 300]
    write_log(tmp_path, "a.csv", rows("2024-06-21 12:00", [150, 250, 300, 400]))
    assert values(tmp_path) == [150, 250, 300, 400]
    assert set(read_table(tmp_path, "readings").quality) == {"good"}


def test_a_held_file_costs_nothing_else_and_loads_once_it_can(tmp_path):
    good = write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [1, 2]))
    write_log(tmp_path, "b.csv", rows("2024-06-21 12:02", [3]), "time,global")
    assert list(stages.ingest(tmp_path).held) == list(stages.ingest(tmp_path).held) == ["inbox/b.csv"]
    good.write_bytes(bytes(range(256)) * 10)
    assert list(stages.ingest(tmp_path).held) == ["inbox/a.csv", "inbox/b.csv"]
    good.unlink()
    assert stages.ingest(make_station(tmp_path, 'ghi = ["ghi", "global"]')).held == {}
    assert values(tmp_path) == [1, 2, 3]


def test_a_file_held_for_want_of_a_library_loads_once_that_is_installed(tmp_path, monkeypatch):
    settings = make_station(tmp_path) / "station.toml"
    settings.write_text(settings.read_text().replace("*.csv", "*.nc"))
    with netCDF4.Dataset(tmp_path / "inbox" / "a.nc", "w") as data:
        data.createDimension("time", 3)
        for name, unit, numbers in (
            ("time", "minutes since 2024-06-21 04:00", [0, 1, 2]),
            ("ghi", "W m-2", [7, 8, 9]),
        ):
            variable = data.createVariable(name, "f8", ["time"])
            variable.units, variable[:] = unit, numbers
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "netCDF4", None)
        assert "pip install netCDF4" in stages.ingest(tmp_path).held["inbox/a.nc"]
    assert values(tmp_path) == [7, 8, 9]


def test_another_file_of_the_log_settles_the_order_of_day_and_month(tmp_path):
    write_log(make_station(tmp_path), "a.csv", ["03/04/2024 12:00,500"])
    assert "time_format" in stages.ingest(tmp_path).held["inbox/a.csv"]
    write_log(tmp_path, "b.csv", ["13/04/2024 12:00,600"])
    assert [start.date() for start in ingested(tmp_path, "readings").start] == [
        date(2024, 4, 3),
        date(2024, 4, 13),
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"site": SITE.replace("40", "43")},
        {"site": SITE.replace("+08:00", "+07:30")},
        {"site": SITE + "\nalbedo = 0.5"},
        {"log": 'clock = "+09:00"'},
        {"log": 'stamp = "start"'},
        {"columns": FOUR.replace('poa = "poa"', 'poa = { column = "poa", scale = 1.1 }')},
        {"columns": FOUR.replace('poa = "poa"', 'poa = "ghi"')},
        {"more": PLANE.replace("35", "50")},
        {"columns": THREE, "more": ""},
    ],
)
def test_a_change_of_settings_equals_a_rebuild(tmp_path, change):
    before, days = {"columns": FOUR, "more": PLANE}, simulated_clear_days("2024-06-21", 2, "10min")
    for name, settings_in_turn in (
        ("changed", [before, before | change]),
        ("fresh", [before | change]),
        ("old", [before]),
    ):
        save_frame(make_station(tmp_path / name), "a.csv", days)
        for chosen in settings_in_turn:
            stages.ingest(make_station(tmp_path / name, **chosen))
    assert_same_tables(tables_of(tmp_path / "changed"), tables_of(tmp_path / "fresh"))
    with pytest.raises(AssertionError):
        assert_same_tables(tables_of(tmp_path / "changed"), tables_of(tmp_path / "old"))


def test_a_gone_log_takes_a_new_scale_but_is_missed_for_a_new_clock(tmp_path):
    path = write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [100, 200]))
    stages.ingest(tmp_path)
    away = path.rename(tmp_path / "away")
    scaled = 'ghi = { column = "ghi", scale = 2 }'
    assert not any("gone" in message for message in stages.ingest(make_station(tmp_path, scaled)).messages)
    assert values(tmp_path) == [200, 400]
    messages = stages.ingest(make_station(tmp_path, scaled, log='clock = "+09:00"')).messages
    assert any("gone" in message and "inbox/a.csv" in message for message in messages)
    assert read_table(tmp_path, "readings").start.dt.hour.tolist() == [11, 12]
    away.rename(path)
    assert not any("gone" in message for message in stages.ingest(tmp_path).messages)
    assert read_table(tmp_path, "readings").start.dt.hour.tolist() == [10, 11]


def test_a_deleted_copy_does_not_outlive_a_change_of_clock(tmp_path):
    path = write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [100, 200]))
    copy = shutil.copy(path, path.with_name("b.csv"))
    assert values(tmp_path) == [100, 200]
    copy.unlink()
    assert values(make_station(tmp_path, log='clock = "+09:00"')) == [100, 200]


def test_only_the_days_near_late_data_are_worked_out_again(tmp_path, monkeypatch):
    days = simulated_clear_days("2024-03-01", 90, "1h")
    save_frame(make_station(tmp_path), "a.csv", days.drop(days.loc["2024-03-20"].index))
    stages.ingest(tmp_path)
    runs, derive_days = [], recompute.derive_days
    monkeypatch.setattr(recompute, "derive_days", lambda *given: runs.append(derive_days(*given)) or runs[-1])
    save_frame(tmp_path, "late.csv", days.loc["2024-03-20"])
    assert ingested(tmp_path, "daily").wh_m2.notna().all()
    assert [run.last_day - run.first_day for run in runs] == [2]


def test_results_do_not_depend_on_how_many_days_are_worked_at_once(tmp_path, monkeypatch):
    stages.ingest(whole := copy_station("reunion", tmp_path / "whole"))
    monkeypatch.setattr(recompute, "_DAYS_AT_ONCE", 2)
    stages.ingest(in_runs := copy_station("reunion", tmp_path / "in-runs"))
    assert_same_tables(tables_of(in_runs), tables_of(whole))


def test_a_riding_sensor_is_modelled_at_the_tilt_it_had(tmp_path):
    rack = '[[planes]]\nname = "poa"\ncollector = "rack"\n[[collectors]]\nname = "rack"\ntilt = 20'
    days = pd.concat(
        [simulated_clear_days("2024-06-20", tilt=20), simulated_clear_days("2024-06-21", tilt=60)]
    )
    save_frame(make_station(tmp_path, FOUR, more=rack), "a.csv", days)
    query = "period == '2024-06' and sky == 'all' and model == 'isotropic'"
    assert ingested(tmp_path, "errors").query(query).nrmse_pct.item() > 10
    assert in_process("adjust", tmp_path, "rack", 60, "--on", "2024-06-21").returncode == 0
    assert ingested(tmp_path, "errors").query(query).nrmse_pct.item() < 0.02


RESULTS = ("readings", "hourly", "daily", "modelled", "errors", "findings", "tilts", "schedules")
TODAY = date(2014, 8, 1)


@pytest.fixture(scope="module")
def clean_golden(tmp_path_factory):
    folder = copy_station("golden", tmp_path_factory.mktemp("clean"))
    stages.run(folder, today=TODAY)
    return tables_of(folder, RESULTS)


@pytest.mark.parametrize("seed", [1, 2])
def test_random_pieces_in_random_order_with_repeats_give_the_tables_of_one_run(
    clean_golden, tmp_path_factory, seed
):
    random = Random(seed)
    header, *lines = (
        shared("stations", "golden", "inbox", "NREL.csv").read_text(encoding="utf-8").splitlines()
    )
    folder = copy_station("golden", tmp_path_factory.mktemp("pieces"))
    (folder / "inbox" / "NREL.csv").unlink()
    cuts = random.sample(range(1, len(lines) - 2), 6)
    cuts = sorted({0, *cuts, cuts[0] + 1, len(lines)})  # one piece is a single row
    pieces = [
        lines[max(0, first - random.choice([0, 0, 40])) : end] for first, end in itertools.pairwise(cuts)
    ]
    deliveries = pieces + random.sample(pieces, 2)
    random.shuffle(deliveries)
    for piece in deliveries:
        path = folder / "inbox" / f"{random.getrandbits(32)}.csv"
        content = "\n".join([header, *piece, ""])
        torn_at = random.randrange(len(header) + 1, len(content))
        append(path, content[:torn_at])
        if random.random() < 0.4:
            stages.ingest(folder, today=TODAY)
        append(path, content[torn_at:])
        if random.random() < 0.5:
            stages.run(folder, today=TODAY)
    stages.run(folder, today=TODAY)
    assert_same_tables(tables_of(folder, RESULTS), clean_golden)


def test_forgetting_a_wrong_file_leaves_the_tables_of_never_having_had_it(tmp_path):
    write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [100, 200]))
    stages.ingest(tmp_path)
    without = tables_of(tmp_path, ("files", "readings", "hourly", "daily", "conflicts"))
    wrong = write_log(tmp_path, "b.csv", rows("2024-06-21 12:00", [7, 8]) + rows("2024-08-01 12:00", [9]))
    assert values(tmp_path) == [7, 8, 9]
    too_soon, misspelt = (in_process("forget", tmp_path, name) for name in ("inbox/b.csv", "b.csv"))
    assert (too_soon.returncode, misspelt.returncode) == (2, 2)
    assert "Move it out" in too_soon.stderr and "lists the names" in misspelt.stderr
    wrong.unlink()
    assert values(tmp_path) == [7, 8, 9]
    assert "3 rows" in in_process("forget", tmp_path, "inbox/b.csv").stderr
    stages.ingest(tmp_path)
    assert_same_tables(tables_of(tmp_path, without), without)
