"""A collector's planned moves as an iCalendar file."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from hashlib import sha256


@dataclass(frozen=True)
class PlannedMove:
    planned_on: date
    revision: int  # of the advice issued on that day
    due: date
    from_tilt: float | None
    to_tilt: float
    energy: str


def calendar_of(station: str, collector: str, moves: Sequence[PlannedMove], *, simulated: bool) -> bytes:
    """An all-day event for each move. A month keeps its UID, so a newer file updates an older one's events."""
    from icalendar import Calendar, Event

    mark = " (simulated data)" if simulated else ""
    owner = sha256(repr((station, collector)).encode()).hexdigest()[:16]
    calendar = Calendar()
    calendar.add("prodid", "-//tiltcore//Planned moves//EN")
    calendar.add("version", "2.0")
    for move in moves:
        origin = "" if move.from_tilt is None else f" from {move.from_tilt:g}°"
        leaning = ", leaning the other way" if move.to_tilt < 0 else ""
        event = Event()
        event.add("uid", f"{move.due:%Y-%m}-{owner}@tiltcore")
        event.add("dtstamp", datetime.combine(move.planned_on, time(), UTC))
        event.add("sequence", (move.planned_on - date(1970, 1, 1)).days * 100 + move.revision)
        event.add("dtstart", move.due)
        event.add("dtend", move.due + timedelta(days=1))
        event.add("summary", f"Move {collector}{origin} to {move.to_tilt:g}°{leaning}{mark}")
        event.add("location", station)
        event.add(
            "description",
            f"As planned on {move.planned_on}, for the most {move.energy}. Check the latest advice sheet before you "
            "go, and afterwards record the move with tiltcore adjust.",
        )
        calendar.add_component(event)
    return bytes(calendar.to_ical())
