"""Marks the days that a change of samples can affect."""

from schemas._station import Station
from tiltcore.quality._timing import REACH_S
from tiltcore.solar._calendar import day_at
from tiltcore.store._days import mark_stale
from tiltcore.store._ledger import stamp_span_ms
from tiltcore.store._store import Store


def touch_stamps(station: Station, store: Store, first_ms: int, last_ms: int) -> None:
    zone = station.site.zone
    mark_stale(store, day_at(first_ms / 1000 - REACH_S, zone), day_at(last_ms / 1000 + REACH_S, zone))


def touch_source(station: Station, store: Store, source_id: int, from_line: int = 0) -> None:
    if span_ms := stamp_span_ms(store, source_id, from_line):
        touch_stamps(station, store, *span_ms)
