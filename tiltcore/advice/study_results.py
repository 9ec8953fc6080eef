"""What the design studies take and give. The field names are also those of the commands' JSON."""

from dataclasses import dataclass

from tiltcore.advice.best_tilts import BestTilt
from tiltcore.advice.pv import Module
from tiltcore.advice.weather import check_range


@dataclass(frozen=True)
class Study:
    """What every study rests on."""

    weather: str
    latitude: float
    ghi_kwh_m2: float
    direct_pct: float
    model: str
    module: Module
    notes: tuple[str, ...]
    simulated: bool


@dataclass(frozen=True)
class Totals:
    """A year's kWh/m²: flat, at the latitude, on the roof, and at the best tilt set 1, 2 or 12 times."""

    horizontal: float
    latitude: float
    roof: float | None
    annual: float
    half_yearly: float
    monthly: float


@dataclass(frozen=True)
class Gains:
    """Gains in % over lying flat, over a tilt equal to the latitude, and over lying on the roof."""

    horizontal: float | None
    latitude: float | None
    roof: float | None


@dataclass(frozen=True)
class TiltStudy(Study):
    """Best tilts. Fields that start with `pv_` are for electricity, and the others for irradiation."""

    azimuth: float
    roof: float | None
    monthly_tilt: tuple[float | None, ...]
    """January first, and None for a month without sun."""
    annual_tilt: float
    pv_monthly_tilt: tuple[float | None, ...]
    pv_annual_tilt: float
    kwh_m2: Totals
    pv_kwh_m2: Totals
    annual_gain_pct: Gains
    monthly_gain_pct: Gains
    periods: tuple[BestTilt, ...]
    pv_periods: tuple[BestTilt, ...]
    curve_kwh_m2: tuple[float, ...]
    """The year's sum at 0°, 1°, ... 90°."""
    pv_curve_kwh_m2: tuple[float, ...]


@dataclass(frozen=True)
class Surface:
    """A roof or facade: its tilt, its azimuth clockwise from north, and its area of modules in m²."""

    tilt: float
    azimuth: float
    area: float = 1.0

    def __post_init__(self) -> None:
        check_range("surface's tilt", self.tilt, 0, 90)
        check_range(
            "surface's azimuth", self.azimuth, 0, 360, " degrees clockwise from north, so south is 180"
        )
        check_range("surface's area", self.area, 0.001, 1e9, " m²")


@dataclass(frozen=True)
class SurfaceYield:
    """A surface's irradiation per m², and the DC output of its whole area: a year's, and each month's."""

    tilt: float
    azimuth: float
    area: float
    kwh_m2: float
    pv_kwh: float
    monthly_kwh_m2: tuple[float, ...]
    monthly_pv_kwh: tuple[float, ...]


@dataclass(frozen=True)
class YieldStudy(Study):
    """Each surface's yield, and their summed DC output."""

    surfaces: tuple[SurfaceYield, ...]
    pv_kwh: float


@dataclass(frozen=True)
class Ridge:
    """A symmetric ridge against the flat deck that it covers."""

    tilt: float
    front_kwh_m2: float
    """A year's irradiation on the face towards the heading."""
    back_kwh_m2: float
    area_gain_pct: float
    irradiation_change_pct: float
    """Per m² of modules."""
    yield_gain_pct: float
    """Irradiation collected per m² of deck."""
    pv_yield_gain_pct: float
    """Electricity per m² of deck."""


@dataclass(frozen=True)
class RidgeStudy(Study):
    """Ridges at one heading, or averaged over all headings where `heading` is None."""

    heading: float | None
    flat_kwh_m2: float
    ridges: tuple[Ridge, ...]
