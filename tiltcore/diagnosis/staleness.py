"""Finds the channels whose readings have stopped coming."""

from datetime import datetime

import numpy as np

from schemas.settings import Station
from schemas.text import listed
from tiltcore.diagnosis.finding import Finding, chart_of
from tiltcore.solar import day_at, day_start_s, sun_at
from tiltcore.store import findings as queries
from tiltcore.store.connection import Store

_DAY_S = 86400


def update_staleness(station: Station, store: Store, now: datetime) -> None:
    """Channels that stopped together are one finding. It goes when readings come again."""
    now_s = int(now.timestamp()) // 60 * 60
    today_s = day_start_s(day_at(now_s, station.site.zone), station.site.zone)
    findings = [
        # Counted in whole days once it is old, so that another run on the same day changes nothing.
        _finding(station, store, names, (end_s, today_s if now_s - end_s > _DAY_S else now_s))
        for end_s, names in stopped_channels(station, store, now_s).items()
    ]
    queries.replace_findings(store, [finding.row(station) for finding in findings], stale=True)


def stopped_channels(station: Station, store: Store, now_s: int) -> dict[int, list[str]]:
    """The channels that have been silent for too long, by the end of their last reading."""
    limit_s = 60 * station.alerts.stale_after_minutes
    latest = {last.channel: last for last in queries.last_readings(store)}
    stopped: dict[int, list[str]] = {}
    for name in (name for name in station.channels if name in latest):
        _, end_s, step_s, logs_by_day = latest[name]
        silent_s = _sunlit_s(station, end_s, now_s) if logs_by_day else now_s - end_s
        # An hourly mean cannot be written until its hour is over.
        if silent_s > limit_s + step_s - 60:
            with_others = next((other_s for other_s in stopped if abs(other_s - end_s) <= limit_s), end_s)
            stopped.setdefault(with_others, []).append(name)
    return stopped


def _sunlit_s(station: Station, first_s: int, end_s: int) -> int:
    """Time with the sun above 10°, within the last three days. A longer silence counts whole."""
    if end_s - first_s > 3 * _DAY_S:
        return end_s - first_s
    sun = sun_at(np.arange(first_s, end_s, 60), station.site.latitude, station.site.longitude)
    return 60 * int(np.count_nonzero(sun.up > np.sin(np.radians(10))))


def _finding(station: Station, store: Store, names: list[str], period_s: tuple[int, int]) -> Finding:
    def local(instant_s: int) -> datetime:
        return datetime.fromtimestamp(instant_s, station.site.zone)

    minutes = round((period_s[1] - period_s[0]) / 60)
    logged = dict(queries.recent_coverage(store, names[0], period_s[0]))
    hours_s = range(min(logged), min(period_s[1], period_s[0] + _DAY_S), 3600)
    chart = chart_of(
        f"The last readings of {names[0]}",
        ("Hour", "Minutes logged"),
        [f"{local(hour_s):%Y-%m-%dT%H:%M}" for hour_s in hours_s],
        {names[0]: (np.array([logged.get(hour_s, 0.0) for hour_s in hours_s]), "bars")},
    )
    message = (
        f"No reading of {listed(names)} since {local(period_s[0]):%Y-%m-%d %H:%M}. Check the logger, and that its "
        "files still reach the inbox."
    )
    return Finding("stale", names, period_s, minutes, message, True, chart)
