import math
import re
from datetime import date

import numpy as np
import pvlib
import pytest
from icalendar import Calendar

from tests.advice.support import recommend, stocked, typical_hours, write_settings
from tiltcore.report import write_advice_sheets
from tiltcore.report.files import advice_stem
from tiltcore.store import record_move, table_rows

ROOF = '[[collectors]]\nname = "roof"\narea = 24\ntilt = 15\npositions = [15, 30, 45, 60]\n'
TODAY = date(2023, 10, 3)


def publish(station, store, today=TODAY):
    recommend(station, store, today)
    write_advice_sheets(station, store, today)
    return station.reports_folder / f"{advice_stem(station.collectors[0].name)}.html"


def test_the_sheet_draws_the_tilt_fits_a_phone_and_prints_on_one_page(tmp_path, open_page):
    fullest = 'simulated = true\n[[collectors]]\nname = "roof"\nkind = "pv"\ntilt = 15\nmin_gain_pct = 0'
    with stocked(tmp_path, typical_hours().iloc[:3000].assign(temp_air=math.nan), fullest) as (
        station,
        store,
    ):
        record_move(station, store, "roof", date(2022, 5, 1), 10)
        page = open_page(publish(station, store), width=360)
        tilt = table_rows(store, "advice")[0]["to_tilt"]
    assert page.inner_text(".value") == f"Move to {tilt:g}°"
    assert "Simulated data" in page.inner_text("body")
    x, y = (float(page.get_attribute(".panel", name)) for name in ("x2", "y2"))
    assert math.degrees(math.atan2(-y, x)) == pytest.approx(tilt, abs=0.1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


def test_the_calendar_holds_the_planned_moves_and_a_hostile_name_stays_text(tmp_path, open_page):
    name = "../<script>alert(1)</script>,x'; --"
    with stocked(tmp_path, typical_hours(), ROOF.replace("roof", name)) as (station, store):
        sheet, planned = publish(station, store), table_rows(store, "planned_moves")
    page = open_page(sheet)
    assert page.inner_text("h1") == f"Tilt advice: {name}"
    assert page.inner_text("code") == "tiltcore adjust . COLLECTOR 45"
    events = Calendar.from_ical(sheet.with_suffix(".ics").read_bytes()).walk("VEVENT")
    assert [f"{event.start:%Y-%m}" for event in events] == [move["month"] for move in planned]
    assert (events[0].start, events[0]["summary"]) == (TODAY, f"Move {name} from 15° to 45°")
    assert len({event["uid"] for event in events}) == len(events) > 3


def test_the_sheet_follows_a_recorded_move_and_the_passing_month(tmp_path):
    with stocked(tmp_path, typical_hours(), ROOF) as (station, store):
        publish(station, store)
        record_move(station, store, "roof", TODAY, 45)
        sheet = publish(station, store)
        text = sheet.read_text(encoding="utf-8")
        assert "Hold at 45°" in text
        assert "has been carried out" in text
        write_advice_sheets(station, store, date(2023, 11, 2))
    assert "this month is over" in sheet.read_text(encoding="utf-8")


def test_without_advice_the_sheet_says_why(tmp_path):
    with stocked(tmp_path, typical_hours().iloc[:0]) as (station, store):
        assert "needs 8 hours" in publish(station, store).read_text(encoding="utf-8")


def test_only_what_changed_is_written_and_a_gone_collector_loses_its_sheet(tmp_path):
    with stocked(tmp_path, typical_hours(), ROOF) as (station, store):
        sheet = publish(station, store)
        sheet.write_text("untouched", encoding="utf-8")
        sheet.with_suffix(".ics").unlink()
        sheet.with_name("advice-my-own.html").touch()
        assert publish(station, store).read_text(encoding="utf-8") == "untouched"
        assert sheet.with_suffix(".ics").exists()
        publish(write_settings(tmp_path, ROOF.replace("roof", "yard")), store)
    names = {path.name for path in sheet.parent.iterdir()}
    assert names == {"advice-yard.html", "advice-yard.ics", "advice-my-own.html"}


def test_the_sheet_draws_the_rows_with_their_noon_shadow_and_both_curves(tmp_path, open_page):
    field = (
        '[[collectors]]\nname = "field"\ntype = "flat-plate"\nfluid_temp = 60\ntilt = 10\nmin_gain_pct = 0\n'
    )
    with stocked(tmp_path, typical_hours(), f"{field}rows = 4\nrow_pitch = 3\nlength = 2.2") as (
        station,
        store,
    ):
        page = open_page(publish(station, store, date(2023, 12, 3)), width=360)
        tilt, year = table_rows(store, "advice")[0]["to_tilt"], table_rows(store, "tilts")[-1]
    shaded = pvlib.shading.shaded_fraction1d(36.1 + 23.3, 180, 90, tilt, collector_width=2.2, pitch=3)
    tops, edges = (
        [float(one.get_attribute("y2")) for one in page.locator(name).all()] for name in (".panel", ".shade")
    )
    assert np.divide(edges, tops) == pytest.approx([0, shaded, shaded], abs=0.01)
    assert page.locator(".curves polyline").count() == 4
    assert f"Useful heat peaks at {year['tilt']:.0f}°" in page.inner_text("body")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) == 1


def test_a_collector_with_no_moves_has_no_calendar(tmp_path):
    with stocked(tmp_path, typical_hours(), ROOF) as (station, store):
        assert publish(station, store).with_suffix(".ics").exists()
        sheet = publish(write_settings(tmp_path, f"{ROOF}moves_per_year = 0"), store)
    assert not sheet.with_suffix(".ics").exists()
    assert ".ics" not in sheet.read_text(encoding="utf-8")


def test_a_flat_curve_peaks_at_the_advised_tilt(tmp_path):
    hot = (
        '[[collectors]]\nname = "field"\ntype = "flat-plate"\nfluid_temp = 120\ntilt = 10\nmin_gain_pct = 0\n'
    )
    with stocked(tmp_path, typical_hours(), hot) as (station, store):
        sheet = publish(station, store, date(2023, 12, 3)).read_text(encoding="utf-8")
        tilt = table_rows(store, "advice")[0]["to_tilt"]
    assert re.findall(r"Useful heat peaks at (\d+)°", sheet)[0] == f"{tilt:g}"
