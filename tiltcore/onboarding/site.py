"""The station's place: from the caller's options, and else from the logs' headers."""

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import TypeVar

from pydantic import ValidationError

from schemas.errors import UsageError
from schemas.settings import Plane, Site
from tiltcore.onboarding.loggers import Logger
from tiltcore.onboarding.timing import clock_text

Model = TypeVar("Model", Site, Plane)
_LABELS = {
    "latitude": r"\blat(?:itude?)?|\bbreite|纬度|北纬|南纬",
    "longitude": r"\blon(?:g|gitude?)?|\blänge|经度|东经|西经",
    "altitude": r"\balt(?:itude?)?|\belevation|海拔",
}
_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = (
    rf"(?P<before>[NSEW] ?)?(?P<sign>-?)(?P<whole>{_NUMBER}) ?(?:°|度|deg\w*)?"
    rf"(?: ?(?P<minutes>{_NUMBER}) ?['′分](?: ?(?P<seconds>{_NUMBER}) ?(?:[\"″秒]|''|′′)?)?)?"
    r"(?![.,:° ]*\d) ?(?P<after>[NSEW](?![a-z])|north|south|east|west)?"
)


def checked_options(model: type[Model], values: dict[str, object]) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        right = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise UsageError(f"--{problem['loc'][0]} {problem['input']}: {right}.") from None


def choose_site(
    given: Mapping[str, object], loggers: Sequence[Logger], folder_name: str
) -> tuple[Site, list[str]]:
    stated: dict[str, object] = {}
    for layout in (logger.surveys[0].layout for logger in reversed(loggers)):
        stated |= {**_site_in_titles(layout.above), **layout.site}
    values = (
        {"name": folder_name} | stated | {key: value for key, value in given.items() if value is not None}
    )
    site_doubts = [
        f"The log's header gives a {key} of {theirs:g}, and not {ours:g}."
        for key in ("latitude", "longitude")
        if isinstance(theirs := stated.get(key), float)
        and isinstance(ours := values[key], int | float)
        and abs(ours - theirs) > 0.5
    ]
    if (
        "timezone" not in values
        and "longitude" in stated
        and isinstance(east := values["longitude"], int | float)
    ):
        values["timezone"] = clock_text(timedelta(hours=round(east / 15)))
        site_doubts.append(
            f"The time zone {values['timezone']} comes from the longitude. Set the station's own."
        )
    if missing := [f"--{key}" for key in ("latitude", "longitude", "timezone") if key not in values]:
        raise UsageError(f"The logs do not say where the station is. Give {' and '.join(missing)}.")
    return checked_options(Site, values), site_doubts


def _site_in_titles(rows: Sequence[Sequence[str]]) -> dict[str, float]:
    """From lines such as "Latitude: 33°54′ S", or a row of labels over a row of values."""
    stacked = [
        f"{label} {value}"
        for labels, values in pairwise(rows)
        if len(labels) == len(values)
        for label, value in zip(labels, values, strict=True)
    ]
    text, site = "\n".join([*(" ".join(row) for row in rows), *stacked]), {}
    for key, label in _LABELS.items():
        if found := re.search(rf"(?i)(?P<label>{label})(?P<note> ?[(\[][^)\]]*[)\]])?[ :：=]*{_ANGLE}", text):
            parts = [(found[part] or "0").replace(",", ".") for part in ("whole", "minutes", "seconds")]
            size = round(sum(float(part) / 60**place for place, part in enumerate(parts)), 5)
            sides = " ".join(found[part] or "" for part in ("label", "note", "before", "after"))
            is_negative = found["sign"] or re.search(r"(?i)\b([sw]|south|west)\b(?!\W*(-|neg))|[南西]", sides)
            site[key] = -size if is_negative and (found["sign"] or key != "altitude") else size
    return site
