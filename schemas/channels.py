"""The table of channels, with the kind, units and limits of each; fill values; the names of models."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Conversion:
    """stored = read × factor + offset, then divided by the interval's seconds if it is an energy."""

    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False
    cumulative: bool = False  # a running total, which is read by its differences


class Limit(NamedTuple):
    """An upper limit in BSRN's form: factor · I0 · μ^exponent + offset, in the stored unit.

    I0 is the extraterrestrial normal irradiance. μ is the highest cosine of the zenith during the interval.
    """

    factor: float
    exponent: float
    offset: float


@dataclass(frozen=True)
class ChannelType:
    """What a channel measures, the units that a log may give it in, and the values that it can take."""

    kind: Literal["horizontal", "plane", "ground", "weather"]
    units: Mapping[str, Conversion] = field(hash=False)  # the stored unit first
    lowest: float  # a value below this is bad
    possible: Limit  # a value above this is bad
    rare: Limit | None = None  # a value above this is suspect
    sees_sky: bool = False  # it gets diffuse light, so it is never dark by day

    def __post_init__(self) -> None:
        if not self.units:
            raise ValueError("A channel needs at least one unit.")

    @property
    def stored_unit(self) -> str:
        return next(iter(self.units))

    @property
    def is_irradiance(self) -> bool:
        return self.stored_unit == "W/m2"


IRRADIANCE_UNITS = {
    "W/m2": Conversion(),
    "kW/m2": Conversion(1e3),
    "mW/cm2": Conversion(10.0),
    "kJ/m2/h": Conversion(1e3 / 3600),
    "MJ/m2/h": Conversion(1e6 / 3600),
    "cal/cm2/min": Conversion(41840 / 60),
    "Wh/m2": Conversion(3600.0, per_interval=True),
    "kWh/m2": Conversion(3.6e6, per_interval=True),
    "J/m2": Conversion(1.0, per_interval=True),
    "J/cm2": Conversion(1e4, per_interval=True),
    "kJ/m2": Conversion(1e3, per_interval=True),
    "MJ/m2": Conversion(1e6, per_interval=True),
    "cal/cm2": Conversion(41840.0, per_interval=True),
}
_TEMPERATURE_UNITS = {"C": Conversion(), "F": Conversion(5 / 9, -160 / 9), "K": Conversion(1.0, -273.15)}
_DEPTH_UNITS = {"m": Conversion(), "cm": Conversion(0.01), "mm": Conversion(0.001), "in": Conversion(0.0254)}
_RATIO_UNITS = {"fraction": Conversion(), "%": Conversion(0.01)}

# BSRN stops at -4 W/m², but an unventilated thermopile reads well below that on a clear night.
LOWEST_W_M2 = -30.0

CHANNELS = {
    "ghi": ChannelType(
        "horizontal", IRRADIANCE_UNITS, LOWEST_W_M2, Limit(1.5, 1.2, 100), Limit(1.2, 1.2, 50), sees_sky=True
    ),
    "dni": ChannelType("horizontal", IRRADIANCE_UNITS, LOWEST_W_M2, Limit(1, 0, 0), Limit(0.95, 0.2, 10)),
    "dhi": ChannelType(
        "horizontal", IRRADIANCE_UNITS, LOWEST_W_M2, Limit(0.95, 1.2, 50), Limit(0.75, 1.2, 30), sees_sky=True
    ),
    "bhi": ChannelType("horizontal", IRRADIANCE_UNITS, LOWEST_W_M2, Limit(1, 1, 50), Limit(0.95, 1.2, 10)),
    "reflected": ChannelType("ground", IRRADIANCE_UNITS, LOWEST_W_M2, Limit(1.2, 1.2, 50), Limit(1, 1.2, 50)),
    "albedo": ChannelType("ground", _RATIO_UNITS, 0, Limit(0, 0, 1)),
    "temp_air": ChannelType("weather", _TEMPERATURE_UNITS, -90, Limit(0, 0, 70)),
    "snow_depth": ChannelType("weather", _DEPTH_UNITS, -0.5, Limit(0, 0, 15)),
}
# A tilted pyranometer has GHI's limit, with the greater of μ and the cosine of incidence.
PLANE = replace(CHANNELS["ghi"], kind="plane", rare=None)

HORIZONTAL_CHANNELS = tuple(name for name, one in CHANNELS.items() if one.kind == "horizontal")
WEATHER_CHANNELS = tuple(name for name, one in CHANNELS.items() if one.kind == "weather")
GROUND_CHANNELS = tuple(
    name for name, one in CHANNELS.items() if one.kind == "ground"
)  # a plane may have such a name

# What loggers write for a failed measurement, before any unit or scale is applied.
FILL_VALUES = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -6999, -7999, -8888, -9900, -9999, -9999.9, -9999.99),
    *(-32767, -32768, -99999, -99999.9, -999999, 6999, 7999, 9999, 9999.9, 32767, 65535, 99999, 999999),
)
OVERFLOW = 1e12  # some write the largest float instead

PUBLISHED_MODELS = (
    "coupled",
    "coupled-clearness",
    "koronakis",
    "perez",
    "ma-iqbal",
    "muneer",
    "hay",
    "isotropic",
)
SITE_MODEL = "site"
SKY_CLASSES = ("overcast", "cloudy", "partly-cloudy", "clear")


def channel_type(name: str, planes: Collection[str]) -> ChannelType:
    """Return the type of a channel at a station with these planes. An unknown name raises KeyError."""
    return PLANE if name in planes else CHANNELS[name]
