"""However the logs arrive, and whatever they hold, the search ends with the same result."""

import pandas as pd
import pytest

from tests.diagnosis.faults import examine, query, replaced, shifted, times, undecided
from tests.stations import THREE, make_station, rows, save_frame, simulated_clear_days, write_log

TABLES = ("internal.findings WHERE kind != 'stale'", "undecided", "site_corrections", "modelled")
PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'


def test_findings_and_the_site_model_equal_those_of_a_run_from_scratch(bench, tmp_path):
    log = times(bench.log, bench.plane, (1, 0.88), *bench.days)
    log = replaced(log, str(log.index[len(log) // 9].date()), str(log.index[len(log) // 8].date()), ghi=0)
    log = shifted(log, 60, str(log.index[-len(log) // 8].date()))
    planes = {bench.plane: bench.facing}
    whole, pieces = (bench.real.write(tmp_path / name, log, planes=planes) for name in ("whole", "pieces"))
    assert {"drift", "dead", "clock-shift"} <= set(examine(whole).kind)

    header, *lines = (pieces / "inbox/0.csv").read_text(encoding="utf-8").splitlines()
    (pieces / "inbox/0.csv").unlink()
    cuts = [int(share * len(lines)) for share in (0, 0.103, 0.47, 0.95)] + [len(lines) - 5, len(lines)]
    for number in (2, 0, 1, 3, 4):
        write_log(pieces, f"0-{number}.csv", lines[cuts[number] : cuts[number + 1]], header)
        examine(pieces)
    for table in TABLES:
        found, expected = (query(one, f"SELECT * FROM {table} ORDER BY ALL") for one in (pieces, whole))
        pd.testing.assert_frame_equal(found, expected, check_exact=True, obj=table)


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


@pytest.mark.parametrize("channels", [["dni"], ["dhi"], ["poa", "dni", "dhi"]])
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
    assert {kind for kind, _ in undecided(tmp_path)} == {
        "clock-shift",
        "orientation",
        "drift",
        "scale",
        "model-error",
    }
