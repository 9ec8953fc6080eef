"""Design studies, which need no station, and the best tilts that a station has worked out.

>>> ghi = [2.75, 3.66, 4.75, 5.83, 6.29, 6.02, 5.29, 4.83, 4.54, 3.70, 2.80, 2.39]
>>> study = study_tilt(monthly_weather(ghi, latitude=39.9))

Angles are degrees, azimuths run clockwise from north, and wrong input raises `UsageError`, a `ValueError`.
"""

from dataclasses import fields, replace
from pathlib import Path

import tiltcore.schemas_check  # noqa: F401
from schemas.errors import UsageError
from tiltcore.studies import (
    USUAL_ALBEDO,
    ZHU_MODULE,
    BestTilt,
    Gains,
    Module,
    Ridge,
    RidgeStudy,
    Study,
    Surface,
    SurfaceYield,
    TiltStudy,
    Totals,
    Weather,
    YieldStudy,
    check_range,
    file_weather,
    monthly_weather,
    periods,
    study_ridge,
    study_tilt,
    study_yield,
)

__all__ = [
    "ZHU_MODULE",
    "BestTilt",
    "Gains",
    "Module",
    "Ridge",
    "RidgeStudy",
    "Study",
    "Surface",
    "SurfaceYield",
    "TiltStudy",
    "Totals",
    "UsageError",
    "Weather",
    "YieldStudy",
    "monthly_weather",
    "read_weather",
    "station_tilts",
    "study_ridge",
    "study_tilt",
    "study_yield",
]


def read_weather(path: str | Path, *, latitude: float | None = None, albedo: float | None = None) -> Weather:
    """Weather from an EPW or TMY3 file, the folder of a station that has been run, or a CSV of monthly means.

    Only monthly means need `latitude`. `albedo` is by default 0.2, or a station's own.
    """
    path = Path(path)
    if albedo is not None:
        check_range("albedo", albedo, 0, 1, "")
    if path.is_dir() or path.name == "station.toml":
        weather = _station_weather(path, albedo)
    else:
        weather = file_weather(path, latitude, USUAL_ALBEDO if albedo is None else albedo)
    if latitude is None or latitude == weather.latitude:
        return weather
    note = f"The latitude {latitude:g} was not used: this weather has its own, {weather.latitude:g}."
    return replace(weather, notes=(*weather.notes, note))


def station_tilts(folder: str | Path) -> dict[str, tuple[BestTilt, ...]]:
    """Each collector's best tilts as of the last run: twelve months, summer, winter and the year."""
    from schemas.settings import load_station
    from tiltcore.store import reading, table_rows

    station = load_station(folder)
    with reading(station) as store:
        rows = table_rows(store, "tilts")
    order, found = list(periods(station.site.latitude)), dict[str, tuple[BestTilt, ...]]()
    for row in sorted(rows, key=lambda row: order.index(row["period"])):
        best = BestTilt(**{field.name: row[field.name] for field in fields(BestTilt)})
        found[row["collector"]] = (*found.get(row["collector"], ()), best)
    return found


def _station_weather(folder: Path, albedo: float | None) -> Weather:
    from schemas.settings import load_station
    from tiltcore.advice import read_record
    from tiltcore.store import reading

    station = load_station(folder)
    with reading(station) as store:
        record = read_record(station, store)
    return (record if albedo is None else record.with_albedo(albedo)).weather()
