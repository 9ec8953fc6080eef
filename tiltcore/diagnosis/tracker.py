"""Finds a tracker that has stopped, and a diffuse sensor that has lost its shade."""

import numpy as np

from tiltcore.arrays import Floats
from tiltcore.diagnosis.episodes import report_hours
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import periods_of, share, within

# Each is a share of ghi, and a clearness is one of the light above the air.
_NO_BEAM = 0.02  # as a pyrheliometer shows it
_NO_IMPLIED_BEAM = 0.05  # as ghi less dhi does, with the errors of both
_ALL_DIFFUSE = 0.85  # as dhi reads once its ball has stopped too
_BRIGHT_CLEARNESS = 0.55  # overcast seldom keeps this up for four hours
_SUNNY_CLEARNESS = 0.65  # or this for two
_SOUND_BEAM = 0.3  # only a tracker that works shows as much
_SUNNY_BEAM_SHARE = 0.4  # a shaded dhi is then far below ghi
_LEAST_SUNNY_CLEARNESS = 0.4  # a duller sky has little beam
_LIKE_GHI = 0.12  # within which dhi reads the same
_UNSHADED_DHI = 0.8  # with any beam, such an hour is taken out
_ANY_BEAM = 0.03  # above the zero error of a pyrheliometer


def find_tracker_off(diagnosis: Diagnosis) -> None:
    """Find a bright sky without direct light. Bright overcast passes for that for minutes, but not for hours."""
    record, direct = diagnosis.record, diagnosis.record.direct
    names = [name for name in (direct, "dhi") if name and name in record.channels]
    if "ghi" not in record.channels or not names:
        return
    ghi, beam = diagnosis.values("ghi"), _level_beam(diagnosis)
    clearness = np.where(record.is_sunlit, share(ghi, record.top_w_m2), np.nan)
    has_no_beam = beam < (_NO_BEAM if direct else _NO_IMPLIED_BEAM) * ghi
    if direct and "dhi" in names:  # if dhi still sees the beam go by, the fault is the pyrheliometer's alone
        has_no_beam &= diagnosis.values("dhi") > _ALL_DIFFUSE * ghi
    is_off = has_no_beam & (clearness > _BRIGHT_CLEARNESS) & (clearness < 1)
    is_faulty = ((is_off & (clearness > _SUNNY_CLEARNESS)).sum(axis=1) >= 2) | (is_off.sum(axis=1) >= 4)
    is_sound = (beam > _SOUND_BEAM * np.maximum(ghi, 100)).sum(axis=1) > is_off.sum(axis=1)
    message = (
        "The sky was bright but no direct light was measured. Check that the tracker has power and points at the "
        "sun, and that the pyrheliometer is clean and connected."
        if direct
        else "The sky was bright but dhi read as much as ghi. Check that the shade ring or ball covers the sensor."
    )
    for days, is_open in periods_of(is_faulty, is_sound):
        hours = within(days, has_no_beam & (record.top_w_m2 > 0))
        report_hours(diagnosis, "tracker-off", names, hours, 60 * int(is_off[days].sum()), message, is_open)


def find_unshaded_diffuse(diagnosis: Diagnosis) -> None:
    """Find a diffuse sensor that reads global light while the pyrheliometer sees the sun."""
    record = diagnosis.record
    if not record.direct or not {"ghi", "dhi"} <= record.channels.keys():
        return
    ghi, dhi, beam = diagnosis.values("ghi"), diagnosis.values("dhi"), _level_beam(diagnosis)
    is_sunny = (
        record.is_sunlit
        & (beam > _SUNNY_BEAM_SHARE * ghi)
        & (beam < ghi)
        & (ghi > _LEAST_SUNNY_CLEARNESS * record.top_w_m2)
    )
    is_unshaded = is_sunny & (np.abs(share(dhi, ghi) - 1) < _LIKE_GHI)
    counts, others = is_unshaded.sum(axis=1), (is_sunny & ~is_unshaded).sum(axis=1)
    for days, is_open in periods_of(counts >= np.maximum(2, others), others > counts):
        hours = within(days, (dhi > _UNSHADED_DHI * ghi) & (beam > _ANY_BEAM * ghi))
        size_pct = round(float(100 * (ghi[hours].sum() / (beam + dhi)[hours].sum() - 1)), 1)
        message = (
            f"ghi is {-size_pct:.0f} % below direct plus diffuse, and dhi reads nearly as much as ghi in sunshine. "
            "Check that its ball or ring shades it."
        )
        report_hours(diagnosis, "closure", ["dhi"], hours, size_pct, message, is_open)


def _level_beam(diagnosis: Diagnosis) -> Floats:
    """Return each hour's direct light on the horizontal."""
    direct = diagnosis.record.direct
    if direct is None:
        return diagnosis.values("ghi") - diagnosis.values("dhi")
    return diagnosis.values(direct) * (diagnosis.record.sun.up if direct == "dni" else 1)
