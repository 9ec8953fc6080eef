"""Writes a first station.toml from a logger's files."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.onboarding.init import init_station
else:
    __getattr__ = import_on_use(__name__)
