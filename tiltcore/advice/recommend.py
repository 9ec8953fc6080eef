"""The recommend step: the stored weather becomes tilts and schedules, and those become advice.

Both functions return at once if their inputs have not changed, before pandas is imported.
"""

from datetime import date

from schemas.settings import Station
from tiltcore.advice.corrections import corrected_collectors, is_new_code, note_review, settings_digest
from tiltcore.advice.moves import position_on
from tiltcore.store.connection import Store, append_rows, refresh_rows, replace_rows
from tiltcore.store.hours import tracked_model
from tiltcore.store.moves import recorded_moves
from tiltcore.store.tilts import (
    horizon_shade,
    label_old_advice,
    mark_replaced,
    shaded_sensors,
    sky_hours_digest,
    stored_sweeps,
)
from tiltcore.studies import advised_month, first_day
from tiltcore.versioning import inputs_digest

_TILT_INPUTS, _ADVICE_INPUTS, _NO_ADVICE_NOTE = "tilt_inputs", "advice_inputs", "advice_shortfall"


def update_tilts(station: Station, store: Store) -> None:
    """Bring tilts, schedules, curves and earnings up to date. With nothing new, nothing is written."""
    collectors = [
        (one, settings_digest(station, one), recorded_moves(store, one.name)) for one in station.collectors
    ]
    weather = (sky_hours_digest(store), tracked_model(station, store))
    digest = inputs_digest(collectors, weather, horizon_shade(station, store), shaded_sensors(store))
    if store.get_meta(_TILT_INPUTS) == digest:
        return
    from tiltcore.advice.record import read_record
    from tiltcore.advice.tilts import collector_years
    from tiltcore.studies import SweepCache

    record, sweeps = read_record(station, store), SweepCache(stored_sweeps(store))
    rows = collector_years(record, sweeps)
    with store.transaction():
        replace_rows(store, "collector_years", rows)
        if sweeps.used.keys() != sweeps.earlier.keys():
            replace_rows(
                store, "sweep_sums", [{"digest": key, "kwh_m2": sums} for key, sums in sweeps.used.items()]
            )
        store.set_meta(_NO_ADVICE_NOTE, record.no_advice_note or "")
        store.set_meta(_TILT_INPUTS, digest)


def issue_advice(station: Station, store: Store, today: date) -> list[str]:
    """Issue the advice that is due and return it in words. Call `update_tilts` first.

    Advice is for today's month or, from the 25th, for the next. It is issued again only if the user has corrected
    the settings or the record, and it then loses more than `min_gain_pct` or can no longer be followed.
    """
    month = advised_month(today)
    positions = {one: position_on(store, one, max(today, first_day(month))) for one in station.collectors}
    digest = inputs_digest(store.get_meta(_TILT_INPUTS), month, positions)
    if store.get_meta(_ADVICE_INPUTS) == digest:
        return []
    from tiltcore.advice.monthly import advise

    no_advice_note = store.get_meta(_NO_ADVICE_NOTE)
    with store.transaction():
        for collector in station.collectors:
            label_old_advice(store, collector)
        corrected = corrected_collectors(station, store)
        advice, states = advise(station, store, positions, today, no_advice_note, corrected)
        for row in advice:
            mark_replaced(store, row["collector"], row["month"], today)
        append_rows(store, "advice", advice)
        refresh_rows(store, "collectors", states)
        # While the record is too short for advice, as after `forget`, a correction is kept for later.
        if not no_advice_note and (advice or corrected or is_new_code(store)):
            note_review(station, store, today)
        store.set_meta(_ADVICE_INPUTS, digest)
    return [row["message"] for row in advice]
