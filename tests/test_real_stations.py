"""The real stations, against the figures that an independent script gave (read from beside the data)."""

import re
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.stations import assert_same_tables, tables_of
from tests.support import TABLES, copy_station, graz_log, shared
from tiltcore import qc, read_table, stages

STATIONS = (
    *("madrid", "albuquerque", "golden", "qiqihar", "reunion", "gaithersburg", "sandia-toa5"),
    *("holzkirchen", "holzkirchen-snow", "lyngby", "golden-global-only"),
)
SCORED = ("madrid", "albuquerque", "golden", "reunion", "gaithersburg", "holzkirchen", "golden-global-only")
TODAY = date(2025, 1, 10)


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folders = {}

    def prepared(name, stage=stages.ingest):
        if name not in folders:
            folders[name] = copy_station(name, tmp_path_factory.mktemp(name))
        assert stage(folders[name], today=TODAY).held == {}
        return folders[name]

    return cache(prepared)


def expected(heading, name):
    """The rows about one station, in the table whose header holds `heading`."""
    text = shared("stations", "README.md").read_text(encoding="utf-8")
    table = next(block for block in text.split("\n\n") if heading in block.splitlines()[0])
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()]
    found = [row for row in rows if row[0].split(",")[0] == name]
    assert found
    return found


@pytest.mark.parametrize("name", [name for name in STATIONS if name != "golden"])
def test_daily_sums(station, name):
    ((where, sums),) = expected("| Station, day", name)
    day = date.fromisoformat(where.split(", ")[1])
    found = read_table(station(name), "daily", first=day, last=day).set_index("channel").wh_m2
    for channel, wh_m2 in map(str.split, sums.split(",")):
        assert found[channel] == pytest.approx(float(wh_m2), rel=0.005), channel


@pytest.mark.parametrize("name", SCORED)
def test_scores(station, name):
    period = "2020-03-04" if name == "madrid" else "all"
    scores = read_table(station(name), "errors").set_index(["period", "sky", "plane", "model"]).sort_index()
    for _, plane, hours, *pairs, daily_error in expected("| Station | Plane", name):
        found, points = scores.loc[period, "all", plane], 2 if plane.endswith("90") else 1
        for model, pair in zip(("coupled", "coupled-clearness", "perez", "isotropic"), pairs, strict=True):
            assert found.hours[model] >= 0.85 * int(hours)
            published = [float(part) for part in pair.split("/")]
            assert [found.nmbe_pct[model], found.nrmse_pct[model]] == pytest.approx(published, abs=points), (
                plane,
                model,
            )
        assert found.daily_error_pct["coupled"] == pytest.approx(float(daily_error), abs=points), plane


@pytest.mark.parametrize("name", ["albuquerque", "qiqihar"])
def test_best_tilts(station, name):
    ((_, monthly, yearly, _),) = expected("| January to December", name)
    tilts = read_table(station(name, stages.recommend), "tilts").set_index("period").tilt
    found = [tilts[period] for period in (*map(str, range(1, 13)), "year")]
    assert found == pytest.approx([float(tilt) for tilt in re.findall(r"\d+", f"{monthly} {yearly}")], abs=2)


@pytest.mark.parametrize("name", ["madrid", "reunion"])
def test_a_second_run_changes_nothing(station, name):
    def state():
        files = (
            path for path in station(name).rglob("*") if path.is_file() and not path.name.startswith(".")
        )
        return {path: path.read_bytes() for path in files}

    tables, files = tables_of(station(name, stages.run), TABLES), state()
    stages.run(station(name), today=TODAY)
    assert_same_tables(tables_of(station(name), TABLES), tables)
    assert [path.name for path, content in state().items() if files.get(path) != content] == []


def test_madrids_unshaded_day_is_flagged_and_left_out_of_the_scores(station):
    day = date(2020, 3, 14)
    diffuse = read_table(station("madrid"), "readings", first=day, last=day).query(
        "channel == 'dhi' and value > 100"
    )
    assert (diffuse.quality != "good").mean() > 0.9
    assert set(read_table(station("madrid"), "errors").period) == {"all", "2020-03", "2020-03-04"}


def test_qiqihars_outages_give_missing_totals(station):
    daily = read_table(station("qiqihar"), "daily").query("channel == 'ghi'").set_index("date")
    assert np.isnan([daily.wh_m2[date(2024, 5, day)] for day in (12, 13, 14)]).all()
    assert daily.wh_m2.min() > 100
    assert daily.wh_m2.notna().sum() > 350


def test_every_published_model_is_scored_on_the_same_hours_in_every_class(station):
    scores = read_table(station("albuquerque"), "errors").query("period == 'all' and model != 'site'")
    hours = scores.pivot_table("hours", "model", "sky")
    assert hours.shape == (8, 5) and (hours.nunique() == 1).all()
    assert (hours.drop(columns="all").sum(axis=1) == hours["all"]).all()


def has_an_off_sensor_or_a_filled_outage(readings):
    flags = readings["flags"].dropna().astype("category")
    dead_beam = flags.str.contains("dead") & (readings.channel[flags.index] == "dni")
    return (flags.str.contains("covered|straight-line") | dead_beam).any()


@pytest.mark.parametrize("name", STATIONS)
def test_no_sound_sensor_is_taken_for_covered_or_filled_in(station, name):
    assert not has_an_off_sensor_or_a_filled_outage(read_table(station(name), "readings"))


def test_the_shaded_plane_at_graz_is_not_taken_for_covered():
    names = {"rd_ghi": "ghi", "rd_dni": "dni", "rd_gti": "south30"}
    log = pd.read_csv(graz_log(), sep=";", index_col=0, engine="pyarrow").rename(columns=names)
    frame = log[list(names.values())].set_axis(pd.to_datetime(log.index, utc=True))
    readings = qc.check(frame, 47.0472, 15.4364, altitude=344, planes={"south30": (30, 180)}, stamp="middle")
    assert len(readings) > 1_000_000
    assert not has_an_off_sensor_or_a_filled_outage(readings)
