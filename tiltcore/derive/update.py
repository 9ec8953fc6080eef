"""Finds the days whose derived rows are out of date, after new samples or new settings."""

import json

from schemas.settings import Correction, Station
from tiltcore.derive.events import channels_by_clock, corrected_spans_ms
from tiltcore.quality import REACH_S
from tiltcore.solar import DAY_MS, day_at
from tiltcore.store import Store, days, ledger
from tiltcore.versioning import code_digest

_MIDDLE_TO_STAMP_S = 31 * 60  # at most: half an hourly step, and a minute of rounding
_YEAR_MS = 365 * DAY_MS


def refresh(station: Station, store: Store) -> list[int]:
    """Recompute the days that are out of date, and return them."""
    logged = ledger.logged_channels(store)
    ids = {
        name: number
        for name, number in ledger.channel_ids(store).items()
        if name in logged & {*station.channels}
    }
    _notice_changed_settings(station, store, sorted(ids))
    _fit_days_to_samples(station, store, list(ids))
    _notice_changed_events(station, store)
    if stale := days.stale_days(store):
        from tiltcore.derive.recompute import recompute_days  # heavy, and a run with nothing new has no need

        recompute_days(station, store, stale, ids)
    return stale


def mark_stamps_stale(station: Station, store: Store, first_ms: int, last_ms: int) -> None:
    """Mark the days that a change of the samples with these stamps can affect."""
    _mark_corrected_stale(station, store, station.corrections, first_ms, last_ms)


def _mark_corrected_stale(
    station: Station, store: Store, corrections: list[Correction], first_ms: int, last_ms: int
) -> None:
    for clock in channels_by_clock(corrections, station.channels):
        for first, last in corrected_spans_ms(clock, first_ms, last_ms):
            _mark_span_stale(station, store, first / 1000, last / 1000)


def _mark_span_stale(station: Station, store: Store, first_s: float, last_s: float) -> None:
    zone = station.site.zone
    days.mark_stale(store, day_at(first_s - REACH_S, zone), day_at(last_s + REACH_S, zone))


def mark_source_stale(station: Station, store: Store, source_id: int, from_line: int = 0) -> None:
    if span_ms := ledger.stamp_span_ms(store, source_id, from_line):
        mark_stamps_stale(station, store, *span_ms)


def _notice_changed_settings(station: Station, store: Store, channels: list[str]) -> None:
    ridden = {plane.collector for plane in station.planes}
    basis = {
        "method": code_digest(),
        "channels": channels,
        "site": station.site.model_dump(
            mode="json", exclude={"name", "model", "typical_year", "credit", "simulated"}
        ),
        "planes": [plane.model_dump() for plane in station.planes],
        "collectors": [(one.name, one.azimuth, one.tilt) for one in station.collectors if one.name in ridden],
    }
    if store.get_meta("derived_under") != (text := json.dumps(basis)):
        with store.transaction():
            days.forget_days(store)
            store.set_meta("derived_under", text)


def _notice_changed_events(station: Station, store: Store) -> None:
    """Mark the days of each correction that was added or removed; for a clock, those before and after the shift."""
    current = station.corrections
    applied = [Correction(*one) for one in json.loads(store.get_meta("corrections") or "[]")]
    if current == applied:
        return
    changed = {*current} ^ {*applied}
    with store.transaction():
        for first_s, last_s, is_clock in {(one.first_s, one.last_s, bool(one.shift_s)) for one in changed}:
            if is_clock:
                for corrections in (applied, current):
                    _mark_corrected_stale(station, store, corrections, first_s * 1000, (last_s + 1) * 1000)
            else:
                _mark_span_stale(station, store, first_s, last_s)
        store.set_meta("corrections", json.dumps(current))


def _corrected_span_ms(station: Station, store: Store, channels: list[str]) -> tuple[int, int] | None:
    """Return the first and the last stamp of the record, after the clock's corrections."""
    in_use_ms, stamps_ms = ledger.stamp_span_ms(store), []
    if not any(one.shift_s for one in station.corrections):
        return in_use_ms
    for clock in channels_by_clock(station.corrections, channels or station.channels):
        for first_ms, end_ms, shift_ms in clock:
            # Files dated by a clock that was reset are stored, but used only if an event moves them by years.
            if in_use_ms and abs(shift_ms) < _YEAR_MS:
                first_ms, end_ms = max(first_ms, in_use_ms[0]), min(end_ms, in_use_ms[1] + 1)
            stamps_ms += [one + shift_ms for one in days.first_and_last_stamp_ms(store, first_ms, end_ms)]
    return (min(stamps_ms), max(stamps_ms)) if stamps_ms else None


def _fit_days_to_samples(station: Station, store: Store, channels: list[str]) -> None:
    """Make the list of days match the span of the samples. If that has shrunk, every day is recomputed."""
    stamps_ms = _corrected_span_ms(station, store, channels)
    had, zone = days.day_span(store), station.site.zone
    wanted = stamps_ms and (
        day_at(stamps_ms[0] / 1000 - _MIDDLE_TO_STAMP_S, zone),
        day_at(stamps_ms[1] / 1000 + _MIDDLE_TO_STAMP_S, zone),
    )
    if wanted == had:
        return
    with store.transaction():
        if had and not (wanted and wanted[0] <= had[0] and had[1] <= wanted[1]):
            days.forget_days(store)
        if wanted:
            days.add_days(store, *wanted)
