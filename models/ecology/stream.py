"""A wide stream in uniform flow, as the habitat and oxygen models both take it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from downramp.models.series import Floats

GRAVITY_M_S2 = 9.81


@dataclass(frozen=True)
class Stream:
    width_m: float
    slope: float
    manning_n: float

    @property
    def _conveyance(self) -> float:
        return float(self.width_m * np.sqrt(self.slope) / self.manning_n)

    def depth_m(self, flow_m3s: ArrayLike) -> Floats:
        """Manning-Strickler (Niayifar 2019, equation 3.1)."""
        return np.asarray((np.asarray(flow_m3s) / self._conveyance) ** (3 / 5))

    def flow_m3s(self, depth_m: ArrayLike) -> Floats:
        return np.asarray(self._conveyance * np.asarray(depth_m) ** (5 / 3))

    def velocity_m_s(self, flow_m3s: ArrayLike) -> Floats:
        return np.asarray(self._conveyance / self.width_m * self.depth_m(flow_m3s) ** (2 / 3))
