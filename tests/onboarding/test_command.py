"""`tiltcore init` on a terminal, without one, and with an address in place of files."""

import os
import subprocess
import sys
import tomllib
from urllib.parse import quote

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from schemas.errors import UsageError
from tests.onboarding.support import SITE, Started, day_total, logged, simulated_ghi
from tests.sources import servers
from tiltcore import read_table, stages
from tiltcore.onboarding import init_station

OPTIONS = [f"--{key}={value}" for key, value in SITE.items()]


def minutes(step="2min"):
    return logged(simulated_ghi("2024-04-20", 2, 40, 116, 0.2), step, "+08:00")


class Answers:
    """Gives, for the first of these words that is in a question, the option that has the other words."""

    def __init__(self, answers):
        self.answers = answers

    def number(self, question):
        return next((answer for words, answer in self.answers.items() if words in question), None)

    def choose(self, question, options):
        wanted = self.number(question)
        return wanted and next(place for place, one in enumerate(options) if wanted in one)


def test_a_terminal_is_asked_until_the_answer_is_valid(tmp_path):
    pty = pytest.importorskip("pty")
    (minutes().rename("Radiation (mV)") / 125).to_csv(tmp_path / "log.csv")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "flows.cli", "init", tmp_path / "roof", tmp_path / "log.csv", *OPTIONS]
    os.write(ours, b"9\n1\nabout 100\n0\n125\n")
    status = subprocess.run(command, stdin=theirs, stderr=theirs, timeout=200, check=False).returncode
    shown = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    assert status == 0 and "1. A level pyranometer" in shown and "Please check" not in shown
    (log,) = tomllib.loads((tmp_path / "roof" / "station.toml").read_text(encoding="utf-8"))["logs"]
    assert log["columns"] == {"ghi": {"column": "Radiation (mV)", "scale": 125}}


def test_two_commands_make_a_report_and_a_third_lists_rejected_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = minutes("10min").to_csv().splitlines()
    (tmp_path / "log.csv").write_text("\n".join([*lines[:9], "restart", *lines[9:], ""]), encoding="utf-8")
    (tmp_path / "notes.txt").write_text("Cleaned the domes.\n", encoding="utf-8")
    made = CliRunner().invoke(app, ["init", "roof", "log.csv", "notes.txt", *OPTIONS])
    assert (
        made.exit_code == 1 and "- notes.txt: It has no rows" in made.stderr and 'ghi = "GHI"' in made.stderr
    )
    assert CliRunner().invoke(app, ["run", "roof"]).exit_code == 0
    assert (tmp_path / "roof" / "reports" / "index.html").exists()
    assert CliRunner().invoke(app, ["export", "roof", "rejected", "-o", "rejected.csv"]).exit_code == 0
    rejected = pd.read_csv(tmp_path / "rejected.csv")[["file", "line", "reason"]]
    assert rejected.values.tolist() == [["inbox/log.csv", 10, "has 1 field where the table has 2"]]


def test_without_a_terminal_no_irradiance_is_no_success(tmp_path):
    pd.DataFrame({"GHI (mV)": minutes() / 125, "AirTemp": 20}).to_csv(tmp_path / "log.csv")
    result = CliRunner().invoke(app, ["init", str(tmp_path / "roof"), str(tmp_path / "log.csv"), *OPTIONS])
    assert result.exit_code == 1 and "no irradiance can be read yet" in result.stderr
    assert "# ghi = {" in (tmp_path / "roof" / "station.toml").read_text(encoding="utf-8")


def test_an_answer_settles_the_clock(start):
    hours = logged(simulated_ghi("2023-07-10", 3, 48, 11), "1h", "Europe/Berlin", "start")
    answers = Answers({"Which time": "with summer time, stamps at the start"})
    found = start(
        hours.rename("GHI (W/m2)"), latitude=48, longitude=11, timezone="Europe/Berlin", prompter=answers
    )
    assert (found.log.get("clock"), found.log["stamp"], found.warnings) == (None, "start", "")


def test_an_answer_settles_the_unit_of_all_columns(start):
    ghi = minutes("15min") * 900 / 1e6
    found = start(pd.DataFrame({"GHI": ghi, "DHI": ghi / 4}), prompter=Answers({"Which unit": "MJ/m2"}))
    assert [column["unit"] for column in found.columns.values()] == [
        "MJ/m2"
    ] * 2 and "unit" not in found.warnings


def test_an_answer_settles_the_date(start):
    day = minutes()[:700]
    found = start(
        day.set_axis(day.index.strftime("03/04/2024 %H:%M")), prompter=Answers({"Which day": "3 April"})
    )
    assert found.table("daily").date.astype(str).tolist() == ["2024-04-03"]


def test_an_answer_picks_among_equal_columns(start):
    frame = pd.DataFrame({"GHI 1": minutes(), "GHI 2": minutes() * 1.01})
    found = start(frame, prompter=Answers({"Which column": "GHI 2"}))
    assert (found.columns, found.warnings) == ({"ghi": "GHI 2"}, "")


def test_answers_name_and_scale_a_column_with_no_name(start):
    frame = pd.DataFrame({"x": minutes() / 400, "y": minutes() / 125})
    found = start(frame, prompter=Answers({"Which column": '"y"', "how many W/m²": 125}))
    assert found.columns == {"ghi": {"column": "y", "scale": 125}}


def test_from_an_address_to_a_running_station(tmp_path):
    (far := tmp_path / "far").mkdir()
    minutes()[:720].to_csv(far / "log.csv")
    with servers.http_server(far) as server:
        result = CliRunner().invoke(app, ["init", str(tmp_path / "roof"), f"{server.url}/log.csv", *OPTIONS])
        assert result.exit_code == 0, result.output
        minutes().to_csv(far / "log.csv")
        stages.ingest(tmp_path / "roof")
    wanted = day_total(minutes().tz_localize("+08:00"), "2024-04-21", "+08:00")
    assert read_table(tmp_path / "roof", "daily").wh_m2.iloc[-1] == pytest.approx(wanted, rel=0.001)


def test_a_password_in_the_address_is_neither_written_nor_shown(tmp_path):
    (far := tmp_path / "far").mkdir()
    minutes().to_csv(far / "log.csv")
    secret = quote(servers.PASSWORD, safe="")
    with servers.ftp_server(far) as server:
        url = f"ftp://met:{secret}@{server.url.rpartition('@')[2].removeprefix('ftp://')}/*.csv"
        found = Started(tmp_path / "roof", [url], **SITE)
    assert (found.log["password"], found.columns) == ("${LOGGER_PASSWORD}", {"ghi": "GHI"})
    assert "s3cr3t" in secret and "s3cr3t" not in found.text + found.summary + found.warnings


def test_a_mistyped_address_is_not_repeated(tmp_path):
    with pytest.raises(UsageError) as error:
        init_station(tmp_path, ["ftp:/met:hunter2@127.0.0.1/log.csv"], **SITE)
    assert "hunter2" not in str(error.value)
