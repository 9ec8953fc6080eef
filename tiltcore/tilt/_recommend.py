"""The recommend step: the stored weather becomes tilts and schedules, and those become advice.

Each half first looks whether its inputs have changed, and only then imports its work.
"""

from datetime import date

import xxhash

from schemas._station import Station
from tiltcore.store._hours import tracked_model
from tiltcore.store._moves import recorded_moves
from tiltcore.store._store import Store
from tiltcore.store._tilts import append_rows, refresh_rows, replace_rows, sky_hours_digest
from tiltcore.tilt._calendar import advised_month, first_day
from tiltcore.tilt._position import position_on

_METHOD = 1  # raise it with any change to how tilts or plans are found: every store then works them out anew
_TILT_INPUTS, _ADVICE_INPUTS, _SHORTFALL = "tilt_inputs", "advice_inputs", "advice_shortfall"


def update_tilts(station: Station, store: Store) -> None:
    """Bring tilts, schedules, curves and earnings up to date. With nothing new, nothing is written."""
    moves = {one.name: recorded_moves(store, one.name) for one in station.collectors}
    weather = (sky_hours_digest(store), _typical_year_stamp(station), tracked_model(station, store))
    digest = _digest(station.site, station.collectors, moves, weather)
    if store.recall(_TILT_INPUTS) == digest:
        return
    from tiltcore.tilt._collector_years import collector_years
    from tiltcore.tilt._record import read_record

    record = read_record(station, store)
    rows = collector_years(record, moves)
    with store.transaction():
        replace_rows(store, "collector_years", rows)
        store.remember(_SHORTFALL, record.shortfall or "")
        store.remember(_TILT_INPUTS, digest)


def issue_advice(station: Station, store: Store, today: date) -> list[str]:
    """Issue the advice that is due and return it in words. Call `update_tilts` first.

    Advice is for today's month or, from the 25th, for the next. Once issued, it is never rewritten.
    """
    month = advised_month(today)
    positions = {one: position_on(store, one, max(today, first_day(month))) for one in station.collectors}
    digest = _digest(store.recall(_TILT_INPUTS), month, positions)
    if store.recall(_ADVICE_INPUTS) == digest:
        return []
    from tiltcore.tilt._advice import advise

    advice, standing = advise(station, store, positions, today, store.recall(_SHORTFALL))
    with store.transaction():
        append_rows(store, "advice", advice)
        refresh_rows(store, "collectors", standing)
        store.remember(_ADVICE_INPUTS, digest)
    return [row["message"] for row in advice]


def _typical_year_stamp(station: Station) -> tuple[int, int] | None:
    """A file that has gone is reported where it is read."""
    path = station.folder / (station.site.typical_year or "")
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None


def _digest(*inputs: object) -> str:
    return xxhash.xxh3_128_hexdigest(repr((_METHOD, inputs)).encode())
