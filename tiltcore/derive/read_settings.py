"""The settings that a file was read under, kept beside its samples so that a change can be seen."""

import json
from dataclasses import replace
from functools import lru_cache

from schemas.settings import Column, Log, SourceKeys, StampMark, Station
from tiltcore.quality import Origin, origin_of
from tiltcore.store import FileVersion


def read_settings_of(log: Log, station: Station) -> str:
    """Return, as JSON, the settings that decide how a log's files are read."""
    # The zone is kept apart from `clock`, because a format may have a clock of its own.
    zone = None if log.clock else station.site.timezone
    settings = log.model_dump(mode="json", exclude_defaults=True, exclude=set(SourceKeys.model_fields))
    for name, column in log.columns.items():
        settings["columns"][name] |= {"scale": column.scale} if column.has_scale else {}
    return json.dumps({"log": settings, "zone": zone}, sort_keys=True)


@lru_cache(maxsize=256)
def log_of(read_settings: str) -> Log:
    """Return the [[logs]] table that is saved in `read_settings`."""
    return Log.model_validate(json.loads(read_settings)["log"])


def reads_alike(old_settings: str, new_settings: str) -> bool:
    """Return whether samples read under the old settings serve the new. Stamp, scale and unit apply later."""
    old, new = log_of(old_settings), log_of(new_settings)
    later = {"files", "stamp", "columns"}
    return (
        json.loads(old_settings)["zone"] == json.loads(new_settings)["zone"]
        and old.model_dump(exclude=later) == new.model_dump(exclude=later)
        and old.columns.keys() == new.columns.keys()
        and all(set(column.column) <= set(new.columns[name].column) for name, column in old.columns.items())
        and all(_keeps_the_unit(column, new.columns[name]) for name, column in old.columns.items())
    )


def _keeps_the_unit(old: Column, new: Column) -> bool:
    """Return whether the unit found under the old settings still holds, or is set by the new."""
    if new.cumulative and not old.cumulative:  # the reader checks that the unit is an energy
        return bool(new.unit)
    return bool(new.unit or (not old.unit and (new.has_scale or not old.has_scale)))


def origins_of(sources: list[FileVersion]) -> dict[int, Origin]:
    """Return each source's rank, stamp and units. Files rank by name, so the order of arrival has no effect."""
    ordered = sorted(sources, key=lambda source: (*source.key, source.id))
    return {
        source.id: replace(_origin(source.read_settings, source.units, source.default_stamp), rank=rank)
        for rank, source in enumerate(ordered)
    }


@lru_cache(maxsize=256)
def _origin(read_settings: str, units: str, default_stamp: StampMark) -> Origin:
    return origin_of(log_of(read_settings), json.loads(units), default_stamp)
