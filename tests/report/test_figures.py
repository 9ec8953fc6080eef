"""The figures on the pages, against the public tables and pvlib."""

import base64
import re

import numpy as np
import pandas as pd
import pvlib
import pytest

from tests.report.pages import (
    chart_of,
    figures_of,
    number_of,
    rows_of,
    simulated_station,
    source_of,
    words_of,
)
from tests.stations import edit_settings, save_frame
from tiltcore import read_table, stages

PRINTED = 0.0506  # half of a page's last digit, and of a table's


@pytest.mark.parametrize(
    ("name", "period"), [("albuquerque", "all"), ("albuquerque", "2020-09"), ("golden", "all")]
)
def test_scores_are_those_of_the_errors_table(real_station, name, period):
    folder, page = real_station(name), "index" if period == "all" else period
    errors = (
        read_table(folder, "errors").set_index(["period", "plane", "model", "sky"]).sort_index().loc[period]
    )
    planes = re.findall(r'>(\w+) <span class="aside">tilt', source_of(folder, page))
    assert set(planes) == set(errors.index.get_level_values("plane"))
    tables, skies = (figures_of(folder, title, page) for title in ("All models", "Error by sky class"))
    for plane, table, sky in zip(planes, tables, skies, strict=True):
        rows = rows_of(table)[:-1]  # the last is Perez on the site model's hours
        assert len(rows) == 9
        for model, *cells in rows:
            expected = errors.loc[(plane, model, "all"), ["nmbe_pct", "nrmse_pct", "daily_error_pct"]]
            assert [number_of(cell) for cell in cells[:3]] == pytest.approx(list(expected), abs=PRINTED)
        for trace in chart_of(sky)["data"]:
            for text, nrmse_pct in zip(trace["x"], trace["y"], strict=True):
                title, hours = text.removesuffix(" h").split("<br>")
                expected = errors.loc[plane, trace["name"], title.replace(" ", "-")]
                assert (number_of(hours), nrmse_pct) == pytest.approx(
                    (expected.hours, expected.nrmse_pct), abs=PRINTED
                )


def test_daily_charts_are_those_of_the_tables(real_station):
    folder, dates = real_station("albuquerque"), pd.date_range("2020-02-01", "2020-02-29").date
    hours = read_table(folder, "modelled").query("model == 'coupled'")
    sums = hours.groupby(hours.start.dt.date)[["measured_w_m2", "modelled_w_m2"]].sum().reindex(dates) / 1000
    daily = read_table(folder, "daily").query("channel == 'ghi'")
    totals = daily.set_index(pd.to_datetime(daily.date).dt.date).wh_m2.reindex(dates) / 1000
    measured, modelled = chart_of(figures_of(folder, "Daily irradiation", "2020-02")[0])["data"]
    ghi = chart_of(figures_of(folder, "Daily totals", "2020-02")[0])["data"][0]
    for trace, expected in ((measured, sums.measured_w_m2), (modelled, sums.modelled_w_m2), (ghi, totals)):
        assert (trace["x0"], trace["y"][-1]) == ("2020-02-01", None)  # the log has no 29 February
        np.testing.assert_allclose(np.array(trace["y"], float), expected, atol=0.0051)


def test_tilts_are_those_of_the_table(real_station):
    folder = real_station("albuquerque")
    tilts = read_table(folder, "tilts").set_index("period").tilt
    shown = [number_of(row[1]) for row in rows_of(figures_of(folder, "Best tilts")[0])]
    assert shown == list(tilts[[*map(str, range(1, 13)), "summer", "winter", "year"]])


def test_reflected_light_is_drawn_and_named_as_the_albedo_only_where_it_is_logged(spoiled, tmp_path):
    folder, frame = simulated_station(tmp_path, days=3)
    edit_settings(folder, 'poa = "poa"', 'poa = "poa", reflected = "down"')
    save_frame(folder, "a.csv", frame.assign(down=0.3 * frame.ghi))
    stages.ingest(folder)
    stages.recommend(folder)
    ghi, *_, reflected = chart_of(figures_of(folder, "Daily totals")[0])["data"]
    assert reflected["y"] == pytest.approx([0.3 * kwh_m2 for kwh_m2 in ghi["y"]], abs=0.01)
    assert "measured, by reflected;" in source_of(folder)
    assert "measured, by" not in source_of(spoiled[0])


def test_flags_are_counted_as_in_the_readings(real_station):
    folder = real_station("madrid")
    dhi = read_table(folder, "readings").query("channel == 'dhi'")
    row = next(row for row in rows_of(figures_of(folder, "Daylight readings")[0]) if row[0] == "dhi")
    assert f"closure {dhi['flags'].str.contains('closure').sum()}" in row[-1]


@pytest.fixture(scope="module")
def spoiled(tmp_path_factory):
    """Ten simulated days, of which the third is missing and the fifth has no horizontal readings."""
    folder, frame = simulated_station(tmp_path_factory.mktemp("spoiled"), "2023-03-02", 10)
    frame.loc["2023-03-04"] = np.nan
    frame.loc["2023-03-06", ["ghi", "dni", "dhi"]] = np.nan
    save_frame(folder, "a.csv", frame.dropna(how="all"))
    stages.run(folder)
    return folder, frame


def test_the_share_left_out_is_told(spoiled):
    folder, frame = spoiled
    scored = read_table(folder, "modelled").query("model == 'coupled'")
    note = words_of(figures_of(folder, "Daily irradiation")[0])
    light_pct = float(re.search(r"with ([\d.]+) % of its light, and 1 whole day", note)[1])
    assert f"{len(scored)} hours on 8 days" in note
    assert light_pct == pytest.approx(100 - 100 * scored.measured_w_m2.sum() / frame.poa.sum(), abs=PRINTED)


def test_the_heat_map_has_the_readings_with_sunrise_and_sunset(spoiled):
    folder, frame = spoiled
    cells, horizon = chart_of(figures_of(folder, "ghi by day and minute")[0])["data"]
    packed = cells["packed"]
    levels = np.frombuffer(base64.b64decode(packed["base64"]), np.uint8).reshape(packed["rows"], 24, 60)
    w_m2 = np.where(levels == 255, np.nan, levels * float(packed["unit"]))
    expected = frame.ghi.to_numpy().reshape(10, 24, 1).repeat(60, axis=2)
    np.testing.assert_allclose(w_m2, expected, atol=packed["unit"] / 2 + 0.01)

    days = pd.date_range("2023-03-02 12:00", periods=10, tz="Etc/GMT-8")
    sun = pvlib.solarposition.sun_rise_set_transit_spa(days, 40, 116)
    expected_min = [
        time.hour * 60 + time.minute + time.second / 60 for time in sun[["sunrise", "sunset"]].stack()
    ]
    drawn_min = [int(text[-5:-3]) * 60 + int(text[-2:]) for text in horizon["x"][::3]]
    assert drawn_min == pytest.approx(expected_min, abs=2)
