"""Trimming a plan until it delivers its committed power on the true curves.

The solver sees straight lines, so where it meets a schedule the exact power is a little off.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from downramp.controllers.balance import complete
from downramp.controllers.machines import unit_column
from downramp.controllers.outlook import Outlook
from downramp.controllers.plan import Plan
from downramp.controllers.planner.guarded import guarded
from downramp.controllers.system import System
from downramp.models.series import Floats

ROUNDS = 6
CLOSE = 1e-4  # of full power


def trim(system: System, outlook: Outlook, plan: Plan, met: Mapping[str, Floats]) -> Plan:
    """Correct the turbine flow in the steps in which `met` is 1, as far as the guard allows."""
    for _ in range(ROUNDS):
        releases, turbines = dict(plan.release_m3s), dict(plan.turbine_m3s)
        for name, steps in met.items():
            plant, turbine = system.plants[name], turbines[name]
            surplus_m3s = steps * plan.extras[f"{name}.imbalance_mw"] / plant.mw_per_m3s
            surplus_m3s[abs(surplus_m3s) < CLOSE * plant.max_turbine_m3s] = 0.0
            turbines[name] = np.clip(turbine - surplus_m3s, 0, plant.max_turbine_m3s)
            spilling = releases[name] > turbine + CLOSE * plant.max_turbine_m3s
            releases[name] = np.maximum(turbines[name], spilling * releases[name])
        if all(np.array_equal(turbines[name], plan.turbine_m3s[name]) for name in met):
            break
        units = {
            name: np.array([plan.extras[unit_column(name, unit.name)] for unit in plant.units])
            for name, plant in system.plants.items()
            if plant.units
        }
        releases = guarded(system, outlook, releases, backed=True)
        trimmed = complete(system, outlook, releases, turbines, units)
        if _missed_mw(trimmed, met) > 0.99 * _missed_mw(plan, met):
            break
        plan = trimmed
    return plan


def _missed_mw(plan: Plan, met: Mapping[str, Floats]) -> float:
    return float(
        sum(steps @ abs(plan.extras[f"{name}.imbalance_mw"]) for name, steps in met.items())
    )
