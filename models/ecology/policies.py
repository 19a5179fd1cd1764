"""How much of a reservoir's inflow is left to the river (Niayifar 2019, section 2.2.1).

The plain functions take numbers or arrays, so that the daemon and the compiled search share them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from downramp.models.series import Floats

STEEPNESS, MIDPOINT = 10.0, 0.5  # k and x₀ of equation 2.5


def storage_factor(fullness: Any) -> Any:
    """Equation 2.5, where fullness is (V − V_min)/(V_max − V_min)."""
    return 1 / (1 + np.exp(-STEEPNESS * (fullness - MIDPOINT)))


def fermi_share(x: Any, i: float, j: float, a: float, b: float) -> Any:
    """Equation 2.4 with c = 1: a Fermi-Dirac step, stretched to run from i at x = 0 to j at 1."""
    start, end = 1 / (np.exp(-a * b) + 1), 1 / (np.exp(a * (1 - b)) + 1)
    return i + (j - i) * (start - 1 / (np.exp(a * (x - b)) + 1)) / (start - end)


def fermi_m3s(
    inflow_m3s: Any, factor: Any, min_m3s: float, max_m3s: float, i: Any, j: Any, a: Any, b: Any
) -> Any:
    """Equations 2.3 and 2.6, with `max_m3s` for α·max(I), and never below the minimum."""
    competed_m3s = np.maximum((factor * max_m3s - min_m3s) / (j * factor), 1e-12)  # I_max − I_min
    surplus_m3s = np.minimum(np.maximum(inflow_m3s - min_m3s, 0.0), competed_m3s)
    return min_m3s + fermi_share(surplus_m3s / competed_m3s, i, j, a, b) * factor * surplus_m3s


@dataclass(frozen=True)
class Fermi:
    """The river's share of the inflow above `min_m3s` goes from i at low flow to j at high flow.

    `a` is the sharpness of the change and `b` its position. If `stored`, an emptier reservoir
    gives less.
    """

    min_m3s: float
    max_m3s: float
    i: float
    j: float
    a: float
    b: float
    stored: bool = True

    def flow_m3s(self, inflow_m3s: Floats, fullness: Floats) -> Floats:
        factor = storage_factor(np.clip(fullness, 0, 1)) if self.stored else 1.0
        shape = self.i, self.j, self.a, self.b
        return np.asarray(fermi_m3s(inflow_m3s, factor, self.min_m3s, self.max_m3s, *shape))


@dataclass(frozen=True)
class Proportional:
    """A fixed share of the inflow, kept between two flows."""

    min_m3s: float
    max_m3s: float
    share: float
    stored = False

    def flow_m3s(self, inflow_m3s: Floats, fullness: Floats) -> Floats:
        return np.clip(self.share * inflow_m3s, self.min_m3s, self.max_m3s)


Policy = Fermi | Proportional
