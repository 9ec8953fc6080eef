"""Marks the days that a change of samples can affect."""

from schemas.settings import Station
from tiltcore.quality import REACH_S
from tiltcore.solar import day_at
from tiltcore.store.connection import Store
from tiltcore.store.days import mark_stale
from tiltcore.store.ledger import stamp_span_ms


def mark_stamps_stale(station: Station, store: Store, first_ms: int, last_ms: int) -> None:
    zone = station.site.zone
    mark_stale(store, day_at(first_ms / 1000 - REACH_S, zone), day_at(last_ms / 1000 + REACH_S, zone))


def mark_source_stale(station: Station, store: Store, source_id: int, from_line: int = 0) -> None:
    if span_ms := stamp_span_ms(store, source_id, from_line):
        mark_stamps_stale(station, store, *span_ms)
