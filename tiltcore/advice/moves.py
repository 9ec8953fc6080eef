"""Checks and records the operator's moves, and finds a collector's tilt on any day from them."""

from dataclasses import dataclass
from datetime import date, timedelta

from schemas.errors import UsageError
from schemas.settings import SETTINGS_FILE, Collector, Station
from schemas.text import MONTH_NAMES
from tiltcore.store import Store, record_move, recorded_moves, strike_move, table_rows, writing
from tiltcore.studies import advised_month, month_key, serial_month

_YEARS = range(1970, 2100)


@dataclass(frozen=True)
class Position:
    """`tilt` is None if unknown. `moved_in` has, for each move, the serial month that it counts for."""

    tilt: float | None
    moved_in: list[int]


def position_on(store: Store, collector: Collector, day: date) -> Position:
    """A move made ahead, on advice already issued for the next month, counts for that month.

    An entry that repeats the tilt before it is no move.
    """
    advice = table_rows(store, "advice_history", collector.name)
    moves = [row for row in reversed(advice) if row["action"] == "move"]  # so that the first issue counts
    issued = {(row["month"], row["from_tilt"]): row["issued"] for row in moves}
    tilt, moved_in = collector.tilt, []
    for on, new_tilt in recorded_moves(store, collector.name):
        if on <= day and new_tilt != tilt:
            is_ahead = issued.get((month_key(advised_month(on)), tilt), date.max) <= on
            moved_in.append(advised_month(on) if is_ahead else serial_month(on))
            tilt = new_tilt
    return Position(tilt, moved_in)


def record_adjustment(station: Station, name: str, tilt: float, on: date, today: date) -> list[str]:
    """Returns what to tell the operator. Raises UsageError, and records nothing, for an impossible move."""
    collector = _collector(station, name)
    _check_tilt(collector, tilt)
    if on.year not in _YEARS:
        raise UsageError(f"The date is {on}; give the day of the move, such as {today}.")
    with writing(station) as store, store.transaction():
        replaced = dict(recorded_moves(store, name)).get(on)
        record_move(station, store, name, on, tilt)
        if (
            replaced not in (None, tilt)
            and tilt == position_on(store, collector, on - timedelta(days=1)).tilt
        ):
            strike_move(store, name, on)  # left in, it would undo a move that is later recorded before it
            return [f'The move of "{name}" to {replaced:g}° on {on} is taken back: it stays at {tilt:g}°.']
        moved_in = position_on(store, collector, on).moved_in
    messages = [f'Recorded: "{name}" is at {tilt:g}° from {on}. The next run takes it into account.']
    if replaced not in (None, tilt):
        messages.append(f"This corrects the {replaced:g}° recorded for that day.")
    if on > today:
        messages.append(f"Warning: {on} is in the future. Check the date.")
    low, high = collector.monthly_limits[on.month - 1]
    if collector.has_monthly_limits and not low <= tilt <= high:
        messages.append(f"Warning: the limits for {MONTH_NAMES[on.month - 1]} are {low:g}° to {high:g}°.")
    spent = sum(moved > serial_month(on) - 12 for moved in moved_in)
    if spent > collector.moves_per_year:
        messages.append(
            f"Warning: that makes {spent} in twelve months; moves_per_year is {collector.moves_per_year}."
        )
    return messages


def _collector(station: Station, name: str) -> Collector:
    for collector in station.collectors:
        if collector.name == name:
            return collector
    known = ", ".join(f'"{collector.name}"' for collector in station.collectors)
    raise UsageError(f'{station.folder / SETTINGS_FILE} has no collector "{name}"; it has {known}.')


def _check_tilt(collector: Collector, tilt: float) -> None:
    refusal = f'"{collector.name}" cannot be at {tilt:g}°'
    remedy = f"If the rack has changed, change it in {SETTINGS_FILE} first."
    if not -90 <= tilt <= 90:
        raise UsageError(f"{refusal}: a tilt is 0 (flat) to 90 (upright), or below 0 to lean the other way.")
    if tilt == collector.tilt:  # where it began need not be a notch
        return
    if collector.positions and tilt not in collector.positions:
        notches = ", ".join(f"{position:g}" for position in sorted(collector.positions))
        raise UsageError(f"{refusal}: its positions are {notches}. {remedy}")
    low, high = collector.reach
    if not low <= tilt <= high:
        raise UsageError(f"{refusal}: its range is {low:g} to {high:g}. {remedy}")
