"""The examples in the README and the docs, run beside the simulated demo station."""

import json
import re
import shlex
import tomllib

import duckdb
import pytest
import typer.main

from flows.cli.app import app
from schemas.settings import Alerts, Collector, Column, Log, Plane, Site, Station
from tests.support import ROOT
from tiltcore import load_station, stages
from tiltcore.demo import make_simulated_station

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LEAST_SETTINGS = {
    "station": {"latitude": 40, "longitude": 116, "timezone": "+08:00"},
    "logs": [{"files": "inbox/*.csv"}],
}


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.M | re.S), 1
        )
    ]


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    stages.run(folder / "my-station", today=make_simulated_station(folder / "my-station"))
    return folder


@pytest.mark.parametrize("code", blocks("python"))
def test_python_runs(code, home, monkeypatch):
    monkeypatch.chdir(home)
    exec(code, {"__name__": "example"})


@pytest.mark.parametrize("code", blocks("sql"))
def test_sql_runs(code, home):
    with duckdb.connect(home / "my-station" / "tiltcore.duckdb", read_only=True) as store:
        assert store.execute(code).fetchall()


@pytest.mark.parametrize("code", blocks("toml"))
def test_settings_are_valid(code, tmp_path):
    given = tomllib.loads(code)
    settings = LEAST_SETTINGS | given | {"station": LEAST_SETTINGS["station"] | given.get("station", {})}
    station = Station.model_validate(settings | {"folder": tmp_path})
    assert json.loads(station.model_dump_json(by_alias=True)).keys() >= given.keys()


@pytest.mark.parametrize("code", blocks("sh"))
def test_commands_and_options_exist(code):
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        places = [place for place, word in enumerate(words[:3]) if word.split("/")[-1] == "tiltcore"]
        if not places or words[0] in ("cd", "git", "sudo", "systemctl", "journalctl"):
            continue
        command, words = typer.main.get_command(app), words[places[0] + 1 :]
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        options = {"--help", *(name for parameter in command.params for name in parameter.opts)}
        assert {word.partition("=")[0] for word in words if re.match("--?[a-z]", word)} <= options, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_every_setting_is_described():
    keys = {key for section in (Site, Plane, Log, Column, Collector, Alerts) for key in section.model_fields}
    assert {key for key in keys if f"`{key}`" not in text_of(ROOT / "docs" / "settings.md")} == set()


def test_every_table_is_described(home):
    with duckdb.connect(home / "my-station" / "tiltcore.duckdb", read_only=True) as store:
        views = store.sql("SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal")
        names = [name for (name,) in views.fetchall()]
    assert [name for name in names if f"`{name}`" not in text_of(ROOT / "docs" / "tables.md")] == []


def test_the_example_settings_load():
    assert load_station(ROOT / "data" / "example").collectors[0].positions == (15, 30, 45, 60)
