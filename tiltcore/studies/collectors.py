"""The collector that a study is of, and sentences on what was assumed about a collector."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from schemas.errors import UsageError
from schemas.settings import Collector
from schemas.settings.horizon import read_skyline
from schemas.text import listed
from tiltcore.solar import Horizon
from tiltcore.studies.months import month_list
from tiltcore.studies.receiver import ASSUMED_AIR_C, BYPASS_BLOCKS
from tiltcore.studies.weather import Weather


def studied_collector(
    weather: Weather, given: Mapping[str, object]
) -> tuple[Collector, Horizon | None, list[str]]:
    """Return the collector that these keys of [[collectors]] describe, its horizon, and notes on the choice.

    With a station's weather the keys change one of its own collectors: the one that `name` picks, or else the
    only one with figures for heat, rows, a horizon, negative tilts or monthly limits.
    """
    own, notes = _stations_collector(weather, given.get("name"))
    keys = {"name": "collector", "azimuth": 180.0 if weather.latitude >= 0 else 0.0}
    try:
        collector = Collector.model_validate(
            keys | (own.model_dump(exclude_unset=True) if own else {}) | dict(given)
        )
    except ValidationError as error:
        problem = error.errors()[0]
        key = f"{problem['loc'][0]} is {problem['input']}: " if problem["loc"] else ""
        raise UsageError(f"The collector: {key}{problem['msg'].removeprefix('Value error, ')}.") from None
    if "horizon" not in given or collector.horizon is None:
        return collector, weather._collectors[own] if own and collector.horizon else None, notes
    points = collector.horizon
    skyline = read_skyline(Path(points), weather.latitude) if isinstance(points, str) else points
    return collector, Horizon(weather.latitude, skyline), notes


def _stations_collector(weather: Weather, name: object) -> tuple[Collector | None, list[str]]:
    chosen = [one for one in weather._collectors if (one.name == name if name else not one.is_plain)]
    if len(chosen) == 1:
        return chosen[0], [f'The study is of the station\'s collector "{chosen[0].name}", with its settings.']
    names = ", ".join(f'"{one.name}"' for one in weather._collectors)
    if name:
        known = f"the station has {names}" if names else "only a station's folder has collectors"
        raise UsageError(f'There is no collector "{name}": {known}.')
    return None, [f"The study is of an open rack. To study one of {names}, name it with --collector."] * bool(
        chosen
    )


def heat_notes(collector: Collector, months_without_air: list[int]) -> list[str]:
    """Return which figures are typical ones, and which months' air temperature is assumed."""
    notes = []
    if assumed := collector.assumed_figures:
        figures = listed([f"{name} {value:g}" for name, value in assumed.items()])
        kind = collector.type or "flat-plate"
        notes.append(f'Typical {kind} figures are assumed for "{collector.name}": {figures}.')
    if collector.energy == "heat" and months_without_air:
        notes.append(
            f"{month_list(months_without_air)}: no air temperature is known, so {ASSUMED_AIR_C:g} °C is assumed "
            "and the heat may be far off. Log temp_air, or name a typical_year."
        )
    return notes


def shade_notes(collector: Collector, horizon: Horizon | None) -> list[str]:
    """Return what is assumed of PV in rows, and how a horizon file was understood."""
    notes = []
    if collector.kind == "pv" and collector.rows:
        notes.append(
            f'The electricity of "{collector.name}" is after reflection from plain glass, and after the loss in '
            f"partial shade of modules with {BYPASS_BLOCKS} bypass diodes up the slope."
        )
    if horizon and horizon.skyline and isinstance(collector.horizon, str):
        azimuth, height = horizon.skyline[np.argmax([height for _, height in horizon.skyline])]
        notes.append(
            f"The horizon in {collector.horizon} is highest, {height:g}°, at azimuth {azimuth % 360:g} clockwise "
            "from north. Check that against the site."
        )
    return notes
