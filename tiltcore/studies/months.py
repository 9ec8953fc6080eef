"""Months, seasons, and the common year of 365 days that every record is averaged into."""

from datetime import date

import numpy as np

from schemas.text import MONTH_NAMES
from tiltcore.arrays import Ints

MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_FIRST_DAYS = np.cumsum(MONTH_DAYS) - MONTH_DAYS
_LOOKS_AHEAD_FROM_DAY = 25


def periods(latitude_deg: float) -> dict[str, list[int]]:
    """The months, counted from 0, of each period: "1" to "12", summer, winter and year."""
    halves = [[3, 4, 5, 6, 7, 8], [9, 10, 11, 0, 1, 2]]
    summer, winter = halves if latitude_deg >= 0 else halves[::-1]
    months = {str(month + 1): [month] for month in range(12)}
    return months | {"summer": summer, "winter": winter, "year": list(range(12))}


def months_from(first: int, count: int) -> list[int]:
    """`count` months of the year, from 0, starting at any serial month."""
    return [(first + step) % 12 for step in range(count)]


def serial_months(days: Ints) -> Ints:
    """Months since January 1970, of days since 1970. Modulo 12, January is 0."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def common_days(days: Ints) -> Ints:
    """The day of a common year, from 0. The 29th of February falls on the 28th."""
    months = serial_months(days)
    into_month = days - months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return np.asarray(MONTH_FIRST_DAYS[months % 12] + np.minimum(into_month, MONTH_DAYS[months % 12] - 1))


def serial_month(day: date) -> int:
    return (day.year - 1970) * 12 + day.month - 1


def advised_month(today: date) -> int:
    """Today's month, or late in the month the next one, so that a move can be arranged in time."""
    return serial_month(today) + (today.day >= _LOOKS_AHEAD_FROM_DAY)


def first_day(month: int) -> date:
    return date(1970 + month // 12, month % 12 + 1, 1)


def month_key(month: int) -> str:
    """As in 2024-03."""
    return first_day(month).isoformat()[:7]


def month_of_key(key: str) -> int:
    return serial_month(date.fromisoformat(f"{key}-01"))


def month_list(months: list[int]) -> str:
    """As in "May, Jun, Jul", of months counted from 0."""
    return "Every month" if len(months) == 12 else ", ".join(MONTH_NAMES[month][:3] for month in months)


def month_title(month: int) -> str:
    """As in March 2024, whatever the host's language."""
    return f"{MONTH_NAMES[month % 12]} {1970 + month // 12}"
