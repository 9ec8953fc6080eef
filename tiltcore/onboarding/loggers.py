"""Sorts files into loggers, and gives each a pattern that matches its future files and no other logger's."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

import numpy as np

from schemas.errors import LogError
from tiltcore.onboarding.survey import Survey, survey

_MOST_SURVEYS = 12  # of files whose names differ only in their digits
_MONTH = r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"


@dataclass
class Logger:
    """`surveys` are of some of its `paths`."""

    paths: list[Path] = field(default_factory=list)
    surveys: list[Survey] = field(default_factory=list)


def _skeleton(path: Path) -> str:
    return re.sub(rf"(\d|{_MONTH})+", "0", path.name.lower())


def find_loggers(paths: Sequence[Path]) -> tuple[list[Logger], dict[Path, str]]:
    """The loggers, and why each file that belongs to none cannot be read."""
    loggers: list[Logger] = []
    faults: dict[Path, str] = {}
    alike = defaultdict(list)
    for path in sorted(paths, key=lambda path: path.name):
        alike[_skeleton(path)].append(path)
    for family in alike.values():
        places = np.unique(np.linspace(0, len(family) - 1, _MOST_SURVEYS).round().astype(int))
        surveyed = [family[place] for place in places]
        for found in _surveys(surveyed, faults):
            logger = next((one for one in loggers if _is_same_logger(one.surveys, found)), None)
            if logger is None:
                loggers.append(logger := Logger())
            logger.paths.append(found.path)
            logger.surveys.append(found)
        for path in (path for path in family if path not in surveyed and loggers):
            max(loggers, key=lambda one: _shared_start(one, path)).paths.append(path)
    return loggers, faults


def _common_start(texts: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in alike)


def _shared_start(logger: Logger, path: Path) -> int:
    return max(len(_common_start([path.name, found.path.name])) for found in logger.surveys)


def _surveys(paths: Sequence[Path], faults: dict[Path, str]) -> list[Survey]:
    found = []
    for path in paths:
        try:
            found.append(survey(path))
        except LogError as error:
            faults[path] = str(error)
        except OSError as error:
            faults[path] = f"{error.strerror}."
    orders = {one.date_order for one in found} - {None}
    return [survey(one.path, *orders) if one.date_doubt and len(orders) == 1 else one for one in found]


def _is_same_logger(known: Sequence[Survey], new: Survey) -> bool:
    last = known[-1]
    names, new_names = set(last.layout.names), set(new.layout.names)
    is_network = bool(last.layout.channels or new.layout.channels)
    if (is_network and last.layout.format != new.layout.format) or any(_disagree(one, new) for one in known):
        return False
    if not names or not new_names:
        return names == new_names and last.layout.width == new.layout.width
    roles, new_roles = ({meaning.role for meaning in one.meanings.values()} - {""} for one in (last, new))
    is_kin = _skeleton(last.path) == _skeleton(new.path) and bool(roles & new_roles or roles == new_roles)
    return names == new_names or is_kin


def _disagree(one: Survey, other: Survey) -> bool:
    """Overlapping downloads agree on the stamps that they share. Two loggers do not."""
    _, here, there = np.intersect1d(one.stamps_ms, other.stamps_ms, return_indices=True)
    if here.size < 10 or one.date_doubt or other.date_doubt:
        return False
    columns = {other.name_of(index): values[there] for index, values in other.values.items()}
    pairs = [(values[here], columns.get(one.name_of(index))) for index, values in one.values.items()]
    differing = [np.mean(np.abs(mine - theirs) > 0.5) for mine, theirs in pairs if theirs is not None]
    return not differing or bool(max(differing) > 0.2)


def find_pattern(names: Sequence[str], others: Sequence[str]) -> str | None:
    """The widest pattern that matches all of `names` and none of `others`, on Windows too."""
    for pattern in _patterns(names, is_alone=not others):
        is_wide_enough = all(fnmatchcase(name, pattern) for name in names)
        if is_wide_enough and not any(fnmatchcase(name.lower(), pattern.lower()) for name in others):
            return pattern
    return None


def _patterns(names: Sequence[str], is_alone: bool) -> Iterator[str]:
    endings = {"".join(re.findall(r"(?:\.[A-Za-z]\w{0,3}){1,2}$", name)) for name in names}
    ending = glob.escape(endings.pop()) if len(endings) == 1 else ""
    if is_alone:
        yield f"*{ending}"
    stems = [re.sub(r"(?:\.[A-Za-z]\w{0,3}){1,2}$", "", name) for name in names]
    start = _common_start(stems)
    # Digits are most often a date, so a pattern stops before them, or else just after a whole number.
    stops = [found.start() for found in re.finditer(rf"(?i)\d+|{_MONTH}|$", start)]
    undated = next((found.start() for found in re.finditer(r"(19|20)\d\d|\d\d[-_.]\d\d|$", start)), 0)
    for stop in (stop for stop in stops if 0 < stop <= undated):
        yield f"{glob.escape(start[:stop])}*{ending}"
    end = _common_start([stem[::-1] for stem in stems])[::-1]
    for word in re.findall(r"\D*[^\W\d_]\D*\d{0,2}$|\D*[^\W\d_]\D*", end)[::-1]:
        yield f"*{glob.escape(word)}*{ending}"
    if start:
        yield f"{glob.escape(start)}*{ending}"
