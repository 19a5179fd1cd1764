"""The reservoirs in the planner's problem: their balances, and the water between them."""

import cvxpy as cp
import numpy as np

from downramp.controllers.balance import arrival_m3s
from downramp.controllers.planner.program import Expression, Program
from downramp.models.plant import Plant
from downramp.models.reservoir import Reservoir

SCALE_STEPS = 24  # a volume's scale is this many steps of the largest release


def add_reservoir(program: Program, reservoir: Reservoir) -> None:
    """Define the volume as a change from now, so that a huge lake keeps its precision."""
    outflow_m3s = sum(plant.max_release_m3s for plant in program.system.outlets(reservoir.name))
    scale = outflow_m3s * program.step_s * SCALE_STEPS
    (now,) = program.data(lambda case: case.outlook.volume_m3[reservoir.name])
    program.define(reservoir.name, now + program.variable(scale), scale)
    (inflow,) = program.data(lambda case: case.outlook.step_inflow_m3s[reservoir.name])
    program.gains[reservoir.name] += [
        inflow,
        *(_arrival(program, plant) for plant in program.system.feeders(reservoir.name)),
    ]


def close_balance(program: Program, reservoir: Reservoir) -> None:
    """Called last, once every part has added its gains and losses."""
    name = reservoir.name
    (now,) = program.data(lambda case: case.outlook.volume_m3[name])
    change = program.place(name) - now
    outflow = sum(program.place(plant.name) for plant in program.system.outlets(name))
    net_m3 = (sum(program.gains[name]) - outflow) * program.step_s
    error_m3 = change - program.delay(1) @ change - net_m3
    program.require(error_m3 * (SCALE_STEPS / program.scale(name)) == 0)


def _arrival(program: Program, plant: Plant) -> Expression:
    whole, part = divmod(plant.travel_s / program.step_s, 1)
    delay = (1 - part) * program.delay(int(whole)) + part * program.delay(int(whole) + 1)
    nothing = np.zeros(program.steps)
    (on_its_way,) = program.data(lambda case: arrival_m3s(plant, case.outlook, nothing))
    return cp.Constant(delay) @ program.place(plant.name) + on_its_way
