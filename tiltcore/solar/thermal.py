"""Useful heat of a solar thermal collector in steady state, by ISO 9806."""

from dataclasses import dataclass

import numpy as np

from tiltcore.arrays import Floats

_TABLE_ANGLES_DEG = np.arange(0.0, 91, 10)
_SINGLE_IAM_ANGLE_DEG = 50


@dataclass(frozen=True)
class ThermalCollector:
    """A certificate's figures, on gross area. `a1` is in W/(m² K) and `a2` in W/(m² K²).

    `iam` is the beam's incidence angle modifier at 10° to 90°, or one number, its value at 50°. `kd` is that
    for diffuse light. `fluid_temp_c` is the mean of inlet and outlet in each month, January first.
    """

    eta0: float
    a1: float
    a2: float
    kd: float
    iam: float | tuple[float, ...]
    fluid_temp_c: tuple[float, ...]

    def heat_w_m2(self, beam: Floats, diffuse: Floats, excess_k: Floats) -> Floats:
        """Return max(0, eta0·(beam + kd·diffuse) − a1·ΔT − a2·ΔT²): the pump stands while it would lose heat.

        `beam` is W/m² on the plane, with the circumsolar light, times `beam_modifier`. `excess_k` is ΔT, the
        fluid's temperature less the air's.
        """
        loss = self.a1 * excess_k + self.a2 * excess_k**2
        return np.asarray(np.maximum(self.eta0 * (beam + self.kd * diffuse) - loss, 0))

    def beam_modifier(self, incidence_deg: Floats) -> Floats:
        """Return Kb, interpolated linearly in the certificate's table."""
        table = (1.0, *self.iam) if isinstance(self.iam, tuple) else _iam_table(self.iam)
        return np.asarray(np.interp(incidence_deg, _TABLE_ANGLES_DEG, table))


def _iam_table(iam_at_50: float) -> tuple[float, ...]:
    """Kb = 1 − b0·(1/cos θ − 1) through the one value. Tubes exceed 1 there; theirs is not let rise further."""
    air_path = 1 / np.cos(np.radians(_TABLE_ANGLES_DEG[:-1])) - 1
    b0 = (1 - iam_at_50) / (1 / np.cos(np.radians(_SINGLE_IAM_ANGLE_DEG)) - 1)
    return (*np.clip(1 - b0 * air_path, 0, max(iam_at_50, 1)).tolist(), 0.0)
