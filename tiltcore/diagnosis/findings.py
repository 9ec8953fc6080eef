"""Keeps the stored findings up to date with the record and the settings."""

import json

from schemas.settings import Station
from tiltcore.store import days
from tiltcore.store import findings as queries
from tiltcore.store.connection import Store, refresh_rows
from tiltcore.versioning import code_digest

_EVERY_DAY = (-(2**31), 2**31 - 1)


def update_findings(station: Station, store: Store) -> None:
    """Every kind but `stale`, which alone depends on the time."""
    logged = queries.logged_channels(store)
    names = [name for name in station.channels if name in logged]
    basis = [code_digest(), names, [[log.files, list(log.columns)] for log in station.logs]]
    settings = [
        station.site.model,
        station.alerts.max_daily_error_pct,
        [[log.stamp, log.clock] for log in station.logs],
    ]
    state = {"basis": basis, "settings": settings, "revision": days.revision(store)}
    seen = json.loads(store.get_meta("findings_under") or "{}")
    if seen == state:
        return
    from tiltcore.diagnosis.search import search

    span, findings, undecided = days.day_span(store), [], []
    with store.transaction():
        if seen.get("basis") != basis:
            queries.forget_evidence(store, _EVERY_DAY)
        if span and names:
            changed = queries.changed_days(store, seen["revision"]) if seen.get("basis") == basis else span
            book = search(station, store, names, span, changed)
            findings, undecided = book.findings, book.undecided
        queries.replace_findings(store, [finding.row() for finding in findings], stale=False)
        refresh_rows(store, "undecided", undecided)
        store.set_meta("findings_under", json.dumps(state))
