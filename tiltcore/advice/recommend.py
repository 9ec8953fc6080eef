"""The recommend step: the stored weather becomes tilts and schedules, and those become advice.

Both functions return at once if their inputs have not changed, before pandas is imported.
"""

from datetime import date

from schemas.settings import Station
from tiltcore.advice.moves import position_on
from tiltcore.store.connection import Store, append_rows, refresh_rows, replace_rows
from tiltcore.store.hours import tracked_model
from tiltcore.store.moves import recorded_moves
from tiltcore.store.tilts import sky_hours_digest
from tiltcore.studies import advised_month, first_day
from tiltcore.versioning import inputs_digest

_TILT_INPUTS, _ADVICE_INPUTS, _NO_ADVICE_NOTE = "tilt_inputs", "advice_inputs", "advice_shortfall"


def update_tilts(station: Station, store: Store) -> None:
    """Bring tilts, schedules, curves and earnings up to date. With nothing new, nothing is written."""
    moves = {one.name: recorded_moves(store, one.name) for one in station.collectors}
    weather = (sky_hours_digest(store), _typical_year_stamp(station), tracked_model(station, store))
    digest = inputs_digest(station.site, station.collectors, moves, weather)
    if store.get_meta(_TILT_INPUTS) == digest:
        return
    from tiltcore.advice.record import read_record
    from tiltcore.advice.tilts import collector_years

    record = read_record(station, store)
    rows = collector_years(record, moves)
    with store.transaction():
        replace_rows(store, "collector_years", rows)
        store.set_meta(_NO_ADVICE_NOTE, record.no_advice_note or "")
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
    from tiltcore.advice.monthly import advise

    advice, states = advise(station, store, positions, today, store.get_meta(_NO_ADVICE_NOTE))
    with store.transaction():
        append_rows(store, "advice", advice)
        refresh_rows(store, "collectors", states)
        store.set_meta(_ADVICE_INPUTS, digest)
    return [row["message"] for row in advice]


def _typical_year_stamp(station: Station) -> tuple[int, int] | None:
    """A file that has gone is reported where it is read."""
    path = station.folder / (station.site.typical_year or "")
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None
