"""One answer of the verdict."""

from dataclasses import dataclass
from typing import Literal

LEAST_DAYS = 7  # fewer days are one spell of weather, and settle nothing
State = Literal["good", "warn", "bad", "unknown"]


@dataclass(frozen=True)
class Answer:
    """A few words, and the sentences that bear them out."""

    question: str
    state: State | None  # None for a plain fact, which is neither good nor bad
    words: str
    reasons: list[str]
