from functools import cache

import pytest

from tests.diagnosis.faults import Bench, Real, with_plane


@pytest.fixture(scope="session")
def real(tmp_path_factory):
    """A real station by name, examined once."""
    return cache(lambda name: Real(name, tmp_path_factory.mktemp("real")))


@pytest.fixture(scope="session")
def hourly(real, tmp_path_factory):
    """Albuquerque's measured year."""
    station, days = real("albuquerque"), ("2020-04-01", "2020-05-31")
    return Bench(station, station.log, "south35", (35, 180), days, tmp_path_factory.mktemp("hourly"))


@pytest.fixture(scope="session")
def minutes(real, tmp_path_factory):
    """Qiqihar's measured minutes, with a computed plane: no long real minute log has one."""
    station, days = real("qiqihar"), ("2024-03-06", "2024-04-10")
    log = with_plane(station, station.log["2024-02-15":"2024-04-25"], "south45", 45, 180)
    return Bench(station, log, "south45", (45, 180), days, tmp_path_factory.mktemp("minutes"))


@pytest.fixture(params=["hourly", "minutes"])
def bench(request):
    return request.getfixturevalue(request.param)
