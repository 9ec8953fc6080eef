"""`open_page` fails a test on any console error, dialog or request to the network."""

import json
import re
import shutil

from tests.report.pages import simulated_station
from tests.stations import SITE, THREE, make_station, save_frame, simulated_clear_days, write_log
from tiltcore import stages

PHONE_PX = 360
ROOT = "document.documentElement"


def unfold(page):
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    page.wait_for_function("[...document.querySelectorAll('.chart')].every(box => box.querySelector('svg'))")


def test_a_real_report_is_drawn_offline_and_fits_a_phone(real_station, open_page):
    page = open_page(real_station("albuquerque") / "reports" / "index.html", PHONE_PX)
    unfold(page)
    drawn = page.locator(".chart:has(.trace .point, .trace .js-line, .hm image)")
    titles = " | ".join(drawn.evaluate_all("boxes => boxes.map(box => box.ariaLabel)"))
    assert drawn.count() == page.locator("script[data-chart]").count()
    for title in (
        "Daily irradiation",
        "sky class",
        "height of the sun",
        "ghi by day",
        "Coverage of each day",
    ):
        assert title in titles
    assert page.locator(".finding .chart").count() >= 1
    assert page.evaluate(f"{ROOT}.scrollWidth") == PHONE_PX
    assert page.evaluate("document.querySelector('#models .scroll').scrollWidth") <= PHONE_PX


def test_a_month_fits_a_phone_and_is_drawn_again_to_fit_paper(real_station, open_page):
    page = open_page(real_station("lyngby") / "reports" / "2024-06.html", PHONE_PX)
    assert page.evaluate(f"{ROOT}.scrollWidth") == PHONE_PX
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    widths = page.locator(".chart:not(.past *)").evaluate_all(
        "boxes => boxes.map(box => box.querySelector('svg').clientWidth)"
    )
    assert PHONE_PX < max(widths) <= (210 - 2 * 14) / 25.4 * 96  # A4 within its margins


def test_every_link_leads_somewhere(real_station):
    folder = real_station("albuquerque") / "reports"
    pages = {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.html")}
    links = {
        (file or name, anchor)
        for name, text in pages.items()
        for file, anchor in re.findall(r'(?:href|src)="(?!data:)([^"#]*)#?([^"]*)"', text)
    }
    assert len(links) > 20
    for file, anchor in links:
        assert (folder / file).is_file()
        assert not anchor or f'id="{anchor}"' in pages[file]


def test_hostile_names_are_shown_as_text(tmp_path, open_page):
    station, plane = (
        "</title><script>alert(1)</script>",
        "<img src=x onerror=alert(2)></script><b>%{y}" + "w" * 60,
    )
    collector, file = "<a href='//x'>{{ 7*7 }}</a>", "&lt;i&gt; {{ 7 + 7 }} '.csv"
    more = (
        f"[[planes]]\nname = {json.dumps(plane)}\ntilt = 35\nazimuth = 180\n"
        f"[[collectors]]\nname = {json.dumps(collector)}"
    )
    make_station(tmp_path, f'{THREE}, {json.dumps(plane)} = "poa"', f'{SITE}\nname = "{station}"', more=more)
    frame = simulated_clear_days("2023-03-02", 12, "1h")
    frame.loc["2023-03-05":"2023-03-06", "poa"] = 0  # a finding that names the plane
    save_frame(tmp_path, "a.csv", frame)
    write_log(tmp_path, file, ["1,2"], "<u>when</u>,<u>what</u>")
    stages.run(tmp_path)

    page = open_page(tmp_path / "reports" / "index.html", PHONE_PX)
    unfold(page)
    assert page.title() == page.locator("h1").text_content() == station
    for part, text in (
        ("#verdict", plane),
        ("#models h3", plane),
        ("#tilts h3", collector),
        ("#files", file),
    ):
        assert text in page.locator(part).text_content()
    assert plane in page.locator(".finding .legendtext").all_text_contents()
    assert page.locator("main img, main b, main i, main u, a[href='//x']").count() == 0
    assert page.evaluate(f"{ROOT}.scrollWidth") == PHONE_PX


def test_a_page_sent_without_the_chart_script_says_what_it_lacks(tmp_path, browser):
    folder, _ = simulated_station(tmp_path / "station", days=2)
    stages.run(folder)
    page = browser.new_page(offline=True)
    page.goto(shutil.copyfile(folder / "reports" / "index.html", tmp_path / "index.html").as_uri())
    text = page.locator("main").inner_text()
    page.close()
    assert "Is the data sound?" in text
    assert "needs the file plotly.min.js" in text
