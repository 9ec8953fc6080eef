"""`tiltcore design` and `tiltcore adjust`."""

import json
from datetime import date

import pytest

from schemas.settings import load_station
from tests.advice.support import TMY3, write_settings
from tests.stations import THREE, make_station, save_frame, simulated_clear_days
from tests.support import ROOT, in_process
from tiltcore import read_table, stages
from tiltcore.store import reading, recorded_moves

MEANS = (ROOT / "data" / "beijing-monthly.csv", "--latitude", 39.9)
RACKS = """
[[collectors]]
name = "roof"
tilt = 30
positions = [30, 60]
moves_per_year = 1
[[collectors]]
name = "yard"
max_tilt = 50
"""


@pytest.fixture
def command():
    """Runs the command line in this process. Gives the exit status, standard output and standard error."""

    def run(*arguments):
        ended = in_process(*arguments)
        return ended.returncode, ended.stdout, ended.stderr

    return run


def test_tilt_as_json_and_as_tables(command):
    status, output, _ = command("design", "tilt", TMY3, "--roof", 23, "--json")
    study = json.loads(output)
    assert (status, len(study["monthly_tilt"])) == (0, 12)
    energy = study["kwh_m2"]
    assert energy["horizontal"] < energy["roof"] < energy["latitude"] < energy["annual"] < energy["monthly"]
    assert (
        f"{study['annual_tilt']:g}° for sunlight and {study['pv_annual_tilt']:g}° for PV"
        in command("design", "tilt", TMY3)[1]
    )


def test_brighter_ground_makes_the_best_tilt_steeper(command):
    dark, snow = (
        json.loads(command("design", "tilt", *MEANS, "--albedo", one, "--json")[1]) for one in (0, 0.7)
    )
    assert snow["annual_tilt"] > dark["annual_tilt"] + 5


def test_yield_takes_several_surfaces_and_a_module(command):
    surfaces = ("--surface", "0,180,10", "90,180,5", "--surface", "90,90,5")
    flat, *walls = json.loads(command("design", "yield", *MEANS, *surfaces, "--module", "10,0", "--json")[1])[
        "surfaces"
    ]
    assert flat["pv_kwh"] == pytest.approx(flat["kwh_m2"] * 10 * 0.10)
    assert sorted(wall["azimuth"] for wall in walls) == [90, 180]
    assert "December" in command("design", "yield", *MEANS, *surfaces)[1]


def test_ridge_takes_several_tilts(command):
    flat, steep = json.loads(command("design", "ridge", *MEANS, "--tilt", 0, 60, "--json")[1])["ridges"]
    assert flat["yield_gain_pct"] == 0
    assert steep["yield_gain_pct"] == pytest.approx(100 + 2 * steep["irradiation_change_pct"], abs=0.01)
    assert "all headings" in command("design", "ridge", *MEANS, "--tilt", 30, "--heading", "any")[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("tilt", "no-such.epw"), "cannot be read"),
        (("tilt", MEANS[0]), "--latitude"),
        (("tilt", MEANS[0], "--latitude", 95), "latitude is 95"),
        (("tilt", MEANS[0], "--latitude", -39.9), "southern latitude"),
        (("tilt", *MEANS, "--model", "perez"), "use hay, isotropic"),
        (("tilt", *MEANS, "--azimuth", -30), "south is 180"),
        (("tilt", *MEANS, "--albedo", 20), "0 to 1"),
        (("tilt", *MEANS, "--roof", "nan"), "0 to 90"),
        (("tilt", *MEANS, "--module", "21"), "such as 21,-0.35"),
        (("tilt", *MEANS, "--type", "unglazed", "--fluid-temp", 30), "need hourly weather"),
        (("tilt", *MEANS, "--horizon", "180:10"), "need hourly weather"),
        (("tilt", *MEANS, "--horizon", "no-such.hor"), "cannot be read"),
        (("tilt", *MEANS, "--eta0", 75), "eta0 is 75.0: give a share"),
        (("tilt", *MEANS, "--rows", 3, "--row-pitch", 1, "--length", 2), "collide"),
        (("tilt", *MEANS, "--collector", "roof"), "only a station's folder"),
        (("yield", *MEANS, "--surface", "30,180"), "TILT,AZIMUTH,AREA"),
        (("yield", *MEANS, "--surface", "30,180,-1"), "area is -1"),
        (("ridge", *MEANS, "--tilt", 90), "0 to 89"),
        (("ridge", *MEANS, "--tilt", 30, "--heading", "south"), "or any"),
    ],
)
def test_a_wrong_study_is_refused_with_the_cause(command, arguments, cause):
    status, output, errors = command("design", *arguments)
    assert (status, output) == (2, "")
    assert cause in errors


def test_a_station_that_has_not_been_run_is_no_weather(command, tmp_path):
    write_settings(tmp_path)
    status, _, errors = command("design", "tilt", tmp_path)
    assert status == 2
    assert "tiltcore run" in errors


def test_adjust_records_corrects_and_warns(command, tmp_path):
    station = write_settings(tmp_path, RACKS)
    assert command("adjust", tmp_path, "yard", 20, "--on", "2024-03-01")[0] == 0
    assert "corrects the 20°" in command("adjust", tmp_path, "yard", 25.5, "--on", "2024-03-01")[2]
    assert "Warning" not in command("adjust", tmp_path, "roof", 60, "--on", "2024-03-01")[2]
    assert "makes 2 in twelve months" in command("adjust", tmp_path, "roof", 30, "--on", "2024-09-01")[2]
    assert "future" in command("adjust", tmp_path, "roof", 60, "--on", "2099-01-01")[2]
    assert "taken back" in command("adjust", tmp_path, "roof", 30, "--on", "2099-01-01")[2]
    with reading(station) as store:
        assert recorded_moves(store, "roof") == [(date(2024, 3, 1), 60), (date(2024, 9, 1), 30)]
        assert recorded_moves(store, "yard") == [(date(2024, 3, 1), 25.5)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("shed", 30), 'it has "roof", "yard"'),
        (("roof", 45), "its positions are 30, 60"),
        (("yard", 55), "its range is 0 to 50"),
        (("yard", 120), "0 (flat) to 90"),
        (("yard", "nan"), "0 (flat) to 90"),
        (("yard", 20, "--on", "0024-03-01"), "the day of the move"),
        (("yard", 20, "--on", "03/01/2024"), "not a date"),
    ],
)
def test_an_impossible_move_is_refused_and_nothing_is_recorded(command, tmp_path, arguments, cause):
    station = write_settings(tmp_path, RACKS)
    status, _, errors = command("adjust", tmp_path, *arguments)
    assert status == 2
    assert cause in errors
    assert not station.store_path.exists()


def test_a_sensor_on_the_collector_is_modelled_at_the_tilt_it_had(command, tmp_path):
    riding = f'[[planes]]\nname = "poa"\ncollector = "roof"\n{RACKS}'
    folder = make_station(tmp_path, f'{THREE}, poa = "poa"', more=riding)
    for name, first, tilt in (("a.csv", "2024-11-01", 30), ("b.csv", "2024-11-03", 60)):
        save_frame(folder, name, simulated_clear_days(first, 2, "10min", tilt))

    def errors_pct():
        stages.ingest(load_station(folder))
        errors = (
            read_table(folder, "errors").query("model == 'isotropic' and sky == 'all'").set_index("period")
        )
        return errors.nrmse_pct[["2024-11-02", "2024-11-03"]].tolist()

    assert errors_pct()[1] > 5
    command("adjust", folder, "roof", 60, "--on", "2024-11-03")
    assert max(errors_pct()) < 0.2


def test_a_negative_tilt_is_recorded_and_a_sensor_on_the_collector_leans_with_it(command, tmp_path):
    planes = (
        '[[planes]]\nname = "poa"\ncollector = "roof"\n[[planes]]\nname = "north"\ntilt = 25\nazimuth = 0\n'
    )
    more = f'{planes}[[collectors]]\nname = "roof"\ntilt = 30\nmin_tilt = -30'
    folder = make_station(tmp_path, f'{THREE}, poa = "poa", north = "north"', more=more)
    days = simulated_clear_days("2024-06-01", 2, "10min", 0)
    save_frame(folder, "a.csv", days.assign(north=days.poa))
    assert command("adjust", folder, "roof", -25, "--on", "2024-05-01")[0] == 0
    assert "its range is -30 to 90" in command("adjust", folder, "roof", -35)[2]
    stages.ingest(folder)
    modelled = read_table(folder, "modelled").pivot(
        index=["start", "model"], columns="plane", values="modelled_w_m2"
    )
    assert len(modelled) > 100
    assert modelled.poa.tolist() == pytest.approx(modelled.north.tolist(), abs=0.01)


def test_tilt_takes_a_collector_for_heat_in_rows_behind_a_horizon(command):
    keys = ("--type", "flat-plate", "--fluid-temp", 60, "--rows", 4, "--row-pitch", 3, "--length", 2)
    keys += ("--horizon", "90:10,270:5", "--min-tilt", -10, "--max-tilt", 50)
    _, output, notes = command("design", "tilt", TMY3, *keys, "--json")
    study = json.loads(output)
    assert (study["energy"], study["rows"], study["has_horizon"], max(study["monthly_tilt"])) == (
        "heat",
        4,
        True,
        50,
    )
    assert study["light_annual_tilt"] < study["annual_tilt"] < 30
    assert len(study["curve_kwh_m2"]) == len(study["curve_tilts"]) == 181
    assert "Typical flat-plate figures" in notes
