"""Numbers and dates in words, the same on every host. Templates have each of these as a filter."""

import math
from datetime import date

from schemas.findings import KINDS
from schemas.text import MONTH_NAMES

MISSING = "–"


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """Such as 12,345.6 kWh. What is missing is a dash, never 0."""
    if value is None or not math.isfinite(value):
        return MISSING
    text = f"{value:z,.{digits}f}".replace("-", "−")
    return text + unit if unit in ("", "°") else f"{text}\N{NO-BREAK SPACE}{unit}"


def signed(value: float | None, digits: int = 1, unit: str = "") -> str:
    """As `number`, with a plus sign above zero."""
    return ("+" if value and round(value, digits) > 0 else "") + number(value, digits, unit)


def against_limit(pct: float, limit_pct: float, unit: str = "") -> str:
    """A figure just over its limit gets a digit more, so that it does not read as equal."""
    return number(pct, 2 if round(pct, 1) <= limit_pct < pct else 1, unit)


def degrees(value: float | None) -> str:
    """36° or 36.5°."""
    return number(value, 1, "°").replace(".0°", "°")


def counted(count: int, noun: str) -> str:
    """1 file, 1,200 files."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def kind_title(kind: str) -> str:
    """The name of a kind of finding, for people."""
    return KINDS[kind].title


def long_date(on: date) -> str:
    """4 March 2020."""
    return f"{on.day} {MONTH_NAMES[on.month - 1]} {on.year}"


def date_range(first: date, last: date) -> str:
    """on 4 March 2020, from 4 to 9 March 2020, or from 4 March to 2 May 2020."""
    if first == last:
        return f"on {long_date(first)}"
    words = 3 if first.year != last.year else 2 if first.month != last.month else 1
    return f"from {' '.join(long_date(first).split()[:words])} to {long_date(last)}"


def long_month(month: str) -> str:
    """March 2020, from 2020-03."""
    return f"{MONTH_NAMES[int(month[5:7]) - 1]} {month[:4]}"
