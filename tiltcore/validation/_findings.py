"""Looks through the whole record for faults, from causes to symptoms, and stores one finding for each."""

import json
from datetime import datetime

from schemas._station import Station
from tiltcore.store import _days
from tiltcore.store import _findings as queries
from tiltcore.store._hours import tracked_model
from tiltcore.store._store import Store
from tiltcore.store._tilts import refresh_rows
from tiltcore.validation._clock import find_clock_shifts
from tiltcore.validation._components import find_closure, find_tracker_off
from tiltcore.validation._evidence import Evidence, gather_evidence
from tiltcore.validation._finding import Casebook
from tiltcore.validation._level import find_levels
from tiltcore.validation._model_error import find_model_errors
from tiltcore.validation._orientation import find_orientations
from tiltcore.validation._outages import find_dead, find_gaps, find_stuck
from tiltcore.validation._record import load_record
from tiltcore.validation._scale import find_wrong_units
from tiltcore.validation._snow import (
    confirm_white_ground,
    find_covered_sensors,
    find_snow_cover,
    suspect_white_ground,
)

METHOD_VERSION = (
    1  # raise it when a change of method alters evidence or findings: every store then recomputes
)
_EVERY_DAY = (-(2**31), 2**31 - 1)


def update_findings(station: Station, store: Store, now: datetime) -> None:
    """Every kind but `stale`. These depend on the record alone, whatever the time is `now`."""
    logged = queries.logged_channels(store)
    names = [name for name in station.channels if name in logged]
    basis = [METHOD_VERSION, names, [[log.files, list(log.columns)] for log in station.logs]]
    settings = [
        station.site.model,
        station.alerts.max_daily_error_pct,
        [[log.stamp, log.clock] for log in station.logs],
    ]
    state = {"basis": basis, "settings": settings, "revision": _days.revision(store)}
    seen = json.loads(store.recall("findings_under") or "{}")
    if seen == state:
        return
    span, findings, undecided = _days.day_span(store), [], []
    with store.transaction():
        if seen.get("basis") != basis:
            queries.forget_evidence(store, _EVERY_DAY)
        if span and names:
            changed = queries.changed_days(store, seen["revision"]) if seen.get("basis") == basis else span
            book = Casebook(load_record(station, store, span, names))
            _examine(book, gather_evidence(book.record, store, changed))
            find_model_errors(book, store, tracked_model(station, store))
            findings, undecided = book.findings, book.undecided
        queries.replace_findings(store, [finding.row() for finding in findings], stale=False)
        refresh_rows(store, "undecided", undecided)
        store.remember("findings_under", json.dumps(state))


def _examine(book: Casebook, evidence: Evidence) -> None:
    """The order matters: a shifted clock also fails closure, and a turned sensor also seems to drift."""
    find_clock_shifts(book, evidence)
    find_stuck(book)
    find_wrong_units(book)
    find_snow_cover(book)
    find_tracker_off(book)
    find_closure(book)
    white_ground = suspect_white_ground(book, evidence)
    unproven_turns = find_orientations(book, evidence)
    confirm_white_ground(book, white_ground)
    find_covered_sensors(book, evidence)
    find_levels(book, evidence, unproven_turns)
    find_dead(book)
    find_gaps(book)
