"""PV output by Zhu and Yan's (2012) model, in which the cell is 0.03 K per W/m² above the air."""

from dataclasses import dataclass

from schemas.errors import UsageError
from tiltcore.arrays import Floats

ASSUMED_AIR_C = 20.0  # where no air temperature is known
_HEATING_K_PER_W_M2 = 0.03
_RATED_C = 25.0


@dataclass(frozen=True)
class Module:
    """A PV module: its efficiency at 25 °C, and the change in its output for each K above that."""

    efficiency_pct: float = 21.0
    temp_coefficient_pct: float = -0.35

    def __post_init__(self) -> None:
        if not 1 <= self.efficiency_pct <= 100:
            raise UsageError(f"The efficiency is {self.efficiency_pct:g}; give 1 to 100 %, such as 21.")
        if not -2 <= self.temp_coefficient_pct <= 0:
            given = f"The temperature coefficient is {self.temp_coefficient_pct:g}"
            raise UsageError(f"{given}; give -2 to 0 % per K, such as -0.35.")


# The paper's (66.42 − 0.244·T) W at 1000 W/m². It omits the area; 0.49 m² fits its yield.
ZHU_MODULE = Module(efficiency_pct=12.31, temp_coefficient_pct=-0.405)


def power_terms(module: Module, temp_air_c: Floats) -> tuple[Floats, float]:
    """(a, b) such that the output is a·G + b·G² W/m² under an irradiance G."""
    efficiency, slope = module.efficiency_pct / 100, module.temp_coefficient_pct / 100
    return efficiency * (1 + slope * (temp_air_c - _RATED_C)), efficiency * slope * _HEATING_K_PER_W_M2


def efficiency_at(module: Module, irradiance_w_m2: Floats, temp_air_c: Floats) -> Floats:
    """Output as a share of the irradiance."""
    linear, quadratic = power_terms(module, temp_air_c)
    return linear + quadratic * irradiance_w_m2
