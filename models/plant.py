"""A plant: the turbines and spillway that let water out of a reservoir."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from downramp.models.series import Floats

WATER_WEIGHT_N_M3 = 1000.0 * 9.81


@dataclass(frozen=True)
class Plant:
    """Release is turbine flow plus spill. It reaches the reservoir `to` after `travel_s`."""

    name: str
    reservoir: str
    min_release_m3s: float
    max_release_m3s: float
    max_turbine_m3s: float
    head_m: float
    efficiency: float
    to: str | None = None
    travel_s: float = 0.0

    @property
    def mw_per_m3s(self) -> float:
        """P = ρ·g·h·η·q, at the rated head."""
        return WATER_WEIGHT_N_M3 * self.head_m * self.efficiency / 1e6

    def power_mw(self, turbine_m3s: ArrayLike) -> Floats:
        return self.mw_per_m3s * np.asarray(turbine_m3s, dtype=float)
