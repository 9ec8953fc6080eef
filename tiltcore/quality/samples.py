"""Samples as they were read, and how to take those of each file."""

from collections.abc import Mapping
from dataclasses import dataclass

from schemas.channels import Conversion
from schemas.settings import StampMark
from tiltcore.arrays import Floats, Ints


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
