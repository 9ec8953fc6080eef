"""What follows from the ledger as a whole: reset clocks, new settings for logs that are gone, and conflicts."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from fnmatch import fnmatch

from schemas.settings import Station
from schemas.text import command, counted, listed
from tiltcore import logs
from tiltcore.derive import log_of, mark_source_stale, read_settings_of, reads_alike
from tiltcore.ingest.inbox import DAY_MS, find_log_files
from tiltcore.store import FileKey, FileVersion, Store, ledger

CLOCK_RESET = "clock reset"  # in place of a held file's attempt, since other files decide it
_RESTART_WITHIN_DAYS = 3
_LONGEST_RESET_MS = 180 * DAY_MS
_YEAR_MS = 366 * DAY_MS
_FILES_NAMED = 4


def hold_reset_clocks(
    station: Station, store: Store, sources: list[FileVersion], in_inbox: Mapping[FileKey, FileVersion]
) -> None:
    """Leave out files that are dated from a logger's restart, over a year from all others. Their samples are kept."""
    reset_ids = {
        source.id for group in _groups_in_time(sources)[:-1] if _is_restart(group) for source in group
    }
    held = {key for key, attempt in ledger.held_attempts(store).items() if attempt == CLOCK_RESET}
    to_hold = {
        key: one for key, one in in_inbox.items() if one.id in reset_ids and not _is_redated(station, one)
    }
    changed = [one for one in sources if one.is_clock_reset != (one.id in reset_ids)]
    if not changed and held == to_hold.keys():
        return
    with store.transaction():
        ledger.mark_clock_resets(store, reset_ids)
        for key in held - to_hold.keys():
            ledger.release(store, key)
        for key in to_hold.keys() - held:
            year = _date_of((to_hold[key].last_ms or 0) + DAY_MS).year
            reason = (
                f"It is dated {year}, far from the other logs, as after a reset of the logger's clock. Set that clock. "
                "To use its readings, add [[events]] with `until` and `clock_minutes`; or move the file away."
            )
            ledger.hold(store, key, CLOCK_RESET, reason)


def _is_redated(station: Station, source: FileVersion) -> bool:
    """Return True if an event moves the source's stamps by a year or more."""
    first_s = (source.first_ms or 0) / 1000
    return any(
        one.shift_s * 1000 >= _YEAR_MS and one.first_s <= first_s <= one.last_s for one in station.corrections
    )


def _groups_in_time(sources: list[FileVersion]) -> list[list[FileVersion]]:
    """Return the sources in order, parted wherever more than a year has no samples."""
    groups: list[list[FileVersion]] = []
    end_ms = -2 * _YEAR_MS
    for (first_ms, last_ms), source in sorted(
        ((one.span_ms, one) for one in sources if one.span_ms), key=lambda pair: pair[0]
    ):
        if first_ms - end_ms > _YEAR_MS:
            groups.append([])
        groups[-1].append(source)
        end_ms = max(end_ms, last_ms)
    return groups


def _is_restart(group: list[FileVersion]) -> bool:
    stamps_ms = [stamp_ms for source in group for stamp_ms in source.span_ms or ()]
    start = _date_of(min(stamps_ms) + DAY_MS)  # the logger's New Year may be 31 December in UTC
    is_new_year = start.year in logs.RESTART_YEARS and start.timetuple().tm_yday <= _RESTART_WITHIN_DAYS + 1
    return is_new_year and max(stamps_ms) - min(stamps_ms) < _LONGEST_RESET_MS


def _date_of(stamp_ms: int) -> datetime:
    return datetime.fromtimestamp(stamp_ms / 1000, UTC)


def update_gone_files(station: Station, store: Store, gone: list[FileVersion]) -> list[str]:
    """Give the samples of gone logs a new stamp, scale, unit or plane name. Return messages on what needs the log."""
    current = [read_settings_of(log, station) for log in station.logs]
    outdated: list[str] = []
    hidden: dict[str, str] = {}
    for source in gone:
        updated = (
            source if source.read_settings in current else _with_new_settings(station, store, source, current)
        )
        updated = replace(updated, is_outdated=updated.is_outdated and updated.read_settings not in current)
        if updated != source:
            with store.transaction():
                ledger.save_reading_settings(store, updated)
                mark_source_stale(station, store, source.id)
        if updated.is_outdated:
            outdated.append(source.file)
        if updated.read_settings not in current:
            hidden |= dict.fromkeys(json.loads(updated.units).keys() - set(station.channels), source.file)
    messages = [
        f'Warning: the readings of "{channel}" from {file} are stored, but hidden, because no [[planes]] table has '
        "that name now. Put the name back to see them."
        for channel, file in sorted(hidden.items())
    ]
    if outdated:
        messages.append(
            f"station.toml has changed, but the log is gone or was rewritten for "
            f"{listed(list(dict.fromkeys(outdated)), _FILES_NAMED)}. Those readings stay as they were read under the "
            "earlier settings. Put the log back to read it again."
        )
    return messages


def _with_new_settings(
    station: Station, store: Store, source: FileVersion, current: list[str]
) -> FileVersion:
    pattern = log_of(source.read_settings).files
    candidates = [
        one for one in current if log_of(one).files == pattern or fnmatch(source.file, log_of(one).files)
    ]
    for settings in candidates:
        source = _with_renamed_planes(station, store, source, settings)
        if reads_alike(source.read_settings, settings):
            return replace(source, read_settings=settings, is_outdated=False)
    return replace(source, is_outdated=bool(candidates))


def _with_renamed_planes(station: Station, store: Store, source: FileVersion, settings: str) -> FileVersion:
    """A plane was renamed if its name is gone from the station, and a new plane is read from its column."""
    old_columns, new_columns = log_of(source.read_settings).columns, log_of(settings).columns
    stored, units = json.loads(source.read_settings), json.loads(source.units)
    new_planes = [
        plane.name for plane in station.planes if plane.name in new_columns.keys() - old_columns.keys()
    ]
    for old in sorted((old_columns.keys() & units.keys()) - set(station.channels)):
        names = [new for new in new_planes if set(old_columns[old].column) <= set(new_columns[new].column)]
        if len(names) == 1:
            ids = ledger.add_channels(store, (names[0],))
            ledger.copy_channel(store, source.id, ids[old], ids[names[0]])
            stored["log"]["columns"][names[0]] = stored["log"]["columns"].pop(old)
            units[names[0]] = units.pop(old)
    return replace(
        source, read_settings=json.dumps(stored, sort_keys=True), units=json.dumps(units, sort_keys=True)
    )


def conflict_messages(station: Station, store: Store, days: list[int]) -> list[str]:
    """Return a message if two values for one time disagree on these days."""
    found = ledger.conflicts_between(store, days[0], days[-1]) if days else None
    if found is None:
        return []
    start = datetime.fromtimestamp(found.start_s, station.site.zone)
    message = (
        f"{counted(found.total, 'reading conflicts', 'readings conflict')} with another value for the same time, such "
        f"as {start:%Y-%m-%d %H:%M}: line {found.kept_line} of {found.kept_file} was kept over line {found.other_line} "
        f"of {found.other_file}. {command('export', station.folder, 'conflicts')} lists all."
    )
    in_inbox = {file.key[0] for file in find_log_files(station)}
    if gone := next((file for file in found.files if file not in in_inbox), None):
        message += (
            f" {gone} is gone, but its readings still count. If they were wrong, "
            f"{command('forget', station.folder, gone)} drops them."
        )
    return [message]
