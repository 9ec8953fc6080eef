"""However the logs arrive, and whatever they hold, the search ends with the same result."""

import pandas as pd
import pytest

from tests.diagnosis.faults import examine, query, replaced, shifted, simulated, times, write_station
from tests.stations import THREE, make_station, rows, save_frame, simulated_clear_days, write_log

TABLES = ("internal.findings WHERE kind != 'stale'", "undecided", "shade", "errors_without_faults")
PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'


def test_findings_equal_those_of_a_run_from_scratch(tmp_path):
    log = times(simulated(step="10min", wall=(110, 150, 30)), "poa", (1, 0.85), "2024-03-01", "2024-04-10")
    log = shifted(replaced(log, "2024-02-12", "2024-02-13", ghi=0), 60, "2024-04-25")[:"2024-05-10 12:35"]
    whole, pieces = (write_station(tmp_path / name, log) for name in ("whole", "pieces"))
    assert {"drift", "dead", "clock-shift", "shade"} <= set(examine(whole).kind)

    header, *lines = (pieces / "inbox/log.csv").read_text(encoding="utf-8").splitlines()
    (pieces / "inbox/log.csv").unlink()
    cuts = [int(share * len(lines)) for share in (0, 0.103, 0.47, 0.95)] + [len(lines) - 2, len(lines)]
    for number in (2, 0, 1, 3, 4):
        write_log(pieces, f"{number}.csv", lines[cuts[number] : cuts[number + 1]], header)
        examine(pieces)
    for table in TABLES:
        found, expected = (query(one, f"SELECT * FROM {table} ORDER BY ALL") for one in (pieces, whole))
        pd.testing.assert_frame_equal(found, expected, check_exact=True, obj=table)


def test_new_minutes_on_a_long_sound_record_start_no_search(tmp_path, monkeypatch):
    log = simulated(step="10min")
    examine(write_station(tmp_path, log[:"2024-05-01 09:00"]))
    monkeypatch.setattr("tiltcore.diagnosis.search.diagnose", pytest.fail)
    save_frame(tmp_path, "new.csv", log["2024-05-01 09:10":"2024-05-01 11:00"])
    assert examine(tmp_path).empty


@pytest.mark.parametrize(
    ("latitude", "zone", "first"),
    [
        (78, "Asia/Shanghai", "2024-06-10"),
        (78, "Asia/Shanghai", "2024-12-10"),
        (0, "Asia/Shanghai", "2024-03-10"),
        (-32, "Australia/Perth", "2009-03-20"),  # the end of summer time
    ],
)
def test_simulated_sound_days_raise_nothing_anywhere(tmp_path, latitude, zone, first):
    site = f'latitude = {latitude}\nlongitude = 116\ntimezone = "{zone}"\nmodel = "isotropic"'
    make_station(tmp_path, f'{THREE}, poa = "poa"', site, 'clock = "+08:00"', PLANE)
    save_frame(tmp_path, "a.csv", simulated_clear_days(first, 20, "10min", latitude=latitude))
    assert list(examine(tmp_path).message) == []


@pytest.mark.parametrize("channels", [["dni"], ["dhi"], ["poa"], ["poa", "dni", "dhi"]])
def test_simulated_sound_days_raise_nothing_with_few_sensors(tmp_path, channels):
    columns = ", ".join(f'{name} = "{name}"' for name in channels)
    make_station(tmp_path, columns, more=PLANE if "poa" in channels else "")
    save_frame(tmp_path, "a.csv", simulated_clear_days("2024-05-01", 10, "10min")[channels])
    assert list(examine(tmp_path).message) == []


@pytest.mark.parametrize("first", ["2024-06-21 12:00", "2024-06-21 00:01"])
def test_a_few_minutes_decide_nothing(tmp_path, first):
    make_station(tmp_path, 'ghi = "ghi", poa = "poa"', more=PLANE)
    write_log(tmp_path, "a.csv", rows(first, ["10,9", "11,10", "12,11"]), "time,ghi,poa")
    assert list(examine(tmp_path).kind) == []
    assert set(query(tmp_path, "SELECT kind FROM undecided").kind) == {
        "clock-shift",
        "orientation",
        "drift",
        "scale",
        "model-error",
    }
