"""Units that a log's column may be in, and how each becomes the stored unit (W/m², °C or m)."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Conversion:
    """stored = read × factor + offset, then divided by the interval's seconds if it is an energy."""

    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False


_RADIATION = {
    "W/m2": Conversion(),
    "kW/m2": Conversion(1e3),
    "Wh/m2": Conversion(3600.0, per_interval=True),
    "kWh/m2": Conversion(3.6e6, per_interval=True),
    "J/m2": Conversion(1.0, per_interval=True),
    "J/cm2": Conversion(1e4, per_interval=True),
    "kJ/m2": Conversion(1e3, per_interval=True),
    "MJ/m2": Conversion(1e6, per_interval=True),
}
_WEATHER = {
    "temp_air": {"C": Conversion(), "F": Conversion(5 / 9, -160 / 9), "K": Conversion(1.0, -273.15)},
    "snow_depth": {
        "m": Conversion(),
        "cm": Conversion(0.01),
        "mm": Conversion(0.001),
        "in": Conversion(0.0254),
    },
}


def units_of(channel: str) -> dict[str, Conversion]:
    """The units that a channel accepts, the stored one first."""
    return _WEATHER.get(channel, _RADIATION)


def find_unit(channel: str, text: str) -> str | None:
    """The key of `units_of(channel)` that `text` spells, if any."""
    return next((unit for unit in units_of(channel) if _plain(unit) == _plain(text)), None)


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("−", "-")
    text = re.sub(r"degrees?|degr?|[\s^*·./°_-]", "", text)
    return text.replace("whr", "wh")
