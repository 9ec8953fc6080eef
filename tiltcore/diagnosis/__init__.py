"""Finds the faults in a station's record, and their causes."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.diagnosis.outages import stopped_channels, update_staleness
    from tiltcore.diagnosis.search import update_findings
else:
    __getattr__ = import_on_use(__name__)
