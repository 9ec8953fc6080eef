"""Campbell's web API, against a stand-in built from the CR1000 manual. No real logger was tried."""

import json
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

from schemas.settings import load_station
from tests.sources.servers import WebHandler
from tests.sources.support import (
    HEADER,
    failure,
    fetch,
    first_and_sum,
    ghi,
    inbox,
    rows,
    stamp,
    tables,
    tables_of_file,
    unix_time,
)
from tiltcore.onboarding import init_station

FIELDS = [
    {"name": "SlrkW_Avg", "type": "xsd:float", "units": "kW/m^2", "process": "Avg"},
    {"name": "AirT", "type": "xsd:float", "units": "Deg C", "process": "Smp"},
]


def records(first, end, first_number):
    return [
        {"time": stamp(minute).isoformat(), "no": number % 2**32, "vals": [round(ghi(minute) / 1000, 4), 15]}
        for number, minute in enumerate(range(first, end), first_number)
    ]


@pytest.fixture
def logger(serve):
    table = SimpleNamespace(records=[], fields=FIELDS, page_size=250, says_more=True)

    class Logger(WebHandler):
        def do_GET(self):
            query = dict(parse_qsl(urlsplit(self.path).query))
            if not self.path.startswith("/?command=DataQuery") or query["uri"] != "dl:OneMin":
                self.answer(200, b"<html>Unrecognized request</html>")
                return
            if query["mode"] == "since-record":  # a number that is not in the table gives all of it
                places = (place for place, one in enumerate(table.records) if one["no"] == int(query["p1"]))
                found = table.records[next(places, 0) :]
            else:
                found = [one for one in table.records if one["time"] >= query["p1"]]
            head = {"environment": {"station_name": "roof", "table_name": "OneMin"}, "fields": table.fields}
            more = {"more": len(found) > table.page_size} if table.says_more else {}
            text = json.dumps({"head": head, "data": found[: table.page_size]} | more)
            self.answer(200, text.replace('"bare NAN"', "NAN").encode())

    table.server = serve("http", handler=Logger)
    table.server.url = f"campbell+{table.server.url}"
    table.station = table.server.station("/OneMin", files="inbox/*.dat", columns={"ghi": "SlrkW_Avg"})
    return table


def stamps_held(station):
    lines = [line for _, text in sorted(inbox(station).items()) for line in text.splitlines()[4:]]
    return [line.split('"')[1] for line in lines]


def test_tables_equal_a_local_file_after_an_outage_and_a_reset(logger, tmp_path):
    logger.records = records(0, 300, 7)
    fetch(logger.station)
    logger.records = records(0, 900, 7)
    logger.server.cut_after_bytes = 500
    failure(logger.station)
    logger.server.cut_after_bytes = None
    fetch(logger.station)
    logger.records = records(900, 1440, 0)
    assert "it was reset" in fetch(logger.station)
    assert tables(logger.station) == tables_of_file(tmp_path / "local", HEADER + rows(0, 1440))


def test_only_new_records_are_fetched(logger):
    logger.records = records(0, 1000, 0)
    fetch(logger.station)
    logger.records, logger.server.sent_bytes = records(0, 1005, 0), 0
    assert fetch(logger.station) == ""
    assert logger.server.sent_bytes < 1000
    assert len(stamps_held(logger.station)) == 1005


@pytest.mark.parametrize(("page_size", "says_more"), [(1, True), (7, True), (7, False), (1000, False)])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (records(0, 20, 0), records(20, 25, 0)),  # reset
        (records(0, 20, 0), records(20, 60, 0)),  # reset, and past the old number again
        (records(0, 20, 2**32 - 30), records(0, 60, 2**32 - 30)),  # the numbers wrap
        (records(0, 20, 2**32 - 10), records(0, 60, 2**32 - 10)),
        (records(0, 20, 0), records(40, 60, 40)),  # the table has filled up
        (records(30, 50, 0), records(0, 10, 0)),  # reset, with the clock set back
        (records(0, 20, 0), []),
    ],
)
def test_each_record_is_held_once(logger, before, after, page_size, says_more):
    logger.page_size, logger.says_more = page_size, says_more
    for logger.records in (before, after, after):
        fetch(logger.station)
    expected = dict.fromkeys(record["time"].replace("T", " ") for record in before + after)
    assert stamps_held(logger.station) == list(expected)


def test_a_new_program_starts_a_new_file(logger, tmp_path):
    logger.records = records(0, 700, 0)
    fetch(logger.station)
    logger.fields = FIELDS[::-1]
    logger.records = [record | {"vals": record["vals"][::-1]} for record in records(700, 1440, 0)]
    fetch(logger.station)
    assert sorted(inbox(logger.station)) == ["OneMin-earlier0001.dat", "OneMin.dat"]
    assert tables(logger.station) == tables_of_file(tmp_path / "local", HEADER + rows(0, 1440))


def test_missing_values_and_a_torn_last_line(logger):
    logger.records = records(0, 4, 0)
    for record, value in zip(logger.records, ("NAN", "bare NAN", None), strict=False):
        record["vals"][0] = value
    fetch(logger.station)
    whole = inbox(logger.station)["OneMin.dat"]
    assert [line.split(",")[2] for line in whole.splitlines()[4:]] == ['"NAN"', '"NAN"', '"NAN"', "0.0"]
    (logger.station.folder / "inbox" / "OneMin.dat").write_bytes(whole[:-4].encode())
    fetch(logger.station)
    assert inbox(logger.station) == {"OneMin.dat": whole}


def test_a_wrong_table_is_named(logger):
    assert 'has a table "Hourly"' in failure(logger.server.station("/Hourly"))


def test_init_makes_a_station_with_the_right_sums(logger, tmp_path):
    logger.records, logger.page_size = records(0, 3 * 1440, 0), 2000
    init_station(
        tmp_path / "s", [f"{logger.server.url}/OneMin"], latitude=47, longitude=15, timezone="+01:00"
    )
    station = load_station(tmp_path / "s")
    logger.records = records(0, 4 * 1440, 0)
    assert first_and_sum(station) == pytest.approx(
        (unix_time(-1), sum(map(ghi, range(4 * 1440))) / 60), abs=0.1
    )
    assert list(inbox(station)) == ["OneMin.dat"]
