"""The plants in the planner's problem: release, turbine flow and what it sells for."""

import cvxpy as cp
import numpy as np

from downramp.controllers.balance import total_inflow_m3s
from downramp.controllers.planner.program import Case, Program
from downramp.models.plant import Plant
from downramp.models.series import HOUR_S, Floats

# Both are far too small to cost revenue. They choose the calm plan among equally good ones.
WEAR = 2e-3
SPILL_DISLIKE = 1e-4


def add_plant(program: Program, plant: Plant) -> None:
    scale = plant.max_release_m3s
    turbine, spill = program.variable(scale, nonneg=True), program.variable(scale, nonneg=True)
    release = turbine + spill
    program.define(plant.name, release, scale)
    program.turbine[plant.name] = turbine
    program.require(turbine / scale <= plant.max_turbine_m3s / scale)
    if program.variant.elastic:
        (ceiling,) = program.data(lambda case: _flood_ceiling_m3s(case, plant))
        program.require(release / scale <= ceiling / scale)

    (first,) = program.data(lambda case: np.eye(1, program.steps)[0] * _now(case, plant))
    rise = cp.pos((release - program.earlier(plant.name) - first) / scale)
    program.earn(-WEAR * cp.sum(rise) - SPILL_DISLIKE * cp.sum(spill) / scale)
    if program.variant.scheduled is None:
        (worth,) = program.data(lambda case: _worth_per_m3s(case, plant))
        program.earn(worth @ turbine)


def _now(case: Case, plant: Plant) -> float:
    return case.outlook.release_m3s[plant.name]


def _worth_per_m3s(case: Case, plant: Plant) -> Floats:
    assert case.outlook.step_price is not None
    return case.outlook.step_price * plant.mw_per_m3s * case.outlook.step_s / HOUR_S / case.money


def _flood_ceiling_m3s(case: Case, plant: Plant) -> float:
    """Even for safety's sake, a plan releases no more than the flood itself brings."""
    peak_m3s = total_inflow_m3s(case.system, case.outlook, plant.reservoir, case.releases).max()
    return max(plant.max_release_m3s, _now(case, plant), float(peak_m3s))
