"""The diagnosis of a whole record, as a pure function of its readings."""

from collections.abc import Mapping

from tiltcore.diagnosis import components, episodes, outages, signals, verdicts
from tiltcore.diagnosis.changes import find_changes
from tiltcore.diagnosis.clock import find_clock_shifts
from tiltcore.diagnosis.record import Grid, Readings, Record
from tiltcore.diagnosis.shade import ShadeMap, learn_shade, report_shade
from tiltcore.diagnosis.state import Diagnosis


def diagnose(
    record: Record, fine_grid: Grid, fine: Mapping[str, Readings]
) -> tuple[Diagnosis, dict[str, ShadeMap]]:
    """Return the findings of a record, and each sensor's shade. `fine` has its latest readings at a shorter step."""
    diagnosis = Diagnosis(record)
    # Each of these has a sign that no other fault gives: the time of dawn, the night, or a value that no sky can have.
    find_clock_shifts(diagnosis)
    components.find_swapped_columns(diagnosis)
    units = signals.find_wrong_units(diagnosis)
    signals.find_offsets(diagnosis)
    signals.find_caps(diagnosis)
    dark_s = outages.remove_dark_hours(diagnosis)
    components.find_unshaded_diffuse(diagnosis)
    outages.find_dropouts(diagnosis, dark_s, [name for name in record.channels if name != record.direct])
    episodes.find_hoar_frost(diagnosis, sign=1)

    # Shade and the lasting errors bend each other's fit, so shade is learned again once those are corrected for.
    shade = learn_shade(diagnosis, diagnosis.record.at_shorter_step(fine_grid, fine))
    episodes.find_hoar_frost(diagnosis, sign=-1)
    components.find_tracker_off(diagnosis)
    outages.find_dropouts(diagnosis, dark_s, [name for name in record.channels if name == record.direct])
    changes, series = find_changes(
        diagnosis,
        lambda: shade.update(learn_shade(diagnosis, diagnosis.record.at_shorter_step(fine_grid, fine))),
    )
    report_shade(diagnosis, shade)
    for unit in units:
        verdicts.report_unit(diagnosis, *unit)
    for change in verdicts.joined(changes):
        verdicts.report_change(diagnosis, change)

    # What is left of each comparison lasts for hours or a few days.
    episodes.find_snow_on_the_ground(diagnosis)
    for one in series:
        episodes.find_snow_on_sensors(diagnosis, one)
        episodes.find_episodes(diagnosis, one)
        verdicts.report_irregular(diagnosis, one)
    episodes.report_frost(diagnosis)
    outages.find_outages(diagnosis, dark_s)
    verdicts.note_unchecked(diagnosis, series)
    return diagnosis, shade
