"""Lists, counts, commands and time zones as text, the same on every host; and the text of small files."""

import os
import re
import shlex
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from difflib import get_close_matches
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from schemas.errors import UsageError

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


_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


def parse_zone(text: str) -> tzinfo:
    """An IANA name, "UTC", or an offset such as "+08:00". Raises ValueError for anything else."""
    text = text.strip().replace("−", "-")
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        close = get_close_matches(text, sorted(available_timezones()), n=1)
        example = close[0] if close else "Asia/Shanghai"
        raise ValueError(f'use an IANA name such as "{example}", or an offset such as "+08:00"') from None


def offset_text(offset: timedelta) -> str:
    """Such as +08:00, which `parse_zone` reads back."""
    hours, minutes = divmod(abs(round(offset.total_seconds() / 60)), 60)
    return f"{'-' if offset < timedelta() else '+'}{hours:02}:{minutes:02}"


def decoded(raw: bytes, errors: str = "strict") -> str:
    """Return the text of UTF-8, or of UTF-16 with its byte-order mark, as Windows editors save it."""
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors)


def read_small_file(path: Path, most_bytes: int, content: str) -> str:
    """Return the text of a file of numbers, with odd letters replaced. `content` names what it should hold."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    if len(raw) > most_bytes:
        raise UsageError(f"{path} is over {most_bytes // 2**20} MiB, which is too large for {content}.")
    return decoded(raw, errors="replace")
