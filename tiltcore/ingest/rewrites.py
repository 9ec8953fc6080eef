"""What becomes of a file's stored rows when the file is rewritten.

The new version supersedes earlier ones at the stamps that it has, and values that it changed are kept in `conflicts`.
All other rows stay. Those that aged out of a ring buffer or a rotated log draw no message; those edited out do.
"""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from schemas.settings import Station
from schemas.text import command, counted
from tiltcore.derive import mark_stamps_stale, origins_of
from tiltcore.quality import SampleRows, merge_samples
from tiltcore.store import FileVersion, Store, ledger

# Rows were given other stamps if this share of their runs of three values comes again in the new rows.
_RUN_LENGTH = 3
_LEAST_RESTAMPED_SHARE = 0.9


def supersede_earlier_versions(
    station: Station, store: Store, latest: FileVersion, earlier: list[FileVersion], ends_in_mid_line: bool
) -> list[str]:
    """Delete what the latest version supersedes, and return messages for the operator."""
    previous = next((source for source in earlier if source.is_latest), None)
    overlapping = [source for source in earlier if _overlap(source, latest)]
    messages = []
    if latest.span_ms and (overlapping or previous):
        new = pd.DataFrame(ledger.samples_of(store, [latest.id], latest.span_ms))
        if overlapping:
            old = pd.DataFrame(
                ledger.samples_of(store, [source.id for source in overlapping], latest.span_ms)
            )
            if ends_in_mid_line and _is_cut_short(new[-1:], old):
                latest = _reject_last_line(store, latest, int(new["line"].max()))
                messages += _keep_replaced_values(station, store, latest, old, new[:-1])
            else:
                messages += _keep_replaced_values(station, store, latest, old, new)
        if previous and (removed_ms := _removed_stamps_ms(store, previous, new)):
            earlier = [
                replace(one, removed_from_ms=removed_ms[0]) if one is previous else one for one in earlier
            ]
            messages.append(_removed_message(station, latest.file, removed_ms))
    remaining = [kept for source in earlier if (kept := _superseded(store, source, latest))]
    if previous:
        _combine_old_versions(station, store, [source for source in remaining if source.id != previous.id])
    return messages


def _overlap(one: FileVersion, other: FileVersion) -> bool:
    if one.span_ms is None or other.span_ms is None:
        return False
    return one.span_ms[0] <= other.span_ms[1] and other.span_ms[0] <= one.span_ms[1]


def _value_columns(samples: pd.DataFrame) -> list[str]:
    return [name for name in samples.columns if name[0] == "v" and name[1:].isdigit()]


def _is_cut_short(last_row: pd.DataFrame, old: pd.DataFrame) -> bool:
    """Return True if the row is a stored one with its last field cut, as 5 is of 504."""
    stored = old[old["stamp_ms"].isin(last_row["stamp_ms"])]
    if stored.empty:
        return False
    columns = _value_columns(old)
    texts = [
        ["" if np.isnan(value) else f"{value:.15g}".removesuffix("-0") for value in rows[columns].iloc[-1]]
        for rows in (last_row, stored)
    ]
    differing = [(cut, whole) for cut, whole in zip(*texts, strict=True) if cut != whole]
    return len(differing) == 1 and differing[0][1].startswith(differing[0][0])


def _reject_last_line(store: Store, latest: FileVersion, line: int) -> FileVersion:
    ledger.delete_lines(store, latest.id, line)
    ledger.add_rejection(store, latest.id, line, "is cut short; the value that was stored before stays")
    ledger.save_sources(store, latest := ledger.recounted(store, latest))
    return latest


def _keep_replaced_values(
    station: Station, store: Store, latest: FileVersion, old: pd.DataFrame, new: pd.DataFrame
) -> list[str]:
    """Store each reading that the new version changes, with its old value. Return a message if there is any."""
    origins, ids = origins_of([latest]), ledger.channel_ids(store)
    new = new.groupby("stamp_ms", as_index=False).last()
    old = old.groupby("stamp_ms").last().reindex(new["stamp_ms"])
    source, line, stamp_ms = (new[name].to_numpy(np.int64) for name in ("source", "line", "stamp_ms"))
    replaced = []
    for channel in origins[latest.id].conversions:
        before, after = (rows[f"v{ids[channel]}"].to_numpy(float) for rows in (old, new))
        changed = np.flatnonzero(~np.isnan(before) & (before != after))
        if not changed.size:
            continue
        # Both are merged as a run would, so that they come in the stored unit and on the readings' intervals.
        was, now = (
            merge_samples(SampleRows(source, line, stamp_ms, {channel: values.copy()}), origins)[0][channel]
            for values in (np.where(np.isnan(before), after, before), after)
        )
        rows = np.flatnonzero(~np.isnan(was.value) & (was.value != now.value))
        start_s = was.intervals.start_s[rows]
        earliest_ms = start_s * 1000 + (0 if origins[latest.id].mark == "start" else 1)
        samples = changed[np.searchsorted(stamp_ms[changed], earliest_ms).clip(max=changed.size - 1)]
        values = {"kept_value": now.value[rows], "other_value": was.value[rows]}
        lines = {"kept_line": line[samples], "other_line": old["line"].to_numpy()[samples]}
        replaced.append(
            pd.DataFrame({"start_s": start_s, "channel": channel, "file": latest.file} | values | lines)
        )
    if not replaced or (table := pd.concat(replaced)).empty:
        return []
    store.insert("internal.replaced_values", pa.Table.from_pandas(table, preserve_index=False))
    return [
        f"Warning: {latest.file} was rewritten, and changed {counted(len(table), 'stored value')} "
        f"{_period_text(station, table['start_s'].min(), table['start_s'].max())}. The new values are used. If you did "
        f"not correct them, check the logger's clock. {command('export', station.folder, 'conflicts')} lists the old "
        "values; to use them again, put the earlier file back."
    ]


def _removed_stamps_ms(store: Store, previous: FileVersion, new: pd.DataFrame) -> list[int]:
    """Return, in order, the stamps of the previous version's rows that were edited out and did not age out."""
    if previous.span_ms is None:
        return []
    old = pd.DataFrame(ledger.samples_of(store, [previous.id], previous.span_ms))
    missing, added = old[~old["stamp_ms"].isin(new["stamp_ms"])], new[~new["stamp_ms"].isin(old["stamp_ms"])]
    has_moved_on = new["stamp_ms"].max() > previous.span_ms[1]
    if has_moved_on and not _is_restamped(missing, added):
        missing = missing[missing["stamp_ms"] > new["stamp_ms"].min()]
    return sorted(missing["stamp_ms"].tolist())


def _is_restamped(missing: pd.DataFrame, added: pd.DataFrame) -> bool:
    """Return True if the missing rows' values came back under other stamps, as when a wrong year is corrected."""

    def changing_runs(rows: pd.DataFrame) -> set[tuple[int, ...]]:
        if len(rows) < _RUN_LENGTH:
            return set()
        hashes = pd.util.hash_pandas_object(rows[_value_columns(rows)], index=False).to_numpy()
        runs = sliding_window_view(hashes, _RUN_LENGTH).tolist()
        return {tuple(run) for run in runs if len(set(run)) == _RUN_LENGTH}  # a night's zeros prove nothing

    runs = changing_runs(missing)
    return bool(runs) and len(runs & changing_runs(added)) >= _LEAST_RESTAMPED_SHARE * len(runs)


def _removed_message(station: Station, file: str, stamps_ms: list[int]) -> str:
    return (
        f"Warning: {file} no longer has {counted(len(stamps_ms), 'stored row')}, stamped "
        f"{_period_text(station, stamps_ms[0] / 1000, stamps_ms[-1] / 1000)}. They still count. If you took them out "
        f"or gave them other times on purpose, {command('forget', station.folder, file, '--removed')} drops only those."
    )


def _period_text(station: Station, first_s: float, last_s: float) -> str:
    first, last = (
        f"{datetime.fromtimestamp(one, station.site.zone):%Y-%m-%d %H:%M}" for one in (first_s, last_s)
    )
    return f"at {first}" if first == last else f"from {first} to {last}"


def _superseded(store: Store, old: FileVersion, latest: FileVersion) -> FileVersion | None:
    """Return the old version without the stamps of the latest, or None if nothing is left of it."""
    kept = replace(old, is_latest=False)
    if _overlap(old, latest) and ledger.delete_superseded(store, old, latest):
        ledger.delete_rejections(store, old.id)  # the latest version lists its own
        kept = ledger.recounted(store, kept)
    if not kept.row_count:
        ledger.delete_source(store, old.id)
        return None
    if kept != old:
        ledger.save_sources(store, kept)
    return kept


def _combine_old_versions(station: Station, store: Store, old: list[FileVersion]) -> None:
    """Keep the ledger short: a ring buffer is rewritten at every pass. Versions that were read alike become one."""
    groups: dict[object, list[FileVersion]] = {}
    for source in old:
        if source.removed_from_ms is None:
            key = (source.read_settings, source.units, source.default_stamp, source.is_clock_reset)
            groups.setdefault(key, []).append(source)
    for oldest, *others in groups.values():
        if others:
            ledger.combine_sources(store, oldest, others)
            stamps_ms = [stamp_ms for source in others for stamp_ms in source.span_ms or ()]
            mark_stamps_stale(station, store, min(stamps_ms), max(stamps_ms))  # conflicts name their sources
