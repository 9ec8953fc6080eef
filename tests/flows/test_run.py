"""`run` without Prefect, `status`, and what `serve` refuses."""

import json
import math
import os
import shutil
import socket
import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import duckdb
import pytest
from filelock import FileLock

from flows.run_result import Result, run_directly
from flows.service import configured_api_url, refuse_open_address
from flows.service.workers import Workers
from schemas.errors import UsageError
from tests.alerts.webhook import make_station, running_webhook, write_bad_log, write_day
from tests.flows.processes import TODAY, all_gone, free_port, holder_of, started, tables_of, until
from tests.stations import edit_settings
from tests.support import tiltcore
from tiltcore import stages
from tiltcore.status import status_of


@pytest.fixture(scope="module")
def first_run(tmp_path_factory, env):
    folder = make_station(tmp_path_factory.mktemp("alone") / "roof", name="<b>[red]Roof")
    return folder, tiltcore("run", folder, *TODAY, env=env | {"PYTHONPROFILEIMPORTTIME": "1"})


def imported(done):
    lines = [line for line in done.stderr.splitlines() if line.startswith("import time:")]
    return {line.rpartition("|")[2].strip() for line in lines}


def test_a_direct_run_prints_advice_and_imports_neither_prefect_nor_apprise(first_run):
    folder, done = first_run
    assert done.returncode == 0
    assert "Read 1,008 new rows" in done.stderr
    advice, report = done.stdout.splitlines()
    assert advice.startswith('Move "rack" from 10°')
    assert report == f"Report: {folder / 'reports' / 'index.html'}"
    assert "duckdb" in imported(done)
    assert not {"prefect", "apprise"} & imported(done)


def test_a_run_with_nothing_new_imports_little(first_run, env):
    done = tiltcore("run", first_run[0], *TODAY, env=env | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert (done.returncode, done.stdout) == (0, first_run[1].stdout)
    assert not {"prefect", "pandas", "pandera"} & imported(done)


def test_a_fleet_goes_on_past_a_failing_station(tmp_path, first_run, env):
    wrong, good, held = (make_station(tmp_path / name) for name in ("wrong", "good", "held"))
    edit_settings(wrong, "latitude = 40", "latitude = 400")
    write_bad_log(held)
    (held / "inbox" / "junk.csv").write_bytes(bytes(range(256)) * 20)
    done = tiltcore("run", wrong, good, held, good / "station.toml", *TODAY, env=env)
    assert done.returncode == 1
    assert "wrong: Error: " in done.stderr
    assert "held: Held inbox/bad.csv: " in done.stderr
    assert "held: Held inbox/junk.csv: " in done.stderr
    assert "Traceback" not in done.stderr
    assert done.stdout.count("good: Move") == 1
    assert tables_of(good) == tables_of(first_run[0])


def test_a_run_that_does_nothing_exits_with_2(tmp_path, env):
    empty = make_station(tmp_path / "empty", days=0)
    alone = tiltcore("run", empty, env=env)
    assert (alone.returncode, alone.stdout) == (2, "")
    assert alone.stderr.startswith("Error: No log in")
    assert tiltcore("run", empty, tmp_path / "absent", env=env).returncode == 2
    assert sorted(path.name for path in empty.iterdir()) == ["inbox", "station.toml"]


def test_serve_makes_a_pass_each_day_until_there_is_advice_and_after_a_correction(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    from flows.service.scheduler import pass_trigger

    folder = make_station(tmp_path / "roof", days=0)
    lines = [f"2024-03-02 {hour}:00,0,0,0" for hour in (20, 21, 22)]
    (folder / "inbox" / "night.csv").write_text("\n".join(["time,ghi,dhi,poa", *lines, ""]), encoding="utf-8")
    triggers = []
    for days in ([], [0], [1, 2, 3, 4, 5, 6], [7]):
        for day in days:
            write_day(folder, day)
        run_directly(folder, date(2024, 3, 11))
        triggers.append(pass_trigger(folder))
    assert triggers[0] != triggers[1]
    assert triggers[2] == triggers[3]  # it has advice, which new days leave for the monthly run
    write_day(folder, 8)
    stages.ingest(folder, today=date(2024, 3, 11))
    assert pass_trigger(folder) == triggers[3]
    edit_settings(folder, "tilt = 10", "tilt = 10\nmax_tilt = 20")
    assert pass_trigger(folder) != triggers[3]


def test_settings_that_break_as_an_ingest_ends_start_no_pass(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    from flows.service.scheduler import _run_job, _Served

    def ingest_during_edit(folder, old, new):
        edit_settings(folder, old, new)
        return Result(folder)

    served = _Served(make_station(tmp_path / "roof"), pass_due=math.inf)
    served.note_trigger(_run_job(served.folder, run_directly, date(2024, 3, 11)))
    served.job = "ingest"
    for old, new, due in [
        ("latitude = 40", "latitude = 400", math.inf),
        ("latitude = 400", "latitude = 40", math.inf),
        ("tilt = 10", "tilt = 10\nmax_tilt = 20", 0),
    ]:
        served.note_trigger(_run_job(served.folder, ingest_during_edit, old, new))
        assert served.pass_due == due


def test_a_killed_fleet_leaves_no_process(tmp_path, env):
    folders = [make_station(tmp_path / name) for name in "ab"]
    with (
        FileLock(folders[0] / ".tiltcore.lock"),
        started(tmp_path / "log", env, "flows.cli", "run", *folders) as run,
    ):
        until(lambda: (folders[1] / "tiltcore.duckdb").exists() or holder_of([run], folders[0]))
        children = run.children(recursive=True)
        run.kill()
        assert children
        assert all_gone(children)


def die(folder):
    os._exit(9)


def hang(folder):
    time.sleep(600)


def test_a_job_that_dies_or_hangs_costs_no_other(tmp_path):
    results = {}
    with Workers(3) as workers:
        for name, function in (("dies", die), ("hangs", hang), ("works", Result)):
            (tmp_path / name).mkdir()
            workers.start(tmp_path / name, "ingest", function)
        while len(results) < 2:
            results |= {result.folder.name: result for result in workers.finished(1)}
    assert "died (exit code 9)" in results["dies"].error
    assert results["works"].exit_status == 0
    with Workers(1, time_limit_s=0) as workers:
        workers.start(tmp_path / "hangs", "ingest", hang)
        [result] = workers.finished(0.1)
    assert "without finishing" in result.error


def test_a_bug_gives_a_line_and_shows_in_status(tmp_path, monkeypatch, env):
    folder = make_station(tmp_path / "roof", days=1)
    run_directly(folder, None)
    monkeypatch.setattr("tiltcore.stages.run", lambda *_, **__: 1 / 0)
    result = run_directly(folder, None)
    assert result.exit_status == 1
    assert "ZeroDivisionError" in result.error
    done = tiltcore("status", folder, env=env)
    assert done.returncode == 1
    assert "The last pipeline run failed" in done.stderr


def test_status_measures_freshness_against_the_clock_and_imports_little(first_run, env):
    done = tiltcore("status", first_run[0], "--json", env=env | {"PYTHONPROFILEIMPORTTIME": "1"})
    [status] = json.loads(done.stdout)
    assert done.returncode == 0
    assert status["last_reading"] == "2024-03-11T00:00:00+08:00"
    age = datetime.now(UTC) - datetime(2024, 3, 10, 16, tzinfo=UTC)
    assert status["age_minutes"] == pytest.approx(age.total_seconds() / 60, abs=5)
    assert status["is_stale"]
    assert status["collectors"][0]["next_move"] == "2024-03"
    [whole_week] = [
        row for row in tables_of(first_run[0])["errors"] if row[:4] == ("all", "south40", "coupled", "all")
    ]
    assert status["daily_error_pct"] == {"south40": float(whole_week[7])}
    assert not {"prefect", "pandas", "pandera", "pvlib", "apprise"} & imported(done)


@pytest.mark.parametrize(("age_minutes", "is_stale"), [(90, False), (150, True)])
def test_status_allows_an_hourly_logger_its_hour(tmp_path, age_minutes, is_stale):
    """The run saw fresh data, so `status` must notice by itself that runs and readings have stopped."""
    folder = make_station(tmp_path / "roof", days=0, timezone="UTC")
    last = datetime(2024, 3, 4, tzinfo=UTC)
    lines = [f"{last - timedelta(hours=back):%Y-%m-%d %H:%M},0,0,0" for back in range(12, -1, -1)]
    (folder / "inbox" / "hours.csv").write_text("\n".join(["time,ghi,dhi,poa", *lines, ""]), encoding="utf-8")
    assert run_directly(folder, last.date()).exit_status == 0
    assert status_of(folder, last + timedelta(minutes=age_minutes)).is_stale == is_stale


def test_status_shows_a_fleet_in_one_table_past_broken_stations(tmp_path, first_run, env):
    damaged, new = (
        make_station(tmp_path / "damaged", name="Damaged"),
        make_station(tmp_path / "new", name="New"),
    )
    (damaged / "tiltcore.duckdb").write_bytes(b"junk" * 4000)
    done = tiltcore("status", damaged, tmp_path / "absent", new, first_run[0], env=env)
    assert done.returncode == 1
    assert done.stdout.count("Last reading") == 1
    assert all(
        text in done.stdout for text in ("Damaged", "absent", "New", "<b>[red]Roof", "STALE", "for 2024-03")
    )
    assert "Damaged: Error: " in done.stderr
    assert "Traceback" not in done.stderr


def test_status_prints_a_remedy_that_can_be_pasted(tmp_path, first_run, env):
    folder = shutil.copytree(first_run[0], tmp_path / "roof")
    remedy = '[[events]]\nchannels = ["ghi"]\nfrom = 2024-03-06\nscale = 1.07\n'
    stages.ingest(folder)  # by today's date, so that it has an open finding
    with duckdb.connect(folder / "tiltcore.duckdb") as store:
        store.execute("UPDATE internal.findings SET remedy = ?", [remedy])
    assert f"add this to station.toml:\n\n{remedy}" in tiltcore("status", folder, env=env).stdout
    assert status_of(folder, datetime.now(UTC)).open_findings[0]["remedy"] == remedy


def test_the_api_url_comes_from_the_environment_or_a_profile(tmp_path, monkeypatch):
    for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    assert configured_api_url() is None
    profiles = 'active = "a"\n[profiles.a]\nPREFECT_API_URL = "http://127.0.0.1:1/api"\n[profiles.b]\n'
    (tmp_path / "profiles.toml").write_text(profiles, encoding="utf-8")
    assert configured_api_url() == "http://127.0.0.1:1/api"
    monkeypatch.setenv("PREFECT_PROFILE", "b")
    assert configured_api_url() is None
    monkeypatch.setenv("PREFECT_API_URL", "http://127.0.0.1:2/api")
    assert configured_api_url() == "http://127.0.0.1:2/api"


def test_settings_are_found_where_prefect_finds_them(tmp_path, env):
    places = {
        "prefect/profiles.toml": 'active = "a"\n[profiles.a]\n'
        + "".join(
            f'PREFECT_{name} = "profile"\n'
            for name in ("API_URL", "SERVER_API_HOST", "SERVER_UI_API_URL", "API_KEY")
        ),
        "pyproject.toml": '[tool.prefect]\napi.url = "pyproject"\napi.key = "pyproject"\nserver.api.host = "pyproject"',
        "prefect.toml": '[api]\nurl = "toml"\n[server.api]\nhost = "toml"\nauth_string = "toml"',
        ".env": "export PREFECT_API_URL='dotenv' # ours\nprefect_server_api_auth_string=dotenv",
    }
    (tmp_path / "prefect").mkdir()
    for name, text in places.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    program = """
from flows.service.server import setting
names = ("API_URL", "SERVER_API_AUTH_STRING", "SERVER_API_HOST", "API_KEY", "SERVER_UI_API_URL")
print(*(setting(f"PREFECT_{name}") for name in names))
from prefect.settings import Settings
api, server = (found := Settings()).api, found.server
password, key = server.api.auth_string.get_secret_value(), api.key.get_secret_value()
print(api.url, password, server.api.host, key, server.ui.api_url)
"""
    own = env | {"PREFECT_HOME": str(tmp_path / "prefect"), "PREFECT_API_URL": "environment"}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=own, text=True)
    assert printed.splitlines() == ["environment dotenv toml pyproject profile"] * 2


def test_a_server_that_is_down_gives_a_short_message_an_alert_and_a_failed_run(tmp_path, first_run, env):
    folder = shutil.copytree(first_run[0], tmp_path / "roof")
    with socket.socket() as closed, running_webhook() as hook:
        closed.bind(("127.0.0.1", 0))  # but not listening, so the port stays ours and refuses
        edit_settings(folder, "urls = []", f'urls = ["{hook.url}"]')
        url = f"127.0.0.1:{closed.getsockname()[1]}/api"
        (tmp_path / "prefect.toml").write_text(f'api.url = "http://me:hush@{url}"', encoding="utf-8")
        done = tiltcore("run", folder, env=env, cwd=tmp_path)
        assert done.returncode == 2
        assert done.stderr.startswith(f"Error: The Prefect server at http://{url} does not answer.")
        assert len(done.stderr.splitlines()) == 1
        [alert] = hook.take()
        status = status_of(folder, datetime.now(UTC))
        assert status.exit_status == 1
        assert alert["message"].startswith(status.failed_runs["pipeline"])
        assert "hush" not in alert["message"]
        run_directly(folder, None)
    assert status_of(folder, datetime.now(UTC)).failed_runs == {}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "localhost.invalid", "127.0.0.1.invalid"])
def test_an_address_beyond_loopback_is_refused(host, tmp_path, monkeypatch):
    """The guard reads text alone, so nothing here binds or connects."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    with pytest.raises(UsageError, match="PREFECT_SERVER_API_AUTH_STRING"):
        refuse_open_address(host)
    monkeypatch.setenv("PREFECT_API_URL", f"http://{f'[{host}]' if ':' in host else host}:4200/api")
    with pytest.raises(UsageError, match="PREFECT_API_AUTH_STRING"):
        refuse_open_address("127.0.0.1")


def test_serve_refuses_before_it_starts_anything(tmp_path, first_run, env):
    # With no station to serve either, nothing could be bound even if the guard failed.
    beyond = tiltcore("serve", tmp_path, "--host", "192.0.2.1", env=env)
    wrong = tiltcore("serve", tmp_path, "--port", free_port(), env=env)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        in_use = tiltcore("serve", first_run[0], "--port", taken.getsockname()[1], env=env)
    for done, cause in ((beyond, "beyond loopback"), (wrong, "does not exist"), (in_use, "is in use")):
        assert done.returncode == 2
        assert cause in done.stderr
        assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    "zone",
    [UTC, ZoneInfo("America/Denver"), *(timezone(timedelta(hours=h)) for h in (8, -7, 5.5, 9.5, -3.5, -13))],
)
def test_schedules_keep_the_stations_clock(zone, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    from flows.service.scheduler import schedules_of

    def first_in_july(schedule):
        minute, hour, day = schedule.cron.split()[:3]
        at = datetime(
            2024, 7, int(day.replace("*", "9")), int(hour), int(minute), tzinfo=ZoneInfo(schedule.timezone)
        )
        return at.astimezone(zone)

    schedules = schedules_of(zone, 300)
    assert f"{first_in_july(schedules['validate']):%H:%M}" == "05:00"
    assert f"{first_in_july(schedules['recommend']):%d %H:%M}" == "25 06:00"
