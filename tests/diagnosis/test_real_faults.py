"""The real stations, untouched. Their faults are model-labelled, from plots of the readings."""

import json

import numpy as np
import pytest

from tests.diagnosis.faults import append_remedies, examine, query
from tests.support import copy_station

CAUSES = {"clock-shift", "orientation", "drift", "scale", "offset"}
STATIONS = {
    **dict.fromkeys(
        ["graz", "albuquerque", "golden", "golden-global-only", "qiqihar", "lyngby"], frozenset()
    ),
    **dict.fromkeys(
        ["reunion", "gaithersburg", "sandia-toa5", "holzkirchen", "holzkirchen-snow"], frozenset()
    ),
    "madrid": {"orientation"},
    "davis": {"scale"},
    "heggelbach": {"clock-shift", "drift"},
    "lyngby-faults": {"offset"},
}


@pytest.mark.parametrize("name", STATIONS)
def test_no_false_cause_and_every_finding_has_advice_and_a_chart(real, name):
    _, found = real(name)
    assert sorted(kind for kind in found.kind if kind in CAUSES) == sorted(STATIONS[name])
    for finding in found.itertuples():
        chart = json.loads(finding.evidence)
        assert finding.first < finding.last
        assert np.isfinite(finding.size)
        assert any(verb in finding.message.lower() for verb in ("check", "keep"))
        assert {len(series["y"]) for series in chart["series"]} == {len(chart["x"])}


@pytest.mark.parametrize(
    ("name", "kind", "channel", "day"),
    [
        ("graz", "shade", "south30", "2017-12-01"),
        ("graz", "shade", "dni", "2017-06-01"),
        ("graz", "frost", "ghi", "2017-01-21"),
        ("lyngby-faults", "offset", "ghi", "2015-04-02"),
        ("lyngby-faults", "frost", "ghi", "2016-01-21"),
        ("lyngby-faults", "frost", "ghi", "2016-02-16"),
        ("lyngby-faults", "dropouts", "dhi", "2017-09-14"),
        ("lyngby-faults", "dropouts", "dhi", "2017-09-19"),
        ("heggelbach", "drift", "sw20", "2020-06-27"),
        ("heggelbach", "clock-shift", "ghi", "2020-03-01"),
        ("heggelbach", "snow", "sw20", "2017-01-16"),
        ("davis", "scale", "ghi", "2014-07-01"),
        ("albuquerque", "dead", "dhi", "2020-02-04"),
        ("albuquerque", "closure", "dhi", "2020-09-21"),
        ("albuquerque", "dead", "south35", "2020-06-16"),
        ("albuquerque", "gap", "ghi", "2020-02-29"),
        ("madrid", "closure", "dhi", "2020-03-14"),
        ("madrid", "orientation", "south41", "2020-03-14"),
        ("golden", "model-error", "north90", "2014-07-15"),
        ("qiqihar", "gap", "dhi", "2024-05-10"),
        ("qiqihar", "gap", "dni", "2024-11-12"),
        ("sandia-toa5", "unexplained", "dhi", "2015-11-11"),
        ("holzkirchen-snow", "snow", "snow_depth", "2019-01-20"),
    ],
)
def test_a_known_fault_is_one_finding(real, name, kind, channel, day):
    _, found = real(name)
    found = found[
        (found["first"] <= f"{day} 23:00") & (found["last"] >= f"{day} 01:00") & (found.kind == kind)
    ]
    assert sum(channel in channels for channels in found.channels) == 1


@pytest.mark.parametrize("name", ["graz", "lyngby-faults"])
def test_the_remedies_clear_a_real_record(real, tmp_path, name):
    found = real(name)[1].dropna(subset="remedy")
    assert "frost" in set(found.kind)
    folder = copy_station(name, tmp_path)
    append_remedies(folder, found.itertuples())
    assert set(examine(folder).kind).isdisjoint(found.kind)


def test_davis_has_two_faults(real):
    assert sorted(real("davis")[1].kind) == ["dropouts", "scale"]


def test_graz_s_shade_is_where_plots_of_the_readings_show_it(real):
    shade = query(real("graz")[0], "SELECT * FROM shade").set_index("channel")

    def usual_share(channel, azimuths, elevations):
        cells = shade.loc[channel]
        return cells.beam_share[
            cells.azimuth.between(*azimuths) & cells.elevation.between(*elevations)
        ].median()

    assert usual_share("south30", (125, 145), (8, 16)) < 0.75
    assert "250° to 260° (up to 24° high)" in " ".join(real("graz")[1].message)
    assert usual_share("dni", (280, 295), (4, 10)) < 0.2
    assert usual_share("south30", (150, 240), (28, 70)) > 0.95


def test_a_shared_shade_gives_the_places_of_one_sensor_only(real):
    found = real("graz")[1]
    [message] = found.message[(found.kind == "shade") & (found.channel == "dni")]
    assert "from dni at azimuth" in message
    assert "also falls on ghi" in message


def test_too_few_clear_days_is_said(real):
    def undecided(name):
        return set(
            query(real(name)[0], "SELECT kind, channel FROM undecided").itertuples(index=False, name=None)
        )

    assert {("orientation", "south20"), ("drift", "south20")} <= undecided("gaithersburg")
    assert ("orientation", "north90") in undecided("golden")
    assert undecided("albuquerque") == set()


@pytest.mark.parametrize("minutes", [-25, 25])
def test_a_wrong_clock_in_a_log_without_dawn_turns_no_sensor(tmp_path, minutes):
    folder = copy_station("golden", tmp_path)
    with (folder / "station.toml").open("a", encoding="utf-8") as settings:
        settings.write(
            f'\n[[events]]\nclock_minutes = {minutes}\n[[events]]\nchannels = ["dhi"]\nexclude = true\n'
        )
    found = examine(folder)
    (finding,) = found[found.kind.isin(CAUSES)].itertuples()
    assert (finding.kind, finding.size) == ("clock-shift", pytest.approx(minutes, abs=10))
