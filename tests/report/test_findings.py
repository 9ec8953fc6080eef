"""How findings, events, shade and a silent station are shown. Findings are put into the store as given."""

import json
import re
import shutil
import socket
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import pandas as pd
import pytest

from tests.report.pages import (
    answers_of,
    chart_of,
    figures_of,
    number_of,
    rows_of,
    simulated_station,
    source_of,
    tasks_of,
    words_of,
)
from tests.stations import SITE, edit_settings, save_frame
from tiltcore import load_station, read_table, stages
from tiltcore.report import write_report
from tiltcore.report.station_charts import sun_path_chart
from tiltcore.sources import fetch_logs
from tiltcore.store import ShadeCell, writing

ZONE = timezone(timedelta(hours=8))
NEXT_DAY = date(2023, 3, 21)
REMEDY = '[[events]]\nchannels = ["poa"]\nfrom = 2023-03-11\nscale = 1.25 # <b> & `x`\n'
EVIDENCE = {
    "title": "Ratio",
    "x_label": "Date",
    "y_label": "%",
    "x": ["2023-03-01", "2023-03-02"],
    "series": [{"name": "poa", "y": [1, 2], "style": "line"}],
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """From 1 to 20 March. The plane reads a fifth low from the 11th on."""
    folder, frame = simulated_station(tmp_path_factory.mktemp("findings") / "station", "2023-03-01", 20)
    frame.loc["2023-03-11":, "poa"] *= 0.8
    save_frame(folder, "a.csv", frame)
    edit_settings(folder, SITE, f'{SITE}\nmodel = "isotropic"')
    stages.run(folder, today=NEXT_DAY)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "station"))


def finding(kind, first_day, last_day, is_open=False, remedy=None, candidates=None):
    first, end = (datetime(2023, 3, day, tzinfo=ZONE) for day in (first_day, last_day + 1))
    return [f"{kind}:{first_day}", kind, first, end, f"About {kind}.", is_open, remedy, candidates]


def show(folder, *findings, spoiled_from=None, shade=(), evidence=EVIDENCE):
    station = load_station(folder)
    with writing(station) as store:
        for table in ("findings", "spoiled_hours", "shade"):
            store.execute(f"DELETE FROM internal.{table}")
        for row in findings:
            store.execute(
                """INSERT INTO internal.findings
                (key, kind, "first", "last", message, is_open, remedy, candidates, evidence, channel, channels)
                VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 'poa', ['poa'])""",
                [*row, json.dumps(evidence)],
            )
        if spoiled_from:
            sql = """INSERT INTO internal.spoiled_hours
                SELECT plane, start_s FROM internal.plane_hours WHERE start_s >= ?"""
            store.execute(sql, [datetime(2023, 3, spoiled_from, tzinfo=ZONE).timestamp()])
        for cell in shade:
            store.execute("INSERT INTO internal.shade VALUES (?, ?, ?, ?, 1)", cell)
        write_report(station, store)


def notice_of(folder):
    found = re.search(r'<p class="notice (\w+)".*?</p>', source_of(folder), re.S)
    return found and (found[1], words_of(found[0]))


def bars_of(folder, page="index"):
    tracks = re.findall(
        r'<span>([^<]*)</span>\s*<div class="track">(.*?)</div>', source_of(folder, page), re.S
    )
    place = r"--left: ([\d.]+)%; width: ([\d.]+)%"
    return {name: sorted(tuple(map(float, bar)) for bar in re.findall(place, bars)) for name, bars in tracks}


def test_open_findings_are_in_full_and_past_ones_unfold_from_the_timeline(folder, open_page):
    unexplained = finding("unexplained", 16, 20, True, candidates="scale of ghi, scale of poa")
    show(folder, finding("gap", 3, 3), finding("scale", 11, 20, True, REMEDY), unexplained)
    page = open_page(folder / "reports" / "index.html", 360)
    seen = page.locator("#findings").inner_text()
    assert ("About scale." in seen, "scale of ghi, scale of poa" in seen, "About gap." in seen) == (
        True,
        True,
        False,
    )

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_role("button", name="Copy").click()
    page.get_by_role("button", name="Copied").wait_for()
    assert page.evaluate("navigator.clipboard.readText()") == f"\n{REMEDY}"

    page.get_by_role("link", name="Gap in the readings: poa, on 3 March 2023").click()
    page.locator(".past .chart .trace").wait_for(state="attached")
    assert page.get_by_text("About gap.").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_few_hours_of_a_long_finding_fill_its_chart(folder, open_page):
    hours = {"x_label": "Hour", "x": ["2023-03-12T08:00", "2023-03-12T09:00"]}
    show(folder, finding("frost", 2, 20, True), evidence=EVIDENCE | hours)
    page = open_page(folder / "reports" / "index.html")
    chart = page.locator("#findings .chart").first
    chart.scroll_into_view_if_needed()
    line = chart.locator(".trace").first
    line.wait_for(state="attached")
    assert line.bounding_box()["width"] > 0.8 * chart.bounding_box()["width"]


def test_the_timeline_has_every_finding_and_event_in_its_place(folder):
    events = """
[[events]]
channels = ["ghi"]
from = 2023-03-05T12:00:00
until = 2023-03-06
note = "Away <b>for</b> calibration"
exclude = true
[[events]]
until = 2022-12-31
clock_minutes = -60
"""
    edit_settings(folder, "[[planes]]", f"{events}[[planes]]")
    show(folder, *(finding("gap", day, day) for day in range(1, 20, 2)), finding("drift", 11, 20, True))
    for page in ("index", "2023-03"):
        assert bars_of(folder, page) == {
            "Gap in the readings": [(left, 5) for left in range(0, 100, 10)],
            "Drifting sensor": [(50, 50)],
            "Events in station.toml": [(22.5, 7.5)],
        }
    away = ["From 5 March 2023, 12:00 until 6 March 2023", "ghi", "left out", "Away <b>for</b> calibration"]
    clock = ["Until 31 December 2022", "all", "−60 minutes added to the stamps", ""]
    index, month = (
        re.search('id="events".*?</table>', source_of(folder, page), re.S)[0] for page in ("index", "2023-03")
    )
    assert (rows_of(index), rows_of(month)) == ([clock, away], [away])


def test_a_past_fault_with_a_remedy_is_a_task(folder):
    show(folder, finding("gap", 1, 1), finding("scale", 11, 15, remedy=REMEDY))
    assert tasks_of(folder)[0].startswith("Correct 1 past fault: wrong scale.")


def test_the_error_without_faulty_hours_stands_beside_the_error_on_all(folder):
    show(folder, finding("scale", 11, 20, True), spoiled_from=11)
    hours = read_table(folder, "modelled").query("model == 'isotropic'")
    expected = []
    for part in (hours, hours[hours.start.dt.day < 11]):
        error, mean = part.modelled_w_m2 - part.measured_w_m2, part.measured_w_m2.mean()
        daily = error.groupby(part.start.dt.day).sum().abs().sum() / len(part)
        expected += [100 * figure / mean for figure in (error.mean(), (error**2).mean() ** 0.5, daily)]
    for page in ("index", "2023-03"):
        row = next(row for row in rows_of(figures_of(folder, "All models", page)[0]) if row[0] == "isotropic")
        assert [number_of(cell) for cell in row[1:]] == pytest.approx(expected, abs=0.0501)
        assert answers_of(folder, page)[1][0] == "Yes, without the faults"

    show(folder, finding("scale", 11, 20, True), spoiled_from=1)  # only the spoiled hours change
    assert answers_of(folder, "2023-03")[1][0] == "Faults hide the answer"


def test_a_shaded_sensor_has_its_chart_in_the_finding_and_the_others_are_folded(folder, open_page):
    cells = [("poa", 132.5, 11, 0.1), ("poa", 142.5, 15, 1.02), ("ghi", 182.5, 41, 1)]
    show(folder, finding("shade", 1, 20, True), shade=cells)
    grid = chart_of(figures_of(folder, "Share of the direct sun that reaches poa")[0])["data"][0]
    assert (grid["x0"], grid["y0"], grid["z"]) == (
        132.5,
        11,
        [[10, None, None], [None] * 3, [None, None, 100]],
    )
    page = open_page(folder / "reports" / "index.html")
    assert page.locator(".finding .hm image").count() == 1
    assert page.locator("#shade:not([open]) figcaption").text_content().endswith("ghi")


@pytest.mark.parametrize("latitude", [-33, 2, 47, 78])
def test_the_sun_paths_culminate_towards_the_equator_in_one_piece(original, latitude):
    site = load_station(original).site.model_copy(update={"latitude": latitude})
    _, june, equinox, december = sun_path_chart(site, [ShadeCell(2.5, 5, 1)])["data"]
    noon = len(equinox["y"]) // 2
    assert equinox["y"][noon] == pytest.approx(90 - abs(latitude), abs=0.6)
    assert equinox["x"][noon] == pytest.approx(0 if latitude < 0 else 180, abs=45 if latitude == 2 else 3)
    for path in (june, equinox, december):
        assert not (pd.Series(path["x"], dtype=float).diff().abs() > 90).any()


@pytest.mark.parametrize("today", [date(2023, 3, 22), date(2023, 5, 21)])
def test_a_station_that_has_stopped_is_an_alarm(folder, today):
    stages.run(folder, today=today)
    assert notice_of(folder) == ("bad", "No new readings: ghi, dni, dhi and poa, since 21 March 2023, 00:00.")
    assert any("Check the logger" in task for task in tasks_of(folder))


def test_a_record_that_ended_long_ago_is_an_archive(folder):
    assert notice_of(folder) is None
    stages.run(folder, today=date(2025, 1, 1))
    state, words = notice_of(folder)
    assert (state, words.startswith("Archive. This record ends on 20 March 2023.")) == ("unknown", True)
    for page in ("index", "2023-03"):
        assert not re.search(
            "No new readings|Check the logger|Open faults|still open", words_of(source_of(folder, page))
        )
        assert 'class="finding bad"' not in source_of(folder, page)


def test_a_source_that_is_down_is_an_alarm_without_its_password(folder, monkeypatch):
    monkeypatch.setenv("LOGGER_PASSWORD", "hunter2")
    with socket.socket() as unheard:  # bound, so that the port is ours, but not listening
        unheard.bind(("127.0.0.1", 0))
        url = f"ftp://met@127.0.0.1:{unheard.getsockname()[1]}/a.csv"
        edit_settings(folder, "[[logs]]", f'[[logs]]\nsource = "{url}"\npassword = "${{LOGGER_PASSWORD}}"')
        show(folder)
        assert notice_of(folder) is None
        assert fetch_logs(load_station(folder)).failed
    station = load_station(folder)
    with writing(station) as store:
        write_report(station, store)  # nothing in the store has changed
    assert notice_of(folder) == ("bad", "A source is down.")
    assert re.match(r"Source ftp://.*127.0.0.1.* has been down since", tasks_of(folder)[0])
    assert "hunter2" not in source_of(folder)
