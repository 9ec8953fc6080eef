"""Advice is issued again after the user's correction, and never after an upgrade or new readings alone."""

from datetime import date

import pytest

from tests.advice.support import (
    add_hours,
    in_months,
    recommend,
    stocked,
    typical_hours,
    write_settings,
    years_later,
)
from tests.stations import make_station, save_frame, simulated_clear_days
from tests.store.test_formats import unpacked
from tiltcore import load_station, read_table, stages, versioning
from tiltcore.advice import needs_review
from tiltcore.advice import recommend as recommend_step
from tiltcore.store import record_move, table_rows, writing

ROOF = '[[collectors]]\nname = "roof"\ntilt = 35\n'
FIRST, LATER = date(2023, 12, 2), date(2023, 12, 9)


def december():
    return in_months(typical_hours(), 12)


def overcast(hours):
    return hours.assign(dni=0.0, dhi=hours.ghi / 3, ghi=hours.ghi / 3)


def replace_hours(store, hours):
    store.execute("DELETE FROM internal.sky_hours")
    add_hours(store, hours)


@pytest.fixture
def advised(tmp_path):
    """A station whose advice for December is issued: to move to about 60°."""
    with stocked(tmp_path, december(), ROOF) as (station, store):
        recommend(station, store, FIRST)
        assert table_rows(store, "advice")[0]["to_tilt"] > 55
        yield station, store


@pytest.fixture
def upgrade(monkeypatch):
    def install():
        for module in (versioning, recommend_step):
            monkeypatch.setattr(module, "code_digest", lambda: "another release")

    return install


def test_a_wrong_unit_corrected_replaces_the_advice_and_keeps_its_history(tmp_path):
    folder = make_station(tmp_path, 'ghi = { column = "ghi", scale = 0.3 }', more=ROOF)
    save_frame(folder, "a.csv", simulated_clear_days("2023-12-01", 6, "10min"))
    stages.run(folder, today=FIRST)
    (wrong,) = read_table(folder, "advice").to_dict("records")
    settings = folder / "station.toml"
    settings.write_text(settings.read_text(encoding="utf-8").replace("0.3", "1"), encoding="utf-8")
    for _ in range(2):
        stages.run(folder, today=LATER)
    (right,), history = read_table(folder, "advice").to_dict("records"), read_table(folder, "advice_history")
    assert right["to_tilt"] > wrong["to_tilt"] + 10
    assert right["message"].startswith(f"This replaces the advice of {FIRST}")
    assert history.message.tolist() == [wrong["message"], right["message"]]
    assert (history.revision.tolist(), history.replaced.isna().tolist()) == ([1, 2], [False, True])
    assert read_table(folder, "planned_moves").to_tilt[0] == right["to_tilt"]


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        (ROOF + "azimuth = 90", 1),
        (ROOF + "max_tilt = 45", 1),
        (ROOF + "rows = 20\nrow_pitch = 2.2\nlength = 2", 1),
        (ROOF + "azimuth = 90\nmin_gain_pct = 60", 0),
        (f"albedo = 0.25\n{ROOF}", 0),
    ],
)
def test_corrected_settings_reissue_only_advice_that_loses_or_cannot_be_followed(advised, settings, count):
    station, store = write_settings(advised[0].folder, settings), advised[1]
    assert needs_review(station, store)
    assert len(recommend(station, store, LATER)) == count
    assert (len(table_rows(store, "advice")), len(table_rows(store, "advice_history"))) == (1, 1 + count)
    assert not needs_review(station, store)


def test_a_corrected_record_reissues_even_after_it_stood_empty(advised):
    station, store = advised
    replace_hours(store, december()[:0])
    assert recommend(station, store, LATER) == []
    add_hours(store, overcast(december()))
    assert recommend(station, store, LATER)[0].startswith("This replaces")


def test_an_upgrade_that_changes_the_weather_reissues_nothing_but_a_later_correction_does(advised, upgrade):
    station, store = advised
    upgrade()
    replace_hours(store, overcast(december()))
    assert recommend(station, store, LATER) == []
    add_hours(store, years_later(overcast(december())[:9], 1))
    assert recommend(station, store, LATER) == []
    replace_hours(store, overcast(overcast(december())))
    assert len(recommend(station, store, LATER)) == 1


def test_settings_corrected_along_with_an_upgrade_reissue(advised, upgrade):
    upgrade()
    assert len(recommend(write_settings(advised[0].folder, ROOF + "azimuth = 90"), advised[1], LATER)) == 1


def test_new_readings_reissue_nothing_nor_does_a_new_name_or_a_note_after_them(tmp_path):
    with stocked(tmp_path, overcast(december()[:200]), ROOF.replace("35", "0")) as (station, store):
        recommend(station, store, FIRST)
        for years in (1, -1, -2):
            add_hours(store, years_later(december(), years))
        assert not needs_review(station, store)
        assert recommend(station, store, LATER) == []
        renamed = f'name = "New"\n{ROOF.replace("35", "0")}[[events]]\nexclude = false\nnote = "Cleaned"\n'
        assert recommend(write_settings(tmp_path, renamed), store, LATER) == []
        assert table_rows(store, "advice")[0]["to_tilt"] < table_rows(store, "tilts", "roof")[3]["low"] - 5


def test_a_forgotten_earlier_move_replaces_a_hold(tmp_path):
    with stocked(tmp_path, december(), ROOF.replace("35", "60")) as (station, store):
        assert recommend(station, store, FIRST)[0].startswith("Hold")
        record_move(station, store, "roof", date(2023, 6, 1), 10)
        assert 'Move "roof" from 10°' in recommend(station, store, LATER)[0]


@pytest.mark.parametrize(("keys", "count"), [("", 0), ("horizon = [[180, 5]]", 1)])
def test_advice_from_format_1_stays_unless_new_keys_were_added(advised, keys, count):
    store = advised[1]
    store.execute(
        "DELETE FROM internal.meta WHERE key LIKE 'advice%'; UPDATE internal.advice SET energy = NULL"
    )
    replace_hours(store, overcast(december()))
    assert len(recommend(write_settings(advised[0].folder, ROOF + keys), store, LATER)) == count
    assert {row["energy"] for row in table_rows(store, "advice_history")} == {"irradiation"}


@pytest.mark.parametrize(
    ("ghi", "corrected"), [('"ghi"', set()), ('{ column = "ghi", scale = 2 }', {"roof"})]
)
def test_a_unit_corrected_along_with_the_upgrade_from_format_1_counts(tmp_path, ghi, corrected):
    settings = unpacked(1, tmp_path)[0] / "station.toml"
    settings.write_text(
        settings.read_text(encoding="utf-8").replace('ghi = "ghi"', f"ghi = {ghi}"), encoding="utf-8"
    )
    station = load_station(settings)
    with writing(station) as store:
        assert recommend_step.corrected_collectors(station, store) == corrected
