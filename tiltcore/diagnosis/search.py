"""The diagnosis of a whole record, and the upkeep of the stored findings."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.flags import BAD, Flag
from schemas.settings import Station
from tiltcore.diagnosis import episodes, outages, signals, snow, tracker, verdicts
from tiltcore.diagnosis.changes import find_changes
from tiltcore.diagnosis.clock import correct_clock_shifts, report_clocks
from tiltcore.diagnosis.record import NOT_MEASURED, Grid, Readings, Record, record_of
from tiltcore.diagnosis.shade import ShadeMap, learn_shade, report_shade, shade_grid, shade_rows
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.solar import Mount, day_at, day_start_s, months_of
from tiltcore.store import Store, days, mount_of, refresh_rows, replace_rows, tracked_model
from tiltcore.store import findings as queries
from tiltcore.versioning import inputs_digest

_SHORT_RECORD_DAYS, _LONG_RECORD_DAYS = 3, 60
_EVENING_S = 21 * 3600


def diagnose(
    record: Record, fine_grid: Grid, fine: Mapping[str, Readings], unfit: Sequence[str] = ()
) -> tuple[Diagnosis, dict[str, ShadeMap]]:
    """Return the findings of a record, and each sensor's shade. `fine` has its latest readings at a shorter step.

    The planes in `unfit` are reported, and compared with nothing.
    """
    diagnosis, shade = Diagnosis(record), dict[str, ShadeMap]()
    # Each of these has a sign that no other fault gives: the time of dawn, the night, or a value that no sky can have.
    correct_clock_shifts(diagnosis)
    signals.find_swapped_columns(diagnosis)
    signals.find_swapped_plane(diagnosis)
    units = signals.find_wrong_units(diagnosis)
    signals.find_offsets(diagnosis)
    signals.find_caps(diagnosis)
    dark_s = outages.remove_dark_hours(diagnosis)
    tracker.find_unshaded_diffuse(diagnosis)
    dropouts = outages.find_dropouts(
        diagnosis, dark_s, [one for one in record.channels if one != record.direct]
    )
    if unfit:
        verdicts.report_unfit(diagnosis, unfit)
    episodes.find_hoar_frost(diagnosis, sign=1)

    # Shade and the lasting errors bend each other's fit, so shade is learned again after each correction.
    def learn() -> None:
        shade.update(learn_shade(diagnosis, diagnosis.record.at_shorter_step(fine_grid, fine)))

    learn()
    episodes.find_hoar_frost(diagnosis, sign=-1)
    tracker.find_tracker_off(diagnosis)
    dropouts += outages.find_dropouts(
        diagnosis, dark_s, [one for one in record.channels if one == record.direct]
    )
    changes, series = find_changes(diagnosis, after_change=learn)
    # Whatever was fitted to a plane that still does not follow its model is not to be believed.
    if more := [one.comparison.sensors[0] for one in series if one.is_unfit]:
        return diagnose(record, fine_grid, fine, [*unfit, *more])
    for name, lost_s in dropouts:
        outages.report_dropouts(diagnosis, name, lost_s)
    report_clocks(diagnosis)
    report_shade(diagnosis, shade)
    for unit in units:
        verdicts.report_unit(diagnosis, unit)
    for change in verdicts.joined(changes):
        verdicts.report_change(diagnosis, change)

    # What is left of each comparison lasts for hours or a few days.
    snow.find_snow_on_the_ground(diagnosis)
    for one in series:
        snow.find_snow_on_sensors(diagnosis, one)
        episodes.find_episodes(diagnosis, one)
        verdicts.report_irregular(diagnosis, one)
    episodes.report_frost(diagnosis)
    outages.find_outages(diagnosis, dark_s)
    verdicts.note_unchecked(diagnosis, series)
    return diagnosis, shade


def update_findings(station: Station, store: Store) -> None:
    """Search the record for every kind but `stale`, which alone depends on the time."""
    logs = [(log.files, log.stamp, log.clock, list(log.columns)) for log in station.logs]
    settings = inputs_digest(
        station.site, station.planes, station.corrections, logs, station.alerts.max_daily_error_pct
    )
    seen = json.loads(store.get_meta("findings_under") or "{}")
    state = {"settings": settings, "revision": days.revision(store), "hours": seen.get("hours")}
    if seen == state:
        return
    end_s = _end_of_search_s(station, store)
    mounts = {plane.name: mount_of(plane, station, store) for plane in station.planes}
    model = tracked_model(station, store)
    state["hours"] = inputs_digest(settings, mounts, model, queries.hours_digest(store, end_s))
    with store.transaction():
        if state["hours"] != seen.get("hours"):
            _search(station, store, mounts, model, end_s)
        store.set_meta("findings_under", json.dumps(state))


def _end_of_search_s(station: Station, store: Store) -> int:
    """Return up to when the record is searched. The search runs again only when the hours before that change.

    That is hourly for a short record, in the evening, and around an outage. Otherwise a long record waits for the
    day to end, since every other fault takes days to show.
    """
    (first_day, last_day), zone = days.day_span(store) or (0, 0), station.site.zone
    hour_s = queries.end_of_whole_hours_s(store)
    if last_day - first_day < _LONG_RECORD_DAYS:
        return hour_s + 3600 * (last_day - first_day < _SHORT_RECORD_DAYS)
    midnight_s = day_start_s(day_at(hour_s, zone), zone)
    is_urgent = queries.has_lost_readings(store, midnight_s - 86400, hour_s, BAD | Flag.TRACKER_OFF)
    return hour_s if is_urgent or hour_s - midnight_s >= _EVENING_S else midnight_s


def _search(station: Station, store: Store, mounts: dict[str, Mount], model: str, end_s: int) -> None:
    logged = [one for one in queries.logged_channels(store, end_s) if one.name in station.channels]
    lights = [one for one in logged if one.name in HORIZONTAL_CHANNELS or one.name in mounts]
    findings, undecided, shade, spoiled_s = [], [], [], {}
    if lights:
        grid = Grid.over(station, min(one.first_day for one in lights), max(one.last_day for one in lights))
        hours = {one.name: Readings(**queries.hour_means(store, one.name, end_s)) for one in logged}
        albedo = np.array(station.site.albedo)[months_of(grid.first_day + np.arange(grid.days)) - 1]
        known = queries.day_albedos(store, end_s)
        albedo[known["day"] - grid.first_day] = known["albedo"]
        record = record_of(station, grid, hours, {one.name: one.step_s for one in logged}, mounts, albedo)
        fine_grid, fine = shade_grid(record), dict(hours)
        for name in record.channels if fine_grid.step_s < grid.step_s else ():
            span_s = (fine_grid.first_s, end_s)
            fine[name] = Readings(
                **queries.step_means(store, name, span_s, fine_grid.step_s, int(NOT_MEASURED))
            )
        diagnosis, maps = diagnose(record, fine_grid, fine)
        for name in record.planes:
            scored = queries.hour_errors(store, name, model, end_s)
            measured, error = (
                grid.total(scored["start_s"], scored[part]) for part in ("measured_mw", "error_mw")
            )
            verdicts.find_model_error(diagnosis, name, model, measured, error)
            spoiled_s[name] = grid.start_s[diagnosis.spoiled(name) & (measured > 0)]
        findings, shade = [finding.row(station) for finding in diagnosis.findings], shade_rows(maps)
        undecided = [
            {"kind": kind, "channel": channel, "reason": reason}
            for (kind, channel), reason in diagnosis.undecided.items()
        ]
    queries.replace_findings(store, findings, stale=False)
    queries.replace_spoiled_hours(store, spoiled_s)
    refresh_rows(store, "undecided", undecided)
    replace_rows(store, "shade", shade)
