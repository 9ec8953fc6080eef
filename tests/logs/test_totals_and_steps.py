"""Running totals and uneven steps, against the simulated irradiance that the logs were made from."""

import numpy as np
import pandas as pd
import pytest

from schemas.errors import LogError
from tests.logs.support import read_file, readings_of
from tests.stations import (
    assert_same_tables,
    ingested,
    make_station,
    save_frame,
    simulated_clear_days,
    tables_of,
)

COUNTER = {"ghi": {"column": "total", "unit": "MJ/m2", "cumulative": True}}


@pytest.fixture(scope="module")
def ghi():
    return simulated_clear_days("2024-06-20", 3).ghi


def counter(ghi, reset_at=None, decimals=5):
    """MJ/m² so far, at each minute's end. The row at `reset_at` still holds the full day's total."""
    days = (
        (ghi.index - pd.Timedelta(minutes=1) - pd.Timedelta(reset_at)).date
        if reset_at
        else np.zeros(len(ghi))
    )
    return (ghi * 60 / 1e6).groupby(days).cumsum().round(decimals).rename("total")


def read_series(folder, *parts, **settings):
    for number, part in enumerate(parts):
        part.to_csv(folder / f"{number}.csv")
    return readings_of(*(folder / f"{number}.csv" for number in range(len(parts))), **settings)["ghi"]


def wh_m2(readings):
    return (readings.value * readings.seconds).sum() / 3600


@pytest.mark.parametrize("reset_at", [None, "0h", "-1min"])
@pytest.mark.parametrize("step", [1, 10, 60])
def test_a_counter_is_read_by_its_differences(tmp_path, ghi, reset_at, step):
    found = read_series(
        tmp_path, counter(ghi, reset_at)[step - 1 :: step] + (0 if reset_at else 500), columns=COUNTER
    )
    expected = ghi.resample(f"{step}min", closed="right", label="right").mean()[1:]
    assert found.index.tz_localize(None).tolist() == expected.index.tolist()
    assert found.value.tolist() == pytest.approx(expected.tolist(), abs=0.2)


def test_a_counter_stamped_at_the_start_includes_its_interval(tmp_path, ghi):
    totals = counter(ghi, "0h")[9::10]
    at_end = read_series(tmp_path, totals, columns=COUNTER)
    at_start = read_series(tmp_path, totals.shift(freq="-10min"), columns=COUNTER, stamp="start")
    pd.testing.assert_frame_equal(at_start, at_end)


def test_short_gaps_fills_and_a_single_zero_lose_no_energy(tmp_path, ghi):
    totals = counter(ghi, "0h")
    totals.iloc[[600, 700, 800]] = [-9999, 0, np.nan]
    found = read_series(tmp_path, totals.drop(totals.index[900:940]), columns=COUNTER)
    assert wh_m2(found) == pytest.approx(ghi.sum() / 60, abs=0.02)
    assert found.value.max() < ghi.max() + 0.2


@pytest.mark.parametrize(("reset_at", "lost"), [("0h", slice(600, 780)), ("12h", slice(0))])
def test_a_long_gap_or_a_reset_in_daylight_gives_no_reading(tmp_path, ghi, reset_at, lost):
    totals = counter(ghi, reset_at)
    found = read_series(tmp_path, totals.drop(totals.index[lost]), columns=COUNTER).tz_localize(None)
    assert pd.Timestamp("2024-06-20 12:01") not in found.index
    assert found.value.tolist() == pytest.approx(ghi[found.index].tolist(), abs=0.2)


def test_a_coarse_counter_is_read_every_ten_minutes(tmp_path, ghi):
    found = read_series(tmp_path, counter(ghi, "0h", decimals=2), columns=COUNTER)
    assert set(found.seconds[found.value > 100]) == {600}
    assert wh_m2(found) == pytest.approx(ghi.sum() / 60, abs=3 * 0.005 / 0.0036)  # each day's rounding


def test_a_counter_needs_a_unit_of_energy(tmp_path, ghi):
    with pytest.raises(LogError, match="MJ/m2"):
        read_series(tmp_path, counter(ghi), columns={"ghi": {"column": "total", "cumulative": True}})


def uneven(ghi, least_s, most_s, resolution_s=1):
    """Spot readings at random times."""
    gaps_s = np.random.default_rng(5).integers(least_s, most_s + 1, len(ghi) * 60 // least_s) // resolution_s
    seconds = np.cumsum(gaps_s * resolution_s)
    seconds = seconds[seconds < len(ghi) * 60]
    times = (ghi.index[0].floor("D") + pd.to_timedelta(seconds, "s")).rename("time")
    return pd.Series(np.interp(seconds, np.arange(len(ghi)) * 60 + 30, ghi).round(1), times, name="ghi")


@pytest.mark.parametrize("stamp", ["start", "middle", "end"])
@pytest.mark.parametrize(
    "gaps", [(60, 620), (5, 200), (240, 360), (60, 900, 60), (1200, 3000), (3400, 3800), (56, 56), (64, 64)]
)
def test_uneven_steps_leave_no_holes(tmp_path, ghi, gaps, stamp):
    found = read_series(tmp_path, uneven(ghi, *gaps), stamp=stamp)
    covered_s = (found.index[-1] - found.index[0]).total_seconds() + found.seconds.iloc[0]
    assert found.seconds.sum() == pytest.approx(covered_s, rel=0.005) and not found["flags"].any()
    assert wh_m2(found) == pytest.approx(ghi.sum() / 60, rel=0.01)


def test_a_row_that_is_a_minute_late_keeps_its_energy(tmp_path, ghi):
    ends = np.cumsum(np.tile([5] * 9 + [6], 80)) - 1
    energy = (ghi * 60).cumsum().iloc[ends].diff().dropna()
    found = read_series(tmp_path, energy, columns={"ghi": {"column": "ghi", "unit": "J/m2"}})
    assert found.seconds.sum() == (ends[-1] - ends[0]) * 60
    assert wh_m2(found) == pytest.approx(energy.sum() / 3600)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_energies_tell_uneven_steps_from_missing_rows(tmp_path, ghi, stamp):
    gaps = np.random.default_rng(2).choice([1, 2, 3], 2400, p=[0.6, 0.25, 0.15])
    ends, settings = np.cumsum(gaps), {"columns": {"ghi": {"column": "ghi", "unit": "J/m2"}}, "stamp": stamp}
    energy = (ghi * 60).cumsum().iloc[ends].diff().shift(-(stamp == "start")).dropna()
    assert wh_m2(found := read_series(tmp_path, energy, **settings)) == pytest.approx(energy.sum() / 3600)
    assert found.value[:-1].max() == pytest.approx(ghi.max(), rel=0.001)  # the last has no neighbour
    minutes = read_series(tmp_path, ghi.iloc[ends] * 60, **settings)
    assert minutes.value.mean() == pytest.approx(ghi.iloc[ends].mean(), rel=0.002)


def test_energies_of_a_log_that_lost_half_its_rows_keep_their_minute(tmp_path, ghi):
    kept = ghi.iloc[np.cumsum(np.random.default_rng(2).integers(1, 4, 2000))]
    found = read_series(tmp_path, kept * 60, columns={"ghi": {"column": "ghi", "unit": "J/m2"}})
    assert found.value.mean() == pytest.approx(kept.mean(), rel=0.002)


@pytest.mark.parametrize(
    ("unit", "kept", "is_doubted"), [("Wh/m2", 0.5, True), ("Wh/m2", 0.98, False), ("W/m2", 0.5, False)]
)
def test_energies_with_many_rows_lost_draw_a_warning(tmp_path, ghi, unit, kept, is_doubted):
    ghi[9::10].sample(frac=kept, random_state=1).sort_index().to_csv(path := tmp_path / "log.csv")
    warnings = read_file(path, columns={"ghi": {"column": "ghi", "unit": unit}}).stream.warnings
    assert ["totals may be far off" in warning for warning in warnings] == [True] * is_doubted


def test_lost_rows_are_noticed_in_a_log_that_grows_row_by_row(tmp_path, ghi):
    rows, cursor = ghi.iloc[np.cumsum([10, 20] * 6)], None
    for count in range(3, len(rows) + 1):
        rows[:count].to_csv(path := tmp_path / "log.csv")
        stream = read_file(path, resume=cursor, columns={"ghi": {"column": "ghi", "unit": "Wh/m2"}}).stream
        cursor = stream.cursor
    assert cursor.offset_bytes and "energy per row" in stream.warnings[0]


def test_an_outage_among_uneven_steps_stays_a_gap(tmp_path, ghi):
    spots = uneven(ghi, 60, 620)
    found = read_series(
        tmp_path, spots.drop(spots["2024-06-21 11:00":"2024-06-21 11:40"].index), stamp="middle"
    )
    assert found["2024-06-21 11:10":"2024-06-21 11:40"].empty and found.seconds.max() <= 660


def test_rows_missing_from_an_even_log_are_not_filled(tmp_path, ghi):
    found = read_series(tmp_path, ghi.sample(frac=0.7, random_state=1).sort_index())
    assert found.seconds.sum() / 60 / len(ghi) == pytest.approx(0.7, abs=0.01)


def test_the_order_and_pieces_in_which_files_arrive_change_nothing(tmp_path, ghi):
    spots = uneven(ghi, 60, 620).index.floor("min").unique()[1:]
    frame = pd.DataFrame({"total": counter(ghi, "0h"), "dhi": ghi / 9}).loc[spots]
    columns = 'ghi = { column = "total", unit = "MJ/m2", cumulative = true }, dhi = "dhi"'
    whole, pieces = (make_station(tmp_path / name, columns) for name in ("whole", "pieces"))
    save_frame(whole, "a.csv", frame)
    daily = ingested(whole, "daily").query("channel == 'ghi'")
    expected = ghi.groupby((ghi.index - pd.Timedelta(minutes=1)).date).sum() / 60
    assert daily.wh_m2.tolist() == pytest.approx(expected.tolist(), abs=0.5)
    for name, part in (("c", frame[400:]), ("a", frame[:130]), ("b", frame[120:400])):
        save_frame(pieces, f"{name}.csv", part)
        ingested(pieces, "files")
    names = ("readings", "hourly", "daily")
    assert_same_tables(tables_of(pieces, names), tables_of(whole, names))
