"""Decades of a plant with a bypassed reach, day by day (Niayifar 2019, equations 2.2 and 2.11).

The river is served first. The turbines then take what they can, and the rest overflows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numba.extending import register_jitable

from downramp.models.ecology.policies import Fermi, fermi_m3s, fermi_share, storage_factor
from downramp.models.plant import MW_PER_M_M3S, Plant
from downramp.models.reservoir import Reservoir
from downramp.models.series import DAY_S, Floats

for _function in (storage_factor, fermi_share, fermi_m3s):
    register_jitable(_function)


@dataclass(frozen=True, eq=False)
class Run:
    """Daily means, and the volume at each day's start."""

    river_m3s: Floats
    turbine_m3s: Floats
    volume_m3: Floats
    energy_mwh: float


@dataclass(frozen=True, eq=False)
class Diversion:
    """`duty` is the share of their capacity at which the turbines would run on each day."""

    plant: Plant
    reservoir: Reservoir
    inflow_m3s: Floats
    duty: Floats

    def run(self, policy: Fermi | Floats) -> Run:
        """From a half-full reservoir, with a Fermi rule or with a given minimum for each day."""
        fermi = policy if isinstance(policy, Fermi) else None
        shape = (fermi.min_m3s, fermi.max_m3s, fermi.i, fermi.j, fermi.a, fermi.b) if fermi else ()
        river_m3s, turbine_m3s, volume_m3 = _balance(
            self.inflow_m3s,
            self.duty * self.plant.max_turbine_m3s,
            np.empty(0) if fermi else policy,
            np.array(shape, dtype=float),
            bool(fermi and fermi.stored),
            np.array(
                [self.reservoir.empty_m3, self.reservoir.min_m3, self.reservoir.max_m3], float
            ),
        )
        energy_mwh = 24 * turbine_m3s @ np.interp(volume_m3, *self._mw_per_m3s)
        return Run(river_m3s, turbine_m3s, volume_m3, float(energy_mwh))

    @cached_property
    def _mw_per_m3s(self) -> tuple[Floats, Floats]:
        """By volume, at full load: a storage plant runs at full load for part of a day."""
        plant, levels_m = self.plant, np.array(self.reservoir.levels_m)
        head_m = plant.net_head_m(levels_m, plant.max_turbine_m3s, plant.max_turbine_m3s)
        rates = np.broadcast_to(MW_PER_M_M3S * plant.efficiency * head_m, levels_m.shape)
        return np.array(self.reservoir.volumes_m3), rates


@njit(cache=True)
def _balance(
    inflow_m3s: Floats,
    wanted_m3s: Floats,
    given_m3s: Floats,
    fermi: Floats,
    stored: bool,
    marks_m3: Floats,
) -> tuple[Floats, Floats, Floats]:
    empty_m3, min_m3, max_m3 = marks_m3[0], marks_m3[1], marks_m3[2]
    days = np.empty((3, len(inflow_m3s)))
    volume_m3 = (min_m3 + max_m3) / 2
    for day, inflow in enumerate(inflow_m3s):
        if len(fermi):
            fullness = max(0.0, (volume_m3 - min_m3) / (max_m3 - min_m3))
            factor = storage_factor(fullness) if stored else 1.0
            low, high, i, j, a, b = fermi[0], fermi[1], fermi[2], fermi[3], fermi[4], fermi[5]
            river = fermi_m3s(inflow, factor, low, high, i, j, a, b)
        else:
            river = given_m3s[day]
        river = min(river, inflow + (volume_m3 - empty_m3) / DAY_S)
        turbine = min(wanted_m3s[day], max(0.0, inflow - river + (volume_m3 - min_m3) / DAY_S))
        end_m3 = volume_m3 + (inflow - river - turbine) * DAY_S
        river += max(0.0, end_m3 - max_m3) / DAY_S
        days[0, day], days[1, day], days[2, day] = river, turbine, volume_m3
        volume_m3 = min(max(end_m3, empty_m3), max_m3)
    return days[0], days[1], days[2]
