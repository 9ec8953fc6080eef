"""Files on SFTP, FTP and HTTP servers: what is fetched, and that no row is lost."""

import gzip
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.sources.servers import RangeHandler
from tests.sources.support import (
    HEADER,
    failure,
    fetch,
    inbox,
    make_station,
    rows,
    stamp,
    tables,
    tables_of_file,
    write,
)

WITH_RANGES = ["sftp", "ftp", "ftps", "http", "https"]
ALL = [*WITH_RANGES, "small-ftp", "http-without-ranges"]


@pytest.fixture(scope="module")
def local_tables(tmp_path_factory):
    return tables_of_file(tmp_path_factory.mktemp("local"), HEADER + rows(0, 1440))


@pytest.mark.parametrize("kind", WITH_RANGES)
def test_only_what_is_new_is_fetched(serve, remote, kind):
    server = serve(kind)
    station = server.station("/data/*.csv")
    write(remote / "data" / "old.csv", HEADER + rows(0, 3000))
    write(remote / "data" / "log.csv", HEADER + rows(3000, 9000))
    fetch(station)
    server.sent_bytes = 0
    fetch(station)
    assert server.sent_bytes < 8000
    server.sent_bytes = 0

    write(remote / "data" / "log.csv", HEADER + rows(3000, 9005))
    fetch(station)
    assert 0 < server.sent_bytes < 8000  # of 170,000
    assert inbox(station) == {"old.csv": HEADER + rows(0, 3000), "log.csv": HEADER + rows(3000, 9005)}


@pytest.mark.parametrize("kind", ALL)
def test_tables_equal_a_local_file_after_all_that_can_befall_a_remote_one(serve, remote, kind, local_tables):
    server = serve(kind)
    station = server.station("/log.csv")
    wrong_row = f"{stamp(700)},1.0,15\n"
    for text in (
        HEADER + rows(0, 200)[:-7],  # the logger is in mid-line
        HEADER + rows(0, 400),
        "",
        HEADER,
        HEADER + rows(400, 700) + wrong_row + rows(701, 800),  # rotated
        HEADER + rows(400, 500),  # cut
        HEADER + rows(600, 900),  # a ring buffer, with the value corrected
        HEADER + rows(850, 1150),
    ):
        write(remote / "log.csv", text)
        fetch(station)
    server.cut_after_bytes = 100
    write(remote / "log.csv", HEADER + rows(850, 1440))
    failure(station)
    assert inbox(station)["log.csv"] == HEADER + rows(850, 1150)
    server.cut_after_bytes = None

    assert "is up again" in fetch(station)
    assert tables(station) == local_tables


@pytest.mark.parametrize("files", ["inbox/log.csv", "inbox/*g.csv", "inbox/*"])
def test_rotated_rows_are_read_whatever_the_pattern(serve, remote, files, local_tables):
    station = serve("http").station("/log.csv", files=files)
    for first, end in ((0, 700), (700, 1000), (900, 1440)):
        write(remote / "log.csv", HEADER + rows(first, end))
        fetch(station)
        if not first:
            tables(station)
    assert tables(station) == local_tables


def test_a_ring_buffer_keeps_each_row_once(serve, remote):
    station = serve("http").station("/log.csv")
    for first in range(0, 50, 5):
        write(remote / "log.csv", HEADER + rows(first, first + 200))
        fetch(station)
    assert inbox(station) == {"log-earlier0001.csv": HEADER + rows(0, 45), "log.csv": HEADER + rows(45, 245)}


def test_a_ring_buffer_whose_dates_could_be_read_in_two_ways(serve, remote):
    station = serve("http").station("/log.csv")
    for first in range(0, 20, 5):
        write(remote / "log.csv", HEADER + rows(first, first + 200).replace("2024-06-01", "06/01/2024"))
        fetch(station)
    assert [text.count("06/01/2024") for _, text in sorted(inbox(station).items())] == [15, 200]


def test_a_ring_buffer_without_a_header(serve, remote):
    station = serve("http").station("/log.csv", columns={"ghi": 2})
    for first in range(0, 20, 5):
        write(remote / "log.csv", rows(first, first + 200))
        fetch(station)
    assert inbox(station) == {"log-earlier0001.csv": rows(0, 15), "log.csv": rows(15, 215)}


def test_a_packed_ring_buffer_is_kept_once_for_each_turn(serve, remote, local_tables):
    station = serve("http").station("/log.gz", files="inbox/*")
    for first in range(0, 1000, 60):
        write(remote / "log.gz", gzip.compress((HEADER + rows(first, first + 480)).encode()))
        fetch(station)
    assert len(list(station.folder.glob("inbox/*"))) == 3
    assert tables(station) == local_tables


def test_an_earlier_file_keeps_the_date_in_its_name(serve, remote, local_tables):
    station = serve("http").station("/*.csv")
    for first, end in ((0, 800), (700, 1439)):
        write(remote / "2024-06-01.csv", HEADER + rows(first, end).replace("2024-06-01 ", ""))
        fetch(station)
    write(remote / "rest.csv", HEADER + rows(1430, 1440))
    fetch(station)
    assert tables(station) == local_tables


def test_a_notice_in_place_of_the_log_leaves_no_held_file(serve, remote, local_tables):
    station = serve("http").station("/log.csv")
    for text in (HEADER + rows(0, 800), "Error 1040: too many connections", HEADER + rows(700, 1440)):
        write(remote / "log.csv", text)
        fetch(station)
    assert tables(station) == local_tables


def test_a_query_names_one_file(serve, remote):
    class Export(RangeHandler):
        def send_head(self):
            self.answer(200, (HEADER + rows(0, len(self.state.requests))).encode())

    station = serve("http", handler=Export).station("/?table=1")
    fetch(station)
    fetch(station)
    assert inbox(station) == {"log.csv": HEADER + rows(0, 4)}


def test_a_packed_file_is_kept_whole_and_its_newer_values_win(serve, remote):
    station = serve("http").station("/log.csv.gz", files="inbox/*.csv.gz")
    for text in (rows(0, 700) + f"{stamp(700)},1.0,15\n", rows(600, 900)):
        write(remote / "log.csv.gz", gzip.compress((HEADER + text).encode()))
        fetch(station)
    readings = tables(station)["readings"].splitlines()[1:]
    assert len(readings) == 900
    assert ",ghi,1.0," not in readings[700]


@pytest.mark.parametrize("kind", ["sftp", "ftp", "http"])
def test_rows_written_just_before_a_rotation_come_from_the_backup(serve, remote, kind):
    station = serve(kind).station("/log.csv*")
    write(remote / "log.csv", HEADER + rows(0, 200))
    fetch(station)
    write(remote / "log.csv.backup", HEADER + rows(0, 205))
    write(remote / "log.csv", HEADER + rows(205, 500))
    fetch(station)
    assert inbox(station) == {"log.csv.backup.csv": HEADER + rows(0, 205), "log.csv": HEADER + rows(205, 500)}


@pytest.mark.parametrize("kind", ALL[:5])
@pytest.mark.parametrize(("minute", "end"), [(400, 600), (3, 605), (100, 605)])
def test_a_value_corrected_in_place_is_noticed(serve, remote, kind, minute, end, monkeypatch):
    monkeypatch.setattr("tiltcore.sources.ftp._FtpServer.spot_check_every_s", 0)
    station = serve(kind).station("/log.csv")
    write(remote / "log.csv", HEADER + rows(0, 600))
    fetch(station)
    corrected = HEADER + rows(0, minute) + rows(minute, minute + 1)[:-3] + "99\n" + rows(minute + 1, end)
    write(remote / "log.csv", corrected)
    fetch(station)
    assert inbox(station) == {"log.csv": corrected}


@pytest.mark.parametrize("kind", ["sftp", "ftp"])
def test_a_file_rewritten_with_the_same_size_and_time_is_noticed(serve, remote, kind):
    station = serve(kind).station("/log.csv")
    for day in ("2024-06-01", "2024-06-02"):
        write(remote / "log.csv", text := HEADER + rows(0, 600).replace("2024-06-01", day))
        os.utime(remote / "log.csv", (1e9, 1e9))
        fetch(station)
    assert inbox(station) == {"log-earlier0001.csv": HEADER + rows(0, 600), "log.csv": text}


def test_a_server_without_ranges_sends_nothing_while_its_file_is_unchanged(serve, remote):
    server = serve("http-without-ranges")
    write(remote / "log.csv", text := HEADER + rows(0, 600))
    for _ in range(2):
        fetch(server.station("/log.csv"))
    assert server.sent_bytes == len(text)


@pytest.mark.parametrize("kind", WITH_RANGES)
def test_a_link_that_keeps_breaking_still_catches_up(serve, remote, kind):
    server = serve(kind)
    station = server.station("/log.csv")
    write(remote / "log.csv", HEADER + rows(0, 5000))
    server.cut_after_bytes = 36_000  # a quarter of it, and a pass tries three times
    failure(station)
    assert inbox(station) == {}
    fetch(station)
    assert inbox(station) == {"log.csv": HEADER + rows(0, 5000)}


def test_a_killed_fetch_leaves_the_copy_as_it_was(serve, remote):
    is_halfway, is_killed = threading.Event(), threading.Event()

    class Pausing(RangeHandler):
        def send_body(self, body):
            if len(body) > 20_000 and not is_killed.is_set():
                self.wfile.write(body[:15_000])
                is_halfway.set()
                is_killed.wait(60)
            else:
                super().send_body(body)

    station = serve("http", handler=Pausing).station("/log.csv")
    write(remote / "log.csv", HEADER + rows(0, 200))
    fetch(station)
    write(remote / "log.csv", HEADER + rows(0, 1440))
    code = (
        "import sys; from schemas.settings import load_station; from tiltcore.sources import fetch_logs;"
        "fetch_logs(load_station(sys.argv[1]))"
    )
    with subprocess.Popen([sys.executable, "-c", code, station.folder]) as process:
        assert is_halfway.wait(60)
        process.kill()
    is_killed.set()
    assert inbox(station) == {"log.csv": HEADER + rows(0, 200)}
    fetch(station)
    assert inbox(station) == {"log.csv": HEADER + rows(0, 1440)}


def test_runs_at_the_same_time_add_each_row_once(serve, remote):
    station = serve("http").station("/log.csv")
    for end in (200, 400):
        write(remote / "log.csv", HEADER + rows(0, end))
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(fetch, [station] * 4))
    assert inbox(station) == {"log.csv": HEADER + rows(0, 400)}


@pytest.mark.parametrize("kind", ["sftp", "ftp", "small-ftp", "http"])
@pytest.mark.parametrize("path", ["/data/*/*.csv", "/data/**/a*"])
def test_wildcards_reach_into_folders(serve, remote, kind, path):
    for name in ("2023/a b.csv", "2024/a b.csv", "2024/.hidden.csv", "2024/a.csv.part", "notes.txt"):
        write(remote / "data" / name, name)
    station = serve(kind).station(path)
    fetch(station)
    assert inbox(station) == {"2023_a b.csv": "2023/a b.csv", "2024_a b.csv": "2024/a b.csv"}


def test_a_large_folder_without_a_detailed_listing_is_asked_about_in_turn(serve, remote):
    server = serve("ftp", without=("MLSD",))
    station = server.station("/")
    for number in range(85):
        write(remote / f"{number:03}.csv", "old")
    fetch(station)
    for number in range(85):
        write(remote / f"{number:03}.csv", "old, and more")
    server.requests.clear()
    fetch(station)
    assert sum(command == "SIZE" for command, _ in server.requests) == 60
    fetch(station)
    assert set(inbox(station).values()) == {"old, and more"}


def test_logs_that_share_a_source_each_take_their_files(serve, remote, tmp_path):
    server = serve("ftp")
    for name in ("CR_Min.dat", "CR_Min.dat.backup", "CR_Hour.dat", "CR_Status.dat"):
        write(remote / name, name)
    source = server.keys | {"source": f"{server.url}/*"}
    station = make_station(
        tmp_path / "s", source | {"files": "inbox/*_Min.dat"}, source | {"files": "inbox/*_Hour.dat"}
    )
    fetch(station)
    assert sorted(inbox(station).values()) == ["CR_Hour.dat", "CR_Min.dat", "CR_Min.dat.backup"]
    assert len(server.logins) == 1


def test_two_sources_with_one_name_do_not_overwrite_each_other(serve, remote, tmp_path):
    server = serve("http")
    for name in "ab":
        write(remote / name / "log.csv", name)
    station = make_station(
        tmp_path / "s", *(server.keys | {"source": f"{server.url}/{name}/log.csv"} for name in "ab")
    )
    fetch(station)
    fetch(station)
    assert sorted(inbox(station).values()) == ["a", "b"]


def test_nothing_is_written_on_the_far_side(serve, remote):
    write(remote / "log.csv", HEADER)
    ftp, sftp, http = serve("ftp"), serve("sftp"), serve("http")
    for server in (ftp, sftp, http):
        fetch(server.station("/*.csv"))
    assert {command for command, _ in ftp.requests} - {"QUIT"} == {
        "USER",
        "PASS",
        "TYPE",
        "PWD",
        "CWD",
        "PASV",
        "MLSD",
        "RETR",
    }
    assert set(sftp.requests) == {("open", 1)}  # SSH_FXF_READ
    assert {command for command, _ in http.requests} == {"HEAD", "GET"}
