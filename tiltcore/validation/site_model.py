"""Keeps the site model's rows up to date. A day's prediction depends on earlier days, so a change runs forwards."""

import numpy as np

from schemas.settings import Station
from tiltcore.store import days, site
from tiltcore.store.connection import Row, Store, refresh_rows
from tiltcore.validation.site_fit import PAST_DAYS, SPREADS, predict
from tiltcore.versioning import code_digest


def update_site_model(station: Station, store: Store) -> None:
    method, _, seen = (store.get_meta("site_model_under") or "").partition(":")
    seen_revision = int(seen) if method == code_digest() else -1
    if seen_revision == days.revision(store):
        return
    first_day, span = days.first_day_changed_since(store, seen_revision), days.day_span(store)
    corrections = []
    with store.transaction():
        if span and first_day is not None and station.planes:
            site.forget_site_rows(store, first_day)
            for plane in station.planes:
                corrections += _update_plane(store, plane.name, first_day)
            days.mark_changed(store, first_day, span[1])
        refresh_rows(store, "site_corrections", corrections)
        store.set_meta("site_model_under", f"{code_digest()}:{days.revision(store)}")


def _update_plane(store: Store, plane: str, first_day: int) -> list[Row]:
    """Returns the corrections of the plane's latest day."""
    hours = site.hours_with_past(store, plane, first_day, PAST_DAYS)
    if not len(hours["day"]):
        return []
    modelled, shares = predict(hours)
    if np.isnan(modelled[-1]):
        return []
    is_known = ~np.isnan(modelled)
    site.add_site_rows(store, plane, first_day, hours["start_s"][is_known], np.round(modelled[is_known], 3))
    return [
        {"plane": plane, "term": term, "correction_pct": round(100 * share, 2), "day": int(hours["day"][-1])}
        for term, share in zip(SPREADS, shares.tolist(), strict=True)
    ]
