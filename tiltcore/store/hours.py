"""Reads the hourly tables that tilts and validation are worked out from."""

from typing import TYPE_CHECKING

from schemas.channels import SITE_MODEL
from schemas.settings import Station
from tiltcore.store.connection import Store

if TYPE_CHECKING:
    import pandas as pd


def sky_hours(store: Store) -> "pd.DataFrame":
    """The whole record as SKY_HOURS, in time order."""
    return store.frame("SELECT * FROM internal.sky_hours ORDER BY start_s")


def tracked_model(station: Station, store: Store) -> str:
    """The model that is tracked and that advises.

    "best" is the published one with the lowest nRMSE, averaged over the planes, or coupled until there are scores.
    """
    if station.site.model != "best":
        return station.site.model
    best: str | None = store.value(
        """SELECT model FROM (
            SELECT model, sqrt(avg(error_mw * error_mw)) / avg(measured_mw) AS nrmse
            FROM internal.hour_errors WHERE model != ? GROUP BY model, plane
        ) GROUP BY model ORDER BY round(avg(nrmse), 7), model""",
        [SITE_MODEL],
    )
    return best or "coupled"
