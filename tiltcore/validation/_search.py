"""Looks through the whole record for faults, from causes to symptoms."""

from schemas._station import Station
from tiltcore.store._hours import tracked_model
from tiltcore.store._store import Store
from tiltcore.validation._clock import dismiss_lags_of_turned_planes, find_clock_shifts
from tiltcore.validation._components import find_closure, find_swapped_columns, find_tracker_off
from tiltcore.validation._evidence import Evidence, gather_evidence
from tiltcore.validation._finding import Casebook
from tiltcore.validation._level import find_levels
from tiltcore.validation._model_error import find_model_errors
from tiltcore.validation._orientation import find_orientations
from tiltcore.validation._outages import find_dead, find_gaps, find_stuck
from tiltcore.validation._record import load_record
from tiltcore.validation._scale import find_wrong_units
from tiltcore.validation._snow import (
    confirm_white_ground,
    find_covered_sensors,
    find_snow_cover,
    suspect_white_ground,
)


def search(
    station: Station, store: Store, names: list[str], span: tuple[int, int], changed: tuple[int, int] | None
) -> Casebook:
    """`span` is the record's first and last day, and `changed` those of the days whose evidence is out of date."""
    book = Casebook(load_record(station, store, span, names))
    _examine(book, gather_evidence(book.record, store, changed))
    find_model_errors(book, store, tracked_model(station, store))
    return book


def _examine(book: Casebook, evidence: Evidence) -> None:
    """The order matters: a shifted clock also fails closure, and a turned sensor also seems to drift."""
    find_swapped_columns(book)
    find_clock_shifts(book, evidence)
    find_stuck(book)
    find_wrong_units(book)
    find_snow_cover(book)
    find_tracker_off(book)
    find_closure(book)
    white_ground = suspect_white_ground(book, evidence)
    unproven_turns = find_orientations(book, evidence)
    dismiss_lags_of_turned_planes(book)
    confirm_white_ground(book, white_ground)
    find_covered_sensors(book, evidence)
    find_levels(book, evidence, unproven_turns)
    find_dead(book)
    find_gaps(book)
