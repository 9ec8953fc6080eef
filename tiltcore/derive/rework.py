"""Recomputes the derived tables for some days, with one transaction for each batch of consecutive days."""

from collections import Counter, deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa

from schemas.settings import Station
from tiltcore.derive.days import Derived, Setup, derive_days
from tiltcore.derive.events import ClockPeriod, channels_by_clock, logged_periods
from tiltcore.derive.read_settings import origins_of
from tiltcore.quality import SampleRows
from tiltcore.solar import day_start_s
from tiltcore.store import days as _days
from tiltcore.store.connection import Store
from tiltcore.store.integration import integrate
from tiltcore.store.moves import mount_of
from tiltcore.store.samples import sample_rows, samples_between, samples_by_utc_day

_ROWS_AT_ONCE = 200_000
_VALUES_AT_ONCE = 800_000  # so a station with many channels takes no more memory
_DAYS_AT_ONCE = 190
_DAY_MS = 86_400_000
_FAR = 2**31 - 1


def rework_days(station: Station, store: Store, days: list[int], channel_ids: Mapping[str, int]) -> None:
    """Replace the derived rows of these days, which are in rising order."""
    mounts = {plane.name: mount_of(plane, station, store) for plane in station.planes}
    setup = Setup(station.site, mounts, channel_ids, station.channel_types, station.corrections)
    for derived in _derived_ahead(store, setup, _runs_of_days(store, setup, days)):
        _write(store, setup, derived)


def _derived_ahead(store: Store, setup: Setup, runs: Iterator[tuple[int, int]]) -> Iterator[Derived]:
    """NumPy and DuckDB both release the interpreter, so the next days are computed while these are written."""
    with ThreadPoolExecutor(max_workers=1) as worker:
        pending: deque[Future[Derived]] = deque()
        for first, last in runs:
            samples = [
                _samples_on_clock(store, {name: setup.channel_ids[name] for name in names}, periods)
                for clock, names in channels_by_clock(setup.corrections, setup.channel_ids).items()
                if (periods := logged_periods(clock, *_window_ms(setup, first, last)))
            ]
            source_ids = {int(one) for rows in samples for one in np.flatnonzero(np.bincount(rows.source))}
            origins = origins_of(_days.sources_by_id(store, source_ids))
            pending.append(worker.submit(derive_days, setup, samples, origins, first, last))
            if len(pending) > 1:
                yield pending.popleft().result()
        yield pending.popleft().result()


def _runs_of_days(store: Store, setup: Setup, days: list[int]) -> Iterator[tuple[int, int]]:
    """Yield the first and last of consecutive days, few enough that memory does not grow with the record."""
    samples_on: Counter[int] = Counter()
    for clock in channels_by_clock(setup.corrections, setup.channel_ids):
        for first_ms, end_ms, shift_ms in logged_periods(clock, *_window_ms(setup, days[0], days[-1])):
            counts = samples_by_utc_day(store, first_ms, end_ms)
            samples_on.update({day + shift_ms // _DAY_MS: count for day, count in counts.items()})
    most_rows = min(_ROWS_AT_ONCE, _VALUES_AT_ONCE // max(len(setup.channel_ids), 1))
    first, samples = days[0], 0
    for day, following in zip(days, [*days[1:], _FAR], strict=True):
        samples += samples_on[day]
        if following != day + 1 or samples >= most_rows or day - first >= _DAYS_AT_ONCE:
            yield first, day
            first, samples = following, 0


def _window_ms(setup: Setup, first_day: int, last_day: int) -> tuple[int, int]:
    """Return the start of the day before these, and the end of the day after."""
    zone = setup.site.zone
    return day_start_s(first_day - 1, zone) * 1000, day_start_s(last_day + 2, zone) * 1000


def _samples_on_clock(store: Store, channel_ids: Mapping[str, int], periods: list[ClockPeriod]) -> SampleRows:
    """Return the samples of these periods, with corrected stamps."""
    tables = [samples_between(store, one.first_ms, one.end_ms) for one in periods]
    rows = sample_rows(pa.concat_tables(tables), channel_ids)
    shift_ms = np.repeat([one.shift_ms for one in periods], [len(one) for one in tables])
    return replace(rows, stamp_ms=rows.stamp_ms + shift_ms)


def _write(store: Store, setup: Setup, derived: Derived) -> None:
    first, last, zone = derived.first_day, derived.last_day, setup.site.zone
    with store.transaction():
        _days.delete_derived(store, first, last, day_start_s(first, zone), day_start_s(last + 1, zone))
        summed = [name for name in setup.channel_ids if setup.channel_types[name].is_irradiance]
        integrate(store, derived.intervals, derived.hours, summed, first, last)
        for table, rows in derived.tables:
            store.insert(f"internal.{table}", rows)
        _days.mark_derived(store, first, last)
