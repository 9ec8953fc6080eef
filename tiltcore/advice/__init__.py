"""A station's best tilts, schedules and monthly advice."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.advice.moves import record_adjustment
    from tiltcore.advice.recommend import issue_advice, needs_review, update_tilts
    from tiltcore.advice.record import read_record
else:
    __getattr__ = import_on_use(__name__)
