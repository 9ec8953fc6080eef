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
    _import_on_use = import_on_use(__name__)

    def __getattr__(name: str) -> object:
        if name in __all__:
            import tiltcore.schemas_check
        return _import_on_use(name)


__all__ = ["TiltcoreError", "load_station", "read_table"]
__version__ = "0.2.0"
