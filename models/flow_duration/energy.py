"""What a run-of-river plant makes of a flow duration curve."""

from dataclasses import dataclass

import numpy as np

from downramp.models.flow_duration.seasonal import DAYS
from downramp.models.series import Floats

WATER_WEIGHT_N_PER_M3 = 9810.0


@dataclass(frozen=True)
class RunOfRiver:
    """Müller 2015, equations 3.26 and 3.27."""

    head_m: float
    max_turbine_m3s: float
    min_turbine_m3s: float
    min_flow_m3s: float  # left in the river
    efficiency: float

    def yearly_energy_mwh(self, curve_m3s: Floats) -> float:
        """From flows at evenly spaced exceedances."""
        turbine_m3s = np.clip(curve_m3s - self.min_flow_m3s, 0, self.max_turbine_m3s)
        mean_m3s = float(np.mean(np.where(turbine_m3s >= self.min_turbine_m3s, turbine_m3s, 0)))
        return WATER_WEIGHT_N_PER_M3 * self.head_m * self.efficiency * mean_m3s * DAYS * 24 / 1e6
