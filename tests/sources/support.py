"""Made-up logs, and stations that fetch them."""

import json
import math
import os
from datetime import datetime, timedelta, timezone
from itertools import count

import duckdb

from schemas.settings import load_station
from tiltcore import stages
from tiltcore.sources import fetch_logs

HEADER = "time,Global,Air\n"
FIRST_STAMP = datetime(2024, 6, 1, 0, 1)
_SECONDS = count(1_700_000_000, 10)


def stamp(minute):
    return FIRST_STAMP + timedelta(minutes=minute)


def unix_time(minute):
    return int(stamp(minute).replace(tzinfo=timezone(timedelta(hours=1))).timestamp())


def ghi(minute):
    return round(max(0, -800 * math.cos(minute * math.tau / 1440)) * (0.9 + minute % 7 / 70), 1)


def rows(first, end):
    return "".join(f"{stamp(minute)},{ghi(minute)},{15 + minute % 9}\n" for minute in range(first, end))


def write(path, text):
    """Each write gets a later time, since servers give it in whole seconds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    os.utime(path, (next(_SECONDS),) * 2)


def make_station(folder, *logs, **keys):
    """Each of `logs` holds the keys of a [[logs]] table. `keys` make one more."""
    text = '[station]\nlatitude = 47.0\nlongitude = 15.0\ntimezone = "+01:00"\n'
    for log in (*logs, keys) if keys else logs:
        given = {"files": "inbox/*.csv", "columns": {"ghi": "Global"}} | log
        columns = given.pop("columns")
        text += "[[logs]]\n" + _toml(given) + "[logs.columns]\n" + _toml(columns)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "station.toml").write_text(text, encoding="utf-8")
    return load_station(folder)


def _toml(keys):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)


def fetch(station):
    """Fetch, which must succeed. Returns the messages."""
    fetched = fetch_logs(station)
    assert fetched.failed == ()
    return " ".join(fetched.messages)


def failure(station):
    """Fetch, which must fail. Returns the reason."""
    (state,) = fetch_logs(station).failed
    return state.reason


def inbox(station):
    files = (path for path in (station.folder / "inbox").rglob("*") if path.is_file())
    return {
        path.relative_to(station.folder / "inbox").as_posix(): path.read_bytes().decode() for path in files
    }


def tables(station):
    """Ingest, and return the tables that do not name files."""
    assert stages.ingest(station).held == {}
    with duckdb.connect(station.store_path, read_only=True) as store:
        return {
            name: store.sql(f"SELECT * FROM {name} ORDER BY ALL").df().to_csv()
            for name in ("readings", "hourly", "daily", "conflicts")
        }


def tables_of_file(folder, text, **keys):
    """The tables of a station that reads `text` as a local file."""
    write(folder / "inbox" / "log.csv", text)
    return tables(make_station(folder, keys))


def first_and_sum(station):
    """Ingest, and return the start of the first reading in Unix time, and the sum of global in Wh/m²."""
    assert stages.ingest(station).held == {}
    with duckdb.connect(station.store_path, read_only=True) as store:
        query = "SELECT epoch(min(start)), sum(value * minutes / 60) FROM readings WHERE channel = 'ghi'"
        return store.sql(query).fetchall()[0]
