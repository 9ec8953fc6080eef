"""Wording that messages and pages share, the same on every host."""

import os
import re
import shlex
from collections.abc import Sequence

_PLAIN_WORD = re.compile(r"[\w./:-]+")
MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def listed(words: Sequence[str], most: int | None = None) -> str:
    """Return "a, b and c"; or, beyond the `most` that are to be named, "a, b and 5 more"."""
    if most is not None and len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """Return text such as "1 row" or "1,200 rows"."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def command(*words: object) -> str:
    """Return a tiltcore command in backticks, quoted so that it can be pasted into a shell."""
    texts = (str(word) for word in words)
    return f"`tiltcore {' '.join(text if _PLAIN_WORD.fullmatch(text) else _quoted(text) for text in texts)}`"


def _quoted(text: str) -> str:
    return f'"{text}"' if os.name == "nt" else shlex.quote(text)
