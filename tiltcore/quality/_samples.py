"""Samples as they were read, and how to take those of each file."""

from collections.abc import Mapping
from dataclasses import dataclass

from schemas._arrays import Floats, Ints
from schemas._station import StampMark
from schemas._units import Conversion


@dataclass(frozen=True)
class Origin:
    """How to take one file's samples. Where files disagree, the higher `rank` is kept."""

    rank: int
    mark: StampMark
    conversions: Mapping[str, Conversion]


@dataclass(frozen=True)
class SampleRows:
    """Samples of any number of files, in any order."""

    source: Ints
    line: Ints
    stamp_ms: Ints
    values: Mapping[str, Floats]
