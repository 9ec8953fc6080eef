"""Checks pyranometer logs, validates sky models against them, and advises on collector tilt.

The public API is `__all__` here, in `tiltcore.stages` and in `tiltcore.design`. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from schemas._errors import TiltcoreError
    from schemas._settings_file import load_station
    from tiltcore._export import read_table

__all__ = ["TiltcoreError", "load_station", "read_table"]
__version__ = "0.1.0"

_HOMES = {
    "TiltcoreError": "schemas._errors",
    "load_station": "schemas._settings_file",
    "read_table": "tiltcore._export",
}


def __getattr__(name: str) -> object:
    """Import on first use: every command imports this package, and most need little of it."""
    if name not in _HOMES:
        raise AttributeError(f"module 'tiltcore' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
