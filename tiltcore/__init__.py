"""Checks pyranometer logs, validates sky models against them, and advises on collector tilt.

The public API is `__all__` here and in the modules `stages`, `design`, `irradiance` and `qc`. All else is private.
"""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from schemas.errors import TiltcoreError
    from schemas.settings import load_station
    from tiltcore.export import read_table
else:
    __getattr__ = import_on_use(__name__)

__all__ = ["TiltcoreError", "load_station", "read_table"]
__version__ = "0.2.0"
