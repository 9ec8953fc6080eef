"""Judges the unit of a column that states none, by how bright a day can be."""

import re

import numpy as np

from schemas.units import find_unit, split_unit, units_of
from tiltcore.onboarding.draft import LogDraft
from tiltcore.onboarding.physics import peak_clearness
from tiltcore.solar import Sun

# Of the brighter readings, as a share of the light above the atmosphere.
_POSSIBLE, _SUNNY, _DULL_BELOW = (0.025, 2.0), (0.5, 1.0), 0.2
_USUAL_UNITS = ("kW/m2", "Wh/m2", "kWh/m2", "kJ/m2", "MJ/m2")


def settle_unit(draft: LogDraft, sun: Sun | None, index: int) -> bool:
    """Whether the log's sunlight can be used, going by this column. May set `draft.found_unit`."""
    values, label = draft.sample(index), draft.label(index)
    clearness = None if sun is None or draft.meanings[index].unit else peak_clearness(sun, values)
    if not clearness:
        return True
    peak = f"{label} states no unit, and peaks at {np.nanmax(values):.4g}"
    titled = [
        one for one in _units_in_titles(draft) if _is_within(_POSSIBLE, clearness * _factor(draft, one))
    ]
    sunny = [one for one in _USUAL_UNITS if _is_within(_SUNNY, clearness * _factor(draft, one))]
    if len(titled) == 1 and titled[0] in sunny and _factor(draft, titled[0]) != 1:
        draft.found_unit = titled[0]
        draft.doubts.append(f"{peak}. It was taken to be in {titled[0]}, which the file's title names.")
    elif _is_within(_POSSIBLE, clearness):
        if clearness < _DULL_BELOW and sunny:
            draft.doubts.append(
                f"{peak}. W/m² is assumed, which means very dull weather. If it is in {sunny[0]}, set its unit."
            )
    elif len(sunny) == 1 or (sunny[:1] == ["kW/m2"] and _factor(draft, sunny[1]) == _factor(draft, "kW/m2")):
        draft.found_unit = sunny[0]
        draft.doubts.append(
            f"{peak}, which is daylight in {sunny[0]}. That is assumed; if not, change `unit`."
        )
    else:
        could_be = f" It could be in {' or '.join(sunny)}." if sunny else ""
        draft.doubts.append(f"{peak}, which is not daylight in W/m².{could_be} Give its `unit` or `scale`.")
        return False
    return True


def _is_within(bounds: tuple[float, float], clearness: float) -> bool:
    return bounds[0] < clearness < bounds[1]


def _factor(draft: LogDraft, unit: str) -> float:
    conversion = units_of("ghi")[unit]
    return conversion.factor / (draft.main.step_s if conversion.per_interval else 1)


def _units_in_titles(draft: LogDraft) -> set[str]:
    layout = draft.main.layout
    words = (
        word for row in layout.above if row != layout.names for word in re.findall(r"\S+", " ".join(row))
    )
    return {unit for word in words if (unit := find_unit("ghi", split_unit(word)[1]))}
