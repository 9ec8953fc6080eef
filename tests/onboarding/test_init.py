"""What `init` makes of simulated clear days at 40° N, 116° E."""

import shutil
from functools import cache

import pandas as pd
import pytest

from schemas.errors import UsageError
from tests.onboarding.support import SITE, Started
from tests.stations import ingested, simulated_clear_days
from tiltcore import load_station
from tiltcore.onboarding.draft import ASSUMED

HOUR = pd.Timedelta(hours=1)


@cache
def days(step="10min", count=2):
    return simulated_clear_days("2024-04-20", count, step)


def named(**columns):
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    ("headers", "encoding"),
    [
        ("GHI|DNI|DHI|POA", "utf-8"),
        ("G|Bn|Dh|GTI", "utf-8"),
        ("Gh|I|D|G_tilt", "utf-8"),
        ("Global_Wm2_Avg|Direct_Wm2_Avg|Diffuse_Wm2_Avg|POAIrrad1_Avg", "utf-8"),
        ("Total radiation|Beam radiation|Scattered radiation|Inclined radiation", "utf-8"),
        ("SWD [W/m**2]|DIR [W/m**2]|DIF [W/m**2]|Irradiance_Module_Plane", "utf-8"),
        ("G(h)|Gb(n)|Gd(h)|G(i)", "utf-16"),
        ("总辐射|直接辐射|散射辐射|斜面辐射", "gbk"),
        ("总辐射瞬时值(W/m2)|直辐|散辐|斜面总辐射", "utf-8-sig"),
        ("總輻射|直接輻射|散射輻射|斜面輻射", "big5"),
        ("Radiación global|Radiación directa|Radiación difusa|Radiación inclinada", "cp1252"),
        ("Globalstrahlung|Direktstrahlung|Diffusstrahlung|Globalstrahlung geneigt", "cp1252"),
    ],
)
def test_usual_names(start, headers, encoding):
    headers = headers.split("|")
    frame = days().set_axis(headers, axis=1).iloc[:, ::-1]
    found = start(frame, encoding=encoding, tilt=35)
    assert found.columns == dict(zip(("ghi", "dni", "dhi", "south35"), headers, strict=True))


@pytest.mark.parametrize(
    "decoy",
    [
        *("GHI_Std", "GHI max", "GHI_mV", "GHI_clearsky", "Global modelled", "Global (Accumulated)"),
        *(
            "Global [MJ/m2]",
            "GHI body temp",
            "GHI variance",
            "SW_IN_ERA",
            "MFRSR global",
            "Global UV",
            "总辐射日累计",
            "总辐射最大值",
        ),
    ],
)
def test_a_lookalike_is_passed_over_for_its_name(start, decoy):
    assert start(named(**{decoy: days().ghi, "Global": days().ghi})).columns == {"ghi": "Global"}


def test_over_snow_the_sensors_that_face_up_are_still_the_sky(start):
    ghi = days().ghi
    found = start(named(PyDwn=ghi * 0.85, PyDwn_NIR=ghi * 0.4, PyUp=ghi, PyUp_NIR=ghi * 0.5))
    assert found.columns == {"ghi": "PyUp", "reflected": "PyDwn"} and "swap ghi" in found.warnings


def test_a_ground_that_is_brighter_than_the_sky_is_pointed_out(start):
    assert "Are they swapped" in start(named(SW_IN=days().ghi * 0.8, SW_OUT=days().ghi)).warnings


@pytest.mark.parametrize("header", ["Rg_f", "SWDR (W/m²)"])
def test_a_short_name_is_preferred_to_a_flux_that_also_follows_the_sun(start, header):
    assert start(named(LE=days().ghi * 0.6, **{header: days().ghi})).columns == {"ghi": header}


def test_a_header_may_say_that_stamps_mark_the_middle(start):
    centred = named(GHI=days().ghi).shift(freq="-5min").rename_axis("TIMESTAMP_MIDDLE")
    assert 'stamp = "middle"  # as the file says' in start(centred).text


def test_a_spare_sensor_yields_also_where_a_legend_names_both(start):
    legend = "X_spare = global irradiance\nY = global irradiance\n"
    assert start(named(X_spare=days().ghi, Y=days().ghi), legend).columns == {"ghi": "Y"}


def test_on_dull_days_a_slightly_brighter_spare_is_not_preferred(start):
    for share in (0.07, 0.08, 0.09, 0.1):
        dull = days().ghi * share
        columns = {"Global spare (W/m2)": dull * 1.15, "Global (W/m2)": dull}
        found = start(named(**columns))
        assert found.columns["ghi"] == "Global (W/m2)"
        shutil.rmtree(found.folder)


def test_a_stations_number_and_the_net_radiation_are_no_sunlight(start):
    found = start(named(id=1, Rn=days().ghi * 0.7, Global=days().ghi))
    assert found.columns == {"ghi": "Global"} and '"Rn"' not in found.warnings


def test_sensors_may_go_by_a_code(start):
    parts = [
        named(CODI_VARIABLE=code, VALOR_LECTURA=values)
        for code, values in ((36, days().ghi), (32, days().ghi * 0 + 20))
    ]
    assert start(pd.concat(parts).sort_index(kind="stable")).columns == {"ghi": "36"}


def test_init_repeats_the_readers_doubt(start):
    energies = (days().ghi / 6).sample(frac=0.5, random_state=1).sort_index()
    assert "energy per row" in start(named(**{"GHI (Wh/m2)": energies})).warnings


def test_a_running_total_is_passed_over_for_its_readings(start):
    total = (days().ghi - 1).groupby(days().index.date).cumsum() / 6  # with a thermopile's offset
    assert start(named(GHI=total, Global=days().ghi)).columns == {"ghi": "Global"}


@pytest.mark.parametrize("header", ["Global", "总辐射日累计(MJ/m2)"])
def test_a_running_total_alone_is_read_by_its_differences(start, header):
    by_day = (days().index - pd.Timedelta("1min")).date
    found = start(named(**{header: (days().ghi * 6e-4).groupby(by_day).cumsum().round(3)}))
    assert found.columns["ghi"]["cumulative"] and "a running total in MJ/m2" in found.summary
    assert found.totals("2024-04-21")["ghi"] == pytest.approx(days().ghi[144:].sum() / 6, rel=0.002)


def test_an_outage_marked_by_a_fill_value_is_no_running_total(start):
    found = start(named(GHI=days().ghi.mask(days().index < "2024-04-20 20:00", 32767)))
    assert found.columns == {"ghi": "GHI"}
    assert found.table("daily").wh_m2.dropna().tolist() == pytest.approx(
        [days().ghi[144:].sum() / 6], rel=0.002
    )


@pytest.mark.parametrize(
    ("header", "zero", "per_degree"),
    [
        ("te_amb", 273.15, 1),
        ("Tdry", 0, 1),
        ("outTemp", 0, 1),
        ("T_outdoor_1", 0, 1),
        ("TmpAmb C", 0, 1),
        ("Temp Out (°F)", 32, 1.8),
        ("TemperatureF", 32, 1.8),
        ("T_air", 273.15, 1),
    ],
)
def test_air_temperature(start, header, zero, per_degree):
    found = start(named(GHI=days().ghi, te_out=350, **{header: zero + 15 * per_degree}))
    assert f'temp_air = "{header}"' in found.summary and found.summary.endswith("15 to 15 °C")


def test_a_cold_day_in_fahrenheit_is_not_taken_for_a_hot_one(start):
    found = start(named(GHI=simulated_clear_days("2024-01-10", 2, "1h").ghi, AirTemp=34))
    assert found.columns == {"ghi": "GHI"} and "looks like temp_air" in found.warnings


@pytest.mark.parametrize(
    ("sky", "ground"),
    [
        ("SW_IN", "SW_OUT"),
        ("SWdown", "SWup"),
        ("CM3Up_Avg", "CM3Dn_Avg"),
        ("Global", "Reflected global"),
        ("SUp_Avg", "SDn_Avg"),
        ("Kdown", "Kup"),
    ],
)
def test_the_brighter_of_an_up_and_down_pair_is_the_sky(start, sky, ground):
    found = start(named(**{ground: 0.2 * days().ghi, sky: days().ghi}))
    assert (found.columns, found.warnings.count("unit")) == ({"ghi": sky, "reflected": ground}, 0)


@pytest.mark.parametrize(("value", "column"), [(0.25, "Albedo"), (25, {"column": "Albedo", "unit": "%"})])
def test_albedo(start, value, column):
    assert start(named(GHI=days().ghi, Albedo=value)).columns == {"ghi": "GHI", "albedo": column}


def test_a_header_of_two_rows_with_merged_cells(start):
    frame = (
        pd.concat([days().ghi * 0.9, days().ghi], axis=1)
        .set_axis(["累计值", "瞬时值"], axis=1)
        .rename_axis("")
    )
    assert start(frame, title="时间,总辐射,\n").columns == {"ghi": 3}


@pytest.mark.parametrize("header", ["Direct", "I_dir_Avg", "DNI", "Direct horizontal"])
@pytest.mark.parametrize("channel", ["dni", "bhi"])
def test_closure_tells_direct_normal_from_direct_horizontal(start, header, channel):
    direct = days().dni if channel == "dni" else days().ghi - days().dhi
    found = start(named(GHI=days().ghi, DHI=days().dhi, **{header: direct}))
    assert found.columns == {"ghi": "GHI", channel: header, "dhi": "DHI"}
    assert ("closes as" in found.warnings) == (
        (header, channel) in [("DNI", "bhi"), ("Direct horizontal", "dni")]
    )


def test_closure_finds_columns_without_a_telling_name(start):
    found = start(named(ch1=days().dhi, ch2=days().poa, ch3=days().dni, ch4=days().ghi, ch5=12.6), tilt=35)
    assert found.columns == {"ghi": "ch4", "dni": "ch3", "dhi": "ch1", "south35": "ch2"}
    assert "Check that against the logger" in found.warnings


def test_crossed_wires_are_reported(start):
    found = start(named(GHI=days().ghi, DNI=days().dhi, DHI=days().dni))
    assert 'if ghi, direct and dhi are "GHI", "DHI" and "DNI"' in found.warnings


def test_a_given_tilt_tells_the_level_sensor_from_the_tilted_one(start):
    assert start(named(x=days().poa, y=days().ghi), tilt=35).columns == {"ghi": "y", "south35": "x"}


def test_a_good_name_that_is_not_dark_at_night_is_left_out(start):
    found = start(named(GHI=days().ghi, Direct=180 + days().index.minute))
    assert found.columns == {"ghi": "GHI"} and '"Direct" is not dark at night' in found.warnings


def test_shortwave_is_not_southwest(start):
    assert start(named(**{"Global SW": days().ghi, "Global SW qc": 0})).columns == {"ghi": "Global SW"}


@pytest.mark.parametrize(
    ("time", "title", "clock"),
    [
        ("CST", "", "-06:00"),
        ("time", "tz = -6\n", "-06:00"),
        ("time", "# Time reference: Universal time (UT)\n", "UTC"),
    ],
)
def test_the_files_words_give_the_clock_of_a_night(start, time, title, clock):
    found = start(days()[["ghi"]][:9].rename_axis(time), title, longitude=-90, timezone="America/Chicago")
    assert found.log["clock"] == clock


def test_a_row_for_each_sensor(start):
    rows = pd.concat([named(sensor=name.upper(), value=days()[name]) for name in ("ghi", "dhi")])
    found = start(rows.sort_index(kind="stable"))
    assert found.columns == {"ghi": "GHI", "dhi": "DHI"}
    assert found.totals("2024-04-21") == pytest.approx(
        (days()[144:][["ghi", "dhi"]].sum() / 6).to_dict(), rel=0.002
    )


def test_of_several_listed_stations_the_one_at_the_site_is_taken(start):
    ghi = days("1h").ghi
    table = pd.concat([named(STN=235, GHI=0.9 * ghi), named(STN=260, GHI=ghi)])
    found = start(table, "# STN LON LAT\n# 235: 116.400 40.300\n# 260: 116.001 40.002\n")
    assert found.columns == {"ghi": "260 GHI"} and "235" not in found.warnings


def test_an_energy_without_a_unit_yields_to_the_power_beside_it(start):
    ghi = days("1h").ghi
    found = start(named(**{"Solar Energy": ghi / 11.622, "Solar Rad.": ghi}))
    assert found.columns == {"ghi": "Solar Rad."} and "could be too" not in found.warnings


def test_a_column_of_remarks_does_not_hold_the_file(start):
    remarks = pd.Series(1.5, days().index, object).mask(days().index.hour > 12, "dome cleaned")
    assert start(named(GHI=days().ghi, Note=remarks)).columns == {"ghi": "GHI"}


@pytest.mark.parametrize(
    ("zone", "shown", "clock"),
    [
        ("Europe/Madrid", "UTC", "UTC"),
        ("Europe/Madrid", "Etc/GMT-1", "+01:00"),
        ("Europe/Madrid", "Europe/Madrid", None),
    ],
)
def test_the_sun_tells_the_clock(start, zone, shown, clock):
    frame = simulated_clear_days("2024-07-20", 2, "10min", longitude=-4, zone=shown)
    found = start(frame[["ghi"]], longitude=-4, timezone=zone)
    assert found.log.get("clock") == clock and "summer time" not in found.warnings


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize(("shown", "clock"), [("Etc/GMT-1", "+01:00"), ("Europe/Madrid", None)])
def test_hours_that_run_through_a_clock_change_are_on_standard_time(start, first, shown, clock):
    frame = simulated_clear_days(first, 2, "1h", longitude=-4, zone=shown)
    assert start(frame[["ghi"]], longitude=-4, timezone="Europe/Madrid").log.get("clock") == clock


def test_summer_hours_cannot_tell_the_mark_from_the_clock(start):
    frame = simulated_clear_days("2024-07-01", 8, "1h", longitude=-4, zone="Etc/GMT-1")
    warnings = start(frame[["ghi"]], longitude=-4, timezone="Europe/Madrid").warnings
    assert "summer time?" in warnings and "Does a stamp mark" in warnings


def test_the_sun_outweighs_a_header_that_says_utc(start):
    assert start(days()[["ghi"]].rename_axis("Time (UTC)")).log["clock"] == "+08:00"


def test_winter_cannot_tell_whether_a_clock_has_summer_time(start):
    frame = simulated_clear_days("2024-01-20", 2, "10min", longitude=-4, zone="Europe/Madrid")
    found = start(frame[["ghi"]], longitude=-4, timezone="Europe/Madrid")
    assert 'if not, set clock = "+01:00"' in found.warnings
    assert any(line.startswith("clock =") and ASSUMED in line for line in found.text.splitlines())


def test_a_campbell_loggers_winter_is_on_standard_time(start):
    frame = simulated_clear_days("2024-01-20", 2, "10min", longitude=-4, zone="Europe/Madrid")
    found = start(frame[["ghi"]], '"TOA5","roof","CR1000"\n', longitude=-4, timezone="Europe/Madrid")
    assert found.log["clock"] == "+01:00" and 'if not, set clock = "Europe/Madrid"' in found.warnings


def test_a_numbered_list_names_the_columns_of_a_table_without_a_header(tmp_path):
    ghi = days("1h").ghi
    legend = "Data from 1996 133.4 to 2024 144.4\n1 Station A 01 .. 18\n2 Year B 1995 - 2024\n3 Day C 0.0 - 365.9\n"
    legend += "4 SW_up [W m-2]\n5 SW_down [W m-2]\n\n"
    rows = (
        f"6 2024 {at.day_of_year + at.hour / 24:.4f} {one / 5:.1f} {one:.1f}\n" for at, one in ghi.items()
    )
    (tmp_path / "log.txt").write_text(legend + "".join(rows))
    found = Started(tmp_path / "station", [tmp_path / "log.txt"], **SITE)
    assert found.columns == {"ghi": 5, "reflected": 4}
    assert found.shown_total() == pytest.approx(max(ghi[:24].sum(), ghi[24:].sum()), rel=0.001)


def test_a_wrong_sign_of_the_longitude_is_doubted(start):
    assert "does not follow the sun" in start(days()[["ghi"]], longitude=-116).warnings


@pytest.mark.parametrize(("mark", "hours"), [("end", 0), ("middle", 0.5), ("start", 1)])
def test_dawn_and_dusk_tell_what_an_hours_stamp_marks(start, mark, hours):
    hourly = days(count=8)[["ghi"]].resample("h", closed="right", label="right").mean()
    found = start(hourly.shift(freq=-hours * HOUR))
    assert (found.log["stamp"], found.warnings) == (mark, "")


@pytest.mark.parametrize(
    ("header", "title", "per_w_m2"),
    [
        *(("GHI (kW/m²)", "", 1e-3), ("GHI [Wh/m2]", "", 1 / 6), ("SlrMJ_Tot", "", 6e-4)),
        *(("GHI", "", 1e-3), ("GHI", "Irradiation in Wh/m2\n", 1 / 6), ("GHI (0.01 MJ/m2)", "", 0.06)),
    ],
)
def test_units(start, header, title, per_w_m2):
    found = start(named(**{header: days().ghi * per_w_m2}), title)
    assert found.shown_total() == pytest.approx(days().ghi[144:].sum() / 6, rel=0.001)
    assert ("states no unit" in found.warnings) == (header == "GHI")


@pytest.mark.parametrize(
    ("header", "per_w_m2", "words"),
    [("GHI_mV", 0.009, "`scale`"), ("GHI", 0.009, "`scale`"), ("GHI (lux)", 120, "`scale`")],
)
def test_a_signal_of_unknown_scale_is_not_used(start, header, per_w_m2, words):
    found = start(named(**{header: days().ghi * per_w_m2}))
    assert found.columns == {} and not found.made.has_sunlight and words in found.warnings


def test_dull_weather_or_another_unit_is_asked_about(start):
    assert "If it is in Wh/m2" in start(named(GHI=days().ghi / 6)).warnings


@pytest.mark.parametrize(
    ("title", "place"),
    [
        ("Latitude: 40.25, Longitude: 116.5, Elevation: 31 m\n", (40.25, 116.5, 31)),
        ("Lat 33°54'S  Lon 70°30'36\"W\n", (-33.9, -70.51, 0)),
        ("北纬40.25° 东经116.5° 海拔：31.3m\n", (40.25, 116.5, 31.3)),
        ("Source,Latitude,Longitude,Elevation\nRoof,-21.5,55.25,75\n", (-21.5, 55.25, 75)),
        ("Latitude (deg N),40.25\nLongitude (deg W),105.5\n", (40.25, -105.5, 0)),
        ("Latitude 40.25 Site A\nLongitude (east +; west -): 116.5\n", (40.25, 116.5, 0)),
    ],
)
def test_a_title_gives_the_site(start, title, place):
    found = start(days(), title, site={})
    site = load_station(found.folder).site
    assert (site.latitude, site.longitude, site.altitude) == pytest.approx(place)
    assert "comes from the longitude" in found.warnings


def test_options_outweigh_the_title_with_a_warning(start):
    found = start(days(), "Latitude: 45\n")
    assert load_station(found.folder).site.latitude == 40 and "latitude of 45" in found.warnings


def test_a_tilted_sensor_is_used_once_its_lines_are_uncommented(start):
    found = start(days())
    assert "south35" not in found.columns and 'not known: "poa"' in found.warnings
    lines = [line.removeprefix("# ") if "south35" in line else line for line in found.text.splitlines()]
    for wanted in ("[[planes]]", "tilt = 35", "azimuth = 180"):
        lines = [line.removeprefix("# ") if line.startswith(f"# {wanted}") else line for line in lines]
    (found.folder / "station.toml").write_text("\n".join(lines), encoding="utf-8")
    assert "south35" in set(ingested(found.folder, "daily").channel)


def test_tilted_sensors_alone_cannot_be_told_apart_or_scored(start):
    warnings = start(named(POA1=days().poa, POA2=days().poa), tilt=35).warnings
    assert "the readings cannot tell" in warnings and "No global horizontal" in warnings


def test_files_are_sorted_into_loggers_and_a_renamed_column_is_followed(start):
    first, second = days()[:144], days()[144:]
    found = start(
        {
            "04/met_0420.csv": named(GHI_old=first.ghi, DHI=first.dhi),
            "04/met_0421.csv": named(DHI=second.dhi, GHI_new=second.ghi),
            "health.csv": named(Lithium=days().ghi * 0 + 3.4),
            "roof_0420.csv": named(POA=days().poa),
        },
        tilt=35,
    )
    assert {log["files"]: log["columns"] for log in found.logs} == {
        "inbox/met_*.csv": {"ghi": ["GHI_new", "GHI_old"], "dhi": "DHI"},
        "inbox/roof_*.csv": {"south35": "POA"},
    }
    assert ingested(found.folder, "daily").wh_m2.count() == 6


def test_an_open_date_is_settled_by_the_files_name(start):
    frame = days()[:143][["ghi"]]
    found = start({"log_2024-04-03.csv": frame.set_axis(frame.index.strftime("03/04/2024 %H:%M"))})
    assert found.log["time_format"] == "%d/%m/%Y %H:%M" and "3 April 2024" not in found.warnings


def test_odd_text_stays_text_in_the_settings(start):
    name, header = 'x"\n[alerts] \\ <script>', "GHI \\ =1+1 x'; --"
    station = load_station(start(named(**{header: days().ghi}), name=name).folder)
    assert (station.site.name, station.logs[0].columns["ghi"].column) == (name, (header,))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"site": {"latitude": 40}}, "Give --longitude and --timezone"),
        ({"latitude": 140}, "--latitude 140"),
        ({"timezone": "Beijing"}, "--timezone Beijing"),
        ({"azimuth": 180}, "needs --tilt"),
    ],
)
def test_a_wrong_call_writes_nothing(start, tmp_path, options, words):
    with pytest.raises(UsageError, match=words):
        start(days(), **options)
    assert not (tmp_path / "station").exists()


def test_neither_settings_nor_logs_are_overwritten(start):
    found = start(days())
    log = (found.folder / "inbox" / "log.csv").read_bytes()
    with pytest.raises(UsageError, match="never overwritten"):
        start(days()[["ghi"]])
    assert (found.folder / "station.toml").read_text(encoding="utf-8") == found.text
    (found.folder / "station.toml").unlink()
    with pytest.raises(UsageError, match="differ"):
        start(days()[["ghi"]])
    assert (found.folder / "inbox" / "log.csv").read_bytes() == log
