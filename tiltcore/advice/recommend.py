"""The recommend step: the stored weather becomes tilts and schedules, and those become advice.

Each part returns at once if its inputs have not changed, before pandas is imported.

Only a user's correction can replace advice. To tell one from an upgrade and from new readings, the settings, the
earlier moves and the hourly weather are noted whenever advice is issued or reviewed. Settings and moves are compared
with that note at any time. The weather is compared only under the same code, because an upgrade may change it.
"""

import json
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from schemas.settings import Collector, Log, SourceKeys, Station
from schemas.settings.horizon import skyline_of
from tiltcore.advice.moves import position_on
from tiltcore.store import (
    Store,
    append_rows,
    count_corrected_hours,
    horizon_shade,
    label_old_advice,
    mark_replaced,
    recorded_moves,
    refresh_rows,
    replace_rows,
    save_advised_hours,
    shaded_sensors,
    sky_hours_digest,
    stored_sweeps,
    tracked_model,
)
from tiltcore.studies import advised_month, first_day
from tiltcore.versioning import code_digest, inputs_digest

_TILT_INPUTS, _ADVICE_INPUTS, _NO_ADVICE_NOTE = "tilt_inputs", "advice_inputs", "advice_shortfall"
_LAST_REVIEW = "advice_review"
_FEWEST_CORRECTED_HOURS = 3  # a new reading can change the flags of the one or two before it
_NO_BEARING_ON_TILTS: dict[str, Any] = {
    "alerts": True,
    "collectors": True,
    "events": True,
    "site": {"name", "credit", "simulated"},
    "logs": {"__all__": set(SourceKeys.model_fields)},
}


def update_tilts(station: Station, store: Store) -> None:
    """Bring tilts, schedules, curves and earnings up to date. With nothing new, nothing is written."""
    collectors = [
        (one, _settings_digest(station, one), recorded_moves(store, one.name)) for one in station.collectors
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
        if not no_advice_note and (advice or corrected or _is_new_code(store)):
            _note_review(station, store, today)
        store.set_meta(_ADVICE_INPUTS, digest)
    return [row["message"] for row in advice]


class _Review(NamedTuple):
    """When advice was last issued or reviewed, under which code, and each collector's `_inputs_digest` then."""

    on: str
    code: str
    inputs: dict[str, str]


def corrected_collectors(station: Station, store: Store) -> set[str]:
    """Return the names of the collectors whose settings, moves or weather the user has corrected."""
    last = _last_review(store)
    if last is None:  # as in a store of format 1, whose settings had no events and only plain collectors
        is_corrected = any(event.actions for event in station.events) or _has_new_log_settings(station, store)
        return {one.name for one in station.collectors if is_corrected or not one.is_plain}
    if last.code == code_digest() and count_corrected_hours(store) >= _FEWEST_CORRECTED_HOURS:
        return {one.name for one in station.collectors}
    on = date.fromisoformat(last.on)
    return {
        one.name
        for one in station.collectors
        if last.inputs.get(one.name) != _inputs_digest(station, store, one, on)
    }


def needs_review(station: Station, store: Store) -> bool:
    """Whether `issue_advice` should run now and not wait for its month: after a correction or an upgrade."""
    return _is_new_code(store) or bool(corrected_collectors(station, store))


def _is_new_code(store: Store) -> bool:
    """Whether this version of the code has yet to note a review."""
    last = _last_review(store)
    return last is None or last.code != code_digest()


def _note_review(station: Station, store: Store, today: date) -> None:
    inputs = {one.name: _inputs_digest(station, store, one, today) for one in station.collectors}
    store.set_meta(_LAST_REVIEW, json.dumps(_Review(today.isoformat(), code_digest(), inputs)))
    save_advised_hours(store)


def _settings_digest(station: Station, collector: Collector) -> str:
    """Return a digest of what the user has set, and of the files named. It does not depend on the code."""
    settings = [
        station.model_dump(mode="json", exclude_unset=True, exclude=_NO_BEARING_ON_TILTS),
        collector.model_dump(mode="json", exclude_unset=True, exclude={"area"}),
        # What the events do: a note, or their order in the file, corrects nothing.
        station.corrections,
        skyline_of(station, collector),
        _file_digest(station.folder / (station.site.typical_year or "")),
    ]
    return xxhash.xxh3_128_hexdigest(json.dumps(settings, sort_keys=True).encode())


def _inputs_digest(station: Station, store: Store, collector: Collector, on: date) -> str:
    """A move dated before the review corrects where the collector stood. A later one is just a move."""
    moves = [
        (move.on.isoformat(), move.tilt_deg) for move in recorded_moves(store, collector.name) if move.on < on
    ]
    return xxhash.xxh3_128_hexdigest(json.dumps([_settings_digest(station, collector), moves]).encode())


def _has_new_log_settings(station: Station, store: Store) -> bool:
    """Whether a log is now read otherwise than under format 1, as with another unit, scale or clock."""
    old_logs = [Log.model_validate(one["log"]) for one in json.loads(store.get_meta("format_1_logs") or "[]")]
    reading_keys = {"columns", "clock", "stamp"}
    for log in station.logs:
        earlier = [old.model_dump(include=reading_keys) for old in old_logs if old.files == log.files]
        if earlier and log.model_dump(include=reading_keys) not in earlier:
            return True
    return False


def _last_review(store: Store) -> _Review | None:
    text = store.get_meta(_LAST_REVIEW)
    return _Review(*json.loads(text)) if text else None


def _file_digest(path: Path) -> str | None:
    """A file that cannot be read is reported where it is parsed."""
    try:
        return xxhash.xxh3_128_hexdigest(path.read_bytes())
    except OSError:
        return None
