"""Works the derived tables out again for the days that are stale, a run of days to each transaction."""

import json
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from schemas._station import Station
from tiltcore.quality._merge import SampleRows
from tiltcore.record._derive import Derived, Setup, derive_days
from tiltcore.record._recipe import origins_of
from tiltcore.solar._calendar import day_at, day_start_s
from tiltcore.store import _days, _ledger
from tiltcore.store._integrate import integrate
from tiltcore.store._moves import mount_of
from tiltcore.store._store import Store

METHOD_VERSION = 1  # raise it when a change of method alters derived rows: every store then recomputes
_SAMPLES_AT_ONCE = 200_000
_DAYS_AT_ONCE = 190
_FAR = 2**31 - 1


def refresh(station: Station, store: Store) -> list[int]:
    """Returns the days that were worked out."""
    origins = origins_of(_ledger.sources(store))
    logged = {name for origin in origins.values() for name in origin.conversions}
    ids = {
        name: number
        for name, number in _ledger.channel_ids(store).items()
        if name in logged & {*station.channels}
    }
    _notice_changed_settings(station, store, sorted(ids))
    _fit_days_to_samples(station, store)
    stale = _days.stale_days(store)
    if not stale:
        return []
    mounts = {plane.name: mount_of(plane, station, store) for plane in station.planes}
    setup = Setup(station.site, mounts, origins, ids)
    for derived in _derived_ahead(store, setup, _runs_of_days(station, store, stale)):
        _write(store, setup, derived)
    return stale


def _derived_ahead(store: Store, setup: Setup, runs: Iterator[tuple[int, int]]) -> Iterator[Derived]:
    """NumPy and DuckDB both release the interpreter, so the next days are worked out while these are written."""
    with ThreadPoolExecutor(max_workers=1) as worker:
        pending: deque[Future[Derived]] = deque()
        for first, last in runs:
            samples = _samples_around(store, setup, first, last)
            pending.append(worker.submit(derive_days, setup, samples, first, last))
            if len(pending) > 1:
                yield pending.popleft().result()
        yield pending.popleft().result()


def _notice_changed_settings(station: Station, store: Store, channels: list[str]) -> None:
    ridden = {plane.collector for plane in station.planes}
    basis = {
        "method": METHOD_VERSION,
        "channels": channels,
        "site": station.site.model_dump(mode="json", exclude={"name", "model", "typical_year", "simulated"}),
        "planes": [plane.model_dump() for plane in station.planes],
        "collectors": [(one.name, one.azimuth, one.tilt) for one in station.collectors if one.name in ridden],
    }
    if store.recall("derived_under") != (text := json.dumps(basis)):
        with store.transaction():
            _days.forget_days(store)
            store.remember("derived_under", text)


def _fit_days_to_samples(station: Station, store: Store) -> None:
    stamps_ms, had, zone = _ledger.stamp_span_ms(store), _days.day_span(store), station.site.zone
    # A reading's middle lies within half an hour of its stamp.
    wanted = stamps_ms and (
        day_at(stamps_ms[0] / 1000 - 1860, zone),
        day_at(stamps_ms[1] / 1000 + 1860, zone),
    )
    if wanted == had:
        return
    with store.transaction():
        if had and not (wanted and wanted[0] <= had[0] and had[1] <= wanted[1]):
            _days.forget_days(store)
        if wanted:
            _days.add_days(store, *wanted)


def _runs_of_days(station: Station, store: Store, days: list[int]) -> Iterator[tuple[int, int]]:
    """Adjoining days, few enough that memory stays flat however long or dense the record."""
    edges_ms = (day_start_s(day, station.site.zone) * 1000 for day in (days[0] - 1, days[-1] + 2))
    samples_on = _ledger.samples_by_utc_day(store, *edges_ms)
    first, samples = days[0], 0
    for day, following in zip(days, [*days[1:], _FAR], strict=True):
        samples += samples_on.get(day, 0)
        if following != day + 1 or samples >= _SAMPLES_AT_ONCE or day - first >= _DAYS_AT_ONCE:
            yield first, day
            first, samples = following, 0


def _samples_around(store: Store, setup: Setup, first_day: int, last_day: int) -> SampleRows:
    zone = setup.site.zone
    table = _ledger.samples_between(
        store, day_start_s(first_day - 1, zone) * 1000, day_start_s(last_day + 2, zone) * 1000
    )
    source, line, stamp_ms = (
        table[name].to_numpy().astype(np.int64, copy=False) for name in ("source", "line", "stamp_ms")
    )
    values = {name: table[f"v{number}"].to_numpy() for name, number in setup.channel_ids.items()}
    return SampleRows(source, line, stamp_ms, values)


def _write(store: Store, setup: Setup, derived: Derived) -> None:
    first, last, zone = derived.first_day, derived.last_day, setup.site.zone
    with store.transaction():
        _days.delete_derived(store, first, last, day_start_s(first, zone), day_start_s(last + 1, zone))
        integrate(store, derived.intervals, derived.hours, list(setup.channel_ids), first, last)
        for table, rows in derived.tables:
            store.insert(f"internal.{table}", rows)
        _days.mark_derived(store, first, last)
