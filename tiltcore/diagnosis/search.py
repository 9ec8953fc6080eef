"""Looks through the whole record for faults, from causes to symptoms."""

from schemas.settings import Station
from tiltcore.diagnosis.clock import dismiss_lags_of_turned_planes, find_clock_shifts
from tiltcore.diagnosis.components import find_closure, find_swapped_columns, find_tracker_off
from tiltcore.diagnosis.evidence import Evidence, gather_evidence
from tiltcore.diagnosis.finding import Casebook
from tiltcore.diagnosis.level import find_levels
from tiltcore.diagnosis.model_error import find_model_errors
from tiltcore.diagnosis.orientation import find_orientations
from tiltcore.diagnosis.outages import find_dead, find_gaps, find_stuck
from tiltcore.diagnosis.record import load_record
from tiltcore.diagnosis.scale import find_wrong_units
from tiltcore.diagnosis.snow import (
    confirm_white_ground,
    find_covered_sensors,
    find_snow_cover,
    suspect_white_ground,
)
from tiltcore.store.connection import Store
from tiltcore.store.hours import tracked_model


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
