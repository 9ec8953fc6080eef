"""Real files of the networks, against pvlib's readers."""

import gzip

import numpy as np
import pandas as pd
import pytest
from pvlib import iotools

from schemas.errors import LogError
from tests.logs.support import read_file
from tests.support import shared


def assert_same(found, frame, fills=()):
    assert found.times == list(frame.index.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%S"))
    assert not found.rejected
    for channel, values in found.values.items():
        ours = np.array(values, float)
        np.testing.assert_array_equal(np.where(np.isin(ours, fills), np.nan, ours), frame[channel])


def test_bsrn():
    path = shared("stations", "qiqihar", "inbox", "qiq0524.dat.gz")
    found = read_file(path, zone="+08:00", columns={})
    assert_same(found, iotools.read_bsrn(path)[0], fills=(-999, -99.9))
    assert (found.stream.default_stamp, list(found.values)) == ("start", ["ghi", "dni", "dhi", "temp_air"])


def test_a_lost_line_of_bsrn_shifts_nothing(read):
    lines = gzip.decompress(shared("stations", "qiqihar", "inbox", "qiq0124.dat.gz").read_bytes()).split(
        b"\n"
    )
    start = lines.index(b"*C0100") + 1
    whole = read(b"\n".join([*lines[: start + 8], b""]), columns={})
    damaged = read(b"\n".join([*lines[: start + 3], *lines[start + 4 : start + 8], b""]), columns={})
    assert damaged["dhi"] == whole["dhi"][:1] + whole["dhi"][2:]
    assert list(damaged.rejected) == [start + 3]


@pytest.mark.parametrize(
    ("name", "reader"),
    [("surfrad-slv16001.dat", iotools.read_surfrad), ("abq19056.dat", iotools.read_solrad)],
)
def test_noaa(name, reader):
    path = shared("formats", name)
    assert_same(read_file(path, zone="-07:00", columns={}), reader(path)[0], fills=(-9999.9,))


def test_srml():
    path = shared("formats", "SRML-day-EUPO1801.txt")
    frame = iotools.read_srml(path).rename(columns={"ghi_0": "ghi", "dni_0": "dni"})
    found = read_file(path, zone="America/Los_Angeles", columns={})
    assert_same(found, frame.shift(freq=pd.Timedelta(minutes=1)))  # pvlib labels the start of each minute
    assert found.stream.default_stamp == "end"


def test_midc_keeps_standard_time_in_summer():
    path = shared("formats", "midc_20181014.txt")
    frame = iotools.read_midc(path).rename(columns={"Global PSP [W/m^2]": "ghi"})
    assert_same(read_file(path, zone="America/Denver", columns={"ghi": "Global PSP"}), frame)


def test_a_file_of_another_format_is_held(read):
    with pytest.raises(LogError, match='format = "bsrn"'):
        read("time,ghi\n2024-06-21 12:00,1\n", format="bsrn")


def test_uscrn_needs_no_columns(tmp_path):
    cells = "99999 20240621 {} 20240621 1200 3 -105.00 40.00 21.5 0.0 {} 0 30.1 C 0 40 0 -99.000 -9999.0 1000 0 1.5 0"
    widths = (5, 8, 4, 8, 4, 6, 7, 7, 7, 7, 6, 1, 7, 1, 1, 5, 1, 7, 7, 5, 1, 6, 1)
    rows = (
        " ".join(map(str.rjust, cells.format(*one).split(), widths)) for one in ((1900, 800), (1905, 810))
    )
    (path := tmp_path / "CRNS0101-05.txt").write_text("\n".join([*rows, ""]))
    found, frame = read_file(path, zone="-07:00", columns={}), iotools.read_crn(path)
    assert_same(found, frame)
    assert found.values.keys() == {"ghi", "temp_air"}
