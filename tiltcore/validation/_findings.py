"""Keeps the stored findings up to date with the record and the settings."""

import json

from schemas._station import Station
from tiltcore.store import _days
from tiltcore.store import _findings as queries
from tiltcore.store._store import Store
from tiltcore.store._tilts import refresh_rows

METHOD_VERSION = 1  # raise it when a change of method alters evidence or findings, so that stores recompute
_EVERY_DAY = (-(2**31), 2**31 - 1)


def update_findings(station: Station, store: Store) -> None:
    """Every kind but `stale`, which alone depends on the time."""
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
    from tiltcore.validation._search import search

    span, findings, undecided = _days.day_span(store), [], []
    with store.transaction():
        if seen.get("basis") != basis:
            queries.forget_evidence(store, _EVERY_DAY)
        if span and names:
            changed = queries.changed_days(store, seen["revision"]) if seen.get("basis") == basis else span
            book = search(station, store, names, span, changed)
            findings, undecided = book.findings, book.undecided
        queries.replace_findings(store, [finding.row() for finding in findings], stale=False)
        refresh_rows(store, "undecided", undecided)
        store.remember("findings_under", json.dumps(state))
