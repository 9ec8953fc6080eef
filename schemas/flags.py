"""The flags that a reading can carry. Their bits are stored, so a new flag takes a new bit."""

from enum import IntFlag


class Flag(IntFlag):
    FILL_VALUE = 1
    IMPOSSIBLE = 2
    STUCK = 4
    DEAD = 8
    RARE = 16
    CLOSURE = 32
    DIFFUSE_RATIO = 64
    K_TEST = 128
    TRACKER_OFF = 256
    CONFLICT = 512
    CLOSURE_TESTED = 1024  # no fault: it tells "passed" from "not tested"
    LOGGER_SUSPECT = 2048  # the logger, or its network, marked the value so
    EXCLUDED = 4096  # by one of the station's events
    STRAIGHT_LINE = 8192
    COVERED = 16384

    @property
    def label(self) -> str:
        return str(self.name).lower().replace("_", "-")


BAD = int(
    Flag.FILL_VALUE
    | Flag.IMPOSSIBLE
    | Flag.STUCK
    | Flag.DEAD
    | Flag.EXCLUDED
    | Flag.STRAIGHT_LINE
    | Flag.COVERED
)
FAULTS = int(~Flag.CLOSURE_TESTED)


def quality_of(flags: int) -> str:
    """A bad value counts as missing. A suspect one counts in sums, but not in scores."""
    return "bad" if flags & BAD else "suspect" if flags & FAULTS else "good"


def labels_of(flags: int) -> list[str]:
    return [flag.label for flag in Flag(flags & FAULTS)]
