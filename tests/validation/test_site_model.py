import numpy as np
import pandas as pd
import pytest

from tests.diagnosis.faults import examine, query, times
from tiltcore import read_table, stages


def hours_of(folder):
    sql = """PIVOT (SELECT start_s, day, plane, measured, model, modelled FROM internal.model_hours)
        ON model IN ('site', 'perez') USING first(modelled) ORDER BY plane, start_s"""
    return query(folder, sql)


def rmse_ratios(folder):
    """The site model's over Perez's on the same hours, by plane."""
    hours = hours_of(folder).dropna()
    squares = (hours[["site", "perez"]].sub(hours.measured, axis=0) ** 2).groupby(hours.plane).sum()
    return np.sqrt(squares.site / squares.perez)


@pytest.mark.parametrize(
    ("names", "planes", "most_mean"),
    [
        (("albuquerque", "golden", "reunion", "holzkirchen"), 12, 0.75),
        (("holzkirchen-snow", "golden-global-only"), 5, 0.95),
    ],
)
def test_it_beats_perez_on_days_that_it_has_not_seen(real, names, planes, most_mean):
    ratios = pd.concat(rmse_ratios(real(name).folder) for name in names)
    assert len(ratios) == planes
    assert ratios.mean() <= most_mean
    assert ratios.max() <= 1.05


@pytest.mark.parametrize("name", ["albuquerque", "holzkirchen-snow", "golden-global-only", "madrid"])
def test_it_has_every_scored_hour_after_seven_days_and_none_before(real, name):
    hours = hours_of(real(name).folder)
    is_later = hours.groupby("plane").day.rank("dense") > 7
    assert hours.site.notna().equals(is_later)


def test_a_days_prediction_uses_neither_that_day_nor_later_ones(hourly, tmp_path):
    examine(hourly.real.write(tmp_path, times(hourly.log, "south35", 0.9, "2020-06-01")))
    changed, sound = (
        hours_of(folder).set_index(["day", "start_s"]).site for folder in (tmp_path, hourly.folder)
    )
    day = (pd.Timestamp("2020-06-01") - pd.Timestamp(0)).days
    pd.testing.assert_series_equal(changed.loc[:day], sound.loc[:day], check_exact=True)
    assert changed.loc[day + 30].sum() < 0.93 * sound.loc[day + 30].sum()


def test_it_learns_a_drift_and_does_not_hide_it(hourly, tmp_path):
    found = hourly.new_findings(tmp_path, times(hourly.log, "south35", (1, 0.88)))
    assert rmse_ratios(tmp_path).item() < 0.5
    assert [one.kind for one in found] == ["drift"]


def test_it_does_no_harm_where_the_past_is_no_guide(hourly, tmp_path):
    factors = np.random.default_rng(1).normal(1, 0.08, 367)[hourly.log.index.day_of_year]
    examine(hourly.real.write(tmp_path, times(hourly.log, "south35", factors)))
    assert rmse_ratios(tmp_path).item() <= 1.05


def test_it_does_not_steer_tilts(hourly, tmp_path):
    log = times(hourly.log[:"2020-03-31"], "south35", 0.9)
    learned, unlearned = (hourly.real.write(tmp_path / name, log) for name in ("learned", "unlearned"))
    examine(learned)
    stages.ingest(unlearned)
    for folder in (learned, unlearned):
        stages.recommend(folder)
    assert rmse_ratios(learned).item() < 0.5
    assert hours_of(unlearned).site.isna().all()
    assert len(read_table(learned, "tilts")) == 15
    pd.testing.assert_frame_equal(
        read_table(learned, "tilts"), read_table(unlearned, "tilts"), check_exact=True
    )
