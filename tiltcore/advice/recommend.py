"""The recommend step: the stored weather becomes tilts and schedules, and those become advice.

Each half first looks whether its inputs have changed, and only then imports its work.
"""

from datetime import date

from schemas.settings import Station
from tiltcore.advice.calendar import advised_month, first_day
from tiltcore.advice.position import position_on
from tiltcore.store.connection import Store, append_rows, refresh_rows, replace_rows
from tiltcore.store.hours import tracked_model
from tiltcore.store.moves import recorded_moves
from tiltcore.store.tilts import sky_hours_digest
from tiltcore.versioning import inputs_digest

_TILT_INPUTS, _ADVICE_INPUTS, _SHORTFALL = "tilt_inputs", "advice_inputs", "advice_shortfall"


def update_tilts(station: Station, store: Store) -> None:
    """Bring tilts, schedules, curves and earnings up to date. With nothing new, nothing is written."""
    moves = {one.name: recorded_moves(store, one.name) for one in station.collectors}
    weather = (sky_hours_digest(store), _typical_year_stamp(station), tracked_model(station, store))
    digest = inputs_digest(station.site, station.collectors, moves, weather)
    if store.get_meta(_TILT_INPUTS) == digest:
        return
    from tiltcore.advice.collector_years import collector_years
    from tiltcore.advice.record import read_record

    record = read_record(station, store)
    rows = collector_years(record, moves)
    with store.transaction():
        replace_rows(store, "collector_years", rows)
        store.set_meta(_SHORTFALL, record.shortfall or "")
        store.set_meta(_TILT_INPUTS, digest)


def issue_advice(station: Station, store: Store, today: date) -> list[str]:
    """Issue the advice that is due and return it in words. Call `update_tilts` first.

    Advice is for today's month or, from the 25th, for the next. Once issued, it is never rewritten.
    """
    month = advised_month(today)
    positions = {one: position_on(store, one, max(today, first_day(month))) for one in station.collectors}
    digest = inputs_digest(store.get_meta(_TILT_INPUTS), month, positions)
    if store.get_meta(_ADVICE_INPUTS) == digest:
        return []
    from tiltcore.advice.advice import advise

    advice, standing = advise(station, store, positions, today, store.get_meta(_SHORTFALL))
    with store.transaction():
        append_rows(store, "advice", advice)
        refresh_rows(store, "collectors", standing)
        store.set_meta(_ADVICE_INPUTS, digest)
    return [row["message"] for row in advice]


def _typical_year_stamp(station: Station) -> tuple[int, int] | None:
    """A file that has gone is reported where it is read."""
    path = station.folder / (station.site.typical_year or "")
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None
