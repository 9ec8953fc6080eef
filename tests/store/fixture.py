"""Writes the fixture of the present format from simulated logs. Run it once, when a format is released."""

import gzip
import json
import shutil
import tempfile
from datetime import date
from pathlib import Path

from tests.stations import SITE, THREE, make_station, rows, save_frame, simulated_clear_days, write_log
from tests.support import tiltcore
from tiltcore import load_station, read_table, stages
from tiltcore.store import reading
from tiltcore.store.opening import FORMAT_VERSION
from tiltcore.store.tables import table_names

TODAY = date(2024, 7, 3)
MORE = """[[planes]]
name = "poa"
collector = "roof"
[[collectors]]
name = "roof"
tilt = 30
positions = [15, 30, 35, 45]"""


def tables_as_text(folder, names):
    return {name: read_table(folder, name).map(str).to_dict("list") for name in names}


def simulate(folder):
    """A gap, a conflict, a fill value, a rejected row, a held file, a move, and two months' advice."""
    make_station(folder, THREE + ', poa = "poa"', SITE + '\nname = "Simulated"\nsimulated = true', more=MORE)
    days = simulated_clear_days("2024-06-20", 12, "30min")
    save_frame(folder, "a.csv", days.drop(days.loc["2024-06-24 08:00":"2024-06-24 16:00"].index))
    disputed = rows("2024-06-22 12:00", ["500,-9999,100,500"])
    write_log(folder, "b.csv", [*disputed, "noon,1,2,3,4"], "time,ghi,dni,dhi,poa")
    write_log(folder, "c.csv", rows("2024-06-23 12:00", [1]), "time,wind")
    tiltcore("adjust", folder, "roof", 35, "--on", "2024-06-20").check_returncode()
    for today in (date(2024, 6, 23), TODAY):
        stages.run(folder, today=today)


def main():
    home = Path(__file__).parent / f"format-{FORMAT_VERSION}"
    home.mkdir()
    with tempfile.TemporaryDirectory() as name:
        simulate(folder := Path(name))
        with reading(load_station(folder)) as store:
            names = table_names(store)
        tables = json.dumps(tables_as_text(folder, names)).encode()
        shutil.copy(folder / "station.toml", home)
        (home / "tables.json.gz").write_bytes(gzip.compress(tables))
        (home / "tiltcore.duckdb.gz").write_bytes(gzip.compress((folder / "tiltcore.duckdb").read_bytes()))


if __name__ == "__main__":
    main()
