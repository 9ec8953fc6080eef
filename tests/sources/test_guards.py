"""Trust, secrets, limits, names and outages."""

import logging
import socket
import subprocess
import sys
import threading
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatch
from urllib.parse import quote

import asyncssh
import paramiko
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import SettingsError, UsageError
from schemas.settings import Log
from tests.sources.servers import PASSWORD, RangeHandler
from tests.sources.support import HEADER, failure, fetch, inbox, make_station, rows, write
from tiltcore.ingest import find_log_files
from tiltcore.sources import SourceState, fetch_logs, fetch_new_source, source_states
from tiltcore.sources.copies import local_path
from tiltcore.sources.job import Job
from tiltcore.sources.source import SourceError, address_of

LOG = HEADER + rows(0, 10)


@pytest.fixture(autouse=True)
def _log(remote):
    write(remote / "log.csv", LOG)


@pytest.mark.parametrize("kind", ["sftp", "ftps", "https"])
def test_an_unknown_server_is_refused_with_the_way_to_trust_it(serve, kind):
    server = serve(kind)
    reason = failure(server.station("/log.csv", fingerprint=None))
    assert "has changed" in failure(server.station("/log.csv", fingerprint="SHA256:" + "A" * 43))
    assert server.logins == []

    offered = reason.partition('fingerprint = "')[2].partition('"')[0]
    in_hexadecimal = server.keys["fingerprint"].replace(":", "")
    assert offered == (
        server.fingerprint or "SHA256:" + b64encode(bytes.fromhex(in_hexadecimal)).decode()[:-1]
    )
    station = server.station("/log.csv", fingerprint=offered)
    fetch(station)
    assert inbox(station) == {"log.csv": LOG}


@pytest.mark.parametrize("kind", ["ftps", "https"])
def test_ssl_cert_file_is_trusted_for_its_own_host_only(serve, kind, certificate, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate.path))
    server = serve(kind)
    fetch(server.station("/log.csv", fingerprint=None))
    server.url = server.url.replace("127.0.0.1", "localhost")
    assert "mismatch" in failure(server.station("/log.csv", fingerprint=None))


def test_ftps_does_not_fall_back_to_plain_ftp(serve):
    server = serve("ftp")
    server.url = server.url.replace("ftp:", "ftps:")
    assert "does not offer TLS" in failure(server.station("/log.csv"))
    assert server.logins == []


def test_known_hosts(serve, tmp_path):
    keys = [
        asyncssh.generate_private_key(kind) for kind in ("ssh-ed25519", "ecdsa-sha2-nistp256", "ssh-ed25519")
    ]
    server = serve("sftp", host_keys=keys[:2])
    station, host = server.station("/log.csv", fingerprint=None), f"[127.0.0.1]:{server.port}"
    first, second, other = (key.export_public_key().decode() for key in keys)
    known_hosts = tmp_path / "home" / ".ssh" / "known_hosts"
    for text in (
        f"@cert-authority *.example {other}not a line\n{host} {first}",
        f"{paramiko.HostKeys.hash_host(host)} {second}",
        f"other,[127.0.0.?]:* {first}",
    ):
        write(known_hosts, text)
        fetch(station)
    for text, words in (
        (f"{host} {other}", "has changed"),
        (f"127.0.0.1 {first}", "is not known"),
        (f"{host} {first}@revoked * {first}", "revoked"),
    ):
        write(known_hosts, text)
        assert words in failure(station)


@pytest.mark.parametrize("passphrase", [None, PASSWORD])
def test_a_key_file(serve, tmp_path, passphrase):
    key = asyncssh.generate_private_key("ssh-ed25519")
    write(tmp_path / "station" / "key", key.export_private_key(passphrase=passphrase, rounds=1))
    keys = {"key_file": "key", "password": passphrase and "${LOGGER_PASSWORD}"}
    fetch(serve("sftp", client_key=key).station("/~/log.csv", **keys))

    stranger = serve("sftp")
    assert "login was refused" in failure(stranger.station("/log.csv", **keys))
    assert stranger.logins == []
    assert "cannot be read as a private key" in failure(stranger.station("/log.csv", key_file="station.toml"))
    assert "No such file" in failure(stranger.station("/log.csv", key_file="none"))


def test_a_redirect_takes_the_password_to_no_other_server(serve):
    other = serve("http", password=None)

    class Redirecting(RangeHandler):
        def send_head(self):
            places = {"/here.csv": "/log.csv", "/away.csv": f"{other.url}/log.csv", "/loop.csv": "/loop.csv"}
            return (
                self.answer(302, Location=places[self.path]) if self.path in places else super().send_head()
            )

    server = serve("http", handler=Redirecting)
    for name in ("here.csv", "away.csv"):
        fetch(station := server.station(f"/{name}"))
        assert inbox(station)[name] == LOG
    assert other.requests
    assert other.logins == []
    assert "again and again" in failure(server.station("/loop.csv"))
    assert "not encrypted" in failure(serve("https", handler=Redirecting).station("/away.csv"))


@pytest.fixture
def raw_server():
    """`raw_server(talk)` calls `talk(connection)` for each connection, and returns the port."""
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def accept(talk):
            while True:
                with listener.accept()[0] as connection, suppress(OSError):
                    talk(connection)

        def start(talk):
            threading.Thread(target=lambda: suppress_errors(accept, talk), daemon=True).start()
            return listener.getsockname()[1]

        def suppress_errors(function, argument):
            with suppress(OSError):
                function(argument)

        yield start


@pytest.mark.parametrize("scheme", ["sftp", "ftp", "ftps", "http", "https", "campbell+http"])
@pytest.mark.parametrize("drop", [b"", b"2"])
def test_a_server_that_is_silent_or_trickles_is_given_up(raw_server, tmp_path, scheme, drop):
    has_left = threading.Event()

    def trickle(connection):
        connection.settimeout(0.02)
        connection.sendall(
            {"http": b"HTTP/1.1 200 OK\r\nA: ", "https": b"\x16\x03\x03\x20\x00"}.get(scheme, b"")
        )
        with suppress(ConnectionError):
            while True:
                with suppress(TimeoutError):
                    connection.sendall(drop)
                    if not connection.recv(1 << 16):
                        break
        has_left.set()

    source = f"{scheme}://127.0.0.1:{raw_server(trickle)}/log.csv"
    assert "next to nothing" in failure(make_station(tmp_path / "s", source=source, timeout_seconds=0.2))
    assert has_left.wait(10)


def test_an_endless_answer_meets_the_limit_of_size_or_of_time(serve):
    class Endless(RangeHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            while self.wfile.write(b"1,2,3\n" * 2000):
                time.sleep(0.005)

    server = serve("http", handler=Endless)
    station = server.station("/endless.csv", max_megabytes=0.05)
    assert "larger than 0.05 MB" in failure(station)
    assert list(station.folder.rglob("*.part")) == []
    assert "too large" in failure(server.station("/*.csv", max_megabytes=0.05))
    assert "timeout_seconds" in failure(server.station("/endless.csv", timeout_seconds=0.25))
    assert inbox(station) == {}


@pytest.mark.parametrize("kind", ["sftp", "ftp", "small-ftp", "http"])
def test_a_file_that_is_refused_holds_up_no_other(serve, remote, kind):
    write(remote / "big.csv", rows(0, 5000))
    write(remote / "form.csv", "<!DOCTYPE html><form>")
    station = serve(kind).station("/*.csv", max_megabytes=0.01)
    assert "big.csv is larger than" in failure(station)
    assert inbox(station) == {"log.csv": LOG}


@pytest.mark.parametrize("kind", ["sftp", "ftp", "http"])
def test_common_mistakes_are_explained(serve, kind, monkeypatch):
    server = serve(kind)
    assert "/nothing.csv" in failure(server.station("/nothing.csv"))
    assert "has no /nowhere/" in failure(server.station("/nowhere/*.csv"))
    assert "No file on the server matches" in failure(server.station("/*.dat"))
    assert "OTHER is not set" in failure(server.station("/log.csv", password="${OTHER}"))
    monkeypatch.setenv("OTHER", "wrong")
    assert "login was refused" in failure(server.station("/log.csv", password="${OTHER}"))
    server.stop()
    assert "connection was refused" in failure(server.station("/log.csv"))


def test_links_that_lead_out_of_the_folder_are_passed_over(serve, remote):
    links = ["../log.csv", "..%2Flog.csv", "..%5Clog.csv", "/log.csv", "C:x.csv", "%2E%2E/log.csv", "a.csv"]
    write(remote / "data" / "index.html", "".join(f'<a href="{link}">x</a>' for link in links))
    write(remote / "data" / "a.csv", LOG)
    station = serve("http").station("/data/*.csv")
    fetch(station)
    assert [path.relative_to(station.folder).as_posix() for path in station.folder.rglob("*.csv")] == [
        "inbox/a.csv"
    ]


@given(
    st.text()
    | st.lists(st.sampled_from(["..", "/", "\\", "C:", "nul", ".part", "~$", "x" * 200])).map("".join)
)
def test_any_remote_name_gives_a_plain_file_in_the_inbox(tmp_path_factory, name):
    log, folder = Log(files="inbox/*", source="http://logger.example/"), tmp_path_factory.getbasetemp()
    path = local_path(Job(folder, [log]), log, name)
    assert path.resolve().parent == folder.resolve() / "inbox"
    assert len(path.name.encode()) < 200
    assert not any(fnmatch(path.name, bad) for bad in (".*", "~$*", "*.part", "nul", "nul.*", r"*[\:]*"))


@pytest.mark.parametrize(
    "files",
    [
        *(
            "inbox/*",
            "inbox/*.*",
            "inbox/*.dat",
            "inbox/roof.dat",
            "inbox/roof_*.CSV",
            "inbox/*_Min*.dat",
            "./*.txt",
        ),
        *(
            "inbox/**/*.csv",
            "inbox/**",
            "inbox/*/20??/*.[ct]sv",
            "inbox/[!l]*.csv",
            "inbox/log[0-9].csv",
            "{}/a/*.csv",
        ),
    ],
)
def test_the_pattern_finds_the_copy(serve, tmp_path, files):
    station = serve("http").station("/log.csv", files=files.format(tmp_path.as_posix()))
    fetch(station)
    assert [file.path.read_text() for file in find_log_files(station)] == [LOG]


def test_a_remote_file_cannot_replace_the_settings(serve, remote):
    write(remote / "station.toml", "theirs")
    station = serve("http").station("/*", files="*")
    fetch(station)
    assert (station.folder / "station.toml").read_text().startswith("[station]")


@pytest.mark.parametrize("written", ["key", "url", "variable"])
def test_the_password_is_in_no_message_file_or_log(raw_server, tmp_path, caplog, monkeypatch, written):
    def repeat(connection):
        connection.sendall(b"220 Hello\r\n")
        for line in connection.makefile("rb"):
            connection.sendall(b"331 Go on\r\n" if line.startswith(b"USER") else b"530 No: " + line)

    caplog.set_level(logging.DEBUG)
    host = f"127.0.0.1:{raw_server(repeat)}/log.csv"
    monkeypatch.setenv("URL", f"ftp://met:{quote(PASSWORD)}@{host}")
    keys = {
        "key": {"source": f"ftp://met@{host}", "password": "${LOGGER_PASSWORD}"},
        "url": {"source": f"ftp://met:${{LOGGER_PASSWORD}}@{host}"},
        "variable": {"source": "${URL}"},
    }
    station = make_station(tmp_path / "s", keys[written])
    fetched = fetch_logs(station)
    assert "530 No: PASS ***" in fetched.failed[0].reason
    files = [path.read_text("utf-8") for path in station.folder.rglob("*") if path.is_file()]
    assert "s3cr3t" not in repr([fetched, station, station.model_dump_json(), caplog.text, files])


@pytest.mark.parametrize(
    ("url", "parts"),
    [
        ("ftp://met@host:21/a@b", ("met", "", "host", 21, "/a@b")),
        ("ftp://me@example.org:a/b#?@host/log?.dat", ("me@example.org", "a/b#?", "host", None, "/log?.dat")),
        ("sftp://met:a%40b:c@[::1]:22/x", ("met", "a@b:c", "::1", 22, "/x")),
        ("sftp://met@[::1]/x@y", ("met", "", "::1", None, "/x@y")),
        ("HTTP://Host:8080/x?mail=a@b", ("", "", "host", 8080, "/x")),
    ],
)
def test_the_parts_of_a_url(url, parts):
    address = address_of(Log(files="*", source=url))
    assert (address.user, address.password, address.host, address.port, address.path) == parts


def test_a_url_with_two_possible_hosts_is_refused():
    with pytest.raises(SourceError, match="%40"):
        address_of(Log(files="*", source="ftp://met:word@one/a@two/log.csv"))


def test_a_token_in_the_query_is_not_shown(serve, caplog):
    caplog.set_level(logging.DEBUG)
    server = serve("http")
    fetched = fetch_logs(server.station("/none.csv?token=abc123"))
    assert server.requests[-1] == ("GET", "/none.csv?token=abc123")
    assert "abc123" not in repr([fetched, caplog.text])


def test_a_password_in_the_settings_works_with_a_warning(serve):
    server = serve("ftp")
    server.url = server.url.replace("met@", f"met:{quote(PASSWORD)}@")
    station = server.station("/log.csv", password=None)
    assert "environment variable" in (messages := fetch(station))
    assert "s3cr3t" not in messages + repr(station)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": "sfpt://met:s3cr3t@host/x"}, 'did you mean "sftp"'),
        ({"source": "met:s3cr3t@host/x"}, "must be a URL"),
        ({"source": "ftp://host/x", "password": ["s3cr3t"]}, "as text in quotes"),
        ({"password": "s3cr3t"}, "no use without a source"),
        ({"source": "ftp://host/x", "key_file": "id"}, "only for an sftp"),
        ({"source": "sftp://host/x", "fingerprint": "SHA256:abc"}, "whole fingerprint"),
        ({"source": "http://host/x", "fingerprint": "SHA256:" + "A" * 43}, "not encrypted"),
    ],
)
def test_wrong_settings(tmp_path, keys, words):
    with pytest.raises(SettingsError, match=words) as raised:
        make_station(tmp_path, keys)
    assert "s3cr3t" not in str(raised.value)


def test_the_first_fetch_names_a_variable_in_place_of_the_password(serve, tmp_path, monkeypatch):
    monkeypatch.delenv("LOGGER_PASSWORD")
    server = serve("sftp")
    url = server.url.replace("met@", f"met:{quote(PASSWORD, safe='')}@") + "/*.csv"
    with pytest.raises(UsageError, match="add --fingerprint SHA256:") as raised:
        fetch_new_source(tmp_path / "s", url)
    assert not (tmp_path / "s").exists()
    new = fetch_new_source(tmp_path / "s", url, fingerprint=server.fingerprint)
    assert [file.read_text() for file in new.files] == [LOG]
    assert new.keys == server.keys | {"source": f"{server.url}/*.csv"}
    assert "s3cr3t" not in repr([new, raised.value])


def test_a_source_that_hangs_holds_up_no_other(serve, tmp_path):
    other_was_asked = threading.Event()

    class Waiting(RangeHandler):
        def send_head(self):
            return super().send_head() if other_was_asked.wait(10) else self.answer(503)

    class Prompt(RangeHandler):
        def send_head(self):
            other_was_asked.set()
            return super().send_head()

    urls = [serve("http", handler=handler, password=None).url for handler in (Waiting, Prompt)]
    station = make_station(
        tmp_path / "s", *({"source": f"{url}/log.csv", "files": f"inbox/{url[-5:]}/*"} for url in urls)
    )
    fetch(station)
    assert len(inbox(station)) == 2
    assert not station.store_path.exists()


def test_waits_grow_with_the_outage_up_to_an_hour():
    start = now = datetime(2024, 6, 1, tzinfo=UTC)
    state, tries = SourceState("key", "url"), []
    while now < start + timedelta(days=1):
        if state.next_try is None or now >= state.next_try:
            state = state.after_failure(now, "Refused.")
            tries.append((now - start) / timedelta(minutes=1))
        now += timedelta(minutes=5)
    assert tries[:9] == [0, 5, 10, 15, 25, 40, 60, 90, 135]
    assert (tries[-1] - tries[-2], state.down_since) == (60, start)


def test_only_scheduled_passes_wait(serve, monkeypatch):
    monkeypatch.setattr("tiltcore.sources.source._WAIT_SHARE_OF_OUTAGE", 1e6)
    server = serve("http")
    station = server.station("/log.csv")
    server.stop()
    first, second = (fetch_logs(station, back_off=True).failed[0] for _ in range(2))
    assert first.down_since == second.down_since
    assert source_states(station) == [second]

    server = serve("http", port=server.port)
    assert fetch_logs(station, back_off=True).failed == (second,)
    assert server.requests == []
    assert "is up again" in fetch(station)
    assert not source_states(station)[0].is_down


def test_damaged_state_files_cost_nothing_but_a_comparison(serve):
    station = serve("http").station("/log.csv")
    fetch(station)
    for text in ("{", '{"down_since": 3, "inbox/log.csv": {"x": 1}}'):
        for path in station.folder.rglob("*.json"):
            path.write_text(text)
        fetch(station)
    assert inbox(station) == {"log.csv": LOG}


def test_a_station_without_sources_imports_nothing_heavy(tmp_path):
    code = (
        "import sys; from schemas.settings import load_station; from tiltcore import sources;"
        "station = load_station(sys.argv[1]); sources.fetch_logs(station); sources.source_states(station);"
        "print(sys.modules.keys() & {'httpx', 'paramiko', 'numpy', 'duckdb', 'ftplib', 'sqlite3'})"
    )
    station = make_station(tmp_path / "s", files="inbox/*.csv")
    assert subprocess.check_output([sys.executable, "-c", code, station.folder], text=True).strip() == "set()"
    assert [path.name for path in station.folder.iterdir()] == ["station.toml"]
