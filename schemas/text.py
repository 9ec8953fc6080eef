"""Wording that messages and pages share, the same on every host."""

from collections.abc import Sequence

MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def listed(words: Sequence[str], most: int | None = None) -> str:
    """a, b and c; or, beyond the `most` that are to be named: a, b and 5 more."""
    if most is not None and len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
