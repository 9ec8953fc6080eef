"""The kinds of finding. A new kind is one row here, and one function in tiltcore/diagnosis that raises it."""

from typing import NamedTuple

SHADE_CELL_DEG = (5, 2)  # of azimuth and of elevation, in the table `shade`
SHADED_BEAM_SHARE = 0.7  # a cell with less is shaded


class Kind(NamedTuple):
    """What pages and alerts need to know about one kind of finding."""

    title: str  # in lower case, to stand within a sentence
    size_unit: str
    is_fault: bool = True  # of the readings; a silent logger or a poor model spoils none
    skews_scores: bool = True  # its readings mostly pass the checks, so `errors` includes them
    is_intermittent: bool = False  # it spoils only some hours of its period


KINDS = {
    "gap": Kind("gap in the readings", "minutes", skews_scores=False),
    "stale": Kind("no new readings", "minutes", is_fault=False, skews_scores=False),
    "dead": Kind("dead sensor", "minutes", skews_scores=False),
    "stuck": Kind("stuck sensor", "minutes", skews_scores=False),
    "dropouts": Kind("signal that drops out", "minutes", is_intermittent=True),
    "tracker-off": Kind("tracker off the sun", "minutes", skews_scores=False),
    "closure": Kind("sensors that disagree", "%", skews_scores=False),
    "clock-shift": Kind("wrong clock", "minutes"),
    "orientation": Kind("turned sensor", "degrees"),
    "shade": Kind("shaded sensor", "%", is_intermittent=True),
    "drift": Kind("drifting sensor", "%"),
    "scale": Kind("wrong scale", "factor"),
    "offset": Kind("zero offset", "W/m²"),
    "frost": Kind("frost or dew", "minutes", is_intermittent=True),
    "snow": Kind("snow", "days"),
    "unexplained": Kind("unexplained error", "%"),
    "model-error": Kind("model error over the limit", "%", is_fault=False, skews_scores=False),
}
