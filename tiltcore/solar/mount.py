"""How a plane faces."""

from collections.abc import Callable
from dataclasses import dataclass

from tiltcore.arrays import Floats, Ints


@dataclass(frozen=True)
class Mount:
    """The tilt is a function of the day, since a sensor may ride on a collector."""

    azimuth_deg: float
    tilt_deg: Callable[[Ints], Floats | float]
