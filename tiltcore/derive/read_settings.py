"""The settings that a file was read under, kept beside its samples so that a change can be seen."""

import json
from dataclasses import replace
from functools import lru_cache

from schemas.settings import Log, SourceKeys, Station
from schemas.units import Conversion, find_unit, units_of
from tiltcore.quality import Origin
from tiltcore.store.ledger import Source


def read_settings_of(log: Log, station: Station) -> str:
    """Return, as JSON, the settings that decide how a log's files are read."""
    # The zone is kept apart from `clock`, because a format may have a clock of its own.
    zone = None if log.clock else station.site.timezone
    return json.dumps(
        {
            "log": log.model_dump(mode="json", exclude_defaults=True, exclude=set(SourceKeys.model_fields)),
            "zone": zone,
        },
        sort_keys=True,
    )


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
        and all(new.columns[name].unit or not column.unit for name, column in old.columns.items())
    )


def origins_of(sources: list[Source]) -> dict[int, Origin]:
    """Return each source's rank, stamp and units. Files rank by name, so the order of arrival has no effect."""
    ordered = sorted(sources, key=lambda source: (*source.key, source.id))
    return {
        source.id: Origin(
            rank,
            log_of(source.read_settings).stamp or source.default_stamp,
            _conversions(source.read_settings, source.units),
        )
        for rank, source in enumerate(ordered)
    }


@lru_cache(maxsize=256)
def _conversions(read_settings: str, units: str) -> dict[str, Conversion]:
    columns, conversions = log_of(read_settings).columns, {}
    for channel, unit in json.loads(units).items():
        column = columns.get(channel)
        conversion = units_of(channel)[(column and column.unit and find_unit(channel, column.unit)) or unit]
        conversions[channel] = replace(conversion, factor=conversion.factor * (column.scale if column else 1))
    return conversions
