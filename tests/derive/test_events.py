"""[[events]], on simulated clear days: a fault is put into the log, and its event must give the sound tables."""

from datetime import date

import pandas as pd
import pytest

from schemas.errors import SettingsError
from tests.stations import (
    THREE,
    assert_same_tables,
    make_station,
    save_frame,
    simulated_clear_days,
    tables_of,
)
from tiltcore import load_station, read_table, stages
from tiltcore.derive import refresh
from tiltcore.store import writing

PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180\n'
TABLES = ("readings", "hourly", "daily", "modelled")


def settle(folder, *events, plane=PLANE):
    more = plane + "".join(f"[[events]]\n{event}\n" for event in events)
    return make_station(folder, THREE + ', poa = "poa"', more=more)


def tables(folder, frame=None, *events):
    settle(folder, *events)
    if frame is not None:
        save_frame(folder, "a.csv", frame)
    stages.ingest(folder)
    return tables_of(folder, TABLES)


@pytest.fixture(scope="module")
def sound():
    return simulated_clear_days("2024-06-01", days=8, step="10min")


@pytest.fixture(scope="module")
def expected(sound, tmp_path_factory):
    return tables(tmp_path_factory.mktemp("sound"), sound)


def test_the_offset_is_added_before_the_scale_and_both_before_the_checks(tmp_path, sound, expected):
    faulty = sound.copy()
    faulty.loc["2024-06-03 10:10":"2024-06-05 00:00", "ghi"] = sound.ghi * -4 + 15
    period = 'channels = ["ghi"]\nfrom = 2024-06-03T10:00:00\nuntil = 2024-06-04\n'
    assert_same_tables(tables(tmp_path, faulty, period + "scale = -0.25", period + "offset = -15"), expected)


def test_events_apply_without_the_logs_and_removing_one_restores_the_tables(tmp_path, sound, expected):
    tables(tmp_path, sound)
    (tmp_path / "inbox" / "a.csv").unlink()
    for action in (
        "exclude = true",
        "scale = 1.07",
        "clock_minutes = 5000",
        "tilt = 50",
    ):
        changed = tables(tmp_path, None, f"from = 2024-06-03\nuntil = 2024-06-04\n{action}")
        assert not changed["modelled"].equals(expected["modelled"]), action
        assert_same_tables(tables(tmp_path), expected)


def test_an_excluded_reading_keeps_its_value_and_is_no_evidence_against_others(tmp_path, sound):
    faulty = sound.copy()
    faulty.loc["2024-06-03 10:10":"2024-06-03 13:00", "ghi"] = 0.0
    found = tables(
        tmp_path,
        faulty,
        'channels = "ghi"\nfrom = 2024-06-03T10:05:00\nuntil = 2024-06-03T13:00:00\nexclude = true',
    )
    flagged = found["readings"].query("quality != 'good'")
    assert flagged.start.dt.strftime("%d %H:%M").iloc[[0, -1]].tolist() == ["03 10:00", "03 12:50"]
    assert {*zip(flagged.channel, flagged.value, flagged.quality, flagged["flags"], strict=True)} == {
        ("ghi", 0, "bad", "excluded")
    }
    missing = found["daily"].query("wh_m2.isna()")
    assert missing[["date", "channel"]].to_numpy().tolist() == [[date(2024, 6, 3), "ghi"]]


@pytest.mark.parametrize("minutes", [-60, 7, 3 * 1440, -400 * 1440])
def test_a_clock_is_corrected_by_any_amount(tmp_path, sound, expected, minutes):
    wrong = sound.set_axis(sound.index - pd.Timedelta(minutes=minutes))
    assert_same_tables(tables(tmp_path, wrong, f"clock_minutes = {minutes}"), expected)


def test_rows_that_arrive_later_land_on_their_corrected_days(tmp_path, sound, expected):
    event = "from = 2024-07-01\nclock_minutes = -43200"
    early, late = sound[:"2024-06-03 12:00"], sound["2024-06-03 12:10":]
    late = late.set_axis(late.index + pd.Timedelta(days=30))
    tables(tmp_path, early, event)
    for name, piece in (("b.csv", late[500:]), ("c.csv", late[:500])):
        save_frame(tmp_path, name, piece)
        stages.ingest(tmp_path)
    assert_same_tables(tables_of(tmp_path, TABLES), expected)


def test_one_channel_of_a_log_can_have_its_own_clock(tmp_path, sound, expected):
    late = sound.assign(poa=sound.poa.shift(3, fill_value=0))
    found = tables(tmp_path, late, 'channels = ["poa"]\nclock_minutes = -30')
    assert_same_tables(found, {"modelled": expected["modelled"]})


def test_a_plane_is_modelled_as_it_faced_at_the_time(tmp_path, sound):
    turned, steep = sound.copy(), simulated_clear_days("2024-06-01", days=8, step="10min", tilt=70)
    turned.loc["2024-06-04 12:10":, "poa"] = steep.poa
    hours = tables(tmp_path, turned, "from = 2024-06-04T12:00:00\ntilt = 70\nazimuth = 180")["modelled"]
    hours = hours.query("model == 'isotropic'")
    assert len(hours) > 100
    assert hours.modelled_w_m2.to_numpy() == pytest.approx(hours.measured_w_m2.to_numpy(), abs=0.3)


def test_only_the_days_around_an_event_are_recomputed(tmp_path, sound):
    tables(tmp_path, sound)

    def recomputed(*events):
        station = load_station(settle(tmp_path, *events))
        with writing(station) as store:
            return [pd.Timestamp(day, unit="D").day for day in refresh(station, store)]

    event = "from = 2024-06-04\nuntil = 2024-06-04\nscale = 1.02"
    assert recomputed(event) == [3, 4, 5]
    assert recomputed(event + '\nnote = "Calibrated"', 'exclude = false\nnote = "Cleaned"') == []


def test_a_scale_for_all_channels_leaves_the_weather_alone(tmp_path, sound):
    make_station(tmp_path, 'ghi = "ghi", temp_air = "air"', more="[[events]]\nscale = 1.05")
    save_frame(tmp_path, "a.csv", sound.assign(air=20.0))
    stages.ingest(tmp_path)
    highest = read_table(tmp_path, "readings").groupby("channel").value.max()
    assert highest.to_dict() == pytest.approx({"ghi": 1.05 * sound.ghi.max(), "temp_air": 20})


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (
            ["scale = 1.1", 'channels = ["dni"]\nfrom = 2024-06-03\nscale = 1.2'],
            r"\[1\] and events\[2\].*dni",
        ),
        (["until = 2024-06-03\ntilt = 20", "from = 2024-06-03\ntilt = 30"], "contradict.*20 and 30"),
        (["clock_minutes = 60", "clock_minutes = -60"], "contradict"),
        (["from = 2024-06-03\nuntil = 2024-06-02\nexclude = true"], "before from"),
        (['channels = ["gih"]\nexclude = true'], 'did you mean "ghi"'),
        (['channels = ["ghi"]\ntilt = 5'], "planes only"),
        (["channels = []\nexclude = true"], "at least one"),
        (['note = "Sensor away"'], "give exclude = true"),
        (["exclude = true\nscale = 2"], "one of them"),
        (["scale = 0"], "erase"),
        (['from = "3 June"\nexclude = true'], "give a date"),
        (["from = 2024\nexclude = true"], "give a date"),
        (["last = 2024-06-03\nexclude = true"], "unknown key"),
    ],
)
def test_a_wrong_event_is_refused(tmp_path, events, words):
    with pytest.raises(SettingsError, match=words):
        load_station(settle(tmp_path, *events))


def test_events_that_meet_or_agree_are_no_contradiction(tmp_path, sound):
    found = tables(
        tmp_path,
        sound,
        "until = 2024-06-03T12:00:00\nscale = 1.01",
        'from = "2024-06-03 12:00"\nuntil = 9999-12-31\nscale = 1.02',
        "from = 2024-06-05T00:00:00Z\nscale = 1.02",
    )["readings"].query("channel == 'ghi'")
    factors = [1.01 if end <= pd.Timestamp("2024-06-03 12:00") else 1.02 for end in sound.index]
    assert found.value.to_numpy() == pytest.approx((sound.ghi * factors).to_numpy())
