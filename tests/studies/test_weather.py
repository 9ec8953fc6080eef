import numpy as np
import pandas as pd
import pvlib
import pytest

from tests.advice.support import TMY3
from tests.support import ROOT
from tiltcore.design import (
    Surface,
    UsageError,
    monthly_weather,
    read_weather,
    study_ridge,
    study_tilt,
    study_yield,
)

GHI = [2.75, 3.66, 4.75, 5.83, 6.29, 6.02, 5.29, 4.83, 4.54, 3.70, 2.80, 2.39]
MEANS = "month,ghi\n" + "".join(f"{month},{ghi}\n" for month, ghi in enumerate(GHI, start=1))


@pytest.fixture(scope="module")
def typical():
    return study_tilt(read_weather(TMY3))


def as_epw(folder, change=lambda rows: rows, site="36.1,-79.95,-5,273"):
    """Greensboro's typical year in the other format."""
    table = pd.read_csv(TMY3, skiprows=1)
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    rows = pd.DataFrame(0, index=table.index, columns=range(35))
    rows[[0, 1, 2, 3]] = np.array([hours.year, hours.month, hours.day, hours.hour + 1]).T
    rows[[6, 13, 14, 15]] = table[["Dry-bulb (C)", "GHI (W/m^2)", "DNI (W/m^2)", "DHI (W/m^2)"]]
    head = f"LOCATION,Gréensboro,NC,USA,TMY3,723170,{site}\n" + "COMMENTS 1,\n" * 7
    path = folder / "year.epw"
    path.write_text(head + change(rows).to_csv(header=False, index=False), encoding="cp1252")
    return path


def test_a_sound_year_is_read_alike_from_both_formats_and_not_mended(tmp_path, typical):
    study = study_tilt(read_weather(as_epw(tmp_path)))
    assert study.notes == typical.notes == ()
    assert (study.periods, study.pv_periods) == (typical.periods, typical.pv_periods)


def test_hours_in_utc_are_found_and_placed_right(tmp_path, typical):
    def later(rows):
        rows[[6, 13, 14, 15]] = np.roll(rows[[6, 13, 14, 15]], 5, axis=0)
        return rows

    study = study_tilt(read_weather(as_epw(tmp_path, later)))
    assert "300 minutes earlier" in study.notes[0]
    assert study.kwh_m2.annual == pytest.approx(typical.kwh_m2.annual, rel=1e-3)


def test_a_short_dni_is_found_without_a_shift(tmp_path, typical):
    study = study_tilt(
        read_weather(as_epw(tmp_path, lambda rows: rows.mul([0.85 if n == 14 else 1 for n in rows])))
    )
    (note,) = study.notes
    assert "15 % short" in note
    assert study.kwh_m2.annual == pytest.approx(typical.kwh_m2.annual, rel=2e-3)


def test_fill_values_are_missing_and_neither_light_nor_dark(tmp_path, typical):
    def with_gaps(rows):
        rows.loc[rows[2] % 10 == 0, [13, 14, 15]] = 9999
        return rows

    study = study_tilt(read_weather(as_epw(tmp_path, with_gaps)))
    assert "10 % of the year's sun is missing" in study.notes[0]
    assert study.kwh_m2.annual == pytest.approx(typical.kwh_m2.annual, rel=0.015)


def test_a_file_cut_short_says_which_months_are_made_up(tmp_path):
    study = study_tilt(read_weather(as_epw(tmp_path, lambda rows: rows[rows[1] < 11])))
    assert study.notes[0].startswith("Nov, Dec: too little")
    assert [row.basis for row in study.periods[9:12]] == ["typical-year", "estimated", "estimated"]


@pytest.mark.parametrize(
    ("site", "cause"), [("-66.1,-79.95,-5,273", "more light"), ("x,y,z,w", "not a sound EPW")]
)
def test_a_wrong_site_is_refused(tmp_path, site, cause):
    with pytest.raises(UsageError, match=cause):
        read_weather(as_epw(tmp_path, site=site))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MEANS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (MEANS.replace(",", "\t").upper().replace("\n1\t", "\nJan\t"), "utf-16"),
        ("# a remark\n Month , GHI\n" + "\n\n".join(reversed(MEANS.splitlines()[1:])), "utf-8"),
    ],
)
def test_monthly_means_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "means.csv").write_bytes(text.encode(encoding))
    study = study_tilt(read_weather(tmp_path / "means.csv", latitude=39.9))
    assert study.periods == study_tilt(monthly_weather(GHI, latitude=39.9)).periods


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not weather"),
        ("time,ghi\n12:00,500", "not weather"),
        (MEANS.replace("ghi", "ghi,diffuse"), 'column "diffuse"'),
        (MEANS.replace("5,6.29\n", ""), "no row for May"),
        (MEANS + "5,6\n", "May twice"),
        (MEANS + "year,4.4\n", 'month "year"'),
        (MEANS.replace("6.29", ""), "give a number"),
        (MEANS.replace("6.29", "6,29"), "more fields"),
        (MEANS.replace("6.29", "22.6"), "MJ/m²"),
        (MEANS.replace("6.29", "nan"), "ghi has no number for May"),
        (MEANS.replace("\n", ",3\n").replace("ghi,3", "ghi,dhi"), "January has dhi 3"),
    ],
)
def test_wrong_monthly_means_are_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "means.csv").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError, match=cause):
        read_weather(tmp_path / "means.csv", latitude=39.9)


def test_the_southern_hemisphere_mirrors_the_northern():
    north = study_tilt(monthly_weather(GHI, latitude=34))
    south = study_tilt(monthly_weather(GHI[6:] + GHI[:6], latitude=-34))
    assert south.azimuth == 0
    assert south.annual_tilt == pytest.approx(north.annual_tilt, abs=2)
    assert (
        "faces the pole"
        in study_tilt(monthly_weather(GHI[6:] + GHI[:6], latitude=-34), azimuth=180).notes[-1]
    )


def test_a_month_of_polar_night_has_no_tilt():
    study = study_tilt(monthly_weather([0, 0, 0.7, 3, 5, 5.5, 4.5, 2.5, 1, 0.1, 0, 0], latitude=78))
    assert [tilt is None for tilt in study.monthly_tilt] == [True] * 2 + [False] * 8 + [True] * 2


def test_pv_from_monthly_means_is_close_to_pv_from_their_hours(typical):
    table = pd.read_csv(TMY3, skiprows=1)
    means = (
        table.groupby(table.iloc[:, 0].str[:2])[["GHI (W/m^2)", "DHI (W/m^2)", "Dry-bulb (C)"]]
        .mean()
        .to_numpy()
    )
    weather = monthly_weather(
        means[:, 0] * 0.024, dhi=means[:, 1] * 0.024, temp_air=means[:, 2], latitude=36.1
    )
    assert study_tilt(weather).pv_kwh_m2.horizontal == pytest.approx(typical.pv_kwh_m2.horizontal, rel=0.03)


def test_any_heading_is_the_mean_of_surfaces_all_round():
    weather = read_weather(ROOT / "data" / "beijing-monthly.csv", latitude=39.9)
    (ridge,) = study_ridge(weather, [40], heading="any").ridges
    around = study_yield(weather, [Surface(40, azimuth + 2) for azimuth in range(0, 360, 8)]).surfaces
    mean = np.mean([one.kwh_m2 for one in around])
    assert (ridge.front_kwh_m2, ridge.back_kwh_m2) == pytest.approx((mean, mean), rel=1e-3)
    assert ridge.yield_gain_pct == pytest.approx(
        100 * (mean / weather.ghi_kwh_m2 / np.cos(np.radians(40)) - 1), abs=0.1
    )


def test_in_the_tropics_a_study_says_what_leaning_towards_the_pole_would_gain():
    weather = monthly_weather([5] * 12, latitude=5, dhi=[2] * 12, temp_air=[27] * 12)
    (note,) = study_tilt(weather).notes
    poleward = study_tilt(weather, azimuth=0).periods[5]
    assert "May, Jun, Jul, Aug: the sun is mostly behind" in note
    assert f"up to {poleward.tilt:.0f}° towards azimuth 0" in note


def test_monthly_means_warn_of_a_low_sun():
    ghi = [0.12, 0.6, 1.7, 3.2, 4.6, 5, 4.7, 3.5, 2, 0.85, 0.22, 0.05]
    assert monthly_weather(ghi, latitude=64.1).notes[-1].startswith("Jan, Nov, Dec: the sun stays under 10°")


def test_a_tmy3_with_a_misprinted_header_a_comma_in_its_name_and_a_cut_last_row_is_read(tmp_path, typical):
    text = (
        TMY3.read_text(encoding="utf-8")
        .replace("DNI (W/m^2)", "DNI (W/m^2))")
        .replace("GREENSBORO ", "GREENSBORO, ")
    )
    (tmp_path / "year.csv").write_text(text.rstrip()[: text.rstrip().rindex("\n") + 8], encoding="utf-8")
    assert study_tilt(read_weather(tmp_path / "year.csv")).periods == typical.periods


@pytest.mark.parametrize("zone_h", [0, 1])
def test_the_time_offset_that_pvgis_states_is_used(tmp_path, zone_h):
    """Its values are spot readings in UTC, whatever zone its first line gives. These are of a simulated clear sky."""
    site = pvlib.location.Location(45, 8)
    sky = site.get_clearsky(
        pd.date_range("2022-01-01 00:10:34", periods=8760, freq="h", tz="UTC"), "simplified_solis"
    )

    def clear(rows):
        rows[[13, 14, 15]] = sky[["ghi", "dni", "dhi"]].round().to_numpy()
        return rows

    path = as_epw(tmp_path, clear, site=f"45,8,{zone_h},0")
    path.write_bytes(
        path.read_bytes().replace(b"COMMENTS 1,", b"COMMENTS 2,Irradiance Time Offset (h):-0.8239", 1)
    )
    study = study_yield(read_weather(path), [Surface(90, 90), Surface(90, 270)], model="isotropic")
    east, west = (wall.kwh_m2 for wall in study.surfaces)
    assert east == pytest.approx(west, rel=0.01)
    assert "offset of -0.8239 h" in study.notes[0]
